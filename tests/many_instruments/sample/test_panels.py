"""Absorbed effects and the errors of panels, against dummies, pyfixest and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import PredefinedSplit, cross_validate

from funcivlearn import DataWarning, IVProbit, RegularizedTSLS, make_iv_scorer

EFFECTS, INSTRUMENTS = ["unit", "year"], ["z0", "z1", "z2"]


@pytest.fixture
def panel(rng):
    """40 units in 15 years. The instruments are valid only given the effects."""
    unit, year = np.divmod(np.arange(600), 15)
    level = rng.normal(size=40)[unit] + rng.normal(size=15)[year]
    z, (w, v, e) = rng.normal(size=(600, 3)) + level[:, None], rng.normal(size=(3, 600))
    x = z.sum(axis=1) / 2 + w + level + v
    data = pd.DataFrame(z, columns=INSTRUMENTS).assign(x=x, w=w, unit=unit, year=2000 + year)
    data["y"], data["weight"] = x - w + 3 * level + v + e, rng.uniform(1, 3, 600)
    return data.assign(region=unit // 2, batch=rng.integers(25, size=600))


def fit(data, absorb=EFFECTS, *, dummies=False, weights=None, facts=None, **settings):
    X = data[["x", "w", *absorb]]
    X = X.astype(dict.fromkeys(absorb, "category")) if dummies else X
    model = RegularizedTSLS("x", absorb=None if dummies else absorb, **settings)
    facts = {name: data[column] for name, column in (facts or {}).items()}
    return model.fit(X, data["y"], data[INSTRUMENTS], data.get(weights), **facts)


def two_stages(data, weights=1.0):
    """By dummies: the slope of x, and each row's influence on it."""
    root = np.sqrt(weights * np.ones(len(data)))[:, None]
    controls = pd.get_dummies(data[["w", *EFFECTS]], columns=EFFECTS).to_numpy(float) * root
    values = data[["y", "x", *INSTRUMENTS]].to_numpy() * root
    net = values - controls @ np.linalg.lstsq(controls, values, rcond=None)[0]
    y, x, z = net[:, 0], net[:, 1], net[:, 2:]
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    slope = fitted @ y / (fitted @ x)
    return slope, fitted * (y - slope * x) / (fitted @ x)


@pytest.mark.filterwarnings("ignore:The categories of")
@pytest.mark.parametrize(
    "settings",
    [
        {"regularizer": None},
        {},
        {"weights": "weight"},
        {"regularizer": "tikhonov", "jackknife": False, "alpha": 0.01},
        {"cov_type": "cluster", "facts": {"clusters": "batch"}},
        {"cov_type": "cr3", "facts": {"clusters": "region"}, "weights": "weight"},
    ],
    ids=str,
)
def test_absorbing_equals_dummies(panel, settings):
    data = panel.sample(frac=0.8, random_state=0)
    absorbed, dummies = fit(data, **settings), fit(data, dummies=True, **settings)
    rows = ["x", "w", "residual[x]"]
    assert list(absorbed.coefficients().index) == rows
    assert_allclose(absorbed.coefficients(), dummies.coefficients().loc[rows], rtol=1e-6, atol=1e-9)
    assert_allclose(absorbed.coef_, dummies.coef_[:2], rtol=1e-8)
    X = data[["x", "w", *EFFECTS]]
    assert_allclose(absorbed.predict(X), dummies.predict(X), atol=1e-8)
    assert_allclose(*(model.first_stage().astype(float) for model in (absorbed, dummies)), 1e-6)
    for answer in (
        lambda model: model.anderson_rubin().intervals,
        lambda model: model.test_overidentification().p_value,
        lambda model: model.test_exogeneity().p_value,
        lambda model: model.average_structural_function().estimate,
    ):
        assert_allclose(answer(absorbed), answer(dummies), rtol=1e-5)


