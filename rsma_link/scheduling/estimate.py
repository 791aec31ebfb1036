"""One slot's channel as the transmitter knows it, at unit power and unit noise."""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import LANES, abs2
from rsma_link.precoding.problem import NEGLIGIBLE_SNR
from rsma_link.scheduling.protocol import Cell

INDEX = np.uint16  # of users, streams and sub-bands. An index without a sign spares Numba a test in each use.


def padded(count: int) -> int:
    """The next size that fills whole vectors."""
    return -(-count // LANES) * LANES


class Estimate(NamedTuple):
    """Filled in place."""

    h: np.ndarray  # [B, K, Nt]
    error_var: np.ndarray  # [B, K]
    by_antenna: np.ndarray  # [B, Nt, K] `h` again, padded, so that a vector holds one antenna of eight users
    audible: np.ndarray  # [K] 1 for a user that has an estimate and a stream of its own, and 0 for any other
    own_stream: np.ndarray  # [K] the column of each user's private stream, which a multicast group shares
    power: float  # the cell's budget

    @classmethod
    def empty(cls, cell: Cell) -> "Estimate":
        bands, users, antennas = len(cell.subband_shares), cell.users, cell.antennas
        estimate = cls(
            h=np.zeros((bands, users, antennas), complex),
            error_var=np.zeros((bands, users)),
            by_antenna=np.zeros((bands, antennas, padded(users)), complex),
            audible=np.zeros(users),
            own_stream=cell.private_streams().astype(INDEX),
            power=float(cell.power),
        )
        return by_reference(estimate)


@compact_kernel
def take_in(h: np.ndarray, error_var: np.ndarray, estimate: Estimate) -> int:
    """Fill in the `estimate` from the two arrays of a `Csit`. Returns the number of audible users."""
    if h.shape != estimate.h.shape or error_var.shape != estimate.error_var.shape:
        raise ValueError("the CSIT must be [B, K, Nt] and [B, K], in the sizes of the cell")
    bands, users, antennas = h.shape
    amplitude, audible = math.sqrt(estimate.power), 0
    for k in range(users):
        gain = 0.0
        for b in range(bands):
            estimate.error_var[b, k] = estimate.power * error_var[b, k]
            for n in range(antennas):
                entry = complex(amplitude * h[b, k, n].real, amplitude * h[b, k, n].imag)
                estimate.h[b, k, n] = estimate.by_antenna[b, n, k] = entry
                gain += abs2(entry)
        estimate.audible[k] = 0.0
        if gain > NEGLIGIBLE_SNR and estimate.own_stream[k] == k + 1:
            estimate.audible[k] = 1.0
            audible += 1
    return audible
