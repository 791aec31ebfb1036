"""A link without coding, whose throughput is the ergodic Shannon rate of the granted beams.

A stream is credited with its rate on the true channel, so a drop's mean is the ergodic rate. A stream that
several users must decode runs at the least of their rates, each first averaged over the CSIT error. We find
the user that has this least average, and credit its rate on the true channel, whose mean is that average.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsma_link.phy.air import distortion
from rsma_link.scheduling.protocol import Buffers, Cell, Csit, Feedback, Grant
from rsma_link.simulation.ergodic import expected_log, received_powers
from rsma_link.simulation.link import first_streams
from rsma_link.simulation.medium import Medium
from rsma_link.simulation.settings import Point
from rsma_link.simulation.tally import COMMON, PRIVATE, Counter, Tally
from rsma_link.simulation.traces import trace_rows

_MAX_VALUES = 2**20  # in the arrays of one piece of users; a large cell is averaged in several


class _OnAir(NamedTuple):
    """One slot's streams. The second axis of an array is a user's first decoding step, and then its own."""

    slot: int
    grant: Grant
    shares: np.ndarray  # [K] of the common stream
    columns: np.ndarray  # [K, 2] the stream that is decoded, or -1
    signal: np.ndarray  # [K, 2, streams] as in `_roles`
    interference: np.ndarray


class _Received(NamedTuple):
    sinrs: np.ndarray  # [K, 2, elements or 1]
    rates: np.ndarray  # [K + 1] of the streams


class ShannonLink:
    """Stands in for `Link`. Any MCS in a grant only marks its stream as on."""

    def __init__(self, point: Point, cell: Cell, medium: Medium, true_csit: Callable[[], Csit]) -> None:
        """`true_csit` gives the current slot's estimate, with the variance that its error really has."""
        self._cell, self._medium, self._settings, self._true_csit = cell, medium, point.link, true_csit
        self._own_columns = cell.private_streams().tolist()
        self._leaders = cell.private_streams() - 1  # [K] the user that holds each user's common share
        self._on_its_way: deque[Feedback] = deque()
        self.counter = Counter(cell, point.window_slots, count_bit_errors=False)
        self.trace: list[dict[str, Any]] | None = None

    def begin_slot(self) -> None:
        """Nothing arrives, as every buffer is full."""

    def buffers(self, slot: int) -> Buffers:
        return Buffers(slot, (None,) * (self._cell.users + 1), lambda stream: None)

    def transmit(self, slot: int, grant: Grant) -> _OnAir:
        shares = np.asarray(grant.common_split)[self._leaders]
        columns = self._decoded_columns(grant, shares)
        return _OnAir(slot, grant, shares, columns, *_roles(columns, self._cell.users + 1))

    def propagate(self, on_air: _OnAir, h: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The SINRs [K, 2, elements or 1] on the true channel."""
        edges, _, interpolation = self._medium
        users, precoder, evm = len(h), on_air.grant.precoder, self._settings.evm
        powers = received_powers(h, precoder, edges, interpolation).reshape(users, -1, users + 1).mT
        noise_power = np.ones((users, 1, 1))
        if evm:
            noise_power = 1 + distortion(h, precoder, edges, evm, interpolation).reshape(users, 1, -1)
        return (on_air.signal @ powers) / (on_air.interference @ powers + noise_power)

    def receive(self, on_air: _OnAir, sinrs: np.ndarray) -> _Received:
        return _Received(sinrs, self._stream_rates(on_air, np.log2(1 + sinrs).mean(2)))

    def report(self, on_air: _OnAir, received: _Received, h: np.ndarray) -> Feedback | None:
        (sinrs, rates), columns = received, on_air.columns
        feedback = self._count(on_air.grant, columns, on_air.shares * rates[0], rates[self._own_columns])
        if self.trace is not None:
            slot, uncoded, elements = on_air.slot, [None] * len(rates), self._settings.elements
            self.trace += trace_rows(slot, uncoded, columns.tolist(), sinrs, feedback, self._cell, elements)
        self._on_its_way.append(feedback)
        if len(self._on_its_way) <= self._settings.feedback_delay_slots:
            return None
        return self._on_its_way.popleft()

    def dropped_packets(self) -> int:
        return 0

    def finish(self) -> Tally:
        return self.counter.tally

    def _decoded_columns(self, grant: Grant, shares: np.ndarray) -> np.ndarray:
        """[K, 2] the stream that each user decodes in each step, or -1."""
        on = [column for column, mcs in enumerate(grant.mcs) if mcs]
        first = first_streams(on, np.flatnonzero(shares).tolist(), grant.cancels or (), self._own_columns)
        own = [column if column in on else -1 for column in self._own_columns]
        return np.transpose([first, own])

    def _stream_rates(self, on_air: _OnAir, true_rates: np.ndarray) -> np.ndarray:
        """[K + 1] in bit/s/Hz: each stream's true rate at the user that is its weakest on average."""
        precoder, columns = on_air.grant.precoder, on_air.columns
        rates = np.zeros(precoder.shape[2])
        for column in set(columns[columns >= 0].tolist()):
            users, _ = decoders = np.nonzero(columns == column)
            averages = true_rates[decoders]
            if len(users) > 1 and self._true_csit().error_var.any():
                pieces = 1 + len(users) * max(precoder.size, len(precoder) * len(rates) ** 2) // _MAX_VALUES
                whole = users, on_air.signal[decoders], on_air.interference[decoders]
                split = (np.array_split(each, pieces) for each in whole)
                averages = np.concatenate([self._average_rates(precoder, *piece) for piece in zip(*split)])
            rates[column] = true_rates[decoders][averages.argmin()]
        return rates

    def _average_rates(
        self, precoder: np.ndarray, users: np.ndarray, signal: np.ndarray, interference: np.ndarray
    ) -> np.ndarray:
        """These users' rates, averaged over the band and over a Gaussian error around the estimate."""
        cell, csit = self._cell, self._true_csit()
        estimate, error_var = csit.estimate[:, users], csit.error_var[:, users]
        correlation = None if cell.error_correlation is None else cell.error_correlation[users]
        antenna_powers = (np.abs(precoder) ** 2).sum(2, keepdims=True)
        noise = 1 + self._settings.evm**2 * (np.abs(estimate) ** 2 + error_var[..., None]) @ antenna_powers
        beams = precoder[:, None] / np.sqrt(noise)[..., None]  # [B, users, Nt, K + 1], at unit noise
        with_signal, without = (
            expected_log(estimate, error_var, correlation, beams * heard[:, None])
            for heard in (signal | interference, interference)
        )
        return cell.subband_shares @ (with_signal - without)

    def _count(self, grant: Grant, columns: np.ndarray, common: np.ndarray, private: np.ndarray) -> Feedback:
        """Credit each user with its [K] `common` and `private` rates. Nothing that is sent ever fails."""
        elements = self._settings.elements
        for user, rates in enumerate(zip(common.tolist(), private.tolist())):
            for stream, rate in zip((COMMON, PRIVATE), rates):
                self.counter.credit(user, stream, rate * elements, slots=1)
        self.counter.end_slot(grant.bound)
        first_acks, own_acks = ([True if column >= 0 else None for column in step] for step in columns.T)
        acked_bits = np.rint((common + private) * elements).astype(int).tolist()
        return Feedback(grant, first_acks, own_acks, [False] * len(grant.mcs), acked_bits)


def _roles(columns: np.ndarray, streams: int) -> tuple[np.ndarray, np.ndarray]:
    """[K, 2, streams] which stream is the signal of each decoding step, and which interfere with it."""
    signal = columns[..., None] == np.arange(streams)
    return signal, ~np.logical_or.accumulate(signal, 1)
