"""A PHY without bits: a block arrives if it has gathered the mutual information that its BLER curve asks."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import abs2
from rsma_link.phy.air import CLEAN, WITH_FIRST, WITH_OWN, Gains, flat_gains
from rsma_link.phy.bler import waterfall
from rsma_link.phy.information import at_db, information, information_table
from rsma_link.phy.interface import NO_BITS, Decoded, Stream
from rsma_link.phy.layout import FIRST, OWN, Header, Transmission

_OUTCOMES = {False: Decoded(NO_BITS, False), True: Decoded(NO_BITS, True)}

_UNEVENNESS = 0.15  # times the code rate squared: what the fast PHY loses per unit of information variance
_LEAST_SAMPLES = 300  # of a slot's elements that stand for all of them

# A stream's format and BLER curve, for the kernel. Records join into an array faster than tuples do.
_CURVE = np.dtype(
    [
        ("modulation", np.int64),  # the row of `information_table`
        ("code_blocks", np.int64),
        ("is_common", np.int64),
        ("elements", float),
        ("unevenness", float),
        ("middle_db", float),
        ("width_db", float),
    ]
)

# The kernel's findings are one array [K, 3, 1 + code blocks], since each array adds to the cost of a call.
# Rows `FIRST` and `OWN` start with the information needed. From column `_GATHERED` on, each row holds
# `Evidence.gathered` under that row's variance of `Gains`.
_NEEDED, _GATHERED = 0, 1


class Evidence(NamedTuple):
    """One transmission at one user."""

    stream: Stream
    gathered: np.ndarray  # [code blocks or more] each one's information per symbol, times the slot's elements
    needed: float  # the same, that the block needs if this is its first transmission


class AbstractPhy:
    """Decodes `Evidence` as ideal incremental redundancy: the transmissions' information adds up."""

    has_bits = False

    def decode(self, blocks: Sequence[Sequence[Evidence]]) -> list[Decoded]:
        return [_OUTCOMES[_least_gathered(block) > block[0].needed] for block in blocks]


def _least_gathered(block: Sequence[Evidence]) -> float:
    code_blocks = len(block[0].stream.format.block_symbols)
    return min(map(sum, zip(*(each.gathered.tolist()[:code_blocks] for each in block))))


class AbstractReception:
    """A `Reception` that holds information in place of samples."""

    def __init__(self, users: int, code_blocks: int, genie: bool) -> None:
        """It is empty until a slot is judged. No transport block may have more than `code_blocks`."""
        self._genie, self._table = genie, information_table()
        self._findings = np.zeros((users, 3, _GATHERED + code_blocks))
        self.arrivals = np.zeros((users, 2), bool)  # whether `FIRST` and `OWN` arrive at once

    def judge(self, sent: Transmission, gains: Gains, noise: np.ndarray) -> None:
        """Find what users with these `Gains` make of a slot. Only column 0 of the noise [K, n] is used."""
        found = self._findings, self.arrivals
        _judge(_curves(sent), self._table, sent.layout.roles, *gains, noise, self._genie, *found)

    def judge_flat_slot(self, sent: Transmission, h: np.ndarray, noise: np.ndarray) -> None:
        """As `judge` with the true gains of h [K, 1, 1, Nt] and no distortion, in one compiled call."""
        h, precoder = np.ascontiguousarray(h, complex), np.ascontiguousarray(sent.precoder, complex)
        curves, on, roles, findings = _curves(sent), sent.layout.on, sent.layout.roles, self._findings
        _judge_flat_slot(
            curves, self._table, h, precoder, on, roles, noise, self._genie, findings, self.arrivals
        )

    def first(self, user: int, first: Header, own: Header | None) -> Evidence:
        return self._evidence(user, first, FIRST, WITH_OWN)

    def own(self, user: int, own: Header, first: Header | None) -> Evidence:
        return self._evidence(user, own, OWN, CLEAN if self._genie else WITH_FIRST)

    def cancelled(self, user: int, own: Header, first: Header, first_bits: np.ndarray) -> Evidence:
        return self._evidence(user, own, OWN, CLEAN)

    def _evidence(self, user: int, header: Header, role: int, variance: int) -> Evidence:
        findings = self._findings
        return Evidence(
            header.stream, findings[user, variance, _GATHERED:], findings.item(user, role, _NEEDED)
        )


def _curves(sent: Transmission) -> bytes:
    """The `_CURVE` of each stream that is on."""
    curves = b""
    for header in sent.headers:
        curves += _curve(header.stream)
    return curves


