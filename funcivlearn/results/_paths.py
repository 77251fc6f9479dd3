"""Curves and scalar series over time: paths, forecasts and impulse responses."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.tables import brief
from ..plotting._paths import plot_lines, plot_surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS = ("aggregates", "statistics", "curves")


def _choose(labels: pd.Index, wanted: Any, argument: str) -> list[int]:
    """The positions of the wanted labels; numbers match up to rounding."""
    several = np.iterable(wanted) and not isinstance(wanted, str)
    positions = []
    for label in wanted if several else [wanted]:
        if labels.dtype.kind == "f" and isinstance(label, int | float):
            found = np.flatnonzero(np.isclose(labels, label, rtol=1e-6, atol=0))
        elif isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
            found = np.flatnonzero(labels == label)
        else:
            found = np.flatnonzero([own == label for own in labels])
        if not len(found):
            raise ValueError(
                f"{argument} names {label!r}, which is not known. Use any of {brief(list(labels))}."
            )
        positions.append(int(found[0]))
    return positions


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """A curve and some scalar series, with a row per period or horizon.

    Attributes
    ----------
    curves : DataFrame
        A column per grid point.
    aggregates : DataFrame
        A column per aggregate.
    statistics : DataFrame
        A column per statistic of the curve, if any were asked for.
    """

    curves: pd.DataFrame
    aggregates: pd.DataFrame
    statistics: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _layers(self) -> dict[str, Paths]:
        """The estimate, then the ends of its band if it has one."""
        return {"estimate": self}

    def _titles(self) -> tuple[str, str]:
        """What the values are, and what their band is."""
        return "value", ""

    def _series(self) -> pd.DataFrame:
        parts = [self.aggregates, self.statistics] if self.statistics.size else [self.aggregates]
        return pd.concat(parts, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Every value in long form, with its band if there is one.

        The column "variable" holds the name of an aggregate or a statistic, or "curve"; only
        the curve has a "point".
        """
        tables = []
        for part in (part for part in _PARTS if getattr(self, part).size):
            frame = getattr(self, part)
            labels = frame.columns.repeat(len(frame))
            rows = frame.index.to_flat_index()[np.tile(np.arange(len(frame)), frame.shape[1])]
            table = {frame.index.name or "period": rows}
            table["variable"] = "curve" if part == "curves" else labels.astype(object)
            table |= {"point": labels} if part == "curves" else {}
            for name, layer in self._layers().items():
                table[name] = getattr(layer, part).to_numpy().ravel(order="F")
            tables.append(pd.DataFrame(table))
        return pd.concat(tables, ignore_index=True)[tables[-1].columns]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves as a heat map over time and the grid, and return the axes."""
        return plot_surface(self.curves, ax, self._titles()[0], signed=False)

    def plot_slices(self, ax: Axes | None = None, *, at: Any = None, points: Any = None) -> Axes:
        """Draw slices of the curves with their bands, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        at : label or list of labels, optional
            Horizons or periods at which to draw the curve. By default three, first to last.
        points : label or list of labels, optional
            Instead of `at`: grid points to follow over time.
        """
        if at is not None and points is not None:
            raise ValueError("at and points slice in different directions. Give one of the two.")
        layers = [layer.curves for layer in self._layers().values()]
        rows, columns = self.curves.index, self.curves.columns
        if points is not None:
            chosen = _choose(columns, points, "points")
            layers = [layer.iloc[:, chosen] for layer in layers]
            return plot_lines(layers, ax, *self._titles(), legend=columns.name or "point")
        usual = sorted({0, (len(rows) - 1) // 4, len(rows) - 1})
        chosen = usual if at is None else _choose(rows, at, "at")
        layers = [layer.iloc[chosen].T for layer in layers]
        return plot_lines(layers, ax, *self._titles(), legend=rows.name or "")

    def plot_aggregates(self, ax: Axes | None = None, *, names: Any = None) -> Axes:
        """Draw aggregates or statistics over time with their bands, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        names : label or list of labels, optional
            Which aggregates or statistics to draw; by default every aggregate.
        """
        known = self._series().columns
        if names is None and self.aggregates.empty:
            raise ValueError("There are no aggregates to plot. For statistics, give their names.")
        chosen = (
            range(self.aggregates.shape[1]) if names is None else _choose(known, names, "names")
        )
        layers = [layer._series().iloc[:, list(chosen)] for layer in self._layers().values()]
        levels = {x: f"quantile {x:g}" for x in self.statistics if isinstance(x, float)}
        layers[0] = layers[0].rename(columns=levels)
        return plot_lines(layers, ax, *self._titles(), legend="")

    def __repr__(self) -> str:
        title, band = self._titles()
        points = np.unique(np.linspace(0, self.curves.shape[1] - 1, 4).round().astype(int))
        shown = self.curves.iloc[:, points].rename(
            columns=lambda x: f"curve[{x:.4g}]" if isinstance(x, float) else f"curve[{x}]"
        )
        table = pd.concat([self._series(), shown], axis=1).rename_axis(columns=None)
        title += f", with a {band} in .lower and .upper" if band else ""
        return f"{title}\n{table.to_string(max_rows=25, float_format='{:.4g}'.format)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Paths):
    """Forecasts, with a row per future period.

    Attributes
    ----------
    curves, aggregates : DataFrame
    lower, upper : Paths
        The ends of the pointwise intervals, with the same two fields.
    level : float
    """

    lower: Paths
    upper: Paths
    level: float

    def _layers(self) -> dict[str, Paths]:
        return {"estimate": self, "lower": self.lower, "upper": self.upper}

    def _titles(self) -> tuple[str, str]:
        return "forecast", f"{100 * self.level:g}% interval"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first and the last forecast curve with their intervals."""
        return self.plot_slices(ax, at=self.curves.index[[0, -1]].unique())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImpulseResponse(Paths):
    """The changes that a shock causes, with a row per horizon from 0.

    Attributes
    ----------
    curves, aggregates, statistics : DataFrame
    lower, upper : Paths or None
        The ends of the pointwise bands, with the same three fields; None without draws.
    level : float
    shock : label
    cumulative : bool
    baseline : Series
        The curve that the shock hits.
    baseline_statistics : Series
        Its statistics.
    densities : DataFrame or None
        With a transformer for distributions: the density at each horizon after the shock,
        which is non-negative and integrates to 1. It is never cumulative.
    baseline_density : Series or None
        The density before the shock, on the same grid.
    """

    lower: Paths | None
    upper: Paths | None
    level: float
    shock: Any
    cumulative: bool
    baseline: pd.Series
    baseline_statistics: pd.Series
    densities: pd.DataFrame | None = None
    baseline_density: pd.Series | None = None

    def _layers(self) -> dict[str, Paths]:
        if self.lower is None or self.upper is None:
            return {"estimate": self}
        return {"estimate": self, "lower": self.lower, "upper": self.upper}

    def _titles(self) -> tuple[str, str]:
        title = f"{'cumulative ' * self.cumulative}response to {self.shock}"
        return title, "" if self.lower is None else f"{100 * self.level:g}% band"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve's response as a heat map over horizon and grid, and return the axes."""
        return plot_surface(self.curves, ax, self._titles()[0], signed=True)
