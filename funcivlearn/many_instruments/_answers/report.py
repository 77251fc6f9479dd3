"""What the summary of a control-function model says of its first stage."""

import numpy as np
import pandas as pd

from ..._core.messages import show
from ..._core.study.observations import Observations
from ..._inference.strength import Strength
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._sample.inputs import RegressorColumns

#: With up to this many instruments, least squares is badly biased only at an F that is weak anyway.
_FEW_INSTRUMENTS = 5


def strength_of(first: FirstStage, columns: RegressorColumns) -> Strength:
    """Return the strength of the instruments for each endogenous regressor."""
    index = pd.Index(columns.endogenous_names, tupleize_cols=False)
    has_anderson_rubin = first.span is not None and len(index) == 1
    if has_anderson_rubin:
        remedy = "Report anderson_rubin(), or look for stronger instruments."
    else:
        remedy = "Look for stronger instruments."
    figures = first.strength
    return Strength(
        "regressor", index, figures["conditional_f"], figures["partial_r2"], remedy, figures
    )


def first_stage_table(first: FirstStage, columns: RegressorColumns) -> pd.DataFrame:
    """Return the strength of the instruments that the fit made, and last that of Z as given."""
    conventional = np.nan if first.conventional_f is None else first.conventional_f
    return strength_of(first, columns).to_frame().assign(conventional_f=conventional)


def many_instrument_bias(first: FirstStage, settings: Regularization) -> str | None:
    """Return a caution if least squares on K instruments may be biased by a standard error.

    The bias is about ρ·(K − 2)/√(K·F) standard errors, where ρ is the correlation of the two
    stages' errors (Nagar 1959), which is at most 1.
    """
    is_least_squares = settings.name is None and first.learned is None
    count = first.rank
    if not is_least_squares or count <= _FEW_INSTRUMENTS:
        return None
    f_statistic = float(first.strength["conditional_f"].min())
    if (count - 2) ** 2 < count * f_statistic:
        return None
    return (
        f"With {count:,} instruments and a first-stage F of {f_statistic:.3g}, a least-squares "
        "first stage can bias the estimate towards the one without instruments by more than its "
        "standard error. The default, regularizer='ridge', removes that bias."
    )


def bias_notes(
    first: FirstStage, settings: Regularization, observations: Observations
) -> list[str]:
    """Return a note if the method of the first stage may bias the estimate, and else none."""
    if first.learned is not None:
        return []
    bias = many_instrument_bias(first, settings)
    if bias:
        return [bias]
    if settings.name is not None and not settings.jackknife:
        return [
            "Without the jackknife, too small an alpha biases the fit towards the one without "
            "instruments, and too large an alpha overcorrects. Compare with jackknife=True."
        ]
    has_repeats = observations.size.frequency and observations.weights.max() > 1
    if first.jackknifed and has_repeats and observations.blocks() is None:
        return [
            "The weights count independent repeats, so the jackknife leaves out one repeat at a "
            "time. If they are survey weights, that keeps the bias: set weight_type='sampling'."
        ]
    return []


def describe_tuning(first: FirstStage, settings: Regularization) -> dict[str, str | float]:
    """Return the summary's lines on the method of the first stage, and on its alpha."""
    if first.learned is not None:
        n_folds = len(first.learned.folds)
        return {"first stage": f"{first.learned.name}, cross-fitted in {n_folds} folds"}
    if settings.name is None:
        return {"first stage": "least squares"}
    if settings.jackknife and not first.jackknifed:
        return {"first stage": "least squares (one instrument per regressor)"}

    words = []
    if settings.unweighted:
        words.append("unweighted")
    if first.jackknifed:
        words.append("jackknife")
    words.append(settings.name.replace("_", " "))
    scale = "relative" if settings.relative else "absolute"
    rule = "given" if settings.alpha is not None else f"selection={show(settings.selection)}"
    return {
        "first stage": " ".join(words),
        "alpha": f"{first.alpha:.3g} ({scale}, {rule})",
        "effective instruments": first.effective_rank,
    }
