"""Bends, quantiles and terms against their definitions."""

import numpy as np
from numpy.testing import assert_allclose

from funcivlearn import NonlinearIV
from funcivlearn.nonlinear._basis.bends import Bends, PooledValues
from tests.nonlinear.studies import curves

VALUES = np.random.default_rng(0).gamma(3, size=(400, 3))


def test_pooled_quantiles_are_those_of_the_repeated_rows():
    counts = np.arange(400) % 4
    expected = np.quantile(
        VALUES.repeat(counts, axis=0), (np.arange(500) + 0.5) / 500 - 1e-9, method="inverted_cdf"
    )
    assert_allclose(PooledValues.of(VALUES, 0.1 * counts).quantiles, expected)
    assert_allclose(PooledValues.of(VALUES.repeat(counts, axis=0), None).quantiles, expected)


def test_bends_are_uncorrelated_with_one_another_and_with_the_line():
    pooled = PooledValues.of(VALUES, None)
    bends = Bends.learn(pooled, 5).evaluate(pooled.quantiles)
    assert_allclose(np.corrcoef(bends, pooled.quantiles), np.eye(6), atol=1e-9)
    assert_allclose(bends[0].var(), 1)
    assert (np.diff(bends.var(axis=1)) < 0).all()


def test_a_bend_has_no_kink_and_is_straight_beyond_the_knots():
    pooled = PooledValues.of(VALUES, None)
    low, high = pooled.between(0.01, 0.99)
    levels = np.arange(low - 3, high + 3, 0.001)
    curvature = np.diff(Bends.learn(pooled, 3).evaluate(levels), 2) / 0.001**2
    assert np.abs(curvature).max() < 2
    assert_allclose(curvature[:, (levels[2:] < low) | (levels[:-2] > high)], 0, atol=1e-6)


def test_the_sum_of_terms_equals_the_terms_summed_on_a_fine_grid():
    terms = NonlinearIV().fit(*curves(n=200, grid=range(40)))._fit.terms
    rng = np.random.default_rng(1)
    values = rng.normal(size=(len(terms.functions), 40, 2))
    coefficients = rng.normal(size=len(terms))
    expected = np.tensordot(coefficients, terms.at_points(values), 1)
    assert_allclose(terms.sum_at_points(values, coefficients), expected, atol=1e-12)
