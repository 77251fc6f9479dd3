"""Bands for the probit's structural function that follow its bend in ψ.

Φ⁻¹ of the function is close to x′β/√(1 + Var v′ψ). Weak instruments leave ψ so uncertain that
this bends within its interval, and a band from the tangent alone is too narrow. So ψ is moved
t standard errors, with the other coefficients following as they covary with it, and the band
is the envelope of score(t) ± √(c² − t²)·(the error that remains given ψ) over |t| ≤ c. That is
the range of the score over a Wald ellipsoid of radius c; without a bend it is the usual band.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ..._core.typing import FloatArray
from ...results._estimates import CurveEstimate

#: Each score takes a pass over the rows, so it is computed at these points and interpolated.
_NODES = chebyshev.chebpts2(9)
_ANGLES = np.linspace(0, np.pi, 129)[:, None]


def follow_bend(
    curve: CurveEstimate,
    alongs: FloatArray,
    steps: FloatArray,
    bend: Callable[[FloatArray], FloatArray],
) -> CurveEstimate:
    """Replace the Gaussian bands of `curve`; with several ψ, by the union over them.

    `alongs` and `steps` have a row for each ψ: how far the curve and the coefficients move with
    one standard error of it. `bend(step)` is how far the curve leaves its tangent when the
    coefficients move by `step`.
    """
    known = curve.std_error > 0
    if not len(steps) or not known.any():
        return curve
    pointwise, uniform = (
        np.max((upper - curve.estimate)[known] / curve.std_error[known])
        for upper in (curve.upper, curve.uniform_upper)
    )
    edges: dict[float, list[FloatArray]] = {pointwise: [], uniform: []}
    for along, step in zip(alongs, steps, strict=True):
        across = np.sqrt(np.maximum(curve.std_error**2 - along**2, 0))
        bends = np.array([bend(uniform * node * step) for node in _NODES])
        series = np.linalg.solve(chebyshev.chebvander(_NODES, len(_NODES) - 1), bends)
        for radius, found in edges.items():
            t, margin = radius * np.cos(_ANGLES), radius * np.sin(_ANGLES) * across
            path = curve.estimate + t * along + chebyshev.chebval(t[:, 0] / uniform, series).T
            found += [path - margin, path + margin]
    inner, outer = np.vstack(edges[pointwise]), np.vstack(edges[pointwise] + edges[uniform])
    return replace(
        curve,
        lower=inner.min(axis=0),
        upper=inner.max(axis=0),
        uniform_lower=outer.min(axis=0),
        uniform_upper=outer.max(axis=0),
    )
