"""Quick beams and first powers for a set of users, by which sets are compared before the solver is called."""

import math

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.compiled.simd import abs2, conj, load, where
from rsma_link.precoding.kernels import solve_in_place
from rsma_link.scheduling.gains import inner_product
from rsma_link.scheduling.goodput.model import Candidate
from rsma_link.scheduling.goodput.slot import COMMON_Z, PRIVATE_Z, Slot
from rsma_link.scheduling.goodput.utilities import tabulate

# Of the private streams' share of the power under a common one, from the most to the least, and then to none.
_STEPS = np.array([0, 1, 2, 3, 4, 5, 6, np.inf]) / 6


@inner
def normalise(beam: np.ndarray) -> float:
    """Scale a beam to unit norm, unless it is zero. Returns the power that it had."""
    power = inner_product(beam, beam).real
    if power > 0:
        scale = 1 / math.sqrt(power)
        for n in range(len(beam)):
            beam[n] *= scale
    return power


@compact_kernel
def prepare_search(slot: Slot) -> None:
    """Fill in the `utilities` and the `gram`, which serve for all the sets that a slot compares."""
    tabulate(slot.goal, slot.decoding, slot.utilities)
    h = slot.estimate.h
    for b in slot.bands:
        for i in range(h.shape[1]):
            for j in range(i + 1):
                slot.gram[b, i, j] = inner_product(h[b, j], h[b, i])
                slot.gram[b, j, i] = conj(slot.gram[b, i, j])


@inner
def regularised_beams(slot: Slot, b: int, rows: np.ndarray, scratch: np.ndarray) -> None:
    """Regularised zero forcing for these rows in sub-band b, into the slot's `beams`. `scratch` is [2, V, V].

    Each row is weighted by the inverse of its noise and error, which are what its interference adds to.
    """
    h, error_var, own_stream = slot.estimate.h[b], slot.estimate.error_var[b], slot.estimate.own_stream
    count, beams = len(rows), slot.beams[b]
    gram, inverse = scratch[0, :count, :count], scratch[1, :count, :count]
    for i, row in enumerate(rows):
        for j in range(i + 1):
            gram[i, j] = slot.gram[b, row, rows[j]]
            gram[j, i] = conj(gram[i, j])
            inverse[i, j] = inverse[j, i] = 0j
        gram[i, i] += count * (1 + error_var[row])
        inverse[i, i] = 1.0
        for n in range(h.shape[1]):
            beams[row + 1, n] = 0j
    solve_in_place(gram, inverse)
    for i, row in enumerate(rows):
        for j, other in enumerate(rows):
            for n in range(h.shape[1]):
                beams[own_stream[row], n] += conj(h[other, n]) * inverse[j, i]
    for row in rows:
        normalise(beams[row + 1])


@inner
def common_beam(h: np.ndarray, users: np.ndarray, beam: np.ndarray) -> None:
    """A beam that all `users` hear about equally: their matched filters in phase, more of the weaker."""
    for n in range(len(beam)):
        beam[n] = 0j
    for _ in range(2):
        for k in users:
            gain, strength = 1e-100 + 0j, 1e-100
            for n in range(len(beam)):
                gain += h[k, n] * beam[n]
                strength += abs2(h[k, n])
            size = math.sqrt(abs2(gain))
            step = gain * ((1 - size) / (size * strength))  # brings this user's gain to 1
            for n in range(len(beam) if size < 1 else 0):
                beam[n] += step * conj(h[k, n])
    normalise(beam)


@inner
def _spread_by_utility_and_gain(slot: Slot, streams: np.ndarray) -> None:
    """Set the trial powers of these private streams. Only their ratios matter."""
    trial, tuning, highest = slot.trial, slot.tuning, -np.inf
    by_utility, by_gain = load(tuning.utility_exponents, 0), load(tuning.gain_exponents, 0)
    for j in streams:
        gain = 1e-100
        for b in slot.bands:
            gain += slot.gains.mean[b, j, j - 1]
        log_utility = math.log(slot.goal.slopes[slot.estimate.user_of[j - 1], 0] + 1e-100)
        trial[j] = by_utility * log_utility + by_gain * math.log(gain)
        highest = max(highest, trial[j])
    for j in streams:
        trial[j] = max(math.exp(trial[j] - highest), load(tuning.least_shares, 0))


@inner
def first_powers(slot: Slot, candidate: Candidate) -> None:
    """Put eight different starts into the slot's `trial`."""
    trial, tuning = slot.trial, slot.tuning
    for j in range(len(trial)):
        trial[j] = 0.0
    trial[COMMON_Z] = trial[PRIVATE_Z] = max(tuning.first_z, slot.least_z)
    if candidate.streams[0] != 0:
        _spread_by_utility_and_gain(slot, candidate.streams)
        return
    private, most, least = candidate.streams[1:], tuning.most_private, tuning.least_private
    for k in candidate.users:
        least = min(least, tuning.leakage_over_noise / (1 + slot.estimate.error_var[0, k]))
    steps = load(_STEPS, 0)
    private_share = where(steps > 1.5, 0.0, most * math.exp(steps * math.log(least / most)))
    trial[0] = 1 - private_share
    weakest, heard = 0, slot.gains.mean[slot.bands[0]]
    for j in private:
        trial[j] = private_share * (1 / len(private))
        if not weakest or heard[j, j - 1] < heard[weakest, weakest - 1]:
            weakest = int(j)
    if weakest and not tuning.splits_messages:  # the common stream is then that user's
        trial[weakest] = 0.0
