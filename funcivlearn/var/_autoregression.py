"""The arithmetic of a VAR, for one series or a stack of them.

A series has the shape (..., periods, k). Periods are rows, so the model reads
xₜ = [xₜ₋₁, …, xₜ₋ₚ, fixedₜ] @ coef + uₜ, and `coef` has the shape (..., k·p + n_fixed, k).
"""

import numpy as np

from .._core.algebra.spectral import transpose
from .._core.typing import BoolArray, FloatArray

_SQUARINGS = 16
_BISECTIONS = 6


def regressors(series: FloatArray, fixed: FloatArray, lags: int) -> FloatArray:
    """The lags of `series` beside `fixed`, for as many final periods as `fixed` has rows."""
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
    """The coefficients and the residuals."""
    design, targets = regressors(series, fixed, lags), series[..., -len(fixed) :, :]
    gram, cross = transpose(design) @ design, transpose(design) @ targets
    coef = np.asarray(np.linalg.solve(gram, cross), dtype=float)
    return coef, targets - design @ coef


def residual_covariance(coef: FloatArray, residuals: FloatArray) -> FloatArray:
    """With the degrees of freedom as divisor."""
    return transpose(residuals) @ residuals / (residuals.shape[-2] - coef.shape[-2])


def propagate(
    inputs: FloatArray, coef: FloatArray, lags: int, start: FloatArray | float = 0.0
) -> FloatArray:
    """Run xₜ = [xₜ₋₁, …, xₜ₋ₚ] @ coef + inputsₜ on from the `lags` periods in `start`.

    `inputs` is a stack (n, periods, k), and `coef` is shared by the stack or is one itself.
    """
    n_paths, n_periods, k = inputs.shape
    paths = np.empty((n_paths, lags + n_periods, k))
    paths[:, :lags], paths[:, lags:] = start, inputs
    flat = paths.reshape(n_paths, -1)
    oldest_first = coef[..., np.arange(lags * k).reshape(lags, k)[::-1].ravel(), :]
    for t in range(n_periods):
        past = flat[:, t * k : (t + lags) * k]
        step = past @ oldest_first if coef.ndim == 2 else (past[:, None] @ oldest_first)[:, 0]
        paths[:, lags + t] += step
    return paths[:, lags:]


def respond(impulses: FloatArray, coef: FloatArray, lags: int, horizon: int) -> FloatArray:
    """The responses at horizons 0 to `horizon` to a stack of short runs of inputs."""
    inputs = np.zeros((len(impulses), horizon + 1, impulses.shape[-1]))
    inputs[:, : impulses.shape[1]] = impulses[:, : horizon + 1]
    return propagate(inputs, coef, lags)


def companion(coef: FloatArray, lags: int) -> FloatArray:
    """The matrix that moves the stacked lags on by one period."""
    k = coef.shape[-1]
    matrix = np.zeros((*coef.shape[:-2], k * lags, k * lags))
    matrix[..., :k] = coef[..., : k * lags, :]
    matrix[..., k:] = np.eye(k * lags, k * (lags - 1))
    return matrix


def is_stable(coef: FloatArray, lags: int) -> BoolArray:
    """Whether a huge power of the companion matrix is small; eigenvalues take far longer."""
    power, log_norm = companion(coef, lags), np.zeros(coef.shape[:-2])
    for _ in range(_SQUARINGS):
        power = power @ power
        norm = np.sqrt(np.einsum("...ij,...ij->...", power, power)) + 1e-300
        power /= norm[..., None, None]
        log_norm = 2 * log_norm + np.log(norm)
    return log_norm < 0


def remove_bias(coef: FloatArray, bias: FloatArray, lags: int) -> FloatArray:
    """Kilian's correction of a stack: subtract as much of the bias as leaves the VAR stable."""
    corrected = coef - bias
    unstable = np.flatnonzero(~is_stable(corrected, lags))
    if len(unstable):
        coef, bias, share = coef[unstable], bias[unstable], np.zeros((len(unstable), 1, 1))
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            share[is_stable(coef - (share + step) * bias, lags)] += step
        corrected[unstable] = coef - share * bias
    return corrected
