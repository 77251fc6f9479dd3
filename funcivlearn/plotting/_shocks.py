"""The shock that was asked for and the one that the instruments produce, beside their effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._canvas import GUIDE_COLOR, draw_zero_line, legend_entry, place_on_axis, plain_text, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def wide_axes() -> Axes:
    """Return the axes of a new figure that has room for an effect and its shocks."""
    new_axes: Axes = pyplot().subplots(figsize=(9, 4), layout="constrained")[1]
    return new_axes


def _panel_beside(ax: Axes) -> Axes:
    """Return the panel for the shocks, which takes the right part of the room that `ax` had."""
    label = f"shocks beside {id(ax)}"  # by which a later curve on the same axes finds it again
    for other in ax.figure.axes:
        if other.get_label() == label:
            return other
    place = ax.get_subplotspec()
    if place is None:  # axes that were placed by hand
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, 0.55 * width, height))
        panel = ax.figure.add_axes((left + 0.7 * width, bottom, 0.3 * width, height), label=label)
    else:
        halves = place.subgridspec(1, 2, width_ratios=(3, 2))
        ax.set_subplotspec(halves[0])
        panel = ax.figure.add_subplot(halves[1], label=label)
    ax.figure.sca(ax)
    draw_zero_line(panel)
    return panel


def plot_shocks(ax: Axes, asked: pd.Series, produced: pd.Series, label: str | None) -> None:
    """Draw the `asked` and the `produced` shock in a panel to the right of the effect on `ax`.

    Both are labelled by X's points. The produced one has the colour of the last effect that was
    drawn, and that effect's `label`.
    """
    panel = _panel_beside(ax)
    index = produced.index
    points = index.get_level_values(-1)
    is_curve = points.dtype.kind in "iufM" and len(index) > 1
    x = place_on_axis(panel.xaxis, points if is_curve else index)
    variables = index.get_level_values(0) if index.nlevels > 1 else pd.Index(np.zeros(len(index)))
    effects = [line for line in ax.lines if line.get_zorder() > 0]
    color = effects[-1].get_color()
    name = "produced" if label is None else legend_entry(plain_text(f"produced, {label}"))

    for variable in variables.unique():
        columns = np.flatnonzero(variables == variable)
        columns = columns[np.argsort(x[columns])]
        lines = [
            (asked, "asked", GUIDE_COLOR, "--" if is_curve else "x"),
            (produced, name, color, "-" if is_curve else "o"),
        ]
        for shock, entry, line_color, style in lines:
            is_new = entry not in panel.get_legend_handles_labels()[1]
            values = shock.to_numpy()[columns]
            panel.plot(x[columns], values, style, color=line_color, label=entry if is_new else None)
    panel.set(xlabel=plain_text(index.names[-1] or ""), ylabel="shock")
    panel.legend(frameon=False, fontsize="small")
