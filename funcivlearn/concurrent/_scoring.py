"""How far held-out residuals are from being unrelated to the instruments."""

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.effects.absorbing import Absorber
from ._design import SplineDesign
from ._panel import Panel
from ._variables import standardise
from ._within import WithinDesign

#: Fixed at the default, so that candidates with different bases are judged by one measure.
_N_BASIS = 10
#: A light penalty keeps thinly observed stretches of time from dominating the score.
_PENALTY = 0.1


def moment_violation(panel: Panel, absorber: Absorber | None) -> float:
    """Estimate the mean square of E[r | z, t], for a sorted panel whose outcome holds residuals r.

    This is r′Pr/n, with P the smoother on [1, z]⊗B, less the terms that pair a subject with
    itself. Those would add the residuals' own variance, and so reward a fit for predicting
    well. What is left has mean zero for the true coefficients, and may be negative. Absorbed
    effects are removed within these rows, so their levels need not have been seen in the fit.
    """
    if panel.subjects[-1] == 0:
        raise ValueError("The IV score compares subjects, and X holds a single one. Pass more.")
    rows, weights = panel.rows(_N_BASIS, "sampling"), panel.weights / panel.weights.mean()
    standardise(panel.instruments, weights)
    design = SplineDesign.intercept(rows).extend(panel.instruments)
    design = WithinDesign.of(design, absorber.reweighted(weights).effects if absorber else None)
    gram, terms = design.gram(weights), design.terms
    units = np.einsum("akk->a", terms.diagonal_blocks(gram + design.explained)) / terms.n_basis
    root = whitener(gram + terms.block_diagonal(rows.basis.penalty, _PENALTY * units))
    values = weights * design.net(panel.outcome)
    own = sum(np.sum((sums @ root) ** 2) for _, sums in design.subject_sums(values))
    return float((np.sum((design.inner(values) @ root) ** 2) - own) / len(rows))
