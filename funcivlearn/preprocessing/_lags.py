"""Lags and differences of curves, in one time series or within the units of a panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.input.rows import is_ragged, row_labels
from .._core.input.tables import Table, read_table
from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_choice, check_count
from .._core.time.calendar import row_times
from .._core.time.units import UnitArgument, lagged_rows, unit_levels, warn_of_skips
from .._core.typing import Data, IntArray

#: X, y and one instrument are always allowed. Only further copies count against the memory limit.
_UNCHECKED_COPIES = 3


def lagged_curves(
    curves: Data,
    instrument_lags: int | Sequence[int] = 2,
    *,
    combine: str = "stack",
    unit: UnitArgument = None,
) -> tuple[Data, Data, Data]:
    """Return X, y and Z for an autoregression of curves that are measured with error.

    The error in last period's curve biases least squares towards zero. Earlier curves are valid
    instruments if the errors are uncorrelated over time (Seong & Seo 2021, Example 3).

    Parameters
    ----------
    curves : array-like of shape (n_periods, n_points), or a sequence of samples
        A row per period, in time order unless an index of dates gives it. Raw samples may be
        lagged too, for `TransformedIV`. A panel is indexed by unit and period, in any order.
    instrument_lags : int or sequence of int, default=2
        The lags that form Z, each 2 or more. If the errors are correlated over q periods, start
        at q + 2.
    combine : {"stack", "sum"}, default="stack"
        How several lags form Z: side by side, as a DataFrame with a variable for each lag, or
        added up.
    unit : label, int or list of them, optional
        The levels of a panel's index that hold its units. By default, all that hold no times. A
        level that may hold either, such as "T1" or 200101, gets a warning that asks for this.

    Returns
    -------
    X, y, Z
        The curves at t − 1, at t and at the instrument's lags, as copies. pandas objects are all
        indexed by t. The first ``max(instrument_lags)`` periods have no row. In a panel, lags
        stay within a unit and never reach across a gap: a period that lacks one has no row.
        If that leaves out most rows, as when each unit has its own dates, a warning says so.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn.preprocessing import lagged_curves
    >>> X, y, Z = lagged_curves(np.arange(8).reshape(4, 2))
    >>> print(X[0], y[0], Z[0])
    [2. 3.] [4. 5.] [0. 1.]
    """
    lags = _check_instrument_lags(instrument_lags)
    check_choice(combine, "combine", ("stack", "sum"))
    if _holds_raw_samples(curves, len(lags)):
        table = row_labels(curves)
        values = curves if isinstance(curves, pd.Series) else list(curves)
    else:
        table, values = _read_curves(curves)
    y, X, *instruments = _copies_at_lags(table, values, [0, 1, *lags], unit)
    if len(instruments) == 1:
        Z = instruments[0]
    elif combine == "stack":
        Z = _side_by_side(instruments, lags)
    else:
        Z = sum(instruments[1:], start=instruments[0])
    return X, y, Z


def differenced_curves(curves: Data, lag: int = 1, *, unit: UnitArgument = None) -> Data:
    """Return the change of each curve since an earlier period; in a panel, within its unit.

    Parameters
    ----------
    curves : array-like of shape (n_rows, n_points)
        One time series or a panel, as for `lagged_curves`.
    lag : int, default=1
        How many periods earlier.
    unit : label, int or list of them, optional
        As for `lagged_curves`.

    Returns
    -------
    DataFrame, Series or ndarray
        Without the rows that have no such earlier period.

    Examples
    --------
    >>> import pandas as pd
    >>> from funcivlearn.preprocessing import differenced_curves
    >>> rows = pd.MultiIndex.from_product([["east", "west"], [2020, 2021]], names=["grid", "year"])
    >>> differenced_curves(pd.Series([1, 3, 10, 15], rows)).tolist()
    [2.0, 5.0]
    """
    lag = check_count(lag, "lag")
    table, values = _read_curves(curves)
    current, earlier = _copies_at_lags(table, values, [0, lag], unit)
    return current - earlier


def _check_instrument_lags(instrument_lags: int | Sequence[int]) -> list[int]:
    """Return the argument as a list of distinct whole numbers, each 2 or more."""
    listed: Data = instrument_lags if np.ndim(instrument_lags) else [instrument_lags]
    lags = [check_count(lag, "instrument_lags", 2) for lag in listed]
    if not lags or len(set(lags)) < len(lags):
        raise ValueError(
            f"instrument_lags={show(instrument_lags)} is not valid. Name each lag once."
        )
    return lags


def _holds_raw_samples(curves: Data, n_instrument_lags: int) -> bool:
    """Return whether the rows are to be moved as they are, without being read as a table.

    Several lags can be stacked or added only in a table, which may be written as a list of rows.
    """
    if not is_ragged(curves):
        return False
    if n_instrument_lags == 1:
        return True
    if isinstance(curves, list | tuple) and len({len(row) for row in curves}) <= 1:
        return False
    raise ValueError("Raw samples take one instrument lag. Turn them into curves first.")


def _read_curves(curves: Data) -> tuple[Table, Data]:
    """Return the checked table, and its numbers as the Series, DataFrame or array to hand back."""
    table = read_table(curves, "curves", allow_1d=True)
    table.refuse_identifiers()
    values = table.numbers(allow_nan=True)
    if isinstance(curves, pd.Series):
        return table, pd.Series(values[:, 0], table.index, name=curves.name)
    has_levels = table.index is not None and table.index.nlevels > 1
    if table.labels is not None or has_levels:
        return table, pd.DataFrame(values, table.index, table.data.columns)
    return table, values


def _copies_at_lags(table: Table, values: Data, lags: list[int], unit: UnitArgument) -> list[Data]:
    """Return a copy of the values at each lag, for the periods that have all the lags.

    Parameters
    ----------
    table : Table
        Supplies the row index, and names rows in messages.
    values : DataFrame, Series, ndarray or list
        The rows of `table`. Copies of a pandas object are all indexed by the period of lag 0.
    lags : list of int
        Numbers of periods, among which must be 0.
    unit : label, int or list of them, optional
        The user's argument, which names the units of a panel.
    """
    longest_lag = max(lags)
    n_rows = len(table)
    if n_rows <= longest_lag:
        raise ValueError(
            f"curves has {n_rows} period(s), too few for the lag {longest_lag}. Add periods."
        )
    if len(lags) > _UNCHECKED_COPIES:
        shape = (len(lags), n_rows - longest_lag, table.n_columns)
        check_memory(shape, "The lagged curves", "Name fewer instrument_lags.")

    windows = {lag: slice(longest_lag - lag, n_rows - lag) for lag in lags}
    levels = unit_levels(table, unit)
    if levels:
        positions = lagged_rows(table, levels, lags)
    else:
        order = _time_order(table)
        positions = {lag: order[windows[lag]] for lag in lags}

    if not isinstance(values, pd.DataFrame | pd.Series):
        return [values[windows[lag]].copy() for lag in lags]
    index = values.index[positions[0]]
    return [values.iloc[positions[lag]].set_axis(index).copy() for lag in lags]


def _time_order(table: Table) -> IntArray:
    """Return the positions of one time series' rows, from the earliest to the latest.

    Rows are sorted only if their index surely holds times. Otherwise they must be in order.
    """
    times = row_times(table)
    ticks = times.ticks(times.unit)
    order = np.argsort(ticks, kind="stable") if times.sure else np.arange(len(table))
    out_of_order = np.diff(ticks[order]) <= 0
    if out_of_order.any():
        row = table.row(order[out_of_order.argmax() + 1])
        raise ValueError(
            f"curves is not in time order: row {row!r} repeats or precedes another. Sort it with "
            "sort_index(), and keep one row per period. Index a panel by unit and period, and "
            "name the former in unit=."
        )
    warn_of_skips(times, table)
    return order


def _side_by_side(copies: list[Data], lags: list[int]) -> pd.DataFrame:
    """Join the `copies` of the curves at these `lags`, under labels such as ("lag 2", point)."""
    variables = {}
    for lag, copy in zip(lags, copies, strict=True):
        frame = pd.DataFrame(copy)
        if frame.columns.nlevels == 1:
            variables[f"lag {lag}"] = frame
        else:
            for name in frame.columns.unique(0):
                variables[f"{name}, lag {lag}"] = frame[[name]].droplevel(0, axis=1)
    return pd.concat(variables, axis=1)
