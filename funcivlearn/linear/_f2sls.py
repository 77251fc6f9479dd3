"""The functional two-stage least squares estimator of Seong & Seo (2021)."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.algebra.spectral import count_for_share, whitener
from .._core.study.design import CurveDesign
from .._core.typing import FloatArray
from .._inference.docs import with_shared_docs
from ._base import FilteredCurveModel
from ._fitting.problem import Problem
from ._fitting.scores import Scores
from ._fitting.spectrum import cross_spectrum, identified_rank, principal_scores
from ._fitting.tuning import Choice, Cut, tune_cut

#: The first stage keeps this share of the covariance that FIVE would use.
_COVARIANCE_KEPT = 0.95
#: With at least this many rows for each of Z's components, the first stage can afford them all.
_ROWS_PER_INSTRUMENT = 10


def _automatic_size(
    problem: Problem,
    scores: Scores,
    variances: FloatArray,
    components: FloatArray,
    rank: int,
    count: int | None,
) -> int:
    """Return how many of Z's principal components the first stage needs.

    Parameters
    ----------
    problem : Problem
    scores : Scores
        Measures the dependence between rows, for which tuning allows.
    variances, components : ndarray of shape (components,) and (z's coordinates, components)
        The variance of each of Z's components, and the map to their unit scores.
    rank : int
        How many directions of X the instruments reach.
    count : int or None
        How many of them the second stage will keep. By default, as many as `FIVE` would.
    """
    spectrum = cross_spectrum(problem, rank)
    if count is None:
        count = tune_cut(problem, scores, spectrum, None, "auto").chosen["n_components"]
    keeps_all_of_x = count >= whitener(problem.cov(problem.x, problem.x)).shape[1]
    if keeps_all_of_x and len(variances) * _ROWS_PER_INSTRUMENT <= problem.size.effective:
        return len(variances)  # nothing needs regularising: this is plain 2SLS
    cross = components.T @ problem.cov(problem.z, problem.x) @ spectrum.regressors[:, :count]
    needed = count_for_share(variances * np.sum(cross**2, axis=1), _COVARIANCE_KEPT)
    return min(max(needed, count + 1), len(variances))


@with_shared_docs
class F2SLS(FilteredCurveModel):
    """Functional two-stage least squares (Seong & Seo 2021).

    The first stage regresses X on the leading principal components of Z. The second regresses
    y on the leading principal components of the fitted values.

    Parameters
    ----------
    n_components : int or float, optional
        How many components of the fitted values to keep, or the share of their variance to
        reach. Tuned if neither this nor `alpha` is set.
    alpha : float, optional
        Keep the components of the fitted values whose variance is above this threshold.
    n_instrument_components : int or float, optional
        How many components of Z to keep, or the share of its variance to reach. Tuned if
        neither this nor `instrument_alpha` is set.
    instrument_alpha : float, optional
        Keep the components of Z whose squared variance is above this threshold.
    relative : bool, default=True
        Whether the thresholds are shares of the largest value, or in the data's units.
    selection : {"auto", "paper"}, default="auto"
        Tune by a criterion that respects the instruments, or by the paper's thresholds.
    <parameters>

    Attributes
    ----------
    n_components_, n_instrument_components_ : int
    <attributes>

    Examples
    --------
    >>> from funcivlearn import F2SLS
    >>> from funcivlearn.datasets import make_seong_seo
    >>> data = make_seong_seo(500, random_state=0)
    >>> model = F2SLS(n_instrument_components=5).fit(data.X, data.y, data.Z)
    >>> bool(((model.kernel_ - data.kernel) ** 2).mean() < 0.1)
    True
    """

    def __init__(
        self,
        n_components: int | float | None = None,
        *,
        alpha: float | None = None,
        n_instrument_components: int | float | None = None,
        instrument_alpha: float | None = None,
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
        self.n_instrument_components = n_instrument_components
        self.instrument_alpha = instrument_alpha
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
        """Return the filter of two cuts: of Z's components, then of the directions they move."""
        first = Cut.read(self.get_params(), "n_instrument_components", "instrument_alpha")
        second = Cut.read(self.get_params())
        variances, components = principal_scores(problem, problem.z)
        rank = identified_rank(problem)
        asked = second.n_components if isinstance(second.n_components, int) else None
        size = first.count(problem, variances**2, (problem.z.scale, 4), "Z varies in", variances)
        if size is None:
            # A threshold of 0 and a share of 1.0 both ask for every direction.
            asks_for_all = second.alpha == 0 or (asked is None and second.n_components == 1)
            wanted = rank if asks_for_all else asked
            size = _automatic_size(problem, scores, variances, components, rank, wanted)
        elif first.rule == "paper":
            size = min(max(size, asked or 1), len(variances))
        spectrum = cross_spectrum(problem, rank, components[:, :size])
        limit = f"the instruments (n_instrument_components={size}) identify"
        count = second.count(problem, spectrum.values**2, (problem.x.scale, 2), limit)
        choice = tune_cut(problem, scores, spectrum, count, second.rule)
        return replace(
            choice,
            chosen=choice.chosen | {"n_instrument_components": size},
            # The refit behind the bands keeps more directions, so it needs more instruments.
            refit_instruments=max(size, 2 * choice.chosen["n_components"] + 4),
        )
