"""The prior's estimates against a dense posterior, 2SLS and invariances."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import (
    FIVE,
    GaussianProcessIV,
)
from funcivlearn._core.input.grids import trapezoid_weights
from funcivlearn.datasets import load_german_power
from tests.linear.prior.designs import HOURS, ignore_weak, simulate


def test_the_posterior_is_that_of_the_dense_gaussian_process(data):
    """One shape as a (points²)² array, with the model's own variance and moments."""
    model = GaussianProcessIV(["smooth"]).fit(*data)
    (equation,), problem = model._fit.method.equations, model._fit.problem
    gaussian = np.exp(-((HOURS[:, None] - HOURS) ** 2) / (2 * 0.45**2))
    prior = equation.variances[0] * equation.terms[0].scale * np.kron(gaussian, gaussian)
    design = np.kron(equation.probes, equation.moves * np.sqrt(trapezoid_weights(HOURS)))
    noise = np.linalg.inv(equation.precision) - equation.variances[0] * np.inner(
        *equation.designs * 2
    )
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + noise)
    unit = problem.y.scale / problem.x.scale
    assert_allclose(model.kernel_.ravel(), unit * gain @ equation.moments, atol=0.05)
    wanted = np.kron(np.eye(10), HOURS * trapezoid_weights(HOURS))
    missed = wanted - wanted @ gain @ design
    bands = [model.effect(HOURS, target=target) for target in ("true", "projected")]
    bias = np.sqrt(bands[0].std_error ** 2 - bands[1].std_error ** 2)
    loose = (
        prior @ design.T @ np.linalg.solve(design @ prior @ design.T + noise / 4, equation.moments)
    )
    expected = np.diag(missed @ prior @ missed.T) + (missed @ loose) ** 2
    assert_allclose(bias, unit * np.sqrt(expected), rtol=0.1)


@pytest.mark.parametrize("cov_type", ["classical", "robust", "cluster", "hac"])
def test_with_strong_instruments_scalars_get_two_stage_least_squares(cov_type):
    rng, n = np.random.default_rng(0), 5000
    Z, (w, u, v) = rng.normal(size=(n, 2)), rng.normal(size=(3, n))
    X = pd.DataFrame({"price": Z @ [2, 1] + u + w, "wage": 1e3 * (Z @ [-1, 2] + v), "w": w})
    y = X @ [1, -2e-3, 3] + u * (1 + np.abs(Z[:, 0]))
    clusters = np.arange(n) // 10 if cov_type == "cluster" else None
    model = GaussianProcessIV(controls=["w"], cov_type=cov_type).fit(X, y, Z, clusters=clusters)
    errors = {
        "classical": {"cov_type": "unadjusted"},
        "robust": {},
        "cluster": {"cov_type": "clustered", "clusters": clusters},
        "hac": {"cov_type": "kernel", "bandwidth": int(1.3 * n**0.5)},
    }[cov_type]
    expected = IV2SLS(y, X[["w"]].assign(one=1), X[["price", "wage"]], Z).fit(**errors)
    table, spread = model.coefficients(), expected.std_errors[X.columns]
    assert (np.abs(table["estimate"] - expected.params[X.columns]) < 0.1 * spread).all()
    assert_allclose(table["std_error"], spread, rtol=0.01)
    assert_allclose(table["estimate"], model.coef_)
    assert "refit" not in table


def test_no_unit_or_order_of_columns_changes_the_fit(data, model):
    X, y, Z = (part.to_numpy() for part in data)
    order, units = np.random.default_rng(0).permutation(10), np.geomspace(1e-4, 1e4, 10)
    other = GaussianProcessIV(x_grid=60 * HOURS[order], y_grid=HOURS / 7, z_grid=5 + HOURS)
    other.fit(1e3 * X[:, order] + 5, 1e-5 * y, Z * units)
    assert_allclose(other.coef_ * 1e8, model.coef_[:, order], atol=1e-6)
    assert_allclose(other.effect(1e3).upper * 1e5, model.effect(1.0).upper, rtol=1e-5)


