"""Responses, forecasts and decompositions as tables and pictures."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from funcivlearn import FunctionalVAR


@pytest.fixture
def model(table):
    return FunctionalVAR(["$ per $_", "rate"]).fit(table.rename(columns={"gdp": "$ per $_"}))


@pytest.fixture
def response(model):
    slope = {"slope": lambda grid, curve: curve[-1] - curve[0]}
    return model.impulse_response("$ per $_", 8, n_draws=20, random_state=0, statistics=slope)


def test_the_long_table_holds_every_value_with_its_band(response, model):
    frame = response.to_frame()
    assert list(frame) == ["horizon", "variable", "point", "estimate", "lower", "upper"]
    assert len(frame) == 9 * 7
    assert_allclose(frame.query("point == 3")["upper"], response.upper.curves[3.0])
    assert_allclose(frame.query("variable == 'slope'")["estimate"], response.statistics["slope"])
    assert str(model.forecast(2).to_frame()["quarter"].iloc[1]) == "2020Q2"
    assert "90% band" in repr(response)
    assert "discarded" in repr(model.variance_decomposition())


def test_the_heat_map_draws_the_response(response):
    ax = response.plot()
    assert_allclose(ax.collections[0].get_array(), response.curves.T)
    assert ax.get_xlabel() == "horizon"
    ax.figure.canvas.draw()  # fails if the shock's name is read as mathematics


def test_slices_and_aggregates_draw_their_bands(response):
    for ax, pick in [
        (response.plot_slices(at=2), lambda layer: layer.curves.loc[2]),
        (response.plot_slices(points=[3]), lambda layer: layer.curves[3.0]),
        (response.plot_aggregates(), lambda layer: layer.aggregates["$ per $_"]),
        (response.plot_aggregates(names="slope"), lambda layer: layer.statistics["slope"]),
    ]:
        assert_allclose(ax.lines[0].get_ydata(), pick(response))
        band = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert np.isin(np.r_[pick(response.lower), pick(response.upper)], band).all()
        ax.figure.canvas.draw()


def test_every_result_draws_on_the_given_axes(model):
    for result in (
        model.forecast(3),
        model.counterfactual("curve"),
        model.variance_decomposition(4),
        model.historical_decomposition(),
        model.impulse_response("rate", 0, n_draws=0),
    ):
        ax = pyplot.subplots()[1]
        assert result.plot(ax) is ax
        assert ax.has_data()
    forecast = model.forecast(3)
    assert_allclose(forecast.plot_slices(at="2020Q2").lines[0].get_ydata(), forecast.curves.iloc[1])


def test_unknown_labels_are_refused(response, model):
    with pytest.raises(ValueError, match="at names 99"):
        response.plot_slices(at=99)
    with pytest.raises(ValueError, match="one of the two"):
        response.plot_slices(at=1, points=3)
    with pytest.raises(ValueError, match="names names 'gini'"):
        response.plot_aggregates(names="gini")
    with pytest.raises(ValueError, match="variable='cpi'"):
        model.variance_decomposition().plot(variable="cpi")
