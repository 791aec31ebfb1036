"""Which plots suit a study, for its folder and its report."""

from collections.abc import Sequence

from rsma_link.results import metrics
from rsma_link.results.gains import leading_figure
from rsma_link.results.highlights import featured_pair
from rsma_link.results.plots.kinds import lack
from rsma_link.results.plots.layout import MOST_COMPARED_PANELS, figure_of
from rsma_link.results.plots.view import default_x, grouped, select
from rsma_link.results.summary_row import Row, swept_keys
from rsma_link.results.tables import Tables

_FAIR = 0.98  # a Jain index that stays above this would be drawn as a flat line
_OWN_KINDS = {
    metrics.ENERGY: "energy-efficiency",
    metrics.ON_TIME: "on-time",
    metrics.DELAY: "mean-delay",
    metrics.PACKET_THROUGHPUT: "packet-throughput",
}


def _is_region(rows: Sequence[Row]) -> bool:
    return all(row.users == 2 for row in rows) and len({str(row.weights) for row in rows}) > 2


def _leading_kind(tables: Tables, rows: Sequence[Row]) -> str:
    """The leading figure, with the gain under it where there is one to show."""
    swept, x = swept_keys(rows), default_x(rows)
    fits = len(grouped(rows, [key for key in swept if key != x])) <= MOST_COMPARED_PANELS
    if swept and fits and not _is_region(rows) and not lack(tables, rows, "comparison"):
        return "comparison"
    return _OWN_KINDS.get(leading_figure(tables), "throughput")


def saved_plots(tables: Tables) -> dict[str, bytes]:
    """By file name: the throughput, the study's own plot if it is about something else, and the users'."""
    rows = select(tables).rows
    if all(row.has_traffic for row in rows):
        kinds = {"throughput": "sum"}
        is_load_curve = swept_keys(rows) and leading_figure(tables) is metrics.ON_TIME
        kinds |= {"on-time": _leading_kind(tables, rows)} if is_load_curve else {"delay": "delay"}
        if all(row.traffic == "ftp3" for row in rows):
            is_leading = leading_figure(tables) is metrics.PACKET_THROUGHPUT
            kinds["packet-throughput"] = _leading_kind(tables, rows) if is_leading else "packet-throughput"
    elif all(row.has_fixed_mcs for row in rows):
        kinds = {"throughput": "throughput", "bler": "bler"}
    elif _is_region(rows):
        kinds = {"throughput": "throughput", "region": "region"}
    else:
        kinds = {"throughput": _leading_kind(tables, rows)}
    if leading_figure(tables) is metrics.ENERGY:
        kinds["energy-rate"] = "energy-rate"
    if featured_pair(tables):
        kinds["users"] = "users"

    contents: dict[str, bytes] = {}
    for name, kind in kinds.items():
        if not lack(tables, rows, kind):
            figure = figure_of(tables, kind)
            figure.settle()
            contents |= {f"{name}.{suffix}": figure.as_bytes(suffix) for suffix in ("png", "pdf")}
    return contents


def report_kinds(tables: Tables) -> list[str]:
    """The plots that say something about this study, with the most telling first."""
    rows = select(tables).rows
    metric, is_region = leading_figure(tables), _is_region(rows)
    is_sweep = bool(swept_keys(rows)) and not is_region
    is_fixed = all(row.has_fixed_mcs for row in rows)
    has_traffic = any(row.has_traffic for row in rows)
    is_redrawn = any(row.redraws_users for row in rows)
    margins = tables.traces.filter(like="margin_db")
    leading = "throughput" if is_fixed else _leading_kind(tables, rows)

    wanted = [
        ("region", is_region),
        ("bler", is_fixed),
        ("ber", is_fixed),
        (leading, is_sweep or (not is_region and not is_fixed and len(rows) > 1)),
        ("gain", is_sweep and not is_fixed and leading != "comparison"),
        ("usage", len({row.scheme for row in rows}) > 1 or rows[0].is_plugged_in),
        ("packet-throughput", metric is metrics.ON_TIME and all(row.traffic == "ftp3" for row in rows)),
        ("energy-rate", len(rows) > 1),
        ("delay", has_traffic),
        ("sum", is_sweep and metric is not metrics.SUM and any(row.objective != "max-min" for row in rows)),
        ("user-cdf", is_redrawn and not has_traffic),
        ("users", not (is_redrawn or is_region or is_fixed or has_traffic)),
        ("fairness", is_sweep and not has_traffic and any(row["jain_index"] < _FAIR for row in rows)),
        ("cdf", True),
        ("convergence", bool((margins.nunique() > 1).any())),
    ]
    return [kind for kind, suits in wanted if suits and not lack(tables, rows, kind)]
