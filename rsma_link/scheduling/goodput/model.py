"""What the goodput kernels work on.

The kernels weigh eight choices of powers at once, one in each vector lane, so a `Lanes` is eight numbers.
A user decodes in two stages: first the stream that it cancels, and then its own.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inlined
from rsma_link.compiled.references import by_reference, lane_array, replaced
from rsma_link.compiled.simd import Lanes, any_lane, highest, where
from rsma_link.compiled.simd.lookup import take_pair
from rsma_link.phy.information import LOWEST_DB, STEP_DB, information_table
from rsma_link.scheduling.estimate import INDEX, own_columns, padded, row_count
from rsma_link.scheduling.mcs_options import block_options
from rsma_link.scheduling.protocol import Cell
from rsma_link.scheduling.tuning import Tuning, current

FIRST, OWN = 0, 1  # the stages
SIC, GENIE, JOINT = 0, 1, 2  # the receivers
OFF, RETRANSMIT = -1, -2  # in place of an MCS index
LEVEL, EXPECTED = 0, 1  # of `Choice.outcome`
# What becomes of a design's powers: they are searched within the budget or within their own sum, or kept.
WITHIN_BUDGET, WITHIN_DESIGN, AS_DESIGNED = range(3)
OFF_DB = -300.0  # the SINR of a stream without power
OCTAVES, STEPS_PER_OCTAVE = 20, 16  # of `Decoding.information`, to either side of an SINR of 1
INVERSE_STEPS = 512  # of `Decoding.inverse`
_REACHES_DB = -20.0, 50.0, 0.125  # the range and the step of `Decoding.largest_under`

# The model's error is learnt apart for each kind of block, since the causes differ.
FIRST_BLOCK, UNDER_COVER, AMONG_OTHERS, ALONE = range(4)


class Decoding(NamedTuple):
    """How SINRs turn into delivered blocks in one drop. M is the number of modulations."""

    bits: np.ndarray  # [MCSs] of the payload
    threshold_db: np.ndarray  # [MCSs] the middle of each waterfall
    modulation: np.ndarray  # [MCSs]
    sinr_row: np.ndarray  # [MCSs] in `Sinr`: the modulation, or 0 if a block has one SINR throughout
    # For lanes with MCSs of their own, [MCSs + 1, 2] with OFF first:
    curves: np.ndarray  # `threshold_db` and `sinr_row`
    sizes: np.ndarray  # `bits`, and those of the next smaller block
    largest_under: np.ndarray  # [grid, 2] the last MCS with its threshold under the end of each step of SINRs
    largest_of: np.ndarray  # [M] the last MCS before any has a denser modulation
    width_db: float  # of a typical waterfall
    information: np.ndarray  # [grid M, 2] the bits per symbol against the plain SINR, as straight lines
    inverse: np.ndarray  # [M, INVERSE_STEPS, 2] the SINR in dB against the bits per symbol, likewise
    receiver: int
    own_stream: np.ndarray  # [V] as in `Estimate`
    bits_per_nat: float  # in a block of one layer, at a rate of 1 nat for each symbol
    pilot_share: float  # the payload that one stream fewer frees, relative to `bits`
    max_streams: int  # the layers for which `bits` holds
    ports: int  # the most layers that may be sent
    antenna_limit: float  # each antenna's share of the power budget; 1 if there is no such limit
    bler_cap: float
    # The share of a failed private block's worth that is recovered. It is negative for a further loss.
    salvage: float
    offsets_db: np.ndarray  # [4, V] what feedback takes off the SINRs, by kind of block, and by rank and user
    doubt: np.ndarray  # [K] the variance that other cells and a user's combiner add to them
    tuning: Tuning

    @classmethod
    def of(cls, cell: Cell, bler_cap: float, learner: "Decoding | None" = None) -> "Decoding":
        """It may share what another, the `learner`, has from feedback."""
        options, tuning = block_options(cell, cell.elements), current() if cell.coded else _without_risk()
        width_db = float(np.median(options.width_db))
        information, inverse = _information_tables(int(options.modulation.max()) + 1)
        threshold_db = options.sinr_db + tuning.exact_z * (options.width_db - width_db)
        modulation, has_one_sinr = (
            options.modulation.astype(INDEX),
            len(cell.subband_shares) * cell.max_rank == 1,
        )
        sinr_row, modulations = np.zeros_like(modulation) if has_one_sinr else modulation, range(len(inverse))
        under = np.searchsorted(np.sort(threshold_db), np.arange(*_REACHES_DB) + _REACHES_DB[2]) - 1.0
        decoding = cls(
            bits=options.bits,
            threshold_db=threshold_db,
            modulation=modulation,
            sinr_row=sinr_row,
            curves=np.vstack([(10 * OFF_DB, 0), np.column_stack([threshold_db, sinr_row])]),
            sizes=np.column_stack([np.append(0, options.bits), np.append((0, 0), options.bits[:-1])]),
            largest_under=np.column_stack([under, under]),
            largest_of=np.searchsorted(np.maximum.accumulate(modulation), modulations, "right") - 1,
            width_db=width_db,
            information=information,
            inverse=inverse,
            receiver=("sic", "genie", "joint").index(cell.receiver),
            own_stream=own_columns(cell),
            bits_per_nat=cell.elements / math.log(2),
            pilot_share=cell.pilot_elements / cell.elements,
            max_streams=cell.max_streams or cell.users + 1,
            ports=cell.pilot_ports or row_count(cell) + 1,
            antenna_limit=1.0 if cell.antenna_power is None else cell.antenna_power / cell.power,
            bler_cap=float(bler_cap),
            salvage=_salvage(cell, tuning),
            offsets_db=learner.offsets_db if learner else np.zeros((4, row_count(cell))),
            doubt=learner.doubt if learner else np.zeros(cell.users),
            tuning=tuning,
        )
        return by_reference(decoding)


def _without_risk() -> Tuning:
    """For the Shannon PHY, where no block fails and acknowledgements teach nothing."""
    no_spread = {"signal_spread": np.zeros(2), "interference_spread": np.zeros(2), "turn_penalty": 0.0}
    no_steps = {"offset_first_step_db": 0.0, "offset_last_step_db": 0.0}
    return replaced(current(), **no_spread, **no_steps)


def _salvage(cell: Cell, tuning: Tuning) -> float:
    """`Decoding.salvage`. With queues, the utilities already say what a failure costs."""
    window = cell.horizon_slots or math.inf
    if cell.offered_bits is not None or window < cell.users:
        return 0.0
    recovers = cell.harq_retransmissions and window > tuning.harq_slots + cell.feedback_delay_slots
    return (tuning.harq_salvage if recovers else 0.0) - tuning.turn_penalty * cell.users / window


@functools.cache
def _information_tables(modulations: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row of a table is a straight line, as its intercept and its slope."""

    def lines(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        slopes = np.diff(y) / np.diff(x)
        return np.column_stack([y[:-1] - slopes * x[:-1], slopes])

    forward, inverse = [], []
    octave, step = np.divmod(np.arange(2 * OCTAVES * STEPS_PER_OCTAVE + 2), STEPS_PER_OCTAVE)
    sinr = 2.0 ** (octave - OCTAVES) * (1 + step / STEPS_PER_OCTAVE)
    for modulation, bits in enumerate(information_table()[:modulations]):
        sinr_db = LOWEST_DB + STEP_DB * np.arange(len(bits))
        even_bits = 2 * (modulation + 1) * np.linspace(1e-4, 1 - 1e-4, INVERSE_STEPS + 1)
        forward.append(lines(sinr, np.interp(10 * np.log10(sinr), sinr_db, bits)))
        inverse.append(lines(even_bits, np.interp(even_bits, bits, sinr_db)))
    return np.stack(forward, 1).reshape(-1, 2), np.array(inverse)  # an SINR's modulations lie side by side


class Retries(NamedTuple):
    """The failed blocks that streams may send in place of new data: [2, V] by stage, rank and user."""

    bits: np.ndarray  # that the user would gain
    threshold_db: np.ndarray  # the SINR that it still needs; infinite if there is no such block
    variance: np.ndarray  # of that SINR, since the transmitter knows only that the block failed

    @classmethod
    def none(cls, rows: int) -> "Retries":
        return by_reference(cls(np.zeros((2, rows)), np.full((2, rows), math.inf), np.zeros((2, rows))))


class Candidate(NamedTuple):
    """A set of users with their beams."""

    users: np.ndarray  # their numbers
    rows: np.ndarray  # the same, and then the rows of their further layers, rising
    streams: np.ndarray  # the columns that have a beam, rising
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1
    common_modulation: int  # the highest that the common stream may have
    power_rule: int  # quick beams are always WITHIN_BUDGET


class Sinr(NamedTuple):
    """Each block's effective SINR in dB, as a Gaussian: [2, K, M] by stage, user and `Decoding.sinr_row`."""

    mean_db: Lanes
    variance: Lanes
    sharpness: Lanes  # 1 / sqrt(variance + the waterfall's width^2)

    @classmethod
    def empty(cls, users: int, rows: int) -> "Sinr":
        return by_reference(cls(*(lane_array(2, users, rows) for _ in cls._fields)))


class Steady(NamedTuple):
    """The sums of `interference.py` over steady streams. The V rows come last, padded."""

    streams: np.ndarray  # [4, V + 1] room for lists of them
    powers: np.ndarray  # [2, V + 1, V] each one's, where it is an interferer and where it is a sibling
    cross: np.ndarray  # [B, V + 1, V] the covariance of their interference with each beam
    sums: np.ndarray  # [B, 4, V]

    @classmethod
    def empty(cls, bands: int, rows: int) -> "Steady":
        shapes = (2, rows + 1), (bands, rows + 1), (bands, 4)
        return cls(np.zeros((4, rows + 1), INDEX), *(np.zeros((*shape, padded(rows))) for shape in shapes))


class Choice(NamedTuple):
    """The best use of given powers."""

    mcs: Lanes  # [K + 1] each stream's index, or OFF or RETRANSMIT
    chance: Lanes  # [2, K] that a user decodes its first block, and its own after that
    bits: Lanes  # [2, K] for each user in the common block, and in its own
    outcome: Lanes  # [2] in a window's last slot, the least total: its `LEVEL` as planned, and as `EXPECTED`
    scratch: Lanes  # [3, K]

    @classmethod
    def empty(cls, users: int) -> "Choice":
        shapes = (users + 1,), (2, users), (2, users), (2,), (3, users)
        return by_reference(cls(*(lane_array(*shape) for shape in shapes)))


@inlined
def normal_cdf(z: Lanes) -> Lanes:
    """Phi(z), to 2.5e-4: Abramowitz and Stegun's 26.2.18."""
    size = abs(z)
    root = 1 + size * (0.196854 + size * (0.115194 + size * (0.000344 + size * 0.019527)))
    square = root * root
    tail = 0.5 / (square * square)
    return where(z > 0.0, 1 - tail, tail)


@inlined
def z_score(sinr: Sinr, decoding: Decoding, stage: int, user: int, mcs: int) -> Lanes:
    """By how many standard deviations an SINR clears an MCS's threshold (equation 4)."""
    row = decoding.sinr_row[mcs]
    return (sinr.mean_db[stage, user, row] - decoding.threshold_db[mcs]) * sinr.sharpness[stage, user, row]


@inlined
def reach_db(sinr: Sinr, stage: int, user: int, z: float) -> Lanes:
    """About the highest threshold that an SINR clears with this z score."""
    return sinr.mean_db[stage, user, -1] - z / sinr.sharpness[stage, user, -1]


@inlined
def z_by_lane(sinr: Sinr, stage: int, user: int, curve: tuple[Lanes, Lanes]) -> Lanes:
    """The `z_score` where each lane has an MCS of its own, whose `curve_of` this is."""
    (threshold_db, row), mean_db, sharpness = (
        curve,
        sinr.mean_db[stage, user, 0],
        sinr.sharpness[stage, user, 0],
    )
    for later in range(1, sinr.mean_db.shape[2]):
        mean_db = where(row < later, mean_db, sinr.mean_db[stage, user, later])
        sharpness = where(row < later, sharpness, sinr.sharpness[stage, user, later])
    return (mean_db - threshold_db) * sharpness


@inlined
def curve_of(decoding: Decoding, mcs: Lanes) -> tuple[Lanes, Lanes]:
    """Each lane's entry of `Decoding.curves`. A block that is OFF never fails."""
    return take_pair(decoding.curves, mcs - OFF)


@inlined
def sizes_of(decoding: Decoding, mcs: Lanes) -> tuple[Lanes, Lanes]:
    """Likewise of `Decoding.sizes`."""
    return take_pair(decoding.sizes, mcs - OFF)


@inlined
def largest_within(decoding: Decoding, reach: Lanes) -> Lanes:
    """About the largest MCS that has its threshold under each lane's `reach`, or OFF."""
    lowest_db, _, step_db = _REACHES_DB
    step = max((reach - lowest_db) * (1 / step_db), 0.0)
    return take_pair(decoding.largest_under, min(step, len(decoding.largest_under) - 1))[0]


@inlined
def smallest_that_holds(decoding: Decoding, bits: Lanes, largest: Lanes) -> Lanes:
    """The first MCS whose block has at least so many `bits`, or else the `largest`. No bits need none."""
    _, smaller_bits = sizes_of(decoding, largest)
    if not any_lane(smaller_bits + 1 > bits):
        return largest
    mcs = where(bits > 0.0, 0.0, OFF)
    for size in decoding.bits[: int(highest(largest)) + 1]:
        mcs = mcs + where(bits > size, 1.0, 0.0)
    return min(mcs, largest)


@inlined
def at_rank(values: np.ndarray, ranks: Lanes, k: int) -> Lanes:
    """Of `values` [V] by rank and user, user k's at its rank. `ranks` is [K]."""
    picked = 0.0 * ranks[k] + values[k]
    row, rank = k + len(ranks), 2.0
    while row < len(values):
        picked = where(ranks[k] < rank, picked, values[row])
        row, rank = row + len(ranks), rank + 1
    return picked


@inlined
def streams_on(streams: np.ndarray, powers: Lanes) -> Lanes:
    """How many have power."""
    count = 0.0
    for j in streams:
        count = count + where(powers[j] > 0.0, 1.0, 0.0)
    return count


@inlined
def payload_scale(decoding: Decoding, streams: np.ndarray, powers: Lanes) -> Lanes:
    """Streams that are off need no pilots, which makes the others' blocks larger."""
    return 1 + decoding.pilot_share * (decoding.max_streams - streams_on(streams, powers))
