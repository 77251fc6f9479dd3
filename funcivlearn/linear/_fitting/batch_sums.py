"""What a batch of rows adds to the covariance of a sum of scores, in forms that merge with `+`.

Independent rows add their scores' cross-products, which is a plain array. Rows in clusters or
labelled periods add `GroupSums`, and consecutive rows of a time series add a `Stretch`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._core.effects.fixed_effects import interaction
from ..._core.input.tables import Table
from ..._core.input.time_labels import Times
from ..._core.study.dependence import Grouping, series_periods
from ..._core.study.sandwich import group_sums, window_sums
from ..._core.time.calendar import count_periods, row_times
from ..._core.typing import FloatArray, IntArray

#: This many dates on either side of a border show the calendar, with its weekends.
_DATES_AT_BORDER = 20


@dataclass(frozen=True, eq=False)
class Cells:
    """Sums over the rows of each cell: each combination of groups that some rows share.

    Attributes
    ----------
    labels : list of pandas.Index
        For each grouping, the label of each cell's group.
    weights : ndarray of shape (cells,)
    sums : ndarray of shape (cells, scores)
    """

    labels: list[pd.Index]
    weights: FloatArray
    sums: FloatArray

    @classmethod
    def of(cls, scores: FloatArray, weights: FloatArray, groupings: Sequence[Grouping]) -> Self:
        """Add up the `scores` and `weights` of some rows within the cells of their `groupings`."""
        cell_of_row, groups_of_cell = interaction([codes for codes, _ in groupings])
        cell_weights = np.bincount(cell_of_row, weights).astype(float)
        counted = cell_weights > 0
        labels = []
        for (_, names), groups in zip(groupings, groups_of_cell.T, strict=True):
            index = names if isinstance(names, pd.Index) else pd.Index(names, tupleize_cols=False)
            labels.append(index[groups[counted]])
        return cls(labels, cell_weights[counted], group_sums(scores, cell_of_row)[counted])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the cells of all `parts`, in which those with the same labels have become one."""
        groupings = []
        for first, *others in zip(*(part.labels for part in parts), strict=True):
            codes, names = first.append(others).factorize()
            groupings.append((codes, names))
        sums = np.vstack([part.sums for part in parts])
        return cls.of(sums, np.concatenate([part.weights for part in parts]), groupings)


@dataclass(frozen=True, eq=False)
class GroupSums:
    """The `Cells` of several batches, in `parts` that have not yet been joined."""

    parts: tuple[Cells, ...]

    def __add__(self, other: "GroupSums") -> "GroupSums":
        parts = self.parts + other.parts
        sizes = [len(part.weights) for part in parts]
        # Joining only once the cells have doubled keeps its cost in proportion to their number,
        # whether each batch brings new groups or the same ones.
        if sum(sizes) >= 2 * sizes[0]:
            parts = (Cells.joined(parts),)
        return GroupSums(parts)

    def cells(self) -> Cells:
        """Return the cells of all the batches."""
        return Cells.joined(self.parts)


def _bartlett(scores: FloatArray, lags: int, periods: IntArray | None = None) -> FloatArray:
    """Return the HAC covariance of the sum of `scores`, which are consecutive or at `periods`."""
    windows = window_sums(scores, lags, periods)
    return windows.T @ windows


@dataclass(frozen=True, eq=False)
class _TimedScores:
    """Some `scores` (rows, scores) in time order, with their `times` if the index gives any."""

    scores: FloatArray
    times: Times | None

    def __getitem__(self, rows: IntArray | slice) -> "_TimedScores":
        rows = np.arange(len(self.scores))[rows]
        times = None if self.times is None else self.times.take(rows)
        # Indexing by an array copies, and so lets go of the batch that the rows came from.
        return _TimedScores(self.scores[rows], times)

    def __add__(self, later: "_TimedScores") -> "_TimedScores":
        """Return these rows followed by the `later` ones, with times if both spell them alike."""
        scores = np.vstack([self.scores, later.scores])
        if self.times is None or later.times is None:
            return _TimedScores(scores, None)
        if (self.times.kind, self.times.form) != (later.times.kind, later.times.form):
            return _TimedScores(scores, None)
        values = pd.Index(self.times.values).append(pd.Index(later.times.values))
        return _TimedScores(scores, replace(self.times, values=values))

    @property
    def periods(self) -> IntArray | None:
        """Each row's period, or None if the times are unknown or do not rise."""
        if self.times is None:
            return None
        periods = count_periods(self.times)[0]
        return periods if (np.diff(periods) > 0).all() else None


@dataclass(frozen=True, eq=False)
class Stretch:
    """The HAC covariance of a stretch of time, with the ends that its neighbours' windows reach.

    Attributes
    ----------
    covariance : ndarray of shape (scores, scores)
    lags : int
        The length of the window.
    head, tail : _TimedScores
        Its first rows and its last.
    in_order : bool
        False once two stretches were joined whose times do not follow one another.
    """

    covariance: FloatArray
    lags: int
    head: _TimedScores
    tail: _TimedScores
    in_order: bool = True

    @classmethod
    def of(cls, scores: FloatArray, lags: int, table: Table) -> Self:
        """Return the stretch of a batch's `scores`, whose times are in the index of `table`."""
        periods = series_periods(table)
        times = row_times(table)
        timed = _TimedScores(scores, times if times.sure and not times.repeats else None)
        order = np.arange(len(scores)) if periods is None else np.argsort(periods)
        n_ends = max(lags, _DATES_AT_BORDER)
        covariance = _bartlett(scores, lags, periods)
        return cls(covariance, lags, timed[order[:n_ends]], timed[order[-n_ends:]])

    def __add__(self, later: "Stretch") -> "Stretch":
        """Join two stretches. If their times show that `later` comes first, it is put first."""
        border = self.tail + later.head
        periods = border.periods
        if periods is None and (later.tail + self.head).periods is not None:
            return later + self
        times_follow = periods is not None or border.times is None
        if periods is None:
            periods = np.arange(len(border.scores))

        # The products across the border are all those near it, less those on either side.
        split = len(self.tail.scores)
        across = _bartlett(border.scores, self.lags, periods)
        for side in (slice(split), slice(split, None)):
            across -= _bartlett(border.scores[side], self.lags, periods[side])
        n_ends = max(self.lags, _DATES_AT_BORDER)
        return Stretch(
            covariance=self.covariance + later.covariance + across,
            lags=self.lags,
            head=(self.head + later.head)[:n_ends],
            tail=(self.tail + later.tail)[-n_ends:],
            in_order=self.in_order and later.in_order and times_follow,
        )
