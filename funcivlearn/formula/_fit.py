"""A model fitted to a tidy table by a formula."""

import warnings
from collections.abc import Hashable
from dataclasses import fields, replace
from numbers import Integral

import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from .._core.input.labels import plain
from .._core.input.rows import row_labels
from .._core.input.tables import check_same_rows
from .._core.running.routing import fit_with
from .._core.study.dependence import RowFacts
from .._core.typing import Data
from .._core.warnings import MissingInstrumentsWarning
from ._long import LongRows
from ._regressors import FittedFormula
from ._roles import Roles
from ._syntax import FormulaParts, split_formula, split_outside_brackets
from ._terms import FormulaTerms, has_intercept
from ._tidy import read_tidy, take_columns


def _read_curves(curves: Data) -> tuple[list[Hashable], Hashable]:
    """Return the columns that name the curve, and the one that names the point; or none."""
    if curves is None:
        return [], None
    if isinstance(curves, list | tuple) and len(curves) == 2:
        row, point = curves
        columns = list(row) if isinstance(row, list | tuple) else [row]
        if columns and isinstance(point, Hashable) and point not in columns:
            return columns, point
    raise ValueError(
        f"curves={curves!r} is no pair of different columns. Name the one that says which curve, "
        "and the one that says which point: curves=('date', 'hour')."
    )


def _concurrent_keys(
    roles: Roles, tidy: pd.DataFrame, row: list[Hashable], point: Hashable
) -> list[Hashable]:
    """Return the columns of time and subject of the concurrent model in `roles`.

    They are the `point` and the `row` of the table `tidy` if the user named those, and otherwise
    the model's own.
    """
    if len(row) > 1:
        raise ValueError("A concurrent model has one column of subjects. Join those in curves.")
    if row:
        LongRows.read(tidy, row, point)  # refuses repeats
        roles.set_keys(subject=row[0], time=point)
    if roles.model.time is None:
        raise ValueError(
            "A concurrent model needs the columns of subject and time. Name them: "
            "curves=('route', 'year')."
        )
    keys = [key for key in (roles.model.time, roles.model.subject) if key is not None]
    take_columns(tidy, keys, "The model's time or subject")
    return keys


def _name_regressors(
    roles: Roles, endogenous: pd.DataFrame, controls: pd.DataFrame, rows: LongRows | None
) -> list[str]:
    """Tell the models in `roles` what the columns of X are, and return those that are curves.

    X holds the evaluated terms `endogenous` and `controls`, and is made wide if it has long `rows`.
    """
    if not endogenous.empty:
        roles.set_columns(list(endogenous), list(controls))
        return [] if rows is None else rows.varying(endogenous)
    # Without instruments the regressors stand among the controls, and only a curve stands out.
    curves = [] if rows is None else rows.varying(controls)
    scalars = [name for name in controls if name not in curves]
    roles.set_columns([], scalars if curves else [])
    return curves


def _check_roles(
    parts: FormulaParts,
    outcome: pd.DataFrame,
    controls: pd.DataFrame,
    endogenous: pd.DataFrame,
    instruments: pd.DataFrame,
    factors: list[Hashable],
) -> None:
    """Refuse a formula that leaves a role empty, or gives a column more than one.

    Parameters
    ----------
    parts : FormulaParts
    outcome, controls, endogenous, instruments : DataFrame
        The evaluated terms of each part.
    factors : list
        The columns that are absorbed, and a concurrent model's time and subject.
    """
    regressors = [endogenous, instruments] if parts.endogenous else [controls]
    if any(terms.empty for terms in [outcome, *regressors]):
        raise ValueError(
            "The formula lacks an outcome, a regressor or an instrument. Name a column for each: "
            "1 stands only for no controls."
        )
    names_by_role = {
        "the outcome": list(outcome),
        "a control": list(controls),
        "endogenous": list(endogenous),
        "an instrument": list(instruments),
        "an absorbed factor, the time or the subject": factors,
    }
    role_of: dict[Hashable, str] = {}
    for role, names in names_by_role.items():
        for name in names:
            if role_of.setdefault(name, role) != role:
                raise ValueError(
                    f"{name!r} is both {role_of[name]} and {role}. Give it one role: a control "
                    "instruments itself, and needs no place among the instruments."
                )


