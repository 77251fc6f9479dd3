"""How strongly the instruments move each endogenous regressor."""

import numpy as np

from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.smoother import Hat
from .jackknife import partitions


def conventional_f(
    x: FloatArray, explained: FloatArray, rank: int, controls: Controls
) -> FloatArray:
    """The textbook F of least squares on all instruments; NaN if they fit every row."""
    sample = controls.sample
    df, left = sample.n - controls.rank - rank, sample.weights @ x**2 - explained
    if df < 0.5 or rank >= len(x) - controls.rank:
        return np.full(len(explained), np.nan)
    return np.asarray(explained / rank / np.maximum(left, 1e-15 * explained) * df)


def instrument_strength(
    x: FloatArray,
    unexplained: FloatArray,
    hat: Hat,
    controls: Controls,
    predictions: FloatArray | None,
) -> dict[str, FloatArray]:
    """F statistics and partial R² of `x`, which is net of the controls.

    If `hat` projects on leave-out `predictions` of x, those that point the wrong way count as no
    strength: their correlation with x is chance.
    """
    sample, smoother, n_endogenous = hat.sample, hat.smoother, x.shape[1]
    # The dummies of instruments are in the smoother only where it is a projection.
    coded = len(smoother.factors) > len(controls.factors)
    shares = np.ones(round(smoother.n_parameters) - controls.rank) if coded else smoother.shares
    if coded:
        products = sample.inner(x - unexplained, x - unexplained)
    else:
        projected = np.sqrt(shares)[:, None] * sample.inner(smoother.basis, x)
        products = projected.T @ projected
    lengths = np.sqrt(sample.weights @ x**2)
    # Column j combines the regressors into x_j net of the others, which are instrumented
    # (Sanderson & Windmeijer 2016).
    unit = products / np.outer(lengths, lengths) / shares.max()
    inverse = np.linalg.inv(unit + 1e-15 * np.eye(n_endogenous))
    combinations = np.hstack([np.eye(n_endogenous), inverse / lengths[:, None]])
    explained = np.maximum(np.sum(combinations * (products @ combinations), axis=0), 0)
    r2 = 1 - sample.weights @ unexplained**2 / lengths**2
    if predictions is not None:
        aligned = np.sum(combinations * (sample.inner(x, predictions) @ combinations), axis=0) > 0
        explained, r2 = explained * aligned, r2 * aligned[:n_endogenous]
    # With one regressor both statistics are the same.
    residuals = unexplained @ combinations if n_endogenous > 1 else unexplained
    if coded:
        noise = _noise_of_codes(residuals, hat, controls, len(shares))
    else:
        noise = np.array([_noise(column, hat) for column in residuals.T])
    noise = noise if n_endogenous > 1 else noise * combinations[0] ** 2
    # A first stage that leaves less than one degree of freedom says nothing about its noise.
    n_parameters = smoother.n_parameters
    noise *= sample.correction(min(n_parameters, sample.n - 1))
    explained *= n_parameters <= sample.n - 1
    plain, conditional = np.split(explained / np.maximum(noise, 1e-15 * explained + 1e-300), 2)
    count = max(shares.sum() ** 2 / (shares @ shares), n_endogenous)
    conditional *= count / (count - n_endogenous + 1)
    return {"f_statistic": plain, "conditional_f": conditional, "partial_r2": r2}


def _noise(residuals: FloatArray, hat: Hat) -> float:
    """The sum of squares that irrelevant instruments would explain.

    Dividing by it gives the usual F under classical errors, and otherwise the effective F of
    Montiel Olea & Pflueger (2013).
    """
    sample, smoother = hat.sample, hat.smoother
    if sample.classical:
        residuals = np.sqrt(sample.mean(residuals**2))[None]
    root = sample.root(smoother.basis * residuals[:, None])
    return float(np.einsum("ij,ij->j", root, root) @ smoother.shares)


def _noise_of_codes(residuals: FloatArray, hat: Hat, controls: Controls, rank: int) -> FloatArray:
    """The same, as Σ e_g′·P_gg·e_g, where P projects on the instruments net of the controls."""
    sample = hat.sample
    if sample.classical:
        return rank * sample.mean(residuals**2)
    own = sum(
        sign * (controls.hat.deflate(residuals, blocks) - hat.deflate(residuals, blocks))
        for blocks, sign in partitions(sample)
    )
    return np.asarray(sample.weights @ (residuals * own))
