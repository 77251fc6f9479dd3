"""The inputs of a cross-validation, which are cut into folds together."""

from collections.abc import Mapping
from typing import TypeAlias

from .._core.input.rows import row_labels, take_rows
from .._core.input.tables import check_same_rows, is_lazy
from .._core.input.weights import read_weights
from .._core.typing import Data, IntArray

#: The positions of the rows to fit on, and of the rows to score.
Fold: TypeAlias = tuple[IntArray, IntArray]
#: X, y, Z, the weights and the facts about rows, each under the name that `fit` has for it.
Inputs: TypeAlias = dict[str, Data]


def read_inputs(inputs: Mapping[str, Data]) -> Inputs:
    """Return the inputs that are not None. All must be in memory, and have the rows of X."""
    given = {name: values for name, values in inputs.items() if values is not None}
    for name, values in given.items():
        if is_lazy(values):
            raise TypeError(
                f"{name} is a Dask collection, and folds need their rows in memory. Call compute() "
                "on the table, or on a sample of it, before taking its columns."
            )
        if isinstance(values, str):
            raise ValueError(f"{name}={values!r} is a name. Pass the values: data[{values!r}].")
    labelled_rows = [row_labels(values, name) for name, values in given.items()]
    check_same_rows(*labelled_rows)
    if "sample_weight" in given:
        given["sample_weight"] = read_weights(given["sample_weight"], row_labels(given["X"]))
    return given


def in_rows(inputs: Inputs, rows: IntArray) -> Inputs:
    """Return every input, cut to the rows at these positions."""
    return {name: take_rows(values, rows) for name, values in inputs.items()}
