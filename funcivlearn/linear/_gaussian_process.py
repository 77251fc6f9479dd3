"""IV with a Gaussian-process prior on the kernel."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from .._core.parameters import check_flag, check_level, check_number
from .._core.running.parallel import one_thread
from .._core.study.design import CurveDesign, unit_means
from .._inference.columns import TUNING
from .._inference.contrasts import contrast_weights
from .._inference.docs import with_shared_docs
from ._base import LinearCurveModel
from ._fit import Learned
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._prior.fitting import learn_posterior
from ._prior.posterior import Posterior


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

    def __init__(
        self,
        shapes: str | Sequence[str] = "auto",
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
        endogenous: Any = None,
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
        self.endogenous = endogenous

    def _learn(self, problem: Problem, design: CurveDesign, scores: Scores) -> Learned:
        """Check the arguments, and return the kernel's posterior.

        `problem` holds the moments, `design` says which columns are what, and `scores` how the rows
        depend on one another.
        """
        historical = check_flag(self.historical, "historical")
        alpha = check_number(self.alpha, "alpha", positive=True)
        # The tuning factorises many small matrices, for which threads only get in the way.
        with one_thread():
            return learn_posterior(problem, design, scores, self.shapes, historical, alpha)

    def sensitivity(
        self,
        shock: Any,
        weight: Any = None,
        level: float = 0.95,
        *,
        at: Mapping[Hashable, float] | None = None,
    ) -> float:
        """The largest `bias_bound` at which a contrast's interval still excludes zero.

        Parameters
        ----------
        shock, weight, level, at
            As in :meth:`contrast`.

        Returns
        -------
        float
            In prior standard deviations; 0 if the interval holds zero even without any bias.
        """
        check_level(level)
        outcome = self._fitted().design.y
        weights = contrast_weights(outcome, weight, at, unit_means(outcome))
        return self._effect(shock, "true", weights).largest_bias_bound(level)

    def _table_facts(self) -> dict[str, Any]:
        """Return a regression table's lines on this model, with the shapes that it found."""
        posterior = self._fit.method
        assert isinstance(posterior, Posterior)
        shapes = " + ".join(posterior.main_shapes()).replace("_", " ")
        return super()._table_facts() | {TUNING: f"shapes: {shapes or 'none'}"}
