"""Lags and differences of curves, in one time series or within the units of a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.rows import is_ragged, row_labels
from .._core.input.tables import Table, read_table
from .._core.limits import check_memory
from .._core.parameters import check_choice, check_count
from .._core.time.calendar import row_times
from .._core.typing import Data, IntArray
from ._units import lagged_rows, unit_levels, warn_of_skips


def _time_order(rows: Table) -> IntArray:
    """The rows from the earliest to the latest. Lags go by position among them."""
    times = row_times(rows)
    ticks = times.ticks(times.unit)
    order = np.argsort(ticks, kind="stable") if times.sure else np.arange(len(rows))
    steps = np.diff(ticks[order])
    if (steps <= 0).any():
        raise ValueError(
            f"curves is not in time order: row {rows.row(order[np.argmax(steps <= 0) + 1])!r} "
            "repeats or precedes another. Sort it with sort_index(), and keep one row per period. "
            "Index a panel by unit and period, and name the former in unit=."
        )
    warn_of_skips(times, rows)
    return order


def _side_by_side(parts: list[Any], lags: list[int]) -> Any:
    """One variable for each lag, under two-level labels."""
    frames = {}
    for lag, part in zip(lags, parts, strict=True):
        frame = pd.DataFrame(part)
        if frame.columns.nlevels == 1:
            frames[f"lag {lag}"] = frame
        else:
            frames |= {
                f"{name}, lag {lag}": frame[[name]].droplevel(0, axis=1)
                for name in frame.columns.unique(0)
            }
    return pd.concat(frames, axis=1)


def lagged_curves(
    curves: Data,
    instrument_lags: int | Sequence[int] = 2,
    *,
    combine: str = "stack",
    unit: Any = None,
) -> tuple[Any, Any, Any]:
    """X, y and Z for an autoregression of curves that are measured with error.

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
        The levels of a panel's index that hold its units. By default, all that hold no times.

    Returns
    -------
    X, y, Z
        The curves at t − 1, at t and at the instrument's lags, as copies. pandas objects are all
        indexed by t. The first ``max(instrument_lags)`` periods have no row. In a panel, lags
        stay within a unit and never reach across a gap: a period that lacks one has no row.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn.preprocessing import lagged_curves
    >>> X, y, Z = lagged_curves(np.arange(8).reshape(4, 2))
    >>> print(X[0], y[0], Z[0])
    [2. 3.] [4. 5.] [0. 1.]
    """
    listed: Any = instrument_lags if np.ndim(instrument_lags) else [instrument_lags]
    lags = [check_count(lag, "instrument_lags", 2) for lag in listed]
    if not lags or len(set(lags)) < len(lags):
        raise ValueError(f"instrument_lags={instrument_lags!r} is not valid. Name each lag once.")
    check_choice(combine, "combine", ("stack", "sum"))
    ragged = is_ragged(curves)
    if ragged and len(lags) > 1:
        if not isinstance(curves, list | tuple) or len(set(map(len, curves))) > 1:
            raise ValueError("Raw samples take one instrument lag. Turn them into curves first.")
        ragged = False  # a table, written as a list of rows
    y, X, *earlier = _shifted(curves, ragged, [0, 1, *lags], unit)
    if len(earlier) > 1 and combine == "stack":
        return X, y, _side_by_side(earlier, lags)
    return X, y, sum(earlier[1:], earlier[0])


def differenced_curves(curves: Data, lag: int = 1, *, unit: Any = None) -> Any:
    """The change of each curve since an earlier period; in a panel, within its unit.

    Parameters
    ----------
    curves : array-like of shape (n_rows, n_points)
        One time series or a panel, as for `lagged_curves`.
    lag : int, default=1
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
    now, before = _shifted(curves, False, [0, check_count(lag, "lag")], unit)
    return now - before


def _shifted(curves: Data, ragged: bool, lags: list[int], unit: Any) -> list[Any]:
    """A copy of the curves at each lag, for the periods that have them all."""
    if ragged:
        rows, data = row_labels(curves), curves if isinstance(curves, pd.Series) else list(curves)
    else:
        rows = read_table(curves, "curves", allow_1d=True)
        rows.refuse_identifiers()
        data = rows.numbers(allow_nan=True)
        if isinstance(curves, pd.Series):
            data = pd.Series(data[:, 0], rows.index, name=curves.name)
        elif rows.labels is not None or (rows.index is not None and rows.index.nlevels > 1):
            data = pd.DataFrame(data, rows.index, rows.data.columns)
    first, end = max(lags), len(rows)
    if end <= first:
        raise ValueError(f"curves has {end} period(s), too few for the lag {first}. Add periods.")
    shape = len(lags), end - first, rows.n_columns
    if len(lags) > 3:
        check_memory(shape, "The lagged curves", "Name fewer instrument_lags.")
    levels = unit_levels(rows, unit)
    if levels:
        positions = lagged_rows(rows, levels, lags)
    else:
        order = _time_order(rows)
        positions = {lag: order[first - lag : end - lag] for lag in lags}
    if isinstance(data, pd.DataFrame | pd.Series):
        return [data.iloc[positions[lag]].set_axis(data.index[positions[0]]).copy() for lag in lags]
    return [data[first - lag : end - lag].copy() for lag in lags]
