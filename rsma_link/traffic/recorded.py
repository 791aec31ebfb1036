"""Packet arrivals from a user's CSV file."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rsma_link.errors import InputError
from rsma_link.reading import read_bytes

_MAX_FILE_MB = 128
_MAX_PACKET_BYTES = 10**9


class RecordedPackets:
    """A list of packets, which every drop replays. Time 0 is the start of its first measured slot."""

    def __init__(self, name: str, times_ms: np.ndarray, users: np.ndarray | None, sizes: np.ndarray) -> None:
        """`sizes` are in bytes. Without `users`, every user gets every packet."""
        order = np.lexsort((sizes, times_ms))  # so that the order of the file's rows does not matter
        self._name, self._times_ms, self._bits = name, times_ms[order], 8 * sizes[order].astype(np.int64)
        self._users = None if users is None else users[order].astype(np.int64)
        self.mean_bits = float(self._bits.sum() / max(len(sizes), 1))
        self.sizes_vary = len(np.unique(sizes)) > 1

    def of(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The times of a user's packets in milliseconds, and their sizes in bits."""
        own = slice(None) if self._users is None else self._users == user
        return self._times_ms[own], self._bits[own]

    def digest(self, users: int) -> str:
        """The same for files that give this many users the same packets."""
        parts = (array.tobytes() + b"|" for user in range(users) for array in self.of(user))
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]

    def conflicts(self, users: int, duration_ms: float) -> Iterator[str]:
        """Why these packets do not suit a drop of this many users, whose measured slots last this long."""
        if self._users is not None and self._users.max() >= users:
            yield (
                f"{self._name} has packets for user {self._users.max()}, but with system.users = {users} "
                f"the users are numbered from 0 to {users - 1}"
            )
        if not ((self._times_ms >= 0) & (self._times_ms < duration_ms)).any():
            yield (
                f"no packet of {self._name} arrives in a drop, which lasts from 0 to {duration_ms:g} ms: "
                f"its times run from {self._times_ms[0]:g} to {self._times_ms[-1]:g} ms"
            )


def read_packets(path: Path, packet_bytes: int | None) -> RecordedPackets:
    """Read the columns `time_ms`, `user` and `bytes`. `packet_bytes` stands in for the last."""
    from rsma_link.spreadsheets import from_csv  # pandas is slow to import, and workers do not need it

    content = read_bytes(path, _MAX_FILE_MB, "keep only the packets of one drop", key="traffic.path")
    try:
        table = from_csv(content, {"time_ms": "number", "user": "integer", "bytes": "integer"}, "time_ms")
    except ValueError as error:
        raise InputError(f"cannot read {path} as packets with time_ms, user and bytes: {error}") from None
    if table.empty:
        raise InputError(f"{path} holds no packets")

    def column(name: str, rule: str, lowest: float, highest: float, whole: bool) -> np.ndarray:
        values = table[name].to_numpy(float)
        valid = (values >= lowest) & (values <= highest)
        if whole:
            valid &= values == np.round(values)
        if not valid.all():
            row = int(valid.argmin())
            found = "nothing" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(f"{path}, line {table.index[row]}: {name} should be {rule}; got {found}")
        return values

    times_ms, users = column("time_ms", "a number", -1e15, 1e15, whole=False), None
    if "user" in table:
        users = column("user", "a whole number from 0", 0, 2**31, whole=True)
    elif others := [name for name in table if name not in ("time_ms", "bytes")]:
        raise InputError(
            f"{path} has no column 'user'. If {others[0]!r} is that column, rename it. "
            "To give every user all the packets, keep only time_ms and bytes"
        )
    if "bytes" in table:
        sizes = column("bytes", f"a whole number from 1 to {_MAX_PACKET_BYTES:,}", 1, _MAX_PACKET_BYTES, True)
    elif packet_bytes:
        sizes = np.full(len(table), packet_bytes)
    else:
        raise InputError(f"{path} has no column 'bytes'; add one, or give traffic.packet_bytes")
    return RecordedPackets(path.name, times_ms, users, sizes)
