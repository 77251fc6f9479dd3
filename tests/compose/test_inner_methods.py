"""TransformedIV answers what its model can, on the original scale and in the user's names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.special import ndtr
from sklearn.base import is_classifier
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import funcivlearn as fl
from funcivlearn import FIVE, FPCA, IVProbit, RegularizedTSLS, TransformedIV

GRID = np.array([0, 0.1, 0.3, 0.6, 1])
LOG = FunctionTransformer(np.log, np.exp, check_inverse=False)


def curves(name, values):
    columns = pd.MultiIndex.from_product([[name], GRID], names=[None, "hour"])
    return pd.DataFrame(values, columns=columns)


@pytest.fixture(scope="module")
def days():
    """A price curve of rank 3 with a control, a load curve, a binary outcome, and instruments."""
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(2, 400, 3))
    price = (z + v) @ np.vander(GRID, 3).T + 20
    heat = rng.normal(size=400)
    X = curves("price", price)
    X["heat", ""] = heat
    load = curves("load", 50 + price * GRID + (heat + v[:, 0])[:, None] + rng.normal(size=(400, 5)))
    latent = 0.4 * (price.mean(axis=1) - 20) + 0.5 * heat + 0.5 * v[:, 2] + rng.normal(size=400)
    outage = pd.Series(np.where(latent > 0, "yes", "no"), name="outage")
    return X, load, outage, pd.DataFrame(z, columns=["wind", "sun", "rain"])


def test_steps_that_lose_nothing_leave_every_answer_as_it_is(days):
    X, y, _, Z = days
    plain = FIVE(3, controls="heat").fit(X, y, Z)
    model = TransformedIV(FIVE(3, endogenous="price"), FPCA(3), FPCA(5)).fit(X, y, Z)
    assert_allclose(model.kernel_, plain.kernel_, atol=1e-7)
    for name in ("price", "heat"):
        ours, theirs = (each.coefficient(name, target="projected") for each in (model, plain))
        assert_allclose([ours.estimate, ours.std_error], [theirs.estimate, theirs.std_error])
    ours, theirs = (each.contrast(1, at={1: 1, 0.1: -1}) for each in (model, plain))
    assert_allclose(ours.estimate, theirs.estimate)
    weight = [1, -1, 0, 0, 0.1]
    ours, theirs = (each.test_significance(weight) for each in (model, plain))
    assert_allclose(ours.statistic, theirs.statistic)

    axes = model.plot_kernel()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("hour of price", "hour of load")
    assert "effect of price on load" in model.summary().title
    assert not hasattr(model, "test_operator") and hasattr(model.estimator_, "test_operator")
    with pytest.raises(ValueError, match="estimator_.test_significance"):
        model.test_significance(1, null=2)


def test_through_logarithms_the_kernel_is_the_slope_of_predict(days):
    X, y, _, Z = days
    model = TransformedIV(FIVE(3), LOG, LOG).fit(X[["price"]], y, Z)
    start = X[["price"]].mean().to_numpy()
    steps = 1e-5 * np.eye(5)
    slopes = (model.predict(start + steps) - model.predict(start - steps)).T / 2e-5
    weights = trapezoid(np.eye(5), GRID)
    # The fit at the mean X and the mean of log y differ by Jensen's gap, a third of a percent.
    assert_allclose(model.kernel_ * weights, slopes, rtol=0.005, atol=1e-6)


def test_the_sensitivity_is_the_bound_at_which_the_original_interval_reaches_zero(days):
    X, y, _, Z = days
    model = TransformedIV(fl.GaussianProcessIV("smooth", controls="heat"), None, LOG).fit(X, y, Z)
    bound = model.sensitivity(1, at={1: 1})
    assert_allclose(model.contrast(1, at={1: 1}, bias_bound=bound).p_value, 0.05)


def test_an_anderson_rubin_set_is_in_the_original_units(days):
    X, y, _, Z = days
    x = X["price"].mean(axis=1).to_frame("price")
    plain = FIVE(1).fit(x, y, Z["rain"]).anderson_rubin(GRID)
    scaled = TransformedIV(FIVE(1), StandardScaler(), StandardScaler()).fit(x, y, Z["rain"])
    assert_allclose(scaled.anderson_rubin(GRID).intervals, plain.intervals, rtol=1e-6)


def test_around_a_probit_it_is_a_classifier_whose_effects_are_changes_in_probability(days):
    X, _, y, Z = days
    model = TransformedIV(IVProbit(controls="heat"), FPCA(3)).fit(X, y, Z)
    scores = pd.DataFrame(FPCA(3).fit_transform(X[["price"]]), columns=["a", "b", "c"])
    by_hand = IVProbit(controls="heat").fit(scores.assign(heat=X["heat"]), y, Z)
    assert is_classifier(model) and model.classes_.tolist() == ["no", "yes"]
    assert_allclose(model.predict_proba(X), by_hand.predict_proba(scores.assign(heat=X["heat"])))
    assert model.score(X, y) == np.mean(model.predict(X) == y)
    assert_allclose(model.coefficient("heat").estimate, by_hand.coefficient("heat").estimate)

    shocked = X.copy()
    shocked.iloc[:, :5] += 2 * GRID
    # With Z the index holds each row's own residuals, and without it only X moves the index.
    index = model.decision_function(X, Z)
    rise = model.decision_function(shocked) - model.decision_function(X)
    effect = model.effect(lambda t: 2 * t)
    assert_allclose(effect.estimate, np.mean(ndtr(index + rise) - ndtr(index)))
    assert effect.name == "effect on P(outage = yes)"

    slopes = model.average_partial_effects()
    small = model.effect(1e-5)
    assert slopes.index.tolist() == ["price", "heat"]
    expected = slopes.loc["price", ["estimate", "std_error"]]
    assert_allclose([small.estimate / 1e-5, small.std_error / 1e-5], expected, rtol=1e-4)

    named = TransformedIV(IVProbit("price"), FPCA(3)).fit(X, y, Z)
    assert_array_equal(named.predict_proba(X), model.predict_proba(X))
    assert (cross_val_score(model, X, y, params={"Z": Z}, cv=2, scoring="roc_auc") > 0.7).all()


def test_the_error_of_a_large_change_in_probability_is_that_of_a_bootstrap():
    rng = np.random.default_rng(0)
    z, v, e = rng.normal(size=(3, 500))
    x = z + v
    model = IVProbit().fit(x[:, None], 0.5 * x + 0.5 * v + e > 0, z)
    effect = model.effect(3.0)
    draws = []
    for rows in rng.integers(500, size=(60, 500)):
        y = 0.5 * x[rows] + 0.5 * v[rows] + e[rows] > 0
        refit = IVProbit(regularizer=None).fit(x[rows, None], y, z[rows])
        draws.append(refit.effect(3.0).estimate)
    assert_allclose(effect.std_error, np.std(draws), rtol=0.25)  # 60 draws leave an error of 9%


def test_endogenous_may_still_name_what_comes_out_of_the_transformer(days):
    X, y, _, Z = days
    model = TransformedIV(RegularizedTSLS([0]), FPCA(3)).fit(X["price"], y.iloc[:, 4], Z)
    assert model.first_stage().index.tolist() == ["fpca0"]


def test_a_modifier_bypasses_the_transformer_and_a_dose_needs_the_original_scale(days):
    X, y, _, Z = days
    x = pd.DataFrame({"price": X["price"].mean(axis=1), "heat": X["heat"]})
    inner = fl.NonlinearIV(linear=True, modifier="heat")
    model = TransformedIV(inner, LOG).fit(x, y.iloc[:, 4], Z)  # heat has no logarithm
    assert "price:heat" in model.coefficients().index
    with pytest.raises(AttributeError, match="Call estimator_.dose_response"):
        model.dose_response()


def test_samples_keep_their_name_and_their_warnings_speak_of_y():
    rng = np.random.default_rng(0)
    z = rng.normal(size=60)
    x = (z + rng.normal(size=60))[:, None]
    samples = pd.Series([rng.normal(mean, size=50) for mean in x[:, 0]], name="income")
    model = TransformedIV(FIVE(1), y_transformer=fl.QuantileCurves(grid=9)).fit(x, samples, z)
    assert model.effect(1).name == "effect on income"
    assert model.contrast(1, at={0.9: 1, 0.1: -1}).p_value > 0.01 > model.contrast(1).p_value

    uneven = pd.DataFrame(rng.normal(size=(60, 4)), columns=["h1", "h2", "h3", "h30"])
    with pytest.warns(fl.UntidyInputWarning, match="In y_transformer: The labels of y are"):
        TransformedIV(FIVE(1), y_transformer=fl.KernelSmoother(1.0)).fit(x, uneven, z)
