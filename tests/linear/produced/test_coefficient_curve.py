"""The coefficient curve is the kernel's row, with bands."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import FIVE, GaussianProcessIV

GRID = np.array([0.0, 0.2, 0.3, 0.7, 1.0])
TRAPEZOID = np.array([0.1, 0.15, 0.25, 0.35, 0.15])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(2, 400, 5))
    X = pd.DataFrame(z + v, columns=GRID)
    return X, (X * np.sin(3 * GRID)) @ TRAPEZOID + v[:, 0] * 0.2, pd.DataFrame(z, columns=GRID)


def test_with_every_direction_it_is_two_stage_least_squares_per_unit_of_the_grid(data):
    X, y, Z = data
    expected = IV2SLS(y, np.ones(400), X.to_numpy(), Z.to_numpy()).fit(debiased=True)
    curve = FIVE(5).fit(X.iloc[:, ::-1], y, Z).coefficient_curve()
    assert_allclose(curve.grid, GRID)
    assert_allclose(curve.estimate * TRAPEZOID, expected.params.iloc[1:])
    assert_allclose(curve.std_error * TRAPEZOID, expected.std_errors.iloc[1:])
    assert "rests on the kept directions" in curve.errors


def test_the_priors_curve_is_a_weighted_row_of_its_kernel(data):
    X, y, Z = data
    model = GaussianProcessIV().fit(X, np.outer(y, [1, 3]) + Z.to_numpy()[::-1, :2], Z)
    curve = model.coefficient_curve([2, 0])
    assert_allclose(curve.estimate, 2 * model.kernel_[0], atol=1e-8)
    assert (np.abs(curve.estimate - 2 * np.sin(3 * GRID)) < 3 * curve.std_error).all()
    assert "rests on the prior" in curve.errors


def test_a_scalar_outcomes_kernel_is_drawn_as_that_curve(data):
    model = FIVE(5).fit(*data)
    assert_allclose(model.plot_kernel().lines[0].get_ydata(), model.kernel_[0])
