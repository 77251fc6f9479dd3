"""The VAR's fit as people read it: its warnings, and the report behind its summary."""

import numpy as np
import pandas as pd

from ..._core.warnings import SpecificationWarning, warn
from ..._inference.report import Report
from ..._inference.tests import wald_test
from ...results._hypothesis import HypothesisTest
from .._common.facts import NOTE_ON_POINTS, describe_order, sample_facts
from .._common.model import Model
from .._common.partialling import partial_out
from .._common.strength import warn_if_repeated
from .._common.system import System
from .strength import var_strength, var_strength_at_best, warn_if_few_periods_decide


def _describe_explosion(largest_root: float) -> str:
    """Return the caution for a VAR whose largest root is not below 1."""
    return (
        f"The fitted VAR is explosive, not stable: its largest root is {largest_root:.4f}. "
        "Responses do not die out, and bands are unreliable at long horizons. Difference the "
        "trending series, or set trend='linear' or 'quadratic'."
    )


def warn_if_weak(model: Model) -> None:
    """Warn if Z is an instrument, and is weak for every series."""
    strength = var_strength_at_best(model)
    if strength is not None:
        strength.warn()


def warn_of_fit(model: Model, largest_root: float) -> None:
    """Warn if a VAR is explosive, or if Z is weak or is one of its series."""
    system = model.system
    if largest_root >= 1:
        warn(_describe_explosion(largest_root), SpecificationWarning)
    warn_if_weak(model)
    warn_if_few_periods_decide(system)
    if system.spec.identification == "proxy":
        periods = np.flatnonzero(np.isfinite(system.instrument))
        proxy = system.instrument[periods, None]
        trend = partial_out(system.reduction.terms(periods))
        warn_if_repeated(model, periods, proxy, model.instrument.name, trend)


def _portmanteau_test(system: System) -> HypothesisTest:
    """Test whether the residuals are autocorrelated, by the adjusted portmanteau statistic.

    It looks ten lags further than the VAR does, if the sample has room for that.
    """
    n_periods, n_series = system.residuals.shape
    n_further_lags = int(np.clip(n_periods // 4 - system.spec.lags, 1, 10))
    last_lag = system.spec.lags + n_further_lags
    orthonormal, _ = np.linalg.qr(system.residuals)
    statistic = 0.0
    for lag in range(1, last_lag + 1):
        autocorrelations = orthonormal[lag:].T @ orthonormal[:-lag]
        statistic += n_periods**2 * np.sum(autocorrelations**2) / (n_periods - lag)
    null = f"the residuals are uncorrelated up to lag {last_lag}"
    return wald_test("Portmanteau", null, float(statistic), n_series**2 * n_further_lags, np.inf)


def _equation_table(model: Model) -> pd.DataFrame:
    """Return the residuals' standard deviation and the R² of each aggregate and kept score."""
    system = model.system
    spec = system.spec
    score_scales = np.full(spec.n_components, system.reduction.score_scale)
    scale = np.r_[system.reduction.scale, score_scales]
    residual_sd = np.sqrt(np.diag(system.covariance))
    r2 = 1 - system.residuals.var(axis=0) / system.series[spec.presample :].var(axis=0)
    without_z = slice(spec.n_coordinates)
    columns = {"residual_sd": residual_sd[without_z] * scale, "r2": r2[without_z]}
    return pd.DataFrame(columns, pd.Index(model.series_names, tupleize_cols=False))


def var_report(model: Model, largest_root: float) -> Report:
    """Return the report of what the VAR was fitted on, and how well."""
    spec = model.system.spec
    uses_z = spec.identification != "cholesky"
    portmanteau = _portmanteau_test(model.system)

    facts = sample_facts(model, model.periods[spec.presample :])
    facts["identification"] = spec.identification
    if uses_z:
        facts["Z"] = model.instrument.name
    else:
        facts["order"] = describe_order(model)
    if spec.identification == "exogenous":
        facts["lags of Z"] = spec.shock_lags
    stability = "stable" if largest_root < 1 else "explosive"
    facts["largest root"] = f"{largest_root:.4f} ({stability})"
    facts["portmanteau p-value"] = portmanteau.p_value
    facts["errors of responses"] = "residual bootstrap"

    sections = {"Model": facts, "Equations, net of trend": _equation_table(model)}
    if uses_z:
        facts["errors of the first stage"] = "robust"
        sections["First stage"] = var_strength(model).to_frame().drop(columns="effective_f")
    notes = _notes(model, largest_root, portmanteau)
    return Report("FunctionalVAR", sections, strength=var_strength_at_best(model), notes=notes)


def _notes(model: Model, largest_root: float, portmanteau: HypothesisTest) -> list[str]:
    """Return what a reader of the summary should know about stability, Z and the residuals."""
    notes = []
    if largest_root >= 1:
        notes.append(_describe_explosion(largest_root))
    if model.system.spec.identification != "cholesky" and model.columns.has_curve:
        notes.append(NOTE_ON_POINTS)
    if len(model.periods) < len(model.values):
        notes.append(
            f"The lags of Z enter the VAR, so it was fitted on the {len(model.periods)} of "
            f"{len(model.values)} periods that Z covers."
        )
    if portmanteau.p_value < 0.01:
        notes.append(
            f"The portmanteau test rejects that {portmanteau.null}. More lags may be needed; "
            "volatility that comes in spells also makes it reject, and calls for "
            "block_length='auto'."
        )
    return notes
