"""The report of a fitted control-function model."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.effects.absorbing import AbsorbedEffects
from ..._inference.report import Report
from ..._inference.strength import Strength
from ...results._hypothesis import HypothesisTest
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._sample.inputs import RegressorColumns
from .._second_stage.stage import SecondStage

#: With up to this many instruments the rule below holds only for an F that is weak anyway.
_FEW_INSTRUMENTS = 5


def strength_of(first: FirstStage, columns: RegressorColumns) -> Strength:
    """A row per endogenous regressor."""
    index, figures = pd.Index(columns.endogenous_names, tupleize_cols=False), first.strength
    remedy = "Look for stronger instruments."
    if first.span is not None and len(index) == 1:
        remedy = "Report anderson_rubin(), or look for stronger instruments."
    return Strength(
        "regressor", index, figures["conditional_f"], figures["partial_r2"], remedy, figures
    )


def first_stage_table(first: FirstStage, columns: RegressorColumns) -> pd.DataFrame:
    """The strength of the instruments that the fit made, and last that of those it was given."""
    conventional = np.nan if first.conventional_f is None else first.conventional_f
    return strength_of(first, columns).to_frame().assign(conventional_f=conventional)


def many_instrument_bias(first: FirstStage, settings: Regularization) -> str | None:
    """What to say if least squares on K instruments may be biased by a standard error or more.

    The bias is about ρ·(K − 2)/√(K·F) standard errors, where ρ is the correlation of the two
    stages' errors (Nagar 1959).
    """
    if settings.name is not None or first.learned is not None:
        return None
    count, f = first.rank, float(first.strength["conditional_f"].min())
    if count <= _FEW_INSTRUMENTS or (count - 2) ** 2 < count * f:
        return None
    return (
        f"With {count:,} instruments and a first-stage F of {f:.3g}, a least-squares first stage "
        "can bias the estimate towards the one without instruments by more than its standard "
        "error. The default, regularizer='ridge', removes that bias."
    )


def build_report(
    title: str,
    outcome: str,
    facts: dict[str, Any],
    coefficients: pd.DataFrame,
    dummies: list[Any],
    tests: list[HypothesisTest],
    columns: RegressorColumns,
    settings: Regularization,
    first: FirstStage | None,
    second: SecondStage,
    absorbed: AbsorbedEffects | None,
) -> Report:
    """The report, with a note for each reason to doubt it."""
    sample, tuning, strength = second.sample, {}, None
    facts = {"observations": f"{sample.n:,.10g}", **sample.describe_weights(), **facts}
    facts |= absorbed.describe() if absorbed else {}
    facts["standard errors"] = sample.describe()
    sections = {"Model": facts, "Coefficients": coefficients}
    notes = [second.failure] if second.failure else []
    if coefficients["estimate"].isna().any():
        notes.append("An estimate of NaN is not identified: its column is constant or collinear.")
    if first is None:
        notes.append("Fitted without instruments: endogeneity is not corrected.")
    else:
        tuning, strength = _tuning(settings, first), strength_of(first, columns)
        facts |= {"independent instruments": first.rank, **tuning}
        sections |= {"First stage": first_stage_table(first, columns), "Tests": tests}
        notes += [*first.cautions, *_bias_notes(settings, first, second)]
    return Report(
        title, sections, ["Coefficients"], strength, dummies, notes,
        outcome, sample.n, sample.describe(), tuning, absorbed.titles if absorbed else (),
    )  # fmt: skip


def _bias_notes(settings: Regularization, first: FirstStage, second: SecondStage) -> list[str]:
    sample = second.sample
    if first.learned is not None:
        return []
    if bias := many_instrument_bias(first, settings):
        return [bias]
    if settings.name is not None and not settings.jackknife:
        return [
            "Without the jackknife, too small an alpha biases the fit towards the one without "
            "instruments, and too large an alpha overcorrects. Compare with jackknife=True."
        ]
    repeats = sample.size.frequency and sample.weights.max() > 1
    if first.jackknifed and repeats and sample.blocks() is None:
        return [
            "The weights count independent repeats, so the jackknife leaves out one repeat at a "
            "time. If they are survey weights, that keeps the bias: set weight_type='sampling'."
        ]
    return []


def _tuning(settings: Regularization, first: FirstStage) -> dict[str, Any]:
    if first.learned is not None:
        return {
            "first stage": f"{first.learned.name}, cross-fitted in {len(first.learned.folds)} folds"
        }
    if settings.name is None:
        return {"first stage": "least squares"}
    if settings.jackknife and not first.jackknifed:
        return {"first stage": "least squares (one instrument per regressor)"}
    rule = "given" if settings.alpha is not None else f"selection={settings.selection!r}"
    form = "unweighted " * settings.unweighted + "jackknife " * first.jackknifed
    return {
        "first stage": form + settings.name.replace("_", " "),
        "alpha": f"{first.alpha:.3g} ({'relative' if settings.relative else 'absolute'}, {rule})",
        "effective instruments": first.effective_rank,
    }
