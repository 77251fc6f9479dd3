"""The VAR's response to a shock that a user names, with its bootstrap bands and its checks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.spectral import TOLERANCE, leading_signs
from .._core.limits import check_memory
from .._core.running.resampling import warn_failed_draws
from ..results._responses import ImpulseResponse
from ._autoregression import respond
from ._bands import Bands, percentile_bands
from ._bootstrap import Bootstrap
from ._checks import check_shocks, warn_if_misspecified, warn_if_near_unit_root
from ._identification import Shock, fitted_impulse
from ._model import Model
from ._responses import Tracer, read_size
from ._strength import var_strength
from ._system import System


def _name_shock(model: Model, name: Any, size: float | None) -> Shock:
    """The shock that a user means, in the system's units."""
    column, system = model.find_shock(name), model.system
    spec, reduction = system.spec, system.reduction
    if column is None and spec.identification == "cholesky":
        return _curve_shock(system, size)
    if column is None:
        return Shock(None, None if size is None else size / model.instrument.scale)
    if column < spec.n_aggregates:
        return Shock(column, None if size is None else size / reduction.scale[column])
    point = reduction.components[:, column - spec.n_aggregates] * reduction.score_scale
    variances = point**2 * reduction.variances
    if variances[: spec.n_components].sum() <= TOLERANCE * variances.sum():
        raise ValueError(
            f"shock={name!r} is a point that none of the VAR's components moves. Keep more of "
            "them, or name another point."
        )
    return Shock(None, size, point=point)


def _curve_shock(system: System, size: float | None) -> Shock:
    """The curve's main shock. Its largest move is upward, and `size` is its root mean square."""
    impact = system.expand(fitted_impulse(system, Shock(None))[0])[:, system.spec.n_aggregates :]
    sign, reduction = float(leading_signs(impact.T)[0]), system.reduction
    if size is None:
        return Shock(None, sign=sign)
    return Shock(None, sign * size * np.sqrt(reduction.weights.sum()) / reduction.score_scale)


def _orient(model: Model, name: Any, shock: Shock) -> Shock:
    """Turn Z's shock so that it raises the series that was named, if Z is strong there."""
    system = model.system
    if not shock.names_series or system.spec.identification == "cholesky":
        return shock
    remedy = (
        "The sign and scale of the responses rest on that series. Name another, or Z itself "
        f"({model.instrument.name!r}); FunctionalLP has bands for a weak instrument."
    )
    replace(var_strength(model, name), remedy=remedy).warn()
    # The sign is fixed here, so that a draw in which Z moves the series the other way shows it.
    impact = fitted_impulse(system, replace(shock, size=None))[:, 0]
    return replace(shock, sign=-1.0 if shock.move_in(system.spec, impact)[0] < 0 else 1.0)


def impulse_response(
    tracer: Tracer, name: Any, size: Any, bootstrap: Bootstrap, largest_root: float
) -> ImpulseResponse:
    """The response to the shock `name`, with bands if `bootstrap` has draws."""
    model, system = tracer.model, tracer.model.system
    shock = _orient(model, name, _name_shock(model, name, read_size(size)))
    # Undoing a transformer and taking statistics hold about ten copies of the draws.
    shape = (3, bootstrap.n_draws + 1, tracer.horizon + 1, tracer.width)
    check_memory(
        shape, "The response", "Use fewer draws (n_draws), a shorter horizon or a coarser grid."
    )
    path = respond(fitted_impulse(system, shock), system.coef, system.spec.lags, tracer.horizon)[0]
    deviations = system.expand(path)
    tracer.estimate(deviations)
    if largest_root < 1:  # an explosive fit has had its warning, and voids these
        warn_if_misspecified(check_shocks(system, [shock]))
        warn_if_near_unit_root(system, largest_root, tracer.horizon)
    bands = _bands(tracer, shock, bootstrap) if bootstrap.n_draws else None
    return tracer.result(name, "VAR", deviations, bands)


def _bands(tracer: Tracer, shock: Shock, bootstrap: Bootstrap) -> Bands:
    """Percentile bands, over the draws in which each quantity is defined."""
    system = tracer.model.system
    try:
        draws = bootstrap.responses(system, shock, tracer.horizon)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "The bootstrap met a singular VAR, because the fit is explosive or has too few periods "
            "for its size. Use fewer lags or components, or difference the series."
        ) from error
    changes = tracer.changes(system.reduction.expand(draws[np.isfinite(draws).all(axis=(1, 2))]))
    defined = np.isfinite(changes)
    lost = len(draws) - defined.sum(axis=0).min()
    cause = "Z does not vary in them, or a statistic is not defined"
    if lost > len(draws) / 2:
        raise ValueError(f"{lost} of {len(draws)} draws failed: {cause}. Use n_draws=0.")
    warn_failed_draws(lost, len(draws), f"{cause}.")
    changes[~defined] = np.nan
    return percentile_bands(changes, tracer.level, tracer.curve)


def test_specification(model: Model, name: Any) -> pd.DataFrame:
    """The tests of one shock, or of all that the VAR identifies."""
    spec = model.system.spec
    shocks = [Shock(None)]
    if name is not None:
        shocks = [_name_shock(model, name, None)]
    elif spec.identification == "cholesky":
        shocks = [*map(Shock, range(spec.n_aggregates)), *shocks * model.columns.has_curve]
    checks = check_shocks(model.system, shocks)
    return pd.concat([checks.discarded.to_frame(), checks.later.to_frame()])
