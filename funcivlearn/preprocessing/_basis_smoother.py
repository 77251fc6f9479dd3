"""Penalised least squares on B-splines or a Fourier basis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.algebra.splines import bspline_basis, difference_penalty
from .._core.base import Record
from .._core.input.grids import Layout
from .._core.limits import check_memory, memory_limit
from .._core.parameters import check_choice, check_count, check_number
from .._core.typing import FloatArray
from ._smoother import SmootherBase, best_by_gcv, centre_rows, gap_patterns, per_variable

_ALPHAS = np.logspace(-6, 8, 57)
_MOST_FUNCTIONS = 40
_PIECE = 2**20
#: Far more functions than points add nothing, so they are refused once they take seconds: when
#: the cube of their number, times the patterns of gaps, passes this.
_MOST_IDLE_WORK = 2e9


@dataclass(frozen=True, eq=False)
class SmoothingBasis(Record):
    """`size` functions on [start, end]; Fourier functions have that interval as their period."""

    kind: str
    size: int
    start: float
    end: float

    def evaluate(self, points: FloatArray) -> FloatArray:
        check_memory(
            (len(points), self.size),
            "The basis on the grid",
            "Lower n_basis, or use a coarser grid.",
        )
        if self.kind == "bspline":
            return bspline_basis(points, (self.start, self.end), self.size).toarray()
        order = np.arange(self.size)
        angles = np.outer(
            2 * np.pi * (points - self.start) / (self.end - self.start), (order + 1) // 2
        )
        return np.where(order % 2, np.sin(angles), np.cos(angles))

    def penalty(self) -> FloatArray:
        """Of the second derivative: it leaves a line free, or for Fourier a constant."""
        if self.kind == "bspline":
            return difference_penalty(self.size, 2)
        return np.diag(((np.arange(self.size) + 1.0) // 2) ** 4)


def decompose(
    curves: FloatArray, points: FloatArray, basis: SmoothingBasis
) -> Iterator[tuple[slice, FloatArray, FloatArray, FloatArray]]:
    """Diagonalise each curve's fit and the penalty at once (Demmler & Reinsch 1975).

    For some rows at a time, this yields the centred curves' coordinates, each direction's share
    s of fit against 1 − s of penalty, and the maps from coordinates to basis coefficients. Shares
    and maps have a single row where the curves have the same gaps.
    """
    if basis.size > 4 * max(len(points), _MOST_FUNCTIONS) and (
        basis.size**3 * len(gap_patterns(~np.isnan(curves))[0]) > _MOST_IDLE_WORK
    ):
        raise ValueError(
            f"n_basis={basis.size} is far more than the {len(points)} points of a curve can "
            f"determine, and would be very slow. Use n_basis={len(points)} or fewer."
        )
    design, penalty = basis.evaluate(points), basis.penalty()
    if penalty.any():
        penalty = penalty * (design**2).sum() / np.trace(penalty)
    width = len(points) if not np.isnan(curves).any() else basis.size * max(design.shape)
    step = max(int(min(_PIECE, memory_limit() / 32)) // width, 1)
    for rows in (slice(start, start + step) for start in range(0, len(curves), step)):
        centred, _, observed = centre_rows(curves[rows])
        patterns, inverse = gap_patterns(observed)
        grams = (design.T * patterns[:, None]) @ design
        # A lone point fixes no slope. Once centred it is zero, whatever is added here.
        lone = (patterns.sum(axis=1) == 1)[:, None, None] * np.eye(basis.size)
        whiten = np.linalg.inv(np.linalg.cholesky(grams + penalty + lone))
        shares, rotation = np.linalg.eigh(whiten @ grams @ whiten.swapaxes(1, 2))
        shares[lone[:, 0, 0] > 0] = np.arange(basis.size) == 0
        maps = whiten.swapaxes(1, 2) @ rotation
        if len(patterns) > 1:
            shares, maps = shares[inverse], maps[inverse]
        yield rows, _apply(centred @ design, maps), np.clip(shares, 0, 1), maps


def _apply(vectors: FloatArray, maps: FloatArray) -> FloatArray:
    return vectors @ maps[0] if len(maps) == 1 else np.einsum("ij,ijk->ik", vectors, maps)


def _gain(shares: FloatArray, alpha: float) -> FloatArray:
    """1/(s + α(1 − s)), and zero in directions that the observed points do not reach."""
    roughness = np.where(shares < 1 - 1e-12, 1 - shares, 0)
    return 1 / np.where(shares > 1e-12, shares + alpha * roughness, np.inf)


def choose_alpha(curves: FloatArray, points: FloatArray, basis: SmoothingBasis) -> float:
    """Minimise generalised cross-validation; one decomposition serves every candidate."""
    squares, freedom = np.zeros(len(_ALPHAS)), np.zeros(len(_ALPHAS))
    for rows, coordinates, shares, _ in decompose(curves, points, basis):
        energy, repeats = coordinates**2, len(coordinates) // len(shares)
        energy = energy.sum(axis=0) if len(shares) == 1 else energy
        squares += (centre_rows(curves[rows])[0] ** 2).sum()
        for a, alpha in enumerate(_ALPHAS):
            gain = _gain(shares, alpha)
            squares[a] -= (energy * gain * (2 - shares * gain)).sum()
            freedom[a] += repeats * (shares * gain).sum()
    return float(_ALPHAS[best_by_gcv(squares, freedom, int((~np.isnan(curves)).sum()))])


class BasisSmoother(SmootherBase):
    """Smooth noisy curves, and fill their gaps, by penalised B-splines or Fourier series.

    Each curve is fitted to its own observed points, with a penalty on its second derivative
    (for B-splines, on second differences: Eilers & Marx 1996). All curves share one `alpha`.

    Parameters
    ----------
    basis : {"bspline", "fourier"}, default="bspline"
        Cubic B-splines on equally spaced knots, or sines and cosines for periodic curves.
    n_basis : int, optional
        The number of functions: by default one per grid point, up to 40. For Fourier, an odd
        number keeps sines and cosines in pairs, and the default is odd.
    alpha : float, optional
        The weight of the penalty, relative to the fit (their matrices have equal traces), so
        that no unit changes it. By default, `fit` chooses it by generalised cross-validation.
    period : float, optional
        Of the Fourier basis. By default it is the grid's length, plus one step if the points are
        consecutive whole numbers or times of day (hours 0 to 23 have the period 24).
    grid : array-like or list of array-like, optional
        The points of X's columns, if the labels do not give them.
    output_grid : array-like, optional
        The points to return, within the range of X's grid. By default, X's own.

    Attributes
    ----------
    alpha_ : float
        With several curves side by side, an array with an entry for each variable.
    n_basis_ : int
        Likewise.
    grid_ : ndarray
        The points of the output.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import BasisSmoother
    >>> truth = np.sin(np.linspace(0, 6, 60))
    >>> noisy = truth + np.random.default_rng(0).normal(0, 0.3, size=(50, 60))
    >>> noisy[:, 20:23] = np.nan
    >>> print((BasisSmoother().fit_transform(noisy) - truth).std().round(1))
    0.1
    """

    def __init__(
        self,
        basis: str = "bspline",
        *,
        n_basis: int | None = None,
        alpha: float | None = None,
        period: float | None = None,
        grid: Any = None,
        output_grid: Any = None,
    ) -> None:
        self.basis = basis
        self.n_basis = n_basis
        self.alpha = alpha
        self.period = period
        self.grid = grid
        self.output_grid = output_grid

    def _make_basis(self, points: FloatArray, kind: str) -> SmoothingBasis:
        fourier = check_choice(self.basis, "basis", ("bspline", "fourier")) == "fourier"
        size = min(len(points), _MOST_FUNCTIONS)
        size -= fourier and size % 2 == 0
        size = size if self.n_basis is None else check_count(self.n_basis, "n_basis")
        check_memory((3, size, size), "The penalty of the basis", "Lower n_basis.")
        length, steps = points[-1] - points[0], np.diff(points)
        if self.period is not None and not fourier:
            raise ValueError("period belongs to basis='fourier'. Set that, or leave period out.")
        if self.period is not None:
            length = check_number(self.period, "period", positive=True)
        elif fourier and len(steps) and (kind == "clock" or (steps == 1).all()):
            length += steps.min()
        return SmoothingBasis(self.basis, size, float(points[0]), float(points[0] + length))

    def _learn(self, curves: list[tuple[FloatArray, FloatArray]], layout: Layout) -> None:
        given = None if self.alpha is None else check_number(self.alpha, "alpha")
        bases, alphas = [], []
        for (values, points), kind in zip(curves, layout.kinds, strict=True):
            bases.append(self._make_basis(points, kind))
            tune = given is None and len(points) > 1
            alphas.append(choose_alpha(values, points, bases[-1]) if tune else given or 0.0)
        self._bases, self._alphas = bases, alphas
        self.alpha_ = per_variable(alphas)
        self.n_basis_ = per_variable([basis.size for basis in bases])

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        basis, alpha = self._bases[number], self._alphas[number]
        coefficients = np.empty((len(curves), basis.size))
        for rows, coordinates, shares, maps in decompose(curves, points, basis):
            coefficients[rows] = _apply(coordinates * _gain(shares, alpha), maps.swapaxes(1, 2))
        return coefficients @ basis.evaluate(targets).T + np.nanmean(curves, axis=1)[:, None]