def _read_fact(value: Data, argument: str, tidy: pd.DataFrame, rows: LongRows | None) -> Data:
    """Return the clusters, weights or the like that `argument` gave as `value`, for each row of X.

    `value` names columns of the table `tidy`, or holds the values of its rows. If the table is
    long, its `rows` say which of them form a curve.
    """
    if isinstance(value, str):
        value = [value] if value in tidy.columns else split_outside_brackets(value, "+")
    is_names = isinstance(value, list | tuple) and len(value) != len(tidy)
    if is_names:
        table = take_columns(tidy, value, argument)
    elif rows is not None and not sparse.issparse(value) and len(value) == len(tidy):
        check_same_rows(row_labels(tidy, "data"), row_labels(value, argument))
        table = pd.DataFrame(value)
    else:
        return value
    if rows is not None:
        table = rows.collapse(table, f"The column of {argument}")
    return _flat_if_single(table)


def _column_names(values: Data) -> list[str]:
    """Return the names of the columns in `values`, or none unless each is named by text."""
    names = list(getattr(values, "columns", [getattr(values, "name", None)]))
    return names if all(isinstance(name, str) for name in names) else []


def _flat_if_single(table: pd.DataFrame) -> pd.DataFrame | pd.Series:
    """Return a table of one column as a Series, and any other as it is."""
    return table.iloc[:, 0] if table.shape[1] == 1 else table


def _as_input(terms: pd.DataFrame, rows: LongRows | None, role: str, allow_gaps: bool) -> Data:
    """Return the evaluated `terms` as y or Z: made wide if the table has long `rows`.

    `role` and `allow_gaps` are as in `LongRows.widen`.
    """
    if rows is not None:
        terms = rows.widen(terms, rows.varying(terms), role, allow_gaps=allow_gaps)
    return _flat_if_single(terms)


