"""The rows of a linear curve model's table, one by one, as curves over y's grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Self

import numpy as np

from ..._core.input.grids import Layout
from ..._core.input.labels import key
from ..._core.input.tables import brief
from ..._core.study.design import NamedCurves, named_parts, unit_shocks
from ..._core.study.doubts import refuse_without_shocks
from ..._core.typing import Data, FloatArray, IntArray
from ..._core.warnings import InferenceWarning, SpecificationWarning, warn
from ..._inference.estimates import Estimates
from ..._inference.rows import RowNames, find_rows, require_one_row, sources_of, zero_test
from ...results import CurveEstimate, HypothesisTest
from .._fit import LinearFit
from .coefficients import identified_controls


@dataclass(frozen=True, eq=False)
class CoefficientCurves:
    """The effect of each regressor and control at every point of y.

    A *cause* is a regressor or an encoded control. They are counted in that order, as in the table.

    Attributes
    ----------
    fit : LinearFit
    shocks : dict
        For each regressor, the change in the model's X that a rise of 1 makes.
    y : Layout
        The points on which the curves are wanted.
    outcomes : dict
        From the name of each outcome in the table to its columns in `y`.
    to_y : ndarray of shape (those points, the model's points) or None
        Carries a change of the model's y to those points. None if they are the model's own.
    cautions : dict
        What to tell the user of a regressor, beyond what the fit itself says.
    """

    fit: LinearFit
    shocks: NamedCurves
    y: Layout
    outcomes: dict[Hashable, IntArray]
    to_y: FloatArray | None = None
    cautions: Mapping[Hashable, str] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: LinearFit) -> Self:
        """Return the curves on the model's own scale."""
        design = fit.design
        return cls(fit, unit_shocks(design.x), design.y, named_parts(design.y))

    @property
    def causes(self) -> list[Hashable]:
        return [*self.shocks, *self.fit.design.covariates.names]

    def curve(self, name: RowNames, level: float, target: str) -> CurveEstimate:
        """Return the curve of the row `name`, with bands at `level` that cover the `target`."""
        causes, columns = self._select(name)
        names = [self.causes[cause] for cause in causes]
        require_one_row(names, name)
        response = self._response(causes, columns, target)
        return response.curve(self.y.index()[columns], f"coefficient of {names[0]}", level)

    def test(self, name: RowNames) -> HypothesisTest:
        """Return the test that the curves of the rows `name` are zero at every point."""
        causes, columns = self._select(name)
        names = [self.causes[cause] for cause in causes]
        subject = str(names[0]) if len(names) == 1 else f"each of {brief(names)}"
        is_tested = [np.isin(points, columns).any() for points in self.outcomes.values()]
        outcomes = [
            str(each) for each, tested in zip(self.outcomes, is_tested, strict=True) if tested
        ]
        null = f"a rise of 1 in {subject} has no effect on {', '.join(outcomes)}"
        has_curves = len(columns) > len(outcomes)
        if has_curves:
            null += " at any point"
        return zero_test(self._response(causes, columns, "true"), null, curves=has_curves)

    def _select(self, name: RowNames) -> tuple[list[int], IntArray]:
        """Return the causes that `name` stands for, rising, and y's columns in the grid's order.

        None stands for the regressors. A pair (outcome, cause) keeps only that outcome's columns.
        """
        columns = self.y.order
        if isinstance(name, tuple) and len(name) == 2:
            for outcome, its_columns in self.outcomes.items():
                if key(outcome) == key(name[0]):
                    causes, _ = self._select(name[1])
                    return causes, columns[np.isin(columns, its_columns)]
        if name is None and self.shocks:
            return list(range(len(self.shocks))), columns
        sources = [*self.shocks, *sources_of(self.fit.design.covariates)]
        return sorted(find_rows(name, self.causes, sources)), columns

    def _response(self, causes: list[int], columns: IntArray, target: str) -> Estimates:
        """Return the effects on y's `columns` of one of the `causes` after another.

        `target` says what their bands cover. The user is warned if the data say little of one.
        """
        n_regressors = len(self.shocks)
        regressors = [self.causes[cause] for cause in causes if cause < n_regressors]
        controls = [cause - n_regressors for cause in causes if cause >= n_regressors]
        for control in controls:
            refuse_without_shocks(self.fit.observations, "the coefficient of a control")
            if not identified_controls(self.fit)[control]:
                raise ValueError(
                    f"The control {self.causes[n_regressors + control]!r} is constant or collinear "
                    "with earlier controls, so it has no coefficient of its own. Drop the "
                    "redundant columns, such as one dummy of a full set."
                )
        shocks = np.reshape(
            [self.shocks[name] for name in regressors], (-1, len(self.fit.design.x))
        )
        answer = self.fit.respond(shocks, target, controls=controls, weights=self.to_y)
        for name, fits_caution in zip(regressors, answer.cautions, strict=True):
            for caution in (self.cautions.get(name), fits_caution):
                if caution:
                    warn(f"{name}: {caution}", InferenceWarning)
        first_of_each_cause = len(self.y) * np.arange(len(causes))
        return answer.estimates.take((first_of_each_cause[:, None] + columns).ravel())


def row_to_test(weight: Data, null: Data, name: RowNames, fit: LinearFit) -> RowNames:
    """Return the row that a call of `test_significance` names, or None if it names none.

    The first argument, `weight`, is a curve unless it is text. `null` and `name` are the user's
    too, and `fit` is that of the model.
    """
    if name is None and _is_text(weight):
        name = weight
        weight = None
    if name is None:
        _warn_if_also_a_row(weight, fit)
        return None
    has_null = not (isinstance(null, int | float) and null == 0)
    if weight is not None or has_null:
        raise ValueError(
            "A name is tested against zero, and takes neither weight nor null. For the effect of "
            "one regressor on a weighted integral of y, call contrast({name: 1}, weight)."
        )
    return name


def _is_text(value: Data) -> bool:
    """Return whether `value` is or lists text that does not spell a number."""
    if isinstance(value, list | tuple):
        return any(_is_text(item) for item in value)
    return isinstance(value, str) and isinstance(key(value), str)


def _warn_if_also_a_row(weight: Data, fit: LinearFit) -> None:
    """Warn of a whole number for a `weight` that also labels a control, as in an array."""
    if isinstance(weight, Integral) and weight in fit.design.covariates.names:
        warn(
            f"test_significance({weight}) tests X, with the weight {weight} on y. Write "
            f"name={weight} to test the control of that name, or {weight}.0 for the weight.",
            SpecificationWarning,
        )
