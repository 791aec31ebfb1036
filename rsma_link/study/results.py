"""The figures of a run, in memory and on disk. docs/results.md describes the format."""

import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rsma_link.errors import InputError
from rsma_link.study import folder as files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
_NEEDED = {
    files.SUMMARY: (
        "system.snr_db",
        "scheme",
        "min_throughput",
        "min_throughput_low",
        "min_throughput_high",
        "bound",
    ),
    files.USERS: ("system.snr_db", "scheme", "user", "throughput"),
}


def _to_csv(table: pd.DataFrame) -> bytes:
    """Twelve digits come back unchanged from any CSV parser."""
    return table.to_csv(
        index=False, lineterminator="\n", float_format=lambda x: str(float(f"{x:.12g}"))
    ).encode()


def _from_csv(content: bytes) -> pd.DataFrame:
    text = {"channel.variable": str}  # whatever it looks like
    return pd.read_csv(io.BytesIO(content), dtype=text, keep_default_na=False, na_values="")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `run` measured. Throughputs are in bit/s/Hz."""

    summary: pd.DataFrame  #: one row for each point and scheme
    users: pd.DataFrame  #: one row for each point, scheme and user
    info: dict[str, Any]  #: run.json: the scenario, library versions and times

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """Open an output folder."""
        path = Path(folder, files.INFO)
        try:
            info = json.loads(path.read_bytes())
            if info["format_version"] != FORMAT_VERSION:
                raise ValueError(f"it has format {info['format_version']!r}; upgrade rsma-link to open it")
            tables = []
            for name, columns in _NEEDED.items():
                path = Path(folder, name)
                tables.append(_from_csv(path.read_bytes()))
                if missing := [column for column in columns if column not in tables[-1]]:
                    raise KeyError(missing[0])
        except OSError as error:
            raise InputError(f"cannot open {path}: {error.strerror}") from None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"cannot read {path}: {'it lacks ' if isinstance(error, KeyError) else ''}{error}"
            ) from None
        return cls(tables[0], tables[1], info)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the output folder. One that already holds a result is refused unless `overwrite`."""
        from matplotlib.figure import Figure

        files.prepare(Path(folder), overwrite)
        figure, picture = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
        self.plot(figure.subplots())
        figure.savefig(picture, format="png", dpi=150)
        contents = {
            files.SUMMARY: _to_csv(self.summary),
            files.USERS: _to_csv(self.users),
            files.PLOT: picture.getvalue(),
            files.INFO: json.dumps(self.info, indent=2).encode() + b"\n",
        }
        files.write(Path(folder), contents)

    def plot(self, ax: "Axes | None" = None, *, x: str | None = None) -> "Axes":
        """Draw the worst user's throughput, with its 95% band and the optimiser's bound.

        Args:
            ax: where to draw; by default a new figure.
            x: the swept key on the horizontal axis; by default the SNR, if that is swept.
        """
        from rsma_link.study.plots import plot_throughput

        return plot_throughput(self.summary, ax, x)

    def __repr__(self) -> str:
        from rsma_link.study.table import format_table

        return format_table(self.summary, self.users)

    @classmethod
    def _from_rows(
        cls, summary: list[dict[str, Any]], users: list[dict[str, Any]], info: dict[str, Any]
    ) -> "Results":
        """Going through CSV gives the tables the very types that they have when loaded."""
        return cls(_from_csv(_to_csv(pd.DataFrame(summary))), _from_csv(_to_csv(pd.DataFrame(users))), info)
