"""Roots of covariances against the sums that define them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import FIVE, RegularizedTSLS
from funcivlearn._core.study.sandwich import window_sums


def test_window_sums_give_the_bartlett_estimator():
    scores = np.random.default_rng(0).normal(size=(20, 3))
    kernel = np.maximum(1 - np.abs(np.subtract.outer(np.arange(20), np.arange(20))) / 5, 0)
    root = window_sums(scores, 4)
    assert_allclose(root.T @ root, scores.T @ kernel @ scores)


def sandwich_error(data, kernel):
    """The slope's error in a regression of y on x, if `kernel` says how far rows are related."""
    x = data["x"].to_numpy() - data["x"].mean()
    z = data["z"].to_numpy() - data["z"].mean()
    y = data["y"].to_numpy() - data["y"].mean()
    scores = z * (y - x * (z @ y) / (z @ x)) / (z @ x)
    return np.sqrt(scores @ kernel @ scores)


def bartlett(periods, lags):
    distances = np.abs(np.subtract.outer(periods, periods))
    return np.maximum(1 - distances / (lags + 1), 0)


def same(labels):
    return np.equal.outer(labels, labels).astype(float)


def sample(z, error, rng):
    x = z + 0.5 * error + 0.3 * rng.normal(size=len(z))
    return pd.DataFrame({"x": x, "y": x + error, "z": z})


def slope(family, data, settings, **facts):
    """The row of x in the table of a model that is plain two-stage least squares here."""
    if family is FIVE:
        model = FIVE(n_components=1, **settings)
    else:
        model = RegularizedTSLS(alpha=0, jackknife=False, **settings)
    return model.fit(data[["x"]], data["y"], data["z"], **facts).coefficients().loc["x"]


@pytest.mark.parametrize("family", [FIVE, RegularizedTSLS])
def test_driscoll_kraay_intervals_rest_on_the_periods_and_not_the_rows(family):
    rng, periods = np.random.default_rng(0), np.tile(np.arange(24), 30)
    z, error = rng.normal(size=(2, 720)) + rng.normal(size=(2, 24))[:, periods]
    settings = {"cov_type": "driscoll_kraay", "hac_lags": 3}
    row = slope(family, sample(z, error, rng), settings, periods=periods)
    # Bartlett's weights at the lags from −3 to 3 (Lazarus et al. 2018)
    df = 24 / np.sum((np.array([1, 2, 3, 4, 3, 2, 1]) / 4) ** 2)
    assert_allclose(row["upper"] - row["estimate"], stats.t.ppf(0.975, df) * row["std_error"])


@pytest.mark.parametrize("family", [FIVE, RegularizedTSLS])
@pytest.mark.parametrize("cov_type", ["hac", "driscoll_kraay"])
def test_periods_across_a_long_gap_are_unrelated(family, cov_type):
    rng, lags = np.random.default_rng(1), 3
    gaps = np.tile([1, 1, 2, 1, lags, 1, lags + 1, 1, 1, 50], 8)
    periods = np.cumsum(gaps)
    data = sample(*rng.normal(size=(2, 80)), rng)
    row = slope(family, data, {"cov_type": cov_type, "hac_lags": lags}, periods=periods)
    assert_allclose(row["std_error"], sandwich_error(data, bartlett(periods, lags) * 80 / 78))


@pytest.mark.parametrize("family", [FIVE, RegularizedTSLS])
def test_a_negative_two_way_variance_becomes_the_larger_one_way_variance(family):
    rng = np.random.default_rng(2)
    firm, year = np.divmod(np.arange(144), 12)
    z, error = rng.normal(size=(2, 144))
    # Scores that alternate like a chessboard nearly cancel within each firm and each year.
    data = sample(np.sign(z), np.sign(z) * (-1.0) ** (firm + year) + 0.2 * error, rng)
    by_firm, by_year, by_row = (
        sandwich_error(data, kernel) ** 2 for kernel in (same(firm), same(year), np.eye(144))
    )
    assert by_firm + by_year < by_row
    assert abs(np.log(by_firm / by_year)) > 0.05

    row = slope(family, data, {"cov_type": "cluster"}, clusters=np.column_stack([firm, year]))
    assert_allclose(row["std_error"] ** 2, max(by_firm, by_year) * 12 / 11 * 143 / 142)
