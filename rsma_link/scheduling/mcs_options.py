"""The MCSs that are worth choosing."""

import functools
from typing import NamedTuple

import numpy as np

from rsma_link.phy.bler import waterfall
from rsma_link.phy.mcs import MODULATIONS, Mcs
from rsma_link.phy.transport import transport_format
from rsma_link.scheduling.protocol import Cell

_IDEAL_SINRS_DB = np.arange(-15, 50, 0.5)


class McsOptions(NamedTuple):
    """MCSs in order of size. The index -1 stands for a stream that is off."""

    mcs: tuple[Mcs | None, ...]  # with None at the end
    bits: np.ndarray  # of the payload
    modulation: np.ndarray  # the row of `information_table`: 0 for QPSK, 1 for 16-QAM, and so on
    sinr_db: np.ndarray  # that each needs
    width_db: np.ndarray  # of its waterfall


@functools.cache
def mcs_options(table: tuple[Mcs, ...], elements: int, bler: float) -> McsOptions:
    """The MCSs of a table with their SINRs for this BLER, without those that need more than one as large."""
    kept: list[tuple[Mcs, float, int, float, float]] = []
    largest = 0
    formats = [transport_format(mcs, elements) for mcs in table]
    for sinr_db, form in sorted((waterfall(form).snr_db(bler), form) for form in formats):
        if form.payload_bits > largest:
            largest = form.payload_bits
            modulation = form.mcs.bits_per_symbol // 2 - 1
            kept.append((form.mcs, float(largest), modulation, sinr_db, waterfall(form).width_db))
    mcs, *columns = zip(*kept)
    return McsOptions((*mcs, None), *map(np.array, columns))


def block_options(cell: Cell, elements: int) -> McsOptions:
    """Those that goodput plans with, at the middles of their waterfalls."""
    if cell.coded:
        return mcs_options(cell.mcs_table, elements, 0.5)
    return _ideal_options(cell.mcs_table[0], elements)


@functools.cache
def _ideal_options(marker: Mcs, elements: int) -> McsOptions:
    """Codes at Shannon's rates. Sub-bands add up as for the densest constellation, which is nearest to it."""
    count, bits = len(_IDEAL_SINRS_DB), elements * np.log2(1 + 10 ** (_IDEAL_SINRS_DB / 10))
    densest = np.full(count, len(MODULATIONS) - 1)
    return McsOptions((*[marker] * count, None), bits, densest, _IDEAL_SINRS_DB, np.full(count, 0.01))
