"""Curves and scalar series over time: paths and forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
from .._core.input.tables import brief
from ..plotting._paths import plot_lines, plot_panels, plot_surface
from ._stored import StoredResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS = ("aggregates", "statistics", "curves")


def _listed(items: Any) -> list[Any]:
    return list(items) if np.iterable(items) and not isinstance(items, str) else [items]


def _choose(labels: pd.Index, wanted: Any, argument: str) -> list[int]:
    """The positions of the wanted labels; numbers match up to rounding."""
    positions = []
    for label in _listed(wanted):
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

    _signed: ClassVar[bool] = False  # whether the values are changes, to be read against zero

    def _layers(self) -> dict[str, Paths]:
        """The estimate, then the ends of its band if it has one."""
        return {"estimate": self}

    def _uniform_layers(self) -> dict[str, Paths]:
        """The ends of a uniform band, if there is one."""
        return {}

    def _titles(self) -> tuple[str, str]:
        """What the values are, and what their band is."""
        return "value", ""

    def _legend(self) -> str:
        """What tells this result from another in one plot."""
        return self._titles()[1]

    def _named_curves(self) -> pd.DataFrame:
        """The curves, with a name on each axis."""
        rows, columns = self.curves.index.name, self.curves.columns.name
        return self.curves.rename_axis(columns=columns or "point").set_axis(
            self.curves.index.to_flat_index().rename(rows or "period")
        )

    def _series(self) -> pd.DataFrame:
        parts = [self.aggregates, self.statistics] if self.statistics.size else [self.aggregates]
        return pd.concat(parts, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """Every value in long form, with its band if there is one.

        The column "variable" holds the name of an aggregate or a statistic, or "curve"; only
        the curve has a "point".
        """
        return self._long(self._layers())

    def _long(self, layers: dict[str, Paths]) -> pd.DataFrame:
        tables = []
        for part in (part for part in _PARTS if getattr(self, part).size):
            frame = getattr(self, part)
            labels = frame.columns.repeat(len(frame))
            rows = frame.index.to_flat_index()[np.tile(np.arange(len(frame)), frame.shape[1])]
            table = {frame.index.name or "period": rows}
            table["variable"] = "curve" if part == "curves" else labels.astype(object)
            table |= {"point": labels} if part == "curves" else {}
            for name, layer in layers.items():
                table[name] = getattr(layer, part).to_numpy().ravel(order="F")
            tables.append(pd.DataFrame(table))
        return pd.concat(tables, ignore_index=True)[tables[-1].columns]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves as a heat map over time or horizon and the grid, and return the axes."""
        if self.curves.empty:
            return self.plot_aggregates(ax)
        return plot_surface(self._named_curves(), ax, self._titles()[0], signed=self._signed)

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
        if self.curves.empty:
            raise ValueError("There is no curve to slice. Use plot_panels() for the aggregates.")
        layers = [layer._named_curves() for layer in self._layers().values()]
        rows, columns = self.curves.index, layers[0].columns
        if points is not None:
            chosen = _choose(columns, points, "points")
            layers = [layer.iloc[:, chosen] for layer in layers]
            return plot_lines(layers, ax, *self._titles(), legend=columns.name)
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
        if names is None and self.aggregates.empty:
            raise ValueError("There are no aggregates to plot. For statistics, give their names.")
        names = list(self.aggregates) if names is None else names
        layers = [layer._select(names, []) for layer in self._layers().values()]
        return plot_lines(layers, ax, *self._titles(), legend="")

    def plot_panels(
        self,
        axes: Any = None,
        *,
        names: Any = None,
        points: Any = None,
        compare: Any = None,
        units: Any = None,
        uniform: bool = False,
    ) -> np.ndarray:
        """Draw each series in a panel with its own scale, and return the array of axes.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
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
        names = list(self._series()) if names is None else _listed(names)
        points = [] if points is None else _listed(points)
        if not names and not points:
            raise ValueError("There are no aggregates to plot. Choose grid points with points=.")
        given = [] if compare is None else _listed(compare)
        others = list(compare.values()) if isinstance(compare, Mapping) else given
        if not all(isinstance(other, Paths) for other in others):
            raise ValueError("compare must hold results like this one, such as impulse responses.")
        results = [self, *others]
        labels, caption = [x._legend() for x in results], self._titles()[0]
        if any(x._titles()[0] != caption for x in others):  # the axis cannot speak for them all
            labels = [": ".join(filter(None, [x._titles()[0], x._legend()])) for x in results]
            caption = "response" if self._signed else "value"
        labels[1:] = given if isinstance(compare, Mapping) else labels[1:]
        lines = []
        for label, result in zip(labels, results, strict=True):
            layers = result._layers() | (result._uniform_layers() if uniform else {})
            lines.append((label, [layer._select(names, points) for layer in layers.values()]))
        units = units if isinstance(units, Mapping) else dict.fromkeys(names + points, units)
        captions = [units.get(x) or caption for x in names + points]
        return plot_panels(lines, axes, captions, signed=self._signed)

    def _select(self, names: Any, points: Any) -> pd.DataFrame:
        """Some aggregates, statistics and grid points, titled for a reader."""
        series, curves = self._series(), self._named_curves()
        series = series.iloc[:, _choose(series.columns, names, "names")].set_axis(curves.index)
        curves = curves.iloc[:, _choose(curves.columns, points, "points")]
        titles = {x: f"quantile {x:g}" for x in self.statistics if isinstance(x, float)}
        curves.columns = [f"{curves.columns.name} = {describe_point(x, 4)}" for x in curves]
        return pd.concat([series.rename(columns=titles), curves], axis=1)

    def __repr__(self) -> str:
        title, band = self._titles()
        n_points = self.curves.shape[1]
        points = np.linspace(0, n_points - 1, min(n_points, 4)).round().astype(int)
        shown = self.curves.iloc[:, points].rename(
            columns=lambda x: f"curve[{describe_point(x, 4)}]"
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
        if self.curves.empty:
            return self.plot_aggregates(ax)
        return self.plot_slices(ax, at=self.curves.index[[0, -1]].unique())
