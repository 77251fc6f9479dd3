"""Changes of curves, carried between the original and the transformed scale.

A shock to X is *pushed* forward through X's steps, to the scale on which the estimator works. The
response of y is *pulled* back through the inverses of y's steps, to the scale that the user knows.
A change starts from the training mean. Through an affine step the start does not matter.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._core.algebra.spectral import leading_signs
from .._core.input.grids import Layout
from .._core.running.pipelines import depends_on_time, has_inverse, measures
from .._core.typing import FloatArray
from .._core.warnings import UntidyInputWarning, warn
from .._inference.estimates import Estimates
from ..decomposition._fpca import FPCA
from ..preprocessing._clr import CLRTransformer
from ._chain import Chain, Stage

#: Carries changes, (any, columns), back through one step.
_Pull: TypeAlias = Callable[[FloatArray], FloatArray]

#: The fewest pairs of normal draws that carry an error through a nonlinear step. Their mean and
#: covariance are exact, so the number matters only for the step's curvature.
_MIN_DRAW_PAIRS = 256
#: The user is told when X's transformer drops more than this share of a shock's squared norm.
_MAX_DROPPED_SHARE = 0.25
#: The user is told when a shock to a density integrates to more than this share of what its
#: absolute value does. Less may come from the grid alone.
_MAX_NET_MASS_SHARE = 0.1


def _warn_if_mass_changes(shock: FloatArray, layout: Layout) -> None:
    """Warn if `shock`, (points,), changes the total mass of any density in `layout`."""
    net_mass = np.bincount(layout.block, layout.weights * shock)
    moved_mass = np.bincount(layout.block, layout.weights * np.abs(shock))
    if (np.abs(net_mass) > _MAX_NET_MASS_SHARE * moved_mass).any():
        warn(
            "shock changes the total mass of X's density, which CLRTransformer ignores, so the "
            "effect is that of the rescaled density. Pass a shock that integrates to 0, such as "
            "the difference of two densities.",
            UntidyInputWarning,
        )


def _dropped_share(shock: FloatArray, kept: FloatArray, weights: FloatArray) -> float:
    """Return ‖shock − kept‖²/‖shock‖², at most 1, with the quadrature `weights` of the points."""
    squared_norm = weights @ shock**2
    if squared_norm > 0:
        return min(float(weights @ (shock - kept) ** 2 / squared_norm), 1)
    return 0


def _push_through_step(
    step: BaseEstimator, stage: Stage, shock: FloatArray
) -> tuple[FloatArray, float]:
    """Return how one step's output changes, and the share of the shock that the step drops.

    `stage` describes the input of the fitted `step`, and `shock` is a change of it, (columns,).
    """
    if isinstance(step, FPCA):
        scores = shock @ step._projection()
        kept = scores @ step.components_
        return scores, _dropped_share(shock, kept, step._spectrum.metric)

    # A smoother is linear, so it can start from zero; the mean of its input may have gaps.
    start = np.zeros(len(shock)) if measures(step) else stage.mean
    before_and_after = stage.with_labels(np.array([start, start + shock]))
    try:
        outputs = np.asarray(step.transform(before_and_after))
    except ValueError as error:
        raise ValueError(
            f"{type(step).__name__} cannot take the mean curve of X plus shock, which is row 1 "
            f"here: {error} If the shock is a difference of x_transformer_'s outputs, pass "
            "scale='transformed'. Otherwise use a smaller shock."
        ) from error
    change = outputs[1] - outputs[0]

    kept = shock
    if isinstance(step, CLRTransformer):
        _warn_if_mass_changes(shock, step._layout)
    elif measures(step):
        kept = change
    elif len(change) < len(shock) and has_inverse(step):
        # A step with fewer outputs than inputs, such as PCA, keeps what its inverse can restore.
        restored = np.asarray(step.inverse_transform(outputs))
        if restored.shape[1] == len(shock):
            kept = restored[1] - restored[0]
    return change, _dropped_share(shock, kept, stage.layout().weights)


def push_shock(chain: Chain, shock: FloatArray) -> tuple[FloatArray, float]:
    """Return how the transformed X changes when `shock`, (points,), is added to the mean curve.

    The second result is the share of the shock that smoothing and components drop.
    """
    kept_share = 1.0
    for number in chain.steps_after_origin():
        step = chain.steps[number]
        if depends_on_time(step):  # it subtracts a trend, which leaves a change as it is
            continue
        shock, dropped_share = _push_through_step(step, chain.stage(number), shock)
        kept_share *= 1 - dropped_share
    return shock, 1 - kept_share


def push_changes(chain: Chain, changes: FloatArray) -> FloatArray:
    """Return how the transformed X moves when each of `changes`, (any, points), meets the mean.

    Smoothers are passed over: these are changes of the curves that they estimate.
    """
    for number in chain.steps_after_origin():
        step = chain.steps[number]
        stage = chain.stage(number)
        if isinstance(step, FPCA):
            changes = changes @ step._projection()
        elif not (measures(step) or depends_on_time(step)):
            curves = stage.with_labels(np.vstack([stage.mean, stage.mean + changes]))
            outputs = np.asarray(step.transform(curves))
            changes = outputs[1:] - outputs[0]
    return changes


def lost_shock_caution(dropped_share: float) -> str | None:
    """Return a caution if this share of a shock is too much to drop, and else None."""
    if dropped_share <= _MAX_DROPPED_SHARE:
        return None
    return (
        f"{dropped_share:.0%} of the shock is lost in x_transformer, and the effect is that of "
        "the rest. Let x_transformer keep more, by smoothing less or, if there are enough "
        "instruments, by more components. Or use target='projected'."
    )


def _fixed_normal_draws(root: FloatArray) -> FloatArray:
    """Return rows of normal draws whose mean is exactly 0 and covariance exactly root′root.

    `root` is (any, columns). The draws depend only on the covariance, and are the same each time.
    """
    _, spreads, directions = np.linalg.svd(root, full_matrices=False)
    n_directions = len(spreads)
    n_pairs = max(_MIN_DRAW_PAIRS, n_directions)
    normal = np.random.default_rng(0).standard_normal((n_pairs, n_directions))
    # Orthonormal columns, so scaled, have exactly the identity as their second moment.
    orthonormal, _ = np.linalg.qr(normal)
    standardised = np.sqrt(n_pairs) * orthonormal
    # A direction's sign is arbitrary, and must not vary with the processor.
    signed_spreads = spreads * leading_signs(directions.T)
    draws = (standardised * signed_spreads) @ directions
    return np.vstack([draws, -draws])


def _pulls(chain: Chain) -> Iterator[tuple[BaseEstimator, _Pull]]:
    """Yield each step on the way back to the original scale, with the function that undoes it.

    The functions act on changes. Those start from the mean of the transformed curves, which is
    itself carried back step by step.
    """
    start = chain.stage(-1).mean
    for number in chain.steps_to_undo():
        step = chain.steps[number]
        if depends_on_time(step):  # adding back a trend moves the start, but no change
            start = chain.stage(number).mean
        elif isinstance(step, FPCA):
            yield step, partial(_scores_to_curves, step.components_)
            start = start @ step.components_ + step.mean_
        else:
            yield step, partial(_undo_changes, chain, number, start)
            start = chain.undo_step(number, start[None])[0]


def _scores_to_curves(components: FloatArray, scores: FloatArray) -> FloatArray:
    """Return the changes of curves for changes of `scores` on `components`, (scores, points)."""
    return scores @ components


def _undo_changes(chain: Chain, number: int, start: FloatArray, changes: FloatArray) -> FloatArray:
    """Return inverse(start + change) − inverse(start) for each row of `changes`.

    The inverse is that of the step with this `number` in `chain`; `start` is one of its outputs.
    """
    undone = chain.undo_step(number, np.vstack([start, start + changes]))
    return np.asarray(undone[1:] - undone[0])


def pull_changes(chain: Chain, changes: FloatArray) -> FloatArray:
    """Return `changes` of the transformed y, (any, columns), on y's original scale."""
    for _, pull in _pulls(chain):
        changes = pull(changes)
    return changes


