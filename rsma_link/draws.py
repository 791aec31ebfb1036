"""Random draws. Every stream derives from (seed, drop, purpose), never from the worker that runs it."""

import enum

import numpy as np


class Purpose(enum.IntEnum):
    """What a random stream is for. The values are part of every seeded result."""

    CHANNEL = 0
    ESTIMATE = 1
    NOISE = 2
    PAYLOAD = 3
    SCHEDULER = 4
    TRAFFIC = 5
    INTERFERENCE = 6


def generator(seed: int, drop: int, purpose: Purpose, *part: int) -> np.random.Generator:
    """The random stream of one purpose in one drop, or of one `part` of that, such as a user."""
    key = drop, purpose, *part
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples, complex64."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def random_bits(rng: np.random.Generator, count: int) -> np.ndarray:
    """`count` fair bits, one uint8 each."""
    return np.unpackbits(rng.bit_generator.random_raw(count // 64 + 1).view(np.uint8), count=count)
