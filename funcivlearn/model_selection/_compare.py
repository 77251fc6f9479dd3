"""Cross-validation of IV estimators beside ordinary regressors.

Scores compare only if every model is judged on the same folds, grids, controls and fixed effects.
Most of this module finds those shared settings from the models' own arguments.
"""

import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import BaseCrossValidator, GroupKFold, check_cv
from sklearn.pipeline import Pipeline

from .._core.effects.absorbing import Absorber, absorbed_columns, absorbs
from .._core.input.covariates import factorize
from .._core.input.tables import read_table
from .._core.running.parallel import parallel_map
from .._core.running.pipelines import flatten, makes_new_columns
from .._core.running.routing import layers
from .._core.study.dependence import RowFacts
from .._core.typing import Data, IntArray
from .._core.warnings import SpecificationWarning, warn
from ..metrics._instruments import IVScorer
from ..metrics._scorers import make_curve_scorer
from ..metrics._within import absorb_of
from ._inputs import Fold, in_rows, read_inputs
from ._trials import fit_candidate

#: A dict of named estimators, or a list of estimators or of pairs (name, estimator).
_Estimators: TypeAlias = Mapping[str, BaseEstimator] | Iterable[BaseEstimator]


class _FoldScores(NamedTuple):
    """One model's results on one fold. The fields are the columns of the comparison."""

    prediction_error: float
    iv_score: float
    fit_time: float


class _ScoreScale(NamedTuple):
    """What sets the scale of a model's IV score.

    Attributes
    ----------
    family_score : function or None
        The method by which the model's family scores itself; None if the linear score applies.
    y_steps, z_steps : list of transformers
        What a `TransformedIV` does to y and to Z before they reach the model.
    """

    family_score: Callable[..., float] | None
    y_steps: list[BaseEstimator]
    z_steps: list[BaseEstimator]


def _fit_and_score(
    estimator: BaseEstimator,
    data: dict[str, Data],
    train: IntArray,
    test: IntArray,
    iv_scorer: IVScorer,
) -> _FoldScores:
    """Fit a copy of an estimator on some rows, and score it on others.

    Parameters
    ----------
    estimator : estimator
        It stays unfitted.
    data : dict
        X, y, Z and any of sample_weight, clusters and periods, by name and for all rows.
    train, test : ndarray of int
        The positions of the rows to fit on, and of those to score.
    iv_scorer : IVScorer
        The prediction error takes its grid and fixed effects too.
    """
    held_out = in_rows(data, test)
    training = in_rows(data, train)
    start = time.perf_counter()
    model = fit_candidate(estimator, training)
    fit_time = time.perf_counter() - start

    weights = held_out.get("sample_weight")
    error_scorer = make_curve_scorer(
        "squared_error", y_grid=iv_scorer.y_grid, absorb=iv_scorer.absorb
    )
    prediction_error = -error_scorer(model, held_out["X"], held_out["y"], weights)
    iv_score = iv_scorer(model, held_out["X"], held_out["y"], held_out["Z"], weights)
    return _FoldScores(prediction_error, iv_score, fit_time)


def _by_name(estimators: _Estimators) -> dict[str, BaseEstimator]:
    """Return the estimators in a dict. One that came without a name is called by its repr."""
    if isinstance(estimators, Mapping):
        return dict(estimators)
    pairs = [item if isinstance(item, tuple) else (repr(item), item) for item in estimators]
    named: dict[str, BaseEstimator] = dict(pairs)
    if len(named) < len(pairs):
        raise ValueError("estimators holds two of the same name. Pass a dict of distinct names.")
    return named


def _first_argument(models: list[BaseEstimator], argument: str) -> Data:
    """Return the value of `argument` in the first model that sets it, inside any wrappers."""
    for model in models:
        value = getattr(layers(model)[-1], argument, None)
        if value is not None:
            return value
    return None


def _outside_pipelines(models: list[BaseEstimator]) -> list[BaseEstimator]:
    """Return the models whose arguments name columns of the user's X.

    Inside a pipeline, an argument names transformed columns, which other models do not see.
    """
    outside = []
    for model in models:
        if not any(isinstance(layer, Pipeline) for layer in layers(model)):
            outside.append(model)
    return outside


