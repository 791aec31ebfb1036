"""What the demappers are given of one slot's samples, for each kind of receiver.

What a user has not cancelled counts as Gaussian noise, and so does the error in the gains that it knows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsma_link.phy.air import CLEAN, WITH_FIRST, WITH_OWN, subtract
from rsma_link.phy.interface import Interferer, Observation, Phy
from rsma_link.phy.layout import FIRST, OWN, Header


@dataclass(slots=True)
class Coded:
    """The S streams that are on in a slot."""

    columns: list[int]
    payloads: Sequence[np.ndarray]
    symbols: np.ndarray  # [S, elements]
    batch: Any = None  # the same streams and payloads, as the fast PHY's kernels take them


class SicReception:
    """A `Reception` for successive interference cancellation (SIC)."""

    def __init__(
        self, phy: Phy, coded: Coded, samples: np.ndarray, gains: np.ndarray, variances: np.ndarray
    ) -> None:
        """`samples` are [K, elements], and `gains` and `variances` are the fields of `Gains`."""
        self._phy, self.coded, self.samples, self.gains, self.variances = (
            phy,
            coded,
            samples,
            gains,
            variances,
        )

    def first(self, user: int, first: Header, own: Header | None) -> Observation:
        gain, variance = self.gains[user, FIRST], self.variances[user, WITH_OWN]
        return Observation(first.stream, self.samples[user], gain, variance)

    def own(self, user: int, own: Header, first: Header | None) -> Observation:
        gain, variance = self.gains[user, OWN], self.variances[user, WITH_FIRST]
        return Observation(own.stream, self.samples[user], gain, variance)

    def cancelled(self, user: int, own: Header, first: Header, first_bits: np.ndarray) -> Observation:
        """What is cancelled is what this user decoded, encoded again. Right bits need no second encoding."""
        row = self.coded.columns.index(first.stream.column)
        if first_bits.tobytes() == self.coded.payloads[row].tobytes():
            symbols = self.coded.symbols[row]
        else:
            symbols = self._phy.encode([first.stream], [first_bits])[0]
        return self._without(user, own, self.gains[user, FIRST], symbols)

    def _without(self, user: int, own: Header, first_gain: np.ndarray, symbols: np.ndarray) -> Observation:
        samples = subtract(self.samples[user], first_gain, symbols)
        return Observation(own.stream, samples, self.gains[user, OWN], self.variances[user, CLEAN])


class GenieReception(SicReception):
    """The first stream is removed exactly, whether or not the user has decoded it."""

    def __init__(self, phy: Phy, coded: Coded, *heard: np.ndarray, true_gains: np.ndarray) -> None:
        super().__init__(phy, coded, *heard)
        self._true_gains = true_gains

    def own(self, user: int, own: Header, first: Header | None) -> Observation:
        if not first:
            return super().own(user, own, first)
        symbols = self.coded.symbols[self.coded.columns.index(first.stream.column)]
        return self._without(user, own, self._true_gains[user, FIRST], symbols)


class JointReception(SicReception):
    """Each of a user's two streams is demapped with the other's constellation. Nothing is cancelled."""

    def first(self, user: int, first: Header, own: Header | None) -> Observation:
        return self._under(user, super().first(user, first, own), own, OWN)

    def own(self, user: int, own: Header, first: Header | None) -> Observation:
        return self._under(user, super().own(user, own, first), first, FIRST)

    def _under(self, user: int, alone: Observation, other: Header | None, stage: int) -> Observation:
        if not other:
            return alone
        interferer = Interferer(other.stream.format.mcs.bits_per_symbol, self.gains[user, stage])
        return alone._replace(variance=self.variances[user, CLEAN], interferer=interferer)
