"""Whether a study has the strongest baseline, and the line of scenario that would give it one."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsma_link.results.labels import SCHEMES
from rsma_link.results.summary_row import Row, swept_keys
from rsma_link.results.tables import flat_scenario


def baselines(rows: Sequence[Row]) -> list[Row]:
    """The rows of our other schemes that serve several users. Without any, those of RSMA itself."""
    ours = [row for row in rows if row.base_scheme in SCHEMES and row.users != 1 and not row.has_fixed_mcs]
    return [row for row in ours if row.base_scheme != "rsma"] or ours


def _strongest_settings(row: Row) -> dict[str, str]:
    """Keys of [scheduler]. With traffic, "max-min" goes by the queues and refuses any other objective."""
    settings = {"allocation": "ofdma", "link_adaptation": "goodput"}
    has_other_aim = row.has_traffic and (row.objective != "max-min" or any(row.min_rates))
    return settings if has_other_aim else settings | {"user_selection": "max-min"}


def is_strongest(row: Row) -> bool:
    return all(getattr(row, key) == value for key, value in _strongest_settings(row).items())


def strongest_line(info: Mapping[str, Any], rows: Sequence[Row], weak: Sequence[Row]) -> str:
    """TOML that makes one of the `weak` rows the strongest baseline, or else adds that as a variant."""
    scenario, wanted = flat_scenario(info), _strongest_settings(weak[0])
    given = info.get("given_keys", scenario)  # where a folder does not say, any key may have been written
    changes = {
        key: value
        for key, value in wanted.items()
        if key == "allocation" or (f"scheduler.{key}" in given and scenario[f"scheduler.{key}"] != value)
    }
    own_keys = (scenario.get(f"variants.{row.scheme}", {}).get("scheduler", {}) for row in weak)
    reaches_a_baseline = any(wanted.keys().isdisjoint(keys) for keys in own_keys)
    spoils_a_sweep = len(changes) > 1 and any("scheduler." in key for key in swept_keys(rows))
    if reaches_a_baseline and not (spoils_a_sweep or any(row.has_fixed_mcs for row in rows)):
        return f"scheduler = {_inline(changes)}" if len(changes) > 1 else 'scheduler.allocation = "ofdma"'

    variant = {"scheme": "sdma"} | {f"scheduler.{key}": value for key, value in changes.items()}
    return f"variants.strongest = {_inline(variant)}"


def _inline(table: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f'{key} = "{value}"' for key, value in table.items()) + " }"
