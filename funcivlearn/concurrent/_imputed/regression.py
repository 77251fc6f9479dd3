"""The estimator of Petrovich, Taoufik & Davis (2023): impute every curve, then regress twice."""

from dataclasses import dataclass

from ..._core.messages import show
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import InferenceWarning, warn
from ...decomposition._sparse_model import SparseModel
from .._equations.equation import Equation, SplineSolution
from .._equations.smoothing import smooth
from .._equations.stages import (
    Solver,
    SplineFirstStage,
    fit_first_stage,
    outcome_equation,
    require_identified,
)
from .._equations.variables import Variables
from .imputation import Imputation

#: The share of noise is near 1 in an instrument that is drawn afresh each period, and 1/2 in a
#: smooth one whose measurement error is as large as itself.
_MAX_NOISE_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Tuning:
    """The smoothing that a fit chose, which its bootstrap draws hold fixed.

    Attributes
    ----------
    alpha : float or None
        The user's relative penalty.
    models : list of SparseModel
        The models that completed the curves.
    relative_penalties : list of ndarray
        Those of each first-stage equation, and then of the outcome's.
    """

    alpha: float | None
    models: list[SparseModel]
    relative_penalties: list[FloatArray]


class ImputedRegression:
    """Both stages of IV on the curves that `method`, "pace" or "face", completes."""

    def __init__(self, variables: Variables, method: str) -> None:
        self.variables = variables
        self._imputation = Imputation(variables, method)

    def fit(
        self, alpha: float | None, observed_first_stage: SplineFirstStage | None
    ) -> tuple[SplineSolution, Tuning]:
        """Return the solution of the outcome's equation, and the smoothing that was chosen.

        `alpha` is the relative penalty, or None to tune it. The first stage on the observed rows
        serves only to warn of instruments that the imputation smooths away.
        """
        curves, models = self._imputation.complete(self._imputation.subject_weights)
        solutions = _solve_stages(curves, alpha, smooth)
        if observed_first_stage is not None and self._imputation.has_gaps:
            self._warn_if_smoothed_away(observed_first_stage)
        relative_penalties = [solution.relative_penalties for solution in solutions]
        return solutions[-1], Tuning(alpha, models, relative_penalties)

    def draw(self, tuning: Tuning, counts: IntArray) -> FloatArray:
        """Return the parameters with `counts` copies of each subject, and the `tuning` fixed."""
        weights = self._imputation.subject_weights * counts / self.variables.rows.repeats
        curves, _ = self._imputation.complete(weights, tuning.models)
        # The equations are solved in the order in which the fit solved them.
        relative_penalties = iter(tuning.relative_penalties)

        def solve_as_tuned(equation: Equation, alpha: float | None) -> SplineSolution:
            lambdas = next(relative_penalties) * equation.information
            return SplineSolution.parameters_only(equation, lambdas)

        return _solve_stages(curves, tuning.alpha, solve_as_tuned)[-1].parameters

    def _warn_if_smoothed_away(self, first_stage: SplineFirstStage) -> None:
        """Warn of each regressor whose part from the instruments is noise to the imputation."""
        names = self.variables.names[self.variables.controls.n_columns :]
        for name, signal in zip(names, first_stage.from_instruments.T, strict=True):
            if self._imputation.noise_share(signal) > _MAX_NOISE_SHARE:
                warn(
                    f"The instruments for {show(name)} show little covariance over time, so method="
                    f"{show(self._imputation.method)} smooths much of them away, and they are "
                    "weaker than first_stage() shows. Use method='pooled', which imputes nothing.",
                    InferenceWarning,
                )


def _solve_stages(curves: Variables, alpha: float | None, solve: Solver) -> list[SplineSolution]:
    """Return the solutions of the first-stage equations, and last that of the outcome's.

    This is the paper's step 4, on the completed `curves`. Each equation goes to `solve`, with the
    relative penalty `alpha`.
    """
    first_stage = fit_first_stage(curves, alpha, solve)
    equation = outcome_equation(curves, first_stage, alpha)
    require_identified(equation, alpha, curves.names)
    first_solutions = [] if first_stage is None else first_stage.solutions
    return [*first_solutions, solve(equation, alpha)]
