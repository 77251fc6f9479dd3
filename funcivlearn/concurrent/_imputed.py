"""The estimator of Petrovich, Taoufik & Davis (2023): impute every curve, then regress twice."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._core.limits import check_memory
from .._core.running.resampling import Resampler, warn_failed_draws
from .._core.typing import FloatArray, IntArray
from .._core.warnings import InferenceWarning, SpecificationWarning, warn
from ..decomposition._sparse_model import SparseModel, fit_sparse_model
from ..decomposition._sparse_sample import SparseSample
from ._design import SplineDesign
from ._equation import LIGHTEST, Equation, SplineSolution, smooth
from ._pooled import PooledFirstStage, fit_first_stage, outcome_equation
from ._rows import Rows
from ._sandwich import Uncertainty
from ._variables import Variables, require_identified, standardise

#: Five points for each of the default ten splines; a larger basis gets two each.
_GRID_POINTS = 51
#: A low n_basis makes the coefficients stiff, and says nothing about the curves themselves.
_FEWEST_SPLINES = 10
#: The share of noise is near 1 in an instrument that is drawn afresh each period, and 1/2 in a
#: smooth one whose measurement error is as large as itself.
_MOSTLY_NOISE = 0.75


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a bootstrap draw takes from the fit: the imputation's smoothing, and each stage's λ."""

    alpha: float | None
    models: list[SparseModel]
    relative_lambdas: list[FloatArray]


