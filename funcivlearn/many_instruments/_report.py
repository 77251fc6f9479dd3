"""The summary of a fitted control-function model."""

from typing import Any

import pandas as pd

from ..results._hypothesis import HypothesisTest
from ..results._summary import Summary
from ._first_stage import FirstStage
from ._inputs import RegressorColumns
from ._regularization import Regularization
from ._second_stage import SecondStage
from ._strength import WEAK_F


def strength_table(first: FirstStage, columns: RegressorColumns) -> pd.DataFrame:
    """A row per endogenous regressor."""
    index = pd.Index(columns.endogenous_names, tupleize_cols=False)
    table = pd.DataFrame(first.strength, index=index, copy=True)
    return table.assign(weak=table["conditional_f"] < WEAK_F)


def build_summary(
    title: str,
    facts: dict[str, Any],
    coefficients: pd.DataFrame,
    exogeneity: HypothesisTest | None,
    columns: RegressorColumns,
    settings: Regularization,
    first: FirstStage | None,
    second: SecondStage,
) -> Summary:
    """The report, with a note for each reason to doubt it."""
    sample = second.sample
    facts = {"observations": f"{sample.n:,.10g}", **facts}
    facts["standard errors"] = sample.dependence.describe()
    sections = {"Model": facts, "Coefficients": coefficients}
    notes = [second.failure] if second.failure else []
    if coefficients["estimate"].isna().any():
        notes.append("An estimate of NaN is not identified: its column is constant or collinear.")
    if first is None or exogeneity is None:
        notes.append("Fitted without instruments: endogeneity is not corrected.")
        return Summary(title, sections, tuple(notes))

    facts |= _first_stage_facts(settings, first)
    strength = sections["First stage"] = strength_table(first, columns)
    sections["Tests"] = exogeneity.to_frame().drop(columns="null")
    if strength["weak"].any():
        notes.append(
            f"The instruments are weak (conditional F below {WEAK_F:g}): estimates may be biased "
            "and intervals misleading."
        )
    if settings.name is not None and not settings.jackknife:
        notes.append(
            "Without the jackknife, too small an alpha biases the fit towards the one without "
            "instruments, and too large an alpha overcorrects. Compare with jackknife=True."
        )
    repeats = sample.dependence.size.frequency and sample.weights.max() > 1
    if first.jackknifed and repeats and sample.blocks() is None:
        notes.append(
            "The weights count independent repeats, so the jackknife leaves out one repeat at a "
            "time. If they are survey weights, that keeps the bias: set weight_type='sampling'."
        )
    return Summary(title, sections, tuple(notes))


def _first_stage_facts(settings: Regularization, first: FirstStage) -> dict[str, Any]:
    facts: dict[str, Any] = {"independent instruments": first.rank}
    if settings.name is None:
        return facts | {"first stage": "least squares"}
    if settings.jackknife and not first.jackknifed:
        return facts | {"first stage": "least squares (one instrument per regressor)"}
    rule = "given" if settings.alpha is not None else f"selection={settings.selection!r}"
    return facts | {
        "first stage": "jackknife " * first.jackknifed + settings.name.replace("_", " "),
        "alpha": f"{first.alpha:.3g} ({'relative' if settings.relative else 'absolute'}, {rule})",
        "effective instruments": first.effective_rank,
    }
