"""The choice of alpha."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import ridge
from ..._core.typing import FloatArray
from ..._core.warnings import SpecificationWarning, warn
from .._sample.controls import Controls
from .components import Components
from .jackknife import leave_out
from .regularization import Regularization


@dataclass(frozen=True)
class AlphaChoice:
    """An alpha on the user's scale, and what comes with it."""

    alpha: float
    shares: FloatArray
    path: dict[str, FloatArray]
    predictions: FloatArray | None  # the leave-out predictions, if tuning has made them


def choose_alpha(
    x: FloatArray,
    projected: FloatArray,
    controls: Controls,
    parts: Components,
    settings: Regularization,
) -> AlphaChoice:
    """Take the given alpha or tune it. `x` is net of the controls, and `projected` is U′x."""
    sample = controls.sample
    kappa, room = parts.eigenvalues, sample.n - controls.rank
    unit, n_endogenous = settings.unit(kappa), x.shape[1]
    alpha, predictions = settings.alpha or 0.0, None
    alphas, errors = np.empty(0), np.empty(0)
    if settings.name is not None and settings.alpha is None:
        if settings.selection == "paper":
            r2 = np.min(np.sum(projected**2, axis=0) / (sample.weights @ x**2))
            f_statistic = r2 / (1 - r2) * (room - len(kappa)) / len(kappa)
            alphas = paper_candidates(kappa, f_statistic, sample.n)
            # The paper ranks its candidates by the error of ridge, whatever the filter.
            filters = np.array([ridge(kappa, candidate) for candidate in alphas])
        else:
            alphas = auto_candidates(kappa, settings, n_endogenous, int(room / 2))
            filters = np.array([settings.shares(kappa, candidate) for candidate in alphas])
        left_out, errors = leave_out(x, controls, parts.scores, filters)
        # Ties go to the largest alpha, so that rounding error does not decide.
        best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
        alpha = float(alphas[best] / unit)
        predictions = left_out[best].T if settings.selection == "auto" else None

    shares = settings.shares(kappa, alpha * unit)
    if np.count_nonzero(shares > 1e-12) < n_endogenous:
        raise ValueError(
            f"alpha={alpha:.3g} keeps too few components of the instruments for {n_endogenous} "
            "endogenous regressor(s). Lower alpha, or let selection='auto' choose it."
        )
    # A tuned jackknife may come close to an exact fit: its leave-out error has vouched for it.
    if shares.sum() > room - 0.5 and not (settings.jackknife and predictions is not None):
        raise ValueError(
            f"alpha={alpha:.3g} lets the instruments fit all {sample.n:g} rows exactly. Raise "
            "alpha, or leave it at None with jackknife=True."
        )
    return AlphaChoice(alpha, shares, {"alpha": alphas / unit, "criterion": errors}, predictions)


def descend(error: Callable[[int], float], start: int, count: int) -> tuple[int, dict[int, float]]:
    """Walk downhill from `start`, where each candidate is costly. Also returns the errors met."""
    errors: dict[int, float] = {}
    best = start
    while fresh := [j for j in (best, best - 1, best + 1) if 0 <= j < count and j not in errors]:
        errors[fresh[0]] = error(fresh[0])
        # Ties go to the earliest, so that rounding error does not decide.
        best = min(j for j in errors if errors[j] <= min(errors.values()) * (1 + 1e-9))
    return best, errors


def warn_if_overshrunk(projected: FloatArray, shares: FloatArray, alpha: float) -> None:
    """Warn when in-sample predictions are far too small, which the second stage takes literally.

    Predictions shrunk by a factor c shift the estimate by (1 − 1/c)·ψ (Seong 2022, Remark 1).
    """
    kept, explained = shares**2 @ projected**2, shares @ projected**2
    if (kept < explained / 4).any():
        warn(
            f"alpha={alpha:.3g} shrinks the first stage's predictions to under a quarter of their "
            "size, so the fit overcorrects for endogeneity. Lower alpha, or use jackknife=True.",
            SpecificationWarning,
        )


def auto_candidates(
    eigenvalues: FloatArray, settings: Regularization, fewest: int, most: int
) -> FloatArray:
    """Absolute alphas, falling. A spectral cut keeps from `fewest` to `most` components."""
    if settings.name == "spectral_cut":
        most = max(min(len(eigenvalues), most), fewest)
        counts = np.unique(np.geomspace(fewest, most, 40).round().astype(int))
        # Midway between two eigenvalues, so that alpha_ keeps the same count on a refit.
        return eigenvalues[counts - 1] * np.r_[eigenvalues, eigenvalues[-1] / 4][counts]
    # The sparse tails serve large samples, where little shrinkage is needed.
    if settings.name == "ridge":
        exponents = np.r_[np.linspace(1.5, -3, 19), -4, -5, -6, -7, -8]
    else:
        top = 0 if settings.name == "landweber" else 1.5
        exponents = np.r_[np.linspace(top, -6, 19), -7.5, -9, -11, -13, -16]
    return np.asarray(settings.reference(eigenvalues) * 10**exponents)


def paper_candidates(eigenvalues: FloatArray, f_statistic: float, n: float) -> FloatArray:
    """Absolute alphas from ‖Σ‖/(δn^⅗) down to ‖Σ‖/(δn^⅘), δ = F/10 (Seong 2022, footnote 2).

    The norm is read as Hilbert–Schmidt, which comes closest to the paper's Table 1.
    """
    top = np.linalg.norm(eigenvalues) / max(f_statistic / 10, 1e-12)
    return np.asarray(top * n ** -np.linspace(0.6, 0.8, 19))
