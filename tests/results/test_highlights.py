"""The gain on each kind of band and each user's throughput, as printed, drawn and reported."""

import numpy as np
import pytest

from rsma_link.results.finding import finding
from rsma_link.results.highlights import highlights
from rsma_link.results.plots.layout import figure_of

BOTH_BANDS = {
    "schemes": ["rsma", "sdma", "oma"],
    "scheduler.allocation": ["ofdma", "whole-band"],
    "horizon_slots": [4, 1],
    "system.users": 2,
}


def drop(scheme, settings, number):
    """OMA is the best other scheme only on a shared band. RSMA's common stream carries 0.5 for user 0."""
    is_shared = settings.scheduler.allocation == "ofdma"
    worst = {"rsma": 2 + 1 / settings.horizon_slots, "sdma": 1.5, "oma": 2 * is_shared}[scheme]
    common = np.array([0.5 * (scheme == "rsma"), 0])
    parts = np.array([common, [worst, 4 + is_shared] - common])
    return {"throughputs": parts.sum(0), "bits": (parts * settings.slots * settings.link.elements).tolist()}


def test_both_comparisons_stand_side_by_side(study):
    results = study(drop, **BOTH_BANDS)
    gains, _ = highlights(results)
    assert gains.headings == ["Fairness horizon (slots)", "Shared band", "Whole band"]
    assert gains.rows == [
        ["4", "+12.5 ± 0.0% over OMA", "+50.0 ± 0.0% over SDMA"],
        ["1", "+50.0 ± 0.0% over OMA", "+100.0 ± 0.0% over SDMA"],
    ]
    assert gains.title in str(results) and "<th>Shared band</th>" in results.to_html()
    whole, shared = finding(results).split(" On a shared band (OFDMA), ")
    assert "over SDMA" in whole and "+100.0" in whole and "over OMA" in shared and "+12.5" in shared


def test_users_are_printed_and_drawn_on_the_shared_band_at_the_shortest_horizon(study, tmp_path):
    results = study(drop, **BOTH_BANDS)
    _, users = highlights(results)
    assert users.title.endswith("shared band, fairness horizon 1 slot") and users.title in str(results)
    assert users.rows == [
        ["0", "0.500", "2.500", "3.000", "1.500"],
        ["1", "0.000", "5.000", "5.000", "5.000"],
    ]
    (ax,) = figure_of(results, "users").axes
    assert ax.get_title() == "Shared band, fairness horizon 1 slot"
    assert [bar.get_height() for bar in ax.patches] == [2.5, 5, 0.5, 0, 1.5, 5, 0, 0]
    results.save(tmp_path)
    assert (tmp_path / "users.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("keys", [{"system.users": 9}, {"redraws_users": True}, {"schemes": ["rsma", "oma"]}])
def test_users_are_left_out_if_they_are_many_or_redrawn_or_sdma_is_missing(study, levels, keys):
    drop = levels(rsma=2, sdma=1, oma=1)
    assert highlights(study(drop)) and not highlights(study(drop, **keys))
