"""A stored prior keeps its answers when the constants of the shapes are retuned."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn import GaussianProcessIV
from funcivlearn._core.input.grids import trapezoid_weights
from funcivlearn.linear._prior import curves, shapes, solver
from tests.common.record import STORED, open_stored
from tests.linear.prior.designs import simulate


def retune(monkeypatch):
    """Change every constant from which the features of a term are built, and the looser prior."""

    def changed(process):
        if process is None:
            return None
        return replace(
            process,
            smoothness=1.5,
            range=process.range / 2,
            fade=process.fade / 2,
            knots_per_unit=37,
            smallest_variance=0.01,
        )

    for name, shape in shapes.SHAPES.items():
        retuned = replace(shape, along=changed(shape.along), across=changed(shape.across))
        monkeypatch.setitem(shapes.SHAPES, name, retuned)
    monkeypatch.setattr(shapes, "_KNOTS_PER_UNIT", 37)
    monkeypatch.setattr(shapes, "_SMALLEST_MATERN_VARIANCE", 0.01)
    monkeypatch.setattr(shapes, "_SMALLEST_GAUSSIAN_VARIANCE", 0.01)
    monkeypatch.setattr(curves, "_MOST_NODES", 4)
    monkeypatch.setattr(solver, "LOOSE_VARIANCE_FACTOR", 9)
    shapes.eigenfunctions.cache_clear()


@pytest.mark.parametrize("name", ["GaussianProcessIV", "GaussianProcessIV-hac"])
def test_a_prior_of_format_2_keeps_its_answers(name, monkeypatch):
    path = STORED / "format-2" / f"{name}.pickle"
    before = open_stored(path).effect(1.0).to_frame()
    retune(monkeypatch)
    model = open_stored(path)
    after = model.effect(1.0)
    assert_allclose(after.to_frame(), before, rtol=1e-9)
    with np.load(path.with_suffix(".npz")) as recorded:
        assert_allclose(after.estimate, recorded["result"][:, 0], rtol=1e-6)


def test_a_new_prior_keeps_its_answers_and_they_agree_with_its_predictions(monkeypatch):
    X, y, Z, _ = simulate(own=1)
    model = GaussianProcessIV().fit(X, y, Z)
    before = model.effect(1.0).to_frame()
    stored = pickle.dumps(model)

    retune(monkeypatch)
    opened = pickle.loads(stored)
    assert_allclose(opened.effect(1.0).to_frame(), before, rtol=1e-9)
    change = opened.predict(X + 1)[0] - opened.predict(X)[0]
    expected = change @ trapezoid_weights(opened.y_grid_)
    assert opened.contrast(1.0, 1.0).estimate == pytest.approx(expected)
    # The retuning is real: it does change a new fit.
    assert np.abs(GaussianProcessIV().fit(X, y, Z).coef_ - model.coef_).max() > 0.01
