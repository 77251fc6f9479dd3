"""The VAR's response to a shock that a user names, with its bootstrap bands and its checks."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.algebra.spectral import TOLERANCE, leading_signs
from ..._core.limits import check_memory
from ..._core.running.resampling import warn_failed_draws
from ...results._responses import ImpulseResponse
from .._common.autoregression import respond
from .._common.bands import Bands
from .._common.model import Model
from .._common.system import System
from .._common.tracer import Tracer
from .bands import percentile_bands
from .bootstrap import Bootstrap
from .checks import check_shocks, warn_if_misspecified, warn_if_near_unit_root
from .identification import Shock, fitted_impulse
from .strength import var_strength


def _read_shock(model: Model, name: Hashable, size: float | None) -> Shock:
    """Return the shock that a user names, with its `size` in the system's units."""
    column = model.find_shock(name)
    spec = model.system.spec
    reduction = model.system.reduction
    if column is None and spec.identification == "cholesky":
        return _curve_shock(model.system, size)
    if column is None:
        return Shock(None, None if size is None else size / model.instrument.scale)
    if column < spec.n_aggregates:
        return Shock(column, None if size is None else size / reduction.scale[column])
    point = reduction.components[:, column - spec.n_aggregates] * reduction.score_scale
    variances_at_point = point**2 * reduction.variances
    if variances_at_point[: spec.n_components].sum() <= TOLERANCE * variances_at_point.sum():
        raise ValueError(
            f"shock={name!r} is a point that none of the VAR's components moves. Keep more of "
            "them, or name another point."
        )
    return Shock(None, size, point=point)


def _curve_shock(system: System, size: float | None) -> Shock:
    """Return the curve's main shock, turned so that its largest move on impact is upward.

    `size` is the root mean square of that move over the grid, or None for one standard deviation.
    """
    impact = system.expand(fitted_impulse(system, Shock(None))[0])
    curve_impact = impact[:, system.spec.n_aggregates :]
    sign = float(leading_signs(curve_impact.T)[0])
    if size is None:
        return Shock(None, sign=sign)
    length = size * np.sqrt(system.reduction.weights.sum())
    return Shock(None, sign * length / system.reduction.score_scale)


def _orient(model: Model, name: Hashable, shock: Shock) -> Shock:
    """Turn Z's shock so that it raises the series `name`, and warn if Z is weak for that series."""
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
    falls = shock.move_in(system.spec, impact)[0] < 0
    return replace(shock, sign=-1.0 if falls else 1.0)


def impulse_response(
    tracer: Tracer, name: Hashable, size: float | None, bootstrap: Bootstrap, largest_root: float
) -> ImpulseResponse:
    """Return the VAR's response to a shock, and warn of what makes it doubtful.

    Parameters
    ----------
    tracer : Tracer
        The model, and what the user wants to see.
    name : label
        The user's name for the shock.
    size : float or None
        Its size in the user's units, or None for one standard deviation.
    bootstrap : Bootstrap
        How to draw the bands. Without draws there are none.
    largest_root : float
        The largest modulus among the VAR's roots.
    """
    model = tracer.model
    system = model.system
    shock = _orient(model, name, _read_shock(model, name, size))
    # Undoing a transformer and taking statistics hold about ten copies of the draws.
    shape = (3, bootstrap.n_draws + 1, tracer.horizon + 1, tracer.width)
    remedy = "Use fewer draws (n_draws), a shorter horizon or a coarser grid."
    check_memory(shape, "The response", remedy)
    impulse = fitted_impulse(system, shock)
    states = respond(impulse, system.coef, system.spec.lags, tracer.horizon)[0]
    deviations = system.expand(states)
    tracer.estimate(deviations)  # refuses an undefined statistic before the long bootstrap
    if largest_root < 1:  # an explosive fit has had its warning, and voids these checks
        warn_if_misspecified(check_shocks(system, [shock]))
        warn_if_near_unit_root(system, largest_root, tracer.horizon)
    bands = _bands(tracer, shock, bootstrap) if bootstrap.n_draws else None
    return tracer.result(name, "VAR", deviations, bands)


def _bands(tracer: Tracer, shock: Shock, bootstrap: Bootstrap) -> Bands:
    """Return percentile bands, over the bootstrap draws in which each quantity is defined."""
    system = tracer.model.system
    try:
        draws = bootstrap.responses(system, shock, tracer.horizon)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "The bootstrap met a singular VAR, because the fit is explosive or has too few periods "
            "for its size. Use fewer lags or components, or difference the series."
        ) from error
    succeeded = np.isfinite(draws).all(axis=(1, 2))
    changes = tracer.changes(system.reduction.expand(draws[succeeded]))
    is_defined = np.isfinite(changes)
    n_failed = len(draws) - is_defined.sum(axis=0).min()
    cause = "Z does not vary in them, or a statistic is not defined"
    if n_failed > len(draws) / 2:
        raise ValueError(f"{n_failed} of {len(draws)} draws failed: {cause}. Use n_draws=0.")
    warn_failed_draws(n_failed, len(draws), f"{cause}.")
    changes[~is_defined] = np.nan
    return percentile_bands(changes, tracer.level, tracer.curve, bootstrap.describe())


def test_specification(model: Model, name: Hashable) -> pd.DataFrame:
    """Return the tests of the shock `name` or, for None, of all shocks that the VAR identifies."""
    spec = model.system.spec
    if name is not None:
        shocks = [_read_shock(model, name, None)]
    elif spec.identification != "cholesky":
        shocks = [Shock(None)]
    else:
        shocks = [Shock(aggregate) for aggregate in range(spec.n_aggregates)]
        if model.columns.has_curve:
            shocks.append(Shock(None))
    checks = check_shocks(model.system, shocks)
    return pd.concat([checks.discarded.to_frame(), checks.later.to_frame()])
