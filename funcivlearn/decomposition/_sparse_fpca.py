"""Principal components of curves that are seen at only a few times each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.grids import read_layout
from .._core.input.schema import Schema
from .._core.input.tables import read_table
from .._core.input.weights import read_weights
from .._core.limits import check_memory
from .._core.parameters import check_choice, check_components, check_count, check_number
from .._core.time.times import TimeAxis, layout_times
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from ..plotting._components import plot_components
from ._sparse_input import (
    SparseInput,
    from_series,
    from_table,
    holds_series,
    warn_if_variables,
)
from ._sparse_model import SparseModel, fit_sparse_model
from ._sparse_sample import SparseSample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNTIMED = ("position", "text")
#: A handful of steps gives the whole gain, and this many take minutes.
_MOST_REFINEMENTS = 10_000


class SparseFPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Functional principal components from a few noisy observations per subject.

    The mean and the covariance are smoothed from all subjects together. A subject's scores
    are their conditional expectation given its observations, so one observation is enough,
    and ``inverse_transform(transform(X))`` completes the curves.

    Parameters
    ----------
    n_components : int or float, default=0.99
        A count, or the share of the smooth part's variance to keep.
    method : {"pace", "face"}, default="pace"
        Local-linear smoothing (Yao, Müller & Wang 2005), or penalised splines (Xiao, Li,
        Checkley & Crainiceanu 2018).
    bandwidth : float or (float, float), optional
        For "pace": the standard deviation of the Gaussian kernel, in the units of time (days
        for dates). A pair is for the mean and the covariance. By default each is chosen by
        cross-validation over subjects.
    alpha : float or (float, float), optional
        For "face": the penalty, free of units. Pairs and the default are as for `bandwidth`.
    n_basis : int, default=10
        For "face": the number of cubic B-splines.
    n_refinements : int, default=6
        Likelihood (EM) steps after the smoothing, within the span of the smoothed
        eigenfunctions. They remove spurious components; 0 keeps the smoothers' own estimate.
    grid : array-like, optional
        For a table, the times of its columns if the labels do not give them. For a sequence
        of Series, the times at which to report curves.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
        The times of the curves below: for a table, those of its columns.
    mean_ : ndarray of shape (n_points,)
    components_ : ndarray of shape (n_components_, n_points)
        Eigenfunctions, each with a squared integral of 1.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        The variance of each true score, and its share of the smooth part's variance.
    noise_variance_ : float
    n_components_ : int
    bandwidth_, alpha_ : (float, float) or None
        The smoothing of the mean and of the covariance; None under the other method.

    Examples
    --------
    >>> import pandas as pd
    >>> from funcivlearn import SparseFPCA
    >>> from funcivlearn.datasets import load_airfare
    >>> seen = load_airfare().sample(frac=0.6, random_state=0)
    >>> fares = seen.pivot(index="route", columns="year", values="lfare")
    >>> model = SparseFPCA(n_components=2).fit(fares)
    >>> new_route = [pd.Series({1998: 4.5})]
    >>> model.inverse_transform(model.transform(new_route)).round(1)
    array([[4.5, 4.5, 4.5, 4.6]])
    """

    def __init__(
        self,
        n_components: int | float = 0.99,
        *,
        method: str = "pace",
        bandwidth: Any = None,
        alpha: Any = None,
        n_basis: int = 10,
        n_refinements: int = 6,
        grid: Any = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.bandwidth = bandwidth
        self.alpha = alpha
        self.n_basis = n_basis
        self.n_refinements = n_refinements
        self.grid = grid

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Estimate the mean, the covariance and the noise.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_points), or sequence of Series
            A table with NaN for the gaps, or one Series per subject, indexed by time.
        y : ignored
        sample_weight : array-like of shape (n_subjects,), optional

        Returns
        -------
        self
        """
        wanted = check_components(self.n_components)
        method = check_choice(self.method, "method", ("pace", "face"))
        n_basis, levels = check_count(self.n_basis, "n_basis", 2), self._smoothing()
        n_refinements = check_count(self.n_refinements, "n_refinements", 0, _MOST_REFINEMENTS)
        schema = layout = None
        if holds_series(X):
            data = from_series(X)
        else:
            table = read_table(X, "X")
            schema, layout = Schema.of(table), read_layout(table, self.grid)
            layout.require_one_curve()
            warn_if_variables(layout)
            layout.warn_if_spacing_is_lost()
            data = from_table(table, layout)
        sample, weights = _weighted(data.sample, read_weights(sample_weight, data.rows))
        periods = np.unique(sample.times)
        axis = TimeAxis.learn(data.axis_name, data.kind, periods)
        if layout is None:
            grid = axis.read_grid(self.grid)
            unit_weights = bool((periods % 1 == 0).all() and (np.diff(periods) == 1).all())
        else:
            grid = layout_times(layout)[1]
            _check_columns(axis, grid)
            unit_weights = bool((layout.weights == 1).all()) and len(grid) == len(periods)
        sample.warn_if_short("X")
        unit = float(np.ptp(periods)) if method == "pace" else 1.0
        model = fit_sparse_model(
            sample,
            weights,
            method,
            n_basis=n_basis,
            smoothing=(levels[0] / unit, levels[1] / unit) if levels else (None, None),
            n_refinements=n_refinements,
            unit_weights=unit_weights,
        )
        count = _count_components(model, wanted)
        check_memory((count + 4, len(grid)), "The components", "Use a coarser grid.")
        chosen = (model.smoothing[0] * unit, model.smoothing[1] * unit)

        self._model, self._axis, self._schema, self._layout = model, axis, schema, layout
        self._times = grid
        self.grid_ = axis.display(grid)
        self.mean_, self.components_ = model.tabulate(grid, count)
        self.explained_variance_ = model.eigenvalues[:count].copy()
        self.explained_variance_ratio_ = self.explained_variance_ / (model.eigenvalues.sum() or 1)
        self.noise_variance_ = model.noise_variance
        self.n_components_ = self._n_features_out = count
        self.bandwidth_ = chosen if method == "pace" else None
        self.alpha_ = chosen if method == "face" else None
        (schema or Schema("X", len(grid), None)).publish(self)
        return self

    def transform(self, X: Data) -> FloatArray:
        """The expected scores of each subject, given its observations.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_points), or sequence of Series
            Series, and columns labelled by time, may hold any times in the fitted range.

        Returns
        -------
        ndarray of shape (n_subjects, n_components_)
        """
        check_is_fitted(self)
        data = from_series(X) if holds_series(X) else self._read_table(X)
        self._axis.confine(data.kind, data.sample.times, "X")
        return self._model.scores(data.sample, self.n_components_)

    def inverse_transform(self, X: Data) -> FloatArray:
        """Whole curves on `grid_`, free of noise.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_components_)
            Scores.

        Returns
        -------
        ndarray of shape (n_subjects, n_points)
        """
        check_is_fitted(self)
        table, names = read_table(X, "X"), list(self.get_feature_names_out())
        named = set(table.labels or []) & set(names)
        table = Schema("X", len(names), names if named else None).align(table, self)
        check_memory((len(table), len(self.mean_)), "Completing the curves", "Work in batches.")
        return self.mean_ + table.numbers(remedy="Pass what transform returns.") @ self.components_

    def plot_components(self, ax: Axes | None = None, *, n_components: int = 4) -> Axes:
        """Draw the first `n_components` components with their shares of the variance."""
        check_is_fitted(self)
        count, order = check_count(n_components, "n_components"), np.argsort(self._times)
        index, shares = self._axis.index(self._times[order]), self.explained_variance_ratio_
        return plot_components(index, self.components_[:count, order], shares[:count], ax)

    def _smoothing(self) -> list[float]:
        """The given smoothing of the mean and of the covariance, or nothing."""
        name, other = ("bandwidth", "alpha") if self.method == "pace" else ("alpha", "bandwidth")
        if getattr(self, other) is not None:
            raise ValueError(f"method={self.method!r} would ignore {other}. Set {name} instead.")
        given = getattr(self, name)
        if given is None:
            return []
        pair = given if np.shape(given) == (2,) else (given, given)
        return [check_number(value, name, positive=True) for value in pair]

    def _read_table(self, X: Data) -> SparseInput:
        """Columns that name their own times are read by those; others must be as in fit."""
        table, layout = read_table(X, "X"), self._layout
        by_label = layout is None or (self.grid is None and layout.kinds[0] not in _UNTIMED)
        # The labels 0, 1, 2, ... may be pandas' defaults, and so name no times.
        defaults = layout is not None and table.labels == list(range(table.n_columns))
        if by_label and table.labels is not None and not defaults:
            own = read_layout(table)
            if layout is None:
                own.require_one_curve()
            # Two curves that are both named must be the same variable.
            names = {*own.variables, *(layout.variables if layout else [])} - {"X"}
            if own.kinds[0] not in _UNTIMED and len(own.variables) == 1 and len(names) <= 1:
                return from_table(table, own)
        if layout is None or self._schema is None:
            raise ValueError(
                "SparseFPCA was fitted on Series, and the columns of X name no times. Pass one "
                "Series per subject, or a DataFrame whose column labels are the times."
            )
        return from_table(self._schema.align(table, self), layout)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _weighted(sample: SparseSample, weights: FloatArray | None) -> tuple[SparseSample, FloatArray]:
    """The subjects that carry weight, which must be able to show a covariance."""
    if weights is None:
        weights = np.ones(sample.subjects[-1] + 1)
    kept = weights[sample.subjects] > 0
    subjects = (np.cumsum(weights > 0) - 1)[sample.subjects[kept]]
    sample = SparseSample(sample.times[kept], sample.values[kept], subjects)
    if subjects[-1] == 0:
        raise ValueError(
            "X has 1 sample, a single subject, and a covariance needs several. Pass more subjects."
        )
    if np.ptp(sample.times) == 0:
        raise ValueError(
            "X is observed at a single time (1 feature(s)), so it holds no curves. Pass two or "
            "more times."
        )
    if np.bincount(subjects).max() == 1:
        raise ValueError(
            "No subject in X is observed twice, so the covariance over time cannot be estimated. "
            "Fit on data in which some subjects have two or more observations."
        )
    return sample, weights[weights > 0]


def _check_columns(axis: TimeAxis, times: FloatArray) -> None:
    """Say when curves will be reported at columns beyond the observed times."""
    low, high = axis.bounds
    outside = (times < low) | (times > high)
    if outside.any():
        warn(
            f"X has {outside.sum()} empty column(s) outside the observed range, such as "
            f"{axis.describe(times[outside][0])}. Curves are held at their nearest end there: "
            "drop these columns.",
            UntidyInputWarning,
        )


def _count_components(model: SparseModel, wanted: int | float) -> int:
    count = model.count(wanted) if isinstance(wanted, float) else wanted
    if count > len(model.grid):
        raise ValueError(
            f"n_components={count} is more than the {len(model.grid)} points on which the "
            "covariance is estimated. Ask for fewer."
        )
    if count > model.rank:
        warn(
            f"The smoothed covariance of X has {model.rank} component(s) with any variance, so the "
            f"scores of the other {count - model.rank} are zero. Lower n_components; with none at "
            "all, the curves are only noise around their mean.",
            SpecificationWarning,
        )
    return count
