import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline, PchipInterpolator

from funcivlearn import BasisSmoother, CurveInterpolator, DataWarning, KernelSmoother

SMOOTHERS = [BasisSmoother, KernelSmoother]
ALL = [*SMOOTHERS, CurveInterpolator]
GRID = np.linspace(0, 1, 40) ** 1.3


@pytest.fixture
def truth():
    return np.sin(6 * GRID + np.arange(25)[:, None])


@pytest.fixture(params=[0, 0.2], ids=["whole", "gaps"])
def noisy(request, truth):
    rng = np.random.default_rng(0)
    gaps = rng.random(truth.shape) < request.param
    return np.where(gaps, np.nan, truth + rng.normal(0, 0.3, truth.shape))


def spline_hat(observed, alpha, size=12):
    """The P-spline smoother, from observed points to the whole grid."""
    design = BSpline.design_matrix(GRID, np.arange(-3, size + 1) / (size - 3), 3).toarray()
    rough = np.diff(np.eye(size), 2, axis=0)
    penalty = alpha * rough.T @ rough * (design**2).sum() / (rough**2).sum()
    return design @ np.linalg.solve(
        design[observed].T @ design[observed] + penalty, design[observed].T
    )


def line_hat(observed, bandwidth):
    """The local linear smoother, likewise."""
    rows = []
    for offsets in GRID[observed] - GRID[:, None]:
        root = np.exp(-((offsets / bandwidth) ** 2) / 4)
        rows.append(np.linalg.pinv(np.column_stack([root, root * offsets]))[0] * root)
    return np.array(rows)


def gcv(hat, curves, parameter):
    squares = freedom = 0
    for curve, observed in zip(curves, ~np.isnan(curves), strict=True):
        matrix = hat(observed, parameter)[observed]
        squares += np.sum((curve[observed] - matrix @ curve[observed]) ** 2)
        freedom += observed.sum() - np.trace(matrix)
    return squares / freedom**2


@pytest.mark.parametrize(
    ("model", "hat", "name", "step"),
    [
        (BasisSmoother(n_basis=12, grid=GRID), spline_hat, "alpha_", 10**0.25),
        (KernelSmoother(grid=GRID), line_hat, "bandwidth_", 1.26),
    ],
)
def test_smoothers_equal_their_definition_at_the_minimum_of_gcv(model, hat, name, step, noisy):
    curves = noisy[:6]
    found, chosen = model.fit_transform(curves), getattr(model, name)
    for curve, observed, smooth in zip(curves, ~np.isnan(curves), found, strict=True):
        assert_allclose(
            smooth[observed], hat(observed, chosen)[observed] @ curve[observed], atol=1e-9
        )
    assert np.argmin([gcv(hat, curves, chosen * step**k) for k in (-1, 0, 1)]) == 1


def test_gaps_are_filled_by_the_same_fit(noisy):
    curve, observed = noisy[0], ~np.isnan(noisy[0])
    splines = BasisSmoother(n_basis=12, alpha=0.1, grid=GRID).fit_transform(noisy)
    assert_allclose(splines[0], spline_hat(observed, 0.1) @ curve[observed])
    lines = KernelSmoother(0.1, grid=GRID).fit_transform(noisy)
    assert_allclose(lines[0], line_hat(observed, 0.1) @ curve[observed])


def test_local_lines_do_not_zigzag_through_a_wide_gap():
    found = KernelSmoother(0.6).fit_transform([[0, 10, 20, *[np.nan] * 4, 30, 20, 10]])[0]
    assert_allclose(found[2:8], np.linspace(20, 30, 6), atol=0.01)


@pytest.mark.parametrize("kind", SMOOTHERS)
def test_tuned_smoothers_remove_most_of_the_noise(kind, noisy, truth):
    assert np.mean((kind(grid=GRID).fit_transform(noisy) - truth) ** 2) < 0.35 * 0.3**2


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e6)])
def test_units_and_a_huge_mean_do_not_matter(kind, noisy, scale, shift):
    found = kind(grid=GRID * scale + shift).fit_transform(noisy * scale + shift)
    assert_allclose((found - shift) / scale, kind(grid=GRID).fit_transform(noisy), atol=1e-6)


