"""Data that never sit in memory whole: batches and Dask collections."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.algebra.moments import Moments
from ..._core.running.lazy import Inputs, is_weightless, split_rows, sum_moments
from ..._core.running.preview import preview
from ..._core.study.batch import Batch
from ..._core.study.design import CurveDesign, DesignArguments
from ..._core.study.named_roles import NamedRoles
from ..._core.typing import Data
from .sample import batch_moments

#: The arguments that say what the columns are. Moments that were gathered cannot follow a change.
DESIGN_ARGUMENTS = tuple(DesignArguments.__annotations__)


def read_piece(X: Data, y: Data, Z: Data, sample_weight: Data, **_: Data) -> Batch:
    """Read some rows of `X`, `y` and `Z`. In a piece, all `sample_weight` may be 0."""
    if is_weightless(sample_weight):
        return replace(Batch.read(X, y, Z, None), weights=np.zeros(len(X)))
    return Batch.read(X, y, Z, sample_weight)


def _piece_moments(design: CurveDesign, model: DesignArguments, **piece: Data) -> Moments:
    """Return the moments of one `piece`, which holds the arguments of `fit` for some rows."""
    return batch_moments(design, read_piece(**piece), model)


def lazy_moments(
    inputs: Inputs, model: DesignArguments, design: CurveDesign | None = None
) -> tuple[CurveDesign, Moments]:
    """Return the design and the moments of `inputs`, of which some are Dask collections.

    `model` is sent to every worker, so pass an unfitted one. Without an earlier batch's `design`,
    one is learned from a few of the rows.
    """
    pieces = split_rows(inputs)
    if design is None:
        some_rows = read_piece(**preview(pieces, NamedRoles.of(model).control_columns))
        design = CurveDesign.learn(some_rows, model).with_rounding(some_rows, model)
    return design, sum_moments(partial(_piece_moments, design, model), pieces)


def spell_arguments(arguments: dict[str, Any]) -> dict[str, str]:
    """Return a model's `arguments` as text, by which a later change of them is noticed."""
    return {name: _spell(value) for name, value in arguments.items()}


def _spell(value: Any) -> str:
    """Return the same text for equal values, whether they come as lists, arrays or indexes."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return ", ".join(_spell(item) for item in value)
    return repr(value)
