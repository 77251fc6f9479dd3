"""Curves and series over time: forecasts, impulse responses and decompositions.

An estimate comes with its bands as *layers*: a list of tables with the same labels. The first is
the estimate. Any next two are the lower and upper ends of its pointwise band, and any last two
those of its uniform band.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
from .._core.typing import Data
from ._canvas import (
    BAR_WIDTH,
    draw_zero_line,
    given_or_new_axes,
    heat_map,
    is_continuous,
    legend_entry,
    place_on_axis,
    plain_text,
    pyplot,
    use_whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The opacity of a pointwise band, and of the wider uniform band.
_BAND_OPACITIES = (0.2, 0.08)
#: Results in one panel differ in their dashes as well as their colours, for print.
_DASHES = ("-", "--", ":", "-.")
#: A new figure has at most this many panels in a row, each of this width and height in inches.
_PANELS_PER_ROW = 3
_PANEL_WIDTH = 3.8
_PANEL_HEIGHT = 3


class LabelledLayers(NamedTuple):
    """One result in a figure of panels."""

    label: str  # its entry in the legend
    layers: list[pd.DataFrame]  # each with a row per period, and a column per panel


def _drawable(index: pd.Index) -> pd.Index:
    """Return the index, with periods and zoned dates as the plain dates that matplotlib draws."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    return index


def _short_label(label: Hashable) -> str:
    """Return a name, a date or a grid point as text, with numbers to four digits."""
    return plain_text(describe_point(label, 4))


def _label_x_axis(ax: Axes, index: pd.Index) -> None:
    """Name the x axis after `index`, and keep its ticks whole if the index counts periods."""
    ax.set_xlabel(plain_text(index.name or ""))
    if index.dtype.kind in "iu":
        use_whole_ticks(ax.xaxis)


def _axis_limits(index: pd.Index) -> tuple[Hashable, Hashable] | None:
    """Return the first and last point of numbers or dates, at which their axis should stop.

    Categories and a single point need room around them, and give None.
    """
    index = _drawable(index)
    if len(index) > 1 and is_continuous(index):
        return index.min(), index.max()
    return None


def plot_surface(curves: pd.DataFrame, ax: Axes | None, title: str, *, signed: bool) -> Axes:
    """Draw curves over time as a heat map, and return the axes.

    Parameters
    ----------
    curves : DataFrame of shape (periods, points)
        Time runs along the bottom, and the grid up the side.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    title : str
        What the colours measure.
    signed : bool
        Whether the values are changes, whose colour scale should be white at zero.
    """
    ax = given_or_new_axes(ax)
    values = curves.to_numpy().T
    heat_map(ax, _drawable(curves.index), _drawable(curves.columns), values, title)
    if not signed:
        mesh = ax.collections[-1]
        mesh.set_cmap("viridis")
        mesh.set_clim(values.min(), values.max())
    _label_x_axis(ax, curves.index)
    ax.set(
        xlim=_axis_limits(curves.index),
        ylim=_axis_limits(curves.columns),
        ylabel=plain_text(curves.columns.name),
    )
    return ax


def _shade(ax: Axes, x: np.ndarray, ends: np.ndarray, **style: Any) -> None:
    """Shade `ax` between the two rows of `ends`, (2, len(x)); at a single point, draw a bar.

    `style` goes to matplotlib. Nothing is drawn where the ends are NaN.
    """
    lower, upper = ends
    if len(x) == 1:
        ax.vlines(x, lower, upper, linewidth=BAR_WIDTH, **style)
    else:
        ax.fill_between(x, lower, upper, linewidth=0, **style)


def _draw_band(ax: Axes, x: np.ndarray, lower: pd.Series, upper: pd.Series, **style: Any) -> None:
    """Shade `ax` between `lower` and `upper` at the coordinates `x`, in matplotlib's `style`.

    Where an end is infinite, as under weak instruments, the band fills the whole height of the
    axes and does not stretch them.
    """
    ends = np.array([lower, upper], dtype=float)
    unbounded = ~np.isfinite(ends).all(axis=0)
    _shade(ax, x, np.where(unbounded, np.nan, ends), **style)
    if not unbounded.any():
        return
    # Reach to the neighbours on both sides, so that the two shadings meet.
    near_unbounded = unbounded.copy()
    near_unbounded[1:] |= unbounded[:-1]
    near_unbounded[:-1] |= unbounded[1:]
    # Under this transform, heights run from 0 at the bottom of the axes to 1 at the top.
    whole_height = np.where(near_unbounded, [[0], [1]], np.nan)
    _shade(ax, x, whole_height, transform=ax.get_xaxis_transform(), **style)


