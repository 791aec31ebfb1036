"""A grant is refused, with the reason, unless a transmitter could carry it out."""

from collections.abc import Sized

import numpy as np

from rsma_link.errors import InputError
from rsma_link.jit import kernel
from rsma_link.scheduling.protocol import Cell, Grant
from rsma_link.simd import abs2

_ROUNDING = 1e-5


@kernel
def _switch_off(precoder: np.ndarray, off: bytes) -> float:
    """Zero the beams that are `off`. Returns the highest power of a sub-band, or NaN if there is one."""
    highest = 0.0
    for b in range(len(precoder)):
        power = 0.0
        for n in range(precoder.shape[1]):
            for j in range(len(off)):
                precoder[b, n, j] *= not off[j]
                power += abs2(precoder[b, n, j])
        highest = power if power > highest or power != power else highest
    return highest


def checked(grant: Grant, cell: Cell) -> Grant:
    """The grant with its defaults filled in: a precoder [B, Nt, K + 1] with off beams zero."""
    if not isinstance(grant, Grant):
        raise InputError(f"schedule() must return a Grant, not {type(grant).__name__}")
    users = cell.users
    for name in ("mcs", "predicted_sinr_db", "margin_db"):
        value = getattr(grant, name)
        if (value is not None or name == "mcs") and not (
            isinstance(value, Sized) and len(value) == users + 1
        ):
            raise InputError(
                f"{name} needs K + 1 = {users + 1} entries, the common stream's first; got {value!r}"
            )
    if not isinstance(grant.bound, float | int | np.floating):
        raise InputError(f"bound must be one number, got {grant.bound!r}")
    mcs = list(grant.mcs)
    for each in mcs:
        if each is not None and each not in cell.mcs_table:
            raise InputError(f"{each!r} is not in cell.mcs_table")

    shape = (len(cell.subband_shares), cell.antennas, users + 1)
    precoder = np.asarray(grant.precoder, complex)
    if precoder.shape not in (shape, shape[1:]):
        raise InputError(
            f"the precoder has shape {precoder.shape}; it must be [Nt, K + 1] or [B, Nt, K + 1] = {shape}"
        )
    sent = np.empty(shape, complex)
    sent[...] = precoder
    power = _switch_off(sent, bytes([each is None for each in mcs]))
    if not power < np.inf:
        raise InputError("the precoder holds NaN or infinity")
    if power > cell.power * (1 + _ROUNDING):
        raise InputError(f"the precoder has power {power:g}, over the budget of {cell.power:g}")

    cancels = [0] * users if grant.cancels is None else list(grant.cancels)
    if len(cancels) != users or any(
        c is not None and (c not in range(users + 1) or c == k + 1) for k, c in enumerate(cancels)
    ):
        raise InputError(f"cancels must give each user None or a stream other than its own, got {cancels}")
    split = [0.0] * users
    if mcs[0] is not None:
        split = np.asarray(grant.common_split, float).ravel().tolist()  # None gives NaN
        if not (len(split) == users and min(split) >= 0 and abs(sum(split) - 1) <= _ROUNDING):
            raise InputError(
                f"common_split must be {users} shares, none negative, that sum to 1; got {grant.common_split}"
            )
        if any(share > 0 and column != 0 for share, column in zip(split, cancels)):
            raise InputError("common_split gives a share to a user that does not decode the common stream")
    return Grant(sent, mcs, split, cancels, float(grant.bound), grant.predicted_sinr_db, grant.margin_db)
