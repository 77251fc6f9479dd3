import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.integrate import trapezoid
from scipy.stats import norm
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from funcivlearn import (
    FIVE,
    FPCA,
    BasisSmoother,
    CLRTransformer,
    CurveInterpolator,
    Detrender,
    FunctionalRidge,
    InferenceWarning,
    KernelDensitySmoother,
    KernelSmoother,
    QuantileCurves,
    SpecificationWarning,
    TransformedIV,
    UntidyInputWarning,
    compare_estimators,
    make_iv_scorer,
)
from funcivlearn.datasets import make_density_autoregression
from funcivlearn.metrics import integrated_r2_score

# Instrument strength is beside the point in these small samples.
pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")

GRID = np.linspace(0, 1, 21) ** 1.2
BANDS = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def samples():
    data = make_density_autoregression(60, sample_size=200, random_state=0)
    return data.X, data.y, data.Z


def to_clr():
    return make_pipeline(KernelDensitySmoother(0.08, grid=GRID, bounds=(0, 1)), CLRTransformer())


def density_model():
    return TransformedIV(FIVE(n_components=2), to_clr(), to_clr(), to_clr())


@pytest.mark.filterwarnings("ignore::funcivlearn.MissingInstrumentsWarning")  # checks pass no Z
@parametrize_with_checks([TransformedIV(FIVE()), TransformedIV(FunctionalRidge(), FPCA(), FPCA())])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("routing", [False, True])
def test_samples_to_densities_equals_the_steps_by_hand(samples, routing):
    smoother, clr = KernelDensitySmoother(0.08, grid=GRID, bounds=(0, 1)), CLRTransformer(grid=GRID)
    X, y, Z = (clr.fit_transform(smoother.fit_transform(part)) for part in samples)
    inner = FIVE(n_components=2, x_grid=GRID, y_grid=GRID, z_grid=GRID).fit(X, y, Z)
    expected = clr.inverse_transform(inner.predict(X))
    ragged = [list(part.to_numpy()) for part in samples]
    ragged[0][0] = np.append(ragged[0][0], np.nan)
    for inputs in (samples, ragged):
        with config_context(enable_metadata_routing=routing):
            model = pickle.loads(pickle.dumps(density_model().fit(*inputs)))
            assert_allclose(model.predict(inputs[0]), expected)
        assert_allclose(model.y_grid_, GRID)
        r2 = integrated_r2_score(smoother.transform(samples[1]), expected, grid=GRID)
        assert_allclose(model.score(*inputs[:2]), r2)


def test_effect_on_a_density_is_a_difference_of_densities_and_small_ones_follow_the_delta_method(
    samples,
):
    model = density_model().fit(*samples)
    shock, clr = 0.2 * np.sin(2 * np.pi * GRID), model.y_transformer_[1]
    inner = model.estimator_.effect(shock, target="projected")
    found = model.effect(shock, target="projected", scale="transformed")
    mean = clr.transform(model.y_transformer_[0].transform(samples[1])).mean(axis=0)
    before, after = clr.inverse_transform([mean, mean + inner.estimate])
    assert_allclose(found.estimate, after - before, atol=1e-12)
    # The mean of a density p moves by ∫(t − mean)·p·δ when its log-ratio moves by δ.
    gradient = (GRID - trapezoid(GRID * before, GRID)) * before
    expected = model.estimator_.contrast(1e-6 * shock, gradient, target="projected")
    small = model.contrast(1e-6 * shock, lambda t: t, target="projected", scale="transformed")
    assert_allclose(small.std_error, expected.std_error, rtol=1e-5)
    moved = model.contrast(shock, lambda t: t, target="projected", scale="transformed")
    assert_allclose(moved.estimate, trapezoid(GRID * found.estimate, GRID))


