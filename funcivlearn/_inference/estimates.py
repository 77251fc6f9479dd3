"""Some estimates with their joint uncertainty, from which rows and curves are made."""

from dataclasses import dataclass, replace
from typing import Any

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
from .._core.typing import FloatArray
from ..results._estimates import CurveEstimate, Estimate


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values whose intervals surround `center`, which has the covariance root′root."""

    values: FloatArray
    root: FloatArray
    df: FloatArray | float = np.inf  # one for all, or one for each
    center: FloatArray | None = None  # None for the values themselves
    n_prior: int | None = None  # the last rows of `root`: the bias that a prior expects
    bias_bound: float | None = None  # that bias is at most this many of its spreads, not random

    @property
    def _noise(self) -> FloatArray:
        """The root of the sampling error alone."""
        return self.root[: len(self.root) - (self.n_prior or 0)]

    @property
    def _bias(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.root[len(self._noise) :], axis=0))

    @property
    def std_error(self) -> FloatArray:
        root = self.root if self.bias_bound is None else self._noise
        return np.asarray(np.linalg.norm(root, axis=0))

    @property
    def prior_share(self) -> FloatArray | None:
        """The part of each variance that rests on a prior, if there is one."""
        if self.n_prior is None:
            return None
        total = np.sum(self.root**2, axis=0)
        return self._bias**2 / np.where(total == 0, 1, total)

    @property
    def overall_prior_share(self) -> float | None:
        """That part of the sum of the variances."""
        total = float(np.sum(self.root**2))
        return None if self.n_prior is None else float(np.sum(self._bias**2)) / (total or 1)

    def _df(self, share: Any) -> Any:
        """Satterthwaite's (1946) degrees of freedom, given that a prior's variance is known."""
        if share is None or self.bias_bound is not None:
            return self.df
        return self.df / np.maximum(1 - share, 1e-3) ** 2

    def _margins(self, level: float, df: Any) -> FloatArray:
        if self.bias_bound is None:
            return np.asarray(pointwise_critical_value(check_level(level), df) * self.std_error)
        return biased_margin(check_level(level), self.std_error, self.bias_bound * self._bias, df)

    def without_prior(self) -> "Estimates":
        return replace(self, root=self._noise, n_prior=None)

    def largest_bias_bound(self, level: float) -> float:
        """The `bias_bound` at which the interval of the only value reaches zero."""
        bounded = replace(self, bias_bound=0.0)
        (size,), (error,), (spread,) = np.abs(self.middle), bounded.std_error, self._bias
        if size <= bounded._margins(level, self.df)[0]:
            return 0.0
        if spread == 0:
            return np.inf
        bias = optimize.brentq(
            lambda b: biased_p_value(1, error / size, b, self.df) - (1 - level), 0, 2
        )
        return float(bias * size / spread)

    @property
    def middle(self) -> FloatArray:
        """The centre of the intervals."""
        return self.values if self.center is None else self.center

    @property
    def refit(self) -> FloatArray | None:
        """That centre, or None if it differs from the values only by rounding."""
        apart = np.abs(self.middle - self.values) > 1e-9 * np.fmax.reduce(
            np.abs(self.values), initial=0
        )
        return self.middle if apart.any() else None

    def take(self, positions: Any) -> "Estimates":
        df = self.df if np.ndim(self.df) == 0 else np.asarray(self.df)[positions]
        values, center = self.values[positions], self.middle[positions]
        return replace(self, values=values, root=self.root[:, positions], df=df, center=center)

    def combine(self, weights: FloatArray) -> "Estimates":
        """The linear combinations in the columns of `weights`."""
        values, center = self.values @ weights, self.middle @ weights
        return replace(self, values=values, root=self.root @ weights, center=center)

    def table(self, names: Any, level: float) -> pd.DataFrame:
        """A row for each, with `refit` as the last column if the intervals have another centre."""
        center, error, share = self.middle, self.std_error, self.prior_share
        df = self._df(share)
        margin = self._margins(level, df)
        if self.bias_bound is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                p_value = two_sided_p_value(np.where(center == 0, 0, center / error), df)
        else:
            p_value = biased_p_value(np.abs(center), error, self.bias_bound * self._bias, df)
        columns: dict[str, Any] = {"estimate": self.values, "std_error": error}
        columns |= {"lower": center - margin, "upper": center + margin}
        columns |= {"p_value": p_value, "df": df + 0 * center}
        columns |= {} if share is None else {"prior_share": share}
        columns |= {} if self.refit is None else {"refit": center}
        return pd.DataFrame(columns, index=_index(names))

    def covariance(self, names: Any) -> pd.DataFrame:
        return pd.DataFrame(self.root.T @ self.root, index=_index(names), columns=_index(names))

    def single(self, name: str, level: float) -> Estimate:
        """The only value."""
        row = self.table([name], level).drop(columns="df").iloc[0]
        return Estimate(**row.to_dict(), level=level, name=name)

    def curve(self, index: pd.Index, name: str, level: float) -> CurveEstimate:
        """The values as a curve over `index`, with pointwise and uniform Gaussian bands."""
        center, error, share = self.middle, self.std_error, self.overall_prior_share
        df = float(np.min(self._df(share)))
        pointwise = self._margins(level, df)
        if self.bias_bound is None:
            uniform = uniform_critical_value(self.root, level, df) * error
        else:
            uniform = uniform_critical_value(self._noise, level, df) * error
            uniform += self.bias_bound * self._bias
        return CurveEstimate(
            grid=index.get_level_values(-1).to_numpy(),
            estimate=self.values,
            std_error=error,
            lower=center - pointwise,
            upper=center + pointwise,
            uniform_lower=center - uniform,
            uniform_upper=center + uniform,
            level=level,
            name=name,
            grid_name=index.names[-1] or "",
            variable=index.get_level_values(0).to_numpy() if index.nlevels > 1 else None,
            refit=self.refit,
            df=df,
            prior_share=share,
        )


def _index(names: Any) -> pd.Index:
    return names if isinstance(names, pd.Index) else pd.Index(names, tupleize_cols=False)
