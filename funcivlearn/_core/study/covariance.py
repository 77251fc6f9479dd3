"""The kinds of standard error: one class for each, in the table `ERROR_KINDS`.

Every estimate in this library is, to first order, a weighted sum over the rows of some *scores*,
such as an instrument times a residual. A kind of error says which rows' scores may be related,
and turns the scores into a *root* of their sum's covariance: a matrix R for which R′R is that
covariance. No other module compares `cov_type` with a name. To add a kind, write its class and
enter it in the table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from ..effects.fixed_effects import FixedEffects
from ..input.tables import Table, read_table
from ..messages import show
from ..typing import FloatArray, IntArray
from .dependence import (
    Grouping,
    RowFacts,
    check_cluster_count,
    panel_periods,
    period_labels,
    read_clusters,
    series_periods,
)
from .sandwich import cluster_root, group_sums, window_sums
from .shares import SectorShares
from .structure import RowStructure, weighted_rows

Rows = TypeVar("Rows", bound=RowStructure)
#: Turns instruments (any, a) and residuals (any, b) into k of their products, row by row.
Multiply = Callable[[FloatArray, FloatArray], FloatArray]

#: A row whose leverage is closer to 1 than this is fitted exactly, and has no residual to inflate.
_EXACT_FIT = 1e-9


class ErrorKind(ABC):
    """One way to estimate the covariance of a sum of scores.

    A subclass must give `name`, `independent` and `root`. All else has a default that is safe.
    In every method, `rows` is what is known of the study's rows.

    Attributes
    ----------
    name : str
        The value of `cov_type` that selects it.
    independent : bool
        Whether the errors of different rows are taken to be unrelated.
    needs, accepts : tuple of str
        The arguments of `fit`, among the fields of `RowFacts`, that it cannot do without, and all
        those that it reads. Any other is refused, since it would be ignored.
    in_time : bool
        Whether rows are related by being near in time, so that `hac_lags` applies.
    equal_variance : bool
        Whether all rows share one variance, so that the sample's moments suffice without its rows.
    sums_squares : bool
        Whether the covariance is the plain sum of each row's squared scores.
    jackknife : bool
        Whether residuals come from a fit that left out their own row or cluster.
    with_jackknife, without_jackknife : str or None
        The name of the kind that differs from this one in that alone, if there is one.
    streams : bool
        Whether it can be computed from batches, of which only one is in memory at a time.
    random_shocks : bool
        Whether the randomness is that of the shocks behind the instruments. An estimate then has an
        error only if it weighs the residuals by a linear function of the instruments, which a
        control's coefficient does not. Its scores must come from `scores`.
    general : bool
        Whether every regression model offers it.
    """

    name: ClassVar[str]
    independent: ClassVar[bool]
    needs: ClassVar[tuple[str, ...]] = ()
    accepts: ClassVar[tuple[str, ...]] = ()
    in_time: ClassVar[bool] = False
    equal_variance: ClassVar[bool] = False
    sums_squares: ClassVar[bool] = False
    jackknife: ClassVar[bool] = False
    with_jackknife: ClassVar[str | None] = None
    without_jackknife: ClassVar[str | None] = None
    streams: ClassVar[bool] = False
    random_shocks: ClassVar[bool] = False
    general: ClassVar[bool] = True

    @abstractmethod
    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return a root (any, k) for the weighted `scores` (rows, k), before `correction`."""

    def scores(
        self,
        rows: RowStructure,
        instruments: FloatArray,
        residuals: FloatArray,
        multiply: Multiply,
        centre: FloatArray | float,
    ) -> FloatArray:
        """Return the scores, for `root`, of the sums of instruments times residuals.

        Parameters
        ----------
        rows : RowStructure
        instruments, residuals : ndarray of shape (rows, a) and (rows, b)
            Both are net of the controls.
        multiply : function
            It forms the k products that are wanted of the two.
        centre : float or ndarray of shape (k,)
            The products' mean, where a test is not to impose that it is zero.

        Returns
        -------
        ndarray with k columns
            Scores of the same shape can be added up before `root` is taken.
        """
        return multiply(instruments, residuals) - centre

    def lags(self, n_rows: int, hac_lags: int | None) -> int:
        """Return the window in time, where the number of rows is enough to settle it."""
        return 0

    def locate(
        self,
        rows: Rows,
        facts: RowFacts,
        table: Table,
        hac_lags: int | None,
        effects: FixedEffects | None,
    ) -> Rows:
        """Return `rows` with each row's cluster or period filled in.

        Parameters
        ----------
        rows : RowStructure
            So far it holds the weights and the sample's size.
        facts : RowFacts
            What the user passed to `fit`, which has been checked against `needs` and `accepts`.
        table : Table
            An input whose index labels the rows.
        hac_lags : int or None
            The model's argument.
        effects : FixedEffects or None
            The absorbed effects.
        """
        return rows

    def groups_of_batch(self, facts: RowFacts, table: Table) -> list[Grouping]:
        """Return the groupings within which a batch's scores are summed, if there are any.

        Sums by cluster or period add up over batches. `facts` and `table` are the batch's own.
        """
        return []

    def locate_groups(self, totals: Rows, labels: Sequence[pd.Index], hac_lags: int | None) -> Rows:
        """Return `totals` with those sums in the place of rows. `labels` has each sum's groups."""
        return totals

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        """Return the covariance's small-sample factor, as linearmodels' `debiased=True` does."""
        return rows.n / (rows.n - n_parameters)

    def residual_inflation(self, leverage: FloatArray, n_parameters: float) -> FloatArray:
        """Return the factor by which each residual is scaled, to undo what the fit took from it.

        It stands in for `correction` where a model knows each row's `leverage`, of shape (rows,).
        """
        n_rows = len(leverage)
        return np.full(n_rows, np.sqrt(n_rows / (n_rows - n_parameters)))

    def degrees_of_freedom(self, rows: RowStructure, n_parameters: float) -> float:
        """Return how many independent terms the estimated covariance is worth."""
        residual = rows.n - n_parameters + rows.n_nested
        return min(residual, max(rows.size.effective - 1, 1))

    def blocks(self, rows: RowStructure) -> IntArray | None:
        """Return a code for each row, shared by the rows that must be left out together.

        None means that each row can be left out by itself.
        """
        return None

    def block_name(self, rows: RowStructure) -> str:
        """Return what one of the `blocks` is called in a message."""
        return "row"

    def describe(self, rows: RowStructure) -> str:
        """Return the words that a summary prints for these errors."""
        return self.name


