"""The kernel and the spectrum of a linear curve model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.input.grids import Layout
from .._core.typing import FloatArray
from ._canvas import axes, heat_map, positions, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axis_label(layout: Layout) -> str:
    return text(f"{layout.axis_name} of {layout.title}" if layout.axis_name else layout.title)


def plot_kernel(
    kernel: FloatArray, x: Layout, y: Layout, ax: Axes | None, own_point: dict[Any, FloatArray]
) -> Axes:
    """The kernel, and to its right the own-point effect of each variable that has one."""
    ax, rows = axes(ax), y.index()[y.order]
    label = "kernel, without the own-point effect" if own_point else "kernel"
    bar = None
    if own_point:
        # Insets stay within the room of the given axes, which the heat map shares with them.
        beside = ax.inset_axes((1.4, 0, 0.45, 1), sharey=ax)
        bar = ax.inset_axes((1.04, 0, 0.05, 1))
        for name, curve in own_point.items():
            beside.plot(curve[y.order], positions(beside.yaxis, rows), label=text(name))
        beside.axvline(0, color="0.4", linewidth=0.8, zorder=0)
        beside.set_xlabel("own-point effect")
        beside.tick_params(labelleft=False)
        if len(own_point) > 1:
            beside.legend(frameon=False, fontsize="small")
    heat_map(ax, x.index()[x.order], rows, kernel[np.ix_(y.order, x.order)], label, bar)
    ax.set(xlabel=_axis_label(x), ylabel=_axis_label(y))
    return ax


def plot_spectrum(
    values: FloatArray, chosen: float, sizes: FloatArray, criterion: FloatArray, ax: Axes | None
) -> Axes:
    """The spectrum, and the criterion of each candidate against the directions that it keeps."""
    ax = axes(ax)
    last = min(len(values), max(15, int(3 * chosen)))
    shown = (sizes <= last) & np.isfinite(criterion) & (criterion > 0)
    lines = ax.semilogy(np.arange(1, last + 1), values[:last], "o-", label="spectrum")
    top = ax
    if shown.any():
        top = ax.twinx()
        style: dict[str, Any] = {"color": "C1", "markersize": 4, "label": "tuning criterion"}
        lines += top.semilogy(sizes[shown], criterion[shown], "s--", **style)
        top.set_ylabel("tuning criterion (lower is better)")
    lines.append(ax.axvline(chosen, color="0.4", linewidth=1, label=f"kept: {chosen:.3g}"))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="direction, or directions kept", ylabel="singular value, relative to the first")
    top.legend(handles=lines, frameon=False, loc="upper center")
    return ax
