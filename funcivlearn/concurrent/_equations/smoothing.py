"""The choice of an equation's penalties, by REML scaled for the dependence within subjects."""

from dataclasses import replace

import numpy as np

from ..._core.typing import FloatArray
from .equation import Equation, SplineSolution

#: The least relative penalty that tuning may choose, which is no smoothing to speak of.
LIGHTEST_PENALTY = 1e-4
#: The greatest, which gives a flat line.
_HEAVIEST_PENALTY = 1e5
_STARTING_PENALTY = 0.1
_MAX_ITERATIONS = 100
#: Tuning stops when no block's effective degrees of freedom move by more than this.
_EDF_TOLERANCE = 1e-4


def smooth(
    equation: Equation, alpha: float | None, pilot_residuals: FloatArray | None = None
) -> SplineSolution:
    """Solve an equation with a given relative penalty, or with one tuned for each block.

    Parameters
    ----------
    equation : Equation
    alpha : float or None
        The relative penalty on every block. With None each is tuned.
    pilot_residuals : ndarray of shape (n_rows,), optional
        Residuals from which to estimate the variance of the subjects' scores. By default they
        are those of the fit at `alpha`, or at the penalty from which tuning starts.
    """
    n_basis = equation.terms.n_basis
    if alpha == 0 or n_basis == 1:
        no_penalty = np.zeros_like(equation.information)
        solution = SplineSolution.parameters_only(equation, no_penalty)
        return replace(solution, edf=np.full(len(no_penalty), float(n_basis)))

    lambdas = equation.information * (_STARTING_PENALTY if alpha is None else alpha)
    if pilot_residuals is None:
        meat = equation.meat(equation.residuals(equation.solve(lambdas)))
    else:
        meat = equation.meat(pilot_residuals)
    solution = _solve_at(equation, lambdas, meat)
    if alpha is not None:
        return solution
    for _ in range(_MAX_ITERATIONS):
        previous_edf = solution.edf
        solution = _solve_at(equation, _next_lambdas(solution), meat)
        if np.abs(solution.edf - previous_edf).max() < _EDF_TOLERANCE:
            break
    return solution


def _next_lambdas(solution: SplineSolution) -> FloatArray:
    """Return each block's penalty after one Fellner–Schall step, λ ← φ(edf − 1)/θ′Pθ.

    Its fixed point is the REML choice. Giving each block its own dispersion φ, taken from the
    subjects' scores, accounts for dependence within a subject.
    """
    equation = solution.equation
    steps = equation.rows.basis.differences @ equation.terms.by_block(solution.parameters)
    roughness = np.sum(steps**2, axis=0)
    # The columns are standardised, so these floors matter only where both are rounding error.
    # The curve is then flat, and their ratio keeps it so.
    numerator = solution.dispersion * (solution.edf - 1) + 1e-20
    lambdas = numerator / np.maximum(roughness, 1e-30)
    information = equation.information
    return np.clip(lambdas, LIGHTEST_PENALTY * information, _HEAVIEST_PENALTY * information)


def _solve_at(equation: Equation, lambdas: FloatArray, meat: FloatArray) -> SplineSolution:
    """Return the solution at the penalties `lambdas`, with each block's dispersion and edf.

    `meat` is the covariance of Q′e, (n_parameters, n_parameters).
    """
    inverse = np.linalg.inv(equation.gram + equation.penalty(lambdas)).astype(float, copy=False)
    edf_by_parameter = np.einsum("ip,ip->i", inverse, equation.gram)
    edf = equation.terms.by_block(edf_by_parameter).sum(axis=0)
    dispersion = _dispersion(equation, inverse, meat)
    return SplineSolution(equation, equation.solve(lambdas), lambdas, dispersion, edf)


def _dispersion(equation: Equation, inverse: FloatArray, meat: FloatArray) -> FloatArray:
    """Return, for each block, the roughness that noise gives it over what unit noise would.

    `inverse` is (Q′Q + S)⁻¹. `meat` is the covariance of Q′e, which would be Q′Q if the errors
    were independent and of variance one.
    """
    terms = equation.terms
    differences = equation.rows.basis.differences
    # A row of `steps` maps Q′e to one difference of neighbouring parameters. Taking the
    # differences first keeps the digits of their variances under a heavy penalty.
    steps = differences @ inverse[: terms.n_spline].reshape(terms.n_basis, -1)
    steps = steps.reshape(-1, terms.size)

    def expected_roughness(score_covariance: FloatArray) -> FloatArray:
        variances = np.einsum("ip,ip->i", steps @ score_covariance, steps)
        return np.asarray(variances.reshape(len(differences), -1).sum(axis=0))

    observed = expected_roughness(meat)
    nominal = expected_roughness(equation.gram)
    # A block that the data do not inform has no dispersion of its own: it takes the average.
    dispersion = np.full(terms.n_varying, np.trace(meat) / np.trace(equation.gram))
    np.divide(observed, nominal, out=dispersion, where=(nominal > 0) & (observed > 0))
    return dispersion
