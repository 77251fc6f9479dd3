"""The choice of a filter: criteria for a whole path of filters at once, from the moments alone.

A *filter* gives the share that is kept of each direction of a `Spectrum`. A *path* is an array
(filters, directions) of such shares, and a criterion has one value for each: the lower, the better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._core.algebra.spectral import PROJECTION_RIDGE, TOLERANCE, count_for_share
from ..._core.parameters import check_choice, check_components, check_flag, check_number
from ..._core.typing import FloatArray
from .design_effects import ERROR_COMPONENTS, design_effects, leverage
from .problem import Problem
from .scores import Scores
from .spectrum import Solution, Spectrum, residual_components

#: The design effect is averaged over this many of Z's components: later ones weigh next to nothing.
_INSTRUMENT_COMPONENTS = 10
#: The design effect needs residuals, and the residuals a choice. It is updated this many times.
_DESIGN_EFFECT_UPDATES = 2


@dataclass(frozen=True, eq=False)
class Choice:
    """The filter on which an estimator settled.

    Attributes
    ----------
    solution : Solution
    chosen : dict
        The settings, each of which becomes a fitted attribute, such as ``n_components_``.
    path : dict of ndarray
        The candidates and their criterion, which become ``selection_path_``.
    rule : str
        "auto", "paper" or "fixed", for instance.
    design_effect : float
        The one for which the tuning allowed.
    refit_instruments : int or None
        For a fit in two stages, how many of Z's components the bands' first stage keeps.
    """

    solution: Solution
    chosen: dict[str, Any]
    path: dict[str, Any]
    rule: str
    design_effect: float = 1.0
    refit_instruments: int | None = None


class _PathResiduals:
    """The residuals u of y under each filter of a `path` on the `spectrum` of a `problem`."""

    def __init__(self, problem: Problem, spectrum: Spectrum, path: FloatArray) -> None:
        self._problem = problem
        self._regressors = spectrum.regressors
        self._values = spectrum.values
        self._gains = path / spectrum.values
        self._is_cuts = np.array_equal(path, cuts(spectrum))
        # Each direction's covariance of instrument and outcome, as (directions, y's coordinates).
        self._moments = spectrum.instruments.T @ problem.cov(problem.z, problem.y)
        self._moment_products = self._moments @ self._moments.T

    def mean_squares(self) -> FloatArray:
        """Return the mean of ‖u‖² for each filter."""
        problem = self._problem
        regressors = self._regressors
        return self._norms(
            total=float(np.trace(problem.cov(problem.y, problem.y))),
            cross=regressors.T @ problem.cov(problem.x, problem.y),
            gram=regressors.T @ problem.cov(problem.x, problem.x) @ regressors,
        )

    def projected_squares(self) -> FloatArray:
        """Return ‖R′Cov(z, u)‖² for each filter, where R is the `_projection_root`."""
        problem = self._problem
        root = _projection_root(problem)
        projected_y = root.T @ problem.cov(problem.z, problem.y)
        projected_x = root.T @ problem.cov(problem.z, problem.x) @ self._regressors
        return self._norms(
            total=float(np.sum(projected_y**2)),
            cross=projected_x.T @ projected_y,
            gram=projected_x.T @ projected_x,
        )

    def _norms(self, total: float, cross: FloatArray, gram: FloatArray) -> FloatArray:
        """Return ‖y − x·diag(g)·moments‖² for each filter's gains g, without forming y or x.

        Parameters
        ----------
        total : float
            ‖y‖².
        cross, gram : ndarray of shape (directions, outcomes) and (directions, directions)
            x′y and x′x.
        """
        gains = self._gains
        linear = gains @ np.sum(cross * self._moments, axis=1)
        products = gram * self._moment_products
        if self._is_cuts:
            # Each cut adds a row and a column to the last one's sum, so no product is needed.
            products = products / self._values / self._values[:, None]
            quadratic = np.cumsum(np.diag(products) + 2 * np.tril(products, -1).sum(axis=1))
        else:
            quadratic = np.sum(gains @ products * gains, axis=1)
        # The floor makes all perfect fits tie, so that rounding error chooses nothing.
        return np.maximum(total - 2 * linear + quadratic, TOLERANCE * total)


def _freedom_left(problem: Problem, path: FloatArray, design_effect: float = 1.0) -> FloatArray:
    """Return the share of the degrees of freedom that each filter leaves, or NaN for none."""
    left = 1 - leverage(problem, path.sum(axis=1), design_effect)
    return np.where(left > 1e-9, left, np.nan)


def prediction_criterion(problem: Problem, spectrum: Spectrum, path: FloatArray) -> FloatArray:
    """Return the generalised cross-validation error of each filter of `path`."""
    residuals = _PathResiduals(problem, spectrum, path).mean_squares()
    return np.nan_to_num(residuals / _freedom_left(problem, path) ** 2, nan=np.inf)


def _projection_root(problem: Problem) -> FloatArray:
    """Return R such that tr(u′Pu)/tr(P) = n‖R′Cov(z, u)‖², with P a ridge projection on z."""
    values, vectors = problem.eigen(problem.z)
    damped = values + PROJECTION_RIDGE * values.sum()
    return vectors / np.sqrt(damped * np.sum(values / damped))


def instrument_criterion(
    problem: Problem, spectrum: Spectrum, path: FloatArray
) -> Callable[[float], FloatArray]:
    """Return a criterion that respects the instruments, for each filter of `path` on `spectrum`.

    It is [tr(u′Pu)/(δ·tr P) + ‖u‖²/n] · V^¼ / (1 − δ(d + 1)/n)⁴. The first term is what the
    instruments of `problem` still see in the residuals u, and P projects on them. V is the noise
    gain, d counts directions and controls, and δ is the design effect. The criterion comes as a
    function of δ, since all that is dear to compute is the same for every δ.
    """
    residuals = _PathResiduals(problem, spectrum, path)
    seen_by_instruments = problem.free_rows * residuals.projected_squares()
    mean_squares = residuals.mean_squares()

    instruments = spectrum.instruments
    variances = np.sum(instruments * (problem.cov(problem.z, problem.z) @ instruments), axis=0)
    gains = path / spectrum.values
    noise_gain = gains**2 @ np.maximum(variances, 0) / problem.size.effective

    def criterion(design_effect: float) -> FloatArray:
        misfit = seen_by_instruments / design_effect + mean_squares
        freedom = _freedom_left(problem, path, design_effect)
        return np.nan_to_num(misfit * noise_gain**0.25 / freedom**4, nan=np.inf)

    return criterion


def dependent_criterion(
    problem: Problem, scores: Scores, spectrum: Spectrum, path: FloatArray
) -> tuple[FloatArray, float]:
    """Return `instrument_criterion` for `path` on `spectrum`, and the design effect behind it.

    If the rows of `problem` depend on one another, `scores` measures the design effect on the
    residuals of the best filter so far. Otherwise it is 1.
    """
    criterion_at = instrument_criterion(problem, spectrum, path)
    design_effect = 1.0
    criterion = criterion_at(design_effect)
    if not (scores.observations.dependent and scores.available):
        return criterion, design_effect
    leading = _projection_root(problem)[:, :_INSTRUMENT_COMPONENTS]
    instruments = problem.combine((problem.z, leading))
    variances = np.diag(scores.cov(instruments, instruments))
    previous_best = None
    for _ in range(_DESIGN_EFFECT_UPDATES):
        best = int(np.argmin(criterion))
        if best == previous_best:
            break
        previous_best = best
        regressors, slopes = Solution(spectrum, path[best]).factors(problem)
        _, residuals = residual_components(problem, regressors, slopes, ERROR_COMPONENTS)
        by_instrument = design_effects(problem, scores, instruments, residuals)
        design_effect = max(float(np.average(by_instrument, weights=variances)), 1)
        criterion = criterion_at(design_effect)
    return criterion, design_effect


def discrepancy_criterion(
    problem: Problem, spectrum: Spectrum, path: FloatArray, alphas: FloatArray
) -> FloatArray:
    """Return ‖Cov(z, x)·B − Cov(z, y)‖²/α (Benatia, Carrasco & Florens 2015, section 5).

    B is the estimate of `problem` under each filter of `path` on `spectrum`, and `alphas` holds
    the filters' α. Only the part that B can change counts; the rest would favour the largest α.
    """
    moments = spectrum.instruments.T @ problem.cov(problem.z, problem.y)
    return (1 - path) ** 2 @ np.sum(moments**2, axis=1) / alphas


def cuts(spectrum: Spectrum) -> FloatArray:
    """Return the path of the filters that keep the first 1, 2, ... directions whole."""
    return np.tri(len(spectrum))


def paper_threshold(eigenvalues: FloatArray, problem: Problem) -> float:
    """Return twice the eigenvalues' sum over √n (Seong & Seo 2021, section 6.1.1)."""
    return float(2 * eigenvalues.sum() / np.sqrt(problem.size.effective))


