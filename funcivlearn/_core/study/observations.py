"""The rows of a study, ready to give the covariance of any sum over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from ..algebra.moments import row_slices
from ..effects.absorbing import Absorber
from ..effects.fixed_effects import FixedEffects
from ..input.tables import Table
from ..input.weights import Tally
from ..limits import check_memory
from ..messages import show
from ..parameters import check_choice, check_count
from ..typing import FloatArray, IntArray
from .covariance import ERROR_KINDS, Classical, Clustered, ErrorKind, Multiply, check_row_facts
from .dependence import RowFacts
from .sandwich import group_sums
from .structure import RowStructure

#: A cluster that leaves less than this of a direction to the others alone identifies it.
_SINGULAR = 1e-9


class ErrorArguments(Protocol):
    """The arguments by which a model's user chooses its errors."""

    cov_type: str
    hac_lags: int | None


class StudyArguments(ErrorArguments, Protocol):
    """Those, and the argument that says how to read weights."""

    weight_type: str


def check_cov_type(
    model: ErrorArguments, choices: Sequence[str] = (), *, linear: bool = False
) -> ErrorKind:
    """Check a model's `cov_type` and `hac_lags`, and return its kind of error.

    `choices` names the kinds that the model offers. By default these are the general ones.
    `linear` says that its estimates weigh the rows by a linear function of the instruments, without
    which errors that rest on their random shocks have no meaning.
    """
    general = [name for name, kind in ERROR_KINDS.items() if kind.general]
    check_choice(model.cov_type, "cov_type", tuple(choices or general))
    kind = ERROR_KINDS[model.cov_type]
    if kind.random_shocks and not linear:
        raise ValueError(
            f"cov_type={kind.name!r} holds only for estimates that are linear in the instruments, "
            f"and those of {type(model).__name__} are not. Use RegularizedTSLS or a linear curve "
            "model, or cov_type='cluster'."
        )
    if model.hac_lags is None:
        return kind
    if not kind.in_time:
        raise ValueError(
            f"hac_lags is set, but cov_type={show(model.cov_type)} would ignore it. Set "
            "cov_type='hac', or leave hac_lags at None."
        )
    check_count(model.hac_lags, "hac_lags", minimum=0)
    return kind


