"""matplotlib hides a label that starts with an underscore, and a user's name must show."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from funcivlearn._inference.estimates import Estimates
from funcivlearn.plotting._paths import plot_lines, plot_parts
from funcivlearn.plotting._strength import plot_strength

TABLE = pd.DataFrame({"_share": [1.0, 2.0, 3.0]})
CURVE = Estimates(np.ones(3), np.eye(3), 30).curve(TABLE.index, "effect", 0.95)


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: CURVE.plot(ax=ax, label="_share"),
        lambda ax: plot_lines([TABLE], ax, "response", "", legend=""),
        lambda ax: plot_parts(TABLE, ax, "parts"),
        lambda ax: plot_strength(TABLE.index, ["_share"], TABLE.to_numpy().T, 10, ax),
    ],
)
def test_a_name_with_a_leading_underscore_is_in_the_legend(draw, tmp_path):
    ax = draw(Figure().subplots())
    ax.figure.savefig(tmp_path / "plot.png", dpi=20)  # a missing glyph would warn
    assert any(text.get_text().endswith("_share") for text in ax.get_legend().get_texts())


def test_the_room_for_a_legend_hides_nothing_on_a_panel_that_shares_the_axis():
    higher = Estimates(np.full(3, 50.0), np.eye(3), 30).curve(TABLE.index, "effect", 0.95)
    left, right, _empty = Figure().subplots(1, 3, sharey=True)
    CURVE.plot(left)
    higher.plot(right)
    low, high = left.get_ylim()
    assert low < CURVE.uniform_lower.min()
    assert higher.uniform_upper.max() < high
