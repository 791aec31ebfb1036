"""How many layers each user gets: beams are designed for each highest rank, and the best are sent."""

import functools
from collections.abc import Iterator

import numpy as np

from rsma_link.scheduling.beams.designs import Design, Designer, Designs, common_split
from rsma_link.scheduling.beams.objectives import circuit_share
from rsma_link.scheduling.classic.prediction import Prediction
from rsma_link.scheduling.estimate import Estimate
from rsma_link.scheduling.protocol import Cell


class RankChoice:
    def __init__(self, cell: Cell, objective: str, designs: Designs, most_layers: int) -> None:
        """All users together get at most `most_layers`."""
        self._cell, self._objective, self._designs, self._most = cell, objective, designs, most_layers
        self._top_rate = (
            max(mcs.bits_per_symbol * mcs.rate for mcs in cell.mcs_table) if cell.coded else np.inf
        )

    def design(self, designer: Designer, estimate: Estimate, weights: np.ndarray) -> Design:
        """For the users that have `weights` [K]."""
        if self._cell.max_rank == 1 or not weights.any():
            return self._designs.design(designer, weights)
        designs = (self._designs.design(designer, each) for each in self._row_weights(estimate, weights))
        return max(designs, key=lambda design: self._value(estimate, design, weights))

    @functools.cached_property
    def _prediction(self) -> Prediction:
        return Prediction(self._cell)

    def _row_weights(self, estimate: Estimate, weights: np.ndarray) -> Iterator[np.ndarray]:
        """[V] for each highest rank. A user's layers share its weight in proportion to their rates."""
        gains = np.vecdot(estimate.h, estimate.h).real / (1 + estimate.error_var)
        rates = self._cell.subband_shares @ np.log1p(gains / self._most) * estimate.reported
        rates = rates.reshape(-1, len(weights)) * (weights > 0)
        chosen, room = np.zeros(rates.shape), self._most
        for layer, offered in enumerate(rates):
            strongest = np.argsort(-offered)[: min(room, np.count_nonzero(offered))]
            if layer and not len(strongest):
                return
            chosen[layer, strongest], room = offered[strongest], room - len(strongest)
            yield (weights * chosen / (chosen.sum(0) + 1e-300)).ravel()

    def _value(self, estimate: Estimate, design: Design, weights: np.ndarray) -> float:
        """The objective, at the rates of the expected SINRs."""
        sinrs, served = self._prediction.sinrs(estimate, design), weights > 0
        rates = (np.minimum(np.log2(1 + sinrs), self._top_rate) @ self._cell.subband_shares).sum(2)
        sizes = np.r_[rates[0, served].min(), rates[1]]
        split = common_split(design, sizes, weights)
        totals = (rates[1] if split is None else rates[1] + sizes[0] * split)[served]
        if self._objective == "max-min":
            return (totals / weights[served]).min()
        if self._objective == "energy-efficiency":
            sent = self._cell.subband_shares @ np.vecdot(design.precoder, design.precoder).real.sum(1)
            return weights[served] @ totals / (sent + circuit_share(self._cell) or 1)
        return weights[served] @ (totals if self._objective == "sum-rate" else np.log(totals + 1e-12))
