"""GaussianProcessIV against known kernels, a dense posterior, 2SLS and invariances."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from funcivlearn import (
    FIVE,
    FPCA,
    FunctionalPCR,
    GaussianProcessIV,
    TransformedIV,
    compare_estimators,
    make_iv_scorer,
)
from funcivlearn._core.input.grids import trapezoid_weights
from funcivlearn.datasets import load_german_power
from funcivlearn.exceptions import InferenceWarning
from funcivlearn.linear._prior.shapes import TWINS

HOURS = np.linspace(0, 1, 10)
ignore_weak = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def cosines(grid, count=8):
    return np.cos(np.pi * np.outer(np.arange(count), grid)) / np.arange(1, count + 1)[:, None]


def smooth(s, t):
    return 1 + s * t + np.sin(3 * s + 4 * t)


def ridge(s, t):
    return 5 * np.exp(-((s - t) ** 2) / 0.01)


def simulate(kernel=smooth, n=300, t=HOURS, s=None, own=0.0, relevance=1.0, seed=0):
    """X, y, Z and the true slopes. The first-stage error also enters y."""
    s = t if s is None else s
    z, v, e = np.random.default_rng(seed).normal(size=(3, n, 8))
    X = (relevance * z + 0.7 * v) @ cosines(t)
    slopes = kernel(s[:, None], t) * trapezoid_weights(t) + own * np.eye(len(s), len(t))
    y = X @ slopes.T + 0.3 * (v + e) @ cosines(s)
    frames = (
        pd.DataFrame(X, columns=t),
        pd.DataFrame(y, columns=s),
        pd.DataFrame(z @ cosines(t), columns=t),
    )
    return *frames, slopes


def error(model, slopes):
    return np.sum((model.coef_ - slopes) ** 2) / np.sum(slopes**2)


@pytest.fixture(scope="module")
def data():
    return simulate()[:3]


@pytest.fixture(scope="module")
def model(data):
    return GaussianProcessIV().fit(*data)


def test_a_ridge_is_found_and_named():
    *data, slopes = simulate(ridge, t=np.linspace(0, 1, 20))
    model = GaussianProcessIV().fit(*data)
    assert error(model, slopes) < error(FIVE().fit(*data), slopes) / 3
    assert "ridge" in model.summary().sections["Tuning"]["shapes found"]
    assert model.shapes_["own_point"] == 0
    assert sum(model.shapes_.values()) == pytest.approx(1)


def test_an_own_point_effect_is_found_and_drawn_apart():
    plt = pytest.importorskip("matplotlib.pyplot")
    X, y, Z, slopes = simulate(lambda s, t: 0.5 + 0 * s * t, n=1000, t=np.linspace(0, 1, 16), own=2)
    model = GaussianProcessIV().fit(X, y, Z)
    assert error(model, slopes) < 0.01
    assert_allclose(model.predict(X), X @ model.coef_.T + model.intercept_, atol=1e-12)
    ax = model.plot_kernel()
    assert_allclose(ax.child_axes[0].lines[0].get_xdata(), 2, atol=0.15)
    assert np.abs(ax.collections[0].get_array()).max() < 0.1 * model.kernel_.max()
    plt.close(ax.figure)


def test_a_smooth_kernel_gets_no_sharp_shape(model):
    assert model.shapes_["like_outcome"] == 0
    assert [model.shapes_[name] for name in ("band", "narrow", "own_point")] == [0, 0, 0]


def test_the_posterior_is_that_of_the_dense_gaussian_process(data):
    """One shape as a (points²)² array, with the model's own variance and moments."""
    model = GaussianProcessIV(["smooth"]).fit(*data)
    (equation,), problem = model._posterior.equations, model._problem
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


