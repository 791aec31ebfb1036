"""Gray-mapped square QAM (TS 38.211 5.1) with scrambling, one axis at a time.

Even bit planes set the real axis and odd ones the imaginary. On an axis with levels +-1, +-3, ...,
the first bit is the sign, and folding the axis, x -> 2^(bits - 1) - |x|, exposes the next.
"""

import numpy as np

from rsma_link.phy.fast.decoder import LLR_UNIT, MAX_LLR
from rsma_link.simd import inner


@inner
def _half_spacing(bits_per_symbol: int) -> float:
    return np.sqrt(1.5 / ((1 << bits_per_symbol) - 1))


@inner
def modulate(planes: np.ndarray, scrambling: np.ndarray, level: np.ndarray, symbols: np.ndarray) -> None:
    """Scramble and map bit planes to unit-power `symbols`, as [real, imag] pairs. `level` is scratch."""
    bits, elements = scrambling.shape
    for plane in range(bits - 1, -1, -1):
        axis, coded, flips = level[plane % 2], planes[plane * elements :], scrambling[plane]
        half, keep = np.float32(1 << ((bits - 1 - plane) // 2)), plane < bits - 2
        for i in range(elements):
            unfolded = half - axis[i] if keep else half
            axis[i] = -unfolded if coded[i] ^ flips[i] else unfolded
    scale = np.float32(_half_spacing(bits))
    for i in range(elements):
        symbols[2 * i], symbols[2 * i + 1] = scale * level[0, i], scale * level[1, i]


@inner
def demap(
    received: np.ndarray,
    gain: complex,
    variance: float,
    scrambling: np.ndarray,
    level: np.ndarray,
    llr: np.ndarray,
) -> None:
    """Exact max-log LLRs of the descrambled bit planes, from `received` as [real, imag] pairs.

    If x is nearest to level 2n + 1, and the other sign's nearest is -1, the squared distances
    differ by 4 (n + 1) (|x| - n).
    """
    bits, elements = scrambling.shape
    power, spacing = max(gain.real**2 + gain.imag**2, 1e-30 * variance), _half_spacing(bits)
    cos, sin = np.float32(gain.real / (power * spacing)), np.float32(gain.imag / (power * spacing))
    scale = np.float32(4 * LLR_UNIT * spacing**2 * power / variance)
    for i in range(elements):
        level[0, i] = received[2 * i] * cos + received[2 * i + 1] * sin
        level[1, i] = received[2 * i + 1] * cos - received[2 * i] * sin

    one, one_half, limit = np.float32(1), np.float32(0.5), np.float32(MAX_LLR)
    for plane in range(bits):
        axis, soft, flips = level[plane % 2], llr[plane * elements :], scrambling[plane]
        half = np.float32(1 << ((bits - 1 - plane) // 2))
        for i in range(elements):
            size = abs(axis[i])
            n = min(np.floor(size * one_half), half - one)
            magnitude = np.int32(min(scale * (n + one) * (size - n) + one_half, limit))
            soft[i] = -magnitude if (axis[i] < 0) != (flips[i] != 0) else magnitude
            axis[i] = half - size
