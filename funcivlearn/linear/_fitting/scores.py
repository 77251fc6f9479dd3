"""The covariance of products of linear combinations, which every standard error needs.

The *stacked columns* are X's curves, y, Z and the controls, side by side and centred. A
*combination* is a matrix (stacked columns, variables) that maps them to new variables, such as
instruments or residuals. A *score* is the product of two such variables in one row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.algebra.spectral import whitener
from ..._core.messages import show
from ..._core.study.observations import Observations
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray, IntArray
from ..._inference.estimates import Estimates
from .problem import Coordinates, Problem
from .sample import StackedSample

#: A regularised first stage spends far fewer parameters than it has instruments: at most these.
_MOST_LEVERAGED = 10
#: A variance below this share of its terms' squared size is what rounding left of a zero.
_CANCELLED = 1e-14
#: Shortening a root costs a decomposition, which pays only with this many rows for each column.
_TALL = 4


def _columns_in_use(combination: FloatArray) -> slice:
    """Return the run of stacked columns outside which a `combination` is zero.

    Most combinations draw on one curve alone, so their products can skip the others.
    """
    used = np.flatnonzero(combination.any(axis=1))
    if not len(used):
        return slice(0)
    return slice(used[0], used[-1] + 1)


def _centred_values(rows: FloatArray, mean: FloatArray, combination: FloatArray) -> FloatArray:
    """Return the variables of a `combination` in `rows` of stacked columns with this `mean`."""
    used = _columns_in_use(combination)
    # The transposes store each variable in one run, which is far faster for a few long ones.
    values = (combination[used].T @ rows[:, used].T).T
    values -= mean[used] @ combination[used]
    return values


@dataclass(frozen=True, eq=False)
class Products:
    """A list of scores. Score k is variable first[k] of `left` times second[k] of `right`.

    Attributes
    ----------
    left, right : ndarray of shape (stacked columns, any)
        Two combinations. The instruments are `left` and the residuals `right`, which matters to
        the jackknife and to shift-share errors.
    first, second : ndarray of shape (products,)
    centre : float or ndarray of shape (scores,)
        What is subtracted from each row's scores.
    fit : pair of combinations, or None
        The X and A for which the fit behind the residuals, controls aside, is X·Cov(A, y). If it
        is given, each cluster's residuals come from that fit without the cluster, as in CR3.
    mix : ndarray of shape (products, scores) or None
        If given, the scores are the products times this matrix.
    """

    left: FloatArray
    right: FloatArray
    first: IntArray
    second: IntArray
    centre: FloatArray | float = 0.0
    fit: tuple[FloatArray, FloatArray] | None = None
    mix: FloatArray | None = None

    @classmethod
    def all_pairs(cls, left: FloatArray, right: FloatArray) -> Self:
        """Return every product: all of `right`, for one variable of `left` after another."""
        first, second = np.divmod(np.arange(left.shape[1] * right.shape[1]), right.shape[1])
        return cls(left, right, first, second)

    @classmethod
    def matched(cls, left: FloatArray, right: FloatArray) -> Self:
        """Return the product of each variable of `left` with the one at its place in `right`."""
        positions = np.arange(left.shape[1])
        return cls(left, right, positions, positions)

    def centred(self, mean: FloatArray) -> Self:
        """Return these scores less their `mean`."""
        return replace(self, centre=mean)

    def mixed(self, products: FloatArray) -> FloatArray:
        """Return the scores that some values of the `products` (last axis) make."""
        return products if self.mix is None else products @ self.mix

    def multiply(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the uncentred scores (rows, scores), given both combinations' values in rows."""
        return self.mixed(left[:, self.first] * right[:, self.second])

    def of_variables(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the scores (rows, scores), given both combinations' values in those rows."""
        return self.multiply(left, right) - self.centre

    def evaluate(self, rows: FloatArray, mean: FloatArray) -> FloatArray:
        """Return the scores of `rows` of the stacked columns, which have this overall `mean`."""
        n_scores = len(self.first) if self.mix is None else self.mix.shape[1]
        scores = np.empty((len(rows), n_scores))
        for piece in row_slices(len(rows), len(self.first)):
            left = _centred_values(rows[piece], mean, self.left)
            right = _centred_values(rows[piece], mean, self.right)
            scores[piece] = self.of_variables(left, right)
        return scores


#: Reads all the rows again. It returns the covariance of the scores' sum.
SecondPass = Callable[[Products], FloatArray]


@dataclass(frozen=True, eq=False)
class Scores:
    """A fitted sample, ready to say how precisely it measures any mean of products.

    Attributes
    ----------
    sample : StackedSample
    observations : Observations
    second_pass : callable or None
        Where the sample kept only its moments, this reads the rows again.
    """

    sample: StackedSample
    observations: Observations
    second_pass: SecondPass | None = None

    @property
    def available(self) -> bool:
        """Whether `estimate` can be computed."""
        has_rows = self.sample.rows is not None or self.second_pass is not None
        return has_rows or self.observations.classical

    def _kept_rows(self) -> tuple[FloatArray, FloatArray]:
        """Return the rows as they were kept, which is roughly centred, and their exact mean."""
        sample = self.sample
        assert sample.rows is not None and sample.shift is not None
        return sample.rows[:, :-1], sample.moments.mean - sample.shift

    def cov(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the covariances (a, b) of the variables of `left` with those of `right`.

        Both are combinations: matrices (stacked columns, a) and (stacked columns, b), which map the
        data's columns to new variables.
        """
        moments = self.sample.moments
        rows = _columns_in_use(left)
        columns = _columns_in_use(right)
        factors = [left[rows].T, moments.scatter[rows, columns], right[columns]]
        return np.linalg.multi_dot(factors) / moments.tally.total

    def values(self, combination: FloatArray) -> FloatArray:
        """Return the variables (rows, k) that a `combination` (stacked columns, k) makes."""
        rows, mean = self._kept_rows()
        return _centred_values(rows, mean, combination)

    def curve_values(self, problem: Problem, curve: Coordinates) -> FloatArray:
        """Return a whole `curve` of `problem` in each kept row, as (rows, coordinates)."""
        rows, mean = self._kept_rows()
        values = problem.standard_products(rows, curve)
        values -= problem.standard_products(mean, curve)
        return values

    def products_with(self, variables: FloatArray, positions: IntArray) -> FloatArray:
        """Return the sums of products (k, stacked columns) of `variables` with the centred columns.

        `variables` has shape (rows, k), and holds values for the kept rows at these `positions`.
        """
        rows, mean = self._kept_rows()
        sums = -np.outer(variables.sum(axis=0), mean)
        for piece in row_slices(len(positions), rows.shape[1]):
            sums += variables[piece].T @ rows[positions[piece]]
        return sums

    def _control_basis(self, further: FloatArray | None = None) -> FloatArray:
        """Return the controls in each row, orthonormal under the weights.

        The variables of the combination `further`, if there is one, count as controls too.
        """
        n_stacked = len(self.sample.moments.mean)
        controls = np.zeros((n_stacked, self.sample.n_controls))
        controls[n_stacked - self.sample.n_controls :] = np.eye(self.sample.n_controls)
        if further is not None:
            controls = np.hstack([controls, further])
        return self.values(controls @ whitener(self.observations.n * self.cov(controls, controls)))

    def net_of_controls(self, variables: FloatArray) -> FloatArray:
        """Return what the constant and the controls leave of `variables`, which is (rows, k)."""
        centred = variables - self.observations.mean(variables)
        basis = self._control_basis()
        return centred - basis @ self.observations.inner(basis, centred)

    def covariances_with(
        self, instrument: FloatArray, variables: FloatArray, n_parameters: float
    ) -> Estimates:
        """Return an instrument's covariances with some variables, and their sampling error.

        Unlike `estimate`, it serves an instrument that is no combination of the stacked columns.

        Parameters
        ----------
        instrument : ndarray of shape (rows, 1)
            It has unit variance, and is net of the controls.
        variables : ndarray of shape (rows, k)
            They are net of the controls. The array is overwritten.
        n_parameters : float
            The number for which the small-sample factor allows.
        """
        observations = self.observations
        covariances = observations.inner(variables, instrument)[:, 0] / observations.n
        if observations.kind.jackknife:
            basis = np.hstack([self._control_basis(), instrument / np.sqrt(observations.n)])
            variables = observations.leave_out(variables, basis)
        if observations.kind.random_shocks:
            scores = observations.scores(instrument, variables)
        else:  # the plain products, in place to spare memory
            scores = np.multiply(variables, instrument, out=variables)
            scores -= covariances
        root = observations.root(scores)
        if len(root) > _TALL * root.shape[1]:
            root = matrix_root(root.T @ root)
        correction = observations.correction(n_parameters) * observations.centring_correction()
        root *= np.sqrt(correction) / observations.n
        df = observations.degrees_of_freedom(n_parameters)
        return Estimates(covariances, root, df, errors=observations.describe())

    def mean(self, products: Products) -> FloatArray:
        """Return the mean of each score, before any centring."""
        covariances = self.cov(products.left, products.right)
        return products.mixed(covariances[products.first, products.second])

    def varying(self, combination: FloatArray) -> FloatArray:
        """Return `combination` (stacked columns, k), with zero for variables that cancel out.

        Those are the ones whose variance is mere rounding error, beside the size of their terms.
        """
        term_sizes = np.sqrt(self.sample.moments.variances) @ np.abs(combination)
        variances = np.diag(self.cov(combination, combination))
        return combination * (variances > _CANCELLED * term_sizes**2)

    def residualise(self, combination: FloatArray, white: FloatArray) -> FloatArray:
        """Return what is left of `combination` after regression on the variables of `white`.

        Both are (stacked columns, any), and those variables must have unit covariance.
        """
        return combination - white @ self.cov(white, combination)

    def variances(self, left: FloatArray, right: FloatArray, n_parameters: float) -> FloatArray:
        """Return the variance of the mean of each product, without their covariances.

        The result has a row for each variable of the combination `left`, and a column for each of
        `right`. The small-sample factor allows for `n_parameters`.
        """
        observations = self.observations
        if observations.classical:
            left_variances = np.diag(self.cov(left, left))
            right_variances = np.diag(self.cov(right, right))
            squares = observations.n * np.outer(left_variances, right_variances)
        elif observations.kind.sums_squares and self.sample.rows is not None:
            rows, mean = self._kept_rows()
            right_squares = observations.weigh(self.values(right)) ** 2
            squares = np.zeros((left.shape[1], right.shape[1]))
            for piece in row_slices(len(rows), left.shape[1]):
                squares += (_centred_values(rows[piece], mean, left) ** 2).T @ right_squares[piece]
        else:
            columns = [Products.all_pairs(left, variable[:, None]) for variable in right.T]
            errors = [self.estimate(products, n_parameters).std_error for products in columns]
            return np.column_stack(errors) ** 2
        return squares * observations.correction(n_parameters) / observations.n**2

    def summed_variances(
        self, problem: Problem, curve: Coordinates, right: FloatArray, n_parameters: float
    ) -> FloatArray | None:
        """Return the sum of `variances` over all the coordinates of a curve, at far less cost.

        The result has an entry for each variable of the combination `right`. It is None for a
        sample or a kind of error that has no such shortcut. `problem` holds the `curve`, and the
        small-sample factor allows for `n_parameters`.
        """
        observations = self.observations
        kind = observations.kind
        if observations.classical:
            right_variances = np.diag(self.cov(right, right))
            squares = observations.n * np.trace(problem.cov(curve, curve)) * right_variances
        elif self.sample.rows is None:
            return None
        elif kind.sums_squares:
            values = self.curve_values(problem, curve)
            squared_lengths = np.einsum("ij,ij->i", values, values)
            squares = squared_lengths @ observations.weigh(self.values(right)) ** 2
        elif kind.jackknife or kind.random_shocks or len(observations.clusterings) > 1:
            return None  # there, one coordinate's variance depends on which others come with it
        else:
            values = self.curve_values(problem, curve)
            roots = (observations.root(values * each[:, None]) for each in self.values(right).T)
            squares = np.array([np.sum(root**2) for root in roots])
        return np.asarray(squares * observations.correction(n_parameters) / observations.n**2)

    def estimate(self, products: Products, n_parameters: float) -> Estimates:
        """Return the mean of `products` with its error, after `n_parameters` were fitted."""
        observations = self.observations
        if observations.classical:
            root = self._classical_root(products)
        elif self.sample.rows is not None:
            if products.fit is not None:
                observations = observations.with_jackknife()
            root = self._root_from_rows(products, observations)
        elif self.second_pass is not None:
            root = matrix_root(self.second_pass(products))
        else:
            raise ValueError(
                f"cov_type={show(observations.cov_type)} needs the rows, and this model kept only "
                "their moments, as it was fitted in batches. Call second_pass(batches) first, or "
                "fit with cov_type='classical'."
            )
        return Estimates(
            self.mean(products),
            root * np.sqrt(observations.correction(n_parameters)) / observations.n,
            observations.degrees_of_freedom(n_parameters),
            errors=observations.describe(),
        )

    def _classical_root(self, products: Products) -> FloatArray:
        """Return a root for the sum of the scores, if their two factors are independent."""
        left = self.cov(products.left, products.left)[np.ix_(products.first, products.first)]
        right = self.cov(products.right, products.right)[np.ix_(products.second, products.second)]
        of_products = self.observations.n * left * right
        return matrix_root(products.mixed(products.mixed(of_products).T))

    def _root_from_rows(self, products: Products, observations: Observations) -> FloatArray:
        """Return a root for the sum of the scores, under the kind of error of `observations`."""
        if observations.kind.jackknife:
            scores = self._left_out_scores(products)
        elif observations.kind.random_shocks:
            instruments = self.values(products.left)
            residuals = self.values(products.right)
            scores = observations.scores(instruments, residuals, products.multiply, products.centre)
        else:  # the plain products, in pieces that spare memory
            scores = products.evaluate(*self._kept_rows())
        root = observations.root(scores)
        # A root needs no more rows than it has columns.
        return matrix_root(root.T @ root) if len(root) > root.shape[1] else root

    def _left_out_scores(self, products: Products) -> FloatArray:
        """Return the scores, with each cluster's residuals taken from a fit without it."""
        regressors = None
        instruments = None
        if products.fit is None:
            # A test has no fit but the regression on its instruments, which lead on the left.
            basis = self._control_basis(products.left[:, :_MOST_LEVERAGED])
        else:
            basis = self._control_basis()
            regressors = self.values(products.fit[0])
            instruments = self.values(products.fit[1]) / self.observations.n
        residuals = self.values(products.right)
        left_out = self.observations.leave_out(residuals, basis, regressors, instruments)
        return products.of_variables(self.values(products.left), left_out)
