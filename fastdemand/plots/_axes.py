"""The look that the plots share, and the only import of matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fastdemand._errors import FastdemandError
from fastdemand._report.network import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# As in the report.
SOLD, LOST, GUIDE = "#2f6690", "#e07b39", "#8b939e"
_LONGEST_LABEL = 24
_TICK_CHARACTERS = 64


def prepared(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise FastdemandError(
                "Plots need matplotlib. Install it with: pip install matplotlib"
            ) from None
        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(_literal(title), loc="left", wrap=True)
    ax.set(xlabel=_literal(x_label), ylabel=_literal(y_label))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_ticks(axis: Axis, names: list[str], most: int) -> None:
    """Label the positions 0, 1, 2 and on, skipping evenly where there are over `most`."""
    places = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(list(places), [_label(names[place]) for place in places])


def name_steps(ax: Axes, steps: list[str]) -> None:
    """Label the x axis with as many steps as have room."""
    name_ticks(ax.xaxis, steps, max(2, _TICK_CHARACTERS // (3 + max(map(len, steps)))))


def name_point(ax: Axes, name: str, x: float, y: float, below: bool = False) -> None:
    offset, corner = ((5, -4), ("left", "top")) if below else ((-5, 4), ("right", "bottom"))
    ax.annotate(
        _label(name),
        (x, y),
        offset,
        textcoords="offset points",
        ha=corner[0],
        va=corner[1],
        fontsize="small",
    )


def _label(name: str) -> str:
    return _literal(shortened(name, _LONGEST_LABEL))


def _literal(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return text.replace("$", r"\$")
