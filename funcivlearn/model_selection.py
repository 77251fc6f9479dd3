"""Cross-validation of IV estimators beside ordinary regressors."""

import time
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.pipeline import Pipeline

from ._core.effects.absorbing import Absorber, absorbed_columns, absorbs
from ._core.input.covariates import factorize
from ._core.input.rows import row_labels, take_rows
from ._core.input.tables import check_same_rows, is_lazy, read_table
from ._core.input.weights import read_weights
from ._core.running.parallel import parallel_map
from ._core.running.pipelines import flatten, makes_new_columns
from ._core.running.routing import fit_with, layers, uses
from ._core.typing import Data, IntArray
from ._core.warnings import SpecificationWarning, warn
from .metrics._instruments import IVScorer
from .metrics._scorers import make_curve_scorer
from .metrics._within import own_absorb

__all__ = ["compare_estimators"]


def _evaluate(
    estimator: Any,
    data: dict[str, Data],
    train: IntArray,
    test: IntArray,
    scorer: IVScorer,
) -> tuple[float, float, float]:
    fit, held = ({name: take_rows(x, rows) for name, x in data.items()} for rows in (train, test))
    X, y = fit.pop("X"), fit.pop("y")
    inputs = {
        name: x for name, x in fit.items() if name == "sample_weight" or uses(estimator, name)
    }
    start = time.perf_counter()
    model = fit_with(clone(estimator), X, y, inputs)
    seconds = time.perf_counter() - start
    X, y, weights = held["X"], held["y"], held.get("sample_weight")
    error = make_curve_scorer("squared_error", y_grid=scorer.y_grid, absorb=scorer.absorb)
    return -error(model, X, y, weights), scorer(model, X, y, held["Z"], weights), seconds


def _name(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, Mapping):
        return dict(estimators)
    pairs = [item if isinstance(item, tuple) else (repr(item), item) for item in estimators]
    if len(dict(pairs)) < len(pairs):
        raise ValueError("estimators holds two of the same name. Pass a dict of distinct names.")
    return dict(pairs)


def _shared_argument(models: list[Any], argument: str, given: Any = None) -> Any:
    """One value for every model, since scores on different grids or folds do not compare."""
    own = (getattr(layers(model)[-1], argument, None) for model in models)
    return next((value for value in (given, *own) if value is not None), None)


def _seeing_x(models: list[Any]) -> list[Any]:
    """Inside a pipeline, an argument names transformed columns, which other models do not see."""
    return [m for m in models if not any(isinstance(layer, Pipeline) for layer in layers(m))]


def _shared_absorb(models: list[Any]) -> list[Any] | None:
    """Every factor that any model absorbs, so that all are judged on the same variation."""
    named = [own_absorb(model) for model in _seeing_x(models)]
    entries = [
        entry
        for absorb in filter(absorbs, named)
        for entry in (absorb if isinstance(absorb, list | pd.Index) else [absorb])
    ]
    return list(dict.fromkeys(entries)) or None


def _shared_controls(models: list[Any], X: Data) -> Any:
    models = _seeing_x(models)
    controls = _shared_argument(models, "controls")
    timeless = [model for model in models if not hasattr(layers(model)[-1], "time")]
    if controls is None and (endogenous := _shared_argument(timeless, "endogenous")) is not None:
        table = read_table(X, "X")
        named = table.locate(endogenous, "endogenous")
        named += absorbed_columns(table, _shared_absorb(models))
        return [table.label(j) for j in table.others(named)] or None
    return controls


def _yardstick(estimator: Any) -> tuple[Any, list[Any], list[Any]]:
    """What sets the scale of a model's IV score: its own rule, and the steps for y and Z."""
    if isinstance(estimator, Pipeline):
        return _yardstick(estimator[-1])
    if hasattr(estimator, "refit"):  # a search
        return _yardstick(estimator.estimator)
    if hasattr(estimator, "_iv_parts"):
        rule, y, z = _yardstick(estimator.estimator)
        return rule, flatten(estimator.y_transformer) + y, flatten(estimator.z_transformer) + z
    return getattr(type(estimator), "_iv_score", None), [], []


def _differ(items: list[Any]) -> bool:
    return len({repr(item) for item in items}) > 1


def _one_scorer(models: list[Any], X: Data, y_grid: Any, z_grid: Any) -> IVScorer:
    """The models' own score if they share one, and else the linear score on the original scale."""
    sticks = [_yardstick(model) for model in models]
    # A family's own score removes only the effects that each model absorbs.
    common = _differ(sticks) or (
        sticks[0][0] is not None and _differ(list(map(own_absorb, models)))
    )
    if _differ(
        [[[s for s in steps if makes_new_columns(s)] for steps in stick[1:]] for stick in sticks]
    ):
        warn(
            "The estimators make different curves of y or Z, so their scores are on different "
            "scales and do not compare. Give all the same density, quantile or regridding step.",
            SpecificationWarning,
        )
    rule, y_steps, z_steps = sticks[0]
    return IVScorer(
        y_grid if y_steps and not common else _shared_argument(models, "y_grid", y_grid),
        z_grid if z_steps and not common else _shared_argument(models, "z_grid", z_grid),
        _shared_controls(models, X) if common or rule is None else None,
        common=common,
        # A family with a score of its own has no noise gain, and would be spared the penalty.
        penalise_noise=all(stick[0] is None for stick in sticks),
        absorb=_shared_absorb(models),
    )


