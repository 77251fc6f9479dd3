"""Curves and scalar series over time: paths and forecasts.

An *aggregate* is a scalar series that is modelled beside the curve, such as output. A *statistic*
is a number computed from the curve, such as its mean. The *layers* of a result are its estimate and
the ends of its bands, each of which is itself a `Paths`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
from .._core.input.tables import brief
from .._core.messages import show
from .._core.typing import BoolArray, Data
from ..plotting._paths import LabelledLayers, plot_lines, plot_panels, plot_surface
from ._notebook import html_table
from ._numbers import format_number
from ._stored import StoredResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: How many of the curve's points are printed beside the scalar series, to fit a terminal.
_POINTS_PRINTED = 4


def _as_list(items: Data) -> list[Data]:
    """Return an argument that takes one item or several as a list. A string is one item."""
    if np.iterable(items) and not isinstance(items, str):
        return list(items)
    return [items]


def _matches(labels: pd.Index, wanted: Hashable) -> BoolArray:
    """Return a mask of the `labels` that equal `wanted`; floats match up to rounding."""
    if labels.dtype.kind == "f" and isinstance(wanted, int | float):
        return np.asarray(np.isclose(labels, wanted, rtol=1e-6, atol=0))
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        return np.asarray(labels == wanted)  # pandas reads a string as a date
    # One by one, because an index would compare a tuple with its labels entry by entry.
    return np.array([label == wanted for label in labels], dtype=bool)


def _positions_of(labels: pd.Index, wanted: Data, argument: str) -> list[int]:
    """Return the position in `labels` of one `wanted` label, or of each in a list.

    An unknown label raises an error that names the user's `argument`.
    """
    positions = []
    for label in _as_list(wanted):
        matching = np.flatnonzero(_matches(labels, label))
        if len(matching) == 0:
            raise ValueError(
                f"{argument} names {show(label)}, which is not known. Use any of "
                f"{brief(list(labels))}."
            )
        positions.append(int(matching[0]))
    return positions


def _long_part(part: str, layers: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return one part of a result in long form, with a row per series and period.

    `part` is "aggregates", "statistics" or "curves". `layers` holds that part of the estimate and
    of the bands' ends, each (periods, series), under the name of its column in the long table.
    """
    wide = layers["estimate"]
    n_periods, n_series = wide.shape
    period_positions = np.tile(np.arange(n_periods), n_series)
    series_labels = wide.columns.repeat(n_periods)

    columns = {wide.index.name or "period": wide.index.to_flat_index()[period_positions]}
    if part == "curves":
        columns["variable"] = "curve"
        columns["point"] = series_labels
    else:
        columns["variable"] = series_labels.astype(object)
    for name, layer in layers.items():
        columns[name] = layer.to_numpy().ravel(order="F")  # series after series
    return pd.DataFrame(columns)


def _results_to_compare(compare: Data) -> list[Paths]:
    """Return the argument `compare`, which is None, a result, a list or a dict, as a list."""
    if compare is None:
        return []
    others = list(compare.values()) if isinstance(compare, Mapping) else _as_list(compare)
    if not all(isinstance(other, Paths) for other in others):
        raise ValueError("compare must hold results like this one, such as impulse responses.")
    return others


def _axis_and_legend_labels(results: list[Paths]) -> tuple[str, list[str]]:
    """Return the label of a y axis that the `results` share, and each one's entry in the legend.

    If they measure different things, the axis cannot speak for them all, and the legend does.
    """
    titles = [result._titles()[0] for result in results]
    entries = [result._legend() for result in results]
    if len(set(titles)) == 1:
        return titles[0], entries
    titled_entries = []
    for title, entry in zip(titles, entries, strict=True):
        titled_entries.append(f"{title}: {entry}" if entry else title)
    axis_label = "response" if results[0]._signed else "value"
    return axis_label, titled_entries