@dataclass(frozen=True)
class Cut:
    """A user's request for how many leading directions to keep.

    Attributes
    ----------
    n_components : int, float or None
        A count, or a share to reach.
    alpha : float or None
        A threshold for the eigenvalues.
    relative : bool
        Whether `alpha` is a share of the largest eigenvalue, or in the data's units.
    selection : {"auto", "paper"}
        The rule that decides if neither is given.
    name : str
        The name of the argument that gave `n_components`, for messages.
    """

    n_components: int | float | None
    alpha: float | None
    relative: bool
    selection: str
    name: str

    @classmethod
    def read(
        cls, arguments: dict[str, Any], count: str = "n_components", threshold: str = "alpha"
    ) -> Self:
        """Check an estimator's `arguments`, of which `count` and `threshold` fix this cut."""
        n_components = arguments[count]
        alpha = arguments[threshold]
        if n_components is not None and alpha is not None:
            raise ValueError(
                f"{count} and {threshold} are both set, and each fixes the same cut. Leave one "
                "of them at None."
            )
        return cls(
            None if n_components is None else check_components(n_components, count),
            None if alpha is None else check_number(alpha, threshold),
            check_flag(arguments["relative"], "relative"),
            check_choice(arguments["selection"], "selection", ("auto", "paper")),
            count,
        )

    @property
    def rule(self) -> str:
        """The rule that decides the cut, or "fixed" if the user has."""
        return self.selection if self.n_components is None and self.alpha is None else "fixed"

    def count(
        self,
        problem: Problem,
        eigenvalues: FloatArray,
        unit: tuple[float, int],
        limit: str,
        variances: FloatArray | None = None,
    ) -> int | None:
        """Return how many directions to keep, or None if the automatic criterion is to decide.

        Parameters
        ----------
        problem : Problem
        eigenvalues : ndarray of shape (directions,)
            In standard form, from the largest down. A threshold applies to them.
        unit : (scale, power)
            The eigenvalues times scale**power are in the data's units.
        limit : str
            Words for what bounds the count, such as "X varies in", for a message.
        variances : ndarray of shape (directions,), optional
            A share is one of these, and by default one of the eigenvalues.
        """
        if isinstance(self.n_components, int):
            if self.n_components > len(eigenvalues):
                raise ValueError(
                    f"{self.name}={self.n_components} is too many: {limit} only "
                    f"{len(eigenvalues)} component(s). Lower {self.name}, leave it at None to "
                    "tune it, or add data that vary in more directions."
                )
            return self.n_components
        if self.n_components is not None:
            sizes = eigenvalues if variances is None else variances
            return count_for_share(sizes, self.n_components)
        if self.alpha is not None:
            scale, power = unit
            per_alpha = eigenvalues[0] if self.relative else scale**-power
            count = int(np.count_nonzero(eigenvalues > self.alpha * per_alpha))
            if count == 0:
                raise ValueError(
                    f"The threshold {self.alpha:g} for {self.name} keeps no component. Use an "
                    f"alpha below {eigenvalues[0] / per_alpha:.3g}."
                )
            return count
        if self.selection == "paper":
            return max(1, int(np.sum(eigenvalues > paper_threshold(eigenvalues, problem))))
        return None


def choose_cut(spectrum: Spectrum, criterion: FloatArray, count: int | None, rule: str) -> Choice:
    """Keep the first `count` directions of `spectrum`, or if that is None the best number.

    `criterion` has a value for each number of directions, and `rule` names what decided.
    """
    if count is None:
        count = int(np.argmin(criterion)) + 1
    sizes = np.arange(1, len(spectrum) + 1)
    path = {"n_components": sizes, "effective_components": sizes * 1.0, "criterion": criterion}
    return Choice(Solution(spectrum, spectrum.first(count)), {"n_components": count}, path, rule)


def tune_cut(
    problem: Problem, scores: Scores, spectrum: Spectrum, count: int | None, rule: str
) -> Choice:
    """Keep `count` directions of `spectrum`, or as many as the instruments of `problem` support.

    `scores` measures the dependence between rows, which matters only where `count` is None.
    `rule` names what decided.
    """
    if count is not None:
        criterion_at = instrument_criterion(problem, spectrum, cuts(spectrum))
        return choose_cut(spectrum, criterion_at(1.0), count, rule)
    criterion, design_effect = dependent_criterion(problem, scores, spectrum, cuts(spectrum))
    return replace(choose_cut(spectrum, criterion, None, rule), design_effect=design_effect)
