"""Inequality indices of weighted samples."""

import numpy as np
import pandas as pd

from .._core.input.rows import row_labels
from .._core.parameters import check_flag
from .._core.typing import Data
from ._sample import Sample
from ._samples import read_samples

#: Logarithms further apart than this stand for a ratio over 10²¹, which no two incomes have.
_WIDEST_LOGS = 50


def _indices(sample: Sample, log_scale: bool) -> list[float]:
    values, weights = sample.distinct
    low, high = sample.quantiles(np.array([0.1, 0.9]))
    if log_scale and values[-1] - values[0] > _WIDEST_LOGS:
        raise ValueError(
            f"X has a sample, in row {sample.row!r}, from {values[0]:g} to {values[-1]:g}, which "
            "is too wide for logarithms. For values in levels, set log_scale=False."
        )
    if log_scale:
        logs, ratio = values - values[-1], np.exp(high - low)
    elif values[0] > 0:
        logs, ratio = np.log(values / values[-1]), high / low
    else:
        raise ValueError(
            f"X has a sample, in row {sample.row!r}, with the value {values[0]:g}, and the indices "
            "need positive ones. Drop or raise such values; for logarithms, set log_scale=True."
        )
    shares = weights / weights.sum()
    logs = logs - np.log(shares @ np.exp(logs))
    income_shares = shares * np.exp(logs)
    gini = income_shares @ (2 * np.cumsum(shares) - shares - 1)
    return [gini, income_shares @ logs, -shares @ logs, ratio]


def inequality_indices(
    X: Data, *, log_scale: bool = False, weight_type: str = "auto"
) -> pd.DataFrame:
    """The Gini and Theil indices, mean log deviation and 90–10 ratio of each sample.

    They come from the sample itself, with no grid to cut off its tails and no small-sample
    correction. Huang (2023) puts them in ordinary VARs, to compare with the functional one.

    Parameters
    ----------
    X : array-like or sequence
        A sample per row, as for `QuantileCurves`: a table padded with NaN, arrays of any
        lengths, or (values, weights) pairs.
    log_scale : bool, default=False
        Whether the values are logarithms. The indices are then those of their exponentials.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        As for `QuantileCurves`. Only the 90–10 ratio depends on it.

    Returns
    -------
    DataFrame
        A row per sample, with the columns "gini", "theil", "mld" and "90-10".

    Examples
    --------
    >>> from funcivlearn.preprocessing import inequality_indices
    >>> inequality_indices([[1, 3], [1, 2, 3, 4, 10]])["gini"].round(2).tolist()
    [0.25, 0.4]
    """
    check_flag(log_scale, "log_scale")
    samples, table = read_samples(X, weight_type)
    rows = row_labels(X) if table is None else table
    indices = [_indices(sample, log_scale) for sample in samples]
    return pd.DataFrame(indices, rows.index, ["gini", "theil", "mld", "90-10"])
