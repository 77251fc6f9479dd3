import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import norm

from funcivlearn.datasets import load_mroz, make_probit_factors, make_probit_instruments


def test_mroz_has_wages_only_for_those_who_work():
    women = load_mroz()
    assert women.shape == (753, 22)
    assert (women["wage"].notna() == (women["inlf"] == 1)).all()
    earnings = (women["wage"] * women["hours"]).fillna(0)
    assert_allclose(women["nwifeinc"], (women["faminc"] - earnings) / 1000, atol=1e-4)


@pytest.mark.parametrize("make", [make_probit_instruments, make_probit_factors])
def test_the_designs_have_their_stated_moments(make):
    n = 100_000
    data = make(n, n_instruments=10, concentration=n / 4, random_state=0)
    z = data.factors if make is make_probit_factors else data.Z.join(data.X["z1"])
    first = sm.OLS(data.X["x"], z).fit()
    u = data.X @ data.coef - data.latent
    moments = [data.X["x"].var(), first.rsquared, u.std(), np.corrcoef(u, first.resid)[0, 1]]
    assert_allclose(moments, [1, 0.2, 1.25, 0.6], atol=0.015)
    slope = norm.pdf(data.X @ data.coef + data.residual_coef * first.resid).mean()
    assert_allclose(data.average_partial_effects, slope * data.coef, atol=0.002)
    assert (data.y == (data.latent >= 0)).all()


@pytest.mark.parametrize(
    "arguments", [{"relevant": 0}, {"endogeneity": 1}, {"concentration": -1}, {"n_samples": 0}]
)
def test_impossible_designs_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_probit_instruments(**arguments)
