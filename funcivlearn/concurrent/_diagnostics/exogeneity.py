"""The control-function regression, on which the test of exogeneity rests."""

import numpy as np

from .._equations.equation import Equation, SplineSolution
from .._equations.sandwich import sandwich
from .._equations.smoothing import LIGHTEST_PENALTY
from .._equations.stages import SplineFirstStage
from .._equations.uncertainty import Uncertainty
from .._equations.variables import Variables
from .._splines.terms import Terms

#: The relative penalty on the tested curves. They are zero under the null, so it adds no bias,
#: and it gives the test power against smooth alternatives.
_TESTED_PENALTY = 0.25


def control_function(
    variables: Variables, first_stage: SplineFirstStage, alpha: float | None
) -> Uncertainty | None:
    """Return the coefficients of the first-stage residuals, added to the regression of y on X.

    They are zero if the regressors are exogenous. The other coefficients are almost unpenalised,
    and with `alpha` of 0 none has a penalty. The result is None if the regression is degenerate.
    """
    weights = variables.weights
    residuals = variables.endogenous - first_stage.fitted
    # The regressors have variance one, so residuals this small are rounding error.
    if (weights @ residuals**2).min() < 1e-12 * weights.sum():
        return None
    varying = variables.endogenous_varying
    design = variables.controls.extend(
        np.hstack([variables.endogenous, residuals]), np.tile(varying, 2)
    )
    equation = Equation.regression(variables.within(design), variables.outcome, weights)
    equation = equation.pin(variables.controls.n_columns, alpha)

    terms = design.terms
    tested_penalty = 0.0 if alpha == 0 else _TESTED_PENALTY
    other_penalty = 0.0 if alpha == 0 else LIGHTEST_PENALTY
    if equation.unidentified(other_penalty) is not None or terms.size >= variables.n_free_rows:
        return None
    is_tested = np.arange(design.n_columns) >= len(variables.names)
    relative_penalties = np.where(is_tested[terms.varying], tested_penalty, other_penalty)
    lambdas = relative_penalties * equation.information
    bread = equation.bread(lambdas)
    zeros = np.zeros_like(lambdas)
    solution = SplineSolution(equation, bread @ equation.target, lambdas, zeros, zeros)

    tested_terms = Terms(varying, terms.n_basis)
    tested_bread = bread[is_tested[terms.owners]]
    error = sandwich(solution, tested_terms, tested_bread)
    return Uncertainty(
        terms=tested_terms,
        center=tested_bread @ equation.target,
        sampling=error.covariance * variables.small_sample_factor_for(solution),
        smoothing=np.zeros_like(error.covariance),
        df=error.df,
    )
