"""How far predicted curves, or an estimated kernel, are from the truth."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.moments import centre
from .._core.input.grids import Layout, read_layout
from .._core.input.schema import Schema
from .._core.input.tables import check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.typing import Data, FloatArray


def _read(
    y_true: Data, y_pred: Data, grid: Any, sample_weight: Data
) -> tuple[FloatArray, FloatArray, Layout, FloatArray | None]:
    truth = read_table(y_true, "y_true", allow_1d=True)
    predicted = read_table(y_pred, "y_pred", allow_1d=True)
    check_same_rows(truth, predicted)
    if predicted.n_columns != truth.n_columns:
        raise ValueError(
            f"y_pred has {predicted.n_columns} columns and y_true has {truth.n_columns}. Put "
            "both on the same grid."
        )
    predicted = Schema.of(truth).align(predicted, truth)
    weights = read_weights(sample_weight, truth)
    return truth.numbers(), predicted.numbers(), read_layout(truth, grid), weights


def mean_square(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    return np.asarray(np.average(values**2, axis=0, weights=weights))


def _explained(error: FloatArray, variance: FloatArray) -> FloatArray:
    """1 − error/variance; as in scikit-learn, 1 or 0 where the truth does not vary."""
    return 1 - np.divide(error, variance, out=(error > 0).astype(float), where=variance > 0)


def layout_r2(
    truth: FloatArray, predicted: FloatArray, layout: Layout, weights: FloatArray | None
) -> float:
    """The integrated R², averaged over the layout's curves."""
    error, variance = (
        np.bincount(layout.block, layout.weights * mean_square(values, weights)).astype(float)
        for values in (truth - predicted, centre(truth, weights)[0])
    )
    return float(_explained(error, variance).mean())


def integrated_squared_error(
    y_true: Data, y_pred: Data, *, grid: Any = None, sample_weight: Data = None
) -> float:
    """The mean over rows of ∫ (y_true − y_pred)².

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples, n_points) or (n_samples,)
    grid : array-like, optional
        The points of the columns. By default `y_true`'s labels give them.
    sample_weight : array-like of shape (n_samples,), optional

    Returns
    -------
    float

    Examples
    --------
    >>> integrated_squared_error([[1, 1, 1]], [[0, 0, 0]], grid=[0, 0.5, 2])
    2.0
    """
    truth, predicted, layout, weights = _read(y_true, y_pred, grid, sample_weight)
    return float(mean_square(truth - predicted, weights) @ layout.weights)


def integrated_r2_score(
    y_true: Data, y_pred: Data, *, grid: Any = None, sample_weight: Data = None
) -> float:
    """1 − ∫ mean squared error / ∫ variance; for several curves, the mean of their scores.

    Parameters
    ----------
    y_true, y_pred, grid, sample_weight
        As in :func:`integrated_squared_error`.

    Returns
    -------
    float

    Examples
    --------
    >>> integrated_r2_score([[0, 0], [2, 2]], [[0, 1], [2, 1]])
    0.5
    """
    return layout_r2(*_read(y_true, y_pred, grid, sample_weight))


def pointwise_r2_score(
    y_true: Data, y_pred: Data, *, grid: Any = None, sample_weight: Data = None
) -> pd.Series:
    """The R² at each grid point.

    Parameters
    ----------
    y_true, y_pred, grid, sample_weight
        As in :func:`integrated_squared_error`.

    Returns
    -------
    pandas.Series

    Examples
    --------
    >>> pointwise_r2_score([[0, 0], [2, 2]], [[0, 1], [2, 1]]).tolist()
    [1.0, 0.0]
    """
    truth, predicted, layout, weights = _read(y_true, y_pred, grid, sample_weight)
    error = mean_square(truth - predicted, weights)
    scores = _explained(error, mean_square(centre(truth, weights)[0], weights))
    return pd.Series(scores, index=layout.index(), name="r2")


def kernel_error(
    kernel_true: Data, kernel: Data, *, x_grid: Any = None, y_grid: Any = None
) -> float:
    """The squared Hilbert–Schmidt distance ∫∫ (kernel − kernel_true)².

    Parameters
    ----------
    kernel_true, kernel : array-like of shape (n_y_points, n_x_points)
    x_grid, y_grid : array-like, optional
        The points of the columns and of the rows. Without them, the labels of `kernel_true`
        give them, and every entry of a bare array weighs 1.

    Returns
    -------
    float

    Examples
    --------
    >>> kernel_error([[1, 1], [1, 1]], [[0, 0], [0, 0]], x_grid=[0, 1], y_grid=[0, 3])
    3.0
    """
    truth, estimate = (
        value if isinstance(value, pd.DataFrame) else np.atleast_2d(value)
        for value in (kernel_true, kernel)
    )
    if truth.shape != estimate.shape:
        raise ValueError(
            f"kernel has shape {estimate.shape} and kernel_true {truth.shape}. Both need a row "
            "for each point of y and a column for each point of X."
        )
    true_values, values, columns, _ = _read(truth, estimate, x_grid, None)
    rows = read_layout(read_table(truth.T, "kernel_true"), y_grid, "y_grid")
    return float(rows.weights @ (values - true_values) ** 2 @ columns.weights)
