"""From transport blocks to what the users' antennas receive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.phy.interface import Phy, Stream


class Header(NamedTuple):
    """What control signalling tells the users of a block in this slot."""

    number: int  # the same in its retransmissions
    stream: Stream


class Transmission(NamedTuple):
    """One slot, as signalled."""

    precoder: np.ndarray  # [B, Nt, K + 1], zero for a stream that is off
    headers: Sequence[Header | None]  # [K + 1]
    first: Sequence[int | None]  # [K] the column that each user decodes before its own

    def columns(self) -> list[int]:
        """Those that are on."""
        return [header.stream.column for header in self.headers if header]


def transmit(
    phy: Phy, headers: Sequence[Header | None], payloads: Sequence[np.ndarray], elements: int
) -> np.ndarray:
    """Symbols [K + 1, elements], zero for a stream that is off. A PHY without bits gives no elements."""
    streams = [header.stream for header in headers if header]
    symbols = np.zeros((len(headers), elements * phy.has_bits), np.complex64)
    if streams and phy.has_bits:
        columns = [stream.column for stream in streams]
        symbols[columns] = phy.encode(streams, [payloads[column] for column in columns])
    return symbols


def beam_gains(h: np.ndarray, precoder: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """h P as [K, K + 1, symbols, subcarriers], for h [K, symbols, subcarriers, Nt] and P [B, Nt, K + 1]."""
    if h.shape[2] == 1:
        return (h @ precoder[0]).astype(np.complex64).transpose(0, 3, 1, 2)
    gains = np.empty((len(h), precoder.shape[2], *h.shape[1:3]), np.complex64)
    for beams, start, end in zip(precoder.astype(h.dtype), edges, edges[1:]):
        gains[..., start:end] = (h[:, :, start:end] @ beams).transpose(0, 3, 1, 2)
    return gains


def propagate(gains: np.ndarray, symbols: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """y = h (P s) + n, [K, elements], from the gains h P [K, K + 1, elements or 1]."""
    if symbols.size == 0:
        return noise
    received = gains[..., 0] @ symbols if gains.shape[2] == 1 else np.einsum("kje,je->ke", gains, symbols)
    received += noise
    return received
