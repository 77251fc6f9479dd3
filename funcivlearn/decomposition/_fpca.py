"""Principal components of curves that are observed on a common grid.

The functions that Dask's workers run stand outside the class, so that the fitted model is not
sent along. They take an `estimator` only to name it in messages.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._core.algebra.moments import Moments, compute_moments, row_slices
from .._core.algebra.spectral import count_for_share
from .._core.base import Estimator
from .._core.input.grids import Layout, read_layout
from .._core.input.output_names import as_names, check_input_features
from .._core.input.schema import Schema
from .._core.input.tables import is_lazy, read_table
from .._core.input.weights import read_weights
from .._core.parameters import check_components, check_count
from .._core.running.lazy import map_rows, split_rows, sum_moments
from .._core.running.preview import preview
from .._core.typing import Data, FloatArray
from ..plotting._components import plot_components
from ._dense_spectrum import CurveSpectrum, spectrum_of_moments, spectrum_of_rows
from ._scores import read_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Subtracting the mean after the projection spares a copy of X. It is done while the mean's part
#: in a score is at most this many of its standard deviations, which costs three digits at most.
_MAX_MEAN_FOR_LATE_CENTRING = 1e3


class FPCA(TransformerMixin, Estimator):
    """Functional principal component analysis of curves on a common grid.

    The components are orthonormal under the grid's quadrature rule, so the scores do not depend
    on where the grid is fine or coarse. The result equals scikit-learn's ``PCA`` of the curves
    times the square roots of the quadrature weights, signs included.

    Parameters
    ----------
    n_components : int or float, optional
        A count, or a float for the fewest components that hold this share of the variance. By
        default, every direction in which the curves vary.
    grid : array-like or list of array-like, optional
        The points of the columns, if the labels do not give them.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether ``sample_weight`` counts repeats; "auto" says so for whole numbers. It affects
        only the divisor of ``explained_variance_``.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_points)
        The eigenfunctions, in the order of X's columns. Several curves side by side are each
        scaled to unit integrated variance first, so that their units do not matter; the
        components are then in each curve's own units.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        The variance of each score, and its share of the curves' integrated variance.
    mean_, grid_ : ndarray of shape (n_points,)
        The mean curve, and the points of the columns.
    n_components_ : int
        The number of components that are kept.
    n_samples_seen_ : int
        The rows with a weight above zero.

    See Also
    --------
    SparseFPCA : For curves with few observed points each.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import FPCA
    >>> grid = np.linspace(0, 1, 41)
    >>> X = np.outer([-3, -1, 1, 3], np.sin(np.pi * grid)) + np.outer([1, -1, -1, 1], grid - 0.5)
    >>> fpca = FPCA(n_components=0.99, grid=grid).fit(X)
    >>> fpca.explained_variance_ratio_.round(3)
    array([0.968, 0.032])
    >>> np.allclose(fpca.inverse_transform(fpca.transform(X)), X)
    True
    """

    _schema: Schema
    _layout: Layout
    _spectrum: CurveSpectrum

    def __init__(
        self, n_components: float | None = None, *, grid: Data = None, weight_type: str = "auto"
    ) -> None:
        self.n_components = n_components
        self.grid = grid
        self.weight_type = weight_type

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Find the components of X, a table with a row per curve; y is ignored.

        `sample_weight` gives each curve a weight. X may be a Dask array or DataFrame, whose rows
        are never gathered.
        """
        in_dask = is_lazy(X) or is_lazy(sample_weight)
        table = None if in_dask else read_table(X, "X")
        if table is not None and len(table) < table.n_columns:
            schema, layout = self._learn_columns(X)
            spectrum = spectrum_of_rows(table.numbers(), read_weights(sample_weight, table), layout)
        else:
            schema, layout, moments = self._read_moments(X, sample_weight, known_columns=None)
            spectrum = spectrum_of_moments(moments, layout)
        shortfall = self._find_shortfall(spectrum)
        if shortfall:
            raise ValueError(shortfall)
        return self._store(schema, layout, spectrum)

    def partial_fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Add a batch of curves, of any size. The result is that of `fit` on all of them.

        The arguments are those of `fit`. A batch that is refused leaves the model as it was.

        X holds the new curves and `sample_weight` their weights; y is ignored.
        """
        has_earlier_batches = hasattr(self, "_spectrum")
        known_columns = (self._schema, self._layout) if has_earlier_batches else None
        schema, layout, moments = self._read_moments(X, sample_weight, known_columns)
        if has_earlier_batches:
            moments = self._spectrum.moments() + moments
        return self._store(schema, layout, spectrum_of_moments(moments, layout))

    def transform(self, X: Data) -> Data:
        """Return the scores ∫(x − mean)φ of the curves in X, with a column for each component.

        For Dask input, the result is a Dask array.
        """
        self._check_ready()
        projection = self._projection()
        mean_in_scores = (np.abs(self.mean_) @ np.abs(projection)).max()
        smallest_deviation = np.sqrt(self.explained_variance_[-1])
        score = partial(
            _project,
            schema=self._schema,
            estimator=clone(self) if is_lazy(X) else self,
            mean=self.mean_,
            projection=projection,
            centre_late=bool(mean_in_scores < _MAX_MEAN_FOR_LATE_CENTRING * smallest_deviation),
        )
        if is_lazy(X):
            return map_rows(score, X, (self.n_components_,))
        return score(X)

    def inverse_transform(self, X: Data) -> FloatArray:
        """Return the curves that have the scores X, with the columns in the order of `fit`."""
        self._check_ready()
        scores = read_scores(X, list(self.get_feature_names_out()), self)
        return scores.numbers() @ self.components_ + self.mean_

    def get_feature_names_out(self, input_features: Data = None) -> Data:
        """Return the names of the scores: "fpca0", "fpca1", and so on.

        `input_features` is only checked against the columns of `fit`.
        """
        self._check_ready()
        check_input_features(self, input_features)
        return as_names(f"fpca{number}" for number in range(self.n_components_))

    def plot_components(self, ax: Axes | None = None, *, n_components: int = 4) -> Axes:
        """Draw the first `n_components` components on `ax`, with their shares of the variance."""
        self._check_ready()
        count = check_count(n_components, "n_components")
        order = self._layout.order
        # In the metric's units, curves side by side share one vertical axis.
        scaled = self.components_[:count] * np.sqrt(self._spectrum.metric / self._layout.weights)
        shares = self.explained_variance_ratio_[:count]
        return plot_components(self._layout.index()[order], scaled[:, order], shares, ax)

    def _learn_columns(self, X: Data) -> tuple[Schema, Layout]:
        """Return the labels that later input must have, and the curve and point of each column."""
        table = read_table(X, "X")
        return Schema.of(table), read_layout(table, self.grid)

    def _read_moments(
        self, X: Data, sample_weight: Data, known_columns: tuple[Schema, Layout] | None
    ) -> tuple[Schema, Layout, Moments]:
        """Return X's columns and its weighted moments, from one pass in memory or in Dask.

        The columns are learnt from X, unless `known_columns` has those of an earlier batch.
        """
        if not (is_lazy(X) or is_lazy(sample_weight)):
            schema, layout = known_columns or self._learn_columns(X)
            return schema, layout, _batch_moments(schema, self, X, sample_weight)
        pieces = split_rows({"X": X, "sample_weight": sample_weight})
        schema, layout = known_columns or self._learn_columns(preview(pieces)["X"])
        moments = sum_moments(partial(_batch_moments, schema, clone(self)), pieces)
        return schema, layout, moments

    def _requested_components(self) -> int | float:
        """Return `n_components` as a count (an int) or as a share of the variance (a float)."""
        return 1.0 if self.n_components is None else check_components(self.n_components)

    def _find_shortfall(self, spectrum: CurveSpectrum) -> str:
        """Return why the curves do not have the components asked for, or "" if they do."""
        requested = self._requested_components()
        rank = len(spectrum.eigenvalues)
        size = f"{spectrum.tally.rows} sample(s) of {len(spectrum.mean)} feature(s)"
        if rank == 0:
            return f"X has no variation: its {size} are all the same. Pass curves that differ."
        if requested > rank:
            return (
                f"n_components={requested} is more than the {rank} direction(s) in which X varies "
                f"({size}). Use at most {rank}, or add curves."
            )
        return ""

    def _store(self, schema: Schema, layout: Layout, spectrum: CurveSpectrum) -> Self:
        """Keep the columns' description and the whole spectrum, and publish its leading part."""
        requested = self._requested_components()
        eigenvalues = spectrum.eigenvalues
        count = requested if isinstance(requested, int) else count_for_share(eigenvalues, requested)
        n_observations = spectrum.tally.size(self.weight_type).n
        bessel_factor = n_observations / (n_observations - 1) if n_observations > 1 else 1

        self._schema = schema
        self._layout = layout
        self._spectrum = spectrum
        self._shortfall = self._find_shortfall(spectrum)
        schema.publish(self)
        self.components_ = spectrum.functions[:count].copy()
        self.explained_variance_ = eigenvalues[:count] * bessel_factor
        self.explained_variance_ratio_ = eigenvalues[:count] / eigenvalues.sum()
        self.mean_ = spectrum.mean.copy()
        self.grid_ = layout.grid.copy()
        self.n_components_ = len(self.components_)
        self.n_samples_seen_ = spectrum.tally.rows
        return self

    def _check_ready(self) -> None:
        """Refuse a model that is unfitted, or whose batches so far are too few."""
        check_is_fitted(self)
        if self._shortfall:
            raise ValueError(self._shortfall)

    def _projection(self) -> FloatArray:
        """Return the matrix that turns centred curves into scores, as (n_points, n_components)."""
        return (self.components_ * self._spectrum.metric).T


