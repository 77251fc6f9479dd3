"""A kind of error is one class, which every model that takes `cov_type` then uses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import funcivlearn as fl
from funcivlearn._core.study.covariance import ERROR_KINDS, Clustered
from tests.common.cases import Case

CLUSTERS = np.arange(120) % 40
CURVES = Case(None, "curves").data
SCALAR = Case(None, "scalar").data

# The toy below counts nine clusters as one, which leaves few to carry the instrument.
pytestmark = pytest.mark.filterwarnings("ignore:A single cluster, or very few")


class Tripled(Clustered):
    """A toy: three times the clustered error."""

    name = "tripled"
    with_jackknife = None

    def root(self, rows, scores):
        return 3 * super().root(rows, scores)

    def describe(self, rows):
        return f"tripled ({rows.n_clusters} clusters)"


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(ERROR_KINDS, "tripled", Tripled())


def _fit(model, data, cov_type):
    name = "estimator__cov_type" if isinstance(model, fl.TransformedIV) else "cov_type"
    return clone(model).set_params(**{name: cov_type}).fit(**data, clusters=CLUSTERS)


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")  # F falls ninefold
@pytest.mark.parametrize(
    "model",
    [
        fl.FIVE(2),
        fl.F2SLS(2),
        fl.TikhonovIV(0.01),
        fl.FunctionalPCR(2),
        fl.FunctionalRidge(0.01),
        fl.TransformedIV(fl.FIVE(2), fl.FPCA(3)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_curve_models_use_a_new_kind_of_error(toy, model):
    usual, tripled = (
        _fit(model, CURVES, cov_type).effect(1.0, target="projected")
        for cov_type in ("cluster", "tripled")
    )
    assert_allclose(tripled.estimate, usual.estimate)
    assert_allclose(tripled.std_error, 3 * usual.std_error)
    assert tripled.errors == "tripled (40 clusters)"


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_the_prior_uses_a_new_kind_of_error(toy):
    model = _fit(fl.GaussianProcessIV(), CURVES, "tripled")
    assert model.effect(1.0, target="projected").errors == "tripled (40 clusters)"
    # The tuning measures the rows' dependence by the same errors, and so finds far more.
    assert "design effect" in model.summary().sections["Tuning"]
    assert float(model.summary().sections["Tuning"]["design effect"].split()[0]) > 4


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_regularized_tsls_uses_a_new_kind_of_error(toy):
    model = fl.RegularizedTSLS("price", regularizer=None)
    usual, tripled = (_fit(model, SCALAR, cov_type) for cov_type in ("cluster", "tripled"))
    assert_allclose(tripled.coefficients()["std_error"], 3 * usual.coefficients()["std_error"])
    assert "tripled (40 clusters)" in str(tripled.summary())


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
def test_a_comparison_routes_to_a_new_kind_of_error_what_it_needs(toy):
    models = {name: fl.FIVE(2, cov_type=name) for name in ("robust", "tripled")}
    table = fl.compare_estimators(models, **CURVES, clusters=CLUSTERS, progress=False)
    assert_allclose(table.loc["tripled", "iv_score"], table.loc["robust", "iv_score"])
    with pytest.raises(ValueError, match="cov_type='tripled' needs clusters"):
        fl.compare_estimators(models, **CURVES, progress=False)