def _draw_line(ax: Axes, layers: list[pd.Series], label: str, **style: Any) -> None:
    """Draw the first of the `layers` as a line, and shade a band between each later pair.

    `label` is the line's entry in the legend of `ax`, and `style` goes to matplotlib.
    """
    estimate, *band_ends = layers
    x = place_on_axis(ax.xaxis, _drawable(estimate.index))
    if len(x) == 1:
        style |= {"marker": "o", "linestyle": ""}
    (line,) = ax.plot(x, estimate.to_numpy(), label=legend_entry(label), **style)

    lower_ends = band_ends[0::2]
    upper_ends = band_ends[1::2]
    for lower, upper, opacity in zip(lower_ends, upper_ends, _BAND_OPACITIES, strict=False):
        _draw_band(ax, x, lower, upper, color=line.get_color(), alpha=opacity)

    if _axis_limits(estimate.index) is not None:
        ax.margins(x=0)
    _label_x_axis(ax, estimate.index)


def _spans_zero(ax: Axes) -> bool:
    """Return whether zero lies within the heights of what has been drawn."""
    return bool(ax.dataLim.ymin <= 0 <= ax.dataLim.ymax)


def plot_lines(
    layers: list[pd.DataFrame], ax: Axes | None, title: str, band: str, *, legend: Hashable
) -> Axes:
    """Draw a line with its band for each column, and return the axes.

    Parameters
    ----------
    layers : list of DataFrame of shape (points along the x axis, lines)
        The estimate, and then the lower and upper ends of its band if it has one.
    ax : matplotlib Axes or None
        Where to draw; None makes a new figure.
    title, band : str
        What the values are, and what the band is, for the y axis. `band` may be empty.
    legend : str
        What the columns' labels measure, such as "horizon". It starts each entry of the legend.
    """
    ax = given_or_new_axes(ax)
    for position, name in enumerate(layers[0].columns):
        label = f"{plain_text(legend)} {_short_label(name)}".strip()
        _draw_line(ax, [layer.iloc[:, position] for layer in layers], label)
    if _spans_zero(ax):
        draw_zero_line(ax)
    y_label = plain_text(title)
    if band:
        y_label += f" ({band})"
    ax.set_ylabel(y_label)
    ax.legend(frameon=False)
    return ax


def plot_panels(
    results: list[LabelledLayers], panels: Data, units: list[str], *, signed: bool
) -> np.ndarray:
    """Draw each series in a panel of its own, and return the array of those axes.

    Parameters
    ----------
    results : list of LabelledLayers
        Each gets a line in every panel. All have the same columns, which title the panels.
    panels : array of matplotlib Axes, or None
        Where to draw; None makes a new figure.
    units : list of str
        The label of each panel's y axis.
    signed : bool
        Whether the values are changes, so that every panel should show zero.
    """
    titles = results[0].layers[0].columns
    panels = _new_panels(len(titles)) if panels is None else np.ravel(panels)
    if len(panels) < len(titles):
        raise ValueError(
            f"axes holds {len(panels)} panel(s), and there are {len(titles)} series to draw. Pass "
            "one for each, or leave axes out."
        )
    used_panels: np.ndarray = panels[: len(titles)]
    for position, ax in enumerate(used_panels):
        for result, dashes in zip(results, cycle(_DASHES)):
            series = [layer.iloc[:, position] for layer in result.layers]
            _draw_line(ax, series, plain_text(result.label), linestyle=dashes)
        if signed or _spans_zero(ax):
            draw_zero_line(ax)
        ax.set(title=_short_label(titles[position]), ylabel=plain_text(units[position]))
    if any(result.label for result in results):
        used_panels[0].legend(frameon=False, fontsize="small")
    return used_panels


def _new_panels(count: int) -> np.ndarray:
    """Return an array of `count` axes in a new figure, in rows that are about equally full."""
    n_rows = math.ceil(count / _PANELS_PER_ROW)
    n_columns = math.ceil(count / n_rows)
    size = (_PANEL_WIDTH * n_columns, _PANEL_HEIGHT * n_rows)
    figure = pyplot().figure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(n_rows, n_columns, number) for number in range(1, count + 1)]
    return np.array(panels)


def plot_parts(parts: pd.DataFrame, ax: Axes | None, title: str) -> Axes:
    """Stack the columns of `parts`, (periods, sources), and return the axes.

    Positive values are stacked above zero, and negative ones below. `title` labels the y axis.
    """
    ax = given_or_new_axes(ax)
    x = place_on_axis(ax.xaxis, _drawable(parts.index))
    by_source = parts.to_numpy().T
    colors = [f"C{number}" for number in range(len(by_source))]
    ax.stackplot(x, np.maximum(by_source, 0), colors=colors, linewidth=0)
    areas = ax.stackplot(x, np.minimum(by_source, 0), colors=colors, linewidth=0)

    names = [legend_entry(_short_label(name)) for name in parts.columns]
    ax.legend(areas, names, framealpha=0.9, edgecolor="none")
    ax.margins(x=0)
    _label_x_axis(ax, parts.index.rename(parts.index.name or "period"))
    ax.set_ylabel(plain_text(title))
    return ax
