"""What a base station can work out from a channel's long-term statistics, without seeing any slot of it."""

from collections.abc import Iterator

import numpy as np

from rsma_link.channel.fading import Fading
from rsma_link.channel.multipath import Rays
from rsma_link.draws import complex_normal


def antenna_correlation(fading: Fading, edges: np.ndarray) -> np.ndarray:
    """E[h^H h] [K, Nt, Nt] with a mean diagonal of 1."""
    users = len(fading.gain)
    unpredicted = fading.residual_correlation(np.zeros((users, 1)), np.zeros(1, int), edges)
    return np.tile(np.eye(fading.antennas), (users, 1, 1)) if unpredicted is None else unpredicted


def made_up_means(
    fading: Fading, edges: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """For each user in turn, [count, B, Nt] sub-band means that its channel might have.

    Rays get new phases. Any other channel is taken as Gaussian, with directions that do not depend on delay.
    """
    if isinstance(fading, Rays):
        yield from (fading.with_new_phases(user, edges, count, rng) for user in range(len(fading.gain)))
        return
    statistics = zip(fading.gain, fading.band_correlation(edges), antenna_correlation(fading, edges))
    for gain, of_bands, of_antennas in statistics:
        white = complex_normal(rng, (count, len(of_bands), len(of_antennas)))
        yield np.sqrt(gain) * _root(of_bands) @ white @ _root(of_antennas)


def _root(correlation: np.ndarray) -> np.ndarray:
    """The Hermitian square root."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.conj().T
