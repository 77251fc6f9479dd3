"""What is known of the rows of a study: their weights, clusters and periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..algebra.moments import centre
from ..base import Record
from ..input.weights import SampleSize
from ..typing import FloatArray, IntArray
from .shares import SectorShares

Values = TypeVar("Values", FloatArray, IntArray)


@dataclass(frozen=True, eq=False)
class RowStructure(Record):
    """The facts from which a kind of error makes a covariance.

    A code is a whole number from 0 that stands for a label. For data that are read in batches
    the record holds the totals, and none of the arrays.

    Attributes
    ----------
    cov_type : str
        The name of the kind of error.
    size : SampleSize
        How many rows there are, and how many observations their weights stand for.
    n_clusters : int
        The number of clusters, of a panel's periods, or of independent sectors. With two ways of
        clustering it is the smaller count. It is 0 if the rows form no groups.
    lags : int
        How many periods apart two errors may lie and still count as related.
    sample_weight : ndarray of shape (rows,) or None
        The weights, as the user gave them.
    clusters, second_clusters : ndarray of shape (rows,) or None
        The code of each row's cluster, in the first way of clustering and in the second.
    periods : ndarray of shape (rows,) or None
        Each row's period, counted from the first. None stands for consecutive rows.
    inverse_variance : bool
        Whether classical errors take the weights as inverse variances, as weighted least
        squares does.
    factors : sequence of ndarray of shape (rows,)
        The codes of each absorbed fixed effect. They are kept only where there are clusters.
    n_nested : int
        The fixed effects that lie within clusters, and so cost no degrees of freedom.
    shares : SectorShares or None
        Each row's exposure to each sector, for shift-share errors.
    """

    cov_type: str
    size: SampleSize
    n_clusters: int = 0
    lags: int = 0
    sample_weight: FloatArray | None = None
    clusters: IntArray | None = None
    periods: IntArray | None = None
    inverse_variance: bool = False
    second_clusters: IntArray | None = None
    factors: Sequence[IntArray] = ()
    n_nested: int = 0
    shares: SectorShares | None = None

    @property
    def n(self) -> float:
        """The number of observations, in which a row counts once for each of its repeats."""
        return self.size.n

    @property
    def clusterings(self) -> list[IntArray]:
        """The codes of each way of clustering: none, one or two."""
        return [codes for codes in (self.clusters, self.second_clusters) if codes is not None]

    @cached_property
    def weights(self) -> FloatArray:
        """The weights, scaled to add up to `n`."""
        if self.sample_weight is None:
            return np.ones(self.size.rows)
        return self.sample_weight * self.size.unit

    @property
    def own_weights(self) -> FloatArray:
        """The weight that leaves the sample with one observation: one repeat, or a whole row."""
        return np.minimum(self.weights, 1) if self.size.frequency else self.weights

    def inner(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return Σ wᵢ leftᵢ rightᵢ′ for arrays of shape (rows, a) and (rows, b), as (a, b).

        The weights are applied to a copy of `right`, so make it the narrower one.
        """
        return np.asarray(left.T @ (self.weights[:, None] * right))

    def mean(self, values: FloatArray) -> FloatArray:
        """Return the weighted mean over the rows of `values`."""
        return np.asarray(self.weights @ values / self.n)

    def centre(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the deviations from the mean, exactly zero in a constant column, and the mean."""
        return centre(values, self.sample_weight)


def weighted_rows(values: Values, weights: FloatArray | None) -> Values:
    """Return `values` without the rows of weight zero, and without a copy if there are none."""
    if weights is None or weights.all():
        return values
    return values[weights > 0]
