"""Standard errors against linearmodels, a jackknife by hand, and invariances."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import F2SLS, NonlinearIV
from funcivlearn._core.study.covariance import ERROR_KINDS
from tests.common.test_kinds_of_error import Tripled
from tests.common.two_stage import reference, study
from tests.nonlinear.studies import convex, curves, scalars

CLUSTERS = np.arange(240) // 8
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 240)
#: For each kind of error: our arguments, our facts about the rows, and linearmodels' arguments.
KINDS = {
    "classical": ({}, {}, {"cov_type": "unadjusted"}),
    "robust": ({}, {}, {"cov_type": "robust"}),
    "cluster": ({}, {"clusters": CLUSTERS}, {"cov_type": "clustered", "clusters": CLUSTERS}),
    "hac": ({"hac_lags": 4}, {}, {"cov_type": "kernel", "bandwidth": 4}),
}


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("cov_type", KINDS)
def test_a_linear_model_of_scalars_equals_linearmodels(cov_type, weights):
    arguments, facts, theirs = KINDS[cov_type]
    data = study()
    model = NonlinearIV(linear=True, controls=["w", "w2"], cov_type=cov_type, **arguments)
    model.fit(data[["x", "w", "w2"]], data["y"], data[["z", "z2"]], weights, **facts)
    expected = reference(data, ["w", "w2"], ["z", "z2"], weights=weights, **theirs)
    names = ["x", "w", "w2"]
    assert_allclose(model.coefficients()["estimate"], expected.params[names], rtol=1e-6)
    assert_allclose(model.covariance(), expected.cov.loc[names, names], rtol=1e-6)
    assert_allclose(model.predict(data[names]), expected.fitted_values.iloc[:, 0], atol=1e-6)


@pytest.mark.parametrize("cov_type", ["classical", "robust"])
def test_a_straight_dose_response_has_the_error_of_an_intercept(cov_type):
    data = study()
    model = NonlinearIV(linear=True, cov_type=cov_type).fit(data[["x"]], data["y"], data["z"])
    expected = reference(data.assign(x=data["x"] - 1.5), **KINDS[cov_type][2])
    dose = model.dose_response(1.5)
    assert_allclose(dose.estimate, expected.params["intercept"])
    assert_allclose(dose.std_error, expected.std_errors["intercept"])


def test_a_linear_model_with_two_groups_is_two_stage_least_squares_in_each():
    data = scalars(lambda x: x, n=400)
    data["y"] += data["m"] * data["x"]
    model = NonlinearIV(linear=True, modifier="m").fit(data[["x", "m"]], data["y"], data["z"])
    slopes = []
    for group, rows in data.groupby("m"):
        expected = IV2SLS(rows["y"], np.ones(len(rows)), rows["x"], rows["z"]).fit().params
        dose = model.dose_response([0, 1], modifier=group)
        assert_allclose(dose.estimate, expected.cumsum(), rtol=1e-6)
        slopes.append(expected["x"])
    assert_allclose(model.coefficients().loc["x:m", "estimate"], slopes[1] - slopes[0])


@pytest.mark.parametrize("absorb", [None, "unit"])
@pytest.mark.parametrize("cov_type", ["cr3", "driscoll_kraay"])
def test_the_other_kinds_of_error_equal_the_linear_familys(cov_type, absorb):
    data = study(strength=2).set_axis(pd.Index(np.arange(240) % 7, name="unit"))
    facts = {"clusters" if cov_type == "cr3" else "periods": CLUSTERS, "sample_weight": WEIGHTS}
    arguments = {"controls": "w", "cov_type": cov_type, "absorb": absorb}
    ours, theirs = (
        model.fit(data[["x", "w"]], data["y"], data["z"], **facts).coefficients()
        for model in (NonlinearIV(linear=True, **arguments), F2SLS(1, **arguments))
    )
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)


def test_cr3_on_curves_is_the_jackknife_of_the_pooled_moments():
    """With a scalar x and a flat effect, the slope at y's mean is the only free coefficient."""
    X, y, Z = curves(lambda x: x, n=96, grid=range(3))
    x, z = X[[0]].to_numpy(), Z[0].to_numpy()
    clusters = np.arange(96) // 8
    model = NonlinearIV(linear=True, cov_type="cr3").fit(x, y, z, clusters=clusters)
    solver = model._fit.errors.solver
    operators = model._fit.terms.operators[:, :, 0]
    shares = np.full(3, 1 / 3)
    line = x[:, 0] / model._fit.terms.functions.spread
    moved = np.polyfit(z, line, 1)[0] * (z - z.mean())

    def slope_without(cluster):
        """The solver is held, and what it shrinks away is kept as on all the rows."""
        kept = clusters != cluster
        instrument = moved[kept] - moved[kept].mean()
        moments = operators * shares @ (instrument @ y.to_numpy()[kept])
        gram = operators * shares @ operators.T
        lost = gram * (moved @ line - instrument @ line[kept])
        coefficients = np.linalg.solve(np.eye(3) - solver @ lost, solver @ moments)
        return coefficients @ operators @ shares / model._fit.terms.functions.spread

    row = model.coefficients().iloc[0]
    changes = np.array([slope_without(cluster) for cluster in range(12)]) - row["estimate"]
    sampling_error = row["std_error"] * np.sqrt(1 - row["prior_share"])
    assert_allclose(sampling_error, np.sqrt(11 / 12 * np.sum(changes**2)), rtol=1e-6)


