"""What the instruments move in X, with the noise taken out.

The first stage is the table of correlations between Z's and X's principal components. Each entry is
shrunk by its t statistic. So a weak direction is left to the prior, and does not pull the estimate
towards least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..._core.algebra.spectral import TOLERANCE, eigen, whitener
from ..._core.typing import FloatArray, IntArray
from .._fitting.design_effects import design_effects
from .._fitting.problem import Coordinates, Problem
from .._fitting.scores import Scores
from .._fitting.spectrum import NO_CORRELATION

#: Z offers a principal component for this many rows, so that most of X is left to measure noise.
_ROWS_PER_INSTRUMENT = 8
#: Beyond this many components of Z, a chance finding is likelier than a real one.
_MOST_CANDIDATES = 100
#: The level at which an instrument must move X. After the leading ones it falls with the square of
#: the rank, which keeps the chance of any false finding small however many there are.
_SCREENING_LEVEL = 0.01
_LEADING_INSTRUMENTS = 6
#: Between these F statistics the shrinking is phased out. A strong instrument has no bias to lose,
#: and shrinking its small but real moves would give it one.
_FULLY_SHRUNK_F = 4
_UNSHRUNK_F = 15
#: Later instruments take the mean design effect of this many, which keeps that pass cheap.
_MEASURED_DESIGN_EFFECTS = 12
#: y's regression on the first-stage errors takes one component of X for this many rows.
_ROWS_PER_ERROR = 3
#: A principal component with less than this share of the first one's variance is blurred.
_SMALLEST_COMPONENT = 1e-10


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Uncorrelated instruments of unit variance, and the changes in X and y that each one makes.

    Attributes
    ----------
    instruments : ndarray of shape (z's coordinates, instruments)
        The map from z to the instruments.
    moves : ndarray of shape (instruments, x's coordinates)
        Cov(instrument, x), with the noise taken out.
    moments : ndarray of shape (instruments, y's coordinates)
        Cov(instrument, y), less the part that came with that noise.
    variation : ndarray of shape (components of x, x's coordinates)
        x's principal directions, each as long as its spread.
    candidates : ndarray of shape (z's coordinates, candidates)
        The map to the components of z that were on offer, each with its own spread.
    rank : int
        The rank of the candidates' covariance with x.
    f_statistic : float
        The F of the strongest instrument, in the direction that it moves.
    effective_rows : float
        How many independent rows the first stage's residuals are worth.
    """

    instruments: FloatArray
    moves: FloatArray
    moments: FloatArray
    variation: FloatArray
    candidates: FloatArray
    rank: int
    f_statistic: float
    effective_rows: float

    def identifies_strongly(self, x: Coordinates, point: int) -> bool:
        """Tell whether the instruments move one `point` of X strongly, with all others held still.

        That is judged by a conditional F statistic (Sanderson & Windmeijer 2016).
        """
        variances = np.sum(x.expand(self.variation) ** 2, axis=0)
        moves = x.expand(self.moves) / np.sqrt(np.where(variances > 0, variances, np.inf))
        own = moves[:, point]
        others = np.delete(moves, point, axis=1)
        apart = own - others @ np.linalg.lstsq(others, own, rcond=NO_CORRELATION)[0]
        unexplained = max(1 - float(own @ own), TOLERANCE)
        return bool(self.effective_rows * (apart @ apart) / unexplained > _UNSHRUNK_F)


@dataclass(frozen=True, eq=False)
class _Regression:
    """The least-squares regression of x's principal scores on z's, all of unit variance.

    Attributes
    ----------
    z_scores, x_scores : ndarray of shape (coordinates, components)
        The maps from z and from x to their scores.
    z_variances, x_variances : ndarray of shape (components,)
        The variances that the components had before they were scaled.
    correlations : ndarray of shape (components of z, components of x)
        These are also the regression's slopes.
    """

    z_scores: FloatArray
    z_variances: FloatArray
    x_scores: FloatArray
    x_variances: FloatArray
    correlations: FloatArray

    @property
    def unexplained(self) -> FloatArray:
        """1 − R² for each score of x."""
        return np.asarray(np.maximum(1 - np.sum(self.correlations**2, axis=0), TOLERANCE))

    @property
    def error_variances(self) -> FloatArray:
        """The variance that z leaves of each component of x, on the component's own scale."""
        return self.unexplained * self.x_variances


