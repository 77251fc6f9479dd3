"""The kernel and the spectrum of a linear curve model.

The kernel says how each point of x moves each point of y. The spectrum says how strongly the
instruments move each direction of x, strongest first; regularisation keeps the strong directions.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.input.grids import Layout
from .._core.typing import FloatArray
from ._canvas import GUIDE_COLOR, given_or_new_axes, heat_map, place_on_axis, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A spectrum is drawn to three times the directions kept, but to no fewer than this many, so that
#: the reader sees how it falls beyond the cut.
_MIN_DIRECTIONS_SHOWN = 15


def _axis_label(layout: Layout) -> str:
    """Return a label such as "hour of price", or only the variable if the grid has no name."""
    if layout.axis_name:
        return plain_text(f"{layout.axis_name} of {layout.title}")
    return plain_text(layout.title)


def plot_kernel(
    kernel: FloatArray, x: Layout, y: Layout, ax: Axes | None, own_point: Mapping[Any, FloatArray]
) -> Axes:
    """Draw a kernel as a heat map, and return the axes.

    Parameters
    ----------
    kernel : ndarray of shape (y points, x points)
        The kernel, without any own-point effect.
    x, y : Layout
        The grids of the regressor and of the outcome.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    own_point : dict from a variable's name to an ndarray of shape (y points,)
        The effect of x at a point on y at that same point, for each variable that has one. These
        are drawn to the right of the kernel.
    """
    ax = given_or_new_axes(ax)
    label = "kernel"
    colour_bar = None
    if own_point:
        label = "kernel, without the own-point effect"
        # Insets stay within the room of the given axes, which the heat map shares with them.
        side_panel = ax.inset_axes((1.4, 0, 0.45, 1), sharey=ax)
        colour_bar = ax.inset_axes((1.04, 0, 0.05, 1))
        _draw_own_point_effects(side_panel, own_point, y)
    sorted_kernel = kernel[np.ix_(y.order, x.order)]
    heat_map(ax, x.index()[x.order], y.index()[y.order], sorted_kernel, label, colour_bar)
    ax.set(xlabel=_axis_label(x), ylabel=_axis_label(y))
    return ax


def _draw_own_point_effects(panel: Axes, effects: Mapping[Any, FloatArray], y: Layout) -> None:
    """Draw each named curve in `effects` sideways on `panel`, with the grid of `y` running up."""
    heights = place_on_axis(panel.yaxis, y.index()[y.order])
    for name, effect in effects.items():
        panel.plot(effect[y.order], heights, label=plain_text(name))
    panel.axvline(0, color=GUIDE_COLOR, linewidth=0.8, zorder=0)
    panel.set_xlabel("own-point effect")
    panel.tick_params(labelleft=False)
    if len(effects) > 1:
        panel.legend(frameon=False, fontsize="small")


def plot_spectrum(
    values: FloatArray, chosen: float, sizes: FloatArray, criterion: FloatArray, ax: Axes | None
) -> Axes:
    """Draw a spectrum with the criterion that chose where to cut it, and return the axes.

    Parameters
    ----------
    values : ndarray of shape (directions,)
        The singular values, relative to the first.
    chosen : float
        How many directions the fit keeps; a smooth filter keeps fractions of them.
    sizes, criterion : ndarray of shape (candidates,)
        How many directions each candidate of the tuning keeps, and its score.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    """
    ax = given_or_new_axes(ax)
    n_shown = min(len(values), max(_MIN_DIRECTIONS_SHOWN, int(3 * chosen)))
    lines = ax.semilogy(np.arange(1, n_shown + 1), values[:n_shown], "o-", label="spectrum")

    front_axes = ax  # the legend goes on the axes that are drawn last, so that no line covers it
    fits_log_scale = np.isfinite(criterion) & (criterion > 0)
    shown = (sizes <= n_shown) & fits_log_scale
    if shown.any():
        front_axes = ax.twinx()
        lines += front_axes.semilogy(
            sizes[shown],
            criterion[shown],
            "s--",
            color="C1",
            markersize=4,
            label="tuning criterion",
        )
        front_axes.set_ylabel("tuning criterion (lower is better)")

    lines.append(ax.axvline(chosen, color=GUIDE_COLOR, linewidth=1, label=f"kept: {chosen:.3g}"))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="direction, or directions kept", ylabel="singular value, relative to the first")
    front_axes.legend(handles=lines, frameon=False, loc="upper center")
    return ax
