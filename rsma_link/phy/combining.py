"""The combining step: a stream's gain at a user, and the variance of all else that the user still hears.

Every PHY takes its SINRs from here. What a user has not removed counts as Gaussian noise, and so does the
error in the gains that it knows.
"""

from collections.abc import Container, Sequence

import numpy as np

from rsma_link.phy.air import Air, Gains
from rsma_link.phy.layout import Layout, Step, Transmission
from rsma_link.phy.scene import Scene


class Combiner:
    """What all users know of one slot."""

    def __init__(self, layout: Layout, gains: Sequence[Gains], elements: Sequence[np.ndarray]) -> None:
        """For each part of the band: its `Gains`, and the numbers of the elements to which they belong."""
        self.layout, self.gains, self.elements = layout, gains, elements

    def combine(self, user: int, stream: int, removed: Container[int]) -> tuple[np.ndarray, np.ndarray]:
        """The gain and the variance on each of the stream's elements, or one of each if all are alike."""
        steps = self.layout.steps[user, stream]
        if len(steps) == 1:
            return self._on_part(steps[0], removed)
        gains, variances = zip(*(self._on_part(step, removed) for step in steps))
        return self.join(stream, gains), self.join(stream, variances)

    def _on_part(self, step: Step, removed: Container[int]) -> tuple[np.ndarray, np.ndarray]:
        part, listener, depth, order = step
        (gains, variances), last = self.gains[part], depth
        while last + 1 < len(order) and order[last + 1] in removed:
            last += 1
        variance = variances[listener, last]
        for earlier in range(depth):
            if order[earlier] not in removed:
                variance = variance + np.abs(gains[listener, earlier]) ** 2
        return gains[listener, depth], variance

    def gain_under(self, user: int, stream: int, other: int) -> np.ndarray:
        """The gain of another stream that the user decodes, on this one's elements. It is 0 off its PRBs."""
        gains = []
        for part, listener, _, order in self.layout.steps[user, stream]:
            known = self.gains[part].streams[listener]
            gains.append(known[order.index(other)] if other in order else np.zeros_like(known[0]))
        return self.join(stream, gains)

    def sinr(self, user: int, stream: int) -> np.ndarray:
        """On the stream's elements, once the user has cancelled all that it decodes before."""
        order = self.layout.orders[user]
        gain, variance = self.combine(user, stream, order[: order.index(stream)])
        return np.abs(gain).astype(float) ** 2 / variance

    def join(self, stream: int, pieces: Sequence[np.ndarray]) -> np.ndarray:
        """Values on a stream's elements, from those on each of its parts."""
        if len(pieces) == 1:
            return pieces[0]
        places = self.layout.places(stream, self.elements)
        joined = np.empty(sum(map(len, places)), pieces[0].dtype)
        for where, piece in zip(places, pieces):
            joined[where] = piece
        return joined


def true_combiner(
    sent: Transmission, scene: Scene, edges: np.ndarray, evm: float, interpolation: np.ndarray | None
) -> Combiner:
    """That of users who know their channels. If the channel stands still, one symbol stands for all."""
    symbols = scene.h.shape[1] if interpolation is None else len(interpolation)
    air, precoder, parts = Air(symbols, edges, evm, interpolation), sent.precoder, sent.layout.parts
    gains = [
        air.true_gains(air.beams(precoder, part, scene.h), part, air.disturbance(precoder, part, scene))
        for part in parts
    ]
    return Combiner(sent.layout, gains, [np.arange(symbols * part.subcarriers) for part in parts])
