"""One slot's problem as a part of the band poses it, with shorter blocks and pilots of its own."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import compact_kernel
from rsma_link.compiled.references import by_reference, replaced
from rsma_link.scheduling.estimate import INDEX
from rsma_link.scheduling.goodput.model import Decoding, Retries, Sinr
from rsma_link.scheduling.goodput.retries import Needs, fill_retries
from rsma_link.scheduling.goodput.slot import Slot, on_fewer_bands
from rsma_link.scheduling.goodput.utilities import Utilities, tabulate
from rsma_link.scheduling.protocol import Cell


class Ladder(NamedTuple):
    """The N widths at which a set of users is appraised. The first is 0, and the last the whole band."""

    prbs: np.ndarray  # [N]
    slots: list[Slot]  # [N] on a few sub-bands, which stand for all. That of width 0 is not used.
    spreads: np.ndarray  # [N] the variance of the SINR, over that on those few sub-bands
    sinr: Sinr  # room for the one on those


@compact_kernel
def _prepare_part(slot: Slot, needs: Needs, prbs: int) -> None:
    tabulate(slot.goal, slot.decoding, slot.utilities)
    fill_retries(needs, prbs, slot.retries)


@compact_kernel
def _prepare(ladder: Ladder, needs: Needs) -> None:
    for rung in range(1, len(ladder.prbs)):
        _prepare_part(ladder.slots[rung], needs, ladder.prbs[rung])


class PartSlots:
    """Makes them as they are needed. All share the whole band's estimate, offsets and room for a search."""

    def __init__(self, cell: Cell, whole: Slot, needs: Needs) -> None:
        self._cell, self._whole, self._needs = cell, whole, needs
        self._goal = replaced(whole.goal, delivered=np.zeros(cell.users))
        self.widths = [0]
        while self.widths[-1] < cell.prbs:
            wider = math.floor(self.widths[-1] * whole.tuning.width_step)
            self.widths.append(min(max(wider, self.widths[-1] + 1), cell.prbs))
        self.ranked_bands = on_fewer_bands(whole).bands
        self._shares = np.zeros(len(cell.subband_shares))
        self._sized: dict[tuple[int, int], Slot] = {}
        self._placed: dict[tuple[int, int, int, bool], Slot] = {}
        self._ladders: dict[tuple[int, bool], Ladder] = {}
        self._prepared: set[int] = set()  # the numbers of streams whose ladders are ready for this slot

    def start_slot(self) -> None:
        """The goal and the failed blocks have changed."""
        self._prepared.clear()

    def cap(self, users: tuple[int, ...], level: float) -> None:
        """In a window's last slot, plan for these users alone, and for totals up to this level."""
        self._goal.delivered.fill(level)
        for user in users:
            self._goal.delivered[user] = self._whole.goal.delivered[user]

    def ladder(self, streams: int, last_slot: bool) -> Ladder:
        """For a part with at most this many streams."""
        streams = streams if self._cell.pilot_elements else 1
        if (streams, last_slot) not in self._ladders:
            self._ladders[streams, last_slot] = self._new_ladder(streams, last_slot)
        ladder = self._ladders[streams, last_slot]
        if not (last_slot or streams in self._prepared):
            _prepare(ladder, self._needs)
            self._prepared.add(streams)
        return ladder

    def placed(self, band_prbs: np.ndarray, streams: int, last_slot: bool) -> Slot:
        """For a part that has so many PRBs [B] in each sub-band. It is valid until the next call."""
        (bands,), prbs = band_prbs.nonzero(), int(band_prbs.sum())
        key = prbs, streams if self._cell.pilot_elements else 1, len(bands), last_slot
        if key not in self._placed:
            room = np.zeros(len(bands), INDEX)
            self._placed[key] = replaced(
                self._of(*key[:2]), bands=room, shares=self._shares, last_slot=last_slot
            )
        slot = self._placed[key]
        slot.bands[:], slot.shares[:] = bands, band_prbs / prbs
        if not last_slot:
            _prepare_part(slot, self._needs, prbs)
        return slot

    def _new_ladder(self, streams: int, last_slot: bool) -> Ladder:
        cell, prbs = self._cell, np.array(self.widths)
        ranking = on_fewer_bands(self._whole)
        changes = {"bands": ranking.bands, "shares": ranking.shares, "last_slot": last_slot}
        slots = [replaced(self._of(max(width, 1), streams), **changes) for width in self.widths]
        bands_reached = np.maximum(prbs * len(cell.subband_shares) / cell.prbs, 1)
        room = Sinr.empty(cell.users, int(ranking.decoding.sinr_row.max()) + 1)
        return by_reference(Ladder(prbs, slots, len(ranking.bands) / bands_reached, room))

    def _of(self, prbs: int, streams: int) -> Slot:
        if (prbs, streams) not in self._sized:
            cell, whole = self._cell, self._whole
            narrow = dataclasses.replace(
                cell,
                prbs=prbs,
                elements=cell.block_elements(prbs, streams),
                pilot_elements=cell.pilot_elements * prbs // cell.prbs,
                max_streams=streams,
            )
            decoding = Decoding.of(narrow, whole.decoding.bler_cap, whole.decoding)
            utilities, retries = Utilities.empty(cell.users, decoding), Retries.none(len(whole.rows))
            self._sized[prbs, streams] = replaced(
                whole, decoding=decoding, goal=self._goal, utilities=utilities, retries=retries
            )
        return self._sized[prbs, streams]