def _shared_absorb(models: list[BaseEstimator]) -> list[Hashable] | None:
    """Return every factor that any model absorbs, so that all are judged on the same variation."""
    factors: list[Hashable] = []
    for model in _outside_pipelines(models):
        absorb = absorb_of(model)
        if not absorbs(absorb):
            continue
        if isinstance(absorb, list | pd.Index):
            factors.extend(absorb)
        else:
            factors.append(absorb)
    distinct = list(dict.fromkeys(factors))
    return distinct or None


def _shared_controls(models: list[BaseEstimator], X: Data) -> Data:
    """Return the columns of X to remove from Z before it judges any of the models, or None.

    They are the `controls` of the first model that has some. Failing that, they are the columns
    that are neither absorbed nor among a model's `endogenous`.
    """
    models = _outside_pipelines(models)
    controls = _first_argument(models, "controls")
    if controls is not None:
        return controls
    # A concurrent model's other columns include the subject and the time, which are no controls.
    not_concurrent = [model for model in models if not hasattr(layers(model)[-1], "time")]
    endogenous = _first_argument(not_concurrent, "endogenous")
    if endogenous is None:
        return None
    table = read_table(X, "X")
    not_controls = table.locate(endogenous, "endogenous")
    not_controls += absorbed_columns(table, _shared_absorb(models))
    labels = [table.label(position) for position in table.others(not_controls)]
    return labels or None


def _score_scale(estimator: BaseEstimator) -> _ScoreScale:
    """Return what sets the scale of an unfitted model's IV score, looking inside any wrappers."""
    if isinstance(estimator, Pipeline):
        return _score_scale(estimator[-1])
    if hasattr(estimator, "refit"):  # a search
        return _score_scale(estimator.estimator)
    if hasattr(estimator, "_iv_parts"):  # a TransformedIV
        inner = _score_scale(estimator.estimator)
        y_steps = flatten(estimator.y_transformer) + inner.y_steps
        z_steps = flatten(estimator.z_transformer) + inner.z_steps
        return _ScoreScale(inner.family_score, y_steps, z_steps)
    return _ScoreScale(getattr(type(estimator), "_iv_score", None), [], [])


def _differ(items: Iterable[object]) -> bool:
    """Return whether any two items print differently. Estimators have no other equality."""
    return len({repr(item) for item in items}) > 1


def _warn_if_curves_differ(scales: list[_ScoreScale]) -> None:
    """Warn if the models make different curves of y or Z, for then no scale is common to all."""
    curve_makers = []
    for scale in scales:
        y_makers = [step for step in scale.y_steps if makes_new_columns(step)]
        z_makers = [step for step in scale.z_steps if makes_new_columns(step)]
        curve_makers.append((y_makers, z_makers))
    if _differ(curve_makers):
        warn(
            "The estimators make different curves of y or Z, so their scores are on different "
            "scales and do not compare. Give all the same density, quantile or regridding step.",
            SpecificationWarning,
        )


def _shared_scorer(models: list[BaseEstimator], X: Data, y_grid: Data, z_grid: Data) -> IVScorer:
    """Return the one IV scorer that judges all the `models`.

    It gives their own score if they share one, and else the linear score on y's original scale.
    `X` is the user's table of regressors, and `y_grid` and `z_grid` are the user's grids or None.
    """
    scales = [_score_scale(model) for model in models]
    _warn_if_curves_differ(scales)
    first = scales[0]
    has_family_score = first.family_score is not None

    # A family's own score removes only the effects that each model absorbs.
    absorbs_differ = _differ(absorb_of(model) for model in models)
    needs_common_scale = _differ(scales) or (has_family_score and absorbs_differ)

    # Where all models transform y or Z alike, each reads the grid of the transformed curves itself.
    if y_grid is None and (needs_common_scale or not first.y_steps):
        y_grid = _first_argument(models, "y_grid")
    if z_grid is None and (needs_common_scale or not first.z_steps):
        z_grid = _first_argument(models, "z_grid")

    controls = None
    if needs_common_scale or not has_family_score:
        controls = _shared_controls(models, X)

    # A family with a score of its own has no noise gain, and would be spared the penalty.
    penalise_noise = all(scale.family_score is None for scale in scales)
    return IVScorer(
        y_grid=y_grid,
        z_grid=z_grid,
        controls=controls,
        common=needs_common_scale,
        penalise_noise=penalise_noise,
        absorb=_shared_absorb(models),
    )


