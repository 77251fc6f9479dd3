"""The functional two-stage least squares estimator of Seong & Seo (2021)."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.spectral import eigen, whitener
from .._core.typing import FloatArray
from ._base import LinearCurveModel
from ._design import Design
from ._docs import with_shared_docs
from ._problem import Problem
from ._spectrum import Spectrum, cross_spectrum, identified_rank
from ._tuning import Choice, Cut, choose_cut, cuts, instrument_criterion, projection_root


def instrument_components(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """The variances of Z's principal components, and the map to their standardised scores."""
    covariance = problem.cov(problem.z, problem.z)
    values, vectors = eigen(covariance, 0)
    rank = min(whitener(covariance).shape[1], len(values))
    return values[:rank], vectors[:, :rank] / np.sqrt(values[:rank])


@with_shared_docs
class F2SLS(LinearCurveModel):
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

    def _choose(self, problem: Problem, design: Design) -> Choice:
        first = Cut.read(self, "n_instrument_components", "instrument_alpha")
        second = Cut.read(self)
        variances, scores = instrument_components(problem)
        rank, root = identified_rank(problem), projection_root(problem)
        size = first.count(problem, variances**2, problem.z.scale**4, "Z varies in", variances)
        if first.rule != "fixed":
            size = size or _automatic_size(problem, scores, rank, root)
            if isinstance(second.n_components, int):
                size = min(max(size, second.n_components), len(variances))
        spectrum = cross_spectrum(problem, rank, scores[:, :size])
        limit = f"the instruments (n_instrument_components={size}) identify"
        count = second.count(problem, spectrum.values**2, problem.x.scale**2, limit)
        criterion = instrument_criterion(problem, spectrum, cuts(spectrum), root)
        choice = choose_cut(spectrum, criterion, count, second.rule)
        return replace(choice, chosen=choice.chosen | {"n_instrument_components": size})


def _automatic_size(problem: Problem, scores: FloatArray, rank: int, root: FloatArray) -> int:
    spectrum = cross_spectrum(problem, rank)
    return min(
        int(np.argmin(instrument_criterion(problem, spectrum, cuts(spectrum), root))) + 3,
        scores.shape[1],
    )
