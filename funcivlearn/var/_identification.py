"""From the residuals of a VAR to structural shocks."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.spectral import transpose
from .._core.typing import FloatArray
from ._autoregression import residual_covariance
from ._system import Specification, System

IDENTIFICATIONS = ("cholesky", "internal", "exogenous", "proxy")


@dataclass(frozen=True, eq=False)
class Shock:
    """Which shock to trace, and how large it is.

    It names an `aggregate`, or a `point` of the curve by what a unit of each score adds there, or
    else Z itself or, without Z, the curve. `size` is in the standardised units of what was named;
    None means one standard deviation, times `sign`.
    """

    aggregate: int | None
    size: float | None = None
    sign: float = 1.0
    point: FloatArray | None = None

    @property
    def names_series(self) -> bool:
        return self.aggregate is not None or self.point is not None

    def move_in(self, spec: Specification, states: FloatArray) -> FloatArray:
        """What states (..., k) mean for the series that is named."""
        if self.point is None:
            return states[..., self.aggregate]
        return np.sum(states[..., spec.scores] * self.point[..., : spec.n_components], axis=-1)


@dataclass(frozen=True, eq=False)
class Source:
    """A group of shocks, uncorrelated with every other group."""

    impulses: FloatArray  # (shocks, periods, k): what one standard deviation adds to the VAR
    inputs: FloatArray  # (sample periods, k): what the group added in the sample


def recursive_impacts(spec: Specification, covariance: FloatArray) -> FloatArray:
    """Row j is the impact of the shock to series j; an internal instrument is ordered first."""
    order = list(range(spec.n_coordinates, spec.n_series))
    order += [column for block in spec.order for column in spec.blocks[block]]
    factor = np.asarray(np.linalg.cholesky(covariance[..., order, :][..., order]), dtype=float)
    back = np.argsort(order)
    return transpose(factor)[..., back, :][..., back]


def main_curve_impact(spec: Specification, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of the curve's own shocks, the one that moves it most on impact, and by how much.

    It does not depend on the basis of the scores. Its sign is arbitrary.
    """
    impacts = recursive_impacts(spec, covariance)[:, spec.scores]
    mixes, lengths, _ = np.linalg.svd(impacts[..., spec.scores])
    return (transpose(mixes)[:, :1] @ impacts)[:, 0], lengths[:, 0]


def point_impact(spec: Specification, covariance: FloatArray, shock: Shock) -> FloatArray:
    """The impact of a point's innovation, with that point first among the curve's."""
    impacts = recursive_impacts(spec, covariance)[:, spec.scores]
    mix = shock.move_in(spec, impacts.swapaxes(0, 1)).T
    return np.einsum("ns,nsk->nk", mix / np.linalg.norm(mix, axis=1, keepdims=True), impacts)


def proxy_impact(
    covariance: FloatArray, residuals: FloatArray, proxy: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The impact of a shock of unit variance, and the rise of the proxy that predicts it.

    The impact is proportional to the covariance of the residuals with the proxy, which is
    taken over the periods where the proxy is observed.
    """
    seen = np.isfinite(proxy)
    count = seen.sum(axis=-1, keepdims=True)
    proxy = proxy - np.fmax.reduce(proxy, axis=-1, keepdims=True)  # exactly 0 if it is constant
    centred = np.where(seen, proxy - np.nansum(proxy, axis=-1, keepdims=True) / count, 0)
    slopes = (centred[..., None, :] @ residuals)[..., 0, :] / (centred**2).sum(-1, keepdims=True)
    weights = np.linalg.solve(covariance, slopes[..., None])[..., 0]
    rise = 1 / np.sqrt((slopes * weights).sum(axis=-1))
    return slopes * rise[..., None], rise


def impulses(
    spec: Specification, shock: Shock, coef: FloatArray, residuals: FloatArray, proxy: FloatArray
) -> FloatArray:
    """What `shock` adds to each fitted VAR of a stack, period by period: (n, periods, k)."""
    covariance = residual_covariance(coef, residuals)
    if spec.identification == "exogenous":
        run, rise = coef[:, spec.shock_rows], np.ones(len(coef))
    elif spec.identification == "proxy":
        impact, rise = proxy_impact(covariance, residuals, proxy)
        run = impact[:, None]
    elif spec.identification == "cholesky" and shock.point is not None:
        run = point_impact(spec, covariance, shock)[:, None]
    elif spec.identification == "cholesky" and shock.aggregate is None:
        impact, rise = main_curve_impact(spec, covariance)
        run = impact[:, None]
    else:
        own = shock.aggregate if spec.identification == "cholesky" else -1
        impact = recursive_impacts(spec, covariance)[:, own]
        run, rise = impact[:, None], impact[:, own]
    if shock.size is None:
        return shock.sign * run
    moved = shock.move_in(spec, run[:, 0]) if shock.names_series else rise
    return run * (shock.size / moved)[:, None, None]


def fitted_impulse(system: System, shock: Shock) -> FloatArray:
    """`impulses` for the fitted VAR, as a stack of one."""
    proxy = system.instrument[None, system.spec.presample :]
    return impulses(system.spec, shock, system.coef[None], system.residuals[None], proxy)


def sources(system: System) -> list[Source]:
    """Split all that drives the VAR.

    Under a Cholesky ordering the groups are the aggregates and then the curve. Otherwise they
    are the identified shock and then everything else.
    """
    spec, residuals = system.spec, system.residuals
    impacts = recursive_impacts(spec, system.covariance)
    shocks = np.linalg.solve(impacts.T, residuals.T).T
    if spec.identification == "cholesky":
        return [Source(impacts[j, None], shocks[:, j] @ impacts[j]) for j in spec.blocks if j]
    run = fitted_impulse(system, Shock(None))
    if spec.identification == "exogenous":
        inputs = system.fixed[:, : spec.n_shock_terms] @ run[0]
        return [Source(run, inputs), Source(impacts[:, None], residuals)]
    direction = np.linalg.solve(impacts.T, run[0, 0])  # a unit vector among the shocks
    inputs = np.outer(shocks @ direction, run[0, 0])
    others = impacts - np.outer(direction, run[0, 0])
    return [Source(run, inputs), Source(others[:, None], residuals - inputs)]
