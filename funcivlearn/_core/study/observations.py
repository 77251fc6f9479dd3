"""The rows of a study: what each weighs, and which depend on one another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..algebra.moments import centre, row_slices
from ..base import Record
from ..effects.absorbing import Absorber
from ..effects.fixed_effects import FixedEffects
from ..input.tables import Table
from ..input.weights import SampleSize, Tally
from ..limits import check_memory
from ..parameters import check_choice, check_count
from ..typing import Data, FloatArray, IntArray
from .dependence import (
    CLUSTERED,
    SERIAL,
    check_cluster_count,
    check_row_facts,
    panel_periods,
    period_labels,
    read_clusters,
    series_periods,
)
from .sandwich import cluster_root, group_sums, window_sums

Values = TypeVar("Values", FloatArray, IntArray)

#: A cluster that leaves less than this of a direction to the others alone identifies it.
_SINGULAR = 1e-9


def check_cov_type(model: Any, choices: tuple[str, ...] = ()) -> None:
    """Check a model's `cov_type` and `hac_lags`; `choices` replaces the usual ones."""
    check_choice(
        model.cov_type, "cov_type", choices or ("robust", "classical", *CLUSTERED, *SERIAL)
    )
    if model.hac_lags is not None and model.cov_type not in SERIAL:
        raise ValueError(
            f"hac_lags is set, but cov_type={model.cov_type!r} would ignore it. Set "
            "cov_type='hac', or leave hac_lags at None."
        )
    if model.hac_lags is not None:
        check_count(model.hac_lags, "hac_lags", minimum=0)


def _window(n_periods: int, hac_lags: int | None, unit: str = "rows") -> int:
    """The lags of HAC errors. A long window favours size over power (Lazarus et al. 2018)."""
    lags = min(int(1.3 * np.sqrt(n_periods)), n_periods - 1) if hac_lags is None else int(hac_lags)
    if lags >= n_periods:
        raise ValueError(f"hac_lags={lags} is not below the {n_periods} {unit}. Use fewer lags.")
    return lags


