"""From the residuals of a VAR to structural shocks.

A shock's *impact* is what it adds to the VAR's state (k series) in its own period. Its *impulse*
is what it adds in that period and the next ones, which matter only for an exogenous Z with lags.
Most functions take a stack of n VARs, so that one call serves a batch of bootstrap draws.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.typing import FloatArray
from .._common.autoregression import residual_covariance
from .._common.system import Specification, System


@dataclass(frozen=True, eq=False)
class Shock:
    """Which shock to trace, and how large it is.

    With neither `aggregate` nor `point`, it is the shock of Z itself or, without Z, of the curve.

    Attributes
    ----------
    aggregate : int or None
        The number of the aggregate that the shock is named after.
    size : float or None
        How far what is named moves on impact, in the system's units. None means a shock of one
        standard deviation.
    sign : float
        The direction of a shock of one standard deviation.
    point : ndarray of shape (..., n_components) or None
        The point of the curve that it is named after, as what a unit of each score adds there.
    """

    aggregate: int | None
    size: float | None = None
    sign: float = 1.0
    point: FloatArray | None = None

    @property
    def names_series(self) -> bool:
        """Whether the shock is named after an aggregate or a point."""
        return self.aggregate is not None or self.point is not None

    def move_in(self, spec: Specification, states: FloatArray) -> FloatArray:
        """Return what states (..., k) mean for the aggregate or point that is named."""
        if self.point is None:
            return states[..., self.aggregate]
        return np.sum(states[..., spec.scores] * self.point[..., : spec.n_components], axis=-1)


@dataclass(frozen=True, eq=False)
class Source:
    """A group of shocks that is uncorrelated with every other group.

    Attributes
    ----------
    impulses : ndarray of shape (n_shocks, n_impulse_periods, k)
        What one standard deviation of each shock adds to the VAR.
    inputs : ndarray of shape (n_residuals, k)
        What the whole group added in each period of the sample.
    """

    impulses: FloatArray
    inputs: FloatArray


def recursive_impacts(spec: Specification, covariance: FloatArray) -> FloatArray:
    """Return the Cholesky impacts (..., k, k), with that of the shock to series j in row j.

    `covariance` (..., k, k) is that of the residuals. An internal Z is ordered first.
    """
    order = list(range(spec.n_coordinates, spec.n_series))
    for block in spec.order:
        order += spec.blocks[block]
    ordered_covariance = covariance[..., order, :][..., order]
    factor = np.asarray(np.linalg.cholesky(ordered_covariance), dtype=float)
    state_order = np.argsort(order)
    return transpose(factor)[..., state_order, :][..., state_order]


def _main_curve_impact(
    spec: Specification, covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the impact (n, k) of the curve's own shock that moves it most, and that move's length.

    This mix of the scores' shocks does not depend on the basis of the scores. Its sign is
    arbitrary. `covariance` (n, k, k) is that of the residuals.
    """
    impacts = recursive_impacts(spec, covariance)[:, spec.scores]
    mixes, lengths, _ = np.linalg.svd(impacts[..., spec.scores])
    strongest_mix = transpose(mixes)[:, :1]
    return (strongest_mix @ impacts)[:, 0], lengths[:, 0]


def _point_impact(spec: Specification, covariance: FloatArray, shock: Shock) -> FloatArray:
    """Return the impact (n, k) of a point's innovation, with that point first among the curve's.

    That innovation mixes the scores' shocks in proportion to how far each moves the point.
    """
    impacts = recursive_impacts(spec, covariance)[:, spec.scores]
    moves = shock.move_in(spec, impacts.swapaxes(0, 1)).T
    mix = moves / np.linalg.norm(moves, axis=1, keepdims=True)
    return np.einsum("ns,nsk->nk", mix, impacts)


