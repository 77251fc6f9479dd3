"""The Anderson–Rubin set and the test of over-identification, for few instruments or many.

Both ask whether the instruments predict an error e = y − x′β, and neither needs them to be strong.
There are three methods:

- "classical" compares sums of squares, which is right for any number of instruments.
- "robust" inverts the covariance of the instruments' products with e, so they must be few.
- "jackknife" uses the quadratic form of `quadratic`, for many.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial
from scipy import linalg, stats

from ..._core.algebra.spectral import whitener
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from ..._inference.anderson_rubin import (
    Intervals,
    accepted_between,
    classical_set,
    invertible_moments,
    moment_set,
)
from ..._inference.tests import NotTestableError
from .._first_stage.fits import TEST_SHRINKAGE, InstrumentSpan
from .._first_stage.jackknife import blocks_hold_all_dependence
from .quadratic import QuadraticForm

#: Up to this many instruments, the covariance of their moments may be estimated well enough to
#: invert, as the usual robust tests do.
_MOST_ROBUST_INSTRUMENTS = 10
#: For c = (1, −β), the product of this matrix with (1, β, β²) is c⊗c.
_POWERS_OF_BETA = np.array([[1, 0, 0], [0, -1, 0], [0, -1, 0], [0, 0, 1]])


@dataclass(frozen=True)
class InstrumentTests:
    """The tests of one fitted linear model.

    Attributes
    ----------
    span : InstrumentSpan
        The regressions on the controls, without and with the instruments.
    variables : ndarray of shape (rows, 1 + regressors)
        y and then the endogenous regressors, net of the controls.
    observations : Observations
    """

    span: InstrumentSpan
    variables: FloatArray
    observations: Observations

    @property
    def n_endogenous(self) -> int:
        return int(self.variables.shape[1]) - 1

    @property
    def method(self) -> Literal["classical", "robust", "jackknife"]:
        """The method that suits the kind of error and the number of instruments."""
        span = self.span
        if not span.projection:
            return "jackknife"
        if self.observations.kind.equal_variance:
            return "classical"
        df = self.observations.degrees_of_freedom(span.n_controls)
        are_few = span.rank <= min(invertible_moments(df), _MOST_ROBUST_INSTRUMENTS)
        has_basis = span.full.penalties is None  # instruments that are kept as codes have none
        return "robust" if are_few and has_basis else "jackknife"

    def anderson_rubin(self, level: float) -> Intervals:
        """Return the β of the only endogenous regressor for which Z does not predict y − βx."""
        # With both variables of length 1, the roots that end the intervals keep their digits.
        lengths = np.sqrt(self.observations.weights @ self.variables**2)
        unitless = replace(self, variables=self.variables / lengths)
        if self.method == "classical":
            explained, total = unitless._sums_of_squares()
            df = self._residual_df
            intervals = classical_set(explained, total - explained, self.span.rank, df, level)
        elif self.method == "robust":
            intervals = unitless._robust_set(level)
        else:
            intervals = unitless._jackknife_set(level)
        unit = lengths[0] / lengths[1]
        return [(float(lower * unit), float(upper * unit)) for lower, upper in intervals]

    def overidentification(self) -> tuple[float, float, str]:
        """Return the statistic for the instruments' agreement, its p-value and its distribution."""
        n_spare = self.span.rank - self.n_endogenous
        if self.method == "robust":
            statistic = self._hansen_j()
            return statistic, float(stats.chi2.sf(statistic, n_spare)), f"chi2({n_spare})"
        if self.method == "classical":
            # The smallest Anderson–Rubin statistic, which the LIML estimate attains.
            least_r2 = max(linalg.eigvalsh(*self._sums_of_squares())[0], 0)
            df = self._residual_df
            statistic = float(least_r2 / (1 - least_r2) * df / n_spare)
            return statistic, float(stats.f.sf(statistic, n_spare, df)), f"F({n_spare}, {df:.6g})"

        # As in Chao, Hausman, Newey, Swanson & Woutersen (2014), at the jackknifed LIML estimate.
        form = self._quadratic_form()
        total = self.observations.inner(self.variables, self.variables)
        at_estimate = linalg.eigh(form.values, total)[1][:, 0]
        df = self._chi2_df
        statistic = float(max(df + np.sqrt(2 * df) * form.standardised(at_estimate), 0))
        n_spare = max(df - self.n_endogenous, 1)
        return statistic, float(stats.chi2.sf(statistic, n_spare)), f"chi2({n_spare}), jackknifed"

    @property
    def _residual_df(self) -> float:
        """The observations that the controls and the instruments leave free."""
        return self.observations.n - self.span.n_controls - self.span.rank

    @property
    def _chi2_df(self) -> int:
        """The degrees of freedom of the χ² whose skewness the jackknifed statistic is given.

        They are the instruments, or the independent blocks if those are fewer.
        """
        blocks = self.observations.blocks()
        if blocks is None:
            return self.span.rank
        return min(self.span.rank, len(np.unique(blocks)) - 1)

    def _sums_of_squares(self) -> tuple[FloatArray, FloatArray]:
        """Return the variables' cross-products that the instruments explain, and their total."""
        inner = self.observations.inner
        fitted = self.span.full.on(self.observations).apply(self.variables)
        return inner(self.variables, fitted), inner(self.variables, self.variables)

    def _robust_set(self, level: float) -> Intervals:
        """Return the β at which the products of the instruments with y − βx may average zero."""
        observations = self.observations
        instruments = self.span.full.basis
        moments = observations.inner(instruments, self.variables)
        if observations.kind.jackknife:
            hat = self.span.full.on(observations)
            left_out = hat.inflate(hat.residuals(self.variables), observations.blocks())
            scores = observations.scores(instruments, left_out, _all_products)
        else:
            mean = moments.ravel() / observations.n
            scores = observations.scores(instruments, self.variables, _all_products, mean)
        n_controls = self.span.n_controls
        correction = observations.correction(n_controls) * observations.centring_correction()
        root = observations.root(scores) * np.sqrt(correction)
        df = observations.degrees_of_freedom(n_controls)
        return moment_set(moments, root, df, level, classical=False)

    def _jackknife_set(self, level: float) -> Intervals:
        """Return the β at which the jackknifed form e′Ae is not too large, for e = y − βx.

        The form is quadratic in β and its variance quartic, so the ends solve a quartic.
        """
        form = self._quadratic_form()
        df = self._chi2_df
        critical = (stats.chi2.ppf(level, df) - df) / np.sqrt(2 * df)
        value = Polynomial(form.values.ravel() @ _POWERS_OF_BETA)
        # Entry (i, j) multiplies β to the power i + j, so each antidiagonal gives one coefficient.
        by_powers = _POWERS_OF_BETA.T @ form.noise @ _POWERS_OF_BETA
        variance = Polynomial([np.trace(np.fliplr(by_powers), 2 - power) for power in range(5)])
        ends = (value**2 - critical**2 * variance).roots().real

        def accepts(beta: float) -> bool:
            return bool(form.standardised(np.array([1, -beta])) <= critical)

        return accepted_between(ends, accepts)

    def _quadratic_form(self) -> QuadraticForm:
        """Return the jackknifed form of the variables, or say why there is none."""
        span = self.span
        observations = self.observations
        if span.isolated:
            raise NotTestableError(
                f"{span.isolated}, and with so many instruments the test is jackknifed. Fit with "
                "the default first stage, which sets them aside, or with finer clusters."
            )
        if not blocks_hold_all_dependence(observations):
            raise NotTestableError(
                f"With {span.rank} instruments the test is jackknifed, and errors of the kind "
                f"{observations.describe()!r} have no blocks of rows to leave out. Use fewer "
                "instruments, or clustered errors."
            )
        full = span.full
        if full.penalties is None:  # penalties hold this shrinkage already
            full = replace(full, shares=full.shares * (1 - TEST_SHRINKAGE))
        controls = span.controls.on(observations)
        return QuadraticForm.of(self.variables, controls, full.on(observations), span.rank)

    def _hansen_j(self) -> float:
        """Return Hansen's J: the least weighted sum of squared moments, in two-step GMM."""
        instruments = self.span.full.basis
        moments = self.observations.inner(instruments, self.variables)
        first_step_errors = self.variables @ _error_combination(moments)
        root = self.observations.root(
            self.observations.scores(instruments, first_step_errors[:, None])
        )
        whitened = whitener(root.T @ root).T @ moments
        return float(np.sum((whitened @ _error_combination(whitened)) ** 2))


def _all_products(instruments: FloatArray, errors: FloatArray) -> FloatArray:
    """Return, row by row, all the `errors` times one of the `instruments` after another."""
    return (instruments[:, :, None] * errors[:, None, :]).reshape(len(errors), -1)


def _error_combination(moments: FloatArray) -> FloatArray:
    """Return the c = (1, −β) that makes `moments` @ c shortest. Their columns are y's, then x's."""
    slopes = np.linalg.lstsq(moments[:, 1:], moments[:, 0], rcond=None)[0]
    return np.concatenate([[1.0], -slopes])
