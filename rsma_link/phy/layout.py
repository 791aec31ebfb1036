"""What control signalling says of a slot's transport blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsma_link.phy.interface import Stream

FIRST, OWN = 0, 1  # the two streams that a user decodes


@dataclass(slots=True, eq=False)
class Header:
    """What control signalling tells the users of a block in this slot."""

    number: int  # the same in its retransmissions
    stream: Stream


class Layout:
    """Which S of a slot's streams are on, and who decodes them. Many slots have the same, and share it."""

    __slots__ = "columns", "decodes", "first", "on", "own", "roles", "tries"

    def __init__(self, columns: Sequence[int], first: Sequence[int], own: Sequence[int]) -> None:
        """`first` [K] is the column that each user decodes before its `own` [K], or -1."""
        self.columns, self.first, self.own = list(columns), first, own
        self.on = np.array(columns, np.intp)  # the same for the kernels
        place = {column: s for s, column in enumerate(columns)}
        roles = [(place.get(pair[FIRST], -1), place.get(pair[OWN], -1)) for pair in zip(first, own)]
        self.roles = np.array(roles, np.intp)  # [K, 2] which of the S is a user's `FIRST` and `OWN`, or -1
        #: [2][K] True where a user decodes a stream as its `FIRST` or its `OWN`, and otherwise None
        self.decodes = [[s >= 0 or None for s in role] for role in zip(*roles)]
        #: All that there is to decode, as (user, `FIRST` or `OWN`, which of the S)
        self.tries = [(k, role, s) for k, pair in enumerate(roles) for role, s in enumerate(pair) if s >= 0]


@dataclass(slots=True)
class Transmission:
    """One slot, as signalled. Of the precoder's C columns, the first is the common stream's."""

    precoder: np.ndarray  # [B, Nt, C], zero for a stream that is off
    headers: Sequence[Header]  # [S] of the streams that are on
    layout: Layout

    def listeners(self) -> list[tuple[int, Header | None, Header | None]]:
        """Each user that has something to decode, with the headers of its first and of its own stream."""
        headers = [*self.headers, None]  # the last is that of -1
        return [
            (user, headers[first], headers[own])
            for user, (first, own) in enumerate(self.layout.roles.tolist())
            if first >= 0 or own >= 0
        ]
