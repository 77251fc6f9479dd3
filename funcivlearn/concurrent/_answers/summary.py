"""The sections and notes of a concurrent model's summary."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input.covariates import Covariates
from ..._core.input.tables import brief
from ..._inference.report import Report
from ..._inference.strength import Strength
from ...results._hypothesis import HypothesisTest
from .._input.long import LongFormat
from .._input.wide import WideFormat
from .estimates import describe_errors, mean_coefficients
from .fitted import ConcurrentFit

_MEANS = "Mean over time"
_IMPUTATION_NOTE = (
    "Imputation mixes a coefficient across times. If any effect varies, the estimate stays biased "
    "in any sample, and the bootstrap does not show that. Compare method='pooled'."
)


def make_report(
    fit: ConcurrentFit,
    data_format: LongFormat | WideFormat,
    estimator_name: str,
    outcome: str,
    tests: Callable[[], list[HypothesisTest]],
) -> Report:
    """Return all that a summary, or a table of several models, says of a fit.

    Parameters
    ----------
    fit : ConcurrentFit
    data_format : LongFormat or WideFormat
        The roles of X's columns.
    estimator_name, outcome : str
        The two names in the title.
    tests : callable
        Returns the tests. Only a summary calls it.
    """
    facts = _facts(fit)
    sections: dict[str, Any] = {"Model": facts}
    headings_of_estimates = []
    adjustments = {}
    if fit.uncertainty is not None:
        means = mean_coefficients(fit)
        sections[_MEANS] = means.table(fit.names_of(fit.displayed), level=0.95)
        headings_of_estimates.append(_MEANS)
        adjustments = means.factors()
    sections["Variation over time"] = _variation(fit)
    strength = None
    if fit.strength is not None:
        strength = fit.strength.over(fit.axis)
        sections["First-stage F over time"] = _range_of_f(fit, strength)
    sections["Tests"] = tests
    return Report(
        title=f"{estimator_name}: {outcome}",
        sections=sections,
        estimates=headings_of_estimates,
        strength=strength,
        dummies=_dummy_controls(fit, data_format.covariates),
        notes=_notes(fit, data_format),
        outcome=outcome,
        n_observations=fit.n_observations,
        errors=describe_errors(fit),
        tuning={"method": fit.method, "basis": facts["basis"]},
        fixed_effects=fit.absorbed.titles if fit.absorbed else (),
        adjustments=adjustments,
        n_clusters=min(fit.n_clusters, default=fit.n_subjects),
        meaning="Each row is the mean of a coefficient over time.",
        quantity="mean coefficient over time",
    )


def _facts(fit: ConcurrentFit) -> dict[str, str]:
    """Return the lines that describe the data and the model."""
    first_time, last_time = map(fit.axis.describe, fit.axis.bounds)
    functions = "B-splines" if fit.basis.periods is None else "functions, one per period"
    facts = {
        "method": fit.method,
        "subjects": f"{fit.n_subjects:,}",
        "observations": f"{fit.n_observations:,}",
        "time": f"{fit.axis.name}, {first_time} to {last_time}",
        "basis": f"{fit.basis.size} {functions}",
    }
    if fit.absorbed:
        facts |= fit.absorbed.describe()
    if fit.uncertainty is not None:
        facts["standard errors"] = describe_errors(fit)
    if fit.strength is not None:
        facts["instruments"] = brief(fit.instrument_names)[1:-1]  # Without the list's brackets
    return facts


def _variation(fit: ConcurrentFit) -> pd.DataFrame:
    """Return each coefficient's range over time, and how much it was smoothed."""
    curves = fit.curves()
    table = pd.DataFrame(
        {"min": curves.min(axis=0), "max": curves.max(axis=0), "edf": fit.edf, "alpha": fit.alpha},
        index=pd.Index(fit.names, dtype=object),
    )
    return table.iloc[fit.displayed]


def _range_of_f(fit: ConcurrentFit, strength: Strength) -> pd.DataFrame:
    """Return the least, the median and the greatest first-stage F of each endogenous regressor."""
    f_by_time = strength.deciding_f.reshape(fit.n_endogenous, -1)
    quantiles = np.quantile(f_by_time, [0, 0.5, 1], axis=1, method="lower")
    return pd.DataFrame(quantiles.T, fit.names_of(fit.endogenous), ["min", "median", "max"])


def _dummy_controls(fit: ConcurrentFit, covariates: Covariates) -> list[Hashable]:
    """Return the names of the controls that are dummies, made by the model or by the user."""
    names = covariates.names
    is_dummy = covariates.is_dummy | np.isin(np.arange(len(names)), fit.binary)
    n_controls = len(fit.columns) - fit.n_endogenous
    controls = np.sort(fit.columns[:n_controls])
    return [names[column] for column in controls if is_dummy[column]]


def _notes(fit: ConcurrentFit, data_format: LongFormat | WideFormat) -> list[str]:
    """Return what a reader should know before trusting the figures."""
    notes = list(fit.cautions)
    if fit.is_imputed:
        notes.append(_IMPUTATION_NOTE)
    lacks_subjects = isinstance(data_format, LongFormat) and data_format.subject is None
    if lacks_subjects and not fit.n_clusters:
        notes.append("No subject column was named, so the rows count as independent.")
    return notes
