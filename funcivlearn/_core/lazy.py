"""Work on Dask collections piece by piece, without gathering their rows.

Dask is imported only when one of its collections arrives.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from .tables import is_lazy
from .typing import Data, FloatArray

_FAN_IN = 8


def _chunks(data: Data) -> tuple[list[Any], list[Any]]:
    """The chunks of whole rows of a Dask collection, and their lengths, which may be lazy."""
    import dask

    if hasattr(data, "iloc") or not hasattr(data, "chunks"):
        chunks = data.to_delayed()
        return chunks, [dask.delayed(len)(chunk) for chunk in chunks]
    if data.ndim == 2 and data.numblocks[1] > 1:
        data = data.rechunk({1: -1})
    chunks = list(data.to_delayed().ravel())
    return chunks, [
        dask.delayed(len)(chunk) if np.isnan(length) else length
        for chunk, length in zip(chunks, data.chunks[0], strict=True)
    ]


def _rows(data: Data, start: int, stop: int) -> Data:
    return (data.iloc if hasattr(data, "iloc") else data)[start:stop]


def split_rows(inputs: dict[str, Data]) -> list[dict[str, Any]]:
    """Cut inputs into lazy pieces that hold the same rows, however each is chunked.

    Inputs may also be None, single numbers or in memory. Unknown chunk lengths cost a pass.
    """
    import dask

    chunks, lengths = {}, {}
    for name, data in inputs.items():
        if is_lazy(data):
            chunks[name], lengths[name] = _chunks(data)
        elif data is not None and not np.isscalar(data):
            lengths[name] = [len(data)]
    edges = {name: np.cumsum([0, *sizes]) for name, sizes in dask.compute(lengths)[0].items()}
    first, n_rows = next((name, int(edge[-1])) for name, edge in edges.items())
    for name, edge in edges.items():
        if edge[-1] != n_rows or n_rows == 0:
            raise ValueError(
                f"{name} has {edge[-1]} rows and {first} has {n_rows}. Pass the same "
                "observations, at least one, in the same order in each."
            )
    pieces = []
    for start, stop in pairwise(np.unique(np.concatenate(list(edges.values()))).tolist()):
        piece = dict(inputs)
        for name, edge in edges.items():
            if name in chunks:
                at = int(np.searchsorted(edge, start, side="right")) - 1
                before = int(edge[at])
                piece[name] = dask.delayed(_rows)(chunks[name][at], start - before, stop - before)
            else:
                piece[name] = dask.delayed(_rows(inputs[name], start, stop), traverse=False)
        pieces.append(piece)
    return pieces


def _add(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return reduce(operator.add, present) if present else None


def sum_pieces(function: Callable[..., Any], pieces: Sequence[dict[str, Any]]) -> Any:
    """Compute `function(**piece)` where each piece lives, and add the results in row order.

    Results that are None are left out of the sum.
    """
    import dask

    parts = [dask.delayed(function)(**piece) for piece in pieces]
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()


def map_rows(function: Callable[[Data], FloatArray], data: Data, shape: tuple[int, ...]) -> Any:
    """A lazy Dask array of `function(chunk)`, which returns a row of `shape` for each row."""
    import dask
    from dask import array

    def apply(chunk: Data) -> FloatArray:
        return function(chunk) if len(chunk) else np.empty((0, *shape))

    return array.concatenate(
        [
            array.from_delayed(
                dask.delayed(apply)(chunk), (np.nan if is_lazy(length) else length, *shape), float
            )
            for chunk, length in zip(*_chunks(data), strict=True)
        ]
    )
