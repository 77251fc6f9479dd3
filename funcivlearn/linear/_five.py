"""The functional IV estimator of Seong & Seo (2021)."""

from typing import Any

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.input.tables import read_table
from .._core.parameters import check_choice
from .._core.study.design import CurveDesign
from .._core.typing import Data, FloatArray
from .._inference.docs import with_shared_docs
from ._base import FilteredCurveModel
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._fitting.spectrum import cross_spectrum, identified_rank
from ._fitting.tuning import Choice, Cut, tune_cut


def _weighting_root(weighting: Any, problem: Problem, design: CurveDesign) -> FloatArray:
    """Return a square root of the user's `weighting` of the instruments (Remark 7 of the paper).

    It acts on the z of `problem`, which is in standard form. `design` gives Z's grid.
    """
    z = problem.z
    if isinstance(weighting, str):
        check_choice(weighting, "weighting", ("inverse_covariance",))
        return whitener(problem.cov(z, z))
    if np.ndim(weighting) < 2:
        diagonal = design.z.read_curve(weighting, "weighting")
        is_positive = diagonal.min() >= 0
        matrix = np.diag(diagonal) if z.basis is None else z.reduce(z.basis * diagonal)
    else:
        matrix = _read_square_matrix(weighting, len(design.z))
        slack = 1e-8 * np.abs(matrix).max()
        is_symmetric = np.abs(matrix - matrix.T).max() <= slack
        is_positive = is_symmetric and np.linalg.eigvalsh(matrix)[0] > -slack
        matrix = z.reduce(z.reduce(matrix).T)
    if not is_positive or not matrix.any():
        raise ValueError(
            "weighting is not symmetric and positive. Pass weights of 0 or more, or a matrix "
            "such as an inverse covariance."
        )
    return matrix @ whitener(matrix)


def _read_square_matrix(weighting: Data, size: int) -> FloatArray:
    """Return `weighting` as a matrix, which needs a row and a column for each of Z's `size`."""
    matrix = read_table(weighting, "weighting").numbers(remedy="Fill in every entry.")
    if matrix.shape != (size, size):
        raise ValueError(
            f"weighting has shape {matrix.shape}, but Z has {size} columns. Pass a "
            f"{size} x {size} matrix, or a weight for each column."
        )
    return matrix


@with_shared_docs
class FIVE(FilteredCurveModel):
    """Functional IV: keep the directions in which X and Z covary most (Seong & Seo 2021).

    The model is y(s) = a(s) + ∫ k(s, t) x(t) dt + u(s), where the error u may be correlated
    with the regressor x, but not with the instrument z.

    Parameters
    ----------
    n_components : int or float, optional
        How many singular directions of the cross-covariance to keep, or the share of its
        squared singular values to reach. Tuned if neither this nor `alpha` is set.
    alpha : float, optional
        Keep the directions whose squared singular value is above this threshold.
    weighting : "inverse_covariance", array-like or callable, optional
        The weighting of the instruments in Remark 7 of the paper: a weight for each point of
        Z, or a positive matrix that acts on Z times the roots of its quadrature weights.
        "inverse_covariance" weighs as two-stage least squares does.
    relative : bool, default=True
        Whether `alpha` is a share of the largest value, or in the data's units.
    selection : {"auto", "paper"}, default="auto"
        Tune by a criterion that respects the instruments, or by the paper's threshold.
    <parameters>

    Attributes
    ----------
    n_components_ : int
    <attributes>

    Examples
    --------
    >>> from funcivlearn import FIVE
    >>> from funcivlearn.datasets import load_german_power
    >>> days = load_german_power().pivot(index="date", columns="hour")
    >>> model = FIVE(cov_type="hac").fit(days["price"], days["fossil"], days["wind"])
    >>> model.kernel_.shape
    (24, 24)
    >>> bool((model.effect(1.0).estimate > 0).all())
    True
    """

    def __init__(
        self,
        n_components: int | float | None = None,
        *,
        alpha: float | None = None,
        weighting: Any = None,
        relative: bool = True,
        selection: str = "auto",
        controls: Any = None,
        x_grid: Any = None,
        y_grid: Any = None,
        z_grid: Any = None,
        cov_type: str = "robust",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        absorb: Any = None,
        endogenous: Any = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.weighting = weighting
        self.relative = relative
        self.selection = selection
        self.controls = controls
        self.x_grid = x_grid
        self.y_grid = y_grid
        self.z_grid = z_grid
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.weight_type = weight_type
        self.absorb = absorb
        self.endogenous = endogenous

    def _choose(self, problem: Problem, design: CurveDesign, scores: Scores) -> Choice:
        """Return the filter that keeps the leading singular directions of Cov(Z, X)."""
        cut = Cut.read(self.get_params())
        metric = None
        if self.weighting is not None:
            metric = _weighting_root(self.weighting, problem, design)
        spectrum = cross_spectrum(problem, identified_rank(problem), metric)
        # The inverse covariance takes Z's unit out of the singular values.
        z_unit = 1 if isinstance(self.weighting, str) else problem.z.scale
        unit = problem.x.scale * z_unit
        count = cut.count(problem, spectrum.values**2, (unit, 2), "the instruments identify")
        return tune_cut(problem, scores, spectrum, count, cut.rule)
