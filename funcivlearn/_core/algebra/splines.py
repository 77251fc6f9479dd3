"""B-splines on equally spaced knots, and their difference penalties."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..typing import FloatArray


def bspline_basis(
    points: FloatArray, bounds: tuple[float, float], n_basis: int, degree: int = 3
) -> sparse.csr_array:
    """A sparse row of basis values for each point within `bounds`.

    The degree is lowered where `n_basis` is too small for it. Knots run on evenly past the
    bounds, so that a difference penalty of order d leaves polynomials below degree d free.
    """
    degree = min(degree, n_basis - 1)
    low, high = bounds
    position = (points - low) / (high - low) if high > low else np.zeros(len(points))
    knots = np.arange(-degree, n_basis + 1) / (n_basis - degree)
    return sparse.csr_array(BSpline.design_matrix(position, knots, degree))


def difference_penalty(n_basis: int, order: int) -> FloatArray:
    """The matrix P with θ′Pθ the sum of the squared differences of θ of this order."""
    differences = np.diff(np.eye(n_basis), order, axis=0)
    return differences.T @ differences
