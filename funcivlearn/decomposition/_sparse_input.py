"""Sparse curves as users hold them: a wide table with gaps, or one Series per subject."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from .._core.input.grids import Layout
from .._core.input.numbering import read_numbering
from .._core.input.tables import Table, brief, read_table
from .._core.time.times import layout_times, read_times
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._sparse_sample import SparseSample

#: Where two values agree by chance less often than this, dropping true replicates that agree
#: raises the noise variance by a few percent at most.
_NEGLIGIBLE_CHANCE_OF_A_TIE = 0.01


@dataclass(frozen=True, eq=False)
class SparseInput:
    """The user's X, read.

    Attributes
    ----------
    sample : SparseSample
        The visits.
    kind : str
        What the times are, such as "number" or "date".
    axis_name : str
        What the user calls the times.
    table : Table
        A row for each subject, against which weights are checked and by which rows are named.
    """

    sample: SparseSample
    kind: str
    axis_name: str
    table: Table


def holds_series(X: Data) -> bool:
    """Return whether X is a sequence of Series, and not a table."""
    is_vector = isinstance(X, pd.Series | np.ndarray) and X.ndim == 1
    is_sequence = is_vector or isinstance(X, list | tuple)
    if is_sequence and any(isinstance(item, pd.Series) for item in X):
        return True
    is_stacked = isinstance(X, pd.Series) and X.index.nlevels > 1
    if is_stacked or isinstance(X, SeriesGroupBy):
        raise ValueError(
            "X is a grouped or stacked Series. Pass a row per subject and a column per time, as "
            "pivot() or unstack() gives, or a list with one Series per subject, indexed by time."
        )
    return False


def from_series(X: Data) -> SparseInput:
    """Read one Series per subject, each indexed by time."""
    index = X.index if isinstance(X, pd.Series) else None
    table = Table("X", np.empty((len(X), 0)), index=index)
    for position, item in enumerate(X):
        if not isinstance(item, pd.Series) or item.index.nlevels > 1:
            raise ValueError(
                f"Item {table.row(position)!r} of X is not a Series indexed by time alone. Pass "
                "one such Series per subject, or a wide table with NaN for the gaps."
            )
    subjects = np.repeat(np.arange(len(X)), [len(item) for item in X])
    if len(subjects) == 0:  # there would be nothing to join
        _refuse_empty_subjects(subjects, table)

    joined = pd.concat([item for item in X if len(item)]).rename(None)
    values = read_table(joined, "X").numbers(allow_nan=True)[:, 0]
    time_labels = pd.Series(joined.index).rename(None)
    kind, times = read_times(read_table(time_labels, "The index of X"))
    sample = SparseSample(times, values, subjects).select(~np.isnan(values))
    _refuse_empty_subjects(sample.subjects, table)
    axis_name = str(joined.index.name or "time")
    return SparseInput(_without_copies(sample, table), kind, axis_name, table)


def from_table(table: Table, layout: Layout) -> SparseInput:
    """Read a row per subject and a column per time. `layout` gives the columns' times."""
    kind, times = layout_times(layout)
    values = table.numbers(allow_nan=True)
    subjects, columns = np.nonzero(~np.isnan(values))
    _refuse_empty_subjects(subjects, table)
    sample = SparseSample(times[columns], values[subjects, columns], subjects)
    return SparseInput(sample, kind, layout.axis_name or "time", table)


def warn_if_variables(layout: Layout) -> None:
    """Warn if the column labels read like a long table's variables, and not like "visit 3"."""
    if layout.kinds[0] != "text":
        return
    words = []
    for label in layout.points():
        if not any(character.isdigit() for character in str(label)):
            words.append(label)
    if words and read_numbering(words) is None:  # months and weekdays have names
        warn(
            f"The labels {brief(words)} of X name no times, so its columns count as evenly spaced "
            "times, in their order. If X is a long table, pivot it to a row per subject first; "
            "if not, give the times in grid=.",
            UntidyInputWarning,
        )


def keep_weighted_subjects(
    sample: SparseSample, weights: FloatArray | None
) -> tuple[SparseSample, FloatArray]:
    """Return the subjects whose weight is above zero, numbered anew, and their weights.

    They are refused unless they can show a covariance over time.
    """
    if weights is None:
        weights = np.ones(sample.subjects[-1] + 1)
    has_weight = weights > 0
    kept = sample.select(has_weight[sample.subjects])
    new_numbers = np.cumsum(has_weight) - 1
    subjects = new_numbers[kept.subjects]
    if subjects[-1] == 0:
        raise ValueError(
            "X has 1 sample, a single subject, and a covariance needs several. Pass more subjects."
        )
    if np.ptp(kept.times) == 0:
        raise ValueError(
            "X is observed at a single time (1 feature(s)), so it holds no curves. Pass two or "
            "more times."
        )
    if np.bincount(subjects).max() == 1:
        raise ValueError(
            "No subject in X is observed twice, so the covariance over time cannot be estimated. "
            "Fit on data in which some subjects have two or more observations."
        )
    return SparseSample(kept.times, kept.values, subjects), weights[has_weight]


def _without_copies(sample: SparseSample, table: Table) -> SparseSample:
    """Return the sample with each visit once, and warn of copies. `table` names the subjects.

    A second measurement at the same time is a *replicate*, which shows the size of the noise. A
    mere copy of a visit would pass for a replicate without noise.
    """
    visits = pd.DataFrame(
        {"subject": sample.subjects, "time": sample.times, "value": sample.values}
    )
    is_copy = visits.duplicated().to_numpy()
    if not is_copy.any():
        return sample
    # Replicates of a count or a rating often agree by chance, and then others of them differ.
    repeats_a_time = visits.duplicated(["subject", "time"]).to_numpy()
    some_replicates_differ = (repeats_a_time & ~is_copy).any()
    chance_of_a_tie = (visits["value"].value_counts(normalize=True) ** 2).sum()
    if some_replicates_differ and chance_of_a_tie > _NEGLIGIBLE_CHANCE_OF_A_TIE:
        return sample
    first_subject = table.row(int(sample.subjects[is_copy][0]))
    warn(
        f"X lists {is_copy.sum()} of {len(is_copy)} visits twice, with the same time and value "
        f"(first: item {first_subject!r}). Each counts once. Drop the duplicates.",
        UntidyInputWarning,
    )
    return sample.select(~is_copy)


def _refuse_empty_subjects(subjects: IntArray, table: Table) -> None:
    """Refuse the rows of `table` that have no visit, given the subject of each visit."""
    empty = np.bincount(subjects, minlength=len(table)) == 0
    if empty.any():
        raise ValueError(
            f"X is empty (all NaN) in {empty.sum()} of {len(table)} rows (first: "
            f"{table.row(int(empty.argmax()))!r}). Every subject needs at least one observation: "
            "drop these rows."
        )
