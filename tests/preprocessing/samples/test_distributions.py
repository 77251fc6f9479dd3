import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.integrate import trapezoid
from sklearn.base import clone

from funcivlearn import (
    CLRTransformer,
    DataWarning,
    KernelDensitySmoother,
    LocalLikelihoodDensity,
    QuantileCurves,
)
from funcivlearn.exceptions import MemoryLimitError

DENSITIES = [KernelDensitySmoother, LocalLikelihoodDensity]
FROM_SAMPLES = [*DENSITIES, QuantileCurves]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n", [20, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_kernel_density_equals_scipy_at_every_point(rng, n, weighted):
    values, weights = rng.gamma(3, size=n), rng.uniform(size=n) if weighted else np.ones(n)
    reference = stats.gaussian_kde(values, weights=weights)
    bandwidth = np.sqrt(reference.covariance[0, 0])
    grid = np.linspace(values.min() - 5 * bandwidth, values.max() + 5 * bandwidth, 300)
    found = KernelDensitySmoother(bandwidth, grid=grid).fit_transform([(values, weights)])
    assert_allclose(found[0], reference(grid), rtol=0.002)


def test_a_far_outlier_costs_no_accuracy(rng):
    values, grid = rng.normal(size=500), np.linspace(-6, 6, 100)
    found = KernelDensitySmoother(0.3, grid=grid).fit_transform([values, np.append(values, -1e9)])
    assert_allclose(found[1], found[0], atol=1e-5)


@pytest.mark.parametrize("n", [400, 4000])
def test_bandwidth_rules(rng, n):
    values, weights = rng.standard_t(3, size=n), rng.uniform(size=n)
    silverman = KernelDensitySmoother().fit([values]).bandwidths([values])
    assert_allclose(silverman, 0.9 * stats.iqr(values) / 1.34 * n**-0.2)
    scott = KernelDensitySmoother("scott").fit([values])
    assert_allclose(scott.bandwidths([values]) ** 2, stats.gaussian_kde(values).covariance[0])
    kish = stats.gaussian_kde(values, weights=weights).covariance[0]
    assert_allclose(scott.bandwidths([(values, weights)]) ** 2, kish)


def test_populations_as_weights_do_not_shrink_the_bandwidth_to_nothing(rng):
    sample = [(rng.normal(size=100), np.full(100, 10**7))]
    found = {
        kind: KernelDensitySmoother("scott", weight_type=kind).fit(sample).bandwidths(sample)[0]
        for kind in ("auto", "frequency", "sampling")
    }
    assert_allclose(found["auto"] / found["frequency"], (2000 / 1e9) ** -0.2)
    assert_allclose(found["auto"] / found["sampling"], 20**-0.2, rtol=0.01)


@pytest.mark.parametrize("bandwidth", [0.05, 0.7, 1e6])
def test_reflection_equals_the_sum_over_mirror_images(rng, bandwidth):
    values, grid = rng.beta(1, 3, size=200), np.linspace(0, 1, 101)
    found = KernelDensitySmoother(bandwidth, grid=grid, bounds=(0, 1)).fit_transform([values])
    # The heat equation between insulated ends has this cosine series.
    waves = np.pi * np.arange(1, 200)[:, None]
    amplitudes = np.cos(waves * values).mean(axis=1) * np.exp(-((waves[:, 0] * bandwidth) ** 2) / 2)
    assert_allclose(found[0], 1 + 2 * amplitudes @ np.cos(waves * grid), atol=1e-4)


@pytest.mark.parametrize("kind", DENSITIES)
def test_densities_are_proper_and_do_not_dip_at_a_bound(kind):
    even = (np.arange(3000) + 0.5) / 3000
    both = kind(bounds=(0, 1))
    assert_allclose(both.fit_transform([even]), 1, atol=0.001)
    lower = kind(bounds=(0, None))
    density = lower.fit_transform([stats.halfnorm.ppf(even)])[0]
    assert_allclose(density[0], stats.halfnorm.pdf(0), rtol=0.03)
    assert density.min() >= 0
    assert_allclose(trapezoid(density, lower.grid_), 1)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("bandwidth", [None, 0.3])
def test_local_likelihood_maximises_loaders_likelihood(rng, degree, bandwidth):
    values, grid = rng.beta(1.5, 2, size=150), np.linspace(0, 1, 6)

    def height(point):
        radius = bandwidth or np.sort(np.abs(values - point))[49]
        support = np.linspace(max(point - radius, 0), min(point + radius, 1), 1001)

        def terms(x):
            u = (x - point) / radius
            return np.maximum(1 - np.abs(u) ** 3, 0) ** 3, np.vander(u, degree + 1, increasing=True)

        (kernel, powers), (weight, basis) = terms(values), terms(support)
        fit = optimize.minimize(
            lambda b: trapezoid(weight * np.exp(basis @ b), support) - kernel @ powers @ b / 150,
            np.zeros(degree + 1),
            tol=1e-9,
        )
        return np.exp(fit.x[0])

    expected = np.array([height(point) for point in grid])
    model = LocalLikelihoodDensity(bandwidth, degree=degree, grid=grid, bounds=(0, 1))
    assert_allclose(
        model.fit_transform([values])[0], expected / trapezoid(expected, grid), rtol=1e-3
    )


