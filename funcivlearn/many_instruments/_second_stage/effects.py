"""Means over the sample's regressors and residuals: structural functions and partial effects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.limits import check_memory
from ..._core.typing import FloatArray, IntArray
from .._sample.matrix import MixedMatrix
from .links import normal_slope
from .stage import SecondStage

Response = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Averages:
    """Several means over the rows, a column each, with what their errors need."""

    values: FloatArray  # the term of each row
    slopes: FloatArray  # its derivative in the row's index
    gradients: FloatArray  # the derivative of the mean in the coefficients

    def against_first(self) -> "Averages":
        """The difference of every other mean from the first."""
        parts = (self.values, self.slopes, self.gradients)
        return Averages(*(part[:, 1:] - part[:, :1] for part in parts))


def structural_index(
    matrix: MixedMatrix, coef: FloatArray, columns: IntArray, settings: FloatArray
) -> FloatArray:
    """Each row's index if the `columns` of `matrix` were set to each column of `settings`."""
    others = coef.copy()
    others[columns] = 0
    rest = matrix @ others
    return np.asarray(rest[:, None] + coef[columns] @ settings)


def structural_means(
    stage: SecondStage, response: Response, columns: IntArray, settings: FloatArray
) -> Averages:
    """The mean response if the design's `columns` were set to each column of `settings`.

    This is the average structural function (Seong 2022, Remark 6).
    """
    matrix, sample = stage.design.regressors, stage.sample
    shape = (4 * len(matrix), settings.shape[1])
    check_memory(shape, "The average structural function", "Use a coarser grid.")
    values, slopes = response(structural_index(matrix, stage.coef, columns, settings))
    gradients = matrix.sums(sample.weights[:, None] * slopes) / sample.n
    gradients[columns] = settings * sample.mean(slopes)
    return Averages(values, slopes, gradients)


def mean_derivatives(stage: SecondStage, columns: IntArray) -> Averages:
    """The mean derivative of the probability in each of the design's `columns`."""
    matrix, sample, coef = stage.design.regressors, stage.sample, stage.coef[columns]
    slope, curvature = normal_slope(stage.index)
    gradients = np.outer(matrix.sums(sample.weights * curvature) / sample.n, coef)
    gradients[columns, np.arange(len(columns))] += sample.mean(slope)
    return Averages(np.outer(slope, coef), np.outer(curvature, coef), gradients)