@dataclass(frozen=True, eq=False)
class Observations(Record):
    """Gives the root of any sandwich over these rows, with its factor and degrees of freedom.

    For data that are read in batches, it knows the totals and none of the rows.
    """

    cov_type: str
    size: SampleSize
    n_clusters: int = 0  # the smaller count of two; for "driscoll_kraay", the periods
    lags: int = 0
    sample_weight: FloatArray | None = None  # as given
    clusters: IntArray | None = None
    periods: IntArray | None = None  # None for consecutive rows
    inverse_variance: bool = False  # whether classical errors are those of weighted least squares
    second_clusters: IntArray | None = None
    factors: Sequence[IntArray] = ()  # the codes of absorbed effects, where there are clusters
    n_nested: int = 0  # effects that lie within clusters, which cost no degrees of freedom

    @classmethod
    def of_totals(cls, tally: Tally, model: Any, *, least_squares: bool = True) -> "Observations":
        """Read the `weight_type`, `cov_type` and `hac_lags` of a model."""
        lags = _window(tally.rows, model.hac_lags) if model.cov_type == "hac" else 0
        size, classical = tally.size(model.weight_type), model.cov_type == "classical"
        weighted = least_squares and classical and not size.frequency and size.effective < size.n
        return cls(model.cov_type, size, lags=lags, inverse_variance=weighted)

    @classmethod
    def of_periods(
        cls, periods: IntArray, cov_type: str = "robust", hac_lags: int | None = None
    ) -> "Observations":
        """Some periods of one time series, of equal weight."""
        lags = _window(len(periods), hac_lags) if cov_type == "hac" else 0
        return cls(cov_type, Tally.of(None, len(periods)).size("auto"), lags=lags, periods=periods)

    @classmethod
    def read(
        cls,
        rows: Table,
        model: Any,
        weights: FloatArray | None,
        clusters: Data = None,
        periods: Data = None,
        *,
        least_squares: bool = True,
        absorber: Absorber | None = None,
    ) -> "Observations":
        """The rows of a table, with `weights` from `read_weights` and the user's other facts.

        An `absorber` takes the singletons out. Counts of parameters then include all its effects.
        """
        check_row_facts(model.cov_type, clusters, periods)
        weights = weights if absorber is None else absorber.weights
        totals = cls.of_totals(Tally.of(weights, len(rows)), model, least_squares=least_squares)
        found = replace(totals, sample_weight=weights)
        if clusters is not None:
            codes = [codes for codes, _ in read_clusters(clusters, rows)]
            return found.with_clusters(codes, absorber.effects if absorber else None)
        if model.cov_type == "driscoll_kraay" or periods is not None:
            return found.with_periods(panel_periods(period_labels(periods, rows)), model.hac_lags)
        return replace(found, periods=series_periods(rows)) if model.cov_type == "hac" else found

    def with_clusters(
        self, codes: Sequence[IntArray], effects: FixedEffects | None = None
    ) -> "Observations":
        """These rows, clustered in one way or two."""
        if len(codes) > 1 and self.cov_type == "cr3":
            raise ValueError(
                "cov_type='cr3' leaves out one cluster at a time, and clusters has two columns. "
                "Pass one, or use cov_type='cluster'."
            )
        count = min(np.count_nonzero(np.bincount(each, self.sample_weight)) for each in codes)
        return replace(
            self,
            n_clusters=check_cluster_count(int(count)),
            clusters=codes[0],
            second_clusters=codes[1] if len(codes) > 1 else None,
            factors=effects.codes if effects else (),
            n_nested=effects.n_nested(codes) if effects else 0,
        )

    def with_periods(self, periods: IntArray, hac_lags: int | None) -> "Observations":
        """These rows, placed in time."""
        count = len(np.unique(weighted_rows(periods, self.sample_weight)))
        if self.cov_type == "driscoll_kraay":
            remedy = "Driscoll–Kraay errors need a long panel: use cov_type='cluster' on the units."
            check_cluster_count(count, "The data hold {} period", remedy)
            return replace(
                self, n_clusters=count, lags=_window(count, hac_lags, "periods"), periods=periods
            )
        if count < self.size.rows:
            raise ValueError(
                "cov_type='hac' needs one row per period, and periods repeats some. For a panel, "
                "use cov_type='driscoll_kraay'."
            )
        return replace(self, periods=periods)

    @property
    def n(self) -> float:
        return self.size.n

    @property
    def classical(self) -> bool:
        return self.cov_type == "classical"

    @property
    def dependent(self) -> bool:
        return self.cov_type in (*CLUSTERED, *SERIAL)

    @cached_property
    def weights(self) -> FloatArray:
        """The weights, scaled to add up to `n`."""
        given = self.sample_weight
        return np.ones(self.size.rows) if given is None else given * self.size.unit

    @property
    def own_weights(self) -> FloatArray:
        """The weight that leaves the sample with one observation: one repeat, or a whole row."""
        return np.minimum(self.weights, 1) if self.size.frequency else self.weights

    def without_empty_rows(self) -> "Observations":
        """The rows that `weighted_rows` keeps. The periods of the others stay gaps."""
        given = self.sample_weight
        if given is None or given.all():
            return self
        periods = np.arange(len(given)) if self.lags and self.periods is None else self.periods
        rows = {"sample_weight": given, "clusters": self.clusters, "periods": periods}
        rows["second_clusters"] = self.second_clusters
        kept: Any = {name: part[given > 0] for name, part in rows.items() if part is not None}
        return replace(self, factors=[codes[given > 0] for codes in self.factors], **kept)

    def blocks(self) -> IntArray | None:
        """Codes of the rows that must be left out together, since their errors are related."""
        if not self.lags and self.cov_type != "driscoll_kraay":
            return self.clusters
        periods = np.arange(len(self.weights)) if self.periods is None else self.periods
        return np.unique((periods - periods.min()) // (self.lags + 1), return_inverse=True)[1]

    def inner(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Σ wᵢ leftᵢ rightᵢ′. The weights are applied to `right`: make it the narrower one."""
        return np.asarray(left.T @ (self.weights[:, None] * right))

    def mean(self, values: FloatArray) -> FloatArray:
        return np.asarray(self.weights @ values / self.n)

    def centre(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Deviations from the mean, exactly zero in a constant column, and the mean."""
        return centre(values, self.sample_weight)

    def weigh(self, scores: FloatArray) -> FloatArray:
        """Scores scaled so that their products enter the covariance with the right weight."""
        if self.sample_weight is None:
            return scores
        # Repeats of a row are independent draws, unless they share a cluster or a period.
        draws = self.inverse_variance or (self.size.frequency and not self.dependent)
        return scores * (np.sqrt(self.weights) if draws else self.weights)[:, None]

    def root(self, scores: FloatArray) -> FloatArray:
        """R such that R′R estimates the covariance of Σ wᵢ scoresᵢ, before `correction`."""
        scores = self.weigh(scores)
        if self.clusters is not None:
            ways = [codes for codes in (self.clusters, self.second_clusters) if codes is not None]
            return cluster_root(scores, ways)
        return window_sums(scores, self.lags, self.periods)

    def leave_out(
        self,
        residuals: FloatArray,
        basis: FloatArray,
        regressors: FloatArray | None = None,
        instruments: FloatArray | None = None,
    ) -> FloatArray:
        """Each cluster's residuals from a fit without it, (I − H_gg)⁻¹·residuals, for CR3.

        The fit holds a constant, the absorbed effects and `basis`, which is net of those and
        orthonormal under the weights. To these it adds regressors @ inner(instruments, y).
        """
        assert self.clusters is not None
        clusters, width = self.clusters, residuals.shape[1]
        if regressors is None or instruments is None:
            return self._effects.leave_out(residuals, clusters, basis)
        # By Woodbury's identity, what remains is a small system for each cluster.
        both = self._effects.leave_out(np.hstack([residuals, regressors]), clusters, basis)
        size, weighted = regressors.shape[1], instruments * self.weights[:, None]
        check_memory((2, clusters.max() + 1, size, both.shape[1]), "CR3", "Use cov_type='cluster'.")
        sums = np.stack([group_sums(both * one[:, None], clusters) for one in weighted.T], axis=1)
        steps = np.linalg.pinv(np.eye(size) - sums[..., width:], _SINGULAR) @ sums[..., :width]
        result = both[:, :width].copy()
        for rows in row_slices(len(result), size * width):
            result[rows] += np.einsum("ik,ikj->ij", both[rows, width:], steps[clusters[rows]])
        return result

    @cached_property
    def _effects(self) -> FixedEffects:
        constant = [np.zeros(len(self.weights), dtype=np.intp)]
        return FixedEffects(list(self.factors) or constant, self.weights)

    def correction(self, n_parameters: float) -> float:
        """The small-sample factor of the covariance, as linearmodels' `debiased=True`."""
        n, count = self.n, self.n_clusters
        if n - n_parameters < 0.5:
            raise ValueError(
                f"The model spends {n_parameters:.3g} parameters on {n:g} observations, which "
                "leaves none for standard errors. Use fewer components or controls, or more rows."
            )
        if self.cov_type == "cr3":
            return (count - 1) / count
        if self.cov_type in ("cluster", "driscoll_kraay"):
            return count / (count - 1) * (n - 1) / (n - n_parameters + self.n_nested)
        return n / (n - n_parameters)

    def degrees_of_freedom(self, n_parameters: float) -> float:
        """How many independent terms the covariance estimate is worth."""
        residual = min(self.n - n_parameters + self.n_nested, max(self.size.effective - 1, 1))
        residual = min(residual, self.n_clusters - 1) if self.n_clusters else residual
        if self.cov_type in SERIAL:
            # The periods, divided by the sum of the squared Bartlett weights
            width, periods = self.lags + 1, self.n_clusters or self.size.rows
            return min(residual, periods * 3 * width / (2 * width**2 + 1))
        return residual

    def describe(self) -> str:
        count = self.n_clusters
        if self.second_clusters is not None:
            return f"clustered in two ways ({count} clusters in the coarser)"
        if self.cov_type in CLUSTERED:
            kind = "clustered" if self.cov_type == "cluster" else "cluster jackknife, CR3"
            return f"{kind} ({count} clusters)" if count else kind
        if self.cov_type == "driscoll_kraay":
            return "Driscoll–Kraay" + f" ({count} periods, {self.lags} lags)" * bool(count)
        if self.inverse_variance:
            return "classical (weights as inverse variances)"
        return f"HAC (Bartlett, {self.lags} lags)" if self.cov_type == "hac" else self.cov_type

    def describe_weights(self) -> dict[str, str]:
        """A fact for a summary, unless the rows weigh the same."""
        size = self.size
        if size.rows == size.n == size.effective:
            return {}
        reading = "counts of repeats" if size.frequency else "sampling weights"
        return {"weights": f"{reading}, worth {size.effective:,.0f} observations"}


def weighted_rows(values: Values, weights: FloatArray | None) -> Values:
    """`values` without the rows of weight zero, and without a copy if there are none."""
    return values if weights is None or weights.all() else values[weights > 0]
