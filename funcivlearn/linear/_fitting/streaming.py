"""Data that never sit in memory whole: the design and the moments of Dask collections."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.algebra.moments import Moments
from ..._core.running.lazy import is_weightless, split_rows, sum_moments, warn_if_shuffled
from ..._core.running.preview import preview
from ..._core.study.batch import Batch
from ..._core.study.design import CurveDesign
from ..._core.typing import Data
from .sample import batch_moments


def read_piece(X: Data, y: Data, Z: Data, sample_weight: Data, **_: Data) -> Batch:
    """Unlike a whole sample, a piece may have no weight at all."""
    if is_weightless(sample_weight):
        return replace(Batch.read(X, y, Z, None), weights=np.zeros(len(X)))
    return Batch.read(X, y, Z, sample_weight)


def _piece_moments(design: CurveDesign, model: Any, **piece: Data) -> Moments:
    return batch_moments(design, read_piece(**piece), model)


def lazy_moments(
    inputs: dict[str, Data], model: Any, design: CurveDesign | None = None
) -> tuple[CurveDesign, Moments]:
    """The design and the moments of Dask collections. `model` is unfitted, and so small."""
    if model.cov_type == "hac":
        warn_if_shuffled(inputs["X"], "HAC errors are wrong. Sort it by time, with set_index.")
    pieces = split_rows(inputs)
    design = design or CurveDesign.learn(read_piece(**preview(pieces, model.controls)), model)
    return design, sum_moments(partial(_piece_moments, design, model), pieces)
