"""The goodput scheduler's model and search, against Monte Carlo draws and exhaustive searches."""

import dataclasses
import itertools

import numpy as np
import pytest
from support import SIGMAS, covariances, from_file, make_cell, normal, simulate

from rsma_link import Csit, Drop, Feedback, Mcs, Scenario
from rsma_link.phy.bler import waterfall
from rsma_link.phy.transport import transport_format
from rsma_link.scheduling.goodput.plans import BITS, CHANCE
from rsma_link.scheduling.schemes import make_scheduler
from rsma_link.scheduling.settings import SchedulerSettings
from rsma_link.scheduling.tuning import changed

GOODPUT = {"scheduler.link_adaptation": "goodput", "link.phy": "abstract"}


def goodput(cell, scheme="rsma", **settings):
    return make_scheduler(scheme, cell, SchedulerSettings(link_adaptation="goodput", **settings))


def draw_bits(cell, grant, h, rng):
    """[draws, K] the bits that SIC receivers get on the channels h [draws, K, Nt], by the BLER curves."""
    heard = np.abs(h @ grant.precoder[0]) ** 2
    own, private = heard.diagonal(1, 1, 2), heard[..., 1:].sum(2) + 1

    def arrives(mcs, sinr):
        curve = waterfall(transport_format(mcs, cell.elements))
        return 10 * np.log10(sinr + 1e-30) > rng.normal(*curve, sinr.shape)

    bits = np.zeros(own.shape)
    for k, mcs in enumerate(grant.mcs[1:]):
        if mcs:
            bits[:, k] = cell.payload_bits(mcs) * arrives(mcs, own[:, k] / (private[:, k] - own[:, k]))
    if grant.mcs[0]:
        bits += cell.payload_bits(grant.mcs[0]) * np.array(grant.common_split)
        bits *= arrives(grant.mcs[0], heard[..., 0] / private)
    return bits


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("scheme", "kappa"), [("rsma", 0.02), ("rsma", 0.2), ("sdma", 0.05)])
def test_the_bits_that_the_model_expects_are_monte_carlos(scheme, kappa, correlated):
    rng, cell, shapes = np.random.default_rng(0), make_cell(3, 4), np.tile(np.eye(4), (3, 1, 1))
    if correlated:
        shapes = covariances(rng, 3, 4)
        shapes /= shapes.diagonal(0, 1, 2).real.mean(1)[:, None, None]
        cell = dataclasses.replace(cell, error_correlation=shapes)
    roots, expected, drawn = np.linalg.cholesky(shapes).conj().mT, 0, 0
    for estimate in normal(rng, 30, 3, 4):
        subject = goodput(cell, scheme)
        grant = subject.schedule(Csit(estimate[None], np.full((1, 3), kappa)))
        chance, bits = subject._planner.plan.outlook[[CHANCE, BITS]]
        expected += chance[0] @ (bits[0] + chance[1] * bits[1])
        errors = (normal(rng, 1000, 3, 1, 4) @ roots)[:, :, 0] * np.sqrt(kappa)
        drawn += draw_bits(cell, grant, estimate + errors, rng).sum(1).mean()
    assert expected == pytest.approx(drawn, rel=0.025)  # the model's own error; the sampling error is 0.2%


@pytest.mark.parametrize("horizon", [None, 1])
def test_the_search_is_close_to_an_exhaustive_one(horizon):
    """Two users under SDMA, for the most bits or the worst user's: all MCSs at 21 power splits."""
    rng, cell = np.random.default_rng(1), dataclasses.replace(make_cell(2, 2), horizon_slots=horizon)
    middles = np.array([cell.required_sinr_db(mcs, 0.5) for mcs in cell.mcs_table])
    sizes = np.array([cell.payload_bits(mcs) for mcs in cell.mcs_table])
    ours, best = 0, 0
    for estimate in normal(rng, 25, 2, 2):
        h = estimate + np.sqrt(0.03) * normal(rng, 2000, 2, 2)
        subject = goodput(cell, "sdma", user_selection="max-min")
        bits = draw_bits(cell, subject.schedule(Csit(estimate[None], np.full((1, 2), 0.03))), h, rng)
        ours += bits.min(1).mean() if horizon else bits.sum(1).mean()

        values = []
        for loading, share in itertools.product((0.02, 0.08, 1e3), np.linspace(0, 1, 21)):
            beams = estimate.conj().T @ np.linalg.inv(estimate @ estimate.conj().T + loading * np.eye(2))
            heard = np.abs(h @ (beams / np.linalg.norm(beams, axis=0))) ** 2 * [share, 1 - share] * cell.power
            own = heard.diagonal(0, 1, 2)
            chances = (10 * np.log10(own / (heard.sum(2) - own + 1) + 1e-30)[..., None] > middles).mean(0)
            values.append((chances.prod(0) * sizes).max() if horizon else (chances * sizes).max(1).sum())
        best += max(values)
    assert ours > 0.97 * best  # the exhaustive search profits from its own sampling noise


