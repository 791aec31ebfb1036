"""The distribution of each block's SINR, for eight choices of the beams' powers.

Only the lower half of that distribution decides an MCS. It is taken as Gaussian in dB, with the median and
spread of a Rician signal over gamma-distributed interference (equation 2). Feedback corrects the rest.
"""

import math
from typing import Any

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.simd import Lanes, any_lane, where
from rsma_link.compiled.simd.conversions import floor
from rsma_link.compiled.simd.lookup import octaves, take_pair
from rsma_link.compiled.simd.products import add_product
from rsma_link.scheduling.estimate import INDEX
from rsma_link.scheduling.gains import left_by_combiner
from rsma_link.scheduling.goodput.interference import by_role, sum_steady, undecoded
from rsma_link.scheduling.goodput.model import (
    ALONE,
    AMONG_OTHERS,
    AS_DESIGNED,
    FIRST,
    FIRST_BLOCK,
    INVERSE_STEPS,
    JOINT,
    OCTAVES,
    OFF_DB,
    OWN,
    STEPS_PER_OCTAVE,
    UNDER_COVER,
    WITHIN_DESIGN,
    Candidate,
    Decoding,
    Sinr,
    at_rank,
    streams_on,
)
from rsma_link.scheduling.goodput.slot import Slot
from rsma_link.scheduling.tuning import Tuning

_DB = 10 / math.log(10)
_TINY = 1e-30
_LEAST_SINR, _MOST_SINR = 2.0**-OCTAVES, 2.0**OCTAVES


@inlined
def band_load(slot: Slot, candidate: Candidate, b: int) -> Lanes:
    """What the trial powers are divided by: their share of the power allowed, or of an antenna's limit."""
    powers, streams, limit, load = slot.trial, candidate.streams, slot.decoding.antenna_limit, _TINY
    if candidate.power_rule == AS_DESIGNED:
        return 0.0 * powers[0] + 1.0
    for j in streams:
        load = load + powers[j]
    if candidate.power_rule == WITHIN_DESIGN:
        load = load / (slot.designed_power[b] + _TINY)
    for n in range(slot.beams.shape[2] if limit < 1 else 0):
        antenna = 0.0
        for j in streams:
            antenna = antenna + powers[j] * slot.gains.antenna_power[b, j, n]
        load = max(load, antenna * (1 / limit))
    return load


@inlined
def _median_and_variance(
    tuning: Tuning,
    signal: Lanes,
    signal_var: Lanes,
    interference: Lanes,
    interference_var: Lanes,
    covariance: Lanes,
    noise: Lanes,
) -> tuple[Lanes, Lanes]:
    """Equation 2: the median SINR, and the variance of its logarithm that fits quantiles down to about 2%."""
    signal, disturbance = signal + _TINY, interference + noise
    per_both = 1 / (signal * disturbance)
    per_signal, per_disturbance = per_both * disturbance, per_both * signal
    u = signal_var * per_signal * per_signal
    v = interference_var * per_disturbance * per_disturbance
    median_signal = signal * (1 - u * (tuning.signal_median[0] + tuning.signal_median[1] * u))
    some = interference + _TINY
    per_median_disturbance = some / (disturbance * some - tuning.interference_median * interference_var)
    by_u, by_v = tuning.signal_spread, tuning.interference_spread
    variance = u * (by_u[0] + by_u[1] * u) + v * (by_v[0] - by_v[1] * interference * per_disturbance)
    return max(median_signal * per_median_disturbance, _TINY), max(variance - 2 * covariance * per_both, 0.0)


@inlined
def _on_grid(decoding: Decoding, sinr: Lanes) -> tuple[Lanes, Lanes]:
    """An SINR, held to the grid of `Decoding.information`, and its first row there."""
    held = min(max(sinr, _LEAST_SINR), _MOST_SINR)
    return held, floor((octaves(held) + OCTAVES) * STEPS_PER_OCTAVE) * len(decoding.inverse)


