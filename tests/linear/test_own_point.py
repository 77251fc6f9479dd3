"""The papers' estimators allow for an effect of x(s) on y(s) in directions that they miss."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, TikhonovIV
from funcivlearn._core.input.grids import trapezoid_weights
from funcivlearn.exceptions import InferenceWarning

OWN_POINT = "an effect of X on y at the same point"
GRID = np.linspace(0, 1, 24) ** 1.2
WAVES = np.cos(np.pi * np.arange(6)[:, None] * GRID)
BUMP = np.exp(-(((GRID - 0.6) / 0.12) ** 2))


def simulate(seed, slope=3.0, noise=0.3):
    """Six instruments move six smooth curves, and y is `slope` times x at each point."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(300, 6))
    v = rng.normal(size=(300, 24))
    X = Z @ WAVES + 0.3 * v
    y = slope * X + noise * (v + rng.normal(size=v.shape))
    return pd.DataFrame(X, columns=GRID), pd.DataFrame(y, columns=GRID), Z


def own_point_variance(result):
    """The mean variance that the term added. It is the last adjustment."""
    return np.mean(result.std_error**2) * (1 - result.adjustments[OWN_POINT] ** -2)


def unreached(shock, X, Z):
    """The shock, less its projection on the curves with which the instruments covary."""
    moves = np.cov(Z.T, X.T)[:6, 6:]
    weighted = moves * trapezoid_weights(GRID)
    return shock - np.linalg.solve(weighted @ moves.T, weighted @ shock) @ moves


@pytest.mark.parametrize("model", [FIVE(6), FIVE(3), TikhonovIV(alpha=0.3)], ids=repr)
def test_without_noise_the_term_is_the_bias_itself(model):
    X, y, Z = simulate(0, slope=-3, noise=0)
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        model.fit(X, y, Z)
        curve = model.effect(BUMP)
        number = model.contrast(BUMP, BUMP)
    bias = 3 * unreached(BUMP, X, Z)
    assert_allclose(own_point_variance(curve), np.mean(bias**2), rtol=1e-6)
    assert_allclose(own_point_variance(number), (bias * BUMP @ trapezoid_weights(GRID)) ** 2)


def test_the_uniform_band_covers_an_effect_at_the_own_point(iv_estimator):
    covered = []
    for seed in range(10):
        band = iv_estimator().fit(*simulate(seed)).effect(BUMP)
        covered.append(np.all((band.uniform_lower < 3 * BUMP) & (band.uniform_upper > 3 * BUMP)))
    assert np.mean(covered) >= 0.9


def test_the_term_follows_the_units_and_the_order_of_the_columns():
    X, y, Z = simulate(0)
    shock = pd.Series(BUMP, index=GRID)
    plain = FIVE(6).fit(X, y, Z).effect(shock)
    changed = FIVE(6).fit(100 * X.iloc[:, ::-1], y.iloc[:, ::-1] / 7, Z).effect(100 * shock)
    assert_allclose(7 * changed.std_error, plain.std_error)


def test_an_outcome_on_a_coarser_grid_gets_the_term_at_its_own_points():
    X, y, Z = simulate(0, noise=0)
    found = FIVE(6).fit(X, y.iloc[:, ::2], Z).effect(BUMP)
    assert_allclose(own_point_variance(found), np.mean(9 * unreached(BUMP, X, Z)[::2] ** 2))


def test_no_term_is_added_without_a_common_domain_or_for_the_projected_effect():
    X, y, Z = simulate(0)
    later = y.iloc[:, :20].rename(columns=lambda point: point + 5)
    assert OWN_POINT not in FIVE(6).fit(X, later, Z).effect(BUMP).adjustments
    assert OWN_POINT not in FIVE(6).fit(X, y.mean(axis=1), Z).effect(BUMP).adjustments
    assert not FIVE(6).fit(X, y, Z).effect(BUMP, target="projected").adjustments
