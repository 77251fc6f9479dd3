"""The bands of a probit's structural function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from funcivlearn import IVProbit
from funcivlearn.datasets import make_probit_instruments


def test_the_structural_functions_bands_stay_inside_the_unit_interval(mroz):
    model = IVProbit("nwifeinc").fit(mroz.X, mroz.y, mroz.Z)
    for grid in None, [-1e4, -200, 20, 500, 1e4]:
        curve = model.average_structural_function(grid=grid)
        edges = [curve.uniform_lower, curve.lower, curve.estimate, curve.upper, curve.uniform_upper]
        assert (np.diff(edges, axis=0, prepend=0, append=1) > -1e-15).all()
    # Far out, the band follows the slope's interval, which nearly reaches zero.
    assert curve.estimate[0] == 1 and curve.uniform_lower[0] < 0.5
    ax = curve.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("nwifeinc", "P(inlf = 1)")


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_the_structural_functions_band_covers_with_weak_instruments():
    """Without endogeneity the truth is Φ(x). A band from the tangent alone covers 84%."""
    covered = []
    for seed in range(150):
        data = make_probit_instruments(endogeneity=0, random_state=seed)
        model = IVProbit(0).fit(data.X.to_numpy(), data.y.to_numpy(), data.Z.to_numpy())
        band = model.average_structural_function(grid=2, at={1: 0})
        covered.append(band.lower < norm.cdf(2) < band.upper)
    assert 0.92 < np.mean(covered) < 0.995


@pytest.mark.parametrize("cov_type", ["classical", "robust"])
def test_with_strong_instruments_the_band_is_the_delta_methods(rng, cov_type):
    Z, v = rng.standard_normal((2, 20_000, 2))
    y = (Z + v).sum(axis=1) - v.sum(axis=1) / 2 > rng.standard_normal(20_000)
    curve = IVProbit(cov_type=cov_type).fit(Z + v, y, Z).average_structural_function(0, [-1, 0, 2])
    score = norm.ppf(curve.estimate)
    margins = norm.ppf(curve.upper) - score, score - norm.ppf(curve.lower)
    assert_allclose(margins, [1.96 * curve.std_error / norm.pdf(score)] * 2, rtol=0.02)


def test_the_curve_says_how_much_its_bend_widens_the_band(data):
    curve = IVProbit("x").fit(data.X, data.y, data.Z).average_structural_function()
    widths = norm.ppf(curve.upper) - norm.ppf(curve.lower)
    delta_method = 2 * norm.ppf(0.975) * curve.std_error / norm.pdf(norm.ppf(curve.estimate))
    ((name, factor),) = curve.adjustments.items()
    assert "curvature" in name
    assert_allclose(factor, np.linalg.norm(widths) / np.linalg.norm(delta_method))
