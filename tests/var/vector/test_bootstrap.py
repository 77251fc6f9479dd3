"""The bands: their parts against direct computation, their coverage and their repeatability."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from funcivlearn import DataWarning, FunctionalVAR
from funcivlearn.datasets import make_functional_var
from funcivlearn.exceptions import MemoryLimitError
from funcivlearn.var._common import autoregression as _autoregression
from funcivlearn.var._vector import bootstrap as _bootstrap
from funcivlearn.var._vector.bands import percentile_bands
from funcivlearn.var._vector.bootstrap import refit_components
from funcivlearn.var._vector.identification import Shock


def width(response):
    return response.upper.curves - response.lower.curves


@pytest.mark.filterwarnings("ignore:The shock moves component")  # two of four are kept on purpose
@pytest.mark.parametrize("identification", ["internal", "exogenous", "proxy"])
def test_a_batched_draw_is_a_whole_refit_on_the_drawn_curves(table, shock, identification):
    options = {"n_components": 2, "lags": 2, "shock_lags": 3, "trend": "linear"}
    model = FunctionalVAR(["gdp", "rate"], identification=identification, **options)
    fitted = model.fit(table, Z=shock)._model
    system, start = fitted.system, fitted.system.spec.presample
    rows = _bootstrap.resample(np.random.default_rng(0), 2, len(system.residuals), 1)
    draw = _bootstrap._draw_responses(system, rows, 0 * system.coef, Shock(0, 1.0), 6)[1]

    series = _bootstrap._simulate(system, rows)[1]
    X = table * 0 + system.expand(series) + system.discarded_curves()
    Z = {
        "internal": series[:, -1],
        "exogenous": shock,
        "proxy": np.r_[shock[:start], shock[start:].to_numpy()[rows[1]]],
    }[identification]
    size = system.reduction.scale[0]
    expected = model.fit(X, Z=Z).impulse_response("gdp", 6, n_draws=0, size=size)
    assert_allclose(
        system.reduction.expand(draw), np.hstack([expected.aggregates, expected.curves])
    )


def test_the_refit_of_a_long_spectrum_matches_a_full_decomposition():
    rng = np.random.default_rng(0)
    spread = 1 / np.arange(1, 61)
    discarded = np.linalg.qr(rng.normal(size=(150, 57)))[0] * np.sqrt(150) * spread[3:]
    scores = rng.normal(size=(20, 150, 3)) * spread[:3]
    for own, vectors in zip(scores, refit_components(scores, discarded), strict=True):
        exact = np.linalg.svd(np.hstack([own, discarded]), full_matrices=False)[2][:3]
        assert_allclose(vectors @ vectors.T, exact.T @ exact, atol=1e-4)


def test_the_bias_turns_with_the_basis(table, shock):
    model = FunctionalVAR(["gdp"], n_components=3, lags=2, identification="exogenous")
    system = model.fit(table.drop(columns="rate"), Z=shock)._model.system
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    turned = np.hstack([system.series[:, :1], system.series[:, 1:] @ turn])
    expected = _autoregression.least_squares(turned, system.fixed, 2)[0]
    assert_allclose(_bootstrap._rotate(system.spec, system.coef, turn[None])[0], expected)


def test_stability_agrees_with_the_eigenvalues():
    coef = np.random.default_rng(0).normal(size=(300, 7, 3)) * 0.35
    radius = np.abs(np.linalg.eigvals(_autoregression.companion(coef, 2))).max(axis=1)
    assert 0.2 < np.mean(radius < 1) < 0.8
    assert_array_equal(_autoregression.is_stable(coef, 2), radius < 1)


def test_the_correction_stops_short_of_a_unit_root():
    coef = np.array([0.5, 0.97, 1.01]).reshape(3, 1, 1)
    corrected = _autoregression.remove_bias(coef, np.full((3, 1, 1), -0.1), 1).ravel()
    assert_allclose(corrected[[0, 2]], [0.6, 1.01])
    assert 0.998 < corrected[1] < 1


def test_the_correction_removes_the_known_bias_of_an_autoregression():
    rng = np.random.default_rng(0)
    X = np.column_stack([lfilter([1], [1, -0.8], rng.normal(size=100)), rng.normal(size=100)])
    model = FunctionalVAR(0, lags=1).fit(X)
    medians = {}
    for correct in (True, False):
        response = model.impulse_response(0, 1, 0.01, 2000, 0, size=1, correct_bias=correct)
        medians[correct] = response.upper.aggregates.loc[1, 0]
    # Kendall's bias is (1 + 3ρ)/T. Uncorrected draws suffer it again, and corrected ones undo it.
    bias = (1 + 3 * model.coef_[0, 0, 0]) / 100
    assert_allclose(medians[True] - medians[False], 2 * bias, rtol=0.3)


def test_bands_cover_on_impact_and_later():
    covered = []
    for seed in range(80):
        data = make_functional_var(n_points=9, horizon=3, random_state=seed)
        model = FunctionalVAR("y", n_components=3, lags=1, identification="internal")
        response = model.fit(data.X, Z=data.Z).impulse_response("y", 3, 0.9, 128, seed, size=1)
        truth = data.curve_response
        covered.append((response.lower.curves <= truth) & (truth <= response.upper.curves))
    assert_allclose(np.mean(covered, axis=(0, 2)), 0.9, atol=0.08)  # three standard errors


def test_blocks_are_runs_of_equally_likely_rows():
    rows = _bootstrap.resample(np.random.default_rng(0), 4000, 22, 5)
    assert rows.shape == (4000, 22)
    assert (np.diff(rows[:, :20].reshape(-1, 4, 5)) % 22 == 1).all()
    assert_allclose(np.bincount(rows.ravel()), 4000, rtol=0.06)


def test_blocks_widen_the_impact_band_when_volatility_comes_in_spells():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3)) * np.repeat([1, 4] * 10, 30)[:, None]
    model = FunctionalVAR(0, lags=1, n_components=2).fit(X)
    spans = []
    for length in (None, "auto"):
        response = model.impulse_response(0, 0, n_draws=400, random_state=0, block_length=length)
        spans.append((response.upper.aggregates - response.lower.aggregates).loc[0, 0])
    assert spans[1] > 1.3 * spans[0]


def test_cumulative_bands_are_those_of_the_summed_draws(design):
    model = FunctionalVAR("y").fit(design.X)
    plain, summed = (
        model.impulse_response("y", n_draws=100, random_state=0, cumulative=c)
        for c in (False, True)
    )
    assert_allclose(summed.lower.curves.loc[0], plain.lower.curves.loc[0])
    assert (width(summed).loc[20] < 0.8 * width(plain).sum()).all()


def test_a_negative_size_mirrors_the_bands(design):
    model = FunctionalVAR("y").fit(design.X)
    up, down = (model.impulse_response("y", 4, 0.9, 64, 0, size=size) for size in (2, -2))
    assert_allclose(down.lower.curves, -up.upper.curves)
    assert_allclose([up.lower.aggregates.loc[0], up.upper.aggregates.loc[0]], 2)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_draws_repeat_for_any_n_jobs(design, backend):
    model = FunctionalVAR("y", identification="proxy").fit(design.X, Z=design.Z)
    serial = model.impulse_response("y", n_draws=150, random_state=3)
    with joblib.parallel_config(backend):
        parallel = model.impulse_response(
            "y", n_draws=150, random_state=3, n_jobs=2, progress=False
        )
    assert_allclose(parallel.lower.curves, serial.lower.curves, rtol=1e-10)
    other = model.impulse_response("y", n_draws=150, random_state=4)
    assert not np.allclose(other.lower.curves, serial.lower.curves)


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_generators_seed_the_draws(design, generator):
    model = FunctionalVAR("y").fit(design.X)
    first, second = (model.impulse_response("y", 2, 0.9, 20, generator(0)) for _ in range(2))
    assert_array_equal(first.upper.curves, second.upper.curves)


@pytest.mark.filterwarnings("ignore:A single period, or very few")
def test_draws_without_any_event_are_left_out_with_a_warning(design):
    Z = np.zeros(200)
    Z[np.argsort(design.shocks[:, 0])[-2:]] = 1
    design.X["y"] += 10 * Z
    model = FunctionalVAR("y", identification="proxy").fit(design.X, Z=Z)
    with pytest.warns(DataWarning, match="draws were left out"):
        response = model.impulse_response("y", n_draws=100, random_state=0)
    assert np.isfinite(width(response)).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shock": "gdp"}, r"shock='gdp' is not known. Use one of \['y', 'curve'\]"),
        ({"shock": 0.51}, "or a point of the curve"),
        ({"horizon": -1}, "horizon"),
        ({"level": 90}, "level"),
        ({"n_draws": 5}, "too few for a band"),
        ({"size": np.nan}, "size"),
        ({"block_length": 150}, "too long"),
        ({"block_length": "long"}, "block_length"),
        ({"random_state": "seed"}, "random_state"),
        ({"baseline": 999}, "no period of the sample"),
    ],
)
def test_bad_arguments_are_refused(design, options, message):
    with pytest.raises(ValueError, match=message):
        FunctionalVAR("y").fit(design.X).impulse_response(**{"shock": "y"} | options)


def test_huge_requests_are_refused_at_once(design):
    model = FunctionalVAR("y").fit(design.X)
    with pytest.raises(MemoryLimitError, match="fewer draws"):
        model.impulse_response("y", n_draws=10**10)
    for method in (model.forecast, model.variance_decomposition):
        with pytest.raises(MemoryLimitError, match="shorter horizon"):
            method(10**11)


def test_a_response_says_how_its_bands_were_drawn(design):
    model = FunctionalVAR("y", lags=1).fit(design.X)
    options = {"n_draws": 20, "random_state": 0, "block_length": 4, "correct_bias": False}
    response = model.impulse_response("y", 2, **options)
    assert "errors: residual bootstrap (20 draws, blocks of 4), with percentile" in repr(response)
    assert "errors" not in repr(model.impulse_response("y", 2, n_draws=0))


def test_the_widening_of_a_uniform_band_for_skewed_draws_is_named():
    draws = np.random.default_rng(0).exponential(size=2000)
    half_width = max(np.quantile(np.abs(draws - draws.mean()), 0.9), 1.644854 * draws.std(ddof=1))
    width = np.quantile(draws, 0.95) - (draws.mean() - half_width)
    bands = percentile_bands(draws.reshape(-1, 1, 1), 0.9, slice(1, 1), "")
    assert_allclose(list(bands.adjustments.values()), [width / (2 * half_width)], rtol=1e-5)
