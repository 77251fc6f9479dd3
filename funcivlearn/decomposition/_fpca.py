"""Principal components of curves that are observed on a common grid."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import TransformerMixin, clone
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _read_columns(grid: Any, X: Data) -> tuple[Schema, Layout]:
    table = read_table(X, "X")
    return Schema.of(table), read_layout(table, grid)


def _batch_moments(schema: Schema, owner: object, X: Data, sample_weight: Data) -> Moments:
    table = schema.read(X, owner)
    moments, _ = compute_moments([table.numbers(check=False)], read_weights(sample_weight, table))
    if not (np.isfinite(moments.scatter).all() and np.abs(moments.mean).max() < 1e150):
        table.numbers()  # names a missing or infinite value
        raise ValueError("X holds values whose squares overflow. Use larger units.")
    return moments


def _scores(
    schema: Schema, owner: object, mean: FloatArray, projection: FloatArray, spread: float, X: Data
) -> FloatArray:
    """`spread` is the least standard deviation of a score."""
    table = schema.read(X, owner)
    if (np.abs(mean) @ np.abs(projection)).max() < 1e3 * spread:  # centring can safely come last
        return table.times(projection) - mean @ projection
    curves = table.numbers()
    scores = np.empty((len(curves), projection.shape[1]))
    for rows in row_slices(*curves.shape):
        np.matmul(curves[rows] - mean, projection, out=scores[rows])
    return scores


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
    n_components_ : int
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
        self, n_components: float | None = None, *, grid: Any = None, weight_type: str = "auto"
    ) -> None:
        self.n_components = n_components
        self.grid = grid
        self.weight_type = weight_type

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Find the components of X, a table with a row per curve; y is ignored.

        X may be a Dask array or DataFrame, whose rows are never gathered.
        """
        table = None if is_lazy(X) or is_lazy(sample_weight) else read_table(X, "X")
        if table is not None and len(table) < table.n_columns:
            schema, layout = _read_columns(self.grid, X)
            spectrum = spectrum_of_rows(table.numbers(), read_weights(sample_weight, table), layout)
        else:
            schema, layout, moments = self._read_moments(X, sample_weight, None)
            spectrum = spectrum_of_moments(moments, layout)
        if shortfall := self._find_shortfall(spectrum):
            raise ValueError(shortfall)
        return self._store(schema, layout, spectrum)

    def partial_fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Add a batch of curves, of any size. The result is that of `fit` on all of them.

        A batch that is refused leaves the model as it was.
        """
        columns = (self._schema, self._layout) if hasattr(self, "_spectrum") else None
        schema, layout, moments = self._read_moments(X, sample_weight, columns)
        if columns is not None:
            moments = self._spectrum.moments() + moments
        return self._store(schema, layout, spectrum_of_moments(moments, layout))

    def _read_moments(
        self, X: Data, sample_weight: Data, columns: tuple[Schema, Layout] | None
    ) -> tuple[Schema, Layout, Moments]:
        """One pass over X, in memory or in Dask; its columns are learnt unless given."""
        if not (is_lazy(X) or is_lazy(sample_weight)):
            schema, layout = columns or _read_columns(self.grid, X)
            return schema, layout, _batch_moments(schema, self, X, sample_weight)
        pieces = split_rows({"X": X, "sample_weight": sample_weight})
        schema, layout = columns or _read_columns(self.grid, preview(pieces)["X"])
        return schema, layout, sum_moments(partial(_batch_moments, schema, clone(self)), pieces)

    def _wanted(self) -> int | float:
        return 1.0 if self.n_components is None else check_components(self.n_components)

    def _find_shortfall(self, spectrum: CurveSpectrum) -> str:
        """Why the curves do not have the components asked for; empty if they do."""
        wanted, rank = self._wanted(), len(spectrum.eigenvalues)
        seen = f"{spectrum.tally.rows} sample(s) of {len(spectrum.mean)} feature(s)"
        if rank == 0:
            return f"X has no variation: its {seen} are all the same. Pass curves that differ."
        if wanted > rank:
            return (
                f"n_components={wanted} is more than the {rank} direction(s) in which X varies "
                f"({seen}). Use at most {rank}, or add curves."
            )
        return ""

    def _store(self, schema: Schema, layout: Layout, spectrum: CurveSpectrum) -> Self:
        wanted, values = self._wanted(), spectrum.eigenvalues
        count = wanted if isinstance(wanted, int) else count_for_share(values, wanted)
        n = spectrum.tally.size(self.weight_type).n
        self._schema, self._layout, self._spectrum = schema, layout, spectrum
        self._shortfall = self._find_shortfall(spectrum)
        schema.publish(self)
        self.components_ = spectrum.functions[:count].copy()
        self.explained_variance_ = values[:count] * (n / (n - 1) if n > 1 else 1)
        self.explained_variance_ratio_ = values[:count] / values.sum()
        self.mean_, self.grid_ = spectrum.mean.copy(), layout.grid.copy()
        self.n_components_, self.n_samples_seen_ = len(self.components_), spectrum.tally.rows
        return self

    def _check_ready(self) -> None:
        check_is_fitted(self)
        if self._shortfall:  # the batches so far are too few
            raise ValueError(self._shortfall)

    def _projection(self) -> FloatArray:
        return (self.components_ * self._spectrum.metric).T

    def transform(self, X: Data) -> Any:
        """The scores ∫(x − mean)φ, a column per component; a Dask array for Dask input."""
        self._check_ready()
        owner = clone(self) if is_lazy(X) else self  # workers need only its name
        spread = float(np.sqrt(self.explained_variance_[-1]))
        score = partial(_scores, self._schema, owner, self.mean_, self._projection(), spread)
        return map_rows(score, X, (self.n_components_,)) if is_lazy(X) else score(X)

    def inverse_transform(self, X: Data) -> FloatArray:
        """The curves that have the scores X, with the columns in the order of `fit`."""
        self._check_ready()
        table = read_table(X, "X")
        names = list(self.get_feature_names_out())
        known = table.labels is not None and set(table.labels) & set(names)
        scores = Schema("X", len(names), names if known else None).align(table, self)
        return scores.numbers() @ self.components_ + self.mean_

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the scores: "fpca0", "fpca1", and so on."""
        self._check_ready()
        check_input_features(self, input_features)
        return as_names(f"fpca{k}" for k in range(self.n_components_))

    def plot_components(self, ax: Axes | None = None, *, n_components: int = 4) -> Axes:
        """Draw the first `n_components` components with their shares of the variance."""
        self._check_ready()
        count, order = check_count(n_components, "n_components"), self._layout.order
        # In the metric's units, curves side by side share one vertical axis.
        scaled = self.components_[:count] * np.sqrt(self._spectrum.metric / self._layout.weights)
        shares = self.explained_variance_ratio_[:count]
        return plot_components(self._layout.index()[order], scaled[:, order], shares, ax)
