"""The kernel and the spectrum of a linear curve model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.grids import Layout
from .._core.typing import FloatArray
from ._canvas import axes, heat_map, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axis_label(layout: Layout) -> str:
    return text(f"{layout.axis_name} of {layout.title}" if layout.axis_name else layout.title)


def plot_kernel(kernel: FloatArray, x: Layout, y: Layout, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ordered = kernel[np.ix_(y.order, x.order)]
    heat_map(ax, x.index()[x.order], y.index()[y.order], ordered, "kernel")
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
    twin = ax.twinx()
    lines += twin.semilogy(sizes[shown], criterion[shown], "s--", color="C1", markersize=4)
    lines[-1].set_label("tuning criterion")
    lines.append(ax.axvline(chosen, color="0.4", linewidth=1, label=f"kept: {chosen:.3g}"))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="direction, or directions kept", ylabel="singular value, relative to the first")
    twin.set_ylabel("tuning criterion (lower is better)")
    twin.legend(handles=lines, frameon=False, loc="upper center")
    return ax
