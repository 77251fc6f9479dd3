"""Scorers for prediction and kernel error, and what every scorer shares.

A scorer is called as ``scorer(fitted_model, X, y)``, and a higher value is better. A pickled search
holds its scorer by module, class name and field names, so those must stay as they are.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from .._core.effects.absorbing import absorbs, effects_ignored
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.parameters import check_choice
from .._core.running.pipelines import frame
from .._core.study.design import CurveDesign
from .._core.typing import Data, FloatArray
from ._curves import integrated_r2_score, integrated_squared_error, pointwise_r2_score
from ._within import Within, absorb_of


class Scorer:
    """The base of our scorers, which tells scikit-learn what to pass them beside X and y."""

    #: The arguments that a search must cut to each fold's rows and hand to the scorer.
    _requests: ClassVar[tuple[str, ...]] = ("sample_weight",)

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request that scikit-learn reads when metadata routing is on."""
        request = MetadataRequest(owner=type(self).__name__)
        for name in self._requests:
            request.score.add_request(param=name, alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """Return True. A search asks this when metadata routing is off."""
        return True


def final_step(estimator: BaseEstimator) -> BaseEstimator:
    """Return the fitted model inside any pipelines and searches."""
    if isinstance(estimator, Pipeline):
        return final_step(estimator[-1])
    if hasattr(estimator, "best_estimator_"):
        return final_step(estimator.best_estimator_)
    return estimator


def through_pipeline(estimator: BaseEstimator, X: Data) -> tuple[BaseEstimator, Data]:
    """Return the fitted model inside any pipelines and searches, and X as it reaches that model."""
    while hasattr(estimator, "best_estimator_"):
        estimator = estimator.best_estimator_
    if not isinstance(estimator, Pipeline):
        return estimator, X
    for _, step in estimator.steps[:-1]:
        is_skipped = step is None or isinstance(step, str)  # "passthrough"
        if not is_skipped:
            X = step.transform(X)
    return through_pipeline(estimator[-1], X)


def _is_curve_model(model: BaseEstimator) -> bool:
    """Return whether a model is of our linear or nonlinear family, which we may not import here."""
    design = getattr(getattr(model, "_fit", None), "design", None)
    return isinstance(design, CurveDesign)


def _predict_columns_of(y: Table, estimator: BaseEstimator, X: Data) -> FloatArray:
    """Return the predictions for `X`, (rows, columns of y), with the columns in the order of `y`.

    Our curve models predict the columns in the order that `fit` saw, which may be another.
    """
    predictions = np.asarray(estimator.predict(X), dtype=float)
    predictions = np.reshape(predictions, (len(y), -1))
    model = final_step(estimator)
    if _is_curve_model(model) and y.labels is not None and not y.flat:
        y_schema = model._fit.design.schemas[1]
        fitted_order = y_schema.align(y, model).keys
        position_of = {key: position for position, key in enumerate(fitted_order)}
        predictions = predictions[:, [position_of[key] for key in y.keys]]
    if predictions.shape[1] != y.n_columns:
        raise ValueError(
            f"y has {y.n_columns} columns, but the model predicts {predictions.shape[1]}. Score "
            "it on the grid that it was fitted on."
        )
    return predictions


def outcomes_and_predictions(estimator: BaseEstimator, X: Data, y: Data) -> tuple[Data, FloatArray]:
    """Return y as curves on its original scale, and the predictions of those columns.

    A model that does not predict y as it was given, such as a `TransformedIV` that turns samples
    into densities, says itself what to compare.
    """
    model, X = through_pipeline(estimator, X)
    if hasattr(model, "_prediction_parts"):
        return model._prediction_parts(X, y)
    outcomes = read_table(y, "y", allow_1d=True)
    return y, _predict_columns_of(outcomes, model, X)


def given_or_models_argument(given: Data, estimator: BaseEstimator, argument: str) -> Data:
    """Return the value `given` to a scorer, or else the model's `argument`, or else None."""
    if given is not None:
        return given
    return getattr(final_step(estimator), argument, None)


@dataclass(frozen=True, eq=False)
class _CurveScorer(Scorer):
    """The scorer that :func:`make_curve_scorer` returns, whose arguments are its fields."""

    metric: str
    y_grid: Data
    absorb: Data = None

    _judges_predictions = True

    def __call__(
        self, estimator: BaseEstimator, X: Data, y: Data, sample_weight: Data = None
    ) -> float:
        """Score the fitted `estimator` on the rows of `X`, `y` and `sample_weight`."""
        model, models_x = through_pipeline(estimator, X)
        # The scorer's `absorb` names columns of the user's X, and a model's those that reach it.
        if self.absorb is None:
            absorb = absorb_of(model)
            x_with_factors = models_x
        else:
            absorb = self.absorb
            x_with_factors = X

        with effects_ignored(absorbs(absorb)):
            y, predictions = outcomes_and_predictions(model, models_x, y)
        outcomes = read_table(y, "y", allow_1d=True)
        if absorbs(absorb):
            check_same_rows(read_table(x_with_factors, "X"), outcomes)
            within = Within.of(x_with_factors, absorb, read_weights(sample_weight, outcomes))
            y_within = within.remove_effects(outcomes.numbers())
            y = frame(y_within, None, outcomes.labels, outcomes.axis_name)
            predictions = within.remove_effects(predictions)
            sample_weight = within.weights

        grid = given_or_models_argument(self.y_grid, estimator, "y_grid")
        if self.metric == "squared_error":
            return -integrated_squared_error(y, predictions, grid=grid, sample_weight=sample_weight)
        if self.metric == "r2":
            return integrated_r2_score(y, predictions, grid=grid, sample_weight=sample_weight)
        scores = pointwise_r2_score(y, predictions, grid=grid, sample_weight=sample_weight)
        return float(np.average(scores, weights=read_layout(outcomes, grid).weights))


def make_curve_scorer(
    metric: str = "r2", *, y_grid: Data = None, absorb: Data = None
) -> _CurveScorer:
    """Return a scorer for predicted curves, for any regressor. Higher is better.

    Prediction rewards a fit that is biased by a confounder. To choose among IV fits, use
    :func:`make_iv_scorer`.

    Parameters
    ----------
    metric : {"r2", "squared_error", "pointwise_r2"}, default="r2"
        The integrated R², minus the integrated squared error, or the mean pointwise R².
    y_grid : array-like, optional
        The points of y's columns. By default the model's `y_grid`, or else y's labels.
    absorb : list, optional
        Factors whose effects are removed from y and its predictions in the rows to score, as for
        a within R². By default the model's own `absorb`; ``[]`` removes none.

    Returns
    -------
    callable
        For ``scoring=``.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> X, y = [[0], [1]], [[0, 0], [2, 2]]
    >>> make_curve_scorer("squared_error")(DummyRegressor().fit(X, y), X, y)
    -2.0
    """
    metric = check_choice(metric, "metric", ("r2", "squared_error", "pointwise_r2"))
    return _CurveScorer(metric, y_grid, absorb)


def read_kernel(kernel: Data, x: Layout, y: Layout) -> FloatArray:
    """Return a user's kernel on a model's grids, as an array of shape (y points, x points).

    Parameters
    ----------
    kernel : number, function k(s, t), DataFrame or array
        A function takes the points s of y and t of x. A DataFrame is matched by its labels. One
        dimension is enough if x or y has a single point.
    x, y : Layout
        The grids of the regressor and of the outcome.
    """
    shape = (len(y), len(x))
    if callable(kernel):
        x.warn_if_grid_is_lost("kernel")
        y.warn_if_grid_is_lost("kernel")
        kernel = np.broadcast_to(kernel(y.grid[:, None], x.grid[None, :]), shape)
    elif np.ndim(kernel) == 0:
        kernel = np.broadcast_to(kernel, shape)
    elif np.ndim(kernel) == 1 and 1 in shape:
        curve_layout = x if len(y) == 1 else y
        kernel = curve_layout.read_curve(kernel, "kernel").reshape(shape)
    if np.shape(kernel) != shape:
        raise ValueError(
            f"kernel has shape {np.shape(kernel)}, but the model's grid needs {shape}. "
            "Give a row for each point of y and a column for each point of X, or a function."
        )
    values = read_table(kernel, "kernel").numbers(remedy="Give it a value everywhere.")
    if not isinstance(kernel, pd.DataFrame):
        return values
    # The single row of a scalar outcome may have any label.
    rows = y.match(kernel.index, "kernel's index") if len(y) > 1 else np.zeros(1, np.intp)
    columns = x.match(kernel.columns, "kernel")
    return values[np.ix_(rows, columns)]


@dataclass(frozen=True, eq=False)
class _KernelScorer(Scorer):
    """The scorer that :func:`make_kernel_scorer` returns. `kernel` is the true kernel."""

    kernel: Data

    def __call__(
        self, estimator: BaseEstimator, X: Data = None, y: Data = None, sample_weight: Data = None
    ) -> float:
        """Score the kernel of the fitted `estimator`; `X`, `y` and `sample_weight` are unused."""
        model = final_step(estimator)
        if not hasattr(type(model), "kernel_"):
            raise TypeError(
                f"{type(model).__name__} has no kernel_ to score. Use one of the linear curve "
                "models, or kernel_error on its coefficients."
            )
        estimate = model.kernel_
        design = model._fit.design
        gap = estimate - read_kernel(self.kernel, design.x, design.y)
        return -float(design.y.weights @ gap**2 @ design.x.weights)


def make_kernel_scorer(kernel: Data) -> _KernelScorer:
    """Return a scorer for simulations: minus the squared Hilbert–Schmidt error of ``kernel_``.

    Parameters
    ----------
    kernel : array-like of shape (n_y_points, n_x_points), or callable k(s, t)
        The true kernel.

    Returns
    -------
    callable
        For ``scoring=``.

    Examples
    --------
    >>> from funcivlearn import FIVE
    >>> from funcivlearn.datasets import make_seong_seo
    >>> data = make_seong_seo(500, random_state=0)
    >>> make_kernel_scorer(data.kernel)(FIVE().fit(data.X, data.y, data.Z)) > -0.1
    True
    """
    return _KernelScorer(kernel)
