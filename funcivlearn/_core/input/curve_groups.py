"""Which columns of a table form a curve together.

Both functions give groups: a dict from each curve's name to the positions of its columns. A scalar
variable counts as a curve of one column.
"""

import numpy as np

from . import labels as label_rules
from .labels import Label
from .tables import Table


def group_by_labels(table: Table, labels: list[Label]) -> dict[str, list[int]]:
    """Return the groups that the column labels give.

    `labels` are those of `table` after `split_prefixes`, and empty for an array. Names alone, or
    grid points alone, make one curve. Labels (variable, point) make a curve for each variable.
    """
    one_curve = {table.name: list(range(table.n_columns))}
    if not labels:
        return one_curve
    keys = table.keys if labels == table.labels else [label_rules.key(label) for label in labels]
    if all(isinstance(key, str) for key in keys):
        is_named_scalar = len(keys) == 1 and keys[0] != ""
        return {label_rules.strip(str(labels[0])): [0]} if is_named_scalar else one_curve

    groups: dict[str, list[int]] = {}
    name_of_key: dict[str, str] = {}  # a variable goes by its first spelling
    for position, (label, key) in enumerate(zip(labels, keys, strict=True)):
        if isinstance(key, tuple):
            first_is_point = not isinstance(key[0], str)
            second_is_name = isinstance(key[1], str) and key[1] != ""
            if first_is_point and second_is_name:
                raise ValueError(
                    f"{table.name} has labels such as {label!r}, with the point first. Two-level "
                    "labels are (variable, point): call swaplevel(axis=1)."
                )
            variable = name_of_key.setdefault(str(key[0]), str(label[0]).strip())
        elif isinstance(key, str):
            # A named column beside grid points is a scalar variable, with units of its own.
            variable = label_rules.strip(str(label))
        else:
            variable = table.name
        groups.setdefault(variable, []).append(position)
    return groups


def group_by_grids(
    table: Table, groups: dict[str, list[int]], grid_sizes: list[int], argument: str
) -> dict[str, list[int]]:
    """Return groups with as many columns as the user's grids have points, or refuse the grids.

    Parameters
    ----------
    table : Table
    groups : dict
        The groups that the labels give. If they make one curve, several grids split it in order.
    grid_sizes : list of int
        The number of points in each grid.
    argument : str
        The argument that the grids came in, for the message.
    """
    group_sizes = [len(columns) for columns in groups.values()]
    if grid_sizes == group_sizes:
        return groups
    if len(groups) == 1 and sum(grid_sizes) == table.n_columns:
        runs = np.split(np.arange(table.n_columns), np.cumsum(grid_sizes)[:-1])
        return {f"{table.name}{number}": run.tolist() for number, run in enumerate(runs)}
    raise ValueError(
        f"{argument} has {' + '.join(map(str, grid_sizes))} points, but {table.name} has "
        f"{' + '.join(map(str, group_sizes))} curve columns: the length is wrong. Give one point "
        "per column, or a list of grids for several curves."
    )
