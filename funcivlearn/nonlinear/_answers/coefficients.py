"""A nonlinear model as the rows of a regression table."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core.input.grids import Layout
from ..._core.study.design import named_parts
from ..._core.typing import BoolArray, FloatArray
from ..._inference.estimates import Estimates
from ..._inference.rows import RowNames, find_rows, sources_of
from .._fit import NonlinearFit
from .responses import Scenarios, at_modifier, mean_slope, respond


def only_name(layout: Layout) -> Hashable:
    """Return the name of the one variable in `layout`."""
    (name,) = named_parts(layout)
    return name


def mean_weights(fit: NonlinearFit) -> FloatArray:
    """Return the weights that give the mean of y over its sorted grid."""
    layout = fit.design.y
    return layout.weights[layout.order] / layout.weights.sum()


@dataclass(frozen=True, eq=False)
class SlopeRows:
    """The rows: x's average slope, its change with the modifier, and the controls' slopes.

    Attributes
    ----------
    fit : NonlinearFit
    names : list
        The label of each row.
    sources : list
        The label under which a row's whole category can be named, such as "month" for "month[May]".
    scenarios : Scenarios
        The question behind each row.
    is_identified : ndarray of bool, of shape (rows,)
        False for a control that repeats others.
    """

    fit: NonlinearFit
    names: list[Hashable]
    sources: list[Hashable]
    scenarios: Scenarios
    is_identified: BoolArray

    @classmethod
    def of(cls, fit: NonlinearFit) -> Self:
        """Return the rows of a `fit`."""
        regressor = only_name(fit.design.x)
        names = [regressor]
        sources = [regressor]
        slope = mean_slope(fit)
        values = [slope]
        if fit.modifier is not None:
            covariates = fit.modifier.covariates
            names += [f"{regressor}:{name}" for name in covariates.names]
            sources += [f"{regressor}:{name}" for name in sources_of(covariates)]
            # Each of these raises one column of the modifier by one of its own units.
            unit_rises = np.diag(1 / fit.modifier.spread)[:, None, :]
            at_mean = at_modifier(fit, slope, np.zeros_like(unit_rises[0]))
            values += [at_modifier(fit, slope, rise) - at_mean for rise in unit_rises]

        controls = fit.design.covariates
        n_effects = len(names)
        n_controls = len(controls.names)
        values += [np.zeros_like(slope)] * n_controls
        # There are as many anchors as rows, and the last of both belong to the controls.
        is_control = np.arange(n_effects + n_controls) >= n_effects
        scenarios = Scenarios(np.concatenate(values, axis=2), np.diag(is_control.astype(float)))
        is_identified = np.concatenate([np.ones(n_effects, bool), fit.exogenous.is_used])
        return cls(
            fit, names + controls.names, sources + sources_of(controls), scenarios, is_identified
        )

    @property
    def n_effects(self) -> int:
        """How many of the rows belong to x."""
        return 1 + self.fit.modifier_values.shape[1]

    def means(self) -> Estimates:
        """Return each row's coefficient for the mean of y, with NaN where it has none."""
        estimates = respond(self.fit, self.scenarios, mean_weights(self.fit), wide=False)
        one_or_nan = np.where(self.is_identified, 1, np.nan)
        return estimates.transform(lambda array: array * one_or_nan)

    def find(self, name: RowNames) -> list[int]:
        """Return the positions of the rows that a user's `name` stands for; for None, x's."""
        if name is None:
            return [0]
        positions = find_rows(name, self.names, self.sources)
        for position in positions:
            if not self.is_identified[position]:
                raise ValueError(
                    f"The control {self.names[position]!r} is constant or collinear with other "
                    "controls, so it has no coefficient of its own. Drop the redundant columns."
                )
        return positions

    def curves(self, positions: list[int]) -> Estimates:
        """Return the coefficients of these rows at all points of y, for one row after another."""
        is_curve = len(self.fit.design.y) > 1
        return respond(self.fit, self.scenarios.take(positions), None, wide=is_curve)
