"""From a panel to fitted curves, by any of the three methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.base import Record
from .._core.effects.absorbing import AbsorbedEffects
from .._core.input.tables import brief
from .._core.running.resampling import Resampler
from .._core.study.roles import is_binary
from .._core.time.times import TimeAxis
from .._core.typing import FloatArray, IntArray
from .._core.warnings import SpecificationWarning, warn
from ._basis import TimeBasis
from ._design import Terms
from ._imputed import ImputedRegression, bootstrap_uncertainty
from ._overidentification import SpareMoments
from ._pooled import (
    control_function,
    fit_first_stage,
    fit_pooled,
    in_data_units,
    pooled_uncertainty,
)
from ._sandwich import Uncertainty
from ._shocks import warn_of_period_shocks
from ._strength import InstrumentStrength, instrument_strength
from ._variables import Variables


@dataclass(frozen=True, eq=False)
class ConcurrentFit(Record):
    """Everything that a fitted model answers from. Its terms: intercept, controls, endogenous."""

    method: str
    axis: TimeAxis
    basis: TimeBasis
    terms: Terms
    names: list[Any]
    columns: IntArray  # the encoded regressor behind each term after the intercept
    instrument_names: list[Any]
    n_endogenous: int
    n_observations: int
    n_subjects: int
    coefficients: FloatArray  # n_basis × terms, in the data's units
    alpha: FloatArray  # of each term, relative; infinite for a constant one
    edf: FloatArray
    uncertainty: Uncertainty | None
    strength: InstrumentStrength | None
    exogeneity: Uncertainty | None
    cautions: Sequence[str] = ()
    absorbed: AbsorbedEffects | None = None
    undetermined: Sequence[int] = ()  # the terms that absorbed effects explain, in part or whole
    n_clusters: Sequence[int] = ()  # in each way, if they are not the subjects
    spare_moments: SpareMoments | None = None
    binary: Sequence[int] = ()  # the `columns` that hold only 0 and 1

    @property
    def endogenous(self) -> list[int]:
        return list(range(len(self.names) - self.n_endogenous, len(self.names)))

    def basis_at(self, times: FloatArray) -> FloatArray:
        return np.asarray(self.basis.at(times).toarray())

    def evaluate(self, times: FloatArray, regressors: FloatArray) -> FloatArray:
        """The fitted outcome of each row."""
        slopes = np.zeros((self.basis.size, regressors.shape[1]))
        slopes[:, self.columns] = self.coefficients[:, 1:]
        by_function = regressors @ slopes.T + self.coefficients[:, 0]
        return np.asarray(self.basis.at(times).multiply(by_function).sum(axis=1)).ravel()


def fit_curves(
    data: Variables,
    axis: TimeAxis,
    method: str,
    alpha: float | None,
    n_draws: int,
    resampler: Resampler,
    n_subjects: int,
) -> ConcurrentFit:
    """Fit the model. Instruments and exogeneity are judged on the observed rows, for any method."""
    imputed = None if method == "pooled" else ImputedRegression(data, method)
    first = fit_first_stage(data, alpha) if data.endogenous.size else None
    uncertainty = strength = exogeneity = None
    if first is not None:
        strength = instrument_strength(data, first, axis.grid)
        exogeneity = control_function(data, first, alpha)
        first.solutions.clear()  # their design is as large as the data
    if imputed is None:
        solution = fit_pooled(data, first, alpha)
        if solution.n_parameters < data.n_free_rows - 0.5:
            uncertainty = pooled_uncertainty(data, solution)
    else:
        solution, tuning = imputed.fit(alpha, first)
        if n_draws:
            uncertainty = bootstrap_uncertainty(imputed, solution, tuning, n_draws, resampler)
    regressors = data.controls.extend(data.endogenous, data.endogenous_varying)
    residuals = data.outcome - regressors.times(solution.parameters)
    del regressors  # as large as the data
    absorbed, undetermined = None, solution.equation.undetermined.tolist()
    if data.absorber is not None:
        _warn_of_explained(data.absorber.title, [data.names[j] for j in undetermined if j])
        final = data.absorber.reweighted(solution.equation.weights)
        absorbed = final.fitted(residuals[:, None] * data.scale[0])
        residuals = data.absorber.effects.demean(residuals)
    warn_of_period_shocks(data, residuals)
    spare = 0 < data.endogenous.shape[1] < data.instruments.shape[1]
    terms, (factor, shift) = data.terms, data.units()
    parameters = data.uncentring() @ solution.parameters * factor + shift
    alphas, edf = np.full(len(data.names), np.inf), np.ones(len(data.names))
    alphas[terms.varying] = solution.lambdas / solution.equation.units
    edf[terms.varying] = solution.edf
    return ConcurrentFit(
        method=method,
        axis=axis,
        basis=data.rows.basis,
        terms=terms,
        names=data.names,
        columns=data.columns,
        instrument_names=data.instrument_names,
        n_endogenous=data.endogenous.shape[1],
        n_observations=data.observations.size.rows,
        n_subjects=n_subjects,
        coefficients=terms.table(data.unconditioning() @ parameters),
        alpha=alphas,
        edf=edf,
        uncertainty=None if uncertainty is None else in_data_units(data, uncertainty),
        strength=strength,
        exogeneity=exogeneity,
        cautions=data.cautions,
        absorbed=absorbed,
        undetermined=undetermined,
        n_clusters=[int(codes.max()) + 1 for codes in data.rows.clusters],
        spare_moments=SpareMoments.of(data, residuals) if spare else None,
        binary=data.columns[is_binary(data.mean[1:], data.scale[1:] ** 2)].tolist(),
    )


def _warn_of_explained(factors: str, names: list[Any]) -> None:
    if names:
        warn(
            f"The fixed effects of {factors} explain the controls {brief(names)}, so the levels of "
            "their coefficients are not identified, and are NaN in coefficients(). Drop them, "
            "unless they are there for effects that change over time.",
            SpecificationWarning,
        )
