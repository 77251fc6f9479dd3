"""Shift-share errors equal the formulas of Adão, Kolesár & Morales (2019), or are refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import funcivlearn as fl

N, SECTORS = 400, 80
RNG = np.random.default_rng(0)
SHARES = RNG.dirichlet(np.full(SECTORS, 0.1), N)
SHARES[SHARES < 0.05] = 0  # which leaves 7% of them
ERROR = SHARES @ RNG.normal(size=SECTORS) + 0.2 * RNG.normal(size=N)
Z = SHARES @ RNG.normal(size=(SECTORS, 3))
CURVES = Z + 0.5 * ERROR[:, None] + 0.2 * RNG.normal(size=(N, 3))
X = pd.DataFrame({"x": CURVES[:, 0], "w": RNG.normal(size=N)})
Y = X.x + X.w + ERROR
WEIGHTS = RNG.uniform(0.5, 2, N) * (np.arange(N) % 50 > 0)
FAMILIES = [fl.RegularizedTSLS, fl.F2SLS]


def fit(family=fl.RegularizedTSLS, shares=SHARES, z=Z[:, 0], weights=None, **options):
    model = family(endogenous="x", cov_type="shift_share", **options)
    return model.fit(X, Y, z, weights, shares=shares)


def error(model):
    return model.coefficients().loc["x", "std_error"]


def net(values, weights, controls):
    root = np.sqrt(weights)[:, None]
    return values - controls @ np.linalg.lstsq(root * controls, root * values, rcond=None)[0]


def sector_terms(z, residuals, weights=None, groups=range(SECTORS)):
    """The terms of Σ w·z·residuals, for each cluster of sectors, with the small-sample factor."""
    weights = np.ones(N) if weights is None else weights
    root = np.sqrt(weights)
    shocks = np.linalg.lstsq(root[:, None] * SHARES, root * z, rcond=None)[0]
    terms = np.bincount(groups, shocks * (SHARES.T @ (weights * residuals)))
    return terms * np.sqrt(len(terms) / (len(terms) - 1))


@pytest.mark.parametrize("family", FAMILIES)
def test_error_f_and_interval_follow_the_formulas_with_weights_and_clustered_sectors(family):
    groups = np.arange(SECTORS) // 2
    labelled = pd.DataFrame(SHARES, columns=pd.MultiIndex.from_arrays([groups, groups]))
    model = fit(family, labelled, weights=WEIGHTS)
    y, x, z = net(np.c_[Y, X.x, Z[:, 0]], WEIGHTS, np.c_[np.ones(N), X.w]).T

    def t_statistic(variable, residuals):
        spread = np.linalg.norm(sector_terms(z, residuals, WEIGHTS, groups))
        return abs(WEIGHTS @ (z * variable)) / spread

    slope = WEIGHTS @ (z * y) / (WEIGHTS @ (z * x))
    assert_allclose(error(model), 1 / t_statistic(x, y - slope * x))
    first_residuals = x - z * (WEIGHTS @ (z * x)) / (WEIGHTS @ z**2)
    assert_allclose(model.first_stage()["effective_f"], t_statistic(x, first_residuals) ** 2)
    (ends,) = model.anderson_rubin().intervals
    for end in ends:
        assert_allclose(t_statistic(y - end * x, y - end * x), stats.t.ppf(0.975, 39))
    assert "shift-share (80 sectors in 40 clusters)" in str(model.summary())


@pytest.mark.parametrize(
    ("family", "options"), [(fl.RegularizedTSLS, {"regularizer": None}), (fl.F2SLS, {})]
)
def test_several_instruments_beside_fixed_effects_act_through_their_fit(family, options):
    region = np.arange(N) % 5
    model = family(endogenous="x", absorb="region", cov_type="shift_share", **options)
    if family is fl.F2SLS:
        model.set_params(n_components=1, n_instrument_components=3)
    model.fit(X.assign(region=region), Y, Z, shares=SHARES)
    netted = net(np.c_[Y, X.x, Z], np.ones(N), np.c_[np.eye(5)[region], X.w])
    y, x = netted[:, :2].T
    fitted = x - net(x[:, None], np.ones(N), netted[:, 2:])[:, 0]
    residuals = y - x * (fitted @ y) / (fitted @ x)
    assert_allclose(error(model), np.linalg.norm(sector_terms(fitted, residuals)) / (fitted @ x))
    assert model.test_overidentification().p_value > 0.01


def test_a_curve_has_the_error_of_the_instrument_that_its_shock_calls_for():
    outcomes = CURVES + ERROR[:, None] * [1, -1, 2]
    model = fl.FIVE(3, cov_type="shift_share").fit(CURVES, outcomes, Z, shares=SHARES)
    y, x, z = (values - values.mean(axis=0) for values in (outcomes, CURVES, Z))
    shock = np.array([1.0, 2.0, -1.0])
    influence = z @ np.linalg.solve(x.T @ z, shock)
    residuals = y - x @ np.linalg.solve(z.T @ x, z.T @ y)
    expected = [np.linalg.norm(sector_terms(influence, column)) for column in residuals.T]
    assert_allclose(model.effect(shock).std_error, expected)


def test_the_produced_shock_of_a_scalar_has_the_same_error_and_interval():
    model = fit(fl.F2SLS, weights=WEIGHTS)
    produced = model.contrast(1.0, target="produced")
    assert_allclose(produced.std_error, error(model))
    assert_allclose([(produced.lower, produced.upper)], model.anderson_rubin().intervals)


def test_the_tuning_and_the_prior_see_the_dependence():
    y = CURVES.sum(axis=1) + ERROR
    right = fl.GaussianProcessIV(cov_type="shift_share").fit(CURVES, y, Z, shares=SHARES)
    robust = fl.GaussianProcessIV().fit(CURVES, y, Z)
    assert "design effect" in right.summary().sections["Tuning"]
    assert right.contrast(1.0).std_error > 1.5 * robust.contrast(1.0).std_error


@pytest.mark.parametrize(
    "form",
    [
        sparse.coo_matrix,
        sparse.csc_array,
        lambda shares: pd.DataFrame(shares).astype(pd.SparseDtype(float, 0)),
        lambda shares: np.c_[shares, np.zeros(N)] * np.logspace(-6, 6, SECTORS + 1),
    ],
    ids=["coo", "csc", "sparse frame", "other units and an empty sector"],
)
def test_any_form_of_the_shares_gives_the_same_error_and_is_stored(form):
    model = pickle.loads(pickle.dumps(fit(shares=form(SHARES), weights=WEIGHTS)))
    assert_allclose(error(model), error(fit(weights=WEIGHTS)))


def test_counts_equal_repeated_rows():
    counts = np.arange(N) % 3
    rows = np.repeat(np.arange(N), counts)
    model = fl.F2SLS(endogenous="x", cov_type="shift_share")
    model.fit(X.iloc[rows], Y.iloc[rows], Z[rows, 0], shares=SHARES[rows])
    assert_allclose(error(fit(fl.F2SLS, weights=counts)), error(model))


def test_a_sector_that_repeats_another_is_named_and_changes_nothing():
    shares = pd.DataFrame(SHARES).assign(copy=2 * SHARES[:, 3])
    with pytest.warns(fl.InferenceWarning, match=r"\['copy'\] are collinear"):
        assert_allclose(error(fit(shares=shares)), error(fit()))


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_nearly_collinear_sectors_are_named_and_clustering_them_mends_it():
    shares = np.c_[SHARES, SHARES[:, 3] + 1e-5 * X.w]
    with pytest.warns(fl.InferenceWarning, match="nearly collinear"):
        assert error(fit(shares=shares)) > 3 * error(fit())
    labels = pd.MultiIndex.from_arrays([[*range(SECTORS), 3], range(SECTORS + 1)])
    assert_allclose(
        error(fit(shares=pd.DataFrame(shares, columns=labels))), error(fit()), rtol=0.05
    )


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_few_sectors_and_shares_of_other_rows_are_named(family):
    with pytest.warns(fl.InferenceWarning, match="A few sectors .* effective number is 2"):
        fit(family, z=SHARES[:, :2].sum(axis=1))
    with pytest.warns(fl.InferenceWarning, match="shares explain only"):
        fit(family, shares=SHARES[::-1])


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (None, "needs shares.*a column per sector"),
        (SHARES[1:], "399 rows, and X has 400"),
        (sparse.csr_array(SHARES.T), "pass shares.T"),
        (pd.DataFrame(SHARES)[::-1], "row indexes of X and shares differ"),
        (SHARES[:, 0], "one dimension"),
        (np.where(SHARES > 0, SHARES, np.nan), "Give 0"),
        (sparse.csr_array(np.where(SHARES > 0.3, np.inf, SHARES)), "infinite"),
        (0 * SHARES, "only zeros"),
        (SHARES[:, :2], "2 independent sector"),
        (np.c_[SHARES, np.eye(N)], "480 sectors for 400 rows"),
    ],
)
def test_bad_shares_are_refused_with_the_cause(shares, message):
    with pytest.raises(ValueError, match=message):
        fit(shares=shares)


@pytest.mark.parametrize("family", [*FAMILIES, fl.GaussianProcessIV])
def test_what_the_theory_does_not_cover_has_no_error(family):
    model = fit(family)
    control = model.coefficients().loc["w"]
    assert control["estimate"] == pytest.approx(1, abs=0.1)
    assert control[["std_error", "lower", "upper", "p_value"]].isna().all()
    assert_allclose(model.covariance().loc["x", "x"], error(model) ** 2)
    assert_allclose(model.contrast(1.0).std_error, error(model))
    assert "no error for any other coefficient" in model.summary().notes[0]
    for name in ("coefficient", "test_significance"):
        with pytest.raises(ValueError, match="gives no error for"):
            getattr(model, name)("w")
    with pytest.raises(ValueError, match="no test of exogeneity"):
        model.test_exogeneity()


def test_models_that_are_not_linear_in_the_shocks_refuse():
    for model in (fl.IVProbit(), fl.NonlinearIV(), fl.RegularizedTSLS(learner=Ridge())):
        with pytest.raises(ValueError, match="linear in the"):
            model.set_params(cov_type="shift_share").fit(X[["x"]], Y > 0, Z, shares=SHARES)
    with pytest.raises(ValueError, match="level of the mean outcome"):
        fit().average_structural_function()
    with pytest.raises(ValueError, match="needs the instruments"):
        fit(z=None)
    with pytest.raises(ValueError, match="needs all the rows in memory"):
        fl.FIVE(cov_type="shift_share").partial_fit(CURVES, Y, Z)


def test_shares_follow_their_rows_through_wrappers_and_searches():
    # Shares of other rows would draw a warning, which is an error here.
    shares = sparse.coo_array(SHARES)
    model = fl.FIVE(3, cov_type="shift_share")
    y = CURVES.sum(axis=1) + ERROR
    search = GridSearchCV(model, {"n_components": [3]}, scoring=fl.make_iv_scorer(), cv=2)
    with config_context(enable_metadata_routing=True):
        search.fit(CURVES, y, Z=Z, shares=shares)
    wrapped = fl.TransformedIV(model, z_transformer=fl.FPCA(3)).fit(CURVES, y, Z, shares=shares)
    expected = model.fit(CURVES, y, Z, shares=shares).contrast(1.0).std_error
    for fitted in (search.best_estimator_, wrapped):
        assert_allclose(fitted.contrast(1.0).std_error, expected)

    own_search = fl.IVSearchCV(model, {"n_components": [3]}, cv=2).fit(CURVES, y, Z, shares=shares)
    assert_allclose(own_search.best_estimator_.contrast(1.0).std_error, expected)
    models = {"shares": model, "robust": fl.FIVE(3)}
    table = fl.compare_estimators(models, CURVES, y, Z, cv=2, shares=shares, progress=False)
    assert_allclose(*table["iv_score"])
