"""A curve model's coefficients on the original scale: its slopes at the training mean.

Slopes are linear in the estimator's responses, so they inherit its joint covariance exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.input.grids import Layout
from .._core.limits import check_memory
from .._core.typing import FloatArray
from ..linear._answers.coefficients import CoefficientTable, unit_means, unit_shocks
from ..linear._base import LinearCurveModel
from ..preprocessing._clr import CLRTransformer
from ..preprocessing._distribution import DensityTransformer
from ._chain import Chain
from ._effects import lost_shock, pull_changes, push_shock

#: Central differences stop where a tenth of the step moves them by less than this. The error falls
#: with the step's square, so about eight digits are then right, and all for an affine step.
_SETTLED = 1e-6
_STEPS = 0.1 ** np.arange(20)


def _derivative(
    change: Callable[[float], FloatArray], start: FloatArray, name: str
) -> tuple[FloatArray, float]:
    """The derivative at 0 of each row of `change`, and the step that suited its units."""
    before = None
    for step in max(1.0, np.abs(start).max()) * _STEPS:
        with np.errstate(all="ignore"):
            try:
                slope = (change(step) - change(-step)) / (2 * step)
            except ValueError:  # too long a step leaves the domain of a logarithm, say
                continue
            if before is not None:
                gap, size = (np.linalg.norm(part, axis=-1) for part in (slope - before, slope))
                if np.all(gap < _SETTLED * size):
                    return slope, step
        before = slope
    raise ValueError(
        f"{name.lower()}_transformer has no slope at the training mean of {name}, so there are no "
        "coefficients on the original scale. Use estimator_, which works on the transformed scale."
    )


def _holds_densities(chain: Chain) -> bool:
    return any(isinstance(step, CLRTransformer | DensityTransformer) for step in chain.steps)


def _shocks(chain: Chain, layout: Layout) -> tuple[dict[Any, FloatArray], list[str]]:
    """How the transformed X moves with each regressor, and cautions about what is lost."""
    if _holds_densities(chain):
        raise ValueError(
            "X holds densities, which cannot rise by 1 at every point, so it has no coefficient. "
            "Call contrast with a shock that integrates to 0: regression_table takes its result."
        )
    chain.after_origin()  # its refusal is not that of too long a step
    start, shocks, cautions = chain.stage(chain.origin).mean, {}, []

    def moved(shock: FloatArray, step: float) -> FloatArray:
        return push_shock(chain, step * shock)[0]

    for name, shock in unit_shocks(layout).items():
        shocks[name], step = _derivative(partial(moved, shock), start[shock > 0], "X")
        if caution := lost_shock(push_shock(chain, step * shock)[1]):
            cautions.append(f"{name}: {caution}")
    return shocks, cautions


def _means(chain: Chain, layout: Layout) -> dict[Any, FloatArray]:
    """How each outcome's mean moves with the columns of the transformed y."""
    means = unit_means(layout)
    if _holds_densities(chain):  # a density's mean height is fixed; its distribution's mean is not
        means = {
            f"mean of {name}": (own > 0) * layout.weights * layout.grid
            for name, own in means.items()
        }
    if not chain.undoing():
        return means
    start, rule = chain.stage(-1).mean, np.array(list(means.values()))
    check_memory((len(start), len(layout)), "The slope of y_transformer", "Use contrast.")
    slopes, _ = _derivative(
        lambda step: rule @ pull_changes(chain, step * np.eye(len(start))).T, start, "y"
    )
    return dict(zip(means, slopes, strict=True))


def slope_table(
    model: LinearCurveModel, x: Chain, y: Chain, layout: Callable[[Chain], Layout]
) -> CoefficientTable:
    """The model's table, for the regressors and outcomes as they were before the chains."""
    shocks, cautions = _shocks(x, layout(x)) if x.steps else (None, [])
    table = CoefficientTable.of(model._fitted(), shocks, _means(y, layout(y)) if y.steps else None)
    return replace(table, cautions=[*cautions, *table.cautions])
