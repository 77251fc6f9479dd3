"""Weights, units and exact fits that could give a wrong number silently."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import (
    FIVE,
    DataWarning,
    FunctionalPCR,
    FunctionalRidge,
    TikhonovIV,
    compare_estimators,
)
from funcivlearn.datasets import make_seong_seo


def test_what_the_controls_explain_of_z_does_not_change_the_iv_score(curves):
    X = curves.X.assign(season=np.sin(np.arange(400)))
    models = [FIVE(3, controls="season"), FunctionalPCR(3, controls="season"), FunctionalRidge()]
    seasonal = curves.Z + 30 * np.outer(X["season"], np.sin(3 * curves.grid))
    plain, table = (compare_estimators(models, X, curves.y, Z) for Z in (curves.Z, seasonal))
    assert_allclose(table["iv_score"], plain["iv_score"])
    assert table["iv_score"].argmax() == 0


def test_repeats_of_a_period_add_no_degrees_of_freedom(table):
    data = table.x, table.y, table.Z
    once = FIVE(3, cov_type="hac").fit(*data).test_operator(1.0)
    tenfold = FIVE(3, cov_type="hac").fit(*data, sample_weight=10).test_operator(1.0)
    assert tenfold.distribution == once.distribution


def test_very_uneven_weights_warn(table):
    weights = np.random.default_rng(0).lognormal(0, 2.5, 400)
    with pytest.warns(DataWarning, match="so uneven that 400 rows are worth"):
        FunctionalPCR(3).fit(table.x, table.y, sample_weight=weights)


def test_named_columns_in_different_units_warn_if_regularised(table):
    x = table.x * [1e4, 1, 1]
    with pytest.warns(DataWarning, match="named columns of X differ"):
        FIVE(2).fit(x, table.y, table.Z)
    full = FIVE(3).fit(x, table.y, table.Z[:, :3])
    assert_allclose(full.coef_ * [1e4, 1, 1], FIVE(3).fit(table.x, table.y, table.Z[:, :3]).coef_)


def test_an_estimate_far_outside_its_band_warns(table):
    model = FIVE(1).fit(table.x.to_numpy() * [1e3, 1, 1], table.y, table.Z)
    with pytest.warns(DataWarning, match="far outside its band"):
        model.contrast([0, 0, 1], [1, 0])


@pytest.mark.parametrize("model", [FunctionalPCR(1.0), FunctionalRidge(0)])
def test_every_component_is_accurate_or_refused_at_extreme_scales(table, model):
    x, expected = table.x.to_numpy(), model.fit(table.x, table.y).coef_
    assert_allclose(model.fit(x * [1, 1, 1e8], table.y).coef_ * [1, 1, 1e8], expected, rtol=1e-6)
    with pytest.raises(ValueError, match="differ too much in scale"):
        model.fit(x * [1, 1, 1e14], table.y)
    with pytest.raises(ValueError, match="differ too much in scale"):
        TikhonovIV(0).fit(x * [1, 1, 1e9], table.y, table.Z * [1, 1, 1e9, 1, 1])


def test_data_without_noise_are_not_tested(table):
    x = table.x.to_numpy()
    model = FIVE(3).fit(x, x @ np.full((3, 2), 0.3), table.Z)
    for ask in (lambda: model.test_operator(0.3), lambda: model.test_significance([1, 0], 0.3)):
        with pytest.raises(ValueError, match="no noise to judge"):
            ask()
    assert model.test_operator(0.2).p_value < 1e-6
    assert "Exogeneity" not in str(model.summary())
    with pytest.raises(ValueError, match="exact linear function"):
        FIVE().fit(x[:, :1], 0.3 * x[:, 0], table.Z).anderson_rubin()


def test_a_huge_column_or_a_weightless_row_hides_nothing_in_wide_data():
    data = make_seong_seo(40, random_state=0)
    X, y = data.X.to_numpy(), data.y.to_numpy()
    expected = FunctionalPCR(3).fit(X, y).coef_
    assert_allclose(
        FunctionalPCR(3).fit(X, y * np.r_[1e7, np.ones(49)]).coef_[1:], expected[1:], atol=1e-7
    )
    padded = [np.vstack([part, np.full(50, 999999.0)]) for part in (X, y)]
    model = FunctionalPCR(3).fit(*padded, sample_weight=np.r_[np.ones(40), 0])
    assert_allclose(model.effect(1).upper, FunctionalPCR(3).fit(X, y).effect(1).upper)


def test_a_level_without_rows_is_not_the_reference(table):
    options, rows = {"controls": table.controls}, (table.X["day"] != "a").to_numpy()
    X = table.X.astype({"day": pd.CategoricalDtype(list("abc"))})
    expected = FIVE(3, **options).fit(X[rows], table.y[rows], table.Z[rows])
    weighted = FIVE(3, **options).fit(X, table.y, table.Z, sample_weight=rows)
    lazy = FIVE(3, **options).fit(
        dd.from_pandas(X[rows], 2), table.y[rows], table.Z[rows], sample_weight=1.0
    )
    for model in (weighted, lazy):
        assert_allclose(model.coefficient("day[c]").upper, expected.coefficient("day[c]").upper)


def test_a_second_pass_must_pair_the_rows_as_the_fit_did(table):
    model = FIVE(3).partial_fit(table.x, table.y, table.Z)
    assert model.partial_fit(table.x, -table.y, table.Z, sample_weight=np.zeros(400)) is model
    with pytest.raises(ValueError, match="not the 400 rows of the fit"):
        model.second_pass([(table.x, table.y[::-1], table.Z)]).effect(1)
    with pytest.raises(ValueError, match="the key 'weights'"):
        model.second_pass([{"X": table.x, "y": table.y, "Z": table.Z, "weights": 1}]).effect(1)
