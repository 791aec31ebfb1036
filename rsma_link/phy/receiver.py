"""The users' receivers: decode a first stream, cancel it, then decode their own.

The first stream is the common one, or in NOMA a partner's. What a user has not cancelled counts as
Gaussian noise, and so does the error in the gains that it knows.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.air import Air, subtract
from rsma_link.phy.interface import Decoded, Observation, Phy
from rsma_link.phy.transmitter import Header, Transmission


class Attempt(NamedTuple):
    """One user's try at one block."""

    user: int
    number: int
    decoded: Decoded


@kernel
def variances(gains: np.ndarray, doubt: np.ndarray, first: np.ndarray) -> np.ndarray:
    """[K, 3, elements or 1] noise on the own stream after and before cancelling, and on the first."""
    users, streams, elements = gains.shape
    noise = np.empty((users, 3, elements), np.float32)
    for k in range(users):
        clean, with_first, with_own = noise[k, 0], noise[k, 1], noise[k, 2]
        for e in range(elements):
            clean[e], with_first[e], with_own[e] = 1.0, 0.0, 0.0
        for j in range(streams):
            gain = gains[k, j]
            total = with_own if j == k + 1 else with_first if j == first[k] else clean
            for e in range(elements):
                total[e] += gain[e].real * gain[e].real + gain[e].imag * gain[e].imag
            for e in range(doubt.shape[2]):
                clean[e] += doubt[k, j, e]
        for e in range(elements):
            with_first[e] += clean[e]
            with_own[e] += clean[e]
    return noise


def _true_errors(air: Air, first: np.ndarray) -> Air:
    """Without samples, what decides a block is the error that the estimates have, not the one expected."""
    columns, users = np.arange(len(first) + 1), np.arange(len(first))[:, None]
    used = (columns == users + 1) | (columns == first[:, None])
    return air._replace(known=air.gains, doubt=np.abs(air.known - air.gains) ** 2 * used[..., None])


@dataclass(slots=True)
class _Covered:
    """A stored transmission of a user's own block that a first stream still covers."""

    user: int
    number: int  # of the own block
    place: int  # among its observations
    cover: Header
    gain: np.ndarray  # of the first stream
    variance: np.ndarray  # once that is cancelled


class Receivers:
    """All users of one link. They keep what they have heard of a block until they are told to forget it."""

    def __init__(self, phy: Phy, kind: str) -> None:
        self._phy, self._kind = phy, kind
        self._heard: dict[int, dict[int, list[Observation]]] = defaultdict(dict)  # by block, then user
        self._known: dict[int, dict[int, np.ndarray]] = defaultdict(dict)  # bits whose CRC held, likewise
        self._covered: list[_Covered] = []

    def receive(
        self, sent: Transmission, air: Air, received: np.ndarray, symbols: np.ndarray
    ) -> list[Attempt]:
        """Every try at decoding that this slot allows. Only the genie looks at the sent `symbols`."""
        if air.doubt.size and not self._phy.has_bits:
            air = _true_errors(air, sent.first)
        noise = variances(air.known, air.doubt, sent.first)
        firsts, owns = [], []
        for user, column in enumerate(sent.first.tolist()):
            cover, own = sent.headers[column] if column >= 0 else None, sent.headers[user + 1]
            if not (cover or own):
                continue
            samples, gains = received[user], air.known[user]
            clean, with_first, with_own = noise[user, 0], noise[user, 1], noise[user, 2]
            joint = self._kind == "joint" and cover and own
            if cover and not self.knows(user, cover.number):
                rival = (own.stream.format.mcs.bits_per_symbol, gains[user + 1]) if joint and own else None
                self._store(
                    user,
                    cover,
                    Observation(cover.stream, samples, gains[column], clean if joint else with_own, rival),
                )
                firsts.append((user, cover.number))
            if not own or self.knows(user, own.number):
                continue
            seen = Observation(own.stream, samples, gains[user + 1], with_first)
            if cover and joint:
                seen = seen._replace(
                    variance=clean, rival=(cover.stream.format.mcs.bits_per_symbol, gains[column])
                )
            elif cover and self._kind == "genie":
                seen = self._without(
                    seen, air.gains[user, column], symbols[sent.columns().index(column)], clean
                )
            place = self._store(user, own, seen)
            owns.append((user, own.number))
            if cover and self._kind == "sic":
                self._covered.append(_Covered(user, own.number, place, cover, gains[column], clean))
        attempts = self._decode(firsts) if firsts else []
        if self._covered:
            owns = list(dict.fromkeys(owns + self._cancel()))
        return attempts + self._decode(owns)

    def knows(self, user: int, number: int) -> bool:
        """Whether this user's CRC has held for this block."""
        return number in self._known and user in self._known[number]

    def forget(self, number: int) -> None:
        """Drop all that is stored for a block that will not be sent again."""
        self._heard.pop(number, None)
        self._known.pop(number, None)
        if self._covered:
            self._covered = [each for each in self._covered if number not in (each.number, each.cover.number)]

    def _store(self, user: int, header: Header, observation: Observation) -> int:
        stored = self._heard[header.number].setdefault(user, [])
        stored.append(observation)
        return len(stored) - 1

    def _decode(self, wanted: list[tuple[int, int]]) -> list[Attempt]:
        results = self._phy.decode([self._heard[number][user] for user, number in wanted])
        for (user, number), decoded in zip(wanted, results):
            if decoded.crc_ok:
                self._known[number][user] = decoded.bits
        return [Attempt(*key, decoded) for key, decoded in zip(wanted, results)]

    def _cancel(self) -> list[tuple[int, int]]:
        """Take every first stream that a user now knows off its stored samples. Returns the blocks that gain.

        What is cancelled is what that user decoded, re-encoded.
        """
        waiting = [each for each in self._covered if not self.knows(each.user, each.number)]
        ready = [each for each in waiting if self.knows(each.user, each.cover.number)]
        self._covered = [each for each in waiting if not self.knows(each.user, each.cover.number)]
        rebuilt: dict[tuple[Header, bytes], np.ndarray] = {}  # users with the same bits share the work
        for each in ready:
            bits = self._known[each.cover.number][each.user]
            stored = self._heard[each.number][each.user]
            key = each.cover, bits.tobytes()
            if key not in rebuilt:
                rebuilt[key] = self._phy.encode([each.cover.stream], [bits])[0]
            stored[each.place] = self._without(stored[each.place], each.gain, rebuilt[key], each.variance)
        return [(each.user, each.number) for each in ready]

    def _without(
        self, seen: Observation, gain: np.ndarray, symbols: np.ndarray, variance: np.ndarray
    ) -> Observation:
        samples = subtract(seen.samples, gain, symbols)
        return Observation(seen.stream, samples, seen.gain, variance)