class Robust(ErrorKind):
    """Independent rows, each with a variance of its own (White 1980)."""

    name = "robust"
    independent = True
    sums_squares = True
    streams = True

    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return the weighted `scores` (rows, k), which for independent rows are their own root."""
        return scores


class Classical(ErrorKind):
    """Independent rows that share one variance."""

    name = "classical"
    independent = True
    equal_variance = True
    streams = True

    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return the weighted `scores` (rows, k), which for independent rows are their own root."""
        # The caller has put the pooled spread in the place of each row's own residual.
        return scores

    def describe(self, rows: RowStructure) -> str:
        if rows.inverse_variance:
            return "classical (weights as inverse variances)"
        return "classical"


class HC3(Robust):
    """Robust errors from each row's leave-one-out residual (MacKinnon & White 1985)."""

    name = "hc3"
    jackknife = True
    without_jackknife = "robust"
    streams = False
    general = False

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        """Return 1, since the leave-one-out residuals already allow for the parameters."""
        return 1.0

    def residual_inflation(self, leverage: FloatArray, n_parameters: float) -> FloatArray:
        """Return 1/(1 − `leverage`) for each row, or 0 for a row that is fitted exactly."""
        remaining = 1 - leverage
        return np.where(remaining < _EXACT_FIT, 0, 1 / np.maximum(remaining, _EXACT_FIT))

    def describe(self, rows: RowStructure) -> str:
        return "robust (HC3)"


