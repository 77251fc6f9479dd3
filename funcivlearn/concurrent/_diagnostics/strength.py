"""How strongly the instruments move each endogenous regressor, at each time.

The slopes are the first stage's coefficients of the instruments. In the subscripts of `einsum`,
t is a time, a and b are regressors, r and s are instruments, and k and l are basis functions.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.algebra.spectral import TOLERANCE, whitener
from ..._core.base import Record
from ..._core.time.times import TimeAxis
from ..._core.typing import BoolArray, FloatArray
from ..._inference.strength import Strength
from .._equations.sandwich import AlmostUnpenalised, joint_covariance
from .._equations.stages import SplineFirstStage
from .._equations.variables import Variables

_REMEDY = "Such times lean on the others: lower n_basis, or find stronger instruments."


@dataclass(frozen=True, eq=False)
class InstrumentStrength(Record):
    """The first-stage statistics, each of shape (n_endogenous, n_times).

    Attributes
    ----------
    names : list
        The endogenous regressors.
    f_statistic : ndarray
        The Wald F of the instruments.
    effective_f, partial_r2 : ndarray or None
        The F of Montiel Olea & Pflueger (2013), and the share of the regressor's variance beyond
        the controls that the instruments explain. A model of format 1 has neither.
    """

    names: list[Hashable]
    f_statistic: FloatArray
    effective_f: FloatArray | None = None
    partial_r2: FloatArray | None = None

    def over(self, axis: TimeAxis) -> Strength:
        """Return the statistics as every family reports them, labelled by the times of `axis`."""
        index = axis.index(axis.grid)
        if len(self.names) > 1:
            regressors = pd.Index(self.names, dtype=object)
            index = pd.MultiIndex.from_product([regressors, index], names=["regressor", axis.name])
        wald_f = self.f_statistic.flatten()

        def flat_or_unknown(statistic: FloatArray | None) -> FloatArray:
            return np.full(len(wald_f), np.nan) if statistic is None else statistic.flatten()

        return Strength(
            rows="time",
            index=index,
            effective_f=flat_or_unknown(self.effective_f),
            partial_r2=flat_or_unknown(self.partial_r2),
            remedy=_REMEDY,
            columns={"f_statistic": wald_f},
            name=self.names[0],
            lower_f=wald_f if self.effective_f is None else None,
        )


@dataclass(frozen=True, eq=False)
class _Slopes:
    """The instruments' slopes at some times.

    Attributes
    ----------
    values : ndarray of shape (times, regressors, instruments)
    covariance : ndarray of shape (times, regressors, instruments, regressors, instruments)
    unit_covariance : ndarray of shape (times, instruments, instruments)
        The covariance that one regressor's slopes would have under independent errors of variance
        one. Its inverse holds the instruments' sums of squares near that time.
    """

    values: FloatArray
    covariance: FloatArray
    unit_covariance: FloatArray


def instrument_strength(
    variables: Variables, first_stage: SplineFirstStage, grid: FloatArray
) -> InstrumentStrength:
    """Return the statistics of `first_stage` at the times in `grid`.

    They come from an almost unpenalised refit, which borrows from no other time.
    """
    basis = variables.rows.basis.at(grid).toarray()
    # The last row gives the slopes' mean over time, which judges a coefficient held constant.
    basis = np.vstack([basis, basis.mean(axis=0)])
    slopes = _slopes_at(basis, variables, first_stage)
    precision = np.linalg.pinv(slopes.unit_covariance, TOLERANCE, hermitian=True)
    explained = np.einsum("tar,trs,tas->at", slopes.values, precision, slopes.values)
    partial_r2 = explained / (explained + _residual_squares(basis, variables, first_stage))

    if len(first_stage.solutions) == 1:
        # With no other regressor to condition on, all times are done at once.
        covariance = slopes.covariance[:, 0, :, 0]
        wald_f = _wald_f(slopes.values[:, 0], covariance)[None]
        signal = explained
        noise = np.einsum("trs,trs->t", covariance, precision)[None]
    else:
        wald_f, signal, noise = _conditional_statistics(slopes)
    solution = first_stage.solutions[0]
    if variables.absorber is None and not solution.lambdas.any():
        # Neither leverage nor absorbed effects have brought a small-sample factor yet.
        observations = variables.observations
        noise *= observations.correction(min(solution.equation.terms.size, observations.n - 1))
    effective_f = np.divide(signal, noise, out=np.full_like(noise, np.inf), where=noise > 0)

    is_varying = variables.endogenous_varying
    return InstrumentStrength(
        names=variables.names[variables.controls.n_columns :],
        f_statistic=_by_time(wald_f, is_varying),
        effective_f=_by_time(effective_f, is_varying),
        partial_r2=_by_time(partial_r2, is_varying),
    )


def _slopes_at(basis: FloatArray, variables: Variables, first_stage: SplineFirstStage) -> _Slopes:
    """Return the almost unpenalised slopes where the functions are `basis`, (times, n_basis)."""
    solutions = first_stage.solutions
    is_instrument = solutions[0].equation.terms.owners >= variables.controls.n_columns
    breads = []
    parameters = []
    bias_covariances = []
    for solution in solutions:
        refit = AlmostUnpenalised(solution)
        bread = refit.bread[is_instrument]
        breads.append(bread)
        parameters.append(bread @ solution.equation.target)
        bias_covariances.append(bread @ refit.bias_meat @ bread.T)
    covariance = joint_covariance(solutions, breads)
    covariance *= variables.small_sample_factor_for(solutions[0])
    covariance += linalg.block_diag(*bias_covariances)

    per_regressor = (variables.terms.n_basis, variables.instruments.shape[1])
    shape = (len(solutions), *per_regressor)
    covariance = covariance.reshape(shape + shape)
    half_evaluated = np.einsum("tk,akrbls->tarbls", basis, covariance, optimize=True)
    unit_covariance = breads[0][:, is_instrument].reshape(per_regressor + per_regressor)
    return _Slopes(
        values=np.einsum("tk,akr->tar", basis, np.reshape(parameters, shape)),
        covariance=np.einsum("tl,tarbls->tarbs", basis, half_evaluated),
        unit_covariance=np.einsum("tk,krls,tl->trs", basis, unit_covariance, basis),
    )


def _by_time(statistic: FloatArray, is_varying: BoolArray) -> FloatArray:
    """Return a statistic, (regressors, times), given one with a last column for the mean slopes.

    A regressor whose effect does not vary pools all times. Its instruments must work on average
    or at a typical time, so it gets the better of those two figures at every time.
    """
    at_times = statistic[:, :-1]
    pooled = np.maximum(statistic[:, -1], np.median(at_times, axis=1))
    return np.where(is_varying[:, None], at_times, pooled[:, None])


def _residual_squares(
    basis: FloatArray, variables: Variables, first_stage: SplineFirstStage
) -> FloatArray:
    """Return each regressor's residual sum of squares over the rows that inform each time.

    That is the mean squared residual near the time, times the number of rows whose plain mean
    would be as precise as a spline is there. `basis` holds the functions at the times, and the
    result is (regressors, times).
    """
    rows = variables.rows
    weights = variables.weights
    inverse_gram = np.linalg.pinv(rows.gram(weights), hermitian=True)
    inverse_n_rows = np.einsum("tk,kl,tl->t", basis, inverse_gram, basis)
    nearby_weight = basis @ rows.inner(weights)
    nearby_squares = [
        basis @ rows.inner(weights * solution.residuals**2) for solution in first_stage.solutions
    ]
    divisor = nearby_weight * inverse_n_rows
    return np.array(nearby_squares) / np.where(divisor > 0, divisor, np.nan)


def _wald_f(slopes: FloatArray, covariances: FloatArray) -> FloatArray:
    """Return the Wald F of `slopes`, (times, instruments), or infinity where they are exact.

    `covariances` is (times, instruments, instruments).
    """
    traces = np.trace(covariances, axis1=1, axis2=2)
    rank = np.linalg.matrix_rank(covariances, TOLERANCE * traces, hermitian=True)
    inverses = np.linalg.pinv(covariances, TOLERANCE, hermitian=True)
    wald = np.einsum("tr,trs,ts->t", slopes, inverses, slopes)
    return np.divide(wald, rank, out=np.full(len(wald), np.inf), where=rank > 0)


def _conditional_statistics(slopes: _Slopes) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the Wald F, and the effective F's two parts, of each regressor given the others.

    Each is (regressors, times).
    """
    n_times, n_regressors, _ = slopes.values.shape
    wald_f, signal, noise = np.empty((3, n_regressors, n_times))
    for regressor, time in np.ndindex(n_regressors, n_times):
        values = slopes.values[time]
        covariance = slopes.covariance[time]
        wald_f[regressor, time] = _conditional_wald_f(values, covariance, regressor)
        signal[regressor, time], noise[regressor, time] = _signal_and_noise(
            values, covariance, slopes.unit_covariance[time], regressor
        )
    return wald_f, signal, noise


