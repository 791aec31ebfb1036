"""Planning for the worst user of a window, and for the link as it is."""

import numpy as np
import pytest
from support import from_file

from rsma_link import Precoder, Scenario, run, solve_mmf
from rsma_link.scheduling import tuning

LONG = {"horizon_slots": 120, "drops": 4}


def study(schedulers=None, **keys):
    scenario = Scenario(drops=2, slots=120, warmup_slots=24, link={"phy": "abstract"}).replace(**keys)
    return run(scenario, schedulers=schedulers, workers=1, progress=False)


def windows(results):
    return results.summary.pivot(index="horizon_slots", columns="scheme", values="window_throughput")


def is_not_under(results, scheme, baseline):
    """By more than 1.5%, as far as the paired interval can tell."""
    pair = results.comparisons.query("scheme == @scheme and baseline == @baseline")
    return len(pair) > 0 and (pair.window_gain_high > -0.015).all() and (pair.window_gain > -0.04).all()


def test_planning_for_the_window_beats_both_schedulers_that_do_not_know_it():
    blind = {
        f"{scheme}-{name}": {"scheme": scheme, "scheduler": settings}
        for scheme in ("rsma", "sdma")
        for name, settings in {
            "olla": {"link_adaptation": "olla", "user_selection": "all"},
            "fair": {"user_selection": "proportional-fair"},
        }.items()
    }
    found = windows(study(horizon_slots=[1, 4], variants=blind))
    for scheme in ("rsma", "sdma"):
        assert (found[scheme] > 1.08 * found[[f"{scheme}-olla", f"{scheme}-fair"]].max(axis=1)).all()
    assert (found.loc[4] > found.loc[1])[["rsma", "sdma"]].all()
    assert found.rsma[1] / found.sdma[1] > 1.5 > found.rsma[4] / found.sdma[4] > 1


def test_orthogonal_known_channels_give_every_window_the_mcs_of_an_equal_power_split(tmp_path):
    channel = from_file(tmp_path, np.eye(2)[None] * np.sqrt(2))  # each user has 20 dB: 5.49 bit/s/Hz fit
    found = windows(study(horizon_slots=[1, 3], channel=channel, csit={"error_ratio": 0}, slots=30, drops=1))
    assert found.sdma.between(5.4, 5.95).all()


def test_weights_set_the_ratios_of_every_window():
    keys = {"horizon_slots": [1, 4], "schemes": "rsma", "drops": 1, "slots": 60}
    plain, equal = study(**keys), study(scheduler={"weights": [3] * 4, "min_rates": [0] * 4}, **keys)
    assert equal.users.throughput.equals(plain.users.throughput)
    throughputs = study(scheduler={"weights": [2, 1, 1, 0]}, **keys).users.throughput.to_numpy().reshape(2, 4)
    assert throughputs / throughputs[:, 1:2] == pytest.approx(np.tile([2, 1, 1, 0], (2, 1)), abs=0.3)


def test_the_outer_loop_serves_everyone_in_a_window_of_one_slot():
    variants = {"all": {"scheme": "rsma", "scheduler.user_selection": "all"}}
    found = windows(
        study(horizon_slots=[1], schemes="rsma", scheduler={"link_adaptation": "olla"}, variants=variants)
    )
    assert found.rsma[1] == pytest.approx(found["all"][1], rel=0.02)


@pytest.mark.parametrize("phy", ["abstract", "shannon"])
def test_a_window_without_any_estimate_sends_nothing(phy):
    summary = study(horizon_slots=3, slots=6, csit={"error_ratio": 1}, link={"phy": phy}).summary
    assert not summary.sum_throughput.any()


def test_time_sharing_needs_a_slot_for_each_user():
    results = study(horizon_slots=[2, 4], schemes="oma", drops=1)
    assert windows(results).oma[2] == 0 and windows(results).oma[4] > 0.9
    assert (results.summary.sum_throughput > 4).all()


@pytest.mark.parametrize("delay", [0, 3])
def test_unequal_users_do_as_well_in_a_long_window_as_under_the_long_run_prices(delay):
    keys = {"channel.gain_db": [0, -5, -10, -20], "link.feedback_delay_slots": delay, "drops": 3}
    planned = study(horizon_slots=120, **keys).summary.window_throughput
    priced = study(scheduler={"link_adaptation": "goodput", "user_selection": "max-min"}, **keys).summary
    assert (planned > 0.97 * priced.window_throughput).all()


