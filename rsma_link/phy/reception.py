"""What the demappers are given of one slot's samples, for each kind of receiver."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.phy.air import Gains, subtract
from rsma_link.phy.combining import Combiner
from rsma_link.phy.interface import Interferer, Observation, Phy
from rsma_link.phy.layout import Header, Layout


class Coded(NamedTuple):
    """The S streams of a slot."""

    payloads: Sequence[np.ndarray]
    symbols: Sequence[np.ndarray]
    by_prbs: Mapping[int, np.ndarray]  # the same symbols, stacked for the streams that have the same PRBs

    def on_part(self, part: int, layout: Layout, elements: Sequence[np.ndarray]) -> np.ndarray:
        """[streams, data elements] of one part of the band."""
        streams, stacked = layout.parts[part].streams, self.by_prbs.get(layout.parts[part].prbs, ())
        if len(stacked) == len(streams):
            return np.asarray(stacked)
        return np.array([on_part(self.symbols[s], s, part, layout, elements) for s in streams.tolist()])


def on_part(
    symbols: np.ndarray, stream: int, part: int, layout: Layout, elements: Sequence[np.ndarray]
) -> np.ndarray:
    """Those of a stream's symbols that go on one part of the band. `elements` has each part's for data."""
    homes = layout.homes[stream]
    return symbols if len(homes) == 1 else symbols[layout.places(stream, elements)[homes.index(part)]]


class SicReception:
    """A `Reception` for successive interference cancellation (SIC)."""

    def __init__(
        self,
        phy: Phy,
        headers: Sequence[Header],
        coded: Coded,
        samples: Sequence[np.ndarray],
        combiner: Combiner,
    ) -> None:
        """`samples` are [U, elements] for each part of the band."""
        self._phy, self._headers, self.coded = phy, headers, coded
        self._samples, self._combiner = samples, combiner

    def observe(self, user: int, stream: int, cancelled: Mapping[int, np.ndarray]) -> Observation:
        symbols = {other: self._symbols_of(other, bits) for other, bits in cancelled.items()}
        samples = self._without(user, stream, symbols, self._combiner.gains)
        return Observation(
            self._headers[stream].coding, samples, *self._combiner.combine(user, stream, symbols)
        )

    def _symbols_of(self, stream: int, bits: np.ndarray) -> np.ndarray:
        """What is cancelled is what a user decoded, encoded again. Right bits need no second encoding."""
        if bits.tobytes() == self.coded.payloads[stream].tobytes():
            return self.coded.symbols[stream]
        return self._phy.encode([self._headers[stream].coding], [bits])[0]

    def _without(
        self, user: int, stream: int, symbols: Mapping[int, np.ndarray], gains: Sequence[Gains]
    ) -> np.ndarray:
        """A user's samples on a stream's elements, less these symbols of earlier streams."""
        layout, elements, pieces = self._combiner.layout, self._combiner.elements, []
        for part, listener, depth, order in layout.steps[user, stream]:
            samples = self._samples[part][listener]
            for earlier in range(depth):
                if (other := order[earlier]) in symbols:
                    here = on_part(symbols[other], other, part, layout, elements)
                    samples = subtract(samples, gains[part].streams[listener, earlier], here)
            pieces.append(samples)
        return self._combiner.join(stream, pieces)


class GenieReception(SicReception):
    """A user's earlier streams are removed exactly, whether or not it has decoded them."""

    true_gains: Sequence[Gains]  # of each part

    def observe(self, user: int, stream: int, cancelled: Mapping[int, np.ndarray]) -> Observation:
        order = self._combiner.layout.orders[user]
        symbols = {other: self.coded.symbols[other] for other in order[: order.index(stream)]}
        samples = self._without(user, stream, symbols, self.true_gains)
        return Observation(
            self._headers[stream].coding, samples, *self._combiner.combine(user, stream, symbols)
        )


class JointReception(SicReception):
    """A stream is demapped with the constellation of its neighbour in the user's order. Nothing is cancelled.

    Of the user's other streams on its PRBs, that is the next, or for the last of them the one before.
    """

    def observe(self, user: int, stream: int, cancelled: Mapping[int, np.ndarray]) -> Observation:
        combiner, prbs = self._combiner, self._combiner.layout.prbs
        alone = super().observe(user, stream, {})
        order = [other for other in combiner.layout.orders[user] if prbs[other] & prbs[stream]]
        if len(order) == 1:
            return alone
        other = order[-2] if stream == order[-1] else order[order.index(stream) + 1]
        bits_per_symbol = self._headers[other].coding.format.mcs.bits_per_symbol
        interferer = Interferer(bits_per_symbol, combiner.gain_under(user, stream, other))
        return alone._replace(variance=combiner.combine(user, stream, (other,))[1], interferer=interferer)
