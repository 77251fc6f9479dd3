"""How `Detrender` knows the rows of `fit` again when they come without an index.

An array does not say when its rows were observed. But if they are rows that `fit` saw, or their
residuals from the trend, then their times are known. Residuals differ in their last bits from
one processor to another, so rows are compared up to rounding error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._core.base import Record
from ..._core.typing import FloatArray, IntArray
from .trend import rows_of_units

#: A signature has this many numbers, so that two different curves all but never share one.
_SIGNATURE_LENGTH = 3
#: Two values are the same if they differ by less than the sum of these shares of their column's
#: largest value and of its range. The first is some 50 roundings, and is kept so small that a
#: huge mean does not make different rows alike. The second allows for an earlier step's rounding.
_SHARE_OF_SIZE = 1e-14
_SHARE_OF_RANGE = 1e-12


@dataclass(frozen=True, eq=False)
class KnownRows(Record):
    """The signatures of the rows of `fit`. A signature is a few weighted sums of a row.

    Attributes
    ----------
    weights : ndarray of shape (n_points, signature_length)
        Scaled so that rounding error moves a signature by less than 1.
    of_curves, of_residuals : ndarray of shape (n_rows, signature_length)
        The signatures of the rows before and after their trend is removed.
    """

    weights: FloatArray
    of_curves: FloatArray
    of_residuals: FloatArray

    @classmethod
    def learn(cls, curves: FloatArray, residuals: FloatArray) -> "KnownRows":
        """Sign the curves of `fit` and their residuals, each of shape (n_rows, n_points)."""
        tolerances = _SHARE_OF_SIZE * np.abs(curves).max(axis=0)
        tolerances += _SHARE_OF_RANGE * np.ptp(curves, axis=0)
        # A column of zeros has no scale, and one that is all but zero would overflow the weights.
        tolerances = np.maximum(tolerances, 1e-100)
        n_points = curves.shape[1]
        # Any weights will do that follow no pattern which data might share.
        draws = np.random.default_rng(0).uniform(-1, 1, (n_points, _SIGNATURE_LENGTH))
        weights = draws / (np.sqrt(n_points) * tolerances[:, None])
        return cls(weights, curves @ weights, residuals @ weights)

    def positions(self, curves: FloatArray) -> IntArray | None:
        """Return the position in `fit` of each row, or None if any of them is in doubt."""
        signatures = curves @ self.weights
        positions = _match(signatures, self.of_curves)
        if positions is None:
            positions = _match(signatures, self.of_residuals)
        return positions


def _match(signatures: FloatArray, known: FloatArray) -> IntArray | None:
    """Return the one row of `known` within 1 of each signature, or None if there is no such one.

    If the signatures start with all of `known`, the rows after these get the positions that
    follow. Both arrays have a row for each curve.
    """
    if len(signatures) >= len(known) and np.abs(signatures[: len(known)] - known).max() < 1:
        return np.arange(len(signatures))
    distances, nearest = KDTree(known).query(signatures, k=2, p=np.inf, distance_upper_bound=1)
    n_matches = np.isfinite(distances).sum(axis=1)
    if (n_matches != 1).any():
        return None
    return np.asarray(nearest[:, 0], dtype=np.intp)


# Models that were stored in the formats 1 and 2 have no signatures. They hold a hash of the bits
# of each curve and of each residual, and the functions below make the most of these.

Hashes = NDArray[np.uint64]


def hash_rows(curves: FloatArray) -> Hashes:
    """Return a hash of each row's bits. Stored models hold such hashes, so it must not change."""
    bits = np.ascontiguousarray(curves).view(np.uint64)
    salts = np.arange(1, curves.shape[1] + 1, dtype=np.uint64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32)) ^ salts) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits.sum(axis=1))


def match_hashes(hashes: Hashes, known: Hashes) -> IntArray | None:
    """Return the one position of each hash in `known`, or None if any has none or several.

    If the hashes start with all of `known`, the rows after these get the positions that follow.
    """
    if np.array_equal(hashes[: len(known)], known):
        return np.arange(len(hashes))
    order = np.argsort(known)
    first = np.searchsorted(known[order], hashes, side="left")
    after_last = np.searchsorted(known[order], hashes, side="right")
    return order[first] if (after_last - first == 1).all() else None


def are_residuals_of_fit(
    candidates: FloatArray,
    trend: FloatArray,
    design: FloatArray,
    units: IntArray | None,
    curve_hashes: Hashes,
) -> bool:
    """Return whether these are all the residuals of `fit` in their order, on any processor.

    Two facts must hold. Least-squares residuals are orthogonal to the design, which speaks for
    the table as a whole but would also hold in reverse order. And a residual plus its trend often
    gives back the curve bit for bit, which proves that this row is in its place.

    Parameters
    ----------
    candidates, trend : ndarray of shape (n_rows, n_points)
        The rows in question, and the fitted trend at the rows of `fit`.
    design : ndarray of shape (n_rows, n_terms)
        The regressors at the rows of `fit`.
    units : ndarray of shape (n_rows,), or None
        In a panel, the code of each row's unit.
    curve_hashes : ndarray of shape (n_rows,)
        The hashes of the curves of `fit`.
    """
    restored = candidates + trend
    rows_in_place = np.count_nonzero(hash_rows(restored) == curve_hashes)
    if rows_in_place < 2:  # a reversal leaves the middle row in its place
        return False
    tolerances = _SHARE_OF_RANGE * np.abs(restored).max(axis=0)
    series = [np.arange(len(design))] if units is None else rows_of_units(units)
    for rows in series:
        mean_products = design[rows].T @ candidates[rows] / len(rows)
        if (np.abs(mean_products) > tolerances).any():
            return False
    return True