def steady_design_effects(
    problem: Problem, scores: Scores, instruments: FloatArray, errors: FloatArray
) -> FloatArray:
    """Return the factor, 1 or more, by which dependent rows raise each instrument's noise.

    One such design effect alone is noisy, so each is drawn halfway to their mean, in logarithms.

    Parameters
    ----------
    problem : Problem
    scores : Scores
    instruments : ndarray of shape (z's coordinates, instruments)
    errors : ndarray of shape (stacked columns, errors)
        The combination that gives the residuals, by which the instruments are multiplied.
    """
    leading = problem.combine((problem.z, instruments[:, :_MEASURED_DESIGN_EFFECTS]))
    measured = np.maximum(design_effects(problem, scores, leading, errors), 1)
    n_unmeasured = instruments.shape[1] - len(measured)
    effects = np.pad(measured, (0, n_unmeasured), "mean")
    return np.asarray(np.sqrt(effects * effects.mean()))


def denoise(problem: Problem, scores: Scores, x_groups: IntArray, most: int) -> ReducedForm:
    """Return the instruments that truly move X, and their moves without the noise.

    Parameters
    ----------
    problem : Problem
    scores : Scores
        Measures the dependence among the rows, which lowers the t statistics.
    x_groups : ndarray of shape (points of X,)
        The number of the regressor that each point belongs to.
    most : int
        The most instruments to return.
    """
    x = problem.x
    regression = _regress_components(problem, x_groups)
    correlations = regression.correlations
    spreads = np.sqrt(regression.x_variances)

    effects = np.ones(len(correlations))
    if scores.observations.dependent:
        on_x = regression.x_scores * spreads
        on_z = regression.z_scores @ (correlations * spreads)
        errors = problem.combine((x, on_x), (problem.z, -on_z))
        effects = steady_design_effects(problem, scores, regression.z_scores, errors)
    # Among dependent rows, each instrument and the constant cost a design effect's worth of them.
    n_rows = problem.free_rows
    residual_df = max(n_rows - effects.mean() * (len(effects) + 1), n_rows / 4)
    squared_t = residual_df * correlations**2 / effects[:, None] / regression.unexplained
    shares = _shares_to_keep(squared_t, regression.error_variances)
    effective_rows = float(residual_df / effects.mean())
    only_scalars = len(np.unique(x_groups)) == len(x_groups)
    if only_scalars and _weakest_f(correlations, effective_rows) > _UNSHRUNK_F:
        shares = np.ones_like(shares)  # two-stage least squares has no bias to lose

    denoised = correlations * shares
    variation = regression.x_scores.T @ problem.cov(x, x)
    moves = denoised @ variation
    moments = _corrected_moments(problem, regression, removed=correlations * (1 - shares))

    used = np.asarray(shares.any(axis=1))
    if not used.any():
        used[0] = True  # a fit needs one instrument, even if it moves nothing
    # The instruments' strongest combinations say nearly all that the rest would.
    rotation, sizes, directions = np.linalg.svd((denoised * spreads)[used], full_matrices=False)
    n_combinations = np.clip(np.count_nonzero(sizes > 1e-6 * sizes[0]), 1, most)
    rotation = rotation[:, :n_combinations]
    strongest_noise = effects.mean() * directions[0] ** 2 @ regression.error_variances / residual_df
    return ReducedForm(
        instruments=regression.z_scores[:, used] @ rotation,
        moves=rotation.T @ moves[used],
        moments=rotation.T @ moments[used],
        variation=variation,
        candidates=regression.z_scores * np.sqrt(regression.z_variances),
        rank=int(np.linalg.matrix_rank(correlations, NO_CORRELATION)),
        f_statistic=float(sizes[0] ** 2 / strongest_noise),
        effective_rows=effective_rows,
    )


def _regress_components(problem: Problem, x_groups: IntArray) -> _Regression:
    """Regress x's principal scores on as many of z's as the rows can bear.

    `x_groups` numbers the regressor of each point. Each column of Z is scaled by itself.
    """
    x = problem.x
    z = problem.z
    n_candidates = int(np.clip(problem.free_rows / _ROWS_PER_INSTRUMENT, 1, _MOST_CANDIDATES))
    z_variances, z_scores = _components(problem, z, np.arange(len(z.unit)))
    z_variances = z_variances[:n_candidates]
    z_scores = z_scores[:, :n_candidates]
    x_variances, x_scores = _components(problem, x, x_groups)
    correlations = z_scores.T @ problem.cov(z, x) @ x_scores
    return _Regression(z_scores, z_variances, x_scores, x_variances, correlations)


