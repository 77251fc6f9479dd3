"""How far predicted curves, or an estimated kernel, are from the truth.

An integral over a curve is a weighted sum over its grid points. The weights come from a `Layout`,
which also says which curve each column belongs to when several curves stand side by side.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.algebra.moments import centre
from .._core.input.grids import Layout, read_layout
from .._core.input.schema import Schema
from .._core.input.tables import check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.typing import Data, FloatArray


class _Comparison(NamedTuple):
    """True and predicted curves, with their columns in the same order."""

    truth: FloatArray  # (rows, points)
    predicted: FloatArray  # (rows, points)
    layout: Layout  # the grid of the columns
    weights: FloatArray | None  # (rows,), or None if all rows weigh the same


def _read_comparison(y_true: Data, y_pred: Data, grid: Data, sample_weight: Data) -> _Comparison:
    """Check the arguments of a metric, and return them as arrays.

    `y_true` and `y_pred` must have the same rows and columns; labelled columns are matched by
    label. `grid` gives the points of the columns, and `sample_weight` the weights of the rows.
    """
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
    return _Comparison(truth.numbers(), predicted.numbers(), read_layout(truth, grid), weights)


def mean_square(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weighted mean of the squares in each column of `values`, (rows, columns)."""
    return np.asarray(np.average(values**2, axis=0, weights=weights))


def _column_variances(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weighted variance of each column of `values`, (rows, columns)."""
    deviations = centre(values, weights)[0]
    return mean_square(deviations, weights)


def _share_explained(error: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the R², 1 − error/variance, entry by entry.

    Where the truth has no variance, it is 1 for a perfect prediction and 0 for any other, as in
    scikit-learn.
    """
    if_constant = (error > 0).astype(float)
    unexplained = np.divide(error, variance, out=if_constant, where=variance > 0)
    return 1 - unexplained


def _integrate_each_curve(values: FloatArray, layout: Layout) -> FloatArray:
    """Return the integral of `values`, (points,), over each of the layout's curves."""
    return np.bincount(layout.block, layout.weights * values).astype(float)


def layout_r2(
    truth: FloatArray, predicted: FloatArray, layout: Layout, weights: FloatArray | None
) -> float:
    """Return the integrated R², averaged over the curves that stand side by side.

    Parameters
    ----------
    truth, predicted : ndarray of shape (rows, points)
        The observed curves and their predictions.
    layout : Layout
        The grid of the columns.
    weights : ndarray of shape (rows,), or None
        The weights of the rows.
    """
    error = _integrate_each_curve(mean_square(truth - predicted, weights), layout)
    variance = _integrate_each_curve(_column_variances(truth, weights), layout)
    return float(_share_explained(error, variance).mean())


def integrated_squared_error(
    y_true: Data, y_pred: Data, *, grid: Data = None, sample_weight: Data = None
) -> float:
    """Return the mean over rows of ∫ (y_true − y_pred)².

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples, n_points) or (n_samples,)
        The observed curves and their predictions, one curve per row.
    grid : array-like, optional
        The points of the columns. By default `y_true`'s labels give them.
    sample_weight : array-like of shape (n_samples,), optional
        The weight of each row in the mean.

    Returns
    -------
    float

    Examples
    --------
    >>> integrated_squared_error([[1, 1, 1]], [[0, 0, 0]], grid=[0, 0.5, 2])
    2.0
    """
    truth, predicted, layout, weights = _read_comparison(y_true, y_pred, grid, sample_weight)
    return float(mean_square(truth - predicted, weights) @ layout.weights)


def integrated_r2_score(
    y_true: Data, y_pred: Data, *, grid: Data = None, sample_weight: Data = None
) -> float:
    """Return 1 − ∫ mean squared error / ∫ variance; for several curves, the mean of their scores.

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
    truth, predicted, layout, weights = _read_comparison(y_true, y_pred, grid, sample_weight)
    return layout_r2(truth, predicted, layout, weights)


def pointwise_r2_score(
    y_true: Data, y_pred: Data, *, grid: Data = None, sample_weight: Data = None
) -> pd.Series:
    """Return the R² at each grid point.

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
    truth, predicted, layout, weights = _read_comparison(y_true, y_pred, grid, sample_weight)
    error = mean_square(truth - predicted, weights)
    scores = _share_explained(error, _column_variances(truth, weights))
    return pd.Series(scores, index=layout.index(), name="r2")


def _as_matrix(kernel: Data) -> Data:
    """Return a kernel with two dimensions. A DataFrame keeps its labels, which give the grids."""
    if isinstance(kernel, pd.DataFrame):
        return kernel
    return np.atleast_2d(kernel)


def kernel_error(
    kernel_true: Data, kernel: Data, *, x_grid: Data = None, y_grid: Data = None
) -> float:
    """Return the squared Hilbert–Schmidt distance ∫∫ (kernel − kernel_true)².

    Parameters
    ----------
    kernel_true, kernel : array-like of shape (n_y_points, n_x_points)
        The true kernel and its estimate.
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
    truth = _as_matrix(kernel_true)
    estimate = _as_matrix(kernel)
    if truth.shape != estimate.shape:
        raise ValueError(
            f"kernel has shape {estimate.shape} and kernel_true {truth.shape}. Both need a row "
            "for each point of y and a column for each point of X."
        )
    true_values, estimated_values, x_layout, _ = _read_comparison(truth, estimate, x_grid, None)
    y_layout = read_layout(read_table(truth.T, "kernel_true"), y_grid, "y_grid")
    squared_gaps = (estimated_values - true_values) ** 2
    return float(y_layout.weights @ squared_gaps @ x_layout.weights)
