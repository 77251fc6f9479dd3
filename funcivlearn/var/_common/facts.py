"""The lines that the summaries of both estimators share."""

from ..._core.input.tables import brief
from ..._core.typing import IntArray
from .._series.periods import describe
from .model import Model
from .request import TRENDS

NOTE_ON_POINTS = "Z may be weak for every component and strong for a point: see first_stage(point)."


def sample_facts(model: Model, periods: IntArray) -> dict[str, object]:
    """Return the facts of the `periods` that were used, of the curve, and of the regressors."""
    spec = model.system.spec
    columns = model.columns
    first = describe(model.calendar, periods[0])
    last = describe(model.calendar, periods[-1])
    facts: dict[str, object] = {"periods": f"{len(periods)}, from {first} to {last}"}
    if len(model.interpolated):
        facts["interpolated periods"] = len(model.interpolated)
    facts["curve"] = _describe_curve(model)
    steps = columns.front + columns.back
    if steps:
        facts["transformer"] = ", ".join(type(step).__name__ for step in steps)
    if columns.has_curve:
        variances = model.system.reduction.variances
        share = variances[: spec.n_components].sum() / variances.sum()
        facts["components"] = f"{spec.n_components}, with {share:.2%} of the variance"
    facts["lags"] = spec.lags
    facts["trend"] = TRENDS[spec.degree]
    if columns.controls is not None:
        facts["controls"] = ", ".join(map(str, columns.controls.covariates.labels))
    return facts


def _describe_curve(model: Model) -> str:
    """Return the number of the curve's points, and their labels if those are text.

    An aggregate that the user forgot to name then shows among them.
    """
    if not model.columns.has_curve:
        return "none"
    layout = model.columns.reported
    if layout.kinds[0] == "text":
        return f"{len(layout)} points: {brief(list(layout.points()), 12)}"
    return f"{len(layout)} points"


def describe_order(model: Model) -> str:
    """Return the Cholesky order by name. It holds a number for the curve even if there is none."""
    names = model.source_names
    ordered = [str(names[number]) for number in model.system.spec.order if number < len(names)]
    return ", ".join(ordered)
