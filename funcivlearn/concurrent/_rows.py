"""When each row was observed, whose it is, and how scores add up over subjects and clusters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._core.study.sandwich import group_sums, two_way_root
from .._core.typing import FloatArray, IntArray
from ._basis import TimeBasis

#: With this many rows per distinct time, it pays to take cross-products period by period.
_CROWDED = 200


class Rows:
    """When each row was observed and whose it is. Rows are sorted by subject.

    `period` indexes the distinct times `periods`, and a subject stands for `repeats`
    independent copies of itself. `clusters` holds each subject's cluster, in one way or two;
    with two, a subject is all the rows that share both.
    """

    def __init__(
        self,
        basis: TimeBasis,
        periods: FloatArray,
        period: IntArray,
        subjects: IntArray,
        repeats: FloatArray,
        clusters: Sequence[IntArray] = (),
    ) -> None:
        self.basis, self.periods, self.period = basis, periods, period
        self.subjects, self.repeats, self.clusters = subjects, repeats, clusters
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(subjects))])
        self.at_periods = basis.at(periods)
        # The values and the positions of the few basis functions that each row meets
        self.local = self.at_periods.data.reshape(len(periods), -1).take(period, axis=0)
        self.active = self.at_periods.indices.reshape(len(periods), -1).take(period, axis=0)
        self.crowded = len(period) >= _CROWDED * len(periods)

    def __len__(self) -> int:
        return len(self.period)

    @property
    def n_subjects(self) -> float:
        return float(self.repeats.sum())

    @property
    def n_independent(self) -> float:
        """The subjects, or the clusters in the coarser way."""
        return min((int(codes.max()) + 1 for codes in self.clusters), default=self.n_subjects)

    @cached_property
    def segments(self) -> list[IntArray]:
        """Groups of rows that share a period if those are crowded, or else a knot interval."""
        group = self.period if self.crowded else self.active[:, 0]
        order = np.argsort(group.astype(np.min_scalar_type(group.max())), kind="stable")
        return np.split(order, np.cumsum(np.bincount(group))[:-1])

    def gram(self, weights: FloatArray) -> FloatArray:
        """Σ B(t)B(t)′·weight over the rows."""
        totals = np.bincount(self.period, weights)[:, None]
        return np.asarray((self.at_periods.T @ self.at_periods.multiply(totals)).toarray())

    def project(self, values: FloatArray) -> FloatArray:
        """Σ B(t)·value over the rows."""
        return np.asarray(self.at_periods.T @ np.bincount(self.period, values))


class ScoreSums:
    """Collects the scores of one copy of each subject, and gives the covariance of their sum."""

    def __init__(self, rows: Rows, width: int) -> None:
        self._rows, self._squares = rows, np.zeros((width, width))
        #: The sums within each cluster, for each way of clustering
        self.by_cluster = [np.zeros((codes.max() + 1, width)) for codes in rows.clusters]

    def add(self, subjects: slice, scores: FloatArray) -> None:
        weighted = scores * np.sqrt(self._rows.repeats[subjects, None])
        self._squares += weighted.T @ weighted
        for total, codes in zip(self.by_cluster, self._rows.clusters, strict=True):
            sums = group_sums(scores, codes[subjects])
            total[: len(sums)] += sums

    def covariance(self) -> FloatArray:
        squares = [sums.T @ sums for sums in self.by_cluster]
        if len(squares) < 2:
            return squares[0] if squares else self._squares
        root = two_way_root(squares[0], squares[1], self._squares)
        return root.T @ root
