"""What `clusters`, `periods` and the index say about which rows depend on one another."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..input.covariates import factorize
from ..input.labels import as_it_looks
from ..input.tables import Table, check_same_rows, read_table, read_vector
from ..input.time_labels import HOUR, Times, coarseness
from ..messages import show
from ..time.calendar import count_periods, row_times
from ..time.levels import panel_time_levels, warn_if_maybe_panel
from ..time.periods import read_periods, stray_label
from ..typing import Data, FloatArray, IntArray
from ..warnings import InferenceWarning, UntidyInputWarning, warn

#: With fewer, even t(G − 1) intervals cover too seldom (Cameron & Miller 2015).
RELIABLE_CLUSTERS = 10
#: Times come in bunches if their mean gap is this many short gaps. Nights and weekends make that
#: 5 for a stock exchange, and one month observed in each year makes it 12.
_BUNCHED_GAP_RATIO = 20

#: A division of the rows into groups: each row's code, and the label for which each code stands.
Grouping = tuple[IntArray, Sequence[Hashable]]


@dataclass(frozen=True, eq=False)
class RowFacts:
    """The arguments of `fit` that say how the rows depend on one another, as the user gave them.

    Each kind of error names those that it reads.

    Attributes
    ----------
    clusters : array-like of shape (rows,) or (rows, 2), or None
    periods : array-like of shape (rows,), or None
    shares : array-like or sparse matrix of shape (rows, sectors), or None
    """

    clusters: Data = None
    periods: Data = None
    shares: Data = None

    def given(self) -> dict[str, Data]:
        """Return the facts that are not None, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}


def read_clusters(clusters: Data, rows: Table) -> list[Grouping]:
    """Return the one or two ways of clustering that `clusters` gives for the table `rows`."""
    is_pair = isinstance(clusters, list | tuple) and len(clusters) == 2
    if is_pair and len(rows) != 2:
        raise ValueError(
            "clusters is a list of two items. For two-way clusters pass one table with two "
            "columns, such as data[['firm', 'year']]."
        )
    if isinstance(clusters, pd.MultiIndex):
        table = _levels_as_columns(clusters)
    else:
        table = read_table(clusters, "clusters", allow_1d=True)
    check_same_rows(rows, table)
    if table.n_columns > 2:
        raise ValueError(
            f"clusters has {table.n_columns} columns. Pass one, or two for two-way clusters; a "
            "dimension that is nested in another needs no column."
        )
    groupings: list[Grouping] = []
    for column in range(table.n_columns):
        codes, labels = factorize(table, column)
        if not types.is_numeric_dtype(table.column(column)):
            labels = [as_it_looks(label) for label in labels]  # so that batches agree on them
        if isinstance(labels[0], tuple) and len(labels) == len(rows):
            warn(
                f"clusters holds tuples such as {show(labels[0])}, which make each row a cluster "
                "of its own. For two-way clusters, pass a table with a column for each way.",
                InferenceWarning,
            )
        groupings.append((codes, labels))
    return groupings


def _levels_as_columns(clusters: pd.MultiIndex) -> Table:
    """Return an index as a table with a column for each level, which is a way of clustering."""
    if clusters.nlevels == 2 and not clusters.is_unique:
        warn(
            "clusters is an index of two levels, which are read as two ways of clustering. To "
            "say so, pass clusters.to_frame(); for a cluster for each pair of labels, pass "
            "clusters.to_flat_index().",
            UntidyInputWarning,
        )
    return Table("clusters", clusters.to_frame(index=False, allow_duplicates=True))


def check_cluster_count(
    count: int,
    what: str = "clusters has {} distinct value",
    remedy: str = "Use finer clusters if the dependence allows it (30 or more), and else 'cr3'.",
) -> int:
    """Return `count`, after refusing one or two clusters and warning of fewer than ten.

    The message opens with `what`, which has a place for the count, and ends with `remedy`.
    """
    if count < 3:
        raise ValueError(
            f"{what.format(count)}(s), too few: with {count} sample(s) no variance can be "
            f"estimated. {remedy}"
        )
    if count < RELIABLE_CLUSTERS:
        opening = what.format(f"only {count}")
        warn(f"{opening}s, too few for reliable standard errors. {remedy}", InferenceWarning)
    return int(count)


def effective_count(sizes: FloatArray | IntArray) -> float:
    """Return how many equal clusters those of these `sizes` are worth (Carter et al. 2017)."""
    if not sizes.any():
        return np.inf
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def period_labels(periods: Data, rows: Table) -> pd.Index:
    """Return the period of each row of a panel: `periods` if given, or else from the index."""
    if isinstance(periods, pd.MultiIndex):
        check_same_rows(rows, Table("periods", np.empty((len(periods), 1))))
        return _periods_of_index(periods, "periods")
    if periods is not None:
        table = read_vector(periods, "periods", rows)
        factorize(table)  # refuses missing labels
        return pd.Index(table.column(0)).rename("period")
    return _periods_of_index(rows.index, rows.name)


