"""Cross-validation by subject, and the IV score."""

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, cross_val_score

from funcivlearn import ConcurrentIV, ConcurrentRegression, make_iv_scorer
from funcivlearn.concurrent import SubjectKFold
from funcivlearn.datasets import make_concurrent_panel

ROLES = {"time": "time", "subject": "subject"}


@pytest.fixture(scope="module")
def data():
    return make_concurrent_panel(3000, random_state=0)


@pytest.fixture
def scorer():
    with sklearn.config_context(enable_metadata_routing=True):
        yield make_iv_scorer()


def held_out(cv, X, **groups):
    folds = [(set(X.who.iloc[a]), set(X.who.iloc[b])) for a, b in cv.split(X, **groups)]
    assert all(not train & test and train | test == set(X.who) for train, test in folds)
    return [test for _, test in folds]


def test_folds_hold_whole_subjects_whatever_the_row_order(panel):
    X = panel[0]
    folds = held_out(SubjectKFold(4, subject="who"), X)
    assert [len(fold) for fold in folds] == [125] * 4 and set().union(*folds) == set(X.who)
    assert held_out(SubjectKFold(4, subject="who"), X.sample(frac=1, random_state=0)) == folds
    assert held_out(SubjectKFold(4), X, groups=X.who) == folds
    assert held_out(SubjectKFold(4, subject="who", shuffle=True, random_state=0), X) != folds


@pytest.mark.parametrize(
    ("cv", "message"),
    [(SubjectKFold(), "needs the subjects"), (SubjectKFold(501, subject="who"), "too few")],
)
def test_impossible_splits_are_refused(panel, cv, message):
    with pytest.raises(ValueError, match=message):
        next(cv.split(panel[0]))


def test_iv_score_prefers_the_consistent_fit_to_the_better_predictor(data, scorer):
    def scores(scoring):
        options = {"cv": SubjectKFold(3, subject="subject"), "params": {"Z": data.Z}}
        models = ConcurrentIV(**ROLES), ConcurrentRegression(**ROLES)
        return [cross_val_score(m, data.X, data.y, scoring=scoring, **options) for m in models]

    assert np.greater(*scores(scorer)).all()
    assert np.less(*scores("r2")).all()


def test_search_finds_that_the_effect_varies(data, scorer):
    cv = SubjectKFold(3, subject="subject")
    search = GridSearchCV(ConcurrentIV(**ROLES), {"constant": ["x", None]}, scoring=scorer, cv=cv)
    assert search.fit(data.X, data.y, Z=data.Z).best_params_ == {"constant": None}


def test_iv_score_is_the_squared_error_along_the_instrument(data, scorer):
    model = ConcurrentIV(**ROLES).fit(data.X, data.y, data.Z)
    noise = np.random.default_rng(0).normal(size=len(data.y))
    fitted, z = model.predict(data.X), data.Z.z
    assert scorer(model, data.X, fitted + noise, Z=z) == pytest.approx(0, abs=0.002)
    expected = -np.mean((2 * z) ** 2)
    assert scorer(model, data.X, fitted + noise + 2 * z, Z=z) == pytest.approx(expected, rel=0.05)


def test_wide_curves_get_the_score_of_their_long_table(data, scorer):
    wide = data.X.assign(y=data.y, z=data.Z.z).pivot(index="subject", columns="time")
    weights = np.random.default_rng(0).random(len(wide))
    curves = ConcurrentRegression().fit(wide["x"], wide["y"])
    long = ConcurrentRegression(**ROLES).fit(data.X, data.y)
    expected = scorer(long, data.X, data.y, Z=data.Z, sample_weight=weights[data.X.subject])
    score = scorer(curves, wide["x"], wide["y"], Z=wide["z"], sample_weight=weights)
    assert score == pytest.approx(expected)