@pytest.mark.parametrize("s", [HOURS, np.linspace(0.03, 1, 300)])
def test_a_historical_kernel_never_looks_ahead(s):
    X, y, Z, slopes = simulate(lambda s, t: 3 * np.exp(2 * (t - s)) * (t <= s), s=s)
    model = GaussianProcessIV(["flat", "smooth", "own_point"], historical=True).fit(X, y, Z)
    assert not model.coef_[s[:, None] < HOURS].any()
    assert error(model, slopes) < 0.05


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


def test_diagonal_shapes_need_a_shared_domain(data):
    X, y, Z = data
    assert "lag" not in GaussianProcessIV(y_grid=HOURS + 5).fit(X, y, Z).shapes_
    with pytest.raises(ValueError, match="'band', which lies along the diagonal"):
        GaussianProcessIV(["band"], y_grid=HOURS + 5).fit(X, y, Z)
    with pytest.raises(ValueError, match="historical=True needs"):
        GaussianProcessIV(historical=True).fit(X, y.iloc[:, 0], Z)


@pytest.mark.parametrize(
    "bad", [{"shapes": "wavy"}, {"shapes": []}, {"shapes": 3}, {"alpha": 0}, {"historical": "no"}]
)
def test_a_bad_argument_is_named(data, bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}="):
        GaussianProcessIV(**bad).fit(*data)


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


@pytest.mark.parametrize(
    "kernel",
    [
        lambda s, t: 2.0 * (s > 0.5) * (t < 0.5),
        lambda s, t: 5 * np.exp(-((t - 0.35) ** 2) / 0.01) * (1 + 0.5 * s),
    ],
    ids=["jump", "peak"],
)
def test_rough_twins_widen_the_bands_at_a_sharp_kernel_and_leave_the_estimate(kernel, monkeypatch):
    grid = np.linspace(0, 1, 24)
    sample, bump = simulate(kernel, t=grid)[:3], np.exp(-((grid - 0.4) ** 2) / 0.013)

    def effect():
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            return GaussianProcessIV().fit(*sample).effect(bump)

    found = effect()
    for twin, (shape, _) in TWINS.items():
        monkeypatch.setitem(TWINS, twin, (shape, 0))
    bare = effect()
    assert_allclose(found.estimate, bare.estimate)
    assert 1.03 < np.mean(found.std_error / bare.std_error) < 1.5


@ignore_weak
def test_irrelevant_instruments_do_not_pull_towards_least_squares():
    X, y, Z, _ = simulate(lambda s, t: 0 * s * t, relevance=0)
    model = GaussianProcessIV().fit(X, y, Z)
    assert np.abs(model.kernel_).max() < 0.1 * np.abs(FunctionalPCR(3).fit(X, y).kernel_).max()
    with pytest.warns(InferenceWarning, match="identified"):
        assert model.contrast(1.0, 1.0).p_value > 0.05


@pytest.mark.parametrize("cov_type", ["robust", "hac", "cluster"])
def test_batches_and_dask_give_the_fit_in_memory(data, cov_type):
    X, y, Z = (part.to_numpy() for part in data)
    clusters = np.arange(300) // 6 if cov_type == "cluster" else None
    expected, streamed, lazy = (GaussianProcessIV(["smooth"], cov_type=cov_type) for _ in range(3))
    expected.fit(X, y, Z, clusters=clusters)
    halves = [slice(140), slice(140, None)]
    for rows in halves:
        streamed.partial_fit(X[rows], y[rows], Z[rows])
    facts = [None if clusters is None else clusters[rows] for rows in halves]
    streamed.second_pass([(X[r], y[r], Z[r], None, c) for r, c in zip(halves, facts, strict=True)])
    lazy.fit(da.from_array(X, 150), y, Z, clusters=clusters)
    for other in (streamed, lazy, pickle.loads(pickle.dumps(expected))):
        assert_allclose(other.effect(1.0).to_frame(), expected.effect(1.0).to_frame())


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


