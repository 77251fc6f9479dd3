"""The prior's first stage, which keeps noise in X from acting as an instrument."""

import numpy as np
import pytest

from funcivlearn import (
    FunctionalPCR,
    GaussianProcessIV,
)
from funcivlearn.exceptions import InferenceWarning
from tests.linear.prior.designs import ignore_weak, simulate


@ignore_weak
def test_irrelevant_instruments_do_not_pull_towards_least_squares():
    X, y, Z, _ = simulate(lambda s, t: 0 * s * t, relevance=0)
    model = GaussianProcessIV().fit(X, y, Z)
    assert np.abs(model.kernel_).max() < 0.1 * np.abs(FunctionalPCR(3).fit(X, y).kernel_).max()
    with pytest.warns(InferenceWarning, match="identified"):
        assert model.contrast(1.0, 1.0).p_value > 0.05


@ignore_weak
def test_shrinking_a_weak_first_stage_does_not_bias_an_exact_slope():
    """With y = 2x, whatever is taken out of Cov(z, x) must be taken twice out of Cov(z, y)."""
    z, v = np.random.default_rng(0).normal(size=(2, 800, 1))
    v -= z * (z.T @ v) / (z.T @ z)
    x = 0.1 * z + v  # F is about 8: it passes the screen, and is shrunk by a tenth
    assert GaussianProcessIV().fit(x, 2 * x[:, 0], z).coef_ == pytest.approx([2], rel=1e-3)


@ignore_weak
def test_weak_instruments_leave_less_bias_than_in_two_stage_least_squares():
    slopes, two_stage = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        Z = rng.normal(size=(400, 6))
        v, e = rng.normal(size=(2, 400))
        x = 0.1 * Z.sum(axis=1) + v
        y = x + 0.9 * v + 0.3 * e
        slopes.append(GaussianProcessIV().fit(x[:, None], y, Z).coef_[0])
        predicted = Z @ np.linalg.lstsq(Z, x, rcond=None)[0]
        two_stage.append(predicted @ y / (predicted @ x))
    assert abs(np.median(slopes) - 1) < np.median(two_stage) - 1