class ImputedRegression:
    """The sparse data, and the balanced panel that their completed curves fill.

    All of a subject's variables are completed by the same linear map, so that a linear relation
    among its visits holds among its curves. A map for each variable, as in the paper, shrinks
    each by its own noise, and an effect by the ratio of the two.
    """

    def __init__(self, data: Variables, method: str) -> None:
        self.data, self.method = data, method
        rows, controls = data.rows, data.controls
        size, n_subjects = max(_GRID_POINTS, 2 * rows.basis.size), len(rows.repeats)
        grid = rows.periods
        if len(grid) > size:
            grid = np.linspace(grid[0], grid[-1], size)
        parts = controls.varying[:, 1:], controls.constant, data.endogenous, data.instruments
        values = np.column_stack([data.outcome, *parts])
        check_memory(
            (n_subjects * len(grid) + 2 * len(rows), 2 * values.shape[1] + 8),
            f"Imputing every curve for method={method!r}",
            "Use method='pooled', which imputes nothing, or a sample of the subjects.",
        )
        subjects, period = np.divmod(np.arange(n_subjects * len(grid)), len(grid))
        self.balanced = Rows(rows.basis, grid, period, subjects, rows.repeats, rows.clusters)
        # Rows of one subject and time are averaged: copies would pass for visits free of noise.
        visits, visit = np.unique(
            rows.subjects * len(rows.periods) + rows.period, return_inverse=True
        )
        self.by_visit = _averages(visit, len(visits), data.weights)
        self.values = self.by_visit @ values
        subjects, period = np.divmod(visits, len(rows.periods))
        self.visits = Rows(rows.basis, rows.periods, period, subjects, rows.repeats)
        cells = (
            subjects * len(grid) + np.searchsorted((grid[1:] + grid[:-1]) / 2, rows.periods)[period]
        )
        self.by_cell = _averages(cells, len(self.balanced), np.ones(len(cells)))
        self.has_gaps = len(np.unique(cells)) < len(self.balanced)
        self.weights = np.bincount(rows.subjects, data.weights) / np.diff(rows.starts)
        if len(visits) == n_subjects:
            raise ValueError(
                f"method={method!r} imputes whole curves, which needs several periods and "
                "subjects that are observed more than once. Check subject=, or use method='pooled'."
            )
        self._sample(self.values[:, :1]).warn_if_short("X")
        if not np.allclose(self.weights[rows.subjects], data.weights, rtol=1e-9, atol=0):
            warn(
                f"sample_weight varies within a subject, but method={method!r} weighs whole "
                "curves, so each subject takes the mean of its weights.",
                SpecificationWarning,
            )

    def fit(
        self, alpha: float | None, observed: PooledFirstStage | None
    ) -> tuple[SplineSolution, Tuning]:
        """The outcome's equation, with every smoothing parameter chosen from the data."""
        curves, models = self._complete(self.weights)
        first, solution = _regress(curves, alpha, smooth)
        for j, signal in enumerate(observed.excluded.T if observed and self.has_gaps else []):
            self._warn_if_lost(signal, curves.names[curves.controls.n_columns + j])
        stages = [*(first.solutions if first else []), solution]
        return solution, Tuning(alpha, models, [s.lambdas / s.equation.units for s in stages])

    def draw(self, tuning: Tuning, counts: IntArray) -> FloatArray:
        """The parameters with `counts` copies of each subject, and the smoothing held fixed."""
        curves, _ = self._complete(self.weights * counts / self.visits.repeats, tuning.models)
        stages = iter(tuning.relative_lambdas)

        def solve(equation: Equation, alpha: float | None) -> SplineSolution:
            lambdas = next(stages) * equation.units
            unused = np.zeros_like(lambdas)
            return SplineSolution(equation, equation.solve(lambdas), lambdas, unused, unused)

        return _regress(curves, tuning.alpha, solve)[1].parameters

    def _sample(self, columns: FloatArray) -> SparseSample:
        """The columns end to end, each with subjects of its own."""
        visits, copies = self.visits, np.arange(columns.shape[1])
        subjects = visits.subjects + len(self.weights) * copies[:, None]
        times = np.tile(visits.periods[visits.period], len(copies))
        return SparseSample(times, columns.T.ravel(), subjects.ravel())

    def _learn(
        self, columns: FloatArray, weights: FloatArray, like: SparseModel | None = None
    ) -> SparseModel:
        """One model for all of these columns, each with variance 1, smoothed as `like` is."""
        columns = columns.copy()
        standardise(columns, weights[self.visits.subjects])
        return fit_sparse_model(
            self._sample(columns),
            np.tile(weights, columns.shape[1]),
            self.method,
            n_basis=max(self.visits.basis.size, _FEWEST_SPLINES),
            smoothing=like.smoothing if like else (None, None),
            noise_variance=like.noise_variance if like else None,
        )

    def _warn_if_lost(self, signal: FloatArray, name: Any) -> None:
        """Say when the instruments' part of a regressor is noise to the imputation."""
        noise = self._learn(self.by_visit @ signal[:, None], self.weights).noise_variance
        if noise > _MOSTLY_NOISE:
            warn(
                f"The instruments for {name!r} show little covariance over time, so method="
                f"{self.method!r} smooths much of them away, and they are weaker than "
                "first_stage() shows. Use method='pooled', which imputes nothing.",
                InferenceWarning,
            )

    def _complete(
        self, weights: FloatArray, fitted: list[SparseModel] | None = None
    ) -> tuple[Variables, list[SparseModel]]:
        """The variables on the balanced panel (the paper's steps 1 to 3)."""
        data, visits, balanced = self.data, self.visits, self.balanced
        # The means lie in the intercept's own basis, so whatever it can absorb is not imputed.
        intercept, by_visit = SplineDesign.intercept(visits), weights[visits.subjects]
        gram = intercept.gram(by_visit)
        gram += LIGHTEST * np.diag(gram).mean() * visits.basis.penalty
        sums = [intercept.inner(by_visit * column) for column in self.values.T]
        means = np.linalg.solve(gram, np.transpose(sums))
        left = self.values - (visits.at_periods @ means)[visits.period]
        curves = np.tile((balanced.at_periods @ means).T[:, None], (1, len(weights), 1))
        # y's predictor goes first, as in the paper. It cannot reach shapes that y lacks, so one
        # from the covariance of all variables completes what it leaves.
        models = [
            self._learn(columns, weights, like)
            for columns, like in zip((left[:, :1], left), fitted or (None, None), strict=True)
        ]
        if self.has_gaps and not any(model.rank for model in models):
            raise ValueError(
                f"The variables show no covariance over time, so method={self.method!r} would "
                "impute the same curves for every subject. Use method='pooled'."
            )
        for model in (replace(m, mean=np.zeros_like(m.mean)) for m in models if m.rank):
            scores = model.scores(self._sample(left), model.rank).reshape(*curves.shape[:2], -1)
            curves += scores @ model.tabulate(balanced.periods, model.rank)[1]
            at_visits = model.tabulate(visits.periods[visits.period], model.rank)[1]
            for column, own in zip(left.T, scores, strict=True):
                column -= np.einsum("ik,ki->i", own[visits.subjects], at_visits)
        # Only gaps are imputed: at a visit, a curve takes the observed value.
        curves = curves.reshape(len(curves), -1).T + self.by_cell @ left
        n_controls = data.controls.n_columns
        y, w, x, z = np.split(curves, [1, n_controls, len(data.names)], axis=1)
        controls = SplineDesign.intercept(balanced).extend(w, data.terms.varying[1:n_controls])
        completed = replace(
            data,
            outcome=y[:, 0],
            controls=controls,
            endogenous=x,
            instruments=z,
            weights=weights[balanced.subjects],
        )
        return completed, models


