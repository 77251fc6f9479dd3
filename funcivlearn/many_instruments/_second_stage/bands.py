"""Bands for the probit's structural function that follow its bend in ψ.

ψ is the coefficients of the first stage's residuals v. Φ⁻¹ of the function is close to
x′β/√(1 + Var v′ψ). Weak instruments leave ψ so uncertain that this bends within its interval, and
a band from the tangent alone is too narrow. So ψ is moved t standard errors, with the other
coefficients following as they covary with it, and the band is the envelope of
score(t) ± √(c² − t²)·(the error that remains given ψ) over |t| ≤ c. That is the range of the score
over a Wald ellipsoid of radius c. Nothing in it is tuned, and without a bend it is the usual band.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ..._core.typing import FloatArray
from ...results._estimates import CurveEstimate

#: The name under which a result says how much wider its pointwise band is for this.
_ADJUSTMENT = "the probit's curvature (the bands only)"
#: Each score takes a pass over the rows, so it is computed at these points and interpolated.
_NODES = chebyshev.chebpts2(9)
#: The points at which half of the ellipse's edge is traced.
_ANGLES = np.linspace(0, np.pi, 129)[:, None]


def follow_bend(
    curve: CurveEstimate,
    curve_moves: FloatArray,
    coef_moves: FloatArray,
    bend: Callable[[FloatArray], FloatArray],
) -> CurveEstimate:
    """Return `curve` with bands that follow its bend. With several ψ, they are the union.

    Parameters
    ----------
    curve : CurveEstimate
        The function on the scale of Φ⁻¹, with Gaussian bands.
    curve_moves : ndarray of shape (entries of ψ, points)
        How far the curve's tangent moves with one standard error of each entry of ψ.
    coef_moves : ndarray of shape (entries of ψ, coefficients)
        How far the coefficients move with it.
    bend : callable
        Given a move of the coefficients, it returns how far each point leaves the tangent.
    """
    has_error = curve.std_error > 0
    if not len(coef_moves) or not has_error.any():
        return curve

    def critical_value(upper: FloatArray) -> float:
        return float(np.max((upper - curve.estimate)[has_error] / curve.std_error[has_error]))

    pointwise = critical_value(curve.upper)
    uniform = critical_value(curve.uniform_upper)
    pointwise_edges = []
    uniform_edges = []
    for curve_move, coef_move in zip(curve_moves, coef_moves, strict=True):
        bends = np.array([bend(uniform * node * coef_move) for node in _NODES])
        series = np.linalg.solve(chebyshev.chebvander(_NODES, len(_NODES) - 1), bends)
        pointwise_edges.append(_trace_edge(curve, curve_move, series, pointwise, uniform))
        uniform_edges.append(_trace_edge(curve, curve_move, series, uniform, uniform))

    inner = np.vstack(pointwise_edges)
    outer = np.vstack(pointwise_edges + uniform_edges)  # so that it holds the pointwise band
    widths = np.ptp(inner, axis=0)[has_error]
    gaussian_widths = (curve.upper - curve.lower)[has_error]
    factor = float(np.linalg.norm(widths) / np.linalg.norm(gaussian_widths))
    return replace(
        curve,
        lower=inner.min(axis=0),
        upper=inner.max(axis=0),
        uniform_lower=outer.min(axis=0),
        uniform_upper=outer.max(axis=0),
        adjustments={**curve.adjustments, _ADJUSTMENT: factor},
    )


def _trace_edge(
    curve: CurveEstimate, curve_move: FloatArray, series: FloatArray, radius: float, reach: float
) -> FloatArray:
    """Return the values (any, points) that `curve` takes round the edge of a Wald ellipse.

    Parameters
    ----------
    curve : CurveEstimate
    curve_move : ndarray of shape (points,)
        How far its tangent moves with one standard error of one coefficient.
    series : ndarray of shape (degrees, points)
        The Chebyshev series of its departure from that tangent, as that coefficient moves from
        −`reach` to `reach` standard errors.
    radius : float
        The critical value, at most `reach`.
    reach : float
    """
    moves = radius * np.cos(_ANGLES)
    bends = chebyshev.chebval(moves[:, 0] / reach, series).T
    path = curve.estimate + moves * curve_move + bends
    remaining_error = np.sqrt(np.maximum(curve.std_error**2 - curve_move**2, 0))
    margin = radius * np.sin(_ANGLES) * remaining_error
    return np.vstack([path - margin, path + margin])
