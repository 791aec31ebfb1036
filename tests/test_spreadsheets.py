"""A table that has never been on disk is the same as one that has."""

import numpy as np
import pandas as pd
import pytest

from rsma_link.spreadsheets import as_read_back, from_csv, kinds_of, to_csv

NAMES = ["rsma", "=SUM(A1)", "'quoted", "007", "a, b", "größer", "nan"]
CELLS = {
    "name": [*NAMES, "", None],
    "number or name": [1.5, 2, "rsma"],
    "integer": [0, -3, np.int64(7)],
    "integer or none": [4, None],
    "seed": [1, 2**70],
    "boolean": [True, np.False_],
    "boolean or none": [True, False, None],
    "extreme": [np.inf, -np.inf, np.nan, 0.0, 1234.0, 1.234, 5e-324],
    "nothing": [None],
}


@pytest.mark.parametrize("seed", range(20))
def test_a_table_as_read_back_is_what_its_csv_gives(seed):
    rng = np.random.default_rng(seed)
    rows = [
        {"scheme": "rsma", "figure": rng.normal() * 10.0 ** rng.integers(-20, 20)}
        | {name: cells[rng.integers(len(cells))] for name, cells in CELLS.items()}
        for _ in range(rng.integers(1, 8))
    ]
    table = pd.DataFrame(rows)
    loaded = from_csv(to_csv(table), kinds_of(table), "scheme", NAMES).reset_index(drop=True)
    pd.testing.assert_frame_equal(as_read_back(table), loaded, check_exact=True)
