"""One Sionna channel, sampled at any times.

A Sionna model draws new randomness at every call, and starts its clock at 0. To continue one channel
in bounded pieces, every call gets the same seed, and a vector of sampling frequencies that puts its
samples at the times wanted.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsma_link.channel.fading import Multipath, Sampler
from rsma_link.channel.grid import SYMBOLS_PER_SLOT, Grid
from rsma_link.sionna_loader import seeded, tf

_RAYS = 500  # about what a 3GPP model sums for each antenna and time
_MAX_AT_ONCE = 2**23  # complex numbers in one of its intermediate tensors


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def as_paths(gains: Any, delays: Any) -> tuple[np.ndarray, np.ndarray]:
    """Sionna's output as a `Sampler`'s. Every receive antenna of every receiver and example is a user."""
    gains, delays = np.asarray(gains, np.complex64), np.asarray(delays, float)
    batch, receivers, rx_antennas, _, antennas, paths, times = gains.shape
    delays = delays[:, :, None, 0] if delays.ndim == 4 else delays[:, :, :, 0, 0]
    delays = np.broadcast_to(delays, (batch, receivers, rx_antennas, paths)).reshape(-1, paths)
    return np.ascontiguousarray(
        gains[:, :, :, 0].reshape(-1, antennas, paths, times).transpose(0, 3, 2, 1)
    ), delays


def at_frequencies(model: Any, batch: int) -> Callable[[np.ndarray], Any]:
    """A model as a call for `continued`."""
    return lambda frequencies: model(batch, len(frequencies), tf.constant(frequencies, model.rdtype))


def continued(calls: Sequence[Callable[[np.ndarray], Any]], rng: np.random.Generator) -> Sampler:
    """The users of all these calls, each of which takes a vector of sampling frequencies."""
    seed = draw_seed(rng)

    def sample(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):  # sample i is taken at i / frequency, and sample 0 is thrown away
            frequencies = np.r_[1.0, np.arange(1, len(times) + 1) / times]
        with seeded(seed):
            gains, delays = zip(*(as_paths(*call(frequencies)[:2]) for call in calls))
        return np.concatenate(gains)[:, 1:], np.concatenate(delays)

    return sample


def in_pieces(sampler: Sampler, grid: Grid, doppler_hz: float, size: int, flat: bool = False) -> Multipath:
    """A drop whose pieces fit in memory. `size` is the users times the antennas of one call."""
    # Probes lie about ten Doppler periods apart, and so are nearly independent.
    gap = np.clip(10.3 / (max(doppler_hz, 1e-9) * grid.symbol_seconds * SYMBOLS_PER_SLOT), 100, 1e7)
    piece = int(np.clip(_MAX_AT_ONCE // (size * _RAYS), 8, 96))
    return Multipath(sampler, grid, doppler_hz, piece, (np.arange(16) * gap).astype(int), flat)
