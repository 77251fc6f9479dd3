"""The mean, covariance and noise of sparsely observed curves, and their best predictor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.algebra.moments import row_slices
from .._core.algebra.spectral import count_for_share, leading_signs
from .._core.base import Record
from .._core.input.grids import trapezoid_weights
from .._core.time.times import MOST_PERIODS
from .._core.typing import FloatArray, IntArray
from ._face import PenalisedSplines
from ._likelihood import likeliest_noise, refine
from ._pace import LocalLinear
from ._sparse_sample import SparseSample, interpolate

#: Each fit sees 80% of the subjects, and a best bandwidth, of order n^(−1/5), is then 5% wider.
_N_FOLDS = 5
#: Components beyond this share of the variance are left to the noise: each would add to the
#: cost of every prediction, and under 1% to the standard deviation of a curve.
_SIGNAL_SHARE = 0.9999


@dataclass(frozen=True, eq=False)
class SparseModel(Record):
    """x(t) = mean(t) + Σ ξₖφₖ(t) + noise, with the curves tabulated on `grid`."""

    grid: FloatArray
    mean: FloatArray
    eigenvalues: FloatArray  # one per grid point, falling; zero where there is no signal
    eigenfunctions: FloatArray  # a column each
    noise_variance: float
    smoothing: tuple[float, float]  # of the mean and of the covariance, on a range of 1

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.eigenvalues))

    def count(self, share: float) -> int:
        """The fewest components, at least one, that hold this share of the variance."""
        return max(count_for_share(self.eigenvalues[: self.rank], share), 1)

    def tabulate(self, times: FloatArray, n_components: int) -> tuple[FloatArray, FloatArray]:
        """The mean at `times`, and a row for each leading eigenfunction there."""
        functions = [np.interp(times, self.grid, f) for f in self.eigenfunctions.T[:n_components]]
        return np.interp(times, self.grid, self.mean), np.array(functions)

    def scores(self, sample: SparseSample, n_components: int) -> FloatArray:
        """E[ξ | observations] = ΛΦ′(ΦΛΦ′ + σ²I)⁻¹(x − mean), for each subject."""
        scores = np.zeros((sample.subjects[-1] + 1, max(n_components, self.rank)))
        root = np.sqrt(self.eigenvalues[: self.rank])
        factors = self.eigenfunctions[:, : self.rank] * root
        residuals = sample.values - np.interp(sample.times, self.grid, self.mean)
        for members, rows in sample.groups(self.rank) if self.rank else []:
            tall, own = interpolate(sample.times[rows], self.grid, factors), residuals[rows, None]
            flat = tall.swapaxes(1, 2)
            noise = self.noise_variance * np.eye(min(tall.shape[1:]))
            if rows.shape[1] < self.rank:
                standard = flat @ np.linalg.solve(tall @ flat + noise, own)
            else:
                standard = np.linalg.solve(flat @ tall + noise, flat @ own)
            scores[members, : self.rank] = standard[:, :, 0] * root
        return scores[:, :n_components]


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
    """Estimate the model from subjects with these weights. What is None is chosen from the data.

    With `unit_weights`, each distinct time weighs 1 in an integral.
    """
    periods = np.unique(sample.times)
    binned = len(periods) > MOST_PERIODS
    grid = np.linspace(periods[0], periods[-1], MOST_PERIODS) if binned else periods
    bins = np.searchsorted((grid[1:] + grid[:-1]) / 2, sample.times)
    unit = (grid - grid[0]) / np.ptp(grid)
    smoother = LocalLinear(unit) if method == "pace" else PenalisedSplines(unit, n_basis)
    shares = weights[sample.subjects] / weights[sample.subjects].sum()
    center = sample.values[0] + shares @ (sample.values - sample.values[0])
    scale = np.sqrt(shares @ (sample.values - center) ** 2) or 1.0
    values = (sample.values - center) / scale
    # A row for each fold, with the weight of the subjects in it
    folds = _folds(sample.subjects, values, unit[bins]) if None in smoothing else 0
    members = (np.unique(folds)[:, None] == folds) * weights

    def totals(values: FloatArray) -> Any:
        """Subjects × bins"""
        return sparse.csr_array((values, (sample.subjects, bins)), (len(weights), len(grid)))

    def smooth(fit: Any, counts: FloatArray, sums: FloatArray, given: float | None) -> Any:
        level = _cross_validate(fit, counts, sums, smoother.candidates) if given is None else given
        return next(fit(counts.sum(axis=0), sums.sum(axis=0), [level])), level

    ones = np.ones(len(values))
    counts, sums = members @ totals(ones), members @ totals(values)
    mean, mean_level = smooth(smoother.curves, counts, sums, smoothing[0])
    residuals = values - np.interp(sample.times, grid, mean)
    counts, sums = (_pair_products(totals(v), totals(v**2), members) for v in (ones, residuals))
    covariance, level = smooth(smoother.surfaces, counts, sums, smoothing[1])
    quadrature = np.ones(len(grid)) if unit_weights and not binned else trapezoid_weights(grid)
    signed, functions = _decompose(covariance, quadrature)
    eigenvalues = _signal(signed)
    centred = SparseSample(sample.times, residuals, sample.subjects)
    if noise_variance is None:
        factors = (functions * np.sqrt(eigenvalues))[:, eigenvalues > 0]
        noise = likeliest_noise(centred, weights, grid, factors)
    else:
        noise = noise_variance / scale**2
    if n_refinements and eigenvalues.any():
        shift, covariance, noise = refine(
            centred, weights, grid, (signed, functions), noise, n_refinements
        )
        signed, functions = _decompose(covariance, quadrature)
        mean, eigenvalues = mean + shift, _signal(signed)
    return SparseModel(
        grid,
        center + scale * mean,
        scale**2 * eigenvalues,
        functions,
        float(scale**2 * noise),
        (float(mean_level), float(level)),
    )


def _folds(subjects: IntArray, values: FloatArray, times: FloatArray) -> IntArray:
    """A fold for each subject, from the late digits of its data: row order plays no part."""
    digest = np.abs(np.bincount(subjects, values * np.exp(times)))
    # Any factor will do that is large beside the folds and small beside rounding error.
    return (digest * 487).astype(np.intp) % _N_FOLDS


def _pair_products(totals: Any, squares: Any, members: FloatArray) -> FloatArray:
    """For each fold, Σ weight·vⱼvₗ by pair of bins, over pairs j ≠ l within a subject.

    A value times itself is left out, because it holds the noise as well.
    """
    products = np.zeros((len(members), totals.shape[1], totals.shape[1]))
    for product, weights, diagonal in zip(products, members, members @ squares, strict=True):
        inside = np.flatnonzero(weights)
        for piece in row_slices(len(inside), totals.shape[1]):
            block = totals[inside[piece]].toarray() * np.sqrt(weights[inside[piece], None])
            product += block.T @ block
        before = np.diag(product)
        # Where each subject has one value in a bin, the difference is zero but for rounding.
        after = np.where(np.abs(before - diagonal) > 1e-10 * diagonal, before - diagonal, 0)
        np.fill_diagonal(product, after)
    return products


def _cross_validate(
    fit: Callable[[FloatArray, FloatArray, Sequence[float]], Iterator[FloatArray]],
    counts: FloatArray,
    sums: FloatArray,
    candidates: FloatArray,
) -> float:
    """The smoothing with the least squared error on held-out subjects; the smoothest of a tie."""
    loss = np.zeros(len(candidates))
    for fold in range(len(counts)):
        rest = [np.delete(part, fold, axis=0).sum(axis=0) for part in (counts, sums)]
        if rest[0].any():
            fits = fit(rest[0], rest[1], list(candidates))
            loss += [np.vdot(f, counts[fold] * f - 2 * sums[fold]) for f in fits]
    return float(candidates[np.argmax(loss <= loss.min() + 1e-10 * counts.sum())])


def _decompose(covariance: FloatArray, quadrature: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Falling eigenvalues, of either sign, and eigenfunctions."""
    root = np.sqrt(quadrature)
    values, vectors = np.linalg.eigh(root[:, None] * covariance * root)
    values, functions = values[::-1].copy(), vectors[:, ::-1] / root[:, None]
    values[np.abs(values) < 1e-12 * quadrature.sum()] = 0
    return values, functions * leading_signs(functions)


def _signal(eigenvalues: FloatArray) -> FloatArray:
    """The eigenvalues, with zero for the negative and the negligible."""
    positive = np.maximum(eigenvalues, 0)
    positive[count_for_share(positive, _SIGNAL_SHARE) :] = 0
    return positive
