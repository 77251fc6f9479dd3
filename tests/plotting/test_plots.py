import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FunctionalRidge
from funcivlearn.plotting import plot_curves


def table(columns):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(30, len(columns))), columns=columns)


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([r"$\bad$", "b"], name=r"$\worse$"),
        pd.date_range("2020", periods=3, freq="MS"),
        pd.MultiIndex.from_product([[r"$\a$", "b"], [0, 1]]),
        pd.Index([0.5]),
    ],
)
def test_every_kind_of_label_is_drawn_as_text(columns):
    data = table(columns)
    model = FunctionalRidge().fit(data, data.shift(fill_value=0))
    effect = model.effect(1.0)
    assert list(effect.to_frame().index) == list(columns)
    for ax in (effect.plot(), model.plot_kernel()):
        ax.figure.canvas.draw()  # raises if a label is read as mathematics
    assert_allclose(
        np.concatenate(
            [line.get_ydata() for line in effect.plot().lines if line.get_linewidth() > 1]
        )[: len(columns)],
        effect.estimate,
    )


def test_a_sample_of_curves_shows_the_mean_of_all():
    data = table(["2", "10", "1"]).mask(lambda values: values > 1)
    ax = plot_curves(data, n_curves=4)
    assert len(ax.lines) == 5
    assert_allclose(ax.lines[-1].get_xydata(), np.c_[[1, 2, 10], data[["1", "2", "10"]].mean()])


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"funcivlearn\[plot\]"):
        plot_curves(table([0, 1]))
