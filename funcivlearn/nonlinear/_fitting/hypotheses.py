"""Score tests: fit without some terms, and ask whether certain moments are then zero."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.algebra.spectral import eigen, whitener
from ..._core.base import Record
from ..._core.typing import BoolArray, FloatArray
from .._basis.bends import KNOT_RANGE, Bends, PooledValues
from .sample import CurveSample
from .shrinkage import MomentEquations, TunedPrior

#: The test of fit looks at the bends from the first of these up to the second. The model's prior
#: all but excludes them, while a step in the effect shows in all of them.
_FIRST_SHARP_BEND = 7
_N_BENDS_WITH_SHARP = 16
#: A moment that a fit leaves with less than this share of its variance has been fitted exactly.
_NEGLIGIBLE_SHARE = 1e-9
#: A sharp bend with less than this share of the first bend's variance is rounding error.
_NEGLIGIBLE_SHARP_SHARE = 1e-10


@dataclass(frozen=True, eq=False)
class ScoreStatistic(Record):
    """A sum of squared moments, with its law if they all have mean zero.

    Attributes
    ----------
    statistic : float
        Its mean under that hypothesis is 1.
    weights : ndarray of shape (any,)
        It is then a sum of independent χ²(1) variables with these weights.
    """

    statistic: float
    weights: FloatArray


def _statistic(values: FloatArray, root: FloatArray) -> ScoreStatistic | None:
    """Return the statistic for `values` with the covariance root′root; None if that is zero."""
    variances, _ = eigen(root.T @ root)
    if not len(variances):
        return None
    return ScoreStatistic(float(values @ values / variances.sum()), variances / variances.sum())


def no_effect_test(moments: FloatArray, root: FloatArray) -> ScoreStatistic | None:
    """Return the mean squared t ratio of some `moments`, whose covariance is root′root."""
    errors = np.linalg.norm(root, axis=0)
    varies = errors > 0
    return _statistic(moments[varies] / errors[varies], root[:, varies] / errors[varies])


def score_test(
    equations: MomentEquations, restricted: TunedPrior, tested: BoolArray, root: FloatArray
) -> ScoreStatistic | None:
    """Return the statistic for the `tested` moments, or None if nothing is left of them.

    Parameters
    ----------
    equations : MomentEquations
    restricted : TunedPrior
        The fit under the hypothesis.
    tested : ndarray of bool, of shape (instruments,)
    root : ndarray of shape (any, instruments)
        A root of the moments' covariance, from that fit's residuals.
    """
    identity = np.eye(len(equations.moments))
    leftover = (identity - equations.slopes @ restricted.solver)[tested]
    # What is left of the moments also varies with the coefficients that the fit has shrunk.
    bias = (leftover @ equations.slopes * np.sqrt(restricted.variances)).T
    # A sandwich is too noisy to invert, so the moments are weighed by the steadier Ω.
    covariance = leftover @ equations.covariance @ leftover.T + bias.T @ bias
    is_left = np.diag(covariance) > _NEGLIGIBLE_SHARE * np.diag(equations.covariance)[tested]
    scale = whitener(covariance * np.outer(is_left, is_left))
    whole_root = np.vstack([root @ leftover.T, bias])
    return _statistic(leftover @ equations.moments @ scale, whole_root @ scale)


def sharpness_test(
    sample: CurveSample, pooled_x: PooledValues, residuals: FloatArray, n_parameters: float
) -> ScoreStatistic | None:
    """Return the statistic for residuals that follow sharp bends of x itself.

    Instruments blur a step in the effect too much to reveal it, but it leaves a jagged trace in the
    residuals. The error may depend on x, as confounding makes it, so long as it does so smoothly.

    Parameters
    ----------
    sample : CurveSample
    pooled_x : PooledValues
        The distribution of x.
    residuals : ndarray of shape (rows, y's points)
        Net of the controls.
    n_parameters : float
        How many the fit has spent.
    """
    observations = sample.observations.without_jackknife()
    bends = Bends.learn(pooled_x, _N_BENDS_WITH_SHARP)
    if not sample.concurrent:
        residuals = residuals @ (sample.y_cells.shares @ sample.y_cells.averages)[:, None]

    low, high = pooled_x.between(*KNOT_RANGE)
    n_functions = 2 + len(bends)
    products = np.zeros((n_functions, n_functions))
    scores = np.empty((len(residuals), n_functions))
    for rows in row_slices(len(residuals), n_functions * sample.x.shape[1]):
        x = sample.x[rows]
        line = (x[None] - bends.first_knot) / bends.step
        functions = np.concatenate([np.ones_like(line), line, bends.evaluate(x)])
        # Beyond the knots the model is straight, and a large sample would show that as a fault.
        functions *= (low <= x) & (x <= high)
        if not sample.concurrent:
            functions = functions.mean(axis=2, keepdims=True)
        scores[rows] = np.einsum("fis,is->if", functions, residuals[rows])
        functions *= np.sqrt(observations.weights[rows])[:, None]
        columns = functions.reshape(n_functions, -1)
        products += columns @ columns.T

    # This takes from each sharp bend what the constant, the line and the smooth bends explain.
    n_smooth = 1 + _FIRST_SHARP_BEND
    inverse_root = whitener(products[:n_smooth, :n_smooth])
    slopes = inverse_root @ inverse_root.T @ products[:n_smooth, n_smooth:]
    sharp = np.vstack([-slopes, np.eye(n_functions - n_smooth)])
    squares, directions = eigen(sharp.T @ products @ sharp)
    is_left = squares > _NEGLIGIBLE_SHARP_SHARE * products[2, 2]
    scores = scores @ sharp @ (directions[:, is_left] / np.sqrt(squares[is_left]))
    if not scores.size:
        return None
    centred, mean = observations.centre(scores)
    root = observations.root(centred) * np.sqrt(observations.correction(n_parameters))
    return _statistic(mean * observations.n, root)