def test_bands_allow_for_the_curvature_of_an_inverse(curves):
    X, y, Z = curves
    total = y.sum(axis=1)
    cubic = FunctionTransformer(np.cbrt, lambda v: v**3, check_inverse=False)
    model = TransformedIV(FIVE(n_components=2), y_transformer=cubic)
    model.fit(X, (total - total.mean()) ** 3, Z)
    inner = model.estimator_.effect(1.0, target="projected")
    draws = inner.estimate + inner.std_error * norm.ppf(np.linspace(0, 1, 10_001)[1:-1])
    expected = np.sqrt(np.mean((draws**3 - inner.estimate**3) ** 2))
    assert_allclose(model.effect(1.0, target="projected").std_error, expected, rtol=0.005)


def test_a_shock_to_a_density_starts_from_the_mean_density(samples):
    model = density_model().fit(*samples)
    smoother, clr = model.x_transformer_
    mean, shock = smoother.transform(samples[0]).mean(axis=0), 0.1 * np.sin(2 * np.pi * GRID)
    inner = np.diff(clr.transform([mean, mean + shock]), axis=0)[0]
    expected = model.effect(inner, target="projected", scale="transformed")
    assert_allclose(model.effect(shock, target="projected").estimate, expected.estimate)
    with pytest.raises(ValueError, match="mean curve of X plus shock"):
        model.effect(-5.0)


