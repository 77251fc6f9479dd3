"""A request that cannot fit in memory is refused at once, with its size and a remedy."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from joblib import cpu_count

import funcivlearn as fl
from funcivlearn import datasets
from funcivlearn._core import limits
from funcivlearn._core.running import parallel
from funcivlearn.preprocessing import lagged_curves
from tests.common.cases import CASES

BY_NAME = {str(case): case for case in CASES}
CURVES = BY_NAME["FIVE"].data
HUGE = 10**11


def fitted(name, **settings):
    case = BY_NAME[name]
    return type(case.model)(**case.model.get_params() | settings).fit(**case.data)


def many_dummies(model):
    n = 20_000
    x = np.random.default_rng(0).normal(size=n)
    model.fit(pd.DataFrame({"x": x, "group": pd.Categorical(np.arange(n) // 2)}), x > 0, x**3)


FINE_GRID = np.linspace(0, 11, 10**6)
REQUESTS = {
    "dummies, linear": lambda: many_dummies(fl.FIVE(controls="group")),
    "dummies, probit": lambda: many_dummies(fl.IVProbit(endogenous="x")),
    "test functions": lambda: fitted("FIVE").test_operator(0.0, HUGE),
    "density grid": lambda: fl.KernelDensitySmoother(grid=HUGE).fit_transform(CURVES["X"]),
    "quantile grid": lambda: fl.QuantileCurves(grid=HUGE).fit_transform(CURVES["X"]),
    "output grid": lambda: fl.CurveInterpolator(output_grid=FINE_GRID).fit(CURVES["X"]),
    "VAR draws": lambda: fitted("FunctionalVAR").impulse_response("rate", n_draws=HUGE),
    "VAR horizon": lambda: fitted("FunctionalVAR").impulse_response("rate", horizon=HUGE),
    "projection draws": lambda: fitted("FunctionalLP").impulse_response("rate", n_draws=HUGE),
    "panel draws": lambda: fitted("ConcurrentIV", method="face", n_draws=HUGE),
}


@pytest.mark.parametrize("request_", REQUESTS.values(), ids=REQUESTS)
def test_refused_with_size_and_remedy(request_, monkeypatch):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.5")
    with pytest.raises(fl.MemoryLimitError, match=r"[\d,.]+ GB of memory.* limit is 0.5 GB. \w+"):
        request_()


NOISE = np.random.default_rng(0).normal(size=(200, 50))
PANEL = np.column_stack([np.linspace(0, 1, 500), NOISE[:10].ravel()]), NOISE[10:20].ravel()


def densities_var():
    model = fl.FunctionalVAR(lags=1, n_components=2, transformer=fl.CLRTransformer())
    return model.fit(np.exp(NOISE[:, :20]) / np.exp(NOISE[:, :20]).sum(axis=1, keepdims=True))


def fine(n_points):
    return np.linspace(0.1, 0.9, n_points)


#: An argument, a value that fits in 4 MB, and a call that takes it
GROWING = [
    ("n_basis", 150, lambda k: fl.BasisSmoother(n_basis=k).fit_transform(NOISE)),
    ("n_basis", 50, lambda k: fl.ConcurrentRegression(time=0, n_basis=k, alpha=1).fit(*PANEL)),
    ("output_grid", 1200, lambda k: fl.CurveInterpolator(output_grid=fine(k)).fit_transform(NOISE)),
    ("grid", 1700, lambda k: fl.LocalLikelihoodDensity(grid=k).fit_transform(NOISE[:1])),
    ("grid", 30_000, lambda k: fl.QuantileCurves(grid=k).fit_transform(NOISE[:1])),
    ("grid", 10_000, lambda k: fl.SparseFPCA(1, grid=fine(k)).fit(SERIES)),
    ("instrument_lags", 40, lambda k: lagged_curves(np.vstack([NOISE] * 2)[:, :25], range(2, k))),
    ("test_functions", 340, lambda k: fitted("FIVE").test_operator(0.0, [np.cos] * k)),
    ("horizon", 4000, lambda k: densities_var().impulse_response("curve", k, n_draws=0)),
    (
        "horizon",
        11,
        lambda k: fl.FunctionalLP([0], lags=1).fit(NOISE).impulse_response(0, k, 0.9, 0),
    ),
    ("n_draws", 500, lambda k: fitted("FunctionalLP").impulse_response("rate", n_draws=k)),
    ("max_lags", 20, lambda k: fl.FunctionalVAR([0], max_lags=k).fit(NOISE.reshape(-1, 4))),
    ("n_samples", 1300, datasets.make_seong_seo),
    ("n_points", 1000, lambda k: datasets.make_functional_var(3, n_points=k)),
]
SERIES = [pd.Series(row[0] + row[1:6] * fine(5) + row[6:11], fine(5)) for row in NOISE]


@pytest.mark.parametrize(("argument", "value", "call"), GROWING)
def test_peak_is_under_four_limits_until_the_refusal_by_name(argument, value, call, monkeypatch):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.004")
    tracemalloc.start()
    try:
        call(value)
        with pytest.raises(fl.MemoryLimitError, match=argument):
            for doublings in range(1, 5):
                call(value << doublings)
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()


ENDLESS = [
    ("n_basis", lambda: fl.BasisSmoother(n_basis=2000).fit(NOISE)),
    ("degree", lambda: fl.Detrender(degree=10**6).fit(NOISE)),
    ("n_refinements", lambda: fl.SparseFPCA(n_refinements=10**9).fit(NOISE)),
    ("n_draws", lambda: fitted("ConcurrentIV", method="face", n_draws=200_000)),
    ("horizon", lambda: densities_var().forecast(100_000)),
]


@pytest.mark.parametrize(("argument", "call"), ENDLESS)
def test_endless_work_is_refused_by_name(argument, call, monkeypatch):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "2")
    with pytest.raises(ValueError, match=argument) as refusal:
        call()
    assert not isinstance(refusal.value, MemoryError)


def test_a_tolerance_below_rounding_error_ends():
    model = fitted("IVProbit", tol=1e-300, max_iter=HUGE)
    np.testing.assert_allclose(model.coef_, fitted("IVProbit").coef_, rtol=1e-6)


def test_no_more_processes_start_than_the_cores_can_use(monkeypatch):
    asked = []
    monkeypatch.setattr(parallel, "Parallel", lambda n_jobs, **_: asked.append(n_jobs) or list)
    parallel.parallel_map(abs, [(1,)], n_jobs=10**6, progress=False, description="")
    assert asked == [2 * cpu_count()]


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        ("0::/", {"memory.max": 4e7}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 4e7, "memory.max": 9e7}),
        ("0::/a/b", {"a/b/memory.max": 4e7, "a/memory.max": 9e7, "c/memory.max": 1e7}),
        ("5:cpu:/c\n4:memory:/a", {"memory/a/memory.limit_in_bytes": 4e7, "c/memory.max": 1e7}),
        ("4:memory:/outside/the/container", {"memory/memory.limit_in_bytes": 4e7}),
    ],
)
def test_the_tightest_cgroup_sets_the_limit(entry, files, tmp_path, monkeypatch):
    for name, cap in (files | {"cgroup": entry}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{cap if isinstance(cap, str) else int(cap)}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    assert limits._machine_memory.__wrapped__() == 4e7


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("name", "field"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_ulimit_counts_what_is_in_use(name, field, monkeypatch):
    import resource

    with open("/proc/self/status") as status:
        used = next(1024 * int(line.split()[1]) for line in status if line.startswith(field))
    caps = {getattr(resource, name): (used + 400_000_000, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: caps.get(kind, (-1, -1)))
    monkeypatch.delenv("FUNCIVLEARN_MAX_GB", raising=False)
    assert limits.memory_limit() == pytest.approx(1e8, rel=0.1)


@pytest.mark.parametrize("setting", ["4GB", "0", "nan"])
def test_a_limit_that_is_no_positive_number_is_named(setting, monkeypatch):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", setting)
    with pytest.raises(ValueError, match=f"FUNCIVLEARN_MAX_GB='{setting}'"):
        limits.memory_limit()
