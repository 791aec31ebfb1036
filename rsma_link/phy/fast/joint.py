"""Exact LLRs of one QAM stream when a second, whose constellation is known, lies on top of it."""

import functools
import math

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.fast.decoder import LLR_UNIT, MAX_LLR
from rsma_link.phy.information import pam_levels
from rsma_link.simd import LANES, load, real_lanes, store


@functools.cache
def _constellation(bits_per_symbol: int) -> tuple[np.ndarray, np.ndarray]:
    levels, labels = pam_levels(bits_per_symbol // 2)
    pairs = np.stack(np.broadcast_arrays(labels[:, None], labels), -1)
    return (levels[:, None] + 1j * levels).ravel(), pairs.reshape(-1, bits_per_symbol)


@kernel
def _llrs(
    parts: np.ndarray, points: np.ndarray, labels: np.ndarray, rival_levels: np.ndarray, llr: np.ndarray
) -> None:
    """Turned so that the rival's gain is real, the sum over its points is a product of one sum per axis."""
    sums = real_lanes((labels.shape[1], 2))
    for e in range(0, parts.shape[1], LANES):
        y_re, y_im, g_re, g_im = load(parts[0], e), load(parts[1], e), load(parts[2], e), load(parts[3], e)
        for bit in range(len(sums)):
            sums[bit, 0], sums[bit, 1] = 1e-300, 1e-300
        for i, point in enumerate(points):
            re = y_re - g_re * point.real + g_im * point.imag
            im = y_im - g_re * point.imag - g_im * point.real
            along, across = 0.0, 0.0
            for level in rival_levels:
                centre = load(parts[4], e) * level
                along += math.exp(max((re - centre) * (centre - re), -300.0))
                across += math.exp(max((im - centre) * (centre - im), -300.0))
            for bit in range(len(sums)):
                sums[bit, labels[i, bit]] += along * across
        for bit in range(len(sums)):
            store(llr[bit], e, math.log(sums[bit, 0]) - math.log(sums[bit, 1]))


def demap_jointly(
    samples: np.ndarray,
    gain: np.ndarray,
    variance: np.ndarray,
    rival: tuple[int, np.ndarray],
    scrambling: np.ndarray,
) -> np.ndarray:
    """Descrambled bit planes of LLRs, as `qam.demap` gives them."""
    (bits, elements), (rival_bits, rival_gain) = scrambling.shape, rival
    turn = np.exp(-1j * np.angle(rival_gain)) / np.sqrt(variance)
    y, g = samples * turn, gain * turn
    parts = np.zeros((5, -(-elements // LANES) * LANES))
    for row, values in zip(parts, (y.real, y.imag, g.real, g.imag, np.abs(rival_gain * turn))):
        row[:elements] = values
    llr = np.empty((bits, parts.shape[1]))
    _llrs(parts, *_constellation(bits), pam_levels(rival_bits // 2)[0], llr)
    signed = np.where(scrambling, -LLR_UNIT, LLR_UNIT) * llr[:, :elements]
    return np.rint(np.clip(signed, -MAX_LLR, MAX_LLR)).astype(np.int16).ravel()
