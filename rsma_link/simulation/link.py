"""One scheme at one point: its scheduler, transmitter, receivers and counts."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rsma_link.errors import InputError
from rsma_link.phy.air import PerfectCsi, beam_gains, propagate
from rsma_link.phy.interface import load_phy
from rsma_link.phy.receiver import Attempt, Receivers
from rsma_link.phy.settings import LinkSettings
from rsma_link.phy.transmitter import Transmission, transmit
from rsma_link.scheduling.checks import checked
from rsma_link.scheduling.protocol import Cell, Csit, Feedback, Grant, Scheduler
from rsma_link.simulation.harq import Block, Harq
from rsma_link.simulation.tally import Stopwatch, Tally
from rsma_link.simulation.traces import trace_rows


class _Report(NamedTuple):
    """A slot's feedback, on its way."""

    feedback: Feedback
    blocks: list[Block | None]
    acks: list[tuple[int, int]]
    needs: list[tuple[int, int]]


class Link:
    def __init__(
        self,
        name: str,
        scheduler: Scheduler,
        cell: Cell,
        settings: LinkSettings,
        csi: PerfectCsi,
        edges: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.name, self._scheduler, self._cell, self._csi, self._edges = name, scheduler, cell, csi, edges
        self._phy, self._delay = load_phy(settings.phy), settings.feedback_delay_slots
        self._per_slot = settings.elements
        self._receivers = Receivers(self._phy, settings.receiver)
        self._reports: deque[_Report] = deque()
        self.harq = Harq(cell.users, settings.harq_retransmissions, rng if self._phy.has_bits else None)
        self.tally, self.decision_seconds = Tally(cell.users), 0.0
        self.trace: list[dict[str, Any]] | None = None

    def step(self, slot: int, csit: Csit, h: np.ndarray, noise: np.ndarray, clock: Stopwatch) -> None:
        """One slot."""
        grant = self._schedule(slot, csit, clock)
        elements = self._csi.elements(sum(mcs is not None for mcs in grant.mcs))
        blocks = self.harq.fill(grant, elements, slot)
        headers = [block.header(elements) if block else None for block in blocks]
        sent = Transmission(grant.precoder, headers, _listeners(grant, blocks))
        symbols = transmit(self._phy, sent, [block.payload for block in blocks if block])
        clock.lap("transmitter")
        air = self._csi.air(sent, beam_gains(h, sent.precoder, self._edges), noise)
        received = propagate(air.gains, np.array(sent.columns(), int), symbols, air.noise)
        clock.lap("air")
        attempts = self._receivers.receive(sent, air, received, symbols)
        clock.lap("receivers")
        self._count(slot, grant, attempts)
        report = self._report(grant, sent, blocks, attempts)
        if self.trace is not None:
            self.trace += trace_rows(slot, sent, air, report.feedback, self._cell, self._per_slot)
        clock.lap("tally")
        self._feed_back(report)
        self.decision_seconds += clock.lap("scheduler")

    def start_measuring(self) -> None:
        """Forget the warm-up's counts."""
        self.tally, self.decision_seconds = Tally(self._cell.users), 0.0

    def _schedule(self, slot: int, csit: Csit, clock: Stopwatch) -> Grant:
        try:
            grant = self._scheduler.schedule(csit)
            self.decision_seconds += clock.lap("scheduler")
            return checked(grant, self._cell)
        except InputError as error:
            raise InputError(f"the grant of {self.name!r} in slot {slot} is refused: {error}") from None

    def _count(self, slot: int, grant: Grant, attempts: list[Attempt]) -> None:
        self.tally.slots += 1
        self.tally.bound += grant.bound
        for user, number, decoded in attempts:
            self.tally.attempt(self.harq.open[number], user, decoded, slot)

    def _report(
        self, grant: Grant, sent: Transmission, blocks: list[Block | None], attempts: list[Attempt]
    ) -> _Report:
        knows, acked_bits = self._receivers.knows, [0] * self._cell.users
        acks = [(user, number) for user, number, decoded in attempts if decoded.crc_ok]
        for user, number in acks:
            acked_bits[user] += self.harq.open[number].bits_for(user)
        covers = [blocks[column] if column >= 0 else None for column in sent.first.tolist()]
        first, own = (
            [knows(k, block.number) if block else None for k, block in enumerate(each)]
            for each in (covers, blocks[1:])
        )
        needs = [
            (k, cover.number)
            for k, cover in enumerate(covers)
            if cover and first[k] is False and own[k] is False
        ]
        retransmitted = [block is not None and block.sent > 1 for block in blocks]
        return _Report(Feedback(grant, first, own, retransmitted, acked_bits), blocks, acks, needs)

    def _feed_back(self, report: _Report) -> None:
        self._reports.append(report)
        if len(self._reports) > self._delay:
            feedback, blocks, acks, needs = self._reports.popleft()
            for block in self.harq.hear(blocks, acks, needs):
                self.tally.close(block)
                self._receivers.forget(block.number)
            self._scheduler.learn(feedback)


def _listeners(grant: Grant, blocks: list[Block | None]) -> np.ndarray:
    """The stream that each user decodes first: one that holds bits for it, or that covers its own; or -1."""
    common = blocks[0].parts if blocks[0] else {}
    covers = (
        c if c is not None and blocks[c] and blocks[k + 1] else -1 for k, c in enumerate(grant.cancels or ())
    )
    return np.array([0 if k in common else column for k, column in enumerate(covers)])
