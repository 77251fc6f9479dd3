"""The eigenvalues and eigenfunctions of curves on a common grid."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.moments import Moments, centre, row_space
from .._core.algebra.scaling import curve_metric
from .._core.algebra.spectral import eigen
from .._core.base import Record
from .._core.input.grids import Layout
from .._core.input.weights import Tally
from .._core.limits import check_memory
from .._core.typing import FloatArray


@dataclass(frozen=True, eq=False)
class CurveSpectrum(Record):
    """Every component that a sample of curves has. It determines the sample's moments."""

    tally: Tally
    mean: FloatArray
    metric: FloatArray  # ⟨f, g⟩ = Σ metric·f·g
    eigenvalues: FloatArray  # with the total weight as divisor
    functions: FloatArray  # a row per component, orthonormal in the metric

    def moments(self) -> Moments:
        check_memory((len(self.mean),) * 2, "The covariance of the columns", "Use a coarser grid.")
        root = self.functions * np.sqrt(self.tally.total * self.eigenvalues)[:, None]
        return Moments(self.tally, self.mean, root.T @ root)


def _fix_signs(vectors: FloatArray, layout: Layout) -> FloatArray:
    """Make each row's largest entry positive; of tied entries, the first along the grid."""
    ordered = vectors[:, layout.order]
    size = np.abs(ordered)
    leading = np.argmax(size >= (1 - 1e-6) * size.max(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(ordered[np.arange(len(vectors)), leading])[:, None]


def spectrum_of_moments(moments: Moments, layout: Layout) -> CurveSpectrum:
    """Solve ∫C(s, t)φ(t)dt = λφ(s) as a symmetric eigenproblem."""
    covariance = moments.covariance
    metric = curve_metric(layout, np.diag(covariance))
    root = np.sqrt(metric)
    values, vectors = eigen(covariance * root * root[:, None])
    functions = _fix_signs(vectors.T, layout) / root
    return CurveSpectrum(moments.tally, moments.mean, metric, values, functions)


def spectrum_of_rows(
    curves: FloatArray, weights: FloatArray | None, layout: Layout
) -> CurveSpectrum:
    """The same from the rows' inner products, for fewer curves than points."""
    tally = Tally.of(weights, len(curves))
    shares = (np.ones(len(curves)) if weights is None else weights) / tally.total
    centred, mean = centre(curves, weights)
    centred *= np.sqrt(shares)[:, None]
    metric = curve_metric(layout, np.einsum("ij,ij->j", centred, centred))
    centred *= np.sqrt(metric)
    coordinates, basis = row_space(centred)
    functions = _fix_signs(basis, layout) / np.sqrt(metric)
    return CurveSpectrum(tally, mean, metric, (coordinates**2).sum(axis=0), functions)
