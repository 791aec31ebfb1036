"""The shift registers of 5G NR: CRCs (TS 38.212 5.1) and the scrambling sequence (TS 38.211 5.2.1)."""

import functools

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import SINGLE_LANES, filled, lane, load_some, where
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.compiled.simd.memory import load_bytes

CRC16, CRC24A, CRC24B = 0x1_1021, 0x1_864CFB, 0x1_800063


@functools.lru_cache(maxsize=512)
def crc_weights(polynomial: int, length: int) -> np.ndarray:
    """What each bit of a `length`-bit word, parity included, adds to its remainder: x^i mod g(x)."""
    return _powers(polynomial, 1 << length.bit_length())[-length:]


@functools.cache
def _powers(polynomial: int, count: int) -> np.ndarray:
    powers, power = [], 1
    for _ in range(count):
        powers.append(power)
        power = min(power << 1, (power << 1) ^ polynomial)
    return np.array(powers[::-1], np.int32)


@inner
def remainder(bits: np.ndarray, weights: np.ndarray) -> int:
    """The CRC remainder of the first len(weights) bits; zero if their parity is right."""
    sums = filled(0, np.int32)
    for i in range(0, len(weights), SINGLE_LANES):
        no_unrolling()
        left = len(weights) - i
        sums ^= where(load_bytes(bits, i, left) > 0, load_some(weights, i, left), 0)
    total = 0
    for i in range(SINGLE_LANES):
        total ^= lane(sums, i)
    return total


@inner
def attach_crc(bits: np.ndarray, weights: np.ndarray, crc_bits: int) -> None:
    """Fill in the last `crc_bits` of the first len(weights) bits with the parity of those before."""
    length = len(weights)
    parity = remainder(bits, weights[: length - crc_bits])
    for i in range(crc_bits):
        bits[length - 1 - i] = (parity >> i) & 1


def _shift_register(state: int, taps: tuple[int, ...], length: int) -> np.ndarray:
    """x(n + 31) = the sum of x(n + tap), for taps up to 3.

    Squaring the polynomial gives the same rule at twice the distances, so the strides double.
    """
    x, known = np.zeros(max(length, 31), np.uint8), 31
    x[:31] = (state >> np.arange(31)) & 1
    while known < length:
        spacing = 1 << ((known // 31).bit_length() - 1)
        new = x[known : known + 28 * spacing]
        for tap in taps:
            new ^= x[known - (31 - tap) * spacing :][: len(new)]
        known += len(new)
    return x


@functools.lru_cache(maxsize=128)
def gold_sequence(seed: int, length: int) -> np.ndarray:
    """c(n) for c_init = `seed`."""
    skipped = 1600
    return (
        _shift_register(1, (0, 3), skipped + length) ^ _shift_register(seed, (0, 1, 2, 3), skipped + length)
    )[skipped:]
