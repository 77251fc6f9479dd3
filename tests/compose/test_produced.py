"""`TransformedIV` gives the produced shock and the coefficient curve on the original scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from funcivlearn import FIVE, FPCA, TransformedIV

GRID = np.linspace(0, 1, 6)
SLOPES = np.cos(2 * np.subtract.outer(GRID, GRID)) / 6


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(200, 3))
    confounder = rng.normal(size=(200, 1))
    X = Z @ np.cos(np.pi * np.outer(range(3), GRID)) + confounder + rng.normal(size=(200, 6)) / 4
    return X, X @ SLOPES + confounder + rng.normal(size=(200, 6)) / 4, Z


def test_steps_that_lose_nothing_change_nothing(data):
    plain = FIVE(3).fit(*data)
    wrapped = TransformedIV(FIVE(3), FPCA(6), StandardScaler()).fit(*data)
    options = {"target": "produced", "max_effect": 1.0, "direct_effect": 0.05}
    expected, found = (model.effect(GRID, **options) for model in (plain, wrapped))
    assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-6)
    assert_allclose(found.shock, expected.shock, rtol=1e-6)
    expected, found = (model.contrast(GRID, **options) for model in (plain, wrapped))
    assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-6)
    expected, found = (model.coefficient_curve().to_frame() for model in (plain, wrapped))
    assert_allclose(found, expected, rtol=1e-6)
    (heading,) = (name for name in plain.summary().sections if "Z produces" in name)
    expected, found = (model.summary().sections[heading] for model in (plain, wrapped))
    assert_allclose(found, expected, rtol=1e-6)


def test_the_effect_is_that_of_the_shock_on_the_original_scale(data):
    X, _, Z = data
    model = TransformedIV(FIVE(3), StandardScaler(), FPCA(2)).fit(X, X @ SLOPES, Z)
    effect = model.effect(GRID**2, target="produced")
    assert_allclose(effect.estimate, effect.shock @ SLOPES, atol=1e-8)
    assert_allclose(effect.shock - effect.gap, GRID**2, atol=1e-12)


def test_a_step_without_an_inverse_asks_for_the_transformed_scale(data):
    class Halves(FunctionTransformer):
        inverse_transform = property()

    model = TransformedIV(FIVE(2), Halves(lambda x: np.asarray(x)[:, :3] / 2)).fit(*data)
    with pytest.raises(ValueError, match="scale='transformed'"):
        model.effect(1.0, target="produced")
    assert len(model.effect(1.0, target="produced", scale="transformed").shock) == 3
