"""The rows of a fit: what each weighs, and which depend on one another."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._core.base import Record
from .._core.covariance import Dependence, cluster_codes, default_lags
from .._core.moments import typical_row
from .._core.tables import Table
from .._core.typing import FloatArray, IntArray
from .._core.weights import Tally

Rows = TypeVar("Rows", FloatArray, IntArray)


@dataclass(frozen=True, eq=False)
class Sample(Record):
    """Rows with a weight above zero. The weights add up to the number of observations."""

    weights: FloatArray
    dependence: Dependence
    clusters: IntArray | None

    @classmethod
    def of(
        cls,
        n_rows: int,
        weights: FloatArray | None,
        clusters: Table | None,
        *,
        weight_type: str,
        cov_type: str,
        lags: int | None,
    ) -> "Sample":
        size = Tally.of(weights, n_rows).size(weight_type)
        codes, n_clusters = None, 0
        if clusters is not None:
            codes, n_clusters = cluster_codes(clusters, weights)
            codes = weighted_rows(codes, weights)
        kept = np.ones(n_rows) if weights is None else weights[weights > 0] * size.unit
        lags = default_lags(len(kept)) if lags is None else lags
        if cov_type == "hac" and lags >= len(kept) / 2:
            raise ValueError(
                f"A HAC window of {lags} lags is too long for {len(kept)} sample(s). Set hac_lags "
                "below half the number of rows."
            )
        lags *= cov_type == "hac"
        return cls(kept, Dependence(cov_type, replace(size, unit=1.0), n_clusters, lags), codes)

    @property
    def n(self) -> float:
        return self.dependence.size.n

    @property
    def classical(self) -> bool:
        return self.dependence.cov_type == "classical"

    @property
    def own_weights(self) -> FloatArray:
        """The weight that leaves the sample with one observation: one repeat, or a whole row."""
        return np.minimum(self.weights, 1) if self.dependence.size.frequency else self.weights

    def blocks(self) -> IntArray | None:
        """Codes of the rows that must be left out together, since their errors are related."""
        if self.dependence.lags:
            return np.arange(len(self.weights)) // (self.dependence.lags + 1)
        return self.clusters

    def inner(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Σ wᵢ leftᵢ rightᵢ′. The weights are applied to `right`: make it the narrower one."""
        return np.asarray(left.T @ (self.weights[:, None] * right))

    def mean(self, values: FloatArray) -> FloatArray:
        return np.asarray(self.weights @ values / self.n)

    def centre(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Deviations from the mean, exactly zero in a constant column, and the mean."""
        shift = typical_row(values)
        centred = values - shift
        offset = self.mean(centred)
        centred -= offset
        return centred, shift + offset

    def root(self, scores: FloatArray) -> FloatArray:
        """A matrix R such that R′R estimates the covariance of Σ wᵢ scoresᵢ."""
        return self.dependence.root(scores, self.weights, self.clusters)


def weighted_rows(values: Rows, weights: FloatArray | None) -> Rows:
    """`values` without the rows of weight zero, and without a copy if there are none."""
    return values if weights is None or weights.all() else values[weights > 0]
