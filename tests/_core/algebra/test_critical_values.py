"""Tail probabilities and critical values against those that SciPy knows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn._core.algebra.distributions import chi_square_mixture_tail, uniform_critical_value


@pytest.mark.parametrize("df", [1, 3, 200])
@pytest.mark.parametrize("p", [0.9, 0.05, 1e-15])
def test_mixture_tail_equals_chi_square_and_f(df, p):
    assert_allclose(
        chi_square_mixture_tail(2 * stats.chi2.isf(p, df), np.full(df, 2.0)), p, rtol=1e-6
    )
    p = max(p, 1e-6)
    weights = np.r_[np.full(df, 1 / df), np.full(9, -stats.f.isf(p, df, 9) / 9)]
    assert_allclose(chi_square_mixture_tail(0, weights), p, rtol=1e-6)


@pytest.mark.parametrize("n_points", [10, 200])
def test_uniform_critical_value_runs_from_pointwise_to_sidak(n_points):
    sidak = stats.norm.ppf((1 + 0.95 ** (1 / n_points)) / 2)
    independent = np.diag(np.arange(1.0, n_points + 1))
    assert uniform_critical_value(independent, 0.95) == pytest.approx(sidak, abs=0.04)
    assert uniform_critical_value(np.ones((1, n_points)), 0.95) == pytest.approx(1.96, abs=0.04)
