"""The choice of alpha, the strength of the first stage's filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import ridge
from ..._core.typing import FloatArray
from ..._core.warnings import SpecificationWarning, warn
from .._sample.controls import Controls
from .components import Components
from .fits import no_path
from .jackknife import leave_out
from .regularization import Regularization

#: Errors within this factor of the least are tied. The largest alpha among them wins, so that
#: rounding error does not decide.
_TIE = 1 + 1e-9
#: A component of which the filter keeps less than this share is gone.
_NEGLIGIBLE_SHARE = 1e-12


@dataclass(frozen=True)
class AlphaChoice:
    """An alpha, and what comes with it.

    Attributes
    ----------
    alpha : float
        On the user's scale.
    shares : ndarray of shape (components,)
        What the filter keeps of each component at that alpha.
    path : dict of ndarray
        Each "alpha" that was tried, and its "criterion".
    predictions : ndarray of shape (rows, regressors) or None
        The leave-out predictions at that alpha, if tuning has made them.
    """

    alpha: float
    shares: FloatArray
    path: dict[str, FloatArray]
    predictions: FloatArray | None


def choose_alpha(
    x: FloatArray,
    loadings: FloatArray,
    controls: Controls,
    components: Components,
    settings: Regularization,
) -> AlphaChoice:
    """Return the user's alpha or a tuned one, and refuse one that keeps too little or too much.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the `controls`.
    loadings : ndarray of shape (components, regressors)
        Their least-squares slopes on the `components`.
    controls : Controls
    components : Components
    settings : Regularization
    """
    eigenvalues = components.eigenvalues
    unit = settings.unit(eigenvalues)
    alpha = settings.alpha or 0.0
    path = no_path()
    predictions = None
    if settings.name is not None and settings.alpha is None:
        alphas, filters = _candidates(x, loadings, controls, eigenvalues, settings)
        left_out, errors = leave_out(x, controls, components.scores, filters)
        best = int(np.argmax(errors <= errors.min() * _TIE))
        alpha = float(alphas[best] / unit)
        path = {"alpha": alphas / unit, "criterion": errors}
        if settings.selection == "auto":  # the paper's rule has tried ridge, and not this filter
            predictions = left_out[best].T

    shares = settings.shares(eigenvalues, alpha * unit)
    n_endogenous = x.shape[1]
    if np.count_nonzero(shares > _NEGLIGIBLE_SHARE) < n_endogenous:
        raise ValueError(
            f"alpha={alpha:.3g} keeps too few components of the instruments for {n_endogenous} "
            "endogenous regressor(s). Lower alpha, or let selection='auto' choose it."
        )
    n = controls.observations.n
    fits_exactly = shares.sum() > n - controls.rank - 0.5
    # A tuned jackknife may come close to an exact fit: its leave-out error has vouched for it.
    is_tuned_jackknife = settings.jackknife and predictions is not None
    if fits_exactly and not is_tuned_jackknife:
        raise ValueError(
            f"alpha={alpha:.3g} lets the instruments fit all {n:g} rows exactly. Raise "
            "alpha, or leave it at None with jackknife=True."
        )
    return AlphaChoice(alpha, shares, path, predictions)


def _candidates(
    x: FloatArray,
    loadings: FloatArray,
    controls: Controls,
    eigenvalues: FloatArray,
    settings: Regularization,
) -> tuple[FloatArray, FloatArray]:
    """Return the absolute alphas to try, falling, and their shares (candidates, components).

    `x` (rows, regressors) is net of the `controls`, and has these `loadings` on the instruments'
    components, whose variances are the `eigenvalues`. `settings` names the rule.
    """
    observations = controls.observations
    free_rows = observations.n - controls.rank
    if settings.selection == "auto":
        if settings.name == "spectral_cut":
            alphas = _cut_candidates(eigenvalues, fewest=x.shape[1], most=int(free_rows / 2))
        else:
            alphas = smooth_candidates(eigenvalues, settings)
        return alphas, np.array([settings.shares(eigenvalues, alpha) for alpha in alphas])

    rank = len(eigenvalues)
    weakest_r2 = np.min(np.sum(loadings**2, axis=0) / (observations.weights @ x**2))
    f_statistic = weakest_r2 / (1 - weakest_r2) * (free_rows - rank) / rank
    alphas = _paper_candidates(eigenvalues, f_statistic, observations.n)
    # The paper ranks its candidates by the error of ridge, whatever the filter.
    return alphas, np.array([ridge(eigenvalues, alpha) for alpha in alphas])


def smooth_candidates(eigenvalues: FloatArray, settings: Regularization) -> FloatArray:
    """Return absolute alphas, falling, for a filter that shrinks components gradually."""
    # The sparse tails serve large samples, where little shrinkage is needed.
    if settings.name == "ridge":
        exponents = np.r_[np.linspace(1.5, -3, 19), -4, -5, -6, -7, -8]
    else:
        largest = 0 if settings.name == "landweber" else 1.5
        exponents = np.r_[np.linspace(largest, -6, 19), -7.5, -9, -11, -13, -16]
    return np.asarray(settings.reference(eigenvalues) * 10**exponents)


def _cut_candidates(eigenvalues: FloatArray, fewest: int, most: int) -> FloatArray:
    """Return absolute alphas at which a spectral cut keeps from `fewest` to `most` components."""
    most = max(min(len(eigenvalues), most), fewest)
    counts = np.unique(np.geomspace(fewest, most, 40).round().astype(int))
    # The cut compares alpha with squared eigenvalues. The product of two neighbours lies midway
    # between their squares, so that alpha_ keeps the same count on a refit.
    last_kept = eigenvalues[counts - 1]
    first_dropped = np.append(eigenvalues, eigenvalues[-1] / 4)[counts]
    return last_kept * first_dropped


def _paper_candidates(eigenvalues: FloatArray, f_statistic: float, n: float) -> FloatArray:
    """Return absolute alphas from ‖Σ‖/(δn^⅗) down to ‖Σ‖/(δn^⅘) (Seong 2022, footnote 2).

    Σ is the instruments' covariance, with these `eigenvalues`, and δ a tenth of the first stage's
    `f_statistic`. The norm is read as Hilbert–Schmidt, which comes closest to the paper's Table 1.
    """
    delta = max(f_statistic / 10, 1e-12)
    return np.asarray(np.linalg.norm(eigenvalues) / delta * n ** -np.linspace(0.6, 0.8, 19))


def descend(
    error_of: Callable[[int], float], start: int, n_candidates: int
) -> tuple[int, dict[int, float]]:
    """Walk downhill from the candidate `start`, to one whose neighbours are no better.

    This serves where each call of `error_of` is costly. Returns that candidate, and the error of
    each one that was tried.
    """
    errors: dict[int, float] = {}
    best = start
    while True:
        nearby = [j for j in (best, best - 1, best + 1) if 0 <= j < n_candidates]
        untried = [j for j in nearby if j not in errors]
        if not untried:
            return best, errors
        errors[untried[0]] = error_of(untried[0])
        least = min(errors.values())
        best = min(j for j, error in errors.items() if error <= least * _TIE)


def warn_if_overshrunk(loadings: FloatArray, shares: FloatArray, alpha: float) -> None:
    """Warn when in-sample predictions are far too small, which the second stage takes literally.

    Predictions shrunk by a factor c shift the estimate by (1 − 1/c)·ψ (Seong 2022, Remark 1).
    `loadings` (components, regressors) are the slopes of x on the components, of which the filter
    keeps these `shares` at this `alpha`.
    """
    variance_of_fit = shares**2 @ loadings**2
    covariance_with_x = shares @ loadings**2
    if (variance_of_fit < covariance_with_x / 4).any():
        warn(
            f"alpha={alpha:.3g} shrinks the first stage's predictions to under a quarter of their "
            "size, so the fit overcorrects for endogeneity. Lower alpha, or use jackknife=True.",
            SpecificationWarning,
        )
