"""The small tables that follow the summary: the gain on each kind of band, and each user's throughput."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from rsma_link.results import metrics
from rsma_link.results.gains import gain_text, gain_word, gains
from rsma_link.results.labels import SCHEMES, point_label, quantity, sentence_case, value_label, worded
from rsma_link.results.summary_row import ALLOCATION, Row, swept_keys
from rsma_link.results.table import Table, number
from rsma_link.results.tables import Tables, by_row, rows_of

_MOST_USERS = 8  # that are listed and drawn unasked


def highlights(tables: Tables) -> list[Table]:
    return [*_gain_on_each_band(tables), *_each_user(tables)]


def featured_point(rows: Sequence[Row]) -> list[Row]:
    """The rows of the point that stands for a sweep: on a shared band, at the shortest horizon, and last."""
    chosen = max(reversed(rows), key=lambda row: (row.allocation == "ofdma", -(row.horizon_slots or 0)))
    return [row for row in rows if row.point_id == chosen.point_id]


def rsma_and_sdma(rows: Sequence[Row]) -> list[Row]:
    """Their rows at the featured point, if they have few users whose own throughputs tell something."""
    telling = [
        row
        for row in rows
        if row.was_run
        and row.users <= _MOST_USERS
        and not (row.redraws_users or row.has_traffic or row.has_fixed_mcs)
    ]
    point = featured_point(telling) if telling else []
    first_rows = {row.base_scheme: row for row in reversed(point)}
    return [first_rows["rsma"], first_rows["sdma"]] if {"rsma", "sdma"} <= set(first_rows) else []


def featured_users(rows: Sequence[Row]) -> list[Row]:
    """The rows whose users are drawn. Beside RSMA and SDMA, only the user's own schedulers stand."""
    if not (pair := rsma_and_sdma(rows)):
        return featured_point(rows)
    peers = [row for row in rows if row.point_id == pair[0].point_id]
    return [row for row in peers if row.base_scheme in ("rsma", "sdma") or row.base_scheme not in SCHEMES]


def _gain_on_each_band(tables: Tables) -> Iterator[Table]:
    rows = rows_of(tables)
    metric, swept = metrics.leading(rows), swept_keys(rows)
    if ALLOCATION not in swept or not (found := list(gains(tables, metric).values())):
        return
    scheme, keys = found[0].row.scheme, [key for key in swept if key != ALLOCATION]
    bands = list(dict.fromkeys(row.point[ALLOCATION] for row in rows))
    lines: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for gain in found:
        if gain.row.scheme == scheme:
            line = lines[tuple(value_label(key, gain.row.point[key]) for key in keys)]
            line[gain.row.point[ALLOCATION]] = f"{gain_text(gain, metric)} over {gain.baseline.label}"
    yield Table(
        f"{found[0].row.label}'s {gain_word(metric)} in the {worded(metric.name, rows)}",
        [
            *(quantity(key).heading for key in keys),
            *(sentence_case(value_label(ALLOCATION, band)) for band in bands),
        ],
        [[*values, *(cells.get(band, "") for band in bands)] for values, cells in lines.items()],
        [],
    )


def _each_user(tables: Tables) -> Iterator[Table]:
    rows, users = rows_of(tables), by_row(tables, tables.users)
    pair = rsma_and_sdma(rows)
    if not pair or any(row.id not in users for row in pair):
        return
    rsma, sdma = pair
    columns = {
        f"{rsma.label} common": (rsma, "common_throughput"),
        f"{rsma.label} private": (rsma, "private_throughput"),
        f"{rsma.label} total": (rsma, "throughput"),
        f"{sdma.label} total": (sdma, "throughput"),
    }
    figures = [
        dict(zip(users[row.id]["user"], users[row.id].get(name, ()))) for row, name in columns.values()
    ]
    where = point_label(rsma.point, swept_keys(rows))
    yield Table(
        worded("Each user's mean throughput (bit/s/Hz)", pair) + (f": {where}" if where else ""),
        ["User", *columns],
        [[str(user), *(number(each.get(user)) for each in figures)] for user in users[rsma.id]["user"]],
        [],
    )
