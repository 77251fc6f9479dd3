"""An instrument that one row, cluster or period carries is named, under every kind of error."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import funcivlearn as fl

CARRIED = "hold most of the variation in the instrument"
UNIT, PERIOD = np.divmod(np.arange(600), 20)
ONE_UNIT = (UNIT == 0) & (PERIOD >= 10)
ONE_PERIOD = (UNIT < 15) & (PERIOD == 10)
ONE_ROW = np.arange(600) == 77
HALF_OF_THE_UNITS = (UNIT < 15) & (PERIOD >= 10)
FACTS = {
    "cluster": {"clusters": UNIT},
    "cr3": {"clusters": UNIT},
    "driscoll_kraay": {"periods": PERIOD},
}

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def panel(treated, blur=0.0):
    """30 units in 20 periods. z is a policy, plus noise of spread `blur`. z2 varies everywhere."""
    noise, z2, error, first, second = np.random.default_rng(0).normal(size=(5, 600))
    z = 8 * treated + blur * noise
    x = z + 0.6 * error + 0.6 * first
    x2 = z2 + 0.6 * second
    columns = {"z": z, "z2": z2, "x": x, "x2": x2, "y": 0.7 * x + error}
    return pd.DataFrame({"unit": UNIT, "period": PERIOD, **columns})


def two_way(family, data, cov_type, **options):
    model = family(absorb=["unit", "period"], cov_type=cov_type, **options)
    return model.fit(data[["x", "unit", "period"]], data.y, data.z, **FACTS.get(cov_type, {}))


@pytest.mark.parametrize("family", [fl.RegularizedTSLS, fl.F2SLS])
@pytest.mark.parametrize("blur", [0, 0.2])
@pytest.mark.parametrize(
    ("cov_type", "treated"),
    [
        ("cluster", ONE_UNIT),
        ("cr3", ONE_UNIT),
        ("cr3", (UNIT < 2) & (PERIOD >= 10)),
        ("cr3", (UNIT > 0) & (PERIOD >= 10)),
        ("driscoll_kraay", ONE_PERIOD),
        ("hac", ONE_UNIT),
    ],
    ids=["cluster", "cr3", "two treated", "one untreated", "driscoll_kraay", "hac"],
)
def test_a_carried_instrument_is_named_and_cr3_is_not_advised(family, blur, cov_type, treated):
    with pytest.warns(fl.InferenceWarning, match=CARRIED) as caught:
        model = two_way(family, panel(treated, blur), cov_type)
    assert not any("cr3" in str(warning.message) for warning in caught)
    assert any(CARRIED in note for note in model.summary().notes)


@pytest.mark.parametrize("family", [fl.RegularizedTSLS, fl.F2SLS])
def test_errors_that_are_right_draw_no_warning(family):
    two_way(family, panel(ONE_UNIT), "robust")
    two_way(family, panel(ONE_ROW), "classical")
    two_way(family, panel(HALF_OF_THE_UNITS), "cr3")


def test_the_effective_number_is_that_of_the_clusters_shares_in_the_variation():
    data = panel(UNIT < 2)
    shares = np.bincount(UNIT, (data.z - data.z.mean()) ** 2) / (600 * data.z.var(ddof=0))
    with pytest.warns(
        fl.InferenceWarning, match=f"effective number is {1 / (shares @ shares):.1f}"
    ):
        fl.FIVE(cov_type="cluster").fit(data[["x"]], data.y, data.z, clusters=UNIT)


def test_one_treated_cluster_that_is_large_is_named():
    clusters = np.maximum(UNIT, 8)  # 30% of the rows
    data = panel(clusters == 8)
    with pytest.warns(fl.InferenceWarning, match=CARRIED):
        fl.F2SLS(cov_type="cr3").fit(data[["x"]], data.y, data.z, clusters=clusters)


@pytest.mark.parametrize(
    "model",
    [fl.RegularizedTSLS(), fl.F2SLS(2), fl.GaussianProcessIV()],
    ids=lambda model: type(model).__name__,
)
def test_a_carried_instrument_is_found_among_others_however_they_are_mixed(model):
    data = panel(ONE_UNIT)
    Z = pd.DataFrame({"sum": data.z2 + data.z, "gap": data.z2 - data.z})
    with pytest.warns(fl.InferenceWarning, match=CARRIED):
        model.set_params(cov_type="cr3").fit(data[["x2", "x"]], data.y, Z, clusters=UNIT)


def test_the_probit_and_the_models_without_instruments_say_so_too():
    data = panel(ONE_UNIT, blur=0.2)
    with pytest.warns(fl.InferenceWarning, match=CARRIED):
        fl.IVProbit(cov_type="cluster").fit(data[["x"]], data.z2 > 0, data.z, clusters=UNIT)
    with pytest.warns(fl.InferenceWarning, match="variation in the regressor"):
        fl.FunctionalPCR(cov_type="cr3").fit(data[["z"]], data.y, clusters=UNIT)


def test_the_nonlinear_model_says_so_too():
    data = panel(ONE_UNIT, blur=0.2)
    with pytest.warns(fl.InferenceWarning, match=CARRIED):
        model = fl.NonlinearIV(linear=True, cov_type="cr3")
        model.fit(data[["x"]], data.y, data.z, clusters=UNIT)


def test_concurrent_models_name_the_one_subject():
    model = fl.ConcurrentIV(time="period", subject="unit", constant="x", absorb=["unit", "period"])
    data = panel(ONE_UNIT, blur=0.2)
    with pytest.warns(fl.InferenceWarning, match="A single subject"):
        model.fit(data[["x", "unit", "period"]], data.y, data.z)
    data = panel(HALF_OF_THE_UNITS, blur=0.2)
    model.fit(data[["x", "unit", "period"]], data.y, data.z)


@pytest.mark.parametrize(
    "model",
    [
        fl.FunctionalLP(["x", "y"], lags=1),
        fl.FunctionalLP(["x", "y"], lags=1, cov_type="hac"),
        fl.FunctionalVAR(["x", "y"], lags=1, identification="proxy"),
    ],
    ids=["hc3", "hac", "var"],
)
def test_time_series_name_the_one_event(model):
    data = panel(ONE_ROW, blur=0.02)
    with pytest.warns(fl.InferenceWarning, match="A single period"):
        model.fit(data[["x", "y"]], Z=data.z)


@pytest.mark.parametrize(
    ("cov_type", "treated"),
    [("robust", ONE_ROW), ("cluster", ONE_UNIT), ("hac", ONE_UNIT), ("driscoll_kraay", ONE_PERIOD)],
    ids=["robust", "cluster", "hac", "driscoll_kraay"],
)
def test_batches_and_dask_give_the_warning_of_a_fit_in_memory(cov_type, treated):
    data = panel(treated, blur=0.1).assign(weight=np.linspace(1, 2, 600))

    def arguments(table):
        facts = {"cluster": {"clusters": table.unit}, "driscoll_kraay": {"periods": table.period}}
        variables = {"X": table[["x"]], "y": table.y, "Z": table.z, "sample_weight": table.weight}
        return variables | facts.get(cov_type, {})

    def said(call, *positional, **named):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call(*positional, **named)
        return [str(warning.message) for warning in caught if CARRIED in str(warning.message)]

    model = fl.F2SLS(cov_type=cov_type)
    in_memory = said(model.fit, **arguments(data))
    assert len(in_memory) == 1
    assert said(model.fit, **arguments(dd.from_pandas(data, npartitions=2))) == in_memory
    assert said(model.second_pass, [arguments(data[:15]), arguments(data[15:])]) == in_memory
