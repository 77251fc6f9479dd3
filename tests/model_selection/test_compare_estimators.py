import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from funcivlearn import FIVE, compare_estimators, make_iv_scorer, metrics
from funcivlearn.datasets import make_seong_seo


@pytest.fixture
def data():
    return make_seong_seo(400, n_points=12, random_state=0)


@pytest.fixture
def scorer():
    with config_context(enable_metadata_routing=True):
        return make_iv_scorer()


def test_compare_estimators_equals_cross_validate(data, scorer):
    models = {
        "IV": FIVE(),
        "scaled IV": make_pipeline(StandardScaler(), FIVE(3)),
        "ridge": make_pipeline(StandardScaler(), Ridge()),
        "PLS": PLSRegression(3),
        "forest": RandomForestRegressor(5, random_state=0),
    }
    folds = KFold(3, shuffle=True, random_state=0)
    table = compare_estimators(models, data.X, data.y, data.Z, cv=folds, progress=False)
    assert not get_config()["enable_metadata_routing"]
    scoring = {"iv": scorer, "error": metrics.make_curve_scorer("squared_error")}
    with config_context(enable_metadata_routing=True):
        for name, model in models.items():
            scores = cross_validate(
                model, data.X, data.y, cv=folds, scoring=scoring, params={"Z": data.Z}
            )
            assert_allclose(table.loc[name, "iv_score"], scores["test_iv"].mean())
            assert_allclose(table.loc[name, "prediction_error"], -scores["test_error"].mean())
    assert "IV" in table["iv_score"].idxmax()
    assert "IV" not in table["prediction_error"].idxmin()
    parallel = compare_estimators(
        models, data.X, data.y, data.Z, cv=folds, n_jobs=2, progress=False
    )
    assert_allclose(parallel.iloc[:, :2], table.iloc[:, :2])


def test_compare_estimators_checks_the_rows(data):
    with pytest.raises(ValueError, match="row indexes of X and Z differ"):
        compare_estimators([Ridge()], data.X, data.y, data.Z[::-1])


def test_a_count_of_folds_keeps_groups_whole(data):
    groups, parts = np.arange(400) % 7, ([Ridge()], data.X, data.y, data.Z)
    table = compare_estimators(*parts, cv=3, groups=groups)
    expected = compare_estimators(*parts, cv=list(GroupKFold(3).split(data.X, groups=groups)))
    assert_allclose(table.iloc[:, :2], expected.iloc[:, :2])
