"""From the users' messages to what their antennas receive."""

from collections.abc import Sequence

import numpy as np

from rsma_link.phy.grant import Grant
from rsma_link.phy.interface import Phy


def transmit(phy: Phy, grant: Grant, messages: Sequence[np.ndarray], elements: int) -> np.ndarray:
    """Split each message, and code the streams. Returns symbols [K + 1, elements], zero where off.

    The head of each message goes into the one common transport block, and the rest is private.
    """
    heads = [message[:share] for message, share in zip(messages, grant.common_shares)]
    tails = [message[share:] for message, share in zip(messages, grant.common_shares)]
    payloads = [np.concatenate(heads), *tails]
    streams = [stream for stream in (grant.common, *grant.private) if stream]
    columns = [stream.column for stream in streams]
    symbols = np.zeros((len(payloads), elements), np.complex64)
    if streams:
        symbols[columns] = phy.encode(streams, [payloads[column] for column in columns])
    return symbols


def propagate(h: np.ndarray, precoder: np.ndarray, symbols: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """y = h (P s) + n, [K, elements]. Forming h P first keeps Nt out of the cost per symbol."""
    received = (h @ precoder).astype(np.complex64) @ symbols
    received += noise
    return received
