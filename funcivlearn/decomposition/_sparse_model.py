"""The mean, covariance and noise of sparsely observed curves, and their best predictor."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.spectral import count_for_share, leading_signs
from .._core.base import Record
from .._core.input.grids import trapezoid_weights
from .._core.time.times import MOST_PERIODS
from .._core.typing import FloatArray
from ._binned import BinnedVisits, assign_folds, smooth_totals
from ._face import PenalisedSplines
from ._likelihood import likeliest_noise, refine
from ._pace import LocalLinear
from ._sparse_sample import SparseSample, interpolate

#: Components beyond this share of the variance are left to the noise: each would add to the
#: cost of every prediction, and under 1% to the standard deviation of a curve.
_SIGNAL_SHARE = 0.9999


@dataclass(frozen=True, eq=False)
class SparseModel(Record):
    """The model x(t) = mean(t) + Σ ξₖφₖ(t) + noise, in which a subject has the *scores* ξ.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        The times at which the curves are tabulated. Between them they are linear.
    mean : ndarray of shape (n_points,)
    eigenvalues : ndarray of shape (n_points,)
        The scores' variances, falling, and zero where there is no signal.
    eigenfunctions : ndarray of shape (n_points, n_points)
        The functions φ, a column each.
    noise_variance : float
        The variance of a measurement's error.
    smoothing : (float, float)
        The bandwidth or penalty of the mean and of the covariance, for times from 0 to 1.
    """

    grid: FloatArray
    mean: FloatArray
    eigenvalues: FloatArray
    eigenfunctions: FloatArray
    noise_variance: float
    smoothing: tuple[float, float]

    @property
    def rank(self) -> int:
        """The number of components that have any variance."""
        return int(np.count_nonzero(self.eigenvalues))

    def count(self, share: float) -> int:
        """Return the fewest components, at least one, that hold this share of the variance."""
        return max(count_for_share(self.eigenvalues[: self.rank], share), 1)

    def tabulate(self, times: FloatArray, n_components: int) -> tuple[FloatArray, FloatArray]:
        """Return the mean at `times`, and a row for each of the leading eigenfunctions there."""
        leading = self.eigenfunctions.T[:n_components]
        functions = [np.interp(times, self.grid, function) for function in leading]
        return np.interp(times, self.grid, self.mean), np.array(functions)

    def scores(self, sample: SparseSample, n_components: int) -> FloatArray:
        """Return E[ξ | visits] = ΛΦ′(ΦΛΦ′ + σ²I)⁻¹(x − mean), as (n_subjects, n_components)."""
        rank = self.rank
        n_subjects = sample.subjects[-1] + 1
        scores = np.zeros((n_subjects, max(n_components, rank)))
        if rank == 0:
            return scores
        deviations = np.sqrt(self.eigenvalues[:rank])
        factors = self.eigenfunctions[:, :rank] * deviations
        residuals = sample.values - np.interp(sample.times, self.grid, self.mean)
        for subjects, visits in sample.groups(rank):
            factors_at_visits = interpolate(sample.times[visits], self.grid, factors)
            standard_scores = _ridge(factors_at_visits, residuals[visits], self.noise_variance)
            scores[subjects, :rank] = standard_scores * deviations
        return scores[:, :n_components]


def _ridge(designs: FloatArray, outcomes: FloatArray, penalty: float) -> FloatArray:
    """Return (A′A + penalty·I)⁻¹A′x for each of the `designs` A and its row x of `outcomes`.

    `designs` is (n_subjects, n_visits, rank), and the result (n_subjects, rank). With fewer
    visits than that, the equal A′(AA′ + penalty·I)⁻¹x is the smaller system.
    """
    _, n_visits, rank = designs.shape
    transposed = designs.swapaxes(1, 2)
    columns = outcomes[:, :, None]
    if n_visits < rank:
        matrices = designs @ transposed + penalty * np.eye(n_visits)
        solutions = transposed @ np.linalg.solve(matrices, columns)
    else:
        matrices = transposed @ designs + penalty * np.eye(rank)
        solutions = np.linalg.solve(matrices, transposed @ columns)
    return solutions[:, :, 0]


def fit_sparse_model(
    sample: SparseSample,
    weights: FloatArray,
    method: str,
    *,
    n_basis: int = 10,
    smoothing: tuple[float | None, float | None] = (None, None),
    noise_variance: float | None = None,
    n_refinements: int = 0,
    unit_weights: bool = False,
) -> SparseModel:
    """Return the model that is estimated from all subjects' visits together.

    Parameters
    ----------
    sample : SparseSample
    weights : ndarray of shape (n_subjects,)
    method : {"pace", "face"}
        Smoothing by local lines, or by penalised splines.
    n_basis : int
        The number of splines, for "face".
    smoothing : (float or None, float or None)
        The bandwidth or penalty of the mean and of the covariance, for times from 0 to 1. None
        is chosen by cross-validation.
    noise_variance : float, optional
        By default, the likeliest.
    n_refinements : int
        The likelihood steps that follow the smoothing.
    unit_weights : bool
        Whether each distinct time weighs 1 in an integral, in place of the trapezoid rule.
    """
    grid = np.unique(sample.times)
    if len(grid) > MOST_PERIODS:
        grid = np.linspace(grid[0], grid[-1], MOST_PERIODS)
        unit_weights = False
    quadrature = np.ones(len(grid)) if unit_weights else trapezoid_weights(grid)
    unit_grid = (grid - grid[0]) / np.ptp(grid)
    smoother = LocalLinear(unit_grid) if method == "pace" else PenalisedSplines(unit_grid, n_basis)
    standardised, centre, scale = _standardise(sample, weights)
    binned = _bin_visits(standardised, weights, grid, needs_folds=None in smoothing)

    ones = np.ones(len(sample.values))
    counts = binned.totals(ones)
    sums = binned.totals(standardised.values)
    mean, mean_smoothing = smooth_totals(
        smoother.curves, counts, sums, smoothing[0], smoother.candidates
    )
    deviations = standardised.values - np.interp(sample.times, grid, mean)
    residuals = SparseSample(sample.times, deviations, sample.subjects)

    pair_counts = binned.pair_totals(ones)
    pair_sums = binned.pair_totals(deviations)
    covariance, covariance_smoothing = smooth_totals(
        smoother.surfaces, pair_counts, pair_sums, smoothing[1], smoother.candidates
    )
    signed_eigenvalues, functions = _decompose(covariance, quadrature)
    eigenvalues = _keep_signal(signed_eigenvalues)

    if noise_variance is None:
        factors = (functions * np.sqrt(eigenvalues))[:, eigenvalues > 0]
        noise = likeliest_noise(residuals, weights, grid, factors)
    else:
        noise = noise_variance / scale**2

    if n_refinements > 0 and eigenvalues.any():
        spectrum = (signed_eigenvalues, functions)
        shift, covariance, noise = refine(residuals, weights, grid, spectrum, noise, n_refinements)
        mean = mean + shift
        signed_eigenvalues, functions = _decompose(covariance, quadrature)
        eigenvalues = _keep_signal(signed_eigenvalues)

    return SparseModel(
        grid=grid,
        mean=centre + scale * mean,
        eigenvalues=scale**2 * eigenvalues,
        eigenfunctions=functions,
        noise_variance=float(scale**2 * noise),
        smoothing=(mean_smoothing, covariance_smoothing),
    )


def _standardise(sample: SparseSample, weights: FloatArray) -> tuple[SparseSample, float, float]:
    """Return the sample with mean 0 and variance 1 under its subjects' `weights`.

    With it come the mean and the standard deviation that were taken out.
    """
    visit_weights = weights[sample.subjects]
    shares = visit_weights / visit_weights.sum()
    # Measured from one of the values, a constant sample has its mean exactly.
    reference = sample.values[0]
    centre = reference + shares @ (sample.values - reference)
    deviation = np.sqrt(shares @ (sample.values - centre) ** 2)
    scale = deviation if deviation > 0 else 1.0
    values = (sample.values - centre) / scale
    return SparseSample(sample.times, values, sample.subjects), centre, scale


def _bin_visits(
    sample: SparseSample, weights: FloatArray, grid: FloatArray, *, needs_folds: bool
) -> BinnedVisits:
    """Put each visit of a standardised `sample` in the bin of its nearest point of `grid`.

    Subjects, with their `weights`, are dealt into folds if `needs_folds`, and else form one fold.
    """
    midpoints = (grid[1:] + grid[:-1]) / 2
    bins = np.searchsorted(midpoints, sample.times)
    if needs_folds:
        unit_times = (grid[bins] - grid[0]) / np.ptp(grid)
        folds = assign_folds(sample.subjects, sample.values, unit_times)
    else:
        folds = np.zeros(len(weights), dtype=np.intp)
    is_member = np.unique(folds)[:, None] == folds
    return BinnedVisits(sample.subjects, bins, len(grid), np.where(is_member, weights, 0.0))


def _decompose(covariance: FloatArray, quadrature: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a covariance's falling eigenvalues, of either sign, and its eigenfunctions.

    These are columns, and orthonormal when integrals are sums with the weights `quadrature`.
    """
    root = np.sqrt(quadrature)
    rising_eigenvalues, vectors = np.linalg.eigh(root[:, None] * covariance * root)
    eigenvalues = rising_eigenvalues[::-1].copy()
    functions = vectors[:, ::-1] / root[:, None]
    # The values have the variance 1, so an eigenvalue this small is rounding error.
    eigenvalues[np.abs(eigenvalues) < 1e-12 * quadrature.sum()] = 0
    return eigenvalues, functions * leading_signs(functions)


def _keep_signal(eigenvalues: FloatArray) -> FloatArray:
    """Return the falling eigenvalues with zero for the negative and the negligible ones."""
    kept = np.maximum(eigenvalues, 0)
    kept[count_for_share(kept, _SIGNAL_SHARE) :] = 0
    return kept
