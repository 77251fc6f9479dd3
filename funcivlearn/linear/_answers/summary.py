"""The report of a fitted linear model."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input.tables import brief
from ..._core.study.design import named_parts
from ..._core.study.roles import is_binary
from ..._inference.produced import ProducedEffect
from ..._inference.report import Report
from ..._inference.tests import NotTestableError
from ..._inference.words import describe_sample, input_title
from ...results import HypothesisTest
from .._fit import LinearFit
from . import hypotheses
from .coefficients import CoefficientTable
from .produced import Producer, can_produce
from .strength import strength_of

#: Takes a produced shock, and the regressor that it was asked of, to another scale of X.
RestoreScale = Callable[[ProducedEffect, Hashable], ProducedEffect]

#: Each regressor's produced shock costs a pass over the rows, so a summary shows at most this many.
_MOST_PRODUCED = 5
_PRODUCED = "The same without a prior or regularisation, for the shock that Z produces"
_NEEDS_ROWS = (
    "This fit kept only the moments of its rows. So it lacks what only a fit in memory has: the "
    "interval for the produced shock, and the checks for trends, for autocorrelation, for extreme "
    "outliers and for leave-out means."
)
_EFFECTS = "Mean effect of a rise of 1 at every point, with a 95% interval"


def _describe_controls(fit: LinearFit) -> str:
    """Return the controls' names, how many columns they make, and how many of those repeat."""
    covariates = fit.design.covariates
    n_encoded = len(covariates.sources)
    counts = "1 column" if n_encoded == 1 else f"{n_encoded} columns"
    # The problem counts the independent controls and the constant, and also any absorbed effects.
    n_redundant = n_encoded + 1 - fit.problem.n_controls
    if n_redundant > 0 and fit.predictor.absorbed is None:
        counts += f", {n_redundant} redundant"
    names = brief(covariates.labels).removeprefix("[").removesuffix("]")
    return f"{names} ({counts})"


def _sample_facts(fit: LinearFit) -> dict[str, str]:
    """Return the summary's lines on the rows, the variables and the kind of error."""
    design = fit.design
    facts = {}
    if design.control_columns:
        facts["controls"] = _describe_controls(fit)
    if fit.predictor.absorbed:
        facts |= fit.predictor.absorbed.describe()
    return describe_sample(design, fit.observations, facts)


def _tuning_facts(fit: LinearFit) -> dict[str, Any]:
    """Return the summary's lines on how the regularisation was chosen, and what it kept."""
    facts = {"selection": fit.rule, **fit.chosen, **fit.method.describe()}
    design_effect = fit.method.design_effect
    if design_effect > 1:
        facts["design effect"] = f"{design_effect:.2f} rows are worth one independent row"
    return facts


def _estimate_sections(table: CoefficientTable) -> dict[str, pd.DataFrame]:
    """Return the rows of `table` under two headings: the regressors' effects, and the controls."""
    rows = table.estimates.table(table.index, 0.95)
    rows_per_outcome = len(rows) // len(table.outcomes)
    is_regressor = np.arange(len(rows)) % rows_per_outcome < len(table.regressors)
    labels = table.regressors
    if table.outcomes != ["y"]:
        labels = [f"{cause} on {outcome}" for outcome in table.outcomes for cause in labels]
    return {_EFFECTS: rows[is_regressor].set_axis(labels), "Controls": rows[~is_regressor]}


def _tests(fit: LinearFit) -> list[HypothesisTest]:
    """Return those of the standard tests for which the fit offers something to examine."""
    problem = fit.problem
    scores = fit.scores
    directions = fit.method.directions
    no_effect = np.zeros(problem.x.width)
    tests: list[Callable[[], HypothesisTest]] = [
        partial(hypotheses.significance, problem, scores, None, no_effect, fit.design)
    ]
    if fit.design.instrumented:
        generous = fit.method.generous_directions(problem)
        tests.append(
            partial(hypotheses.exogeneity, problem, scores, directions, fit.design.x.title)
        )
        tests.append(partial(hypotheses.overidentification, problem, scores, directions, generous))
    results = []
    for test in tests:
        with suppress(NotTestableError):
            results.append(test())
    return results


def _dummy_names(fit: LinearFit) -> list[Hashable]:
    """Return the names of the encoded controls that take only the values 0 and 1."""
    covariates = fit.design.covariates
    variances = np.diag(fit.control_covariance)
    binary = covariates.is_dummy | is_binary(fit.predictor.control_means, variances)
    return [covariates.names[position] for position in np.flatnonzero(binary)]


