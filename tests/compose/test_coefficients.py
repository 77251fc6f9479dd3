"""TransformedIV's coefficients are slopes on the original scale, with their joint covariance."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer, FunctionTransformer, StandardScaler

from funcivlearn import (
    F2SLS,
    FIVE,
    FPCA,
    BasisSmoother,
    CLRTransformer,
    FunctionalRidge,
    GaussianProcessIV,
    InferenceWarning,
    KernelDensitySmoother,
    RegularizedTSLS,
    TransformedIV,
)
from funcivlearn.datasets import make_density_autoregression

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")

LOG = FunctionTransformer(np.log, np.exp, check_inverse=False)


@pytest.fixture(scope="module")
def market():
    z1, z2, u, v, w, c = np.random.default_rng(0).normal(size=(6, 200)) / 4
    p, rival = z1 + u + c, z2 + w
    X = pd.DataFrame({"price": np.exp(p), "rival": np.exp(rival), "c": c})
    y = pd.DataFrame({"sales": np.exp(rival - 2 * p + c + u + v), "stock": np.exp(p + v)})
    return X, y, pd.DataFrame({"z1": z1, "z2": z2})


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_logarithms_turn_elasticities_into_slopes_at_the_mean(market, unit):
    X, y, Z = market
    X, y = X * [unit, 1, 1], y["sales"] / unit
    model = TransformedIV(F2SLS(1.0, controls="c"), LOG, LOG).fit(X, y, Z)
    logs, exogenous = np.log(X[["price", "rival"]]), X[["c"]].assign(one=1)
    peer, names = IV2SLS(np.log(y), exogenous, logs, Z).fit(debiased=True), list(X)
    factors = np.exp(np.log(y).mean()) / np.array([*X[["price", "rival"]].mean(), 1])
    assert_allclose(model.coefficients()["estimate"], peer.params[names] * factors, rtol=1e-7)
    expected = peer.cov.loc[names, names] * np.outer(factors, factors)
    assert_allclose(model.covariance().loc[names, names], expected, rtol=1e-6)
    assert model.__maketables_depvar__ == "sales"


@pytest.mark.parametrize("step", [FPCA(), StandardScaler()], ids=repr)
def test_steps_that_lose_nothing_change_no_coefficient(market, step):
    plain = F2SLS(1.0, controls="c").fit(*market)
    model = TransformedIV(clone(plain), step, step, step).fit(*market)
    assert_frame_equal(model.coefficients(0.8), plain.coefficients(0.8), rtol=1e-9)
    assert_frame_equal(model.covariance(), plain.covariance(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*its effect changes under a looser prior")
@pytest.mark.parametrize("estimator", [FIVE(3), GaussianProcessIV()], ids=repr)
@pytest.mark.parametrize("step", [FPCA(4), StandardScaler()], ids=repr)
def test_a_curve_gets_the_contrast_of_a_rise_of_one_on_the_mean(curves, estimator, step):
    model = TransformedIV(estimator, BasisSmoother(), step).fit(*curves)
    expected = model.contrast(1.0, 1 / np.ptp(model.y_grid_)).to_frame()
    assert ("prior_share" in expected) == isinstance(estimator, GaussianProcessIV)
    found = model.coefficients()[expected.columns]
    assert_allclose(found["estimate"], expected["estimate"])
    # A contrast adds the allowance for the unseen kernel point by point, and a slope adds it once.
    assert_allclose(found, expected, rtol=1e-4, atol=1e-9)


def test_densities_in_y_give_their_mean_and_those_in_x_no_row():
    data = make_density_autoregression(60, sample_size=200, random_state=0)
    clr = make_pipeline(KernelDensitySmoother(0.08, grid=21, bounds=(0, 1)), CLRTransformer())
    X, Z = (part.mean(axis=1).to_frame("mean") for part in (data.X, data.Z))
    model = TransformedIV(FIVE(), y_transformer=clr).fit(X, data.y, Z)
    small, row = model.contrast(1e-6, lambda t: t), model.coefficients().iloc[0]
    assert_allclose(1e-6 * row.iloc[:2], [small.estimate, small.std_error], rtol=1e-4)
    assert model.__maketables_depvar__ == "mean of y"

    model = TransformedIV(FIVE(2), clr, clr, clr).fit(data.X, data.y, data.Z)
    with pytest.raises(ValueError, match="X holds densities.*Call contrast"):
        model.coefficients()
    assert list(model.summary().sections) == [
        "Transformers",
        "Sample",
        "Tuning",
        "Instrument strength",
        "Tests",
    ]
    assert "X holds densities" in model.summary().notes[0]


def test_the_summary_holds_the_coefficients_and_their_cautions(curves):
    model = TransformedIV(FIVE(3), FPCA(3), FPCA(3)).fit(*curves)
    (shown,) = (rows for name, rows in model.summary().sections.items() if "effect" in name)
    assert_allclose(shown, model.coefficients())
    noise = np.random.default_rng(0).normal(size=(300, 3))
    assert "weak" in str(TransformedIV(FIVE(2), FPCA(3)).fit(*curves[:2], noise).summary().notes)

    zigzag = curves[0] + 10 * noise[:, :1] * (-1) ** np.arange(12)
    model = TransformedIV(FunctionalRidge(), FPCA(1)).fit(zigzag, curves[1])
    with pytest.warns(InferenceWarning, match="100% of the shock is lost"):
        model.coefficients()
    assert "100% of the shock is lost" in str(model.summary().notes)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ((Binarizer(threshold=1), None), "x_transformer has no slope"),
        ((None, FunctionTransformer(np.log)), "has no inverse"),
    ],
)
def test_without_a_slope_there_is_no_table_but_still_a_summary(market, steps, message):
    model = TransformedIV(F2SLS(1.0, controls="c"), *steps).fit(*market)
    with pytest.raises(ValueError, match=message):
        model.coefficients()
    assert model.summary().title.endswith("on the transformed scale")
    assert message in str(model.summary().notes)


def test_an_estimator_without_effects_stays_on_the_transformed_scale(market):
    X, y, Z = market[0][["price"]], market[1]["sales"], market[2]
    model = TransformedIV(RegularizedTSLS("price"), LOG, LOG).fit(X, y, Z)
    plain = RegularizedTSLS("price").fit(np.log(X), np.log(y), Z)
    assert_frame_equal(model.coefficients(0.8), plain.coefficients(0.8))
    assert_frame_equal(model.covariance(), plain.covariance())
    assert model.summary().title == "RegularizedTSLS: sales, on the transformed scale"


def test_a_search_answers_with_its_best_model(curves):
    X, y = (part.to_numpy() for part in curves[:2])
    ridge = FunctionalRidge(alpha=0.01, y_grid=np.linspace(0, 1, 12) ** 2)
    search = TransformedIV(GridSearchCV(ridge, {"alpha": [0.01]}, cv=2), FPCA(3)).fit(X, y)
    fixed = TransformedIV(ridge, FPCA(3)).fit(X, y)
    assert_frame_equal(search.coefficients(), fixed.coefficients())
    assert_allclose(search.y_grid_, ridge.y_grid)