@pytest.mark.parametrize(("n", "n_x", "n_y"), [(200, 13, 7), (60, 70, 300)])
def test_effects_and_controls_agree_with_predictions_on_uneven_grids(n, n_x, n_y):
    t, s = np.linspace(0, 1, n_x) ** 1.3, np.linspace(0, 1, n_y) ** 0.8
    X, y, Z, _ = simulate(n=n, t=t, s=s, own=0)
    w = np.random.default_rng(1).normal(size=n)
    X, y = (X + w[:, None]).assign(w=w), y + 2 * w[:, None]
    model = GaussianProcessIV(["smooth", "lag", "own_point"], controls=["w"]).fit(X, y, Z)
    shock = 2 - t
    change = model.predict(X + np.append(shock, 0)) - model.predict(X)
    assert_allclose(model.effect(shock).estimate, change[0])
    assert model.contrast(shock, 1.0).estimate == pytest.approx(change[0] @ trapezoid_weights(s))
    assert_allclose(model.coefficient("w").estimate, model.coef_[:, -1])
    assert_allclose(model.predict(X).mean(axis=0), y.mean(), atol=1e-10)
    point = np.eye(n_y)[3] / trapezoid_weights(s)
    assert model.contrast(shock, point).std_error == pytest.approx(model.effect(shock).std_error[3])


def test_several_curves_each_get_their_own_kernel():
    (X1, y1, Z1, first), (X2, y2, Z2, second) = (simulate(n=600, seed=seed) for seed in (1, 2))
    X, Z = (pd.concat({"a": a, "b": 100 * b}, axis=1) for a, b in [(X1, X2), (Z1, Z2)])
    y = pd.concat({"both": y1 - y2, "second": 1e4 * y2}, axis=1)
    model = GaussianProcessIV(["flat", "smooth"]).fit(X, y, Z)
    found = model.coef_ * np.repeat([1, 100], 10) / np.repeat([1, 1e4], 10)[:, None]
    truth = np.block([[first, -second], [0 * first, second]])
    assert np.sum((found - truth) ** 2) < 0.02 * np.sum(truth**2)
    assert_allclose(model.effect({"b": 1.0}).estimate, model.coef_[:, 10:].sum(axis=1))


@pytest.mark.parametrize("shapes", [["smooth", "lag"], ["own_point"]])
def test_the_kernel_of_curves_with_a_fixed_integral_integrates_to_zero(shapes):
    X, y, Z, slopes = simulate(lambda s, t: 0 * s * t, own=1)
    level = X @ trapezoid_weights(HOURS)
    X, y = X.sub(level, axis=0), y.sub(level, axis=0)
    model = GaussianProcessIV(shapes).fit(X, y, Z)
    assert_allclose(model.coef_.sum(axis=1), 0, atol=1e-10)
    shock = 0.3 + np.cos(np.pi * HOURS)
    band = model.effect(shock, target="projected")
    assert_allclose(band.estimate, model.coef_ @ shock)
    assert_allclose(band.estimate, slopes @ (shock - 0.3), atol=0.2)


def test_directions_that_the_fit_drops_do_not_decide_its_noise_gain():
    days = load_german_power().pivot(index="date", columns="hour")[:292].reset_index(drop=True)
    data = days["price"], days["fossil"], days["wind"]
    gains = [GaussianProcessIV(alpha=alpha).fit(*data).noise_gain_ for alpha in (10, 1)]
    assert gains[0] < gains[1] < FIVE().fit(*data).noise_gain_


@ignore_weak
def test_a_single_slope_with_a_modest_t_is_hardly_shrunk():
    z, v, e = np.random.default_rng(0).normal(size=(3, 2000, 1))
    x, error = z + v, e - z * (z.T @ e) / (z.T @ z)
    row = GaussianProcessIV().fit(x, (0.04 * x + error)[:, 0], z).coefficients().iloc[0]
    assert_allclose(row[["estimate", "std_error"]], [0.04, 2000**-0.5], rtol=0.1)
