"""Instruments that are built from other data: shift-share curves, and interactions."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.input import labels as label_rules
from .._core.input.covariates import factorize
from .._core.input.schema import Schema
from .._core.input.tables import Table, check_same_rows, read_table, read_vector
from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_flag
from .._core.typing import Data, FloatArray


def shift_share_curves(
    base: Data, shifts: Data, *, others: Data = None, normalize: bool = True
) -> Data:
    """Spread each group's total over the grid as it was spread in a base period.

    The curve of period t is z(s) = Σ share(g, s)·shift(t, g) over the groups g. In Seong & Seo
    (2021, section 7), s is the skill of an occupation, g a country of birth, and a shift that
    country's immigrant labour supply. The instrument is valid if the base shares, or else the
    shifts, are unrelated to the outcome's shocks.

    The same sum serves a study of regions. Each row of `shifts` is then a region's exposure to the
    sectors, and each row of `base` a sector's shock, which is a curve. If those shocks are
    independent, fit with ``cov_type="shift_share"`` and pass the exposures as ``shares=``.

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

    Here 400 regions are exposed to 60 sectors, and x raises y by its own mean. The error follows
    the same shares, so regions with like shares are related, and robust errors are too small.

    >>> import numpy as np
    >>> from funcivlearn import FIVE
    >>> rng = np.random.default_rng(0)
    >>> shares = rng.dirichlet(np.full(60, 0.1), size=400)
    >>> shocks = rng.normal(size=(60, 8)).cumsum(axis=1)
    >>> Z = shift_share_curves(base=shocks, shifts=shares, normalize=False)
    >>> error = shares @ rng.normal(size=60) + 0.1 * rng.normal(size=400)
    >>> X = Z + 0.5 * error[:, None] + 0.1 * rng.normal(size=(400, 8))
    >>> y = X.mean(axis=1) + error
    >>> right = FIVE(1, cov_type="shift_share").fit(X, y, Z, shares=shares)
    >>> robust = FIVE(1).fit(X, y, Z)
    >>> [round(model.contrast(1.0).std_error, 2) for model in (right, robust)]
    [0.1, 0.05]
    """
    base_table = read_table(base, "base")
    shift_table = read_table(shifts, "shifts")
    base_table.refuse_identifiers()
    shift_table = _match_groups(shift_table, base_table)
    shape = (len(shift_table), base_table.n_columns)
    check_memory(shape, "The table of curves", "Use a coarser grid.")

    normalize = check_flag(normalize, "normalize")
    shares = _base_shares(base_table) if normalize else base_table.numbers()
    curves = shift_table.numbers(remedy="Give every group a shift in every period.") @ shares
    if others is not None:
        population = curves + _read_others(others, base_table, shift_table)
        has_no_share = (population <= 0).any(axis=1)
        if has_no_share.any():
            row = shift_table.row(int(has_no_share.argmax()))
            raise ValueError(
                f"others plus the imputed amount is not positive in row {row!r}, so there is no "
                "share. Merge empty points with their neighbours."
            )
        curves = curves / population

    if base_table.labels is None and shift_table.index is None:
        return curves
    columns = None if base_table.labels is None else base_table.data.columns
    return pd.DataFrame(curves, shift_table.index, columns)


def _match_groups(shifts: Table, base: Table) -> Table:
    """Return the shifts with a column for each row of `base`, by label where both have labels."""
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
    unmatched = set(groups) ^ set(shifts.keys)
    if unmatched:
        raise ValueError(
            f"The group {show(min(unmatched, key=str))} is in only one of base's rows and shifts' "
            "columns. Give both the same groups."
        )
    return shifts.take([shifts.keys.index(group) for group in groups])


def _base_shares(base: Table) -> FloatArray:
    """Return each group's amounts as shares of its total, as (n_groups, n_points)."""
    amounts = base.numbers(remedy="Use 0 where a group is absent.")
    totals = amounts.sum(axis=1)
    faults = {"a negative amount": (amounts < 0).any(axis=1), "only zeros": totals == 0}
    for cause, faulty_groups in faults.items():
        if faulty_groups.any():
            raise ValueError(
                f"base has {cause} in row {base.row(int(faulty_groups.argmax()))!r}, so that "
                "group has no shares. Correct or drop it, or set normalize=False."
            )
    return amounts / totals[:, None]


def _read_others(others: Data, base: Table, shifts: Table) -> FloatArray:
    """Return the rest of the population, with the rows of `shifts` and the columns of `base`."""
    table = read_table(others, "others")
    check_same_rows(shifts, table)
    both_labelled = base.labels is not None and table.labels is not None
    labels_differ = both_labelled and set(table.keys) != set(base.keys)
    if table.n_columns != base.n_columns or labels_differ:
        raise ValueError("others and base have different columns. Put both on one grid.")
    return Schema.of(base).align(table, base).numbers()


def interacted_instruments(Z: Data, groups: Data) -> pd.DataFrame:
    """Return the instruments, and their products with a dummy for each group but the first.

    Each group then has its own first stage, as each state has in Seong (2022, section 5). The
    products also differ between groups on average: unless the groups are as good as random, add
    them to X as a categorical control.

    Parameters
    ----------
    Z : array-like of shape (n_samples, n_instruments)
        The instruments, which must be numbers.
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
    group_column = read_vector(groups, "groups", table)
    codes, group_names = factorize(group_column)
    shape = (len(table), len(group_names), table.n_columns)
    check_memory(shape, "The table of interactions", "Merge groups, or use fewer instruments.")

    values = table.numbers()
    products = np.zeros(shape)
    products[np.arange(len(table)), codes] = values
    products[:, 0] = values  # the instruments themselves take the first group's place

    labels = range(table.n_columns) if table.labels is None else table.labels
    names = [_instrument_name(label) for label in labels]
    columns = list(names)
    for group in group_names[1:]:
        columns += [f"{name}[{group}]" for name in names]
    index = group_column.index if table.index is None else table.index
    return pd.DataFrame(products.reshape(len(table), -1), index, columns)


def _instrument_name(label: Hashable) -> str:
    """Return a name that starts with a letter, so that no model reads it as a curve's point."""
    if isinstance(label, str) and label[:1].isalpha():
        return label
    return f"Z{label}"
