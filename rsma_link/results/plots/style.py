"""The look of every figure: its size, fonts, and curves that stay distinct when printed in grey."""

import io
import itertools
import math
import textwrap
from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from rsma_link.errors import InputError

COLUMN_INCHES, PAGE_INCHES = 3.48, 7.13  # just inside IEEEtran's 252 and 516 pt
PNG_DPI = 250
JOURNAL: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with Matplotlib; the first looks like Times
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,  # TrueType. Publishers refuse the default, Type 3.
    "ps.fonttype": 42,
}
_LEGEND_SHARE = (
    0.96  # of a figure's width; the rest allows for text that comes out wider at another resolution
)
_MOST_LEGEND_COLUMNS = 8
GREY = "#666666"

# Neighbours differ in lightness as well as in hue. Colours, markers and dashes have coprime counts,
# so that their combinations take long to repeat.
_COLOURS = ("#0b4f8a", "#e07b00", "#1b8a5a", "#b2182b", "#56a8dc", "#3a3a3a", "#b06fc4")
_MARKERS = "os^DPX*h"
_DASHES = ("-", (0, (4, 1.6)), (0, (5, 1.4, 1, 1.4)), (0, (2, 1.2)), (0, (7, 2)))
_HATCHES = ("", "\\\\\\\\", "....", "xxxx", "----")


class Look(NamedTuple):
    colour: str
    marker: str
    dashes: Any
    hatch: str

    @classmethod
    def number(cls, index: int) -> "Look":
        choices: tuple[Any, ...] = _COLOURS, _MARKERS, _DASHES, _HATCHES
        return cls(*(each[index % len(each)] for each in choices))

    @property
    def line(self) -> dict[str, Any]:
        """For a curve without markers."""
        return {"color": self.colour, "linestyle": self.dashes, "linewidth": 1.2}

    @property
    def marked_line(self) -> dict[str, Any]:
        return self.line | {"marker": self.marker, "markersize": 3.8}


class JournalFigure(Figure):
    """A figure that keeps its fonts when it is drawn or saved, whatever Matplotlib's settings are then."""

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(JOURNAL):
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(JOURNAL):
            super().savefig(*args, **kwargs)

    def settle(self) -> None:
        """Find the layout now, and keep it. Otherwise each saving draws the figure twice."""
        self.set_dpi(PNG_DPI)
        if engine := self.get_layout_engine():
            with matplotlib.rc_context(JOURNAL):
                engine.execute(self)
        self.set_layout_engine(None)

    def as_bytes(self, suffix: str) -> bytes:
        """A "png" or a "pdf". It carries no date, so the same results give the same file."""
        content = io.BytesIO()
        metadata = {"CreationDate": None} if suffix == "pdf" else None
        self.savefig(content, format=suffix, dpi=PNG_DPI, metadata=metadata)
        return content.getvalue()


def check_axes(ax: Any) -> None:
    if not (ax is None or isinstance(ax, Axes)):
        hint = f'; a kind of plot is given as kind="{ax}"' if isinstance(ax, str) else ""
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}{hint}")


def looks_taken(ax: Axes) -> int:
    """How many looks to pass over on axes that already show something, so that new curves stand out."""
    colours = [*(line.get_color() for line in ax.lines), *(bar.get_facecolor() for bar in ax.patches)]
    used = set(map(to_hex, colours))
    return max((place + 1 for place, colour in enumerate(_COLOURS) if colour in used), default=0)


def new_figure(with_pyplot: bool) -> JournalFigure:
    """Only pyplot's figures show in a notebook. The others need no screen, and are freed like any object."""
    options: Any = {"figsize": (COLUMN_INCHES, 2.6), "dpi": 150, "layout": "constrained"}
    if not with_pyplot:
        return JournalFigure(**options)
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=JournalFigure, **options)
    assert isinstance(figure, JournalFigure)
    return figure


def add_panels(figure: Figure, count: int) -> list[Axes]:
    """Panels with the same axes. One takes a column, and more take the page's width."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    if count > 1:
        figure.set_size_inches(PAGE_INCHES, 2.2 * rows + 0.4)
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for unused in panels[count:]:
        unused.remove()
    for lowest in panels[max(count - columns, 0) : count]:
        lowest.tick_params(labelbottom=True)
    return panels[:count]


def literal(text: str, width: int = 60) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with an underscore."""
    text = textwrap.fill(text, width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def numbered(name: str, taken: Container[str]) -> str:
    """The name, with a number behind it if an earlier study on the same axes has taken it."""
    names = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
    return next(each for each in names if each not in taken)


def add_grid(ax: Axes) -> None:
    ax.grid(color="#dddddd", linewidth=0.5)
    ax.set_axisbelow(True)


def add_legend(panels: Sequence[Axes], handles: Sequence[Artist], own_figure: bool) -> None:
    """One legend for all panels. In a figure of ours it stands over them, where it can hide nothing.

    We cannot make room in a user's figure. There it stands in the panel, and has no background.
    """
    if not handles:
        return
    if not own_figure:
        panels[0].legend(**_entries(_after_earlier(panels[0], handles)))
        return
    figure = panels[0].get_figure(root=True)
    assert figure is not None
    legend = _fitted(figure.legend, handles, figure.bbox.width, loc="outside upper center")
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def add_panel_legend(ax: Axes, handles: Sequence[Artist], width_inches: float) -> float:
    """A further legend, which stands over one panel of about this width. Returns its height in inches."""
    if not handles:
        return 0.0
    width = width_inches * ax.figure.dpi
    legend = _fitted(ax.legend, handles, width, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0)
    return legend.get_window_extent().height / ax.figure.dpi


def _after_earlier(ax: Axes, handles: Sequence[Artist]) -> list[Artist]:
    """The entries of the legend that is there, and then these."""
    earlier: dict[str, Any] = {}
    if legend := ax.get_legend():
        earlier = {
            text.get_text(): each for text, each in zip(legend.get_texts(), legend.legend_handles) if each
        }
    for name, handle in earlier.items():
        handle.set_label(name)
    for handle in handles:
        is_shared = isinstance(handle, Line2D) and handle.get_color() == GREY  # such as the deadline
        if not is_shared:
            handle.set_label(numbered(str(handle.get_label()), earlier))
    return [*earlier.values(), *handles]


def _entries(handles: Sequence[Artist]) -> dict[str, Any]:
    unique = list({handle.get_label(): handle for handle in handles}.values())
    only_markers = all(isinstance(each, Line2D) and each.get_linestyle() == "None" for each in unique)
    spacing = {"handlelength": 0.6 if only_markers else 2.6, "labelspacing": 0.3, "columnspacing": 1.2}
    return {"handles": unique, "frameon": False, **spacing}


def _fitted(add: Callable[..., Legend], handles: Sequence[Artist], width: float, **place: Any) -> Legend:
    """A legend with as many columns as fit into `width` pixels. If not even one does, its type is smaller."""
    options, room = _entries(handles) | place, _LEGEND_SHARE * width
    column = add(**options)
    column_width = column.get_window_extent().width
    column.remove()
    if column_width > room:
        return add(**options, fontsize=column.prop.get_size_in_points() * room / column_width)
    for columns in range(min(len(options["handles"]), _MOST_LEGEND_COLUMNS), 1, -1):
        legend = add(**options, ncols=columns)
        if legend.get_window_extent().width <= room:
            return legend
        legend.remove()
    return add(**options)
