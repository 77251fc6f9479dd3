"""Fitting one copy of the user's learner, with the weights and the column names that it needs."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..._core.input.tables import brief
from ..._core.running.routing import fit_with, with_descendants
from ..._core.typing import FloatArray

Features: TypeAlias = FloatArray | sparse.csr_array | pd.DataFrame


def selects_by_name(learner: BaseEstimator) -> bool:
    """Return whether any step in `learner` picks its columns by name, and so needs frames."""
    for step in with_descendants(learner):
        if not isinstance(step, ColumnTransformer):
            continue
        for _, _, columns in step.transformers:
            # A function, such as that of make_column_selector, looks at a frame.
            if callable(columns):
                return True
            entries = [columns.start, columns.stop] if isinstance(columns, slice) else columns
            if any(isinstance(entry, str) for entry in np.ravel(entries)):
                return True
    return False


def fit_copy(
    learner: BaseEstimator, features: Features, target: FloatArray, weights: FloatArray | None
) -> BaseEstimator:
    """Return a copy of `learner` that predicts `target` from `features`, under these `weights`.

    Where there is nothing to learn, which some learners refuse, the mean stands in.
    """
    is_frame = isinstance(features, pd.DataFrame)
    is_blank = features.shape[1] == 0 or (is_frame and not np.any(np.asarray(features)))
    copy = DummyRegressor() if is_blank or np.ptp(target) == 0 else clone(learner)
    keyword = None if weights is None else _weight_keyword(copy)
    try:
        if weights is not None and keyword is None:
            return fit_with(copy, features, target, {"sample_weight": weights})
        options = {} if keyword is None else {keyword: weights}
        with config_context(enable_metadata_routing=False):  # the keyword is spelled for that mode
            return copy.fit(features, target, **options)
    except (ValueError, KeyError, IndexError) as error:
        raise ValueError(f"The learner failed: {error} {_describe(features)}") from error


def _describe(features: Features) -> str:
    """Return a sentence that tells the user what a learner is given, since it is not X itself."""
    if isinstance(features, pd.DataFrame):
        columns = brief(list(features.columns), most=20)
        return f"It is given the controls and Z, with categories encoded already: {columns}."
    return (
        "It is given an array of the encoded controls, with Z after them and without. To pick "
        "columns by name, use a ColumnTransformer."
    )


def _weight_keyword(learner: BaseEstimator) -> str | None:
    """Return the keyword under which the learner's `fit` takes weights, or refuse the learner.

    None means that it holds other regressors, as a stack does, to which weights must be routed.
    """
    if isinstance(learner, Pipeline):
        name, last_step = learner.steps[-1]
        keyword = _weight_keyword(last_step)
        return None if keyword is None else f"{name}__{keyword}"
    if hasattr(learner, "param_grid") or hasattr(learner, "param_distributions"):
        return _weight_keyword(learner.estimator)  # a search passes it on

    _, *descendants = with_descendants(learner)
    regressors = [step for step in descendants if is_regressor(step)]
    # An ensemble that names the weights, as boosting does, may use them without passing them on.
    if has_fit_parameter(learner, "sample_weight"):
        return "sample_weight"
    if not regressors:
        raise ValueError(
            f"sample_weight was given, and the learner {type(learner).__name__} takes none. "
            "Choose a learner that does, or leave the weights out."
        )
    for regressor in regressors:
        _weight_keyword(regressor)  # which refuses one that would go without the weights
    return None
