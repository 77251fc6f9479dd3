"""The regularised regression of the endogenous regressors on the instruments (Seong 2022, §3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.algebra.moments import typical_row
from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.typing import FloatArray
from ..._core.warnings import UntidyInputWarning, warn
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns, RegressorColumns
from .._sample.matrix import MixedMatrix
from .._sample.smoother import Smoother
from .categories import CodedInstruments
from .dense import DenseInstruments
from .fits import InstrumentFit
from .identification import audit_instruments, refuse_redundant, refuse_unidentified
from .jackknife import unweight
from .learner import CrossFit
from .regularization import Regularization
from .screening import (
    Instruments,
    are_harmless,
    describe_isolated,
    describe_unused,
    find_explained,
    find_isolated,
    lone_rows,
    set_aside,
)
from .strength import conventional_f, instrument_strength
from .weak import InstrumentSpan


@dataclass(frozen=True, eq=False)
class FirstStage(Record):
    """What is kept of a first stage. `smoother` serves the errors, and the weights new rows."""

    columns: InstrumentColumns
    smoother: Smoother
    shift: FloatArray
    x_weights: FloatArray
    z_weights: FloatArray  # of Z's columns, or of the instruments that were `learned`
    offset: FloatArray
    on_controls: FloatArray  # the x_weights that give the residuals on the controls alone
    alpha: float
    path: dict[str, FloatArray]
    rank: int
    effective_rank: float
    jackknifed: bool
    strength: dict[str, FloatArray]
    cautions: Sequence[str] = ()
    conventional_f: FloatArray | None = None
    span: InstrumentSpan | None = None  # for the tests of a linear model
    learned: CrossFit | None = None

    def residuals(self, centred: MixedMatrix, z: MixedMatrix) -> FloatArray:
        """The control function of new rows."""
        of_dummies = np.delete(self.shift, z.numeric) @ np.delete(self.z_weights, z.numeric, axis=0)
        fitted = z.minus(self.shift) @ self.z_weights - of_dummies
        return np.asarray(centred @ self.x_weights - fitted - self.offset)


def fit_first_stage(
    controls: Controls,
    regressors: RegressorColumns,
    instruments: Instruments,
    settings: Regularization,
    *,
    keep_span: bool,
) -> tuple[FirstStage, FloatArray]:
    """The first stage of the endogenous regressors, and its residuals."""
    sample, z, columns = controls.sample, instruments.z, instruments.columns
    x = net_regressors(controls, regressors)
    if settings.jackknife and controls.effects is not None and z.width == x.shape[1]:
        # No alpha would change this fit, so the effects' leverage is not worth computing.
        settings = replace(settings, name=None, jackknife=False)
    alone, isolated = find_isolated(z, sample), ""
    lone = lone_rows(alone, z) if alone.any() else np.zeros(len(z), dtype=bool)
    if alone.any() and not are_harmless(alone, lone, controls):
        if settings.jackknife:
            instruments = set_aside(alone, instruments, sample)
        else:
            isolated = describe_isolated(alone, columns.names, sample)
        lone[:] = False
    source, unused = regress_on(instruments, x, controls, settings)
    refuse_unidentified(x, source.rank, controls, regressors, settings, unused)
    instruments = _audited(instruments, source, x, controls, regressors)
    warn_unused(unused)
    fit = source.fit()
    if settings.unweighted and fit.predictions is not None:
        fit = replace(fit, predictions=unweight(fit.predictions, controls) * ~lone[:, None])
    stage, residuals = assemble(fit, x, z, controls, regressors, instruments)
    statistic = conventional_f(x, source.explained, source.rank, controls)
    span = replace(source.span(), isolated=isolated) if keep_span else None
    return replace(stage, rank=source.rank, conventional_f=statistic, span=span), residuals


def fit_learned_stage(
    controls: Controls,
    regressors: RegressorColumns,
    instruments: Instruments,
    learned: CrossFit,
    predictions: FloatArray,
) -> tuple[FirstStage, FloatArray]:
    """The same with the learner's held-out `predictions` as the only instruments."""
    x, sample = net_regressors(controls, regressors), controls.sample
    plain = Regularization(None, None, True, "auto", False, True)
    observed = x + learned.nonlinear[:, 1:]
    source, unused = regress_on(instruments, observed, controls, plain)
    instruments = _audited(instruments, source, observed, controls, regressors)
    net = controls.net(predictions)
    if not source.rank or whitener(sample.inner(net, net)).shape[1] < x.shape[1]:
        raise ValueError(
            f"The learner predicts the endogenous regressors no differently with Z than without, "
            f"so their effects are not identified. {unused}Regularise the learner less, or add "
            "instruments."
        )
    warn_unused(unused)
    count = x.shape[1]
    fit = InstrumentFit(np.eye(count), count, predictions=predictions)
    stage, residuals = assemble(fit, x, MixedMatrix(predictions), controls, regressors, instruments)
    full = replace(controls.hat.smoother, basis=stage.smoother.basis, shares=np.ones(count))
    return replace(
        stage,
        # Unlike a jackknife's, these predictions are their own formula for new rows.
        **_new_rows(controls, regressors, MixedMatrix(predictions), stage.z_weights, 0.0),
        rank=source.rank,
        jackknifed=False,
        conventional_f=conventional_f(observed, source.explained, source.rank, controls),
        span=InstrumentSpan(controls.hat.smoother, full, count, controls.rank, True),
        learned=learned,
    ), residuals


