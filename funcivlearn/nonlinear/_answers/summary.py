"""The report of a fitted nonlinear model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input.tables import brief
from ..._inference.report import Report
from ..._inference.words import describe_sample, input_title
from ...results import HypothesisTest
from .._fit import NonlinearFit
from .coefficients import SlopeRows, mean_weights, only_name
from .hypotheses import WORDING, run_test
from .levels import read_modifier
from .responses import respond, slope_scenarios

_AVERAGE = "Average slope, with a 95% interval"
_BY_LEVEL = "Slope at the 10th, 50th and 90th percentiles of X"


def _sample_facts(fit: NonlinearFit) -> dict[str, str]:
    """Return the summary's lines on the rows, the variables and the kind of error."""
    design = fit.design
    facts = {}
    if design.control_columns:
        facts["controls"] = brief(design.covariates.labels).removeprefix("[").removesuffix("]")
    if fit.modifier is not None:
        facts["modifier"] = str(fit.modifier.name)
    if fit.exogenous.absorbed:
        facts |= fit.exogenous.absorbed.describe()
    return describe_sample(design, fit.observations, facts)


def _shape_facts(fit: NonlinearFit) -> dict[str, str]:
    """Return the summary's lines on how x reaches y, and on whether its effect bends."""
    facts = {}
    if fit.is_concurrent:
        facts["X acts"] = "at its own point of y, and more smoothly at others"
    elif len(fit.design.x) > 1:
        facts["X acts"] = "through integrals over its grid"
    if fit.evidence is None:
        facts["bends"] = "none"
    else:
        place = "in the estimate" if fit.is_bent else "in the bands only"
        facts["bends"] = f"{place} (they gain {fit.evidence:.1f} in log likelihood)"
    return facts


def _slopes_by_level(fit: NonlinearFit) -> pd.DataFrame:
    """Return the slope of the dose response at a low, a middle and a high level of x."""
    low, high = fit.pooled_x.between(0.1, 0.9)
    median, _ = fit.pooled_x.between(0.5, 0.5)
    levels = np.unique([low, median, high])
    scenarios = slope_scenarios(fit, levels, read_modifier(fit, None))
    slopes = respond(fit, scenarios, mean_weights(fit), wide=False)
    return slopes.table([f"at {level:.4g}" for level in levels], 0.95)


def _tests(fit: NonlinearFit) -> list[HypothesisTest]:
    """Return every test that the fit allows."""
    return [run_test(fit, hypothesis) for hypothesis in WORDING if hypothesis in fit.tests]


def build_report(fit: NonlinearFit, model_name: str) -> Report:
    """Return the report of a `fit` by the class `model_name`."""
    design = fit.design
    sections: dict[str, Any] = {"Sample": _sample_facts(fit), "Shape": _shape_facts(fit)}
    notes = list(fit.cautions)
    strength = None
    if fit.strength is None:
        notes.append("No instruments were used: the effects are causal only if X is exogenous.")
    else:
        strength = fit.strength.as_strength(design)
        sections["Instrument strength"] = strength.to_frame()

    rows = SlopeRows.of(fit)
    estimates = rows.means()
    table = estimates.table(rows.names, 0.95)
    sections[_AVERAGE] = table.iloc[: rows.n_effects]
    sections["Controls"] = table.iloc[rows.n_effects :]
    if fit.may_bend:
        sections[_BY_LEVEL] = partial(_slopes_by_level, fit)
    sections["Tests"] = partial(_tests, fit)

    exogenous = fit.exogenous
    covariates = design.covariates
    factors = estimates.take(np.flatnonzero(rows.is_identified)).factors()
    return Report(
        title=f"{model_name}: effect of {input_title(design.x)} on {input_title(design.y)}",
        sections=sections,
        estimates=[_AVERAGE, "Controls"],
        strength=strength,
        dummies=[covariates.names[position] for position in np.flatnonzero(exogenous.is_dummy)],
        notes=notes,
        outcome=str(only_name(design.y)),
        n_observations=fit.observations.n,
        errors=fit.observations.describe(),
        tuning={"shape": "bent" if fit.is_bent else "straight"},
        fixed_effects=exogenous.absorbed.titles if exogenous.absorbed else (),
        adjustments=factors,
        n_clusters=fit.observations.count_clusters(),
        meaning="The regressor's row is its slope, averaged over the observations.",
        quantity="average slope",
    )
