"""How well a fit does on held-out rows: by its predictions, and by its moments."""

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.absorbing import Absorber
from ..._core.typing import FloatArray
from .._equations.variables import standardise
from .._input.panel import Panel
from .._splines.design import SplineDesign
from .._splines.within import WithinDesign

#: Fixed at the default, so that candidates with different bases are judged by one measure.
_N_BASIS = 10
#: A light penalty keeps thinly observed stretches of time from dominating the score.
_RELATIVE_PENALTY = 0.1


def r_squared(outcome: FloatArray, predictions: FloatArray, weights: FloatArray) -> float:
    """Return R² about each column's mean, over the cells in which neither array is NaN.

    `outcome` and `predictions` are (n_rows, n_times), and `weights` broadcasts to that shape.
    """
    errors = outcome - predictions
    is_observed = ~np.isnan(errors)
    weights = is_observed * weights
    if not weights.any():
        raise ValueError("X and y are never observed at the same time, so there is no score.")
    outcome = np.where(is_observed, outcome, 0)
    errors = np.where(is_observed, errors, 0)
    column_weights = weights.sum(axis=0)
    means = (weights * outcome).sum(axis=0) / np.where(column_weights > 0, column_weights, 1)
    unexplained = np.sum(weights * errors**2)
    total = np.sum(weights * (outcome - means) ** 2)
    if total > 0:
        return float(1 - unexplained / total)
    # scikit-learn's rule for an outcome that does not vary
    return 1.0 if unexplained == 0 else 0.0


def moment_violation(panel: Panel, absorber: Absorber | None) -> float:
    """Estimate the mean square of E[r | z, t], for a sorted panel whose outcome holds residuals r.

    This is r′Pr/n, with P the smoother on [1, z]⊗B, less the terms that pair a subject with
    itself. Those would add the residuals' own variance, and so reward a fit for predicting
    well. What is left has mean zero for the true coefficients, and may be negative. Absorbed
    effects are removed within these rows, so their levels need not have been seen in the fit.
    """
    if panel.n_subjects == 1:
        raise ValueError("The IV score compares subjects, and X holds a single one. Pass more.")
    rows = panel.rows(_N_BASIS, "sampling")
    weights = panel.weights / panel.weights.mean()
    standardise(panel.instruments, weights)
    effects = absorber.reweighted(weights).effects if absorber else None
    design = WithinDesign.of(SplineDesign.intercept(rows).extend(panel.instruments), effects)

    gram = design.gram(weights)
    information = design.terms.by_block(np.diag(gram + design.explained)).mean(axis=0)
    penalty = design.terms.block_diagonal(rows.basis.penalty, _RELATIVE_PENALTY * information)
    root = whitener(gram + penalty)
    weighted_residuals = weights * design.demean(panel.outcome)
    all_pairs = np.sum((design.inner(weighted_residuals) @ root) ** 2)
    pairs_within_subjects = 0.0
    for _, sums in design.subject_sums(weighted_residuals):
        pairs_within_subjects += np.sum((sums @ root) ** 2)
    return float((all_pairs - pairs_within_subjects) / len(rows))
