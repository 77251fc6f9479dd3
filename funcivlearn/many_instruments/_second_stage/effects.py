"""Means over the sample's regressors and residuals: structural functions and partial effects.

The *average structural function* is the mean outcome if some regressors were set to one value for
everybody, while the others and the first stage's residuals stayed as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._core.limits import check_memory
from ..._core.typing import FloatArray, IntArray
from .._sample.matrix import MixedMatrix
from .links import normal_slope
from .stage import SecondStage

#: A map from indices to the mean outcomes that they give, and to the derivatives of those.
Response: TypeAlias = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Averages:
    """Several means over the rows, with what their errors need.

    Attributes
    ----------
    values : ndarray of shape (rows, means)
        Each row's term.
    slopes : ndarray of shape (rows, means)
        Its derivative in the row's index.
    gradients : ndarray of shape (coefficients, means)
        The derivative of each mean in the coefficients.
    """

    values: FloatArray
    slopes: FloatArray
    gradients: FloatArray

    def against_first(self) -> "Averages":
        """Return the difference of every other mean from the first."""
        arrays = (self.values, self.slopes, self.gradients)
        return Averages(*(array[:, 1:] - array[:, :1] for array in arrays))


def structural_index(
    regressors: MixedMatrix, coef: FloatArray, columns: IntArray, imposed: FloatArray
) -> FloatArray:
    """Return each row's index (rows, points) if some `columns` of the `regressors` were imposed.

    `imposed` (columns, points) holds their values at each point, and `coef` the coefficients.
    """
    coef_of_others = coef.copy()
    coef_of_others[columns] = 0
    index_of_others = regressors @ coef_of_others
    return np.asarray(index_of_others[:, None] + coef[columns] @ imposed)


def structural_means(
    stage: SecondStage, response: Response, columns: IntArray, imposed: FloatArray
) -> Averages:
    """Return the average structural function at some points (Seong 2022, Remark 6).

    These `columns` of the design of the `stage` are set to each column of `imposed`, and the
    `response` to the resulting index is averaged.
    """
    regressors = stage.design.regressors
    observations = stage.observations
    shape = (4 * len(regressors), imposed.shape[1])
    check_memory(shape, "The average structural function", "Use a coarser grid.")
    values, slopes = response(structural_index(regressors, stage.coef, columns, imposed))
    gradients = regressors.transpose_times(observations.weights[:, None] * slopes) / observations.n
    gradients[columns] = imposed * observations.mean(slopes)
    return Averages(values, slopes, gradients)


def mean_change(
    stage: SecondStage, response: Response, columns: IntArray, shock: FloatArray
) -> Averages:
    """Return the mean change in the `response` when `shock` is added to some regressors.

    These are the `columns` of the design of the `stage`, and `shock` has a value for each. Every
    row starts from its own regressors, and keeps its own residuals of the first stage.
    """
    observations = stage.observations
    index = stage.index[:, None]
    before, slopes_before = response(index)
    after, slopes_after = response(index + shock @ stage.coef[columns])
    slopes = slopes_after - slopes_before
    weighted_slopes = observations.weights[:, None] * slopes
    gradients = stage.design.regressors.transpose_times(weighted_slopes) / observations.n
    gradients[columns] += np.outer(shock, observations.mean(slopes_after))
    return Averages(after - before, slopes, gradients)


def mean_derivatives(stage: SecondStage, columns: IntArray) -> Averages:
    """Return the mean derivative of a probit's probability in each of the design's `columns`.

    The probability is Φ(index), where a row's index is its regressors times the coefficients. The
    result holds each row's derivatives (rows, columns), their slopes in the index, and the
    gradients (coefficients, columns) of their means.
    """
    observations = stage.observations
    coef = stage.coef[columns]
    slope, curvature = normal_slope(stage.index)
    # Each mean is coef·mean φ(index). All coefficients move the index, and its own is a factor.
    gradient_of_mean_slope = (
        stage.design.regressors.transpose_times(observations.weights * curvature) / observations.n
    )
    gradients = np.outer(gradient_of_mean_slope, coef)
    gradients[columns, np.arange(len(columns))] += observations.mean(slope)
    return Averages(np.outer(slope, coef), np.outer(curvature, coef), gradients)
