"""The ridge or least-squares first stage on categorical instruments, without their dummies.

Ridge needs no principal components: it is least squares on the dummies of the instruments and
of the fixed effects together, with a penalty on the former. As alpha vanishes, its jackknife is
the UJIVE of Kolesár (2013), with each row weighted by one less its leverage on the controls.

The regressors of that joint regression are of two sorts. The *levels* are those of the effects,
then those of Z's categories. The *dense columns* are the other controls, then Z's numbers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._core.algebra.rounding import (
    is_explained,
    rounding_variance,
)
from ..._core.algebra.spectral import whitener
from ..._core.effects.dummies import DummyRegression
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.typing import FloatArray
from .._sample.controls import Controls, demean
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .._sample.smoother import Hat, Smoother
from .fits import TEST_SHRINKAGE, InstrumentFit, InstrumentSpan
from .jackknife import LEAST_SHRINKAGE, leave_out_of
from .regularization import Regularization
from .selection import descend, smooth_candidates
from .strength import conventional_f


@dataclass(frozen=True)
class CodedFit:
    """The joint regression at one alpha.

    Attributes
    ----------
    hat : Hat
        The map from a variable to its fit.
    dummies : DummyRegression
        The regression on the levels alone.
    root : ndarray of shape (dense columns, directions)
        The map from the dense columns, net of the levels, to the basis of `hat`.
    on_levels : ndarray of shape (levels, dense columns)
        The coefficients of the dense columns on the levels.
    """

    hat: Hat
    dummies: DummyRegression
    root: FloatArray
    on_levels: FloatArray


class CodedInstruments:
    """The regression of `x` on instruments whose categories stay as codes.

    It holds what every alpha shares, and answers as `DenseInstruments` does.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the controls.
    z : MixedMatrix
        The instruments.
    columns : InstrumentColumns
        What the columns of `z` mean.
    controls : Controls
    settings : Regularization
    """

    def __init__(
        self,
        x: FloatArray,
        z: MixedMatrix,
        columns: InstrumentColumns,
        controls: Controls,
        settings: Regularization,
    ) -> None:
        observations = controls.observations
        weights = observations.weights
        centred = observations.centre(z.numbers)[0]
        net = controls.net(centred)
        net[:, controls.explains(centred, net, rounding_variance(z.numbers))] = 0

        self._x = x
        self._z = replace(z, numbers=net)
        self._columns = columns
        self._controls = controls
        self._observations = observations
        self._settings = settings
        self._levels = FixedEffects([*controls.factors, *z.codes], weights)
        self._dense = np.hstack([controls.dense, net])

        n_control_factors = len(controls.factors)
        self._n_control_levels = sum(self._levels.sizes[:n_control_factors])
        # The column of z for each later level. A category's last levels may have no rows.
        sizes = self._levels.sizes[n_control_factors:]
        self._level_columns = np.concatenate(
            [category.columns[:size] for category, size in zip(z.categories, sizes, strict=True)]
        )

    @property
    def rank(self) -> int:
        """The number of independent instruments beyond the controls."""
        return round(self._least_squares.hat.smoother.n_parameters) - self._controls.rank

    @cached_property
    def explained(self) -> FloatArray:
        """The sums of squares of x that least squares on the instruments explains."""
        return self.explains(self._x)

    def explains(self, values: FloatArray) -> FloatArray:
        """Return the sums of squares that least squares explains of net `values` (rows, any)."""
        fitted = self._least_squares.hat.apply(values)
        return np.asarray(self._observations.weights @ fitted**2)

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of each column of z net of the controls, and 0 if they explain it."""
        z = self._z
        weights = self._observations.weights
        with_effects, with_controls = self._cross_products
        squares = z.dummies.T @ weights
        net_squares = squares - np.sum(with_controls**2, axis=1)
        if self._controls.effects is not None and with_effects is not None:
            net_squares -= self._controls.effects.explained(with_effects)
        net_squares[z.numeric] = weights @ z.numbers**2
        net_squares = np.where(
            is_explained(net_squares, squares, from_moments=True), 0, net_squares
        )
        return np.asarray(net_squares / self._observations.n)

    def span(self) -> InstrumentSpan:
        """Return the regressions that the tests of the instruments compare."""
        controls = self._controls
        full = self._ridge(0, TEST_SHRINKAGE).hat.smoother
        return InstrumentSpan(controls.hat.smoother, full, self.rank, controls.rank, True)

    def fit(self) -> InstrumentFit:
        """Return least squares, or the jackknifed ridge at the user's alpha or a tuned one."""
        settings = self._settings
        # With one instrument for each regressor there is no many-instrument bias to remove.
        if settings.name is None or self.rank == self._x.shape[1]:
            return InstrumentFit(
                z_weights=self._coefficients(self._least_squares),
                effective_rank=self.rank,
                smoother=self._least_squares.hat.smoother,
                alpha=settings.alpha or 0.0,
            )
        largest = np.array([self._largest_eigenvalue()])
        unit = settings.unit(largest)
        if settings.alpha is not None:
            return self._jackknife(settings.alpha, unit)[0]
        return self._tune(smooth_candidates(largest, settings) / unit, unit)

    def _tune(self, alphas: FloatArray, unit: float) -> InstrumentFit:
        """Return the best jackknifed ridge among the falling `alphas`, of which a few are tried.

        They are on the user's scale, and `unit` makes them absolute.
        """
        fits = {}

        def error_of(candidate: int) -> float:
            fits[candidate], error = self._jackknife(alphas[candidate], unit)
            return error

        start = int(np.sum(alphas[1:] * unit > self._guess_alpha()))
        best, errors = descend(error_of, start, len(alphas))
        tried = sorted(errors)
        path = {"alpha": alphas[tried], "criterion": np.array([errors[j] for j in tried])}
        return replace(fits[best], path=path)

    def _jackknife(self, alpha: float, unit: float) -> tuple[InstrumentFit, float]:
        """Return the jackknifed ridge at the absolute `alpha` × `unit`, and its relative error."""
        ridge = self._ridge(alpha * unit)
        predictions, error = leave_out_of(self._x, self._controls, ridge.hat)
        repeats = self._observations.weights / self._observations.own_weights
        trace = ridge.hat.leverage @ repeats
        fit = InstrumentFit(
            z_weights=self._coefficients(ridge),
            effective_rank=float(trace - self._controls.rank),
            predictions=predictions,
            alpha=float(alpha),
        )
        return fit, error

    def _guess_alpha(self) -> float:
        """Return the absolute alpha that would be best if all coefficients were drawn alike.

        That is the mean eigenvalue over F − 1, the first stage's ratio of signal to noise.
        """
        f_statistic = conventional_f(self._x, self.explained, self.rank, self._controls).mean()
        mean_eigenvalue = self._scales**2 @ self.variances / self.rank
        return float(mean_eigenvalue / np.fmax(f_statistic - 1, 1e-3))

    @cached_property
    def _scales(self) -> FloatArray:
        """The factor by which each column of z is scaled before it is penalised."""
        return self._columns.scales(self.variances, self._settings.standardize)

    @cached_property
    def _cross_products(self) -> tuple[sparse.csr_array | None, FloatArray]:
        """The products of z's dummies (rows) with the effects' levels and the dense controls."""
        weighted = self._z.dummies.T.tocsr() @ sparse.diags_array(self._observations.weights)
        effects = self._controls.effects
        with_effects = None if effects is None else weighted @ effects.dummies
        return with_effects, weighted @ self._controls.dense

    def _largest_eigenvalue(self) -> float:
        """Return the largest eigenvalue of the covariance of z, scaled and net of the controls.

        Lanczos iterations find it from cross-products, so they never read the rows.
        """
        z = self._z
        weights = self._observations.weights
        effects = self._controls.effects
        with_effects, with_controls = self._cross_products
        with_dummies = z.dummies.T @ sparse.diags_array(weights) @ z.dummies
        with_numbers = z.transpose_times(weights[:, None] * z.numbers)

        def covariance_times(vector: FloatArray) -> FloatArray:
            """Return that covariance times a `vector` with an entry for each column of z."""
            vector = self._scales * vector.ravel()
            image = with_dummies @ vector - with_controls @ (vector @ with_controls)
            if effects is not None and with_effects is not None:
                image -= with_effects @ effects.invert(with_effects.T @ vector[:, None])[:, 0]
            # The numbers are net of the controls already.
            image += with_numbers @ vector[z.numeric]
            image[z.numeric] = vector @ with_numbers
            return np.asarray(self._scales * image / self._observations.n)

        operator = LinearOperator((z.width, z.width), covariance_times, dtype=float)
        start = np.random.default_rng(0).standard_normal(z.width)  # so that a fit can be repeated
        return float(eigsh(operator, 1, v0=start, tol=1e-7, return_eigenvectors=False)[0])

    @cached_property
    def _least_squares(self) -> CodedFit:
        """The joint regression without penalties."""
        levels = self._levels
        net = demean(self._dense, levels)
        root = whitener(self._observations.inner(net, net))
        smoother = _on_levels_and_basis(levels, net @ root)
        hat = replace(smoother, n_effects=levels.rank).on(self._observations, levels)
        return CodedFit(hat, levels, root, levels.coefficients(self._dense))

    def _ridge(self, alpha: float, least_shrinkage: float = LEAST_SHRINKAGE) -> CodedFit:
        """Return the joint regression at an absolute `alpha`.

        It shrinks no instrument by less than the share `least_shrinkage`, and no control at all.
        """
        # An infinite penalty leaves a column out.
        used = self._scales > 0
        penalties = np.full(len(used), np.inf)
        penalties[used] = self._observations.n * np.maximum(
            alpha / self._scales[used] ** 2, least_shrinkage * self.variances[used]
        )
        n_dense_controls = self._controls.dense.shape[1]
        level_penalties = np.r_[np.zeros(self._n_control_levels), penalties[self._level_columns]]
        dense_penalties = np.r_[np.zeros(n_dense_controls), penalties[self._z.numeric]]

        levels = self._levels.penalised(level_penalties)
        on_levels = levels.coefficients(self._dense)
        net = self._dense - levels.dummies @ on_levels
        # A sum of squares, which keeps its digits where the dummies nearly span a column.
        gram = self._observations.inner(net, net)
        gram += (on_levels.T * _zero_if_infinite(level_penalties)) @ on_levels
        gram += np.diag(_zero_if_infinite(dense_penalties))
        kept = np.isfinite(dense_penalties)
        root = whitener(gram * np.outer(kept, kept))
        smoother = replace(_on_levels_and_basis(levels, net @ root), penalties=level_penalties)
        return CodedFit(smoother.on(self._observations, levels), levels, root, on_levels)

    def _coefficients(self, fit: CodedFit) -> FloatArray:
        """Return the slopes of x on z in the joint regression `fit`: (columns of z, regressors)."""
        x = self._x
        on_dense = fit.root @ self._observations.inner(fit.hat.smoother.basis, x)
        on_levels = fit.dummies.coefficients(x) - fit.on_levels @ on_dense
        slopes = np.zeros((self._z.width, x.shape[1]))
        slopes[self._z.numeric] = on_dense[self._controls.dense.shape[1] :]
        slopes[self._level_columns] = on_levels[self._n_control_levels :]
        return slopes


def _on_levels_and_basis(levels: DummyRegression, basis: FloatArray) -> Smoother:
    """Return the smoother of the dummies of `levels` and, in full, each column of `basis`."""
    no_controls = basis[:, :0]
    return Smoother(no_controls, basis, np.ones(basis.shape[1]), factors=levels.codes)


def _zero_if_infinite(penalties: FloatArray) -> FloatArray:
    return np.where(np.isfinite(penalties), penalties, 0)
