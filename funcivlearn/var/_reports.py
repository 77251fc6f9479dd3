"""The fit as people read it: cautions, and the report behind a summary."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.input.tables import brief
from .._core.typing import IntArray
from .._core.warnings import SpecificationWarning, warn
from .._inference.report import Report
from .._inference.tests import wald_test
from ..results._hypothesis import HypothesisTest
from ._fitting import TRENDS
from ._model import Model
from ._periods import describe
from ._projections import partial_out
from ._projector import Equations
from ._strength import var_strength, var_strength_at_best, warn_if_repeated

_POINTS = "Z may be weak for every component and strong for a point: see first_stage(point)."


def explosiveness(largest_root: float) -> str | None:
    """A caution if the VAR is not stable."""
    if largest_root < 1:
        return None
    return (
        f"The fitted VAR is explosive, not stable: its largest root is {largest_root:.4f}. "
        "Responses do not die out, and bands are unreliable at long horizons. Difference the "
        "trending series, or set trend='linear' or 'quadratic'."
    )


def warn_if_weak(model: Model) -> None:
    if strength := var_strength_at_best(model):
        strength.warn()


def warn_of_fit(model: Model, largest_root: float) -> None:
    """Warn if a VAR is explosive, or if Z is weak or is one of its series."""
    if caution := explosiveness(largest_root):
        warn(caution, SpecificationWarning)
    warn_if_weak(model)
    if model.system.spec.identification == "proxy":
        z = model.system.instrument[:, None]
        seen = np.isfinite(z[:, 0])
        terms = partial_out(model.system.reduction.terms(model.system.periods[seen]))
        warn_if_repeated(model, seen, z[seen], model.instrument.name, terms)


def whiteness(model: Model) -> HypothesisTest:
    """The adjusted portmanteau test, over ten lags more than the VAR has if there is room."""
    spec, residuals = model.system.spec, model.system.residuals
    n, k = residuals.shape
    reach = spec.lags + int(np.clip(n // 4 - spec.lags, 1, 10))
    white = np.linalg.qr(residuals)[0]
    statistic = n**2 * sum(
        np.sum((white[lag:].T @ white[:-lag]) ** 2) / (n - lag) for lag in range(1, reach + 1)
    )
    null = f"the residuals are uncorrelated up to lag {reach}"
    return wald_test("Portmanteau", null, float(statistic), k**2 * (reach - spec.lags), np.inf)


def _sample_facts(model: Model, used: IntArray) -> dict[str, Any]:
    """The periods, the curve, and the regressors that both models have."""
    spec, columns, variances = model.system.spec, model.columns, model.system.reduction.variances
    first, last = (describe(model.calendar, period) for period in used[[0, -1]])
    facts: dict[str, Any] = {"periods": f"{len(used)}, from {first} to {last}"}
    if len(model.interpolated):
        facts["interpolated periods"] = len(model.interpolated)
    facts["curve"] = f"{len(columns.reported)} points" if columns.has_curve else "none"
    if columns.has_curve and columns.reported.kinds[0] == "text":  # a forgotten aggregate shows
        facts["curve"] += f": {brief(list(columns.reported.points()), 12)}"
    if columns.front or columns.back:
        facts["transformer"] = ", ".join(type(x).__name__ for x in columns.front + columns.back)
    if columns.has_curve:
        share = variances[: spec.n_components].sum() / variances.sum()
        facts["components"] = f"{spec.n_components}, with {share:.2%} of the variance"
    facts |= {"lags": spec.lags, "trend": TRENDS[spec.degree]}
    if columns.controls is not None:
        facts["controls"] = ", ".join(map(str, columns.controls.covariates.labels))
    return facts


def _order(model: Model) -> str:
    names = model.source_names
    return ", ".join(str(names[j]) for j in model.system.spec.order if j < len(names))


def projection_report(equations: Equations) -> Report:
    """What the projections control for, on which periods, and with which errors."""
    model, projector = equations.model, equations.projector
    facts, instruments = _sample_facts(model, equations.periods), projector.instruments
    sections: dict[str, Any] = {"Model": facts}
    if instruments is None:
        facts["order"] = _order(model)
    else:
        several = f"{instruments.n_columns} columns, in {instruments.n_leading} components"
        facts["Z"] = instruments.name if instruments.n_columns == 1 else several
        facts["lags of Z"] = projector.instrument_lags
        sections["First stage"] = equations.strength().to_frame()
    facts["errors"] = projector.observations.describe() + " (HC3)" * projector.hc3
    notes = ["The periods are those of the shock. Horizon h loses the last h of the sample."]
    if instruments is not None and model.columns.has_curve:
        notes.append(_POINTS)
    if lost := equations.n_lost:
        notes.append(f"{lost} period(s) have Z but not all of its lags, and are left out.")
    return Report("FunctionalLP", sections, notes=notes)


def var_report(model: Model, largest_root: float) -> Report:
    """What the VAR was fitted on, and how well."""
    system, spec = model.system, model.system.spec
    facts = _sample_facts(model, model.periods[spec.presample :])
    facts["identification"] = spec.identification
    if spec.identification == "cholesky":
        facts["order"] = _order(model)
    else:
        facts["Z"] = model.instrument.name
    if spec.identification == "exogenous":
        facts["lags of Z"] = spec.shock_lags
    facts["largest root"] = f"{largest_root:.4f} ({'stable' if largest_root < 1 else 'explosive'})"
    test = whiteness(model)
    facts["portmanteau p-value"] = test.p_value

    own = slice(spec.n_coordinates)
    scale = np.r_[system.reduction.scale, [system.reduction.score_scale] * spec.n_components]
    equations = {
        "residual_sd": np.sqrt(np.diag(system.covariance))[own] * scale,
        "r2": (1 - system.residuals.var(axis=0) / system.series[spec.presample :].var(axis=0))[own],
    }
    index = pd.Index(model.series_names, tupleize_cols=False)
    sections = {"Model": facts, "Equations, net of trend": pd.DataFrame(equations, index)}
    if spec.identification != "cholesky":
        sections["First stage"] = var_strength(model).to_frame().drop(columns="effective_f")

    notes = [explosiveness(largest_root)]
    if spec.identification != "cholesky" and model.columns.has_curve:
        notes.append(_POINTS)
    if len(model.periods) < len(model.values):
        notes.append(
            f"The lags of Z enter the VAR, so it was fitted on the {len(model.periods)} of "
            f"{len(model.values)} periods that Z covers."
        )
    if test.p_value < 0.01:
        notes.append(
            f"The portmanteau test rejects that {test.null}. More lags may be needed; volatility "
            "that comes in spells also makes it reject, and calls for block_length='auto'."
        )
    strength = var_strength_at_best(model)
    return Report("FunctionalVAR", sections, strength=strength, notes=list(filter(None, notes)))
