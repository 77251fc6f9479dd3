"""The ridge or least-squares first stage on categorical instruments, without their dummies.

Ridge needs no principal components: it is least squares on the dummies of the instruments and
of the fixed effects together, with a penalty on the former. As alpha vanishes, its jackknife is
the UJIVE of Kolesár (2013), with each row weighted by one less its leverage on the controls.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._core.algebra.spectral import whitener
from ..._core.effects.dummies import DummyRegression
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.roles import REDUNDANT
from ..._core.typing import FloatArray
from .._sample.controls import Controls, demean
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .._sample.smoother import Hat, Smoother
from .components import LEAST_SHRINKAGE
from .fits import InstrumentFit
from .jackknife import leave_out_of
from .regularization import Regularization
from .selection import auto_candidates, descend
from .strength import conventional_f
from .weak import SHRINKAGE, InstrumentSpan


@dataclass(frozen=True)
class CodedFit:
    """A first stage, and the map from a variable to the coefficients of Z's columns."""

    hat: Hat
    dummies: DummyRegression
    root: FloatArray  # from the dense columns, net of the dummies, to the smoother's basis
    on_levels: FloatArray  # the regression of the dense columns on the dummies


class CodedInstruments:
    """Z and the regressors `x`, which are net of the controls, with what every alpha shares."""

    def __init__(
        self,
        x: FloatArray,
        z: MixedMatrix,
        columns: InstrumentColumns,
        controls: Controls,
        settings: Regularization,
    ) -> None:
        sample = controls.sample
        centred = sample.centre(z.numbers)[0]
        net = controls.net(centred)
        net *= sample.weights @ net**2 > REDUNDANT * (sample.weights @ centred**2)
        z = replace(z, numbers=net)
        self.x, self.z, self.controls, self.sample = x, z, controls, sample
        self._instruments, self._settings = columns, settings
        self._joint = FixedEffects([*controls.factors, *z.codes], self.sample.weights)
        self._dense = np.hstack([controls.dense, z.numbers])
        n_effects = len(controls.factors)
        self._first_level = sum(self._joint.sizes[:n_effects])
        sizes = self._joint.sizes[n_effects:]
        self._columns = np.concatenate(
            [part.columns[:size] for part, size in zip(z.categories, sizes, strict=True)]
        )

    @cached_property
    def projection(self) -> CodedFit:
        """Least squares."""
        net = demean(self._dense, self._joint)
        root = whitener(self.sample.inner(net, net))
        smoother = Smoother.projection(net[:, :0], net @ root)
        smoother = replace(smoother, factors=self._joint.codes, n_effects=self._joint.rank)
        hat = smoother.on(self.sample, self._joint)
        return CodedFit(hat, self._joint, root, self._joint.coefficients(self._dense))

    @property
    def rank(self) -> int:
        """The number of independent instruments beyond the controls."""
        return round(self.projection.hat.smoother.n_parameters) - self.controls.rank

    @cached_property
    def explained(self) -> FloatArray:
        return self.explains(self.x)

    def explains(self, values: FloatArray) -> FloatArray:
        """The sums of squares that least squares explains of `values`, net of the controls."""
        return np.asarray(self.sample.weights @ self.projection.hat.apply(values) ** 2)

    @cached_property
    def _scales(self) -> FloatArray:
        return self._instruments.scales(self.variances, self._settings.standardize)

    def span(self) -> InstrumentSpan:
        full, controls = self._ridge(0, SHRINKAGE).hat.smoother, self.controls
        return InstrumentSpan(controls.hat.smoother, full, self.rank, controls.rank, True)

    def fit(self) -> InstrumentFit:
        settings, sample = self._settings, self.sample
        if settings.name is None or self.rank == self.x.shape[1]:
            weights, smoother = self._coefficients(self.projection), self.projection.hat.smoother
            return InstrumentFit(weights, self.rank, smoother, alpha=settings.alpha or 0.0)
        kappa = np.array([self._largest_eigenvalue()])
        unit, fits = settings.unit(kappa), {}
        alphas = auto_candidates(kappa, settings, 1, 1) / unit
        alphas = alphas if settings.alpha is None else np.array([settings.alpha])

        def error(j: int) -> float:
            ridge = self._ridge(alphas[j] * unit)
            predictions, error = leave_out_of(self.x, self.controls, ridge.hat)
            trace = ridge.hat.leverage @ (sample.weights / sample.own_weights)
            weights, kept = self._coefficients(ridge), float(trace - self.controls.rank)
            fits[j] = InstrumentFit(weights, kept, None, predictions, float(alphas[j]))
            return error

        best, errors = descend(error, int(np.sum(alphas[1:] * unit > self._guess())), len(alphas))
        if settings.alpha is not None:
            return fits[best]
        tried = sorted(errors)
        path = {"alpha": alphas[tried], "criterion": np.array([errors[j] for j in tried])}
        return replace(fits[best], path=path)

    def _guess(self) -> float:
        """The best absolute alpha if all coefficients were drawn alike: the mean κ over F − 1."""
        statistic = conventional_f(self.x, self.explained, self.rank, self.controls).mean()
        return float(self._scales**2 @ self.variances / self.rank / np.fmax(statistic - 1, 1e-3))

    @cached_property
    def _overlap(self) -> tuple[sparse.csr_array | None, FloatArray]:
        """The cross-products of Z's dummies with those of the effects, and with the controls."""
        weighted = self.z.dummies.T.tocsr() @ sparse.diags_array(self.sample.weights)
        effects = self.controls.effects
        return (
            None if effects is None else weighted @ effects.dummies,
            weighted @ self.controls.dense,
        )

    @cached_property
    def variances(self) -> FloatArray:
        """Of each column, net of the controls; 0 if they explain it."""
        (with_effects, with_controls), weights = self._overlap, self.sample.weights
        totals = self.z.dummies.T @ weights
        net = totals - np.sum(with_controls**2, axis=1)
        if self.controls.effects is not None and with_effects is not None:
            net -= self.controls.effects.explained(with_effects)
        net[self.z.numeric] = weights @ self.z.numbers**2
        return np.asarray(np.where(net > REDUNDANT * totals, net, 0) / self.sample.n)

    def _largest_eigenvalue(self) -> float:
        """κ₁ of the scaled columns, by Lanczos iterations that never read the rows."""
        z, weights, effects = self.z, self.sample.weights, self.controls.effects
        (with_effects, with_controls), scales = self._overlap, self._scales
        gram = z.dummies.T @ sparse.diags_array(weights) @ z.dummies
        cross = z.sums(weights[:, None] * z.numbers)

        def covariance_times(vector: FloatArray) -> FloatArray:
            vector = scales * vector.ravel()
            image = gram @ vector - with_controls @ (vector @ with_controls)
            if effects is not None and with_effects is not None:
                image -= with_effects @ effects.invert(with_effects.T @ vector[:, None])[:, 0]
            image += cross @ vector[z.numeric]
            image[z.numeric] = vector @ cross
            return np.asarray(scales * image / self.sample.n)

        operator = LinearOperator((z.width, z.width), covariance_times, dtype=float)
        start = np.random.default_rng(0).standard_normal(z.width)
        return float(eigsh(operator, 1, v0=start, tol=1e-7, return_eigenvectors=False)[0])

    def _ridge(self, alpha: float, least: float = LEAST_SHRINKAGE) -> CodedFit:
        """The fit at an absolute alpha, which shrinks no column by less than the share `least`."""
        scales, used, sample = self._scales, self._scales > 0, self.sample
        penalties = np.full(len(scales), np.inf)
        penalties[used] = np.maximum(alpha / scales[used] ** 2, least * self.variances[used])
        penalties *= sample.n
        on_dummies = np.r_[np.zeros(self._first_level), penalties[self._columns]]
        on_dense = np.r_[np.zeros(self.controls.dense.shape[1]), penalties[self.z.numeric]]
        dummies = self._joint.penalised(on_dummies)
        on_levels = dummies.coefficients(self._dense)
        net = self._dense - dummies.dummies @ on_levels
        # A sum of squares, which keeps its digits where the dummies nearly span a column.
        gram = sample.inner(net, net) + on_levels.T * _finite(on_dummies) @ on_levels
        kept = np.isfinite(on_dense)
        root = whitener((gram + np.diag(_finite(on_dense))) * np.outer(kept, kept))
        smoother = Smoother.projection(net[:, :0], net @ root)
        smoother = replace(smoother, factors=dummies.codes, penalties=on_dummies)
        return CodedFit(smoother.on(sample, dummies), dummies, root, on_levels)

    def _coefficients(self, fit: CodedFit) -> FloatArray:
        """Of x, with a row for each column of Z."""
        x = self.x
        on_dense = fit.root @ self.sample.inner(fit.hat.smoother.basis, x)
        on_levels = fit.dummies.coefficients(x) - fit.on_levels @ on_dense
        coef = np.zeros((self.z.width, x.shape[1]))
        coef[self.z.numeric] = on_dense[self.controls.dense.shape[1] :]
        coef[self._columns] = on_levels[self._first_level :]
        return coef


def _finite(penalties: FloatArray) -> FloatArray:
    return np.where(np.isfinite(penalties), penalties, 0)
