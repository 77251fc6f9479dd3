"""How strongly the instruments move each endogenous regressor.

Each F statistic here is the sum of squares that the instruments explain, divided by the *noise*:
the sum of squares that irrelevant instruments would explain by chance.
"""

import numpy as np

from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.smoother import Hat
from .jackknife import partitions

#: What rounding leaves of a quantity of size 1. It keeps the F of an exact fit finite.
_ROUNDING = 1e-15


def conventional_f(
    x: FloatArray, explained: FloatArray, rank: int, controls: Controls
) -> FloatArray:
    """Return the textbook F of least squares on all instruments, or NaN if they fit every row.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the `controls`.
    explained : ndarray of shape (regressors,)
        The sums of squares that least squares explains of them.
    rank : int
        The number of independent instruments.
    controls : Controls
    """
    observations = controls.observations
    df = observations.n - controls.rank - rank
    if df < 0.5 or rank >= len(x) - controls.rank:
        return np.full(len(explained), np.nan)
    unexplained = np.maximum(observations.weights @ x**2 - explained, _ROUNDING * explained)
    return np.asarray(explained / rank / unexplained * df)


def instrument_strength(
    x: FloatArray,
    residuals: FloatArray,
    hat: Hat,
    controls: Controls,
    predictions: FloatArray | None,
) -> dict[str, FloatArray]:
    """Return the "f_statistic", "conditional_f" and "partial_r2" of each endogenous regressor.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the `controls`.
    residuals : ndarray of the same shape
        What the first stage `hat` leaves of them.
    hat : Hat
    controls : Controls
    predictions : ndarray of the same shape, or None
        The leave-out predictions of x, if `hat` projects on those. Where they point the wrong way
        they count as no strength, since their correlation with x is chance.
    """
    observations = hat.observations
    smoother = hat.smoother
    n_endogenous = x.shape[1]
    # The dummies of instruments are in the smoother only where it is a projection.
    is_coded = len(smoother.factors) > len(controls.factors)
    if is_coded:
        shares = np.ones(round(smoother.n_parameters) - controls.rank)
        fitted = x - residuals
        explained_products = observations.inner(fitted, fitted)
    else:
        shares = smoother.shares
        loadings = np.sqrt(shares)[:, None] * observations.inner(smoother.basis, x)
        explained_products = loadings.T @ loadings

    # The first half of the columns of `combinations` picks each regressor, for its plain F. The
    # second half gives each net of the others, for its conditional F.
    lengths = np.sqrt(observations.weights @ x**2)
    conditional = _net_of_the_others(explained_products / shares.max(), lengths)
    combinations = np.hstack([np.eye(n_endogenous), conditional])
    explained = np.maximum(_quadratic_forms(explained_products, combinations), 0)
    partial_r2 = 1 - observations.weights @ residuals**2 / lengths**2
    if predictions is not None:
        is_aligned = _quadratic_forms(observations.inner(x, predictions), combinations) > 0
        explained = explained * is_aligned
        partial_r2 = partial_r2 * is_aligned[:n_endogenous]

    def noise_of(errors: FloatArray) -> FloatArray:
        if is_coded:
            return _noise_of_codes(errors, hat, controls, len(shares))
        return np.array([_noise_of_basis(column, hat) for column in errors.T])

    if n_endogenous == 1:  # both combinations are multiples of the regressor, so one pass does
        noise = noise_of(residuals) * combinations[0] ** 2
    else:
        noise = noise_of(residuals @ combinations)
    most_parameters = observations.n - 1
    noise *= observations.correction(min(smoother.n_parameters, most_parameters))
    if smoother.n_parameters > most_parameters:
        # A first stage that leaves less than one degree of freedom says nothing about its noise.
        explained = np.zeros_like(explained)

    statistics = explained / np.maximum(noise, _ROUNDING * explained + 1e-300)
    f_statistic, conditional_f = np.split(statistics, 2)
    # Each of the other regressors uses up one of the effective instruments.
    n_effective = max(shares.sum() ** 2 / (shares @ shares), n_endogenous)
    conditional_f *= n_effective / (n_effective - n_endogenous + 1)
    return {"f_statistic": f_statistic, "conditional_f": conditional_f, "partial_r2": partial_r2}


def _net_of_the_others(explained_products: FloatArray, lengths: FloatArray) -> FloatArray:
    """Return a matrix whose column j combines the regressors into x_j net of the others.

    The others are instrumented (Sanderson & Windmeijer 2016), so this is a column of the inverse of
    `explained_products`, the cross-products of the regressors' fits. Its scale is arbitrary.
    `lengths`, the norms of the regressors, free the inversion from their units.
    """
    unitless = explained_products / np.outer(lengths, lengths)
    inverse = np.linalg.inv(unitless + _ROUNDING * np.eye(len(lengths)))
    return np.asarray(inverse / lengths[:, None])


def _quadratic_forms(matrix: FloatArray, vectors: FloatArray) -> FloatArray:
    """Return c′·matrix·c for each column c of `vectors`."""
    return np.asarray(np.sum(vectors * (matrix @ vectors), axis=0))


def _noise_of_basis(residuals: FloatArray, hat: Hat) -> float:
    """Return the sum of squares that the instruments in `hat` would explain if irrelevant.

    `residuals` (rows,) are the first stage's. Dividing by the result gives the usual F under
    classical errors, and otherwise the effective F of Montiel Olea & Pflueger (2013).
    """
    observations = hat.observations
    if observations.kind.equal_variance:
        residuals = np.sqrt(observations.mean(residuals**2))[None]
    root = observations.root(observations.scores(hat.smoother.basis, residuals[:, None]))
    variances = np.einsum("ij,ij->j", root, root)
    return float(variances @ hat.smoother.shares)


def _noise_of_codes(residuals: FloatArray, hat: Hat, controls: Controls, rank: int) -> FloatArray:
    """Return the sums of squares that `rank` categorical instruments would explain if irrelevant.

    For each column e of the first stage's `residuals`, this is Σ e_g′·P_gg·e_g over the blocks g.
    P projects on the instruments net of the controls: it is `hat` less the hat of the `controls`.
    """
    observations = hat.observations
    if observations.kind.equal_variance:
        return rank * observations.mean(residuals**2)
    own_fit = np.zeros_like(residuals)
    for blocks, sign in partitions(observations):
        own_fit += sign * (controls.hat.deflate(residuals, blocks) - hat.deflate(residuals, blocks))
    return np.asarray(observations.weights @ (residuals * own_fit))
