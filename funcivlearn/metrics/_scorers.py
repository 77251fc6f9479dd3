"""Scorers for prediction and kernel error, and what every scorer shares."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from .._core.effects.absorbing import absorbs, effects_ignored
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.parameters import check_choice
from .._core.running.pipelines import frame
from .._core.typing import Data, FloatArray
from ._curves import integrated_r2_score, integrated_squared_error, pointwise_r2_score
from ._within import Within, own_absorb


class Scorer:
    """Asks scikit-learn for the inputs in `_requests`, with metadata routing on or off."""

    _requests: ClassVar[tuple[str, ...]] = ("sample_weight",)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        for name in self._requests:
            request.score.add_request(param=name, alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        return True


def final_step(estimator: Any) -> Any:
    """The fitted model inside any pipelines and searches."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.best_estimator_
    return estimator


def through_pipeline(estimator: Any, X: Data) -> tuple[Any, Data]:
    """The fitted model inside any pipelines and searches, and X as it reaches that model."""
    while hasattr(estimator, "best_estimator_"):
        estimator = estimator.best_estimator_
    if not isinstance(estimator, Pipeline):
        return estimator, X
    for _, step in estimator.steps[:-1]:
        X = X if step is None or isinstance(step, str) else step.transform(X)
    return through_pipeline(estimator[-1], X)


def predict_like(estimator: Any, X: Data, y: Table) -> FloatArray:
    """Predictions with their columns in the order of `y`, whatever order `fit` saw."""
    predictions = np.reshape(np.asarray(estimator.predict(X), dtype=float), (len(y), -1))
    predictor = getattr(final_step(estimator), "_predictor", None)
    if predictor is not None and y.labels is not None and not y.flat:
        order = predictor.design.schemas[1].align(y, final_step(estimator)).keys
        position = {key: j for j, key in enumerate(order)}
        predictions = predictions[:, [position[key] for key in y.keys]]
    if predictions.shape[1] != y.n_columns:
        raise ValueError(
            f"y has {y.n_columns} columns, but the model predicts {predictions.shape[1]}. Score "
            "it on the grid that it was fitted on."
        )
    return predictions


def outcomes_and_predictions(estimator: Any, X: Data, y: Data) -> tuple[Data, FloatArray]:
    """y as curves on its original scale, and the predictions of those columns."""
    model, X = through_pipeline(estimator, X)
    if hasattr(model, "_prediction_parts"):
        return model._prediction_parts(X, y)
    return y, predict_like(model, X, read_table(y, "y", allow_1d=True))


def own_argument(estimator: Any, argument: str, given: Any) -> Any:
    """The value given to the scorer, or else the model's own."""
    return getattr(final_step(estimator), argument, None) if given is None else given


@dataclass(frozen=True, eq=False)
class _CurveScorer(Scorer):
    metric: str
    y_grid: Any
    absorb: Any = None

    def __call__(self, estimator: Any, X: Data, y: Data, sample_weight: Data = None) -> float:
        model, inner_x = through_pipeline(estimator, X)
        X, absorb = (inner_x, own_absorb(model)) if self.absorb is None else (X, self.absorb)
        with effects_ignored(absorbs(absorb)):
            y, predictions = outcomes_and_predictions(model, inner_x, y)
        table = read_table(y, "y", allow_1d=True)
        if absorbs(absorb):
            check_same_rows(read_table(X, "X"), table)
            within = Within.of(X, absorb, read_weights(sample_weight, table))
            y = frame(within(table.numbers()), None, table.labels, table.axis_name)
            predictions, sample_weight = within(predictions), within.weights
        grid = own_argument(estimator, "y_grid", self.y_grid)
        options = {"grid": grid, "sample_weight": sample_weight}
        if self.metric == "squared_error":
            return -integrated_squared_error(y, predictions, **options)
        if self.metric == "r2":
            return integrated_r2_score(y, predictions, **options)
        scores = pointwise_r2_score(y, predictions, **options)
        return float(np.average(scores, weights=read_layout(table, grid).weights))


def make_curve_scorer(metric: str = "r2", *, y_grid: Any = None, absorb: Any = None) -> Any:
    """A scorer for predicted curves, for any regressor. Higher is better.

    Prediction rewards a fit that is biased by a confounder. To choose among IV fits, use
    :func:`make_iv_scorer`.

    Parameters
    ----------
    metric : {"r2", "squared_error", "pointwise_r2"}, default="r2"
        The integrated R², minus the integrated squared error, or the mean pointwise R².
    y_grid : array-like, optional
        By default the model's `y_grid`, or else y's labels.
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
    return _CurveScorer(
        check_choice(metric, "metric", ("r2", "squared_error", "pointwise_r2")), y_grid, absorb
    )


def read_kernel(kernel: Any, x: Layout, y: Layout) -> FloatArray:
    """A kernel on a model's grids, from a number, a function k(s, t), a table or an array."""
    if callable(kernel):
        kernel = np.broadcast_to(kernel(y.grid[:, None], x.grid[None, :]), (len(y), len(x)))
    elif np.ndim(kernel) == 0:
        kernel = np.broadcast_to(kernel, (len(y), len(x)))
    elif np.ndim(kernel) == 1 and 1 in (len(x), len(y)):
        kernel = (x if len(y) == 1 else y).read_curve(kernel, "kernel").reshape(len(y), len(x))
    if np.shape(kernel) != (len(y), len(x)):
        raise ValueError(
            f"kernel has shape {np.shape(kernel)}, but the model's grid needs {(len(y), len(x))}. "
            "Give a row for each point of y and a column for each point of X, or a function."
        )
    values = read_table(kernel, "kernel").numbers(remedy="Give it a value everywhere.")
    if isinstance(kernel, pd.DataFrame):
        rows = y.match(kernel.index, "kernel's index") if len(y) > 1 else np.zeros(1, np.intp)
        return values[np.ix_(rows, x.match(kernel.columns, "kernel"))]
    return values


@dataclass(frozen=True, eq=False)
class _KernelScorer(Scorer):
    kernel: Any

    def __call__(
        self, estimator: Any, X: Data = None, y: Data = None, sample_weight: Data = None
    ) -> float:
        model = final_step(estimator)
        if not hasattr(type(model), "kernel_"):
            raise TypeError(
                f"{type(model).__name__} has no kernel_ to score. Use one of the linear curve "
                "models, or kernel_error on its coefficients."
            )
        estimate, design = model.kernel_, model._predictor.design
        gap = estimate - read_kernel(self.kernel, design.x, design.y)
        return -float(design.y.weights @ gap**2 @ design.x.weights)


def make_kernel_scorer(kernel: Any) -> Any:
    """A scorer for simulations: minus the squared Hilbert–Schmidt error of ``kernel_``.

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
