"""Effects and their sampling error, in standard form."""

from dataclasses import replace

import numpy as np

from ..._core.algebra.spectral import TOLERANCE
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from .._fitting.design_effects import leaves_clusters_out, leverage_factor
from .._fitting.problem import Problem
from .._fitting.scores import Products, Scores
from .._fitting.spectrum import Solution, Spectrum

#: The refit behind the bands keeps this many more directions than the tuned fit. With two, the
#: bias that is left made bands cover too seldom in the papers' designs.
EXTRA_COMPONENTS = 3

#: Along a shock's part that even the refit leaves out, the kernel is taken to be unknown, with
#: a standard deviation of this share of its fitted size. Without it, uniform bands all but never
#: cover in those designs; the share was chosen on them.
UNSEEN_KERNEL = 0.2

#: A direction chosen on dependent rows shrinks the residuals as this many fixed ones would.
_TUNED = 2


def undersmooth(problem: Problem, fit: Solution, spectrum: Spectrum) -> Solution:
    """A fit on `spectrum` whose bias is small beside its noise."""
    kept = round(fit.effective_components)
    affordable = int((problem.size.n - problem.n_controls) / 2)
    shares = spectrum.first(max(kept, min(kept + EXTRA_COMPONENTS, affordable), 1))
    return Solution(
        spectrum, np.maximum(shares, fit.shares) if spectrum is fit.spectrum else shares
    )


def is_oversmoothed(response: Estimates) -> bool:
    """Whether the estimate misses the band's centre by half its size and 4 standard errors."""
    gap = np.sum((response.values - response.middle) ** 2)
    return bool(gap > max(16 * np.sum(response.root**2), np.sum(response.middle**2) / 4))


def respond(
    problem: Problem,
    scores: Scores,
    fit: Solution,
    refit: Solution | None,
    shocks: FloatArray,
    *,
    outside: FloatArray | float = 0.0,
    weights: FloatArray | None = None,
    direct: FloatArray | None = None,
    design_effect: float = 1.0,
) -> tuple[Estimates, FloatArray]:
    """The response to each row of `shocks`, and the squared length of its part that is left out.

    A response is y's curve in its own units, or its products with the columns of `weights`.
    Without a `refit`, the error is that of Seong & Seo (2021, eq. 3.7). `direct` holds a
    combination of the controls for each shock, whose covariance with y adds to the response.
    `outside` is the squared length of each shock's part that no row of X shares. `design_effect`
    is the one that tuning found.
    """
    y, banded = problem.y, fit if refit is None else refit
    outcome = np.eye(y.stop - y.start) if weights is None else weights

    def report(values: FloatArray) -> FloatArray:
        """The last axis, which holds one response after another, in y's units."""
        if weights is not None:
            return values
        curves = y.decode(values.reshape(-1, len(outcome)))
        return curves.reshape(*values.shape[:-1], len(shocks) * curves.shape[1])

    def influence(solution: Solution) -> FloatArray:
        """The variables a whose covariances with y are the responses."""
        regressors, instruments = solution.spectrum.solver(solution.shares)
        through = problem.combine((problem.z, instruments @ (shocks @ regressors).T))
        return through if direct is None else through + direct

    observed = problem.combine((y, outcome), net=False)
    values, center = (report(scores.cov(influence(s), observed).ravel()) for s in (fit, banded))
    products = Products.all_pairs(influence(banded), banded.residuals(problem) @ outcome)
    # A fit that keeps every direction of X is plain 2SLS, and has that method's errors.
    plain = refit is None or fit.effective_components >= problem.x.stop - problem.x.start - 0.5
    design_effect = 1.0 if plain else design_effect
    if leaves_clusters_out(scores, design_effect):
        products, design_effect = replace(products, fit=banded.hat(problem)), 1.0
    error = scores.estimate(products, banded.effective_components + problem.n_controls)
    # Where the fit is exact, rounding error must not count as one more point for a uniform band.
    spread = error.std_error.reshape(len(shocks), -1)
    exact = (spread <= TOLERANCE * spread.max(axis=1, keepdims=True)) & (weights is None)
    root = report(error.root * ~exact.ravel())
    root *= leverage_factor(problem, scores, _TUNED * banded.effective_components, design_effect)
    directions = banded.spectrum.regressors
    unseen = shocks - (shocks @ directions * banded.shares) @ directions.T
    unseen *= np.sum(unseen**2, 1, keepdims=True) > TOLERANCE**2 * np.sum(
        shocks**2, 1, keepdims=True
    )
    overlap = unseen @ unseen.T + np.diag(np.zeros(len(shocks)) + outside)
    if refit is not None and overlap.any():
        kernel = fit.factors(problem)[1] @ outcome
        size = np.linalg.norm(y.decode(kernel) if weights is None else kernel, axis=0)
        root = np.vstack([root, UNSEEN_KERNEL * np.kron(matrix_root(overlap), size)])
    return Estimates(values, root, error.df, center), np.diag(overlap)
