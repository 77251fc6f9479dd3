"""Tests that coefficient curves are zero, or flat.

The statistic is the squared t ratio, averaged over times and curves. Unlike a Wald statistic, it
needs no inverse of a covariance that few subjects estimate poorly. The penalty causes no bias
under either null, so only the sampling covariance counts.
"""

import numpy as np

from ..._core.input.tables import brief
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray
from ..._inference.tests import NotTestableError, mixture_test
from ...results._hypothesis import HypothesisTest
from .._equations.uncertainty import Uncertainty
from .fitted import ConcurrentFit

#: A variance that is a smaller share than this of those from which it was taken as a difference
#: has fewer than three digits left.
_MIN_RECOVERABLE_SHARE = 1e-13


def significance_test(fit: ConcurrentFit, terms: list[int]) -> HypothesisTest:
    """Return the test that the coefficients of these terms are zero at all times."""
    uncertainty = fit.require_uncertainty()
    null = f"the coefficient of {_describe(fit, terms)} is zero at all times"
    basis = fit.basis_at(fit.axis.grid)
    return _zero_test("Significance", null, uncertainty, terms, basis)


def constancy_test(fit: ConcurrentFit, terms: list[int]) -> HypothesisTest:
    """Return the test that each of these terms' coefficients equals its own mean at all times."""
    changes = _without_levels(fit.require_uncertainty(), terms)
    null = f"the coefficient of {_describe(fit, terms)} is the same at all times"
    basis = fit.basis_at(fit.axis.grid)
    return _zero_test("Constancy", null, changes, terms, basis - basis.mean(axis=0))


def exogeneity_test(fit: ConcurrentFit, terms: list[int]) -> HypothesisTest:
    """Return the test that the first-stage residuals of these endogenous terms have no effect."""
    if fit.exogeneity is None:
        raise ValueError(
            "Exogeneity cannot be tested: the instruments explain a regressor fully or not at "
            "all, or there are too few observations. See first_stage()."
        )
    null = f"{_describe(fit, terms)} is exogenous at all times"
    residual_columns = [fit.endogenous.index(term) for term in terms]
    basis = fit.basis_at(fit.axis.grid)
    return _zero_test("Exogeneity", null, fit.exogeneity, residual_columns, basis)


def _describe(fit: ConcurrentFit, terms: list[int]) -> str:
    """Return the words for one term or several in a null hypothesis."""
    names = fit.names_of(terms)
    return str(names[0]) if len(names) == 1 else f"each of {brief(names)}"


def _without_levels(uncertainty: Uncertainty, columns: list[int]) -> Uncertainty:
    """Return the uncertainty of the curves' shapes: each curve less its first parameter.

    A heavy penalty leaves a shape many digits smaller than the level. Left in, the level would
    have to cancel within the statistic, and its rounding error would be taken for the shape. The
    shapes of `columns` must be recoverable.
    """
    terms = uncertainty.terms
    covariance = uncertainty.changes
    if covariance is None:
        covariance = terms.changes(terms.changes(uncertainty.sampling).T)
        for column in columns:
            positions = terms.positions(column)
            shape_variance = np.diag(covariance)[positions].max()
            level_variance = np.diag(uncertainty.sampling)[positions].max()
            if shape_variance < _MIN_RECOVERABLE_SHARE * level_variance:
                raise NotTestableError(
                    "Constancy cannot be tested: the penalty has flattened the coefficient beyond "
                    "the digits that this stored model kept. Fit it again."
                )
    center = terms.changes(uncertainty.center)
    return Uncertainty(terms, center, covariance, np.zeros_like(covariance), uncertainty.df)


def _zero_test(
    name: str, null: str, uncertainty: Uncertainty, columns: list[int], basis: FloatArray
) -> HypothesisTest:
    """Return the test that some curves are zero at all times.

    Parameters
    ----------
    name, null : str
        The test's title, and its null hypothesis in words.
    uncertainty : Uncertainty
        The parameters and their covariance.
    columns : list of int
        The columns whose curves are tested.
    basis : ndarray of shape (n_times, n_basis)
        Turns the parameters of a varying column into its curve.
    """
    terms = uncertainty.terms
    positions = np.concatenate([terms.positions(column) for column in columns])
    center = uncertainty.center[positions]
    covariance = uncertainty.sampling[np.ix_(positions, positions)]
    # The statistic is center′·form·center.
    form = np.zeros_like(covariance)
    for column in columns:
        in_column = terms.owners[positions] == column
        block = np.ix_(in_column, in_column)
        loadings = basis if terms.varying[column] else np.ones((1, 1))
        form[block] = _mean_t_squared_form(loadings, covariance[block]) / len(columns)
    if not form.any():
        raise ValueError(
            "The model fits the data exactly, so there is no variance to test against."
        )
    statistic = max(float(center @ form @ center), 0.0)
    # Under the null it is a sum of independent χ²(1) variables with these weights.
    root = matrix_root(covariance)
    weights = np.linalg.eigvalsh(root @ form @ root.T)
    df = round(float(uncertainty.df[columns].min()))
    return mixture_test(name, null, statistic, weights[weights > 1e-10], df)


def _mean_t_squared_form(loadings: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the matrix A for which θ′Aθ is the mean squared t ratio of the curve loadings @ θ.

    `loadings` is (times, parameters), and `covariance` is that of θ. A time without variance
    adds nothing.
    """
    variances = np.einsum("tk,tk->t", loadings @ covariance, loadings)
    has_variance = variances > 0
    to_t_ratios: FloatArray = loadings[has_variance] / np.sqrt(variances[has_variance, None])
    return to_t_ratios.T @ to_t_ratios / len(loadings)
