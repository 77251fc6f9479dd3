"""Batches and Dask give the in-memory answer."""

import os
import pickle
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

from funcivlearn import FIVE, compare_estimators

EDGES = [0, 150, 151, 154, 290, 400]


@pytest.fixture(autouse=True)
def one_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


def batches(**data):
    return [
        {name: part[start:stop] for name, part in data.items() if part is not None}
        for start, stop in pairwise(EDGES)
    ]


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.parametrize("offset", [0, 1e6])
def test_batches_and_dask_tune_and_fit_as_memory_does(estimator, curves, offset):
    X, y, Z = (curves[name].to_numpy() + offset for name in "XyZ")
    expected = estimator().fit(X - offset, y - offset, Z - offset)
    streamed = estimator()
    for batch in batches(X=X, y=y, Z=Z):
        streamed.partial_fit(**batch)
    lazy = estimator().fit(da.from_array(X, (70, 4)), da.from_array(y, 33), Z)
    for model in (streamed, lazy, estimator().fit(X, y, Z)):
        assert_allclose(model.coef_, expected.coef_, atol=1e-7)
    predictions = lazy.predict(da.from_array(X, (70, 4)))
    assert isinstance(predictions, da.Array)
    assert_allclose(predictions.compute() - offset, expected.predict(X - offset), atol=1e-6)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.parametrize("cov_type", ["classical", "robust", "cluster", "hac"])
def test_second_pass_gives_the_in_memory_inference(table, cov_type):
    data = {"X": table.X, "y": table.y, "Z": table.Z, "sample_weight": table.weights}
    clusters = table.clusters if cov_type == "cluster" else None
    options = {"cov_type": cov_type, "controls": table.controls}
    expected, streamed = FIVE(**options).fit(**data, clusters=clusters), FIVE(**options)
    for batch in batches(**data):
        streamed.partial_fit(**batch)
    if cov_type != "classical":
        with pytest.raises(ValueError, match="Call second_pass"):
            streamed.effect(1)
        assert "second_pass" in str(streamed.summary())
        streamed.second_pass(lambda: iter(batches(**data, clusters=clusters)))
    lazy = data | {"X": dd.from_pandas(table.X, npartitions=3), "y": da.from_array(table.y, 250)}
    for model in (streamed, FIVE(**options).fit(**lazy, clusters=clusters)):
        assert_allclose(model.effect(1).to_frame(), expected.effect(1).to_frame())
        assert_allclose(model.coefficient("day[b]").upper, expected.coefficient("day[b]").upper)
        assert model.test_exogeneity().p_value == pytest.approx(expected.test_exogeneity().p_value)
        assert_allclose(pickle.loads(pickle.dumps(model)).coef_, expected.coef_)


def test_dask_finds_categories_that_the_first_partition_lacks(table):
    order = np.argsort(table.X["day"].to_numpy())[::-1]
    X, y, Z = table.X.iloc[order].reset_index(drop=True), table.y[order], table.Z[order]
    lazy = dd.from_pandas(X, npartitions=5)
    model, expected = (FIVE(controls=table.controls).fit(data, y, Z) for data in (lazy, X))
    assert_allclose(model.coef_, expected.coef_)
    assert_allclose(model.predict(lazy).compute(), expected.predict(X))


def test_a_second_pass_over_other_rows_is_refused(curves):
    model = FIVE().partial_fit(curves.X, curves.y, curves.Z)
    for other in ([], [(curves.X, curves.y + 0.1, curves.Z)]):
        with pytest.raises(ValueError, match="not the 400 rows of the fit"):
            model.second_pass(other).effect(1)
    with pytest.raises(TypeError, match="read only once"):
        model.second_pass(iter([]))


def test_a_bad_batch_leaves_the_model_as_it_was(curves):
    X, y, Z = curves.X, curves.y, curves.Z
    model = FIVE().partial_fit(X[:300], y[:300], Z[:300])
    before = pickle.dumps(model)
    for bad in [(X * np.nan, y, Z), (X.iloc[:, 1:], y, Z), (X, y[1:], Z), (X, y, Z.iloc[:, :3])]:
        with pytest.raises(ValueError):
            model.partial_fit(*bad)
        assert pickle.dumps(model) == before
    model.partial_fit(X[300:], y[300:], Z[300:])
    assert_allclose(model.coef_, FIVE().fit(X, y, Z).coef_)


def test_dask_inputs_are_checked(curves):
    X = dd.from_pandas(curves.X, npartitions=2)
    with pytest.raises(ValueError, match="y has 399 rows and X has 400"):
        FIVE().fit(X, da.from_array(curves.y.to_numpy()[1:]), curves.Z)
    with pytest.raises(ValueError, match="row indexes of X and y differ"):
        FIVE().fit(X, curves.y[::-1], curves.Z)


def test_a_declared_category_that_never_came_is_not_predicted(table):
    X = table.X.astype({"day": "category"})
    seen = (X["day"] != "b").to_numpy()
    model = FIVE(controls=table.controls).partial_fit(X[seen], table.y[seen], table.Z[seen])
    with pytest.raises(ValueError, match="unseen category 'b'"):
        model.predict(X)


def test_a_cluster_that_loses_a_worker_gives_the_same_fit(curves, tmp_path):
    X, y, Z = (curves[name].to_numpy() for name in "XyZ")
    marker = tmp_path / "worker stopped"

    def stop_once(block, block_id=None):
        if block_id == (5, 0) and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    lazy = da.from_array(X, (50, -1)).map_blocks(stop_once, meta=X[:0])
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with dask.config.set(scheduler=None), Client(dashboard_address="127.0.0.1:0", **options):
        model = FIVE().fit(lazy, y, Z)
        with joblib.parallel_config(backend="dask"):
            remote = compare_estimators([FIVE()], X, y, Z, cv=2, progress=False)
    assert marker.exists()
    assert_allclose(model.coef_, FIVE().fit(X, y, Z).coef_)
    assert_allclose(remote["iv_score"], compare_estimators([FIVE()], X, y, Z, cv=2)["iv_score"])
