"""How the mean outcome of a control-function model changes when regressors are moved or set."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core.input.grids import check_grid, layout_of_labels
from ..._core.input.tables import brief, read_table
from ..._core.messages import show
from ..._core.parameters import check_level
from ..._core.study.doubts import refuse_without_shocks
from ..._core.typing import Data, FloatArray, IntArray
from ..._inference.availability import requires
from ..._inference.contrasts import scalar_weight
from ..._inference.estimates import Estimates
from ...results._estimates import CurveEstimate, Estimate
from .._second_stage.effects import Averages, Response, mean_change, structural_means
from .._second_stage.stage import MeanTerms
from .inference import Inference, has_instruments

#: The default grid of a structural function has this many points, between these two quantiles.
#: They are nudged inwards, so that rounding does not decide which row is reached.
_GRID_POINTS = 50
_GRID_QUANTILES = (0.01 + 1e-9, 0.99 - 1e-9)


class MeanOutcomes(Inference):
    """Effects and structural functions, which are means over the fitted rows."""

    _response: Response  # from the index to the mean outcome

    @requires(has_instruments)
    def effect(self, shock: Data, level: float = 0.95) -> Estimate:
        """The change in the mean outcome when `shock` is added to the endogenous regressors.

        For a probit, that is the change in the sample's mean probability.

        Parameters
        ----------
        shock : number, array-like, Series or dict
            A number shifts every endogenous column; an array follows their order; a Series is
            matched by label; a dict shifts only the columns that it names.
        level : float, default=0.95
            The probability with which the interval covers.

        Returns
        -------
        Estimate
        """
        return self._effect(shock).single(f"effect on {self._describe()[0]}", level)

    @requires(has_instruments)
    def contrast(
        self,
        shock: Data,
        weight: Data = None,
        level: float = 0.95,
        *,
        at: Mapping[Hashable, float] | None = None,
    ) -> Estimate:
        """The `effect` of `shock`, in the call that the models of curves take.

        Parameters
        ----------
        shock, level
            As in `effect`.
        weight : number, optional
            A factor for the outcome.
        at : dict, optional
            The same, as ``{outcome's name: factor}``. This outcome has no other points.

        Returns
        -------
        Estimate
        """
        effect = self._effect(shock)
        factor = scalar_weight(self._outcome_name, weight, at)
        return effect.combine(factor).single("contrast", level)

    def average_structural_function(
        self,
        name: Hashable = None,
        grid: Data = None,
        level: float = 0.95,
        *,
        at: Mapping[Hashable, Any] | None = None,
    ) -> CurveEstimate:
        """The mean outcome if one regressor were set to each value for everybody.

        The mean is over the sample's other regressors and first-stage residuals.

        Parameters
        ----------
        name : label or int, optional
            The column of X to set. It may be left out if one regressor is endogenous.
        grid : array-like, optional
            Its values: by default 50 across its central 98%, or every level of a category.
        level : float, default=0.95
            The probability with which the bands cover.
        at : dict, optional
            From other columns of X to the values at which to hold them.

        Returns
        -------
        CurveEstimate
            Call its ``plot()`` for the picture. A probit's bands follow its curvature, so they
            are not symmetric, and its `adjustments` say how much wider that makes them.
        """
        self._check_usable()
        refuse_without_shocks(self._second.observations, "the level of the mean outcome")
        check_level(level)
        columns = self._columns
        position = self._position_to_vary(name)
        if not isinstance(at, Mapping | None):
            raise ValueError(f"at={show(at)} is not valid. Use a dict from columns of X to values.")
        points = self._grid_points(position, [grid] if np.isscalar(grid) else grid)

        # For each column of X that is set, its encoded values at every point.
        imposed = {position: self._encode_values(position, points, "grid")}
        for other, value in (at or {}).items():
            held = columns.locate(other, "at")
            if held in imposed:
                raise ValueError(
                    f"at sets {show(other)}, which is set already. Leave it out of at."
                )
            if np.ndim(value):
                raise ValueError(
                    f"at sets {show(other)} to several values. Give one, and call once for each."
                )
            imposed[held] = np.repeat(self._encode_values(held, [value], "at"), len(points), axis=1)
        encoded = np.concatenate([columns.encoded(each) for each in imposed])

        # Categories are drawn as separate points, even if their levels are numbers.
        dtype = None if columns.covariates.levels[position] is None else object
        index = pd.Index(points, dtype=dtype, name=str(columns.covariates.labels[position]))
        return self._curve(index, encoded, np.vstack(list(imposed.values())), level)

    @abstractmethod
    def _mean_slopes(self, encoded: IntArray) -> Estimates:
        """Return the mean slope of the outcome in each of the `encoded` columns, jointly."""

    @abstractmethod
    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        """Return the structural function over the points of `index`, with bands at `level`.

        At each point, the `encoded` columns of X are set to a column of `values`.
        """

    def _effect(self, shock: Data) -> Estimates:
        """Return the mean effect of the user's `shock` to the endogenous regressors."""
        check_is_fitted(self)
        layout = layout_of_labels(self._columns.endogenous_names, "X")
        return self._mean_change(self._columns.endogenous, layout.read_curve(shock, "shock"))

    def _mean_change(self, encoded: IntArray, change: FloatArray) -> Estimates:
        """Return the change in the mean outcome when `change` is added to the `encoded` columns."""
        self._check_usable()
        return self._average(mean_change(self._second, self._response, encoded + 1, change))

    def _structural_means(
        self, response: Response, encoded: IntArray, values: FloatArray
    ) -> Averages:
        """Return the mean `response`, with the `encoded` columns set to each column of `values`."""
        stage = self._second
        in_design = encoded + 1
        means = structural_means(stage, response, in_design, values - self._mean[encoded, None])
        if self._removed is None:
            return means
        # What was taken out of y and of the imposed columns has a mean of zero. But that mean
        # varies with the sample, so each row's share goes back into its term.
        removed_from_x = self._removed[:, :-1]
        removed_from_y = self._removed[:, -1]
        imposed_slopes = np.zeros(len(stage.coef))
        imposed_slopes[in_design] = stage.coef[in_design]
        numbers_of_x = stage.design.regressors.numeric[1 : 1 + removed_from_x.shape[1]]
        restored = removed_from_y - removed_from_x @ imposed_slopes[numbers_of_x]
        return replace(means, values=means.values + restored[:, None])

    def _average(self, means: Averages) -> Estimates:
        """Return the `means` with errors that allow for both stages, and for the sample of rows."""
        values = self._second.observations.mean(means.values)
        terms = MeanTerms(means.values - values, means.slopes)
        root = self._second.error_root(means.gradients, self._smoother, terms)
        return self._estimates(values, root, means.gradients)

    def _position_to_vary(self, name: Hashable) -> int:
        """Return the position in X of the column `name`, or for None of the only endogenous one."""
        columns = self._columns
        if name is not None:
            return columns.locate(name, "name")
        positions = np.unique(columns.covariates.sources[columns.endogenous])
        if len(positions) != 1:
            raise ValueError(f"Say which regressor to vary: name one of {brief(columns.names)}.")
        return int(positions[0])

    def _grid_points(self, position: int, grid: Data) -> list[Hashable] | FloatArray:
        """Return the values to which this column of X is set: the user's `grid`, or a default."""
        levels = self._columns.covariates.levels[position]
        if levels is not None:
            return list(levels if grid is None else grid)
        if grid is not None:
            return np.sort(check_grid(grid, "grid"))
        (column,) = self._columns.encoded(position)
        if self._dummies[column]:
            return np.array([0.0, 1.0])
        low, high = self._central_range(column)
        return np.unique(self._mean[column] + np.linspace(low, high, _GRID_POINTS))

    def _central_range(self, column: int) -> tuple[float, float]:
        """Return the ends of the central 98% of a numeric encoded `column`, less its mean.

        If nearly all of its values are equal, they are the ends of its whole range.
        """
        design = self._second.design
        observations = self._second.observations
        place = int(np.searchsorted(design.regressors.numeric, column + 1))
        values = design.matrix[:, place]
        if self._removed is not None:
            values = values + self._removed[:, place - 1]  # it has no column for the constant
        order = np.argsort(values)
        cumulative_share = np.cumsum(observations.weights[order]) / observations.n
        low, high = values[order[np.searchsorted(cumulative_share, _GRID_QUANTILES)]]
        if low < high:
            return low, high
        return values.min(), values.max()

    def _encode_values(
        self, position: int, values: Sequence[Hashable] | FloatArray, argument: str
    ) -> FloatArray:
        """Return `values` of one column of X as an array (its encoded columns, values).

        `argument` is the name under which the user gave them.
        """
        encoding = self._columns.covariates.take([position])
        return encoding.encode(read_table(pd.Series(values), argument)).T
