"""IV with a Gaussian-process prior on the kernel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.parameters import check_choice, check_flag, check_level, check_number
from .._core.running.parallel import one_thread
from .._core.typing import FloatArray
from .._inference.columns import TUNING
from .._inference.estimates import Estimates
from ..results import CurveEstimate, Estimate
from ._answers.coefficients import control_directions
from ._base import LinearCurveModel
from ._docs import with_shared_docs
from ._fitting.design import CurveDesign
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._fitting.tuning import Choice
from ._prior.equation import FEW_INSTRUMENTS
from ._prior.fitting import choose
from ._prior.posterior import Posterior
from ._prior.shapes import SHAPES

#: A result gets a warning if more than this share of its shock lies outside what the instruments
#: move, or of its variance rests on the prior.
_MOST = 0.5
#: With few instruments, bands missed peaks and waves once this share of a shock was out of reach.
_MOST_IF_FEW = 0.03
#: A well-fitting shape leaves so little sampling error that even a slight allowance for bias
#: outweighs it. Below this share of the effect, the allowance must be nearly all of the variance.
#: At a quarter, bands missed the effects of bumps on jumps and peaks without a warning.
_SLIGHT_BIAS, _NEARLY_ALL = 0.15, 0.9
#: The summary names the shapes that hold at least this share of the fit.
_WORTH_NAMING = 0.05


def _caution(unmoved: float, n_instruments: int, response: Estimates) -> str | None:
    if unmoved > (_MOST_IF_FEW if n_instruments <= FEW_INSTRUMENTS else _MOST):
        return (
            f"The shock is not identified: {unmoved:.0%} of it lies outside what the instruments "
            "move, where the effect is the prior's guess and the band may miss it. Use a shock "
            "that resembles the instrumented changes in X, more instruments, or target='projected'."
        )
    prior_share = response.overall_prior_share or 0
    slight = prior_share * np.sum(response.root**2) < np.sum((_SLIGHT_BIAS * response.values) ** 2)
    if prior_share > (_NEARLY_ALL if slight else _MOST):
        return (
            f"The shock is hardly identified: {prior_share:.0%} of its effect's variance rests on "
            "the prior. Use stronger instruments, or for a curve a broader shock; or report it "
            "with bias_bound."
        )
    return None


@with_shared_docs
class GaussianProcessIV(LinearCurveModel):
    """Functional IV that learns the kernel's shape: smooth, peaked, or along the diagonal.

    The model is y(s) = a(s) + ∫ k(s, t) x(t) dt + u(s), where the error u may be correlated with
    the regressor x, but not with the instrument z. The prior on k is a sum of Gaussian processes,
    one for each shape, whose variances maximise the marginal likelihood of the instruments'
    moments. Bands surround the estimate. They add the bias that this prior expects to the sampling
    error, so they can miss a kernel that is unlike every shape. The method is this library's own.

    Parameters
    ----------
    shapes : "auto" or list of str, default="auto"
        From "flat", "smooth" and "medium" surfaces; "rough" and "rough_outcome", with peaks at
        certain points of X or of y; "like_outcome", whose responses resemble y's own variation;
        and, where X and y share a domain, a function of the lag ("smooth_lag", "lag"), a "band" or
        a "narrow" ridge along the diagonal, and an effect at the "own_point". With "auto",
        "like_outcome" and the last four enter the estimate only on clear evidence.
    historical : bool, default=False
        Whether X at t cannot move y before t.
    alpha : float, default=1.0
        Divides the tuned prior variances: the larger, the more the kernel is shrunk.
    <parameters>

    Attributes
    ----------
    shapes_ : dict
        Each shape's share of the fit to the instruments' moments.
    <attributes>

    Examples
    --------
    >>> from funcivlearn import GaussianProcessIV
    >>> from funcivlearn.datasets import load_german_power
    >>> days = load_german_power().pivot(index="date", columns="hour")
    >>> model = GaussianProcessIV(cov_type="hac").fit(days["price"], days["fossil"], days["wind"])
    >>> bool(model.contrast(1.0, 1 / 24, bias_bound=2).lower > 0)
    True
    """

    shapes_: dict[str, float]
    _posterior: Posterior

    def __init__(
        self,
        shapes: Any = "auto",
        *,
        historical: bool = False,
        alpha: float = 1.0,
        controls: Any = None,
        x_grid: Any = None,
        y_grid: Any = None,
        z_grid: Any = None,
        cov_type: str = "robust",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        absorb: Any = None,
    ) -> None:
        self.shapes = shapes
        self.historical = historical
        self.alpha = alpha
        self.controls = controls
        self.x_grid = x_grid
        self.y_grid = y_grid
        self.z_grid = z_grid
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.weight_type = weight_type
        self.absorb = absorb

    def _choose(self, problem: Problem, design: CurveDesign, scores: Scores) -> Choice:
        historical = check_flag(self.historical, "historical")
        alpha = check_number(self.alpha, "alpha", positive=True)
        with one_thread():
            return choose(problem, design, scores, self.shapes, historical, alpha)

    def _check_choice(self, design: CurveDesign, problem: Problem, choice: Choice) -> None:
        """Every variable is scaled by itself, so no difference in units can harm the fit."""

    def _responses(
        self,
        shocks: FloatArray,
        target: str,
        controls: Sequence[int] = (),
        weights: FloatArray | None = None,
    ) -> tuple[Estimates, list[str | None]]:
        check_choice(target, "target", ("true", "projected"))
        problem, scores, direct = self._problem, self._scores(), None
        standard = changes = shocks * problem.x.unit
        if len(controls):
            design, moments = self._predictor.design, self._sample.moments
            through, direct = control_directions(problem, design, moments, controls)
            changes = np.vstack([standard, problem.x.expand(through)])
        found = self._posterior.respond(problem, scores, self._predictor, changes, weights, direct)
        if target == "projected":
            return found.without_prior(), [None] * len(shocks)
        own = np.arange(len(found.values)).reshape(len(changes), -1)[: len(shocks)]
        # Each outcome is judged by itself, or one in large units would hide the others.
        outcomes = [equation.y.columns for equation in self._posterior.equations]
        outcomes = outcomes if weights is None else list(np.arange(len(weights))[:, None])
        count = self._posterior.instruments.shape[1]
        cautions = (
            (_caution(unmoved, count, found.take(rows[columns])) for columns in outcomes)
            for unmoved, rows in zip(self._posterior.unmoved(standard), own, strict=True)
        )
        return found, [next(filter(None, each), None) for each in cautions]

    def _bounded(self, response: Estimates, bias_bound: float | None) -> Estimates:
        if bias_bound is None:
            return response
        if response.n_prior is None:
            raise ValueError(
                "bias_bound is set, but target='projected' allows for no bias. Leave one out."
            )
        return replace(response, bias_bound=check_number(bias_bound, "bias_bound"))

    def effect(
        self,
        shock: Any,
        level: float = 0.95,
        target: str = "true",
        *,
        bias_bound: float | None = None,
    ) -> CurveEstimate:
        """How y responds when a curve is added to X. The estimate is the centre of its bands.

        Parameters
        ----------
        shock : number, array-like, Series, callable or dict
            The change in X. A number shifts every point; an array follows the order of X's
            columns (controls aside); a Series is matched by label; a function is called on
            the grid; a dict shifts only the variables that it names.
        level : float, default=0.95
        target : {"true", "projected"}, default="true"
            "projected" allows for no bias: its bands cover the effect as the prior smooths it.
        bias_bound : float, optional
            By default the bias counts as one more random error, with the prior's variance. With
            a number, the bands hold for any bias of up to that many prior standard deviations
            (Armstrong & Kolesár 2020), and ``std_error`` is the sampling error alone.

        Returns
        -------
        CurveEstimate

        Warns
        -----
        InferenceWarning
            If the shock lies mostly outside what the instruments move (with up to three, even
            partly), or its effect rests mostly on the prior.
        """
        check_level(level)
        response = self._bounded(self._effect(shock, target), bias_bound)
        return self._curve(response, level, f"effect on {self._predictor.design.y.title}")

    def contrast(
        self,
        shock: Any,
        weight: Any,
        level: float = 0.95,
        target: str = "true",
        *,
        bias_bound: float | None = None,
    ) -> Estimate:
        """The integral of `weight` times the effect of `shock`.

        Parameters
        ----------
        shock, level, target, bias_bound
            As in :meth:`effect`.
        weight : number, array-like, Series, callable or dict
            On y's grid, in the same forms as `shock`. On 24 hours, 1 gives the day's total and
            1/24 its mean.

        Returns
        -------
        Estimate
        """
        check_level(level)
        response = self._effect(shock, target, self._integral(weight))
        return self._bounded(response, bias_bound).single("contrast", level)

    def sensitivity(self, shock: Any, weight: Any, level: float = 0.95) -> float:
        """The largest `bias_bound` at which a contrast's interval still excludes zero.

        Parameters
        ----------
        shock, weight, level
            As in :meth:`contrast`.

        Returns
        -------
        float
            In prior standard deviations; 0 if the interval holds zero even without any bias.
        """
        check_level(level)
        return self._effect(shock, "true", self._integral(weight)).largest_bias_bound(level)

    def _describe_fit(self) -> dict[str, str]:
        ranked = sorted(self.shapes_.items(), key=lambda item: -item[1])
        found = [
            f"{SHAPES[name].words} ({share:.0%})"
            for name, share in ranked
            if share >= _WORTH_NAMING
        ]
        return {"shapes found": "; ".join(found) or "none", **super()._describe_fit()}

    def _table_facts(self) -> dict[str, Any]:
        found = [name for name, share in self.shapes_.items() if share >= _WORTH_NAMING]
        shapes = " + ".join(found).replace("_", " ")
        return super()._table_facts() | {TUNING: f"shapes: {shapes or 'none'}"}

    def _shrinkage_notes(self) -> list[str]:
        return []  # the bands allow for the shrinkage, and surround the estimate
