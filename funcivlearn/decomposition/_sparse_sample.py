"""Curves that are seen at a few times each, as flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.typing import FloatArray, IntArray
from .._core.warnings import InferenceWarning, warn


@dataclass(frozen=True, eq=False)
class SparseSample:
    """Observations sorted by subject. Subjects are numbered from 0, and none is empty."""

    times: FloatArray
    values: FloatArray
    subjects: IntArray

    def groups(self, width: int) -> Iterator[tuple[IntArray, IntArray]]:
        """Subjects with equally many observations, and a table of those observations' positions.

        Each table is small enough for `width` numbers to be held per entry.
        """
        counts = np.bincount(self.subjects)
        starts = np.cumsum(counts) - counts
        for count in np.unique(counts):
            members = np.flatnonzero(counts == count)
            for piece in row_slices(len(members), count * width):
                yield members[piece], starts[members[piece], None] + np.arange(count)

    def warn_if_short(self, name: str) -> None:
        """Say when no subject links distant times, whose covariance is then a guess."""
        starts = np.flatnonzero(np.diff(self.subjects, prepend=-1))
        spans = np.maximum.reduceat(self.times, starts) - np.minimum.reduceat(self.times, starts)
        share = spans.max() / np.ptp(self.times)
        if share < 0.5:  # then a quarter or more of the covariance surface has no data
            warn(
                f"No subject in {name} is followed for more than {share:.0%} of the time range, so "
                "the covariance of distant times is extrapolated. Trust a completed curve only "
                "near its own observations.",
                InferenceWarning,
            )


def interpolate(times: FloatArray, grid: FloatArray, table: FloatArray) -> FloatArray:
    """The rows of `table`, which belong to `grid`, at an array of times."""
    position = np.interp(times, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(np.intp), len(grid) - 2)
    return table[left] + (position - left)[..., None] * np.diff(table, axis=0)[left]
