"""Test statistics, judged against their distributions."""

import numpy as np
from scipy import special

from .._core.algebra.distributions import chi_square_mixture_tail
from .._core.typing import FloatArray
from ..results._hypothesis import HypothesisTest

#: Beyond this many degrees of freedom, a variance counts as known.
KNOWN_VARIANCE = 1000


class NotTestableError(ValueError):
    """The model offers nothing for this test to examine."""


def wald_test(name: str, null: str, statistic: float, count: int, df: float) -> HypothesisTest:
    """A Wald statistic for `count` restrictions: χ², or as an F if `df` is finite."""
    if np.isinf(df):
        p_value = float(special.chdtrc(count, statistic))
        return HypothesisTest(name, statistic, p_value, null, f"χ²({count})")
    p_value = float(special.fdtrc(count, df, statistic / count))
    return HypothesisTest(name, statistic / count, p_value, null, f"F({count}, {df:.6g})")


def mixture_test(
    name: str, null: str, statistic: float, weights: FloatArray, df: float = np.inf
) -> HypothesisTest:
    """Compare with Σ weightsⱼ·χ²₁. A scale with few degrees of freedom is a χ² of its own."""
    terms = weights.sum() ** 2 / np.sum(weights**2)
    distribution = f"a weighted mean of χ²(1) variables ({terms:.1f} effective terms)"
    if df > KNOWN_VARIANCE:
        p_value = chi_square_mixture_tail(statistic, weights)
    else:
        count = max(round(df), 1)
        p_value = chi_square_mixture_tail(0, np.append(weights, np.full(count, -statistic / count)))
        distribution += f", over χ²({count})/{count}"
    return HypothesisTest(name, statistic, p_value, null, distribution)
