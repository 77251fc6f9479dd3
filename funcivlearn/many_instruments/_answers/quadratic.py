"""The jackknifed quadratic form e′Ae, on which the tests for many instruments rest.

A·e is the instruments' prediction of e for each row or cluster from all the others, as in UJIVE
(Kolesár 2013), made symmetric. If e is unrelated to the instruments, e′Ae is a sum of products of
independent errors. So its mean is zero and it is nearly normal, however many and weak they are
(Crudu, Mellace & Sándor 2021; Mikusheva & Sun 2022; for clusters, Ligtenberg 2023).

Its variance is 2·Σ(e_g′A_gh·e_h)² over all pairs of blocks g and h, which are too many to visit. A
*probe* gives each block a random sign. One product of A with the signed e then gives the sum over
h on average, and a few probes give it closely.

In a large sample A is nearly the projection on the instruments, for which the sum is known exactly.
The probes then need to estimate only the small difference, and far fewer of them do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._core.algebra.spectral import whitener
from ..._core.limits import memory_limit
from ..._core.study.sandwich import group_sums
from ..._core.typing import FloatArray, IntArray
from .._first_stage.jackknife import Partition, partitions
from .._sample.matrix import cache_slices
from .._sample.smoother import Hat

#: Probes times instruments. The standard deviation of e′Ae then has a relative error of about
#: 1/√(2·2000), which is under 2%.
_PROBES_TIMES_INSTRUMENTS = 2000
#: The fewest probes for the whole variance, and for its difference from the projection's.
_FEWEST_PROBES = 16
_FEWEST_PROBES_OF_DIFFERENCE = 2
#: Probes times rows that take a few hundredths of a second. Small samples get that many.
_CHEAP_PROBES_TIMES_ROWS = 2**17
#: One probe takes about as long as writing out this many columns of coded instruments.
_COLUMNS_PER_PROBE = 2
#: The numbers in one array of signed errors, unless the memory limit allows fewer.
_CHUNK_NUMBERS = 2**20
#: About this many such arrays are held at once.
_ARRAYS_AT_ONCE = 12


@dataclass(frozen=True)
class QuadraticForm:
    """e′Ae and its variance, for every combination e = variables·c of some variables.

    Attributes
    ----------
    values : ndarray of shape (variables, variables)
        e′Ae = c′·values·c.
    noise : ndarray of shape (variables², variables²)
        Its variance is (c⊗c)′·noise·(c⊗c).
    """

    values: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, variables: FloatArray, controls: Hat, full: Hat, rank: int) -> "QuadraticForm":
        """Return the form for `variables` (rows, variables), which are net of the `controls`.

        `full` is the regression on those and on `rank` instruments.
        """
        predictor = LeaveOutPredictor(controls, full)
        values = full.observations.inner(variables, predictor.predict(variables))
        return cls((values + values.T) / 2, _variance(variables, predictor, rank))

    def standardised(self, c: FloatArray) -> float:
        """Return e′Ae over its standard deviation, for e = variables·`c`."""
        pair = np.kron(c, c)
        variance = pair @ self.noise @ pair
        return float(c @ self.values @ c / np.sqrt(variance)) if variance > 0 else 0.0


@dataclass(frozen=True)
class LeaveOutPredictor:
    """The matrix A, from the regressions on the `controls` and on them and the instruments."""

    controls: Hat
    full: Hat

    @cached_property
    def partitions(self) -> list[Partition]:
        return partitions(self.full.observations)

    def predict(self, net: FloatArray) -> FloatArray:
        """Return A·net, for columns that are `net` of the controls.

        With M and N the residual makers of the two regressions, UJIVE's matrix is
        M − M_gg·N_gg⁻¹·N. A is the mean of that and its transpose.
        """
        residuals = self.full.residuals(net)
        forward = np.zeros_like(net)  # M_gg·N_gg⁻¹·N·net
        backward = np.zeros_like(net)  # N_gg⁻¹·M_gg·net
        for blocks, sign in self.partitions:
            # Side by side, both pass through one factorisation of the blocks.
            both = np.hstack([residuals, self.controls.deflate(net, blocks)])
            left_out, transposed = np.split(self.full.inflate(both, blocks), 2, axis=1)
            forward += sign * self.controls.deflate(left_out, blocks)
            backward += sign * transposed
        own_part = (self.controls.residuals(forward) + self.full.residuals(backward)) / 2
        return np.asarray(net - own_part)


@dataclass(frozen=True)
class Probes:
    """A matrix S (blocks, probes) for which SS′ is the identity, exactly or on average.

    Attributes
    ----------
    signs : ndarray of shape (blocks, probes)
        S is `scale` times these small integers.
    scale : float
    places : ndarray of shape (rows,)
        The row of S for each row's block.
    """

    signs: NDArray[np.int8]
    scale: float
    places: IntArray

    @classmethod
    def deal(cls, variables: FloatArray, blocks: IntArray | None, count: int) -> "Probes":
        """Return `count` probes for these `blocks`, or one for each block if those are fewer.

        The signs are dealt by the blocks' values of the `variables`, so that neither the order of
        the rows nor the variables' units change anything.
        """
        codes = np.arange(len(variables)) if blocks is None else blocks
        squares = np.round(variables**2 / np.mean(variables**2, axis=0), 8)
        sizes = group_sums(squares, codes).round(6)
        n_blocks = len(sizes)
        if n_blocks <= count:
            return cls(np.eye(n_blocks, dtype=np.int8), 1.0, codes)
        ranks = np.empty(n_blocks, dtype=np.intp)
        ranks[np.lexsort(sizes.T)] = np.arange(n_blocks)
        coins = np.random.default_rng(0).integers(2, size=(n_blocks, count), dtype=np.int8)
        return cls(2 * coins - 1, count**-0.5, ranks[codes])

    @property
    def count(self) -> int:
        return int(self.signs.shape[1])

    def sign(self, values: FloatArray, chunk: slice) -> FloatArray:
        """Return `values` (rows, variables) under the probes `chunk`: (rows, probes·variables)."""
        factors = self.signs[self.places, chunk] * self.scale
        return (factors[:, :, None] * values[:, None, :]).reshape(len(values), -1)


@dataclass(frozen=True)
class ProjectionVariance:
    """The variance that e′Ae would have if A were the projection UU′ on the instruments.

    With m_g = U_g′e_g, each term e_g′A_gh·e_h is then m_g′m_h. So the sum of their squares needs
    only the sum of m_g·m_g′ over the blocks.

    Attributes
    ----------
    basis : ndarray of shape (rows, instruments)
        U.
    products : ndarray of shape (variables·instruments, variables·instruments)
        That sum, for the m_g of every variable side by side.
    own_share : float
        The share of the variance that lies in the terms with g = h. A lacks those terms, so this
        says how far it is from the projection.
    """

    basis: FloatArray
    products: FloatArray
    own_share: float

    @classmethod
    def of(
        cls, basis: FloatArray, errors: FloatArray, ways: list[Partition]
    ) -> "ProjectionVariance":
        """Return it for the instruments' `basis`, weighted `errors` and the partitions `ways`."""
        n_rows, n_variables = errors.shape
        n_moments = n_variables * basis.shape[1]
        products = np.zeros((n_moments, n_moments))
        own_share = 0.0
        for blocks, sign in ways:
            codes = np.arange(n_rows) if blocks is None else blocks
            # Row g of each of these matrices holds one variable's errors in the block g.
            by_block = [
                sparse.csr_array((column, (codes, np.arange(n_rows)))) for column in errors.T
            ]
            of_this_way = np.zeros_like(products)
            own_terms = 0.0
            for some in cache_slices(codes.max() + 1, n_moments):
                moments = np.hstack([matrix[some] @ basis for matrix in by_block])
                of_this_way += moments.T @ moments
                own_terms += np.sum(np.einsum("ij,ij->i", moments, moments) ** 2)
            products += sign * of_this_way
            own_share = max(own_share, own_terms / np.sum(of_this_way**2))
        return cls(basis, products, own_share)

    def probed_products(self, signed_errors: FloatArray) -> FloatArray:
        """Return the estimate of `products` from `signed_errors` (rows, probes·variables)."""
        moments = (signed_errors.T @ self.basis).reshape(-1, len(self.products))
        return moments.T @ moments

    def missed(self, probed_products: FloatArray) -> FloatArray:
        """Return this variance less its estimate by probes, in the layout of a form's `noise`."""
        n_instruments = self.basis.shape[1]
        n_variables = len(self.products) // n_instruments
        shape = (n_variables, n_instruments, n_variables, n_instruments)
        exact = self.products.reshape(shape)
        difference = (self.products - probed_products).reshape(shape)
        # The variables a and c are those of block g, and b and d those of block h.
        noise = 2 * np.einsum("apcq,bpdq->abcd", exact, difference)
        return np.asarray(noise.reshape(n_variables**2, n_variables**2))


