"""What both link adaptations work with: the MCSs worth choosing, and the ACKs worth learning from."""

import functools
from typing import NamedTuple

import numpy as np

from rsma_link.phy.bler import waterfall
from rsma_link.phy.mcs import Mcs
from rsma_link.phy.transport import transport_format
from rsma_link.scheduling.protocol import Feedback


class Ladder(NamedTuple):
    """MCSs in order of size. Rung -1 is off."""

    mcs: tuple[Mcs | None, ...]
    bits: np.ndarray  # of the payload
    order: np.ndarray  # 0 for QPSK to 3 for 256-QAM
    sinr_db: np.ndarray  # that each needs
    width_db: np.ndarray  # of its waterfall


@functools.cache
def mcs_ladder(table: tuple[Mcs, ...], elements: int, bler: float) -> Ladder:
    """The MCSs of a table, without those that need more SINR than one as large."""
    rungs: list[tuple[Mcs, float, int, float, float]] = []
    formats = [transport_format(mcs, elements) for mcs in table]
    for sinr_db, form in sorted((waterfall(form).snr_db(bler), form) for form in formats):
        if not rungs or form.payload_bits > rungs[-1][1]:
            order = form.mcs.bits_per_symbol // 2 - 1
            rungs.append((form.mcs, float(form.payload_bits), order, sinr_db, waterfall(form).width_db))
    mcs, *columns = zip(*rungs)
    return Ladder((*mcs, None), *map(np.array, columns))


def lessons(feedback: Feedback) -> list[tuple[int, int, int, bool]]:
    """The (stream, stage, user, ACK) that say something about an MCS. Stage 0 is a user's first stream.

    A retransmission says nothing, and nor does a private block that drowned in an uncancelled stream.
    """
    found, cancels = [], feedback.grant.cancels or [0] * len(feedback.common_ack)
    for user, (column, first, own) in enumerate(zip(cancels, feedback.common_ack, feedback.private_ack)):
        if column is not None and first is not None:
            found.append((column, 0, user, first))
        if own is not None and first is not False:
            found.append((user + 1, 1, user, own))
    return [each for each in found if not feedback.retransmitted[each[0]]]
