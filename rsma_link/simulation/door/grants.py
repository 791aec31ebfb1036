"""A grant is refused, with the reason, unless a transmitter could carry it out."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.compiled.simd import abs2
from rsma_link.errors import InputError
from rsma_link.phy.mcs import Mcs
from rsma_link.scheduling.protocol import Cell, Grant

_ROUNDING = 1e-5  # by which a power or a sum of shares may be off, as single precision leaves them
_MAX_REMEMBERED = 1024  # values of `cancels` that have passed


@kernel
def _switch_off(precoder: np.ndarray, off: bytes) -> tuple[float, float]:
    """Zero the beams that are `off`. Returns the highest power of a sub-band, and of an antenna in one.

    The first is infinite if the precoder holds anything but finite numbers.
    """
    highest, highest_on_antenna = 0.0, 0.0
    for b in range(len(precoder)):
        power = 0.0
        for n in range(precoder.shape[1]):
            on_antenna = 0.0
            for j in range(len(off)):
                if not abs2(precoder[b, n, j]) < np.inf:
                    return np.inf, np.inf
                if off[j]:
                    precoder[b, n, j] = 0
                on_antenna += abs2(precoder[b, n, j])
            power += on_antenna
            highest_on_antenna = max(highest_on_antenna, on_antenna)
        highest = max(highest, power)
    return highest, highest_on_antenna


class GrantChecker:
    """Checks the grants of one cell."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self._streams = cell, cell.users + 1
        self._shape = len(cell.subband_shares), cell.antennas, self._streams
        self._table: dict[Mcs | None, Mcs | None] = {mcs: mcs for mcs in (None, *cell.mcs_table)}
        self._own_streams = cell.private_streams().tolist()
        self._followers = [user for user, own in enumerate(self._own_streams) if own != user + 1]
        self._passed_cancels: dict[tuple[Any, ...], tuple[int | None, ...]] = {}

    def checked(self, grant: Grant) -> Grant:
        """A copy with the defaults filled in: lists, and a precoder [B, Nt, K + 1] with off beams zero."""
        if not isinstance(grant, Grant):
            raise InputError(f"schedule() must return a Grant, not {type(grant).__name__}")
        precoder, mcs, split, cancels, bound, predicted_sinr_db, margin_db = grant
        if predicted_sinr_db is not None:
            self._check_length("predicted_sinr_db", predicted_sinr_db)
        if margin_db is not None:
            self._check_length("margin_db", margin_db)
        if not isinstance(bound, (float, int, np.floating)):
            raise InputError(f"bound must be one number, got {bound!r}")

        mcs = self._mcs(mcs)
        precoder = self._precoder(precoder)
        self.check_power(precoder, mcs)
        cancels = self._cancels(cancels)
        split = self._split(split, cancels) if mcs[0] else [0.0] * len(cancels)
        for user in self._followers:
            if mcs[user + 1] or split[user]:
                leader = self._own_streams[user] - 1
                raise InputError(
                    f"user {user} is in the multicast group of user {leader}, whose private stream and "
                    f"common share carry the group's message; user {user} may have neither of its own"
                )
        return Grant(precoder, mcs, split, cancels, float(bound), predicted_sinr_db, margin_db)

    def check_power(self, precoder: np.ndarray, mcs: Sequence[Mcs | None]) -> None:
        """Zero the beams of a precoder [B, Nt, K + 1] that have no MCS, and hold the rest to the limits."""
        cell = self._cell
        power, on_antenna = _switch_off(precoder, bytes(map(operator.not_, mcs)))
        if power == math.inf:
            raise InputError("the precoder holds NaN or infinity")
        if power > cell.power * (1 + _ROUNDING):
            raise InputError(f"the precoder has power {power:g}, over the budget of {cell.power:g}")
        if cell.antenna_power is not None and on_antenna > cell.antenna_power * (1 + _ROUNDING):
            raise InputError(f"an antenna has power {on_antenna:g}, over its limit of {cell.antenna_power:g}")

    def _check_length(self, name: str, value: Any) -> None:
        try:
            is_right = len(value) == self._streams
        except TypeError:
            is_right = False
        if not is_right:
            raise InputError(
                f"{name} needs K + 1 = {self._streams} entries, the common stream's first; got {value!r}"
            )

    def _mcs(self, given: Any) -> list[Mcs | None]:
        self._check_length("mcs", given)
        mcs = []
        for each in given:
            try:
                mcs.append(self._table[each])
            except (KeyError, TypeError):
                raise InputError(
                    f"{each!r} is not in cell.mcs_table; give an entry of it, not an index, or None"
                ) from None
        return mcs

    def _precoder(self, given: Any) -> np.ndarray:
        shape = self._shape
        try:
            precoder = np.array(given, complex, order="C")
        except (TypeError, ValueError):
            raise InputError(f"the precoder must be an array of numbers, got {given!r}") from None
        if precoder.shape == shape[1:]:
            precoder = precoder[None].repeat(shape[0], 0)
        elif precoder.shape != shape:
            raise InputError(
                f"the precoder has shape {precoder.shape}; it must be [Nt, K + 1] or [B, Nt, K + 1] = {shape}"
            )
        return precoder

    def _cancels(self, given: Any) -> list[int | None]:
        if given is None:
            return [0] * self._cell.users
        try:
            cancels, streams = tuple(given), range(self._streams)
            if passed := self._passed_cancels.get(cancels):
                return list(passed)
            if len(cancels) == self._cell.users and all(
                column is None or (column in streams and column != own)
                for column, own in zip(cancels, self._own_streams)
            ):
                passed = tuple(None if column is None else int(column) for column in cancels)
                if len(self._passed_cancels) < _MAX_REMEMBERED:
                    self._passed_cancels[cancels] = passed
                return list(passed)
        except (TypeError, ValueError):
            pass
        raise InputError(f"cancels must give each user None or a stream other than its own, got {given}")

    def _split(self, given: Any, cancels: list[int | None]) -> list[float]:
        users = self._cell.users
        try:
            is_plain = type(given) is list and set(map(type, given)) == {float}
            split = given[:] if is_plain else np.asarray(given, float).ravel().tolist()  # None gives NaN
        except (TypeError, ValueError):
            split = []
        if not (len(split) == users and min(split) >= 0 and abs(sum(split) - 1) <= _ROUNDING):
            raise InputError(
                f"common_split must be {users} shares, none negative, that sum to 1; got {given}"
            )
        for own, column in zip(self._own_streams, cancels):
            if column != 0 and split[own - 1] > 0:
                raise InputError(
                    "common_split gives a share to a user that does not decode the common stream"
                )
        return split
