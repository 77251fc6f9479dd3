"""Bands around responses (horizons, values): from draws, or from a root of their covariance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value, two_sided_p_value
from .._core.algebra.moments import row_slices
from .._core.typing import FloatArray
from .._inference.estimates import Estimates

#: A standard error below this share of the largest at any horizon is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Bands:
    """Standard errors, and the lower and upper ends of the bands."""

    std_error: FloatArray
    pointwise: FloatArray
    uniform: FloatArray | None

    def layers(self) -> dict[str, FloatArray]:
        """Each under its name in `ImpulseResponse`."""
        layers = {
            "std_error": self.std_error,
            "lower": self.pointwise[0],
            "upper": self.pointwise[1],
        }
        if self.uniform is not None:
            layers |= {"uniform_lower": self.uniform[0], "uniform_upper": self.uniform[1]}
        return layers


def _standardise(deviations: FloatArray, std_error: FloatArray) -> FloatArray:
    """Deviations in standard errors, and zero where a response is fixed by assumption."""
    varies = std_error > _ROUNDING * std_error.max(axis=0)
    return deviations * np.divide(1, std_error, out=np.zeros_like(std_error), where=varies)


def _sup_t(largest: FloatArray, curve: slice, level: float) -> FloatArray:
    """A critical value per column, from draws of its largest |t|. The curve's points share one."""
    largest[:, curve] = largest[:, curve].max(axis=1, keepdims=True, initial=0)
    return np.maximum(np.quantile(largest, level, axis=0), pointwise_critical_value(level))


def percentile_bands(draws: FloatArray, level: float, curve: slice) -> Bands:
    """From bootstrap draws, of which those that are NaN are left out.

    The uniform band is the sup-t band (Montiel Olea & Plagborg-Møller 2019) around the draws'
    mean, widened to hold the pointwise one where the draws are skewed.
    """
    gaps = np.isnan(draws).any()
    centre = (np.nanmean if gaps else np.mean)(draws, axis=0)
    deviations = np.nan_to_num(draws - centre, copy=False) if gaps else draws - centre
    count = np.isfinite(draws).sum(axis=0) if gaps else len(draws)
    std_error = np.sqrt(np.einsum("dhv,dhv->hv", deviations, deviations) / (count - 1))
    largest = _standardise(np.abs(deviations, out=deviations), std_error).max(axis=1)
    margin = _sup_t(largest, curve, level) * std_error
    tails = [(1 - level) / 2, (1 + level) / 2]
    ends = (np.nanquantile if gaps else np.quantile)(draws, tails, axis=0, overwrite_input=True)
    uniform = [np.minimum(centre - margin, ends[0]), np.maximum(centre + margin, ends[1])]
    return Bands(std_error, ends, np.array(uniform))


@dataclass(frozen=True, eq=False)
class CriticalValues:
    """How many standard errors a band spans, given a root (rows, horizons, values)."""

    level: float
    df: float
    multipliers: np.ndarray  # Gaussian (draws, rows); without draws there is no uniform band
    curve: slice

    @property
    def pointwise(self) -> float:
        return float(pointwise_critical_value(self.level, self.df))

    def uniform(self, root: FloatArray) -> FloatArray:
        """The sup-t values, moved to the same tail probability of Student's t.

        A surface has too many cells to decompose its covariance, and single precision halves the
        time of a quantile that is simulated anyway.
        """
        unit = _standardise(root, np.linalg.norm(root, axis=0)).astype(np.float32)
        cells = unit.reshape(len(unit), -1)
        largest = [
            np.abs(self.multipliers[rows] @ cells).reshape(-1, *unit.shape[1:]).max(axis=1)
            for rows in row_slices(len(self.multipliers), cells.shape[1])
        ]
        normal = _sup_t(np.vstack(largest).astype(float), self.curve, self.level)
        return np.asarray(pointwise_critical_value(1 - two_sided_p_value(normal), self.df))


def wald_bands(estimate: FloatArray, root: FloatArray, critical: CriticalValues) -> Bands:
    """The estimate, less and plus a multiple of its standard error."""
    cells = Estimates(estimate.ravel(), root.reshape(len(root), -1), critical.df)
    table = cells.table(pd.RangeIndex(estimate.size), critical.level)
    layers = table[["std_error", "lower", "upper"]].to_numpy().T.reshape(3, *estimate.shape)
    std_error, uniform = layers[0], None
    if len(critical.multipliers):
        uniform = estimate + np.array([-std_error, std_error]) * critical.uniform(root)
    return Bands(std_error, layers[1:], uniform)


def anderson_rubin_bands(
    estimate: FloatArray, root: FloatArray, first_stage: FloatArray, critical: CriticalValues
) -> Bands:
    """Bands that hold however weak the instrument is.

    Under the hypothesis that a response is its estimate less d, the root is that of `root` plus
    d times `first_stage` (rows, horizons). So the values that are not rejected solve a quadratic
    in d, and are unbounded if the first stage is not significant itself.
    """
    variance, noise = (root**2).sum(axis=0), (first_stage**2).sum(axis=0)[:, None]
    covariance = np.einsum("thv,th->hv", root, first_stage)

    def ends(value: FloatArray | float) -> FloatArray:
        curvature = np.broadcast_to(value**-2.0 - noise, estimate.shape)
        spread = np.sqrt(covariance**2 + np.maximum(curvature, 0) * variance)
        with np.errstate(divide="ignore", invalid="ignore"):
            roots = np.array([covariance + spread, covariance - spread]) / curvature
        roots = np.where(curvature > 0, roots, np.array([np.inf, -np.inf])[:, None, None])
        return estimate - np.where(variance > 0, roots, 0)

    uniform = None
    if len(critical.multipliers):
        # With a weak instrument every cell moves with the first stage, so `root` understates how
        # many of them are independent. What is left without the first stage does not.
        rest = root - first_stage[..., None] * (covariance / noise)
        uniform = ends(np.maximum(critical.uniform(root), critical.uniform(rest)))
    return Bands(np.sqrt(variance), ends(critical.pointwise), uniform)
