"""The search for duplicated rows, which undo the jackknife.

The jackknife predicts each row from the others, so that its instrument does not hold its own error.
After a bootstrap, a row that is left out stays in the first stage through its copy, or *twin*.

Discrete data have identical rows too, by chance, and those do no harm. So identical rows count as
twins only if one of three signs rules chance out: the row labels, a finely measured variable that
recurs only in them, or outcomes that agree far more often than shuffled ones would.
"""

import numpy as np
import pandas as pd

from ..._core.typing import FloatArray, IntArray
from .._sample.matrix import MixedMatrix
from .._sample.study import Study

#: Rows that differ in so many of Z's columns need no look at the others.
_TRIAL_COLUMNS = 8
#: Fewer repeated rows than this are no evidence of resampling.
_FEWEST_TWINS = 10
#: A variable's values must recur this many times as often in copies as in rows that differ. By
#: chance that takes all the other variables to be nearly constant.
_COPIES_PER_COINCIDENCE = 20
#: Outcomes must agree this many times as often as shuffled ones. By chance that takes the other
#: variables to explain about 99% of the outcome's variance.
_EXCESS_OVER_SHUFFLED = 10


def _row_codes(*columns: FloatArray | IntArray) -> IntArray:
    """Return a code for each row, equal for rows that agree in all these vectors and matrices."""
    table = pd.DataFrame(np.column_stack(columns))
    hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
    return np.asarray(pd.factorize(hashes)[0])


def _matrix_codes(matrix: MixedMatrix, n_numbers: int | None = None) -> IntArray:
    """Return a code for each distinct row of `matrix`, going by its first `n_numbers` numbers."""
    return _row_codes(matrix.numbers[:, :n_numbers], *matrix.codes)


def _recurs_only_in_copies(values: IntArray, rows: IntArray) -> bool:
    """Return whether a variable's values recur in identical rows, and hardly ever in others.

    `values` and `rows` are codes (rows,), of the variable and of the whole row.
    """
    _, first_copies, n_copies = np.unique(rows, return_index=True, return_counts=True)
    # Distinct rows are counted, so that one heap of equal rows, such as of zeros, counts once.
    distinct_values = values[first_copies]
    is_shared = np.bincount(distinct_values)[distinct_values] > 1
    n_twins = np.sum((n_copies > 1) & ~is_shared)
    return bool(n_twins >= max(_FEWEST_TWINS, _COPIES_PER_COINCIDENCE * is_shared.sum()))


def _outcomes_agree_too_often(outcome: IntArray, others: IntArray) -> bool:
    """Return whether rows that agree in all else agree in the outcome far more than by chance.

    `outcome` and `others` are codes (rows,), of y and of the rest of the row.
    """

    def count_recurring(values: IntArray) -> int:
        rows = _row_codes(values, others)
        # Distinct outcomes are counted, so that a heap at one value counts once.
        return len(np.unique(values[np.bincount(rows)[rows] > 1]))

    by_chance = count_recurring(np.random.default_rng(0).permutation(outcome))
    return count_recurring(outcome) >= max(_FEWEST_TWINS, _EXCESS_OVER_SHUFFLED * by_chance)


def _labels_mark_copies(index: pd.Index | None, rows: IntArray) -> bool:
    """Return whether many labels of `index` repeat, and only on rows that have the same code.

    That is how pandas leaves a resampled table. A unit's label also repeats in a panel, but on rows
    that differ.
    """
    if index is None or index.is_unique:
        return False
    labels = pd.factorize(index, use_na_sentinel=False)[0]
    n_rows_per_label = np.bincount(labels)
    all_are_copies = _row_codes(labels, rows).max() + 1 == len(n_rows_per_label)
    return bool(all_are_copies and np.sum(n_rows_per_label > 1) >= _FEWEST_TWINS)


def twins_that_stay(study: Study, z: MixedMatrix, index: pd.Index | None) -> float:
    """Return how many copies of a row stay in the first stage when it is left out, on average.

    It is 0 unless the rows of the `study` and of the instruments `z` seem to be resampled.
    `index` has the user's labels of those rows, if there are any.
    """
    if pd.Index(study.y).is_unique:
        return 0.0
    outcome = _row_codes(study.y)
    regressors = _matrix_codes(study.x)
    trial_rows = _row_codes(outcome, regressors, _matrix_codes(z, _TRIAL_COLUMNS))
    if np.sum(np.bincount(trial_rows) > 1) < _FEWEST_TWINS:
        return 0.0

    instruments = _matrix_codes(z)
    rows = _row_codes(outcome, regressors, instruments)
    variables = [outcome, regressors, instruments, _row_codes(outcome, regressors)]
    is_resampled = (
        _labels_mark_copies(index, rows)
        or any(_recurs_only_in_copies(values, rows) for values in variables)
        or _outcomes_agree_too_often(outcome, _row_codes(regressors, instruments))
    )
    if not is_resampled:
        return 0.0

    # Copies in a row's own cluster are left out with it.
    blocks = study.observations.blocks()
    left_out_together = np.arange(len(rows)) if blocks is None else _row_codes(rows, blocks)
    n_copies = np.bincount(rows)[rows]
    n_left_out = np.bincount(left_out_together)[left_out_together]
    return float(np.mean(n_copies - n_left_out))
