"""Responses, forecasts and decompositions as tables and pictures."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from funcivlearn import FunctionalLP, FunctionalVAR
from funcivlearn.datasets import make_functional_var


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


def test_panels_lay_one_response_over_another(table):
    var, lp = (
        model(["gdp", "rate"], n_components=1.0).fit(table).impulse_response("gdp", 8, n_draws=20)
        for model in (FunctionalVAR, FunctionalLP)
    )
    panels = lp.plot_panels(points=3, compare=var, units={"rate": "%"}, uniform=True)
    assert [ax.get_title() for ax in panels] == ["gdp", "rate", "point = 3"]
    assert [ax.get_ylabel() for ax in panels] == ["response to gdp", "%", "response to gdp"]
    assert {(ax.get_xlabel(), ax.get_xlim()) for ax in panels} == {("horizon", (0, 8))}
    legend = [text.get_text() for text in panels[0].get_legend().get_texts()]
    assert legend == ["local projection, 90% band", "VAR, 90% band"]
    for line, response in zip(panels[2].lines, (lp, var), strict=False):
        assert_allclose(line.get_ydata(), response.curves[3.0])
    assert np.isin(
        lp.uniform_upper.curves[3.0], panels[2].collections[1].get_paths()[0].vertices
    ).all()
    assert np.ptp(panels[0].get_ylim()) > 100 * np.ptp(panels[1].get_ylim())
    impact = FunctionalLP(["gdp", "rate"]).fit(table).impulse_response("gdp", 0)
    assert impact.plot_panels(names="gdp")[0].get_ylim()[0] <= 0
    with pytest.raises(ValueError, match="1 panel.*2 series"):
        lp.plot_panels(panels[0])


def test_panels_say_so_when_they_hold_different_kinds_of_response(table):
    model = FunctionalLP(["gdp", "rate"]).fit(table)
    summed = model.impulse_response("rate", 4, cumulative=True)
    ax = model.impulse_response("gdp", 4).plot_panels(compare=summed)[0]
    legend = [text.get_text().split(":")[0] for text in ax.get_legend().get_texts()]
    assert legend == ["response to gdp", "cumulative response to rate"]
    assert ax.get_ylabel() == "response"


def test_the_heat_map_ends_where_the_data_do(response):
    ax = response.plot()
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_ylabel()) == ((0, 8), (0.5, 10), "point")


def test_the_vars_errors_and_uniform_bands_agree_with_the_projections_on_impact():
    X = make_functional_var(1000, design="persistent", n_points=9, random_state=0).X
    var, lp = (
        model("y", lags=1).fit(X).impulse_response("y", 0, n_draws=500, random_state=0, size=1)
        for model in (FunctionalVAR, FunctionalLP)
    )
    assert_allclose(var.std_error.curves, lp.std_error.curves, rtol=0.12)
    widths = [
        (x.uniform_upper.curves - x.uniform_lower.curves) / x.std_error.curves for x in (var, lp)
    ]
    assert_allclose(*widths, rtol=0.08)
    assert list(var.to_frame(full=True))[-3:] == ["std_error", "uniform_lower", "uniform_upper"]
