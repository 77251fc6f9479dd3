"""What `clusters`, `periods` and the index say about which rows depend on one another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..input.covariates import factorize
from ..input.spellings import HOUR, coarseness
from ..input.tables import Table, check_same_rows, read_table, read_vector
from ..time.calendar import count_periods, row_times
from ..time.periods import read_periods, time_levels
from ..typing import Data, IntArray
from ..warnings import InferenceWarning, UntidyInputWarning, warn

CLUSTERED = ("cluster", "cr3")
SERIAL = ("hac", "driscoll_kraay")
#: With fewer, even t(G − 1) intervals cover too seldom (Cameron & Miller 2015).
RELIABLE_CLUSTERS = 10


def check_row_facts(cov_type: str, clusters: Data, periods: Data = None) -> None:
    """Refuse facts about the rows that `cov_type` needs and lacks, or would ignore."""
    if cov_type in CLUSTERED and clusters is None:
        raise ValueError(
            f"cov_type={cov_type!r} needs clusters, and they are missing. Call "
            "fit(..., clusters=labels) with one label per row."
        )
    for name, given, users in [
        ("clusters", clusters, CLUSTERED),
        ("periods", periods, SERIAL[::-1]),
    ]:
        if given is not None and cov_type not in users:
            raise ValueError(
                f"{name} were given, but cov_type={cov_type!r} would ignore them. Set "
                f"cov_type={users[0]!r}, or leave them out."
            )
        if isinstance(given, str):
            raise ValueError(f"{name}={given!r} is a name. Pass the values: data[{given!r}].")


def read_clusters(clusters: Data, rows: Table) -> list[tuple[IntArray, list]]:
    """The codes and the labels of one or two ways of clustering."""
    if isinstance(clusters, list | tuple) and len(clusters) == 2 != len(rows):
        raise ValueError(
            "clusters is a list of two items. For two-way clusters pass one table with two "
            "columns, such as data[['firm', 'year']]."
        )
    table = read_table(clusters, "clusters", allow_1d=True)
    check_same_rows(rows, table)
    if table.n_columns > 2:
        raise ValueError(
            f"clusters has {table.n_columns} columns. Pass one, or two for two-way clusters; a "
            "dimension that is nested in another needs no column."
        )
    return [factorize(table, j) for j in range(table.n_columns)]


def check_cluster_count(
    count: int,
    what: str = "clusters has {} distinct value",
    remedy: str = "Use finer clusters if the dependence allows it (30 or more), and else 'cr3'.",
) -> int:
    """Refuse one or two clusters, and warn about fewer than ten."""
    if count < 3:
        raise ValueError(
            f"{what.format(count)}(s), too few: with {count} sample(s) no variance can be "
            f"estimated. {remedy}"
        )
    if count < RELIABLE_CLUSTERS:
        warn(
            f"{what.format(f'only {count}')}s, too few for reliable standard errors. {remedy}",
            InferenceWarning,
        )
    return int(count)


def effective_count(sizes: np.ndarray) -> float:
    """How many equal clusters these are worth (Carter, Schnepel & Steigerwald 2017)."""
    return float(sizes.sum() ** 2 / (sizes @ sizes)) if sizes.any() else np.inf


def period_labels(periods: Data, rows: Table) -> pd.Index:
    """The period of each row of a panel: as given, or else from its index."""
    if periods is not None:
        table = read_vector(periods, "periods", rows)
        factorize(table)  # refuses missing labels
        return pd.Index(table.column(0)).rename("period")
    if rows.index is not None:
        timed = time_levels(rows.index, rows.name)
        # An hour beside dates is a unit of the panel, or else its date is a safe period.
        hours = [j for j in timed[1:] if coarseness(rows.index.names[j]) == HOUR]
        others = [j for j in range(rows.index.nlevels) if j in hours or j not in timed]
        if timed:
            labels = rows.index.droplevel(others)
            joined = read_periods(labels, rows.name).values if labels.nlevels > 1 else labels
            return pd.Index(joined).rename("period")
    raise ValueError(
        "cov_type='driscoll_kraay' needs the period of each row, and the index of "
        f"{rows.name} holds no dates. Call fit(..., periods=labels)."
    )


def panel_periods(labels: pd.Index) -> IntArray:
    """The labels of `period_labels` as counts from the first period."""
    times = read_periods(labels, "periods")
    if not times.sure and getattr(labels, "ordered", False):
        times = replace(times, values=labels.codes.astype(float))
    elif not times.sure:
        raise ValueError(
            f"periods has labels such as {labels[0]!r}, which give no order in time. Use numbers, "
            "dates, or an ordered categorical."
        )
    return count_periods(times)[0]


def series_periods(rows: Table) -> IntArray | None:
    """The period of each row of one time series; None if they are consecutive as they stand."""
    times = row_times(rows)
    ticks = times.ticks(times.unit)
    in_order = (np.diff(ticks) >= 0).all() or (np.diff(ticks) <= 0).all()
    if times.sure and not times.repeats:
        periods, regular = count_periods(times)
        if not regular:
            warn(
                f"The periods in the index of {rows.name} are not evenly spaced, so HAC errors "
                "take successive rows as consecutive, whatever the gap between them. If that is "
                "meant, call reset_index(drop=True) on the sorted rows.",
                UntidyInputWarning,
            )
        return None if (np.diff(periods) == 1).all() else periods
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
