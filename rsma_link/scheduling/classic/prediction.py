"""The SINRs that the users are expected to have on a design's beams."""

import numpy as np

from rsma_link.compiled.jit import compact_kernel, inner
from rsma_link.scheduling.beams.designs import Design
from rsma_link.scheduling.estimate import INDEX, Estimate, row_count
from rsma_link.scheduling.gains import BeamGains, Impairments, fill_gains, left_by_combiner
from rsma_link.scheduling.protocol import Cell


@inner
def _is_among(column: int, columns: np.ndarray) -> bool:
    count = 0
    for each in columns:
        count += each == column
    return count > 0


@compact_kernel
def _expected_sinrs(
    estimate: Estimate,
    beams: np.ndarray,
    first: np.ndarray,
    numbers: np.ndarray,
    link: Impairments,
    gains: BeamGains,
) -> np.ndarray:
    (bands, rows, _), (depth, users) = estimate.h.shape, first.shape
    sinrs = np.zeros((depth + 1, users, rows // users, bands))
    for b in range(bands):
        fill_gains(estimate, beams[b], b, numbers[:rows], numbers, link, gains, False)
        for row, k in enumerate(estimate.user_of):
            heard, own = gains.mean[b, :, row], estimate.own_stream[row]
            if row >= users and heard[own] == 0:
                continue
            noise, siblings, others, rank, interferers = 1.0, 0.0, 0.0, 1.0, 0.0
            for j in range(len(numbers)):
                noise += gains.added_noise[b, j, row]
                if j == own or _is_among(j, first[:, k]) or heard[j] == 0:
                    continue
                if link.rejecting_antennas and 0 < j <= rows and estimate.user_of[j - 1] == k:
                    siblings, rank = siblings + heard[j], rank + 1
                else:
                    others, interferers = others + heard[j], interferers + 1
            if link.rejecting_antennas:
                others *= left_by_combiner(link, rank, interferers, others / noise)
            sinrs[depth, k, row // users, b] = heard[own] / (noise + others)
            beneath = noise + others + siblings + heard[own]
            for stage in range(depth - 1, -1, -1):
                column = first[stage, k]
                if column >= 0:
                    sinrs[stage, k, 0, b] += heard[column] / beneath
                    beneath += heard[column]
    return sinrs


class Prediction:
    def __init__(self, cell: Cell, commons: int = 1) -> None:
        self._link, self._gains = Impairments.of(cell), BeamGains.empty(cell, commons)
        self._numbers = np.arange(row_count(cell) + commons, dtype=INDEX)

    def sinrs(self, estimate: Estimate, design: Design) -> np.ndarray:
        """[D + 1, K, L, B] mean signal over mean interference, of each user's D first streams and its own.

        A layer that is off has 0. The paper's bound counts what a stream's own beam sends through the CSIT
        error as noise. A user knows its true channel, so to its receiver that is signal. Adapting to the
        bound would hold SDMA far under what it can deliver, and show a gain for RSMA even with a single user.
        """
        beams, first = design.precoder.mT.copy(), np.atleast_2d(design.first)
        return _expected_sinrs(estimate, beams, first, self._numbers, self._link, self._gains)
