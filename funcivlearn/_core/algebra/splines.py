"""B-splines on equally spaced knots, and their difference penalties."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..typing import FloatArray


def bspline_basis(
    points: FloatArray, bounds: tuple[float, float], n_basis: int, degree: int = 3
) -> sparse.csr_array:
    """Return the value of each B-spline at each point, as a sparse array (points, n_basis).

    Knots run on evenly past the bounds, so that a difference penalty of order d leaves
    polynomials below degree d free.

    Parameters
    ----------
    points : (points,)
        Where to evaluate the splines, within the bounds.
    bounds
        The lower and the upper end of the domain.
    n_basis
        The number of splines.
    degree
        Their polynomial degree, which is lowered where `n_basis` is too small for it.
    """
    degree = min(degree, n_basis - 1)
    low, high = bounds
    positions = (points - low) / (high - low) if high > low else np.zeros(len(points))
    n_intervals = n_basis - degree
    knots = np.arange(-degree, n_basis + 1) / n_intervals
    return sparse.csr_array(BSpline.design_matrix(positions, knots, degree))


def difference_penalty(n_basis: int, order: int) -> FloatArray:
    """Return P (n_basis, n_basis), with θ′Pθ the sum of θ's squared differences of this order."""
    differences = np.diff(np.eye(n_basis), order, axis=0)
    return differences.T @ differences
