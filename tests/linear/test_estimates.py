"""Point estimates against trusted libraries, known kernels and invariances."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

from funcivlearn import F2SLS, FIVE, FunctionalPCR, FunctionalRidge, TikhonovIV
from funcivlearn.datasets import load_german_power, make_seong_seo
from funcivlearn.metrics import kernel_error

ORDER = ["p", "q", "r", "heat", "day_b", "day_c"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("model", "n_instruments"),
    [
        (FIVE(3), 3),
        (TikhonovIV(0), 3),
        (FIVE(3, weighting="inverse_covariance"), 5),
        (F2SLS(3, n_instrument_components=5), 5),
        (F2SLS(3), 5),
    ],
)
def test_every_component_is_two_stage_least_squares(table, model, n_instruments, weighted):
    Z, weights = table.Z[:, :n_instruments], table.weights if weighted else None
    model.set_params(controls=table.controls).fit(table.X, table.y, Z, sample_weight=weights)
    for k in range(2):
        expected = IV2SLS(table.y[:, k], table.exog, table.x, Z, weights=weights).fit()
        assert_allclose(model.coef_[k], expected.params[ORDER], rtol=1e-9)
        assert_allclose(model.intercept_[k], expected.params["const"], rtol=1e-9)
        assert_allclose(model.predict(table.X)[:, k], expected.fitted_values.iloc[:, 0], atol=1e-9)


@pytest.mark.parametrize("matrix", [False, True])
def test_weighted_five_is_gmm_with_that_weighting(table, matrix):
    x, y, Z = (part - part.mean(axis=0) for part in (table.x, table.y[:, 0], table.Z))
    weighting = np.diag([1.0, 2, 3, 4, 5]) + 0.5 * matrix
    expected = IVGMM(y, None, x, Z).fit(iter_limit=1, initial_weight=weighting).params
    model = FIVE(3, weighting=weighting if matrix else np.diag(weighting)).fit(x, y, Z)
    assert_allclose(model.coef_, expected)


@pytest.mark.parametrize("shape", [(60, 8), (12, 40)])
def test_exogenous_twins_equal_scikit_learn(shape):
    rng = np.random.default_rng(1)
    X, y, new = rng.normal(size=shape) * 7, rng.normal(size=(shape[0], 30)), rng.normal(size=shape)
    ours, theirs = FunctionalRidge(0.3, relative=False).fit(X, y), Ridge(0.3 * len(X)).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-12)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-12)
    pcr = make_pipeline(PCA(4), LinearRegression()).fit(X, y)
    assert_allclose(FunctionalPCR(4).fit(X, y).predict(new), pcr.predict(new), atol=1e-10)
    assert FunctionalPCR(0.8).fit(X, y).n_components_ == PCA(0.8).fit(X).n_components_


def test_absolute_alphas_and_paper_rules_follow_the_printed_formulas(curves):
    root = np.sqrt(np.r_[0.5, np.ones(13), 0.5] / 14)
    x, y, z = ((part - part.mean()).to_numpy() * root for part in (curves.X, curves.y, curves.Z))
    zx, zy, data = z.T @ x / 400, z.T @ y / 400, (curves.X, curves.y, curves.Z)
    squares = np.linalg.svd(zx)[1] ** 2
    threshold = 2 * squares.sum() / np.sqrt(400)
    slopes = np.linalg.solve(zx.T @ zx + threshold * np.eye(15), zx.T @ zy)
    for model in (TikhonovIV(threshold, relative=False), TikhonovIV(selection="paper")):
        assert_allclose(model.fit(*data).kernel_, slopes.T / np.outer(root, root), atol=1e-10)
    assert FIVE(selection="paper").fit(*data).n_components_ == np.sum(squares > threshold)
    for count in (1, 2, 3):
        between = np.sqrt(squares[count - 1] * squares[count])
        assert FIVE(alpha=between, relative=False).fit(*data).n_components_ == count
        assert FIVE(alpha=between / squares[0]).fit(*data).n_components_ == count
    variances = np.linalg.eigvalsh(z.T @ z / 400)[::-1]
    model = F2SLS(instrument_alpha=variances[1] * variances[2], relative=False).fit(*data)
    assert model.n_instrument_components_ == 2


def test_automatic_criterion_equals_its_definition_on_the_rows():
    data = make_seong_seo(80, n_points=10, random_state=1)
    x, y, z = ((part - part.mean()).to_numpy() for part in (data.X, data.y, data.Z))
    left, values, right = np.linalg.svd(z.T @ x / 80)
    P = z @ np.linalg.solve(z.T @ z + 0.1 * np.sum(z**2) * np.eye(10), z.T)
    expected = []
    for k in range(1, 6):
        L = right[:k].T / values[:k] @ left[:, :k].T @ z.T / 80
        u = y - x @ L @ y
        fit = np.trace(u.T @ P @ u) / np.trace(P) + np.sum(u**2) / 80
        expected.append(fit * np.sum(L**2) ** 0.25 / (1 - (k + 1) / 80) ** 4)
    path = FIVE().fit(x, y, z).selection_path_["criterion"][:5]
    assert_allclose(path / path[0], np.array(expected) / expected[0])


@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1e12])
@pytest.mark.parametrize("selection", ["auto", "paper"])
def test_units_change_nothing(estimator, curves, unit, selection):
    base = estimator(selection=selection).fit(curves.X, curves.y, curves.Z)
    grid = curves.grid * 60 + 5
    other = estimator(selection=selection, x_grid=grid, y_grid=grid, z_grid=grid * 1e3)
    other.fit(curves.X * unit, curves.y * 3, curves.Z / unit)
    assert_allclose(other.kernel_ * unit * 60 / 3, base.kernel_, atol=1e-7)
    assert_allclose(other.noise_gain_, base.noise_gain_)
    assert_allclose(other.effect(unit).upper / 3, base.effect(1).upper, atol=1e-7)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.parametrize("n", [400, 20])
def test_curves_side_by_side_keep_their_own_units(estimator, n):
    one, two = (make_seong_seo(n, n_points=24, random_state=seed) for seed in (0, 1))

    def side_by_side(name, unit):
        return pd.concat({"one": one[name], "two": two[name] * unit}, axis=1)

    base = estimator().fit(*(side_by_side(name, 1) for name in "XyZ"))
    X, y, Z = side_by_side("X", 1e6), side_by_side("y", 1e-4), side_by_side("Z", 1e9)
    expected = base.predict(side_by_side("X", 1)) * np.repeat([1, 1e-4], 24)
    assert_allclose(estimator().fit(X, y, Z).predict(X), expected, rtol=1e-5)
    grids = {f"{name}_grid": [one.grid, one.grid] for name in "xyz"}
    arrays = estimator(**grids).fit(X.to_numpy(), y.to_numpy(), Z.to_numpy())
    assert_allclose(arrays.predict(X.to_numpy()), expected, rtol=1e-5)


def test_known_kernel_on_three_uneven_grids(iv_estimator):
    rng = np.random.default_rng(0)
    t, s, r = np.linspace(0, 1, 60) ** 2, np.linspace(0, 1, 21) ** 0.7, np.linspace(0, 1, 17) ** 1.4
    slopes = np.array([[1, 0.5, 0], [-0.5, 1, 0.3], [0.2, 0, -1]])

    def basis(grid):
        return np.array(
            [np.ones_like(grid), *(np.sqrt(2) * np.cos(j * np.pi * grid) for j in (1, 2))]
        )

    z, v, e = rng.normal(size=(3, 20_000, 3))
    X, y, Z = (z + v) @ basis(t), ((z + v) @ slopes + v + e) @ basis(s), z @ basis(r)
    kernel, grids = basis(s).T @ slopes.T @ basis(t), {"x_grid": t, "y_grid": s}
    model = iv_estimator(**grids, z_grid=r).fit(X, y, Z)
    assert kernel_error(kernel, model.kernel_, **grids) < 0.005
    # Least squares adds half the identity on three functions: an error of 3/4.
    biased = FunctionalPCR(**grids).fit(X, y)
    assert kernel_error(kernel, biased.kernel_, **grids) == pytest.approx(0.75, rel=0.1)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.filterwarnings("ignore:.*of the shock lies in")
def test_row_space_gives_the_answer_of_the_full_moments(estimator):
    data = make_seong_seo(30, n_points=45, design="exponential", random_state=0)
    X, weights = data.X.assign(heat=data.Z.iloc[:, 3] ** 2), np.linspace(0.5, 2, 30)
    options = {"controls": "heat", "cov_type": "classical"}
    wide = estimator(**options).fit(X, data.y + 9, data.Z, sample_weight=weights)
    full = estimator(**options).partial_fit(X, data.y + 9, data.Z, sample_weight=weights)
    shock = data.X.iloc[0] - data.X.mean() + 0.1 * np.sin(data.grid)
    assert_allclose(wide.coef_, full.coef_, atol=1e-7)
    assert_allclose(wide.intercept_, full.intercept_, atol=1e-7)
    assert_allclose(wide.effect(shock).upper, full.effect(shock).upper, atol=1e-6)
    assert_allclose(wide.coefficient("heat").estimate, full.coef_[:, -1], atol=1e-7)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_wide_curves_form_no_dense_kernel_until_asked(monkeypatch):
    data = make_seong_seo(20, n_points=1500, random_state=0)
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.005")
    model = FIVE(2).fit(data.X, data.y, data.Z)
    assert model.predict(data.X).shape == (20, 1500)
    assert np.isfinite(model.effect(1.0).uniform_upper).all()
    with pytest.raises(MemoryError, match="dense kernel needs 1,500 x 1,500.*effect"):
        _ = model.kernel_


def test_whole_number_weights_are_repeats(estimator, curves):
    counts = np.random.default_rng(0).integers(0, 4, 400)
    data = curves.X, curves.y, curves.Z
    weighted = estimator().fit(*data, sample_weight=counts)
    repeated = estimator().fit(*(part.loc[part.index.repeat(counts)] for part in data))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-9)
    assert_allclose(weighted.effect(1).to_frame(), repeated.effect(1).to_frame(), atol=1e-7)


def test_coefficients_follow_the_columns_as_given(estimator, curves):
    X = curves.X.assign(heat=curves.Z.iloc[:, 2] ** 2)
    base = estimator(controls="heat").fit(X, curves.y, curves.Z)
    shuffled = X.sample(frac=1, axis=1, random_state=0)
    model = estimator(controls="heat").fit(shuffled, curves.y.iloc[:, ::-1], curves.Z)
    assert_allclose(model.predict(X), shuffled.to_numpy() @ model.coef_.T + model.intercept_)
    assert_allclose(model.predict(X)[:, ::-1], base.predict(X))
    assert_allclose(model.effect(np.cos).to_frame(), base.effect(np.cos).to_frame(), atol=1e-8)


def test_german_daily_means():
    days = load_german_power().groupby("date").mean()
    assert FIVE(cov_type="hac").fit(
        days["price"], days["fossil"], days["wind"]
    ).coef_ == pytest.approx(466, abs=1)
    assert FunctionalPCR(cov_type="hac").fit(
        days[["price"]], days["fossil"]
    ).coef_ == pytest.approx(358, abs=1)


def test_tuned_error_falls_with_the_sample(iv_estimator):
    def error(n, seed):
        data = make_seong_seo(n, n_points=20, design="exponential", random_state=seed)
        return np.mean((iv_estimator().fit(data.X, data.y, data.Z).kernel_ - data.kernel) ** 2)

    assert (
        np.mean([error(8000, s) for s in range(4)]) < np.mean([error(500, s) for s in range(4)]) / 3
    )
