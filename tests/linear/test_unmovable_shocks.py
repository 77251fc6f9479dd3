"""A shock along which X never varies, as a rise in a density's height, is called what it is."""

import re

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import funcivlearn as fl
from funcivlearn._inference.columns import widening_note
from funcivlearn.exceptions import InferenceWarning, MissingInstrumentsWarning


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    z, confounder = rng.normal(size=(2, 120))
    centre = z + 0.5 * confounder
    smoother = fl.KernelDensitySmoother(bandwidth=1.0, grid=np.linspace(-12, 12, 33))
    samples = centre[:, None] + rng.normal(size=(120, 40))
    return smoother.set_output(transform="pandas").fit_transform(samples), centre + confounder, z


@pytest.mark.parametrize("model", [fl.FIVE(1), fl.TikhonovIV(), fl.GaussianProcessIV()], ids=repr)
def test_a_rise_in_height_gets_one_warning_that_names_the_remedy(model, data):
    model.fit(*data)
    with pytest.warns(InferenceWarning, match="never varies.*integrates to 0") as caught:
        result = model.contrast(1.0)
    assert len(caught) == 1
    assert not re.search(r"× \d{4}", str(result))


def test_a_difference_of_densities_or_no_shock_is_not_called_unmovable(data):
    X, _, z = data
    model = fl.FIVE(1).fit(*data)
    assert model.contrast(X[z > 0].mean() - X[z < 0].mean()).lower > 0
    assert model.contrast(0.0).estimate == 0


def test_an_adjustment_of_rounding_is_printed_as_the_whole_error(data):
    model = fl.FIVE(1).fit(*data)
    with pytest.warns(InferenceWarning, match="never varies"):
        shown = [model.contrast(1.0), model.summary(), fl.regression_table(model)]
    for item in shown:
        text = " ".join(str(item).split())
        assert "whole error" in text
        assert not re.search(r"(×|by|to) (\d{5}|inf)", text)


def test_the_other_rows_keep_their_factors():
    note = widening_note({"bias": np.array([np.inf, 1.1, np.nan, 1.3])})
    assert note == (
        "Errors were multiplied by 1.10 to 1.30 for bias. The whole error of some rows is for bias."
    )


def test_a_summary_does_not_lead_with_the_effect_of_a_rise_in_height(data):
    X, y, z = data
    assert "ignore its estimate" in " ".join(str(fl.FIVE(1).fit(X, y, z).summary()).split()[:40])
    free = X + np.random.default_rng(0).normal(scale=0.01, size=X.shape)
    assert "ignore its estimate" not in " ".join(str(fl.FIVE(1).fit(free, y, z).summary()).split())


def test_a_table_says_why_a_model_of_densities_has_no_column():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 120))
    samples = z[:, None] + rng.normal(size=(120, 40))
    smoother = fl.KernelDensitySmoother(bandwidth=1.0)
    with pytest.raises(TypeError, match="X holds densities"):
        fl.regression_table(fl.TransformedIV(fl.FIVE(1), smoother).fit(samples, y, z))
    with pytest.raises(TypeError, match="last step are for the transformed X"):
        fl.regression_table(make_pipeline(smoother, fl.FunctionalRidge()).fit(samples, y))


def test_clean_densities_are_not_taken_to_rest_on_a_few_rows():
    smoother = fl.KernelDensitySmoother(bandwidth=1.0).set_output(transform="pandas")
    for seed in range(20):
        rng = np.random.default_rng(seed)
        centre, noise = rng.normal(size=(2, 120))
        densities = smoother.fit_transform(centre[:, None] + rng.normal(size=(120, 40)))
        with pytest.warns(MissingInstrumentsWarning) as caught:
            fl.GaussianProcessIV().fit(densities, centre + noise)
        assert len(caught) == 1
