"""Principal components of curves that are observed on a common grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator, Record
from .._core.grids import Layout, read_layout
from .._core.moments import Moments, compute_moments, row_slices, row_space, typical_row
from .._core.output_names import as_names, check_input_features
from .._core.parameters import check_components, check_count
from .._core.schema import Schema
from .._core.spectral import count_for_share, eigen
from .._core.tables import Table, read_table
from .._core.typing import Data, FloatArray
from .._core.weights import Tally, read_weights
from ..plotting._components import plot_components

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class CurveSpectrum(Record):
    """Every component that a sample of curves has. It determines the sample's moments."""

    tally: Tally
    mean: FloatArray
    metric: FloatArray  # ⟨f, g⟩ = Σ metric·f·g
    eigenvalues: FloatArray  # with the total weight as divisor
    functions: FloatArray  # a row per component, orthonormal in the metric

    def moments(self) -> Moments:
        root = self.functions * np.sqrt(self.tally.total * self.eigenvalues)[:, None]
        return Moments(self.tally, self.mean, root.T @ root)


def _metric(layout: Layout, variances: FloatArray) -> FloatArray:
    """Quadrature weights; curves side by side are each scaled to unit integrated variance."""
    if len(layout.variables) == 1:
        return layout.weights
    totals = np.bincount(layout.block, layout.weights * variances)
    return layout.weights / np.where(totals > 0, totals, 1)[layout.block]


def _fix_signs(vectors: FloatArray, layout: Layout) -> FloatArray:
    """Make each row's largest entry positive; of tied entries, the first along the grid."""
    ordered = vectors[:, layout.order]
    size = np.abs(ordered)
    leading = np.argmax(size >= (1 - 1e-6) * size.max(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(ordered[np.arange(len(vectors)), leading])[:, None]


def spectrum_of_moments(moments: Moments, layout: Layout) -> CurveSpectrum:
    """Solve ∫C(s, t)φ(t)dt = λφ(s) as a symmetric eigenproblem."""
    covariance = moments.covariance
    metric = _metric(layout, np.diag(covariance))
    root = np.sqrt(metric)
    values, vectors = eigen(covariance * root * root[:, None])
    functions = _fix_signs(vectors.T, layout) / root
    return CurveSpectrum(moments.tally, moments.mean, metric, values, functions)


def spectrum_of_rows(
    curves: FloatArray, weights: FloatArray | None, layout: Layout
) -> CurveSpectrum:
    """The same from the rows' inner products, for fewer curves than points."""
    tally = Tally.of(weights, len(curves))
    shares = (np.ones(len(curves)) if weights is None else weights) / tally.total
    shift = typical_row(curves, weights)
    centred = curves - shift
    offset = shares @ centred
    centred -= offset
    centred *= np.sqrt(shares)[:, None]
    metric = _metric(layout, np.einsum("ij,ij->j", centred, centred))
    centred *= np.sqrt(metric)
    coordinates, basis = row_space(centred)
    functions = _fix_signs(basis, layout) / np.sqrt(metric)
    return CurveSpectrum(tally, shift + offset, metric, (coordinates**2).sum(axis=0), functions)


def _table_moments(table: Table, weights: FloatArray | None) -> Moments:
    moments, _ = compute_moments([table.numbers(check=False)], weights)
    if not np.isfinite(moments.scatter).all():
        table.numbers()  # names a missing or infinite value
        raise ValueError("X holds values whose squares overflow. Use larger units.")
    return moments


def _scores(table: Table, mean: FloatArray, projection: FloatArray) -> FloatArray:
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
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        weights = read_weights(sample_weight, table)
        if len(table) < table.n_columns:
            spectrum = spectrum_of_rows(table.numbers(), weights, layout)
        else:
            spectrum = spectrum_of_moments(_table_moments(table, weights), layout)
        if shortfall := self._find_shortfall(spectrum):
            raise ValueError(shortfall)
        return self._store(Schema.of(table), layout, spectrum)

    def partial_fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Add a batch of curves, of any size. The result is that of `fit` on all of them.

        A batch that is refused leaves the model as it was.
        """
        started = hasattr(self, "_spectrum")
        table = self._schema.read(X, self) if started else read_table(X, "X")
        layout = self._layout if started else read_layout(table, self.grid)
        moments = _table_moments(table, read_weights(sample_weight, table))
        if started:
            moments = self._spectrum.moments() + moments
        schema = self._schema if started else Schema.of(table)
        return self._store(schema, layout, spectrum_of_moments(moments, layout))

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
        return _scores(self._schema.read(X, self), self.mean_, self._projection())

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
