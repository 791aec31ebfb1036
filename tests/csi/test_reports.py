"""NR's reports, and reports with a period, from the estimator to the results."""

import copy
import pickle

import numpy as np
import pytest
from scipy.special import j0
from support import SIGMAS, normal, simulate

from rsma_link import Drop, InputError, Scenario
from rsma_link.csi.codebooks.panel import Panel, dft_beams
from rsma_link.csi.estimator import Estimator

PANEL = {"polarization": "dual", "array_rows": 2}
AXES = "slot,user,subcarrier,antenna"


def follow(slots, **keys):
    """The estimator, and by slot and sub-band: h on a random element, its estimate and the stated error."""
    found, rng = Scenario(**{"link.prbs": 24} | keys)._grid[0], np.random.default_rng(0)
    point, fading = found.settings, found.source.fading(found.settings.grid, 0, slots, rng)
    edges = point.grid.band_edges(24 if fading.flat else 4)
    estimator = Estimator(point.csit, fading, edges, point.power, rng, point.channel)
    seen = []
    for slot in range(slots):
        h = fading.slot(slot)
        elements = h[:, rng.integers(h.shape[1]), rng.integers(edges[:-1], edges[1:]) % h.shape[2]]
        seen.append((elements.swapaxes(0, 1), estimator.estimate(), estimator.error_var))
    return estimator, *map(np.array, zip(*seen))


@pytest.mark.parametrize(("delay", "period", "slots"), [(0, 3, 12), (2, 3, 12), (7, 3, 12), (2, 5, 700)])
def test_a_report_arrives_late_and_is_kept_for_a_period(delay, period, slots):
    h = normal(np.random.default_rng(1), 40, 2, 1, 4)
    csit = {"error_ratio": 0, "delay_slots": delay, "period_slots": period, "predictor": "none"}
    estimates = follow(slots, channel={"array": h, "axes": AXES}, csit=csit)[2]
    measured = np.arange(slots) // period * period - delay
    np.testing.assert_allclose(estimates[:, 0], h[measured % 40, :, 0], rtol=1e-5)


def test_the_stated_error_grows_with_a_pilots_age_as_jakes_says():
    csit = {"model": "pilot", "pilot_energy_db": 0, "delay_slots": 2, "period_slots": 4}
    stated = follow(8, channel={"speed_kmh": 30}, csit=csit)[3]
    rho = j0(2 * np.pi * 30 / 3.6 * 3.5e9 / 299_792_458 * 0.5e-3 * np.tile([2, 3, 4, 5], 2))
    assert stated[:, 0, 0] == pytest.approx(1 - rho**2 * 100 / 101, rel=0.03)


def test_several_old_pilots_leave_the_stated_error_at_every_age():
    csit = {"model": "pilot", "period_slots": 3, "predictor_taps": 3}
    _, h, estimates, stated = follow(90, channel={"speed_kmh": 30}, csit=csit, system={"users": 30})
    ratios = (np.abs(h - estimates) ** 2 / stated[..., None]).reshape(30, 3, 30, 4).mean((0, 3))
    assert (np.diff(stated[:3, 0, 0]) > 0).all()
    assert ratios.mean(1) == pytest.approx([1, 1, 1], abs=SIGMAS * ratios.std() / np.sqrt(30))


def test_the_error_follows_a_files_path_loss_within_a_period():
    gain = np.geomspace(1, 1e4, 300)
    h = np.sqrt(gain / gain.mean())[:, None, None, None] * normal(np.random.default_rng(1), 300, 2, 1, 32)
    _, _, _, stated = follow(300, channel={"array": h, "axes": AXES}, csit={"period_slots": 2})
    shares = stated[50:250].mean((1, 2)) / (gain / gain.mean())[50:250]
    assert (shares[::2].mean(), shares[1::2].mean()) == pytest.approx((0.1, 1), rel=0.1)


@pytest.mark.parametrize("snr_db", [-30, 5, 60])
def test_a_type1_estimate_is_a_codeword_within_half_a_cqi_step_of_its_strength(snr_db):
    _, h, estimates, _ = follow(200, system={"antennas": 8, "snr_db": snr_db}, csit={"model": "type1"})
    codewords = (
        np.array([np.r_[v, 1j**n * v] for v in dft_beams(Panel(4, 1))[:, 0] for n in range(4)]) / 8**0.5
    )
    strength = np.linalg.norm(estimates, axis=-1)
    np.testing.assert_allclose(np.abs(estimates @ codewords.T).max(-1), strength)
    assert len(np.unique(np.log(strength).round(6))) <= 16
    gaps_db = 20 * np.log10(strength / np.abs(h @ codewords.T).max(-1))
    assert np.abs(gaps_db).max() < 2.3  # the widest step is 4.5 dB


@pytest.mark.parametrize("model", ["type1", "etype2"])
def test_nothing_of_the_channels_phase_or_of_a_slots_own_error_reaches_the_scheduler(model):
    h = normal(np.random.default_rng(1), 20, 2, 6, 8)
    (_, _, first, stated), (_, _, second, _) = (
        follow(20, channel={"array": each, "axes": AXES}, csit={"model": model}) for each in (h, 1j * h)
    )
    np.testing.assert_allclose(first, second, atol=1e-6)
    assert (stated == stated[0]).all() and stated.all()


def selective_file():
    """Two taps, with independent antennas."""
    taps = normal(np.random.default_rng(1), 400, 3, 2, 8) / 2**0.5
    return {"array": np.exp(-2j * np.pi * np.outer(np.arange(6) / 6, [0, 1.4])) @ taps, "axes": AXES}


