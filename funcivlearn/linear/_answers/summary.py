"""The report of a fitted linear model."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input.tables import brief
from ..._core.study.design import named_parts
from ..._core.study.roles import is_binary
from ..._inference.report import Report
from ..._inference.tests import NotTestableError
from ..._inference.words import describe_input, input_title
from ...results import HypothesisTest
from .._fit import LinearFit
from . import hypotheses
from .coefficients import CoefficientTable
from .strength import strength_of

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
    facts = {"rows": f"{fit.observations.size.rows:,}", **fit.observations.describe_weights()}
    facts["outcome"] = describe_input(design.y)
    facts["regressor"] = describe_input(design.x)
    facts["instruments"] = describe_input(design.z) if design.instrumented else "none"
    if design.control_columns:
        facts["controls"] = _describe_controls(fit)
    if fit.predictor.absorbed:
        facts |= fit.predictor.absorbed.describe()
    facts["standard errors"] = fit.observations.describe()
    return facts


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


def build_report(fit: LinearFit, model_name: str, table: CoefficientTable | None) -> Report:
    """Return the report of a `fit` by the class `model_name`, with its `table` if there is one."""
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
        sections["Tests"] = partial(_tests, fit)
    absorbed = fit.predictor.absorbed
    return Report(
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
    )
