"""The normal equations of a regression on many dummies, solved without a dense matrix of them.

Levels that share no row can be eliminated together and exactly: first those of one factor, then,
round by round, those with few neighbours. Chains of rarely linked levels, on which iterative
methods stall, vanish this way. What remains, the Schur complement, is either small enough to
factorise or so well linked that conjugate gradients converge quickly.

The constants of this file choose between routes to the same answer.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..limits import check_memory
from ..typing import BoolArray, FloatArray

#: A pivot below this share of the weight that was subtracted to reach it is rounding error.
_ROUNDING = 1e-13
#: A Schur complement of up to this many levels is factorised in a few hundredths of a second.
_DIRECT = 1200
#: A multiplication in a sparse product takes about as long as this many in a dense one.
_SPARSE_COST = 100


class NormalEquations:
    """A generalised inverse of G = [diag(leading), cross; cross′, rest], which may be singular.

    It is TT′ + E·S⁻·E′, with T = `eliminated`, E = `remaining` and the Schur complement S = E′GE.
    T starts with a column for each leading level.
    """

    def __init__(self, leading: FloatArray, cross: sparse.csr_array, rest: sparse.csr_array):
        n_leading, n_rest = cross.shape
        self._diagonal = np.r_[leading, rest.diagonal()]
        scale = _inverse_root(leading)
        self._cross, self._rest = _scale_rows(cross, scale), rest
        self._mass = rest.diagonal()
        self.eliminated = sparse.csr_array(
            (scale, np.arange(n_leading), np.minimum(np.arange(len(self._diagonal) + 1), n_leading))
        )
        self.remaining = sparse.vstack(
            [_scale_rows(self._cross, -scale), sparse.eye_array(n_rest, format="csr")], format="csr"
        )
        if n_rest > _DIRECT / 4 and _product_cost(cross) < 10 * max(cross.nnz, 1):
            self._eliminate_sparse_levels()

    def _eliminate_sparse_levels(self) -> None:
        schur = sparse.csr_array(self._rest - self._cross.T @ self._cross)
        basis, columns = sparse.eye_array(schur.shape[0], format="csc"), []
        limit = 2 * schur.nnz
        while True:
            pivots = schur.diagonal()
            alive = pivots > _ROUNDING * self._mass
            chosen = _unlinked_levels(schur) & alive
            if (
                len(pivots) < _DIRECT / 10
                or chosen.sum() < len(pivots) / 100
                or schur.nnz > limit
                or _product_cost(schur[chosen]) > 10 * limit
            ):
                chosen[:] = False
            kept, scale = alive & ~chosen, pivots[chosen] ** -0.5
            if kept.all():
                break
            link = _scale_rows(schur[chosen][:, kept], scale)
            columns.append(basis[:, chosen] @ sparse.diags_array(scale, format="csc"))
            basis = sparse.csc_array(basis[:, kept] - columns[-1] @ link)
            self._mass = self._mass[kept] + abs(link).T @ (scale * self._mass[chosen])
            schur = sparse.csr_array(schur[kept][:, kept] - link.T @ link)
        columns = [self.remaining @ column for column in columns]
        self.eliminated = sparse.hstack([self.eliminated, *columns], format="csr")
        self.remaining = self.remaining @ basis
        self._cross, self._rest = sparse.csr_array((0, len(pivots))), schur

    @cached_property
    def root(self) -> FloatArray:
        """A dense R with RR′ = S⁻, and as many columns as S has rank."""
        size, cross = len(self._mass), self._cross
        check_memory(
            (3, size, size),
            "Inverting the cross-products of the categories",
            "Use fewer levels, or errors and a first stage that leave no rows out.",
        )
        schur = self._rest.toarray()
        if _SPARSE_COST * _product_cost(cross) < cross.shape[0] * size**2:
            schur -= (cross.T @ cross).toarray()
        else:
            step = max(2**22 // max(size, 1), 1)
            for start in range(0, cross.shape[0], step):
                piece = cross[start : start + step].toarray()
                schur -= piece.T @ piece
        scale, tolerance = _inverse_root(self._mass), _ROUNDING * max(size, 10)
        schur *= scale
        schur *= scale[:, None]
        if schur.diagonal().max(initial=0) <= tolerance:
            return np.empty((size, 0))
        factor, order, rank, _ = linalg.lapack.dpstrf(schur.T, tol=tolerance, overwrite_a=True)
        inverse, _ = linalg.lapack.dtrtri(factor[:rank, :rank], overwrite_c=True)
        root = np.zeros((size, rank))
        root[order[:rank] - 1] = np.triu(inverse)
        root *= scale[:, None]
        return root

    def _patience(self, n_columns: int) -> int:
        """How many rounds of conjugate gradients cost as much as `root`; 0 if too few to try."""
        size, cross = len(self._mass), self._cross
        if "root" in self.__dict__:
            return 0
        if size > _DIRECT:
            return 2 * size
        forming = min(_product_cost(cross), cross.shape[0] * size**2 / _SPARSE_COST)
        # A product of two sparse matrices takes five times as long for each multiplication.
        rounds = int(5 * forming / ((2 * cross.nnz + self._rest.nnz + 1) * (n_columns + 2) / 2))
        return rounds if rounds > 10 and size > _DIRECT / 10 else 0

    def solve(self, sums: FloatArray) -> FloatArray:
        """A solution of G·b = `sums`, for each column."""
        reduced = self.remaining.T @ sums
        solution = self._iterate(reduced, _inverse_root(self._diagonal) ** 2 @ sums**2)
        if solution is None:
            solution = self.root @ (self.root.T @ reduced)
        return np.asarray(self.eliminated @ (self.eliminated.T @ sums) + self.remaining @ solution)

    def rank(self) -> int:
        """The rank of G."""
        size, n_probes = len(self._mass), 4
        eliminated = int(np.count_nonzero(abs(self.eliminated).sum(axis=0)))
        while size > _DIRECT and n_probes < size / 10:
            # What a solver cannot recover of random vectors spans the null space.
            probes = np.random.default_rng(0).standard_normal((size, n_probes))
            scaled = probes * _inverse_root(self._mass)[:, None]
            solution = self._iterate(self._apply(scaled), np.sum(probes**2, axis=0))
            if solution is None:
                break
            lost = probes - solution * np.sqrt(self._mass)[:, None]
            nullity = int(np.linalg.matrix_rank(lost, tol=1e-4))
            if nullity < n_probes:
                return eliminated + size - nullity
            n_probes *= 4
        return eliminated + self.root.shape[1]

    def _apply(self, vectors: FloatArray) -> FloatArray:
        return np.asarray(self._rest @ vectors - self._cross.T @ (self._cross @ vectors))

    def _iterate(self, target: FloatArray, squares: FloatArray) -> FloatArray | None:
        """Conjugate gradients on S, to 12 digits of variables with these sums of `squares`.

        All columns advance together, which SciPy's solver cannot do. None if `root` is quicker.
        """
        rounds, cross = self._patience(target.shape[1]), self._cross
        if not rounds:
            return None
        pivots = self._rest.diagonal() - np.bincount(cross.indices, cross.data**2, len(target))
        inverse = _inverse_root(pivots * (pivots > _ROUNDING * self._mass))[:, None] ** 2
        solution, residual = np.zeros_like(target), target.copy()
        direction, previous = np.zeros_like(target), np.ones(target.shape[1])
        for _ in range(rounds):
            step = inverse * residual
            error = np.einsum("ij,ij->j", residual, step)
            active = error > 1e-24 * squares
            if not active.any():
                return solution
            direction = step + direction * (active * error / previous)
            image = self._apply(direction)
            length = active * error / np.where(active, np.einsum("ij,ij->j", direction, image), 1)
            solution += length * direction
            residual -= length * image
            previous = np.where(active, error, 1)
        return None


def _unlinked_levels(matrix: sparse.csr_array) -> BoolArray:
    """The levels with fewer neighbours than any of their neighbours; no two are linked."""
    degrees = np.diff(matrix.indptr)
    # Ties are broken at random, or a chain in its natural order would lose one level a round.
    priority = degrees + np.random.default_rng(0).permutation(len(degrees)) / max(len(degrees), 1)
    lowest = np.minimum.reduceat(np.r_[priority[matrix.indices], np.inf], matrix.indptr[:-1])
    return np.asarray(priority <= lowest)


def _product_cost(matrix: sparse.csr_array) -> float:
    """The multiplications in matrix′·matrix."""
    return float(np.sum(np.diff(matrix.indptr).astype(float) ** 2))


def _inverse_root(values: FloatArray) -> FloatArray:
    return np.where(values > 0, values, np.inf) ** -0.5


def _scale_rows(matrix: sparse.csr_array, factors: FloatArray) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)