def test_it_serves_in_searches_comparisons_and_transformed_models(data):
    X, y, Z = data
    small = GaussianProcessIV(["smooth"])
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(small, {"alpha": [1, 1e4]}, scoring=make_iv_scorer(), cv=2)
        assert search.fit(X, y, Z=Z).best_params_ == {"alpha": 1}
    assert len(compare_estimators({"prior": small, "five": FIVE()}, X, y, Z, cv=2)) == 2
    direct = small.fit(X, y, Z).contrast(1.0, 1.0)
    through = TransformedIV(small, z_transformer=FPCA(8)).fit(X, y, Z).contrast(1.0, 1.0)
    assert through.estimate == pytest.approx(direct.estimate, abs=direct.std_error)
    assert through.prior_share is not None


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


def test_directions_that_the_fit_drops_do_not_decide_its_noise_gain():
    days = load_german_power().pivot(index="date", columns="hour")[:292]
    data = days["price"], days["fossil"], days["wind"]
    gains = [GaussianProcessIV(alpha=alpha).fit(*data).noise_gain_ for alpha in (10, 1)]
    assert gains[0] < gains[1] < FIVE().fit(*data).noise_gain_


def test_an_outcome_that_is_zero_at_night_keeps_its_effect_by_day():
    hours = np.linspace(0, 1, 24)
    daylight = np.maximum(np.sin(2 * np.pi * (hours - 0.25)), 0) ** 2
    X, y, Z, slopes = simulate(t=hours)
    model = GaussianProcessIV().fit(X, y * daylight, Z)
    assert max(model.shapes_, key=model.shapes_.get) == "like_outcome"
    assert error(model, slopes * daylight[:, None]) < 0.05
    assert np.abs(model.kernel_[daylight == 0]).max() < 0.01 * np.abs(model.kernel_).max()


@ignore_weak
def test_a_single_slope_with_a_modest_t_is_hardly_shrunk():
    z, v, e = np.random.default_rng(0).normal(size=(3, 2000, 1))
    x, error = z + v, e - z * (z.T @ e) / (z.T @ z)
    row = GaussianProcessIV().fit(x, (0.04 * x + error)[:, 0], z).coefficients().iloc[0]
    assert_allclose(row[["estimate", "std_error"]], [0.04, 2000**-0.5], rtol=0.1)


def test_an_outcome_in_large_units_hides_no_warning_about_another(data):
    X, y, Z = data
    flat = pd.DataFrame(np.random.default_rng(1).normal(size=y.shape), columns=y.columns)
    both = pd.concat({"large": 1e6 * y, "noise": flat}, axis=1)
    GaussianProcessIV().fit(X, y, Z).effect(1.0)  # which gets no warning
    for outcome in (flat, both):
        with pytest.warns(InferenceWarning, match="hardly identified"):
            GaussianProcessIV().fit(X, outcome, Z).effect(1.0)


def test_numbers_in_text_labels_place_the_curves_in_time(data):
    X, y, Z = data
    fits = [
        GaussianProcessIV(historical=True).fit(
            X.set_axis([name(h) for h in range(10)], axis=1),
            y.set_axis([name(h) for h in range(10, 20)], axis=1),
            Z,
        )
        for name in (int, "h{}".format)
    ]
    assert_allclose(fits[1].coef_, fits[0].coef_)


def test_a_transformed_model_takes_a_bias_bound(data, model):
    scaled = TransformedIV(GaussianProcessIV(), y_transformer=FPCA()).fit(*data)
    rows = [scaled.contrast(1.0, 1.0, bias_bound=bound) for bound in (0, 5)]
    assert rows[1].lower < rows[0].lower < rows[0].upper < rows[1].upper
    plain = TransformedIV(GaussianProcessIV()).fit(*data).effect(1.0, bias_bound=3)
    assert_allclose(plain.upper, model.effect(1.0, bias_bound=3).upper)
    with pytest.raises(ValueError, match="FIVE has no prior"):
        TransformedIV(FIVE()).fit(*data).effect(1.0, bias_bound=3)
