"""Whose beams and powers are sent: a row must measure the design that it is named after."""

import dataclasses

import numpy as np
import pytest
from support import SIGMAS, normal, simulate

from rsma_link import Drop, Grant, InputError, Precoder, Scenario, run, solve, solve_mmf
from rsma_link.scheduling.schemes import make_scheduler

BASE = Scenario(drops=1, slots=12, warmup_slots=0, link={"phy": "abstract"})
BANDS = ["whole-band", "ofdma"]
SELECTIVE = {"model": "tdl-a", "delay_spread_ns": 300, "speed_kmh": 30}


def solver(scheme, share=1.0):
    def design(h, power, error_var, weights):
        return solve_mmf(h, share * power, 1, error_var, scheme, weights=weights).precoder

    return Precoder(design)


def random_beams(common):
    def design(h, power, error_var, rng):
        beams = normal(rng, h.shape[1], len(h) + common)
        return beams * np.sqrt(power * rng.uniform(0.9, 1)) / np.linalg.norm(beams)

    return design


def play(scheme, **keys):
    """Each slot's CSIT, and its streams' beams [B, Nt] and PRBs."""
    drop = Drop(BASE.replace(**keys))
    scheduler = make_scheduler(scheme, drop.cell, drop._settings.scheduler)
    while not drop.done:
        scheduler.observe(drop.buffers)
        csit, decision = drop.csit, scheduler.schedule(drop.csit)
        scheduler.learn(drop.step(decision))
        if isinstance(decision, Grant):
            yield csit, [(decision.precoder[..., j], range(12)) for j, mcs in enumerate(decision.mcs) if mcs]
        else:
            yield csit, [(stream.beam[..., 0], stream.prbs) for stream in decision.streams]


@pytest.mark.parametrize(
    "channel", [{}, {"correlation": 0.8}, SELECTIVE], ids=["flat", "correlated", "bands"]
)
@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("common", [False, True])
def test_as_designed_every_beam_that_is_sent_is_one_that_the_function_returned(
    common, band, horizon, channel
):
    returned, sent = [], 0

    def design(h, power, error_var, rng):
        returned.extend((beams := random_beams(common)(h, power, error_var, rng)).T)
        return beams

    settings = {"allocation": band, "beams": "as-designed"}
    for _, streams in play(Precoder(design), horizon_slots=horizon, channel=channel, scheduler=settings):
        for beam in (each for beams, _ in streams for each in beams):
            assert np.abs(np.array(returned) - beam).max(1).min() < 1e-9
            sent += 1
        returned.clear()
    assert sent > 5


@pytest.mark.parametrize("adaptation", ["goodput", "olla", "fixed"])
def test_as_designed_rsma_sends_the_papers_solution_in_each_slot(adaptation):
    settings = {"beams": "as-designed", "link_adaptation": adaptation, "user_selection": "all"}
    settings |= {"private_mcs": 2} if adaptation == "fixed" else {}
    for csit, streams in play("rsma", horizon_slots=1, scheduler=settings):
        designed = solve_mmf(csit.estimate[0], 100, 1, csit.error_var[0]).precoder.T
        assert all(np.abs(designed - beam).max(1).min() < 1e-6 for beam, _ in streams) and streams


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_the_search_never_sends_more_power_than_the_function_returned(scheme, band, horizon):
    keys = {"horizon_slots": horizon, "scheduler.allocation": band, "channel.correlation": 0.5}
    for _, streams in play(solver(scheme, share=0.3), **keys):
        powers = [
            sum(np.linalg.norm(beam) ** 2 for beam, prbs in streams if prb in prbs) for prb in range(12)
        ]
        np.testing.assert_allclose(powers, 30, rtol=1e-5)


@pytest.mark.parametrize("beams", ["searched", "as-designed"])
@pytest.mark.parametrize("band", BANDS)
def test_our_solvers_lose_nothing_as_a_users_precoder_where_beams_are_steered(band, beams):
    keys = {"horizon_slots": 4, "channel.correlation": 0.9, "scheduler": {"allocation": band, "beams": beams}}
    own = {"my rsma": solver("rsma"), "my sdma": solver("sdma")}
    summary, _ = simulate(own, drops=4, slots=48, warmup_slots=0, link={"phy": "abstract"}, **keys)
    ours, plugged_in = summary.sum_throughput.to_numpy().reshape(2, 2)
    # Ours solve to a looser tolerance, so the two soon take other decisions, and differ by 2% in a drop.
    np.testing.assert_allclose(plugged_in, ours, rtol=SIGMAS * 0.02 / 4**0.5)


