"""Filters and decompositions against what they stand for."""

import numpy as np
from numpy.testing import assert_allclose

from funcivlearn._core.algebra import spectral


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