#: Shift-share errors are refused, since they need an estimate that is linear in the instruments.
OFFERED = [kind for kind in ERROR_KINDS.values() if kind.general and not kind.random_shocks]


@pytest.mark.parametrize("kind", OFFERED, ids=lambda kind: kind.name)
def test_every_general_kind_gives_like_errors_on_independent_curves(kind):
    X, y, Z = curves(n=400, grid=range(4))
    facts = {name: np.arange(400) for name in kind.accepts}
    model = NonlinearIV(cov_type=kind.name).fit(X, y, Z, **facts)
    robust = NonlinearIV().fit(X, y, Z)
    for question in ("dose_response", "coefficient"):
        found, expected = (getattr(each, question)() for each in (model, robust))
        assert_allclose(found.std_error, expected.std_error, rtol=0.3)
        assert found.errors == model._fit.observations.describe()


# The toy kind also divides the F, and the effective number of clusters, by nine.
@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.filterwarnings("ignore:A single cluster")
def test_a_new_kind_of_error_is_used_unchanged(monkeypatch):
    monkeypatch.setitem(ERROR_KINDS, "tripled", Tripled())
    data = study(strength=2)

    def dose(cov_type, linear):
        model = NonlinearIV(linear=linear, cov_type=cov_type)
        return model.fit(data[["x"]], data["y"], data["z"], clusters=CLUSTERS).dose_response()

    assert_allclose(dose("tripled", True).std_error, 3 * dose("cluster", True).std_error)
    assert (dose("tripled", False).std_error > 2 * dose("cluster", False).std_error).all()


def test_absorbed_effects_equal_their_dummies():
    """So x is bent before the effects are removed, as it must be."""
    X, y, Z = curves(n=300, grid=range(4))
    shop = np.arange(300) % 15
    X += shop[:, None] / 5
    y += convex(X) - convex(X - shop[:, None] / 5) + np.cos(shop)[:, None]
    X = X.assign(shop=pd.Categorical(shop))
    absorbed = NonlinearIV(absorb="shop").fit(X, y, Z)
    dummies = NonlinearIV(controls="shop").fit(X, y, Z)
    assert absorbed.bent_
    assert_allclose(absorbed.predict(X), dummies.predict(X), atol=1e-6)
    assert_allclose(absorbed.dose_response().to_frame(), dummies.dose_response().to_frame(), 1e-4)
    assert absorbed.fixed_effects()["shop"].shape == (15, 4)


def test_clustering_by_an_absorbed_factor_leaves_the_height_its_error():
    data = study(strength=2).assign(firm=CLUSTERS)
    model = NonlinearIV(linear=True, absorb="firm", cov_type="cluster")
    model.fit(data[["x", "firm"]], data["y"], data["z"], clusters=CLUSTERS)
    residuals = data["y"] - model.predict(data[["x", "firm"]])
    at_mean = model.dose_response(data["x"].mean())
    assert_allclose(at_mean.std_error, residuals.std(ddof=0) / np.sqrt(240))


def test_counts_equal_repeated_rows_in_errors_and_tests():
    data = scalars(n=200)
    counts = np.arange(200) % 3
    model = NonlinearIV(controls="w", modifier="m")
    summaries = []
    for rows, weights in [(data, counts), (data.loc[data.index.repeat(counts)], None)]:
        model.fit(rows[["x", "w", "m"]], rows["y"], rows["z"], weights)
        tests = model.summary().sections["Tests"]["statistic"]
        summaries.append(np.r_[model.dose_response(modifier=1).std_error, tests])
    assert_allclose(*summaries, rtol=1e-5)


def test_slices_of_rows_change_nothing(monkeypatch):
    X, y, Z = curves(n=300, grid=range(4))
    X = X.assign(shop=np.arange(300) % 10, w=np.cos(np.arange(300)))
    model = NonlinearIV(controls="w", absorb="shop")
    whole = model.fit(X, y, Z).effect(0.2).to_frame()
    monkeypatch.setattr("funcivlearn._core.algebra.moments._NUMBERS_PER_PIECE", 1)
    assert_allclose(model.fit(X, y, Z).effect(0.2).to_frame(), whole, rtol=1e-6)
