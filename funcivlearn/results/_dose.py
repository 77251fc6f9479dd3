"""A curve over the levels of a regressor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._core.typing import FloatArray
from ..plotting._bands import plot_bands
from ..plotting._dose import draw_data_strip, draw_linear_fit, explain_two_lines
from ._estimates import CurveEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class DoseResponse(CurveEstimate):
    """A :class:`CurveEstimate` whose grid holds levels of the regressor.

    Attributes
    ----------
    linear : ndarray or None
        For comparison, what a fit gives that has no bends, of the regressor or of the instruments.
        None if the model is such a fit.
    quantiles : ndarray or None
        Evenly spaced quantiles of the regressor's values, which show where it has data.
    pooled : bool
        Whether those values are pooled over the points of a curve.
    bent : bool
        Whether the estimate has bends. If it has none, it still uses the instruments' bends, and so
        differs from `linear`.
    """

    linear: FloatArray | None = None
    quantiles: FloatArray | None = None
    pooled: bool = False
    bent: bool = True

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the curve with both bands, the linear fit, and a histogram of the regressor below.

        Give each curve a `label` to compare several on the same axes. Returns the axes.

        `ax` is the matplotlib Axes to draw on. By default a new figure is made.
        """
        ax = plot_bands(self, ax, label)
        if len(self.grid) > 1 and self.quantiles is not None:
            if self.linear is not None:
                draw_linear_fit(ax, self.grid, self.linear)
            draw_data_strip(ax, self.grid, self.quantiles, pooled=self.pooled)
            if self.linear is not None and not self.bent:
                explain_two_lines(ax)
        return ax
