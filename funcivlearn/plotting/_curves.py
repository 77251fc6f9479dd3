"""A sample of curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.input.grids import read_layout
from .._core.input.tables import read_table
from .._core.parameters import check_count
from .._core.typing import Data
from ._canvas import given_or_new_axes, place_on_axis, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curves(
    X: Data, ax: Axes | None = None, *, grid: Data = None, n_curves: int = 40, label: str = ""
) -> Axes:
    """Draw evenly spaced rows of a table of curves, and the mean of all its rows.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_points)
        One curve per row; gaps (NaN) stay gaps.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    grid : array-like, optional
        The points of the columns, if the labels do not give them.
    n_curves : int, default=40
        The most curves to draw.
    label : str, optional
        For the vertical axis; by default the variable's name.

    Returns
    -------
    matplotlib Axes
    """
    table = read_table(X, "X")
    layout = read_layout(table, grid)
    layout.require_one_curve("Plot one at a time.")
    n_drawn = min(check_count(n_curves, "n_curves"), len(table))
    drawn_rows = np.linspace(0, len(table) - 1, n_drawn).round().astype(int)
    sorted_by_point = table.numbers(allow_nan=True)[:, layout.order]
    values = np.ma.masked_invalid(sorted_by_point)  # so that the mean skips the gaps

    ax = given_or_new_axes(ax)
    x = place_on_axis(ax.xaxis, layout.index()[layout.order])
    # A point that has no neighbour shows only as a marker.
    marker = "." if values.mask.any() or len(x) == 1 else None
    lines = ax.plot(x, values[drawn_rows].T, color="C0", alpha=0.35, linewidth=0.8, marker=marker)
    lines[0].set_label(f"{n_drawn} of {len(table)} curves")
    ax.plot(x, values.mean(axis=0), color="black", linewidth=2, label="mean")
    ax.set(xlabel=plain_text(layout.axis_name), ylabel=plain_text(label or layout.title))
    ax.legend(frameon=False)
    return ax
