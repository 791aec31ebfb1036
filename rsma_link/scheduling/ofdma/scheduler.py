"""The goodput scheduler with `scheduler.allocation = "ofdma"`. It splits the band whenever that is better."""

import functools
from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np

from rsma_link.scheduling.beams.precoders import Precoder
from rsma_link.scheduling.estimate import by_layer
from rsma_link.scheduling.goodput.model import OFF, RETRANSMIT
from rsma_link.scheduling.goodput.offsets import Acks
from rsma_link.scheduling.goodput.plans import BITS
from rsma_link.scheduling.goodput.scheduler import GoodputScheduler
from rsma_link.scheduling.goodput.summary import expected_minimum, summarise
from rsma_link.scheduling.goodput.trials import Trials
from rsma_link.scheduling.mcs_options import block_options
from rsma_link.scheduling.ofdma.planner import Part, PartPlanner
from rsma_link.scheduling.protocol import Allocation, Cell, Stream
from rsma_link.scheduling.settings import SchedulerSettings


class _Role(NamedTuple):
    """Of a stream in its part's plan."""

    column: int
    is_alone: bool


class OfdmaScheduler(GoodputScheduler):
    def __init__(self, cell: Cell, settings: SchedulerSettings, scheme: str | Precoder) -> None:
        super().__init__(cell, settings, scheme)
        self._parts = PartPlanner(cell, self._slot, self._needs, self._designs, self._selection)
        self._own_streams = cell.private_streams().tolist()
        self._roles: deque[list[_Role]] = deque()  # of the allocations that await feedback
        self._trials: dict[int, Trials] = defaultdict(functools.partial(Trials, self._slot.tuning))

    def _plan(self, last_slot: bool, steered: bool) -> None:
        self._planned = (last_slot and self._for_the_worst()) or self._for_utility(steered)

    def _carry_out(self) -> Allocation:
        return Allocation(self._streams(self._planned), self._bound())

    def _for_the_worst(self) -> list[Part]:
        """Plan a window's last slot. There are no parts if nothing can raise the window's minimum."""
        split = self._parts.plan(self._beams.current(), self._eligible, last_slot=True)
        rise, trials = self._expected_rise(split), self._trials[0]
        if not rise or trials.is_due():
            whole = [self._whole_band()] if self._help_the_worst() else []
            trials.note(whole_rise := self._expected_rise(whole), rise)
            if whole_rise >= rise:
                return whole if whole_rise else []
        return split

    def _for_utility(self, steered: bool) -> list[Part]:
        selected = self._plan_for_utility(steered)
        whole, trials = self._whole_band(), self._trials[self._slots_left()]
        if not (steered or self._cell.offered_bits is not None or trials.is_due()):
            return [whole]
        on_offer = self._eligible if self._one_at_a_time else selected
        split = self._parts.plan(self._beams.current(), on_offer, last_slot=False, to_beat=whole.value)
        trials.note(value := sum(part.value for part in split), whole.value)
        return split if value > whole.value else [whole]

    def _slots_left(self) -> int:
        """With this one, in classes: 1, 2 to 3, 4 to 7 and so on. Parts pay most near a window's end."""
        window = self._cell.horizon_slots if self._plans_for_windows else None
        return min((-self._slot_number % window or window).bit_length(), 4) if window else 1

    def _whole_band(self) -> Part:
        return Part.of(self._planner, range(self._cell.prbs), self._cell.elements)

    def _expected_rise(self, parts: list[Part]) -> float:
        """Of the window's minimum. Rounding is no gain."""
        least = expected_minimum(_outlook(parts), self._goal, self._slot.decoding) if parts else 0.0
        return rise if (rise := least - self._goal.delivered.min()) > 1e-6 else 0.0

    def _streams(self, parts: list[Part]) -> list[Stream]:
        """Also take note of what is expected of them."""
        summary, streams, roles = self._summary, [], []
        expected_bits, all_indices = np.zeros(self._cell.users), [OFF] * (self._cell.users + 1)
        for plan, prbs, elements, value, is_own in parts:
            if value:
                self._count(is_own)
            summarise(plan, self._estimate.audible, summary)
            expected_bits += summary.expected_bits
            indices, first, split = plan.mcs.tolist(), plan.first.tolist(), summary.common_split.tolist()
            table = block_options(self._cell, elements).mcs
            beams = by_layer(plan.precoder * self._cell.power**0.5, self._cell.users)
            beams = beams.reshape(*beams.shape[:3], -1)
            on = [column for column, index in enumerate(indices) if index != OFF]
            for column in sorted(
                on, key=lambda column: column not in first
            ):  # those that are cancelled first
                shares = {k: 0.0 if column else split[k] for k, its in enumerate(first) if its == column}
                is_new = indices[column] != RETRANSMIT
                mcs: Any = table[indices[column]] if is_new else self._buffers.retransmissions[column].mcs  # type: ignore[union-attr]
                stream = Stream(
                    beams[:, :, column],
                    mcs,
                    shares | {column - 1: 1.0} if column else shares,
                    prbs,
                    common=not column,
                    new_data=is_new,
                    predicted_sinr_db=summary.predicted_sinr_db.item(column),
                    margin_db=summary.margin_db.item(column),
                )
                streams.append(stream)
                roles.append(_Role(column, len(on) == 1))
                if all_indices[column] != RETRANSMIT:
                    all_indices[column] = indices[column]

        self._policy.sent(expected_bits)
        self._outlooks.append(outlook := _outlook(parts))
        self._roles.append(roles)
        if self._failed:
            self._give_up_blocks(all_indices, outlook[BITS].tolist())
        return streams

    def _acks(self, feedback: Any) -> Acks:
        users = self._cell.users
        acks = Acks([None] * users, [None] * users, [False] * users, [False] * users, [False] * users)
        sent = zip(
            self._roles.popleft(), feedback.allocation.streams, feedback.decoded, feedback.retransmitted
        )
        for (column, is_alone), stream, decoded, is_again in sent:
            for user, has_it in decoded.items():
                if column == self._own_streams[user]:
                    acks.own[user], acks.own_again[user], acks.alone[user] = has_it, is_again, is_alone
                elif user in stream.shares:  # a retransmission may have listeners from other parts
                    acks.first[user], acks.first_again[user] = has_it, is_again
        return acks


def _outlook(parts: list[Part]) -> np.ndarray:
    """That of all the plans. No user is in two."""
    return sum((part.plan.outlook for part in parts[1:]), parts[0].plan.outlook.copy())
