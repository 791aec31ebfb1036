"""One slot as rows of traces.csv."""

from typing import Any

import numpy as np

from rsma_link.phy.information import effective_sinr_db, information_table
from rsma_link.phy.pilots import NO_DOUBT, Air
from rsma_link.phy.receiver import variances
from rsma_link.phy.transmitter import Transmission
from rsma_link.scheduling.protocol import Cell, Feedback


def trace_rows(
    slot: int, sent: Transmission, air: Air, feedback: Feedback, cell: Cell, elements: int
) -> list[dict[str, Any]]:
    """A row for each user. Its "common" stream is the one that it decodes first."""
    grant, noise = feedback.grant, variances(air.gains, NO_DOUBT, sent.first)
    powers = cell.subband_shares @ (np.abs(sent.precoder) ** 2).sum(1) / cell.power
    rows = []
    for user, split in enumerate(np.asarray(grant.common_split).tolist()):
        row = {
            "slot": slot,
            "user": user,
            "throughput": feedback.acked_bits[user] / elements,
            "common_share": split,
        }
        links = (
            ("common", sent.first[user], noise[user, 2], feedback.common_ack[user]),
            ("private", user + 1, noise[user, 0], feedback.private_ack[user]),
        )
        for name, column, variance, ack in links:
            values = dict.fromkeys(_PER_STREAM)
            if column >= 0 and (header := sent.headers[column]):
                mcs, sinr = (
                    header.stream.format.mcs,
                    (np.abs(air.gains[user, column]) ** 2 / variance).astype(float),
                )
                table = information_table()[mcs.bits_per_symbol // 2 - 1]
                predicted, margin = (
                    np.nan if each is None else each[column]
                    for each in (grant.predicted_sinr_db, grant.margin_db)
                )
                true_db = effective_sinr_db(table, sinr, np.full(len(sinr), 1 / len(sinr)))
                found = (
                    mcs.bits_per_symbol,
                    mcs.rate,
                    powers[column],
                    predicted,
                    margin,
                    true_db,
                    feedback.retransmitted[column],
                    bool(ack),
                )
                values = dict(
                    zip(_PER_STREAM, (float(each) if np.isfinite(each) else None for each in found))
                )
            row |= {f"{name}_{key}": value for key, value in values.items()}
        rows.append(row)
    return rows


_PER_STREAM = (
    "bits_per_symbol",
    "code_rate",
    "power",
    "predicted_sinr_db",
    "margin_db",
    "sinr_db",
    "retransmitted",
    "ack",
)