def net_regressors(controls: Controls, regressors: RegressorColumns) -> FloatArray:
    """The endogenous regressors net of the controls, which must leave something of each."""
    centred = controls.regressors.take(regressors.endogenous)
    x = controls.net(centred, absorbed=True)
    refuse_redundant(x, centred, regressors, controls.sample)
    return x


def regress_on(
    instruments: Instruments, x: FloatArray, controls: Controls, settings: Regularization
) -> tuple[CodedInstruments | DenseInstruments, str]:
    """Z in the form that suits it, and a sentence on the columns that it does not use."""
    z, columns = instruments.z, instruments.columns
    kind = CodedInstruments if z.large and settings.needs_no_components else DenseInstruments
    source = kind(x, z, columns, controls, settings)
    explained = find_explained(z, columns, source.variances, controls.effects is not None)
    return source, describe_unused(explained | instruments.repeats)


def _audited(
    instruments: Instruments,
    source: CodedInstruments | DenseInstruments,
    x: FloatArray,
    controls: Controls,
    regressors: RegressorColumns,
) -> Instruments:
    """With a caution if the instruments together repeat what no single one does."""
    name, y = instruments.outcome
    y = controls.net(controls.sample.centre(y[:, None])[0])
    explained = np.r_[source.explained, 0 if instruments.cautions else source.explains(y)]
    names = [*regressors.endogenous_names, name]
    found = audit_instruments(np.hstack([x, y]), explained, source.rank, controls, names)
    return replace(instruments, cautions=instruments.cautions + found)


def warn_unused(unused: str) -> None:
    if unused:
        warn(f"{unused}Drop them from Z.", UntidyInputWarning)


def assemble(
    fit: InstrumentFit,
    x: FloatArray,
    z: MixedMatrix,
    controls: Controls,
    regressors: RegressorColumns,
    instruments: Instruments,
) -> tuple[FirstStage, FloatArray]:
    """What later steps need of a fit, and its residuals."""
    sample, smoother, z_weights = controls.sample, fit.smoother, fit.z_weights
    predictions, left_out = None, np.zeros((1, 1))
    if fit.predictions is not None:
        # Least squares with the leave-out predictions as the only instruments. Their slopes undo
        # the filter's shrinkage, so alpha affects precision but not consistency.
        predictions = controls.net(fit.predictions)
        root = whitener(sample.inner(predictions, predictions))
        basis = predictions @ root
        slopes = root @ sample.inner(basis, x)
        smoother = controls.smoother(basis, np.ones(basis.shape[1]))
        z_weights, left_out = z_weights @ slopes, fit.predictions @ slopes
    assert smoother is not None
    hat = smoother.on(sample)
    residuals = hat.residuals(x)
    stage = FirstStage(
        columns=instruments.columns,
        smoother=smoother,
        z_weights=z_weights,
        **_new_rows(controls, regressors, z, z_weights, left_out),
        alpha=fit.alpha,
        path=fit.path,
        rank=0,
        effective_rank=fit.effective_rank,
        jackknifed=predictions is not None,
        strength=instrument_strength(x, residuals, hat, controls, predictions),
        cautions=instruments.cautions,
    )
    return stage, residuals


def _new_rows(
    controls: Controls,
    regressors: RegressorColumns,
    z: MixedMatrix,
    z_weights: FloatArray,
    left_out: FloatArray | float,
) -> dict[str, Any]:
    """The fields that carry the part of x, of Z's fit and of `left_out` that controls explain."""
    centred, shift = controls.regressors.take(regressors.endogenous), np.zeros(z.width)
    shift[z.numeric] = typical_row(z.numbers)
    offset, slopes = controls.coefficients(centred - (z @ z_weights - shift @ z_weights) - left_out)
    own = np.arange(controls.regressors.width)[:, None] == regressors.endogenous
    alone = controls.coefficients(centred)[1]
    return {"shift": shift, "offset": offset, "x_weights": own - slopes, "on_controls": own - alone}
