"""A PHY without bits: a block arrives if it has gathered the mutual information that its BLER curve asks."""

from collections.abc import Sequence

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.bler import waterfall
from rsma_link.phy.information import information, information_table
from rsma_link.phy.interface import Decoded, Observation, Stream

NO_BITS = np.zeros(0, np.uint8)
_SAMPLES = 1200  # about this many elements stand for a code block
_UNEVENNESS = 0.15  # times the code rate squared: what the fast PHY loses per unit of information variance


class AbstractPhy:
    has_bits = False

    def encode(self, streams: Sequence[Stream], payloads: Sequence[np.ndarray]) -> np.ndarray:
        return np.zeros((len(streams), 0), np.complex64)

    def decode(self, blocks: Sequence[Sequence[Observation]]) -> list[Decoded]:
        return [Decoded(NO_BITS, _arrives(block)) for block in blocks]


def _arrives(block: Sequence[Observation]) -> bool:
    first = block[0].stream
    row = information_table()[first.format.mcs.bits_per_symbol // 2 - 1]
    curve = waterfall(first.format)
    # A noise sample is the block's luck, which schemes therefore share, and which it keeps when retried.
    noise = complex(block[0].samples[0])
    needed_db = curve.middle_db + curve.width_db * 2**0.5 * (noise.imag if first.column else noise.real)
    gathered = np.zeros(len(first.format.block_symbols))
    blocks = len(first.format.block_symbols)
    loss = _UNEVENNESS * first.format.mcs.rate**2
    for each in block:
        step = 12 * (len(each.gain) // (12 * _SAMPLES * blocks)) + 1  # visits every subcarrier of a PRB alike
        _gather(
            row,
            each.gain[::step].copy(),
            each.variance[::step].copy(),
            each.stream.format.elements,
            loss,
            gathered,
        )
    return bool(gathered.min() > first.format.elements * information(row, 10 ** (needed_db / 10)))


@kernel
def _gather(
    row: np.ndarray, gain: np.ndarray, variance: np.ndarray, elements: int, loss: float, gathered: np.ndarray
) -> None:
    """Add `elements` times each code block's information per symbol. The blocks lie in time order."""
    for block in range(len(gathered)):
        start = block * len(gain) // len(gathered)
        end, mean, square = max((block + 1) * len(gain) // len(gathered), start + 1), 0.0, 0.0
        for e in range(start, end):
            bits = information(row, abs(gain[e]) ** 2 / float(variance[e]))
            mean, square = mean + bits / (end - start), square + bits**2 / (end - start)
        gathered[block] += elements * (mean - loss * (square - mean**2) / row[-1])