def _default_groups(X: Data, models: list[BaseEstimator], n_folds: int) -> IntArray | None:
    """Return a code for each row of X, equal for rows that belong in one fold; or None.

    The groups are a concurrent model's subjects. Otherwise they are the levels of the absorbed
    factor that has most levels, if those are small and there are at least `n_folds` of them.
    """
    subject = _first_argument(models, "subject")
    if subject is not None:
        table = read_table(X, "X")
        subject_column = table.locate(subject, "subject")[0]
        return factorize(table, subject_column)[0]

    absorb = _shared_absorb(models)
    if absorb is None:
        return None
    absorber = Absorber.read(read_table(X, "X"), absorb, None)
    if absorber is None:
        return None
    codes = max(absorber.effects.codes, key=np.max)
    n_levels = codes.max() + 1
    # With more rows in a level than there are levels, consecutive rows already share theirs.
    levels_are_small = n_levels >= len(codes) ** 0.5
    return codes if levels_are_small and n_levels >= n_folds else None


def _folds(
    cv: int | BaseCrossValidator | Iterable[Fold],
    X: Data,
    groups: Data,
    models: list[BaseEstimator],
) -> list[Fold]:
    """Return the folds of the rows of `X` that `cv` asks for.

    A count of folds keeps `groups` whole. If those are None, the `models` may imply some.
    """
    if isinstance(cv, Integral):
        if groups is None:
            groups = _default_groups(X, models, int(cv))
        if groups is not None:
            cv = GroupKFold(cv)
    return list(check_cv(cv).split(X, groups=groups))


def compare_estimators(
    estimators: _Estimators,
    X: Data,
    y: Data,
    Z: Data,
    *,
    cv: int | BaseCrossValidator | Iterable[Fold] = 5,
    groups: Data = None,
    sample_weight: Data = None,
    clusters: Data = None,
    periods: Data = None,
    y_grid: Data = None,
    z_grid: Data = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **facts: Data,
) -> pd.DataFrame:
    """Cross-validate IV estimators and any scikit-learn regressors on the same folds.

    Z goes to every model that takes it, in any meta-estimator, with metadata routing on or off.

    Parameters
    ----------
    estimators : dict of name to estimator, or list of estimators
        The regressors to compare. Those in a list are named by their repr.
    X, y, Z : array-like
        As for the estimators' `fit`.
    cv : int, splitter or iterable of (train, test), default=5
        An integer gives folds of consecutive rows, or of whole `groups`. Every training set
        must hold every category of the controls.
    groups : array-like, optional
        Rows to keep in one fold. By default a concurrent model's subjects, or absorbed units.
    sample_weight : array-like, optional
        Used to fit and to score, so every model must accept it.
    clusters, periods, **facts : array-like, optional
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
    named = _by_name(estimators)
    if not named or any(is_classifier(estimator) for estimator in named.values()):
        raise ValueError(
            "estimators must hold one or more regressors. For classifiers, use cross_validate "
            "with make_iv_scorer()."
        )
    if Z is None:
        raise ValueError("Z is None, and the IV score needs instruments. Pass them as Z.")
    row_facts = RowFacts(clusters, periods, **facts).given()
    data = read_inputs({"X": X, "y": y, "Z": Z, "sample_weight": sample_weight, **row_facts})

    models = list(named.values())
    folds = _folds(cv, X, groups, models)
    scorer = _shared_scorer(models, X, y_grid, z_grid)
    tasks = [(model, data, train, test, scorer) for model in models for train, test in folds]
    scores = parallel_map(
        _fit_and_score, tasks, n_jobs=n_jobs, progress=progress, description="Comparing estimators"
    )

    columns = list(_FoldScores._fields)
    by_model_and_fold = np.reshape(scores, (len(models), len(folds), len(columns)))
    names = pd.Index(list(named), name="estimator")
    return pd.DataFrame(by_model_and_fold.mean(axis=1), index=names, columns=columns)