def _clustered_correction(rows: RowStructure, n_parameters: float) -> float:
    """Return Stata's small-sample factor for scores that are summed within groups."""
    for_groups = rows.n_clusters / (rows.n_clusters - 1)
    return for_groups * (rows.n - 1) / (rows.n - n_parameters + rows.n_nested)


def _at_most_the_groups(df: float, rows: RowStructure) -> float:
    """Return `df`, capped at one less than the number of groups once they have been counted."""
    return min(df, rows.n_clusters - 1) if rows.n_clusters else df


class Clustered(ErrorKind):
    """Rows are related in any way within a cluster, for one way of clustering or for two."""

    name = "cluster"
    independent = False
    needs = ("clusters",)
    accepts = ("clusters",)
    with_jackknife: ClassVar[str | None] = "cr3"
    streams = True

    def locate(
        self,
        rows: Rows,
        facts: RowFacts,
        table: Table,
        hac_lags: int | None,
        effects: FixedEffects | None,
    ) -> Rows:
        """Return `rows` with the cluster of each, from the user's `facts`.

        The index of `table` labels the rows, and `effects` are the absorbed effects. `hac_lags`
        plays no part.
        """
        clusterings = [codes for codes, _ in read_clusters(facts.clusters, table)]
        return self._with_clusters(rows, clusterings, effects)

    def groups_of_batch(self, facts: RowFacts, table: Table) -> list[Grouping]:
        """Return the codes and labels of each way of clustering in `facts`, for a batch `table`."""
        return read_clusters(facts.clusters, table)

    def locate_groups(self, totals: Rows, labels: Sequence[pd.Index], hac_lags: int | None) -> Rows:
        """Return the `totals` of a fit in batches, with the cluster of each sum of scores.

        Such a fit keeps sums in the place of rows. `labels` has an index for each way of
        clustering, with one label for each sum.
        """
        # Batches may spell one label in several ways, so all labels are read once more together.
        columns = pd.DataFrame(dict(enumerate(labels)))
        groupings = read_clusters(columns, read_table(columns, "clusters"))
        clusterings = [codes for codes, _ in groupings]
        return self._with_clusters(totals, clusterings, None)

    def _with_clusters(
        self, rows: Rows, clusterings: Sequence[IntArray], effects: FixedEffects | None
    ) -> Rows:
        """Return `rows` with the codes of one or two `clusterings`, and the absorbed `effects`."""
        counts = [np.count_nonzero(np.bincount(codes, rows.sample_weight)) for codes in clusterings]
        return replace(
            rows,
            n_clusters=check_cluster_count(int(min(counts))),
            clusters=clusterings[0],
            second_clusters=clusterings[1] if len(clusterings) > 1 else None,
            factors=effects.codes if effects else (),
            n_nested=effects.n_nested(clusterings) if effects else 0,
        )

    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return a root (any, k) from the sums of the weighted `scores` (rows, k) by cluster."""
        return cluster_root(scores, rows.clusterings)

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        return _clustered_correction(rows, n_parameters)

    def degrees_of_freedom(self, rows: RowStructure, n_parameters: float) -> float:
        """Return the degrees of freedom of independent rows, but fewer than the clusters."""
        return _at_most_the_groups(super().degrees_of_freedom(rows, n_parameters), rows)

    def blocks(self, rows: RowStructure) -> IntArray | None:
        """Return each row's cluster, since its rows must be left out together."""
        return rows.clusters

    def block_name(self, rows: RowStructure) -> str:
        return "cluster"

    def describe(self, rows: RowStructure) -> str:
        """Return the summary's words for these errors, with the number of clusters."""
        if rows.second_clusters is not None:
            return f"clustered in two ways ({rows.n_clusters} clusters in the coarser)"
        if rows.n_clusters:
            return f"clustered ({rows.n_clusters} clusters)"
        return "clustered"  # a model that was fitted in batches has not counted them yet


