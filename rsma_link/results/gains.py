"""Each scheme of interest against the best other scheme at its point."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from rsma_link.results.labels import SCHEMES
from rsma_link.results.metrics import OBJECTIVES, Metric
from rsma_link.results.statistics import Interval
from rsma_link.results.summary_row import Row, RowId, canonical
from rsma_link.results.tables import Tables, point_keys, rows_of

MOST_PERCENT = 900  # a larger gain mostly says how near to 0 the baseline is, and is not spelled out


@dataclass(frozen=True)
class Gain(Interval):
    """In per cent of the baseline's figure, or in percentage points if that figure is a share."""

    row: Row
    baseline: Row

    @property
    def is_vast(self) -> bool:
        return self.value > MOST_PERCENT


def gains(tables: Tables, metric: Metric) -> dict[RowId, Gain]:
    """The gains of RSMA, its variants and the user's own schedulers; without any, of the first scheme."""
    rows, keys = rows_of(tables), point_keys(tables)
    studied = {row.base_scheme for row in rows if row.base_scheme == "rsma" or row.base_scheme not in SCHEMES}
    studied = studied or {rows[0].base_scheme}
    pairs = {
        tuple(canonical(pair[column]) for column in (*keys, "scheme", "baseline")): pair
        for pair in tables.comparisons.to_dict("records")
    }
    by_point = defaultdict(list)
    for row in rows:
        if math.isfinite(row[metric.column]):
            by_point[row.point_id].append(row)

    found = {}
    for peers in by_point.values():
        for row in peers:
            baseline = _baseline(row, peers, metric) if row.base_scheme in studied else None
            pair = pairs.get((*row.id, baseline.scheme)) if baseline else None
            if baseline and pair and (gain := _gain(row, baseline, pair, metric)):
                found[row.id] = gain
    return found


def _baseline(row: Row, peers: Sequence[Row], metric: Metric) -> Row | None:
    """The best row of another scheme. If there is none, a variant is set against its scheme's first row."""
    # A Shannon rate is no baseline for a coded throughput, nor the other way round.
    alike = [peer for peer in peers if (peer.phy == "shannon") == (row.phy == "shannon")]
    if metric in OBJECTIVES.values():  # other weights make it another figure
        alike = [peer for peer in alike if peer.weights == row.weights]
    if others := [peer for peer in alike if peer.base_scheme != row.base_scheme]:
        return (min if metric.lower_is_better else max)(others, key=lambda peer: peer[metric.column])
    return None if alike[0] is row else alike[0]


def _gain(row: Row, baseline: Row, pair: dict[str, float], metric: Metric) -> Gain | None:
    column, scale = f"{metric.prefix}difference", 100.0
    if not metric.is_share:
        if baseline[metric.column] <= 0:
            return None
        if f"{metric.prefix}gain" in pair:
            column = f"{metric.prefix}gain"
        else:  # format 1 has only the difference
            scale /= baseline[metric.column]
    value, low, high = (pair.get(column + end, math.nan) * scale for end in ("", "_low", "_high"))
    return Gain(value, low, high, row, baseline) if math.isfinite(value) else None


def gain_unit(metric: Metric) -> str:
    return "points" if metric.is_share else "%"


def gain_word(metric: Metric) -> str:
    """A delay that rises is no gain."""
    return "change" if metric.lower_is_better else "gain"


def gain_text(gain: Gain, metric: Metric) -> str:
    """As in "+12.3 ± 1.2%"."""
    if gain.is_vast:
        return f"more than +{MOST_PERCENT}%"
    spread = "" if math.isnan(gain.half_width) else f" ± {gain.half_width:.1f}"
    return f"{gain.value:+.1f}{spread}{' points' if metric.is_share else '%'}"
