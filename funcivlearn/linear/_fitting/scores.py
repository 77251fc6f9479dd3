"""The covariance of products of linear combinations, which every standard error needs.

A combination is a matrix that maps the stacked, centred columns to new variables. A score is
the product of one variable of the `left` combination with one of the `right`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.algebra.spectral import whitener
from ..._core.study.observations import Observations
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray, IntArray
from ..._inference.estimates import Estimates
from .sample import StackedSample

#: A regularised first stage spends far fewer parameters than it has instruments: at most these.
_MOST_LEVERAGED = 10


@dataclass(frozen=True, eq=False)
class Products:
    """Scores: variable first[k] of `left` times variable second[k] of `right`, less centre[k]."""

    left: FloatArray
    right: FloatArray
    first: IntArray
    second: IntArray
    centre: FloatArray | float = 0.0
    #: If `right` holds residuals that are to be corrected for their cluster's leverage, as CR3
    #: does: the combinations X and A for which the fit, controls aside, is X·Cov(A, y).
    fit: tuple[FloatArray, FloatArray] | None = None
    mix: FloatArray | None = None  # if given, the scores are the products times this matrix

    @classmethod
    def all_pairs(cls, left: FloatArray, right: FloatArray) -> "Products":
        first, second = np.divmod(np.arange(left.shape[1] * right.shape[1]), right.shape[1])
        return cls(left, right, first, second)

    @classmethod
    def matched(cls, left: FloatArray, right: FloatArray) -> "Products":
        return cls(left, right, np.arange(left.shape[1]), np.arange(left.shape[1]))

    def centred(self, mean: FloatArray) -> "Products":
        return replace(self, centre=mean)

    def mixed(self, products: FloatArray) -> FloatArray:
        return products if self.mix is None else products @ self.mix

    def evaluate(self, rows: FloatArray, mean: FloatArray) -> FloatArray:
        """The scores of `rows`, whose columns have this `mean` over the whole sample."""
        scores = np.empty((len(rows), len(self.first) if self.mix is None else self.mix.shape[1]))
        left_mean, right_mean = mean @ self.left, mean @ self.right
        for piece in row_slices(len(rows), len(self.first)):
            left, right = rows[piece] @ self.left - left_mean, rows[piece] @ self.right - right_mean
            scores[piece] = self.mixed(left[:, self.first] * right[:, self.second]) - self.centre
        return scores


#: Reads all the rows again. It returns the covariance of the scores' sum, and the rows' totals.
SecondPass = Callable[[Products], tuple[FloatArray, Observations]]


@dataclass(frozen=True, eq=False)
class Scores:
    """A fitted sample, ready to say how precisely it measures any mean of products."""

    sample: StackedSample
    observations: Observations
    second_pass: SecondPass | None = None

    @property
    def available(self) -> bool:
        """Whether `estimate` can be computed."""
        has_rows = self.sample.rows is not None or self.second_pass is not None
        return has_rows or self.observations.classical

    def cov(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """The covariance of two combinations."""
        moments = self.sample.moments
        return np.linalg.multi_dot([left.T, moments.scatter, right]) / moments.tally.total

    def values(self, combination: FloatArray) -> FloatArray:
        """A combination in each of the rows that were kept."""
        rows, shift = self.sample.rows, self.sample.shift
        assert rows is not None and shift is not None
        return rows[:, :-1] @ combination - (self.sample.moments.mean - shift) @ combination

    def _left_out(self, products: Products) -> FloatArray:
        """The scores, with each cluster's residuals taken from a fit without it.

        A test has no fit but the regression on its instruments, the leading ones on the left.
        """
        size, n = len(products.left), self.observations.n
        controls = np.eye(size)[:, size - self.sample.n_controls :]
        if products.fit is None:
            controls = np.hstack([controls, products.left[:, :_MOST_LEVERAGED]])
        basis = self.values(controls @ whitener(n * self.cov(controls, controls)))
        fit = (
            ()
            if products.fit is None
            else (self.values(products.fit[0]), self.values(products.fit[1]) / n)
        )
        right = self.observations.leave_out(self.values(products.right), basis, *fit)
        scores = self.values(products.left)[:, products.first] * right[:, products.second]
        return products.mixed(scores) - products.centre

    def mean(self, products: Products) -> FloatArray:
        means = self.cov(products.left, products.right)[products.first, products.second]
        return products.mixed(means)

    def varying(self, combination: FloatArray) -> FloatArray:
        """The combination, with zero for each variable whose terms cancel to rounding error."""
        terms = np.sqrt(np.diag(self.sample.moments.covariance)) @ np.abs(combination)
        return combination * (np.diag(self.cov(combination, combination)) > 1e-14 * terms**2)

    def residualise(self, combination: FloatArray, white: FloatArray) -> FloatArray:
        """What is left of a combination after regression on one with unit covariance."""
        return combination - white @ self.cov(white, combination)

    def variances(self, left: FloatArray, right: FloatArray, n_parameters: float) -> FloatArray:
        """The variance of the mean of each product, with a row for each variable of `left`."""
        observations, sample = self.observations, self.sample
        if observations.classical:
            squares = observations.n * np.outer(
                *(np.diag(self.cov(side, side)) for side in (left, right))
            )
        elif observations.dependent or sample.rows is None or sample.shift is None:
            products = (Products.all_pairs(left, one[:, None]) for one in right.T)
            return np.column_stack(
                [self.estimate(each, n_parameters).std_error ** 2 for each in products]
            )
        else:
            rows, mean = sample.rows[:, :-1], sample.moments.mean - sample.shift
            weighted = observations.weigh(self.values(right)) ** 2
            squares = np.zeros((left.shape[1], right.shape[1]))
            for piece in row_slices(len(rows), left.shape[1]):
                squares += ((rows[piece] @ left - mean @ left) ** 2).T @ weighted[piece]
        return squares * observations.correction(n_parameters) / observations.n**2

    def estimate(self, products: Products, n_parameters: float) -> Estimates:
        """The mean of `products` with its sampling error, after `n_parameters` were estimated."""
        sample, observations, n = self.sample, self.observations, self.observations.n
        if observations.classical:
            left = self.cov(products.left, products.left)[np.ix_(products.first, products.first)]
            right = self.cov(products.right, products.right)
            right = right[np.ix_(products.second, products.second)]
            root = matrix_root(products.mixed(products.mixed(n * left * right).T))
        elif sample.rows is not None and sample.shift is not None:
            jackknife = observations.cov_type == "cr3" or products.fit is not None
            if jackknife and observations.clusters is not None:
                scores = self._left_out(products)
                observations = replace(observations, cov_type="cr3")
            else:
                scores = products.evaluate(sample.rows[:, :-1], sample.moments.mean - sample.shift)
            root = observations.root(scores)
            root = matrix_root(root.T @ root) if len(root) > root.shape[1] else root
        elif self.second_pass is not None:
            covariance, observations = self.second_pass(products)
            root = matrix_root(covariance)
        else:
            raise ValueError(
                f"cov_type={observations.cov_type!r} needs the rows, and this model kept only "
                "their moments, as it was fitted in batches. Call second_pass(batches) first, or "
                "fit with cov_type='classical'."
            )
        root = root * np.sqrt(observations.correction(n_parameters)) / n
        return Estimates(self.mean(products), root, observations.degrees_of_freedom(n_parameters))
