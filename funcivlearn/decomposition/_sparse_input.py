"""Sparse curves as users hold them: a wide table with gaps, or one Series per subject."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from .._core.input.grids import Layout
from .._core.input.numbering import read_numbering
from .._core.input.tables import Table, brief, read_table
from .._core.time.times import layout_times, read_times
from .._core.typing import Data, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._sparse_sample import SparseSample

#: Where two values agree by chance less often than this, dropping true replicates that agree
#: raises the noise variance by a few percent at most.
_CHANCE_OF_A_TIE = 0.01


@dataclass(frozen=True, eq=False)
class SparseInput:
    """The observations, and a table that stands for the subjects in checks and messages."""

    sample: SparseSample
    kind: str  # of the times
    axis_name: str
    rows: Table


def holds_series(X: Data) -> bool:
    """Whether X is a sequence of Series, and not a table."""
    listed = isinstance(X, list | tuple) or (isinstance(X, pd.Series | np.ndarray) and X.ndim == 1)
    if listed and any(isinstance(item, pd.Series) for item in X):
        return True
    if isinstance(X, SeriesGroupBy) or (isinstance(X, pd.Series) and X.index.nlevels > 1):
        raise ValueError(
            "X is a grouped or stacked Series. Pass a row per subject and a column per time, as "
            "pivot() or unstack() gives, or a list with one Series per subject, indexed by time."
        )
    return False


def from_series(X: Any) -> SparseInput:
    """Read one Series per subject, each indexed by time."""
    rows = Table("X", np.empty((len(X), 0)), index=X.index if isinstance(X, pd.Series) else None)
    for j, item in enumerate(X):
        if not isinstance(item, pd.Series) or item.index.nlevels > 1:
            raise ValueError(
                f"Item {rows.row(j)!r} of X is not a Series indexed by time alone. Pass one such "
                "Series per subject, or a wide table with NaN for the gaps."
            )
    subjects = np.repeat(np.arange(len(X)), [len(item) for item in X])
    if len(subjects) == 0:
        _refuse_empty(subjects, rows)
    joined = pd.concat([item for item in X if len(item)]).rename(None)
    values = read_table(joined, "X").numbers(allow_nan=True)[:, 0]
    kind, times = read_times(read_table(pd.Series(joined.index).rename(None), "The index of X"))
    seen = ~np.isnan(values)
    _refuse_empty(subjects[seen], rows)
    sample = _without_copies(SparseSample(times[seen], values[seen], subjects[seen]), rows)
    return SparseInput(sample, kind, str(joined.index.name or "time"), rows)


def _without_copies(sample: SparseSample, rows: Table) -> SparseSample:
    """Each visit once: a copy would pass for a replicate without noise."""
    visits = pd.DataFrame(vars(sample))
    copies, repeats = visits.duplicated(), visits.duplicated(["subjects", "times"])
    # Replicates of a count or a rating often agree by chance, and then others of them differ.
    if not copies.any() or (
        (repeats & ~copies).any()
        and (visits["values"].value_counts(normalize=True) ** 2).sum() > _CHANCE_OF_A_TIE
    ):
        return sample
    warn(
        f"X lists {copies.sum()} of {len(copies)} visits twice, with the same time and value "
        f"(first: item {rows.row(int(sample.subjects[copies][0]))!r}). Each counts once. Drop "
        "the duplicates.",
        UntidyInputWarning,
    )
    return SparseSample(sample.times[~copies], sample.values[~copies], sample.subjects[~copies])


def warn_if_variables(layout: Layout) -> None:
    """Say when the labels read like a long table's variables, and not like "visit 3"."""
    if layout.kinds[0] != "text":
        return
    words = [point for point in layout.points() if not any(map(str.isdigit, str(point)))]
    if words and read_numbering(words) is None:  # months and weekdays have names
        warn(
            f"The labels {brief(words)} of X name no times, so its columns count as evenly spaced "
            "times, in their order. If X is a long table, pivot it to a row per subject first; "
            "if not, give the times in grid=.",
            UntidyInputWarning,
        )


def from_table(table: Table, layout: Layout) -> SparseInput:
    """Read a row per subject and a column per time."""
    kind, times = layout_times(layout)
    values = table.numbers(allow_nan=True)
    subjects, at = np.nonzero(~np.isnan(values))
    _refuse_empty(subjects, table)
    sample = SparseSample(times[at], values[subjects, at], subjects)
    return SparseInput(sample, kind, layout.axis_name or "time", table)


def _refuse_empty(subjects: IntArray, rows: Table) -> None:
    empty = np.bincount(subjects, minlength=len(rows)) == 0
    if empty.any():
        raise ValueError(
            f"X is empty (all NaN) in {empty.sum()} of {len(rows)} rows (first: "
            f"{rows.row(int(empty.argmax()))!r}). Every subject needs at least one observation: "
            "drop these rows."
        )
