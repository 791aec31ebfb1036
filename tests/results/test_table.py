"""The printed table, its notes, and the report's opening sentence."""

import pytest

from rsma_link import Scenario
from rsma_link.results.finding import finding
from rsma_link.results.labels import quantity
from rsma_link.results.tables import flat_scenario


def text(results):
    return " ".join(str(results).split())


def line_of(results, scheme):
    return next(line for line in str(results).splitlines() if line.split()[:1] == [scheme])


def test_the_gain_is_over_the_best_other_scheme_and_names_it(study, levels):
    results = study(
        levels(rsma=1.5, sdma=1, oma=1.2, better=1.8, tuned=1.25),
        schemes=["rsma", "sdma", "oma"],
        variants={"better": {"scheme": "rsma"}, "tuned": {"scheme": "sdma"}},
    )
    assert "+20.0 ± 0.0% over tuned" in line_of(results, "RSMA")
    assert "+44.0 ± 0.0% over tuned" in line_of(results, "better")
    assert "%" not in line_of(results, "SDMA")
    assert finding(results) == (
        "The worst user's throughput is 1.50 bit/s/Hz with RSMA and 1.25 bit/s/Hz with tuned, "
        "a gain of +20.0 ± 0.0%."
    )


def test_a_users_scheduler_gets_a_gain_and_a_lone_scheme_none(study, levels):
    drop = levels(rsma=2, mine=1, other=3)
    assert "-50.0 ± 0.0% over RSMA" in line_of(study(drop, schemes="rsma", own=["mine"]), "mine")
    assert "over" not in text(study(drop, schemes="rsma")).split("The per-slot")[0]
    only_variants = study(drop, schemes="rsma", variants={"other": {"scheme": "rsma"}})
    assert "+50.0 ± 0.0% over RSMA" in line_of(only_variants, "other")


def test_the_finding_spans_the_sweep(study):
    def drop(scheme, settings, number):
        return [1 + (1 / settings.horizon_slots if scheme == "rsma" else 0), 9]

    assert finding(study(drop, horizon_slots=[1, 2, 8])) == (
        "RSMA's gain over SDMA in the worst user's throughput in a window ranges from +100.0 ± 0.0% "
        "(fairness horizon 1 slot) to +12.5 ± 0.0% (fairness horizon 8 slots)."
    )


@pytest.mark.parametrize(
    ("note", "keys", "without"),
    [
        ("horizon of 16 slots is longer than the drop", {"horizon_slots": [8, 16]}, {"horizon_slots": 8}),
        ("redrawn in every drop", {"redraws_users": True}, {}),
    ],
)
def test_a_note_stands_only_where_it_applies(study, levels, note, keys, without):
    drop = levels(rsma=2, sdma=1, oma=1)
    assert note in text(study(drop, **keys)) and note not in text(study(drop, **without))


def test_a_scheme_at_the_top_mcs_is_named(study):
    def at_top(blocks):
        return lambda scheme, settings, number: {
            "throughputs": [1, 1],
            "top_mcs_blocks": [[0, 0], [blocks if scheme == "sdma" else 0] * 2],
        }

    assert "Up to 75% of the blocks of SDMA are at the top MCS" in text(study(at_top(6)))
    assert "mcs_table = 4" not in text(study(at_top(6), link={"mcs_table": 4}))
    assert "top MCS" not in text(study(at_top(1)))


def test_only_like_is_compared_with_like(study, levels):
    drop, shannon = levels(rsma=1.5, sdma=1, other=2), {"scheme": "sdma", "link": {"phy": "shannon"}}
    assert "+50.0 ± 0.0% over SDMA" in line_of(study(drop, variants={"other": shannon}), "RSMA")
    weighted = study(
        drop,
        system={"users": 2},
        scheduler={"objective": "sum-rate", "weights": [1, 0]},
        variants={"other": {"scheme": "sdma", "scheduler": {"weights": [1, 1]}}},
    )
    assert "+50.0 ± 0.0% over SDMA" in line_of(weighted, "RSMA")


def test_every_key_has_a_heading_of_its_own_in_words():
    headings = [quantity(key).heading for key in flat_scenario({"scenario": Scenario().to_dict()})]
    assert len(set(headings)) == len(headings) and not set("._") & set("".join(headings))
    assert {"Speed (km/h)", "CSIT delay (slots)", "HARQ retransmissions"} <= set(headings)
