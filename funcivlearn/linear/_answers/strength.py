"""How much the instruments say about the regressor, and what holds if they say little."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.typing import FloatArray
from ..._inference.anderson_rubin import invertible_moments, moment_set
from ..._inference.strength import WEAK_F, Strength
from .._fitting.problem import Problem
from .._fitting.scores import Products, Scores
from .._fitting.spectrum import Solution, principal_scores

#: Robust errors seldom cut an F twentyfold, so above this one `fit` can spare a pass over the rows.
_SURELY_STRONG = 20 * WEAK_F
#: A pass of fewer multiplications than this costs `fit` no noticeable time.
_CHEAP_PASS = 1e7
#: A direction of which a penalty keeps less than this is worth a note, if it is strong.
_MUCH_SHRUNK = 0.75


def direction_strength(problem: Problem, scores: Scores, fit: Solution) -> dict[str, FloatArray]:
    """An effective F statistic and the first-stage R² of each leading direction.

    The statistic divides the squared singular value by the noise in its row and its column of
    the cross-covariance, beyond the stronger directions. So it allows for both directions
    having been picked from many. For one regressor and F2SLS it is the effective F of Montiel
    Olea & Pflueger (2013), and with classical errors the usual F.
    """
    x, z, spectrum, count = problem.x, problem.z, fit.spectrum, fit.n_leading
    metric = np.eye(z.stop - z.start) if spectrum.metric is None else spectrum.metric
    values, right = spectrum.values[:count], spectrum.regressors[:, :count]
    left = metric.T @ problem.cov(z, x) @ right / values
    instruments = problem.combine((z, metric @ _complete(left)))
    regressors = problem.combine((x, _complete(right)))
    weighted = scores.cov(instruments, instruments)
    n_parameters = problem.n_controls + np.trace(weighted) ** 2 / np.sum(weighted**2)
    n_parameters = min(n_parameters, problem.size.n - 1)
    slopes = values / np.diag(weighted)[:count]
    errors = regressors[:, :count] - instruments[:, :count] * slopes
    noise = np.tril(scores.variances(instruments, errors, n_parameters)).sum(axis=0)
    noise += np.tril(scores.variances(regressors, instruments[:, :count], n_parameters), -1).sum(0)
    explained = slopes * values / np.diag(scores.cov(regressors, regressors))[:count]
    return {
        "f_statistic": np.divide(values**2, noise, out=np.full(count, np.inf), where=noise > 0),
        "partial_r2": np.minimum(explained, 1),
    }


def _complete(directions: FloatArray) -> FloatArray:
    """Orthonormal columns, followed by a basis of all that is orthogonal to them."""
    rest = np.linalg.qr(directions, mode="complete")[0][:, directions.shape[1] :]
    return np.hstack([directions, rest])


def strength_of(problem: Problem, scores: Scores, fit: Solution, name: str) -> Strength:
    """A row for each direction that is at least half kept."""
    figures = direction_strength(problem, scores, fit) | {"kept": fit.shares[: fit.n_leading]}
    remedy = (
        "Find stronger instruments, or rely on test_significance, test_operator and, for a scalar "
        "regressor, anderson_rubin."
    )
    if figures["f_statistic"].max() >= WEAK_F:
        remedy = "Noise alone can give such an F: keep fewer components, or raise alpha."
    index = pd.RangeIndex(1, fit.n_leading + 1, name="direction")
    return Strength(
        "direction", index, figures["f_statistic"], figures["partial_r2"], remedy, figures, name
    )


def shrinkage_notes(problem: Problem, scores: Scores, fit: Solution) -> list[str]:
    """A note on the first direction that the instruments move strongly and a penalty shrinks."""
    shrunk = np.flatnonzero((fit.shares > 0) & (fit.shares < _MUCH_SHRUNK))
    if not len(shrunk):
        return []
    first = Solution(fit.spectrum, fit.spectrum.first(shrunk[0] + 1))
    f = direction_strength(problem, scores, first)["f_statistic"][-1]
    note = (
        f"The penalty keeps only {fit.shares[shrunk[0]]:.0%} of direction {shrunk[0] + 1}, though "
        f"its first-stage F is {f:.0f}, so the estimate understates effects along it. Rely on the "
        "refit, or set a smaller alpha."
    )
    return [note] if f >= WEAK_F else []


def warn_if_weak(problem: Problem, scores: Scores, fit: Solution, name: str) -> None:
    """Judge by the model's own errors if its rows are at hand, and else by classical ones."""
    rows, observations = scores.sample.rows, scores.observations
    widths = problem.x.stop - problem.x.start, problem.z.stop - problem.z.start
    at_once = rows is not None and (
        observations.dependent or max(widths) < 10 or rows.size * sum(widths) < _CHEAP_PASS
    )
    classical = Scores(scores.sample, replace(observations, cov_type="classical"))
    strength = strength_of(problem, scores if at_once else classical, fit, name)
    if rows is not None and not at_once and strength.effective_f.max() < _SURELY_STRONG:
        strength = strength_of(problem, scores, fit, name)
    strength.warn()


def anderson_rubin(
    problem: Problem, scores: Scores, weight: FloatArray, level: float
) -> list[tuple[float, float]]:
    """The slopes β, in standard form, for which z is unrelated to ⟨y, weight⟩ − βx."""
    classical = scores.observations.classical
    regressor = problem.combine((problem.x, np.ones((1, 1))))
    pair = np.hstack([problem.combine((problem.y, weight[:, None])), regressor])
    if not scores.varying(scores.residualise(pair[:, :1], regressor)).any():
        raise ValueError(
            "y is an exact linear function of X, so there is no noise to base a confidence set "
            "on. Read the slope from coef_."
        )
    # A covariance of many moments is too noisy to invert; leading components keep the test valid.
    df = float(scores.estimate(Products.matched(regressor, regressor), problem.n_controls).df)
    most = max(int(df / 2) * classical, invertible_moments(df))
    instruments = problem.combine((problem.z, principal_scores(problem, problem.z)[1][:, :most]))
    r, mean = instruments.shape[1], scores.cov(instruments, pair)
    products = Products.all_pairs(
        instruments, scores.residualise(pair, instruments) if classical else pair
    )
    if classical:
        noise = scores.estimate(products, problem.n_controls + r)
    else:
        noise = scores.estimate(products.centred(mean.ravel()), problem.n_controls)
    return moment_set(mean, noise.root, float(noise.df), level, classical=classical)
