"""The choice of smoothing by generalised cross-validation (Craven & Wahba 1979)."""

import numpy as np

from ..._core.typing import FloatArray

#: A fit must leave the residuals this share of the degrees of freedom. Nearer to interpolation,
#: the criterion tends to 0/0.
_MIN_RESIDUAL_SHARE = 0.05


def best_by_gcv(residual_squares: FloatArray, degrees: FloatArray, n_observed: int) -> int:
    """Return the position of the candidate with the least RSS/(N − df)², pooled over curves.

    Candidates run from rough to smooth. The smoothest wins where the data cannot tell them apart.

    Parameters
    ----------
    residual_squares, degrees : ndarray of shape (n_candidates,)
        Each candidate's sum of squared residuals, and the degrees of freedom that it uses.
    n_observed : int
        The number of observed values in all curves.
    """
    residual_shares = 1 - degrees / n_observed
    usable = residual_shares > _MIN_RESIDUAL_SHARE
    if not usable.any():
        return len(degrees) - 1
    criterion = np.full(len(degrees), np.inf)
    criterion[usable] = np.maximum(residual_squares[usable], 0) / residual_shares[usable] ** 2
    tied_for_best = np.flatnonzero(criterion <= criterion.min() * (1 + 1e-9))
    return int(tied_for_best[-1])
