import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid

from funcivlearn import CLRTransformer
from funcivlearn.datasets import make_density_autoregression


def test_samples_come_from_the_true_densities_and_are_lagged():
    data = make_density_autoregression(3, sample_size=40_000, n_points=201, random_state=0)
    densities = CLRTransformer().fit(np.exp(data.clr)).inverse_transform(data.clr)
    assert_allclose(
        data.samples.mean(axis=1), trapezoid(densities * data.grid, data.grid), atol=0.004
    )
    assert_allclose(trapezoid(data.clr, data.grid), 0, atol=1e-4)
    for name, lag in [("y", 0), ("X", 1), ("Z", 2)]:
        assert_array_equal(data[name], data.samples.shift(lag).iloc[2:])


@pytest.mark.parametrize("design", ["sparse", "exponential"])
def test_the_kernel_leaves_white_shocks_of_the_stated_size(design):
    data = make_density_autoregression(
        3000, sample_size=2, design=design, n_points=101, random_state=0
    )
    curves, weights = (data.clr - data.clr.mean()).to_numpy(), trapezoid(np.eye(101), data.grid)
    shocks = curves[1:] - curves[:-1] * weights @ data.kernel.T
    assert_allclose(shocks.var(axis=0) @ weights, 0.01 / (1 - 0.81), rtol=0.05)
    assert abs(np.mean(shocks[1:] * shocks[:-1]) / shocks.var()) < 0.04
