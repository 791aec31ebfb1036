"""Packet arrivals from a user's file, and the part of them that each drop plays."""

import hashlib
from collections.abc import Iterator

import numpy as np

from rsma_link.copying import Unchanging


class RecordedPackets(Unchanging):
    """A list of packets, cut into parts as long as a drop's measured slots. Part 0 starts at time 0.

    Attributes:
        notes: sentences that tell the user how the file was read.
    """

    def __init__(
        self,
        name: str,
        times_ms: np.ndarray,
        users: np.ndarray | None,
        sizes: np.ndarray,
        notes: tuple[str, ...],
    ) -> None:
        """`sizes` are in bytes. Without `users`, every user gets every packet."""
        order = np.lexsort((sizes, times_ms))  # so that the order of the file's rows does not matter
        self._name, self._times_ms, self._bits = name, times_ms[order], 8 * sizes[order].astype(np.int64)
        self._users = None if users is None else users[order].astype(np.int64)
        self.mean_bits = float(self._bits.sum() / max(len(sizes), 1))
        self.sizes_vary = len(np.unique(sizes)) > 1
        self.notes = notes

    def of(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The times of a user's packets in milliseconds, and their sizes in bits."""
        own = slice(None) if self._users is None else self._users == user
        return self._times_ms[own], self._bits[own]

    def parts(self, duration_ms: float) -> range:
        """From the one with the first packet to that with the last. Negative times are only a warm-up."""
        first, last = np.maximum(self._times_ms[[0, -1]] // duration_ms, 0).astype(int)
        return range(first, last + 1)

    def digest(self, users: int) -> str:
        """The same for files that give this many users the same packets."""
        parts = (array.tobytes() + b"|" for user in range(users) for array in self.of(user))
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def conflicts(self, users: int, duration_ms: float, successive: bool) -> Iterator[str]:
        """Why these packets do not suit a drop of this many users, whose measured slots last this long."""
        if self._users is not None and self._users.max() >= users:
            yield (
                f"{self._name} has packets for user {self._users.max()}, but with system.users = {users} "
                f"the users are numbered from 0 to {users - 1}"
            )
        if not self._count(0, np.inf if successive else duration_ms):
            is_later = self._times_ms[-1] > 0
            yield (
                f"no packet of {self._name} arrives in a drop, which lasts from 0 to {duration_ms:g} ms: "
                f"its times run from {self._times_ms[0]:g} to {self._times_ms[-1]:g} ms"
                + ('. traffic.replay = "successive" starts where the packets do' if is_later else "")
            )

    def remarks(self, warmup_ms: float, duration_ms: float, drops: int, successive: bool) -> Iterator[str]:
        """The notes, and what a user may not expect of how this many drops play the packets."""
        yield from self.notes
        name, parts = self._name, self.parts(duration_ms)
        if self._users is not None and self._users.min() == 1:
            yield f"{name} has no packet for user 0. Users are numbered from 0."
        left_out = f"of its {len(self._bits):,} packets are left out"
        if early := self._count(-np.inf, -warmup_ms):
            yield f"{name} starts before the warm-up, so {early:,} {left_out}."

        end_ms = duration_ms * (parts.start + drops if successive else 1)
        late, whole = self._count(end_ms, np.inf), f"drops = {len(parts)} plays each part once"
        if late and successive:
            yield f"The drops end at {end_ms:,g} ms of {name}, so {late:,} {left_out}; {whole}."
        elif late:
            yield (
                f"Every drop plays only the first {duration_ms:,g} ms of {name}, so {late:,} {left_out}. "
                f'With traffic.replay = "successive", {whole}.'
            )
        elif successive and drops > len(parts):
            yield f"The drops play {name} again after its end; {whole}."

    def _count(self, start_ms: float, end_ms: float) -> int:
        return int(np.diff(self._times_ms.searchsorted([start_ms, end_ms])).item())
