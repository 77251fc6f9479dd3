"""How much the instruments say about the regressor, and what holds if they say little.

Strength is judged for each *direction* of a fit: a combination of the instruments, and the
combination of the regressor that it moves. See `Spectrum`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.algebra.spectral import MANY_COLUMNS
from ..._core.typing import FloatArray
from ..._inference.anderson_rubin import invertible_moments, moment_set
from ..._inference.strength import WEAK_F, Strength
from .._fitting.problem import Coordinates, Problem
from .._fitting.scores import Products, Scores
from .._fitting.spectrum import Solution, leading_scores

#: Robust errors seldom cut an F twentyfold, so above this one `fit` can spare a pass over the rows.
_SURELY_STRONG_F = 20 * WEAK_F
#: A pass over the rows costs `fit` no noticeable time if X and Z each have fewer coordinates than
#: the first of these, or if it takes fewer multiplications than the second.
_FEW_COORDINATES = 10
_FEW_MULTIPLICATIONS = 1e7
#: A sum of variances that is found by subtraction keeps ten digits above this share of the total.
_SAFE_REMAINDER = 1e-6
#: A direction of which a penalty keeps less than this is worth a note, if it is strong.
_MUCH_SHRUNK_SHARE = 0.75


def direction_strength(problem: Problem, scores: Scores, fit: Solution) -> dict[str, FloatArray]:
    """Return the "f_statistic" and the "partial_r2" of each leading direction of `fit`.

    The statistic divides the squared singular value by the noise in its row and its column of
    the cross-covariance, beyond the stronger directions. So it allows for both directions
    having been picked from many. For one regressor and F2SLS it is the effective F of Montiel
    Olea & Pflueger (2013), and with classical errors the usual F.
    """
    spectrum = fit.spectrum
    count = fit.n_leading
    metric = spectrum.metric
    values = spectrum.values[:count]
    right = spectrum.regressors[:, :count]
    left = problem.cov(problem.z, problem.x) @ right / values
    z_covariance = problem.cov(problem.z, problem.z)
    if metric is not None:
        left = metric.T @ left
        z_covariance = metric.T @ z_covariance @ metric
    effective_instruments = np.trace(z_covariance) ** 2 / np.sum(z_covariance**2)
    n_parameters = min(problem.n_controls + effective_instruments, problem.size.n - 1)

    z_side = _Side(problem, problem.z, left, metric)
    x_side = _Side(problem, problem.x, right)
    instruments = z_side.combine(left)
    regressors = x_side.combine(right)
    slopes = values / np.diag(scores.cov(instruments, instruments))
    errors = regressors - instruments * slopes
    # Each of these has a column for each direction. Its lower triangle leaves out stronger ones.
    across_instruments = z_side.variances(scores, errors, n_parameters)
    if scores.observations.kind.random_shocks:  # which need the instruments on the left
        across_regressors = scores.variances(instruments, x_side.whole(), n_parameters).T
    else:
        across_regressors = x_side.variances(scores, instruments, n_parameters)
    noise = np.tril(across_instruments).sum(axis=0) + np.tril(across_regressors, -1).sum(axis=0)

    regressor_variances = np.diag(scores.cov(regressors, regressors))
    return {
        "f_statistic": np.divide(values**2, noise, out=np.full(count, np.inf), where=noise > 0),
        "partial_r2": np.minimum(slopes * values / regressor_variances, 1),
    }


@dataclass(frozen=True, eq=False)
class _Side:
    """One side, z or x, of the cross-covariance whose directions are judged.

    Attributes
    ----------
    problem : Problem
    curve : Coordinates
    directions : ndarray of shape (any, directions)
        Orthonormal columns, which act on curve @ metric.
    metric : ndarray of shape (the curve's coordinates, any) or None
        None stands for the identity.
    """

    problem: Problem
    curve: Coordinates
    directions: FloatArray
    metric: FloatArray | None = None

    def combine(self, vectors: FloatArray) -> FloatArray:
        """Return the combination that gives curve @ metric @ vectors."""
        if self.metric is not None:
            vectors = self.metric @ vectors
        return self.problem.combine((self.curve, vectors))

    def whole(self) -> FloatArray:
        """Return the combination for the directions, and then for a basis of all the rest."""
        basis, _ = np.linalg.qr(self.directions, mode="complete")
        rest = basis[:, self.directions.shape[1] :]
        return self.combine(np.hstack([self.directions, rest]))

    def variances(self, scores: Scores, partners: FloatArray, n_parameters: float) -> FloatArray:
        """Return `scores.variances` of the `whole` side with the combination `partners`.

        The rows after those of the directions may come as one sum, which on a fine grid is far
        cheaper. The small-sample factor allows for `n_parameters`.
        """
        total = None
        if self.metric is None and self.curve.width >= MANY_COLUMNS:
            total = scores.summed_variances(self.problem, self.curve, partners, n_parameters)
        if total is not None:
            leading = scores.variances(self.combine(self.directions), partners, n_parameters)
            rest = total - leading.sum(axis=0)
            if (rest > _SAFE_REMAINDER * total).all():
                return np.vstack([leading, rest])
        return scores.variances(self.whole(), partners, n_parameters)


def strength_of(problem: Problem, scores: Scores, fit: Solution, name: str) -> Strength:
    """Return the first stage's table, with a row for each direction that is at least half kept.

    Parameters
    ----------
    problem : Problem
    scores : Scores
        Its kind of errors is that of the F statistics.
    fit : Solution
    name : str
        What warnings call the regressor.
    """
    figures = direction_strength(problem, scores, fit)
    figures["kept"] = fit.shares[: fit.n_leading]
    if figures["f_statistic"].max() >= WEAK_F:
        remedy = "Noise alone can give such an F: keep fewer components, or raise alpha."
    else:
        remedy = (
            "Find stronger instruments, or rely on what holds however weak they are: "
            "effect(shock, target='produced'), test_significance, test_operator and, for a scalar "
            "regressor, anderson_rubin."
        )
    index = pd.RangeIndex(1, fit.n_leading + 1, name="direction")
    return Strength(
        "direction", index, figures["f_statistic"], figures["partial_r2"], remedy, figures, name
    )


def shrinkage_notes(problem: Problem, scores: Scores, fit: Solution) -> list[str]:
    """Return a note if the first direction that a penalty shrinks much is strong, or else none."""
    much_shrunk = np.flatnonzero((fit.shares > 0) & (fit.shares < _MUCH_SHRUNK_SHARE))
    if not len(much_shrunk):
        return []
    first = much_shrunk[0]
    up_to_first = Solution(fit.spectrum, fit.spectrum.first(first + 1))
    f_statistic = direction_strength(problem, scores, up_to_first)["f_statistic"][-1]
    note = (
        f"The penalty keeps only {fit.shares[first]:.0%} of direction {first + 1}, though its "
        f"first-stage F is {f_statistic:.0f}, so the estimate understates effects along it. Rely "
        "on the refit, or set a smaller alpha."
    )
    return [note] if f_statistic >= WEAK_F else []


def warn_if_weak(problem: Problem, scores: Scores, fit: Solution, name: str) -> None:
    """Warn of weak instruments, and spare a dear pass over the rows where they are surely strong.

    Parameters
    ----------
    problem : Problem
    scores : Scores
        Its own kind of errors decides if it can read the rows, and otherwise classical errors do.
    fit : Solution
    name : str
        What the warning calls the regressor.
    """
    # Dependent rows can cut an F by any factor, so their classical F proves nothing.
    if scores.available and (scores.observations.dependent or _is_cheap_pass(problem)):
        strength_of(problem, scores, fit, name).warn()
        return

    classical = Scores(scores.sample, scores.observations.as_classical())
    strength = strength_of(problem, classical, fit, name)
    if scores.available and strength.effective_f.max() < _SURELY_STRONG_F:
        strength = strength_of(problem, scores, fit, name)
    strength.warn()


def _is_cheap_pass(problem: Problem) -> bool:
    """Tell whether a robust F from the rows would add no noticeable time to `fit`."""
    widths = [problem.x.width, problem.z.width]
    n_cells = problem.size.rows * (len(problem.factor) + len(problem.on_controls))
    return max(widths) < _FEW_COORDINATES or n_cells * sum(widths) < _FEW_MULTIPLICATIONS


def anderson_rubin(
    problem: Problem, scores: Scores, weight: FloatArray, level: float
) -> list[tuple[float, float]]:
    """Return the intervals of slopes β, in standard form, that leave ⟨y, weight⟩ − βx free of z.

    Parameters
    ----------
    problem : Problem
        Its x is a scalar.
    scores : Scores
    weight : ndarray of shape (y's coordinates,)
    level : float
        The confidence level of the set.
    """
    classical = scores.observations.classical
    regressor = problem.combine((problem.x, np.ones((1, 1))))
    outcome = problem.combine((problem.y, weight[:, None]))
    if not scores.varying(scores.residualise(outcome, regressor)).any():
        raise ValueError(
            "y is an exact linear function of X, so there is no noise to base a confidence set "
            "on. Read the slope from coef_."
        )

    # A covariance of many moments is too noisy to invert; leading components keep the test valid.
    # Any one score tells the degrees of freedom, which after a second pass count its clusters.
    df = float(scores.estimate(Products.matched(regressor, regressor), problem.n_controls).df)
    most = invertible_moments(df)
    if classical:  # which estimates just one variance, however many moments there are
        most = max(most, int(df / 2))
    instruments = problem.combine((problem.z, leading_scores(problem, problem.z, most)))

    pair = np.hstack([outcome, regressor])
    mean = scores.cov(instruments, pair)
    if classical:
        products = Products.all_pairs(instruments, scores.residualise(pair, instruments))
        n_parameters = problem.n_controls + instruments.shape[1]
    else:
        products = Products.all_pairs(instruments, pair).centred(mean.ravel())
        n_parameters = problem.n_controls
    noise = scores.estimate(products, n_parameters)
    root = noise.root * np.sqrt(scores.observations.centring_correction())
    return moment_set(mean, root, float(noise.df), level, classical=classical)
