"""Penalised-spline IV on the observed rows, with nothing imputed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.typing import FloatArray
from ._design import SplineDesign, Terms
from ._equation import LIGHTEST, Equation, SplineSolution, smooth
from ._rows import Rows
from ._sandwich import BAND_PENALTY, Refit, Uncertainty, uncertainty
from ._variables import Variables, require_identified

#: The variance at any time counts as at least this share of the overall one, so that no
#: stretch of time takes over the fit.
_LEAST_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class PooledFirstStage:
    """The regression of each endogenous regressor on [1, w, z]⊗B."""

    solutions: list[SplineSolution]
    fitted: FloatArray  # x̂
    excluded: FloatArray  # the part of x̂ that comes from the instruments


def fit_first_stage(
    data: Variables, alpha: float | None, solve: Callable[..., SplineSolution] = smooth
) -> PooledFirstStage:
    """Regress each endogenous regressor on the controls and the instruments."""
    design, n_controls = data.controls.extend(data.instruments), data.controls.n_columns
    within = data.within(design)
    gram = within.gram(data.weights)
    equations = [
        Equation.regression(within, x, data.weights, gram).pin(design.n_columns, alpha)
        for x in data.endogenous.T
    ]
    require_identified(equations[0], alpha, data.names[:n_controls] + data.instrument_names)
    solutions = [solve(equation, alpha) for equation in equations]
    from_instruments = design.terms.owners >= n_controls
    return PooledFirstStage(
        solutions,
        data.endogenous - np.column_stack([solution.residuals for solution in solutions]),
        np.column_stack([design.times(s.parameters * from_instruments) for s in solutions]),
    )


def fit_pooled(
    data: Variables, first: PooledFirstStage | None, alpha: float | None
) -> SplineSolution:
    """Solve the outcome's equation. A tuned fit is repeated with weights 1/σ²(t)."""
    unweighted = outcome_equation(data, first, alpha)
    require_identified(unweighted, alpha, data.names)
    solution = smooth(unweighted, alpha)
    if alpha is not None or data.terms.n_basis == 1:
        return solution
    residuals = solution.residuals
    del solution, unweighted  # their instruments are as large as the data
    weights = data.weights / _relative_variance(data.rows, residuals, data.weights)
    return smooth(outcome_equation(data.reweighted(weights), first, None), None, residuals)


def outcome_equation(
    data: Variables, first: PooledFirstStage | None, alpha: float | None
) -> Equation:
    """The equation with Q = [1, w, x̂]⊗B.

    The controls' part of x̂⊗B is replaced by its projection on the controls as they enter
    the model. Otherwise a control held constant, times B, would act as an instrument.
    """
    varying, n_controls = data.endogenous_varying, data.controls.n_columns
    regressors, weights = data.within(data.controls.extend(data.endogenous, varying)), data.weights
    if first is None:
        return Equation.regression(regressors, data.outcome, weights).pin(n_controls, alpha)
    added = np.hstack([first.excluded, first.fitted - first.excluded, data.endogenous])
    joint = data.within(data.controls.extend(added, np.tile(varying, 3)))
    gram, explained, terms = joint.gram(weights), joint.explained, joint.terms
    del joint
    controls = np.arange(n_controls)
    excluded, included, actual = n_controls + np.arange(added.shape[1]).reshape(3, -1)
    c, w, x = (terms.positions(np.r_[controls, more]) for more in (controls, excluded, actual))
    root = whitener(gram[np.ix_(c, c)])
    projection = root @ (root.T @ gram[np.ix_(c, terms.positions(included))])
    mix = np.eye(len(w))
    is_control = regressors.terms.owners < n_controls
    mix[np.ix_(is_control, ~is_control)] = projection
    instruments = data.within(data.controls.extend(first.excluded, varying))
    fitted = np.eye(terms.size)[:, w]  # [1, w, x̂]⊗B, as a combination of the joint columns
    fitted[terms.positions(included), ~is_control] = 1
    return Equation(
        regressors,
        instruments,
        regressors.net(data.outcome),
        weights,
        mix,
        gram=mix.T @ gram[np.ix_(w, w)] @ mix,
        cross=mix.T @ gram[np.ix_(w, x)],
        target=mix.T @ instruments.inner(weights * data.outcome),
        explained=np.einsum("ij,ij->j", fitted, explained @ fitted),
    ).pin(n_controls, alpha)


def _relative_variance(rows: Rows, residuals: FloatArray, weights: FloatArray) -> FloatArray:
    """σ²(t) over its mean, for each row: a penalised spline through e², tuned like the rest."""
    squares = residuals**2 + 1e-20
    squares /= np.average(squares, weights=weights)
    spline = smooth(Equation.regression(SplineDesign.intercept(rows), squares, weights), None)
    return np.maximum(squares - spline.residuals, _LEAST_VARIANCE)


def pooled_uncertainty(data: Variables, solution: SplineSolution) -> Uncertainty:
    """Bands for every term, each around its own undersmoothed refit."""
    refit = Refit(solution)
    own = np.minimum(solution.lambdas / 10, BAND_PENALTY * solution.equation.units)
    bread, smoothing = refit.undersmoothed(own)
    # The intercept at zero regressors involves every block, so none of them is penalised.
    at = data.terms.positions(0)
    bread[at] = data.uncentring()[at] @ refit.bread
    smoothing[np.ix_(at, at)] = bread[at] @ refit.allowance @ bread[at].T
    return uncertainty(solution, data.terms, bread, smoothing, data.correction_for(solution))


def control_function(
    data: Variables, first: PooledFirstStage, alpha: float | None
) -> Uncertainty | None:
    """The coefficients of the first-stage residuals, added to the regression of y on X.

    They are zero if the regressors are exogenous. None if the regression is degenerate.
    """
    residuals = data.endogenous - first.fitted
    if (data.weights @ residuals**2).min() < 1e-12 * data.weights.sum():
        return None
    varying = data.endogenous_varying
    design = data.controls.extend(np.hstack([data.endogenous, residuals]), np.tile(varying, 2))
    equation = Equation.regression(data.within(design), data.outcome, data.weights)
    equation = equation.pin(data.controls.n_columns, alpha)
    terms, tested = design.terms, np.arange(design.n_columns) >= len(data.names)
    light, heavy = (0.0, 0.0) if alpha == 0 else (LIGHTEST, BAND_PENALTY)
    if equation.unidentified(light) is not None or terms.size >= data.n_free_rows:
        return None
    lambdas = np.where(tested[terms.varying], heavy, light) * equation.units
    bread = np.linalg.inv(equation.gram + equation.penalty(lambdas)).astype(float)
    unused = np.zeros_like(lambdas)
    solution = SplineSolution(equation, bread @ equation.target, lambdas, unused, unused)
    bread = bread[tested[terms.owners]]
    none = np.zeros((len(bread), len(bread)))
    factor = data.correction_for(solution)
    return uncertainty(solution, Terms(varying, terms.n_basis), bread, none, factor)


def in_data_units(data: Variables, standard: Uncertainty) -> Uncertainty:
    """Undo the standardisation of the variables."""
    factor, shift = data.units()
    forward = data.unconditioning() * factor
    changes = standard.changes
    return replace(
        standard,
        changes=None if changes is None else forward @ changes @ forward.T,
        center=forward @ standard.center + shift,
        sampling=forward @ standard.sampling @ forward.T,
        smoothing=forward @ standard.smoothing @ forward.T,
    )
