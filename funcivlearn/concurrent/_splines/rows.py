"""When each row was observed, whose it is, and how scores add up over subjects and clusters.

A period is one of the distinct times in the data. A subject's score is the sum, over its rows, of
the instruments times the residual: its share of the error in the estimating equation.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._core.study.sandwich import group_sums, two_way_root
from ..._core.typing import FloatArray, IntArray
from .basis import TimeBasis

#: With this many rows per period, it pays to take cross-products period by period.
_CROWDED_ROWS_PER_PERIOD = 200


class Rows:
    """When each row was observed and whose it is. Rows are sorted by subject.

    Parameters
    ----------
    basis : TimeBasis
    periods : ndarray of shape (n_periods,)
        The distinct times, sorted.
    period : ndarray of shape (n_rows,)
        Each row's position in `periods`.
    subjects : ndarray of shape (n_rows,)
        Each row's subject, numbered from 0.
    repeats : ndarray of shape (n_subjects,)
        How many independent copies of itself each subject stands for.
    clusters : sequence of ndarray of shape (n_subjects,)
        Each subject's cluster, in no, one or two ways. With two, a subject is all the rows that
        share both clusters.

    Attributes
    ----------
    starts : ndarray of shape (n_subjects + 1,)
        Each subject's first row, and then the number of rows.
    basis_at_periods : sparse array of shape (n_periods, n_basis)
    active_functions, active_values : ndarray of shape (n_rows, n_active)
        The few basis functions that are nonzero at each row's time, and their values there.
    crowded : bool
        Whether many rows share each period.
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
        self.basis = basis
        self.periods = periods
        self.period = period
        self.subjects = subjects
        self.repeats = repeats
        self.clusters = clusters
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(subjects))])
        self.basis_at_periods = basis.at(periods)
        # Every row of that sparse matrix stores the same number of entries.
        values = self.basis_at_periods.data.reshape(len(periods), -1)
        functions = self.basis_at_periods.indices.reshape(len(periods), -1)
        self.active_values = values.take(period, axis=0)
        self.active_functions = functions.take(period, axis=0)
        self.crowded = len(period) >= _CROWDED_ROWS_PER_PERIOD * len(periods)

    def __len__(self) -> int:
        return len(self.period)

    @property
    def n_subjects(self) -> float:
        """The number of subjects, counting their copies."""
        return float(self.repeats.sum())

    @property
    def n_clusters(self) -> list[int]:
        """The number of clusters in each way of clustering."""
        return [int(codes.max()) + 1 for codes in self.clusters]

    @property
    def n_independent(self) -> float:
        """The number of independent units: the subjects, or the clusters of the coarser way."""
        return min(self.n_clusters, default=self.n_subjects)

    @cached_property
    def segments(self) -> list[IntArray]:
        """The positions of the rows, in groups that have the same active basis functions.

        A group is a period if those are crowded, and otherwise the interval between two knots.
        """
        group = self.period if self.crowded else self.active_functions[:, 0]
        # NumPy sorts small integer types in linear time.
        narrow = group.astype(np.min_scalar_type(group.max()))
        order = np.argsort(narrow, kind="stable")
        ends = np.cumsum(np.bincount(group))
        return np.split(order, ends[:-1])

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return the sum of weight·B(t)B(t)′ over the rows, (n_basis, n_basis)."""
        period_weights = np.bincount(self.period, weights)
        weighted_basis = self.basis_at_periods.multiply(period_weights[:, None])
        return np.asarray((self.basis_at_periods.T @ weighted_basis).toarray())

    def inner(self, values: FloatArray) -> FloatArray:
        """Return the sum of value·B(t) over the rows, (n_basis,)."""
        period_sums = np.bincount(self.period, values)
        return np.asarray(self.basis_at_periods.T @ period_sums)


class ScoreSums:
    """Collects the subjects' scores, each `width` long, and gives the covariance of their sum.

    Attributes
    ----------
    by_cluster : list of ndarray of shape (n_clusters, width)
        The sum of the scores within each cluster, for each way of clustering.
    """

    def __init__(self, rows: Rows, width: int) -> None:
        self._rows = rows
        self._subject_products = np.zeros((width, width))
        self.by_cluster = [np.zeros((count, width)) for count in rows.n_clusters]

    def add(self, subjects: slice, scores: FloatArray) -> None:
        """Take in the scores, (subjects, width), of one copy of each of these subjects."""
        weighted = scores * np.sqrt(self._rows.repeats[subjects, None])
        self._subject_products += weighted.T @ weighted
        for total, codes in zip(self.by_cluster, self._rows.clusters, strict=True):
            sums = group_sums(scores, codes[subjects])
            total[: len(sums)] += sums

    def covariance(self, loadings: FloatArray | None = None) -> FloatArray:
        """Return the covariance of the scores' sum, clustered by the clusters or else by subject.

        With `loadings` of shape (width, k), it is the covariance of the sum times `loadings`.
        """
        products = [sums.T @ sums for sums in self.by_cluster]
        products.append(self._subject_products)
        if loadings is not None:
            products = [loadings.T @ product @ loadings for product in products]
        if len(self.by_cluster) < 2:
            return products[0]
        # With two ways, the subjects are the cells in which they cross.
        first_way, second_way, cells = products
        root = two_way_root(first_way, second_way, cells)
        return root.T @ root