def test_a_user_without_a_channel_does_not_stop_the_others(tmp_path):
    channel = from_file(tmp_path, np.diag([1.0, 1.0, 0.0])[None])
    users = study(horizon_slots=2, channel=channel, csit={"error_ratio": 0}, slots=20, drops=1).users
    assert (users.throughput[users.user < 2] > 3).all() and not users.throughput[users.user == 2].any()


@pytest.mark.parametrize(
    "keys",
    [
        {"csit.error_ratio": 0.5},
        {"system.snr_db": 30, "horizon_slots": 4},
        {"csit": {"model": "feedback", "feedback_bits": 4}},
        {"link.receiver_csi": "estimated"},
        {"link": {"phy": "fast", "receiver": "joint", "prbs": 2}, "drops": 3},
    ],
    ids=str,
)
def test_a_scheme_is_never_under_one_that_it_contains(keys):
    results = study(schemes=["rsma", "sdma", "oma"], **LONG | keys)
    assert is_not_under(results, "rsma", "sdma") and is_not_under(results, "sdma", "oma")


def test_on_a_correlated_channel_sdma_beats_beams_that_ignore_the_correlation():
    keys = {"channel": {"correlation": 0.95, "speed_kmh": 30}, "csit.delay_slots": 2, "slots": 48}
    keys |= {"schemes": "sdma", "horizon_slots": 1, "drops": 4}
    steered = study(**keys).summary
    with tuning.changed(correlated_antennas=0):
        blind = study(**keys).summary
    assert steered.window_throughput.item() > 1.03 * blind.window_throughput.item()
    assert steered.own_beams_share.item() < 0.9 and blind.own_beams_share.item() == 1


def test_harq_raises_the_throughput():
    variants = {f"{name}-harq": {"scheme": name, "link.harq_retransmissions": 3} for name in ("rsma", "sdma")}
    results = study(variants=variants, **LONG, csit={"error_ratio": 0.03})
    assert is_not_under(results, "rsma-harq", "rsma") and is_not_under(results, "sdma-harq", "sdma")
    latency = results.users.groupby("scheme").latency_slots.mean()
    assert latency["sdma-harq"] > 1.02 and latency["sdma"] == 1


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_our_solver_as_a_users_precoder_gives_our_result(scheme):
    def ours(h, power, error_var, weights):
        return solve_mmf(h, power, error_var=error_var, scheme=scheme, weights=weights).precoder

    keys = {"schemes": scheme, "csit.error_ratio": 0.45, "slots": 60}
    for scheduler in ({"link_adaptation": "olla"}, {"link_adaptation": "goodput"}):
        sums = study({"mine": Precoder(ours)}, scheduler=scheduler, **keys).summary.sum_throughput
        assert sums[1] == pytest.approx(sums[0], rel=1e-3)
    sums = study({"mine": Precoder(ours)}, horizon_slots=4, **keys).summary.sum_throughput
    assert sums[1] == pytest.approx(sums[0], rel=1e-3)


def test_a_precoder_without_a_common_beam_is_not_helped_out_by_ours():
    blind = Precoder(lambda h, power, error_var: np.eye(4, len(h)) * np.sqrt(power / len(h)))
    sums = study({"blind": blind}, schemes="sdma", horizon_slots=8, drops=1).summary.sum_throughput
    assert sums[1] < 0.7 * sums[0]


def test_a_precoder_gets_a_generator_that_follows_the_seed():
    def noisy(h, power, error_var, *, rng, error_cov):
        assert error_cov == pytest.approx(error_var[:, None, None] * np.eye(4))
        beams = h.conj().T + rng.normal(size=h.T.shape)
        return beams * np.sqrt(power) / np.linalg.norm(beams)

    first, again = (study({"noisy": Precoder(noisy)}, schemes=[], slots=20, drops=1) for _ in range(2))
    assert first.users.equals(again.users)


def test_no_scheme_loses_to_time_sharing_which_it_contains_in_short_windows():
    schemes = ["rsma", "sdma", "noma", "multicast"]
    results = study(horizon_slots=[4, 8], schemes=[*schemes, "oma"], drops=4)
    found = windows(results)
    for scheme in schemes:  # a ratio's standard error is about 1%
        assert (found[scheme] > 0.97 * found.oma).all()