def _components(
    problem: Problem, curve: Coordinates, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return a curve's principal variances, and the map (coordinates, components) to unit scores.

    `groups` gives each point a number. The points of each group are first scaled to a total
    variance of 1, so that no difference in units between the groups matters.
    """
    if curve.basis is None:
        return _components_of_points(problem, curve, groups)
    covariance = problem.cov(curve, curve)
    white = whitener(covariance)
    loadings = curve.expand(white.T @ covariance)  # of the points, on uncorrelated unit variables
    point_variances = np.sum(loadings**2, axis=0)
    group_variances = np.bincount(groups, point_variances)[groups]
    # A constant point of a reduced curve holds rounding error, which must not be scaled up.
    floor = TOLERANCE * group_variances.max()
    loadings /= np.sqrt(np.where(group_variances > floor, group_variances, np.inf))
    variances, rotation = eigen(loadings @ loadings.T, _SMALLEST_COMPONENT)
    return variances, white @ rotation


def _components_of_points(
    problem: Problem, curve: Coordinates, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return `_components` of a curve whose coordinates are its points, by one decomposition."""
    covariance = problem.cov(curve, curve)
    group_variances = np.bincount(groups, np.diag(covariance))[groups]
    scale = 1 / np.sqrt(np.where(group_variances > 0, group_variances, np.inf))
    if np.ptp(groups) == 0:  # a common scale changes no eigenvector, and the tests need these too
        variances, vectors = problem.eigen(curve)
        variances = variances * scale[0] ** 2
    else:
        variances, vectors = eigen(covariance * scale * scale[:, None])
    kept = variances > _SMALLEST_COMPONENT * variances[0]
    return variances[kept], scale[:, None] * vectors[:, kept] / np.sqrt(variances[kept])


def _weakest_f(correlations: FloatArray, effective_rows: float) -> float:
    """Return the F of all instruments in the direction of X that they move least (Cragg–Donald).

    `correlations` is (components of z, components of x), as in `_Regression`.
    """
    n_instruments, n_regressors = correlations.shape
    if n_instruments < n_regressors:
        return 0.0
    r_squared = np.linalg.svd(correlations, compute_uv=False)[-1] ** 2
    return float(effective_rows / n_instruments * r_squared / max(1 - r_squared, TOLERANCE))


def _shares_to_keep(squared_t: FloatArray, error_variances: FloatArray) -> FloatArray:
    """Return the share to keep of each correlation between components of Z and of X.

    Their squared t statistics, `squared_t`, and the result are both (components of z, components
    of x). `error_variances` weighs x's components in an instrument's F.
    """
    ranks = np.arange(1, len(squared_t) + 1)
    levels = _SCREENING_LEVEL * np.minimum(_LEADING_INSTRUMENTS / ranks, 1) ** 2
    by_instrument = [_stein_shares(*row) for row in zip(squared_t, levels, strict=True)]
    by_regressor = [_stein_shares(column, level=1.0) for column in squared_t.T]
    shares = np.minimum(by_instrument, np.transpose(by_regressor))

    f_statistics = squared_t @ error_variances / error_variances.sum()
    spared = np.interp(f_statistics, [_FULLY_SHRUNK_F, _UNSHRUNK_F], [0, 1])
    spared[~shares.any(axis=1)] = 0  # an instrument that failed the screen stays out
    return np.asarray(shares + (1 - shares) * spared[:, None])


def _stein_shares(squared_t: FloatArray, level: float) -> FloatArray:
    """Return the James–Stein share 1 − 1/t² for a sequence of squared t statistics.

    Later components should be weaker, so t² is first replaced by the nearest falling sequence,
    which is constant on blocks. A block gets 0 unless its χ² test rejects pure noise at `level`.
    """
    falling = optimize.isotonic_regression(squared_t, increasing=False)
    block_sizes = np.diff(falling.blocks)
    block_sums = block_sizes * falling.x[falling.blocks[:-1]]
    significant = block_sums > special.chdtri(block_sizes, level)
    shares = 1 - 1 / np.maximum(falling.x, 1)
    return np.where(np.repeat(significant, block_sizes), shares, 0.0)


def _corrected_moments(
    problem: Problem, regression: _Regression, removed: FloatArray
) -> FloatArray:
    """Return Cov(z's scores, y), less what the noise that was `removed` from X brought to y.

    That noise, of shape (components of z, components of x), is a chance correlation of Z with the
    first-stage errors. It reached y through y's regression on those errors, so left in the moments
    it would pass for an effect. The result is (components of z, y's coordinates).
    """
    leading = slice(max(int(problem.free_rows / _ROWS_PER_ERROR), 1))
    correlations = regression.correlations[:, leading]
    z_with_y = regression.z_scores.T @ problem.cov(problem.z, problem.y)
    x_with_y = regression.x_scores[:, leading].T @ problem.cov(problem.x, problem.y)

    # The ridge steadies the slopes on components with hardly any error.
    ridge = 1e-4 * np.mean(regression.error_variances) / regression.x_variances[leading] + 1e-9
    errors_covariance = np.diag(1 + ridge) - correlations.T @ correlations
    errors_with_y = x_with_y - correlations.T @ z_with_y
    slopes = np.linalg.solve(errors_covariance, errors_with_y)
    return np.asarray(z_with_y - removed[:, leading] @ slopes)
