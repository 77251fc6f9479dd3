"""From aggregates and curves to a few unit-free coordinates, and back.

*Values* are rows of [aggregates, curve]. A curve's *scores* are its weights on the principal
components. *Coordinates* are rows of [aggregates, scores], as scaled deviations from trend.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._core.algebra.spectral import TOLERANCE, leading_signs
from ..._core.base import Record
from ..._core.typing import FloatArray, IntArray
from .._series.timeline import Timeline, remove_effects


def polynomials(periods: IntArray, n_periods: int, degree: int) -> FloatArray:
    """Return the terms (len(periods), degree + 1) of a trend, with the constant first.

    They are Legendre's polynomials, which are well conditioned on the periods 0 to n_periods − 1.
    """
    return np.asarray(legvander(2 * periods / (n_periods - 1) - 1, degree), dtype=float)


def _detrend_series(values: FloatArray, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients of the trend's `terms` in some `values`, and what they leave."""
    deviations = values - values[0]  # exact for a constant column, however large
    trend = np.asarray(np.linalg.solve(terms.T @ terms, terms.T @ deviations), dtype=float)
    deviations -= terms @ trend
    trend[0] += values[0]
    return trend, deviations


def _detrend_panel(
    values: FloatArray, terms: FloatArray, timeline: Timeline
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients of a trend that all units share, and what it and the effects leave.

    `values` and the trend's `terms` have a row for each row of the `timeline`.
    """
    effects = timeline.effects(np.arange(len(timeline)))
    slope_terms = terms[:, 1:]
    net_terms = remove_effects(slope_terms, effects)
    net_values = remove_effects(values, effects)
    slopes = np.linalg.pinv(net_terms) @ net_values
    constant = values.mean(axis=0) - slope_terms.mean(axis=0) @ slopes
    return np.vstack([constant, slopes]), net_values - net_terms @ slopes


@dataclass(frozen=True, eq=False)
class Reduction(Record):
    """Detrending, and then the principal components of the curves (Huang 2023, eq. 16 and 17).

    Every component is held, and the users of this class take the leading ones. In a panel, the
    scales and the components are those of the variation within units.

    Attributes
    ----------
    n_periods : int
        The periods that the sample spans, which fixes the basis of the trend.
    trend : ndarray of shape (degree + 1, n_values)
        The coefficients of `polynomials`.
    scale : ndarray of shape (n_aggregates,)
        The standard deviation of each aggregate around its trend; 0 if it does not vary.
    weights : ndarray of shape (n_points,)
        The quadrature, with which a sum over the points is an integral.
    components : ndarray of shape (n_components, n_points)
        The principal components, orthonormal under `weights`.
    variances : ndarray of shape (n_components,)
        The variance of the curves along each, largest first.
    """

    n_periods: int
    trend: FloatArray
    scale: FloatArray
    weights: FloatArray
    components: FloatArray
    variances: FloatArray

    @classmethod
    def learn(
        cls, values: FloatArray, weights: FloatArray, degree: int, timeline: Timeline
    ) -> "Reduction":
        """Fit a trend of this `degree` to `values` (n_rows, n_values), and decompose the rest.

        `weights` is the quadrature, and `timeline` has the unit and the period of each row.
        """
        n_aggregates = values.shape[1] - len(weights)
        terms = polynomials(timeline.periods, timeline.span, degree)
        if timeline.has_units:
            trend, deviations = _detrend_panel(values, terms, timeline)
        else:
            trend, deviations = _detrend_series(values, terms)
        rounding = 16 * np.finfo(float).eps * np.abs(values).max(axis=0)

        scale = deviations[:, :n_aggregates].std(axis=0)
        scale[scale <= rounding[:n_aggregates]] = 0

        root_weights = np.sqrt(weights)
        weighted_curves = deviations[:, n_aggregates:] * root_weights
        _, singular_values, vectors = np.linalg.svd(weighted_curves, full_matrices=False)
        variances = singular_values**2 / len(values)
        rounding_variance = weights @ rounding[n_aggregates:] ** 2
        varies = variances > max(TOLERANCE * variances.max(initial=0), rounding_variance)
        components = vectors[varies] / root_weights
        if len(components):
            components *= leading_signs(components.T)[:, None]
        return cls(timeline.span, trend, scale, weights, components, variances[varies])

    @property
    def degree(self) -> int:
        """The degree of the trend: 0 for a constant alone."""
        return len(self.trend) - 1

    @property
    def score_scale(self) -> float:
        """One scale for all scores, so that their geometry is that of the curves."""
        return float(np.sqrt(self.variances[0])) if len(self.variances) else 1.0

    def terms(self, periods: IntArray, controls: FloatArray | None = None) -> FloatArray:
        """Return the terms of the trend in these periods, and then any `controls` beside them."""
        terms = polynomials(periods, self.n_periods, self.degree)
        return terms if controls is None else np.hstack([terms, controls])

    def level(self, periods: IntArray) -> FloatArray:
        """Return the values (len(periods), n_values) that lie on the trend."""
        return self.terms(periods) @ self.trend

    def reduce(self, deviations: FloatArray, n_components: int | None = None) -> FloatArray:
        """Return the coordinates of deviations from trend, by default with every score."""
        aggregates, curves = np.split(deviations, [len(self.scale)], axis=-1)
        projection = self.components[:n_components] * self.weights / self.score_scale
        return np.concatenate([aggregates / self.scale, curves @ projection.T], axis=-1)

    def expand(self, coordinates: FloatArray) -> FloatArray:
        """Return the deviations from trend that aggregates and some leading scores stand for."""
        aggregates, scores = np.split(coordinates, [len(self.scale)], axis=-1)
        curves = scores @ (self.components[: scores.shape[-1]] * self.score_scale)
        return np.concatenate([aggregates * self.scale, curves], axis=-1)