def best_expected_minimum(cell, heard):
    """Of two users that hear these powers [draws, 2, 3] of RSMA's beams, over all streams' MCSs."""
    needed = np.array([0] + [10 ** (cell.required_sinr_db(mcs, 0.5) / 10) for mcs in cell.mcs_table])
    sizes = np.array([0] + [cell.payload_bits(mcs) for mcs in cell.mcs_table])
    own, private = heard.diagonal(1, 1, 2), heard[..., 1:].sum(2) + 1
    has_common = (heard[..., 0] / private).T[..., None] >= needed  # [2, draws, MCSs]
    has_own = (own / (private - own)).T[..., None] >= needed
    both = has_common.mT.astype(float) @ has_own / len(heard)  # [2, common MCS, own MCS]
    only_common = has_common.mean(1)[..., None] - both

    common, first, second = np.ix_(sizes, sizes, sizes)
    share = np.clip((common + second - first) / 2, 0, common)  # the first user's, which evens them out
    of_first = (share + first, both[0, :, :, None]), (share, only_common[0, :, :, None])
    of_second = (common - share + second, both[1, :, None]), (common - share, only_common[1, :, None])
    return sum(np.minimum(a, b) * p * q for a, p in of_first for b, q in of_second).max()


def test_rsmas_search_is_close_to_an_exhaustive_one():
    """For the worse of two users: all MCSs, on 6 sets of beams at 24 splits of the power."""
    rng, cell, kappa = np.random.default_rng(1), dataclasses.replace(make_cell(2, 2), horizon_slots=1), 0.1
    ours, best, best_of_sdma = 0, 0, 0
    for estimate in normal(rng, 10, 2, 2):
        h = estimate + np.sqrt(kappa) * normal(rng, 1500, 2, 2)
        grant = goodput(cell, user_selection="max-min").schedule(Csit(estimate[None], np.full((1, 2), kappa)))
        ours += draw_bits(cell, grant, h, rng).min(1).mean()

        gram, values = estimate @ estimate.conj().T, {}
        matched = (
            estimate.conj().T / np.linalg.norm(estimate, axis=1) * [1, np.exp(-1j * np.angle(gram[0, 1]))]
        )
        for loading, tilt in itertools.product((0.05, 0.3), (0.3, 0.5, 0.7)):
            private = estimate.conj().T @ np.linalg.inv(gram + loading * np.eye(2))
            beams = np.c_[matched @ [tilt, 1 - tilt], private]
            gains = np.abs(h @ (beams / np.linalg.norm(beams, axis=0))) ** 2 * cell.power
            for rest, share in itertools.product((1, 0.4, 0.2, 0.1, 0.05, 0.02), (0, 0.35, 0.65, 1)):
                powers = [1 - rest, rest * share, rest * (1 - share)]
                values[loading, tilt, share, rest] = best_expected_minimum(cell, gains * powers)
        best += max(values.values())
        best_of_sdma += max(value for (*_, rest), value in values.items() if rest == 1)
    assert ours > 0.97 * best > 1.1 * best_of_sdma


def test_goodput_gives_back_the_power_of_a_stream_past_the_top_mcs():
    csit = Csit(np.array([[[1, 0], [0, 0.03]]], complex), np.zeros((1, 2)))
    grant = goodput(make_cell(2, 2, 1e4), "sdma").schedule(csit)
    assert grant.mcs[1] == Mcs(8, 948) and np.abs(grant.precoder[0, 1, 2]) ** 2 > 8e3
    assert np.linalg.norm(grant.precoder) ** 2 == pytest.approx(1e4)


def test_the_receivers_estimation_error_and_the_transmitters_distortion_cap_the_mcs():
    csit, cell = Csit(np.ones((1, 1, 1), complex), np.zeros((1, 1))), make_cell(1, 1, 1e6)
    for changes in ({"receiver_error": np.array([[0, 0.1]])}, {"evm": 0.1**0.5}):  # either leaves 10 dB
        for adaptation in ("goodput", "olla"):
            settings = SchedulerSettings(link_adaptation=adaptation)
            mcs = make_scheduler("sdma", dataclasses.replace(cell, **changes), settings).schedule(csit).mcs[1]
            assert 8.5 < cell.required_sinr_db(mcs) < 10.1


def test_under_distortion_the_beams_do_not_count_on_cancelling_it():
    keys = {"system.snr_db": 60, "csit.error_ratio": 0, "link": {"phy": "abstract", "evm_percent": 5}}
    summary, _ = simulate(drops=1, slots=40, warmup_slots=0, **keys)
    assert summary.sum_throughput["rsma"] > 0.95 * summary.sum_throughput["sdma"]


