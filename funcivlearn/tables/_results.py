"""A number, an effect curve or an impulse response as a column of a table.

A standard error tells a reader the interval only if that is the estimate ± a quantile times the
error. Any other interval, such as a bootstrap's or one with an infinite end, is shown itself.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value, two_sided_p_value
from .._core.input.labels import describe_point
from .._core.input.tables import brief
from .._core.messages import show
from .._core.typing import Data, FloatArray, IntArray
from .._inference.columns import (
    ERRORS,
    ESTIMATOR,
    FIRST_STAGE,
    PRIOR,
    RowTitle,
    TableColumn,
    errors_fact,
    errors_note,
    prior_fact,
    table_rows,
    widening_note,
)
from ..results import CurveEstimate, Estimate, ImpulseResponse, Paths


class RowChoice(NamedTuple):
    """The arguments of `regression_table` that choose the rows of a result. None is the default."""

    at: Data
    names: Data
    points: Data


def estimate_column(estimate: Estimate) -> TableColumn:
    """Return a column whose only row is the estimate."""
    table = estimate.to_frame()
    centre = estimate.estimate if estimate.refit is None else estimate.refit
    is_centred = _reaches(estimate.lower, estimate.upper, centre, estimate.upper - centre)
    return _column(estimate, table, "", shows_interval=not is_centred)


def curve_column(curve: CurveEstimate, choice: RowChoice) -> TableColumn:
    """Return a column with a row for each of the curve's points that the user chose."""
    centre: FloatArray = curve.estimate if curve.refit is None else curve.refit
    table = curve.to_frame().assign(refit=centre, p_value=np.nan)
    has_t_band = False
    if curve.df is not None:
        margin = pointwise_critical_value(curve.level, curve.df) * curve.std_error
        has_t_band = _reaches(curve.lower, curve.upper, centre, margin)
    # Any other band, such as a probability's, implies no t test.
    if has_t_band and curve.df is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            t_statistic = np.where(centre == 0, 0, centre / curve.std_error)
        table = table.assign(p_value=two_sided_p_value(t_statistic, curve.df), df=curve.df)

    points = table.index.get_level_values(-1)
    if choice.points is not None:
        table = table.iloc[_positions(points, choice.points, "points", "point of the curve")]
    elif choice.at is not None:
        table = table.iloc[_positions(points, choice.at, "at", "point of the curve")]
    labels = table.index.to_frame().itertuples(index=False)
    table = table.set_axis([_name_of_point(label, curve.grid_name) for label in labels])
    column = _column(curve, table, curve.name, shows_interval=not has_t_band)
    if curve.grid_name:
        return column
    # To a reader, "at 0.5" does not say that it is a point of the curve.
    unnamed = [name for name in table.index if name.startswith("at ")]
    titles = [RowTitle(name, "point {}", name.removeprefix("at ")) for name in unnamed]
    return replace(column, titles=tuple(titles))


def response_column(response: ImpulseResponse, choice: RowChoice) -> TableColumn:
    """Return a column with a row for each series and horizon that the user chose."""
    layers = {"estimate": response, "lower": response.lower, "upper": response.upper}
    figures = {}
    for name, layer in layers.items():
        if layer is not None:
            figures[name] = _chosen_values(layer, choice)
    # A response's bands need not follow from its errors, so neither errors nor stars are shown.
    table = pd.DataFrame(figures).reindex(columns=[*layers, "std_error", "p_value"])
    title, _ = response._titles()
    column = _column(response, table, title, shows_interval=response.lower is not None)
    column.facts[ESTIMATOR] = response.method
    return column