def _proxy_impact(
    covariance: FloatArray, residuals: FloatArray, proxy: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the impact (n, k) of a shock of unit variance, and the proxy's rise that predicts it.

    The impact is proportional to the slopes of `residuals` (n, n_periods, k) on `proxy`
    (n, n_periods), over the periods where that is observed. `covariance` is the residuals'.
    """
    observed = np.isfinite(proxy)
    proxy = proxy - np.fmax.reduce(proxy, axis=-1, keepdims=True)  # exactly 0 if it is constant
    mean = np.nansum(proxy, axis=-1, keepdims=True) / observed.sum(axis=-1, keepdims=True)
    centred = np.where(observed, proxy - mean, 0)
    products = (centred[..., None, :] @ residuals)[..., 0, :]
    slopes = products / (centred**2).sum(axis=-1, keepdims=True)
    # The impact b of a shock of unit variance has b′ Σ⁻¹ b = 1.
    weights = np.linalg.solve(covariance, slopes[..., None])[..., 0]
    rise = 1 / np.sqrt((slopes * weights).sum(axis=-1))
    return slopes * rise[..., None], rise


def impulses(
    spec: Specification, shock: Shock, coef: FloatArray, residuals: FloatArray, proxy: FloatArray
) -> FloatArray:
    """Return what a shock adds to each VAR of a stack, of shape (n, n_impulse_periods, k).

    Parameters
    ----------
    spec : Specification
        The shape of the VARs, which says how shocks are identified.
    shock : Shock
        Which shock, and how large.
    coef : ndarray of shape (n, n_regressors, k)
    residuals : ndarray of shape (n, n_periods, k)
        The coefficients and the residuals of each VAR.
    proxy : ndarray of shape (n, n_periods)
        Z beside each residual. Only the identification "proxy" uses it.
    """
    covariance = residual_covariance(coef, residuals)
    # Each branch finds the impulse of one standard deviation. Where the shock may be named after
    # Z or the curve, it also finds how far that rises.
    if spec.identification == "exogenous":
        impulse = coef[:, spec.shock_rows]
        rise = np.ones(len(coef))
    elif spec.identification == "proxy":
        impact, rise = _proxy_impact(covariance, residuals, proxy)
        impulse = impact[:, None]
    elif spec.identification == "internal":
        impact = recursive_impacts(spec, covariance)[:, -1]  # Z is the state's last series
        impulse = impact[:, None]
        rise = impact[:, -1]
    elif shock.point is not None:
        impulse = _point_impact(spec, covariance, shock)[:, None]
    elif shock.aggregate is not None:
        impulse = recursive_impacts(spec, covariance)[:, shock.aggregate, None]
    else:
        impact, rise = _main_curve_impact(spec, covariance)
        impulse = impact[:, None]
    if shock.size is None:
        return shock.sign * impulse
    if shock.names_series:
        rise = shock.move_in(spec, impulse[:, 0])
    return impulse * (shock.size / rise)[:, None, None]


def fitted_impulse(system: System, shock: Shock) -> FloatArray:
    """Return what a shock adds to the fitted VAR, as a stack of one: (1, n_impulse_periods, k)."""
    proxy = system.instrument[None, system.spec.presample :]
    return impulses(system.spec, shock, system.coef[None], system.residuals[None], proxy)


def sources(system: System) -> list[Source]:
    """Split all that drives the VAR into uncorrelated groups of shocks.

    Under a Cholesky ordering the groups are the aggregates and then the curve. Otherwise they
    are the identified shock and then everything else.
    """
    spec = system.spec
    impacts = recursive_impacts(spec, system.covariance)
    shocks = np.linalg.solve(impacts.T, system.residuals.T).T
    if spec.identification == "cholesky":
        blocks = [block for block in spec.blocks if block]  # the curve's may be empty
        return [Source(impacts[block, None], shocks[:, block] @ impacts[block]) for block in blocks]
    impulse = fitted_impulse(system, Shock(None))
    if spec.identification == "exogenous":
        inputs = system.fixed[:, : spec.n_shock_terms] @ impulse[0]
        return [Source(impulse, inputs), Source(impacts[:, None], system.residuals)]
    impact = impulse[0, 0]
    direction = np.linalg.solve(impacts.T, impact)  # a unit vector among the Cholesky shocks
    inputs = np.outer(shocks @ direction, impact)
    other_impacts = impacts - np.outer(direction, impact)
    return [Source(impulse, inputs), Source(other_impacts[:, None], system.residuals - inputs)]
