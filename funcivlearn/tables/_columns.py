"""What can stand in a table as a column: our models and results, and other libraries' models.

Each is read into a `TableColumn`. Its `rows` are the estimates, and its `facts` are the lines under
them, such as the number of observations.
"""

from collections.abc import Hashable
from contextlib import suppress
from types import ModuleType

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
    TableColumn,
    TableMixin,
    prior_fact,
    table_rows,
)
from ..results import CurveEstimate, Estimate


def read_column(
    item: object, at: Data, fact_names: list[str], maketables: ModuleType
) -> TableColumn:
    """Return one of the user's models or results as a column of the table.

    Parameters
    ----------
    item : fitted model, fitted search, Estimate or CurveEstimate
        What the column shows. A search stands for its best model.
    at : list of grid points, or None
        The points of a curve to show; None shows all.
    fact_names : list of str
        The facts to ask of another library's model.
    maketables : module
        That package, which knows how to read other libraries' models.
    """
    item = getattr(item, "best_estimator_", item)
    if isinstance(item, Estimate):
        return _estimate_column(item)
    if isinstance(item, CurveEstimate):
        return _curve_column(item, at)
    if isinstance(item, TableMixin) and hasattr(item, "coefficients"):
        return item._table_column()
    return _other_library_column(item, fact_names, maketables)


def _other_library_column(
    fit: object, fact_names: list[str], maketables: ModuleType
) -> TableColumn:
    """Return the column of a `fit` by another library, with the facts in `fact_names`.

    The package `maketables` has a reader for statsmodels, linearmodels and pyfixest.
    """
    try:
        reader = maketables.get_extractor(fit)
    except TypeError:
        raise TypeError(
            f"models holds a {type(fit).__name__}, which has no table of coefficients. Pass a "
            "fitted regression model (of a Pipeline, its last step), an effect or a contrast."
        ) from None
    # statsmodels and linearmodels return a result, which holds the model.
    model = getattr(fit, "model", fit)

    facts = {name: reader.stat(fit, name) for name in fact_names}
    facts[ESTIMATOR] = type(model).__name__
    facts[ERRORS] = reader.stat(fit, ERRORS) or reader.vcov_info(fit).get("vcov_type")
    facts[FIRST_STAGE] = reader.stat(fit, FIRST_STAGE)

    # Under one name, the intercepts of all libraries share a row.
    rows = reader.coef_table(fit).rename(index=str).rename(index={"const": "Intercept"})

    outcome = reader.depvar(fit)
    if not outcome:  # maketables finds none in a fit by linearmodels that has no formula
        dependent = getattr(model, "dependent", None)
        outcome = getattr(dependent, "cols", [""])[0]
    return TableColumn(rows, str(outcome), reader.fixef_string(fit), facts)


def _estimate_column(estimate: Estimate) -> TableColumn:
    """Return a column whose only row is the estimate."""
    table = estimate.to_frame()
    return TableColumn(table_rows(table), facts={PRIOR: prior_fact(table)})


def _curve_column(curve: CurveEstimate, at: Data) -> TableColumn:
    """Return a column with a row for each of the curve's points in `at`; for None, every point."""
    table = _pointwise_tests(curve)
    if at is not None:
        wanted = [at] if np.ndim(at) == 0 else at
        points = table.index.get_level_values(-1)
        positions = [_positions_of_point(points, point) for point in wanted]
        table = table.iloc[np.concatenate(positions)]

    labels = table.index.to_frame().itertuples(index=False)
    names = [_row_name(label, curve.grid_name) for label in labels]
    rows = table_rows(table.set_axis(names))
    if curve.level != 0.95:  # these two columns hold the curve's band, whatever its level
        rows = rows.drop(columns=["ci95l", "ci95u"])
    return TableColumn(rows, curve.name, facts={PRIOR: prior_fact(table)})


def _pointwise_tests(curve: CurveEstimate) -> pd.DataFrame:
    """Return the curve's table, with the p-value of the test that each point is zero.

    The column "refit" is the centre of the band. The p-values are NaN unless the band is that
    centre ± a t quantile times the error: a band that was built on another scale, as a
    probability's is, implies no such test.
    """
    centre: FloatArray = curve.estimate if curve.refit is None else curve.refit
    table = curve.to_frame().assign(refit=centre, p_value=np.nan)
    if curve.df is None:
        return table
    margin = pointwise_critical_value(curve.level, curve.df) * curve.std_error
    if not np.allclose(curve.upper - centre, margin, atol=0):
        return table
    with np.errstate(divide="ignore", invalid="ignore"):
        t_statistic = np.where(centre == 0, 0, centre / curve.std_error)
    return table.assign(p_value=two_sided_p_value(t_statistic, curve.df), df=curve.df)


def _row_name(label: tuple[Hashable, ...], grid_name: str) -> str:
    """Return a name such as "price, hour 7" for the `label` (variable, point) or (point,)."""
    *variables, point = label
    place = f"{grid_name or 'at'} {describe_point(point)}"
    return ", ".join([*map(str, variables), place])


def _positions_of_point(points: pd.Index, point: Data) -> IntArray:
    """Return the positions in `points` that equal `point`, up to rounding; raise if none does.

    There are several if curves of several variables stand side by side.
    """
    matches = np.zeros(len(points), dtype=bool)
    with suppress(TypeError, ValueError):  # a point of another type matches nothing
        is_float = points.dtype.kind == "f"
        matches = np.isclose(points, point, atol=0) if is_float else points == point
    if not matches.any():
        choices = [describe_point(known) for known in points.unique()]
        raise ValueError(
            f"at names {show(point)}, which is no point of the curve. Choose among "
            f"{brief(choices, 12)}."
        )
    return np.flatnonzero(matches)
