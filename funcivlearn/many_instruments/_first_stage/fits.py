"""What a regression of the endogenous regressors on Z gives, however it is computed."""

from dataclasses import dataclass, field

import numpy as np

from ..._core.typing import FloatArray
from .._sample.smoother import Smoother


def no_path() -> dict[str, FloatArray]:
    return {"alpha": np.empty(0), "criterion": np.empty(0)}


@dataclass(frozen=True)
class InstrumentFit:
    """x on Z, both net of the controls: in sample by a `smoother`, or with rows left out."""

    z_weights: FloatArray
    effective_rank: float
    smoother: Smoother | None = None
    predictions: FloatArray | None = None
    alpha: float = 0.0
    path: dict[str, FloatArray] = field(default_factory=no_path)
