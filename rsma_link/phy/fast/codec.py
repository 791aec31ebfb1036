"""Whole transport blocks: CRCs, segmentation, LDPC, rate matching and QAM."""

from collections.abc import Sequence

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.fast import qam
from rsma_link.phy.fast.decoder import MAX_ITERATIONS, MAX_LLR, WIDTH, Workspace, decode_block
from rsma_link.phy.fast.encoder import add_parity
from rsma_link.phy.fast.graph import MAX_STORAGE
from rsma_link.phy.fast.joint import demap_jointly
from rsma_link.phy.fast.plans import Plan, tables_for
from rsma_link.phy.fast.sequences import (
    attach_crc,
    remainder,
)
from rsma_link.phy.interface import Decoded, Observation, Stream
from rsma_link.simd import VECTOR_BYTES, copy


@kernel
def _encode(plan: Plan, scrambling: np.ndarray, payload: np.ndarray, symbols: np.ndarray) -> None:
    graph, segment = plan.graph, len(plan.crc) // plan.blocks
    word, planes = np.empty(len(plan.crc), np.uint8), np.empty(scrambling.size, np.uint8)
    codeword = np.empty(plan.length + VECTOR_BYTES, np.uint8)
    scratch = np.empty(MAX_STORAGE, np.uint8)
    copy(payload, 0, word, 0, len(payload))
    attach_crc(word, plan.crc, len(word) - len(payload))

    for block in range(plan.blocks):
        copy(word, block * segment, codeword, 0, segment)
        attach_crc(codeword, plan.block_crc, len(plan.block_crc) - segment)
        for i in range(len(plan.block_crc), graph.info_columns * graph.lifting):
            codeword[i] = 0  # filler
        add_parity(graph, codeword, scratch)
        for run in plan.runs:
            if run[0] == block:
                copy(codeword, run[1], planes, run[2], run[3])
    qam.modulate(planes, scrambling, np.empty((2, scrambling.shape[1]), np.float32), symbols)


@kernel
def _combine(runs: np.ndarray, planes: np.ndarray, llr: np.ndarray) -> None:
    """Undo rate matching: add bit planes of LLRs to the code blocks' `llr` [blocks, codeword]."""
    for run in runs:
        total, repeat = llr[run[0], run[1] :], planes[run[2] :]
        for i in range(run[3]):
            total[i] = min(max(np.int16(total[i] + repeat[i]), np.int16(-8 * MAX_LLR)), np.int16(8 * MAX_LLR))


@kernel
def _decode(plan: Plan, llr: np.ndarray, iterations: int, work: Workspace, word: np.ndarray) -> bool:
    graph, segment = plan.graph, len(plan.crc) // plan.blocks
    bits = np.empty(graph.info_columns * graph.lifting, np.uint8)
    for block in range(plan.blocks):
        for i in range(len(plan.block_crc), len(bits)):
            llr[block, i] = 2 * MAX_LLR  # filler
        if not decode_block(graph, llr[block], plan.block_crc, iterations, work, bits):
            return False
        copy(bits, 0, word, block * segment, segment)
    return remainder(word, plan.crc) == 0


class FastPhy:
    """The compiled `Phy`. Its kernels hold the GIL, which is what lets threads share the workspace."""

    has_bits = True

    def __init__(self, iterations: int = MAX_ITERATIONS) -> None:
        self._iterations, self._work = iterations, Workspace.allocate()

    def encode(self, streams: Sequence[Stream], payloads: Sequence[np.ndarray]) -> np.ndarray:
        symbols = np.empty((len(streams), streams[0].format.elements), np.complex64)
        for stream, payload, row in zip(streams, payloads, symbols.view(np.float32), strict=True):
            if (len(payload), symbols.shape[1]) != (stream.format.payload_bits, stream.format.elements):
                raise ValueError(
                    f"{len(payload)} bits on {symbols.shape[1]} elements do not fit {stream.format}"
                )
            _encode(*tables_for(stream), payload, row)
        return symbols

    def decode(self, blocks: Sequence[Sequence[Observation]]) -> list[Decoded]:
        return [self._decode_one(block) for block in blocks]

    def _decode_one(self, block: Sequence[Observation]) -> Decoded:
        tables, form = [tables_for(each.stream) for each in block], block[0].stream.format
        longest = max(tables, key=lambda each: each[0].length)[0]
        llr = np.zeros((longest.blocks, longest.length + WIDTH), np.int16)
        for (stream, samples, gain, variance, rival), (plan, scrambling) in zip(block, tables):
            if len(samples) != stream.format.elements or not len(variance) == len(gain) in (1, len(samples)):
                raise ValueError(f"{len(samples)} samples with {len(gain)} gains do not fit {stream.format}")
            if rival:
                _combine(plan.runs, demap_jointly(samples, gain, variance, rival, scrambling), llr)
            else:
                _combine(plan.runs, qam.demap(samples, gain, variance, scrambling), llr)
        word = np.zeros(len(longest.crc), np.uint8)
        return Decoded(word[: form.payload_bits], _decode(longest, llr, self._iterations, self._work, word))
