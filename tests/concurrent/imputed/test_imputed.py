"""The methods that complete every curve before they regress."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose

from funcivlearn import ConcurrentIV, ConcurrentRegression
from funcivlearn.concurrent._imputed.regression import ImputedRegression
from funcivlearn.decomposition import _binned, _sparse_model
from funcivlearn.exceptions import InferenceWarning, SpecificationWarning

ROUTES = {"time": "year", "subject": "route", "endogenous": "lfare", "progress": False}
TIMES = np.linspace(0, 1, 15)
both_methods = pytest.mark.parametrize("method", ["pace", "face"])


def curves(n, seed=0, times=TIMES):
    """Three smooth processes and two white ones, each with a row per subject."""
    rng = np.random.default_rng(seed)
    basis = [np.ones_like(times), np.sin(2 * np.pi * times), np.cos(2 * np.pi * times)]
    return *(rng.normal(size=(3, n, 3)) @ basis), *rng.normal(size=(2, n, len(times)))


def visits(n_visits, times=TIMES, seed=0, **variables):
    order = np.random.default_rng([1, seed]).random(variables["y"].shape).argsort(axis=1)
    who, at = np.nonzero(order < n_visits)
    return pd.DataFrame(
        {"who": who, "t": times[at]} | {k: v[who, at] for k, v in variables.items()}
    )


def confounded(n, seed=0, times=TIMES):
    """The effect is 1, and least squares is biased."""
    z, u, _, noise, _ = curves(n, seed, times)
    return visits(3, times, seed, y=z + u + noise, x=z + u / 2, z=z)


def fit(data, method="face", sample_weight=None, estimator=ConcurrentIV, **settings):
    settings = {"endogenous": "x", "n_draws": 0, "progress": False} | settings
    model = estimator(time="t", subject="who", method=method, **settings)
    return model.fit(data.drop(columns=["y", "z"]), data.y, data.z, sample_weight)


@both_methods
@pytest.mark.parametrize(("in_y", "in_x"), [(4, 0), (0, 2)])
def test_noise_does_not_rescale_a_constant_effect(method, in_y, in_x):
    z, u, _, first, second = curves(1500)
    x = z + u / 2
    data = visits(4, y=x + u / 2 + in_y * first, x=x + in_x * second, z=z)
    assert fit(data, method).coef_.mean() == pytest.approx(1, abs=0.12)


@both_methods
@pytest.mark.parametrize("estimator", [ConcurrentIV, ConcurrentRegression])
def test_an_exact_relation_survives_imputation(method, estimator):
    times = np.sort(np.random.default_rng(0).random(150))
    z, w, trait, noise, _ = curves(150, times=times)
    x, trait = z + noise, trait[:, :1] + 0 * z
    data = visits(3, times, y=5 + 2 * x - w + 3 * trait, x=x, w=w, trait=trait, z=z)
    model = fit(data, method, estimator=estimator)
    assert_allclose(model.coef_, np.broadcast_to([2, -1, 3], model.coef_.shape), atol=1e-6)
    assert_allclose(model.intercept_, 5, atol=1e-6)


@both_methods
@pytest.mark.parametrize("constant", [None, "w", "x", ["x", "w"]])
def test_complete_curves_give_the_pooled_fit(method, constant):
    z, w, u, noise, _ = curves(200)
    x = z + (3 + np.cos(2 * np.pi * TIMES)) * w + u
    data = visits(len(TIMES), y=(1 + TIMES) * x + w + u + noise, x=x, w=w, z=z + w / 4)
    imputed, pooled = (fit(data, m, constant=constant, alpha=0.1) for m in (method, "pooled"))
    assert_allclose(imputed.coef_, pooled.coef_, rtol=1e-6)


@both_methods
def test_an_effect_that_is_held_constant_has_one_estimate_and_one_error(method):
    curve = fit(confounded(600), method, constant="x", alpha=0, n_draws=3).coefficient("x")
    assert np.ptp(curve.estimate) < 1e-12 and np.ptp(curve.std_error) < 1e-12
    assert curve.estimate[0] == pytest.approx(1, abs=0.15)


def test_face_imputes_with_n_basis_splines():
    times = np.linspace(0, 1, 41)
    z, u, _, _, _ = curves(300, times=times)
    truth = 1 + np.sin(10 * np.pi * times)
    data = visits(20, times, y=truth * (z + u / 4) + u / 4, x=z + u / 4, z=z)
    # Imputing with ten splines leaves 0.14.
    assert np.mean((fit(data, n_basis=25).coef_[:, 0] - truth) ** 2) < 0.05


@both_methods
def test_an_instrument_drawn_afresh_is_reported_and_gives_the_effect(method):
    u, _, _, z, _ = curves(1500)
    with pytest.warns(InferenceWarning, match="instruments for 'x' show little covariance"):
        model = fit(visits(5, y=z + 2 * u, x=z + u, z=z), method)
    assert model.coef_.mean() == pytest.approx(1, abs=0.15)


@both_methods
def test_period_shocks_are_reported_and_a_function_per_period_absorbs_them(method):
    z, u, _, shocks, _ = curves(300)
    plain = visits(5, y=z + u, x=z + u / 2, z=z)
    shock = 2 * np.interp(plain.t, TIMES, shocks[0])
    hit = plain.assign(z=plain.z + shock, x=plain.x + shock, y=plain.y + 3 * shock)
    with pytest.warns(SpecificationWarning, match="share shocks within periods.* n_basis=15"):
        fit(hit, method)
    absorbed, expected = (fit(d, method, n_basis=15, alpha=0, constant="x") for d in (hit, plain))
    assert_allclose(absorbed.coef_, expected.coef_, rtol=0.01)


@both_methods
def test_weights_are_repeats_of_subjects_and_copies_of_rows_change_nothing(method):
    data = confounded(200)
    twice = data.who < 70
    repeated = pd.concat([data, data[twice].assign(who=lambda d: -1 - d.who)], ignore_index=True)
    weighted = fit(data, method, 1 + twice, alpha=1).coef_
    assert_allclose(weighted, fit(repeated, method, alpha=1).coef_)
    doubled = pd.concat([data, data[twice]], ignore_index=True)
    assert_allclose(*(fit(d, method, alpha=0, n_basis=15).coef_ for d in (doubled, data)))


def test_each_draw_repeats_the_imputation_and_both_stages(monkeypatch):
    # A draw keeps the smoothing and the noise of its fit, so the refits below must too.
    monkeypatch.setattr(_binned, "_cross_validate", lambda *_: 0.1)
    monkeypatch.setattr(_sparse_model, "likeliest_noise", lambda *_: 0.2)
    data, drawn, draw = confounded(200), [], ImputedRegression.draw

    def recorded(self, tuning, counts):
        drawn.append(counts)
        return draw(self, tuning, counts)

    monkeypatch.setattr(ImputedRegression, "draw", recorded)
    errors = fit(data, alpha=0, n_basis=15, n_draws=4).coefficient("x").std_error
    refits = [fit(data, "face", c[data.who], alpha=0, n_basis=15).coef_[:, 0] for c in drawn]
    assert_allclose(errors, np.std(refits, axis=0, ddof=1), rtol=1e-6)


def test_bands_cover_a_constant_effect_and_are_no_wider_than_they_must_be():
    samples = (confounded(150, seed, TIMES[::3]) for seed in range(16))
    bands = [fit(data, alpha=0, n_draws=10).coefficient("x") for data in samples]
    assert np.mean([(band.lower < 1) & (band.upper > 1) for band in bands]) > 0.87
    error = np.sqrt(np.mean([(band.estimate - 1) ** 2 for band in bands]))
    # t(9) gives 2.26 errors on each side, and 16 samples fix the error to a tenth or so.
    assert 0.7 < np.mean([band.upper - band.lower for band in bands]) / (4.52 * error) < 1.3


@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork:DeprecationWarning")
def test_bootstrap_depends_on_its_seed_and_not_on_workers_or_row_order():
    table = confounded(200, times=TIMES[::3])

    def errors(data=table, **settings):
        return fit(data, alpha=0, n_draws=11, **settings).coefficient().std_error

    expected = errors()
    for backend in ("threading", "multiprocessing"):
        with parallel_config(backend):
            assert_allclose(errors(n_jobs=2), expected, rtol=1e-9)
    assert_allclose(errors(table[::-1]), expected)
    assert not np.allclose(errors(random_state=np.random.default_rng(1)), expected)


def test_bootstrap_reports_draws_that_lose_a_rare_category(airfare):
    X, y, z = (part.iloc[:400] for part in airfare)
    model = ConcurrentRegression(**ROUTES, method="face", n_draws=20)
    with pytest.warns(InferenceWarning, match="of 20 bootstrap draws"):
        model.fit(X.assign(rare=X.route == 1), y, z)
