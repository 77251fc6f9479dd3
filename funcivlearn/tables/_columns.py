"""What can stand in a table as a column: our models and results, and other libraries' models.

Each is read into a `TableColumn`. Its `rows` are the estimates, and its `facts` are the lines under
them, such as the number of observations.
"""

import re
from types import ModuleType
from typing import Any

from sklearn.pipeline import Pipeline

from .._inference.columns import (
    ERRORS,
    ESTIMATOR,
    FIRST_STAGE,
    TableColumn,
    TableMixin,
    categories_of,
    distinct_names,
)
from ..results import CurveEstimate, Estimate, ImpulseResponse
from ._results import RowChoice, curve_column, estimate_column, response_column

#: A dummy as other libraries' formulas name it, "C(year)[T.1998]", but no product of such.
_FORMULA_DUMMY = re.compile(r"[^\[\]:]+\[T\.[^\[\]]+\]")


def read_column(
    item: object, choice: RowChoice, fact_names: list[str], maketables: ModuleType
) -> TableColumn:
    """Return one of the user's models or results as a column of the table.

    Parameters
    ----------
    item : fitted model, fitted search, Estimate, CurveEstimate or ImpulseResponse
        What the column shows. A search stands for its best model.
    choice : RowChoice
        The rows to show of a curve or a response.
    fact_names : list of str
        The facts to ask of another library's model.
    maketables : module
        That package, which knows how to read other libraries' models.
    """
    item = getattr(item, "best_estimator_", item)
    if isinstance(item, Estimate):
        return estimate_column(item)
    if isinstance(item, CurveEstimate):
        return curve_column(item, choice)
    if isinstance(item, ImpulseResponse):
        return response_column(item, choice)
    if isinstance(item, Pipeline):
        raise TypeError(
            "models holds a Pipeline, which has no table of coefficients. Those of its last step "
            "are for the transformed X. To show them, pass pipeline[-1] or search.best_model_. For "
            "an effect on X's own scale, pass a contrast, or use TransformedIV."
        )
    if isinstance(item, TableMixin):
        _check_has_coefficients(item)
        return item._table_column()
    return _other_library_column(item, fact_names, maketables)


def _check_has_coefficients(model: Any) -> None:
    """Refuse one of our models that has no coefficients, and pass on its reason."""
    try:
        _ = model.coefficients
    except AttributeError as reason:
        raise TypeError(
            f"models holds a {type(model).__name__}, which has no table of coefficients. {reason}"
        ) from None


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
            "fitted regression model, an effect, a contrast or an impulse response."
        ) from None
    # statsmodels and linearmodels return a result, which holds the model.
    model = getattr(fit, "model", fit)

    facts = {name: reader.stat(fit, name) for name in fact_names}
    facts[ESTIMATOR] = type(model).__name__
    facts[ERRORS] = reader.stat(fit, ERRORS) or reader.vcov_info(fit).get("vcov_type")
    facts[FIRST_STAGE] = reader.stat(fit, FIRST_STAGE)

    rows = reader.coef_table(fit).rename(index=str)
    if "Intercept" not in rows.index:  # under one name, the intercepts of all libraries share a row
        rows = rows.rename(index={"const": "Intercept"})
    rows = rows.set_axis(distinct_names(list(rows.index)))

    outcome = _outcome_in_linearmodels(model) or reader.depvar(fit)
    factors = _read_factors(reader.fixef_string(fit) or "")
    categories = categories_of(filter(_FORMULA_DUMMY.fullmatch, rows.index))
    return TableColumn(rows, str(outcome), facts=facts, factors=factors, categories=categories)


def _outcome_in_linearmodels(model: object) -> str:
    """Return the outcome's name if linearmodels made the `model`, and otherwise no text.

    maketables misses that name, or fails, where the model has no formula.
    """
    dependent = getattr(model, "dependent", None)
    # Its panel models list their outcomes in `vars`, and its IV models in `cols`.
    names = getattr(dependent, "vars", None) or getattr(dependent, "cols", None)
    return str(names[0]) if names else ""


def _read_factors(formula: str) -> tuple[str, ...]:
    """Return ("firm", "state × year") for another library's `formula` "firm + state^year"."""
    factors = []
    for term in formula.split("+"):
        parts = [part.strip() for part in re.split(r"[:^]", term)]
        factors.append(" × ".join(parts))
    return tuple(factor for factor in factors if factor not in ("", "0"))  # "0" stands for none