@dataclass(frozen=True, eq=False)
class Observations(RowStructure):
    """The rows of a study together with their kind of error.

    Models get every standard error here: a root of the covariance of a sum of scores, its
    small-sample factor, and its degrees of freedom. `covariance` explains these terms.
    """

    @classmethod
    def of_totals(cls, tally: Tally, model: StudyArguments, *, least_squares: bool = True) -> Self:
        """Return the observations of a sample of which only the `tally` of weights is known.

        With `least_squares`, classical errors read unequal sampling weights as inverse variances.
        A model that is fitted by maximum likelihood passes False.
        """
        kind = ERROR_KINDS[model.cov_type]
        lags = kind.lags(tally.rows, model.hac_lags)
        size = tally.size(model.weight_type)
        unequal = not size.frequency and size.effective < size.n
        inverse_variance = least_squares and kind.equal_variance and unequal
        return cls(model.cov_type, size, lags=lags, inverse_variance=inverse_variance)

    @classmethod
    def of_periods(
        cls, periods: IntArray, cov_type: str = "robust", hac_lags: int | None = None
    ) -> Self:
        """Return the observations for some `periods` of one time series, of equal weight."""
        lags = ERROR_KINDS[cov_type].lags(len(periods), hac_lags)
        size = Tally.of(None, len(periods)).size("auto")
        return cls(cov_type, size, lags=lags, periods=periods)

    @classmethod
    def of_clusters(cls, clusters: IntArray, n_nested: int = 0) -> Self:
        """Return rows of equal weight in `clusters`, whose codes count from 0 and skip none.

        `n_nested` fixed effects lie within the clusters.
        """
        size = Tally.of(None, len(clusters)).size("auto")
        n_clusters = int(clusters.max()) + 1
        return cls(Clustered.name, size, n_clusters, clusters=clusters, n_nested=n_nested)

    def during(self, periods: IntArray) -> Self:
        """Return some `periods` of the series that `of_periods` made, with its kind and window."""
        return replace(self, size=Tally.of(None, len(periods)).size("auto"), periods=periods)

    @classmethod
    def read(
        cls,
        table: Table,
        model: StudyArguments,
        weights: FloatArray | None,
        facts: RowFacts,
        *,
        least_squares: bool = True,
        absorber: Absorber | None = None,
    ) -> Self:
        """Return the observations of a sample that is in memory.

        Parameters
        ----------
        table : Table
            An input whose index labels the rows.
        model : estimator
            It gives `cov_type`, `hac_lags` and `weight_type`.
        weights : ndarray of shape (rows,) or None
            As `read_weights` returns them.
        facts : RowFacts
            The clusters or periods that the user passed.
        least_squares : bool
            As in `of_totals`.
        absorber : Absorber or None
            The fixed effects. Its weights replace `weights`, since they leave singletons out.
            Every count of parameters must then include its effects.
        """
        check_row_facts(model.cov_type, facts)
        effects = None
        if absorber is not None:
            weights = absorber.weights
            effects = absorber.effects
        totals = cls.of_totals(Tally.of(weights, len(table)), model, least_squares=least_squares)
        weighted = replace(totals, sample_weight=weights)
        return weighted.kind.locate(weighted, facts, table, model.hac_lags, effects)

    @property
    def kind(self) -> ErrorKind:
        """The kind of error that `cov_type` names."""
        return ERROR_KINDS[self.cov_type]

    @property
    def classical(self) -> bool:
        """Whether all rows are taken to share one variance."""
        return self.kind.equal_variance

    @property
    def dependent(self) -> bool:
        """Whether the errors of different rows may be related."""
        return not self.kind.independent

    def as_classical(self) -> Self:
        """Return these rows with classical errors, which cost no pass over the data."""
        return replace(self, cov_type=Classical.name)

    def with_jackknife(self) -> Self:
        """Return these rows with the jackknife of their kind of error, if it has one."""
        return replace(self, cov_type=self.kind.with_jackknife or self.cov_type)

    def without_jackknife(self) -> Self:
        """Return these rows with the kind of error that takes the fit's own residuals."""
        return replace(self, cov_type=self.kind.without_jackknife or self.cov_type)

    def without_empty_rows(self) -> Self:
        """Return the rows whose weight is above zero. The periods of the others stay gaps."""
        if self.sample_weight is None or self.sample_weight.all():
            return self
        kept = self.sample_weight > 0
        periods = self.periods
        if periods is None and self.lags:
            periods = np.arange(len(kept))
        return replace(
            self,
            sample_weight=self.sample_weight[kept],
            clusters=None if self.clusters is None else self.clusters[kept],
            second_clusters=None if self.second_clusters is None else self.second_clusters[kept],
            periods=None if periods is None else periods[kept],
            factors=[codes[kept] for codes in self.factors],
            shares=None if self.shares is None else self.shares.select_rows(kept),
        )

    def blocks(self) -> IntArray | None:
        """Return codes of the rows that must be left out together, or None for single rows."""
        return self.kind.blocks(self)

    def scores(
        self,
        instruments: FloatArray,
        residuals: FloatArray,
        multiply: Multiply = np.multiply,
        centre: FloatArray | float = 0.0,
    ) -> FloatArray:
        """Return the scores, for `root`, of `instruments` (rows, a) times `residuals` (rows, b).

        `multiply` forms the k products that are wanted of the two, and `centre` is subtracted from
        them. The result is (rows, k), or under shift-share errors (sectors, k).
        """
        return self.kind.scores(self, instruments, residuals, multiply, centre)

    def weigh(self, scores: FloatArray) -> FloatArray:
        """Scale `scores` (rows, k), so that their products get the right weight in a variance."""
        # A sector's score is a total over the rows, which has its weights already.
        if self.sample_weight is None or self.kind.random_shocks:
            return scores
        # Repeats of a row are independent draws, unless they share a cluster or a period.
        independent_repeats = self.size.frequency and self.kind.independent
        if self.inverse_variance or independent_repeats:
            return scores * np.sqrt(self.weights)[:, None]
        return scores * self.weights[:, None]

    def root(self, scores: FloatArray) -> FloatArray:
        """Return R such that R′R estimates the covariance of Σ wᵢ scoresᵢ, before `correction`.

        `scores` is (rows, k) or comes from the method of that name, and R has k columns.
        """
        return self.kind.root(self, self.weigh(scores))

    def correction(self, n_parameters: float) -> float:
        """Return the covariance's small-sample factor, after `n_parameters` were estimated."""
        if self.n - n_parameters < 0.5:
            raise ValueError(
                f"The model spends {n_parameters:.3g} parameters on {self.n:g} observations, which "
                "leaves none for standard errors. Use fewer components or controls, or more rows."
            )
        return self.kind.correction(self, n_parameters)

    def centring_correction(self) -> float:
        """Return a further factor for the covariance of scores from which their mean was taken.

        In a time series, that mean takes about one window's share of the periods with it.
        """
        n_periods = self.n_clusters or self.size.rows
        return (n_periods - 1) / max(n_periods - 1 - self.lags, 1) if self.lags else 1.0

    def degrees_of_freedom(self, n_parameters: float) -> float:
        """Return how many independent terms the estimated covariance is worth."""
        return self.kind.degrees_of_freedom(self, n_parameters)

    def leave_out(
        self,
        residuals: FloatArray,
        basis: FloatArray,
        regressors: FloatArray | None = None,
        instruments: FloatArray | None = None,
    ) -> FloatArray:
        """Return each cluster's residuals from a fit without it, as CR3 needs them.

        They are (I − H_gg)⁻¹·residuals, where H_gg is the cluster's block of the hat matrix. The
        fit holds a constant, the absorbed effects, and the following.

        Parameters
        ----------
        residuals : ndarray of shape (rows, k)
            Those of the fit on all the rows.
        basis : ndarray of shape (rows, controls)
            The exogenous regressors: net of the effects, and orthonormal under the weights.
        regressors, instruments : ndarray of shape (rows, directions), optional
            The instrumented part of the fit, which is regressors @ inner(instruments, y).

        Returns
        -------
        ndarray of shape (rows, k)
        """
        clusters = self.clusters
        assert clusters is not None
        if regressors is None or instruments is None:
            return self._effects.leave_out(residuals, clusters, basis)
        n_outcomes = residuals.shape[1]
        n_directions = regressors.shape[1]
        # The exogenous part of the fit is undone first, for the residuals and the regressors.
        inflated = self._effects.leave_out(np.hstack([residuals, regressors]), clusters, basis)
        shape = (2, clusters.max() + 1, n_directions, inflated.shape[1])
        check_memory(shape, "CR3", "Use cov_type='cluster'.")

        # By Woodbury's identity, what remains is a small system for each cluster.
        weighted = instruments * self.weights[:, None]
        sums = np.stack(
            [group_sums(inflated * column[:, None], clusters) for column in weighted.T], axis=1
        )
        systems = np.eye(n_directions) - sums[..., n_outcomes:]
        slope_changes = np.linalg.pinv(systems, _SINGULAR) @ sums[..., :n_outcomes]

        left_out = inflated[:, :n_outcomes].copy()
        for rows in row_slices(len(left_out), n_directions * n_outcomes):
            changes = slope_changes[clusters[rows]]
            left_out[rows] += np.einsum("ik,ikj->ij", inflated[rows, n_outcomes:], changes)
        return left_out

    @cached_property
    def _effects(self) -> FixedEffects:
        """The absorbed effects, or else the constant as a factor with one level."""
        constant = [np.zeros(len(self.weights), dtype=np.intp)]
        return FixedEffects(list(self.factors) or constant, self.weights)

    def describe(self) -> str:
        """Return the words that a summary prints for the errors."""
        return self.kind.describe(self)

    def count_clusters(self) -> int:
        """Return the number of the user's clusters; 0 if the errors are not clustered."""
        return self.n_clusters if "clusters" in self.kind.needs else 0

    def describe_weights(self) -> dict[str, str]:
        """Return a summary's line on the weights, unless the rows weigh the same."""
        size = self.size
        if size.rows == size.n == size.effective:
            return {}
        reading = "counts of repeats" if size.frequency else "sampling weights"
        return {"weights": f"{reading}, worth {size.effective:,.0f} observations"}