def _averages(groups: IntArray, n_groups: int, weights: FloatArray) -> sparse.csc_array:
    """The matrix that takes the weighted mean of each group's rows."""
    shares = weights / np.bincount(groups, weights)[groups]
    return sparse.csc_array((shares, groups, np.arange(len(groups) + 1)), (n_groups, len(groups)))


def _regress(
    curves: Variables, alpha: float | None, solve: Callable[..., SplineSolution]
) -> tuple[PooledFirstStage | None, SplineSolution]:
    """Both stages on the completed curves (the paper's step 4)."""
    first = fit_first_stage(curves, alpha, solve) if curves.endogenous.size else None
    equation = outcome_equation(curves, first, alpha)
    require_identified(equation, alpha, curves.names)
    return first, solve(equation, alpha)


def bootstrap_uncertainty(
    regression: ImputedRegression,
    solution: SplineSolution,
    tuning: Tuning,
    n_draws: int,
    resampler: Resampler,
) -> Uncertainty | None:
    """The covariance of the parameters over resamples of whole subjects or clusters."""
    data = regression.data
    check_memory((n_draws, data.terms.size + 1), "The bootstrap", "Lower n_draws.")
    draws = resampler.draw(_draws, regression, tuning, n_draws=n_draws, batch_size=10, most=10**5)
    draws = draws[np.isfinite(draws).all(axis=1)]
    cause = (
        "they did not identify every coefficient. Merge rare categories, or use method='pooled'."
    )
    warn_failed_draws(n_draws - len(draws), n_draws, cause)
    if len(draws) < 2:
        return None
    uncentring = data.uncentring()
    draws = draws @ uncentring.T
    covariance = np.cov(draws, rowvar=False)
    changes = np.cov(data.terms.changes(draws), rowvar=False)
    df = np.full(len(data.names), min(data.rows.n_independent, len(draws)) - 1.0)
    center = uncentring @ solution.parameters
    return Uncertainty(data.terms, center, covariance, np.zeros_like(covariance), df, changes)


def _draws(
    rng: np.random.Generator, size: int, regression: ImputedRegression, tuning: Tuning
) -> FloatArray:
    rows, draws = regression.data.rows, np.full((size, regression.data.terms.size), np.nan)
    n_units = round(rows.n_independent)
    chances = np.full(n_units, 1 / n_units) if rows.clusters else rows.repeats / rows.n_subjects
    for draw in draws:
        counts = rng.multinomial(n_units, chances)
        counts = counts[rows.clusters[0]] if rows.clusters else counts
        with suppress(ValueError, FloatingPointError), np.errstate(invalid="raise"):
            draw[:] = regression.draw(tuning, counts)
    return draws
