"""The warnings of a fit that stands, but may mislead."""

import numpy as np
import pandas as pd

from ..._core.algebra.spectral import whitener
from ..._core.input.tables import brief
from ..._core.study.doubts import examine_instruments, warn_if_few_units_decide
from ..._core.study.observations import Observations
from ..._core.study.roles import warn_of_redundant
from ..._core.typing import FloatArray
from ..._core.warnings import (
    SpecificationWarning,
    UntidyInputWarning,
    WeakInstrumentsWarning,
    warn,
)
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._first_stage.twins import twins_that_stay
from .._sample.controls import Controls
from .._sample.inputs import RegressorColumns
from .._sample.matrix import MixedMatrix
from .._sample.study import Study
from .._second_stage.design import Design
from .report import many_instrument_bias, strength_of

#: Whole weights get a warning once a row's own repeats give this share of the first stage's fit.
_SHARE_FROM_REPEATS = 0.1


def warn_if_weak(first: FirstStage, columns: RegressorColumns, settings: Regularization) -> None:
    """Warn, once, of instruments that are weak or too many for least squares."""
    cautions = [strength_of(first, columns).caution(), many_instrument_bias(first, settings)]
    message = " ".join(caution for caution in cautions if caution)
    if message:
        warn(message, WeakInstrumentsWarning)


def warn_if_repeats_matter(first: FirstStage, observations: Observations) -> None:
    """Warn if a row's other repeats, which stay in its jackknife, explain much of the fit.

    Whole weights count as repeats, which is wrong for survey weights. In units of the first
    stage's noise, the fit explains F, and each repeat that stays adds the effective number of
    instruments.
    """
    if not first.jackknifed or observations.blocks() is not None:
        return
    repeats_that_stay = observations.mean(observations.weights - observations.own_weights)
    from_repeats = repeats_that_stay * first.effective_rank
    if from_repeats > _SHARE_FROM_REPEATS * first.strength["f_statistic"].min():
        warn(
            "sample_weight holds whole numbers, which count as independent repeats, so the "
            "jackknife leaves out one repeat at a time. For survey weights, and for the duplicated "
            "rows of bagging or a bootstrap, that biases this fit towards the one without "
            "instruments: set weight_type='sampling'. For true counts "
            "set weight_type='frequency'.",
            SpecificationWarning,
        )


def examine_carriers(study: Study, controls: Controls, residuals: FloatArray) -> list[str]:
    """Warn if a few rows, clusters or periods decide the errors, and return the summary's notes.

    `residuals` (rows, endogenous regressors) are the first stage's, and have no columns without Z.
    """
    observations = study.observations
    if not residuals.size:
        return warn_if_few_units_decide(observations)
    x = controls.net(study.net_x.take(study.columns.endogenous), absorbed=True)
    fitted = x - residuals
    # Each coefficient rests on its regressor's fit, net of the other regressors' fits.
    root = whitener(observations.inner(fitted, fitted))
    return examine_instruments(observations, fitted @ root @ root.T)


def warn_if_twins_matter(
    first: FirstStage, study: Study, z: MixedMatrix, index: pd.Index | None
) -> None:
    """Warn if copies of a row, which stay in the `first` stage without it, explain much of the fit.

    The rows are those of the `study` and of the instruments `z`, and `index` may label them. Each
    copy adds to the fit what a repeat does in `warn_if_repeats_matter`. A learner may copy a row
    outright, however few the instruments, so there every copy counts.
    """
    if not first.jackknifed and first.learned is None:
        return
    from_twins = twins_that_stay(study, z, index) * first.effective_rank
    harmless = _SHARE_FROM_REPEATS * first.strength["f_statistic"].min()
    if from_twins > (harmless if first.jackknifed else 0):
        warn(
            "X, y and Z hold duplicated rows, as after bagging or a bootstrap. A row that the "
            "first stage leaves out stays in it through its copy, which biases this fit towards "
            "the one without instruments. Leave copies out together: set cov_type='cluster' and "
            "call fit(X, y, Z, clusters=original_row_numbers). Or draw without replacement: "
            "BaggingRegressor(model, bootstrap=False, max_samples=0.5).",
            SpecificationWarning,
        )


def check_collinearity(design: Design, study: Study) -> None:
    """Refuse endogenous regressors that the `design` does not identify, and name such controls."""
    columns = study.columns
    names = columns.names
    picks_x = np.eye(design.regressors.width, len(names), -1)  # X follows the constant
    is_identified = design.estimable(picks_x)
    if not is_identified[columns.endogenous].all():
        raise ValueError(
            f"The instruments do not move the endogenous regressors "
            f"{brief(columns.endogenous_names)} separately, so their effects are not identified. "
            "Add a relevant instrument for each, or lower alpha."
        )
    # A level whose rows have no weight is the user's own doing, and shows as NaN.
    needs_no_warning = columns.covariates.is_dummy & ~design.is_nonzero(len(names))
    if study.effects is not None:  # the columns that they explain have been named already
        varied = np.ptp(study.x.numbers, axis=0) > 0
        needs_no_warning |= varied & ~study.net_x.numbers.any(axis=0)
    is_left_out = ~design.is_nonzero(len(names))
    warn_of_redundant("X", [names[j] for j in np.flatnonzero(is_left_out & ~needs_no_warning)])
    # Large categories that repeat one another are kept as codes, so none of them was left out.
    collinear = [names[j] for j in np.flatnonzero(~is_identified & ~is_left_out)]
    if collinear:
        warn(
            f"The columns {brief(collinear)} of X are constant or collinear, so their separate "
            "effects are not identified and show as NaN in tables. Other results stand. Drop "
            "constants and one of each full set of dummies.",
            UntidyInputWarning,
        )