def pull_response(chain: Chain, response: Estimates) -> Estimates:
    """Return a `response` of the transformed y on y's original scale, with its uncertainty.

    It keeps the description of its errors, and each adjustment is measured anew on that scale.
    """
    if not chain.steps_to_undo():
        return response
    return response.remade(partial(_pull_estimates, chain))


def _pull_root(
    pull: _Pull, root: FloatArray, centre: FloatArray, pulled_centre: FloatArray
) -> FloatArray:
    """Return a root of the covariance after a step, `pull`, that may be nonlinear.

    `root`, (any, columns), is that of the errors around `centre`, whose image is `pulled_centre`.
    The step is applied to draws. Its derivative would not do: that vanishes where a shifted
    density peaks, and the band would shrink to nothing there.
    """
    pulled_draws = pull(centre + _fixed_normal_draws(root))
    return np.asarray((pulled_draws - pulled_centre) / np.sqrt(len(pulled_draws)))


def _pull_estimates(chain: Chain, response: Estimates) -> Estimates:
    """Return the values, their bands' centres and their errors after the inverse of `chain`."""
    # The sampling error and a prior's allowance stay apart, since only the first is estimated.
    roots = [response.root]
    if response.n_prior:
        n_sampling = len(response.root) - response.n_prior
        roots = [response.root[:n_sampling], response.root[n_sampling:]]

    values = response.values
    centre = response.middle
    for step, pull in _pulls(chain):
        values, pulled_centre = pull(np.vstack([values, centre]))
        if isinstance(step, FPCA):  # which is linear, and so needs no draws
            roots = [pull(root) for root in roots]
        else:
            roots = [_pull_root(pull, root, centre, pulled_centre) for root in roots]
        centre = pulled_centre

    n_prior = len(roots[-1]) if response.n_prior else response.n_prior
    return Estimates(values, np.vstack(roots), response.df, centre, n_prior)