@pytest.mark.parametrize(
    "transformers",
    [
        (FPCA(), FPCA(), FPCA()),
        (Detrender(0), make_pipeline(CurveInterpolator(), StandardScaler(), Detrender(0)), None),
    ],
    ids=["fpca", "affine"],
)
def test_steps_that_lose_nothing_change_no_prediction_effect_or_band(curves, transformers):
    model = TransformedIV(FIVE(n_components=3), *transformers).fit(*curves)
    plain = FIVE(n_components=3).fit(*curves)
    assert_allclose(model.predict(curves[0].iloc[:, ::-1]), plain.predict(curves[0]), atol=1e-9)
    assert_allclose(model.score(curves[0], curves[1].iloc[:, ::-1]), plain.score(*curves[:2]))
    found, expected = (m.effect(np.sin, target="projected").to_frame() for m in (model, plain))
    pd.testing.assert_frame_equal(found[BANDS], expected[BANDS], atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*band")  # the estimator's own cautions
@pytest.mark.parametrize("step", [FPCA(1), PCA(1), KernelSmoother(0.3)], ids=repr)
def test_a_shock_that_a_step_drops_is_reported(curves, step):
    model = TransformedIV(FunctionalRidge(), step).fit(*curves[:2])
    with pytest.warns(InferenceWarning, match=r"(9\d|100)% of the shock is lost in x_transformer"):
        model.effect((-1.0) ** np.arange(12))
    model.effect(getattr(model.x_transformer_, "components_", [1.0])[0])


def test_a_shock_that_adds_mass_to_a_density_is_reported(samples):
    with pytest.warns(UntidyInputWarning, match="changes the total mass"):
        density_model().fit(*samples).effect(1.0, target="projected")


def test_a_density_on_whole_numbers_keeps_its_mass(curves, samples):
    steps = make_pipeline(KernelDensitySmoother(1, grid=11, bounds=(0, 10)), CLRTransformer())
    X, _, Z = (part.to_numpy()[:60] for part in curves)
    model = TransformedIV(FIVE(2), y_transformer=steps).fit(X, 10 * samples[1], Z)
    assert_allclose(model.contrast(1.0, 1.0, target="projected").estimate, 0, atol=1e-12)


def test_counts_are_scored_as_the_densities_that_are_predicted(curves):
    X, y, Z = curves
    counts = 100 * np.exp(y)
    densities = counts.div(trapezoid(counts, y.columns), axis=0)
    model = TransformedIV(FIVE(2), y_transformer=CLRTransformer()).fit(X, counts, Z)
    assert_allclose(model.score(X, counts), integrated_r2_score(densities, model.predict(X)))
    gappy = counts.mask(np.eye(*y.shape, k=3, dtype=bool))
    steps = make_pipeline(CurveInterpolator(), CLRTransformer())
    model = TransformedIV(FIVE(2), y_transformer=steps).fit(X, gappy, Z)
    filled = pd.DataFrame(CurveInterpolator().fit_transform(gappy), y.index, y.columns)
    assert_allclose(model.score(X, gappy), model.score(X, filled))


@pytest.mark.parametrize(
    "step", [BasisSmoother(), make_pipeline(StandardScaler(), FPCA(4))], ids=["smoother", "fpca"]
)
def test_the_estimators_grids_serve_the_transformers(curves, step):
    grid = np.linspace(0, 1, 12) ** 2
    arrays = [part.to_numpy() for part in curves]
    frames = [pd.DataFrame(part, columns=grid) for part in arrays]
    inner = FIVE(2, x_grid=grid, y_grid=grid, z_grid=grid)
    found = TransformedIV(inner, step, step, step).fit(*arrays)
    expected = TransformedIV(FIVE(2), step, step, step).fit(*frames)
    assert_allclose(found.predict(arrays[0]), expected.predict(frames[0]), atol=1e-9)
    assert_allclose(*(m.contrast(np.sin, np.cos, target="projected").estimate
                      for m in (found, expected)))  # fmt: skip


def test_an_array_can_be_smoothed_and_then_detrended(curves):
    model = TransformedIV(FIVE(2), make_pipeline(BasisSmoother(), Detrender()))
    arrays = [part.to_numpy() for part in curves]
    smooth = pd.DataFrame(BasisSmoother().fit_transform(arrays[0]))
    X = signal.detrend(smooth, axis=0)
    expected = FIVE(2).fit(X, *arrays[1:]).predict(X)
    assert_allclose(model.fit(*arrays).predict(arrays[0]), expected, atol=1e-9)


@pytest.mark.parametrize("labelled", [True, False])
def test_controls_weights_and_clusters_reach_the_estimator(curves, labelled):
    X, y, Z = curves
    groups, weights = np.arange(300) // 5, np.linspace(0.5, 1.5, 300)
    control = np.array(["a", "b", "c"])[groups % 3] if labelled else np.cos(groups)
    both = X.assign(region=control) if labelled else np.column_stack([control, X])
    fpca = FPCA(4, grid=X.columns)
    inner = FIVE(n_components=3, controls=["region"] if labelled else [0], cov_type="cluster")
    model = TransformedIV(inner, fpca).fit(both, y, Z, sample_weight=weights, clusters=groups)

    scores = pd.DataFrame(fpca.fit(X, sample_weight=weights).transform(X)).assign(region=control)
    expected = clone(inner).set_params(controls=["region"])
    expected.fit(scores, y, Z, sample_weight=weights, clusters=groups)
    assert_allclose(model.predict(both), expected.predict(scores), atol=1e-10)
    assert_allclose(
        model.effect(fpca.components_[0], target="projected").std_error,
        expected.effect([1, 0, 0, 0], target="projected").std_error,
    )


def test_a_trend_is_added_back_at_the_times_of_new_rows(curves):
    X, y, Z = curves
    trend = np.arange(300.0)[:, None]
    model = TransformedIV(FIVE(n_components=3), y_transformer=Detrender())
    level = clone(model).fit(X[:200], y[:200], Z[:200]).predict(X[250:])
    rising = clone(model).fit(X[:200], (y + trend)[:200], Z[:200]).predict(X[250:])
    assert_allclose(rising, level + trend[250:])


def test_a_scalar_outcome_stays_scalar_and_a_plain_regressor_gets_no_instrument(curves):
    X, y, Z = curves
    total, log = np.exp(y.sum(axis=1)), FunctionTransformer(np.log, np.exp)
    found = TransformedIV(Ridge(), y_transformer=log).fit(X, total, Z).predict(X)
    assert_allclose(found, np.exp(Ridge().fit(X, np.log(total)).predict(X)))


def test_score_compares_with_the_observed_outcome_not_the_smoothed_one(curves):
    X, y, Z = curves
    model = TransformedIV(FIVE(), y_transformer=BasisSmoother(alpha=1e4)).fit(X, y, Z)
    assert_allclose(model.score(X, y), integrated_r2_score(y, model.predict(X)))


def test_transformers_see_only_the_training_fold(curves):
    X, y, Z = curves
    model = TransformedIV(FIVE(n_components=2), FPCA(3), FPCA(3), FPCA(3))
    folds = cross_validate(model, X, y, params={"Z": Z}, cv=2, return_estimator=True)
    first = folds["estimator"][0]
    for name, data in zip("xyz", curves, strict=True):
        assert_allclose(getattr(first, f"{name}_transformer_").mean_, data[150:].mean(), atol=1e-12)
    assert not hasattr(model.x_transformer, "mean_")


def test_a_search_scores_the_estimator_on_transformed_folds(samples):
    X, y, Z = samples
    candidates = {
        "x_transformer__kerneldensitysmoother__bandwidth": [0.05, 0.08],
        "estimator__n_components": [2],
    }
    with config_context(enable_metadata_routing=True):
        scorer = make_iv_scorer()
        search = GridSearchCV(density_model(), candidates, scoring=scorer, cv=2, refit=False)
        scores = search.fit(X, y, Z=Z).cv_results_["split0_test_score"]
    train, test = next(KFold(2).split(X))
    parts = [to_clr().set_output(transform="pandas").fit_transform(part) for part in samples]
    inner = FIVE(n_components=2).fit(*(part.iloc[train] for part in parts))
    assert_allclose(scores[1], scorer(inner, *(part.iloc[test] for part in parts)))
    assert scores[0] != scores[1]


@pytest.mark.parametrize("name", ["y_transformer", "z_transformer"])
def test_a_search_over_the_yardstick_is_reported(curves, name):
    X, y, Z = curves
    model = TransformedIV(FIVE(n_components=1), **{name: BasisSmoother()})
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, {f"{name}__alpha": [1, 1e4]}, scoring=make_iv_scorer(), cv=2)
        with pytest.warns(SpecificationWarning, match=f"{name}__alpha was set.*not comparable"):
            search.fit(X, y, Z=Z)


