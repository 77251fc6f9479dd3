"""For every kind of error, batches and Dask give the estimate, error and warnings of memory."""

import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from funcivlearn import FIVE, GaussianProcessIV, UntidyInputWarning
from funcivlearn._core.study.covariance import ERROR_KINDS

N = 240
X_COLUMNS, Y_COLUMNS, Z_COLUMNS = ([f"{name}{j}" for j in range(6)] for name in "xyz")
KINDS = [name for name, kind in ERROR_KINDS.items() if kind.general]
GROUPS = {
    "many": np.arange(N) // 4,
    "few": np.arange(N) // 30,
    "unequal": np.maximum(np.arange(N) - 140, 0) // 3,
}


@pytest.fixture(autouse=True)
def one_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


def draw(seed, groups, strength=1.0):
    """Curves with a part that the rows of a group share, and a control that is nested in them."""
    rng = np.random.default_rng(seed)
    basis = np.cos(np.pi * np.outer(np.arange(3), np.linspace(0, 1, 6))) * [[1], [0.6], [0.4]]
    scores = rng.normal(size=(3, N, 3)) + rng.normal(size=(3, groups.max() + 1, 3))[:, groups]
    z, u, v = scores @ basis + 0.1 * rng.normal(size=(3, N, 6))
    x = strength * z + 0.5 * u + 0.5 * v
    table = pd.DataFrame(np.hstack([x, x + u, z]), columns=X_COLUMNS + Y_COLUMNS + Z_COLUMNS)
    return table.assign(group=groups, other=np.arange(N) % 11, weight=rng.uniform(1, 2, N))


def arguments(table, cov_type, two_way=False, controls=()):
    """The arguments of `fit`, as columns of one pandas or Dask table."""
    found = {"X": table[[*X_COLUMNS, *controls]], "y": table[Y_COLUMNS], "Z": table[Z_COLUMNS]}
    found["sample_weight"] = table["weight"]
    if "clusters" in ERROR_KINDS[cov_type].needs:
        found["clusters"] = table[["group", "other"]] if two_way else table["group"]
    if cov_type == "driscoll_kraay":
        found["periods"] = table["group"]
    return found


def told(function):
    """The result, and the set of our warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function()
    return result, {str(each.message) for each in caught if issubclass(each.category, UserWarning)}


def gather(model, batches):
    """Fit on the batches so far. What a part of the rows draws in warnings does not count."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for batch in batches:
            model.partial_fit(batch["X"], batch["y"], batch["Z"], batch["sample_weight"])
    return model


@pytest.mark.parametrize("cov_type", KINDS)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    groups=st.sampled_from(list(GROUPS)),
    strength=st.sampled_from([1.0, 0.1]),
    border=st.integers(60, 200),
    two_way=st.booleans(),
    estimator=st.sampled_from([FIVE, FIVE, GaussianProcessIV]),
)
def test_batches_and_dask_equal_memory(
    cov_type, seed, groups, strength, border, two_way, estimator
):
    table = draw(seed, GROUPS[groups], strength)
    batches = [
        arguments(table[start:stop], cov_type, two_way)
        for start, stop in pairwise([0, border, border + 7, N])
    ]
    lazy = arguments(dd.from_pandas(table, npartitions=3), cov_type, two_way)
    if not ERROR_KINDS[cov_type].streams:
        with pytest.raises(ValueError, match="needs all the rows in memory"):
            gather(estimator(cov_type=cov_type), batches)
        return

    def answer(fit):
        model = fit(estimator(cov_type=cov_type))
        return model, model.effect(1.0)

    whole = arguments(table, cov_type, two_way)
    (_, expected), expected_warnings = told(lambda: answer(lambda model: model.fit(**whole)))
    for fit in (
        lambda model: gather(model, batches).second_pass(batches),
        lambda model: model.fit(**lazy),
    ):
        (model, effect), found_warnings = told(lambda fit=fit: answer(fit))
        assert_allclose(effect.estimate, expected.estimate, rtol=1e-5)
        if any("jackknife" in name for name in expected.adjustments):
            assert "a fit in memory would take its errors from the jackknife" in " ".join(
                model.summary().notes
            )
            continue
        assert_allclose(effect.std_error, expected.std_error, rtol=1e-5)
        assert effect.errors == expected.errors
        assert found_warnings == expected_warnings


def test_dummies_within_clusters_draw_the_same_warning_in_batches():
    table = draw(0, GROUPS["many"]).assign(county=lambda t: pd.Categorical(t["group"]))
    batches = [arguments(table[rows], "cluster", controls=["county"]) for rows in [slice(None)]]
    model = FIVE(2, cov_type="cluster", controls="county")
    _, expected = told(lambda: model.fit(**batches[0]))
    _, found = told(lambda: gather(FIVE(**model.get_params()), batches).second_pass(batches))
    assert any("nested in the clusters" in text for text in expected)
    assert found == expected


def test_arguments_that_were_set_before_the_second_pass_are_used():
    batch = arguments(draw(1, GROUPS["many"]), "hac")
    expected = FIVE(2, cov_type="hac", hac_lags=5).fit(**batch).effect(1.0)
    for model in (gather(FIVE(1), [batch]), FIVE(1).fit(**batch)):
        model.set_params(n_components=2, cov_type="hac", hac_lags=5).second_pass([batch])
        assert_allclose(model.effect(1.0).to_frame(), expected.to_frame())


@pytest.mark.parametrize("change", [{"controls": "x5"}, {"x_grid": np.arange(6) ** 2}])
def test_roles_that_were_set_between_batches_are_named(change):
    batch = arguments(draw(2, GROUPS["many"]), "classical")
    model = gather(FIVE(2, cov_type="classical"), [batch]).set_params(**change)
    for _ in range(2):
        with pytest.warns(UntidyInputWarning, match=f"{next(iter(change))} was changed after"):
            model.partial_fit(**batch)
    assert "was changed after the first batch" in model.summary().notes[0]


@pytest.mark.parametrize("spell", [str, float, lambda label: f" {label} "])
def test_a_cluster_is_one_however_each_batch_spells_it(spell):
    table = draw(3, np.arange(N) % 30)
    expected = FIVE(2, cov_type="cluster").fit(**arguments(table, "cluster")).effect(1.0)
    later = table[120:].assign(group=table["group"].map(spell))
    batches = [arguments(part, "cluster") for part in (table[:120], later)]
    found = gather(FIVE(2, cov_type="cluster"), batches).second_pass(batches).effect(1.0)
    assert_allclose(found.std_error, expected.std_error)
