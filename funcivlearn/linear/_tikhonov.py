"""The Tikhonov IV estimator of Benatia, Carrasco & Florens (2015)."""

from typing import Any

import numpy as np

from .._core.algebra.spectral import tikhonov
from .._core.parameters import check_choice, check_flag, check_number
from .._core.study.design import CurveDesign
from .._core.typing import FloatArray
from .._inference.docs import with_shared_docs
from ._base import FilteredCurveModel
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._fitting.spectrum import Solution, cross_spectrum, identified_rank
from ._fitting.tuning import (
    Choice,
    dependent_criterion,
    discrepancy_criterion,
    instrument_criterion,
    paper_threshold,
)


def _candidates(smallest: float) -> FloatArray:
    """Return the candidates for alpha, as shares of the largest squared singular value.

    There are three a decade, down to where even the `smallest` singular value, given as a share of
    the largest, is not regularised. They stop at 1, since both criteria tend to 0 as alpha grows.
    """
    decades = max(6, int(np.ceil(3 - 2 * np.log10(smallest))))
    return np.logspace(0, -decades, 3 * decades + 1)


@with_shared_docs
class TikhonovIV(FilteredCurveModel):
    """Functional IV with Tikhonov regularisation (Benatia, Carrasco & Florens 2015).

    Where :class:`FIVE` keeps or drops a direction, this keeps the share λ²/(λ² + alpha) of it,
    with λ its singular value in the cross-covariance. Seong & Seo (2021) call it RIVE.

    Parameters
    ----------
    alpha : float, optional
        The penalty; 0 regularises nothing. Tuned if None.
    relative : bool, default=True
        Whether `alpha` is a share of the largest λ², or in the data's units.
    selection : {"auto", "paper", "discrepancy"}, default="auto"
        Tune by a criterion that respects the instruments, by Seong & Seo's rule for this
        estimator, or by the rule in section 5 of Benatia, Carrasco & Florens.
    <parameters>

    Attributes
    ----------
    alpha_ : float
        On the scale that `relative` sets.
    <attributes>

    Examples
    --------
    >>> from funcivlearn import TikhonovIV
    >>> from funcivlearn.datasets import make_benatia_carrasco_florens
    >>> data = make_benatia_carrasco_florens(500, random_state=0)
    >>> model = TikhonovIV(alpha=0.01, relative=False).fit(data.X, data.y, data.Z)
    >>> bool(((model.kernel_ - data.kernel) ** 2).mean() < 0.04)
    True
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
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
        self.alpha = alpha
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
        """Return the Tikhonov filter of Cov(Z, X), at the user's alpha or at a tuned one."""
        rule = check_choice(self.selection, "selection", ("auto", "paper", "discrepancy"))
        spectrum = cross_spectrum(problem, identified_rank(problem))
        values = spectrum.values / spectrum.values[0]
        alphas = _candidates(values[-1])
        largest = (spectrum.values[0] * problem.x.scale * problem.z.scale) ** 2
        # The user's alpha is this many times a share of the largest squared singular value.
        unit = 1.0 if check_flag(self.relative, "relative") else largest
        shares = np.array([tikhonov(values, alpha) for alpha in alphas])
        design_effect = 1.0
        if rule == "discrepancy":
            criterion = discrepancy_criterion(problem, spectrum, shares, alphas)
        elif rule == "auto" and self.alpha is None:
            criterion, design_effect = dependent_criterion(problem, scores, spectrum, shares)
        else:
            criterion_at = instrument_criterion(problem, spectrum, shares)
            criterion = criterion_at(1.0)
        if self.alpha is not None:
            alpha = check_number(self.alpha, "alpha")
            rule = "fixed"
        elif rule == "paper":
            alpha = paper_threshold(values**2, problem) * unit
        else:
            alpha = alphas[np.argmin(criterion)] * unit
        solution = Solution(spectrum, tikhonov(values, alpha / unit))
        path = {
            "alpha": alphas * unit,
            "effective_components": shares.sum(axis=1),
            "criterion": criterion,
        }
        return Choice(solution, {"alpha": float(alpha)}, path, rule, design_effect)
