"""The VAR's checks of itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from funcivlearn import FunctionalVAR, InferenceWarning, SpecificationWarning

GRID = np.linspace(0, 1, 21)
BASIS = np.cos(np.pi * np.outer(np.arange(10), GRID)) * 0.7 ** np.arange(10)[:, None]
IDENTIFICATIONS = ["cholesky", "internal", "exogenous", "proxy"]


def fit(effects, identification="proxy", seed=0, root=0.5, n=400, **options):
    """`effects` maps y (0) or a score to the weights of a moving average of the shock."""
    shock, noise, *own = np.random.default_rng(seed).normal(size=(13, n))
    own[0] *= 0.2
    for j, weights in ({0: [1]} | effects).items():
        own[j] += lfilter(weights, [1], shock)
    y, *scores = lfilter([1], [1, -root], own)
    X = pd.DataFrame(np.transpose(scores) @ BASIS, columns=GRID).assign(y=y)
    options = {"n_components": 3, "lags": 1, "identification": identification} | options
    Z = None if identification == "cholesky" else shock + 0.5 * noise
    return FunctionalVAR("y", **options).fit(X, Z=Z)


@pytest.mark.parametrize("identification", IDENTIFICATIONS)
@pytest.mark.parametrize("weights", [[0.8], [0, 0, 0.8]], ids=["on impact", "later"])
def test_a_discarded_component_that_responds_is_named(identification, weights):
    model = fit({8: weights}, identification)
    with pytest.warns(SpecificationWarning, match="component 8.*n_components=8.*FunctionalLP"):
        model.impulse_response("y", n_draws=0)
    tests = model.test_specification()
    assert tests.loc["discarded components", "p_value"] < 1e-6
    assert tests.loc["later residuals", "p_value"] > 0.01


@pytest.mark.parametrize("identification", IDENTIFICATIONS)
@pytest.mark.parametrize("series", [0, 2])
def test_a_shock_that_acts_again_warns_until_the_lags_reach_it(identification, series):
    effects = {series: [series == 0, 0, 0, 0, 0, 0.6]}
    with pytest.warns(SpecificationWarning, match="residuals up to 5 period.*more lags"):
        fit(effects, identification).impulse_response("y", n_draws=0)
    longer = fit(effects, identification, lags=5 if series else 15)
    assert longer.test_specification("y").loc["later residuals", "p_value"] > 0.01


def test_a_right_var_is_seldom_rejected_even_if_its_components_persist():
    models = (fit({1: [1.5], 2: [-1]}, seed=seed, root=0.9, n=200) for seed in range(60))
    p_values = np.array([model.test_specification()["p_value"] for model in models])
    assert ((p_values < 0.1).mean(axis=0) <= 0.1).all()


def test_a_response_too_small_to_see_is_tested_but_does_not_warn():
    model = fit({1: [1.5], 10: [0.6]}, n=4000)
    assert model.test_specification().loc["discarded components", "p_value"] < 1e-6
    model.impulse_response("y", n_draws=0)


def test_what_cannot_be_tested_says_so():
    assert fit({}, n_components=1.0).test_specification()["p_value"].iloc[0] == 1
    assert np.isnan(fit({}, "cholesky").test_specification("curve")["p_value"].iloc[0])


def test_a_root_near_one_warns_at_long_horizons_only():
    model = fit({}, root=0.995)
    model.impulse_response("y", 12, n_draws=0)
    with pytest.warns(InferenceWarning, match="unit root.*beyond about horizon 20"):
        model.impulse_response("y", 60, n_draws=0)
    fit({}, root=0.9).impulse_response("y", 200, n_draws=0)
