"""Two kinds of `Interference`. Each strong interferer is one stream of Gaussian symbols of unit power."""

import numpy as np

from rsma_link.channel.fading import mix
from rsma_link.channel.grid import Grid
from rsma_link.channel.multipath import Multipath
from rsma_link.draws import complex_normal

STRONG_NEIGHBOURS = 8  # of each user; the other sectors count as noise
_BEAM_PRBS = 4  # a neighbour has one beam, or is silent, on so many PRBs


class RayleighInterferers:
    """Streams that are flat across the band, new in every slot, and independent between users."""

    def __init__(self, powers_db: tuple[float, ...], users: int) -> None:
        powers = 10 ** (np.array(powers_db) / 10)
        self.mean, self.background = np.full(users, powers.sum()), np.zeros(users)
        self._amplitudes = np.sqrt(powers).astype(np.float32)

    def gains(self, slot: int, rng: np.random.Generator) -> np.ndarray:
        white = complex_normal(rng, (len(self.mean), len(self._amplitudes)))
        return (self._amplitudes * white)[:, :, None, None]

    def level(self, power: float) -> float:
        return 1.0


class Neighbours:
    """Sectors with our panel and our power, which send on random beams through fading channels."""

    def __init__(
        self, links: Multipath, sectors: np.ndarray, weak_gain: np.ndarray, load: float, grid: Grid
    ) -> None:
        """`links` has a row for each of `sectors` [K, I]. `weak_gain` [K] sums all other sectors."""
        self._links, self._sectors, self._load = links, sectors, load
        self._edges = grid.band_edges(_BEAM_PRBS)
        self.background = load * weak_gain
        self.mean = self.background + load * links.gain.reshape(sectors.shape).sum(1)

    def rescale(self, factor: np.ndarray) -> None:
        """Multiply all that each user hears by `factor` [K]."""
        self._links.rescale(np.repeat(factor, self._sectors.shape[1]))
        self.mean, self.background = self.mean * factor, self.background * factor

    def gains(self, slot: int, rng: np.random.Generator) -> np.ndarray:
        """A beam is alike in all directions, so it has the link's gain per antenna on average."""
        links, sectors, bands = self._links, self._sectors.max() + 1, len(self._edges) - 1
        beams = complex_normal(rng, (sectors, links.antennas, bands))
        is_on = rng.random((sectors, 1, bands)) < self._load
        beams *= is_on / np.linalg.norm(beams, axis=1, keepdims=True)
        gains = links.on_beams(slot, beams[self._sectors.ravel()], self._edges)
        if links.interpolation is not None:
            gains = mix(links.interpolation, gains)
        return gains.reshape(*self._sectors.shape, *gains.shape[1:])

    def level(self, power: float) -> float:
        return power