def _batch_moments(
    schema: Schema, estimator: BaseEstimator, X: Data, sample_weight: Data
) -> Moments:
    """Return the moments of X under `sample_weight`. X must fit the `estimator`'s `schema`."""
    table = schema.read(X, estimator)
    # A bad value spoils the moments, so X is searched for it only then.
    curves = table.numbers(check=False)
    moments, _ = compute_moments([curves], read_weights(sample_weight, table))
    is_finite = np.isfinite(moments.scatter).all() and np.abs(moments.mean).max() < 1e150
    if not is_finite:
        table.numbers()  # names a missing or infinite value
        raise ValueError("X holds values whose squares overflow. Use larger units.")
    return moments


def _project(
    X: Data,
    *,
    schema: Schema,
    estimator: BaseEstimator,
    mean: FloatArray,
    projection: FloatArray,
    centre_late: bool,
) -> FloatArray:
    """Return the scores (X − mean) @ projection, as (n_curves, n_components).

    Parameters
    ----------
    X : array-like of shape (n_curves, n_points)
    schema : Schema
        The columns that X must have.
    estimator : FPCA
        Named in messages.
    mean : ndarray of shape (n_points,)
    projection : ndarray of shape (n_points, n_components)
    centre_late : bool
        Whether the mean is small enough to be subtracted after the product, which is faster.
    """
    table = schema.read(X, estimator)
    if centre_late:
        return table.times(projection) - mean @ projection
    curves = table.numbers()
    scores = np.empty((len(curves), projection.shape[1]))
    for rows in row_slices(*curves.shape):
        np.matmul(curves[rows] - mean, projection, out=scores[rows])
    return scores
