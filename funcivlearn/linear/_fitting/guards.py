"""Guards against columns that repeat others, or whose units would decide a fit."""

import re
from collections.abc import Hashable

import numpy as np

from ..._core.input.grids import Layout
from ..._core.input.tables import Table
from ..._core.study.design import CurveDesign, column_names, named_parts
from ..._core.study.roles import audit_instruments, warn_of_redundant
from ..._core.study.time_series import check_time_series, rows_in_time_order
from ..._core.warnings import SpecificationWarning, warn
from .problem import Coordinates, Problem
from .sample import StackedSample
from .scores import Scores
from .spectrum import Solution, leading_scores

#: Named columns whose spreads differ by more than this factor are taken to differ in unit:
#: their variances then differ a thousandfold, which is more than tuning can bridge.
_LARGEST_RATIO_IN_ONE_UNIT = 30
#: A singular value is blurred if computing it again changes it by more than this share.
_LARGEST_ROUNDING_ERROR = 1e-3
_RESCALING_REMEDY = (
    "Divide each column by its standard deviation, or give each its own variable in two-level "
    "labels (variable, point)."
)


def warn_of_redundant_columns(
    design: CurveDesign, problem: Problem, sample: StackedSample, absorbed: bool
) -> None:
    """Name the controls that repeat others, and the instruments that the controls explain.

    Parameters
    ----------
    design : CurveDesign
    problem : Problem
    sample : StackedSample
        The stacked columns, before the controls were removed.
    absorbed : bool
        Whether fixed effects were removed from them.
    """
    moments = sample.moments
    names = design.covariates.names
    # `n_controls` counts the constant, so without effects it shows whether any control is lost.
    may_repeat = absorbed or problem.n_controls <= len(names)
    if names and may_repeat:
        first_control = len(problem.factor)
        covariance = moments.covariance_from(first_control)
        # A level without rows may yet come in a batch, or have been given no weight on purpose.
        # What fixed effects explain has been named already.
        constant = np.diag(covariance) == 0
        excused = constant & (design.covariates.is_dummy | absorbed)
        redundant = ~sample.control_whitener(len(names)).any(axis=1) & ~excused
        warn_of_redundant("X", [names[column] for column in np.flatnonzero(redundant)])

    z = problem.z
    varied_before = np.diag(moments.scatter)[z.span] > 0
    explained = varied_before & ~problem.varies[z.span]
    if design.instrumented and z.basis is None and explained.any():
        variables = named_parts(design.z).items()
        warn_of_redundant("Z", [name for name, columns in variables if explained[columns].all()])


def audit(design: CurveDesign, problem: Problem, sample: StackedSample) -> list[str]:
    """Warn if Z holds a regressor or the outcome, and return the warnings."""
    columns = {
        "regressor": (problem.x.span, _variable_names(design.x, problem.x)),
        "outcome": (problem.y.span, _variable_names(design.y, problem.y)),
        "instruments": (problem.z.span, _variable_names(design.z, problem.z)),
    }
    # Combinations of instruments are suspect only in a small model of scalars. Instruments that
    # fill the rows explain anything, and a curve's points come from elsewhere.
    few_instruments = len(design.z) + problem.n_controls < problem.size.rows / 2
    scalars = all(len(points) == 1 for points in named_parts(design.x).values())
    jointly = few_instruments and scalars
    return audit_instruments(problem.covariance, columns, jointly=jointly, known=sample.cautions)


def _variable_names(layout: Layout, curve: Coordinates) -> list[Hashable]:
    """Return the name of the variable behind each of a table's stacked columns.

    The coordinates of a reduced table are not its columns, so they all take the table's title.
    """
    if curve.basis is None:
        return column_names(layout)
    return [layout.title] * curve.width


def warn_if_units_decide(design: CurveDesign, problem: Problem, fit: Solution) -> None:
    """Warn if a regularised fit treats named columns in different units as one vector.

    Regularisation shrinks a column with a small spread most, which is wrong across units.
    """
    if fit.shares.min() > 0.99:  # hardly regularised
        return
    tables = [(design.x, problem.x)]
    if design.instrumented:
        tables.append((design.z, problem.z))
    for layout, curve in tables:
        if layout.kinds != ["text"] or layout.labels is None or curve.basis is not None:
            continue
        spreads = np.sqrt(np.diag(problem.cov(curve, curve)))
        ratio = spreads.max() / spreads[spreads > 0].min()
        # Labels that differ only in their digits, such as "h1" and "h2", name points of one curve.
        stems = {re.sub(r"[\d.]", "", str(label)) for label in layout.labels}
        if ratio > _LARGEST_RATIO_IN_ONE_UNIT and len(stems) > 1:
            warn(
                f"The named columns of {layout.name} differ {ratio:.3g}-fold in spread, and count "
                "as one vector in one unit, so regularisation favours the largest. "
                f"{_RESCALING_REMEDY}",
                SpecificationWarning,
            )


def check_precision(problem: Problem, fit: Solution) -> None:
    """Refuse a fit that rests on directions which rounding error has blurred or erased."""
    spectrum = fit.spectrum
    leading = slice(fit.n_leading)
    # Each pair of directions should give back its singular value.
    moves = spectrum.instruments[:, leading].T @ problem.cov(problem.z, problem.x)
    recomputed = np.diag(moves @ spectrum.regressors[:, leading])
    blurred = np.abs(recomputed / spectrum.values[leading] - 1).max() > _LARGEST_ROUNDING_ERROR
    # A fit that keeps every direction would have kept the erased ones too.
    misses_erased = spectrum.n_erased > 0 and fit.shares.min() == 1
    if blurred or misses_erased:
        raise ValueError(
            "The columns of X or Z differ too much in scale for this many components to be "
            f"computed accurately. {_RESCALING_REMEDY} For a curve, keep fewer components."
        )


def check_series(problem: Problem, scores: Scores, table: Table, y: Layout) -> list[str]:
    """Warn of a shared trend or of serial dependence, and return the warnings.

    Nothing is checked unless the rows of `scores`, which `table` labels, are one time series. The
    checks look at the first principal score of Z in `problem`, and at the mean of `y` over its
    grid.
    """
    order = rows_in_time_order(scores.observations, table)
    if order is None:
        return []
    instrument = problem.combine((problem.z, leading_scores(problem, problem.z, 1)))
    integral = problem.y.reduce(np.sqrt(y.weights))[:, None]
    outcome = scores.varying(problem.combine((problem.y, integral)))
    if not outcome.any() and problem.cov(problem.y, problem.y).any():
        # Densities have a fixed integral, so their first principal score stands in.
        outcome = problem.combine((problem.y, leading_scores(problem, problem.y, 1)))
    series = scores.values(np.hstack([instrument, outcome]))
    return check_time_series(scores.observations, order, series[:, 0], series[:, 1])
