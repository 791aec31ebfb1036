"""The ACKs that link adaptation can learn from."""

from typing import NamedTuple

from rsma_link.scheduling.protocol import Feedback


class Ack(NamedTuple):
    stream: int
    stage: int  # 0 for the stream that the user decodes first, and 1 for its own
    user: int
    decoded: bool


def first_transmissions(feedback: Feedback, own_streams: list[int]) -> list[Ack]:
    """A retransmission says nothing of its MCS, and nor does a block under a stream that was missed."""
    found, again = [], feedback.retransmitted
    cancels = feedback.grant.cancels or [0] * len(feedback.common_ack)
    for user, (column, first, own) in enumerate(zip(cancels, feedback.common_ack, feedback.private_ack)):
        if column is not None and first is not None and not again[column]:
            found.append(Ack(column, 0, user, first))
        if own is not None and first is not False and not again[own_streams[user]]:
            found.append(Ack(own_streams[user], 1, user, own))
    return found
