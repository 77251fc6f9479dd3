"""Moments against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn._core.algebra.moments import compute_moments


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