def test_goodput_beats_the_outer_loop_and_rsma_does_not_lose_to_sdma():
    keys = {"system.antennas": 2, "csit.error_ratio": 0.01}
    ours, olla = simulate(**keys, **GOODPUT)[0], simulate(**keys, link={"phy": "abstract"})[0]
    assert (ours.min_throughput > 1.1 * olla.min_throughput_high).all()
    close = simulate(system={"users": 2, "antennas": 8, "snr_db": 10}, csit={"error_ratio": 0.01}, **GOODPUT)[
        0
    ]
    assert close.min_throughput["rsma"] > 0.985 * close.min_throughput["sdma"]


def test_goodput_evens_out_unequal_users():
    summary, _ = simulate(channel={"gain_db": [0, -5, -10, -20]}, slots=200, **GOODPUT)
    assert (summary.min_throughput > 0.95 * summary.sum_throughput / 4).all()


@pytest.mark.parametrize("cap", [0.02, 0.1])
def test_a_user_can_cap_the_bler(cap):
    _, users = simulate(**GOODPUT, **{"scheduler.bler_cap": cap})
    assert (users.private_bler < cap + SIGMAS * np.sqrt(cap / users.private_blocks)).all()
    assert users.private_bler.mean() < cap


def test_goodput_drops_the_common_stream_for_orthogonal_users_and_keeps_it_for_aligned_ones():
    for h, common in (([[1, 0], [0, 1]], False), ([[1, 1], [1, 0.9]], True)):
        grant = goodput(make_cell(2, 2, 200.0)).schedule(Csit(np.array([h], complex), np.zeros((1, 2))))
        assert (grant.mcs[0] is not None) == common


def test_feedback_corrects_the_goodput_model():
    subject = goodput(make_cell(1, 1), "sdma")
    csit = Csit(np.ones((1, 1, 1), complex), np.zeros((1, 1)))
    acks, cell = [], make_cell(1, 1)
    for _ in range(150):  # the true SINR is 5 dB under the predicted one
        grant = subject.schedule(csit)
        acks.append(cell.bler(grant.mcs[1], 10**1.5) < 0.5)
        subject.learn(Feedback(grant, [None], [acks[-1]], [False] * 2, [1]))
    assert not acks[0] and np.mean(acks[8:]) > 0.9


@pytest.mark.parametrize("weak", [0.1, 0])
def test_goodput_knows_that_a_strong_sub_band_cannot_make_up_for_a_dead_one(tmp_path, weak):
    h = normal(np.random.default_rng(0), 200, 4, 4, 1) * np.ones(2)
    h[:, 1, :, 0] *= weak
    keys = {
        "drops": 2,
        "slots": 60,
        "link.prbs": 4,
        "csit.error_ratio": 0,
        "channel": from_file(tmp_path, h, "slot,user,antenna,subcarrier"),
    }
    olla, ours = (
        simulate(scheduler={"subband_prbs": 2, "link_adaptation": each}, **keys)[0].min_throughput
        for each in ("olla", "goodput")
    )
    assert (ours >= olla).all()


def test_goodput_sends_at_the_lowest_mcs_for_a_user_that_needs_it():
    summary, _ = simulate(
        schemes="multicast", channel={"gain_db": [0, 0, 0, -30]}, warmup_slots=100, **GOODPUT
    )
    assert summary.min_throughput["multicast"] > 0.03


@pytest.mark.parametrize("horizon", [1, 16])
@pytest.mark.parametrize("splits", [False, True])
def test_without_split_messages_no_user_has_bits_in_two_streams(horizon, splits):
    drop = Drop(Scenario(slots=32, warmup_slots=0, horizon_slots=horizon, link={"phy": "abstract"}))
    with changed(splits_messages=splits):
        scheduler, common, split = drop.scheduler("rsma"), 0, 0
    while not drop.done:
        grant = scheduler.schedule(drop.csit)
        common += bool(grant.mcs[0] and any(grant.mcs[1:]))
        split += any(share > 1e-6 and mcs for share, mcs in zip(grant.common_split, grant.mcs[1:]))
        scheduler.learn(drop.step(grant))
    assert common > 5 and bool(split) == splits


@pytest.mark.parametrize("bands", [1, 3])
def test_each_lanes_own_mcs_is_the_one_that_a_scan_of_all_would_find(bands):
    """One user knows its channel, so a window's last slot sends the largest block that is nearly sure."""
    cell = dataclasses.replace(make_cell(1, 1, bands=bands), horizon_slots=1)
    for sinr in 10 ** np.linspace(0, 2.5, 40):
        csit = Csit(np.full((bands, 1, 1), (sinr / cell.power) ** 0.5 + 0j), np.zeros((bands, 1)))
        expected = {mcs: cell.payload_bits(mcs) * (1 - cell.bler(mcs, sinr)) for mcs in cell.mcs_table}
        chosen = goodput(cell, "sdma").schedule(csit).mcs[1]
        assert expected[chosen] > 0.98 * max(expected.values())


def test_a_block_without_any_signal_fails():
    cell = make_cell(1, 1)
    assert [cell.bler(cell.mcs_table[0], sinr) for sinr in (0.0, -1e-12)] == [1, 1]
