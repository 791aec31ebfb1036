"""Variants, and the defaults that a horizon brings."""

import json

import pytest

from rsma_link import InputError, Scenario
from rsma_link.running.runner import schemes_of
from rsma_link.scenario.toml import parse_assignment

TEXT = """
schemes = []
horizon_slots = [1, 4]
link.mcs_table = 1

[variants.Sdma-OLLA]
Scheme = "SDMA"
scheduler.Link_Adaptation = "olla"

[variants."cap 0.1"]
scheme = "rsma"
scheduler.bler_cap = 0.1

[variants.007.link]
mcs_table = 3
[variants.007]
scheme = "oma"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "s.toml").write_text(TEXT)
    return tmp_path / "s.toml"


def test_a_variant_keeps_its_name_and_takes_the_keys_that_it_does_not_set(file):
    scenario = Scenario.load(file)
    assert schemes_of(scenario, {}) == {"Sdma-OLLA": "sdma", "cap 0.1": "rsma", "007": "oma"}
    rows = map(scenario._grid[1].settings.for_row, ("Sdma-OLLA", "cap 0.1", "007"))
    assert [(r.scheduler.link_adaptation, r.scheduler.bler_cap, r.link.mcs_table) for r in rows] == [
        ("olla", 1, 1),
        ("goodput", 0.1, 1),
        ("goodput", 1, 3),
    ]
    again = Scenario(**json.loads(json.dumps(scenario.to_dict())))
    assert [point.settings for point in again._grid] == [point.settings for point in scenario._grid]


def test_variants_are_changed_swept_and_removed_like_other_keys(file):
    changes = "variants.cap 0.1.scheduler.bler_cap=[0.1,0.01]", "variants.007=", "horizon_slots=2"
    scenario = Scenario.load(file, **dict(map(parse_assignment, changes)))
    assert list(scenario.to_dict()["variants"]) == ["Sdma-OLLA", "cap 0.1"]
    assert [point.labels["variants.cap 0.1.scheduler.bler_cap"] for point in scenario._grid] == [0.1, 0.01]
    assert len(scenario.replace(variants={"cap 0.1": None})._grid) == 1
    assert "variants" not in scenario.replace(variants=None).to_dict()


def test_only_a_horizon_changes_the_default_scheduler():
    def scheduler(**keys):
        section = Scenario(**keys).to_dict()["scheduler"]
        return section["link_adaptation"], section["user_selection"]

    assert scheduler() == ("olla", "all")
    assert scheduler(horizon_slots=10**6) == ("goodput", "max-min")
    assert scheduler(horizon_slots=1, scheduler={"user_selection": "all"}) == ("goodput", "all")


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ({"a": {"link.mcs_table": 1}}, "variants.a: a variant needs a scheme"),
        ({"a": {"scheme": "cdma"}}, "variants.a: .*got 'cdma'"),
        ({"a": {"scheme": ["rsma", "sdma"]}}, "one scheme"),
        ({"a": "sdma"}, "each variant is a table"),
        (["sdma"], "each variant is a table"),
        ({"SDMA": {"scheme": "sdma"}}, "already has a row 'sdma'"),
        ({"oma": {"scheme": "sdma"}}, "name is that of another scheme"),
        ({"a": {"scheme": "sdma", "channel.speed_kmh": 3}}, "channel.speed_kmh is the same for all rows"),
        ({"a": {"scheme": "sdma", "seed": 3}}, "seed is the same for all rows"),
        ({"a": {"scheme": "sdma", "link.prbs": 3}}, "link.prbs would change the resource grid"),
        ({"a": {"scheme": "sdma", "mcs_table": 1}}, "variants.a: unknown key.*did you mean link.mcs_table"),
        ({"a": {"scheme": "sdma", "link.mcs_table": 9}}, "variants.a: link.mcs_table should be"),
        ({"a": {"scheme": "sdma", "csit.delay_slots": 1}}, "variants.a: csit.delay_slots needs"),
        ({n: {"scheme": "sdma"} for n in range(65)}, "the limit is 64"),
    ],
)
def test_a_bad_variant_is_named(variants, message):
    with pytest.raises(InputError, match=message):
        Scenario(variants=variants)


def test_a_variant_that_shares_the_band_gets_the_planning_scheduler_and_keeps_it_when_saved():
    scenario = Scenario(variants={"shared": {"scheme": "sdma", "scheduler": {"allocation": "ofdma"}}})
    for each in (scenario, Scenario(**scenario.to_dict())):
        point = each._grid[0].settings
        assert point.scheduler.link_adaptation == "olla"
        shared = point.for_row("shared").scheduler
        assert (shared.link_adaptation, shared.user_selection) == ("goodput", "max-min")


@pytest.mark.parametrize(
    "none",
    [{"scheduler": None}, {"scheduler": {"bler_target": None, "max_users": None, "link_adaptation": None}}],
)
def test_none_gives_a_variant_the_default_and_not_the_scenarios_value(none):
    keys = {"bler_target": 0.01, "max_users": 2, "link_adaptation": "backoff"}
    given = Scenario(horizon_slots=4, scheduler=keys, variants={"a": {"scheme": "sdma"} | none})
    changed = given.replace(variants={"a": {"scheduler.bler_target": 0.3}}).replace(variants={"a": none})
    default = Scenario(horizon_slots=4)._grid[0].settings.scheduler
    for scenario in (given, changed, given.replace(drops=2), Scenario(**given.to_dict())):
        point = scenario._grid[0].settings
        assert point.for_row("a").scheduler == default and point.scheduler.bler_target == 0.01