def fit_formula(
    model: BaseEstimator,
    formula: str,
    data: Data,
    *,
    curves: tuple[Hashable | list[Hashable], Hashable] | None = None,
    clusters: Data = None,
    weights: Data = None,
    periods: Data = None,
    **facts: Data,
) -> BaseEstimator:
    """Return a clone of `model`, fitted to a tidy table by a formula in the syntax of pyfixest.

    No row is ever dropped: missing values get an error that names them.

    Parameters
    ----------
    model : estimator
        A model of curves, `RegularizedTSLS`, `IVProbit` or a concurrent model, also inside
        `TransformedIV` or `IVSearchCV`. The formula sets its `controls`, `endogenous` and `absorb`.
    formula : str
        ``outcome ~ controls | absorbed | endogenous ~ instruments``. The last two parts are
        optional, and 1 stands for no controls. Terms such as ``np.log(price)``, ``C(month)`` and
        ``a:b`` are formulaic's, and may call your own functions. ``a^b`` absorbs an interaction.
        Without the last part, every regressor is taken to be exogenous, as in least squares.
    data : DataFrame
        Its columns, and the named levels of its index, are the variables.
    curves : pair (row, point), optional
        For a long table: the column that says which curve, or a list of them, and the column that
        says which point. A variable that varies within a curve becomes a curve. A control must be
        constant within a curve. A concurrent model takes the pair as its `subject` and `time`, and
        its controls may vary.
    clusters : str, list of two str, or array-like, optional
        The columns to cluster by, or their values. The errors are then clustered: `cov_type`
        becomes "cluster", unless it is another clustered kind.
    weights : str or array-like, optional
        Sampling weights. For counts of repeats, give the model ``weight_type="frequency"``.
    periods, **facts : str, list of str, or array-like, optional
        What else the model's `cov_type` needs to know of the rows, as in its `fit`.

    Returns
    -------
    estimator
        Its `predict` takes new tidy rows. For a long table it gives a row for each curve, in the
        sorted order of ``model.formula_.regressors(new_rows)``, which is the X of those rows.

    Examples
    --------
    >>> from funcivlearn import RegularizedTSLS, fit_formula
    >>> from funcivlearn.datasets import load_airfare
    >>> formula = "lpassen ~ 1 | route + year | lfare ~ concen"
    >>> model = fit_formula(RegularizedTSLS(), formula, load_airfare(), clusters="route")
    >>> model.coefficients().loc[["lfare"], ["estimate", "std_error"]].round(2)
           estimate  std_error
    lfare      -0.3       0.61
    """
    parts = split_formula(formula)
    tidy = read_tidy(data)
    unknown = set(facts) - {field.name for field in fields(RowFacts)}
    if unknown:
        raise TypeError(
            f"fit_formula got the unknown argument {unknown.pop()!r}. Weights go in weights=, and "
            "settings such as cov_type to the model's constructor."
        )
    if not (parts.absorbed or has_intercept(parts.controls)):
        raise ValueError("The formula removes the intercept, which every model has. Keep it.")

    estimator = clone(model)
    roles = Roles(estimator)
    roles.set_absorbed(parts.absorbed)
    if clusters is not None:
        roles.cluster_errors()
    if weights is not None:
        roles.weigh_as_samples()

    row, point = _read_curves(curves)
    keys = []
    if roles.is_concurrent:
        keys = _concurrent_keys(roles, tidy, row, point)
        row = []  # the model reads the long table as it is
    rows = LongRows.read(tidy, row, point) if row else None

    outcome = FormulaTerms.learn(parts.outcome, tidy)[1]
    instruments = FormulaTerms.learn(parts.instruments, tidy, parts.controls)[1]
    control_terms, controls = FormulaTerms.learn(parts.controls, tidy, mark_levels=True)
    endogenous_terms, endogenous = FormulaTerms.learn(
        parts.endogenous, tidy, parts.controls, mark_levels=True
    )
    absorbed = [column for factor in parts.absorbed for column in factor]
    _check_roles(parts, outcome, controls, endogenous, instruments, [*absorbed, *keys])

    curve_names = _name_regressors(roles, endogenous, controls, rows)
    fitted_formula = FittedFormula(
        text=formula,
        parts=[endogenous_terms, control_terms],
        absorbed=absorbed,
        keys=keys,
        row=row,
        point=point,
        curves=curve_names,
        allow_gaps=roles.allows_gaps("x"),
    )
    X = fitted_formula.assemble([endogenous, controls], tidy, rows)
    fitted_formula = replace(fitted_formula, labels=[plain(label) for label in X.columns])
    y = _as_input(outcome, rows, "The outcome", roles.allows_gaps("y"))

    inputs = {}
    if parts.instruments:
        inputs["Z"] = _as_input(instruments, rows, "The instrument", roles.allows_gaps("z"))
    if weights is not None:
        inputs["sample_weight"] = _read_fact(weights, "weights", tidy, rows)
    for name, value in RowFacts(clusters, periods, **facts).given().items():
        inputs[name] = _read_fact(value, name, tidy, rows)
    # Without this, a search with a count of folds would put a subject's rows on both sides.
    counts_folds = hasattr(type(estimator), "best_model_") and isinstance(estimator.cv, Integral)
    if counts_folds and clusters is None and getattr(roles.model, "subject", None) is not None:
        inputs["groups"] = tidy[roles.model.subject]

    fitted_formula = replace(fitted_formula, clusters=_column_names(inputs.get("clusters")))
    with warnings.catch_warnings():
        # A formula without instruments asks for least squares: Z was not forgotten.
        if not parts.instruments:
            warnings.simplefilter("ignore", MissingInstrumentsWarning)
        fit_with(estimator, X, y, inputs)
    estimator.formula_ = fitted_formula
    if hasattr(estimator, "best_estimator_"):
        estimator.best_estimator_.formula_ = fitted_formula
    return estimator
