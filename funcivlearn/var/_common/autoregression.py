"""The arithmetic of a VAR, for one sample or a stack of them.

A sample of k series has the shape (..., n_periods, k). Periods are rows, so the model reads
xₜ = [xₜ₋₁, …, xₜ₋ₚ, fixedₜ] @ coef + uₜ, and `coef` has the shape (..., k·p + n_fixed, k).
Here p is `lags`, and the *fixed* regressors are those that are no lags, such as the trend.
"""

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.typing import BoolArray, FloatArray

#: Stability is judged by the companion matrix to the power 2¹⁶, which tells a root of 0.9999
#: from one of 1.0001.
_N_SQUARINGS = 16

#: The share of a bias that can be removed is found to within 2⁻⁶.
_N_BISECTIONS = 6


def regressors(series: FloatArray, fixed: FloatArray, lags: int) -> FloatArray:
    """Return the lags of `series` beside `fixed`, for as many final periods as `fixed` has rows.

    The shape is (..., len(fixed), k·lags + n_fixed), with the first lag first.
    """
    n_periods, k = series.shape[-2:]
    first = n_periods - len(fixed)
    design = np.empty((*series.shape[:-2], len(fixed), k * lags + fixed.shape[1]))
    for lag in range(1, lags + 1):
        design[..., (lag - 1) * k : lag * k] = series[..., first - lag : n_periods - lag, :]
    design[..., k * lags :] = fixed
    return design


def least_squares(
    series: FloatArray, fixed: FloatArray, lags: int
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients, and the residuals of the final periods that `fixed` covers."""
    design = regressors(series, fixed, lags)
    return regress(design, series[..., -len(fixed) :, :])


def regress(design: FloatArray, targets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the least-squares coefficients of `targets` on `design`, and the residuals."""
    gram = transpose(design) @ design
    coef = np.asarray(np.linalg.solve(gram, transpose(design) @ targets), dtype=float)
    return coef, targets - design @ coef


def residual_covariance(coef: FloatArray, residuals: FloatArray) -> FloatArray:
    """Return the residuals' covariance (..., k, k), with the degrees of freedom as divisor."""
    df = residuals.shape[-2] - coef.shape[-2]
    return transpose(residuals) @ residuals / df


def propagate(
    inputs: FloatArray, coef: FloatArray, lags: int, start: FloatArray | float = 0.0
) -> FloatArray:
    """Run xₜ = [xₜ₋₁, …, xₜ₋ₚ] @ coef + inputsₜ forward, and return the paths of x.

    Parameters
    ----------
    inputs : ndarray of shape (n_paths, n_periods, k)
        What is added in each period. The result has the same shape.
    coef : ndarray of shape (n_regressors, k) or (n_paths, n_regressors, k)
        One VAR for all paths, or one for each. Only the rows of the lags are used.
    lags : int
        The lag order p.
    start : float or ndarray of shape (lags, k)
        The values of x before the first period, oldest first.
    """
    n_paths, n_periods, k = inputs.shape
    paths = np.empty((n_paths, lags + n_periods, k))
    paths[:, :lags] = start
    paths[:, lags:] = inputs
    # In this view a period's lags are one slice, oldest first, so the loop copies nothing.
    flat_paths = paths.reshape(n_paths, -1)
    rows_oldest_first = np.arange(lags * k).reshape(lags, k)[::-1].ravel()
    lag_coef = coef[..., rows_oldest_first, :]
    for period in range(n_periods):
        past = flat_paths[:, period * k : (period + lags) * k]
        if coef.ndim == 2:
            paths[:, lags + period] += past @ lag_coef
        else:
            paths[:, lags + period] += (past[:, None] @ lag_coef)[:, 0]
    return paths[:, lags:]


def respond(impulses: FloatArray, coef: FloatArray, lags: int, horizon: int) -> FloatArray:
    """Return the responses (n_paths, horizon + 1, k) of a VAR at rest to short runs of inputs.

    `impulses` (n_paths, n_periods, k) holds the inputs of the first periods, and later ones are 0.
    `coef` and `lags` are as in `propagate`, and `horizon` is the last period after the impact.
    """
    inputs = np.zeros((len(impulses), horizon + 1, impulses.shape[-1]))
    inputs[:, : impulses.shape[1]] = impulses[:, : horizon + 1]
    return propagate(inputs, coef, lags)


def companion(coef: FloatArray, lags: int) -> FloatArray:
    """Return the matrix (..., k·lags, k·lags) that moves the stacked lags on by one period."""
    k = coef.shape[-1]
    matrix = np.zeros((*coef.shape[:-2], k * lags, k * lags))
    matrix[..., :k] = coef[..., : k * lags, :]
    matrix[..., k:] = np.eye(k * lags, k * (lags - 1))
    return matrix


def is_stable(coef: FloatArray, lags: int) -> BoolArray:
    """Return whether the responses of each VAR die out.

    They do if a huge power of the companion matrix is small. Eigenvalues take far longer.
    """
    power = companion(coef, lags)
    log_norm = np.zeros(coef.shape[:-2])
    for _ in range(_N_SQUARINGS):
        # The power is kept at a norm of 1, and its true norm as a logarithm, against overflow.
        power = power @ power
        norm = np.sqrt(np.einsum("...ij,...ij->...", power, power)) + 1e-300
        power /= norm[..., None, None]
        log_norm = 2 * log_norm + np.log(norm)
    return log_norm < 0


def remove_bias(coef: FloatArray, bias: FloatArray, lags: int) -> FloatArray:
    """Subtract from each VAR of a stack as much of its bias as leaves it stable (Kilian 1998).

    `coef` and `bias` have the shape (n_samples, n_regressors, k).
    """
    corrected = coef - bias
    unstable = np.flatnonzero(~is_stable(corrected, lags))
    if not len(unstable):
        return corrected
    coef = coef[unstable]
    bias = bias[unstable]
    share = np.zeros((len(unstable), 1, 1))
    for step in 0.5 ** np.arange(1, _N_BISECTIONS + 1):
        stays_stable = is_stable(coef - (share + step) * bias, lags)
        share[stays_stable] += step
    corrected[unstable] = coef - share * bias
    return corrected