def _variance(variables: FloatArray, predictor: LeaveOutPredictor, rank: int) -> FloatArray:
    """Return the variance of e′Ae for every combination of `variables`, as a form's `noise`.

    The `variables` (rows, variables) are net of the controls. `predictor` is A, for `rank`
    instruments.
    """
    observations = predictor.full.observations
    n_variables = variables.shape[1]
    main_blocks = predictor.partitions[0].blocks
    # Residuals are too small by the controls' leverage, and leave-out residuals too large by as
    # much. To first order, their mean has the variance of the errors.
    errors = (variables + predictor.controls.inflate(variables, main_blocks)) / 2
    weights = observations.weights
    if main_blocks is None:  # the repeats of a row are then independent draws
        weights = np.sqrt(weights * observations.own_weights)
    errors *= weights[:, None]

    n_probes, projection = _plan_probes(errors, predictor, rank)
    chunk_numbers = min(_CHUNK_NUMBERS, memory_limit() / 8 / _ARRAYS_AT_ONCE)
    step = max(int(chunk_numbers / errors.size), 1)
    noise = np.zeros((n_variables**2, n_variables**2))
    probed_products = np.zeros(()) if projection is None else np.zeros_like(projection.products)
    for blocks, sign in predictor.partitions:
        probes = Probes.deal(variables, blocks, n_probes)
        for start in range(0, probes.count, step):
            signed_errors = probes.sign(errors, slice(start, start + step))
            noise += sign * _probe(errors, signed_errors, predictor)
            if projection is not None:
                probed_products += sign * projection.probed_products(signed_errors)
    if projection is not None:
        # The probes err on A as they do on the projection, where their error is known.
        noise += projection.missed(probed_products)
    return noise


