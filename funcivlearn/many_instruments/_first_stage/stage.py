"""The regularised regression of the endogenous regressors on the instruments (Seong 2022, §3).

Its residuals are the *control function*, which the second stage adds to the regressors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._core.algebra.moments import typical_row
from ..._core.algebra.rounding import is_explained
from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.typing import FloatArray
from ..._core.warnings import UntidyInputWarning, warn
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .._sample.smoother import Smoother
from .._sample.study import Study
from .categories import CodedInstruments
from .dense import DenseInstruments
from .fits import InstrumentFit, InstrumentSpan
from .identification import audit_instruments, check_instrument_count, net_regressors
from .jackknife import blocks_hold_all_dependence, unweight
from .learner import CrossFit
from .regularization import Regularization
from .screening import Instruments, are_harmless, find_isolated, rows_marked_by
from .strength import conventional_f, instrument_strength

Regression: TypeAlias = CodedInstruments | DenseInstruments


@dataclass(frozen=True, eq=False)
class FirstStage(Record):
    """What is kept of a first stage.

    A new row's residuals are centred X @ `x_weights` − (Z − `shift`) @ `z_weights` − `offset`.

    Attributes
    ----------
    columns : InstrumentColumns
    smoother : Smoother
        The map from a variable to its fit, through which the errors carry this stage's noise.
    shift : ndarray of shape (columns of Z,)
        A typical row of Z's numbers, whose removal keeps digits. It is 0 for dummies.
    x_weights : ndarray of shape (columns of X, regressors)
    z_weights : ndarray of shape (columns of Z, regressors)
        With a learner, Z here stands for the instruments that were learned.
    offset : ndarray of shape (regressors,)
    on_controls : ndarray of shape (columns of X, regressors)
        The `x_weights` that give the residuals on the controls alone.
    alpha : float
    path : dict of ndarray
        The estimator's `alpha_` and `selection_path_`.
    rank : int
        The number of independent instruments beyond the controls.
    effective_rank : float
        How many of them the filter keeps, in sum.
    jackknifed : bool
        Whether the jackknife's leave-out predictions were the instruments.
    strength : dict of ndarray of shape (regressors,)
        The "f_statistic", "conditional_f" and "partial_r2".
    cautions : sequence of str
        Warnings about the instruments, for the summary.
    conventional_f : ndarray of shape (regressors,) or None
        The textbook F of least squares on all of Z. Early stored models have none.
    span : InstrumentSpan or None
        What a linear model's tests of the instruments need.
    learned : CrossFit or None
        The learners, if there were any.
    """

    columns: InstrumentColumns
    smoother: Smoother
    shift: FloatArray
    x_weights: FloatArray
    z_weights: FloatArray
    offset: FloatArray
    on_controls: FloatArray
    alpha: float
    path: dict[str, FloatArray]
    rank: int
    effective_rank: float
    jackknifed: bool
    strength: dict[str, FloatArray]
    cautions: Sequence[str] = ()
    conventional_f: FloatArray | None = None
    span: InstrumentSpan | None = None
    learned: CrossFit | None = None

    def residuals(self, centred: MixedMatrix, z: MixedMatrix) -> FloatArray:
        """Return the control function (rows, regressors) of new rows, given centred X and Z."""
        # Early stored models shifted their dummies too, which codes cannot be.
        shift_of_dummies = np.delete(self.shift, z.numeric)
        weights_of_dummies = np.delete(self.z_weights, z.numeric, axis=0)
        fitted = z.shifted(self.shift) @ self.z_weights - shift_of_dummies @ weights_of_dummies
        return np.asarray(centred @ self.x_weights - fitted - self.offset)


def fit_first_stage(
    study: Study,
    controls: Controls,
    instruments: Instruments,
    settings: Regularization,
    *,
    keep_span: bool,
) -> tuple[FirstStage, FloatArray]:
    """Return the filtered first stage, and its residuals of shape (rows, regressors).

    The endogenous regressors of the `study` are regressed on the `controls` and the `instruments`,
    as `settings` say. `keep_span` also keeps what the tests of the instruments need.
    """
    observations = study.observations
    z = instruments.z
    x = net_regressors(controls, study.columns)
    if settings.jackknife and controls.effects is not None and z.width == x.shape[1]:
        # No alpha would change this fit, so the effects' leverage is not worth computing.
        settings = replace(settings, name=None, jackknife=False)

    isolated = find_isolated(z, observations)
    unpredictable_rows = np.zeros(len(z), dtype=bool)
    obstacle_to_tests = ""
    if isolated.any():
        marked_rows = rows_marked_by(isolated, z)
        if are_harmless(isolated, marked_rows, controls):
            unpredictable_rows = marked_rows
        elif settings.jackknife:
            instruments = instruments.set_aside(isolated, observations)
        else:
            obstacle_to_tests = instruments.describe_isolated(isolated, observations)

    regression = _regress(x, instruments, controls, settings)
    unused = instruments.describe_unused(regression.variances, controls.effects is not None)
    check_instrument_count(regression.rank, controls, study.columns, settings, unused)
    instruments = _audit(instruments, regression, x, study, controls)
    _warn_of_unused(unused)

    fit = regression.fit()
    if settings.unweighted and fit.predictions is not None:
        predictions = unweight(fit.predictions, controls)
        predictions[unpredictable_rows] = 0
        fit = replace(fit, predictions=predictions)
    stage, residuals = _assemble(fit, x, z, study, controls, instruments)
    stage = replace(
        stage,
        rank=regression.rank,
        conventional_f=conventional_f(x, regression.explained, regression.rank, controls),
        span=replace(regression.span(), isolated=obstacle_to_tests) if keep_span else None,
    )
    return stage, residuals


def fit_learned_stage(
    study: Study,
    controls: Controls,
    instruments: Instruments,
    learned: CrossFit,
    predictions: FloatArray,
) -> tuple[FirstStage, FloatArray]:
    """Return the first stage on a learner's predictions, and its residuals (rows, regressors).

    Parameters
    ----------
    study : Study
    controls : Controls
        Both are net of what the controls do nonlinearly.
    instruments : Instruments
        The user's Z, which here serves only checks and the textbook F.
    learned : CrossFit
    predictions : ndarray of shape (rows, regressors)
        The learners' held-out predictions, which are the only instruments.
    """
    x = net_regressors(controls, study.columns)
    n_endogenous = x.shape[1]
    linearly_net_x = x + learned.nonlinear[:, 1:]
    regression = _regress(linearly_net_x, instruments, controls, Regularization.least_squares())
    unused = instruments.describe_unused(regression.variances, controls.effects is not None)
    instruments = _audit(instruments, regression, linearly_net_x, study, controls)
    net_predictions = controls.net(predictions)
    learned_rank = whitener(study.observations.inner(net_predictions, net_predictions)).shape[1]
    if regression.rank == 0 or learned_rank < n_endogenous:
        raise ValueError(
            f"The learner predicts the endogenous regressors no differently with Z than without, "
            f"so their effects are not identified. {unused}Regularise the learner less, or add "
            "instruments."
        )
    _warn_of_unused(unused)

    fit = InstrumentFit(np.eye(n_endogenous), n_endogenous, predictions=predictions)
    z = MixedMatrix(predictions)
    stage, residuals = _assemble(fit, x, z, study, controls, instruments, jackknifed=False)
    on_controls = controls.hat.smoother
    full = replace(on_controls, basis=stage.smoother.basis, shares=np.ones(n_endogenous))
    statistic = conventional_f(linearly_net_x, regression.explained, regression.rank, controls)
    stage = replace(
        stage,
        rank=regression.rank,
        conventional_f=statistic,
        span=InstrumentSpan(on_controls, full, n_endogenous, controls.rank, projection=True),
        learned=learned,
    )
    return stage, residuals


def _regress(
    x: FloatArray, instruments: Instruments, controls: Controls, settings: Regularization
) -> Regression:
    """Return the regression of `x` on the `instruments`, in the form that suits them.

    `x` (rows, regressors) is net of the `controls`. Many dummies stay as codes, unless `settings`
    call for principal components, or the kind of error needs each instrument's own column.
    """
    z = instruments.z
    can_use_codes = settings.needs_no_components and blocks_hold_all_dependence(
        controls.observations
    )
    if z.has_many_dummies and can_use_codes:
        return CodedInstruments(x, z, instruments.columns, controls, settings)
    return DenseInstruments(x, z, instruments.columns, controls, settings)


def _audit(
    instruments: Instruments,
    regression: Regression,
    x: FloatArray,
    study: Study,
    controls: Controls,
) -> Instruments:
    """Return `instruments` with a caution if together they repeat what no single one does.

    `regression` is that of `x` on them, net of the `controls`. The y of the `study` is checked too.
    """
    if instruments.cautions:  # a second repetition would follow from the first
        return instruments
    y = controls.net(study.observations.centre(study.y[:, None])[0])
    explained = np.concatenate([regression.explained, regression.explains(y)])
    names = [*study.columns.endogenous_names, study.outcome_name]
    cautions = audit_instruments(np.hstack([x, y]), explained, regression.rank, controls, names)
    return replace(instruments, cautions=cautions)


def _warn_of_unused(unused: str) -> None:
    """Warn with `unused`, the sentences on instruments that add nothing, unless it is empty."""
    if unused:
        warn(f"{unused}Drop them from Z.", UntidyInputWarning)


def _assemble(
    fit: InstrumentFit,
    x: FloatArray,
    z: MixedMatrix,
    study: Study,
    controls: Controls,
    instruments: Instruments,
    *,
    jackknifed: bool = True,
) -> tuple[FirstStage, FloatArray]:
    """Return what later steps need of a `fit`, and its residuals. The caller fills in the rank.

    Parameters
    ----------
    fit : InstrumentFit
        The regression of `x` on `z`.
    x : ndarray of shape (rows, regressors)
        The endogenous regressors of the `study`, net of the `controls`.
    z : MixedMatrix
        The columns that `fit.z_weights` multiplies.
    study : Study
    controls : Controls
    instruments : Instruments
        It gives the meaning of the user's Z, and the cautions.
    jackknifed : bool
        Whether any `fit.predictions` are the jackknife's. A learner's are `z` itself.
    """
    observations = study.observations
    smoother = fit.smoother
    z_weights = fit.z_weights
    net_predictions = None
    jackknife_fit = None
    if fit.predictions is not None:
        # Least squares with the leave-out predictions as the only instruments. Their slopes undo
        # the filter's shrinkage, so alpha affects precision but not consistency.
        net_predictions = controls.net(fit.predictions)
        root = whitener(observations.inner(net_predictions, net_predictions))
        basis = net_predictions @ root
        slopes = root @ observations.inner(basis, x)
        smoother = controls.smoother(basis, np.ones(basis.shape[1]))
        z_weights = z_weights @ slopes
        if jackknifed:
            jackknife_fit = fit.predictions @ slopes
    assert smoother is not None
    hat = smoother.on(observations)
    residuals = hat.residuals(x)
    # Instruments that repeat a regressor leave only rounding error, which is no control function.
    left = observations.mean(residuals**2)
    residuals[:, is_explained(left, observations.mean(x**2), from_moments=True)] = 0

    # New rows are not net of the controls. So their formula also takes out what the controls
    # explain of x, of Z's fit and of the jackknife's.
    endogenous = study.columns.endogenous
    centred = controls.regressors.take(endogenous)
    shift = np.zeros(z.width)
    shift[z.numeric] = typical_row(z.numbers)
    remainder = centred - (z @ z_weights - shift @ z_weights)
    if jackknife_fit is not None:
        remainder -= jackknife_fit
    offset, slopes_of_remainder = controls.coefficients(remainder)
    _, slopes_of_x = controls.coefficients(centred)
    picks_x = np.arange(controls.regressors.width)[:, None] == endogenous

    stage = FirstStage(
        columns=instruments.columns,
        smoother=smoother,
        shift=shift,
        x_weights=picks_x - slopes_of_remainder,
        z_weights=z_weights,
        offset=offset,
        on_controls=picks_x - slopes_of_x,
        alpha=fit.alpha,
        path=fit.path,
        rank=0,
        effective_rank=fit.effective_rank,
        jackknifed=jackknife_fit is not None,
        strength=instrument_strength(x, residuals, hat, controls, net_predictions),
        cautions=instruments.cautions,
    )
    return stage, residuals
