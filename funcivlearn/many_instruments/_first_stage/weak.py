"""The Anderson–Rubin set and the test of over-identification, for few instruments or many."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy import linalg, stats

from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from ..._inference.anderson_rubin import Intervals, accepted_between, invertible_moments, moment_set
from ..._inference.tests import NotTestableError
from .._sample.smoother import Smoother
from .quadratic import QuadraticForm

#: Up to this many instruments, the covariance of their moments may be estimated well enough to
#: invert, as the usual robust tests do.
_FEW = 10
#: The jackknifed tests shrink each instrument by this share, so that one which a single block
#: spans predicts nothing there.
SHRINKAGE = 1e-5
#: c⊗c for c = (1, −β), in powers of β.
_POWERS = np.array([[1, 0, 0], [0, -1, 0], [0, -1, 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class InstrumentSpan(Record):
    """The regressions on the controls without and with all instruments, which no tuning touches."""

    controls: Smoother
    full: Smoother
    rank: int  # of the instruments
    n_controls: int
    projection: bool  # False if the instruments are so many that `full` has to shrink them
    isolated: str = ""  # names the instruments in `full` that a jackknife cannot use

    def method(self, sample: Observations) -> str:
        """Which tests apply: "classical", "robust" or "jackknife"."""
        if self.projection and sample.classical:
            return "classical"
        df = sample.degrees_of_freedom(self.n_controls)
        few = self.rank <= min(invertible_moments(df), _FEW)
        return "robust" if few and self.projection and self.full.penalties is None else "jackknife"

    def form(self, variables: FloatArray, sample: Observations) -> QuadraticForm:
        if self.isolated:
            raise NotTestableError(
                f"{self.isolated}, and with so many instruments the test is jackknifed. Fit with "
                "the default first stage, which sets them aside, or with finer clusters."
            )
        full = self.full
        if full.penalties is None:
            full = replace(full, shares=full.shares * (1 - SHRINKAGE))
        return QuadraticForm.of(variables, self.controls.on(sample), full.on(sample), self.rank)

    def degrees_of_freedom(self, sample: Observations) -> int:
        """Of the χ² that lends e′Ae its skewness: no more than there are independent blocks."""
        blocks = sample.blocks()
        return self.rank if blocks is None else min(self.rank, len(np.unique(blocks)) - 1)


def anderson_rubin(
    span: InstrumentSpan, pair: FloatArray, sample: Observations, level: float
) -> Intervals:
    """The β for which the instruments do not predict e = pair·(1, −β), net of the controls."""
    method, lengths = span.method(sample), np.sqrt(sample.weights @ pair**2)
    invert = {"classical": _classical_set, "robust": _robust_set, "jackknife": _jackknife_set}
    unit = lengths[0] / lengths[1]
    found = invert[method](span, pair / lengths, sample, level)
    return [(float(lower * unit), float(upper * unit)) for lower, upper in found]


def _classical_set(
    span: InstrumentSpan, pair: FloatArray, sample: Observations, level: float
) -> Intervals:
    df = sample.n - span.n_controls - span.rank
    explained = sample.inner(pair, span.full.apply(pair, sample))
    critical = stats.f.ppf(level, span.rank, df) * span.rank / df
    slack = Polynomial(
        (critical * (sample.inner(pair, pair) - explained) - explained).ravel() @ _POWERS
    )
    return accepted_between(
        np.real(slack.roots()).astype(float), lambda beta: bool(slack(beta) >= 0)
    )


def _robust_set(
    span: InstrumentSpan, pair: FloatArray, sample: Observations, level: float
) -> Intervals:
    instruments, errors = span.full.basis, pair
    mean = sample.inner(instruments, pair)
    if sample.cov_type == "cr3":
        hat = span.full.on(sample)
        errors = hat.inflate(hat.residuals(pair), sample.clusters)
    scores = (instruments[:, :, None] * errors[:, None, :]).reshape(len(pair), -1)
    scores -= 0 if sample.cov_type == "cr3" else mean.ravel() / sample.n
    root = sample.root(scores) * np.sqrt(sample.correction(span.n_controls))
    return moment_set(
        mean, root, sample.degrees_of_freedom(span.n_controls), level, classical=False
    )


def _jackknife_set(
    span: InstrumentSpan, pair: FloatArray, sample: Observations, level: float
) -> Intervals:
    """Where e′Ae is not too large. The ends solve a quartic."""
    form, df = span.form(pair, sample), span.degrees_of_freedom(sample)
    critical = (stats.chi2.ppf(level, df) - df) / np.sqrt(2 * df)
    value = Polynomial(form.values.ravel() @ _POWERS)
    noise = np.fliplr(_POWERS.T @ form.noise @ _POWERS)
    variance = Polynomial([np.trace(noise, 2 - degree) for degree in range(5)])
    return accepted_between(
        (value**2 - critical**2 * variance).roots().real,
        lambda beta: form.standardised(np.array([1, -beta])) <= critical,
    )


def overidentification(
    span: InstrumentSpan, variables: FloatArray, sample: Observations
) -> tuple[float, float, str]:
    """The statistic, its p-value and its distribution. `variables` is y, then the endogenous x."""
    spare, method = span.rank - (variables.shape[1] - 1), span.method(sample)
    if method == "robust":
        statistic = _hansen(span.full.basis, variables, sample)
        return statistic, float(stats.chi2.sf(statistic, spare)), f"χ²({spare})"
    total = sample.inner(variables, variables)
    if method == "classical":
        # The smallest Anderson–Rubin statistic, which LIML attains.
        explained = sample.inner(variables, span.full.apply(variables, sample))
        share = max(linalg.eigvalsh(explained, total)[0], 0)
        df = sample.n - span.n_controls - span.rank
        statistic = float(share / (1 - share) * df / spare)
        return statistic, float(stats.f.sf(statistic, spare, df)), f"F({spare}, {df:.6g})"
    # As in Chao, Hausman, Newey, Swanson & Woutersen (2014), at the jackknifed LIML estimate.
    form, df = span.form(variables, sample), span.degrees_of_freedom(sample)
    score = form.standardised(linalg.eigh(form.values, total)[1][:, 0])
    statistic = max(df + np.sqrt(2 * df) * score, 0)
    spare = max(df - (variables.shape[1] - 1), 1)
    return float(statistic), float(stats.chi2.sf(statistic, spare)), f"χ²({spare}), jackknifed"


def _hansen(instruments: FloatArray, variables: FloatArray, sample: Observations) -> float:
    """Hansen's J of two-step GMM."""
    moments = sample.inner(instruments, variables)
    slopes = np.linalg.lstsq(moments[:, 1:], moments[:, 0], rcond=None)[0]
    root = sample.root(instruments * (variables @ np.r_[1, -slopes])[:, None])
    moments = whitener(root.T @ root).T @ moments
    slopes = np.linalg.lstsq(moments[:, 1:], moments[:, 0], rcond=None)[0]
    return float(np.sum((moments @ np.r_[1, -slopes]) ** 2))
