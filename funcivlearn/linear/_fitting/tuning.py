"""Criteria for a whole path of filters at once, from the moments and a design effect."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.algebra.spectral import PROJECTION_RIDGE, TOLERANCE, count_for_share, eigen
from ..._core.parameters import check_choice, check_components, check_flag, check_number
from ..._core.typing import FloatArray
from .design_effects import design_effects, leverage
from .problem import Problem
from .scores import Scores
from .spectrum import Solution, Spectrum

#: The design effect is averaged over this many of Z's components: later ones weigh next to nothing.
_INSTRUMENT_COMPONENTS = 10


@dataclass(frozen=True, eq=False)
class Choice:
    """What an estimator settled on."""

    solution: Solution
    chosen: dict[str, Any]  # becomes fitted attributes, such as n_components_
    path: dict[str, Any]
    rule: str  # "auto", "paper" or "fixed"
    design_effect: float = 1.0  # that the tuning allowed for

    def factors(self, problem: Problem) -> tuple[Any, ...]:
        """The map from X's curves to y in the data's units, as `Predictor.of` takes it."""
        regressors, responses = self.solution.factors(problem)
        return (problem.x.expand(regressors.T) * problem.x.unit).T, problem.y.decode(responses)

    def attributes(self) -> dict[str, Any]:
        """What the estimator stores beside the state that the whole family has."""
        return {f"{name}_": value for name, value in self.chosen.items()}


def _residual_norms(
    total: float, cross: FloatArray, gram: FloatArray, scores: FloatArray, gains: FloatArray
) -> FloatArray:
    """‖y − x·diag(g)·scores‖² for each row g of `gains`, given ‖y‖², x′y and x′x."""
    linear = gains @ np.sum(cross * scores, axis=1)
    quadratic = np.sum(gains @ (gram * (scores @ scores.T)) * gains, axis=1)
    # The floor makes all perfect fits tie, so that rounding error chooses nothing.
    return np.maximum(total - 2 * linear + quadratic, TOLERANCE * total)


def _fit_path(
    problem: Problem, spectrum: Spectrum, shares: FloatArray, design_effect: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """The mean squared residual, and the share of the degrees of freedom left, per filter."""
    x, y, basis = problem.x, problem.y, spectrum.regressors
    residual = _residual_norms(
        float(np.trace(problem.cov(y, y))),
        basis.T @ problem.cov(x, y),
        basis.T @ problem.cov(x, x) @ basis,
        spectrum.instruments.T @ problem.cov(problem.z, y),
        shares / spectrum.values,
    )
    left = 1 - leverage(problem, shares.sum(axis=1), design_effect)
    return residual, np.where(left > 1e-9, left, np.nan)


def prediction_criterion(problem: Problem, spectrum: Spectrum, shares: FloatArray) -> FloatArray:
    """Generalised cross-validation, for each row of `shares`."""
    residual, left = _fit_path(problem, spectrum, shares)
    return np.nan_to_num(residual / left**2, nan=np.inf)


def _projection_root(problem: Problem) -> FloatArray:
    """R such that tr(u′Pu)/tr(P) = n‖R′Cov(z, u)‖², with P a ridge projection on z."""
    values, vectors = eigen(problem.cov(problem.z, problem.z))
    damped = values + PROJECTION_RIDGE * values.sum()
    return vectors / np.sqrt(damped * np.sum(values / damped))


def instrument_criterion(
    problem: Problem, spectrum: Spectrum, shares: FloatArray, design_effect: float = 1.0
) -> FloatArray:
    """[tr(u′Pu)/(δ·tr P) + ‖u‖²/n] · V^¼ / (1 − δ(d + 1)/n)⁴, for each row of `shares`.

    The first term is what the instruments still see in the residuals u, V is the noise gain,
    d counts components and controls, and δ is the design effect.
    """
    x, y, z, n = problem.x, problem.y, problem.z, problem.size.effective
    root = _projection_root(problem)
    seen_y, seen_x = root.T @ problem.cov(z, y), root.T @ problem.cov(z, x) @ spectrum.regressors
    gains = shares / spectrum.values
    scores = spectrum.instruments.T @ problem.cov(z, y)
    seen = _residual_norms(
        float(np.sum(seen_y**2)), seen_x.T @ seen_y, seen_x.T @ seen_x, scores, gains
    )
    residual, left = _fit_path(problem, spectrum, shares, design_effect)
    spread = np.sum(spectrum.instruments * (problem.cov(z, z) @ spectrum.instruments), axis=0)
    noise_gain = gains**2 @ np.maximum(spread, 0) / n
    misfit = problem.free_rows * seen / design_effect + residual
    return np.nan_to_num(misfit * noise_gain**0.25 / left**4, nan=np.inf)


def dependent_criterion(
    problem: Problem, scores: Scores, spectrum: Spectrum, shares: FloatArray
) -> tuple[FloatArray, float]:
    """`instrument_criterion` and its design effect, updated twice from the chosen residuals."""
    criterion, effect, previous = instrument_criterion(problem, spectrum, shares), 1.0, None
    for _ in range(2 * (scores.observations.dependent and scores.available)):
        if (best := int(np.argmin(criterion))) == previous:
            break
        root = _projection_root(problem)[:, :_INSTRUMENT_COMPONENTS]
        instruments, previous = problem.combine((problem.z, root)), best
        residuals = Solution(spectrum, shares[best]).residuals(problem)
        effects = design_effects(problem, scores, instruments, residuals)
        weights = np.diag(scores.cov(instruments, instruments))
        effect = max(float(np.average(effects, weights=weights)), 1)
        criterion = instrument_criterion(problem, spectrum, shares, effect)
    return criterion, effect


def cuts(spectrum: Spectrum) -> FloatArray:
    """The filters that keep 1, 2, ... directions."""
    return np.tri(len(spectrum))


def paper_threshold(eigenvalues: FloatArray, problem: Problem) -> float:
    """Twice the eigenvalues' sum over √n (Seong & Seo 2021, section 6.1.1)."""
    return float(2 * eigenvalues.sum() / np.sqrt(problem.size.effective))


