"""Which shapes the prior lays between two curves, and which it finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern

from funcivlearn import (
    FIVE,
    GaussianProcessIV,
)
from funcivlearn.linear._prior.shapes import SHAPES
from tests.linear.prior.designs import HOURS, error, ridge, simulate


def test_a_ridge_is_found_and_named():
    *data, slopes = simulate(ridge, t=np.linspace(0, 1, 20))
    model = GaussianProcessIV().fit(*data)
    assert error(model, slopes) < error(FIVE().fit(*data), slopes) / 3
    assert "ridge" in model.summary().sections["Tuning"]["shapes found"]
    assert model.shapes_["own_point"] == 0
    assert sum(model.shapes_.values()) == pytest.approx(1)


def test_an_own_point_effect_is_found_and_drawn_apart():
    plt = pytest.importorskip("matplotlib.pyplot")
    X, y, Z, slopes = simulate(lambda s, t: 0.5 + 0 * s * t, n=1000, t=np.linspace(0, 1, 16), own=2)
    model = GaussianProcessIV().fit(X, y, Z)
    assert error(model, slopes) < 0.01
    assert_allclose(model.predict(X), X @ model.coef_.T + model.intercept_, atol=1e-12)
    ax = model.plot_kernel()
    assert_allclose(ax.child_axes[0].lines[0].get_xdata(), 2, atol=0.15)
    assert np.abs(ax.collections[0].get_array()).max() < 0.1 * model.kernel_.max()
    plt.close(ax.figure)


def test_a_smooth_kernel_gets_no_sharp_shape(model):
    assert model.shapes_["like_outcome"] == 0
    assert [model.shapes_[name] for name in ("band", "narrow", "own_point")] == [0, 0, 0]


@pytest.mark.parametrize("s", [HOURS, np.linspace(0.03, 1, 300)])
def test_a_historical_kernel_never_looks_ahead(s):
    X, y, Z, slopes = simulate(lambda s, t: 3 * np.exp(2 * (t - s)) * (t <= s), s=s)
    model = GaussianProcessIV(["flat", "smooth", "own_point"], historical=True).fit(X, y, Z)
    assert not model.coef_[s[:, None] < HOURS].any()
    assert error(model, slopes) < 0.05


def test_diagonal_shapes_need_a_shared_domain(data):
    X, y, Z = data
    assert "lag" not in GaussianProcessIV(y_grid=HOURS + 5).fit(X, y, Z).shapes_
    with pytest.raises(ValueError, match="'band', which lies along the diagonal"):
        GaussianProcessIV(["band"], y_grid=HOURS + 5).fit(X, y, Z)
    with pytest.raises(ValueError, match="historical=True needs"):
        GaussianProcessIV(historical=True).fit(X, y.iloc[:, 0], Z)


@pytest.mark.parametrize(
    "bad", [{"shapes": "wavy"}, {"shapes": []}, {"shapes": 3}, {"alpha": 0}, {"historical": "no"}]
)
def test_a_bad_argument_is_named(data, bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}="):
        GaussianProcessIV(**bad).fit(*data)


def test_an_outcome_that_is_zero_at_night_keeps_its_effect_by_day():
    hours = np.linspace(0, 1, 24)
    daylight = np.maximum(np.sin(2 * np.pi * (hours - 0.25)), 0) ** 2
    X, y, Z, slopes = simulate(t=hours)
    model = GaussianProcessIV().fit(X, y * daylight, Z)
    assert max(model.shapes_, key=model.shapes_.get) == "like_outcome"
    assert error(model, slopes * daylight[:, None]) < 0.05
    assert np.abs(model.kernel_[daylight == 0]).max() < 0.01 * np.abs(model.kernel_).max()


def test_numbers_in_text_labels_place_the_curves_in_time(data):
    X, y, Z = data
    fits = [
        GaussianProcessIV(historical=True).fit(
            X.set_axis([name(h) for h in range(10)], axis=1),
            y.set_axis([name(h) for h in range(10, 20)], axis=1),
            Z,
        )
        for name in (int, "h{}".format)
    ]
    assert_allclose(fits[1].coef_, fits[0].coef_)


@pytest.mark.parametrize("name", SHAPES)
def test_each_process_has_the_matern_covariance_of_scikit_learn(name):
    shape = SHAPES[name]
    for process in filter(None, [shape.along, shape.across]):
        points = np.linspace(-1 if process.lag else 0, 1, 101)
        envelope = np.exp(-np.abs(points) / process.fade)
        correlation = Matern(process.range, nu=process.smoothness)(points[:, None])
        expected = correlation * np.outer(envelope, envelope)
        functions = process.at(points)
        # Small eigenfunctions are dropped, so the match is close and not exact.
        assert_allclose(functions @ functions.T, expected, atol=0.005)
