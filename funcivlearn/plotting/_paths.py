"""Curves and series over time."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
from ._canvas import axes, entry, heat_map, positions, pyplot, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _axis(index: pd.Index) -> pd.Index:
    """Periods and zoned dates as the plain dates that matplotlib draws."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def _label(value: Any) -> str:
    return text(describe_point(value, 4))


def _name_axis(ax: Axes, index: pd.Index) -> None:
    ax.set_xlabel(text(index.name or ""))
    if index.dtype.kind in "iu":
        ax.xaxis.set_major_locator(pyplot().MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _ends(index: pd.Index) -> tuple[Any, Any] | None:
    """Where an axis of numbers or dates stops. Separate categories keep their room."""
    index = _axis(index)
    return (index.min(), index.max()) if len(index) > 1 and index.dtype.kind in "iufM" else None


def plot_surface(curves: pd.DataFrame, ax: Axes | None, title: str, *, signed: bool) -> Axes:
    """A heat map with time along the bottom; if `signed`, it is white at zero."""
    ax, values = axes(ax), curves.to_numpy().T
    heat_map(ax, _axis(curves.index), _axis(curves.columns), values, title)
    if not signed:
        mesh = ax.collections[-1]
        mesh.set_cmap("viridis")
        mesh.set_clim(values.min(), values.max())
    _name_axis(ax, curves.index)
    ax.set(xlim=_ends(curves.index), ylim=_ends(curves.columns), ylabel=text(curves.columns.name))
    return ax


def _draw_band(ax: Axes, x: Any, lower: pd.Series, upper: pd.Series, **style: Any) -> None:
    """Shade between two ends. An infinite one runs off the axes, and does not stretch them."""
    ends = np.array([lower, upper], dtype=float)
    bounded = np.isfinite(ends).all(axis=0)
    draw: Any = ax.vlines if len(x) == 1 else ax.fill_between
    style["linewidth"] = 8 if len(x) == 1 else 0
    draw(x, *np.where(bounded, ends, np.nan), **style)
    if not bounded.all():
        whole = np.where(np.convolve(~bounded, np.ones(3))[1:-1] > 0, [[0], [1]], np.nan)
        draw(x, *whole, transform=ax.get_xaxis_transform(), **style)


def _draw_line(ax: Axes, layers: list[pd.Series], label: str, **style: Any) -> None:
    """The first layer as a line, the next two as its band, and two more as its uniform band."""
    x = positions(ax.xaxis, _axis(layers[0].index))
    style |= {"marker": "o", "linestyle": ""} if len(x) == 1 else {}
    (line,) = ax.plot(x, layers[0].to_numpy(), label=entry(label), **style)
    for lower, upper, alpha in zip(layers[1::2], layers[2::2], (0.2, 0.08), strict=False):
        _draw_band(ax, x, lower, upper, color=line.get_color(), alpha=alpha)
    ax.margins(x=0 if _ends(layers[0].index) else None)
    _name_axis(ax, layers[0].index)


def _mark_zero(ax: Axes, *, always: bool = False) -> None:
    if always or ax.dataLim.ymin <= 0 <= ax.dataLim.ymax:
        ax.axhline(0, color="0.4", linewidth=0.8, zorder=0)


def plot_lines(
    layers: list[pd.DataFrame], ax: Axes | None, title: str, band: str, *, legend: Any
) -> Axes:
    """A line for each column of the first layer, shaded between the other two if given."""
    ax = axes(ax)
    for j, name in enumerate(layers[0].columns):
        label = f"{text(legend)} {_label(name)}".strip()
        _draw_line(ax, [layer.iloc[:, j] for layer in layers], label)
    _mark_zero(ax)
    ax.set_ylabel(text(title) + (f" ({band})" if band else ""))
    ax.legend(frameon=False)
    return ax


def plot_panels(
    results: list[tuple[str, list[pd.DataFrame]]], panels: Any, units: list[str], *, signed: bool
) -> np.ndarray:
    """A panel for each column, with a line for each result: its label and its layers.

    If the values are `signed`, every panel shows zero.
    """
    titles = results[0][1][0].columns
    panels = _new_panels(len(titles)) if panels is None else np.ravel(panels)
    if len(panels) < len(titles):
        raise ValueError(
            f"axes holds {len(panels)} panel(s), and there are {len(titles)} series to draw. Pass "
            "one for each, or leave axes out."
        )
    # The colours differ, and so do the lines, for print.
    for j, (ax, title, unit) in enumerate(zip(panels, titles, units, strict=False)):
        for (label, layers), dashes in zip(results, cycle(["-", "--", ":", "-."])):
            _draw_line(ax, [layer.iloc[:, j] for layer in layers], text(label), linestyle=dashes)
        _mark_zero(ax, always=signed)
        ax.set(title=_label(title), ylabel=text(unit))
    if any(label for label, _ in results):
        panels[0].legend(frameon=False, fontsize="small")
    return panels[: len(titles)]


def _new_panels(count: int) -> np.ndarray:
    n_rows = 1 if count < 4 else -(-count // 3)
    n_columns = -(-count // n_rows)
    figure = pyplot().figure(figsize=(3.8 * n_columns, 3 * n_rows), layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, j + 1) for j in range(count)])


def plot_parts(parts: pd.DataFrame, ax: Axes | None, title: str) -> Axes:
    """Stack the columns: positive values above zero, and negative ones below."""
    ax = axes(ax)
    x = positions(ax.xaxis, _axis(parts.index))
    values = parts.to_numpy()
    for side in (np.maximum(values, 0), np.minimum(values, 0)):
        colors = [f"C{j}" for j in range(values.shape[1])]
        areas = ax.stackplot(x, side.T, colors=colors, linewidth=0)
    names = [entry(_label(name)) for name in parts.columns]
    ax.legend(areas, names, framealpha=0.9, edgecolor="none")
    ax.margins(x=0)
    _name_axis(ax, parts.index.rename(parts.index.name or "period"))
    ax.set_ylabel(text(title))
    return ax
