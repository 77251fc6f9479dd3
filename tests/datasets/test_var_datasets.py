"""The yield curves, and Huang's simulation design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from funcivlearn.datasets import load_us_yields, make_functional_var


def test_the_yields_and_the_shocks_fall_on_their_known_dates():
    data = load_us_yields()
    assert data.shape == (530, 13)
    assert str(data[3].idxmax()) == "1981-08"
    assert str(data["oil_shock"].idxmax()) == "1990-10"
    assert data.isna().sum().to_dict() == dict.fromkeys(data, 0) | {"oil_shock": 12}


@pytest.mark.parametrize("design", ["huang", "persistent"])
def test_the_sample_follows_the_stated_law(design):
    data = make_functional_var(500, design=design, n_points=5, random_state=0)
    y, at_0, at_quarter, at_half = data.X.to_numpy().T[:4]
    level = (at_0 + at_half) / 2
    states = np.column_stack([y, level, (at_quarter - level) / 2**0.5, (at_0 - level) / 2**0.5])
    expected = states[:-1] @ data.transition.T + data.shocks[1:] @ data.impact.T
    assert_allclose(states[1:], expected, atol=1e-10)
    assert_allclose(np.corrcoef(data.Z, data.shocks[:, 0])[0, 1], 0.5**0.5, atol=0.07)
    assert_array_equal(
        make_functional_var(500, design=design, n_points=5, random_state=0).X, data.X
    )


def test_design_1_has_the_papers_first_responses():
    truth = make_functional_var(n_points=5).curve_response
    assert_allclose(truth.loc[0], 0)
    assert_allclose(truth.loc[1, [0, 0.25]], [-0.6 - 0.4 * 2**0.5, -0.6 - 0.3 * 2**0.5])
