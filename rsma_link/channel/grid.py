"""A slot's OFDM resource grid."""

from typing import NamedTuple

import numpy as np

SYMBOLS_PER_SLOT, SUBCARRIERS_PER_PRB = 14, 12


class Grid(NamedTuple):
    prbs: int
    spacing_khz: int
    data_symbols: int  # the last of the slot's 14

    @property
    def subcarriers(self) -> int:
        return self.prbs * SUBCARRIERS_PER_PRB

    @property
    def bandwidth_hz(self) -> float:
        return self.subcarriers * self.spacing_khz * 1e3

    @property
    def symbol_seconds(self) -> float:
        """With the cyclic prefix."""
        return 15e-3 / self.spacing_khz / SYMBOLS_PER_SLOT

    def frequencies(self) -> np.ndarray:
        """Of the subcarriers, in Hz from the carrier."""
        return (np.arange(self.subcarriers) - self.subcarriers // 2) * self.spacing_khz * 1e3

    def symbols(self, slots: np.ndarray | int) -> np.ndarray:
        """The numbers of these slots' data symbols, [..., data_symbols]."""
        return SYMBOLS_PER_SLOT * (np.asarray(slots)[..., None] + 1) + np.arange(-self.data_symbols, 0)

    def band_edges(self, prbs: int) -> np.ndarray:
        """The first subcarrier of each sub-band of this many PRBs, and the end of the last."""
        return np.r_[0 : self.subcarriers : prbs * SUBCARRIERS_PER_PRB, self.subcarriers]
