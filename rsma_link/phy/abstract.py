"""A PHY without bits: a block arrives if it has gathered the mutual information that its BLER curve asks."""

from collections.abc import Sequence

import numpy as np

from rsma_link.phy.bler import waterfall
from rsma_link.phy.information import information, information_table, mean_information
from rsma_link.phy.interface import Decoded, Observation, Stream

NO_BITS = np.zeros(0, np.uint8)
_SAMPLES = 300  # about this many elements stand for a block


class AbstractPhy:
    has_bits = False

    def encode(self, streams: Sequence[Stream], payloads: Sequence[np.ndarray]) -> np.ndarray:
        return np.zeros((len(streams), 0), np.complex64)

    def decode(self, blocks: Sequence[Sequence[Observation]]) -> list[Decoded]:
        return [Decoded(NO_BITS, _arrives(block)) for block in blocks]


def _arrives(block: Sequence[Observation]) -> bool:
    first = block[0].stream
    row, curve = information_table()[first.format.mcs.bits_per_symbol // 2 - 1], waterfall(first.format)
    # A noise sample is the block's luck, which schemes therefore share, and which it keeps when retried.
    noise = complex(block[0].samples[0])
    needed_db = curve.middle_db + curve.width_db * 2**0.5 * (noise.imag if first.column else noise.real)
    gathered = 0.0
    for each in block:
        step = 12 * (len(each.gain) // (12 * _SAMPLES)) + 1  # visits every subcarrier of a PRB alike
        sinr = (np.abs(each.gain[::step]) ** 2 / each.variance[::step]).astype(float)
        gathered += mean_information(row, sinr, np.full(len(sinr), each.stream.format.elements / len(sinr)))
    return gathered > first.format.elements * information(row, 10 ** (needed_db / 10))
