"""Work on Dask collections piece by piece, without gathering their rows.

Dask is imported only when one of its collections arrives. It promises no order of the rows
within a partition, so inputs stay paired only if what they share is computed once for all of
them. Its optimiser would give each input a copy of that work, and is kept from seeing them apart.
"""

import operator
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..algebra.moments import Moments
from ..input.rows import row_index, take_rows
from ..input.tables import is_lazy
from ..typing import Data, FloatArray
from ..warnings import UntidyInputWarning, warn

#: Something lazy, and the function that makes of it a dict of the inputs, cut to the same rows.
Piece = tuple[Any, Callable[[Any], dict[str, Data]]]

_FAN_IN = 8
#: Dask's names for tasks that deliver rows in the order in which they happen to arrive.
_SHUFFLE = re.compile("diskshuffle|shuffle-transfer|hash-join-transfer")


def has_rows(data: Data) -> bool:
    return data is not None and not np.isscalar(data)


def is_weightless(sample_weight: Data) -> bool:
    """Unlike a whole sample, a piece or a batch may have no weight at all."""
    return sample_weight is not None and bool((np.asarray(sample_weight) == 0).all())


def _tasks(data: Data) -> set[str]:
    graph = data.__dask_graph__() if is_lazy(data) else ()
    return {str(key[0] if isinstance(key, tuple) else key) for key in graph}


def warn_if_shuffled(data: Data, consequence: str) -> None:
    """Warn where the order of X's rows matters, and Dask has shuffled them without sorting."""
    tasks = _tasks(data)
    if any(map(_SHUFFLE.search, tasks)) and not any("sort" in task for task in tasks):
        warn(
            "X comes from a Dask merge or shuffle, whose rows come in another order at each "
            f"computation, so {consequence}",
            UntidyInputWarning,
        )


def _warn_if_shuffled_apart(inputs: dict[str, Data]) -> None:
    """Sorted indexes are compared in each piece. Other rows are paired by position alone."""
    shuffles = {name: set(filter(_SHUFFLE.search, _tasks(data))) for name, data in inputs.items()}
    indexed = {name for name, data in inputs.items() if getattr(data, "known_divisions", False)}
    indexed |= {name for name, data in inputs.items() if row_index(data) is not None}
    for name, own in shuffles.items():
        for other, theirs in shuffles.items():
            if own and not own & theirs and not {name, other} <= indexed:
                warn(
                    f"{name} comes from a Dask merge or shuffle that {other} does not share, so "
                    "their rows may be paired wrongly. Pass columns of one Dask DataFrame, not "
                    "arrays made from them, or call persist() on that DataFrame first.",
                    UntidyInputWarning,
                )
                return


def _chunks(data: Data) -> tuple[list[Any], list[Any]]:
    """The chunks of whole rows of a Dask collection, and their lengths, which may be lazy."""
    import dask

    if hasattr(data, "iloc") or not hasattr(data, "chunks"):
        chunks = data.to_delayed(optimize_graph=False)
        return chunks, [dask.delayed(len)(chunk) for chunk in chunks]
    if data.ndim == 2 and data.numblocks[1] > 1:
        data = data.rechunk({1: -1})
    chunks = list(data.to_delayed(optimize_graph=False).ravel())
    return chunks, [
        dask.delayed(len)(chunk) if np.isnan(length) else length
        for chunk, length in zip(chunks, data.chunks[0], strict=True)
    ]


def _select(wanted: dict[str, Any], constants: dict[str, Data], chunk: Data) -> dict[str, Data]:
    return constants | {name: chunk[labels] for name, labels in wanted.items()}


def _columns_of_one_table(
    inputs: dict[str, Data], constants: dict[str, Data]
) -> list[Piece] | None:
    """Pieces that need no count of the rows, and read only the columns in use, once."""
    selections: list[Any] = [is_lazy(x) and getattr(x, "expr", None) for x in inputs.values()]
    if any(type(selection).__name__ != "Projection" for selection in selections):
        return None
    from dask.dataframe.dask_expr import new_collection

    table = new_collection(selections[0].frame)
    if len({s.frame._name for s in selections}) > 1 or table.ndim == 1 or table.columns.nlevels > 1:
        return None
    used = {label for selection in selections for label in selection.columns}
    chunks = table[[label for label in table.columns if label in used]].to_delayed()
    wanted = {name: x.name if x.ndim == 1 else list(x.columns) for name, x in inputs.items()}
    select = partial(_select, wanted, constants)
    return [(chunk, select) for chunk in chunks]


