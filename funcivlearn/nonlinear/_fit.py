"""What a fitted nonlinear model knows.

The *structural part* of y is the sum of the terms of x under their coefficients, and the *rest* is
y less that part. An *anchor* is a weighted sum of the rest over the rows. The first anchor is its
mean, the next are its slopes on the modifier, and the last its slopes on the controls.
"""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.moments import row_slices
from .._core.base import Record
from .._core.effects.absorbing import AbsorbedEffects
from .._core.input.tables import Table
from .._core.limits import check_memory
from .._core.study.design import CurveDesign, refuse_unseen_levels
from .._core.study.observations import Observations
from .._core.typing import BoolArray, FloatArray
from ._basis.bends import PooledValues
from ._basis.modifier import EffectModifier
from ._basis.terms import TermSet
from ._fitting.first_stage import PooledStrength
from ._fitting.hypotheses import ScoreStatistic


def structural_part(
    terms: TermSet, coefficients: FloatArray, x: FloatArray, modifier: FloatArray
) -> FloatArray:
    """Return the sum (rows, y's points) of the `terms` under their `coefficients`.

    `x` is (rows, x's points), and `modifier` holds those rows' standardised modifier.
    """
    total = np.empty((len(x), terms.y_cells.n_points))
    for rows in row_slices(len(x), len(terms.functions) * x.shape[1] + total.shape[1]):
        values = terms.functions.evaluate(np.ascontiguousarray(x[rows].T), modifier[rows])
        total[rows] = terms.sum_at_points(values, coefficients).T
    return total


@dataclass(frozen=True, eq=False)
class Anchors(Record):
    """The anchors, Σ weightᵢ · influenceᵢ · restᵢ, in parts that do not depend on the fit.

    Attributes
    ----------
    influence : ndarray of shape (rows, anchors)
    of_outcome : ndarray of shape (y's points, anchors)
        The like sums of y.
    of_functions : ndarray of shape (functions, x's points, anchors)
        The like sums of the functions of x.
    """

    influence: FloatArray
    of_outcome: FloatArray
    of_functions: FloatArray


@dataclass(frozen=True, eq=False)
class ErrorSources(Record):
    """What the error of any answer is made of: sampling noise, and the bias of shrinkage.

    Attributes
    ----------
    solver : ndarray of shape (regressors, instruments)
        Takes the moments to the coefficients.
    scores : ndarray of shape (rows, instruments)
        The rows' centred scores. Under classical errors, a root of the moments' covariance.
    residuals : ndarray of shape (rows, y's points)
        Net of the controls and fixed effects.
    n_parameters : int
        What the fit has spent, for small-sample factors.
    missed : ndarray of shape (regressors, regressors)
        Takes the true coefficients to the part of them that the estimate misses.
    narrow_variances, wide_variances : ndarray of shape (regressors,)
        The prior variances behind the allowance for that bias. The narrow ones are as tuned, with
        only the main bends' raised, and serve for means over y. In the wide ones all are raised.
    """

    solver: FloatArray
    scores: FloatArray
    residuals: FloatArray
    n_parameters: int
    missed: FloatArray
    narrow_variances: FloatArray
    wide_variances: FloatArray


@dataclass(frozen=True, eq=False)
class ExogenousPart(Record):
    """What the constant, the controls and the fixed effects add to a prediction.

    Attributes
    ----------
    intercept : ndarray of shape (y's points,)
        With fixed effects it is 0, and they hold it.
    slopes : ndarray of shape (encoded controls, y's points)
    means : ndarray of shape (encoded controls,)
        In the fitted rows. They tell which levels of a category were never seen.
    is_used, is_dummy : ndarray of bool, of shape (encoded controls,)
        Which controls do not repeat earlier ones, and which take only the values 0 and 1.
    absorbed : AbsorbedEffects or None
        Unlike the arrays, these follow the order of y's columns.
    """

    intercept: FloatArray
    slopes: FloatArray
    means: FloatArray
    is_used: BoolArray
    is_dummy: BoolArray
    absorbed: AbsorbedEffects | None


@dataclass(frozen=True, eq=False)
class NonlinearFit(Record):
    """The whole state of a fitted `NonlinearIV`. Points are sorted by their place on the grid.

    Attributes
    ----------
    design : CurveDesign
    observations : Observations
    modifier : EffectModifier or None
    terms : TermSet
        The regressors.
    coefficients, straight_coefficients : ndarray of shape (regressors,)
        Those of the estimate, and those of a model without bends, for comparison.
    exogenous : ExogenousPart
    anchors : Anchors
    errors : ErrorSources
    x : ndarray of shape (rows, x's points)
        The fitted curves, over which the effects of a shock are averaged.
    modifier_values : ndarray of shape (rows, modifier's columns)
        Their standardised modifier.
    pooled_x : PooledValues
    strength : PooledStrength or None
        None if there were no instruments.
    evidence : float or None
        The log likelihood that the bends gain. None if the model has no bends.
    tests : dict of ScoreStatistic
        By the name of the hypothesis.
    cautions : list of str
        The warnings of the fit, which its summary repeats.
    """

    design: CurveDesign
    observations: Observations
    modifier: EffectModifier | None
    terms: TermSet
    coefficients: FloatArray
    straight_coefficients: FloatArray
    exogenous: ExogenousPart
    anchors: Anchors
    errors: ErrorSources
    x: FloatArray
    modifier_values: FloatArray
    pooled_x: PooledValues
    strength: PooledStrength | None
    evidence: float | None
    tests: dict[str, ScoreStatistic]
    cautions: list[str]

    @property
    def may_bend(self) -> bool:
        """Whether the model has bends, at least in its bands."""
        return self.terms.functions.bends is not None

    @property
    def is_bent(self) -> bool:
        """Whether the estimate has bends."""
        return bool(self.coefficients[self.terms.is_bent].any())

    @property
    def is_concurrent(self) -> bool:
        """Whether x acts on y at its own point."""
        return bool(self.terms.own.any())

    def read_curves(self, X: Table) -> tuple[FloatArray, FloatArray]:
        """Return the sorted x and standardised modifier of a table with the fitted columns."""
        x = X.take(self.design.curve_columns).numbers().take(self.design.x.order, axis=1)
        if self.modifier is None:
            return x, np.empty((len(X), 0))
        return x, self.modifier.of_rows(X)

    def predict(self, X: Table) -> FloatArray:
        """Return the predictions for such a table, (rows, points) in the order of y's columns."""
        design = self.design
        exogenous = self.exogenous
        check_memory((len(X), len(design.y)), "The prediction", "Predict in batches.")
        controls = X.take(design.control_columns)
        if exogenous.absorbed is None:
            refuse_unseen_levels(design.covariates, controls, exogenous.means)
        predictions = structural_part(self.terms, self.coefficients, *self.read_curves(X))
        predictions += design.covariates.encode(controls) @ exogenous.slopes + exogenous.intercept
        predictions = predictions.take(np.argsort(design.y.order), axis=1)
        if exogenous.absorbed is not None:
            predictions += exogenous.absorbed.evaluate(X)
        return predictions
