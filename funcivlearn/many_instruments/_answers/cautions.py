"""The warnings of a fit that stands, but may mislead."""

from typing import Any

import numpy as np

from ..._core.input.tables import brief
from ..._core.study.observations import Observations
from ..._core.warnings import SpecificationWarning, UntidyInputWarning, WeakInstrumentsWarning, warn
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._sample.inputs import RegressorColumns
from .._sample.study import Study
from .._second_stage.design import Design
from .report import many_instrument_bias, strength_of


def warn_of_first_stage(
    model: Any, first: FirstStage, columns: RegressorColumns, sample: Observations
) -> None:
    """Warn of weak instruments, of too many for least squares, and of misread weights."""
    bias = many_instrument_bias(first, Regularization.of(model))
    if message := " ".join(filter(None, [strength_of(first, columns).caution(), bias])):
        warn(message, WeakInstrumentsWarning)
    if model.weight_type == "auto":
        _warn_if_repeats_matter(first, sample)


def _warn_if_repeats_matter(first: FirstStage, sample: Observations) -> None:
    """Warn if a row's other repeats, which stay in its jackknife, explain a tenth of the fit.

    In units of the first stage's noise, the fit explains F, and each repeat that stays adds
    the effective number of instruments.
    """
    if not first.jackknifed or sample.blocks() is not None:
        return
    staying = sample.mean(sample.weights - sample.own_weights)
    if staying * first.effective_rank > 0.1 * first.strength["f_statistic"].min():
        warn(
            "sample_weight holds whole numbers, which count as independent repeats, so the "
            "jackknife leaves out one repeat at a time. For survey weights that biases this fit "
            "towards the one without instruments: set weight_type='sampling'. For true counts "
            "set weight_type='frequency'.",
            SpecificationWarning,
        )


def check_collinearity(design: Design, study: Study) -> None:
    """Refuse endogenous regressors that are not identified, and name such controls."""
    columns, names = study.columns, study.columns.names
    free = design.estimable(np.eye(len(design.scale), len(names), -1))
    # A level whose rows have no weight is the user's own doing, and shows as NaN.
    empty = columns.covariates.is_dummy & ~design.mapping[1 : len(names) + 1].any(axis=1)
    if study.effects is not None:  # the columns that they explain have been named
        empty |= ~study.net_x.numbers.any(axis=0) & (np.ptp(study.x.numbers, axis=0) > 0)
    if not free[columns.endogenous].all():
        raise ValueError(
            f"The instruments do not move the endogenous regressors "
            f"{brief(columns.endogenous_names)} separately, so their effects are not identified. "
            "Add a relevant instrument for each, or lower alpha."
        )
    if not (free := free | empty).all():
        warn(
            f"The columns {brief([names[j] for j in np.flatnonzero(~free)])} of X are constant or "
            "collinear, so their separate effects are not identified and show as NaN in tables. "
            "Other results stand. Drop constants and one of each full set of dummies.",
            UntidyInputWarning,
        )