def test_a_local_quadratic_recovers_the_normal_density_far_into_the_tails():
    values, grid = stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000), np.linspace(-4, 4, 81)
    found = LocalLikelihoodDensity(degree=2, grid=grid).fit_transform([values])
    assert_allclose(found[0], stats.norm.pdf(grid), rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"bandwidth": 0.2, "degree": 2}])
def test_local_likelihood_stays_finite_on_atoms_and_outliers(rng, options):
    samples = [np.append(np.zeros(60), rng.uniform(size=40)), [0, 1], [0.1, 0.2, 0.3, 0.4, 9]]
    model = LocalLikelihoodDensity(bounds=(0, None), **options)
    with pytest.warns(DataWarning, match="too coarse"):
        densities = model.fit_transform(samples)
    assert densities.min() >= 0
    assert_allclose(trapezoid(densities, model.grid_), 1)


def test_quantiles_equal_numpy_with_ties_and_with_equal_sampling_weights(rng):
    values, levels = rng.integers(0, 30, size=57), np.linspace(0, 1, 41)
    found = QuantileCurves(grid=levels).fit_transform([values, (values, np.full(57, 0.3))])
    assert_allclose(found, [np.quantile(values, levels)] * 2, atol=1e-12)
    assert_allclose(QuantileCurves().fit([values]).grid_, np.arange(1, 100) / 100)


def test_sampling_weights_tilt_the_quantiles():
    even = (np.arange(5000) + 0.5) / 5000
    model = QuantileCurves(grid=9)
    assert_allclose(model.fit_transform([(even, even)])[0], np.sqrt(model.grid_), atol=1e-3)


@pytest.mark.parametrize("kind", FROM_SAMPLES)
@pytest.mark.parametrize("most", [4, 200])
def test_whole_weights_equal_repeated_values(rng, kind, most):
    values, repeats = rng.normal(size=80), rng.integers(0, most, size=80)
    weighted = kind().fit_transform([(values, repeats)])
    assert_allclose(weighted, kind().fit_transform([values.repeat(repeats)]), atol=1e-12)


@pytest.mark.parametrize("kind", FROM_SAMPLES)
def test_every_form_of_input_reads_the_same(rng, kind):
    samples = [rng.normal(size=n) for n in (100, 150)]  # large enough to show the percentiles
    expected = kind().fit_transform(samples)
    pairs = [(pd.Series(s[::-1]), pd.Series(np.ones(len(s)))) for s in samples]
    padded = pd.DataFrame([pd.Series(s) for s in samples])
    for X in (padded, pd.Series(samples), pairs, [list(s) for s in samples]):
        assert_allclose(kind().fit_transform(X), expected, atol=1e-12)
    narrow = kind().fit(padded)
    assert_allclose(narrow.transform(samples[0][None]), expected[:1], atol=1e-12)


@pytest.mark.parametrize("kind", FROM_SAMPLES)
@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e6)])
def test_units_and_a_huge_mean_do_not_matter(rng, kind, scale, shift):
    samples = rng.normal(size=(2, 90))
    found = kind().fit_transform(samples * scale + shift)
    found = (found - shift) / scale if kind is QuantileCurves else found * scale
    assert_allclose(found, kind().fit_transform(samples), atol=1e-7)


@pytest.mark.parametrize("kind", FROM_SAMPLES)
@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ([], "empty"),
        ([np.nan], "empty"),
        (([1, 2], [0, 0]), "empty"),
        ([3, 3, 3], "constant"),
        (([1, 2, 3], [1, -1, 1]), "negative weights"),
        (([1, 2, 3], [1, np.nan, 1]), "missing"),
        (([1, 2, 3], [1, 1]), "lengths differ"),
        ((pd.Series([1, 2]), pd.Series([1, 2], index=[1, 0])), "indexes differ"),
        ([1, 2, np.inf], "infinite"),
        ([1, 2, 11], "outside bounds"),
        (4.0, "not a sample"),
    ],
)
def test_a_bad_sample_is_refused_by_its_row(kind, sample, cause):
    X = pd.Series({"north": [1, 2, 3], "south": sample})
    with pytest.raises(ValueError, match=f"'south'.*{cause}"):
        kind(bounds=(0, 10)).fit(X)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KernelDensitySmoother(0), "bandwidth=0"),
        (KernelDensitySmoother("normal"), "bandwidth='normal'"),
        (KernelDensitySmoother(bounds=(1, 0)), "bounds="),
        (KernelDensitySmoother(grid=[-1, 5], bounds=(0, None)), "outside bounds"),
        (LocalLikelihoodDensity(span=2), "span=2"),
        (LocalLikelihoodDensity(degree=3), "degree=3"),
        (QuantileCurves(grid=[25, 50]), "probability levels"),
    ],
)
def test_bad_arguments_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit([[1, 2, 3]])


