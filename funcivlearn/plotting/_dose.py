"""What the plot of a dose response adds to its bands: the linear fit, and where x has data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.typing import FloatArray
from ._canvas import GUIDE_COLOR, leave_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINEAR_ENTRY = "linear fit"
_DATA_ENTRY = "where the data lie"
_POOLED_ENTRY = "the data, all points pooled"
_TWO_LINES = (
    "No bends found. Report the solid line: the dashed\none uses only the linear instruments."
)
_N_BINS = 20
#: The histogram takes up to this share of the axes' height, at their foot.
_STRIP_HEIGHT = 0.09
#: The shares of the curves' height that are left free below them, and above them for the legend.
_ROOM_BELOW = 0.17
_ROOM_ABOVE = 0.25
_ROOM_ABOVE_WITH_TITLE = 0.5


def _has_entry(ax: Axes, entry: str) -> bool:
    """Return whether the legend of `ax` would already show this `entry`."""
    return entry in ax.get_legend_handles_labels()[1]


def draw_linear_fit(ax: Axes, levels: FloatArray, values: FloatArray) -> None:
    """Draw a dashed line through `values` at `levels`, in the colour of the last curve on `ax`."""
    curves = [line for line in ax.get_lines() if line.get_color() != GUIDE_COLOR]
    entry = None if _has_entry(ax, _LINEAR_ENTRY) else _LINEAR_ENTRY
    ax.plot(levels, values, "--", color=curves[-1].get_color(), linewidth=1, label=entry)


def draw_data_strip(ax: Axes, levels: FloatArray, quantiles: FloatArray, *, pooled: bool) -> None:
    """Draw a low histogram of evenly spaced `quantiles` under the `levels`, with the legend.

    The legend says if they are `pooled` over the points of a curve.
    """
    if not (_has_entry(ax, _DATA_ENTRY) or _has_entry(ax, _POOLED_ENTRY)):
        counts, edges = np.histogram(quantiles, _N_BINS, (levels.min(), levels.max()))
        heights = _STRIP_HEIGHT * counts / max(counts.max(), 1)
        # The heights are shares of the axes, and must not enter the limits of the data.
        data_limits = ax.dataLim.frozen()
        ax.stairs(
            heights,
            edges,
            fill=True,
            color="0.8",
            transform=ax.get_xaxis_transform(),
            label=_POOLED_ENTRY if pooled else _DATA_ENTRY,
        )
        ax.dataLim.set(data_limits)
    leave_room(ax, _ROOM_BELOW, _ROOM_ABOVE)
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")


def explain_two_lines(ax: Axes) -> None:
    """Say above the legend of `ax` why a straight estimate is not the linear fit."""
    leave_room(ax, _ROOM_BELOW, _ROOM_ABOVE_WITH_TITLE)
    ax.legend(
        frameon=False,
        loc="upper left",
        ncols=2,
        fontsize="small",
        title=_TWO_LINES,
        title_fontsize="small",
        alignment="left",
    )
