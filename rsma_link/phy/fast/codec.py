"""Whole transport blocks: CRCs, segmentation, LDPC, rate matching and QAM."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.jit import kernel
from rsma_link.phy.fast import qam
from rsma_link.phy.fast.decoder import MAX_ITERATIONS, MAX_LLR, WIDTH, Workspace, decode_block
from rsma_link.phy.fast.encoder import add_parity
from rsma_link.phy.fast.graph import INFO_COLUMNS, MAX_STORAGE, ROWS, Graph, lifted_graph
from rsma_link.phy.fast.joint import demap_jointly
from rsma_link.phy.fast.sequences import (
    CRC16,
    CRC24A,
    CRC24B,
    attach_crc,
    crc_weights,
    gold_sequence,
    remainder,
)
from rsma_link.phy.interface import Decoded, Observation, Stream
from rsma_link.phy.transport import TransportFormat
from rsma_link.simd import VECTOR_BYTES, copy

_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # k_0 / Z_c, TS 38.212 table 5.4.2.1-2


class _Plan(NamedTuple):
    """A transport format, as the kernels need it."""

    graph: Graph
    blocks: int
    length: int  # of a codeword of `graph`
    crc: np.ndarray  # weights of the transport block's CRC
    block_crc: np.ndarray  # and of each code block's; the same if there is only one
    runs: np.ndarray  # [runs, 4] rate matching: code block, codeword index, bit-plane index, length


def _rate_matching(form: TransportFormat, version: int) -> np.ndarray:
    """TS 38.212 5.4.2 with a full buffer, as runs of consecutive bits.

    The circular buffer skips the first two columns and the filler bits, and repeats at low rates.
    """
    z, info = form.lifting, INFO_COLUMNS[form.base_graph]
    buffer = np.r_[2 * z : form.block_bits, info * z : (info + ROWS[form.base_graph]) * z]
    buffer = np.roll(buffer, -np.searchsorted(buffer, (2 + _VERSION_STARTS[form.base_graph][version]) * z))
    planes = np.arange(form.mcs.bits_per_symbol)[:, None] * form.elements
    runs, first = [], 0
    for block, symbols in enumerate(form.block_symbols):
        target = (planes + first + np.arange(symbols)).ravel()
        source = np.resize(buffer, len(target))
        starts = np.r_[0, np.flatnonzero((np.diff(source) != 1) | (np.diff(target) != 1)) + 1]
        runs.append(
            np.c_[
                np.full(len(starts), block),
                source[starts],
                target[starts],
                np.diff(starts, append=len(target)),
            ]
        )
        first += symbols
    return np.concatenate(runs)


@functools.lru_cache(maxsize=1024)
def _plan(form: TransportFormat, version: int) -> _Plan:
    runs, blocks = _rate_matching(form, version), len(form.block_symbols)
    graph = lifted_graph(form.base_graph, form.lifting, int((runs[:, 1] + runs[:, 3]).max()))
    crc = crc_weights(CRC16 if form.crc_bits == 16 else CRC24A, form.payload_bits + form.crc_bits)
    length = (graph.info_columns + len(graph.order)) * graph.lifting
    return _Plan(
        graph, blocks, length, crc, crc_weights(CRC24B, form.block_bits) if blocks > 1 else crc, runs
    )


@functools.lru_cache(maxsize=1024)
def _scrambling(seed: int, bits_per_symbol: int, elements: int) -> np.ndarray:
    return gold_sequence(seed, bits_per_symbol * elements).reshape(elements, bits_per_symbol).T.copy()


@kernel
def _encode(plan: _Plan, scrambling: np.ndarray, payload: np.ndarray, symbols: np.ndarray) -> None:
    graph, segment = plan.graph, len(plan.crc) // plan.blocks
    word, planes = np.empty(len(plan.crc), np.uint8), np.empty(scrambling.size, np.uint8)
    codeword, scratch = np.empty(plan.length + VECTOR_BYTES, np.uint8), np.empty(MAX_STORAGE, np.uint8)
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
def _decode(plan: _Plan, llr: np.ndarray, iterations: int, work: Workspace, word: np.ndarray) -> bool:
    graph, segment = plan.graph, len(plan.crc) // plan.blocks
    bits = np.empty(graph.info_columns * graph.lifting, np.uint8)
    for block in range(plan.blocks):
        for i in range(len(plan.block_crc), len(bits)):
            llr[block, i] = 2 * MAX_LLR  # filler
        if not decode_block(graph, llr[block], plan.block_crc, iterations, work, bits):
            return False
        copy(bits, 0, word, block * segment, segment)
    return remainder(word, plan.crc) == 0


@functools.lru_cache(maxsize=4096)
def _tables(stream: Stream) -> tuple[_Plan, np.ndarray]:
    form = stream.format
    return _plan(form, stream.version), _scrambling(
        stream.scrambling_seed, form.mcs.bits_per_symbol, form.elements
    )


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
            _encode(*_tables(stream), payload, row)
        return symbols

    def decode(self, blocks: Sequence[Sequence[Observation]]) -> list[Decoded]:
        return [self._decode_one(block) for block in blocks]

    def _decode_one(self, block: Sequence[Observation]) -> Decoded:
        tables, form = [_tables(each.stream) for each in block], block[0].stream.format
        longest = (
            tables[0][0]
            if len(block) == 1
            else max((plan for plan, _ in tables), key=lambda plan: plan.length)
        )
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
