"""Instruments that are built from other data: shift-share curves, and interactions."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.input import labels as label_rules
from .._core.input.covariates import factorize
from .._core.input.schema import Schema
from .._core.input.tables import Table, check_same_rows, read_table, read_vector
from .._core.limits import check_memory
from .._core.parameters import check_flag
from .._core.typing import Data, FloatArray


def _by_group(shifts: Table, base: Table) -> Table:
    """The shifts with a column for each row of `base`, matched by label where both have any."""
    if base.index is None or shifts.labels is None:
        if shifts.n_columns != len(base):
            raise ValueError(
                f"shifts has {shifts.n_columns} columns, and base has {len(base)} rows. Give each "
                "group one column of shifts and one row of base."
            )
        return shifts
    groups = [label_rules.key(group) for group in base.index]
    if len(set(groups)) < len(groups):
        raise ValueError("base has a duplicate row label. Add up the rows of each group.")
    if odd := sorted(set(groups) ^ set(shifts.keys), key=str):
        raise ValueError(
            f"The group {odd[0]!r} is in only one of base's rows and shifts' columns. Give both "
            "the same groups."
        )
    return shifts.take([shifts.keys.index(group) for group in groups])


def _shares(base: Table) -> FloatArray:
    amounts = base.numbers(remedy="Use 0 where a group is absent.")
    totals = amounts.sum(axis=1, keepdims=True)
    for bad, cause in ((amounts < 0, "a negative amount"), (totals == 0, "only zeros")):
        if bad.any():
            raise ValueError(
                f"base has {cause} in row {base.row(int(bad.any(axis=1).argmax()))!r}, so that "
                "group has no shares. Correct or drop it, or set normalize=False."
            )
    return amounts / totals


def shift_share_curves(
    base: Data, shifts: Data, *, others: Data = None, normalize: bool = True
) -> Any:
    """Spread each group's total over the grid as it was spread in a base period.

    The curve of period t is z(s) = Σ share(g, s)·shift(t, g) over the groups g. In Seong & Seo
    (2021, section 7), s is the skill of an occupation, g a country of birth, and a shift that
    country's immigrant labour supply. The instrument is valid if the base shares, or else the
    shifts, are unrelated to the outcome's shocks.

    Parameters
    ----------
    base : array-like of shape (n_groups, n_points)
        Each group's amount at each point in the base period.
    shifts : array-like of shape (n_periods, n_groups)
        Each group's total in each period. Its columns are matched to the rows of `base` by label.
    others : array-like of shape (n_periods, n_points), optional
        The rest of the population, such as natives. The result is then z / (z + others).
    normalize : bool, default=True
        Divide each row of `base` by its sum. Turn it off if `base` already holds the exposures.

    Returns
    -------
    DataFrame or ndarray of shape (n_periods, n_points)
        A DataFrame, with the rows of `shifts` and the columns of `base`, if either has labels.

    Examples
    --------
    >>> from funcivlearn.preprocessing import shift_share_curves
    >>> shift_share_curves(base=[[3, 1], [0, 5]], shifts=[[100, 10], [200, 10]])
    array([[ 75.,  35.],
           [150.,  60.]])
    """
    start, totals = read_table(base, "base"), read_table(shifts, "shifts")
    start.refuse_identifiers()
    totals = _by_group(totals, start)
    check_memory((len(totals), start.n_columns), "The table of curves", "Use a coarser grid.")
    shares = _shares(start) if check_flag(normalize, "normalize") else start.numbers()
    curves = totals.numbers(remedy="Give every group a shift in every period.") @ shares
    if others is not None:
        rest = read_table(others, "others")
        check_same_rows(totals, rest)
        labelled = start.labels is not None and rest.labels is not None
        if rest.n_columns != start.n_columns or (labelled and set(rest.keys) != set(start.keys)):
            raise ValueError("others and base have different columns. Put both on one grid.")
        whole = curves + Schema.of(start).align(rest, start).numbers()
        if (whole <= 0).any():
            raise ValueError(
                f"others plus the imputed amount is not positive in row "
                f"{totals.row(int((whole <= 0).any(axis=1).argmax()))!r}, so there is no share. "
                "Merge empty points with their neighbours."
            )
        curves = curves / whole
    if start.labels is None and totals.index is None:
        return curves
    columns = None if start.labels is None else start.data.columns
    return pd.DataFrame(curves, totals.index, columns)


def interacted_instruments(Z: Data, groups: Data) -> pd.DataFrame:
    """The instruments, and their products with a dummy for each group but the first.

    Each group then has its own first stage, as each state has in Seong (2022, section 5). The
    products also differ between groups on average: unless the groups are as good as random, add
    them to X as a categorical control.

    Parameters
    ----------
    Z : array-like of shape (n_samples, n_instruments)
        Numbers.
    groups : array-like of shape (n_samples,)
        Each row's group. Numbers count as categories.

    Returns
    -------
    DataFrame of shape (n_samples, n_instruments * n_groups)

    Examples
    --------
    >>> import pandas as pd
    >>> from funcivlearn.preprocessing import interacted_instruments
    >>> interacted_instruments(pd.Series([1, 2, 3], name="credit"), ["AL", "TX", "TX"])
       credit  credit[TX]
    0     1.0         0.0
    1     2.0         2.0
    2     3.0         3.0
    """
    table = read_table(Z, "Z", allow_1d=True)
    table.refuse_identifiers()
    members = read_vector(groups, "groups", table)
    codes, levels = factorize(members)
    shape = len(table), len(levels), table.n_columns
    check_memory(shape, "The table of interactions", "Merge groups, or use fewer instruments.")
    values, products = table.numbers(), np.zeros(shape)
    products[np.arange(len(table)), codes] = values
    products[:, 0] = values
    # A name that is no number keeps a model from reading these columns as points of a curve.
    names = [
        label if isinstance(label, str) and label[:1].isalpha() else f"Z{label}"
        for label in table.labels or range(table.n_columns)
    ]
    columns = names + [f"{name}[{level}]" for level in levels[1:] for name in names]
    index = members.index if table.index is None else table.index
    return pd.DataFrame(products.reshape(len(table), -1), index, columns)
