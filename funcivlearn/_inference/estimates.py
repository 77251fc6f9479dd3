"""Some estimates with their joint uncertainty, from which rows and curves are made."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from .._core.algebra.distributions import (
    biased_margin,
    biased_p_value,
    pointwise_critical_value,
    two_sided_p_value,
    uniform_critical_value,
)
from .._core.parameters import check_level
from .._core.typing import BoolArray, FloatArray, IntArray
from ..results._estimates import CurveEstimate, Estimate

#: Figures that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-9

Labels: TypeAlias = pd.Index | Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """One widening of some standard errors, with enough to undo it and so to measure it.

    Attributes
    ----------
    name : str
        What it allows for, in words that complete "widened for ...".
    factor : float
        The number by which it multiplied the root of the covariance.
    n_added : int
        How many rows it added at the end of that root.
    before : ndarray of shape (any, values) or None
        The earlier root, if it put another in its place.
    of_prior : bool
        Whether it is a bias that a prior expects, as against sampling error.
    """

    name: str
    factor: float = 1.0
    n_added: int = 0
    before: FloatArray | None = None
    of_prior: bool = False

    def undo(self, root: FloatArray) -> FloatArray:
        """Return the root as it was before this adjustment made it `root`."""
        if self.before is not None:
            return self.before
        earlier_rows = root[: len(root) - self.n_added]
        return earlier_rows if self.factor == 1 else earlier_rows / self.factor


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values with their joint uncertainty, and a record of how that was made.

    Start from a textbook covariance, and widen it only with `scaled`, `plus` or `replaced`. Each
    takes a name, which reaches the user with its size on every result.

    Attributes
    ----------
    values : ndarray of shape (values,)
    root : ndarray of shape (any, values)
        A matrix for which root′root is the covariance of the intervals' centres.
    df : float or ndarray of shape (values,)
        The degrees of freedom of that covariance.
    center : ndarray of shape (values,) or None
        The centres, where they come from a less regularised refit. None stands for the values.
    n_prior : int or None
        How many of the last rows of `root` are the bias that a prior expects.
    bias_bound : float or None
        If set, that bias is not random, but at most this many of its standard deviations.
    errors : str
        The kind of error, in words.
    adjustments : tuple of Adjustment
        Every widening, in the order in which it was made.
    """

    values: FloatArray
    root: FloatArray
    df: FloatArray | float = np.inf
    center: FloatArray | None = None
    n_prior: int | None = None
    bias_bound: float | None = None
    errors: str = ""
    adjustments: tuple[Adjustment, ...] = ()

    def _adjusted(self, adjustment: Adjustment, root: FloatArray) -> Self:
        """Return these estimates with a new covariance `root`, and a record of the `adjustment`."""
        return replace(self, root=root, adjustments=(*self.adjustments, adjustment))

    def replaced(self, name: str, root: FloatArray) -> Self:
        """Return the estimates with another `root`, which allows for what `name` says."""
        return self._adjusted(Adjustment(name, before=self.root), root)

    def scaled(self, name: str, factor: float) -> Self:
        """Return the estimates with every error times `factor`, for what `name` says."""
        if factor == 1:
            return self
        return self._adjusted(Adjustment(name, factor=factor), self.root * factor)

    def plus(self, name: str, root: FloatArray) -> Self:
        """Return the estimates with a further, independent error, whose root is (any, values)."""
        return self._adjusted(Adjustment(name, n_added=len(root)), np.vstack([self.root, root]))

    def plus_prior(self, biases: Mapping[str, FloatArray]) -> Self:
        """Add the biases that a prior expects, given as roots by name. This must come last."""
        added = [
            Adjustment(name, n_added=len(root), of_prior=True) for name, root in biases.items()
        ]
        return replace(
            self,
            root=np.vstack([self.root, *biases.values()]),
            n_prior=sum(step.n_added for step in added),
            adjustments=(*self.adjustments, *added),
        )

    def without_prior(self) -> Self:
        """Return the estimates with their sampling error alone."""
        of_sampling = tuple(step for step in self.adjustments if not step.of_prior)
        return replace(self, root=self._sampling_root, n_prior=None, adjustments=of_sampling)

    def without_errors(self, is_unknown: BoolArray) -> Self:
        """Return the estimates with an error of NaN for the values in the mask `is_unknown`."""
        return replace(self, root=np.where(is_unknown, np.nan, self.root))

    def transform(self, linear_map: Callable[[FloatArray], FloatArray]) -> Self:
        """Return the image under a `linear_map`, which acts on the last axis of its argument."""
        adjustments = [
            step if step.before is None else replace(step, before=linear_map(step.before))
            for step in self.adjustments
        ]
        return replace(
            self,
            values=linear_map(self.values),
            root=linear_map(self.root),
            center=None if self.center is None else linear_map(self.center),
            adjustments=tuple(adjustments),
        )

    def remade(self, function: Callable[["Estimates"], "Estimates"]) -> "Estimates":
        """Return the image under a `function` that is not linear, with every adjustment's size.

        The function is applied to the estimates as they were before each adjustment, too.
        """
        adjustments = []
        n_sampling = len(self._sampling_root)
        for step, root in zip(self.adjustments, self._roots(), strict=False):
            n_prior = len(root) - n_sampling if step.of_prior else None
            earlier = replace(self, root=root, n_prior=n_prior, adjustments=())
            before = function(earlier).root
            adjustments.append(Adjustment(step.name, before=before, of_prior=step.of_prior))
        return replace(function(self), errors=self.errors, adjustments=tuple(adjustments))

    def _roots(self) -> list[FloatArray]:
        """Return the root as it was before each adjustment, and last as it is now."""
        roots = [self.root]
        for step in reversed(self.adjustments):
            roots.append(step.undo(roots[-1]))
        return roots[::-1]

    def take(self, positions: IntArray | Sequence[int] | slice) -> Self:
        """Return the estimates at these `positions`."""
        df = self.df if np.ndim(self.df) == 0 else np.asarray(self.df)[positions]
        return replace(self.transform(lambda array: array[..., positions]), df=df)

    def combine(self, weights: FloatArray) -> Self:
        """Return the linear combinations in the columns of `weights`, which is (values, new)."""
        return self.transform(lambda array: array @ weights)

    @property
    def _sampling_root(self) -> FloatArray:
        """The root of the sampling error alone."""
        return self.root[: len(self.root) - (self.n_prior or 0)]

    @property
    def _bias_spread(self) -> FloatArray:
        """The standard deviation of the bias that a prior expects in each value."""
        return _spreads(self.root[len(self._sampling_root) :])

    @property
    def std_error(self) -> FloatArray:
        """The standard errors. A bounded bias is no part of them."""
        return _spreads(self.root if self.bias_bound is None else self._sampling_root)

    @property
    def prior_share(self) -> FloatArray | None:
        """The part of each variance that rests on a prior, if there is one."""
        if self.n_prior is None:
            return None
        variances = _spreads(self.root) ** 2
        return self._bias_spread**2 / np.where(variances == 0, 1, variances)

    @property
    def overall_prior_share(self) -> float | None:
        """That part of the sum of the variances."""
        if self.n_prior is None:
            return None
        total_variance = float(np.sum(_spreads(self.root) ** 2))
        return float(np.sum(self._bias_spread**2)) / (total_variance or 1)

    @property
    def middle(self) -> FloatArray:
        """The centres of the intervals."""
        return self.values if self.center is None else self.center

    @property
    def refit(self) -> FloatArray | None:
        """Those centres, or None if they differ from the values only by rounding."""
        largest = np.fmax.reduce(np.abs(self.values), initial=0)
        differs = np.abs(self.middle - self.values) > _ROUNDING * largest
        return self.middle if differs.any() else None

    def factors(self, *, pooled: bool = False) -> dict[str, FloatArray]:
        """Return the factor by which each adjustment multiplied each standard error.

        With `pooled`, there is one factor for the root mean square of the errors. Adjustments
        that changed nothing are left out.
        """
        shown = self if self.bias_bound is None else self.without_prior()
        variances = [np.einsum("ij,ij->j", root, root) for root in shown._roots()]
        if pooled:
            variances = [np.nansum(each, keepdims=True) for each in variances]
        factors = {}
        for position, step in enumerate(shown.adjustments):
            before = variances[position]
            after = variances[position + 1]
            with np.errstate(divide="ignore", invalid="ignore"):
                factor = np.sqrt(np.where(after > 0, after / before, 1))
            if (np.abs(factor - 1) > _ROUNDING).any():
                factors[step.name] = factor
        return factors

    def pooled_factors(self) -> dict[str, float]:
        """Return one factor for each adjustment, as results carry them."""
        return {name: float(factor[0]) for name, factor in self.factors(pooled=True).items()}

    def _description(self) -> str:
        """Return the kind of error, and the bound on the bias if there is one."""
        if self.bias_bound is None:
            return self.errors
        bound = f"a bias of up to {self.bias_bound:g} prior standard deviations"
        return f"{self.errors}; intervals also allow for {bound}"

    def _margins(self, level: float, df: FloatArray | float) -> FloatArray:
        """Return the half-width of each value's own interval."""
        check_level(level)
        if self.bias_bound is None:
            return np.asarray(pointwise_critical_value(level, df) * self.std_error)
        return biased_margin(level, self.std_error, self.bias_bound * self._bias_spread, df)

    def _p_values(self, df: FloatArray | float) -> FloatArray:
        """Return the p-value of each value's being zero, which agrees with its interval."""
        if self.bias_bound is not None:
            bias = self.bias_bound * self._bias_spread
            return biased_p_value(np.abs(self.middle), self.std_error, bias, df)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = np.where(self.middle == 0, 0, self.middle / self.std_error)
            return two_sided_p_value(statistics, df)

    def largest_bias_bound(self, level: float) -> float:
        """Return the `bias_bound` at which the interval of the only value reaches zero."""
        unbiased = replace(self, bias_bound=0.0)
        size = abs(self.middle.item())
        if size <= unbiased._margins(level, self.df).item():
            return 0.0
        bias_spread = self._bias_spread.item()
        if bias_spread == 0:
            return np.inf
        relative_error = unbiased.std_error.item() / size

        def excess_p_value(relative_bias: float) -> float:
            return float(biased_p_value(1, relative_error, relative_bias, self.df)) - (1 - level)

        return float(optimize.brentq(excess_p_value, 0, 2) * size / bias_spread)

    def table(self, names: Labels, level: float) -> pd.DataFrame:
        """Return a row for each value, labelled by `names`, with its interval at `level`.

        If the intervals have other centres than the values, ``refit`` is the last column. The
        table's ``attrs`` hold the kind of error, and each adjustment's factor for each row.
        """
        prior_share = self.prior_share
        margins = self._margins(level, self.df)
        columns: dict[str, Any] = {
            "estimate": self.values,
            "std_error": self.std_error,
            "lower": self.middle - margins,
            "upper": self.middle + margins,
            "p_value": self._p_values(self.df),
            "df": np.where(np.isnan(self.middle), np.nan, self.df),
        }
        if prior_share is not None:
            columns["prior_share"] = prior_share
        if self.refit is not None:
            columns["refit"] = self.middle
        table = pd.DataFrame(columns, index=_index(names))
        labels = [str(label) for label in table.index]
        table.attrs["errors"] = self._description()
        table.attrs["adjustments"] = {
            name: dict(zip(labels, factors.tolist(), strict=True))
            for name, factors in self.factors().items()
        }
        return table

    def covariance(self, names: Labels) -> pd.DataFrame:
        """Return the covariance matrix, with `names` on both axes."""
        return pd.DataFrame(self.root.T @ self.root, index=_index(names), columns=_index(names))

    def single(self, name: str, level: float) -> Estimate:
        """Return the only value as a result called `name`, with its interval at `level`."""
        row = self.table([name], level).drop(columns="df").iloc[0]
        return Estimate(
            **row.to_dict(),
            level=level,
            name=name,
            errors=self._description(),
            adjustments=self.pooled_factors(),
        )

    def curve(self, index: pd.Index, name: str, level: float) -> CurveEstimate:
        """Return the values as a curve called `name`, with pointwise and uniform bands.

        The last level of `index` holds the grid. If there are two, the first names the variable
        to which each point belongs. `level` is the probability with which the bands cover.
        """
        std_error = self.std_error
        prior_share = self.overall_prior_share
        df = float(np.min(self.df))
        pointwise = self._margins(level, df)
        if self.bias_bound is None:
            uniform = uniform_critical_value(self.root, level, df) * std_error
        else:
            uniform = uniform_critical_value(self._sampling_root, level, df) * std_error
            uniform += self.bias_bound * self._bias_spread
        return CurveEstimate(
            grid=index.get_level_values(-1).to_numpy(),
            estimate=self.values,
            std_error=std_error,
            lower=self.middle - pointwise,
            upper=self.middle + pointwise,
            uniform_lower=self.middle - uniform,
            uniform_upper=self.middle + uniform,
            level=level,
            name=name,
            grid_name=index.names[-1] or "",
            variable=index.get_level_values(0).to_numpy() if index.nlevels > 1 else None,
            refit=self.refit,
            df=df,
            prior_share=prior_share,
            errors=self._description(),
            adjustments=self.pooled_factors(),
        )


def _spreads(root: FloatArray) -> FloatArray:
    """Return the standard deviations that belong to a root of a covariance."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", root, root)))


def _index(names: Labels) -> pd.Index:
    """Return `names` as an index, in which a tuple stays one label."""
    return names if isinstance(names, pd.Index) else pd.Index(names, tupleize_cols=False)
