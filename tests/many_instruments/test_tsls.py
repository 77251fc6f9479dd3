"""RegularizedTSLS against linearmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import DataWarning, MissingInstrumentsWarning, RegularizedTSLS

COVARIANCES = {
    "classical": {"cov_type": "unadjusted"},
    "robust": {"cov_type": "robust"},
    "cluster": {"cov_type": "clustered"},
    "hac": {"cov_type": "kernel", "bandwidth": 5},
}


def both_fits(mroz, instruments, cov_type, weights=None):
    women = mroz.women.query("inlf == 1")
    X, Z = women[["educ", "exper", "expersq"]], women[instruments]
    clusters = {"clusters": women["age"]} if cov_type == "cluster" else {}
    ours = RegularizedTSLS("educ", regularizer=None, cov_type=cov_type)
    ours.set_params(hac_lags=5 if cov_type == "hac" else None)
    ours.fit(X, women["lwage"], Z, sample_weight=weights, **clusters)
    controls = X[["exper", "expersq"]].assign(intercept=1.0)
    theirs = IV2SLS(women["lwage"], controls, X["educ"], Z, weights=weights)
    return ours, theirs.fit(debiased=True, **COVARIANCES[cov_type], **clusters)


@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_unregularised_it_is_two_stage_least_squares(mroz, cov_type):
    ours, theirs = both_fits(mroz, ["motheduc", "fatheduc", "huseduc"], cov_type)
    names = theirs.params.index
    assert_allclose(ours.coefficients().loc[names, "estimate"], theirs.params)
    assert_allclose(ours.covariance().loc[names, names], theirs.cov)
    if cov_type in ("classical", "robust"):
        assert_allclose(ours.coefficients().loc[names, ["lower", "upper"]], theirs.conf_int())


@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
def test_sampling_weights_match_weighted_two_stage_least_squares(mroz, cov_type, rng):
    ours, theirs = both_fits(mroz, ["motheduc", "fatheduc"], cov_type, rng.uniform(1, 9, 428))
    table = ours.coefficients().loc[theirs.params.index]
    assert_allclose(table[["estimate", "std_error"]].T, [theirs.params, theirs.std_errors])


@pytest.mark.parametrize(
    ("cov_type", "instruments"),
    [("classical", ["motheduc", "fatheduc"]), ("robust", ["motheduc"]), ("cluster", ["motheduc"])],
)
def test_first_stage_statistics_match(mroz, cov_type, instruments):
    ours, theirs = both_fits(mroz, instruments, cov_type)
    stage = theirs.first_stage.individual["educ"]
    coef, cov = stage.params[instruments], stage.cov.loc[instruments, instruments]
    table = ours.first_stage().loc["educ"]
    assert_allclose(table["f_statistic"], coef @ np.linalg.solve(cov, coef) / len(instruments))
    assert_allclose(table["partial_r2"], theirs.first_stage.diagnostics["partial.rsquared"].item())


def test_the_classical_exogeneity_test_is_the_regression_form_of_wu_hausman(data):
    model = RegularizedTSLS("x", regularizer=None, cov_type="classical")
    test = model.fit(data.X, data.latent, data.Z).test_exogeneity()
    X = sm.add_constant(data.X)
    v = sm.OLS(X["x"], X.drop(columns="x").join(data.Z)).fit().resid
    expected = sm.OLS(data.latent, X.assign(v=v)).fit()
    assert_allclose([test.statistic, test.p_value], [expected.tvalues.v**2, expected.pvalues.v])
    assert test.distribution == "F(1, 296)"


def test_without_instruments_it_warns_and_is_least_squares(data):
    with pytest.warns(MissingInstrumentsWarning):
        model = RegularizedTSLS("x").fit(data.X, data.latent)
    expected = sm.OLS(data.latent, data.X.assign(intercept=1)).fit(cov_type="HC1")
    assert_allclose(model.coefficients().iloc[:, :2].T, [expected.params, expected.bse])
    assert_allclose(model.predict(data.X), expected.fittedvalues)
    assert_allclose(model.score(data.X, data.latent), expected.rsquared)
    assert "endogeneity is not corrected" in str(model.summary())


def test_endogenous_regressors_whose_sum_is_an_instrument(rng):
    """Schooling and experience add up to age, so their first-stage residuals are collinear."""
    Z = pd.DataFrame(rng.standard_normal((200, 3)), columns=["age", "near", "fees"])
    ability = rng.standard_normal(200)
    school = Z["near"] - Z["fees"] + ability
    X = pd.DataFrame({"school": school, "experience": Z["age"] - school})
    y = X @ [0.1, 0.05] + ability + rng.standard_normal(200)
    model = RegularizedTSLS(regularizer=None).fit(X, y, Z)
    expected = IV2SLS(y, np.ones(200), X, Z).fit(debiased=True)
    assert_allclose(model.average_partial_effects()["estimate"], expected.params.iloc[1:])
    assert_allclose(model.average_partial_effects()["std_error"], expected.std_errors.iloc[1:])
    assert model.test_exogeneity().distribution.startswith("F(1,")
    assert np.isfinite(model._iv_score(X, y, Z, None))


def test_the_structural_function_at_fixed_regressors_is_the_prediction_with_its_error(mroz):
    ours, theirs = both_fits(mroz, ["motheduc", "fatheduc"], "robust")
    curve = ours.average_structural_function(grid=[8, 16], at={"exper": 10, "expersq": 100})
    rows = np.array([[10, 100, 1, 8], [10, 100, 1, 16]])
    assert_allclose(curve.estimate, rows @ theirs.params)
    assert_allclose(curve.std_error, np.sqrt(np.diag(rows @ theirs.cov @ rows.T)))


def test_a_constant_outcome_has_no_effects_and_nothing_to_test(data):
    model = RegularizedTSLS("x").fit(data.X, np.full(300, 0.1), data.Z)
    assert model.coefficients()["estimate"].tolist() == [0, 0, 0.1, 0]
    assert np.isnan(model.test_exogeneity().p_value)


def test_an_exact_fit_has_no_standard_errors(rng):
    with pytest.warns(MissingInstrumentsWarning), pytest.warns(DataWarning, match="exactly"):
        model = RegularizedTSLS().fit(rng.standard_normal((3, 2)), rng.standard_normal(3))
    with pytest.warns(DataWarning, match="exactly"):
        assert model.coefficients()["std_error"].isna().all()


def test_rounding_error_is_no_evidence_of_endogeneity(data):
    model = RegularizedTSLS("x").fit(data.X, data.X @ [2, -1], data.Z)
    assert_allclose(model.coef_, [2, -1])
    assert np.isnan(model.test_exogeneity().p_value)