@dataclass(frozen=True)
class Cut:
    """A user's request for a spectral cut: a count, a share, a threshold, or a rule."""

    n_components: int | float | None
    alpha: float | None
    relative: bool
    selection: str
    name: str

    @classmethod
    def read(cls, model: Any, count: str = "n_components", threshold: str = "alpha") -> "Cut":
        n_components, alpha = getattr(model, count), getattr(model, threshold)
        if n_components is not None and alpha is not None:
            raise ValueError(
                f"{count} and {threshold} are both set, and each fixes the same cut. Leave one "
                "of them at None."
            )
        return cls(
            None if n_components is None else check_components(n_components, count),
            None if alpha is None else check_number(alpha, threshold),
            check_flag(model.relative, "relative"),
            check_choice(model.selection, "selection", ("auto", "paper")),
            count,
        )

    @property
    def rule(self) -> str:
        return self.selection if self.n_components is None and self.alpha is None else "fixed"

    def count(
        self,
        problem: Problem,
        eigenvalues: FloatArray,
        unit: tuple[float, int],
        limit: str,
        variances: FloatArray | None = None,
    ) -> int | None:
        """How many directions to keep, or None if the automatic criterion is to decide.

        Thresholds apply to `eigenvalues`, which `unit`, a scale and its power, takes to the
        data's units. A share is one of `variances`, if given. `limit` says what bounds the count.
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
            return count_for_share(
                eigenvalues if variances is None else variances, self.n_components
            )
        if self.alpha is not None:
            scale = eigenvalues[0] if self.relative else unit[0] ** -unit[1]
            count = int(np.count_nonzero(eigenvalues > self.alpha * scale))
            if count == 0:
                raise ValueError(
                    f"The threshold {self.alpha:g} for {self.name} keeps no component. Use an "
                    f"alpha below {eigenvalues[0] / scale:.3g}."
                )
            return count
        if self.selection == "paper":
            return max(1, int(np.sum(eigenvalues > paper_threshold(eigenvalues, problem))))
        return None


def choose_cut(spectrum: Spectrum, criterion: FloatArray, count: int | None, rule: str) -> Choice:
    """Keep `count` directions, or as many as minimise the criterion."""
    count = int(np.argmin(criterion)) + 1 if count is None else count
    sizes = np.arange(1, len(spectrum) + 1)
    path = {"n_components": sizes, "effective_components": sizes * 1.0, "criterion": criterion}
    return Choice(Solution(spectrum, spectrum.first(count)), {"n_components": count}, path, rule)


def tune_cut(
    problem: Problem, scores: Scores, spectrum: Spectrum, count: int | None, rule: str
) -> Choice:
    """`choose_cut` by the instruments' criterion."""
    if count is not None:
        return choose_cut(
            spectrum, instrument_criterion(problem, spectrum, cuts(spectrum)), count, rule
        )
    criterion, effect = dependent_criterion(problem, scores, spectrum, cuts(spectrum))
    return replace(choose_cut(spectrum, criterion, None, rule), design_effect=effect)


def discrepancy_criterion(
    problem: Problem, spectrum: Spectrum, shares: FloatArray, alphas: FloatArray
) -> FloatArray:
    """‖Cov(z, x)·B − Cov(z, y)‖²/α (Benatia, Carrasco & Florens 2015, section 5).

    Only the part that B can change counts; the rest would favour the largest α.
    """
    scores = spectrum.instruments.T @ problem.cov(problem.z, problem.y)
    return (1 - shares) ** 2 @ np.sum(scores**2, axis=1) / alphas
