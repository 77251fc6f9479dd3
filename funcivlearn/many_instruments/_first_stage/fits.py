"""What a regression of the endogenous regressors on Z gives, however it is computed."""

from dataclasses import dataclass, field

import numpy as np

from ..._core.base import Record
from ..._core.typing import FloatArray
from .._sample.smoother import Smoother

#: The jackknifed tests shrink each instrument by this share, so that one which a single block
#: spans predicts nothing there.
TEST_SHRINKAGE = 1e-5


def no_path() -> dict[str, FloatArray]:
    """Return the `selection_path_` of a fit that tuned nothing."""
    return {"alpha": np.empty(0), "criterion": np.empty(0)}


@dataclass(frozen=True)
class InstrumentFit:
    """The regression of x on Z, both net of the controls. It has a `smoother` or `predictions`.

    Attributes
    ----------
    z_weights : ndarray of shape (columns of Z, regressors)
        The slopes.
    effective_rank : float
        How many instruments' worth the filter keeps: the sum of its shares.
    smoother : Smoother or None
        The map from x to its fit, if that fit uses all rows.
    predictions : ndarray of shape (rows, regressors) or None
        Each row's prediction from a fit that left it out.
    alpha : float
        The filter's strength, on the user's scale.
    path : dict of ndarray
        Each "alpha" that was tried, and its "criterion".
    """

    z_weights: FloatArray
    effective_rank: float
    smoother: Smoother | None = None
    predictions: FloatArray | None = None
    alpha: float = 0.0
    path: dict[str, FloatArray] = field(default_factory=no_path)


@dataclass(frozen=True, eq=False)
class InstrumentSpan(Record):
    """The regressions that tests of the instruments compare, and which no tuning touches.

    Attributes
    ----------
    controls : Smoother
        The regression on the controls alone.
    full : Smoother
        The regression on the controls and all instruments.
    rank : int
        The number of independent instruments beyond the controls.
    n_controls : int
        The number of independent controls.
    projection : bool
        False if the instruments are so many that `full` has to shrink them.
    isolated : str
        The start of a sentence that names the instruments in `full` which a jackknife cannot use.
        It is empty if there are none.
    """

    controls: Smoother
    full: Smoother
    rank: int
    n_controls: int
    projection: bool
    isolated: str = ""