def test_fourier_recovers_a_daily_cycle_across_a_gap_at_midnight():
    hours = np.arange(24)
    cycle = 5 + np.sin(2 * np.pi * hours / 24) - np.cos(4 * np.pi * hours / 24)
    X = pd.DataFrame([np.where(hours > 20, np.nan, cycle)], columns=hours)
    assert_allclose(BasisSmoother("fourier", n_basis=7, alpha=0).fit_transform(X)[0], cycle)
    tenths = BasisSmoother("fourier", n_basis=7, alpha=0, period=2.4, grid=hours / 10)
    assert_allclose(tenths.fit_transform(X.to_numpy())[0], cycle)
    assert_allclose(BasisSmoother("fourier", alpha=1e15).fit_transform([cycle]), 5)


@pytest.mark.parametrize(
    "model", [BasisSmoother(), BasisSmoother(alpha=0), KernelSmoother(0.001), CurveInterpolator()]
)
def test_two_points_give_a_line_and_one_a_constant(model):
    X = np.full((2, 21), np.nan)
    X[0, [0, -1]], X[1, 5] = [0, 20], 3
    with pytest.warns(DataWarning, match=r"1 of 2 curves.*end early \(first: row 1\)"):
        found = model.fit_transform(X)
    assert_allclose(found, [np.arange(21), np.full(21, 3)], atol=1e-7)


@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("linear", lambda x, y: lambda t: np.interp(t, x, y)),
        ("pchip", PchipInterpolator),
        ("cubic", CubicSpline),
    ],
)
def test_interpolation_equals_numpy_and_scipy(method, reference, noisy):
    targets = np.linspace(1, 0, 17)
    found = CurveInterpolator(method, grid=GRID, output_grid=targets).fit_transform(noisy)
    for curve, seen, row in zip(noisy, ~np.isnan(noisy), found, strict=True):
        inside = np.clip(targets, GRID[seen][0], GRID[seen][-1])
        assert_allclose(row, reference(GRID[seen], curve[seen])(inside), atol=1e-12)


@pytest.mark.parametrize("kind", ALL)
def test_variables_are_treated_one_by_one_and_scalars_pass_through(kind, noisy):
    a, b = pd.DataFrame(noisy, columns=GRID), pd.DataFrame(noisy[::-1] * 1e3, columns=GRID)
    X = pd.concat({"a": a, "b": b}, axis=1)
    X["age", ""] = np.linspace(0.5, 3, 25)
    model = kind(output_grid=[0.2, 0.7]).set_output(transform="pandas")
    found = model.fit_transform(X)
    assert list(found) == [("a", "0.2"), ("a", "0.7"), ("b", "0.2"), ("b", "0.7"), "age"]
    assert_allclose(found, np.column_stack([model.fit_transform(a), model.fit_transform(b), X.age]))


def test_dates_can_be_regridded():
    X = pd.DataFrame([[0.0, 10]], columns=pd.to_datetime(["2020-01-01", "2020-01-11"]))
    model = CurveInterpolator(output_grid=pd.date_range("2020-01-02", periods=2, freq="36h"))
    assert_allclose(model.fit_transform(X), [[1, 2.5]])
    assert list(model.get_feature_names_out()) == ["2020-01-02", "2020-01-03T12:00:00"]


@pytest.mark.parametrize("kind", ALL)
def test_an_empty_curve_and_extrapolation_are_refused(kind):
    X = pd.DataFrame([[1, 2, 3], [np.nan] * 3], index=["ok", "lost"])
    with pytest.raises(ValueError, match="no observed point.*'lost'"):
        kind().fit(X)
    with pytest.raises(ValueError, match="outside X's grid"):
        kind(output_grid=[0, 5]).fit(X.iloc[:1])


def test_open_ends_can_be_refused():
    with pytest.raises(ValueError, match=r"start or end.*row 1"):
        CurveInterpolator(ends="error").fit([[1, np.nan, 3], [1, 2, np.nan]])
