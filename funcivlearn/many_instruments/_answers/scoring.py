"""The held-out likelihood by which control-function models are compared."""

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.absorbing import Absorber
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray


def log_density_ratio(
    narrow: tuple[FloatArray, FloatArray], wide: tuple[FloatArray, FloatArray], sample: Observations
) -> FloatArray:
    """Compare two normal densities. Each pair is new rows, and the rows that give the variance."""
    root = whitener(sample.inner(wide[1], wide[1]) / sample.n)
    variances, axes = np.linalg.eigh(sample.inner(narrow[1] @ root, narrow[1] @ root) / sample.n)
    variances = np.maximum(variances, 1e-10)  # residuals may be collinear
    distance = (narrow[0] @ root @ axes) ** 2 @ (1 / variances) + np.log(variances).sum()
    return np.asarray(np.sum((wide[0] @ root) ** 2, axis=1) - distance) / 2


def within(values: FloatArray, absorber: Absorber | None, free_share: float) -> FloatArray:
    """New rows net of their own effects, so that units unseen in fit are scored like the others.

    The effects use up degrees of freedom. The result is scaled as if they had left the same
    `free_share` of them as in fit.
    """
    if absorber is None:
        return values
    effects = absorber.effects
    n_rows = len(values) if effects.weights is None else np.count_nonzero(effects.weights)
    if effects.rank >= n_rows:
        raise ValueError(
            f"The fixed effects of {absorber.title} fit all {n_rows} held-out rows, which leaves "
            "nothing to score. Hold out whole units, with GroupKFold."
        )
    return np.asarray(effects.demean(values) * np.sqrt(free_share / (1 - effects.rank / n_rows)))
