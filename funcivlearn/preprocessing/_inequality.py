"""Inequality indices of weighted samples."""

import numpy as np
import pandas as pd

from .._core.input.rows import row_labels
from .._core.parameters import check_flag
from .._core.typing import Data
from ._samples.reading import read_samples
from ._samples.sample import Sample

#: Logarithms further apart than this stand for a ratio over 10²¹, which no two incomes have.
_MAX_RANGE_OF_LOGS = 50


def inequality_indices(
    X: Data, *, log_scale: bool = False, weight_type: str = "auto"
) -> pd.DataFrame:
    """Return the Gini and Theil indices, mean log deviation and 90–10 ratio of each sample.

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
    index = row_labels(X).index if table is None else table.index
    indices = [_indices(sample, log_scale) for sample in samples]
    return pd.DataFrame(indices, index, ["gini", "theil", "mld", "90-10"])


def _check_incomes(sample: Sample, log_scale: bool) -> None:
    """Refuse values that cannot be incomes, or under `log_scale` the logarithms of incomes."""
    smallest, largest = sample.ends
    if log_scale and largest - smallest > _MAX_RANGE_OF_LOGS:
        raise ValueError(
            f"X has a sample, in row {sample.row!r}, from {smallest:g} to {largest:g}, which "
            "is too wide for logarithms. For values in levels, set log_scale=False."
        )
    if not log_scale and smallest <= 0:
        raise ValueError(
            f"X has a sample, in row {sample.row!r}, with the value {smallest:g}, and the indices "
            "need positive ones. Drop or raise such values; for logarithms, set log_scale=True."
        )


def _indices(sample: Sample, log_scale: bool) -> list[float]:
    """Return the Gini and Theil indices, mean log deviation and 90–10 ratio of one sample.

    Its values are incomes, or under `log_scale` their logarithms.
    """
    _check_incomes(sample, log_scale)
    values, weights = sample.distinct
    tenth, ninetieth = sample.quantiles(np.array([0.1, 0.9]))
    # Incomes are first measured against the largest, so that no exponential overflows.
    if log_scale:
        logs_over_largest = values - values[-1]
        ratio = np.exp(ninetieth - tenth)
    else:
        logs_over_largest = np.log(values / values[-1])
        ratio = ninetieth / tenth
    population_shares = weights / weights.sum()
    logs_over_mean = logs_over_largest - np.log(population_shares @ np.exp(logs_over_largest))
    income_shares = population_shares * np.exp(logs_over_mean)
    poorer_less_richer = 2 * np.cumsum(population_shares) - population_shares - 1
    gini = income_shares @ poorer_less_richer
    theil = income_shares @ logs_over_mean
    mean_log_deviation = -population_shares @ logs_over_mean
    return [gini, theil, mean_log_deviation, ratio]
