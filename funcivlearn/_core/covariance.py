"""The covariance of a sum of scores, under each assumption about their dependence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .base import Record
from .covariates import factorize
from .labels import parse, plain
from .parameters import check_choice, check_count
from .tables import Table, read_vector
from .typing import Data, FloatArray, IntArray
from .warnings import DataWarning, warn
from .weights import SampleSize

_RELIABLE_CLUSTERS = 10
_RELIABLE_SIZE = 50


def check_cov_type(cov_type: Any, hac_lags: Any) -> int | None:
    """Check both arguments, and return the lags if they are given."""
    check_choice(cov_type, "cov_type", ("robust", "classical", "cluster", "hac"))
    if hac_lags is not None and cov_type != "hac":
        raise ValueError(
            f"hac_lags is set, but cov_type={cov_type!r} would ignore it. Set cov_type='hac', or "
            "leave hac_lags at None."
        )
    return None if hac_lags is None else check_count(hac_lags, "hac_lags", minimum=0)


def _check_time_order(rows: Table) -> None:
    """HAC pairs neighbouring rows, which is wrong if their dates show that they are shuffled."""
    index = rows.index
    if index is None or index.nlevels > 1 or parse(plain(index[0]))[0] != "date":
        return
    if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise ValueError(
            f"cov_type='hac' takes the rows in their order, and the dates in {rows.name}'s index "
            "are not sorted. Call sort_index() on every input; for a panel that is stacked unit "
            "by unit, use cov_type='cluster'."
        )


def read_clusters(clusters: Data, cov_type: str, rows: Table) -> Table | None:
    """The clusters as a column, after a check that the rows suit `cov_type`."""
    if cov_type == "hac":
        _check_time_order(rows)
    if cov_type == "cluster" and clusters is None:
        raise ValueError(
            "cov_type='cluster' needs clusters, and they are missing. Call "
            "fit(..., clusters=labels) with one label per row."
        )
    if cov_type != "cluster" and clusters is not None:
        raise ValueError(
            f"clusters were given, but cov_type={cov_type!r} would ignore them. Set "
            "cov_type='cluster', or leave them out."
        )
    return None if clusters is None else read_vector(clusters, "clusters", rows)


def cluster_codes(clusters: Table, weights: FloatArray | None) -> tuple[IntArray, int]:
    """A code for each row's cluster, and the number of clusters that carry weight."""
    codes, _ = factorize(clusters)
    return codes, check_cluster_count(int(np.count_nonzero(np.bincount(codes, weights))))


def check_cluster_count(n_clusters: int) -> int:
    """Refuse one or two clusters, and warn about fewer than ten."""
    if n_clusters < 3:
        raise ValueError(
            f"clusters has {n_clusters} distinct value(s), too few to estimate a variance. Use "
            "finer clusters (30 or more is best), or another cov_type."
        )
    if n_clusters < _RELIABLE_CLUSTERS:
        warn(
            f"clusters has only {n_clusters} distinct values, too few for reliable standard "
            "errors. Use finer clusters if the dependence allows it.",
            DataWarning,
        )
    return int(n_clusters)


def group_sums(values: FloatArray, codes: IntArray) -> FloatArray:
    """The sum of the rows of `values` for each code."""
    n_rows = len(codes)
    members = sparse.csc_array((np.ones(n_rows), codes, np.arange(n_rows + 1)))
    return np.asarray(members @ values)


def window_sums(values: FloatArray, lags: int) -> FloatArray:
    """Sums over overlapping windows, scaled so that their cross-product is Bartlett's."""
    running = np.cumsum(np.pad(values, ((lags + 1, lags), (0, 0))), axis=0)
    return (running[lags + 1 :] - running[: -lags - 1]) / np.sqrt(lags + 1)


def default_lags(n_rows: int) -> int:
    """A long Bartlett window, 1.3√n, which favours a test's size over its power."""
    return int(1.3 * np.sqrt(n_rows))


@dataclass(frozen=True, eq=False)
class Dependence(Record):
    """How rows depend on one another: "classical", "robust", "cluster" or "hac"."""

    cov_type: str
    size: SampleSize
    n_clusters: int = 0
    lags: int = 0

    @property
    def dependent(self) -> bool:
        return self.cov_type in ("cluster", "hac")

    def weigh(self, scores: FloatArray, weights: FloatArray | None) -> FloatArray:
        """Scores scaled so that their products enter the covariance with the right weight."""
        if weights is None:
            return scores
        # Repeats of a row are independent draws, unless they share a cluster or a period.
        repeats = self.size.frequency and not self.dependent
        return scores * (np.sqrt(weights) if repeats else weights * self.size.unit)[:, None]

    def root(
        self, scores: FloatArray, weights: FloatArray | None, clusters: IntArray | None
    ) -> FloatArray:
        """A matrix R such that R′R estimates the covariance of Σ wᵢ scoresᵢ, where Σ wᵢ = n."""
        scores = self.weigh(scores, weights)
        if clusters is not None:
            return group_sums(scores, clusters)
        return window_sums(scores, self.lags) if self.cov_type == "hac" else scores

    def correction(self, n_parameters: float) -> float:
        """The small-sample factor of the covariance, as linearmodels' `debiased=True`."""
        n = self.size.n
        if n - n_parameters < 0.5:
            raise ValueError(
                f"The model spends {n_parameters:.3g} parameters on {n:g} observations, which "
                "leaves none for standard errors. Use fewer components or controls, or more rows."
            )
        if self.cov_type == "cluster":
            return self.n_clusters / (self.n_clusters - 1) * (n - 1) / (n - n_parameters)
        return n / (n - n_parameters)

    def degrees_of_freedom(self, n_parameters: float) -> float:
        """How many independent terms the covariance estimate is worth."""
        residual = min(self.size.n - n_parameters, max(self.size.effective - 1, 1))
        if self.cov_type == "cluster":
            return min(residual, self.n_clusters - 1)
        if self.cov_type == "hac":
            # The periods, divided by the sum of the squared Bartlett weights
            width = self.lags + 1
            return min(residual, self.size.rows * 3 * width / (2 * width**2 + 1))
        return residual

    def warn_if_weights_are_uneven(self) -> None:
        """A few rows that carry most of the weight cannot show their own variance."""
        if self.size.effective < min(_RELIABLE_SIZE, self.size.n / 4):
            warn(
                f"sample_weight is so uneven that {self.size.rows:,} rows are worth "
                f"{self.size.effective:.0f} observations, and intervals will cover too seldom. "
                "Cap the largest weights, or compare with an unweighted fit.",
                DataWarning,
            )

    def describe(self) -> str:
        if self.cov_type == "cluster":
            return f"clustered ({self.n_clusters} clusters)" if self.n_clusters else "clustered"
        return f"HAC (Bartlett, {self.lags} lags)" if self.cov_type == "hac" else self.cov_type
