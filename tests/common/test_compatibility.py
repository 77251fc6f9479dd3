"""Programs keep working, and stored models keep opening."""

import io
import pickle
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

import funcivlearn
from funcivlearn._core import base
from tests.common.cases import CASES
from tests.common.record import STORED, answers, open_stored, public_api, recorded_answers
from tests.common.variants import VARIANTS

BY_NAME = {str(case): case for case in CASES + VARIANTS}


def test_public_names_and_signatures_are_the_recorded_ones():
    assert public_api() == (STORED / "api.txt").read_text().splitlines()


def test_every_public_name_is_in_the_reference():
    listed = (Path(__file__).parents[2] / "doc/api.rst").read_text().split()
    for module in ("datasets", "metrics", "results", "preprocessing", "plotting", "exceptions"):
        for name in import_module(f"funcivlearn.{module}").__all__:
            assert name in listed or f"{module}.{name}" in listed
    assert set(funcivlearn.__all__) <= set(listed)


def test_every_class_has_a_case_and_a_stored_model():
    public = (getattr(funcivlearn, name) for name in funcivlearn.__all__)
    classes = {
        item for item in public if isinstance(item, type) and issubclass(item, BaseEstimator)
    }
    # A search holds scikit-learn's objects too, and so is stored with the results.
    classes.remove(funcivlearn.IVSearchCV)
    assert classes == {type(case.model) for case in CASES}
    assert {path.stem for path in STORED.glob("*/*.pickle")} == set(BY_NAME)


each_stored_model = pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)


@each_stored_model
def test_a_stored_model_gives_its_recorded_answers(path):
    """Tables may have gained columns at their end, and a summary figures anywhere."""
    found = answers(BY_NAME[path.stem], open_stored(path))
    for name, expected in recorded_answers(path).items():
        if name == "summary":
            shown = np.isclose(expected[:, None], found[name], 1e-6, 1e-9, equal_nan=True)
            assert expected[~shown.any(axis=1)].tolist() == []
        else:
            values = found[name][..., : expected.shape[-1]] if name == "result" else found[name]
            assert_allclose(values, expected, rtol=1e-6, atol=1e-9, err_msg=name)


@each_stored_model
def test_no_correction_changes_a_stored_estimate_or_prediction(path):
    corrected = recorded_answers(path)
    with np.load(path.with_suffix(".npz")) as first:
        assert_array_equal(corrected["answer"], first["answer"])
        if "result" in first:
            assert_allclose(corrected["result"][:, 0], first["result"][:, 0], rtol=1e-6, atol=1e-9)


@each_stored_model
def test_a_stored_model_can_be_shown_and_cloned(path):
    model, unfitted = open_stored(path), BY_NAME[path.stem].model
    assert repr(model) == repr(clone(model)) == repr(unfitted)


def test_an_argument_that_is_newer_than_a_stored_model_takes_its_default(case):
    older = clone(case.model)
    default = type(older)(*["required"] * (type(older) is funcivlearn.TransformedIV))
    name = list(older.get_params(deep=False))[-1]
    delattr(older, name)
    assert getattr(pickle.loads(pickle.dumps(older)), name) == getattr(default, name)


def test_stored_state_is_arrays_and_built_in_types(fitted):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.split(".")[0] in ("numpy", "builtins") or name in funcivlearn.__all__
            return super().find_class(module, name)

    assert type(Strict(io.BytesIO(pickle.dumps(fitted))).load()) is type(fitted)


def test_joblib_round_trip(case, fitted, expected, tmp_path):
    joblib.dump(fitted, tmp_path / "model")
    assert_array_equal(case.answer(joblib.load(tmp_path / "model"), case.data["X"]), expected)


def test_a_newer_format_is_refused(fitted, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        stored = pickle.dumps(fitted)
    with pytest.raises(ValueError, match="stored in format .* Upgrade funcivlearn"):
        pickle.loads(stored)
