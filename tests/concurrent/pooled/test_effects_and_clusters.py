"""Absorbed effects, clusters and over-identification in the concurrent models."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from linearmodels import IVGMM
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from funcivlearn import ConcurrentIV, ConcurrentRegression, make_iv_scorer
from funcivlearn.concurrent import SubjectKFold
from funcivlearn.exceptions import InferenceWarning, SpecificationWarning, UntidyInputWarning
from tests.panels import FORMULA, pyfixest_errors, scalar_panel

ROLES = {"time": "year", "subject": "unit", "endogenous": "x"}
pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def fit(data, columns=("x", "w"), Z=("z1", "z2"), kind=ConcurrentIV, weights=None, **settings):
    clusters, settings = settings.pop("clusters", None), ROLES | settings
    X = data[["year", "unit", *columns]]
    return kind(**settings).fit(X, data.y, data[list(Z)], weights, clusters)


@pytest.fixture(scope="module")
def data():
    panel = scalar_panel(balanced=False)
    return panel.assign(y=panel.y + panel.x * (panel.year - 2001) / 6)


@pytest.fixture
def scorer():
    with sklearn.config_context(enable_metadata_routing=True):
        yield make_iv_scorer()


@pytest.mark.filterwarnings("ignore:The residuals share shocks")
@pytest.mark.parametrize("kind", [ConcurrentIV, ConcurrentRegression])
@pytest.mark.parametrize(
    ("factors", "settings"),
    [
        (["unit"], {}),
        (["unit"], {"alpha": 0, "n_basis": 12}),
        (["unit", "year"], {}),
        (["unit", "year"], {"alpha": 0.5, "constant": ["w"]}),
        (["state", "year"], {"alpha": 2, "constant": ["x"]}),
    ],
)
def test_absorbed_effects_equal_dummies_held_constant(data, kind, factors, settings):
    dummies = [f"{name}_dummy" for name in factors]
    data = data.assign(**{f"{name}_dummy": data[name].astype("category") for name in factors})
    constant = {"constant": settings.get("constant", []) + dummies}
    expected = fit(
        data, ["x", "w", *dummies], kind=kind, weights=data.weight, **settings | constant
    )
    columns = ["x", "w", *(name for name in factors if name == "state")]
    model = fit(data, columns, kind=kind, weights=data.weight, absorb=factors, **settings)
    assert_allclose(model.coef_, expected.coef_[:, :2], atol=1e-8)
    predicted = expected.predict(data[["year", "unit", "x", "w", *dummies]])
    assert_allclose(model.predict(data[["year", "unit", *columns]]), predicted, atol=1e-7)
    assert list(model.coefficients().index) == ["x", "w"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ways", [[], ["unit"], ["state"], ["unit", "year"]])
def test_errors_equal_those_of_pyfixest(data, ways, weighted):
    weights = data.weight if weighted else None
    settings = {"n_basis": 1, "absorb": ["unit", "year"], "weights": weights}
    if ways != ["unit"]:
        settings |= {"clusters": data[ways]} if ways else {"subject": None}
    table = fit(data, **settings).coefficients()
    expected = pyfixest_errors(data, FORMULA, ways, weights)
    assert_allclose(table.estimate, expected["Estimate"], rtol=1e-7)
    assert_allclose(table.std_error, expected["Std. Error"], rtol=1e-5)


def test_effects_of_periods_may_replace_the_whole_intercept(data):
    settings = {"alpha": 0, "n_basis": 12}
    both, one = (fit(data, absorb=names, **settings) for names in (["unit", "year"], "unit"))
    assert_allclose(both.coef_, one.coef_, atol=1e-8)
    assert_allclose(both.coefficient().std_error, one.coefficient().std_error, rtol=1e-6)
    pd.testing.assert_frame_equal(both.first_stage(), one.first_stage())


def test_wide_curves_absorb_their_index_and_their_columns(data):
    wide = data.pivot(index="unit", columns="year", values=["x", "w", "y", "z1"])
    X = wide[["x", "w"]].copy()
    X["state", ""] = data.groupby("unit").state.first()
    for name, columns in [("unit", ["x", "w"]), ("state", ["x", "w", "state"])]:
        settings = {"absorb": name, "n_basis": 12}
        model = ConcurrentIV(endogenous="x", **settings).fit(X[columns], wide["y"], wide[["z1"]])
        long = fit(data, columns, ["z1"], **settings)
        pd.testing.assert_frame_equal(model.coefficients(), long.coefficients())
        predicted = pickle.loads(pickle.dumps(model)).predict(X[columns])
        expected = long.predict(data[["year", "unit", *columns]])
        assert_allclose(predicted[data.unit, data.year - 2001], expected)


@pytest.mark.parametrize("method", ["pooled", "face"])
def test_clusters_that_are_the_subjects_change_nothing(data, method):
    settings = {"method": method, "n_draws": 4, "n_basis": 12}
    plain, clustered = (fit(data, clusters=labels, **settings) for labels in (None, data.unit))
    pd.testing.assert_frame_equal(clustered.coefficients(), plain.coefficients())


def test_coarser_clusters_act_as_subjects(data):
    model = fit(data, clusters=data.state, n_basis=12)
    expected = fit(data.assign(unit=data.state), n_basis=12)
    pd.testing.assert_frame_equal(model.coefficients(), expected.coefficients())
    pd.testing.assert_frame_equal(model.first_stage(), expected.first_stage())
    assert model.n_subjects_ == 62
    assert "clustered by 15 clusters" in str(model.summary())


def test_the_bootstrap_draws_whole_clusters(data):
    """Copies of a subject tell nothing new, which only errors clustered by the original see."""
    copies = pd.concat([data.assign(unit=data.unit + 100 * j) for j in range(9)], ignore_index=True)
    settings = {"method": "face", "n_draws": 20, "n_basis": 12, "alpha": 1}
    errors = [
        fit(copies, clusters=labels, **settings).coefficients().std_error["x"]
        for labels in (copies.unit % 100, None)
    ]
    assert 2 < errors[0] / errors[1] < 4.5


def test_what_the_effects_explain_is_named(data):
    data = data.eval("area = unit ** 0.5")
    settings = {"absorb": ["unit", "year"]}
    with pytest.warns(SpecificationWarning, match=r"explain the controls \['area'\]"):
        model = fit(data, ["x", "w", "area"], constant="area", **settings)
    assert_allclose(model.coefficients()[:2], fit(data, **settings).coefficients(), rtol=1e-6)
    assert np.isnan(model.coefficients().estimate["area"])
    with pytest.warns(InferenceWarning, match="level of this curve is arbitrary"):
        model.coefficient("area")
    with pytest.warns(SpecificationWarning, match=r"explain the instruments \['area'\]"):
        fit(data, Z=["z1", "area"], **settings)
    with pytest.raises(ValueError, match="explain the instruments"):
        fit(data.assign(z1=np.sin(data.year)), Z=["z1"], **settings)
    with pytest.raises(ValueError, match="explain the regressor"):
        fit(data.assign(x=data.area), **settings)


def test_new_subjects_warn_at_predict_and_not_in_the_score(data, scorer):
    model, X = fit(data, absorb=["unit", "year"]), data[["year", "unit", "x", "w"]]
    with pytest.warns(UntidyInputWarning, match="unseen in fit"):
        model.predict(X.assign(unit=-1))
    Z = data[["z1", "z2"]]
    shifted = scorer(model, X.assign(unit=data.unit + 100), data.y + data.unit, Z=Z)
    assert shifted == pytest.approx(scorer(model, X, data.y, Z=Z))
    assert scorer(model, X, data.y + data.z1, Z=Z) < shifted - 0.5
    assert "unit (62 levels), year (12 levels)" in str(model.summary())


def test_cross_validation_over_whole_subjects(data, scorer):
    model, X = ConcurrentIV(absorb=["unit", "year"], **ROLES), data[["year", "unit", "x", "w"]]
    folds, params = SubjectKFold(3, subject="unit"), {"Z": data[["z1", "z2"]]}
    scores = cross_val_score(model, X, data.y, cv=folds, scoring=scorer, params=params)
    assert np.isfinite(scores).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"absorb": "unit", "method": "pace"}, "absorb needs method='pooled'"),
        ({"clusters": ["year"], "method": "face"}, "constant within each subject"),
        ({"clusters": ["year", "unit", "state"]}, "3 columns"),
        ({"absorb": [("unit", "year")]}, "leave no variation"),
    ],
)
def test_what_cannot_be_done_is_refused(data, settings, message):
    clusters = {"clusters": data[settings["clusters"]]} if "clusters" in settings else {}
    with pytest.raises(ValueError, match=message):
        fit(data, **settings | clusters)


def test_one_spare_instrument_gives_hansens_statistic(data):
    data = data.sort_values("unit").assign(year=2001)
    test = fit(data).test_overidentification()
    exogenous = data[["w"]].assign(constant=1.0)
    gmm = IVGMM(
        data.y, exogenous, data.x, data[["z1", "z2"]], weight_type="clustered", clusters=data.unit
    )
    expected = gmm.fit().j_stat
    assert test.statistic == pytest.approx(expected.stat)
    assert test.p_value == pytest.approx(expected.pval, abs=1e-4)
    with pytest.raises(ValueError, match="exactly identified"):
        fit(data, Z=["z1"]).test_overidentification()


def test_overidentification_has_its_size_and_sees_a_fault_that_averages_to_zero():
    rng, n, rejected = np.random.default_rng(0), 900, []
    for _ in range(60):
        unit, time = np.arange(n) // 3, rng.random(n)
        z1, z2, error = rng.normal(size=(3, n)) + rng.normal(size=(3, n // 3))[:, unit]
        x = z1 + z2 + error + rng.normal(size=n)
        y = x * np.sin(3 * time) + error
        data = pd.DataFrame({"year": time, "unit": unit, "x": x, "y": y, "z1": z1, "z2": z2})
        samples = data, data.assign(y=y + 2 * (time - 0.5) * z2)
        rejected.append(
            [fit(d, ["x"], alpha=0.1, n_basis=6).test_overidentification().p_value for d in samples]
        )
    size, power = np.mean(np.array(rejected) < 0.05, axis=0)
    assert size <= 0.12
    assert power >= 0.8
