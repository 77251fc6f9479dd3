"""The fit as people read it: coefficients, instrument strength, cautions and the summary."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyfit
from scipy import special

from .._core.limits import check_memory
from .._core.tables import brief
from .._core.typing import FloatArray
from .._core.warnings import DataWarning, WeakInstrumentsWarning, warn
from ..results._hypothesis import HypothesisTest
from ..results._summary import Summary
from ._dynamics import one_step
from ._fitting import TRENDS
from ._identification import WEAK_F, instrument_strength
from ._model import Model, describe


def _input_order(model: Model) -> list[int]:
    """How to order the modelled values: like X's columns, unless they were transformed."""
    columns, width = model.columns, model.values.shape[1]
    return list(range(width)) if columns.front or columns.back else columns.like_input(width)


def lag_coefficients(model: Model) -> FloatArray:
    """The VAR's matrices for the modelled columns, through the kept components."""
    system, width, order = model.system, model.values.shape[1], _input_order(model)
    spec = system.spec
    check_memory((spec.lags, width, width), "coef_", "Use a coarser grid.")
    reduce = system.reduction.reduce(np.eye(width), spec.n_components)
    by_lag = system.coef[: spec.shock_rows.start].reshape(spec.lags, spec.n_series, -1)
    matrices = reduce @ system.expand(by_lag[:, : spec.n_coordinates])
    return matrices[:, order][..., order].swapaxes(1, 2)


def trend_coefficients(model: Model) -> FloatArray:
    """The coefficients of 1, t and t² beside `lag_coefficients`, with t = 1 in X's first row."""
    system, spec = model.system, model.system.spec
    n_periods = len(system.series) + spec.lags
    zeros, unknown = np.zeros((n_periods, model.values.shape[1])), np.full(n_periods, np.nan)
    levels = one_step(system, zeros, unknown, -spec.lags)[:, _input_order(model)]
    return np.asarray(polyfit(model.periods + 1, levels, spec.degree), dtype=float)


def _series_names(model: Model) -> list[Any]:
    scores = [f"component {j + 1}" for j in range(model.system.spec.n_components)]
    return [*model.columns.names, *scores]


def first_stage(model: Model) -> pd.DataFrame:
    """The strength of Z in each equation."""
    if model.system.spec.identification == "cholesky":
        raise ValueError(
            "identification='cholesky' has no first stage. Fit with Z and identification="
            "'proxy', 'internal' or 'exogenous'."
        )
    strength = instrument_strength(model.system)
    columns = {
        "f_statistic": strength.robust_f,
        "classical_f": strength.classical_f,
        "partial_r2": strength.partial_r2,
        "n_periods": strength.n_periods,
        "weak": ~(strength.lower_f >= WEAK_F),
    }
    return pd.DataFrame(columns, pd.Index(_series_names(model), tupleize_cols=False))


def weakness(model: Model) -> str | None:
    """A caution if an instrument moves nothing on impact. An exogenous shock need not."""
    if model.system.spec.identification not in ("internal", "proxy"):
        return None
    strongest = instrument_strength(model.system).lower_f.max()
    if strongest >= WEAK_F:
        return None
    return (
        f"Z is a weak instrument: its largest first-stage F is {strongest:.3g}, below {WEAK_F}. "
        "The responses and their bands are unreliable. See first_stage(), and look for a stronger "
        "instrument or add the series that it moves most directly."
    )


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
    if caution := weakness(model):
        warn(caution, WeakInstrumentsWarning)


def warn_if_explosive(largest_root: float) -> None:
    if caution := explosiveness(largest_root):
        warn(caution, DataWarning)


def whiteness(model: Model) -> HypothesisTest:
    """The adjusted portmanteau test, over ten lags more than the VAR has if there is room."""
    spec, residuals = model.system.spec, model.system.residuals
    n, k = residuals.shape
    reach = spec.lags + int(np.clip(n // 4 - spec.lags, 1, 10))
    white = np.linalg.qr(residuals)[0]
    statistic = n**2 * sum(
        np.sum((white[lag:].T @ white[:-lag]) ** 2) / (n - lag) for lag in range(1, reach + 1)
    )
    df = k**2 * (reach - spec.lags)
    null = f"the residuals are uncorrelated up to lag {reach}"
    p_value = float(special.chdtrc(df, statistic))
    return HypothesisTest("Portmanteau", float(statistic), p_value, null, f"chi2({df})")


def summary(model: Model, largest_root: float) -> Summary:
    """What was fitted, on which periods, and how well."""
    system, spec, columns = model.system, model.system.spec, model.columns
    used, variances = model.periods[spec.presample :], system.reduction.variances
    first, last = (describe(model.calendar, period) for period in used[[0, -1]])
    facts: dict[str, Any] = {"periods": f"{len(used)}, from {first} to {last}"}
    if len(model.interpolated):
        facts["interpolated periods"] = len(model.interpolated)
    facts["curve"] = f"{len(columns.reported)} points"
    if columns.reported.kinds[0] == "text":  # so that a forgotten aggregate shows
        facts["curve"] += f": {brief(list(columns.reported.points()), 12)}"
    if columns.front or columns.back:
        facts["transformer"] = ", ".join(type(x).__name__ for x in columns.front + columns.back)
    share = variances[: spec.n_components].sum() / variances.sum()
    facts["components"] = f"{spec.n_components}, with {share:.2%} of the variance"
    facts |= {"lags": spec.lags, "trend": TRENDS[spec.degree]}
    facts["identification"] = spec.identification
    if spec.identification == "cholesky":
        facts["order"] = ", ".join(str(model.source_names[j]) for j in spec.order)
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
    index = pd.Index(_series_names(model), tupleize_cols=False)
    sections = {"Model": facts, "Equations, net of trend": pd.DataFrame(equations, index)}
    if spec.identification != "cholesky":
        sections["First stage"] = first_stage(model)

    notes = [explosiveness(largest_root), weakness(model)]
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
    return Summary("FunctionalVAR", sections, tuple(note for note in notes if note))
