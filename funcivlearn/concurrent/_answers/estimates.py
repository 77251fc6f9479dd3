"""Coefficient curves and their means, with errors that say how they were made."""

from collections.abc import Callable

import numpy as np

from ..._core.parameters import check_level
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from ...results._estimates import CurveEstimate
from .._pooled.bands import MAX_REFIT_PENALTY
from .fitted import ConcurrentFit

# The steps from a penalised fit's textbook sandwich to its error, in words that follow "for"
_REFIT = "a less penalised refit"
_LEVERAGE = "leverage"
_SMOOTHING_BIAS = "the smoothing bias that remains"


def coefficient_curve(
    fit: ConcurrentFit, term: int, times: FloatArray, level: float
) -> CurveEstimate:
    """Return the coefficient of one `term` of `fit` at these `times`, with bands at `level`."""
    basis = fit.basis_at(times)
    index = fit.axis.index(times)
    values = basis @ fit.coefficients[:, term]
    title = f"coefficient of {fit.names[term]}" if term else "intercept"
    if fit.is_imputed and fit.uncertainty is None:
        std_error, lower, upper, uniform_lower, uniform_upper = np.full((5, len(times)), np.nan)
        return CurveEstimate(
            grid=index.to_numpy(),
            estimate=values,
            std_error=std_error,
            lower=lower,
            upper=upper,
            uniform_lower=uniform_lower,
            uniform_upper=uniform_upper,
            level=check_level(level),
            name=title,
            grid_name=fit.axis.name,
            errors="none, since the fit has no bootstrap draws",
        )
    uncertainty = fit.require_uncertainty()
    positions = fit.terms.positions(term)
    loadings = basis if fit.terms.varying[term] else np.ones((len(times), 1))

    def root_of(covariance: FloatArray) -> FloatArray:
        return matrix_root(covariance[np.ix_(positions, positions)]) @ loadings.T

    center = loadings @ uncertainty.center[positions]
    estimates = _with_errors(fit, values, center, float(uncertainty.df[term]), root_of)
    return estimates.curve(index, title, level)


def shock_response(fit: ConcurrentFit, shocks: dict[int, FloatArray]) -> Estimates:
    """Return the change in y at each time of the default grid, when some regressors change.

    `shocks` maps the term of each of those regressors to its change, (n_times,).
    """
    uncertainty = fit.require_uncertainty()
    terms = fit.terms
    basis = fit.basis_at(fit.axis.grid)
    values = np.zeros(len(basis))
    # Each row of `loadings` takes the parameters to the change at one time.
    loadings = np.zeros((len(basis), terms.size))
    for term, shock in shocks.items():
        values += shock * (basis @ fit.coefficients[:, term])
        to_curve = basis if terms.varying[term] else np.ones((len(basis), 1))
        loadings[:, terms.positions(term)] = shock[:, None] * to_curve
    positions = np.concatenate([terms.positions(term) for term in shocks])

    def root_of(covariance: FloatArray) -> FloatArray:
        return matrix_root(covariance[np.ix_(positions, positions)]) @ loadings[:, positions].T

    df = float(uncertainty.df[list(shocks)].min())
    return _with_errors(fit, values, loadings @ uncertainty.center, df, root_of)


def mean_coefficients(fit: ConcurrentFit) -> Estimates:
    """Return each displayed term's mean over the default grid, or NaN if it is not identified."""
    uncertainty = fit.require_uncertainty()
    terms = fit.terms
    mean_basis = fit.basis_at(fit.axis.grid).mean(axis=0)
    # Each row of `loadings` takes the parameters to one term's mean.
    loadings = np.zeros((len(fit.names), terms.size))
    loadings[terms.owners, np.arange(terms.size)] = 1
    loadings[:, : terms.n_spline] *= np.repeat(mean_basis, terms.n_varying)

    def root_of(covariance: FloatArray) -> FloatArray:
        return matrix_root(loadings @ covariance @ loadings.T)

    values = mean_basis @ fit.coefficients
    means = _with_errors(fit, values, loadings @ uncertainty.center, uncertainty.df, root_of)
    one_or_nan = np.ones(len(fit.names))
    one_or_nan[list(fit.undetermined)] = np.nan
    return means.transform(lambda array: array * one_or_nan).take(fit.displayed)


def _with_errors(
    fit: ConcurrentFit,
    values: FloatArray,
    center: FloatArray,
    df: FloatArray | float,
    root_of: Callable[[FloatArray], FloatArray],
) -> Estimates:
    """Return some linear functions of the parameters, with each widening of their errors named.

    Parameters
    ----------
    fit : ConcurrentFit
    values, center : ndarray of shape (n_values,)
        The functions of the estimate, and of the parameters that the bands surround.
    df : float or ndarray of shape (n_values,)
    root_of : callable
        Takes a covariance of all parameters to a root, (any, n_values), of that of the functions.
    """
    uncertainty = fit.require_uncertainty()
    sampling_root = root_of(uncertainty.sampling)
    errors = describe_errors(fit)
    if uncertainty.before_refit is None or uncertainty.before_leverage is None:
        estimates = Estimates(values, sampling_root, df, center, errors=errors)
    else:
        textbook_root = root_of(uncertainty.before_refit)
        estimates = Estimates(values, textbook_root, df, center, errors=errors)
        estimates = estimates.replaced(_REFIT, root_of(uncertainty.before_leverage))
        estimates = estimates.replaced(_LEVERAGE, sampling_root)
    if not uncertainty.smoothing.any():
        return estimates
    whole_root = root_of(uncertainty.sampling + uncertainty.smoothing)
    return estimates.replaced(_SMOOTHING_BIAS, whole_root)


def describe_errors(fit: ConcurrentFit) -> str:
    """Return how the fit's standard errors were made, in words.

    Their small-sample correction is not that of the other families, so it is named.
    """
    clusters = " and ".join(f"{count:,}" for count in fit.n_clusters) + " clusters"
    if fit.is_imputed:
        return f"bootstrap of {clusters if fit.n_clusters else 'subjects'}"
    if not fit.is_penalised:
        correction = "CR1" if fit.absorbed else "CR0"
    elif fit.absorbed:
        correction = "corrected for leverage and for the number of absorbed effects"
    else:
        correction = "corrected for leverage"
    units = clusters if fit.n_clusters else "subject"
    words = f"clustered by {units} ({correction}, Satterthwaite's degrees of freedom)"
    if not fit.is_penalised:
        return words
    words += f", of a refit with alpha at most {MAX_REFIT_PENALTY:g}"
    if fit.uncertainty is not None and fit.uncertainty.before_refit is None:
        words += "; fit again to see what the refit and the leverage add"
    return words
