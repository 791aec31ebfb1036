"""The antenna panels that NR's codebooks know, and their grids of beams."""

import functools
from typing import NamedTuple

import numpy as np


class Panel(NamedTuple):
    """N1 by N2 places with two polarisations. Ports count down each column, then across, then by slant."""

    columns: int  # N1
    rows: int  # N2

    @property
    def ports(self) -> int:
        return 2 * self.columns * self.rows

    @property
    def oversampling(self) -> tuple[int, int]:
        """O1 and O2."""
        return 4 if self.columns > 1 else 1, 4 if self.rows > 1 else 1


# Table 5.2.2.2.1-2, and the two ports that only Type I has
_COLUMNS_BY_ROWS = {1: (1, 2, 4, 6, 8, 12, 16), 2: (2, 3, 4, 6, 8), 3: (4,), 4: (4,)}
PANELS = tuple(Panel(columns, rows) for rows, widths in _COLUMNS_BY_ROWS.items() for columns in widths)


@functools.cache
def dft_beams(panel: Panel) -> np.ndarray:
    """[N1 O1, N2 O2, N1 N2] the standard's v_lm, whose entries have unit magnitude."""
    across, down = (
        np.exp(2j * np.pi * np.outer(np.arange(size * factor), np.arange(size)) / (size * factor))
        for size, factor in zip(panel, panel.oversampling)
    )
    return np.einsum("la,mb->lmab", across, down).reshape(len(across), len(down), -1)
