"""What every plot shares: the axes, labels that stay text, coordinates, and the heat map."""

from __future__ import annotations

import math
from collections.abc import Hashable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core.typing import Data, FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis

#: The colour of lines that only guide the eye, such as the one at zero.
GUIDE_COLOR = "0.4"
#: The width in points of a band that is drawn as a bar, at a point that has no neighbours.
BAR_WIDTH = 8
#: More named ticks than this would overprint on axes of the usual size.
_MAX_NAMED_TICKS = 8
#: Names of more characters than this are slanted on the x axis, so that they do not touch.
_MAX_LEVEL_NAME = 6


def pyplot() -> ModuleType:
    """Return matplotlib.pyplot, or raise an error that names the extra to install."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the 'plot' extra, funcivlearn[plot], or run "
            "pip install matplotlib."
        ) from error
    return pyplot


def given_or_new_axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    new_axes: Axes = pyplot().subplots(layout="constrained")[1]
    return new_axes


def plain_text(label: object) -> str:
    """Return a user's label as text that matplotlib does not read as mathematics."""
    return str(label).replace("$", r"\$")


def legend_entry(label: str) -> str:
    """Return `label` in a form that a legend shows.

    matplotlib hides an entry that starts with an underscore, so that gets an invisible space first.
    """
    if label.startswith("_"):
        return "\N{ZERO WIDTH SPACE}" + label
    return label


def draw_zero_line(ax: Axes) -> None:
    """Draw a thin horizontal line at zero, behind everything else."""
    ax.axhline(0, color=GUIDE_COLOR, linewidth=0.8, zorder=0)


def leave_room(ax: Axes, below: float, above: float) -> None:
    """Set the y axis to the data, with these shares of their height left free below and above."""
    # Panels that share the axis all get these limits, so the data of each must fit within them.
    panels = ax.get_shared_y_axes().get_siblings(ax)
    low = min(panel.dataLim.y0 for panel in panels)
    high = max(panel.dataLim.y1 for panel in panels)
    height = high - low
    if np.isfinite(height) and height > 0:
        # auto=None lets a later curve on the same axes rescale them.
        ax.set_ylim(low - below * height, high + above * height, auto=None)


def is_continuous(points: pd.Index) -> bool:
    """Return whether the points are numbers or dates, and so have a place on an axis."""
    return points.nlevels == 1 and points.dtype.kind in "iufM"


def use_whole_ticks(axis: XAxis | YAxis) -> None:
    """Put the ticks of an axis at round whole numbers."""
    axis.set_major_locator(pyplot().MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def place_on_axis(axis: XAxis | YAxis, points: Data) -> np.ndarray:
    """Set the ticks of `axis` to suit the `points`, and return a coordinate for each point.

    Numbers and dates are their own coordinates. Other labels stand at 0, 1, 2, ..., and some of
    them name the ticks.
    """
    index = points if isinstance(points, pd.Index) else pd.Index(points)
    if not is_continuous(index):
        _name_ticks(axis, [_tick_name(point) for point in index])
        return np.arange(len(index))
    # Two points, such as 0 and 1, may well be the ends of a continuous range.
    may_be_counts = index.dtype.kind != "M" and len(index) > 2
    if may_be_counts and (index == np.round(index)).all() and axis.get_scale() == "linear":
        use_whole_ticks(axis)
    return np.asarray(index.to_numpy())


def _name_ticks(axis: XAxis | YAxis, names: list[str]) -> None:
    """Label the coordinates 0, 1, 2, ... of `axis` with as many of the `names` as have room."""
    step = math.ceil(len(names) / _MAX_NAMED_TICKS)
    axis.set_ticks(np.arange(0, len(names), step), names[::step])
    longest = max(len(name) for name in names)
    if axis.axis_name == "x" and longest > _MAX_LEVEL_NAME:
        axis.set_tick_params(labelrotation=45)


def _tick_name(point: Hashable) -> str:
    """Return the text of a column's label, which may be a tuple such as (variable, point)."""
    levels = point if isinstance(point, tuple) else (point,)
    words = [f"{level:g}" if isinstance(level, float) else plain_text(level) for level in levels]
    return " ".join(words)


def heat_map(
    ax: Axes, columns: Data, rows: Data, values: FloatArray, label: str, bar: Axes | None = None
) -> None:
    """Draw a matrix on a colour scale that is white at zero.

    Parameters
    ----------
    ax : matplotlib Axes
        Where to draw.
    columns, rows : array-like
        The points along the x axis, and along the y axis.
    values : ndarray of shape (rows, columns)
        The matrix.
    label : str
        What the colours measure.
    bar : matplotlib Axes, optional
        Where to draw the colour scale. By default it takes some of the room of `ax`.
    """
    limit = float(np.abs(values).max())
    if limit == 0:  # a colour scale needs some width
        limit = 1.0
    x_edges = _cell_edges(place_on_axis(ax.xaxis, columns))
    y_edges = _cell_edges(place_on_axis(ax.yaxis, rows))
    mesh = ax.pcolormesh(
        x_edges, y_edges, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    ax.figure.colorbar(mesh, cax=bar, ax=ax, label=plain_text(label))


def _cell_edges(centres: np.ndarray) -> np.ndarray:
    """Return the n + 1 edges of cells around n sorted `centres`, which are numbers or dates."""
    if len(centres) == 1:
        return np.concatenate([centres - 1, centres + 1])
    half_gaps = np.diff(centres) / 2
    first = centres[:1] - half_gaps[0]
    midpoints = centres[:-1] + half_gaps
    last = centres[-1:] + half_gaps[-1]
    return np.concatenate([first, midpoints, last])
