"""Changes of curves, carried between the original and the transformed scale.

A change starts from the training mean. Through an affine step the start does not matter.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._core.algebra.spectral import leading_signs
from .._core.input.grids import Layout
from .._core.running.pipelines import depends_on_time, has_inverse, measures
from .._core.typing import FloatArray
from .._core.warnings import UntidyInputWarning, warn
from .._inference.estimates import Estimates
from ..decomposition._fpca import FPCA
from ..preprocessing._clr import CLRTransformer
from ._chain import Chain, Stage

_LEAST_DRAWS = 256
#: A shock is reported when X's transformer drops more of it than this.
_MOST_DROPPED = 0.25
#: A shock to a density is reported if its integral is over this share of its absolute value's.
_MOST_NET_MASS = 0.1


def _check_mass(shock: FloatArray, layout: Layout) -> None:
    net, gross = (np.bincount(layout.block, layout.weights * part) for part in (shock, abs(shock)))
    if (abs(net) > _MOST_NET_MASS * gross).any():
        warn(
            "shock changes the total mass of X's density, which CLRTransformer ignores, so the "
            "effect is that of the rescaled density. Pass a shock that integrates to 0, such as "
            "the difference of two densities.",
            UntidyInputWarning,
        )


def _push_step(step: Any, stage: Stage, shock: FloatArray) -> tuple[FloatArray, float]:
    """How one step's output changes, and the share of the shock's squared norm that it drops."""
    if isinstance(step, FPCA):
        scores, metric = shock @ step._projection(), step._spectrum.metric
        return scores, _dropped(shock, scores @ step.components_, metric)
    start = np.zeros(len(shock)) if measures(step) else stage.mean
    try:
        moved = np.asarray(step.transform(stage.wrap(np.array([start, start + shock]))))
    except ValueError as error:
        raise ValueError(
            f"{type(step).__name__} cannot take the mean curve of X plus shock, which is row 1 "
            f"here: {error} Use a smaller shock, or scale='transformed'."
        ) from error
    change, kept = moved[1] - moved[0], shock
    if isinstance(step, CLRTransformer):
        _check_mass(shock, step._layout)
    elif measures(step):
        kept = change
    elif len(change) < len(shock) and has_inverse(step):
        back = np.asarray(step.inverse_transform(moved))
        kept = back[1] - back[0] if back.shape[1] == len(shock) else shock
    return change, _dropped(shock, kept, stage.layout().weights)


def _dropped(shock: FloatArray, kept: FloatArray, metric: FloatArray) -> float:
    norm = metric @ shock**2
    return min(float(metric @ (shock - kept) ** 2 / norm), 1) if norm > 0 else 0


def push_shock(chain: Chain, shock: FloatArray) -> tuple[FloatArray, float]:
    """How the transformed X changes when `shock` is added to the mean curve.

    The second result is the share of the shock that smoothing and components drop.
    """
    kept = 1.0
    for number in chain.after_origin():
        if not depends_on_time(step := chain.steps[number]):
            shock, dropped = _push_step(step, chain.stage(number), shock)
            kept *= 1 - dropped
    return shock, 1 - kept


def lost_shock(dropped: float) -> str | None:
    """A caution, if this share of a shock is too much to drop."""
    if dropped <= _MOST_DROPPED:
        return None
    return (
        f"{dropped:.0%} of the shock is lost in x_transformer, and the effect is that of "
        "the rest. Keep more components, smooth less, or use target='projected'."
    )


def _deviations(root: FloatArray) -> FloatArray:
    """Fixed normal draws whose mean is exactly 0 and whose covariance is exactly root′root."""
    _, lengths, directions = np.linalg.svd(root, full_matrices=False)
    count = max(_LEAST_DRAWS, len(lengths))
    draws, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((count, len(lengths))))
    half = np.sqrt(count) * draws * (lengths * leading_signs(directions.T)) @ directions
    return np.vstack([half, -half])


def _undoing(chain: Chain) -> Iterator[tuple[Any, Callable[[FloatArray], FloatArray]]]:
    """Each step on the way back, and the function that carries changes (rows) through it."""
    start = chain.stage(-1).mean
    for number in chain.undoing():
        step = chain.steps[number]
        if depends_on_time(step):
            start = chain.stage(number).mean
        elif isinstance(step, FPCA):
            yield step, partial(_times, step.components_)
            start = start @ step.components_ + step.mean_
        else:
            yield step, partial(_undo_changes, chain, number, start)
            start = chain.undo_step(number, start[None])[0]


def _times(components: FloatArray, changes: FloatArray) -> FloatArray:
    return changes @ components


def _undo_changes(chain: Chain, number: int, start: FloatArray, changes: FloatArray) -> FloatArray:
    mapped = chain.undo_step(number, np.vstack([start, start + changes]))
    return np.asarray(mapped[1:] - mapped[0])


def pull_changes(chain: Chain, changes: FloatArray) -> FloatArray:
    """Changes of the transformed y (rows), on its original scale."""
    for _, pull in _undoing(chain):
        changes = pull(changes)
    return changes


def pull_response(chain: Chain, response: Estimates) -> Estimates:
    """A response with its uncertainty, on y's original scale.

    A nonlinear step is applied to draws around the bands' centre. Its derivative would not do:
    that vanishes where a shifted density peaks, and the band would shrink to nothing there.
    """
    if not chain.undoing():
        return response
    return response.remade(partial(_pull_estimates, chain))


def _pull_estimates(chain: Chain, response: Estimates) -> Estimates:
    """Carry the values, their centres and the root of their covariance back through `chain`."""
    points, root = np.vstack([response.values, response.middle]), response.root
    # The sampling error and a prior's allowance stay apart, since only the first is estimated.
    roots = np.split(root, [len(root) - response.n_prior] if response.n_prior else 1)
    for step, pull in _undoing(chain):
        center, points = points[1], pull(points)
        if isinstance(step, FPCA):
            roots = list(map(pull, roots))
        else:
            draws = [pull(center + _deviations(root)) for root in roots]
            roots = [(each - points[1]) / np.sqrt(len(each)) for each in draws]
    n_prior = response.n_prior and len(roots[-1])
    return Estimates(points[0], np.vstack(roots), response.df, points[1], n_prior)
