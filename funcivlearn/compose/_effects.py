"""Changes of curves, carried between the original and the transformed scale.

A change starts from the training mean. Through an affine step the start does not matter.
"""

import numpy as np

from .._core.typing import FloatArray
from ..decomposition._fpca import FPCA
from . import _steps
from ._chain import Chain

#: The step of a numerical derivative, as a share of the change or standard error that it maps.
_STEP = 1e-3


def push_shock(chain: Chain, shock: FloatArray) -> tuple[FloatArray, float]:
    """How the transformed X changes when `shock` is added to the mean curve.

    The second result is the share of the shock's squared norm that an FPCA step drops.
    """
    kept = 1.0
    for number in chain.after_origin():
        step, stage = chain.steps[number], chain.stage(number)
        if isinstance(step, FPCA):
            norm, shock = step._spectrum.metric @ shock**2, shock @ step._projection()
            kept *= shock @ shock / norm if norm > 0 else 1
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


def pull_response(
    chain: Chain, estimate: FloatArray, center: FloatArray, root: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A response, its bands' centre and its covariance root, on y's original scale.

    Through a nonlinear step the root follows the delta method, at the mean plus `center`.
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
            points = [start, start + estimate, around, around + _STEP * root, around - _STEP * root]
            start, moved, around, *rest = chain.undo_step(number, np.vstack(points))
            above, below = np.split(np.array(rest), 2)
            estimate, center, root = moved - start, around - start, (above - below) / (2 * _STEP)
    return estimate, center, root
