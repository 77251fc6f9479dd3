"""The strength of instruments over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._core.typing import FloatArray
from ._canvas import GUIDE_COLOR, given_or_new_axes, legend_entry, place_on_axis, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more times than this, their markers would run together.
_MAX_MARKED_TIMES = 30


def plot_strength(
    times: pd.Index, names: list[str], f_statistic: FloatArray, weak: float, ax: Axes | None
) -> Axes:
    """Draw a line of first-stage F statistics for each regressor, and return the axes.

    Parameters
    ----------
    times : Index
        The times at which the first stage was fitted.
    names : list of str
        The endogenous regressors.
    f_statistic : ndarray of shape (regressors, times)
        The strength of the instruments for each regressor at each time.
    weak : float
        The F below which instruments count as weak, which a dashed line marks.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    """
    ax = given_or_new_axes(ax)
    x = place_on_axis(ax.xaxis, times)
    marker = "o" if len(x) <= _MAX_MARKED_TIMES else None
    for name, values in zip(names, f_statistic, strict=True):
        ax.plot(x, values, marker=marker, label=legend_entry(plain_text(name)))
    ax.axhline(weak, color=GUIDE_COLOR, linestyle="--", linewidth=0.8, label=f"weak below {weak:g}")
    ax.set(xlabel=plain_text(times.name), ylabel="first-stage F", ylim=(0, None))
    if times.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return ax