@pytest.mark.parametrize("kind", FROM_SAMPLES)
def test_a_huge_grid_is_refused_at_once(kind):
    with pytest.raises(MemoryLimitError, match="fewer points"):
        kind(grid=10**12).fit([[1, 2, 3]])


@pytest.mark.parametrize("kind", DENSITIES)
def test_mass_off_the_grid_is_reported(kind):
    values = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    model = kind(grid=np.linspace(-6, 6, 121)).fit([values])
    with pytest.warns(DataWarning, match=r"1 of 2 rows.*up to 50\.0%, in row 1"):
        densities = model.transform([values, values + 6])
    assert_allclose(trapezoid(densities, model.grid_), 1)
    assert_allclose(model.mass_off_grid([values, values + 6]), [0, 0.5], atol=1e-6)
    with pytest.raises(ValueError, match="row 0, with no mass"):
        model.transform([values + 50])


def test_a_grid_that_misses_the_kernels_is_reported():
    with pytest.warns(DataWarning, match="too coarse"):
        KernelDensitySmoother(0.05, grid=np.arange(6)).fit_transform([[1, 2, 3]])


def test_clr_is_the_centred_logarithm_and_round_trips():
    grid = np.linspace(0, 1, 40) ** 2 * 3
    logs = np.outer([-2, 0.5], grid)
    densities = np.exp(logs) / trapezoid(np.exp(logs), grid)[:, None]
    clr = CLRTransformer(grid=grid).fit(densities)
    assert_allclose(clr.transform(densities * 7), np.outer([-2, 0.5], grid - 1.5), atol=1e-12)
    assert_allclose(clr.inverse_transform(clr.transform(densities)), densities)
    assert_allclose(trapezoid(clr.inverse_transform(logs * 1e4), grid), 1)


def test_the_floor_is_a_share_of_the_mean_height():
    clr = CLRTransformer(floor=0.01)
    curve = clr.fit_transform([[0, 10, 20, 10]])[0]
    assert_allclose(np.exp(curve - curve[1]), [0.01, 1, 2, 1])
    assert clr.floored_share_ == 0.25
    with pytest.warns(DataWarning, match="50% of the values in X lie below floor=0.01"):
        clr.fit([[0, 10, 20, 0]])


def test_clr_names_the_row_that_is_no_density():
    X = pd.DataFrame([[1, 2.0], [0, 1]], index=["a", "b"])
    with pytest.raises(ValueError, match="negative density in row 'b'"):
        CLRTransformer().fit(X - 0.5)
    with pytest.raises(ValueError, match="zero in row 'b'"):
        CLRTransformer(floor=0).fit(X)
    with pytest.warns(DataWarning, match="zero everywhere in row 'b'"):
        assert_array_equal(CLRTransformer().fit(X + 1).transform(X.mul([1, 0], axis=0))[1], 0)


def test_scotts_bandwidth_equals_scipys_when_a_few_weights_dominate(rng):
    values, weights = rng.normal(size=100), rng.lognormal(0, 3, 100)
    found = KernelDensitySmoother("scott").fit([values]).bandwidths([(values, weights)])
    assert_allclose(found**2, stats.gaussian_kde(values, weights=weights).covariance[0])


def test_only_a_quadratic_follows_normal_tails():
    values, grid = stats.norm.ppf(np.arange(0.5, 20_000) / 20_000), np.linspace(-4, 4, 41)
    for degree, ratio in ((1, 1.9), (2, 1)):
        density = LocalLikelihoodDensity(degree=degree, grid=grid).fit_transform([values])
        assert_allclose(density[0, 4] / stats.norm.pdf(3.2), ratio, rtol=0.03)


def test_a_lone_sample_and_a_groupby_get_their_remedy(rng):
    table = pd.DataFrame({"wage": rng.normal(size=20), "year": np.arange(20) % 2})
    with pytest.raises(ValueError, match=r"a single sample is \[values\]"):
        QuantileCurves().fit(table["wage"].to_numpy())
    groups = table.groupby("year")["wage"]
    with pytest.raises(TypeError, match=r"apply\(list\)"):
        QuantileCurves().fit(groups)
    assert_allclose(QuantileCurves(grid=1).fit_transform(groups.apply(list))[:, 0], groups.median())
