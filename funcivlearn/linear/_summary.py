"""The report of a fitted linear model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.grids import Layout
from .._core.tables import brief
from ..results import Summary
from ._hypotheses import NotTestableError
from ._strength import weakness

if TYPE_CHECKING:
    from ._inference import InferenceMixin


def _describe(layout: Layout) -> str:
    size = f"{len(layout)} columns" if len(layout) > 1 else "scalar"
    return size if layout.title == layout.name else f"{layout.title} ({size})"


def _sample(model: InferenceMixin) -> dict[str, Any]:
    design, tally = model._predictor.design, model._sample.moments.tally
    facts: dict[str, Any] = {"rows": f"{tally.rows:,}"}
    if tally.squares != tally.rows or tally.total != tally.rows:
        size = model._dependence.size
        reading = "counts of repeats" if size.frequency else "sampling weights"
        facts["weights"] = f"{reading}, worth {size.effective:,.0f} observations"
    facts |= {"outcome": _describe(design.y), "regressor": _describe(design.x)}
    facts["instruments"] = _describe(design.z) if design.instrumented else "none"
    if design.control_columns:
        n_encoded = len(design.covariates.sources)
        redundant = n_encoded + 1 - model._problem.n_controls
        facts["controls"] = f"{brief(design.covariates.labels)[1:-1]} ({n_encoded} columns" + (
            f", {redundant} redundant)" if redundant else ")"
        )
    return facts | {"standard errors": model._dependence.describe()}


def _main_effects(model: InferenceMixin, notes: list[str]) -> pd.DataFrame:
    """For each pair of curves: the mean response of one to a rise of 1 all along the other."""
    x, y = model._predictor.design.x, model._predictor.design.y
    rows = {}
    for cause in x.variables:
        for outcome, columns in zip(y.variables, y.columns(), strict=True):
            weight = {outcome: 1 / y.weights[columns].sum()}
            estimate, caution = model._contrast({cause: 1.0}, weight, 0.95, "true")
            row = estimate.to_frame()
            if estimate.refit is not None:
                row.insert(1, "refit", estimate.refit)
            rows[f"{cause} on {outcome}"] = row.iloc[0]
            notes += [f"{cause}: {caution}"] if caution else []
    return pd.DataFrame(rows).T


def _tests(model: InferenceMixin) -> pd.DataFrame:
    tests = [model.test_significance]
    if model._predictor.design.instrumented:
        tests += [model.test_exogeneity, model.test_overidentification]  # type: ignore[list-item]
    rows = []
    for test in tests:
        try:
            rows.append(test().to_frame())
        except NotTestableError:
            continue
    return pd.concat(rows)[["statistic", "p_value", "null"]] if rows else pd.DataFrame()


def summarise(model: InferenceMixin) -> Summary:
    design, fit = model._predictor.design, model._solution
    title = f"{type(model).__name__}: effect of {design.x.title} on {design.y.title}"
    tuning = {"selection": model._rule, **model._chosen}
    tuning["directions kept"] = f"{fit.effective_components:.3g} of {len(fit.spectrum)}"
    sections: dict[str, Any] = {"Sample": _sample(model), "Tuning": tuning}
    if not model._scores().available:
        note = "The model was fitted in batches: call second_pass for effects and tests."
        return Summary(title, sections, (note,))
    notes: list[str] = []
    if design.instrumented:
        sections["Instrument strength"] = strength = model._first_stage()
        notes += filter(None, [weakness(strength["f_statistic"].to_numpy())])
    else:
        notes.append("No instruments were used: the effects are causal only if X is exogenous.")
    heading = "Mean effect of a rise of 1 at every point, with a 95% interval"
    sections[heading] = _main_effects(model, notes)
    if "refit" in sections[heading]:
        notes.append("Intervals, errors and p-values belong to the less regularised refit.")
    if len(tests := _tests(model)):
        sections["Tests"] = tests
    return Summary(title, sections, tuple(dict.fromkeys(notes)))
