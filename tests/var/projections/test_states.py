"""Responses by state, the test of their equality, and their plot."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import funcivlearn as fl


def model(**arguments):
    defaults = {"unit": "region", "state": "phase", "lags": 2, "n_components": 3}
    return fl.FunctionalLP(["y", "x"], **defaults | arguments)


@pytest.fixture
def fitted(ragged):
    X, Z = ragged
    return model().fit(X, Z=Z)


@pytest.mark.parametrize("n_units", [1, 6])
def test_a_state_selects_the_shocks_that_follow_it(simulate, by_hand, two_stage, n_units):
    X, Z = simulate(n_units, 150)
    if n_units == 1:
        fitted = model(unit=None).fit(X.droplevel(0), Z=Z.droplevel(0))
    else:
        fitted = model().fit(X, Z=Z)
    fitted = pickle.loads(pickle.dumps(fitted))
    response = fitted.impulse_response("x", 3, size=1, correct_bias=False, state="slump")
    table = by_hand(X, Z, 3).query("phase == 'slump'")
    assert response.aggregates["y"][3] == pytest.approx(two_stage(table))
    assert response.curves[0.5][3] == pytest.approx(two_stage(table, "point"))
    assert response.n_rows[3] == len(table)
    assert str(response).startswith("response to x after phase = slump")


def test_without_a_state_the_answers_are_those_of_a_model_without_states(ragged, fitted):
    X, Z = ragged
    stateless = model(state=None).fit(X.drop(columns="phase"), Z=Z)
    response = fitted.impulse_response("x", 2)
    assert_allclose(response.upper.curves, stateless.impulse_response("x", 2).upper.curves)
    assert_allclose(fitted.predict(X), stateless.predict(X.drop(columns="phase")))
    boom = fitted.impulse_response("x", 2, state="boom")
    assert_allclose(response.states["boom"].uniform_upper.curves, boom.uniform_upper.curves)
    assert not hasattr(stateless, "test_states")
    with pytest.raises(ValueError, match="the model has no states"):
        stateless.impulse_response("x", state="boom")


def test_all_states_answer_a_shock_of_one_size(fitted):
    response = fitted.impulse_response("x", 0)
    sizes = [each.aggregates["x"][0] for each in response.states.values()]
    assert_allclose(sizes, response.aggregates["x"][0])


def test_a_known_difference_is_found(simulate):
    X, Z = simulate(30, 80, boost=0.5)
    fitted = model().fit(X, Z=Z)
    states = fitted.impulse_response("x", 1, size=1, n_draws=0).states
    assert_allclose(
        states["slump"].aggregates["y"] - states["boom"].aggregates["y"], [0.5, 0.4], atol=0.2
    )
    assert fitted.test_states("x", 1).p_value < 0.001
    assert fitted.test_states("x", 1, names="curve", multiplier=True).p_value < 0.01
    assert fitted.test_states("x", 3, names="x").p_value > 0.01


def test_one_difference_is_judged_by_its_t_statistic(simulate):
    X, Z = (part.droplevel(0) for part in simulate(1, 200))
    fitted = model(unit=None).fit(X, Z=Z)
    boom, slump = fitted.impulse_response("x", 0, size=1).states.values()
    difference = boom.aggregates["y"][0] - slump.aggregates["y"][0]
    t = difference / np.hypot(boom.std_error.aggregates["y"][0], slump.std_error.aggregates["y"][0])
    test = fitted.test_states("x", 0, names="y")
    assert test.statistic == pytest.approx(t**2)
    assert test.p_value == pytest.approx(2 * stats.norm.sf(abs(t)), abs=1e-4)
    with pytest.raises(ValueError, match="fixed by the shock's definition"):
        fitted.test_states("x", 0, names="x")


def test_errors_that_the_states_share_cancel_in_the_test(simulate):
    # Two units in opposite states have nearly the same data, and so nearly the same errors.
    X, Z = (part.droplevel(0) for part in simulate(1, 200))
    nudged = X.assign(y=X["y"] + 0.02 * X["x"] + 0.01 * np.random.default_rng(1).normal(size=200))
    units = {"a": X, "b": X, "c": nudged, "d": nudged}
    X = pd.concat(units, names=["region"]).assign(phase=np.repeat(["boom", "slump"], 400))
    fitted = model().fit(X, Z=Z)
    assert fitted.impulse_response("x", 0, size=1, state="boom").std_error.aggregates["y"][0] > 0.04
    assert fitted.test_states("x", 0, names="y").p_value < 1e-6


def test_missing_states_are_counted_and_whole_numbers_keep_their_labels(simulate):
    X, Z = (part.droplevel(0) for part in simulate(1, 200))
    X["phase"] = (X["phase"] == "slump").astype(float).where(X.index >= 1960)
    fitted = model(unit=None).fit(X, Z=Z)
    assert "missing 9 periods" in " ".join(str(fitted.summary()).split())
    assert fitted.impulse_response("x", 0, state=True).state == 1
    assert fitted.first_stage("x", state=1)["n_periods"].item() == X["phase"][:-1].sum()
    assert fitted.first_stage("x")["n_periods"].item() == 198


@pytest.mark.parametrize(
    ("phase", "message"),
    [
        (np.arange(100) < 5, "state phase = True is followed by too few periods: 4,.*Merge it"),
        (np.arange(100) / 7, "100 distinct values.*qcut"),
        (np.ones(100), "no states to compare"),
    ],
)
def test_states_that_cannot_be_compared_are_refused(simulate, phase, message):
    X, Z = (part.droplevel(0) for part in simulate(1, 100))
    with pytest.raises(ValueError, match=message):
        model(unit=None).fit(X.assign(phase=phase), Z=Z)


def test_messages_name_the_state(simulate):
    X, Z = (part.droplevel(0) for part in simulate(1, 150))
    X["phase"] = np.where(np.arange(150) < 110, "boom", "slump")
    fitted = model(unit=None).fit(X, Z=Z)
    with pytest.raises(ValueError, match="too few periods after phase = slump.*horizon=15 at most"):
        fitted.impulse_response("x", 20)
    with pytest.raises(ValueError, match=r"state='bust' is no value.*\['boom', 'slump'\]"):
        fitted.multiplier("x", state="bust")
    with pytest.raises(ValueError, match="Z identifies no shock after phase = slump"):
        model(unit=None).fit(X, Z=Z.where(X["phase"] == "boom", 0))


def test_the_plot_lays_the_states_side_by_side_on_shared_scales(fitted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    response = fitted.impulse_response("x", 3)
    axes = response.plot_states(names="y")
    assert [ax.get_title() for ax in axes[0]] == ["after phase = boom", "after phase = slump"]
    assert_allclose(axes[0, 1].lines[0].get_ydata(), response.states["slump"].aggregates["y"])
    assert axes[0, 0].get_ylim() == axes[0, 1].get_ylim()
    assert axes[1, 0].collections[-1].get_clim() == axes[1, 1].collections[-1].get_clim()
    pyplot.close(axes[0, 0].figure)
    with pytest.raises(ValueError, match="no states to compare"):
        response.states["boom"].plot_states()
