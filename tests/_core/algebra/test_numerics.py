import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn._core.algebra import spectral
from funcivlearn._core.algebra.distributions import chi_square_mixture_tail, uniform_critical_value
from funcivlearn._core.algebra.moments import compute_moments
from funcivlearn._core.algebra.splines import bspline_basis, difference_penalty
from funcivlearn._core.study.sandwich import window_sums


@pytest.mark.parametrize("order", ["C", "F"])
def test_merged_moments_keep_their_precision_under_a_huge_mean(order):
    rng = np.random.default_rng(0)
    values, weights = (
        np.asarray(rng.normal(size=(500, 4)) + 1e9, order=order),
        rng.uniform(size=500),
    )
    first, second = (
        compute_moments([values[s]], weights[s])[0] for s in (slice(7), slice(7, None))
    )
    expected = np.cov((values - 1e9).T, aweights=weights, bias=True)
    assert_allclose((first + second).covariance, expected, atol=1e-7)
    assert_allclose(compute_moments([values], weights)[0].covariance, expected, atol=1e-14)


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


def test_window_sums_give_the_bartlett_estimator():
    scores = np.random.default_rng(0).normal(size=(20, 3))
    kernel = np.maximum(1 - np.abs(np.subtract.outer(np.arange(20), np.arange(20))) / 5, 0)
    root = window_sums(scores, 4)
    assert_allclose(root.T @ root, scores.T @ kernel @ scores)


def test_landweber_filter_is_gradient_descent():
    values, estimate = np.array([2.0, 1.0, 0.1]), np.zeros(3)
    for _ in range(8):
        estimate += values**2 * (1 - estimate) / (2 * 4)
    assert_allclose(spectral.landweber(values, 4 / 8), estimate)


def test_rank_does_not_depend_on_units():
    values = np.random.default_rng(0).normal(size=(50, 3))
    values = np.c_[values, values[:, 0] + values[:, 1], np.zeros(50)] * [1e-12, 1, 1e12, 5, 1]
    covariance = values.T @ values
    root = spectral.whitener(covariance)
    assert_allclose(root.T @ covariance @ root, np.eye(3), atol=1e-12)
    assert spectral.identified(covariance).tolist() == [False, False, True, False, False]


def test_second_differences_leave_a_line_unpenalised():
    points = np.linspace(2, 5, 30)
    coefficients = np.linalg.lstsq(
        bspline_basis(points, (2, 5), 8).toarray(), 3 * points, rcond=None
    )[0]
    assert coefficients @ difference_penalty(8, 2) @ coefficients == pytest.approx(0, abs=1e-9)
    assert coefficients @ difference_penalty(8, 1) @ coefficients == pytest.approx(7 * (9 / 5) ** 2)
