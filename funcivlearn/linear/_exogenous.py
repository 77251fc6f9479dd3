"""The exogenous twins of the IV estimators: what to expect without instruments."""

from typing import Any

import numpy as np

from .._core.algebra.spectral import ridge
from .._core.parameters import check_choice, check_flag, check_number
from .._core.study.design import CurveDesign
from .._inference.docs import with_shared_docs
from ._base import FilteredCurveModel
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._fitting.spectrum import Solution, covariance_spectrum
from ._fitting.tuning import (
    Choice,
    Cut,
    choose_cut,
    cuts,
    discrepancy_criterion,
    prediction_criterion,
)

#: The candidates for alpha, as shares of the largest eigenvalue.
_ALPHAS = np.logspace(0, -10, 41)


@with_shared_docs
class FunctionalPCR(FilteredCurveModel):
    """Regression on the leading principal components of X, without instruments.

    This is FLSE in Seong & Seo (2021). It is causal only if X is exogenous. Z is accepted and
    ignored, so that one search can hold this model beside an IV model.

    Parameters
    ----------
    n_components : int or float, optional
        How many components to keep, or the share of X's variance to reach. Tuned if neither
        this nor `alpha` is set.
    alpha : float, optional
        Keep the components whose squared variance is above this threshold.
    relative : bool, default=True
        Whether `alpha` is a share of the largest value, or in the data's units.
    selection : {"auto", "paper"}, default="auto"
        Tune by generalised cross-validation, or by Seong & Seo's threshold.
    <parameters>

    Attributes
    ----------
    n_components_ : int
    <attributes>

    Examples
    --------
    >>> from funcivlearn import FunctionalPCR
    >>> from funcivlearn.datasets import load_german_power
    >>> days = load_german_power().pivot(index="date", columns="hour")
    >>> model = FunctionalPCR(3, cov_type="hac").fit(days["price"], days["fossil"])
    >>> model.predict(days["price"]).shape
    (365, 24)
    """

    _uses_instruments = False

    def __init__(
        self,
        n_components: int | float | None = None,
        *,
        alpha: float | None = None,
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
        """Return the filter that keeps X's leading components, as many as asked or predict best."""
        cut = Cut.read(self.get_params())
        spectrum = covariance_spectrum(problem, problem.x)
        variances = spectrum.values
        count = cut.count(problem, variances**2, (problem.x.scale, 4), "X varies in", variances)
        criterion = prediction_criterion(problem, spectrum, cuts(spectrum))
        return choose_cut(spectrum, criterion, count, cut.rule)


@with_shared_docs
class FunctionalRidge(FilteredCurveModel):
    """Ridge regression of a curve on a curve (Benatia, Carrasco & Florens 2015).

    It is causal only if X is exogenous. Z is accepted and ignored, so that one search can hold
    this model beside an IV model.

    Parameters
    ----------
    alpha : float, optional
        What is added to the eigenvalues of X's covariance. Tuned if None.
    relative : bool, default=True
        Whether `alpha` is a share of the largest eigenvalue, or in the data's units. On bare
        arrays, ``relative=False`` gives scikit-learn's ``Ridge(alpha=n_samples * alpha)``.
    selection : {"auto", "paper"}, default="auto"
        Tune by generalised cross-validation, or by the first rule in section 5 of the paper.
    <parameters>

    Attributes
    ----------
    alpha_ : float
        On the scale that `relative` sets.
    <attributes>

    Examples
    --------
    >>> from funcivlearn import FunctionalRidge
    >>> from funcivlearn.datasets import load_german_power
    >>> days = load_german_power().pivot(index="date", columns="hour")
    >>> model = FunctionalRidge(cov_type="hac").fit(days["price"], days["fossil"])
    >>> model.score(days["price"], days["fossil"]) > 0.5
    True
    """

    _uses_instruments = False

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
        """Return the ridge filter of X's components, at the user's alpha or at a tuned one."""
        rule = check_choice(self.selection, "selection", ("auto", "paper"))
        spectrum = covariance_spectrum(problem, problem.x)
        values = spectrum.values / spectrum.values[0]
        largest = spectrum.values[0] * problem.x.scale**2
        # The user's alpha is this many times a share of the largest eigenvalue.
        unit = 1.0 if check_flag(self.relative, "relative") else largest
        shares = np.array([ridge(values, alpha) for alpha in _ALPHAS])
        if rule == "paper":
            criterion = discrepancy_criterion(problem, spectrum, shares, _ALPHAS)
        else:
            criterion = prediction_criterion(problem, spectrum, shares)
        if self.alpha is None:
            alpha = _ALPHAS[np.argmin(criterion)] * unit
        else:
            alpha = check_number(self.alpha, "alpha")
            rule = "fixed"
        solution = Solution(spectrum, ridge(values, alpha / unit))
        path = {
            "alpha": _ALPHAS * unit,
            "effective_components": shares.sum(axis=1),
            "criterion": criterion,
        }
        return Choice(solution, {"alpha": float(alpha)}, path, rule)
