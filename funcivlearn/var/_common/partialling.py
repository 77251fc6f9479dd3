"""What is left of some series once the lags and the other controls have explained their part."""

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.typing import FloatArray


def partial_out(controls: FloatArray) -> Partialler:
    """Return the projection on a constant and `controls` (n_periods, n_controls).

    The periods have equal weights, and errors that are robust to unequal variances.
    """
    return Partialler.learn(controls, Observations.of_periods(np.arange(len(controls))))


def residual_span(controls: Partialler, values: FloatArray) -> FloatArray:
    """Return an orthonormal basis (n_periods, rank) of what the controls leave of `values`.

    A direction that is mere rounding error, beside the length of its column, is left out.
    """
    lengths = np.linalg.norm(values, axis=0)
    residuals = controls.residuals(values) / np.where(lengths, lengths, 1)
    basis, singular_values, _ = np.linalg.svd(residuals, full_matrices=False)
    # The slopes on the controls come from cross-products, and are no more exact than those.
    return np.asarray(basis[:, ~is_explained(singular_values**2, 1.0, from_moments=True)])


def refuse_predictable(instruments: FloatArray, controls: FloatArray) -> None:
    """Refuse a Z that does not vary, or only with the controls. Both have a row per period."""
    if len(instruments) <= 2 or not np.ptp(instruments, axis=0).any():
        raise ValueError(
            "Z is constant or missing after the first periods, which serve only as lags, so it "
            "identifies no shock. Pass a longer series, or use fewer lags."
        )
    if not residual_span(partial_out(controls), instruments).shape[1]:
        raise ValueError(
            "Z is collinear with the trend, the controls and the lags, so it identifies no shock. "
            "Drop it from the controls, or pass a series that they cannot predict."
        )
