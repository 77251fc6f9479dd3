"""Whatever Dask does to a table, its rows stay paired and give the in-memory answer."""

from itertools import count

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, FPCA
from funcivlearn.exceptions import InferenceWarning, UntidyInputWarning

N = 600


@pytest.fixture(autouse=True)
def one_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    rows, (z, u, v) = np.arange(N), rng.normal(size=(3, N))
    columns = {"x": z + u, "y": 2 * (z + u) + u + v, "z": z, "w": rng.uniform(0.5, 2, N)}
    return pd.DataFrame(columns).assign(day=rng.permutation(N), row=rows, town=rows % 30)


def unstable(table):
    """The same rows, in another order each time that a partition is computed."""
    seeds = count()
    return table.map_partitions(
        lambda part: part.sample(frac=1, random_state=next(seeds)).reset_index(drop=True),
        meta=table._meta,
    )


def merged(table):
    return table.drop(columns="z").merge(table[["day", "z"]].repartition(npartitions=2), on="day")


CHANGES = {
    "unstable": unstable,
    "merge": merged,
    "shuffle": lambda table: table.shuffle("town", ignore_index=True),
    "set_index": lambda table: table.set_index("town", drop=False),
    "filter": lambda table: table[table["w"] > 1],
    "empty partitions": lambda table: table[table["row"].between(310, 440)],
}


def fit(table, derived=False, **options):
    y = table["y"] + 0 if derived else table["y"]
    facts = {"sample_weight": table["w"], "clusters": table["town"]}
    return FIVE(1, cov_type="cluster", **options).fit(table[["x"]], y, table[["z"]], **facts)


@pytest.mark.parametrize("derived", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_estimate_and_error_are_those_of_the_computed_table(data, change, derived):
    table = CHANGES[change](dd.from_pandas(data, npartitions=4))
    lazy, expected = (fit(t, derived).contrast(1, 1) for t in (table, table.compute()))
    assert_allclose([lazy.estimate, lazy.std_error], [expected.estimate, expected.std_error])


@pytest.mark.parametrize("change", CHANGES)
def test_components_are_those_of_the_computed_table(data, change):
    table = CHANGES[change](dd.from_pandas(data, npartitions=4))
    lazy, expected = (
        FPCA(2).fit(t[["x", "y", "z"]], sample_weight=t["w"]) for t in (table, table.compute())
    )
    assert_allclose(lazy.components_, expected.components_)
    assert_allclose(FPCA(1).fit(table[["x"]]).mean_, table["x"].mean().compute())


def test_lazy_scores_stay_paired_with_their_table(data):
    table = unstable(dd.from_pandas(data, npartitions=4))
    fpca = FPCA(1).fit(data[["x"]])
    model = FIVE(1).fit(fpca.transform(table[["x"]]), table["y"], table[["z"]])
    assert_allclose(model.coef_, FIVE(1).fit(data[["x"]], data["y"], data[["z"]]).coef_)


def test_predictions_skip_empty_partitions(data):
    table = CHANGES["empty partitions"](dd.from_pandas(data, npartitions=4))[["x"]]
    model = fit(data)
    assert_allclose(model.predict(table).compute(), model.predict(table.compute()))


def test_uses_that_rest_on_the_order_of_shuffled_rows_are_reported(data):
    table = merged(dd.from_pandas(data, npartitions=2))
    with pytest.warns(UntidyInputWarning, match="cannot be matched"):
        fit(data).predict(table[["x"]])
    with pytest.warns(UntidyInputWarning, match="HAC errors are wrong"):
        FIVE(1, cov_type="hac").fit(table[["x"]], table["y"], table[["z"]])
    with pytest.warns(UntidyInputWarning, match="sample_weight does not share"):
        FPCA(1).fit(table[["x"]], sample_weight=data["w"].to_numpy())
    with pytest.warns(UntidyInputWarning, match="may be paired wrongly"):
        FPCA(1).fit(table[["x"]].values, sample_weight=table["w"].values)


def test_the_remedies_for_shuffled_rows_work(data):
    table = merged(dd.from_pandas(data, npartitions=2))
    model, kept = fit(data), table.persist()
    assert_allclose(model.predict(kept[["x"]]).compute(), model.predict(kept[["x"]].compute()))
    errors = [
        FIVE(1, cov_type="hac").fit(t[["x"]], t["y"], t[["z"]]).contrast(1, 1).std_error
        for t in (table.set_index("day"), data.set_index("day").sort_index())
    ]
    assert_allclose(*errors)


def test_columns_of_one_table_are_read_once(data):
    readings = []

    def read(number):
        readings.append(number)
        return data.iloc[150 * number : 150 * number + 150]

    table = dd.from_map(read, range(4), meta=data.iloc[:0])
    FIVE(1, cov_type="classical").fit(table[["x"]], table["y"], table[["z"]])
    assert sorted(readings) == [0, 0, 1, 2, 3]  # the first also shows the columns


@pytest.mark.parametrize("kind", ["text", "unknown categories", "level without weight"])
def test_categories_are_judged_on_all_partitions(data, kind):
    data = data.assign(w=data["w"] * ((data["town"] > 0) | (kind != "level without weight")))
    if kind != "unknown categories":
        data = data.assign(town="town " + data["town"].astype(str))
    table = dd.from_pandas(data, npartitions=4)
    table = table[~table["row"].between(25, 149)]  # 25 rows and 25 towns come first
    if kind == "unknown categories":
        table = table.astype({"town": "category"})
    lazy, expected = (
        FIVE(1, controls=["town"]).fit(t[["x", "town"]], t["y"], t[["z"]], t["w"])
        for t in (table, table.compute())
    )
    assert_allclose(lazy.coef_, expected.coef_, atol=1e-9)


def test_identifiers_and_tables_without_rows_are_refused(data):
    table = dd.from_pandas(data.assign(name="row " + data["day"].astype(str)), npartitions=4)
    with pytest.raises(ValueError, match="row identifier"):
        FIVE(1, controls=["name"]).fit(table[["x", "name"]], table["y"], table[["z"]])
    with pytest.raises(ValueError, match="X has 0 rows"):
        fit(table[table["w"] < 0])


def test_partitions_that_change_their_length_are_refused(data):
    sizes = count(100)
    table = dd.from_pandas(data, npartitions=2)
    table = table.map_partitions(lambda part: part.head(next(sizes)), meta=table._meta)
    with pytest.raises(ValueError, match="at one reading"):
        fit(table, derived=True)


@pytest.mark.parametrize("kind", ["string", "category"])
def test_a_categorical_instrument_is_judged_on_all_partitions(data, kind):
    judge = data["row"] // 20  # each partition has levels of its own
    data = data.assign(judge="judge " + judge.astype(str), x=data["x"] + 3 * np.sin(judge))
    table = dd.from_pandas(data, npartitions=4).astype({"judge": kind})
    for Z in ("judge", ["z", "judge"]):
        lazy, expected = (
            FIVE(1).fit(t[["x"]], t["y"], t[Z]).coefficients() for t in (table, table.compute())
        )
        assert_allclose(lazy, expected)


def test_hac_errors_say_when_partitions_are_out_of_time_order(data):
    data = data.set_axis(pd.date_range("2020-01-01", periods=N))
    table = dd.from_map(lambda i: data.iloc[150 * i :][:150], [2, 0, 3, 1], meta=data.iloc[:0])
    with pytest.warns(InferenceWarning, match="not in time order"):
        FIVE(1, cov_type="hac").fit(table[["x"]], table["y"], table[["z"]])