class CR3(Clustered):
    """The cluster jackknife: each cluster's residuals come from a fit without it.

    It covers better than `Clustered` where clusters are few or unequal (MacKinnon, Nielsen & Webb
    2023). The model supplies those residuals, with `Observations.leave_out`.
    """

    name = "cr3"
    jackknife = True
    with_jackknife = None
    without_jackknife = "cluster"
    streams = False

    def _with_clusters(
        self, rows: Rows, clusterings: Sequence[IntArray], effects: FixedEffects | None
    ) -> Rows:
        """Return `rows` with the codes of its one clustering, and refuse two `clusterings`."""
        if len(clusterings) > 1:
            raise ValueError(
                "cov_type='cr3' leaves out one cluster at a time, and clusters has two columns. "
                "Pass one, or use cov_type='cluster'."
            )
        return super()._with_clusters(rows, clusterings, effects)

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        """Return the jackknife's factor (G − 1)/G for G clusters."""
        return (rows.n_clusters - 1) / rows.n_clusters

    def describe(self, rows: RowStructure) -> str:
        return f"cluster jackknife, CR3 ({rows.n_clusters} clusters)"


def _window(n_periods: int, hac_lags: int | None, unit: str) -> int:
    """Return the lags of a Bartlett window: `hac_lags`, or by default 1.3·√`n_periods`.

    So long a window favours size over power (Lazarus et al. 2018). `unit` names the periods.
    """
    if hac_lags is None:
        return min(int(1.3 * np.sqrt(n_periods)), n_periods - 1)
    if hac_lags >= n_periods:
        raise ValueError(
            f"hac_lags={hac_lags} is not below the {n_periods} {unit}. Use fewer lags."
        )
    return int(hac_lags)


