"""Gray-mapped square QAM (TS 38.211 5.1) with scrambling, one axis at a time.

Even bit planes set the real axis and odd ones the imaginary. On an axis with levels +-1, +-3, ...,
the first bit is the sign, and folding the axis, x -> 2^(bits - 1) - |x|, exposes the next.
"""

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.simd import SINGLE_LANES, Lanes, filled, load_some, real, store_some
from rsma_link.compiled.simd.conversions import convert, floor, from_parts, imag
from rsma_link.compiled.simd.integers import negated_where, signed
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.compiled.simd.memory import load_bytes, prefetch
from rsma_link.phy.fast.decoder import LLR_UNIT, MAX_LLR

# The first plane of each axis. Numba would compile a helper once for each plain integer.
_REAL, _IMAG = np.array([0, 1])


@inner
def _half_spacing(bits_per_symbol: int) -> np.float32:
    return np.float32(np.sqrt(1.5 / ((1 << bits_per_symbol) - 1)))


@inner
def _level(planes: np.ndarray, scrambling: np.ndarray, first_plane: int, start: int) -> Lanes:
    """One axis of the symbols from `start` on, unfolded from its last bit to its first."""
    bits, elements = scrambling.shape
    level, half = signed(load_bytes(planes, 0, 0)), 1  # zeros
    for plane in range(bits - 2 + first_plane, -1, -2):
        no_unrolling()
        index, left = plane * elements + start, elements - start
        prefetch(scrambling, index)
        is_one = (load_bytes(planes, index, left) ^ load_bytes(scrambling, index, left)) > 0
        level = negated_where(is_one, half - level)
        half *= 2
    return convert(level, np.float32)


@inner
def modulate(planes: np.ndarray, scrambling: np.ndarray, symbols: np.ndarray) -> None:
    """Scramble and map bit planes to unit-power `symbols`."""
    spacing = _half_spacing(len(scrambling))
    for e in range(0, len(symbols), SINGLE_LANES):
        levels = from_parts(_level(planes, scrambling, _REAL, e), _level(planes, scrambling, _IMAG, e))
        store_some(symbols, e, spacing * levels, len(symbols) - e)


@inlined
def _write_llrs(
    x: Lanes, size: Lanes, scrambling: np.ndarray, index: int, left: int, llr: np.ndarray
) -> None:
    """LLRs of this size, with the descrambled sign of x."""
    prefetch(scrambling, index)
    is_one = (x < 0) ^ (load_bytes(scrambling, index, left) > 0)
    store_some(llr, index, negated_where(is_one, convert(min(size + 0.5, MAX_LLR), np.int16)), left)


@inner
def _demap_axis(
    x: Lanes, scale: Lanes, scrambling: np.ndarray, first_plane: int, start: int, llr: np.ndarray
) -> None:
    """If x is nearest to level 2n + 1, its squared distance from -1 is larger by 4 (n + 1) (|x| - n)."""
    bits, elements = scrambling.shape
    half = np.float32(1 << (bits // 2 - 1))
    index, left = first_plane * elements + start, elements - start
    while half > 1:
        no_unrolling()
        size = abs(x)
        n = min(floor(size * 0.5), half - np.float32(1))
        _write_llrs(x, scale * (n + 1) * (size - n), scrambling, index, left, llr)
        x = half - size
        half *= np.float32(0.5)
        index += 2 * elements
    _write_llrs(x, scale * abs(x), scrambling, index, left, llr)  # the last bit has only n = 0


@inner
def _equaliser(g: Lanes, noise: Lanes, spacing: np.float32) -> tuple[Lanes, Lanes]:
    """The factor that takes y g* to the levels' units, and the `scale` of `_demap_axis`."""
    # In real arithmetic, which no CPU fuses, so that all give the same LLRs
    power = max(real(g) * real(g) + imag(g) * imag(g), 1e-30)
    return 1 / (power * spacing), np.float32(4 * LLR_UNIT) * spacing * spacing * power / noise


@inner
def demap(
    received: np.ndarray, gain: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, llr: np.ndarray
) -> None:
    """Write exact max-log LLRs of the descrambled bit planes. `gain` and `variance` may have length 1."""
    spacing, g = _half_spacing(len(scrambling)), filled(gain[0], np.complex64)
    inverse, scale = _equaliser(g, filled(variance[0], np.float32), spacing)
    for e in range(0, len(received), SINGLE_LANES):
        left = len(received) - e
        prefetch(received, e)
        if len(gain) > 1:
            prefetch(gain, e)
            prefetch(variance, e)
            g = load_some(gain, e, left)
            inverse, scale = _equaliser(g, load_some(variance, e, left), spacing)
        y = load_some(received, e, left)
        _demap_axis((real(y) * real(g) + imag(y) * imag(g)) * inverse, scale, scrambling, _REAL, e, llr)
        _demap_axis((imag(y) * real(g) - real(y) * imag(g)) * inverse, scale, scrambling, _IMAG, e, llr)
