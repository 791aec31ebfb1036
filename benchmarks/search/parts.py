"""The best ways to serve some users together, on each number of PRBs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from search import beams as designs
from search.blocks import Blocks, sinr_places
from search.rates import LEVEL_STEP, common_shares, try_all

GRID_DRAWS, FINE_DRAWS = 256, 2048
REFINEMENTS = 3


class Channel(NamedTuple):
    """The channel is the estimate plus a Gaussian error. The noise has unit power."""

    estimate: np.ndarray  # [K, Nt]
    error_var: float
    power: float
    rng: np.random.Generator

    def draws(self, users: Sequence[int], count: int) -> np.ndarray:
        """[users, count, Nt]"""
        errors = self.rng.normal(size=(len(users), count, 2 * self.estimate.shape[1])).view(complex)
        return self.estimate[list(users), None] + errors * np.sqrt(self.error_var / 2)


class Part(NamedTuple):
    """What some users are sent on their PRBs. Stream 0 is their common one."""

    users: tuple[int, ...]
    prbs: int
    beams: np.ndarray  # [Nt, streams], at their powers
    mcs: np.ndarray  # [streams]


class Options:
    """For each number of PRBs and each level of bits, the part whose worst user expects most of that level.

    Powers and beams are searched on the users' fair share of the band. All that were the best for some level
    there are then tried on every other number of PRBs, which changes only the blocks' sizes and curves.
    """

    def __init__(self, channel: Channel, blocks: Blocks, users: tuple[int, ...], has_common: bool) -> None:
        self._channel, self._blocks, self._users = channel, blocks, users
        band, everyone = len(blocks.bits) - 1, len(channel.estimate)
        shape = band + 1, int(2 * blocks.bits.max()) // LEVEL_STEP + 1
        self.reliability = np.zeros(shape)  # [PRBs, level]
        self._choices = np.zeros((*shape, len(users) + 2), int)  # the number of the beams, and the MCSs
        self._beams: list[np.ndarray] = []

        fair = round(band * len(users) / everyone)
        h, grid = channel.draws(users, GRID_DRAWS), designs.power_grid(len(users), has_common)
        for each in designs.first_directions(channel.estimate[list(users)], channel.power, channel.error_var):
            self._try_powers(h, each, grid, fair)
        h = channel.draws(users, FINE_DRAWS)
        self._try_the_best_again(h, fair, [fair])
        for _ in range(REFINEMENTS if len(users) > 1 else 0):
            self._refine(h, fair)
        self._try_the_best_again(h, fair, range(1, band) if len(users) < everyone else [])

    def part(self, prbs: int, level: int) -> Part:
        number, *mcs = self._choices[prbs, level]
        return Part(self._users, prbs, self._beams[number], np.array(mcs))

    def _refine(self, h: np.ndarray, prbs: int) -> None:
        """Fit the best part's beams to its MCSs, and try all MCSs again at powers near theirs."""
        means = self.reliability[prbs] * np.arange(self.reliability.shape[1])
        if not means.any():
            return
        _, _, beams, mcs = self.part(prbs, int(means.argmax()))
        bits = self._blocks.bits[prbs, mcs]
        kept = common_shares(bits) / (common_shares(bits) + bits[1:])
        draws = self._channel.draws(self._users, designs.STEPS * designs.BATCH)
        beams = designs.refined(draws, beams, self._blocks.needed_sinr(prbs, mcs), kept)
        lengths = np.linalg.norm(beams, axis=0)
        self._try_powers(h, beams / (lengths + 1e-30), designs.powers_near(lengths**2), prbs)

    def _try_powers(self, h: np.ndarray, directions: np.ndarray, shares: np.ndarray, prbs: int) -> None:
        powers, numbers = self._channel.power * shares, len(self._beams) + np.arange(len(shares))
        self._beams += list(directions * np.sqrt(powers[:, None]))
        self._try(sinr_places(abs(h @ directions) ** 2, powers), numbers, prbs)

    def _try_the_best_again(self, h: np.ndarray, best_on: int, prb_counts: Sequence[int]) -> None:
        numbers = np.unique(self._choices[best_on, :, 0])
        ones = np.ones((1, len(self._users) + 1))
        places = np.concatenate([sinr_places(abs(h @ self._beams[each]) ** 2, ones) for each in numbers])
        for prbs in prb_counts:
            self.reliability[prbs] = 0
            self._try(places, numbers, prbs)

    def _try(self, places: np.ndarray, numbers: np.ndarray, prbs: int) -> None:
        highest, bits = self._blocks.highest[prbs], self._blocks.bits[prbs]
        try_all(places, highest, bits, self.reliability[prbs], self._choices[prbs], numbers)
