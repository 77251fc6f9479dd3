"""A given move of the curve as the shock."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from funcivlearn import FunctionalLP, SpecificationWarning, WeakInstrumentsWarning

GRID = np.linspace(0, 10, 21)
SHAPES = np.array([np.ones(21), 1 - GRID / 5, np.cos(GRID * np.pi / 5)])


def tilt(maturity):
    return 1 - maturity / 10


def economy(n=600, noise=0.0, moved=(1, 1, 1)):
    """A tilt is half a level and half a slope, and raises output by 1.5·0.8ʰ."""
    rng = np.random.default_rng(0)
    surprises, own = rng.normal(size=(2, n, 3))
    confounder, surprises = rng.normal(size=n), surprises * moved
    factors = lfilter([1], [1, -0.8], surprises + 0.5 * own + confounder[:, None], axis=0)
    X, Z = (
        pd.DataFrame(part @ SHAPES + noise * rng.normal(size=(n, 21)), columns=GRID)
        for part in (factors, surprises)
    )
    return X.assign(output=factors @ [1, 2, -1] + 2 * confounder), Z, factors, surprises


def test_instruments_recover_the_effect_that_least_squares_misses():
    X, Z, *_ = economy(3000, noise=0.05)
    response = FunctionalLP("output").fit(X, Z=Z).impulse_response("curve", 3, move=tilt)
    errors = response.aggregates["output"] - 1.5 * 0.8 ** np.arange(4)
    assert (errors.abs() < 3 * response.std_error.aggregates["output"]).all()
    assert response.std_error.aggregates.loc[0, "output"] < 0.04
    assert_allclose(response.curves.loc[0], tilt(GRID), atol=0.01)
    plain = (
        FunctionalLP("output", order=["curve", "output"])
        .fit(X)
        .impulse_response("curve", 0, move=tilt)
    )
    assert plain.lower.aggregates.loc[0, "output"] > 1.8


@pytest.mark.parametrize("form", ["curve", "array", "series"])
def test_a_move_is_a_sum_of_two_stage_coefficients(form):
    X, Z, factors, surprises = economy()
    Z = {"curve": Z, "array": Z.to_numpy(), "series": surprises * [1e-6, 1, 1e6]}[form]
    model = FunctionalLP("output", n_components=1.0, lags=1, instrument_lags=0, cov_type="robust")
    response = model.fit(X, Z=Z).impulse_response("curve", 2, move=tilt, correct_bias=False)
    controls = np.column_stack([np.ones(600), X["output"], factors])[:-3]
    expected = IV2SLS(X["output"].values[3:], controls, factors[1:-2], surprises[1:-2])
    expected, weights = expected.fit(debiased=True), np.r_[np.zeros(5), 0.5, 0.5, 0]
    assert_allclose(response.aggregates.loc[2], weights @ expected.params)
    assert_allclose(response.std_error.aggregates.loc[2] ** 2, weights @ expected.cov @ weights)


def test_a_move_may_be_a_number_an_array_or_a_series_and_size_multiplies_it():
    X, Z, *_ = economy()
    model = FunctionalLP("output").fit(X.iloc[:, ::-1], Z=Z)

    def respond(move, size=None):
        return model.impulse_response("curve", 2, n_draws=0, move=move, size=size).lower.curves

    assert_allclose(respond(2), respond(np.ones(21), size=2))
    assert_allclose(respond(pd.Series(tilt(GRID), GRID)), respond(tilt))
    assert_allclose(respond(tilt(GRID[::-1])), respond(tilt))


def test_a_move_outside_the_span_of_a_few_series_warns():
    X, _, _, surprises = economy()
    model = FunctionalLP("output").fit(X, Z=surprises[:, 0])
    model.impulse_response("curve", 1, move=1)
    with pytest.warns(WeakInstrumentsWarning, match="cannot produce this move"):
        model.impulse_response("curve", 1, move=tilt)


def test_directions_found_in_noise_do_not_pass_for_strong():
    X, Z, *_ = economy(300, noise=0.5, moved=(1, 0, 0))
    model = FunctionalLP("output").fit(X, Z=Z)
    with pytest.warns(WeakInstrumentsWarning, match="cannot reliably produce"):
        model.impulse_response("curve", 1, move=tilt)
    with pytest.warns(WeakInstrumentsWarning, match="100% of its square lies"):
        model.impulse_response("curve", 1, move=np.cos(GRID * np.pi))


def test_a_move_that_the_curve_never_makes_warns():
    with pytest.warns(SpecificationWarning, match="never make this move"):
        FunctionalLP("output").fit(economy()[0]).impulse_response("curve", move=np.sin(3 * GRID))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the move"),
        ({"move": 0}, "zero at every point"),
        ({"move": [1, 2]}, "21 points"),
        ({"move": 1, "shock": "output"}, "shock='curve'"),
        ({"move": 1, "bands": "anderson_rubin"}, "single series"),
        ({"shock": 0.0, "bands": "anderson_rubin"}, "single series"),
        ({"shock": "Z"}, "not known"),
    ],
)
def test_bad_moves_are_refused(options, message):
    X, Z, *_ = economy(100)
    with pytest.raises(ValueError, match=message):
        FunctionalLP("output").fit(X, Z=Z).impulse_response(**{"shock": "curve"} | options)
