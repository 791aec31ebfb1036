"""Gray-mapped square QAM (TS 38.211 5.1) with scrambling, one axis at a time.

Even bit planes set the real axis and odd ones the imaginary. On an axis with levels +-1, +-3, ...,
the first bit is the sign, and folding the axis, x -> 2^(bits - 1) - |x|, exposes the next.
"""

import numpy as np

from rsma_link.jit import inner, kernel
from rsma_link.phy.fast.decoder import LLR_UNIT, MAX_LLR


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


@kernel
def demap(
    received: np.ndarray,
    gain: np.ndarray,
    variance: np.ndarray,
    scrambling: np.ndarray,
    level: np.ndarray,
    llr: np.ndarray,
) -> None:
    """Write exact max-log LLRs of the descrambled bit planes. `level` [3, elements or more] is scratch.

    `gain` and `variance` may have length 1. If x is nearest to level 2n + 1, and the other sign's nearest is
    -1, the squared distances differ by 4 (n + 1) (|x| - n).
    """
    bits, elements = scrambling.shape
    real, imag, scale, spacing = level[0], level[1], level[2], np.float32(_half_spacing(bits))
    for i in range(elements):
        g, noise = (gain[i], variance[i]) if len(gain) > 1 else (gain[0], variance[0])
        power = max(g.real * g.real + g.imag * g.imag, np.float32(1e-30))
        inverse = np.float32(1) / (power * spacing)
        real[i] = (received[i].real * g.real + received[i].imag * g.imag) * inverse
        imag[i] = (received[i].imag * g.real - received[i].real * g.imag) * inverse
        scale[i] = np.float32(4 * LLR_UNIT) * spacing * spacing * power / noise

    one, one_half, limit = np.float32(1), np.float32(0.5), np.float32(MAX_LLR)
    for plane in range(bits):
        axis, soft, flips = level[plane % 2], llr[plane * elements :], scrambling[plane]
        half = np.float32(1 << ((bits - 1 - plane) // 2))
        for i in range(elements):
            size = abs(axis[i])
            n = min(np.floor(size * one_half), half - one)
            magnitude = np.int32(min(scale[i] * (n + one) * (size - n) + one_half, limit))
            soft[i] = -magnitude if (axis[i] < 0) != (flips[i] != 0) else magnitude
            axis[i] = half - size
