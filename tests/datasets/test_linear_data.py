import numpy as np
import pytest
from scipy.integrate import trapezoid

from funcivlearn.datasets import load_german_power, make_benatia_carrasco_florens, make_seong_seo


def test_german_power_is_complete_across_both_clock_changes():
    table = load_german_power()
    assert list(table) == ["date", "hour", "price", "fossil", "wind", "solar"]
    days = table.pivot(index="date", columns="hour")
    assert days.shape == (365, 96)
    assert days.notna().all().all()
    assert days.loc["2018-03-25", ("price", 2)] == pytest.approx((38.01 + 37.85) / 2)
    assert days.loc["2018-10-28", ("price", 2)] == pytest.approx((41.62 + 41.59) / 2, abs=0.006)
    assert days["solar"].mean().idxmax() in (12, 13)


def error_curves(data):
    return data.y.to_numpy() - trapezoid(data.X.to_numpy()[:, None] * data.kernel, data.grid)


@pytest.mark.parametrize("design", ["sparse", "exponential", "noisy"])
def test_seong_seo_instrument_explains_half_of_x(design):
    data = make_seong_seo(4000, design=design, random_state=0)
    assert trapezoid(data.X.var(), data.grid) == pytest.approx(1 / 3, rel=0.05)
    u = error_curves(data)[:, 25]
    assert np.corrcoef(u, data.Z.iloc[:, 25])[0, 1] == pytest.approx(0, abs=0.05)
    assert np.cov(u, data.X.iloc[:, 25])[0, 1] == pytest.approx(0.8 / 4, rel=0.1)


def test_benatia_errors_are_ornstein_uhlenbeck_from_zero():
    data = make_benatia_carrasco_florens(4000, n_points=20, random_state=0)
    expected = (1 - np.exp(-2 * data.grid)) / 2
    np.testing.assert_allclose(error_curves(data).var(axis=0), expected, rtol=0.08, atol=1e-12)
