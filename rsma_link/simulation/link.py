"""One scheme's link: from a grant, through the transmitter, the air and the receivers, to its feedback."""

import functools
import weakref
from collections import deque
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsma_link.phy.air import true_sinrs
from rsma_link.phy.layout import FIRST, OWN, Header, Layout, Transmission
from rsma_link.phy.radio import make_radio
from rsma_link.phy.receiver import Attempt
from rsma_link.scheduling.protocol import Buffers, Cell, Feedback, Grant
from rsma_link.simulation.blocks import Block
from rsma_link.simulation.harq import Acks, Harq
from rsma_link.simulation.medium import Medium
from rsma_link.simulation.messages import Messages
from rsma_link.simulation.queued import QueuedMessages
from rsma_link.simulation.settings import Point
from rsma_link.simulation.tally import COMMON, PRIVATE, Counter, Tally
from rsma_link.simulation.traces import trace_rows
from rsma_link.traffic.arrivals import Arrivals


@dataclass(slots=True)
class OnAir:
    """What the transmitter sends in one slot."""

    slot: int
    grant: Grant  # without its idle streams
    blocks: list[Block]
    sent: Transmission  # what is signalled of them
    coded: Any  # their symbols, as the radio has them


class Link:
    """The link of one scheme or variant in one drop. Slot 0 is the first measured one.

    A slot is `begin_slot`, and then `transmit`, `propagate`, `receive` and `report`.
    """

    def __init__(
        self, point: Point, cell: Cell, medium: Medium, arrivals: Arrivals | None, rng: np.random.Generator
    ) -> None:
        """Without `arrivals` every buffer is full. `rng` draws the payloads."""
        settings = point.link
        self._cell, self._medium, self._settings = cell, medium, settings
        self._own_columns = tuple(cell.private_streams().tolist())
        self._delay, self._has_harq = settings.feedback_delay_slots, settings.harq_retransmissions > 0
        count_bit_errors = point.scheduler.link_adaptation == "fixed"
        self._radio = make_radio(settings, medium.csi, medium.edges, count_bit_errors, medium.interpolation)
        link = weakref.proxy(self)  # a circle of references would keep the link's arrays after its drop
        self._harq = Harq(cell.users + 1, settings.harq_retransmissions, lambda blocks: link._close(blocks))
        payload_rng = rng if self._radio.has_bits else None
        self.messages = (
            QueuedMessages(self._harq, medium.csi.elements, arrivals, payload_rng)
            if arrivals
            else Messages(self._harq, medium.csi.elements, self._own_columns, payload_rng)
        )
        self.begin_slot = self.messages.begin_slot
        self._open: dict[int, Block] = {}  # by number
        self._on_its_way: deque[tuple[Feedback, Acks]] = deque()
        self.counter = Counter(cell, point.window_slots, count_bit_errors)
        self.trace: list[dict[str, Any]] | None = None

    def buffers(self, slot: int) -> Buffers:
        """What waits at the transmitter."""
        retransmissions = self._harq.retransmissions(self.messages.useful_bits)
        return Buffers(slot, retransmissions, self._harq.give_up, self.messages.queues())

    def transmit(self, slot: int, grant: Grant) -> OnAir:
        """Fill the streams of a checked grant with blocks, and encode them."""
        grant, blocks, elements = self.messages.fill(grant)
        headers: list[Header] = []
        columns, payloads = [], []
        for block in blocks:
            block.slots.append(slot)
            self._open[block.number] = block
            headers.append(block if len(block.slots) == 1 else block.repeated(elements))
            columns.append(block.stream.column)
            payloads.append(block.payload)
        listeners = tuple(blocks[0].listeners()) if 0 in columns else ()
        layout = _layout(tuple(columns), listeners, tuple(grant.cancels or ()), self._own_columns)
        sent = Transmission(grant.precoder, headers, layout)
        return OnAir(slot, grant, blocks, sent, self._radio.transmit(sent, payloads))

    def propagate(self, on_air: OnAir, h: np.ndarray, noise: np.ndarray) -> Any:
        """What the users hear."""
        return self._radio.propagate(on_air.sent, on_air.coded, h, noise)

    def receive(self, on_air: OnAir, heard: Any) -> list[Attempt]:
        """Their tries at decoding it."""
        return self._radio.receive(on_air.sent, heard)

    def report(self, on_air: OnAir, attempts: list[Attempt], h: np.ndarray) -> Feedback | None:
        """Count the slot. Returns the feedback that reaches the transmitter after it, if any."""
        feedback, acks = self._count(on_air, attempts)
        if self.trace is not None:
            self.trace += self._trace_rows(on_air.slot, on_air.sent, h, feedback)
        self._on_its_way.append((feedback, acks))
        if len(self._on_its_way) <= self._delay:
            return None
        feedback, acks = self._on_its_way.popleft()
        self._harq.hear(acks)
        return feedback

    def dropped_packets(self) -> int:
        """The measured packets that have missed their deadline so far."""
        return self.messages.dropped_packets()

    def finish(self) -> Tally:
        """The counts, once the slot after the drop's last has begun."""
        if packet_counts := self.messages.finish():
            self.counter.tally.traffic = packet_counts
        return self.counter.tally

    def _count(self, on_air: OnAir, attempts: list[Attempt]) -> tuple[Feedback, Acks]:
        """Tally the users' attempts at decoding, and say what the users report of them."""
        slot, grant, blocks, sent = on_air.slot, on_air.grant, on_air.blocks, on_air.sent
        counter, messages, own_columns = self.counter, self.messages, self._own_columns
        # A user makes no attempt at a block that it has already, so only a failure changes these.
        has = list(sent.layout.decodes[FIRST]), list(sent.layout.decodes[OWN])
        acked, acked_bits = [], [0] * len(own_columns)
        for user, number, bits, crc_ok in attempts:
            block = self._open[number]
            stream = PRIVATE if block.stream.column == own_columns[user] else COMMON
            if counter.attempt(block, user, stream, bits, crc_ok, slot):
                block.undelivered.remove(user)
                useful = messages.deliver(block, user, slot)
                counter.credit(user, stream, useful, slot - block.slots[0] + 1)
            elif crc_ok:  # it holds nothing for this user, or is wrong without anyone knowing
                useful = messages.useful_bits(block, user)
            else:
                if block in blocks:
                    has[stream][user] = False
                continue
            acked.append((user, block))
            acked_bits[user] += useful
        counter.end_slot(grant.bound)

        retransmitted, covered = [False] * (len(own_columns) + 1), []
        if self._has_harq:
            covered = self._covered(sent.layout, blocks, *has)
            for block in blocks:
                retransmitted[block.stream.column] = len(block.slots) > 1
        return Feedback(grant, has[FIRST], has[OWN], retransmitted, acked_bits), Acks(blocks, acked, covered)

    def _covered(
        self, layout: Layout, blocks: list[Block], has_first: list[bool | None], has_own: list[bool | None]
    ) -> list[tuple[int, Block, Block]]:
        """`Acks.covered`"""
        if self._settings.receiver != "sic" or False not in has_first:
            return []
        return [
            (user, blocks[first], blocks[own])
            for user, (first, own) in enumerate(layout.roles.tolist())
            if has_first[user] is False and has_own[user] is False
        ]

    def _close(self, blocks: list[Block]) -> None:
        self.counter.close(blocks)
        self.messages.give_back(blocks)
        for block in blocks:
            del self._open[block.number]
            if self._has_harq:
                self._radio.receivers.forget(block.number)

    def _trace_rows(
        self, slot: int, sent: Transmission, h: np.ndarray, feedback: Feedback
    ) -> list[dict[str, Any]]:
        sinrs = true_sinrs(sent, h, self._medium.edges, self._settings.evm, self._medium.interpolation)
        on = {header.stream.column: header.stream.format.mcs for header in sent.headers}
        mcs = [on.get(column) for column in range(self._cell.users + 1)]
        columns = list(zip(sent.layout.first, self._own_columns))
        return trace_rows(slot, mcs, columns, sinrs, feedback, self._cell, self._settings.elements)


@functools.lru_cache(maxsize=4096)
def _layout(
    on: tuple[int, ...], listeners: tuple[int, ...], cancels: tuple[int | None, ...], own: tuple[int, ...]
) -> Layout:
    return Layout(on, first_streams(on, listeners, cancels, own), own)


def first_streams(
    on: Container[int], listeners: Container[int], cancels: Sequence[int | None], own_columns: Sequence[int]
) -> list[int]:
    """The stream that each user decodes first, or -1, when the columns `on` are sent.

    That is the common stream for the `listeners` that need it, and otherwise any that covers the user's own.
    """
    first = []
    for user, (column, own) in enumerate(zip(cancels, own_columns)):
        if user in listeners:
            first.append(0)
        elif column is not None and column in on and own in on:
            first.append(column)
        else:
            first.append(-1)
    return first