def _units(X: Data, models: list[Any], n_folds: int) -> IntArray | None:
    """A concurrent model's subjects, or else the finest absorbed factor if its levels are small."""
    subject, absorb = _shared_argument(models, "subject"), _shared_absorb(models)
    if subject is not None:
        table = read_table(X, "X")
        return factorize(table, table.locate(subject, "subject")[0])[0]
    if absorb is None or (absorber := Absorber.read(read_table(X, "X"), absorb, None)) is None:
        return None
    codes = max(absorber.effects.codes, key=np.max)
    # With more rows in a level than there are levels, consecutive rows already share theirs.
    return codes if codes.max() + 1 >= max(len(codes) ** 0.5, n_folds) else None


def _folds(cv: Any, X: Data, groups: Data, models: list[Any]) -> list[Any]:
    """A count of folds keeps groups whole."""
    if not isinstance(cv, Integral):
        return list(check_cv(cv).split(X, groups=groups))
    groups = _units(X, models, int(cv)) if groups is None else groups
    return list((check_cv(cv) if groups is None else GroupKFold(cv)).split(X, groups=groups))


def compare_estimators(
    estimators: Any,
    X: Data,
    y: Data,
    Z: Data,
    *,
    cv: Any = 5,
    groups: Data = None,
    sample_weight: Data = None,
    clusters: Data = None,
    periods: Data = None,
    y_grid: Any = None,
    z_grid: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Cross-validate IV estimators and any scikit-learn regressors on the same folds.

    Z goes to every model that takes it, in any meta-estimator, with metadata routing on or off.

    Parameters
    ----------
    estimators : dict of name to estimator, or list of estimators
    X, y, Z : array-like
        As for the estimators' `fit`.
    cv : int, splitter or iterable of (train, test), default=5
        An integer gives folds of consecutive rows, or of whole `groups`. Every training set
        must hold every category of the controls.
    groups : array-like, optional
        Rows to keep in one fold. By default a concurrent model's subjects, or absorbed units.
    sample_weight : array-like, optional
        Used to fit and to score, so every model must accept it.
    clusters, periods : array-like, optional
        For the models whose `cov_type` needs them.
    y_grid, z_grid : array-like, optional
        For the scores. By default the first model's that has one, or else the labels.
    n_jobs : int, optional
        How many fits joblib runs at once.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    pandas.DataFrame
        A row per estimator, with the means over the folds: ``prediction_error``, the
        integrated squared error; ``iv_score``, as in :func:`make_iv_scorer`, where higher is
        better; and ``fit_time``, in seconds. Models whose own IV scores are on different scales
        all get that of the linear models, on y's original scale. Both scores are net of
        every fixed effect that any of the models absorbs.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from funcivlearn import FIVE
    >>> from funcivlearn.datasets import make_seong_seo
    >>> data = make_seong_seo(500, random_state=0)
    >>> table = compare_estimators({"IV": FIVE(), "ridge": Ridge()}, data.X, data.y, data.Z)
    >>> table["prediction_error"].idxmin(), table["iv_score"].idxmax()
    ('ridge', 'IV')
    """
    named = _name(estimators)
    if not named or any(is_classifier(estimator) for estimator in named.values()):
        raise ValueError(
            "estimators must hold one or more regressors. For classifiers, use cross_validate "
            "with make_iv_scorer()."
        )
    if Z is None:
        raise ValueError("Z is None, and the IV score needs instruments. Pass them as Z.")
    facts = {"sample_weight": sample_weight, "clusters": clusters, "periods": periods}
    data = {"X": X, "y": y, "Z": Z} | {name: x for name, x in facts.items() if x is not None}
    if lazy := [name for name, x in data.items() if is_lazy(x)]:
        raise TypeError(
            f"{lazy[0]} is a Dask collection, and folds need their rows in memory. Call compute() "
            "on the table, or on a sample of it, before taking its columns."
        )
    check_same_rows(*(row_labels(part, name) for name, part in data.items()))
    if sample_weight is not None:
        data["sample_weight"] = read_weights(sample_weight, row_labels(X))
    models = list(named.values())
    folds, scorer = _folds(cv, X, groups, models), _one_scorer(models, X, y_grid, z_grid)
    tasks = [(model, data, *fold, scorer) for model in models for fold in folds]
    scores = parallel_map(
        _evaluate, tasks, n_jobs=n_jobs, progress=progress, description="Comparing estimators"
    )
    return pd.DataFrame(
        np.reshape(scores, (len(named), len(folds), 3)).mean(axis=1),
        index=pd.Index(list(named), name="estimator"),
        columns=["prediction_error", "iv_score", "fit_time"],
    )
