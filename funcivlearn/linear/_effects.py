"""Effects and their sampling error, in standard form."""

from dataclasses import dataclass

import numpy as np

from .._core.spectral import TOLERANCE
from .._core.typing import FloatArray
from ._problem import Problem
from ._scores import Products, Scores
from ._spectrum import Solution, Spectrum

#: The refit behind the bands keeps this many more directions than the tuned fit.
EXTRA_COMPONENTS = 3

#: Along a shock's part that even the refit leaves out, the kernel is taken to be unknown, with
#: a standard deviation of this share of its fitted size.
UNSEEN_KERNEL = 0.2


def undersmooth(problem: Problem, fit: Solution, spectrum: Spectrum) -> Solution:
    """A fit on `spectrum` whose bias is small beside its noise."""
    kept = round(fit.effective_components)
    affordable = int((problem.size.n - problem.n_controls) / 2)
    shares = spectrum.first(max(kept, min(kept + EXTRA_COMPONENTS, affordable), 1))
    return Solution(
        spectrum, np.maximum(shares, fit.shares) if spectrum is fit.spectrum else shares
    )


@dataclass(frozen=True, eq=False)
class Response:
    """A response of y. Its band surrounds `center`, with the covariance root′root."""

    estimate: FloatArray
    center: FloatArray
    root: FloatArray
    df: float
    unseen: float  # the squared length of the shock's part that the band's fit leaves out

    @property
    def oversmoothed(self) -> bool:
        """Whether the estimate misses the band's centre by half its size and 4 standard errors."""
        gap = np.sum((self.estimate - self.center) ** 2)
        return bool(gap > max(16 * np.sum(self.root**2), np.sum(self.center**2) / 4))


def respond(
    problem: Problem,
    scores: Scores,
    fit: Solution,
    refit: Solution | None,
    shock: FloatArray,
    *,
    outside: float = 0.0,
    weight: FloatArray | None = None,
    direct: FloatArray | None = None,
) -> Response:
    """The response to `shock`: y's curve in its own units, or its product with `weight`.

    Without a `refit`, the error is that of Seong & Seo (2021, eq. 3.7). `direct` is a
    combination of the controls whose covariance with y adds to the response. `outside`
    is the squared length of the shock's part that no row of X shares.
    """
    y, banded = problem.y, fit if refit is None else refit
    identity = np.eye(y.stop - y.start)
    outcome = identity if weight is None else weight[:, None]

    def report(values: FloatArray) -> FloatArray:
        return y.decode(values) if weight is None else values

    def influence(solution: Solution) -> FloatArray:
        """The variable a whose covariance with y is the response."""
        regressors, instruments = solution.spectrum.solver(solution.shares)
        through = problem.combine((problem.z, instruments @ (shock @ regressors)[:, None]))
        return through if direct is None else through + direct

    observed = problem.combine((y, outcome), net=False)
    estimate, center = (report(scores.cov(influence(s), observed))[0] for s in (fit, banded))
    noise = scores.noise(
        Products.all_pairs(influence(banded), banded.residuals(problem) @ outcome),
        banded.effective_components + problem.n_controls,
    )
    directions = banded.spectrum.regressors
    unseen = float(np.sum((shock - directions @ (banded.shares * (shock @ directions))) ** 2))
    unseen = (unseen if unseen > TOLERANCE**2 * (shock @ shock) else 0.0) + outside
    # Where the fit is exact, rounding error must not count as one more point for a uniform band.
    spread = np.linalg.norm(noise.root, axis=0)
    root = report(noise.root * (spread > TOLERANCE * spread.max()))
    if refit is not None:
        kernel_size = np.linalg.norm(report(fit.factors(problem)[1] @ outcome), axis=0)
        root = np.vstack([root, UNSEEN_KERNEL * np.sqrt(unseen) * kernel_size])
    return Response(estimate, center, root, noise.df, unseen)
