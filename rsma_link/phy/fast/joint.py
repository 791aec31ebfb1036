"""Exact LLRs of one QAM stream when a second, whose constellation is known, lies on top of it."""

import functools
import math

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.compiled.simd import LANES, load, real_lanes, store
from rsma_link.phy.fast.decoder import LLR_UNIT, MAX_LLR
from rsma_link.phy.information import pam_levels


@functools.cache
def constellation(bits_per_symbol: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of unit-power QAM, and their labels [points, bits]."""
    levels, labels = pam_levels(bits_per_symbol // 2)
    pairs = np.stack(np.broadcast_arrays(labels[:, None], labels), -1)
    return (levels[:, None] + 1j * levels).ravel(), pairs.reshape(-1, bits_per_symbol)


@kernel
def _llrs(
    parts: np.ndarray, points: np.ndarray, labels: np.ndarray, other_levels: np.ndarray, llr: np.ndarray
) -> None:
    """Turned so that the interferer's gain is real, the sum over its points is a product of one per axis."""
    sums = real_lanes((labels.shape[1], 2))
    for e in range(0, parts.shape[1], LANES):
        y_re, y_im, g_re, g_im = load(parts[0], e), load(parts[1], e), load(parts[2], e), load(parts[3], e)
        for bit in range(len(sums)):
            sums[bit, 0], sums[bit, 1] = 1e-300, 1e-300
        for i, point in enumerate(points):
            re = y_re - g_re * point.real + g_im * point.imag
            im = y_im - g_re * point.imag - g_im * point.real
            along, across = 0.0, 0.0
            for level in other_levels:
                centre = load(parts[4], e) * level
                along += math.exp(max((re - centre) * (centre - re), -300.0))
                across += math.exp(max((im - centre) * (centre - im), -300.0))
            for bit in range(len(sums)):
                sums[bit, labels[i, bit]] += along * across
        for bit in range(len(sums)):
            store(llr[bit], e, math.log(sums[bit, 0]) - math.log(sums[bit, 1]))


def joint_llrs(
    samples: np.ndarray, gain: np.ndarray, variance: np.ndarray, bits: int, interferer: tuple[int, np.ndarray]
) -> np.ndarray:
    """LLRs [bits, elements] in nats. `interferer` holds the other stream's bits per symbol and its gain."""
    other_bits, other_gain = interferer
    turn = np.exp(-1j * np.angle(other_gain)) / np.sqrt(variance)
    y, g = samples * turn, gain * turn
    parts = np.zeros((5, -(-len(samples) // LANES) * LANES))
    for row, values in zip(parts, (y.real, y.imag, g.real, g.imag, np.abs(other_gain * turn))):
        row[: len(samples)] = values
    llr = np.empty((bits, parts.shape[1]))
    _llrs(parts, *constellation(bits), pam_levels(other_bits // 2)[0], llr)
    return llr[:, : len(samples)]


def demap_jointly(
    samples: np.ndarray,
    gain: np.ndarray,
    variance: np.ndarray,
    interferer: tuple[int, np.ndarray],
    scrambling: np.ndarray,
) -> np.ndarray:
    """Descrambled bit planes of LLRs, as `qam.demap` gives them."""
    llr = joint_llrs(samples, gain, variance, len(scrambling), interferer)
    signed = np.where(scrambling, -LLR_UNIT, LLR_UNIT) * llr
    return np.rint(np.clip(signed, -MAX_LLR, MAX_LLR)).astype(np.int16).ravel()