def _periods_of_index(index: pd.Index | None, name: str) -> pd.Index:
    """Return a label for each row's period, from the time levels of the index of `name`."""
    remedy = "Give each row's period in fit(..., periods=labels)."
    timed = [] if index is None else panel_time_levels(index, name, remedy)
    if index is None or not timed:
        stray = None if index is None else stray_label(index, name)
        content = "no dates" if stray is None else f"{show(stray)} among its dates"
        raise ValueError(
            "cov_type='driscoll_kraay' needs the period of each row, and the index of "
            f"{name} holds {content}. Call fit(..., periods=labels)."
        )
    # An hour beside dates is a unit of the panel, or else its date is a safe period.
    hours = [level for level in timed[1:] if coarseness(index.names[level]) == HOUR]
    others = [level for level in range(index.nlevels) if level in hours or level not in timed]
    labels = index.droplevel(others)
    if labels.nlevels > 1:  # such as a year and a month, which name one period together
        labels = read_periods(labels, name).values
    return pd.Index(labels).rename("period")


def panel_periods(labels: pd.Index, n_rows: int) -> IntArray:
    """Return the labels of `period_labels` as counts from the first period.

    `n_rows` is the size of the sample, since batches keep each label only once.
    """
    times = read_periods(labels, "periods")
    if not times.sure:
        stray = stray_label(labels, "periods")
        if stray is not None and not getattr(labels, "ordered", False):
            raise ValueError(
                f"periods has the label {show(stray)}, which has no place in time. Drop these rows "
                "from every input."
            )
        if not getattr(labels, "ordered", False):
            raise ValueError(
                f"periods has labels such as {show(labels[0])}, which give no order in time. Use "
                "numbers, dates, or an ordered categorical."
            )
        times = replace(times, values=labels.codes.astype(float))
    periods, follows_calendar = count_periods(times)
    if _are_own_time_stamps(times, follows_calendar, n_rows):
        warn(
            f"The {n_rows:,} rows have {len(np.unique(periods)):,} unevenly spaced times, each of "
            "which counts as a period, so hac_lags may span little time. If the units have their "
            "own dates or time stamps, pass common periods, as with periods=stamps.floor('D') or "
            "to_period('Y'); if each time is a period, number them.",
            InferenceWarning,
        )
    return periods


def _are_own_time_stamps(times: Times, follows_calendar: bool, n_rows: int) -> bool:
    """Return whether the `times` of `n_rows` rows seem to differ from unit to unit within a period.

    They then come in bunches with long gaps between, or else most rows have a time to themselves,
    which keeps to no calendar (`follows_calendar`).
    """
    ticks, _ = times.distinct
    gaps = np.diff(ticks)
    if len(gaps) < 3:
        return False
    if not follows_calendar and 2 * len(ticks) > n_rows:
        return True
    # The longest gap is left out: a single break in a sample makes no bunches.
    gaps = np.sort(gaps)[:-1]
    short_gap = np.quantile(gaps, 0.25, method="lower")
    return bool(gaps.mean() > _BUNCHED_GAP_RATIO * short_gap)


def series_periods(rows: Table) -> IntArray | None:
    """Return the period of each row of one time series, from the index of `rows`.

    None means that the rows count as consecutive, as they stand. Where the index casts doubt on
    that, the user is told.
    """
    remedy = "For a panel, use cov_type='driscoll_kraay' with periods=, or 'cluster'."
    warn_if_maybe_panel(rows.index, rows.name, remedy)
    times = row_times(rows)
    if times.sure and not times.repeats:
        periods, evenly_spaced = count_periods(times)
        if not evenly_spaced:
            warn(
                f"The periods in the index of {rows.name} are not evenly spaced, so HAC errors "
                "take successive rows as consecutive, whatever the gap between them. If that is "
                "meant, call reset_index(drop=True) on the sorted rows.",
                UntidyInputWarning,
            )
        consecutive = (np.diff(periods) == 1).all()
        return None if consecutive else periods

    steps = np.diff(times.ticks(times.unit))
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if times.repeats and (times.sure or times.form):
        message = (
            f"cov_type='hac' needs one row per period, and the index of {rows.name} repeats "
            "periods. For a panel, use cov_type='driscoll_kraay', or 'cluster'."
        )
        if times.kind == "date" and not (in_order or times.form):
            raise ValueError(message)
        warn(f"{message} For now, successive rows count as consecutive.", InferenceWarning)
    elif not in_order and not times.repeats:
        warn(
            f"The index of {rows.name} is not sorted, and HAC errors take the rows in their "
            "order. If the labels are periods, call sort_index() on every input; if the rows are "
            "in time order, reset_index(drop=True).",
            UntidyInputWarning,
        )
    return None
