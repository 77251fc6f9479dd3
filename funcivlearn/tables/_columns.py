"""What can stand in a table, as its column: our models and results, and other libraries' models."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value, two_sided_p_value
from .._core.input.labels import describe_point
from .._core.input.tables import brief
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


def read_column(item: Any, at: Any, stats: list[str], maketables: Any) -> TableColumn:
    """`stats` names the facts to ask of another library's model."""
    item = getattr(item, "best_estimator_", item)
    if isinstance(item, Estimate):
        table = item.to_frame()
        rows = table_rows(table if item.refit is None else table.assign(refit=item.refit))
        return TableColumn(rows, facts={PRIOR: prior_fact(table)})
    if isinstance(item, CurveEstimate):
        return _curve_column(item, at)
    if isinstance(item, TableMixin) and hasattr(item, "coefficients"):
        return item._table_column()
    try:
        reader = maketables.get_extractor(item)
    except TypeError:
        raise TypeError(
            f"models holds a {type(item).__name__}, which has no table of coefficients. Pass a "
            "fitted regression model (of a Pipeline, its last step), an effect or a contrast."
        ) from None
    facts = {key: reader.stat(item, key) for key in stats}
    model = getattr(item, "model", item)
    facts[ESTIMATOR] = type(model).__name__
    facts[ERRORS] = reader.stat(item, ERRORS) or reader.vcov_info(item).get("vcov_type")
    facts[FIRST_STAGE] = reader.stat(item, FIRST_STAGE)
    rows = reader.coef_table(item).rename(index=lambda x: "Intercept" if x == "const" else str(x))
    # maketables finds no outcome in a fit by linearmodels that has no formula.
    outcome = reader.depvar(item) or getattr(getattr(model, "dependent", None), "cols", [""])[0]
    return TableColumn(rows, str(outcome), reader.fixef_string(item), facts)


def _curve_column(curve: CurveEstimate, at: Any) -> TableColumn:
    """A row for each of the points `at`, with its pointwise error and p-value."""
    table = curve.to_frame()
    centre = curve.estimate if curve.refit is None else curve.refit
    table = table.assign(refit=centre, p_value=np.nan)
    if curve.df is not None:
        margin = pointwise_critical_value(curve.level, curve.df) * curve.std_error
        # A band that was built on another scale, as a probability's is, implies no such test.
        if np.allclose(curve.upper - centre, margin, atol=0):
            with np.errstate(divide="ignore", invalid="ignore"):
                statistic = np.where(centre == 0, 0, centre / curve.std_error)
            table = table.assign(p_value=two_sided_p_value(statistic, curve.df), df=curve.df)
    points = table.index.get_level_values(-1)
    if at is not None:
        wanted = [at] if np.ndim(at) == 0 else at
        table = table.iloc[np.concatenate([_positions(points, point) for point in wanted])]
    names = [
        ", ".join([*map(str, label[:-1]), f"{curve.grid_name or 'at'} {describe_point(label[-1])}"])
        for label in table.index.to_frame().itertuples(index=False)
    ]
    rows = table_rows(table.set_axis(names))
    rows = rows if curve.level == 0.95 else rows.drop(columns=["ci95l", "ci95u"])
    return TableColumn(rows, curve.name, facts={PRIOR: prior_fact(table)})


def _positions(points: pd.Index, point: Any) -> Any:
    found = np.zeros(len(points), dtype=bool)
    with suppress(TypeError, ValueError):
        found = np.isclose(points, point, atol=0) if points.dtype.kind == "f" else points == point
    if not found.any():
        raise ValueError(
            f"at names {point!r}, which is no point of the curve. Choose among "
            f"{brief(list(map(describe_point, points.unique())), 12)}."
        )
    return np.flatnonzero(found)