def _meaning(fit: LinearFit, table: CoefficientTable | None) -> str:
    """Return what a row of the `table` measures, if X or y holds a curve; else no text."""
    if table is None:
        return ""
    x_has_curve = len(fit.design.x) > len(table.regressors)
    y_has_curve = len(fit.design.y) > len(table.outcomes)
    if x_has_curve and y_has_curve:
        return (
            "A curve's row is the effect of a rise of 1 at each of its points. Effects are "
            "averaged over the outcome's points."
        )
    if x_has_curve:
        return "A curve's row is the effect of a rise of 1 at each of its points."
    return "Effects are averaged over the outcome's points." if y_has_curve else ""


def _opening(fit: LinearFit, table: CoefficientTable | None) -> str:
    """Return the sentences that replace the leading estimate if it means nothing; else no text."""
    if table is None:
        return ""
    regressor, rise = next(iter(table.shocks.items()))
    if not fit.never_varies_along(rise * fit.problem.x.unit):
        return ""
    return (
        f"A rise of 1 in {regressor} is a change that the data never show, so ignore its estimate "
        "below. Call contrast with a change that can occur, such as the difference of two mean "
        "densities."
    )


def _produced_rows(
    fit: LinearFit, table: CoefficientTable, restore_scale: RestoreScale | None
) -> pd.DataFrame:
    """Return, for each effect in `table`, the same effect of the shock that is produced for it."""
    producer = Producer.of(fit)
    means = np.array(list(table.means.values()))
    rows = {}
    for cause, shock in table.shocks.items():
        try:
            produced = producer.effect(shock, means)
            if restore_scale is not None:
                produced = restore_scale(produced, cause)
        except ValueError:  # a shock that cannot be produced, such as a rise of a whole density
            continue
        for position, outcome in enumerate(table.outcomes):
            label = cause if table.outcomes == ["y"] else f"{cause} on {outcome}"
            rows[label] = produced.with_outcomes(itemgetter((..., [position]))).summary_row()
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), tupleize_cols=False))


def _add_produced(
    sections: dict[str, Any],
    fit: LinearFit,
    table: CoefficientTable,
    restore_scale: RestoreScale | None,
) -> list[str]:
    """Add the intervals that need no prior to the `sections`, or return a note on why not.

    There is one for each effect of the `fit` in `table`. If X was transformed, `restore_scale`
    takes a produced shock back to its original scale.
    """
    if not can_produce(fit):
        return [_NEEDS_ROWS]
    if len(table.regressors) > _MOST_PRODUCED:
        return ["For intervals that rest on no regularisation, use contrast(target='produced')."]
    sections[_PRODUCED] = partial(_produced_rows, fit, table, restore_scale)
    return []


def build_report(
    fit: LinearFit,
    model_name: str,
    table: CoefficientTable | None,
    restore_scale: RestoreScale | None = None,
) -> Report:
    """Return the report of a fit.

    Parameters
    ----------
    fit : LinearFit
    model_name : str
        The estimator's class, for the title.
    table : CoefficientTable or None
        The effects to show, if there are any.
    restore_scale : callable, optional
        If X was transformed before the fit, this takes a produced shock back to X's original
        scale. It also gets the name of the regressor.
    """
    design = fit.design
    sections: dict[str, Any] = {"Sample": _sample_facts(fit), "Tuning": _tuning_facts(fit)}
    notes = list(fit.cautions)
    strength = None
    estimates = {}
    if not design.instrumented:
        notes.append("No instruments were used: the effects are causal only if X is exogenous.")
    if not fit.scores.available:
        notes.append("The model was fitted in batches: call second_pass for effects and tests.")
    else:
        if design.instrumented:
            strength = strength_of(fit.problem, fit.scores, fit.method.directions, design.x.title)
            sections["Instrument strength"] = strength.to_frame()
            notes += fit.method.notes(fit)
        if table is not None:
            estimates = _estimate_sections(table)
            notes += table.cautions
        sections |= estimates
        if table is not None and design.instrumented:
            notes += _add_produced(sections, fit, table, restore_scale)
        elif fit.sample.rows is None and not fit.observations.classical:
            notes.append(_NEEDS_ROWS)
        sections["Tests"] = partial(_tests, fit)
    absorbed = fit.predictor.absorbed
    is_curve = any(len(columns) > 1 for columns in named_parts(design.x).values())
    return Report(
        quantity="mean effect of a rise of 1 at every point" if is_curve else "mean effect",
        opening=_opening(fit, table),
        title=f"{model_name}: effect of {input_title(design.x)} on {input_title(design.y)}",
        sections=sections,
        estimates=list(estimates),
        strength=strength,
        dummies=_dummy_names(fit),
        notes=notes,
        outcome=", ".join(str(name) for name in named_parts(design.y)),
        n_observations=fit.observations.n,
        errors=fit.observations.describe(),
        tuning=dict(fit.chosen),
        fixed_effects=absorbed.titles if absorbed else (),
        adjustments={} if table is None else table.estimates.factors(),
        n_clusters=fit.observations.count_clusters(),
        meaning=_meaning(fit, table),
    )
