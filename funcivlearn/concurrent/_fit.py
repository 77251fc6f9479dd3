"""One fit from start to end: from the prepared variables to the record, by any method."""

from dataclasses import dataclass

import numpy as np

from .._core.effects.absorbing import AbsorbedEffects, Absorber
from .._core.input.tables import brief
from .._core.running.resampling import Resampler
from .._core.study.roles import is_binary
from .._core.time.times import TimeAxis
from .._core.typing import FloatArray
from .._core.warnings import SpecificationWarning, warn
from ._answers.fitted import ConcurrentFit
from ._diagnostics.carriers import examine_carriers
from ._diagnostics.exogeneity import control_function
from ._diagnostics.overidentification import SpareMoments
from ._diagnostics.shocks import warn_of_period_shocks
from ._diagnostics.strength import instrument_strength
from ._equations.equation import SplineSolution
from ._equations.stages import SplineFirstStage, fit_first_stage
from ._equations.uncertainty import Uncertainty
from ._equations.variables import Variables
from ._imputed.bootstrap import bootstrap_uncertainty
from ._imputed.regression import ImputedRegression
from ._pooled.bands import pooled_uncertainty
from ._pooled.fitting import fit_pooled


@dataclass(frozen=True)
class FitSettings:
    """An estimator's arguments, checked. `resampler` holds the bootstrap's seed and workers."""

    method: str
    n_basis: int
    alpha: float | None
    n_draws: int
    resampler: Resampler


def fit_curves(
    variables: Variables, axis: TimeAxis, settings: FitSettings, n_subjects: int
) -> ConcurrentFit:
    """Fit the model to `variables`, with these `settings`, and return its record.

    The instruments are judged on the observed rows, whatever the method, at the default grid of
    `axis`. `n_subjects` is only recorded.
    """
    # Data that cannot be imputed are refused before any work is done.
    imputed = None if settings.method == "pooled" else ImputedRegression(variables, settings.method)
    first_stage = fit_first_stage(variables, settings.alpha)
    cautions = variables.cautions + examine_carriers(variables, first_stage)
    strength = None
    exogeneity = None
    if first_stage is not None:
        strength = instrument_strength(variables, first_stage, axis.grid)
        exogeneity = control_function(variables, first_stage, settings.alpha)
        first_stage.solutions.clear()  # Their design is as large as the data.
    if imputed is None:
        solution, uncertainty = _estimate_pooled(variables, first_stage, settings.alpha)
    else:
        solution, uncertainty = _estimate_imputed(imputed, first_stage, settings)

    residuals = variables.outcome - variables.regressors().times(solution.parameters)
    absorbed = None
    if variables.absorber is not None:
        absorbed = _absorbed_effects(variables.absorber, variables, solution, residuals)
        residuals = variables.absorber.effects.demean(residuals)
    warn_of_period_shocks(variables, residuals)
    n_endogenous = variables.endogenous.shape[1]
    spare_moments = None
    if 0 < n_endogenous < variables.instruments.shape[1]:
        spare_moments = SpareMoments.of(variables, residuals)

    terms = variables.terms
    to_data_units, shift = variables.to_data_units()
    parameters = to_data_units @ (variables.uncentring() @ solution.parameters) + shift
    # A constant coefficient is what an infinite penalty gives, and has one degree of freedom.
    relative_penalties = np.full(len(variables.names), np.inf)
    relative_penalties[terms.varying] = solution.relative_penalties
    edf = np.ones(len(variables.names))
    edf[terms.varying] = solution.edf
    column_is_binary = is_binary(variables.mean[1:], variables.scale[1:] ** 2)
    return ConcurrentFit(
        method=settings.method,
        axis=axis,
        basis=variables.rows.basis,
        terms=terms,
        names=variables.names,
        columns=variables.columns,
        instrument_names=variables.instrument_names,
        n_endogenous=n_endogenous,
        n_observations=variables.observations.size.rows,
        n_subjects=n_subjects,
        coefficients=terms.table(parameters),
        alpha=relative_penalties,
        edf=edf,
        uncertainty=None if uncertainty is None else uncertainty.in_units(to_data_units, shift),
        strength=strength,
        exogeneity=exogeneity,
        cautions=cautions,
        absorbed=absorbed,
        undetermined=solution.equation.undetermined,
        n_clusters=variables.rows.n_clusters,
        spare_moments=spare_moments,
        binary=variables.columns[column_is_binary].tolist(),
    )


def _estimate_pooled(
    variables: Variables, first_stage: SplineFirstStage | None, alpha: float | None
) -> tuple[SplineSolution, Uncertainty | None]:
    """Return the pooled solution, and its uncertainty unless the parameters use up all rows."""
    solution = fit_pooled(variables, first_stage, alpha)
    if solution.n_parameters < variables.n_free_rows - 0.5:
        return solution, pooled_uncertainty(variables, solution)
    return solution, None


def _estimate_imputed(
    regression: ImputedRegression, first_stage: SplineFirstStage | None, settings: FitSettings
) -> tuple[SplineSolution, Uncertainty | None]:
    """Return the solution on the imputed curves, and its uncertainty if draws were asked for."""
    solution, tuning = regression.fit(settings.alpha, first_stage)
    if settings.n_draws == 0:
        return solution, None
    uncertainty = bootstrap_uncertainty(
        regression, solution.parameters, tuning, settings.n_draws, settings.resampler
    )
    return solution, uncertainty


def _absorbed_effects(
    absorber: Absorber, variables: Variables, solution: SplineSolution, residuals: FloatArray
) -> AbsorbedEffects:
    """Return the fixed effects in the outcome's units, and warn of controls that they explain.

    `residuals` are those of `solution` on the standardised `variables`, with the effects of
    `absorber` still in them.
    """
    # The effects always explain a part of the intercept, which is term 0.
    explained = [variables.names[term] for term in solution.equation.undetermined if term != 0]
    if explained:
        warn(
            f"The fixed effects of {absorber.title} explain the controls {brief(explained)}, so "
            "the levels of their coefficients are not identified, and are NaN in coefficients(). "
            "Drop them, unless they are there for effects that change over time.",
            SpecificationWarning,
        )
    outcome_scale = variables.scale[0]
    return absorber.reweighted(solution.equation.weights).fitted(residuals[:, None] * outcome_scale)