def _chosen_values(paths: Paths, choice: RowChoice) -> pd.Series:
    """Return the chosen values of a response or of one end of its band, under their rows' names.

    The names read "output, horizon 4", and all horizons of one series stand together.
    """
    names = list(paths._series()) if choice.names is None else choice.names
    points = choice.points
    if points is None:
        has_series = np.size(names) > 0
        points = [] if has_series else list(paths.curves)
    values = paths._select(names, points)
    if values.empty:
        raise ValueError("names and points are both empty. Choose a series or a point to show.")
    if choice.at is not None:
        values = values.iloc[_positions(values.index, choice.at, "at", "horizon of the response")]
    row_names = [f"{series}, horizon {horizon}" for series in values for horizon in values.index]
    return pd.Series(values.to_numpy().ravel(order="F"), row_names)


def _column(
    result: Estimate | CurveEstimate | ImpulseResponse,
    table: pd.DataFrame,
    head: str,
    *,
    shows_interval: bool,
) -> TableColumn:
    """Return the column of a result.

    Parameters
    ----------
    result : Estimate, CurveEstimate or ImpulseResponse
        It gives the level, and says how the errors were made.
    table : DataFrame
        The rows to show, with the columns of `coefficients()`.
    head : str
        What stands above the column.
    shows_interval : bool
        Whether the cells hold the interval.
    """
    rows = table_rows(table, result.level)
    notes = []
    if shows_interval:
        rows = rows.assign(lower=table["lower"].to_numpy(), upper=table["upper"].to_numpy())
        notes.append(f"Pairs in brackets are {100 * result.level:g}% intervals.")
    notes.append(errors_note(result.errors))
    notes.append(widening_note(result.adjustments, pooled=not isinstance(result, Estimate)))
    facts: dict[str, object] = {
        PRIOR: prior_fact(table),
        ERRORS: errors_fact(result.errors) or None,
    }
    if not isinstance(result, ImpulseResponse) and result.gap is not None:
        facts[FIRST_STAGE] = result.f_statistic
        largest_gap = result.gap.abs().max()
        notes.append(f"The produced shock is up to {largest_gap:.2g} away from the asked one.")
    return TableColumn(rows, head, facts=facts, notes=tuple(note for note in notes if note))


def _reaches(
    lower: FloatArray | float,
    upper: FloatArray | float,
    centre: FloatArray | float,
    margin: FloatArray | float,
) -> bool:
    """Return whether the ends `lower` and `upper` are finite, and are `centre` ± `margin`.

    All four have one shape. A point without an estimate, whose centre is NaN, is not judged.
    """
    if np.isinf(lower).any() or np.isinf(upper).any():
        return False
    distances = [np.subtract(centre, lower), np.subtract(upper, centre)]
    return all(np.allclose(distance, margin, atol=0, equal_nan=True) for distance in distances)


def _name_of_point(label: tuple[Hashable, ...], grid_name: str) -> str:
    """Return a name such as "price, hour 7" for the `label` (variable, point) or (point,)."""
    *variables, point = label
    place = f"{grid_name or 'at'} {describe_point(point)}"
    return ", ".join([*map(str, variables), place])


def _positions(labels: pd.Index, wanted: Data, argument: str, noun: str) -> IntArray:
    """Return the positions in `labels` of what the user wants, in that order.

    Parameters
    ----------
    labels : Index
        The points or the horizons. A point recurs if several curves stand side by side.
    wanted : label or list of labels
        Floats match up to rounding, and a label that matches none is refused.
    argument, noun : str
        For that message: the user's argument, and what one of the labels is.
    """
    wanted = [wanted] if np.ndim(wanted) == 0 else list(wanted)
    choices = brief([describe_point(known) for known in labels.unique()], 12)
    if not wanted:
        raise ValueError(f"{argument} is empty. Choose among {choices}.")
    positions = []
    for label in dict.fromkeys(wanted):
        matches = np.zeros(len(labels), dtype=bool)
        with suppress(TypeError, ValueError):  # a label of another type matches nothing
            is_float = labels.dtype.kind == "f"
            matches = np.isclose(labels, label, atol=0) if is_float else labels == label
        if not matches.any():
            raise ValueError(
                f"{argument} names {show(label)}, which is no {noun}. Choose among {choices}."
            )
        positions.append(np.flatnonzero(matches))
    return np.concatenate(positions)
