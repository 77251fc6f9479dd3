"""Test statistics, judged against their distributions."""

import numpy as np
from scipy import special

from .._core.algebra.distributions import chi_square_mixture_tail
from .._core.study.observations import Observations
from .._core.typing import FloatArray
from ..results._hypothesis import HypothesisTest

#: Beyond this many degrees of freedom, a variance counts as known.
KNOWN_VARIANCE = 1000


class NotTestableError(ValueError):
    """The model offers nothing for this test to examine."""


def require_exogeneity_test(observations: Observations) -> None:
    """Refuse a test of exogeneity if the kind of error cannot judge the fit without instruments."""
    if observations.kind.random_shocks:
        raise NotTestableError(
            f"cov_type={observations.cov_type!r} gives no test of exogeneity, since it says "
            "nothing of the error of a fit without instruments. For that, fit again with "
            "cov_type='cluster'."
        )


def wald_test(name: str, null: str, statistic: float, count: int, df: float) -> HypothesisTest:
    """Return the test called `name`, of the hypothesis `null`, from its Wald `statistic`.

    It has `count` restrictions. It is judged as an F if its covariance has a finite number `df` of
    degrees of freedom, and otherwise as a χ².
    """
    if count == 0:  # as for exogeneity, where the regressors instrument themselves
        return HypothesisTest(name, np.nan, np.nan, null, "chi2(0)")
    if np.isinf(df):
        p_value = float(special.chdtrc(count, statistic))
        return HypothesisTest(name, statistic, p_value, null, f"chi2({count})")
    p_value = float(special.fdtrc(count, df, statistic / count))
    return HypothesisTest(name, statistic / count, p_value, null, f"F({count}, {df:.6g})")


def mixture_test(
    name: str, null: str, statistic: float, weights: FloatArray, df: float = np.inf
) -> HypothesisTest:
    """Return the test called `name`, of `null`, whose `statistic` is like Σ weightsⱼ·χ²₁.

    If the statistic's scale was estimated with few degrees of freedom `df`, that scale counts as a
    χ² of its own, as in an F test.
    """
    terms = weights.sum() ** 2 / np.sum(weights**2)
    distribution = f"a weighted mean of chi2(1) variables ({terms:.1f} effective terms)"
    if df > KNOWN_VARIANCE:
        p_value = chi_square_mixture_tail(statistic, weights)
    else:
        count = max(round(df), 1)
        # The ratio exceeds the statistic where the sum less the statistic times the scale is > 0.
        scale_weights = np.full(count, -statistic / count)
        p_value = chi_square_mixture_tail(0, np.append(weights, scale_weights))
        distribution += f", over chi2({count})/{count}"
    return HypothesisTest(name, statistic, p_value, null, distribution)