def test_models_of_samples_can_be_compared(samples):
    folds = [(np.arange(40), np.arange(40, 60))]
    table = compare_estimators({"iv": density_model()}, *samples, cv=folds, progress=False)
    model = density_model().fit(*(part.iloc[:40] for part in samples))
    errors = model.predict(samples[0][40:]) - model.y_transformer_[0].transform(samples[1][40:])
    assert_allclose(table.loc["iv", "prediction_error"], trapezoid(errors**2, GRID).mean())


def test_errors_name_the_input_and_leave_the_model_as_it_was(curves, samples):
    X, y, Z = samples
    model = density_model().fit(X, y, Z)
    before = model.predict(X)
    with pytest.raises(ValueError, match="In z_transformer: .*Z.*outside bounds"):
        model.fit(X * 0.5, y, Z + 1)
    with pytest.raises(ValueError, match="row indexes of X and y differ"):
        model.fit(X, y.iloc[::-1], Z)
    assert_array_equal(model.predict(X), before)
    with pytest.raises(ValueError, match="Set y_transformer"):
        TransformedIV(FIVE(), QuantileCurves(grid=1)).fit([[1, 2], [1, 2, 4]], [[1, 2], [1, 2, 4]])
    with pytest.raises(TypeError, match="x_transformer=.* is not a transformer"):
        TransformedIV(FIVE(), [BasisSmoother(), FPCA()]).fit(*curves)
    with pytest.raises(ValueError, match="no columns for controls"):
        TransformedIV(FIVE(controls=[0]), QuantileCurves()).fit([[1, 2], [1, 2, 4]], [1, 2])
    one_way = TransformedIV(FIVE(), y_transformer=FunctionTransformer(np.tanh)).fit(*curves)
    with pytest.raises(ValueError, match="FunctionTransformer in y_transformer has no inverse"):
        one_way.predict(curves[0])
