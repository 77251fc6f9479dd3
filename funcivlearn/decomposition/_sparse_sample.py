"""Curves that are seen at a few times each, as flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.typing import BoolArray, FloatArray, IntArray
from .._core.warnings import InferenceWarning, warn

#: If no subject spans this share of the time range, a quarter or more of the covariance surface
#: has no data.
_MIN_SPAN_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class SparseSample:
    """Visits, sorted by subject. A *visit* is one observation of one subject's curve.

    Attributes
    ----------
    times, values : ndarray of shape (n_visits,)
        When each visit took place, and what was measured.
    subjects : ndarray of shape (n_visits,)
        Whose visit it is. Subjects are numbered from 0, and each has at least one visit.
    """

    times: FloatArray
    values: FloatArray
    subjects: IntArray

    def select(self, visits: BoolArray) -> "SparseSample":
        """Return the marked visits, under their subjects' present numbers."""
        return SparseSample(self.times[visits], self.values[visits], self.subjects[visits])

    def groups(self, numbers_per_visit: int) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield subjects with equally many visits, so that their matrices can be stacked.

        With them come the positions of their visits, as (n_subjects, n_visits_each). A group is
        small enough for the caller to hold `numbers_per_visit` numbers for each of its visits.
        """
        n_visits = np.bincount(self.subjects)
        first_visits = np.cumsum(n_visits) - n_visits
        for count in np.unique(n_visits):
            alike = np.flatnonzero(n_visits == count)
            for piece in row_slices(len(alike), count * numbers_per_visit):
                subjects = alike[piece]
                yield subjects, first_visits[subjects, None] + np.arange(count)

    def warn_if_short(self, name: str) -> None:
        """Warn if no subject in the input `name` links distant times."""
        first_visits = np.flatnonzero(np.diff(self.subjects, prepend=-1))
        latest = np.maximum.reduceat(self.times, first_visits)
        earliest = np.minimum.reduceat(self.times, first_visits)
        share = (latest - earliest).max() / np.ptp(self.times)
        if share < _MIN_SPAN_SHARE:
            warn(
                f"No subject in {name} is followed for more than {share:.0%} of the time range, so "
                "the covariance of distant times is extrapolated. Trust a completed curve only "
                "near its own observations.",
                InferenceWarning,
            )


def interpolate(times: FloatArray, grid: FloatArray, functions: FloatArray) -> FloatArray:
    """Return `functions`, given on `grid` as (n_points, n_functions), linearly at `times`.

    The result has the shape of `times`, and then an axis for the functions.
    """
    positions = np.interp(times, grid, np.arange(len(grid)))
    left = np.minimum(positions.astype(np.intp), len(grid) - 2)
    shares = (positions - left)[..., None]
    return functions[left] + shares * np.diff(functions, axis=0)[left]
