"""A curve with its confidence bands.

The pointwise band covers each point with the stated probability, and the uniform band covers the
whole curve. Where the bands belong to a less regularised refit, that refit is drawn too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from .._core.typing import BoolArray, FloatArray
from ._canvas import (
    BAR_WIDTH,
    draw_zero_line,
    given_or_new_axes,
    leave_room,
    legend_entry,
    place_on_axis,
    plain_text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

#: The shares of the data's height that are left free below it, and above it for the legend.
_ROOM_BELOW = 0.05
_ROOM_ABOVE = 0.18


# As a frozen dataclass, it tells a type checker that the fields are only read.
@dataclass(frozen=True, match_args=False)
class BandedCurve(Protocol):
    """What a plot reads of a `CurveEstimate`, which explains the fields. Arrays are (points,)."""

    grid: np.ndarray
    estimate: FloatArray
    refit: FloatArray | None
    lower: FloatArray
    upper: FloatArray
    uniform_lower: FloatArray
    uniform_upper: FloatArray
    variable: np.ndarray | None
    level: float
    name: str
    grid_name: str

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each point, labelled by variable and point."""


@dataclass(frozen=True, eq=False)
class _VariablePoints:
    """The points of one variable, among those of a curve that may hold several side by side.

    Attributes
    ----------
    mask : ndarray of bool, of shape (all points,)
        Which points belong to the variable.
    x : ndarray of shape (its points,)
        Their coordinates on the x axis.
    joined : bool
        Whether a line joins them. Categories, and a single point, stand apart.
    """

    mask: BoolArray
    x: np.ndarray
    joined: bool


def plot_bands(curve: BandedCurve, ax: Axes | None, label: str | None) -> Axes:
    """Draw a `curve` with its bands on `ax` or on new axes, and return the axes.

    Each variable gets a line, or bars where the points are separate. Its entry in the legend
    starts with `label`, if that is given.
    """
    ax = given_or_new_axes(ax)
    joined = curve.grid.dtype.kind in "iufM" and len(curve.grid) > 1
    x = place_on_axis(ax.xaxis, curve.grid if joined else curve.to_frame().index)
    if len(x) == 1:
        ax.set_xticks(x, [""])

    variable_of_point = np.zeros(len(x)) if curve.variable is None else curve.variable
    for variable in dict.fromkeys(variable_of_point):
        names = []
        if label is not None:
            names.append(str(label))
        if curve.variable is not None:
            names.append(str(variable))
        mask = variable_of_point == variable
        points = _VariablePoints(mask, x[mask], joined)
        color = _draw_estimate(ax, curve, points, names)
        _draw_both_bands(ax, curve, points, color)

    if curve.uniform_lower.min() < 0 < curve.uniform_upper.max():
        draw_zero_line(ax)
    ax.set(xlabel=plain_text(curve.grid_name), ylabel=plain_text(curve.name))
    leave_room(ax, _ROOM_BELOW, _ROOM_ABOVE)
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")
    return ax


def _draw_estimate(
    ax: Axes, curve: BandedCurve, points: _VariablePoints, names: list[str]
) -> ColorType:
    """Draw the `points` of the `curve` and of any refit on `ax`, and return their colour.

    The `names` make up the entry in the legend.
    """
    shape = "-" if points.joined else "o"
    entry = legend_entry(plain_text(", ".join(names) or "estimate"))
    (line,) = ax.plot(points.x, curve.estimate[points.mask], shape, label=entry)
    color = line.get_color()
    if curve.refit is None:
        return color

    entry = legend_entry(plain_text(", ".join([*names, "refit"])))
    ax.plot(points.x, curve.refit[points.mask], shape, color=color, linewidth=1, label=entry)
    # The unbroken line, or the round marker, is left to the figure that the bands belong to.
    if points.joined:
        line.set_linestyle(":")
    else:
        line.set_marker("x")
    return color


def _draw_both_bands(
    ax: Axes, curve: BandedCurve, points: _VariablePoints, color: ColorType
) -> None:
    """Shade the pointwise and the uniform band of the `points` of the `curve` on `ax`.

    Both have the line's `color`, and the wider one is paler.
    """
    bands = [
        ("pointwise", curve.lower, curve.upper, 0.3),
        ("uniform", curve.uniform_lower, curve.uniform_upper, 0.12),
    ]
    for kind, lower, upper, opacity in bands:
        description = f"{100 * curve.level:g}% {kind} band"
        # One entry in the legend serves all the curves on these axes.
        entries_so_far = ax.get_legend_handles_labels()[1]
        entry = None if description in entries_so_far else description
        ends = (lower[points.mask], upper[points.mask])
        if not np.isfinite(ends).any():
            _shade_whole_height(ax, color, f"{kind} band: infinite")
        elif points.joined:
            ax.fill_between(points.x, *ends, color=color, alpha=opacity, linewidth=0, label=entry)
        else:
            ax.vlines(
                points.x, *ends, color=color, alpha=opacity, linewidth=BAR_WIDTH, label=entry or ""
            )


def _shade_whole_height(ax: Axes, color: ColorType, entry: str) -> None:
    """Show a band without ends as a shade over all of `ax`, with this `entry` in the legend."""
    is_new = entry not in ax.get_legend_handles_labels()[1]
    # The coordinates are shares of the axes, so the shade leaves the scale as it is.
    ax.fill_between(
        [0, 1],
        0,
        1,
        transform=ax.transAxes,
        color=color,
        alpha=0.12,
        linewidth=0,
        label=entry if is_new else None,
    )
