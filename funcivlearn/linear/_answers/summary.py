"""The report of a fitted linear model."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input.grids import Layout
from ..._core.input.tables import brief
from ..._core.study.roles import is_binary
from ..._inference.report import Report
from ..._inference.tests import NotTestableError
from ...results import HypothesisTest
from .._fitting.design import CurveDesign, named_parts
from .coefficients import CoefficientTable

_EFFECTS = "Mean effect of a rise of 1 at every point, with a 95% interval"


def _title(layout: Layout) -> str:
    """The user's names, where the data had any."""
    names = list(map(str, named_parts(layout)))
    if names == [layout.name]:
        return f"the {'curve' if len(layout) > 1 else 'column'} {layout.name}"
    return ", ".join(names if len(names) < 5 else [*names[:3], f"{len(names) - 3} more"])


def _describe(layout: Layout) -> str:
    size = f"{len(layout)} columns" if len(layout) > 1 else "scalar"
    return size if list(named_parts(layout)) == [layout.name] else f"{_title(layout)} ({size})"


def _variables(design: CurveDesign, n_controls: float) -> dict[str, Any]:
    facts = {"outcome": _describe(design.y), "regressor": _describe(design.x)}
    facts["instruments"] = _describe(design.z) if design.instrumented else "none"
    if design.control_columns:
        n_encoded = len(design.covariates.sources)
        plural = "s" * (n_encoded != 1)
        redundant = f", {n_encoded + 1 - n_controls} redundant" * (n_encoded >= n_controls)
        facts["controls"] = (
            f"{brief(design.covariates.labels)[1:-1]} ({n_encoded} column{plural}{redundant})"
        )
    return facts


def _effects(table: CoefficientTable) -> dict[str, pd.DataFrame]:
    rows, named = table.estimates.table(table.index, 0.95), table.outcomes != ["y"]
    is_cause = np.arange(len(rows)) % (len(rows) // len(table.outcomes)) < len(table.regressors)
    labels = [f"{x} on {y}" if named else x for y in table.outcomes for x in table.regressors]
    return {_EFFECTS: rows[is_cause].set_axis(labels), "Controls": rows[~is_cause]}


def _tests(model: Any) -> list[HypothesisTest]:
    tests, found = [model.test_significance], []
    if model._predictor.design.instrumented:
        tests += [model.test_exogeneity, model.test_overidentification]
    for test in tests:
        with suppress(NotTestableError):
            found.append(test())
    return found


def build_report(model: Any, effects: Callable[[], CoefficientTable | None]) -> Report:
    """The report of a `LinearCurveModel`, with the table of `effects` if there is one."""
    design, observations = model._predictor.design, model._observations
    title = f"{type(model).__name__}: effect of {_title(design.x)} on {_title(design.y)}"
    sample = {"rows": f"{observations.size.rows:,}", **observations.describe_weights()}
    absorbed = model._predictor.absorbed
    sample |= _variables(design, np.inf if absorbed else model._problem.n_controls)
    sample |= absorbed.describe() if absorbed else {}
    tuning = {"selection": model._rule, **model._chosen, **model._describe_fit()}
    if model._design_effect > 1:
        tuning["design effect"] = f"{model._design_effect:.2f} rows are worth one independent row"
    sections: dict[str, Any] = {
        "Sample": sample | {"standard errors": observations.describe()},
        "Tuning": tuning,
    }
    notes, strength, estimates = list(model._cautions), None, {}
    if not design.instrumented:
        notes.append("No instruments were used: the effects are causal only if X is exogenous.")
    if not model._scores().available:
        notes.append("The model was fitted in batches: call second_pass for effects and tests.")
    else:
        if design.instrumented:
            strength = model._strength()
            sections["Instrument strength"] = strength.to_frame()
            notes += model._shrinkage_notes()
        if table := effects():
            estimates, notes = _effects(table), notes + table.cautions
        sections |= estimates | {"Tests": _tests(model)}
    means, names = model._predictor.control_means, design.covariates.names
    variances = np.diag(model._sample.moments.covariance)[len(model._problem.factor) :]
    binary = design.covariates.is_dummy | is_binary(means, variances)
    dummies = [names[j] for j in np.flatnonzero(binary)]
    return Report(
        title, sections, list(estimates), strength, dummies, notes,
        ", ".join(map(str, named_parts(design.y))), observations.n, observations.describe(),
        dict(model._chosen), absorbed.titles if absorbed else (),
    )  # fmt: skip
