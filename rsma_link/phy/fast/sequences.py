"""The shift registers of 5G NR: CRCs (TS 38.212 5.1) and the scrambling sequence (TS 38.211 5.2.1)."""

import functools

import numpy as np

from rsma_link.simd import inner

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
    total = np.int32(0)
    for i in range(len(weights)):
        total = np.int32(total ^ (weights[i] & -np.int32(bits[i])))
    return int(total)


@inner
def attach_crc(bits: np.ndarray, weights: np.ndarray, crc_bits: int) -> None:
    """Fill in the last `crc_bits` of the first len(weights) bits with the parity of those before."""
    length = len(weights)
    parity = remainder(bits, weights[: length - crc_bits])
    for i in range(crc_bits):
        bits[length - 1 - i] = (parity >> i) & 1


def gold_sequence(seed: int, length: int) -> np.ndarray:
    """c(n) for c_init = `seed`."""
    skipped, stride = 1600, 28  # the taps reach 3 of 31 bits ahead, so 28 new bits come at once
    x1, x2 = np.zeros((2, skipped + length + 31 + stride), np.uint8)
    x1[0], x2[:31] = 1, (seed >> np.arange(31)) & 1
    for n in range(0, skipped + length, stride):
        new, (old0, old1, old2, old3) = (
            slice(n + 31, n + 31 + stride),
            (slice(n + i, n + i + stride) for i in range(4)),
        )
        x1[new] = x1[old0] ^ x1[old3]
        x2[new] = x2[old0] ^ x2[old1] ^ x2[old2] ^ x2[old3]
    return (x1 ^ x2)[skipped : skipped + length]
