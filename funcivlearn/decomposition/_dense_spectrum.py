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
    """Every component that a sample of curves has. It determines the sample's moments.

    Attributes
    ----------
    tally : Tally
        The number of curves, and the sums of their weights.
    mean : ndarray of shape (n_points,)
    metric : ndarray of shape (n_points,)
        The weights of the inner product of two curves, ⟨f, g⟩ = Σ metric·f·g.
    eigenvalues : ndarray of shape (n_components,)
        The variance along each component, falling, with the total weight as divisor.
    functions : ndarray of shape (n_components, n_points)
        The components, which are orthonormal in that inner product.
    """

    tally: Tally
    mean: FloatArray
    metric: FloatArray
    eigenvalues: FloatArray
    functions: FloatArray

    def moments(self) -> Moments:
        """Return the sample's mean and scatter matrix, to which a new batch's can be added."""
        n_points = len(self.mean)
        check_memory((n_points, n_points), "The covariance of the columns", "Use a coarser grid.")
        root = self.functions * np.sqrt(self.tally.total * self.eigenvalues)[:, None]
        return Moments(self.tally, self.mean, root.T @ root)


def spectrum_of_moments(moments: Moments, layout: Layout) -> CurveSpectrum:
    """Return the components of curves with these moments, whose columns `layout` describes.

    Scaling by the metric's root turns ∫C(s, t)φ(t)dt = λφ(s) into a symmetric eigenproblem.
    """
    covariance = moments.covariance
    metric = curve_metric(layout, np.diag(covariance))
    root = np.sqrt(metric)
    eigenvalues, vectors = eigen(covariance * root * root[:, None])
    functions = _fix_signs(vectors.T, layout) / root
    return CurveSpectrum(moments.tally, moments.mean, metric, eigenvalues, functions)


def spectrum_of_rows(
    curves: FloatArray, weights: FloatArray | None, layout: Layout
) -> CurveSpectrum:
    """Return the components of fewer curves than points, without forming their covariance.

    `curves` is (n_curves, n_points), with one of the `weights` for each row and the columns that
    `layout` describes.
    """
    tally = Tally.of(weights, len(curves))
    row_weights = np.ones(len(curves)) if weights is None else weights
    scaled, mean = centre(curves, weights)
    scaled *= np.sqrt(row_weights / tally.total)[:, None]
    variances = np.einsum("ij,ij->j", scaled, scaled)
    metric = curve_metric(layout, variances)
    scaled *= np.sqrt(metric)
    coordinates, vectors = row_space(scaled)
    eigenvalues = (coordinates**2).sum(axis=0)
    functions = _fix_signs(vectors, layout) / np.sqrt(metric)
    return CurveSpectrum(tally, mean, metric, eigenvalues, functions)


def _fix_signs(vectors: FloatArray, layout: Layout) -> FloatArray:
    """Return the rows of `vectors`, each with the sign that makes its largest entry positive.

    Of entries that tie, the first along the grid decides, so the order of columns plays no part.
    """
    along_grid = vectors[:, layout.order]
    sizes = np.abs(along_grid)
    is_largest = sizes >= (1 - 1e-6) * sizes.max(axis=1, keepdims=True)
    deciding_entries = along_grid[np.arange(len(vectors)), is_largest.argmax(axis=1)]
    return vectors * np.sign(deciding_entries)[:, None]
