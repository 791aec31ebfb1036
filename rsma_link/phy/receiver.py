"""The users' receivers: decode a first stream, cancel it, then decode their own.

The first stream is the common one, or in NOMA a partner's. This module decides what is decoded when, and
keeps what HARQ needs. What an observation holds is up to the slot's `Reception`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsma_link.phy.interface import Decoded
from rsma_link.phy.layout import Header, Transmission

#: One try at one block: the user, the block's number, and the two fields of `Decoded`
Attempt = tuple[int, int, np.ndarray, bool]


class Reception(Protocol):
    """What all users have heard in one slot. Its methods return observations for the PHY's decoder."""

    def first(self, user: int, first: Header, own: Header | None) -> Any:
        """The user's first stream."""

    def own(self, user: int, own: Header, first: Header | None) -> Any:
        """Its own stream, while it has not decoded the first."""

    def cancelled(self, user: int, own: Header, first: Header, first_bits: np.ndarray) -> Any:
        """Its own stream, less the first as the user has decoded it."""


class _Covered(NamedTuple):
    """A stored transmission of a user's own block that a first stream still covers."""

    user: int
    own: Header
    first: Header
    position: int  # among the block's observations
    reception: Reception


class Receivers:
    """All users of one link. They keep what they have heard of a block until they are told to forget it."""

    def __init__(self, decode: Callable[[Sequence[Sequence[Any]]], list[Decoded]], cancels: bool) -> None:
        """`cancels` says whether they use successive interference cancellation (SIC)."""
        self._decode, self._cancels = decode, cancels
        self._heard: dict[int, dict[int, list[Any]]] = defaultdict(dict)  # by block, then user
        self._known: dict[int, dict[int, np.ndarray]] = defaultdict(dict)  # bits whose CRC held, likewise
        self._covered: list[_Covered] = []

    def receive(self, sent: Transmission, reception: Reception) -> list[Attempt]:
        """Every try at decoding that this slot allows."""
        listeners, known, wanted = sent.listeners(), self._known, []
        for user, first, own in listeners:
            if first and user not in known[first.number]:
                self._store(user, first, reception.first(user, first, own))
                wanted.append((user, first.number))
        attempts = self._try(wanted)

        wanted = []
        for user, first, own in listeners:
            if own and user not in known[own.number]:
                self._store_own(user, own, first, reception)
                wanted.append((user, own.number))
        if self._covered:
            wanted = list(dict.fromkeys(wanted + self._uncover()))
        return attempts + self._try(wanted)

    def knows(self, user: int, number: int) -> bool:
        """Whether this user's CRC has held for this block."""
        return user in self._known.get(number, ())

    def forget(self, number: int) -> None:
        """Drop all that is stored for a block that will not be sent again."""
        self._heard.pop(number, None)
        self._known.pop(number, None)
        if self._covered:
            self._covered = [
                each for each in self._covered if number not in (each.own.number, each.first.number)
            ]

    def forget_all(self) -> None:
        """The same for every block."""
        self._heard.clear()
        self._known.clear()
        self._covered.clear()

    def stored_blocks(self) -> set[int]:
        """The numbers of the blocks of which anything is kept."""
        return {*self._heard, *self._known, *(each.first.number for each in self._covered)}

    def _store(self, user: int, header: Header, observation: Any) -> int:
        stored = self._heard[header.number].setdefault(user, [])
        stored.append(observation)
        return len(stored) - 1

    def _store_own(self, user: int, own: Header, first: Header | None, reception: Reception) -> None:
        if not (first and self._cancels):
            self._store(user, own, reception.own(user, own, first))
        elif self.knows(user, first.number):
            self._store(user, own, reception.cancelled(user, own, first, self._known[first.number][user]))
        else:
            position = self._store(user, own, reception.own(user, own, first))
            self._covered.append(_Covered(user, own, first, position, reception))

    def _try(self, wanted: list[tuple[int, int]]) -> list[Attempt]:
        if not wanted:
            return []
        results = self._decode([self._heard[number][user] for user, number in wanted])
        attempts = []
        for (user, number), (bits, crc_ok) in zip(wanted, results):
            if crc_ok:
                self._known[number][user] = bits
            attempts.append((user, number, bits, crc_ok))
        return attempts

    def _uncover(self) -> list[tuple[int, int]]:
        """Take the first streams that users now know off their samples. Returns the blocks that gain."""
        uncovered, still_covered = [], []
        for covered in self._covered:
            user, own, first, position, reception = covered
            if self.knows(user, own.number):
                continue
            if self.knows(user, first.number):
                bits = self._known[first.number][user]
                self._heard[own.number][user][position] = reception.cancelled(user, own, first, bits)
                uncovered.append((user, own.number))
            else:
                still_covered.append(covered)
        self._covered = still_covered
        return uncovered
