"""The prior leaves the mean effect of a strongly identified scalar regressor to the data."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import GaussianProcessIV
from funcivlearn._core.input.grids import trapezoid_weights
from tests.linear.prior.designs import ignore_weak

N = 330
CLUSTERS = np.arange(N) // 22


def simulate(n_points, n_instruments=1, n_regressors=1, strength=0.8):
    """Return X, y, Z and y's mean over its grid. The noise grows along y, as in upper quantiles."""
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 1, n_points) ** 1.3
    Z = rng.normal(size=(N, n_instruments))
    v = rng.normal(size=(N, n_regressors))
    X = strength * Z @ (np.eye(n_instruments, n_regressors) + 0.3) + v
    steps = rng.normal(size=(N, n_points)) + rng.normal(size=(15, n_points))[CLUSTERS]
    noise = np.cumsum(steps, axis=1) / np.sqrt(n_points) * (0.3 + 3 * grid**2)
    y = 0.3 * X.sum(axis=1, keepdims=True) * (1 + np.sin(3 * grid)) + v[:, :1] + noise
    X = pd.DataFrame(X, columns=["size", "hours"][:n_regressors])
    if n_points == 1:
        return X, y[:, 0], Z, y[:, 0]
    return X, pd.DataFrame(y, columns=grid), Z, y @ trapezoid_weights(grid)


@pytest.mark.parametrize(
    ("n_points", "n_instruments", "n_regressors"),
    [(1, 1, 1), (1, 5, 1), (19, 1, 1), (19, 5, 1), (70, 1, 1), (19, 3, 2)],
)
def test_a_strongly_identified_mean_effect_is_that_of_2sls(n_points, n_instruments, n_regressors):
    X, y, Z, mean = simulate(n_points, n_instruments, n_regressors)
    found = GaussianProcessIV().fit(X, y, Z).coefficients()
    two_stage = IV2SLS(mean, np.ones(N), X, Z).fit(debiased=True)
    assert_allclose(found["estimate"], two_stage.params.iloc[1:], rtol=1e-3)
    ratio = found["std_error"].to_numpy() / two_stage.std_errors.iloc[1:]
    assert ratio.between(0.99, 1.1).all()


def test_the_curve_around_that_mean_is_still_smoothed_and_the_predictions_follow_it():
    X, y, Z, _ = simulate(19)
    model = GaussianProcessIV().fit(X, y, Z)
    effect = model.effect(1.0).estimate
    pointwise = np.cov(Z.T, y.T)[0, 1:] / np.cov(Z.T, X.T)[0, 1]
    assert np.sum(np.diff(effect, 2) ** 2) < 0.5 * np.sum(np.diff(pointwise, 2) ** 2)
    assert_allclose(np.asarray(model.predict(X + 1) - model.predict(X))[0], effect)
    assert sum(model.shapes_.values()) == pytest.approx(1)


@ignore_weak
def test_a_weakly_identified_mean_effect_is_still_shrunk():
    X, y, Z, mean = simulate(1, strength=0.08)
    two_stage = IV2SLS(mean, np.ones(N), X, Z).fit()
    assert 4 < two_stage.first_stage.diagnostics["f.stat"].iloc[0] < 15
    found = GaussianProcessIV().fit(X, y, Z).contrast(1.0, 1.0, target="projected")
    assert abs(found.estimate) < 0.98 * abs(two_stage.params.iloc[1])


def test_the_degrees_of_freedom_are_those_of_the_clusters():
    X, y, Z, _ = simulate(19)
    model = GaussianProcessIV(cov_type="cluster").fit(X, y, Z, clusters=CLUSTERS)
    effect = model.effect(1.0)
    assert effect.prior_share > 0.01
    assert effect.df == 14
    assert model.coefficients()["df"].tolist() == [14]
