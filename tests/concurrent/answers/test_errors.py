"""Results say how their errors were made, and a flat curve's test is free of rounding error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from funcivlearn import ConcurrentIV, ConcurrentRegression

ROUTES = {"time": "year", "subject": "route", "endogenous": "lfare", "progress": False}
WIDENINGS = ["a less penalised refit", "leverage", "the smoothing bias that remains"]


def test_each_widening_has_the_size_that_plain_numpy_gives():
    rng = np.random.default_rng(0)
    n_subjects = 60
    subject, period = np.divmod(np.arange(4 * n_subjects), 4)
    x = rng.standard_normal(len(subject))
    x = (x - x.mean()) / x.std()
    y = period * x + rng.standard_normal(n_subjects)[subject] + rng.standard_normal(len(x))
    X = pd.DataFrame({"period": period, "subject": subject, "x": x})
    table = ConcurrentRegression(time="period", subject="subject", alpha=2).fit(X, y).coefficients()

    dummies = np.eye(4)[period]
    design = np.hstack([dummies, dummies * x[:, None]])
    differences = np.diff(np.eye(4), axis=0)

    def bread(intercept_alpha, slope_alpha):
        # Each period holds n_subjects of information on either coefficient, on average.
        lambdas = n_subjects * np.diag([intercept_alpha, slope_alpha])
        return np.linalg.inv(design.T @ design + np.kron(lambdas, differences.T @ differences))

    def error_of_mean_slope(bread, scores):
        return np.linalg.norm(scores @ bread[4:].mean(axis=0))

    residuals = y - design @ bread(2, 2) @ design.T @ y
    scores = (design * residuals[:, None]).reshape(n_subjects, 4, 8).sum(axis=1)
    leverage = np.sum(scores @ bread(2, 2) * scores, axis=1) / np.bincount(subject, residuals**2)
    textbook = error_of_mean_slope(bread(2, 2), scores)
    refit = error_of_mean_slope(bread(1e-4, 0.25), scores)
    corrected = error_of_mean_slope(bread(1e-4, 0.25), scores / (1 - leverage[:, None]))
    expected = [refit / textbook, corrected / refit, table.std_error["x"] / corrected]
    factors = [table.attrs["adjustments"][name]["x"] for name in WIDENINGS]
    assert factors == pytest.approx(expected, rel=1e-9)
    assert min(factors[1:]) > 1


def test_curves_tables_and_the_summary_name_the_same_widenings(airfare):
    model = ConcurrentIV(**ROUTES).fit(*airfare)
    curve = model.coefficient()
    table = model.coefficients()
    assert list(curve.adjustments) == list(table.attrs["adjustments"]) == WIDENINGS
    assert curve.errors == table.attrs["errors"]
    assert "clustered by subject" in curve.errors
    assert "refit with alpha at most 0.25" in curve.errors
    assert all(name in str(model.summary()) for name in WIDENINGS)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"alpha": 0}, "CR0"),
        ({"method": "face", "n_draws": 3}, "bootstrap of subjects"),
        ({"method": "face", "n_draws": 0}, "no bootstrap draws"),
    ],
)
def test_other_errors_are_described_and_not_widened(airfare, settings, words):
    curve = ConcurrentIV(**ROUTES, **settings).fit(*airfare).coefficient()
    assert words in curve.errors
    assert curve.adjustments == {}


def test_the_constancy_statistic_has_a_limit_as_the_penalty_flattens_the_curve(airfare):
    """The curve's changes and their errors both shrink as 1/alpha, so their ratio settles."""
    settings = ROUTES | {"method": "face", "n_draws": 5}
    stiff = ConcurrentIV(**settings, alpha=1e5).fit(*airfare)
    flat = ConcurrentIV(**settings, alpha=1e8).fit(*airfare)
    assert flat.test_constant().statistic == pytest.approx(stiff.test_constant().statistic, 1e-3)

    # Formats 1 and 2 kept only the covariance of the parameters, in which those changes are lost.
    flat._fit = replace(flat._fit, uncertainty=replace(flat._fit.uncertainty, changes=None))
    with pytest.raises(ValueError, match="Constancy cannot be tested.*Fit it again"):
        flat.test_constant()
    assert "Constancy" not in str(flat.summary())
