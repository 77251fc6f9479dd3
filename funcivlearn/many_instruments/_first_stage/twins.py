"""The search for duplicated rows, which undo the jackknife.

The jackknife predicts each row from the others, so that its instrument does not hold its own error.
After a bootstrap, a row that is left out stays in the first stage through its copy, or *twin*.

Discrete data have identical rows too, by chance, and those do no harm. The two cases differ in how
a variable's values recur. By chance, a value mostly recurs in a row that differs in something else.
After resampling, the value of a finely measured variable recurs only in a copy of the whole row.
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


def twins_that_stay(study: Study, z: MixedMatrix) -> float:
    """Return how many copies of a row stay in the first stage when it is left out, on average.

    It is 0 unless the rows of the `study` and of the instruments `z` seem to be resampled.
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
    if not any(_recurs_only_in_copies(values, rows) for values in variables):
        return 0.0

    # Copies in a row's own cluster are left out with it.
    blocks = study.observations.blocks()
    left_out_together = np.arange(len(rows)) if blocks is None else _row_codes(rows, blocks)
    n_copies = np.bincount(rows)[rows]
    n_left_out = np.bincount(left_out_together)[left_out_together]
    return float(np.mean(n_copies - n_left_out))