@pytest.mark.parametrize("band", BANDS)
def test_random_beams_score_low_as_designed_and_are_otherwise_shown_to_be_replaced(band):
    settings = {"allocation": band, "beams": ["searched", "as-designed"]}
    scenario = BASE.replace(schemes=["sdma"], slots=64, horizon_slots=8, scheduler=settings)
    results = run(scenario, schedulers={"random": Precoder(random_beams(True))}, workers=1, progress=False)
    (_, searched), (sdma, as_designed) = results.summary.sum_throughput.to_numpy().reshape(2, 2)
    assert as_designed < 0.65 * sdma and as_designed < 0.7 * searched
    assert results.summary.own_beams_share.round(1).tolist() == [1, pytest.approx(0, abs=0.3), 1, 1]
    assert 'scheduler.beams = "as-designed"' in " ".join(str(results).split())


def test_as_designed_a_precoder_over_an_antennas_limit_is_refused():
    keys = {"horizon_slots": 4, "system.power_limit": "per-antenna", "scheduler.beams": "as-designed"}
    with pytest.raises(InputError, match="an antenna has power"):
        list(play(solver("sdma"), **keys))


def test_the_cell_gives_the_objective_and_each_users_weight_and_floor():
    settings = {"objective": "sum-rate", "weights": [1, 3], "min_rates": [0.5, 0]}
    cell = Drop(BASE.replace(system={"groups": [1, 0, 0, 1]}, scheduler=settings)).cell
    assert (cell.objective, cell.allocation) == ("sum-rate", "whole-band")
    assert cell.weights.tolist() == [3, 1, 1, 3] and cell.min_rates.tolist() == [0, 0.5, 0.5, 0]


def test_under_the_sum_rate_the_heaviest_users_share_the_common_rate_equally():
    h = normal(np.random.default_rng(0), 20, 3, 3)
    shares = solve(h, 3000, error_var=0.1, objective="sum-rate", weights=[1, 0.9, 1]).common_rates
    assert shares[:, 0].mean() > 0.5 and not shares[:, 1].any()
    np.testing.assert_allclose(shares[:, 0], shares[:, 2])


def test_as_designed_rsma_always_keeps_a_pilot_port_for_its_common_beam():
    settings = {"beams": "as-designed", "link_adaptation": "goodput", "user_selection": "round-robin"}
    keys = {"scheduler": settings, "link.pilot_ports": 3, "csit.error_ratio": 0.05}
    assert all(streams for _, streams in play("rsma", **keys))


@pytest.mark.parametrize("adaptation", ["goodput", "olla"])
@pytest.mark.parametrize("beams", ["searched", "as-designed"])
def test_sdmas_beams_stand_in_for_a_stalled_common_stream_only_if_allowed_and_never_unseen(beams, adaptation):
    drop = Drop(BASE.replace(scheduler={"beams": beams, "link_adaptation": adaptation}))
    scheduler = drop.scheduler("rsma")
    scheduler.observe(dataclasses.replace(drop.buffers, free_processes=[0, 1, 1, 1, 1]))
    sent = scheduler.schedule(drop.csit).precoder[0].T
    designed = solve_mmf(drop.csit.estimate[0], 100, 1, drop.csit.error_var[0]).precoder.T
    is_own = all(np.allclose(beam, own, atol=1e-6) for beam, own in zip(sent, designed) if beam.any())
    assert sent.any() and is_own == (beams == "as-designed") == bool(scheduler.own_transmissions)


def test_a_function_with_a_common_beam_is_asked_once_for_each_problem():
    problems = []

    def design(h, power, error_var, weights, rng):
        problems.append((h.tobytes(), error_var.tobytes(), weights.tobytes()))
        return random_beams(common=True)(h, power, error_var, rng)

    slots = list(play(Precoder(design), scheduler={"link_adaptation": "goodput"}))
    assert len(set(problems)) == len(problems) >= len(slots)