class HAC(ErrorKind):
    """One time series, whose errors are related up to some lags apart (Newey & West 1987)."""

    name = "hac"
    independent = False
    accepts = ("periods",)
    in_time = True
    streams = True

    def lags(self, n_rows: int, hac_lags: int | None) -> int:
        """Return `hac_lags`, or else the default window for a series of `n_rows` periods."""
        return _window(n_rows, hac_lags, "rows")

    def locate(
        self,
        rows: Rows,
        facts: RowFacts,
        table: Table,
        hac_lags: int | None,
        effects: FixedEffects | None,
    ) -> Rows:
        """Return `rows` with the period of each, from the user's `facts` or the index of `table`.

        `hac_lags` is the model's argument. The absorbed `effects` play no part.
        """
        if not self._has_period_labels(facts):
            return replace(rows, periods=series_periods(table))
        periods = panel_periods(period_labels(facts.periods, table), rows.size.rows)
        return self._with_periods(rows, periods, hac_lags)

    def groups_of_batch(self, facts: RowFacts, table: Table) -> list[Grouping]:
        """Return the codes and labels of the periods in a batch `table`, if labels place them."""
        if not self._has_period_labels(facts):
            return []
        codes, labels = pd.factorize(period_labels(facts.periods, table))
        return [(codes, labels)]

    def locate_groups(self, totals: Rows, labels: Sequence[pd.Index], hac_lags: int | None) -> Rows:
        """Return the `totals` of a fit in batches, with the period of each sum of scores.

        Such a fit keeps sums in the place of rows. `labels` holds one index, with the period's
        label for each sum. `hac_lags` is the model's argument.
        """
        periods = panel_periods(labels[0].rename("period"), totals.size.rows)
        return self._with_periods(totals, periods, hac_lags)

    def _has_period_labels(self, facts: RowFacts) -> bool:
        """Return whether labels place the rows. Otherwise their order does, with the index."""
        return facts.periods is not None

    def _with_periods(self, rows: Rows, periods: IntArray, hac_lags: int | None) -> Rows:
        """Return `rows` with the period of each, of which no two may be the same."""
        if len(np.unique(weighted_rows(periods, rows.sample_weight))) < rows.size.rows:
            raise ValueError(
                "cov_type='hac' needs one row per period, and periods repeats some. For a panel, "
                "use cov_type='driscoll_kraay'."
            )
        return replace(rows, periods=periods)

    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return a root (any, k): the sums of the weighted `scores` (rows, k) in moving windows."""
        return window_sums(scores, rows.lags, rows.periods)

    def degrees_of_freedom(self, rows: RowStructure, n_parameters: float) -> float:
        """Return how many independent stretches the series holds, given the window."""
        n_periods = rows.n_clusters or rows.size.rows
        width = rows.lags + 1
        # The periods, divided by the sum of the squared Bartlett weights.
        stretches = n_periods * 3 * width / (2 * width**2 + 1)
        return min(super().degrees_of_freedom(rows, n_parameters), stretches)

    def blocks(self, rows: RowStructure) -> IntArray | None:
        """Return a code for each row, shared within a run of periods; None without any lags."""
        return _runs_of_periods(rows) if rows.lags else None

    def block_name(self, rows: RowStructure) -> str:
        return "run of rows" if rows.lags else "row"

    def describe(self, rows: RowStructure) -> str:
        return f"HAC (Bartlett, {rows.lags} lags)"


def _runs_of_periods(rows: RowStructure) -> IntArray:
    """Return a code for each row, shared within each run of periods as long as the window."""
    periods = np.arange(len(rows.weights)) if rows.periods is None else rows.periods
    runs = (periods - periods.min()) // (rows.lags + 1)
    return np.unique(runs, return_inverse=True)[1]


class DriscollKraay(HAC):
    """A panel: HAC errors of the scores' sums in each period (Driscoll & Kraay 1998)."""

    name = "driscoll_kraay"

    def lags(self, n_rows: int, hac_lags: int | None) -> int:
        return 0  # it takes the periods, and not the rows, to settle the window

    def _has_period_labels(self, facts: RowFacts) -> bool:
        return True

    def _with_periods(self, rows: Rows, periods: IntArray, hac_lags: int | None) -> Rows:
        """Return `rows` with the period of each, their number, and the window that suits it."""
        n_periods = len(np.unique(weighted_rows(periods, rows.sample_weight)))
        remedy = "Driscoll–Kraay errors need a long panel: use cov_type='cluster' on the units."
        check_cluster_count(n_periods, "The data hold {} period", remedy)
        lags = _window(n_periods, hac_lags, "periods")
        return replace(rows, n_clusters=n_periods, lags=lags, periods=periods)

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        return _clustered_correction(rows, n_parameters)

    def degrees_of_freedom(self, rows: RowStructure, n_parameters: float) -> float:
        """Return how many independent stretches the panel holds, but fewer than its periods."""
        return _at_most_the_groups(super().degrees_of_freedom(rows, n_parameters), rows)

    def blocks(self, rows: RowStructure) -> IntArray | None:
        return _runs_of_periods(rows)

    def block_name(self, rows: RowStructure) -> str:
        return "run of periods"

    def describe(self, rows: RowStructure) -> str:
        if rows.n_clusters:
            return f"Driscoll–Kraay ({rows.n_clusters} periods, {rows.lags} lags)"
        return "Driscoll–Kraay"  # a model that was fitted in batches has not counted them yet


