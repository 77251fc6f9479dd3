"""The principal components of a sample of curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core.typing import FloatArray
from ._canvas import draw_zero_line, given_or_new_axes, place_on_axis, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_components(
    index: pd.Index, components: FloatArray, shares: FloatArray, ax: Axes | None
) -> Axes:
    """Draw a line for each component, and return the axes.

    Parameters
    ----------
    index : Index of length points
        The grid. With two levels, it holds the curves of several variables side by side, and the
        lines break between them.
    components : ndarray of shape (components, points)
        The components, as curves.
    shares : ndarray of shape (components,)
        The share of the variance that each explains.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    """
    ax = given_or_new_axes(ax)
    x = place_on_axis(ax.xaxis, index)
    variable_of_point = np.zeros(len(x))
    if index.nlevels > 1:
        variable_of_point = index.get_level_values(0).to_numpy()

    for number, (component, share) in enumerate(zip(components, shares, strict=True)):
        entry: str | None = f"{number + 1}: {share:.1%}"
        for variable in dict.fromkeys(variable_of_point):
            mask = variable_of_point == variable
            marker = "o" if mask.sum() == 1 else None  # a line through one point is invisible
            ax.plot(x[mask], component[mask], color=f"C{number}", marker=marker, label=entry)
            entry = None  # the legend names each component once

    draw_zero_line(ax)
    ax.set(xlabel=plain_text(index.names[-1] or ""), ylabel="component")
    ax.legend(title="share of variance", frameon=False)
    return ax