def _plan_probes(
    errors: FloatArray, predictor: LeaveOutPredictor, rank: int
) -> tuple[int, ProjectionVariance | None]:
    """Return the number of probes, and the projection's variance if that lets fewer do.

    `errors` (rows, variables) are weighted, and `predictor` is A, for `rank` instruments.
    """
    affordable = _CHEAP_PROBES_TIMES_ROWS // len(errors)
    needed = _PROBES_TIMES_INSTRUMENTS // rank
    if needed <= max(affordable, _FEWEST_PROBES):
        return max(affordable, _FEWEST_PROBES), None
    basis = _instrument_basis(predictor, rank, needed)
    if basis is None:
        return needed, None
    projection = ProjectionVariance.of(basis, errors, predictor.partitions)
    # A difference of two squares has up to 2² times the variance of the small difference itself.
    needed_for_difference = int(np.ceil(4 * projection.own_share * needed))
    if needed_for_difference >= needed:
        return needed, None
    return max(needed_for_difference, affordable, _FEWEST_PROBES_OF_DIFFERENCE), projection


def _instrument_basis(predictor: LeaveOutPredictor, rank: int, n_probes: int) -> FloatArray | None:
    """Return U (rows, instruments), for which UU′ is the fit on the instruments net of controls.

    For `rank` instruments that are kept as codes, U has to be written out. The result is None if
    that would cost more than `n_probes` probes of the `predictor`, or too much memory.
    """
    smoother = predictor.full.smoother
    if smoother.penalties is None:
        return np.ascontiguousarray(smoother.basis * np.sqrt(smoother.shares))
    observations = predictor.full.observations
    shape = (len(observations.weights), rank + 2)  # with two to spare, no direction is missed
    n_bytes = 8 * shape[0] * shape[1]
    if rank > _COLUMNS_PER_PROBE * n_probes or n_bytes > memory_limit() / 2:
        return None
    # The fits of as many random columns as there are instruments span the instruments.
    noise = np.random.default_rng(0).random(shape) - 0.5
    fitted = predictor.controls.residuals(predictor.full.apply(noise))
    return fitted @ whitener(observations.inner(fitted, fitted))


def _probe(
    errors: FloatArray, signed_errors: FloatArray, predictor: LeaveOutPredictor
) -> FloatArray:
    """Return what some probes add to the variance of e′Ae: 2·Σ(e_g′·(A·signed e)_g)² over blocks.

    `errors` (rows, variables) are weighted, and `signed_errors` (rows, probes·variables) are the
    same with the probes' signs. The result has a row and a column for each pair of variables.
    """
    n_rows, n_variables = errors.shape
    weights = predictor.full.observations.weights[:, None]
    # The regressions apply the weights themselves.
    predicted = predictor.predict(predictor.controls.residuals(signed_errors / weights))
    predicted = predicted.reshape(n_rows, -1, 1, n_variables)
    terms = (errors[:, None, :, None] * predicted).reshape(n_rows, -1)
    noise = np.zeros((n_variables**2, n_variables**2))
    for blocks, sign in predictor.partitions:
        sums = terms if blocks is None else group_sums(terms, blocks)
        sums = sums.reshape(-1, n_variables**2)
        noise += 2 * sign * (sums.T @ sums)
    return noise
