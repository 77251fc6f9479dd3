"""The search for a probit's maximum, and its diagnosis where there is none."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning

from funcivlearn import IVProbit, MissingInstrumentsWarning


def test_a_row_far_on_the_wrong_side_does_not_derail_the_fit(rng):
    x = np.r_[rng.standard_normal(499), 60]
    y, weights = np.r_[x[:-1] + rng.standard_normal(499) > 0, False], np.r_[np.ones(499), 1e-3]
    with pytest.warns(MissingInstrumentsWarning):
        model = IVProbit().fit(x[:, None], y, sample_weight=weights)
    expected = optimize.minimize(
        lambda t: -weights @ norm.logcdf((2 * y - 1) * (t[0] * x + t[1])), [0, 0]
    )
    assert model.converged_ and model.decision_function([[60]]) > 40
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], expected.x, atol=1e-5)


@pytest.mark.parametrize("loss", ["likelihood", "squares"])
@pytest.mark.parametrize("kind", ["complete", "dummy", "one row", "tie", "residual"])
def test_separation_is_reported_wherever_the_fit_is_read(data, kind, loss):
    X, y, match = data.X.copy(), data.y.copy(), "Perfect separation"
    if kind == "complete":
        y = X["x"] > X["z1"]
    elif kind == "residual":
        y = sm.OLS(X["x"], sm.add_constant(data.Z.join(X["z1"]))).fit().resid > 0
    elif kind == "tie":
        X["grade"] = np.where(np.arange(300) % 2, 5, 4 + 2 * y)
        match += r".*\['grade'\]"
    else:
        X["rare"] = (y == 1) & (y.cumsum() <= (1 if kind == "one row" else 20))
        match += r".*\['rare'\]"
    with pytest.warns(ConvergenceWarning, match=match):
        model = IVProbit("x", regularizer=None, loss=loss).fit(X, y, data.Z)
    assert not model.converged_
    assert "Perfect separation" in str(model.summary())
    for method in model.coefficients, model.average_partial_effects:
        with pytest.warns(ConvergenceWarning, match=match):
            assert method()[["std_error", "p_value"]].isna().all(axis=None)
    with pytest.warns(ConvergenceWarning):
        assert np.isnan(model.test_exogeneity().p_value)
    with pytest.warns(ConvergenceWarning):
        assert np.isnan(model.average_structural_function().lower).all()


def test_nearly_separated_classes_converge_but_their_squared_error_has_no_minimum():
    x = np.linspace(-1, 1, 100)[:, None]
    y = (x[:, 0] > 0) ^ (np.arange(100) == 55)
    with pytest.warns(MissingInstrumentsWarning):
        model = IVProbit().fit(x, y)
    assert_allclose(model.coef_[0], sm.Probit(y, sm.add_constant(x)).fit(disp=0).params[1])
    with pytest.warns(MissingInstrumentsWarning), pytest.warns(ConvergenceWarning, match="bound"):
        assert not IVProbit(loss="squares").fit(x, y).converged_


def test_too_few_steps_are_reported(data):
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 steps"):
        assert not IVProbit("x", max_iter=2).fit(data.X, data.y, data.Z).converged_