def test_the_structural_function_varies_with_the_sample_of_effects(panel):
    absorbed, dummies = (fit(panel, dummies=flag).average_structural_function() for flag in (0, 1))
    assert_allclose(absorbed.std_error, dummies.std_error, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")  # pyfixest's own, on singletons and on pandas
@pytest.mark.parametrize("by", [[], ["unit"], ["batch"], ["unit", "year"]], ids=str)
@pytest.mark.parametrize(("share", "weights"), [(1, None), (0.2, None), (0.6, "weight")])
def test_errors_equal_those_of_pyfixest(panel, by, share, weights):
    pyfixest = pytest.importorskip("pyfixest")
    data = panel.sample(frac=share, random_state=0)
    theirs = pyfixest.feols(
        "y ~ w | unit + year | x ~ z0 + z1 + z2",
        data,
        vcov={"CRV1": "+".join(by)} if by else "hetero",
        weights=weights,
    )
    errors = {"cov_type": "cluster", "facts": {"clusters": by}} if by else {}
    ours = fit(data, regularizer=None, weights=weights, **errors).coefficients().loc[["x", "w"]]
    assert_allclose(ours["estimate"], theirs.coef()[["x", "w"]], rtol=1e-6)
    assert_allclose(ours["std_error"], theirs.se()[["x", "w"]], rtol=1e-5)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_cr3_is_the_jackknife_of_the_second_stage(panel, weights):
    """With one instrument, that is the jackknife of the whole estimator."""
    data = panel.sample(frac=0.7, random_state=0).assign(z1=lambda d: d.z0, z2=lambda d: d.z0)
    model = RegularizedTSLS("x", absorb=EFFECTS, cov_type="cr3")
    model.fit(data[["x", "w", *EFFECTS]], data["y"], data["z0"], data.get(weights), data["region"])
    parts = [data[data["region"] != region] for region in range(20)]
    slopes = np.array([two_stages(part, np.asarray(part.get(weights, 1.0)))[0] for part in parts])
    expected = np.sqrt(19 / 20 * np.sum((slopes - model.coef_[0]) ** 2))
    assert_allclose(model.coefficients().loc["x", ["std_error", "df"]], [expected, 19], rtol=1e-6)


def test_the_probits_cr3_is_near_its_jackknife(data):
    clusters = np.repeat(
        np.arange(15), [55, 45, 35, 25, 20, 20, 15, 15, 10, 10, 10, 10, 10, 10, 10]
    )
    model = IVProbit("x", regularizer=None, cov_type="cr3").fit(
        data.X, data.y, data.Z, clusters=clusters
    )
    others = [clusters != cluster for cluster in range(15)]
    refits = [IVProbit("x", regularizer=None).fit(data.X[k], data.y[k], data.Z[k]) for k in others]
    moves = np.vstack([refit.coef_ for refit in refits]) - model.coef_
    expected = np.sqrt(14 / 15 * np.sum(moves**2, axis=0))
    assert_allclose(model.coefficients()["std_error"].iloc[:2], expected, rtol=0.15)


def test_driscoll_kraay_is_hac_on_the_sums_of_each_period(panel):
    data = panel.sample(frac=0.8, random_state=0)
    settings = {"regularizer": None, "cov_type": "driscoll_kraay", "hac_lags": 2}
    model = fit(data, facts={"periods": "year"}, **settings)
    sums = np.bincount(data["year"] - 2000, two_stages(data)[1])
    window = np.maximum(1 - np.abs(np.subtract.outer(range(15), range(15))) / 3, 0)
    expected = sums @ window @ sums * 15 / 14 * 479 / (480 - 2 - 54)
    assert_allclose(model.covariance().loc["x", "x"], expected)


def test_an_interaction_and_an_index_level_can_be_absorbed(panel):
    model = RegularizedTSLS("x", absorb=["unit", ("region", "year")])
    data = panel.set_index(["unit", "year"])
    model.fit(data[["x", "w", "region"]], data["y"], data[INSTRUMENTS])
    joined = fit(panel.assign(cell=panel["region"] * 100 + panel["year"]), ["unit", "cell"])
    assert_allclose(model.coefficients(), joined.coefficients())
    assert model.fixed_effects()["region", "year"].index.names == ["region", "year"]
    assert "unit (40 levels), region × year (300 levels)" in str(model.summary())


def test_predictions_add_the_effects_and_warn_of_an_unseen_level(panel):
    model = pickle.loads(pickle.dumps(fit(panel.query("unit > 0"))))
    effects, X = model.fixed_effects(), panel[["x", "w", *EFFECTS]]
    expected = X[["x", "w"]] @ model.coef_ + X["year"].map(effects["year"])
    expected += X["unit"].map(effects["unit"]).fillna(effects["unit"].mean())
    with pytest.warns(DataWarning, match="15 of 600 rows have a level of 'unit'"):
        assert_allclose(model.predict(X), expected)


def test_the_score_of_unseen_units_ignores_their_levels(panel):
    def scores(data):
        X, params = data[["x", "w", *EFFECTS]], {"Z": data[INSTRUMENTS]}
        folds = PredefinedSplit(data["unit"] % 3)  # GroupKFold's differ between versions
        with config_context(enable_metadata_routing=True):
            model, scorer = RegularizedTSLS("x", absorb=EFFECTS), make_iv_scorer()
            found = cross_validate(model, X, data["y"], params=params, cv=folds, scoring=scorer)
        return found["test_score"]

    shifted = panel.assign(y=panel["y"] + panel["unit"] ** 2, x=panel["x"] - panel["unit"])
    assert_allclose(scores(shifted), scores(panel))
    assert (scores(panel) > 0.5).all()


def test_what_the_effects_explain_is_named(panel):
    fixed = panel["unit"] % 7
    with pytest.warns(DataWarning, match=r"explain the controls \['w'\]"):
        assert np.isnan(fit(panel.assign(w=fixed)).coefficients().loc["w", "estimate"])
    with pytest.warns(DataWarning, match="'z1' is explained by the fixed effects"):
        fit(panel.assign(z1=fixed))
    for changes, message in [
        ({"x": fixed}, r"explain the regressor \['x'\]"),
        ({"y": fixed}, r"explain the outcome \['y'\]"),
        ({"z0": fixed, "z1": fixed**2, "z2": fixed**3}, "'z0' is explained by the fixed effects"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(panel.assign(**changes))


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"unit": lambda d: d["unit"].mask(d.index == 7)}, {}, "missing values .* column 'unit'"),
        ({"unit": 3}, {}, "single level"),
        ({"unit": np.arange(600)}, {}, "leave no variation"),
        ({}, {"cov_type": "cluster", "facts": {"clusters": [*EFFECTS, "batch"]}}, "3 columns"),
        ({}, {"cov_type": "driscoll_kraay"}, "periods=labels"),
        ({}, {"cov_type": "hac", "facts": {"periods": "year"}}, "driscoll_kraay"),
    ],
)
def test_bad_panels_are_refused(panel, changes, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(panel.assign(**changes), **settings)


def test_an_endogenous_regressor_cannot_be_absorbed(panel):
    with pytest.raises(ValueError, match="absorb names an endogenous regressor"):
        RegularizedTSLS("unit", absorb="unit").fit(panel[["x", "unit"]], panel["y"], panel["z0"])


def test_the_probit_refuses_to_absorb(panel):
    with pytest.raises(ValueError, match="incidental parameters"):
        IVProbit("x", absorb="unit").fit(panel[["x", "unit"]], panel["y"] > 0, panel["z0"])


def test_unequal_clusters_point_to_cr3(panel):
    data = panel.assign(state=np.maximum(panel["unit"], 28))
    with pytest.warns(DataWarning, match="effective number is 1.9.*'cr3'"):
        fit(data, cov_type="cluster", facts={"clusters": "state"})
    fit(data, cov_type="cr3", facts={"clusters": "state"})


def test_two_factors_too_large_to_leave_rows_out_name_the_first_stage_that_fits(rng, monkeypatch):
    z = rng.normal(size=(12_000, 2))
    x = z.sum(axis=1) + rng.normal(size=12_000)
    levels = {"worker": rng.integers(2500, size=12_000), "firm": rng.integers(2000, size=12_000)}
    arguments = (pd.DataFrame({"x": x, **levels}), x + rng.normal(size=12_000), z)
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.03")
    model = RegularizedTSLS("x", absorb=["worker", "firm"])
    with pytest.raises(MemoryError, match="regularizer=None"):
        model.fit(*arguments)
    assert_allclose(model.set_params(regularizer=None).fit(*arguments).coef_, 1, atol=0.05)
