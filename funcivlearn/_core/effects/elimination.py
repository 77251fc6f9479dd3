"""The normal equations of a regression on many dummies, solved without a dense matrix of them.

Each level of a factor is one unknown, and two levels are neighbours if they share a row. To
eliminate a level is to solve its equation for it and put the result into the others. Its pivot is
its diagonal entry at that time, which is zero if the levels eliminated earlier determine it.

Levels that share no row can be eliminated together and exactly: first those of one factor, the
leading one, and then, round by round, those with few neighbours. Chains of rarely linked levels,
on which iterative methods stall, vanish this way. What remains, the Schur complement, is either
small enough to factorise or so well linked that conjugate gradients converge quickly.

Apart from the tolerances, the constants of this file choose between routes to the same answer.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..limits import check_memory
from ..typing import BoolArray, FloatArray

#: A pivot below this share of the weight that was subtracted to reach it is rounding error.
_ROUNDING = 1e-13
#: Conjugate gradients stop at this share of a variable's sum of squares, which gives 12 digits.
_CONVERGED = 1e-24
#: A random vector has entries near 1, so a loss below this is the solver's own error.
_NO_LOSS = 1e-4
#: A Schur complement of up to this many levels is factorised in a few hundredths of a second.
_DIRECT = 1200
#: A multiplication in a sparse product takes about as long as this many in a dense one.
_SPARSE_COST = 100
#: In a product of two sparse matrices, it takes this many times as long again.
_BOTH_SPARSE_COST = 5
#: An elimination may cost this many multiplications for each entry of the matrix.
_AFFORDABLE_COST = 10
#: Conjugate gradients hardly ever converge in this few rounds.
_HOPELESS_ROUNDS = 10
#: Sparse rows are made dense in pieces of this many numbers.
_DENSE_PIECE = 2**22


class NormalEquations:
    """A generalised inverse of G = [diag(leading), cross; cross′, rest], which may be singular.

    The inverse is TT′ + E·S⁻·E′, with T = `eliminated`, E = `remaining`, and the Schur complement
    S = E′GE. S is held as `_rest` − `_cross`′·`_cross`, since that product may be dense.

    Parameters
    ----------
    leading : (leading levels,)
        The diagonal of G for the leading factor.
    cross : (leading levels, other levels)
        The weight of the rows that each leading level shares with each other level.
    rest : (other levels, other levels)
        The block of G for the other levels.

    Attributes
    ----------
    eliminated : (levels, eliminated levels)
        T. It starts with a column for each leading level.
    remaining : (levels, remaining levels)
        E. Each column gives a remaining level's dummy, net of the eliminated ones.
    """

    def __init__(self, leading: FloatArray, cross: sparse.csr_array, rest: sparse.csr_array):
        n_leading, n_rest = cross.shape
        scale = _inverse_root(leading)
        self._diagonal = np.r_[leading, rest.diagonal()]
        self._cross = _scale_rows(cross, scale)
        self._rest = rest
        # The weight that went into each remaining pivot, to which its rounding is proportional.
        self._gross_weight = rest.diagonal()

        # T is diag(scale), with an empty row below it for each other level.
        row_starts = np.minimum(np.arange(n_leading + n_rest + 1), n_leading)
        self.eliminated = sparse.csr_array((scale, np.arange(n_leading), row_starts))
        on_leading = _scale_rows(self._cross, -scale)
        on_rest = sparse.eye_array(n_rest, format="csr")
        self.remaining = sparse.vstack([on_leading, on_rest], format="csr")

        has_many_levels = n_rest > _DIRECT / 4
        if has_many_levels and _product_cost(cross) < _AFFORDABLE_COST * max(cross.nnz, 1):
            self._eliminate_sparse_levels()

    def _eliminate_sparse_levels(self) -> None:
        """Eliminate levels with few neighbours, round by round, for as long as that is cheap.

        Levels whose pivot is rounding error are redundant, and are dropped on the way.
        """
        schur = sparse.csr_array(self._rest - self._cross.T @ self._cross)
        max_entries = 2 * schur.nnz
        # Both give their levels in terms of those that remained at the start.
        remaining = sparse.eye_array(schur.shape[0], format="csc")
        eliminated_by_round = []
        while True:
            pivots = schur.diagonal()
            independent = pivots > _ROUNDING * self._gross_weight
            chosen = _choose_for_elimination(schur, independent, max_entries)
            kept = independent & ~chosen
            if kept.all():
                break
            scale = pivots[chosen] ** -0.5
            links = _scale_rows(schur[chosen][:, kept], scale)
            eliminated = remaining[:, chosen] @ sparse.diags_array(scale, format="csc")
            eliminated_by_round.append(eliminated)
            remaining = sparse.csc_array(remaining[:, kept] - eliminated @ links)
            inherited_weight = abs(links).T @ (scale * self._gross_weight[chosen])
            self._gross_weight = self._gross_weight[kept] + inherited_weight
            schur = sparse.csr_array(schur[kept][:, kept] - links.T @ links)

        new_columns = [self.remaining @ eliminated for eliminated in eliminated_by_round]
        self.eliminated = sparse.hstack([self.eliminated, *new_columns], format="csr")
        self.remaining = self.remaining @ remaining
        self._cross = sparse.csr_array((0, schur.shape[0]))
        self._rest = schur

    @property
    def _n_remaining(self) -> int:
        return len(self._gross_weight)

    @cached_property
    def root(self) -> FloatArray:
        """A dense R (remaining levels, rank) with RR′ = S⁻, the Schur complement's inverse."""
        size = self._n_remaining
        check_memory(
            (3, size, size),
            "Inverting the cross-products of the categories",
            "It serves only to leave rows out. Use cov_type='cluster' in place of 'cr3', "
            "regularizer=None in RegularizedTSLS, or fewer levels.",
        )
        # On this scale one tolerance serves all levels, however much they weigh.
        scale = _inverse_root(self._gross_weight)
        schur = self._dense_schur()
        schur *= scale
        schur *= scale[:, None]
        tolerance = _ROUNDING * max(size, 10)
        if schur.diagonal().max(initial=0) <= tolerance:
            return np.empty((size, 0))

        # Cholesky's factorisation with pivoting stops at the rank. Its order counts from 1.
        factor, order, rank, _ = linalg.lapack.dpstrf(schur.T, tol=tolerance, overwrite_a=True)
        inverse, _ = linalg.lapack.dtrtri(factor[:rank, :rank], overwrite_c=True)
        root = np.zeros((size, rank))
        root[order[:rank] - 1] = np.triu(inverse)
        root *= scale[:, None]
        return root

    def _dense_schur(self) -> FloatArray:
        """Return the Schur complement in a new array, by sparse or dense products, the quicker."""
        cross = self._cross
        n_leading, size = cross.shape
        schur = self._rest.toarray()
        if _SPARSE_COST * _product_cost(cross) < n_leading * size**2:
            schur -= (cross.T @ cross).toarray()
            return schur
        step = max(_DENSE_PIECE // max(size, 1), 1)
        for start in range(0, n_leading, step):
            piece = cross[start : start + step].toarray()
            schur -= piece.T @ piece
        return schur

    def _apply_schur(self, vectors: FloatArray) -> FloatArray:
        """Return the Schur complement times `vectors` (remaining levels, columns)."""
        return np.asarray(self._rest @ vectors - self._cross.T @ (self._cross @ vectors))

    def solve(self, sums: FloatArray) -> FloatArray:
        """Return a solution b of G·b = sums. Both are (levels, columns)."""
        target = self.remaining.T @ sums
        # What each level would explain alone gives the scale of each variable.
        squares = _inverse_root(self._diagonal) ** 2 @ sums**2
        solution = self._conjugate_gradients(target, squares)
        if solution is None:
            solution = self.root @ (self.root.T @ target)
        return np.asarray(self.eliminated @ (self.eliminated.T @ sums) + self.remaining @ solution)

    def rank(self) -> int:
        """Return the rank of G."""
        n_eliminated = int(np.count_nonzero(abs(self.eliminated).sum(axis=0)))
        nullity = self._probe_nullity() if self._n_remaining > _DIRECT else None
        if nullity is None:
            return n_eliminated + self.root.shape[1]
        return n_eliminated + self._n_remaining - nullity

    def _probe_nullity(self) -> int | None:
        """Return the dimension of the Schur complement's null space; None if `root` is quicker.

        Random vectors are multiplied by the complement, and then solved for. What the solver
        cannot recover of them spans the null space, if there are more of them than it has
        dimensions.
        """
        size = self._n_remaining
        n_probes = 4
        while n_probes < size / 10:
            probes = np.random.default_rng(0).standard_normal((size, n_probes))
            images = self._apply_schur(probes * _inverse_root(self._gross_weight)[:, None])
            solution = self._conjugate_gradients(images, np.sum(probes**2, axis=0))
            if solution is None:
                return None
            lost = probes - solution * np.sqrt(self._gross_weight)[:, None]
            nullity = int(np.linalg.matrix_rank(lost, tol=_NO_LOSS))
            if nullity < n_probes:
                return nullity
            n_probes *= 4
        return None

    def _max_rounds(self, n_columns: int) -> int:
        """Return how many rounds of conjugate gradients to try, before factorising instead.

        That is as many as would cost the same as `root` for `n_columns` variables, or 0 if those
        are too few to converge.
        """
        size = self._n_remaining
        already_factorised = "root" in self.__dict__
        if already_factorised or size <= _DIRECT / 10:
            return 0
        if size > _DIRECT:
            return 2 * size
        cross = self._cross
        dense_cost = cross.shape[0] * size**2 / _SPARSE_COST
        forming_cost = _BOTH_SPARSE_COST * min(_product_cost(cross), dense_cost)
        entries_per_round = 2 * cross.nnz + self._rest.nnz + 1
        round_cost = entries_per_round * (n_columns + 2) / 2
        n_rounds = int(forming_cost / round_cost)
        return n_rounds if n_rounds > _HOPELESS_ROUNDS else 0

    def _conjugate_gradients(self, target: FloatArray, squares: FloatArray) -> FloatArray | None:
        """Solve S·b = target for the Schur complement S, or return None if `root` is quicker.

        `target` is (remaining levels, columns). `squares` holds the sum of squares of the variable
        behind each column, against which its error is judged. All columns advance together, which
        SciPy's solver cannot do.
        """
        n_columns = target.shape[1]
        max_rounds = self._max_rounds(n_columns)
        if not max_rounds:
            return None
        preconditioner = self._inverse_pivots()[:, None]
        solution = np.zeros_like(target)
        residual = target.copy()
        direction = np.zeros_like(target)
        previous_error = np.ones(n_columns)
        for _ in range(max_rounds):
            descent = preconditioner * residual
            error = np.einsum("ij,ij->j", residual, descent)
            active = error > _CONVERGED * squares
            if not active.any():
                return solution
            # A column that has converged takes steps of length zero, and divides by 1.
            active_error = np.where(active, error, 0)
            direction = descent + direction * (active_error / previous_error)
            image = self._apply_schur(direction)
            curvature = np.where(active, np.einsum("ij,ij->j", direction, image), 1)
            step_length = active_error / curvature
            solution += step_length * direction
            residual -= step_length * image
            previous_error = np.where(active, error, 1)
        return None

    def _inverse_pivots(self) -> FloatArray:
        """Return 1 over the Schur complement's diagonal, and 0 where that is rounding error."""
        cross = self._cross
        subtracted = np.bincount(cross.indices, cross.data**2, self._n_remaining)
        pivots = self._rest.diagonal() - subtracted
        pivots = np.where(pivots > _ROUNDING * self._gross_weight, pivots, 0)
        return _inverse_root(pivots) ** 2


def _choose_for_elimination(
    schur: sparse.csr_array, candidates: BoolArray, max_entries: int
) -> BoolArray:
    """Return a mask of the levels to eliminate in one round, or of none if that would not pay.

    They are those `candidates` that have fewer neighbours in `schur` than their neighbours do.
    Elimination links a level's neighbours, and stops once `schur` has more than `max_entries`.
    """
    n_levels = len(candidates)
    chosen = _unlinked_levels(schur) & candidates
    is_small_enough = n_levels < _DIRECT / 10
    is_slow_progress = chosen.sum() < n_levels / 100
    is_filling_up = schur.nnz > max_entries
    is_too_dear = _product_cost(schur[chosen]) > _AFFORDABLE_COST * max_entries
    if is_small_enough or is_slow_progress or is_filling_up or is_too_dear:
        return np.zeros(n_levels, dtype=bool)
    return chosen


def _unlinked_levels(matrix: sparse.csr_array) -> BoolArray:
    """Return a mask of the levels with fewer neighbours than any of their neighbours has.

    An entry of the symmetric `matrix` makes two levels neighbours. No two of the result are.
    """
    n_levels = matrix.shape[0]
    n_neighbours = np.diff(matrix.indptr)
    # Ties are broken at random, or a chain in its natural order would lose one level a round.
    tie_breaks = np.random.default_rng(0).permutation(n_levels) / max(n_levels, 1)
    priority = n_neighbours + tie_breaks
    # The last entry is there for empty rows at the end, which start past all the others.
    priority_of_entry = np.r_[priority[matrix.indices], np.inf]
    lowest_nearby = np.minimum.reduceat(priority_of_entry, matrix.indptr[:-1])
    return np.asarray(priority <= lowest_nearby)


def _product_cost(matrix: sparse.csr_array) -> float:
    """Return the number of multiplications in matrix′·matrix."""
    entries_per_row = np.diff(matrix.indptr).astype(float)
    return float(np.sum(entries_per_row**2))


def _inverse_root(values: FloatArray) -> FloatArray:
    """Return 1/√values, and 0 where a value is not positive."""
    return np.where(values > 0, values, np.inf) ** -0.5


def _scale_rows(matrix: sparse.csr_array, factors: FloatArray) -> sparse.csr_array:
    """Return a copy of `matrix` with each row multiplied by its entry of `factors`."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr), shape=matrix.shape)
