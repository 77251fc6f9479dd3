"""Smoothing of curves by penalised B-splines or Fourier series."""

import numpy as np

from .._core.input.grids import Layout
from .._core.limits import check_memory
from .._core.parameters import check_choice, check_count, check_number
from .._core.typing import Data, FloatArray
from ._smoothing.base import SmootherBase, Variable, per_variable
from ._smoothing.penalised_basis import (
    MAX_DEFAULT_FUNCTIONS,
    SmoothingBasis,
    basis_coefficients,
    choose_alpha,
)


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
        grid: Data = None,
        output_grid: Data = None,
    ) -> None:
        self.basis = basis
        self.n_basis = n_basis
        self.alpha = alpha
        self.period = period
        self.grid = grid
        self.output_grid = output_grid

    def _learn(self, variables: list[Variable], layout: Layout) -> None:
        """Set each variable's basis and the weight of its penalty."""
        given_alpha = None if self.alpha is None else check_number(self.alpha, "alpha")
        bases = []
        alphas = []
        for (curves, points), kind in zip(variables, layout.kinds, strict=True):
            basis = self._make_basis(points, kind)
            bases.append(basis)
            if given_alpha is not None:
                alphas.append(given_alpha)
            elif len(points) == 1:  # a scalar is not smoothed
                alphas.append(0.0)
            else:
                alphas.append(choose_alpha(curves, points, basis))
        self._bases = bases
        self._alphas = alphas
        self.alpha_ = per_variable(alphas)
        self.n_basis_ = per_variable([basis.size for basis in bases])

    def _make_basis(self, points: FloatArray, kind: str) -> SmoothingBasis:
        """Return the basis for rising `points`, whose `kind` is "clock" for times of day."""
        check_choice(self.basis, "basis", ("bspline", "fourier"))
        size = self._basis_size(len(points))
        check_memory((3, size, size), "The penalty of the basis", "Lower n_basis.")
        end = points[0] + self._basis_length(points, kind)
        return SmoothingBasis(self.basis, size, float(points[0]), float(end))

    def _basis_size(self, n_points: int) -> int:
        """Return the number of functions for a curve of so many points."""
        if self.n_basis is not None:
            return check_count(self.n_basis, "n_basis")
        size = min(n_points, MAX_DEFAULT_FUNCTIONS)
        if self.basis == "fourier" and size % 2 == 0:
            return size - 1  # the last sine would lack its cosine
        return size

    def _basis_length(self, points: FloatArray, kind: str) -> float:
        """Return the length that the basis covers, which for Fourier functions is their period."""
        if self.period is not None:
            if self.basis != "fourier":
                raise ValueError(
                    "period belongs to basis='fourier'. Set that, or leave period out."
                )
            return check_number(self.period, "period", positive=True)
        length = float(points[-1] - points[0])
        if self.basis != "fourier" or len(points) == 1:
            return length
        steps = np.diff(points)
        if kind == "clock" or (steps == 1).all():  # hours 0 to 23 have the period 24
            return length + float(steps.min())
        return length

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        """Return at `targets` the `curves` of the variable `number`, which are seen at `points`."""
        basis = self._bases[number]
        coefficients = basis_coefficients(curves, points, basis, self._alphas[number])
        means = np.nanmean(curves, axis=1, keepdims=True)
        return coefficients @ basis.evaluate(targets).T + means
