"""A study without the strongest baseline says so, and the line that it advises does what it promises."""

import html
import re
import tomllib
from dataclasses import replace

import pytest

from rsma_link import Results, Scenario
from rsma_link.results.notes import baseline_note
from rsma_link.results.tables import rows_of
from rsma_link.scenario.toml import parse_assignment

SHORT = 'scheduler.allocation = "ofdma"'
PACKETS = {"model": "poisson", "rate_mbps": 1}
FIXED = {"link_adaptation": "fixed", "private_mcs": 3}


@pytest.fixture
def note(points):
    def of(own=(), **keys):
        made, info = points(lambda *_: [1, 1], own, **keys)
        results = Results._from_drops([replace(each, records=[]) for each in made], info)
        return baseline_note(results.info, rows_of(results))

    return of


def advised(note):
    return re.search(r'To use it, set (.*?["}])\.( |$)', note)[1]


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({}, SHORT),
        ({"horizon_slots": [1, 4], "schemes": ["rsma", "oma"]}, SHORT),
        ({"traffic": PACKETS, "scheduler.link_adaptation": "goodput"}, SHORT),
        ({"traffic": PACKETS, "scheduler": {"objective": "sum-rate", "user_selection": "all"}}, SHORT),
        ({"schemes": [], "variants.mine": {"scheme": "sdma", "link.mcs_table": 1}}, SHORT),
        ({"variants.shared": {"scheme": "rsma", "scheduler.allocation": "ofdma"}}, SHORT),
        ({"scheduler.link_adaptation": "olla"}, "scheduler = {"),
        ({"scheduler": {"allocation": "ofdma", "user_selection": "round-robin"}}, "scheduler = {"),
        ({"scheduler": {"link_adaptation": "backoff", "backoff_db": [1, 2]}}, "variants."),
        ({"link.phy": ["shannon", "abstract"]}, SHORT),
        ({"variants.ideal": {"scheme": "rsma", "link.phy": "shannon"}}, SHORT),
        ({"link.phy": "shannon"}, SHORT),
        ({"scheduler": FIXED, "variants.b": {"scheme": "sdma", "scheduler.link_adaptation": "olla"}}, "vari"),
        ({"schemes": "rsma", "variants.b": {"scheme": "sdma", "scheduler.user_selection": "all"}}, "vari"),
    ],
)
def test_the_advised_line_parses_and_silences_the_note(note, keys, start):
    line = advised(note(**keys))
    assert line.startswith(start) and tomllib.loads(line)
    mended = Scenario(**keys).replace(**dict([parse_assignment(line)]))
    assert note(**mended._given) == ""
    for point in mended._grid:
        for row in (point.settings, *point.settings.variants):
            assert (row.scheduler.link_adaptation, row.scheduler.allocation) != ("fixed", "ofdma")


@pytest.mark.parametrize(
    "keys",
    [
        {"scheduler.allocation": ["whole-band", "ofdma"]},
        {"variants.shared": {"scheme": "sdma", "scheduler.allocation": "ofdma"}},
        {"scheduler": FIXED},
        {"system.users": 1},
        {"schemes": [], "own": ["mine"]},
    ],
)
def test_there_is_no_note_where_the_baseline_is_present_or_means_nothing(note, keys):
    assert note(**keys) == ""


def test_only_a_study_that_is_fair_in_every_slot_is_told_of_longer_horizons(note):
    shared = {"scheduler.allocation": "ofdma"}
    line = re.search(r"such as (.*?),", note(horizon_slots=1, **shared))[1]
    assert note(**shared | tomllib.loads(line)) == ""
    assert line in note(horizon_slots=1) and SHORT in note(horizon_slots=1)
    for keys in ({"horizon_slots": [1, 2]}, {"horizon_slots": 1, "traffic": PACKETS}):
        assert note(**shared | keys) == ""


def test_the_table_the_report_and_the_caption_have_the_same_note(study, levels):
    results = study(levels(rsma=2, sdma=1), horizon_slots=1, scheduler={"link_adaptation": "olla"})
    note = baseline_note(results.info, rows_of(results))
    (caption,) = re.findall(r"\\caption.*", results.to_latex())
    assert "strongest" in note and note in " ".join(str(results).split())
    assert note in html.unescape(results.to_html())
    assert note in re.sub(r"\\texttt{(.*?)}", r"\1", caption).replace("\\", "")


def test_a_folder_that_does_not_say_which_keys_were_written_is_advised_all_that_differ(study, levels):
    results = study(levels(rsma=2, sdma=1))
    del results.info["given_keys"]
    assert tomllib.loads(advised(baseline_note(results.info, rows_of(results)))) == {
        "scheduler": {"allocation": "ofdma", "link_adaptation": "goodput", "user_selection": "max-min"}
    }
