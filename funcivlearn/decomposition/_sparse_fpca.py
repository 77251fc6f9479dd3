"""Principal components of curves that are seen at only a few times each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.grids import Layout, read_layout
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.input.weights import read_weights
from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_choice, check_components, check_count, check_number
from .._core.time.times import TimeAxis, layout_times
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from ..plotting._components import plot_components
from ._scores import read_scores
from ._sparse_input import (
    SparseInput,
    from_series,
    from_table,
    holds_series,
    keep_weighted_subjects,
    warn_if_variables,
)
from ._sparse_model import SparseModel, fit_sparse_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Columns of these kinds have an order, but name no times.
_UNTIMED_KINDS = ("position", "text")
#: A handful of steps gives the whole gain, and this many take minutes.
_MAX_REFINEMENTS = 10_000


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
        The mean curve.
    components_ : ndarray of shape (n_components_, n_points)
        Eigenfunctions, each with a squared integral of 1.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        The variance of each true score, and its share of the smooth part's variance.
    noise_variance_ : float
        The variance of the error in one observation.
    n_components_ : int
        The number of components that are kept.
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

    #: The columns of the table of `fit`. Both are None after a fit on Series.
    _schema: Schema | None
    _layout: Layout | None

    def __init__(
        self,
        n_components: int | float = 0.99,
        *,
        method: str = "pace",
        bandwidth: float | tuple[float, float] | None = None,
        alpha: float | tuple[float, float] | None = None,
        n_basis: int = 10,
        n_refinements: int = 6,
        grid: Data = None,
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
            The weight of each subject.

        Returns
        -------
        self
        """
        requested = check_components(self.n_components)
        method = check_choice(self.method, "method", ("pace", "face"))
        n_basis = check_count(self.n_basis, "n_basis", 2)
        given_smoothing = self._given_smoothing()
        n_refinements = check_count(self.n_refinements, "n_refinements", 0, _MAX_REFINEMENTS)

        data, layout = self._read_training_input(X)
        weights = read_weights(sample_weight, data.table)
        sample, weights = keep_weighted_subjects(data.sample, weights)
        observed_times = np.unique(sample.times)
        axis = TimeAxis.learn(data.axis_name, data.kind, observed_times)
        if layout is None:
            times = axis.read_grid(self.grid)
        else:
            _, times = layout_times(layout)
            _warn_of_columns_outside(axis, times)
        sample.warn_if_short("X")

        # The model's times run from 0 to 1. A bandwidth is in the user's units, a penalty in none.
        unit = float(np.ptp(observed_times)) if method == "pace" else 1.0
        smoothing: tuple[float | None, float | None] = (None, None)
        if given_smoothing is not None:
            smoothing = (given_smoothing[0] / unit, given_smoothing[1] / unit)
        model = fit_sparse_model(
            sample,
            weights,
            method,
            n_basis=n_basis,
            smoothing=smoothing,
            n_refinements=n_refinements,
            unit_weights=_each_time_weighs_one(observed_times, layout),
        )
        count = _count_components(model, requested)
        check_memory((count + 4, len(times)), "The components", "Use a coarser grid.")

        self._model = model
        self._axis = axis
        self._times = times
        self._layout = layout
        self._schema = None if layout is None else Schema.of(data.table)
        self._publish(count, unit)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Return the expected scores of each subject, given its observations.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_points), or sequence of Series
            Series, and columns labelled by time, may hold any times in the fitted range.

        Returns
        -------
        ndarray of shape (n_subjects, n_components_)
        """
        check_is_fitted(self)
        data = from_series(X) if holds_series(X) else self._read_new_table(X)
        self._axis.confine(data.kind, data.sample.times, "X")
        return self._model.scores(data.sample, self.n_components_)

    def inverse_transform(self, X: Data) -> FloatArray:
        """Return whole curves on `grid_`, free of noise.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_components_)
            Scores.

        Returns
        -------
        ndarray of shape (n_subjects, n_points)
        """
        check_is_fitted(self)
        table = read_scores(X, list(self.get_feature_names_out()), self)
        check_memory((len(table), len(self.mean_)), "Completing the curves", "Work in batches.")
        scores = table.numbers(remedy="Pass what transform returns.")
        return self.mean_ + scores @ self.components_

    def plot_components(self, ax: Axes | None = None, *, n_components: int = 4) -> Axes:
        """Draw the first `n_components` components on `ax`, with their shares of the variance."""
        check_is_fitted(self)
        count = check_count(n_components, "n_components")
        order = np.argsort(self._times)
        index = self._axis.index(self._times[order])
        shares = self.explained_variance_ratio_[:count]
        return plot_components(index, self.components_[:count, order], shares, ax)

    def _given_smoothing(self) -> tuple[float, float] | None:
        """Return the user's bandwidths or penalties, for the mean and the covariance, or None."""
        name = "bandwidth" if self.method == "pace" else "alpha"
        unused = "alpha" if self.method == "pace" else "bandwidth"
        if getattr(self, unused) is not None:
            raise ValueError(
                f"method={show(self.method)} would ignore {unused}. Set {name} instead."
            )
        given = getattr(self, name)
        if given is None:
            return None
        pair = given if np.shape(given) == (2,) else (given, given)
        of_mean, of_covariance = (check_number(value, name, positive=True) for value in pair)
        return of_mean, of_covariance

    def _read_training_input(self, X: Data) -> tuple[SparseInput, Layout | None]:
        """Return the visits in the X of `fit`, and the layout of its columns if it is a table."""
        if holds_series(X):
            return from_series(X), None
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        layout.require_one_curve()
        warn_if_variables(layout)
        layout.warn_if_spacing_is_lost()
        return from_table(table, layout), layout

    def _publish(self, count: int, smoothing_unit: float) -> None:
        """Set the public attributes for `count` components of the fitted model.

        `smoothing_unit` turns the model's amounts of smoothing into the user's units.
        """
        model = self._model
        self.grid_ = self._axis.display(self._times)
        self.mean_, self.components_ = model.tabulate(self._times, count)
        self.explained_variance_ = model.eigenvalues[:count].copy()
        total_variance = model.eigenvalues.sum() if model.rank > 0 else 1.0
        self.explained_variance_ratio_ = self.explained_variance_ / total_variance
        self.noise_variance_ = model.noise_variance
        self.n_components_ = count
        self._n_features_out = count
        of_mean, of_covariance = model.smoothing
        smoothing = (of_mean * smoothing_unit, of_covariance * smoothing_unit)
        self.bandwidth_ = smoothing if self.method == "pace" else None
        self.alpha_ = smoothing if self.method == "face" else None
        schema = Schema("X", len(self._times), None) if self._schema is None else self._schema
        schema.publish(self)

    def _read_new_table(self, X: Data) -> SparseInput:
        """Return the visits in a table whose columns name their times, or else are as in `fit`."""
        table = read_table(X, "X")
        labelled_layout = self._layout_from_labels(table)
        if labelled_layout is not None:
            return from_table(table, labelled_layout)
        if self._layout is None or self._schema is None:
            raise ValueError(
                "SparseFPCA was fitted on Series, and the columns of X name no times. Pass one "
                "Series per subject, or a DataFrame whose column labels are the times."
            )
        return from_table(self._schema.align(table, self), self._layout)

    def _layout_from_labels(self, table: Table) -> Layout | None:
        """Return a new table's own layout, if its labels are times of the fitted curve, or None."""
        if table.labels is None:
            return None
        fitted = self._layout
        if fitted is not None:
            labels_gave_times = self.grid is None and fitted.kinds[0] not in _UNTIMED_KINDS
            # The labels 0, 1, 2, ... may be pandas' defaults, and so name no times.
            has_default_labels = table.labels == list(range(table.n_columns))
            if has_default_labels or not labels_gave_times:
                return None
        layout = read_layout(table)
        if fitted is None:
            layout.require_one_curve()
        if layout.kinds[0] in _UNTIMED_KINDS or len(layout.variables) > 1:
            return None
        if fitted is not None:
            # Two curves that are both named must be the same variable. "X" stands for no name.
            names = {layout.variables[0], fitted.variables[0]} - {"X"}
            if len(names) > 1:
                return None
        return layout

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _each_time_weighs_one(observed_times: FloatArray, layout: Layout | None) -> bool:
    """Return whether integrals over time are plain sums, as they are for hours or years.

    A table's `layout` says so, provided that no column is empty. Without a table, the distinct
    `observed_times` must be consecutive whole numbers.
    """
    if layout is None:
        are_whole = (observed_times % 1 == 0).all()
        return bool(are_whole and (np.diff(observed_times) == 1).all())
    return bool((layout.weights == 1).all()) and len(layout) == len(observed_times)


def _warn_of_columns_outside(axis: TimeAxis, times: FloatArray) -> None:
    """Warn if some of the columns' `times` lie beyond the observed ones, which `axis` spans."""
    low, high = axis.bounds
    outside = (times < low) | (times > high)
    if outside.any():
        warn(
            f"X has {outside.sum()} empty column(s) outside the observed range, such as "
            f"{axis.describe(times[outside][0])}. Curves are held at their nearest end there: "
            "drop these columns.",
            UntidyInputWarning,
        )


def _count_components(model: SparseModel, requested: int | float) -> int:
    """Return how many components to keep, for a `requested` count or share of the variance."""
    count = model.count(requested) if isinstance(requested, float) else requested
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
