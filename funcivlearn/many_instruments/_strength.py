"""How strongly the instruments move each endogenous regressor."""

import numpy as np

from .._core.typing import FloatArray
from ._sample import Sample

#: The rule of thumb of Staiger & Stock (1997).
WEAK_F = 10.0


def instrument_strength(
    x: FloatArray,
    basis: FloatArray,
    predictions: FloatArray | None,
    n_controls: int,
    sample: Sample,
) -> dict[str, FloatArray]:
    """F statistics and partial R² of `x` on the orthonormal `basis`; both are net of controls.

    If the basis spans leave-out `predictions` of x, those that point the wrong way count as no
    strength: their correlation with x is chance.
    """
    n_instruments, n_endogenous = basis.shape[1], x.shape[1]
    projected = sample.inner(basis, x)
    squares = sample.weights @ x**2
    # Column j combines the regressors into x_j net of the others, which are instrumented
    # (Sanderson & Windmeijer 2016).
    unit = projected / np.sqrt(squares)
    inverse = np.linalg.inv(unit.T @ unit + 1e-15 * np.eye(n_endogenous))
    combinations = np.hstack([np.eye(n_endogenous), inverse / np.sqrt(squares)[:, None]])
    targets, projected = x @ combinations, projected @ combinations
    explained = np.sum(projected**2, axis=0)
    if predictions is not None:
        explained *= sample.weights @ (targets * (predictions @ combinations)) > 0
    noise = np.array([_noise(v, basis, sample) for v in (targets - basis @ projected).T])
    noise *= sample.dependence.correction(n_controls + n_instruments)
    with np.errstate(divide="ignore"):
        plain, conditional = np.split(explained / noise, 2)
    return {
        "f_statistic": plain,
        "conditional_f": conditional * n_instruments / (n_instruments - n_endogenous + 1),
        "partial_r2": explained[:n_endogenous] / squares,
    }


def _noise(residuals: FloatArray, basis: FloatArray, sample: Sample) -> float:
    """The sum of squares that irrelevant instruments would explain.

    Dividing by it gives the usual F under classical errors, and otherwise the effective F of
    Montiel Olea & Pflueger (2013).
    """
    if sample.classical:
        residuals = np.sqrt(sample.mean(residuals**2))[None]
    return float(np.sum(sample.root(basis * residuals[:, None]) ** 2))
