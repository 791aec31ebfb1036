"""What a row hears of the streams that it does not decode, for eight choices of the beams' powers.

A search mostly changes one power at a time. The other streams are steady: their power is the same in every
lane. Their sums are taken once for all lanes, and a vector then holds eight rows.
"""

import numpy as np

from rsma_link.compiled.jit import inlined
from rsma_link.compiled.simd import LANES, Lanes, any_lane, highest, lane, load, store
from rsma_link.compiled.simd.products import add_product
from rsma_link.scheduling.goodput.model import Candidate
from rsma_link.scheduling.goodput.slot import Slot

_INTERFERER, _SIBLING, _DECODED = range(3)  # what a stream is to a row
_NOISE, _MEAN, _VARIANCE, _SIBLINGS = range(4)  # of `Steady.sums`


@inlined
def _role(slot: Slot, candidate: Candidate, stream: int, row: int) -> int:
    """A sibling is another layer of the same user, which IRC parts from this one."""
    user_of = slot.estimate.user_of
    if stream == slot.decoding.own_stream[row] or stream == candidate.first[user_of[row]]:
        return _DECODED
    is_sibling = slot.impairments.rejecting_antennas and stream and user_of[stream - 1] == user_of[row]
    return _SIBLING if is_sibling else _INTERFERER


@inlined
def _sum_eight_rows(slot: Slot, b: int, first_row: int, powered: np.ndarray, steady: np.ndarray) -> None:
    gains, powers, cross, sums = slot.gains, slot.steady.powers, slot.steady.cross[b], slot.steady.sums[b]
    zeros = 0.0 * slot.loads[0]
    for j in powered:
        with_j = zeros
        for i in steady:
            power = load(powers[_INTERFERER, i], first_row)
            with_j = add_product(with_j, power, load(gains.covariance[b, j, i], first_row))
        store(cross[j], first_row, with_j)
    noise = mean = variance = siblings = zeros
    for i in steady:
        power, heard = load(powers[_INTERFERER, i], first_row), load(gains.mean[b, i], first_row)
        noise = add_product(noise, lane(slot.trial[i], 0), load(gains.added_noise[b, i], first_row))
        mean = add_product(mean, power, heard)
        variance = add_product(variance, power, load(cross[i], first_row))
        siblings = add_product(siblings, load(powers[_SIBLING, i], first_row), heard)
    store(sums[_NOISE], first_row, noise)
    store(sums[_MEAN], first_row, mean)
    store(sums[_VARIANCE], first_row, variance)
    store(sums[_SIBLINGS], first_row, siblings)


@inlined
def sum_steady(slot: Slot, candidate: Candidate, powered: np.ndarray) -> int:
    """Fill in the slot's `steady` from the streams that are `powered`, and return how many of those vary."""
    lists, steady_count, varying_count = slot.steady.streams, 0, 0
    for j in powered:
        varies = any_lane(slot.trial[j] < highest(slot.trial[j]))
        lists[0, steady_count] = lists[1, varying_count] = j
        steady_count, varying_count = steady_count + (not varies), varying_count + varies
    steady, filled_up_to = lists[0, :steady_count], 0
    for row in candidate.rows:
        for i in steady:
            role, power = _role(slot, candidate, i, row), lane(slot.trial[i], 0)
            slot.steady.powers[_INTERFERER, i, row] = power * (role == _INTERFERER)
            slot.steady.powers[_SIBLING, i, row] = power * (role == _SIBLING)
    for row in candidate.rows:
        if row >= filled_up_to:
            first_row = row - row % LANES
            for b in slot.bands:
                _sum_eight_rows(slot, b, first_row, powered, steady)
            filled_up_to = first_row + LANES
    return varying_count


@inlined
def by_role(
    slot: Slot, candidate: Candidate, row: int, varying_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The varying streams, and those of them that are a row's interferers and its siblings."""
    lists, interferers, siblings = slot.steady.streams, 0, 0
    varying = lists[1, :varying_count]
    for i in varying:
        role = _role(slot, candidate, i, row)
        lists[2, interferers] = lists[3, siblings] = i
        interferers, siblings = interferers + (role == _INTERFERER), siblings + (role == _SIBLING)
    return varying, lists[2, :interferers], lists[3, :siblings]


@inlined
def undecoded(
    slot: Slot, b: int, row: int, own: int, first: int, lists: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """In sub-band b, for the `lists` of `by_role`.

    Returns the noise that the streams add, the siblings' power, and the interference: its mean, its variance,
    and its covariances with the beams `own` and `first` at unit power.
    """
    (varying, interferers, own_layers), powers = lists, slot.trial
    mean, covariance = slot.gains.mean[b], slot.gains.covariance[b]
    sums, cross = slot.steady.sums[b], slot.steady.cross[b]
    noise, siblings, rest, half_var = sums[_NOISE, row], sums[_SIBLINGS, row], sums[_MEAN, row], 0.0
    with_own, with_first = cross[own, row], cross[first, row]
    for i in varying:
        noise = add_product(noise, powers[i], slot.gains.added_noise[b, i, row])
    for i in own_layers:
        siblings = add_product(siblings, powers[i], mean[i, row])
    for earlier, i in enumerate(interferers):
        with_earlier = add_product(cross[i, row], powers[i], 0.5 * covariance[i, i, row])
        for j in interferers[:earlier]:
            with_earlier = add_product(with_earlier, powers[j], covariance[i, j, row])
        rest = add_product(rest, powers[i], mean[i, row])
        half_var = add_product(half_var, powers[i], with_earlier)
        with_own = add_product(with_own, powers[i], covariance[i, own, row])
        with_first = add_product(with_first, powers[i], covariance[i, first, row])
    return noise, siblings, rest, sums[_VARIANCE, row] + 2 * half_var, with_own, with_first