def sampling_step(symbols: int, subcarriers: int) -> int:
    """Every so many elements stand for all. With no common divisor, each symbol visits other subcarriers."""
    steps = [
        step for step in (5, 7, 11) if subcarriers % step and step * _LEAST_SAMPLES <= symbols * subcarriers
    ]
    return min(steps, key=lambda step: abs(step - 7), default=1)  # at 7, a code block has about 100 or more


def with_estimation_error(true: Gains, estimates: np.ndarray) -> Gains:
    """Without samples, what decides a block is the error that the estimates have, not the one expected."""
    error = (np.abs(estimates - true.streams) ** 2).sum(1, keepdims=True)
    return Gains(np.broadcast_to(true.streams, estimates.shape).copy(), true.variances + error)


@functools.lru_cache(maxsize=4096)
def _curve(stream: Stream) -> bytes:
    form = stream.format
    modulation, unevenness = form.mcs.bits_per_symbol // 2 - 1, _UNEVENNESS * form.mcs.rate**2
    fields = (
        modulation,
        len(form.block_symbols),
        stream.column == 0,
        form.elements,
        unevenness,
        *waterfall(form),
    )
    return np.array(fields, _CURVE).tobytes()


@inner
def _gather(
    curve: np.void, row: np.ndarray, gain: np.ndarray, variance: np.ndarray, found: np.ndarray
) -> float:
    """Fill in a row's `Evidence.gathered`, by equation (6) of docs/phy.md, and return the least.

    The code blocks lie in time order.
    """
    blocks, least = curve["code_blocks"], math.inf
    for block in range(blocks):
        start = block * len(gain) // blocks
        end = max((block + 1) * len(gain) // blocks, start + 1)
        mean, mean_square = 0.0, 0.0
        for e in range(start, end):
            bits = information(row, abs2(gain[e]) / np.float64(variance[e]))
            mean += bits / (end - start)
            mean_square += bits * bits / (end - start)
        loss = curve["unevenness"] * (mean_square - mean * mean) / row[-1]
        found[_GATHERED + block] = gathered = curve["elements"] * (mean - loss)
        least = min(least, gathered)
    return least


@inner
def _needed(curve: np.void, row: np.ndarray, luck: complex) -> float:
    """`Evidence.needed`. A noise sample is the block's luck, which schemes therefore share."""
    deviations = math.sqrt(2) * (luck.real if curve["is_common"] else luck.imag)
    return curve["elements"] * at_db(row, curve["middle_db"] + curve["width_db"] * deviations)[0]


@inner
def _fill_findings(
    curves: np.ndarray,
    table: np.ndarray,
    roles: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    noise: np.ndarray,
    genie: bool,
    findings: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    for k in range(len(roles)):
        found, has_first = findings[k], False
        if roles[k, FIRST] >= 0:
            curve = curves[roles[k, FIRST]]
            row = table[curve["modulation"]]
            found[FIRST, _NEEDED] = needed = _needed(curve, row, noise[k, 0])
            has_first = _gather(curve, row, gains[k, FIRST], variances[k, WITH_OWN], found[WITH_OWN]) > needed
            arrivals[k, FIRST] = has_first
        if roles[k, OWN] >= 0:
            curve = curves[roles[k, OWN]]
            row = table[curve["modulation"]]
            found[OWN, _NEEDED] = needed = _needed(curve, row, noise[k, 0])
            clean = _gather(curve, row, gains[k, OWN], variances[k, CLEAN], found[CLEAN])
            covered = _gather(curve, row, gains[k, OWN], variances[k, WITH_FIRST], found[WITH_FIRST])
            arrivals[k, OWN] = (clean if genie or has_first else covered) > needed


@kernel
def _judge(
    records: bytes,
    table: np.ndarray,
    roles: np.ndarray,
    gains: np.ndarray,
    variances: np.ndarray,
    noise: np.ndarray,
    genie: bool,
    findings: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    curves = np.frombuffer(records, _CURVE)
    _fill_findings(curves, table, roles, gains, variances, noise, genie, findings, arrivals)


@kernel
def _judge_flat_slot(
    records: bytes,
    table: np.ndarray,
    h: np.ndarray,
    precoder: np.ndarray,
    on: np.ndarray,
    roles: np.ndarray,
    noise: np.ndarray,
    genie: bool,
    findings: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    gains, variances = np.empty((len(h), 2, 1), np.complex64), np.empty((len(h), 3, 1), np.float32)
    flat_gains(h, precoder, on, roles, gains, variances)
    curves = np.frombuffer(records, _CURVE)
    _fill_findings(curves, table, roles, gains, variances, noise, genie, findings, arrivals)