@pytest.mark.parametrize(
    ("channel", "csit"),
    [
        ({"correlation": 0.9}, {"model": "type1"}),
        (selective_file(), {"model": "etype2", "parameter_combination": 4}),
        ({"model": "cdl-c", "speed_kmh": 60, "delay_spread_ns": 30} | PANEL, {"model": "type1"}),
        (
            {"model": "cdl-c", "speed_kmh": 20} | PANEL,
            {"model": "etype2", "delay_slots": 1, "period_slots": 3},
        ),
    ],
    ids=["rayleigh", "file", "cdl", "aged"],
)
def test_nr_reports_err_as_much_as_stated_and_in_the_stated_directions(channel, csit):
    keys = {"channel": channel, "csit": csit, "system": {"users": 3, "antennas": 8}}
    estimator, h, estimates, stated = follow(600, **keys)
    unquantised = follow(600, **keys | {"csit": csit | {"model": "gaussian", "error_ratio": 0}})[2]
    errors = h - estimates * np.exp(1j * np.angle(np.vecdot(estimates, unquantised)))[..., None]
    errors = errors.transpose(2, 0, 1, 3).reshape(3, 15, -1, 8)  # 15 stretches, which are nearly independent
    found = errors.conj().mT @ errors / errors.shape[2] / stated.mean((0, 1))[:, None, None, None]
    sampling = SIGMAS * np.sqrt(1 / 15 + 40 / 256)  # of those, and of the base station's own 256 trials
    ratios = np.trace(found, 0, 2, 3).real / 8
    assert ratios.mean() == pytest.approx(1, abs=sampling * ratios.std(1).mean() / np.sqrt(3))
    if "array" not in channel:
        assert (np.abs(found.mean(1) - estimator.error_correlation) < sampling * found.std(1)).all()
        assert (np.abs(found.mean(1) - np.eye(8)) > sampling * found.std(1)).any()


def test_more_bits_give_more_throughput_and_the_results_state_them():
    reports = {
        "type1": {"model": "type1"},
        "coarse": {"model": "etype2", "parameter_combination": 2},
        "fine": {"model": "etype2"},
        "random": {"model": "feedback", "feedback_bits": 7},
        "unquantised": {"error_ratio": 0},
    }
    variants = {name: {"scheme": "sdma", "csit": csit} for name, csit in reports.items()}
    keys = {"link": {"prbs": 24, "phy": "abstract"}, "system": {"antennas": 8, "snr_db": 10}}
    summary, _ = simulate(schemes=[], variants=variants, slots=40, warmup_slots=20, horizon_slots=20, **keys)
    # In six sub-bands the CQIs take 28 bits. A flat channel needs only 8 of eType II's 12 coefficients.
    assert summary.report_bits["type1"] == 28 + 4 + 6 * 2 and summary.report_bits["random"] == 7
    assert summary.report_bits["fine"] == pytest.approx(28 + 4 + 2 + 4 + 24 + 3 + 4 + 7 * 7, abs=0.5)
    assert np.isnan(summary.report_bits["unquantised"])
    rising = summary.loc[["type1", "coarse", "fine", "unquantised"]]
    assert rising.sum_throughput.is_monotonic_increasing and (rising.private_bler < 0.25).all()


def test_a_drop_with_reports_on_their_way_can_be_copied_and_pickled():
    channel = {"array": normal(np.random.default_rng(1), 30, 2, 3, 4), "axes": AXES}
    csit = {"model": "etype2", "delay_slots": 2, "period_slots": 3}
    drop = Drop(Scenario(channel=channel, csit=csit, warmup_slots=0, link={"phy": "abstract"}))
    grant = drop.scheduler("sdma").schedule(drop.csit)
    drop.step(grant)
    twins = [copy.deepcopy(drop), pickle.loads(pickle.dumps(drop))]
    for _ in range(5):
        for each in drop, *twins:
            each.step(grant)
        assert all((twin.csit.estimate == drop.csit.estimate).all() for twin in twins)


CDL, H = {"model": "cdl-c"}, normal(np.random.default_rng(0), 5, 2, 4)
FILE = {"array": H, "axes": "slot,user,antenna"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system.antennas": 64}, "24 or 32 antennas.* has system.antennas = 32$"),
        ({"system.antennas": 2}, "has system.antennas = 4$"),
        ({"system.antennas": 1, "csit.model": "type1"}, "has system.antennas = 2$"),
        ({"channel": CDL}, 'has channel.polarization = "dual"$'),
        ({"channel": CDL | PANEL | {"array_rows": 4}, "system.antennas": 16}, "has channel.array_rows = 2$"),
        ({"channel": CDL | PANEL}, "has channel.array_rows = 1$"),
        ({"csit.parameter_combination": 3}, "with 4, set it to 2"),
        ({"csit.parameter_combination": 7}, "csit.parameter_combination should be less than or equal to 6"),
        ({"channel.model": "tdl-a", "link.prbs": 106}, "set scheduler.subband_prbs = 8"),
        ({"csit.period_slots": 5}, "csit.period_slots needs channel.speed_kmh"),
        ({"channel": CDL, "csit.period_slots": 5, "csit.predictor_taps": 2}, "needs phases"),
        (
            {"channel": FILE | {"axes": "sample,user,antenna"}, "csit.period_slots": 2},
            "period_slots needs channels",
        ),
        ({"channel": FILE, "csit.array": H}, "used as they are"),
    ],
)
def test_an_impossible_report_is_refused_with_the_nearest_that_works(keys, message):
    with pytest.raises(InputError, match=message):
        Scenario(**{"csit.model": "etype2"} | keys)
