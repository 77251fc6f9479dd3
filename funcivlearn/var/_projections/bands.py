"""The projections' bands, from a root of the responses' covariance.

A *root* has the shape (n_rows, n_horizons, n_values), and the sum of products over its rows is the
covariance of any two responses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core.algebra.distributions import pointwise_critical_value
from ..._core.algebra.moments import row_slices
from ..._core.typing import FloatArray
from ..._inference.anderson_rubin import one_moment_intervals
from ..._inference.estimates import Estimates
from .._common.bands import Bands, standardise, uniform_critical_values, uniform_widening


@dataclass(frozen=True, eq=False)
class CriticalValues:
    """How many standard errors a band spans.

    Attributes
    ----------
    level : float
        The coverage.
    df : ndarray of shape (n_horizons,)
        The degrees of freedom of the standard errors. A uniform band takes the fewest.
    normal_draws : ndarray of shape (n_draws, n_rows)
        Standard normal draws, which a root turns into draws of the responses' errors.
    curve : slice
        Where the curve's points stand among the values.
    """

    level: float
    df: FloatArray
    normal_draws: NDArray[np.float32]
    curve: slice

    @property
    def has_draws(self) -> bool:
        """Whether there are draws, without which there is no uniform band."""
        return len(self.normal_draws) > 0

    @property
    def pointwise(self) -> FloatArray:
        """The critical value (n_horizons, 1) for a single response."""
        return np.asarray(pointwise_critical_value(self.level, self.df))[:, None]

    def uniform(self, root: FloatArray) -> FloatArray:
        """Return the critical value (n_values,) of each uniform band, for responses of this root.

        A surface has too many cells to decompose its covariance, and single precision halves the
        time of a quantile that is simulated anyway.
        """
        n_rows, n_horizons, n_values = root.shape
        correlation_root = standardise(root, np.linalg.norm(root, axis=0))
        by_cell = correlation_root.astype(np.float32).reshape(n_rows, -1)
        largest = []
        for draws in row_slices(len(self.normal_draws), n_horizons * n_values):
            t_statistics = np.abs(self.normal_draws[draws] @ by_cell)
            largest.append(t_statistics.reshape(-1, n_horizons, n_values).max(axis=1))
        df = float(self.df.min())
        return uniform_critical_values(np.vstack(largest), self.curve, self.level, df)


def wald_bands(
    estimate: FloatArray, root: FloatArray, critical: CriticalValues, errors: str
) -> Bands:
    """Return the `estimate`, less and plus `critical` multiples of the errors that `root` gives.

    `errors` names their kind.
    """
    df = np.repeat(critical.df, estimate.shape[1])
    cells = Estimates(estimate.ravel(), root.reshape(len(root), -1), df)
    table = cells.table(pd.RangeIndex(estimate.size), critical.level)
    std_error = table["std_error"].to_numpy().reshape(estimate.shape)
    pointwise = table[["lower", "upper"]].to_numpy().T.reshape(2, *estimate.shape)
    uniform = None
    if critical.has_draws:
        margin = critical.uniform(root) * std_error
        uniform = np.array([estimate - margin, estimate + margin])
    return Bands(std_error, pointwise, uniform, f"{errors}, with Wald bands")


def anderson_rubin_bands(
    estimate: FloatArray,
    root: FloatArray,
    first_stage: FloatArray,
    critical: CriticalValues,
    errors: str,
) -> Bands:
    """Return bands that hold however weak the one instrument is.

    They are unbounded where the first stage is not significant itself.

    Parameters
    ----------
    estimate : ndarray of shape (n_horizons, n_values)
        The responses.
    root : ndarray of shape (n_rows, n_horizons, n_values)
        A root of their covariance.
    first_stage : ndarray of shape (n_rows, n_horizons)
        The same rows of a root for the first stage's slope, as a share of that slope.
    critical : CriticalValues
        The coverage, and the draws for the uniform bands.
    errors : str
        The kind of error, in words.
    """
    variance = (root**2).sum(axis=0)
    slope_variance = (first_stage**2).sum(axis=0)[:, None]
    covariance = np.einsum("thv,th->hv", root, first_stage)
    moments = (estimate, variance, covariance, slope_variance)
    pointwise = one_moment_intervals(*moments, critical.pointwise)
    uniform = None
    adjustments = {}
    if critical.has_draws:
        # With a weak instrument every cell moves with the first stage, so `root` understates how
        # many of them are independent. What is left without the first stage does not.
        loadings = covariance / np.where(slope_variance > 0, slope_variance, 1)
        without_first_stage = root - first_stage[..., None] * loadings
        usual = critical.uniform(root)
        widened = np.maximum(usual, critical.uniform(without_first_stage))
        uniform = one_moment_intervals(*moments, widened)
        adjustments = uniform_widening("a weak instrument", widened / usual)
    words = f"{errors}, with Anderson–Rubin bands"
    return Bands(np.sqrt(variance), pointwise, uniform, words, adjustments)
