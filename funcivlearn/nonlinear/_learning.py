"""The steps of a fit, from a sample to its `NonlinearFit`."""

from dataclasses import replace

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.input.tables import Table
from .._core.study.doubts import examine_instruments
from .._core.study.partialling import Partialler
from .._core.typing import FloatArray
from .._core.warnings import SpecificationWarning, warn
from .._inference.strength import WEAK_F
from ._answers.hypotheses import sharpness_caution
from ._basis.bends import PooledValues
from ._basis.terms import TermSet
from ._fit import Anchors, ErrorSources, ExogenousPart, NonlinearFit, structural_part
from ._fitting import guards
from ._fitting.estimation import Estimation, estimate, moment_root
from ._fitting.first_stage import Prediction
from ._fitting.hypotheses import sharpness_test
from ._fitting.jackknife import leave_clusters_out
from ._fitting.moments import MomentSums
from ._fitting.sample import CurveSample
from ._fitting.variables import BaseVariables


def learn(sample: CurveSample, X: Table, *, linear: bool) -> NonlinearFit:
    """Fit a `sample`, with bends unless the model is `linear`, and warn of what is doubtful.

    `X` is the table that the sample was read from, whose labels may date the rows.
    """
    guards.warn_of_redundant_controls(sample)
    guards.warn_of_lost_variation(sample)
    prediction = Prediction.of(sample)
    repetitions = guards.audit(sample)
    pooled_x = PooledValues.of(sample.x, sample.observations.sample_weight)
    obstacle = None if linear else guards.obstacle_to_bends(sample, prediction, pooled_x)
    bent = not linear and obstacle is None

    sums = MomentSums.of(BaseVariables.of(sample, prediction, pooled_x, bent=bent))
    estimation = estimate(sums)
    terms = sums.variables.regressors
    coefficients = estimation.chosen.coefficients
    rest = sample.y - structural_part(terms, coefficients, sample.x, sample.modifier_values)
    residuals = sample.net(rest)
    tests = estimation.tests
    # Where the other tests have no degrees of freedom left, this one has none either.
    if bent and tests:
        sharpness = sharpness_test(sample, pooled_x, residuals, estimation.n_parameters)
        if sharpness is not None:
            tests = tests | {"sharpness": sharpness}

    fit = NonlinearFit(
        design=sample.design,
        observations=sample.observations,
        modifier=sample.modifier,
        terms=terms,
        coefficients=coefficients,
        straight_coefficients=estimation.straight,
        exogenous=_exogenous_part(sample, rest),
        anchors=_anchors(sample, terms),
        errors=_error_sources(sums, estimation, residuals),
        x=sample.x,
        modifier_values=sample.modifier_values,
        pooled_x=pooled_x,
        strength=prediction.strength,
        evidence=estimation.evidence,
        tests=tests,
        cautions=[],
    )
    messages = [obstacle, guards.outlier_caution(sample, pooled_x), sharpness_caution(fit)]
    cautions = [message for message in messages if message]
    for caution in cautions:
        warn(caution, SpecificationWarning)
    cautions += guards.check_series(sample, prediction, X)
    if prediction.strength is not None:
        instrument = prediction.moved @ sample.x_cells.shares[:, None]
        cautions += examine_instruments(sample.observations, instrument)
        prediction.strength.as_strength(sample.design).warn()
    return replace(fit, cautions=repetitions + cautions)


def _slope_influence(partialler: Partialler) -> FloatArray:
    """Return the array (rows, columns) whose weighted products with a variable are its slopes."""
    return partialler.basis @ partialler.mapping[1:].T


def _anchors(sample: CurveSample, terms: TermSet) -> Anchors:
    """Return the sums of y, and of the functions behind the `terms`, that make the anchors."""
    observations = sample.observations
    n_rows, n_points = sample.x.shape
    for_mean = np.full(n_rows, 1 / observations.n)
    for_modifier = _slope_influence(Partialler.learn(sample.modifier_values, observations))
    influence = np.column_stack([for_mean, for_modifier, _slope_influence(sample.partialler)])
    weighted = influence * observations.weights[:, None]

    functions = terms.functions
    of_functions = np.zeros((len(functions), n_points, influence.shape[1]))
    for rows in row_slices(n_rows, len(functions) * n_points):
        x = np.ascontiguousarray(sample.x[rows].T)
        of_functions += functions.evaluate(x, sample.modifier_values[rows]) @ weighted[rows]
    return Anchors(influence, sample.y.T @ weighted, of_functions)


def _exogenous_part(sample: CurveSample, rest: FloatArray) -> ExogenousPart:
    """Regress the `rest` (rows, y's points) on the constant, the controls and the fixed effects."""
    observations = sample.observations
    centred_rest, _ = observations.centre(rest)
    slopes = observations.inner(_slope_influence(sample.partialler), centred_rest)
    unexplained = rest - sample.controls @ slopes
    intercept = observations.mean(unexplained)
    absorbed = None
    if sample.absorber is not None:
        in_given_order = unexplained.take(np.argsort(sample.design.y.order), axis=1)
        absorbed = sample.absorber.fitted(in_given_order)
        intercept = np.zeros_like(intercept)
    means = observations.mean(sample.controls)
    is_dummy = ((sample.controls == 0) | (sample.controls == 1)).all(axis=0)
    return ExogenousPart(intercept, slopes, means, sample.partialler.is_used, is_dummy, absorbed)


def _error_sources(sums: MomentSums, estimation: Estimation, residuals: FloatArray) -> ErrorSources:
    """Return what the errors need, given the chosen fit's `residuals` (rows, y's points)."""
    sample = sums.variables.sample
    observations = sample.observations
    chosen = estimation.chosen
    if observations.kind.jackknife:
        scores, shifts = leave_clusters_out(sums, chosen.solver, chosen.coefficients)
        shifted = residuals + sample.y_cells.spread(shifts.T).T
        residuals = observations.leave_out(shifted, sample.partialler.basis[:, 1:])
    elif estimation.scores is None:
        scores = moment_root(sums, chosen.coefficients, None)
    else:
        scores, _ = observations.centre(estimation.scores)

    # The allowance comes from the fullest fit, so it keeps the bends even if the estimate has none.
    wide = estimation.fullest.raised_variances()
    narrow = np.where(sums.variables.regressors.among(["bend"]), wide, estimation.fullest.variances)
    strength = sums.variables.prediction.strength
    if strength is not None and strength.effective_f < WEAK_F:
        narrow = wide  # weak instruments say too little about any variance to trust its tuning
    return ErrorSources(
        solver=chosen.solver,
        scores=scores,
        residuals=residuals,
        n_parameters=estimation.n_parameters,
        missed=np.eye(len(wide)) - chosen.solver @ chosen.equations.slopes,
        narrow_variances=narrow,
        wide_variances=wide,
    )
