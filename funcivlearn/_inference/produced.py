"""The effect of the shock that an instrument produces, with bands that rest on no prior.

Let w be one instrument with unit variance. It moves X along the curve Cov(w, X), and y along
Cov(w, y). Scaled by the same number, the first is a shock and the second is exactly its effect,
whatever the kernel. That number is the *first stage*: it makes the shock as large as the one that
was asked for. The effect is then a ratio of two means, as in scalar IV, so the test of Anderson &
Rubin (1949) gives bands that hold however weak w is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize

from .._core.algebra.distributions import (
    pointwise_critical_value,
    two_sided_p_value,
    uniform_critical_value,
)
from .._core.algebra.moments import row_slices
from .._core.parameters import check_choice, check_level, check_number
from .._core.typing import FloatArray
from ..results._estimates import CurveEstimate, Estimate
from .anderson_rubin import one_moment_intervals
from .estimates import Estimates

#: A gap below this share of the shock's height is rounding error: the asked shock was produced.
_NO_GAP = 1e-9


@dataclass(frozen=True)
class Bounds:
    """The user's limits on what the data cannot show, which a band is to allow for.

    Attributes
    ----------
    max_effect : float
        No change of X that stays within ±1 at every point moves the outcome by more than this.
    direct_effect : float
        The largest standard deviation of the instruments' direct effect on the outcome.
    """

    max_effect: float = 0.0
    direct_effect: float = 0.0

    def describe(self) -> str:
        """Return the words that follow the kind of error on a result."""
        words = "; Anderson–Rubin bands for the "
        if self.max_effect:
            words += f"asked shock, if max_effect is at most {self.max_effect:g}"
        else:
            words += "produced shock"
        if self.direct_effect:
            words += f", allowing Z a direct effect of up to {self.direct_effect:g}"
        return words


def read_bounds(
    target: str, bias_bound: float | None, max_effect: float | None, direct_effect: float | None
) -> Bounds:
    """Check the user's `target`, and return the bounds `max_effect` and `direct_effect`.

    They belong to the produced shock, and a prior's `bias_bound` to the other targets.
    """
    check_choice(target, "target", ("true", "projected", "produced"))
    if target == "produced" and bias_bound is not None:
        raise ValueError(
            "bias_bound is set, but target='produced' rests on no prior. Leave it out, or bound "
            "the kernel with max_effect."
        )
    arguments = {"max_effect": max_effect, "direct_effect": direct_effect}
    given = {name: value for name, value in arguments.items() if value is not None}
    if given and target != "produced":
        raise ValueError(
            f"{next(iter(given))} is set, but target={target!r} would ignore it. Set "
            "target='produced', or leave it out."
        )
    return Bounds(**{name: check_number(value, name) for name, value in given.items()})


@dataclass(frozen=True, eq=False)
class ProducedEffect:
    """The covariances of one instrument with the outcomes and with X.

    The three `Estimates` share the rows of their roots, so together they hold a joint covariance.

    Attributes
    ----------
    reduced_form : Estimates
        The instrument's covariance with each outcome, in the outcome's units.
    moves : Estimates
        Its covariance with each point of X, in X's units.
    first_stage : Estimates
        One value: how many times the asked shock those moves contain.
    asked : pandas.Series
        The shock that the user asked for, labelled by X's points.
    """

    reduced_form: Estimates
    moves: Estimates
    first_stage: Estimates
    asked: pd.Series

    def with_outcomes(self, linear_map: Callable[[FloatArray], FloatArray]) -> Self:
        """Return the effects on other outcomes, which a `linear_map` makes from the last axis."""
        return replace(self, reduced_form=self.reduced_form.transform(linear_map))

    def with_regressors(
        self, linear_map: Callable[[FloatArray], FloatArray], asked: pd.Series
    ) -> Self:
        """Return the same effects, with X on the scale of `asked`, to which `linear_map` leads."""
        return replace(self, moves=self.moves.transform(linear_map), asked=asked)

    @property
    def _slope(self) -> float:
        return float(self.first_stage.values[0])

    @property
    def _slope_root(self) -> FloatArray:
        return self.first_stage.root[:, 0]

    @property
    def f_statistic(self) -> float:
        """The first stage's squared t statistic."""
        variance = self._slope_root @ self._slope_root
        return float(self._slope**2 / variance) if variance > 0 else np.inf

    @property
    def shock(self) -> pd.Series:
        """The shock that the instrument produces."""
        return pd.Series(self.moves.values / self._slope, self.asked.index, name="produced shock")

    @property
    def gap(self) -> pd.Series:
        """The produced shock less the asked one."""
        gap = (self.shock - self.asked).rename("gap")
        return gap.mask(gap.abs() <= _NO_GAP * self.asked.abs().max(), 0.0)

    def _effects(self) -> Estimates:
        """Return the produced shock's effects, with the usual errors of two-stage least squares."""
        effects = self.reduced_form.values / self._slope
        root = (self.reduced_form.root - np.outer(self._slope_root, effects)) / abs(self._slope)
        return replace(self.reduced_form, values=effects, root=root)

    def _shifted_moments(self, max_effect: float, points: slice) -> list[FloatArray]:
        """Return the reduced form as the asked shock would give it, under the worst kernels.

        The gap adds its own effect to the reduced form. Of all kernels within `max_effect`, the
        worst put all their weight, of either sign, on one point of X. Only `points` are tried.

        Returns
        -------
        means, variances, covariances : ndarray of shape (kernels, outcomes)
            The covariances are those with the first stage.
        """
        root = self.reduced_form.root
        means = self.reduced_form.values[None]
        variances = np.einsum("ij,ij->j", root, root)[None]
        covariances = (self._slope_root @ root)[None]
        if max_effect == 0:
            return [means, variances, covariances]
        asked = self.asked.to_numpy()[points]
        gap_means = self.moves.values[points] - self._slope * asked
        gap_root = self.moves.root[:, points] - np.outer(self._slope_root, asked)
        # Each array gains a first axis for the two signs of the kernel.
        weights = np.array([max_effect, -max_effect])[:, None, None]
        gap_variances = np.einsum("ij,ij->j", gap_root, gap_root)[:, None]
        shifted = [
            means - weights * gap_means[:, None],
            variances - 2 * weights * (gap_root.T @ root) + weights**2 * gap_variances,
            covariances - weights * (self._slope_root @ gap_root)[:, None],
        ]
        return [array.reshape(-1, root.shape[1]) for array in shifted]

    def _band(self, critical: float, bounds: Bounds) -> FloatArray:
        """Return the lower and the upper ends (2, outcomes) at which |t| reaches `critical`."""
        slope = self._slope
        slope_variance = self._slope_root @ self._slope_root
        n_outcomes = len(self.reduced_form.values)
        lower = np.full(n_outcomes, np.inf)
        upper = np.full(n_outcomes, -np.inf)
        n_points = len(self.asked) if bounds.max_effect else 1
        for points in row_slices(n_points, 16 * n_outcomes):
            means, variances, covariances = self._shifted_moments(bounds.max_effect, points)
            # The instrument has unit variance, so that bounds its covariance with a direct effect.
            for leak in {-bounds.direct_effect, bounds.direct_effect}:
                effects = (means + leak) / slope
                errors = variances - 2 * effects * covariances + effects**2 * slope_variance
                ends = one_moment_intervals(
                    effects,
                    errors / slope**2,
                    (covariances - effects * slope_variance) / slope**2,
                    slope_variance / slope**2,
                    critical,
                )
                lower = np.minimum(lower, ends[0].min(axis=0))
                upper = np.maximum(upper, ends[1].max(axis=0))
        return np.array([lower, upper])

    def _p_value(self, bounds: Bounds) -> float:
        """Return the smallest size of a test at which the only outcome's interval excludes zero."""
        means, variances, _ = self._shifted_moments(bounds.max_effect, slice(None))
        sign = np.sign(self.reduced_form.values[0])
        distances = np.maximum(sign * means - bounds.direct_effect, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = np.where(distances > 0, distances / np.sqrt(np.abs(variances)), 0)
        # The interval is infinite, and so holds zero, unless the first stage is significant too.
        statistic = min(statistics.min(), np.sqrt(self.f_statistic))
        return float(two_sided_p_value(statistic, self.reduced_form.df))

    def breakdown(self, level: float) -> Bounds:
        """Return the `max_effect`, and the `direct_effect`, at which the effect's sign is lost.

        Each is taken by itself. There must be one outcome. Both are 0 if its interval at `level`
        holds zero as it is, and `max_effect` is infinite if the asked shock was produced exactly.
        """
        size = 1 - level
        if self._p_value(Bounds()) >= size:
            return Bounds()
        reduced_form = abs(self.reduced_form.values.item())
        margin = pointwise_critical_value(level, self.reduced_form.df) * self.reduced_form.std_error
        direct_effect = reduced_form - margin.item()
        largest_gap = self.gap.abs().max()
        if largest_gap == 0:
            return Bounds(np.inf, direct_effect)

        # The moments are linear in the bound, and their variances quadratic, so three bounds give
        # them at all others without another pass over the rows.
        erases_effect = reduced_form / abs(self._slope * largest_gap)
        start, variance, _ = self._shifted_moments(0, slice(None))
        end, end_variances, _ = self._shifted_moments(erases_effect, slice(None))
        opposite_variances = np.roll(end_variances, len(end_variances) // 2)
        linear = (end_variances - opposite_variances) / 2
        quadratic = (end_variances + opposite_variances) / 2 - variance
        critical = pointwise_critical_value(level, self.reduced_form.df)

        def distance_from_zero(share: float) -> float:
            means = np.sign(start) * (start + share * (end - start))
            errors = np.sqrt(np.abs(variance + share * linear + share**2 * quadratic))
            return float(np.min(means - critical * errors))

        share = optimize.brentq(distance_from_zero, 0, 1 + _NO_GAP)
        return Bounds(float(share * erases_effect), direct_effect)

    def summary_row(self) -> dict[str, float]:
        """Return what a summary shows of the effect on the only outcome."""
        result = self.single("", 0.95, Bounds())
        lost_at = self.breakdown(0.95)
        return {
            "estimate": result.estimate,
            "lower": result.lower,
            "upper": result.upper,
            "gap": float(self.gap.abs().max()),
            "max_effect": lost_at.max_effect,
            "direct_effect": lost_at.direct_effect,
        }

    def _shared_fields(self, level: float, name: str, bounds: Bounds) -> dict[str, object]:
        """Return the fields that a number and a curve both have."""
        return {
            "level": level,
            "name": name,
            "errors": self.reduced_form.errors + bounds.describe(),
            "adjustments": self.reduced_form.pooled_factors(),
            "shock": self.shock,
            "gap": self.gap,
            "f_statistic": self.f_statistic,
        }

    def single(self, name: str, level: float, bounds: Bounds) -> Estimate:
        """Return the effect on the only outcome, called `name`, with its interval at `level`."""
        effects = self._effects()
        critical = pointwise_critical_value(check_level(level), effects.df)
        lower, upper = self._band(critical, bounds)[:, 0]
        return Estimate(
            estimate=effects.values.item(),
            std_error=effects.std_error.item(),
            lower=float(lower),
            upper=float(upper),
            p_value=self._p_value(bounds),
            **self._shared_fields(level, name, bounds),  # type: ignore[arg-type]
        )

    def curve(self, index: pd.Index, name: str, level: float, bounds: Bounds) -> CurveEstimate:
        """Return the effects as a curve over `index`, called `name`, with its bands at `level`.

        `index` has a label for each outcome. The bands allow for the user's `bounds`.
        """
        effects = self._effects()
        df = float(effects.df)
        lower, upper = self._band(pointwise_critical_value(check_level(level), df), bounds)
        uniform = self._band(uniform_critical_value(effects.root, level, df), bounds)
        return CurveEstimate(
            grid=index.get_level_values(-1).to_numpy(),
            estimate=effects.values,
            std_error=effects.std_error,
            lower=lower,
            upper=upper,
            uniform_lower=uniform[0],
            uniform_upper=uniform[1],
            grid_name=index.names[-1] or "",
            variable=index.get_level_values(0).to_numpy() if index.nlevels > 1 else None,
            df=df,
            **self._shared_fields(level, name, bounds),  # type: ignore[arg-type]
        )
