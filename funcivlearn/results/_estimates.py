"""A number, a curve or a set, each with its uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.typing import FloatArray
from ..plotting._bands import plot_bands
from ..plotting._shocks import plot_shocks, wide_axes
from ._notebook import html_table
from ._numbers import format_number
from ._stored import StoredResult, describe_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _given(result: StoredResult, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of a result's attributes with these `names` that are not None."""
    values = {name: getattr(result, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def _how_it_was_made(result: Estimate | CurveEstimate) -> list[str]:
    """Return the lines on a result's errors, and on the shock that was produced if one was."""
    lines = describe_errors(result.errors, result.adjustments)
    if result.shock is None or result.gap is None:
        return lines
    shock = "the one that was asked for"
    if result.gap.any():
        shock = (
            f"from {result.shock.min():.3g} to {result.shock.max():.3g}, and up to "
            f"{result.gap.abs().max():.2g} away from the asked one"
        )
    return [*lines, f"produced shock: {shock} (first-stage F {result.f_statistic:.3g})"]


def _prior(share: float | None, separator: str) -> str:
    """Return the words for a prior's `share` of the variance, after `separator`, if it has one."""
    return "" if share is None else f"{separator}prior share {share:.0%}"


def _refit_first(title: str, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return a `title` and a `table` in which the error stands beside the figure it belongs to."""
    if "refit" not in table:
        return title, table
    others = table.columns.drop(["refit", "estimate"])
    title += " around a less regularised refit; the tuned estimate is last"
    return title, table[["refit", *others, "estimate"]]


@dataclass(frozen=True, repr=False)
class Estimate(StoredResult):
    """A number with its confidence interval.

    Attributes
    ----------
    estimate : float
    std_error : float
    lower, upper : float
        The interval. Where it comes from a less regularised refit, it may sit off-centre.
    p_value : float
        Of the hypothesis that the number is zero; it agrees with the interval.
    level : float
    name : str
    refit : float or None
        That refit's estimate, if it differs: the figure that the error, the interval and the
        p-value belong to.
    prior_share : float or None
        The part of the variance that rests on a prior, if the model has one.
    errors : str
        The kind of standard error, in words.
    adjustments : dict
        From each thing for which that error was widened to the factor by which it grew.
    shock, gap : pandas.Series or None
        With ``target="produced"``: the shock whose effect this is, and that shock less the one that
        was asked for. Both are labelled by X's points.
    f_statistic : float or None
        With that target, the strength of the instrument that produces the shock. Where it is too
        weak to bound the effect, the ends are infinite.
    """

    estimate: float
    std_error: float
    lower: float
    upper: float
    p_value: float
    level: float = 0.95
    name: str = "estimate"
    refit: float | None = None
    prior_share: float | None = None
    errors: str = field(default="", compare=False)
    adjustments: Mapping[str, float] = field(default_factory=dict, compare=False)
    shock: pd.Series | None = field(default=None, compare=False)
    gap: pd.Series | None = field(default=None, compare=False)
    f_statistic: float | None = field(default=None, compare=False)

    def to_frame(self) -> pd.DataFrame:
        """One row. If it has a ``refit``, the error, interval and p-value are that figure's."""
        names = ("estimate", "std_error", "lower", "upper", "p_value", "prior_share", "refit")
        return pd.DataFrame(_given(self, names), index=[self.name])

    def __repr__(self) -> str:
        centre = self.estimate if self.refit is None else self.refit
        ends = f"{format_number(self.lower)} to {format_number(self.upper)}"
        row = (
            f"{format_number(centre)} (std. error {format_number(self.std_error, 3)}; "
            f"{100 * self.level:g}% interval {ends}; "
            f"p = {self.p_value:.3g}{_prior(self.prior_share, '; ')})"
        )
        if self.refit is None:
            lines = [f"{self.name}: {row}"]
        else:
            lines = [f"{self.name}, less regularised refit: {row}"]
            lines.append(f"tuned estimate: {format_number(self.estimate)}")
        return "\n".join([*lines, *_how_it_was_made(self)])

    def _repr_html_(self) -> str:
        title = f"{self.name}, with a {100 * self.level:g}% interval"
        title, table = _refit_first(title, self.to_frame())
        return html_table(title, table, _how_it_was_made(self))


@dataclass(frozen=True, eq=False, repr=False)
class CurveEstimate(StoredResult):
    """A curve with pointwise and uniform confidence bands, sorted by grid point.

    Attributes
    ----------
    grid, estimate, std_error : ndarray
    lower, upper : ndarray
        The pointwise band, which covers each point with probability `level`. Where bands
        come from a less regularised refit, they may sit off-centre of `estimate`.
    uniform_lower, uniform_upper : ndarray
        The band that covers the whole curve with probability `level`.
    level : float
    name, grid_name : str
        What the curve and its grid measure.
    variable : ndarray or None
        For several curves side by side, the variable that each point belongs to.
    refit : ndarray or None
        That refit's estimate, if it differs: the centre of the bands.
    df : float or None
        The degrees of freedom of the pointwise band.
    prior_share : float or None
        The part of the points' total variance that rests on a prior, if the model has one.
    errors : str
        The kind of standard error, in words.
    adjustments : dict
        From each thing for which that error was widened to the factor by which it grew.
    shock, gap : pandas.Series or None
        With ``target="produced"``: the shock whose effect this is, and that shock less the one that
        was asked for. Both are labelled by X's points.
    f_statistic : float or None
        With that target, the strength of the instrument that produces the shock. Where it is too
        weak to bound the effect, the ends are infinite.
    """

    grid: Any
    estimate: FloatArray
    std_error: FloatArray
    lower: FloatArray
    upper: FloatArray
    uniform_lower: FloatArray
    uniform_upper: FloatArray
    level: float = 0.95
    name: str = "estimate"
    grid_name: str = ""
    variable: Any = None
    refit: FloatArray | None = None
    df: float | None = None
    prior_share: float | None = None
    errors: str = field(default="", compare=False)
    adjustments: Mapping[str, float] = field(default_factory=dict, compare=False)
    shock: pd.Series | None = field(default=None, compare=False)
    gap: pd.Series | None = field(default=None, compare=False)
    f_statistic: float | None = field(default=None, compare=False)

    def to_frame(self) -> pd.DataFrame:
        """A row per grid point. If it has a ``refit``, the error and bands are that figure's."""
        index = pd.Index(self.grid, name=self.grid_name or "grid")
        if self.variable is not None:
            index = pd.MultiIndex.from_arrays([pd.Index(self.variable, name="variable"), index])
        names = ("estimate", "std_error", "lower", "upper", "uniform_lower", "uniform_upper")
        return pd.DataFrame(_given(self, (*names, "refit")), index=index)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve with both bands, and return the axes.

        Give each curve a `label` to compare several on the same axes. The effect of a produced
        shock gets a second panel, with that shock and the one that was asked for.

        `ax` is the matplotlib Axes to draw on. By default a new figure is made.
        """
        if self.shock is None or self.gap is None:
            return plot_bands(self, ax, label)
        ax = plot_bands(self, ax or wide_axes(), label)
        plot_shocks(ax, self.shock - self.gap, self.shock, label)
        return ax

    def _titled_table(self) -> tuple[str, pd.DataFrame]:
        """Return the title and the table that are shown, in a terminal and in a notebook."""
        title = f"{self.name}, with {100 * self.level:g}% bands{_prior(self.prior_share, ', ')}"
        return _refit_first(title, self.to_frame())

    def _repr_html_(self) -> str:
        return html_table(*self._titled_table(), _how_it_was_made(self))

    def __repr__(self) -> str:
        title, frame = self._titled_table()
        table = frame.to_string(max_rows=30, float_format=format_number)
        return "\n".join([title, table, *_how_it_was_made(self)])


@dataclass(frozen=True, repr=False)
class ConfidenceSet(StoredResult):
    """The values that a test does not reject. ``value in result`` asks about one.

    Attributes
    ----------
    intervals : tuple of (lower, upper)
        Disjoint and rising. There may be none, and an end may be infinite.
    level : float
    name : str
    """

    intervals: tuple[tuple[float, float], ...]
    level: float
    name: str

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.intervals)

    def to_frame(self) -> pd.DataFrame:
        """A row per interval."""
        return pd.DataFrame(list(self.intervals), columns=["lower", "upper"], dtype=float)

    def __repr__(self) -> str:
        parts = " and ".join(
            f"[{format_number(lower)}, {format_number(upper)}]" for lower, upper in self.intervals
        )
        return f"{100 * self.level:g}% {self.name}: {parts or 'empty'}"

    def _repr_html_(self) -> str:
        notes = [] if self.intervals else ["The set is empty."]
        return html_table(f"{100 * self.level:g}% {self.name}", self.to_frame(), notes)
