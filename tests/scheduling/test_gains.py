"""The kernels that hold one user in each lane, against plain NumPy."""

import dataclasses

import numpy as np
import pytest
from support import covariances, make_cell, normal

from rsma_link.compiled.jit import kernel
from rsma_link.compiled.simd import load, store
from rsma_link.scheduling.estimate import INDEX, Estimate, take_in
from rsma_link.scheduling.gains import fill_gains
from rsma_link.scheduling.goals.goal import Goal
from rsma_link.scheduling.goodput.interference import by_role, sum_steady, undecoded
from rsma_link.scheduling.goodput.model import WITHIN_BUDGET, Candidate
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.goodput.steering import steer

BANDS, ANTENNAS = 2, 5


@kernel
def fill(slot, beams, numbers):
    for b in slot.bands:
        fill_gains(slot.estimate, beams[b], b, numbers[:-1], numbers, slot.impairments, slot.gains, True)


def correlated_slot(users, seed):
    """A slot at unit power, its errors' covariances [B, K, Nt, Nt], and a precoder."""
    rng = np.random.default_rng(seed)
    shapes = covariances(rng, users, ANTENNAS)
    cell = dataclasses.replace(make_cell(users, ANTENNAS, 1.0, BANDS), error_correlation=shapes)
    estimate, error_var = Estimate.empty(cell), rng.random((BANDS, users))
    take_in(3 * normal(rng, BANDS, users, 1, ANTENNAS), error_var[..., None], estimate)
    slot = Slot.of(cell, 1.0, estimate, Goal.empty(users), WITHIN_BUDGET)
    return slot, error_var[..., None, None] * shapes, normal(rng, BANDS, ANTENNAS, users + 1)


@pytest.mark.parametrize("users", [1, 3, 8, 11])
def test_the_gains_follow_equation_1(users):
    slot, error_cov, precoder = correlated_slot(users, seed=users)
    fill(slot, precoder.mT.copy(), np.arange(users + 1, dtype=INDEX))

    a = slot.estimate.h @ precoder
    s = np.einsum("bmi,bkmn,bnj->bkij", precoder.conj(), error_cov, precoder)
    mean = np.abs(a) ** 2 + s.diagonal(0, 2, 3).real
    covariance = np.abs(s) ** 2 + 2 * (a[..., None] * a.conj()[..., None, :] * s).real
    assert np.allclose(slot.gains.mean[..., :users], np.moveaxis(mean, 1, -1))
    assert np.allclose(
        slot.gains.covariance[..., :users], np.moveaxis(covariance, 1, -1), atol=1e-3
    )  # s has single precision


@pytest.mark.parametrize("served", [[0, 1, 2], [1, 7, 8, 10]])
def test_steering_follows_its_formula(served):
    users, columns = served[-1] + 1, np.add(served, 1)
    slot, error_cov, precoder = correlated_slot(users, seed=users)
    steered = steer(slot, precoder, np.isin(range(users), served) * 1.0)

    for b in range(BANDS):
        h, beams = slot.estimate.h[b, served], precoder[b][:, columns]
        heard = h.conj()[:, :, None] * h[:, None] + error_cov[b, served]
        received = np.einsum("mj,kmn,nj->kj", beams.conj(), heard, beams).real
        q = 1 / (1 + received.sum(1) - received.diagonal())
        for k, column in enumerate(columns):
            others = np.delete(q[:, None, None] * heard, k, 0).sum(0)
            turned = np.linalg.solve(q.sum() * np.eye(ANTENNAS) + others, h[k].conj())
            turned *= np.linalg.norm(beams[:, k]) / np.linalg.norm(turned)
            assert np.allclose(steered[b, :, column], turned)
    assert np.array_equal(np.delete(steered, columns, 2), np.delete(precoder, columns, 2))


@kernel
def interference_at(slot, numbers, powers, row, out):
    for j in numbers:
        slot.trial[j] = load(powers[j], 0)
    slot.loads[0] = slot.trial[0]
    candidate = Candidate(numbers[:-1], numbers[:-1], numbers, slot.first, 0, WITHIN_BUDGET)
    lists = by_role(slot, candidate, row, sum_steady(slot, candidate, numbers))
    for place, figure in enumerate(undecoded(slot, 1, row, row + 1, 0, lists)[2:]):
        store(out[place], 0, figure)


@pytest.mark.parametrize("varying", [[], [0], [2], [1, 5, 11], list(range(12))])
def test_the_interference_is_the_same_whichever_powers_are_steady(varying):
    slot, _, precoder = correlated_slot(11, seed=0)
    rng, numbers, found = np.random.default_rng(0), np.arange(12, dtype=INDEX), np.zeros((4, 8))
    fill(slot, precoder.mT.copy(), numbers)
    powers = rng.random((12, 1)).repeat(8, 1)
    powers[varying] = rng.random((len(varying), 8))
    for row in (0, 1, 10):
        interference_at(slot, numbers, powers, row, found)
        heard = powers * ~np.isin(numbers, [0, row + 1])[:, None]
        mean, with_each = slot.gains.mean[1, :, row] @ heard, slot.gains.covariance[1, :, :, row] @ heard
        assert np.allclose(found, [mean, (heard * with_each).sum(0), with_each[row + 1], with_each[0]])
