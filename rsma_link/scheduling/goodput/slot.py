"""One slot's problem, and the room that a search of it needs."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.references import by_reference, lane_array, replaced
from rsma_link.compiled.simd import Lanes
from rsma_link.scheduling.estimate import INDEX, Estimate
from rsma_link.scheduling.gains import BeamGains, Impairments
from rsma_link.scheduling.goals.goal import Goal
from rsma_link.scheduling.goodput.model import Choice, Decoding, Retries, Sinr, Steady
from rsma_link.scheduling.goodput.utilities import Utilities
from rsma_link.scheduling.protocol import Cell
from rsma_link.scheduling.tuning import Tuning

# A search varies the beams' powers, and in a window's last slot two z scores too: those that the common block
# and the private blocks must reach. They stand behind the V + 1 powers, at these places.
COMMON_Z, PRIVATE_Z = -2, -1


class Slot(NamedTuple):
    """What is known and wanted in one slot. The power budget and the noise are both 1. Filled in place."""

    estimate: Estimate
    bands: np.ndarray  # the numbers of the sub-bands that count
    shares: np.ndarray  # [B] each one's share of the band
    gram: np.ndarray  # [B, V, V] h_i h_j^H, on the sub-bands on which sets are compared
    impairments: Impairments
    decoding: Decoding
    goal: Goal
    utilities: Utilities
    retries: Retries
    tuning: Tuning
    last_slot: bool  # of a window
    least_z: float  # the z score that the BLER cap asks of a block in such a slot
    power_rule: int  # for the scheme's designs

    # The rest belongs to the `Candidate` that is being searched.
    rows: np.ndarray  # [V] room for its lists
    streams: np.ndarray  # [V + 1]
    first: np.ndarray  # [K]
    powered: np.ndarray  # [V + 1] room for those of its streams that have power in some lane
    beams: np.ndarray  # [B, V + 1, Nt] of unit norm; as designed, only in the mean over the sub-bands
    designed_power: np.ndarray  # [B] the share of the budget that their design has spent
    gains: BeamGains
    powers: np.ndarray  # [V + 3] the best so far: the beams' powers, `COMMON_Z` and `PRIVATE_Z`
    trial: Lanes  # [V + 3] eight others
    ranks: Lanes  # [K] how many of each user's layers have power in those
    steady: Steady
    loads: Lanes  # [B] their `band_load` in each of the `bands`
    band_sinr: Lanes  # [2, V, B] the median by stage and row in each of those, before any offset
    band_variance: Lanes  # that of its natural logarithm
    sinr: Sinr
    choice: Choice

    @classmethod
    def of(cls, cell: Cell, bler_cap: float, estimate: Estimate, goal: Goal, power_rule: int) -> "Slot":
        (bands, rows, antennas), users, decoding = estimate.h.shape, cell.users, Decoding.of(cell, bler_cap)
        slot = cls(
            estimate=estimate,
            bands=np.arange(bands, dtype=INDEX),
            shares=np.array(cell.subband_shares, float),
            gram=np.zeros((bands, rows, rows), complex),
            impairments=Impairments.of(cell),
            decoding=decoding,
            goal=goal,
            utilities=Utilities.empty(users, decoding),
            retries=Retries.none(rows),
            tuning=decoding.tuning,
            last_slot=False,
            least_z=NormalDist().inv_cdf(1 - bler_cap / 2),
            power_rule=power_rule,
            rows=np.zeros(rows, INDEX),
            streams=np.zeros(rows + 1, INDEX),
            powered=np.zeros(rows + 1, INDEX),
            first=np.zeros(users, int),
            beams=np.zeros((bands, rows + 1, antennas), complex),
            designed_power=np.ones(bands),
            gains=BeamGains.empty(cell),
            powers=np.zeros(rows + 3),
            trial=lane_array(rows + 3),
            ranks=lane_array(users),
            steady=Steady.empty(bands, rows),
            loads=lane_array(bands),
            band_sinr=lane_array(2, rows, bands),
            band_variance=lane_array(2, rows, bands),
            sinr=Sinr.empty(users, int(decoding.sinr_row.max()) + 1),
            choice=Choice.empty(users),
        )
        return by_reference(slot)


def on_fewer_bands(slot: Slot) -> Slot:
    """With only those sub-bands that stand for all when sets of users are compared."""
    bands, ranked = len(slot.shares), slot.tuning.ranked_bands
    if bands <= ranked:
        return slot
    kept = (np.arange(ranked) * 2 + 1) * bands // (2 * ranked)
    return replaced(slot, bands=kept.astype(INDEX), shares=np.full(bands, 1 / ranked))