def _cut(chunk: Data, rows: slice, length: int) -> Data:
    if len(chunk) != length:
        raise ValueError(
            f"A Dask partition had {length} rows at one reading and {len(chunk)} at the next. "
            "Call persist() on the data first."
        )
    return take_rows(chunk, rows)


def _aligned_by_count(inputs: dict[str, Data]) -> list[dict[str, Any]]:
    import dask

    chunks, lengths = {}, {}
    for name, data in inputs.items():
        chunks[name], lengths[name] = _chunks(data) if is_lazy(data) else ([], [len(data)])
    lengths = dask.compute(lengths, optimize_graph=False)[0]
    edges = {name: np.cumsum([0, *sizes]) for name, sizes in lengths.items()}
    first, n_rows = next((name, int(edge[-1])) for name, edge in edges.items())
    for name, edge in edges.items():
        if edge[-1] != n_rows or n_rows == 0:
            raise ValueError(
                f"{name} has {edge[-1]} rows and {first} has {n_rows}. Pass the same "
                "observations, at least one, in the same order in each."
            )

    def cut(name: str, start: int, stop: int) -> Any:
        at = int(np.searchsorted(edges[name], start, side="right")) - 1
        rows = slice(start - int(edges[name][at]), stop - int(edges[name][at]))
        if not chunks[name]:
            return dask.delayed(take_rows(inputs[name], rows), traverse=False)
        return dask.delayed(_cut)(chunks[name][at], rows, lengths[name][at])

    borders = np.unique(np.concatenate(list(edges.values()))).tolist()
    return [{name: cut(name, *ends) for name in inputs} for ends in pairwise(borders)]


def split_rows(inputs: dict[str, Data]) -> list[Piece]:
    """Cut inputs into lazy pieces that hold the same rows, however each is chunked.

    Inputs may also be None, single numbers or in memory. Unknown chunk lengths cost a pass,
    unless there is one input or all are columns of one table.
    """
    given = {name: data for name, data in inputs.items() if has_rows(data)}
    constants = {name: data for name, data in inputs.items() if name not in given}
    if pieces := _columns_of_one_table(given, constants):
        return pieces
    if len(given) == 1:
        cuts = [dict.fromkeys(given, chunk) for chunk in _chunks(*given.values())[0]]
    else:
        _warn_if_shuffled_apart(given)
        cuts = _aligned_by_count(given)
    return [(cut, partial(operator.or_, constants)) for cut in cuts]


def _unless_empty(function: Callable[..., Any], unpack: Any, chunk: Any) -> Any:
    piece = unpack(chunk)
    return function(**piece) if any(len(x) for x in piece.values() if has_rows(x)) else None


def _combine(add: Callable[[Any, Any], Any], *parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None


def sum_pieces(
    function: Callable[..., Any],
    pieces: Sequence[Piece],
    add: Callable[[Any, Any], Any] = operator.add,
) -> Any:
    """Compute `function(**piece)` where each piece lives, and add the results in row order.

    Pieces without rows and results that are None are left out. The sum of nothing is None.
    """
    import dask

    parts = [dask.delayed(_unless_empty)(function, unpack, chunk) for chunk, unpack in pieces]
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(_combine)(add, *group) for group in groups]
    return parts[0].compute()


def sum_moments(function: Callable[..., Moments], pieces: Sequence[Piece]) -> Moments:
    """The sum of `function(**piece)` over the pieces that carry weight."""
    moments: Moments | None = sum_pieces(partial(_unless_weightless, function), pieces)
    if moments is None:
        raise ValueError(
            "X has no rows, or sample_weight is zero in every row. Give some rows a weight above 0."
        )
    return moments


def _unless_weightless(function: Callable[..., Moments], **piece: Data) -> Moments | None:
    return None if is_weightless(piece["sample_weight"]) else function(**piece)


def map_rows(function: Callable[[Data], FloatArray], data: Data, shape: tuple[int, ...]) -> Any:
    """A lazy Dask array of `function(chunk)`, which returns a row of `shape` for each row."""
    import dask
    from dask import array

    def apply(chunk: Data) -> FloatArray:
        return function(chunk) if len(chunk) else np.empty((0, *shape))

    warn_if_shuffled(
        data, "the result cannot be matched to them. Call persist() on the table first."
    )
    return array.concatenate(
        [
            array.from_delayed(
                dask.delayed(apply)(chunk), (np.nan if is_lazy(length) else length, *shape), float
            )
            for chunk, length in zip(*_chunks(data), strict=True)
        ]
    )
