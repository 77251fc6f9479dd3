"""The prior's bands: sampling error, the allowance for bias, and the warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import (
    GaussianProcessIV,
)
from funcivlearn._core.input.grids import trapezoid_weights
from funcivlearn.exceptions import InferenceWarning
from tests.linear.prior.designs import HOURS, cosines, ignore_weak, simulate


def test_alpha_shrinks_the_kernel_and_the_band_allows_for_it(data, model):
    shrunk = GaussianProcessIV(alpha=1e3).fit(*data)
    assert np.linalg.norm(shrunk.kernel_) < 0.6 * np.linalg.norm(model.kernel_)
    with pytest.warns(InferenceWarning, match="rests on the prior"):
        assert shrunk.contrast(1.0, 1.0).upper > model.contrast(1.0, 1.0).estimate


def test_a_bounded_bias_is_covered_with_exactly_the_stated_probability(model):
    usual, noise = (model.contrast(HOURS, 1.0, target=target) for target in ("true", "projected"))
    assert usual.estimate == pytest.approx((usual.lower + usual.upper) / 2)
    assert usual.prior_share == pytest.approx(1 - (noise.std_error / usual.std_error) ** 2)
    bounded = model.contrast(HOURS, 1.0, bias_bound=3)
    worst = stats.t(300, 3 * usual.std_error * usual.prior_share**0.5, noise.std_error)
    half = bounded.upper - bounded.estimate
    assert worst.cdf(half) - worst.cdf(-half) == pytest.approx(0.95, abs=1e-4)
    assert model.contrast(HOURS, 1.0, bias_bound=0).upper == pytest.approx(noise.upper)
    band = model.effect(HOURS, bias_bound=3)
    assert (band.uniform_upper > band.upper).all()
    assert (band.upper > model.effect(HOURS).upper).all()
    with pytest.raises(ValueError, match="allows for no bias"):
        model.effect(1.0, target="projected", bias_bound=1)


def test_sensitivity_is_the_bound_at_which_the_interval_reaches_zero(model):
    edge = model.contrast(1.0, 1.0, 0.9, bias_bound=model.sensitivity(1.0, 1.0, 0.9))
    assert (edge.lower, edge.p_value) == pytest.approx((0, 0.1), abs=1e-8)
    response = model.effect(1.0).estimate
    null = 1 - response * np.average(1 / response, weights=response**2 * trapezoid_weights(HOURS))
    assert model.sensitivity(1.0, null) == 0


def test_a_shock_that_the_instruments_never_move_gets_a_warning(data):
    X, y, Z = data
    model = GaussianProcessIV().fit(X, y, Z @ trapezoid_weights(HOURS))
    with pytest.warns(InferenceWarning, match="outside what the instruments move"):
        model.effect(2 * HOURS - 1)
    assert model.effect(2 * HOURS - 1, target="projected").prior_share is None
    assert model.effect(1.0).prior_share < 0.9


def test_two_instruments_allow_for_a_peak_that_the_weaker_one_does_not_see():
    """The level is within 1% of what they move, and the tilt has no effect."""
    grid, covered = np.linspace(0, 1, 24), []
    moves = np.array([1 + 0.3 * np.sin(3 * grid), 2 * grid - 1])
    slopes = 7 * np.exp(-np.abs(grid - 0.5) / 0.06) * trapezoid_weights(grid)
    for seed in range(20):
        z, v = np.split(np.random.default_rng(seed).normal(size=(1000, 10)), [2], axis=1)
        X = z @ moves + 0.5 * v @ cosines(grid)
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            found = GaussianProcessIV(x_grid=grid).fit(X, X @ slopes + v[:, 0], z).contrast(1, 1)
        covered.append(found.lower < slopes.sum() < found.upper)
    assert np.mean(covered) >= 0.9


def test_two_instruments_warn_of_a_shock_that_is_partly_out_of_reach(data):
    X, y, Z = data
    model = GaussianProcessIV().fit(X, y, Z @ (cosines(HOURS, 2) * trapezoid_weights(HOURS)).T)
    level, _, wave = cosines(HOURS, 3)
    model.effect(level)
    with pytest.warns(InferenceWarning, match="not identified: [12].% of it lies outside"):
        model.effect(level + 1.8 * wave)


def test_an_effect_that_a_looser_prior_changes_gets_a_warning():
    grid = np.linspace(0, 1, 24)
    bump = np.exp(-((grid - 0.4) ** 2) / 0.013)
    X, y, Z, _ = simulate(lambda s, t: 2.0 * (s > 0.5) * (t < 0.5), t=grid)
    model = GaussianProcessIV().fit(X, y, Z)
    with pytest.warns(InferenceWarning, match="changes under a looser prior"):
        found = model.effect(bump)
    assert found.adjustments["the bias that a looser prior shows"] > 1.12
    assert model.effect(1.0).adjustments["the bias that a looser prior shows"] < 1.05


@pytest.mark.parametrize("size", [6, 20])
def test_the_cluster_jackknife_changes_only_the_bands_and_few_clusters_get_it(data, size):
    clusters = np.arange(300) // size
    plain, jackknife = (
        GaussianProcessIV(["smooth"], cov_type=cov_type).fit(*data, clusters=clusters)
        for cov_type in ("cluster", "cr3")
    )
    assert_allclose(jackknife.coef_, plain.coef_)
    ratio = jackknife.effect(1.0).std_error / plain.effect(1.0).std_error
    assert 0.9 < ratio.min() <= ratio.max() < 1.2
    assert np.allclose(ratio, 1) == (size == 20)


def test_few_instruments_leave_room_for_a_peak_that_they_cannot_see():
    t, covered = np.linspace(0, 1, 24), []
    slopes = 5 * np.exp(-((t - 0.35) ** 2) / 0.01) * trapezoid_weights(t)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        Z, (v, e) = rng.normal(size=(400, 2)), rng.normal(size=(2, 400, 8))
        X = Z @ [1 + 0.3 * np.sin(3 * t), 2 * t - 1] + 0.7 * v @ cosines(t)
        y = np.outer(X @ slopes, 1 + t / 2) + 0.3 * (v + e) @ cosines(t)
        model = GaussianProcessIV(x_grid=t, y_grid=t).fit(X, y, Z)
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            row = model.contrast(1.0, 1.0)
        covered.append(row.lower < 1.25 * slopes.sum() < row.upper)
    assert np.mean(covered) >= 0.85


@ignore_weak
def test_a_weak_instrument_widens_the_sampling_error():
    """With one instrument, any shrinkage leaves the t statistic as it is: that of 2SLS, nearly."""
    ratios = []
    for strength in (0.1, 2):
        z, v, e = np.random.default_rng(0).normal(size=(3, 2000, 1))
        x = strength * z + v - z * (z.T @ v) / (z.T @ z)
        y = (x + e)[:, 0]
        row = GaussianProcessIV().fit(x, y, z).contrast(1.0, 1.0, target="projected")
        ratios.append(
            IV2SLS(y, np.ones(2000), x, z).fit().tstats.iloc[1] * row.std_error / row.estimate
        )
    assert_allclose(ratios, [np.sqrt(1 + 16 / 20), 1], rtol=0.04)


def test_an_outcome_in_large_units_hides_no_warning_about_another(data):
    X, y, Z = data
    flat = pd.DataFrame(np.random.default_rng(1).normal(size=y.shape), columns=y.columns)
    both = pd.concat({"large": 1e6 * y, "noise": flat}, axis=1)
    GaussianProcessIV().fit(X, y, Z).effect(1.0)  # which gets no warning
    for outcome in (flat, both):
        with pytest.warns(InferenceWarning, match="hardly identified"):
            GaussianProcessIV().fit(X, outcome, Z).effect(1.0)


def test_clustered_errors_make_up_for_the_leverage_of_a_tuned_fit():
    """They are those of 2SLS, over the share of the sample that the fit leaves.

    The slope and the constant each cost as many rows as the design effect: the clustered variance
    over the classical one.
    """
    rng = np.random.default_rng(0)
    clusters = np.arange(300) // 10
    z, u = rng.normal(size=(2, 30))[:, clusters] + 0.3 * rng.normal(size=(2, 300))
    x = z + 0.05 * rng.normal(size=300)  # so strong that nothing else widens the error
    y = 5 * x + u
    two_stage = IV2SLS(y, np.ones(300), x, z)
    clustered = two_stage.fit(cov_type="clustered", clusters=clusters, debiased=True)
    classical = two_stage.fit(cov_type="unadjusted", debiased=True)
    design_effect = (clustered.std_errors.iloc[1] / classical.std_errors.iloc[1]) ** 2
    widening = (300 - 2) / (300 - 2 * design_effect)
    assert widening > 1.03

    model = GaussianProcessIV(cov_type="cluster").fit(x[:, None], y, z, clusters=clusters)
    expected = widening * clustered.std_errors.iloc[1]
    assert model.contrast(1.0, 1.0, target="projected").std_error == pytest.approx(expected, 0.01)
    assert_allclose(model.effect(1.0, target="projected").std_error, expected, rtol=0.01)
