"""The two stages of IV: regressors on instruments, and then the equation of the outcome."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.typing import FloatArray
from .equation import Equation, SplineSolution
from .smoothing import smooth
from .variables import Variables

#: Solves an equation, given the user's relative penalty or None.
Solver = Callable[[Equation, float | None], SplineSolution]


@dataclass(frozen=True, eq=False)
class SplineFirstStage:
    """The regression of each endogenous regressor on [1, w, z]⊗B.

    Attributes
    ----------
    solutions : list of SplineSolution
        One for each endogenous regressor.
    fitted : ndarray of shape (n_rows, n_endogenous)
        The fitted values x̂.
    from_instruments : ndarray of shape (n_rows, n_endogenous)
        The part of x̂ that comes from z.
    """

    solutions: list[SplineSolution]
    fitted: FloatArray
    from_instruments: FloatArray


def fit_first_stage(
    variables: Variables, alpha: float | None, solve: Solver = smooth
) -> SplineFirstStage | None:
    """Regress each endogenous regressor on the controls and the instruments; None without any.

    `solve` is called for each regressor in turn, with the relative penalty `alpha`.
    """
    if variables.endogenous.size == 0:
        return None
    n_controls = variables.controls.n_columns
    design = variables.controls.extend(variables.instruments)
    demeaned_design = variables.within(design)
    gram = demeaned_design.gram(variables.weights)
    equations = []
    for regressor in variables.endogenous.T:
        equation = Equation.regression(demeaned_design, regressor, variables.weights, gram)
        equations.append(equation.pin(design.n_columns, alpha))
    names = variables.names[:n_controls] + variables.instrument_names
    require_identified(equations[0], alpha, names)

    solutions = [solve(equation, alpha) for equation in equations]
    fitted = variables.endogenous - np.column_stack([each.residuals for each in solutions])
    is_instrument = design.terms.owners >= n_controls
    from_instruments = [design.times(each.parameters * is_instrument) for each in solutions]
    return SplineFirstStage(solutions, fitted, np.column_stack(from_instruments))


def outcome_equation(
    variables: Variables, first_stage: SplineFirstStage | None, alpha: float | None
) -> Equation:
    """Return the equation of the outcome: IV with a `first_stage`, and else least squares.

    `alpha` is the relative penalty with which it will be solved, or None if that is tuned.
    """
    if first_stage is None:
        regressors = variables.within(variables.regressors())
        equation = Equation.regression(regressors, variables.outcome, variables.weights)
    else:
        equation = _instrumented_equation(variables, first_stage)
    return equation.pin(variables.controls.n_columns, alpha)


def _instrumented_equation(variables: Variables, first_stage: SplineFirstStage) -> Equation:
    """Return the equation of the outcome with the instruments Q = [1, w, x̂]⊗B.

    x̂ has a part from the instruments and a part from the controls. The latter, times B, is
    replaced by its projection on the controls as they enter the model. Otherwise a control held
    constant, times B, would act as an instrument.
    """
    weights = variables.weights
    varying = variables.endogenous_varying
    n_controls = variables.controls.n_columns

    # One pass over the rows gives the cross-products of the controls, both parts of x̂, and x.
    from_controls = first_stage.fitted - first_stage.from_instruments
    added = np.hstack([first_stage.from_instruments, from_controls, variables.endogenous])
    joint = variables.within(variables.controls.extend(added, np.tile(varying, 3)))
    gram = joint.gram(weights)
    explained = joint.explained
    terms = joint.terms
    del joint, added, from_controls  # They are as large as the data.

    controls = np.arange(n_controls)
    added_columns = n_controls + np.arange(3 * len(varying))
    instrument_part, control_part, endogenous = added_columns.reshape(3, -1)
    at_controls = terms.positions(controls)
    at_control_part = terms.positions(control_part)
    at_instruments = terms.positions(np.concatenate([controls, instrument_part]))
    at_regressors = terms.positions(np.concatenate([controls, endogenous]))

    # `mix` adds the projection of the controls' part to the instruments' part.
    root = whitener(gram[np.ix_(at_controls, at_controls)])
    projection = root @ (root.T @ gram[np.ix_(at_controls, at_control_part)])
    is_control = variables.terms.owners < n_controls
    mix = np.eye(len(at_instruments))
    mix[np.ix_(is_control, ~is_control)] = projection

    # The columns of `whole_fit` give [1, w, x̂]⊗B as combinations of the joint columns.
    whole_fit = np.eye(terms.size)[:, at_instruments]
    whole_fit[at_control_part, ~is_control] = 1

    regressors = variables.within(variables.regressors())
    instruments = variables.within(variables.controls.extend(first_stage.from_instruments, varying))
    return Equation(
        regressors=regressors,
        instruments=instruments,
        outcome=regressors.demean(variables.outcome),
        weights=weights,
        mix=mix,
        gram=mix.T @ gram[np.ix_(at_instruments, at_instruments)] @ mix,
        cross=mix.T @ gram[np.ix_(at_instruments, at_regressors)],
        target=mix.T @ instruments.inner(weights * variables.outcome),
        explained=np.einsum("ij,ij->j", whole_fit, explained @ whole_fit),
    )


def require_identified(equation: Equation, alpha: float | None, names: list[Hashable]) -> None:
    """Refuse an equation without a unique solution at the penalty `alpha`.

    The message names the column at fault, from the `names` of the equation's columns.
    """
    column = equation.unidentified(alpha)
    if column is None:
        return
    remedy = "Drop it, or find instruments that move each endogenous regressor in its own way."
    if alpha is not None and equation.unidentified(None) is None:
        remedy = (
            f"With alpha={alpha:g} every stretch of time needs data in which it varies: raise "
            "alpha or leave it at None, lower n_basis, or list the column in constant=."
        )
    raise ValueError(f"The coefficient of {names[column]!r} is not identified. {remedy}")