class ShiftShare(ErrorKind):
    """Z is shares times independent shocks to sectors (Adão, Kolesár & Morales 2019).

    Rows may be related in any way. The scores have a row for each sector, as `shares` explains.
    """

    name = "shift_share"
    independent = False
    needs = ("shares",)
    accepts = ("shares",)
    random_shocks = True

    def locate(
        self,
        rows: Rows,
        facts: RowFacts,
        table: Table,
        hac_lags: int | None,
        effects: FixedEffects | None,
    ) -> Rows:
        """Return `rows` with the shares in the user's `facts`, and their count of sectors.

        The index of `table` labels the rows. `hac_lags` and `effects` play no part.
        """
        shares = SectorShares.read(facts.shares, table, rows.weights)
        remedy = "Shift-share errors need many sectors with independent shocks."
        count = check_cluster_count(shares.n_clusters, "shares has {} independent sector", remedy)
        return replace(rows, shares=shares, n_clusters=count)

    def scores(
        self,
        rows: RowStructure,
        instruments: FloatArray,
        residuals: FloatArray,
        multiply: Multiply,
        centre: FloatArray | float,
    ) -> FloatArray:
        """Return the scores (sectors, k): each sector's shocks times its totals of the residuals.

        `instruments` is (rows, a) and `residuals` is (rows, b), and `rows` holds the shares.
        `multiply` forms the k products that are wanted of the two. Their mean, `centre`, plays no
        part.
        """
        # Nothing is centred, so every test imposes its null. That is the authors' AKM0, which
        # keeps its size among few sectors.
        assert rows.shares is not None
        shocks = rows.shares.shocks(instruments, rows.weights)
        return multiply(shocks, rows.shares.totals(residuals, rows.weights))

    def root(self, rows: RowStructure, scores: FloatArray) -> FloatArray:
        """Return a root (any, k): the sums of `scores` (sectors, k) by cluster of sectors."""
        # There are more rows than sectors, so scores that bypassed `scores` cannot pass unseen.
        assert rows.shares is not None and len(scores) == rows.shares.n_sectors
        return group_sums(scores, rows.shares.clusters)

    def correction(self, rows: RowStructure, n_parameters: float) -> float:
        """Return G/(G − 1) for G independent sectors."""
        # The residuals enter net of the controls in the true error too, so those cost nothing.
        return rows.n_clusters / (rows.n_clusters - 1)

    def degrees_of_freedom(self, rows: RowStructure, n_parameters: float) -> float:
        return _at_most_the_groups(super().degrees_of_freedom(rows, n_parameters), rows)

    def describe(self, rows: RowStructure) -> str:
        """Return the summary's words for these errors, with the number of sectors."""
        assert rows.shares is not None
        if rows.n_clusters < rows.shares.n_sectors:
            return f"shift-share ({rows.shares.n_sectors} sectors in {rows.n_clusters} clusters)"
        return f"shift-share ({rows.n_clusters} sectors)"


#: Every kind of error, under the value of `cov_type` that selects it.
ERROR_KINDS: dict[str, ErrorKind] = {
    kind.name: kind()
    for kind in (Robust, Classical, HC3, Clustered, CR3, DriscollKraay, HAC, ShiftShare)
}


def kinds_that_read(fact: str) -> list[str]:
    """Return the names of the kinds of error that read one of the `RowFacts`, such as "periods"."""
    return [name for name, kind in ERROR_KINDS.items() if fact in kind.accepts]


def check_row_facts(cov_type: str, facts: RowFacts) -> None:
    """Refuse facts about the rows that `cov_type` needs and lacks, or would ignore."""
    kind = ERROR_KINDS[cov_type]
    given = facts.given()
    for name in kind.needs:
        if name not in given:
            form = (
                "table) with a column per sector"
                if name == "shares"
                else "labels) with one label per row"
            )
            raise ValueError(
                f"cov_type={show(cov_type)} needs {name}, and they are missing. Call "
                f"fit(..., {name}={form}."
            )
    for name, values in given.items():
        if name not in kind.accepts:
            raise ValueError(
                f"{name} were given, but cov_type={show(cov_type)} would ignore them. Set "
                f"cov_type={kinds_that_read(name)[0]!r}, or leave them out."
            )
        if isinstance(values, str):
            raise ValueError(
                f"{name}={show(values)} is a name. Pass the values: data[{show(values)}]."
            )
