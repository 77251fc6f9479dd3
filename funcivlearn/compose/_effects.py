"""Changes of curves, carried between the original and the transformed scale.

A change starts from the training mean. Through an affine step the start does not matter.
"""

import numpy as np

from .._core.spectral import leading_signs
from .._core.typing import FloatArray
from ..decomposition._fpca import FPCA
from . import _steps
from ._chain import Chain

_LEAST_DRAWS = 256


def push_shock(chain: Chain, shock: FloatArray) -> tuple[FloatArray, float]:
    """How the transformed X changes when `shock` is added to the mean curve.

    The second result is the share of the shock's squared norm that an FPCA step drops.
    """
    kept = 1.0
    for number in chain.after_origin():
        step, stage = chain.steps[number], chain.stage(number)
        if isinstance(step, FPCA):
            norm, shock = step._spectrum.metric @ shock**2, shock @ step._projection()
            kept *= float(shock @ shock / norm) if norm > 0 else 1
        elif not _steps.depends_on_time(step):
            start = np.zeros(len(shock)) if _steps.measures(step) else stage.mean
            try:
                before, after = np.asarray(
                    step.transform(stage.wrap(np.array([start, start + shock])))
                )
            except ValueError as error:
                raise ValueError(
                    f"{type(step).__name__} cannot take the mean curve of X plus shock, which is "
                    f"row 1 here: {error} Use a smaller shock, or scale='transformed'."
                ) from error
            shock = after - before
    return shock, 1 - kept


def _deviations(root: FloatArray) -> FloatArray:
    """Fixed normal draws whose mean is exactly 0 and whose covariance is exactly root′root."""
    _, lengths, directions = np.linalg.svd(root, full_matrices=False)
    count = max(_LEAST_DRAWS, len(lengths))
    draws, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((count, len(lengths))))
    half = np.sqrt(count) * draws * (lengths * leading_signs(directions.T)) @ directions
    return np.vstack([half, -half])


def pull_response(
    chain: Chain, estimate: FloatArray, center: FloatArray, root: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A response, its bands' centre and its covariance root, on y's original scale.

    A nonlinear step is applied to draws around `center`. Its derivative would not do: that
    vanishes where a shifted density peaks, and the band would shrink to nothing there.
    """
    start = chain.stage(-1).mean
    for number in chain.undoing():
        step = chain.steps[number]
        if _steps.depends_on_time(step):
            start = chain.stage(number).mean
        elif isinstance(step, FPCA):
            start = start @ step.components_ + step.mean_
            estimate, center, root = (part @ step.components_ for part in (estimate, center, root))
        else:
            around = start + center
            points = np.vstack([start, start + estimate, around, around + _deviations(root)])
            mapped = chain.undo_step(number, points)
            (start, moved, around), draws = mapped[:3], mapped[3:]
            estimate, center = moved - start, around - start
            root = (draws - around) / np.sqrt(len(draws))
    return estimate, center, root
