"""The search that benchmarks/exhaustive.py measures the scheduler against."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ncx2

from rsma_link import Drop, Scenario

PRBS, KAPPA, SNR_DB = 4, 0.1, 15


def best_frequency_division(estimate):
    """Two users with matched beams, whose channel gains have a noncentral chi-squared distribution."""

    def blocks(h, prbs):
        cell = Drop(Scenario(link={"prbs": prbs, "phy": "abstract"})).cell
        for mcs in cell.mcs_table:
            needed_db = np.array([cell.required_sinr_db(mcs, bler) for bler in np.arange(0.01, 1, 0.02)])
            gains = 10 ** ((needed_db - SNR_DB) / 10)
            yield cell.payload_bits(mcs), ncx2.sf(2 * gains / KAPPA, 2, 2 * sum(abs(h) ** 2) / KAPPA).mean()

    divisions = [(list(blocks(estimate[0], n)), list(blocks(estimate[1], PRBS - n))) for n in range(1, PRBS)]
    return max(min(a, b) * p * q for first, second in divisions for a, p in first for b, q in second)


def test_the_search_finds_the_closed_form_and_gains_from_each_freedom(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    searched = importlib.import_module("exhaustive")
    monkeypatch.setattr(searched, "PRBS", PRBS)
    estimate = np.array([[2, 0.5j, 0], [0.2, 0.6, 1j]])
    found = searched.searched(estimate[None], SNR_DB, KAPPA, np.random.default_rng(0))
    assert found["ofdma", "oma"] * 144 * PRBS == pytest.approx(best_frequency_division(estimate), rel=0.015)
    assert found["whole-band", "oma"] == 0
    assert found["ofdma", "rsma"] > found["ofdma", "sdma"] > found["ofdma", "oma"]