@inlined
def _information(decoding: Decoding, modulation: int, on_grid: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """The bits per symbol, and their slope against the SINR's natural logarithm."""
    sinr, row = on_grid
    intercept, slope = take_pair(decoding.information[modulation:], row)
    return intercept + slope * sinr, slope * sinr


@inlined
def _under_joint(decoding: Decoding, modulation: int, own: Lanes, cover: Lanes) -> Lanes:
    """Equation 5: the share of the SNR `own` that is left under a known constellation of SNR `cover`."""
    alone, _ = _information(decoding, modulation, _on_grid(decoding, cover))
    under_own, _ = _information(decoding, modulation, _on_grid(decoding, cover / (1 + own)))
    left = (1 + own) * math.exp(math.log(2) * (under_own - alone)) - 1
    # Bits are demapped one by one, which costs more where the two are alike in size.
    likeness = 4 * own * cover / ((own + cover) * (own + cover) + _TINY)
    left = left / (1 + decoding.tuning.joint_loss * likeness * likeness * likeness)
    return max(left / (own + _TINY), 1 / (1 + cover))  # it is never worse than Gaussian noise


@inlined
def _stages(candidate: Candidate, k: int) -> range:
    return range(OWN if candidate.first[k] < 0 else FIRST, 2)


@inlined
def _effective(decoding: Decoding, modulation: int, bits: Lanes, bits_var: Lanes) -> tuple[Lanes, Lanes]:
    """Equation 3: the one SINR that has the sub-bands' mean information, and its variance."""
    place = min(bits * (INVERSE_STEPS / (2 * modulation + 2)), INVERSE_STEPS - 1.0)
    intercept, db_per_bit = take_pair(decoding.inverse[modulation], place)
    return intercept + db_per_bit * bits, bits_var * db_per_bit * db_per_bit


@inlined
def _predict_row(slot: Slot, candidate: Candidate, row: int, varying: int, streams_sent: Lanes) -> None:
    """Fill in a row's `band_sinr` and `band_variance`. All but so many `varying` streams are summed."""
    powers, user_of = slot.trial, slot.estimate.user_of
    own, first = np.intp(slot.decoding.own_stream[row]), candidate.first[user_of[row]]
    decodes = first >= 0 and any_lane(powers[first] > 0.0), any_lane(powers[own] > 0.0)
    if not (decodes[FIRST] or decodes[OWN]):
        return
    lists = by_role(slot, candidate, row, varying)
    for place in range(len(slot.bands)):
        _one_band(slot, candidate, place, row, decodes, lists, streams_sent)


@inlined
def _one_band(
    slot: Slot,
    candidate: Candidate,
    place: int,
    row: int,
    decodes: tuple[bool, bool],
    lists: tuple[np.ndarray, np.ndarray, np.ndarray],
    streams_sent: Lanes,
) -> None:
    """In one of the `bands`. The `lists` are those of `by_role`."""
    powers, b, (decodes_first, decodes_own) = slot.trial, slot.bands[place], decodes
    mean, covariance, link = slot.gains.mean[b], slot.gains.covariance[b], slot.impairments
    k = slot.estimate.user_of[row]
    own, first = slot.decoding.own_stream[row], candidate.first[k]
    cancelled: Any = own if first < 0 else INDEX(first)

    noise, siblings, rest, rest_var, with_own, with_first = undecoded(slot, b, row, own, cancelled, lists)
    noise = noise + slot.loads[place]
    if link.rejecting_antennas:
        rank = slot.ranks[k]
        others = streams_sent - rank - where(powers[cancelled] > 0.0, 1.0 * (first >= 0), 0.0)
        left = left_by_combiner(link, max(rank, 1.0), others, rest / noise)
        rest, rest_var = left * rest, left * left * rest_var
        with_own, with_first = left * with_own, left * with_first

    signal, cover = powers[own] * mean[own, row], powers[cancelled] * mean[cancelled, row]
    signal_var, with_own = powers[own] * powers[own] * covariance[own, own, row], powers[own] * with_own
    if decodes_own:
        sinr, variance = _median_and_variance(
            slot.tuning, signal, signal_var, rest, rest_var, with_own, noise
        )
        if decodes_first and slot.decoding.receiver == JOINT:
            own_snr, cover_snr = signal / (noise + rest), cover / (noise + rest)
            modulation = candidate.common_modulation % len(slot.decoding.inverse)  # the densest, under NOMA
            sinr *= _under_joint(slot.decoding, modulation, own_snr, cover_snr)
        slot.band_sinr[OWN, row, place], slot.band_variance[OWN, row, place] = sinr, variance
    if decodes_first:
        slot.band_sinr[FIRST, row, place], slot.band_variance[FIRST, row, place] = _median_and_variance(
            slot.tuning,
            cover,
            powers[first] * powers[first] * covariance[first, first, row],
            rest + signal + siblings,
            rest_var + signal_var + 2 * with_own,
            powers[first] * (with_first + powers[own] * covariance[first, own, row]),
            noise,
        )


@inlined
def _add_to_first_layer(slot: Slot, row: int, k: int) -> None:
    """A user hears the common stream on all its layers, so their SINRs add up."""
    sinr, variance = slot.band_sinr[FIRST], slot.band_variance[FIRST]
    for place in range(len(slot.bands)):
        sinr[k, place] += sinr[row, place]
        share = sinr[row, place] / sinr[k, place]
        variance[k, place] *= (1 - share) * (1 - share)
        variance[k, place] += share * share * variance[row, place]


@inlined
def _add_bands(slot: Slot, stage: int, row: int, layer_share: Lanes) -> None:
    """Add a row's sub-bands to the sums of equation 3, which `sinr` holds for now.

    The row has this share of its block's symbols. Sub-bands and layers err independently.
    """
    sinr, k = slot.sinr, slot.estimate.user_of[row]
    for place, b in enumerate(slot.bands):
        share = layer_share * slot.shares[b]
        median = _on_grid(slot.decoding, slot.band_sinr[stage, row, place])
        spread = share * share * slot.band_variance[stage, row, place]
        for m in range(sinr.mean_db.shape[2]):
            bits, slope = _information(slot.decoding, m, median)
            sinr.mean_db[stage, k, m] = add_product(sinr.mean_db[stage, k, m], share, bits)
            sinr.variance[stage, k, m] = add_product(sinr.variance[stage, k, m], spread, slope * slope)


@inlined
def _add_rows(slot: Slot, candidate: Candidate) -> None:
    """Take the sums of all blocks, over their sub-bands and layers."""
    for k in candidate.users:
        for stage in range(2):
            for m in range(slot.sinr.mean_db.shape[2]):
                slot.sinr.mean_db[stage, k, m] = slot.sinr.variance[stage, k, m] = 0.0
    for row in candidate.rows[::-1]:
        k = slot.estimate.user_of[row]
        is_on = slot.trial[slot.decoding.own_stream[row]] > 0.0
        if any_lane(is_on):
            _add_bands(slot, OWN, row, where(is_on, 1 / slot.ranks[k], 0.0))
        if candidate.first[k] >= 0 and row != k:
            _add_to_first_layer(slot, row, k)
        elif candidate.first[k] >= 0:
            _add_bands(slot, FIRST, k, 1.0)


@inlined
def offset_db(slot: Slot, candidate: Candidate, streams_sent: Lanes, stage: int, k: int) -> Lanes:
    """What feedback has taught about this kind of block."""
    offsets_db, leader = slot.decoding.offsets_db, slot.decoding.own_stream[k] - 1
    among_others = at_rank(offsets_db[AMONG_OTHERS], slot.ranks, leader)
    alone = at_rank(offsets_db[ALONE], slot.ranks, leader)
    learnt = where(streams_sent > slot.ranks[k] + 0.5, among_others, alone)
    if candidate.first[k] >= 0:
        under_cover = at_rank(offsets_db[UNDER_COVER], slot.ranks, leader)
        learnt = where(slot.trial[candidate.first[k]] > 0.0, under_cover, learnt)
    return offsets_db[FIRST_BLOCK, leader] if stage == FIRST else learnt


@inner
def predict(slot: Slot, candidate: Candidate) -> None:
    """Fill in the slot's `sinr` for the candidate's users, with beam j at the relative power trial[j]."""
    decoding, sinr = slot.decoding, slot.sinr
    modulations = sinr.mean_db.shape[2]
    is_flat = len(slot.bands) == 1 and len(candidate.rows) == len(candidate.users)
    count = 0
    for j in candidate.streams:
        slot.powered[count] = j
        count += any_lane(slot.trial[j] > 0.0)
    powered = slot.powered[:count]
    streams_sent = streams_on(powered, slot.trial)
    for row in candidate.rows:
        k, is_on = slot.estimate.user_of[row], where(slot.trial[decoding.own_stream[row]] > 0.0, 1.0, 0.0)
        slot.ranks[k] = is_on if row == k else slot.ranks[k] + is_on
    for place, b in enumerate(slot.bands):
        slot.loads[place] = band_load(slot, candidate, b)
    varying = sum_steady(slot, candidate, powered)
    for row in candidate.rows:
        _predict_row(slot, candidate, row, varying, streams_sent)
    if not is_flat:
        _add_rows(slot, candidate)

    for k in candidate.users:
        for stage in _stages(candidate, k):
            is_sent = (slot.ranks[k] if stage == OWN else slot.trial[candidate.first[k]]) > 0.0
            learnt_db = offset_db(slot, candidate, streams_sent, stage, k)
            for m in range(modulations):
                if is_flat:
                    mean_db = _DB * math.log(slot.band_sinr[stage, k, 0])
                    variance = _DB * _DB * slot.band_variance[stage, k, 0]
                else:
                    mean_db, variance = sinr.mean_db[stage, k, m], sinr.variance[stage, k, m]
                    mean_db, variance = _effective(decoding, m, mean_db, variance)
                sinr.mean_db[stage, k, m] = where(is_sent, mean_db - learnt_db, OFF_DB)
                sinr.variance[stage, k, m] = variance = where(is_sent, variance + decoding.doubt[k], 0.0)
                sinr.sharpness[stage, k, m] = 1 / math.sqrt(variance + decoding.width_db**2)

    for k in candidate.users:  # a multicast group counts as its weakest member
        leader = decoding.own_stream[k] - 1
        if leader != k:
            for stage in _stages(candidate, k):
                for m in range(modulations):
                    _keep_weaker(sinr, (stage, leader, m), (stage, k, m))


@inlined
def _keep_weaker(sinr: Sinr, kept: tuple[int, int, int], other: tuple[int, int, int]) -> None:
    weaker = sinr.mean_db[other] - 1 / sinr.sharpness[other] < sinr.mean_db[kept] - 1 / sinr.sharpness[kept]
    sinr.mean_db[kept] = where(weaker, sinr.mean_db[other], sinr.mean_db[kept])
    sinr.variance[kept] = where(weaker, sinr.variance[other], sinr.variance[kept])
    sinr.sharpness[kept] = where(weaker, sinr.sharpness[other], sinr.sharpness[kept])
