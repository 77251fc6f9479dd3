"""The first stage against explicit matrices, and against refits that really leave rows out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import DataWarning, IVProbit, RegularizedTSLS, WeakInstrumentsWarning
from funcivlearn.datasets import make_probit_factors, make_probit_instruments

FILTERS = {
    "ridge": lambda k, a: k / (k + a),
    "tikhonov": lambda k, a: k**2 / (k**2 + a),
    "spectral_cut": lambda k, a: 1.0 * (k**2 >= a),
    "landweber": lambda k, a: 1 - (1 - k**2 / (2 * k[0] ** 2)) ** (k[0] ** 2 / a),
}


def net(values, controls):
    return values - controls @ np.linalg.lstsq(controls, values, rcond=None)[0]


def refit_without(blocks, x, controls, Z, alpha, weights):
    """Z's part of each block's prediction from a ridge fit on the others, and the mean error."""
    root = np.sqrt(weights)[:, None]
    x, controls, Z = x * root, controls * root, net(Z * root, controls * root)
    design, k = np.hstack([controls, Z]), controls.shape[1]
    penalty = np.diag(np.r_[np.zeros(k), np.full(Z.shape[1], weights.sum() * alpha)])
    predictions, squares = np.empty_like(x), 0
    for block in np.unique(blocks):
        out = blocks == block
        coef = np.linalg.solve(design[~out].T @ design[~out] + penalty, design[~out].T @ x[~out])
        predictions[out] = Z[out] @ coef[k:]
        squares += np.sum((x[out] - design[out] @ coef) ** 2, axis=0)
    return predictions / root, np.mean(squares / np.sum(net(x, controls) ** 2, axis=0))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("n_instruments", [13, 150])
def test_without_the_jackknife_the_fit_and_its_variance_are_the_papers(name, n_instruments):
    data = make_probit_factors(120, n_instruments=n_instruments, concentration=600, random_state=0)
    controls, x = sm.add_constant(data.X[["z1"]].to_numpy()), data.X["x"].to_numpy()
    U, lengths, _ = np.linalg.svd(net(data.Z.to_numpy(), controls), full_matrices=False)
    P = U * FILTERS[name](lengths**2 / 120, 0.5) @ U.T + controls @ np.linalg.pinv(controls)
    G = np.column_stack([data.X, np.ones(120), x - P @ x])
    probit = sm.Probit(data.y.to_numpy(), G).fit(disp=0, tol=1e-12)
    p = probit.predict()
    weighted = G * (probit.model.pdf(G @ probit.params) ** 2 / (p * (1 - p) + 1e-300))[:, None]
    A = G.T @ weighted
    inner = A + np.mean((probit.params[-1] * G[:, -1]) ** 2) * weighted.T @ P @ P @ weighted

    settings = {"regularizer": name, "alpha": 0.5, "relative": False, "jackknife": False}
    model = IVProbit("x", **settings).fit(data.X, data.y, data.Z)
    assert_allclose(model.coefficients()["estimate"], probit.params, rtol=1e-7)
    assert_allclose(model.covariance(), np.linalg.inv(A) @ inner @ np.linalg.inv(A), rtol=1e-5)
    assert_allclose(model.predict_proba(data.X, data.Z)[:, 1], p, atol=1e-8)
    linear = RegularizedTSLS("x", **settings).fit(data.X, data.latent, data.Z)
    assert_allclose(linear.coef_, sm.OLS(data.latent.to_numpy(), G).fit().params[:2])


@pytest.mark.parametrize(
    ("n_instruments", "blocks"),
    [(8, "rows"), (130, "rows"), (8, "small"), (130, "small"), (4, "large")],
)
def test_the_jackknife_equals_refitting_without_each_row_or_cluster(n_instruments, blocks, rng):
    data = make_probit_factors(120, n_instruments=n_instruments, concentration=900, random_state=0)
    codes = {"rows": np.arange(120), "small": rng.integers(40, size=120)}.get(
        blocks, rng.integers(10, size=120)
    )
    weights, controls = rng.uniform(0.5, 2, 120), sm.add_constant(data.X[["z1"]].to_numpy())
    arguments = codes, data.X[["x"]].to_numpy(), controls, data.Z.to_numpy()
    model = RegularizedTSLS(
        "x", relative=False, cov_type="robust" if blocks == "rows" else "cluster"
    )
    model.fit(data.X, data.latent, data.Z, weights, None if blocks == "rows" else codes)

    path = model.selection_path_
    assert model.alpha_ == path["alpha"][path["criterion"].argmin()]
    errors = [refit_without(*arguments, alpha, weights)[1] for alpha in path["alpha"][[0, 18]]]
    assert_allclose(path["criterion"][[0, 18]], errors, rtol=1e-7)
    instrument = refit_without(*arguments, model.alpha_, weights)[0]
    expected = IV2SLS(data.latent, controls, data.X["x"], instrument, weights=weights).fit()
    assert_allclose(model.coef_, expected.params.iloc[[2, 1]], rtol=1e-6)


def test_two_endogenous_regressors_each_get_a_jackknife_instrument(rng):
    Z, v = rng.standard_normal((150, 6)), rng.standard_normal((150, 2))
    X = Z[:, :2] + Z[:, 2:4] + v
    y = X @ [1, -2] + v.sum(axis=1)
    y += rng.standard_normal(150)
    model = RegularizedTSLS(alpha=0.3, relative=False).fit(X, y, Z)
    instruments, _ = refit_without(np.arange(150), X, np.ones((150, 1)), Z, 0.3, np.ones(150))
    expected = IV2SLS(y, np.ones(150), X, instruments).fit(debiased=True)
    assert_allclose(model.coef_, expected.params.iloc[1:])
    assert_allclose(model.coefficients()["std_error"].iloc[:2], expected.std_errors.iloc[1:])


def test_new_rows_get_the_residual_of_the_whole_samples_ridge_fit(data):
    X, Z = data.X.to_numpy(), data.Z.to_numpy()
    model = IVProbit(0, alpha=0.4, relative=False).fit(X[:200], data.y[:200], Z[:200])
    controls = sm.add_constant(X[:, 1])
    left_out, _ = refit_without(
        np.arange(200), X[:200, :1], controls[:200], Z[:200], 0.4, np.ones(200)
    )
    z = Z - controls @ np.linalg.lstsq(controls[:200], Z[:200], rcond=None)[0]
    pi = np.linalg.solve(z[:200].T @ z[:200] + 200 * 0.4 * np.eye(12), z[:200].T @ X[:200, 0])
    slopes = sm.OLS(X[:200, 0], np.hstack([controls[:200], left_out])).fit().params
    residuals = (X[:, 0] - np.column_stack([controls, z @ pi]) @ slopes)[200:]
    gap = model.decision_function(X[200:], Z[200:]) - model.decision_function(X[200:])
    assert_allclose(gap, model.residual_coef_ * residuals, atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("selection", ["auto", "paper"])
def test_refitting_at_the_chosen_alpha_repeats_the_fit(data, name, selection):
    tuned = IVProbit("x", regularizer=name, selection=selection).fit(data.X, data.y, data.Z)
    fixed = IVProbit("x", regularizer=name, alpha=tuned.alpha_).fit(data.X, data.y, data.Z)
    assert_allclose(fixed.coefficients(), tuned.coefficients(), rtol=1e-7)


def test_relative_alpha_is_a_multiple_of_the_largest_eigenvalue(data):
    z = net(data.Z.to_numpy(), sm.add_constant(data.X["z1"].to_numpy()))
    top = np.linalg.eigvalsh(np.corrcoef(z.T))[-1]
    for name, power in ("ridge", 1), ("tikhonov", 2):
        relative = IVProbit("x", regularizer=name, alpha=0.1, jackknife=False)
        absolute = IVProbit("x", regularizer=name, jackknife=False, standardize=True)
        absolute.set_params(alpha=0.1 * top**power, relative=False)
        assert_allclose(*(m.fit(data.X, data.y, data.Z).coef_ for m in (relative, absolute)))


def test_the_papers_rule_searches_the_range_of_its_footnote(data):
    controls = sm.add_constant(data.X["z1"].to_numpy())
    full = sm.OLS(data.X["x"], np.hstack([controls, data.Z])).fit()
    f_statistic = full.compare_f_test(sm.OLS(data.X["x"], controls).fit())[0]
    norm = np.linalg.norm(np.cov(net(data.Z.to_numpy(), controls).T, bias=True))
    model = IVProbit("x", regularizer="tikhonov", selection="paper", relative=False)
    alphas = model.fit(data.X, data.y, data.Z).selection_path_["alpha"]
    assert_allclose(alphas[[0, -1]], norm / (f_statistic / 10) / 300 ** np.array([0.6, 0.8]))


def test_a_curve_is_weighted_by_its_grid_and_not_rescaled_point_by_point(data):
    grid = np.linspace(0.1, 1, 12) ** 2
    root = np.sqrt(np.gradient(np.r_[grid[0], grid, grid[-1]])[1:-1])
    Z = data.Z.to_numpy() * np.arange(1, 13)
    expected = IVProbit("x", standardize=False).fit(data.X, data.y, Z * root).coef_
    assert_allclose(IVProbit("x", z_grid=grid).fit(data.X, data.y, Z).coef_, expected)
    labelled = pd.DataFrame(Z, columns=grid.astype(str)).iloc[:, ::-1]
    assert_allclose(IVProbit("x").fit(data.X, data.y, labelled).coef_, expected)


def test_the_units_of_curves_side_by_side_do_not_matter(data):
    Z = data.Z.set_axis(pd.MultiIndex.from_product([["rain", "wind"], range(6)]), axis=1)
    fits = [IVProbit("x").fit(data.X, data.y, Z * np.repeat([1, k], 6)) for k in (1, 1e9)]
    assert_allclose(fits[0].coef_, fits[1].coef_)


def test_a_categorical_instrument_does_not_depend_on_its_reference_level(data):
    judge = pd.qcut(data.Z.sum(axis=1), 6, labels=list("abcdef"))
    expected = IVProbit("x").fit(data.X, data.y, pd.get_dummies(judge)).coef_
    for Z in judge.astype(str), judge.cat.reorder_categories(list("dcbafe")):
        assert_allclose(IVProbit("x").fit(data.X, data.y, Z).coef_, expected)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("n_instruments", [60, 1000])
@pytest.mark.filterwarnings("ignore:A single row, or very few")
def test_irrelevant_instruments_never_look_strong(name, n_instruments):
    data = make_probit_instruments(80, n_instruments=n_instruments, concentration=0, random_state=0)
    with pytest.warns(WeakInstrumentsWarning, match="'x'"):
        model = RegularizedTSLS("x", regularizer=name).fit(data.X, data.latent, data.Z)
    with pytest.warns(WeakInstrumentsWarning):
        assert model.first_stage()["weak"].all()
    # Leaving a row out only after the controls are removed would show a near-perfect fit.
    assert model.selection_path_["criterion"].min() > 0.85


def test_conditional_f_sees_two_regressors_that_share_one_source_of_variation(rng):
    Z, v = rng.standard_normal((500, 4)), rng.standard_normal((500, 2))
    X = Z[:, :1] + v
    with pytest.warns(WeakInstrumentsWarning):
        model = RegularizedTSLS(regularizer=None, cov_type="classical").fit(X, v[:, 0] + Z[:, 3], Z)
        table = model.first_stage()
    assert (table["f_statistic"] > 50).all() and table["weak"].all()
    rest = IV2SLS(X[:, 0], np.ones(500), X[:, 1], Z).fit().resids
    expected = sm.OLS(rest, sm.add_constant(Z)).fit().fvalue * 4 / 3
    assert_allclose(table["conditional_f"].iloc[0], expected)


def test_without_the_jackknife_a_vanishing_alpha_is_as_weak_as_least_squares():
    data = make_probit_instruments(400, concentration=60, random_state=0)
    tables = []
    for settings in {"regularizer": None}, {"alpha": 1e-10, "jackknife": False}:
        with pytest.warns(WeakInstrumentsWarning):
            tables.append(IVProbit("x", **settings).fit(data.X, data.y, data.Z).first_stage())
    pd.testing.assert_frame_equal(*tables)


def test_heavy_shrinkage_overcorrects_and_warns_only_without_the_jackknife(data):
    assert IVProbit("x", alpha=1e6).fit(data.X, data.y, data.Z).coef_[0, 0] == pytest.approx(1, 0.3)
    with pytest.warns(DataWarning, match="overcorrects"):
        assert IVProbit("x", alpha=10, jackknife=False).fit(data.X, data.y, data.Z).coef_[0, 0] > 5


def test_serial_dependence_leaves_out_runs_of_rows(data):
    serial = IVProbit("x", cov_type="hac", hac_lags=4).fit(data.X, data.y, data.Z)
    runs = IVProbit("x", cov_type="cluster").fit(data.X, data.y, data.Z, clusters=data.X.index // 5)
    assert_allclose(serial.coef_, runs.coef_)


def test_the_summary_says_when_weights_keep_a_rows_twins_in_the_jackknife(data):
    for weight_type, noted in ("auto", True), ("sampling", False):
        model = IVProbit("x", weight_type=weight_type).fit(data.X, data.y, data.Z, 1 + data.y)
        assert any("one repeat" in note for note in model.summary().notes) == noted


def test_fixed_effects_for_the_clusters_and_for_single_rows_are_harmless(data):
    firm = np.r_[np.arange(297) // 11, 27, 28, 29]
    X = data.X.assign(firm=pd.Categorical(firm))
    model = RegularizedTSLS("x", cov_type="cluster", alpha=0.1)
    with pytest.warns(DataWarning, match="nested in the clusters"):
        estimate = model.fit(X, data.latent, data.Z, clusters=firm).coef_[:2]
    within = [part - part.groupby(firm).transform("mean") for part in (data.X, data.latent, data.Z)]
    assert_allclose(estimate, model.fit(*within, clusters=firm).coef_, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")  # weak by design
def test_the_default_removes_the_bias_of_many_instruments():
    errors = np.empty((100, 2))
    for seed in range(100):
        data = make_probit_instruments(400, concentration=60, random_state=seed)
        for j, name in enumerate(["ridge", None]):
            errors[seed, j] = (
                IVProbit("x", regularizer=name).fit(data.X, data.y, data.Z).coef_[0, 0]
            )
    default, two_step = np.median(errors - 1, axis=0)
    assert abs(default) < 0.1  # three standard errors of the median
    assert two_step == pytest.approx(-0.419, abs=0.06)  # Seong (2022), Table 1
