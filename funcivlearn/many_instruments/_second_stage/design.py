"""The regressors of the second stage, and an orthonormal basis of them."""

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
_WIDE = 300


@dataclass(frozen=True, eq=False)
class Design(Record):
    """The regressors G: a constant, then X and the first-stage residuals, with centred numbers."""

    matrix: FloatArray  # the columns that are not those of `categories`
    scale: FloatArray  # the reciprocal length of each column; 1 where it is zero
    span: FloatArray  # an orthonormal basis of the scaled rows
    mapping: FloatArray  # G @ mapping is orthonormal under the weights
    conditioning: FloatArray | None = None  # `scale` and `span` are those of G @ this
    categories: list[Category] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        centred: MixedMatrix,
        residuals: FloatArray,
        sample: Observations,
        transform: FloatArray | None,
    ) -> "Design":
        """`transform` is that of X's numbers, from `recondition`."""
        columns = [np.ones(len(centred)), centred.numbers, residuals]
        matrix = np.asfortranarray(np.column_stack(columns))
        categories = [replace(part, start=part.start + 1) for part in centred.categories]
        safe = MixedMatrix(matrix, categories)
        if transform is not None:
            small = linalg.block_diag(1, transform, np.eye(residuals.shape[1]))
            safe, transform = replace(safe, numbers=matrix @ small), np.eye(safe.width)
            transform[np.ix_(safe.numeric, safe.numeric)] = small
        gram = safe.gram(sample.weights)
        lengths = np.sqrt(np.diag(gram))
        scale = 1 / np.where(lengths > 0, lengths, 1)
        span, root = _inverse_root(gram * scale * scale[:, None])
        mapping = ((lengths > 0) * scale)[:, None] * root
        mapping = mapping if transform is None else transform @ mapping
        return cls(matrix, scale, span, mapping, transform, categories)

    @cached_property
    def regressors(self) -> MixedMatrix:
        """G."""
        return MixedMatrix(self.matrix, self.categories)

    def orthonormal(self) -> "Orthonormal":
        if not self.categories:
            return Orthonormal(MixedMatrix((self.mapping.T @ self.matrix.T).T), None)
        if self.conditioning is None:
            return Orthonormal(self.regressors, self.mapping)
        numeric = self.regressors.numeric
        safe = MixedMatrix(
            self.matrix @ self.conditioning[np.ix_(numeric, numeric)], self.categories
        )
        return Orthonormal(safe, linalg.solve_triangular(self.conditioning, self.mapping))

    def estimable(self, gradients: FloatArray) -> BoolArray:
        """Which columns d give a d′θ that collinearity among the regressors leaves identified."""
        if len(self.span) == self.span.shape[1]:
            return np.asarray(np.isfinite(gradients).all(axis=0))
        gradients = gradients if self.conditioning is None else self.conditioning.T @ gradients
        scaled = self.scale[:, None] * gradients
        outside = scaled - self.span @ (self.span.T @ scaled)
        return np.linalg.norm(outside, axis=0) <= 1e-6 * np.linalg.norm(scaled, axis=0)

    def rank_without(self, n_last: int) -> int:
        """The rank of G without its last columns."""
        last = self.span[len(self.span) - n_last :]
        # A direction that these columns alone span has its whole length in their rows.
        return self.span.shape[1] - int(np.sum(np.linalg.eigvalsh(last @ last.T) > 1 - 1e-12))


@dataclass(frozen=True)
class Orthonormal:
    """The basis `matrix` @ `mapping`, which is multiplied out unless it holds coded dummies."""

    matrix: MixedMatrix
    mapping: FloatArray | None

    @property
    def width(self) -> int:
        return self.matrix.width if self.mapping is None else self.mapping.shape[1]

    def __matmul__(self, coef: FloatArray) -> FloatArray:
        return self.matrix @ (coef if self.mapping is None else self.mapping @ coef)

    def sums(self, values: FloatArray) -> FloatArray:
        sums = self.matrix.sums(values)
        return sums if self.mapping is None else self.mapping.T @ sums

    def gram(self, weights: FloatArray) -> FloatArray:
        gram = self.matrix.gram(weights)
        return gram if self.mapping is None else self.mapping.T @ gram @ self.mapping


def _inverse_root(correlation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """An orthonormal basis of the range of C, and R with R′CR = I."""
    if len(correlation) > _WIDE:
        factor, failed = linalg.lapack.dpotrf(correlation)
        if not failed and factor.diagonal().min() ** 2 > 1e-9:
            return np.eye(len(factor)), linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
    values, span = eigen(correlation)
    return span, span / np.sqrt(values)