def _conditional_wald_f(slopes: FloatArray, covariance: FloatArray, regressor: int) -> float:
    """Return the Wald F that one `regressor`'s slopes are no combination of the others'.

    It follows Sanderson & Windmeijer (2016). `slopes` is (regressors, instruments), and
    `covariance` has those two axes twice.
    """
    root = whitener(covariance[regressor, :, regressor, :])
    if root.shape[1] == 0:
        return np.inf
    whitened = slopes @ root
    _, contrast_covariance = _net_of_others(whitened, covariance, regressor)
    # These combinations of the instruments move none of the other regressors.
    unshared = root @ linalg.null_space(np.delete(whitened, regressor, axis=0))
    unshared_slopes = slopes[regressor] @ unshared
    t_ratios = unshared_slopes @ whitener(unshared.T @ contrast_covariance @ unshared)
    return float(np.sum(t_ratios**2) / max(len(unshared_slopes), 1))


def _signal_and_noise(
    slopes: FloatArray, covariance: FloatArray, unit_covariance: FloatArray, regressor: int
) -> tuple[float, float]:
    """Return what the instruments explain of `regressor` beyond the others, and what noise would.

    Their ratio is the effective F. `slopes` is (regressors, instruments), and `covariance` has
    those two axes twice. `unit_covariance` is that of a row of slopes under errors of variance one.
    """
    root = whitener(unit_covariance)
    whitened = slopes @ root
    contrast, contrast_covariance = _net_of_others(whitened, covariance, regressor)
    signal = float(np.sum((contrast @ whitened) ** 2))
    # Each other regressor uses up one instrument.
    n_others = len(slopes) - 1
    unused_share = max(1 - n_others / max(root.shape[1], 1), 0)
    return signal, unused_share * float(np.sum(contrast_covariance @ root * root))


def _net_of_others(
    whitened: FloatArray, covariance: FloatArray, regressor: int
) -> tuple[FloatArray, FloatArray]:
    """Return the contrast that nets the others out of a regressor, and its slopes' covariance.

    The contrast is 1 for `regressor`, less the least-squares fit of its `whitened` slopes on the
    other rows of that (regressors, directions) array. `covariance` is that of the unwhitened
    slopes, with the axes (regressors, instruments) twice.
    """
    others = np.delete(whitened, regressor, axis=0)
    fit_on_others = np.linalg.lstsq(others.T, whitened[regressor], rcond=None)[0]
    contrast = np.insert(-fit_on_others, regressor, 1)
    return contrast, np.einsum("a,arbs,b->rs", contrast, covariance, contrast)
