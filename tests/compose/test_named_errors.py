"""TransformedIV says how its errors were made, in the words and figures of the model inside."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from funcivlearn import FIVE, GaussianProcessIV, RegularizedTSLS, TransformedIV
from funcivlearn.datasets import make_probit_instruments

# In this design a flat shock rests largely on the prior, which therefore has biases to name.
pytestmark = pytest.mark.filterwarnings("ignore:.*The shock is hardly identified")

WIDENINGS = "These standard errors were multiplied, to allow for"
MODELS = [FIVE(cov_type="cluster"), GaussianProcessIV(cov_type="cluster")]


def _triple(values):
    return 3 * values


def _third(values):
    return values / 3


def _textbook_error(estimate):
    return estimate.std_error / np.prod(list(estimate.adjustments.values()))


def _fit(model, y_transformer, X, y, Z):
    clusters = np.arange(len(X)) % 12
    return TransformedIV(model, y_transformer=y_transformer).fit(X, y, Z, clusters=clusters)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_change_of_units_keeps_every_adjustment_and_its_size(curves, model):
    wrapped = _fit(model, FunctionTransformer(_third, _triple), *curves)
    inner = wrapped.estimator_
    effect = wrapped.effect(1.0)
    expected = inner.effect(1.0)
    assert "12 clusters" in expected.errors
    assert len(expected.adjustments) > 0
    assert effect.errors == expected.errors
    assert effect.adjustments == pytest.approx(expected.adjustments)
    assert_allclose(effect.std_error, 3 * expected.std_error)

    # The wrapper integrates the allowances of y's points, where a spectral fit makes one for the
    # integral. So their sizes differ, and the errors agree once each is divided by its factors.
    contrast = wrapped.contrast(1.0, 1.0)
    expected = inner.contrast(1.0, 1.0)
    assert contrast.errors == expected.errors
    assert list(contrast.adjustments) == list(expected.adjustments)
    assert_allclose(_textbook_error(contrast), 3 * _textbook_error(expected))

    table = wrapped.coefficients().attrs
    expected = inner.coefficients().attrs
    assert table["errors"] == expected["errors"]
    assert list(table["adjustments"]) == list(expected["adjustments"])
    for name, factors in expected["adjustments"].items():
        assert table["adjustments"][name] == pytest.approx(factors)

    sections = wrapped.summary().sections
    expected = inner.summary().sections
    assert sections[WIDENINGS] == expected[WIDENINGS]
    assert sections["Sample"]["standard errors"] == expected["Sample"]["standard errors"]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_adjustments_are_named_after_a_nonlinear_step(curves, model):
    X, y, Z = curves
    wrapped = _fit(model, FunctionTransformer(np.log, np.exp), X, np.exp(y / 10), Z)
    result = wrapped.effect(1.0)
    expected = wrapped.estimator_.effect(1.0)
    assert result.errors == expected.errors
    assert len(result.adjustments) > 0
    assert list(result.adjustments) == list(expected.adjustments)
    assert all(name in repr(result) for name in result.adjustments)


def test_a_table_on_the_transformed_scale_keeps_the_description_of_its_errors():
    data = make_probit_instruments(500, n_instruments=10, concentration=300, random_state=0)
    wrapped = TransformedIV(RegularizedTSLS("x"), z_transformer=StandardScaler())
    wrapped.fit(data.X, data.latent, data.Z)
    expected = wrapped.estimator_.coefficients().attrs
    assert "errors" in expected
    assert wrapped.coefficients().attrs == expected