@dataclass(frozen=True, eq=False, repr=False)
class Paths(StoredResult):
    """A curve and some scalar series, with a row per period or horizon.

    Attributes
    ----------
    curves : DataFrame
        A column per grid point; none if the model has no curve.
    aggregates : DataFrame
        A column per aggregate.
    statistics : DataFrame
        A column per statistic of the curve, if any were asked for.
    """

    curves: pd.DataFrame
    aggregates: pd.DataFrame
    statistics: pd.DataFrame = field(default_factory=pd.DataFrame)

    #: Whether the values are changes, to be read against zero.
    _signed: ClassVar[bool] = False

    def _layers(self) -> dict[str, Paths]:
        """Return the estimate, then the ends of its pointwise band if it has one, by name."""
        return {"estimate": self}

    def _uniform_layers(self) -> dict[str, Paths]:
        """Return the ends of a uniform band by name, if there is one."""
        return {}

    def _titles(self) -> tuple[str, str]:
        """Return the words for the values, and for their band; the latter may be empty."""
        return "value", ""

    def _legend(self) -> str:
        """Return the words that tell this result from another in one plot."""
        _, band = self._titles()
        return band

    def _named_curves(self) -> pd.DataFrame:
        """Return the curves with a name on each axis, and with one level of row labels."""
        periods = self.curves.index.to_flat_index().rename(self.curves.index.name or "period")
        named = self.curves.rename_axis(columns=self.curves.columns.name or "point")
        return named.set_axis(periods)

    def _series(self) -> pd.DataFrame:
        """Return the aggregates and the statistics side by side, (periods, series)."""
        parts = [self.aggregates]
        if self.statistics.size:
            parts.append(self.statistics)
        return pd.concat(parts, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Return every value in long form, with its band if there is one.

        The column "variable" holds the name of an aggregate or a statistic, or "curve"; only
        the curve has a "point".
        """
        return self._long(self._layers())

    def _long(self, layers: dict[str, Paths]) -> pd.DataFrame:
        """Return a row per series and period, with a column for each of the named `layers`."""
        tables = []
        for part in ("aggregates", "statistics", "curves"):
            if getattr(self, part).size:
                layers_of_part = {name: getattr(layer, part) for name, layer in layers.items()}
                tables.append(_long_part(part, layers_of_part))
        # The curves come last, and their table has every column, with "point" in its place.
        column_order = tables[-1].columns
        return pd.concat(tables, ignore_index=True)[column_order]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves as a heat map over time or horizon and the grid, and return the axes.

        `ax` is the matplotlib Axes to draw on. By default a new figure is made.
        """
        if self.curves.empty:
            return self.plot_aggregates(ax)
        title, _ = self._titles()
        return plot_surface(self._named_curves(), ax, title, signed=self._signed)

    def plot_slices(self, ax: Axes | None = None, *, at: Data = None, points: Data = None) -> Axes:
        """Draw slices of the curves with their bands, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.
        at : label or list of labels, optional
            Horizons or periods at which to draw the curve. By default three, first to last.
        points : label or list of labels, optional
            Instead of `at`: grid points to follow over time.
        """
        if at is not None and points is not None:
            raise ValueError("at and points slice in different directions. Give one of the two.")
        if self.curves.empty:
            raise ValueError("There is no curve to slice. Use plot_panels() for the aggregates.")
        title, band = self._titles()
        layers = [layer._named_curves() for layer in self._layers().values()]

        if points is not None:
            grid = layers[0].columns
            columns = _positions_of(grid, points, "points")
            over_time = [layer.iloc[:, columns] for layer in layers]
            return plot_lines(over_time, ax, title, band, legend=grid.name)

        periods = self.curves.index
        if at is None:
            last = len(periods) - 1
            rows = sorted({0, last // 4, last})  # most of a response happens early
        else:
            rows = _positions_of(periods, at, "at")
        over_grid = [layer.iloc[rows].T for layer in layers]
        return plot_lines(over_grid, ax, title, band, legend=periods.name or "")

    def plot_aggregates(self, ax: Axes | None = None, *, names: Data = None) -> Axes:
        """Draw aggregates or statistics over time with their bands, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.
        names : label or list of labels, optional
            Which aggregates or statistics to draw; by default every aggregate.
        """
        if names is None and self.aggregates.empty:
            raise ValueError("There are no aggregates to plot. For statistics, give their names.")
        if names is None:
            names = list(self.aggregates)
        title, band = self._titles()
        layers = [layer._select(names, points=[]) for layer in self._layers().values()]
        return plot_lines(layers, ax, title, band, legend="")

    def plot_panels(
        self,
        axes: Data = None,
        *,
        names: Data = None,
        points: Data = None,
        compare: Data = None,
        units: Data = None,
        uniform: bool = False,
    ) -> np.ndarray:
        """Draw each series in a panel with its own scale, and return the array of axes.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each series; by default those of a new figure.
        names : label or list of labels, optional
            Aggregates or statistics; by default all of them.
        points : label or list of labels, optional
            Grid points to follow as well.
        compare : result, or list or dict of results, optional
            Others to lay over this one, such as a VAR's response over a local projection's.
            A dict gives their labels.
        units : str or dict, optional
            For the vertical axes: one text, or one by name or point.
        uniform : bool, default=False
            Whether to shade the uniform bands of responses too.
        """
        names = list(self._series()) if names is None else _as_list(names)
        points = [] if points is None else _as_list(points)
        if not names and not points:
            raise ValueError("There are no aggregates to plot. Choose grid points with points=.")

        results = [self, *_results_to_compare(compare)]
        axis_label, entries = _axis_and_legend_labels(results)
        if isinstance(compare, Mapping):
            entries = [entries[0], *compare.keys()]

        lines = []
        for entry, result in zip(entries, results, strict=True):
            layers = result._layers()
            if uniform:
                layers = layers | result._uniform_layers()
            selected = [layer._select(names, points) for layer in layers.values()]
            lines.append(LabelledLayers(entry, selected))

        y_labels = []
        for series in names + points:
            unit = units.get(series) if isinstance(units, Mapping) else units
            y_labels.append(unit or axis_label)
        return plot_panels(lines, axes, y_labels, signed=self._signed)

    def _select(self, names: Data, points: Data) -> pd.DataFrame:
        """Return some series side by side, (periods, series), under titles for a reader.

        First come the aggregates and statistics in `names`, and then the curve at the `points`.
        """
        curves = self._named_curves()
        series = self._series()
        series = series.iloc[:, _positions_of(series.columns, names, "names")]
        # A statistic that is named by a number is that quantile.
        quantiles = [name for name in self.statistics.columns if isinstance(name, float)]
        titles = {quantile: f"quantile {quantile:g}" for quantile in quantiles}
        series = series.set_axis(curves.index).rename(columns=titles)

        grid_name = curves.columns.name
        curves = curves.iloc[:, _positions_of(curves.columns, points, "points")]
        curves.columns = [f"{grid_name} = {describe_point(point, 4)}" for point in curves.columns]
        return pd.concat([series, curves], axis=1)

    def _titled_table(self) -> tuple[str, pd.DataFrame]:
        """Return the title and the table that are shown: the series, and a few of the points."""
        title, band = self._titles()
        if band:
            title += f", with a {band} in .lower and .upper"
        n_points = self.curves.shape[1]
        evenly_spaced = np.linspace(0, n_points - 1, min(n_points, _POINTS_PRINTED))
        curves = self.curves.iloc[:, evenly_spaced.round().astype(int)]
        curves = curves.rename(columns=lambda point: f"curve[{describe_point(point, 4)}]")
        table = pd.concat([self._series(), curves], axis=1).rename_axis(columns=None)
        return title, table

    def _notes(self) -> list[str]:
        """Return the lines that follow that table."""
        return []

    def __repr__(self) -> str:
        title, table = self._titled_table()
        body = table.to_string(max_rows=25, float_format=format_number)
        return "\n".join([title, body, *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(*self._titled_table(), self._notes())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Paths):
    """Forecasts, with a row per future period.

    Attributes
    ----------
    curves, aggregates : DataFrame
        The forecasts, with a column per grid point and per aggregate.
    lower, upper : Paths
        The ends of the pointwise intervals, with the same two fields.
    level : float
        The probability with which each interval covers its value.
    """

    lower: Paths
    upper: Paths
    level: float

    def _layers(self) -> dict[str, Paths]:
        return {"estimate": self, "lower": self.lower, "upper": self.upper}

    def _titles(self) -> tuple[str, str]:
        return "forecast", f"{100 * self.level:g}% interval"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first and the last forecast curve with their intervals.

        `ax` is the matplotlib Axes to draw on. By default a new figure is made.
        """
        if self.curves.empty:
            return self.plot_aggregates(ax)
        first_and_last = self.curves.index[[0, -1]].unique()
        return self.plot_slices(ax, at=first_and_last)
