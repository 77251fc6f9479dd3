"""The regressors of the second stage, and an orthonormal basis of them.

The second stage is solved in that basis, so collinear or badly scaled columns do it no harm.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray
from .._sample.matrix import Category, MixedMatrix

#: Beyond this many columns an eigendecomposition takes ten times as long as a Cholesky factor.
_CHOLESKY_WIDTH = 300
#: A Cholesky factor is trusted if earlier columns leave each this share of its variance.
_LEAST_PIVOT = 1e-9
#: A gradient lies in the span of the rows if no more than this share of its length is outside.
_OUTSIDE_SPAN = 1e-6


@dataclass(frozen=True, eq=False)
class Design(Record):
    """The regressors G: a constant, then X with centred numbers, then the first stage's residuals.

    Attributes
    ----------
    matrix : ndarray of shape (rows, dense columns)
        The columns of G that are not those of `categories`.
    scale : ndarray of shape (columns,)
        The reciprocal of each column's length, and 1 where that is zero.
    span : ndarray of shape (columns, rank)
        An orthonormal basis of the rows of G, once its columns are scaled.
    mapping : ndarray of shape (columns, rank)
        G @ mapping is orthonormal under the weights.
    conditioning : ndarray of shape (columns, columns) or None
        If some columns nearly repeat others, `scale` and `span` are those of G @ conditioning,
        in which they are replaced by their residuals.
    categories : list of Category
        The dummies that are kept as codes.
    """

    matrix: FloatArray
    scale: FloatArray
    span: FloatArray
    mapping: FloatArray
    conditioning: FloatArray | None = None
    categories: list[Category] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        centred: MixedMatrix,
        residuals: FloatArray,
        observations: Observations,
        transform: FloatArray | None,
    ) -> "Design":
        """Return the design of the second stage.

        Parameters
        ----------
        centred : MixedMatrix
            X, with centred numbers.
        residuals : ndarray of shape (rows, endogenous regressors)
            The first stage's.
        observations : Observations
        transform : ndarray of shape (numbers, numbers) or None
            What `recondition` returns for X's numbers.
        """
        columns = [np.ones(len(centred)), centred.numbers, residuals]
        matrix = np.asfortranarray(np.column_stack(columns))
        # The constant moves every column of X one place to the right.
        categories = [replace(each, start=each.start + 1) for each in centred.categories]
        conditioned = MixedMatrix(matrix, categories)
        conditioning = None
        if transform is not None:
            of_numbers = linalg.block_diag(1, transform, np.eye(residuals.shape[1]))
            conditioned = MixedMatrix(matrix @ of_numbers, categories)
            conditioning = np.eye(conditioned.width)
            conditioning[np.ix_(conditioned.numeric, conditioned.numeric)] = of_numbers

        gram = conditioned.gram(observations.weights)
        lengths = np.sqrt(np.diag(gram))
        scale = 1 / np.where(lengths > 0, lengths, 1)
        span, inverse_root = _span_and_inverse_root(gram * scale * scale[:, None])
        mapping = np.where(lengths > 0, scale, 0)[:, None] * inverse_root
        if conditioning is not None:
            mapping = conditioning @ mapping
        return cls(matrix, scale, span, mapping, conditioning, categories)

    @cached_property
    def regressors(self) -> MixedMatrix:
        """G."""
        return MixedMatrix(self.matrix, self.categories)

    @property
    def rank(self) -> int:
        return int(self.span.shape[1])

    def is_nonzero(self, n_regressors: int) -> BoolArray:
        """Return a mask of the `n_regressors` columns of X that are not zero in every row."""
        return np.asarray(self.mapping[1 : n_regressors + 1].any(axis=1))

    def orthonormal(self) -> "Orthonormal":
        """Return the basis G @ `mapping`."""
        if not self.categories:
            # Transposed twice, the product keeps each column contiguous, as `matrix` does.
            return Orthonormal(MixedMatrix((self.mapping.T @ self.matrix.T).T), None)
        if self.conditioning is None:
            return Orthonormal(self.regressors, self.mapping)
        # Cross-products are taken before the mapping, so the conditioning must come first.
        numeric = self.regressors.numeric
        numbers = self.matrix @ self.conditioning[np.ix_(numeric, numeric)]
        remaining_mapping = linalg.solve_triangular(self.conditioning, self.mapping)
        return Orthonormal(MixedMatrix(numbers, self.categories), remaining_mapping)

    def estimable(self, gradients: FloatArray) -> BoolArray:
        """Return a mask of the columns d of `gradients` for which d′θ is identified.

        θ is the coefficients. Collinearity leaves d′θ identified if d is a combination of G's rows.
        """
        if self.rank == len(self.span):
            return np.asarray(np.isfinite(gradients).all(axis=0))
        if self.conditioning is not None:
            gradients = self.conditioning.T @ gradients
        scaled = self.scale[:, None] * gradients
        outside = scaled - self.span @ (self.span.T @ scaled)
        return np.linalg.norm(outside, axis=0) <= _OUTSIDE_SPAN * np.linalg.norm(scaled, axis=0)

    def rank_without(self, n_last: int) -> int:
        """Return the rank of G without its `n_last` last columns."""
        last_rows = self.span[len(self.span) - n_last :]
        # A direction that these columns alone span has its whole length in their rows.
        squared_lengths = np.linalg.eigvalsh(last_rows @ last_rows.T)
        return self.rank - int(np.sum(squared_lengths > 1 - 1e-12))


@dataclass(frozen=True)
class Orthonormal:
    """The basis `matrix` @ `mapping`, with the products that a `MixedMatrix` offers.

    Unless it holds coded dummies, it has been multiplied out, and `mapping` is None.
    """

    matrix: MixedMatrix
    mapping: FloatArray | None

    @property
    def width(self) -> int:
        return self.matrix.width if self.mapping is None else self.mapping.shape[1]

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        return self.matrix @ (coef if self.mapping is None else self.mapping @ coef)

    def transpose_times(self, values: FloatArray) -> FloatArray:
        """Return this matrix, transposed, times `values`, whose first axis is the rows."""
        product = self.matrix.transpose_times(values)
        return product if self.mapping is None else self.mapping.T @ product

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return the cross-products (columns, columns) under `weights` (rows,)."""
        gram = self.matrix.gram(weights)
        return gram if self.mapping is None else self.mapping.T @ gram @ self.mapping


def _span_and_inverse_root(correlation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return an orthonormal basis of the range of the `correlation` C, and R with R′CR = I."""
    if len(correlation) > _CHOLESKY_WIDTH:
        factor, failed = linalg.lapack.dpotrf(correlation)
        if not failed and factor.diagonal().min() ** 2 > _LEAST_PIVOT:
            inverse_factor = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
            return np.eye(len(factor)), inverse_factor
    values, span = eigen(correlation)
    return span, span / np.sqrt(values)
