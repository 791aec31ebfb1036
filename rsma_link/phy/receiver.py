"""The users' receivers: each decodes its streams in order, and cancels those that it has.

This is the one loop of successive cancellation, on every PHY that decodes. It decides what is decoded when,
and keeps what HARQ needs. What an observation holds is up to the slot's `Reception`.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rsma_link.phy.interface import Decoded
from rsma_link.phy.layout import Transmission

Attempts = dict[tuple[int, int], Decoded]  #: by the user and the block's number


class Reception(Protocol):
    """What all users have heard in one slot."""

    def observe(self, user: int, stream: int, cancelled: Mapping[int, np.ndarray]) -> Any:
        """A stream for the PHY's decoder, less the `cancelled` streams as the user has decoded them."""


@dataclass(slots=True)
class _Covered:
    """A stored transmission of a block, which streams that its user lacks still cover."""

    user: int
    number: int
    position: int  # among the block's observations
    reception: Reception
    stream: int
    cancelled: dict[int, np.ndarray]  # by stream
    lacking: dict[int, int]  # the streams of the blocks that cover it, by their numbers


class Receivers:
    """All users of one link. They keep what they have heard of a block until they are told to forget it."""

    def __init__(self, decode: Callable[[Sequence[Sequence[Any]]], list[Decoded]], cancels: bool) -> None:
        """`cancels` says whether they use successive interference cancellation (SIC)."""
        self._decode, self._cancels = decode, cancels
        self._heard: dict[int, dict[int, list[Any]]] = defaultdict(dict)  # by block, then user
        self._known: dict[int, dict[int, np.ndarray]] = defaultdict(dict)  # bits whose CRC held, likewise
        self._covered: list[_Covered] = []

    def receive(self, sent: Transmission, reception: Reception) -> Attempts:
        """Each user's last try at every block that this slot gives it anything new of."""
        numbers, known = [header.number for header in sent.headers], self._known
        attempts: Attempts = {}
        for tries in itertools.chain(sent.layout.rounds, itertools.repeat(())):
            wanted = self._uncover() if self._covered else {}
            for user, stream, covers in tries:
                number = numbers[stream]
                if user in known[number]:
                    continue
                cancelled, lacking = {}, {}
                for cover in covers if self._cancels else ():
                    if user in known[numbers[cover]]:
                        cancelled[cover] = known[numbers[cover]][user]
                    else:
                        lacking[numbers[cover]] = cover
                wanted[user, number] = stored = self._heard[number].setdefault(user, [])
                if lacking:
                    self._covered.append(
                        _Covered(user, number, len(stored), reception, stream, cancelled, lacking)
                    )
                stored.append(reception.observe(user, stream, cancelled))

            if not (tries or wanted):
                break
            for (user, number), decoded in zip(wanted, self._decode(list(wanted.values()))):
                attempts[user, number] = decoded
                if decoded.crc_ok:
                    known[number][user] = decoded.bits
        return attempts

    def forget(self, number: int) -> None:
        """Drop all that is stored for a block that will not be sent again."""
        self._heard.pop(number, None)
        self._known.pop(number, None)
        if self._covered:
            for covered in self._covered:
                covered.lacking.pop(number, None)
            self._covered = [each for each in self._covered if each.lacking and each.number != number]

    def forget_all(self) -> None:
        """The same for every block."""
        self._heard.clear()
        self._known.clear()
        self._covered.clear()

    def stored_blocks(self) -> set[int]:
        """The numbers of the blocks of which anything is kept."""
        return {*self._heard, *self._known}.union(*(each.lacking for each in self._covered))

    def _uncover(self) -> dict[tuple[int, int], list[Any]]:
        """Take the blocks that users now know off their stored samples. Returns the blocks that gain."""
        known, uncovered = self._known, {}
        self._covered = [
            each for each in self._covered if each.lacking and each.user not in known[each.number]
        ]
        for covered in self._covered:
            user = covered.user
            if learnt := [number for number in covered.lacking if user in known[number]]:
                covered.cancelled |= {covered.lacking.pop(number): known[number][user] for number in learnt}
                uncovered[user, covered.number] = stored = self._heard[covered.number][user]
                stored[covered.position] = covered.reception.observe(user, covered.stream, covered.cancelled)
        return uncovered
