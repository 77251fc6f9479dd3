"""Completing each subject's curves from its few visits (Petrovich, Taoufik & Davis 2023).

A visit is a subject at one time. The completed curves fill a balanced panel, in which every
subject has a row at every time of one grid; such a row is a cell.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from ...decomposition._sparse_model import SparseModel, fit_sparse_model
from ...decomposition._sparse_sample import SparseSample
from .._equations.smoothing import LIGHTEST_PENALTY
from .._equations.variables import Variables, standardise
from .._splines.design import SplineDesign, summing_matrix
from .._splines.rows import Rows

#: Five points for each of the default ten splines; a larger basis gets two each.
_GRID_POINTS = 51
#: A low n_basis makes the coefficients stiff, and says nothing about the curves themselves.
_MIN_SPLINES = 10


class Imputation:
    """The sparse data, and the balanced panel that their completed curves fill.

    All of a subject's variables are completed by the same linear map, so that a linear relation
    among its visits holds among its curves. A map for each variable, as in the paper, shrinks
    each by its own noise, and an effect by the ratio of the two.

    Parameters
    ----------
    variables : Variables
        The observed rows.
    method : {"pace", "face"}
        How the covariance over time is estimated.

    Attributes
    ----------
    visits, cells : Rows
        The times and subjects of the visits, and of the balanced panel.
    values : ndarray of shape (n_visits, n_variables)
        The outcome, controls, endogenous regressors and instruments at each visit.
    subject_weights : ndarray of shape (n_subjects,)
    has_gaps : bool
        Whether any cell lacks a visit, so that there is something to impute.
    """

    def __init__(self, variables: Variables, method: str) -> None:
        self.variables = variables
        self.method = method
        rows = variables.rows
        n_subjects = len(rows.repeats)
        grid = _common_grid(rows)
        row_values = _side_by_side(variables)
        check_memory(
            (n_subjects * len(grid) + 2 * len(rows), 2 * row_values.shape[1] + 8),
            f"Imputing every curve for method={show(method)}",
            "Use method='pooled', which imputes nothing, or a sample of the subjects.",
        )
        cell_subjects, cell_period = np.divmod(np.arange(n_subjects * len(grid)), len(grid))
        self.cells = Rows(rows.basis, grid, cell_period, cell_subjects, rows.repeats, rows.clusters)

        # Rows of one subject and time are averaged: copies would pass for visits free of noise.
        row_keys = rows.subjects * len(rows.periods) + rows.period
        visit_keys, visit_of_row = np.unique(row_keys, return_inverse=True)
        visit_subjects, visit_period = np.divmod(visit_keys, len(rows.periods))
        self.visits = Rows(rows.basis, rows.periods, visit_period, visit_subjects, rows.repeats)
        self._rows_to_visits = _averaging_matrix(visit_of_row, len(visit_keys), variables.weights)
        self.values = self._rows_to_visits @ row_values

        midpoints = (grid[1:] + grid[:-1]) / 2
        nearest_grid_point = np.searchsorted(midpoints, rows.periods)
        cell_of_visit = visit_subjects * len(grid) + nearest_grid_point[visit_period]
        equal_weights = np.ones(len(cell_of_visit))
        self._visits_to_cells = _averaging_matrix(cell_of_visit, len(self.cells), equal_weights)
        self.has_gaps = len(np.unique(cell_of_visit)) < len(self.cells)
        self.subject_weights = np.bincount(rows.subjects, variables.weights) / np.diff(rows.starts)
        self._check_visits()

    def _check_visits(self) -> None:
        """Refuse subjects that are all seen once, and warn of short spans and uneven weights."""
        if len(self.visits) == len(self.subject_weights):
            raise ValueError(
                f"method={show(self.method)} imputes whole curves, which needs several periods and "
                "subjects that are observed more than once. Check subject=, or use method='pooled'."
            )
        self._as_sample(self.values[:, :1]).warn_if_short("X")
        row_weights = self.subject_weights[self.variables.rows.subjects]
        if not np.allclose(row_weights, self.variables.weights, rtol=1e-9, atol=0):
            warn(
                f"sample_weight varies within a subject, but method={show(self.method)} weighs "
                "whole curves, so each subject takes the mean of its weights.",
                SpecificationWarning,
            )

    def complete(
        self, weights: FloatArray, smoothed_like: list[SparseModel] | None = None
    ) -> tuple[Variables, list[SparseModel]]:
        """Return the variables on the balanced panel, and the two models that completed them.

        These are the paper's steps 1 to 3. `weights` has an entry for each subject. The models'
        smoothing is tuned, unless `smoothed_like` holds two earlier ones to take it from.
        """
        means = self._mean_curves(weights)
        deviations = self.values - (self.visits.basis_at_periods @ means)[self.visits.period]
        # y's predictor goes first, as in the paper. It cannot reach shapes that y lacks, so one
        # from the covariance of all variables completes what it leaves.
        like_outcome, like_all = smoothed_like or (None, None)
        models = [
            self._learn_covariance(deviations[:, :1], weights, like_outcome),
            self._learn_covariance(deviations, weights, like_all),
        ]
        if self.has_gaps and not any(model.rank for model in models):
            raise ValueError(
                f"The variables show no covariance over time, so method={show(self.method)} would "
                "impute the same curves for every subject. Use method='pooled'."
            )
        means_on_grid = (self.cells.basis_at_periods @ means).T
        curves = np.tile(means_on_grid[:, None], (1, len(weights), 1))
        for model in models:
            if model.rank:
                self._move_to_curves(model, deviations, curves)
        # Only gaps are imputed: at a visit, a curve takes the observed value.
        completed = curves.reshape(len(curves), -1).T + self._visits_to_cells @ deviations
        return self._as_variables(completed, weights), models

    def noise_share(self, row_values: FloatArray) -> float:
        """Return the share of a variable's variance that the imputation takes for noise."""
        visit_values = self._rows_to_visits @ row_values[:, None]
        return self._learn_covariance(visit_values, self.subject_weights).noise_variance

    def _mean_curves(self, weights: FloatArray) -> FloatArray:
        """Return each variable's mean curve, (n_basis, n_variables), given the subjects' weights.

        The means lie in the intercept's own basis, so whatever it can absorb is not imputed.
        """
        intercept = SplineDesign.intercept(self.visits)
        visit_weights = weights[self.visits.subjects]
        gram = intercept.gram(visit_weights)
        gram += LIGHTEST_PENALTY * np.diag(gram).mean() * self.visits.basis.penalty
        sums = [intercept.inner(visit_weights * column) for column in self.values.T]
        return np.asarray(np.linalg.solve(gram, np.transpose(sums)), float)

    def _as_sample(self, columns: FloatArray) -> SparseSample:
        """Return the columns, (n_visits, k), end to end, as if each had subjects of its own."""
        visits = self.visits
        n_columns = columns.shape[1]
        offsets = len(self.subject_weights) * np.arange(n_columns)
        subjects = visits.subjects + offsets[:, None]
        times = np.tile(visits.periods[visits.period], n_columns)
        return SparseSample(times, columns.T.ravel(), subjects.ravel())

    def _learn_covariance(
        self, columns: FloatArray, weights: FloatArray, smoothed_like: SparseModel | None = None
    ) -> SparseModel:
        """Return one model of the covariance over time for all `columns`, scaled to variance 1.

        `columns` is (n_visits, k), and `weights` has an entry for each subject. The smoothing and
        the noise variance are tuned, or taken from `smoothed_like`.
        """
        columns = columns.copy()
        standardise(columns, weights[self.visits.subjects])
        return fit_sparse_model(
            self._as_sample(columns),
            np.tile(weights, columns.shape[1]),
            self.method,
            n_basis=max(self.visits.basis.size, _MIN_SPLINES),
            smoothing=smoothed_like.smoothing if smoothed_like else (None, None),
            noise_variance=smoothed_like.noise_variance if smoothed_like else None,
        )

    def _move_to_curves(
        self, model: SparseModel, deviations: FloatArray, curves: FloatArray
    ) -> None:
        """Add to `curves` what `model` predicts from `deviations`, and take it out of those.

        Both change in place. `deviations` is (n_visits, n_variables), and `curves` is
        (n_variables, n_subjects, grid points).
        """
        visits = self.visits
        model = replace(model, mean=np.zeros_like(model.mean))
        scores = model.scores(self._as_sample(deviations), model.rank)
        scores = scores.reshape(*curves.shape[:2], -1)
        _, components_on_grid = model.tabulate(self.cells.periods, model.rank)
        _, components_at_visits = model.tabulate(visits.periods[visits.period], model.rank)
        curves += scores @ components_on_grid
        for column, column_scores in zip(deviations.T, scores, strict=True):
            column -= np.einsum("ik,ki->i", column_scores[visits.subjects], components_at_visits)

    def _as_variables(self, completed: FloatArray, weights: FloatArray) -> Variables:
        """Return `completed`, (n_cells, n_variables), by role, with the subjects' `weights`."""
        observed = self.variables
        # The outcome stands where the intercept does among the terms.
        n_controls = observed.controls.n_columns
        ends = [1, n_controls, len(observed.names)]
        outcome, controls, endogenous, instruments = np.split(completed, ends, axis=1)
        control_is_varying = observed.terms.varying[1:n_controls]
        return replace(
            observed,
            outcome=outcome[:, 0],
            controls=SplineDesign.intercept(self.cells).extend(controls, control_is_varying),
            endogenous=endogenous,
            instruments=instruments,
            weights=weights[self.cells.subjects],
        )


def _common_grid(rows: Rows) -> FloatArray:
    """Return the times at which curves are completed: the periods, or an even grid if many."""
    max_points = max(_GRID_POINTS, 2 * rows.basis.size)
    if len(rows.periods) <= max_points:
        return rows.periods
    return np.linspace(rows.periods[0], rows.periods[-1], max_points)


def _side_by_side(variables: Variables) -> FloatArray:
    """Return the outcome, controls, endogenous regressors and instruments as one array."""
    return np.column_stack(
        [
            variables.outcome,
            variables.controls.varying[:, 1:],
            variables.controls.constant,
            variables.endogenous,
            variables.instruments,
        ]
    )


def _averaging_matrix(groups: IntArray, n_groups: int, weights: FloatArray) -> sparse.csc_array:
    """Return the sparse matrix, (n_groups, n_rows), that takes weighted means within groups.

    `groups` and `weights` have an entry for each row. A group without rows gets zero.
    """
    shares = weights / np.bincount(groups, weights)[groups]
    return summing_matrix(groups, shares, n_groups)
