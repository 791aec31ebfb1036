"""The results as a table of plain text."""

import pandas as pd

_USERS_PER_LINE = 8


def point_keys(summary: pd.DataFrame) -> list[str]:
    """The columns that tell one point from another."""
    return list(summary.columns[: list(summary.columns).index("scheme")])


def label(value: object) -> str:
    """A key's value as a reader would write it."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def format_table(summary: pd.DataFrame, users: pd.DataFrame) -> str:
    """One line for each point and scheme, with the ratio to SDMA and every user's throughput."""
    keys = point_keys(summary)
    per_user = dict(iter(users.groupby([*keys, "scheme"])["throughput"]))
    rows = [[*keys, "scheme", "min", "95% interval", "bound", "vs SDMA", "each user"]]
    for point, schemes in summary.groupby(keys, sort=False):
        sdma = schemes["min_throughput"][schemes["scheme"] == "sdma"].sum()
        for row in schemes.to_dict("records"):
            low, high = row["min_throughput_low"], row["min_throughput_high"]
            each = [f"{throughput:.3f}" for throughput in per_user[*point, row["scheme"]]]
            cells = [
                *map(label, point),
                row["scheme"].upper(),
                f"{row['min_throughput']:.3f}",
                "" if pd.isna(low) else f"{low:.3f} - {high:.3f}",
                f"{row['bound']:.3f}",
                f"{row['min_throughput'] / sdma - 1:+.0%}" if sdma > 0 and row["scheme"] != "sdma" else "",
            ]
            for first in range(0, len(each), _USERS_PER_LINE):
                rows.append(
                    [*(cells if first == 0 else [""] * len(cells)), " ".join(each[first:][:_USERS_PER_LINE])]
                )
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
    return "\n".join(["Delivered throughput in bit/s/Hz (min is the worst user's mean)", "", *lines])
