"""Work on Dask collections piece by piece, without gathering their rows.

An input is an argument of `fit`, such as X or y, and it is lazy if it is a Dask collection. A
chunk is one partition of one input. A piece is the same rows of all the inputs.

Dask is imported only when one of its collections arrives. It promises no order of the rows
within a partition, so inputs stay paired only if what they share is computed once for all of
them. Its optimiser would give each input a copy of that work, and is kept from seeing them apart.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..algebra.moments import Moments
from ..input.containers import check_xarray, is_xarray, with_labels, xarray_labels
from ..input.rows import take_rows
from ..input.tables import is_lazy
from ..typing import Data, FloatArray
from .shuffles import warn_if_shuffled_apart, warn_if_unrepeatable

#: A `dask.delayed` object, or a dict of them. Dask is optional, so its classes are not named here.
Delayed: TypeAlias = Any
#: The arguments of `fit` by name, or the same rows of each.
Inputs: TypeAlias = dict[str, Data]
#: Something delayed, and the function that unpacks its computed value into inputs.
Piece: TypeAlias = tuple[Delayed, Callable[[Any], Inputs]]

#: One task adds up this many results, so that no worker has to hold them all.
_RESULTS_PER_SUM = 8


def has_rows(data: Data) -> bool:
    """Return whether an input has rows, as opposed to being None or one value for all."""
    return data is not None and not np.isscalar(data)


def is_weightless(sample_weight: Data) -> bool:
    """Return whether all weights are zero, which a piece may have though a whole sample may not."""
    return sample_weight is not None and bool((np.asarray(sample_weight) == 0).all())


def _chunks(data: Data) -> tuple[list[Delayed], list[Delayed]]:
    """Return the chunks of whole rows of a Dask collection, and their lengths.

    A length is a number where Dask knows it, and is delayed otherwise.
    """
    import dask

    if is_xarray(data):
        return _labelled_chunks(data)
    # A DataFrame may have a column that is called "chunks".
    is_array = hasattr(data, "chunks") and not hasattr(data, "iloc")
    if not is_array:
        chunks = data.to_delayed(optimize_graph=False)
        return chunks, [dask.delayed(len)(chunk) for chunk in chunks]
    if data.ndim == 2 and data.numblocks[1] > 1:
        data = data.rechunk({1: -1})
    chunks = list(data.to_delayed(optimize_graph=False).ravel())
    lengths = []
    for chunk, length in zip(chunks, data.chunks[0], strict=True):
        lengths.append(dask.delayed(len)(chunk) if np.isnan(length) else length)
    return chunks, lengths


def _labelled_chunks(data: Data) -> tuple[list[Delayed], list[Delayed]]:
    """Return the labelled chunks of an xarray that holds a Dask array, and their lengths."""
    import dask

    check_xarray(data, "An input")
    index = xarray_labels(data, 0)
    columns = xarray_labels(data, 1)
    chunks, lengths = _chunks(data.data)
    borders = pairwise(np.cumsum([0, *lengths]))
    labelled = []
    for chunk, (start, stop) in zip(chunks, borders, strict=True):
        rows = None if index is None else index[start:stop]
        label = partial(with_labels, index=rows, columns=columns, name=data.name)
        labelled.append(dask.delayed(label)(chunk))
    return labelled, lengths


def split_rows(inputs: Inputs) -> list[Piece]:
    """Cut the inputs into lazy pieces that hold the same rows, however each is chunked.

    Inputs may also be None, single numbers or in memory. Unknown chunk lengths cost a pass,
    unless there is one input or all are columns of one table.
    """
    with_rows = {name: data for name, data in inputs.items() if has_rows(data)}
    constants = {name: data for name, data in inputs.items() if name not in with_rows}
    pieces = _pieces_of_one_table(with_rows, constants)
    if pieces:
        return pieces
    if len(with_rows) == 1:
        [(name, data)] = with_rows.items()
        chunks, _ = _chunks(data)
        cuts = [{name: chunk} for chunk in chunks]
    else:
        warn_if_shuffled_apart(with_rows)
        cuts = _align_by_counting(with_rows)
    add_constants = partial(operator.or_, constants)
    return [(cut, add_constants) for cut in cuts]


def _pieces_of_one_table(inputs: Inputs, constants: Inputs) -> list[Piece] | None:
    """Return the pieces if all `inputs` are columns of one Dask DataFrame, and else None.

    Such pieces need no count of the rows, and read only the columns in use, once. `constants`
    holds the inputs without rows, which every piece gets as they are.
    """
    selections = []
    for data in inputs.values():
        expression: Any = getattr(data, "expr", None) if is_lazy(data) else None
        if type(expression).__name__ != "Projection":  # Dask's name for table[columns]
            return None
        selections.append(expression)

    from dask.dataframe.dask_expr import new_collection

    table = new_collection(selections[0].frame)
    source_tables = {selection.frame._name for selection in selections}
    if len(source_tables) > 1 or table.ndim == 1 or table.columns.nlevels > 1:
        return None
    used_labels = set().union(*(selection.columns for selection in selections))
    chunks = table[[label for label in table.columns if label in used_labels]].to_delayed()
    labels = {}
    for name, data in inputs.items():
        labels[name] = data.name if data.ndim == 1 else list(data.columns)
    unpack = partial(_select_columns, labels, constants)
    return [(chunk, unpack) for chunk in chunks]


def _select_columns(
    labels: dict[str, Hashable | list[Hashable]], constants: Inputs, chunk: Data
) -> Inputs:
    """Return the `constants`, and for each input in `labels` its columns of a computed `chunk`."""
    return constants | {name: chunk[columns] for name, columns in labels.items()}


def _align_by_counting(inputs: Inputs) -> list[dict[str, Delayed]]:
    """Return, for each run of rows that lies within one chunk of every input, those rows of each.

    The rows of all chunks are counted first. An input in memory is a single chunk.
    """
    import dask

    chunks = {}
    lengths = {}
    for name, data in inputs.items():
        if is_lazy(data):
            chunks[name], lengths[name] = _chunks(data)
        else:
            lengths[name] = [len(data)]
    (lengths,) = dask.compute(lengths, optimize_graph=False)
    _check_same_length({name: int(sum(sizes)) for name, sizes in lengths.items()})
    chunk_starts = {name: np.cumsum([0, *sizes]) for name, sizes in lengths.items()}

    def cut(name: str, start: int, stop: int) -> Delayed:
        """Return the rows from `start` to `stop` of one input, from the chunk that holds them."""
        if name not in chunks:
            return dask.delayed(take_rows(inputs[name], slice(start, stop)), traverse=False)
        number = int(np.searchsorted(chunk_starts[name], start, side="right")) - 1
        offset = int(chunk_starts[name][number])
        rows = slice(start - offset, stop - offset)
        return dask.delayed(_take_counted_rows)(chunks[name][number], rows, lengths[name][number])

    borders = np.unique(np.concatenate(list(chunk_starts.values()))).tolist()
    return [{name: cut(name, start, stop) for name in inputs} for start, stop in pairwise(borders)]


def _check_same_length(n_rows: dict[str, int]) -> None:
    """Refuse inputs whose numbers of rows, given by name, differ or are zero."""
    first = next(iter(n_rows))
    for name, length in n_rows.items():
        if length != n_rows[first] or length == 0:
            raise ValueError(
                f"{name} has {length} rows and {first} has {n_rows[first]}. Pass the same "
                "observations, at least one, in the same order in each."
            )


def _take_counted_rows(chunk: Data, rows: slice, length: int) -> Data:
    """Return some `rows` of a computed `chunk`, which must still have the `length` it had."""
    if len(chunk) != length:
        raise ValueError(
            f"A Dask partition had {length} rows at one reading and {len(chunk)} at the next. "
            "Call persist() on the data first."
        )
    return take_rows(chunk, rows)


def sum_pieces(
    function: Callable[..., Any],
    pieces: Sequence[Piece],
    add: Callable[[Any, Any], Any] = operator.add,
) -> Any:
    """Compute `function(**inputs)` where each of the `pieces` lives, and `add` up in row order.

    Pieces without rows and results that are None are left out. The sum of nothing is None.
    """
    import dask

    results = [dask.delayed(_call_on_piece)(function, unpack, chunk) for chunk, unpack in pieces]
    while len(results) > 1:
        starts = range(0, len(results), _RESULTS_PER_SUM)
        groups = [results[start : start + _RESULTS_PER_SUM] for start in starts]
        results = [dask.delayed(_add_results)(add, *group) for group in groups]
    return results[0].compute()


def _call_on_piece(
    function: Callable[..., Any], unpack: Callable[[Any], Inputs], chunk: Data
) -> Any:
    """Return `function` of the inputs that `unpack` finds in a `chunk`; None if it has no rows."""
    inputs = unpack(chunk)
    if not any(len(data) for data in inputs.values() if has_rows(data)):
        return None
    return function(**inputs)


def _add_results(add: Callable[[Any, Any], Any], *results: Any) -> Any:
    """Return the sum of those `results` that are not None, or None if all are."""
    present = [result for result in results if result is not None]
    return reduce(add, present) if present else None


def sum_moments(function: Callable[..., Moments], pieces: Sequence[Piece]) -> Moments:
    """Return the sum of `function(**inputs)` over the pieces that carry weight."""
    moments: Moments | None = sum_pieces(partial(_unless_weightless, function), pieces)
    if moments is None:
        raise ValueError(
            "X has no rows, or sample_weight is zero in every row. Give some rows a weight above 0."
        )
    return moments


def _unless_weightless(function: Callable[..., Moments], **inputs: Data) -> Moments | None:
    """Return `function(**inputs)`, or None if all these rows have a weight of zero."""
    return None if is_weightless(inputs["sample_weight"]) else function(**inputs)


def map_rows(function: Callable[[Data], FloatArray], data: Data, shape: tuple[int, ...]) -> Data:
    """Return a lazy Dask array that stacks `function(chunk)` for all chunks of `data`.

    For each row of its chunk, `function` must return a row of this `shape`.
    """
    import dask
    from dask import array

    def apply(chunk: Data) -> FloatArray:
        return function(chunk) if len(chunk) else np.empty((0, *shape))

    warn_if_unrepeatable(
        data, "the result cannot be matched to them. Call persist() on the table first."
    )
    chunks, lengths = _chunks(data)
    blocks = []
    for chunk, length in zip(chunks, lengths, strict=True):
        n_rows = np.nan if is_lazy(length) else length  # NaN is Dask's mark for an unknown length
        blocks.append(array.from_delayed(dask.delayed(apply)(chunk), (n_rows, *shape), float))
    return array.concatenate(blocks)
