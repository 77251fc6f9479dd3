"""Guards against columns that repeat others, or whose units would decide a fit."""

import re
from typing import Any

import numpy as np

from ..._core.algebra.moments import Moments
from ..._core.input.grids import Layout
from ..._core.study.roles import audit_instruments, independent, warn_of_redundant
from ..._core.warnings import SpecificationWarning, warn
from .design import CurveDesign, named_parts
from .problem import Coordinates, Problem
from .spectrum import Solution

#: Named columns whose spreads differ by more than this factor are taken to differ in unit:
#: their variances then differ a thousandfold, which is more than tuning can bridge.
_SAME_UNIT = 30
_REMEDY = (
    "Divide each column by its standard deviation, or give each its own variable in two-level "
    "labels (variable, point)."
)


def _names(layout: Layout, curve: Coordinates) -> list[Any]:
    """The variable of each stacked column."""
    names = [layout.title] * (curve.stop - curve.start)
    for name, columns in named_parts(layout).items() if curve.basis is None else ():
        for j in columns:
            names[j] = name
    return names


def warn_of_redundant_columns(
    design: CurveDesign, problem: Problem, moments: Moments, absorbed: bool
) -> None:
    """Name the controls that repeat others, and the instruments that the controls explain."""
    names, width = design.covariates.names, len(problem.factor)
    if names and (absorbed or problem.n_controls <= len(names)):
        # A level without rows may yet come in a batch, or have been given no weight on purpose.
        # What fixed effects explain has been named already.
        dummies = design.covariates.is_dummy
        covariance = moments.covariance[width:, width:]
        fine = independent(covariance) | ((dummies | absorbed) & (np.diag(covariance) == 0))
        warn_of_redundant("X", [names[j] for j in np.flatnonzero(~fine)])
    z = problem.z
    lost = ~problem.varies[z.span] & (np.diag(moments.scatter)[z.span] > 0)
    if design.instrumented and z.basis is None and lost.any():
        parts = named_parts(design.z).items()
        warn_of_redundant("Z", [name for name, columns in parts if lost[columns].all()])


def audit(design: CurveDesign, problem: Problem) -> list[str]:
    """Warn if Z holds a regressor or the outcome, and return the warnings."""
    roles = {"regressor": (design.x, problem.x), "outcome": (design.y, problem.y)}
    roles["instruments"] = design.z, problem.z
    columns = {role: (curve.span, _names(layout, curve)) for role, (layout, curve) in roles.items()}
    # Instruments that fill the rows explain anything, and a curve's points come from elsewhere.
    roomy = len(design.z) + problem.n_controls < problem.size.rows / 2
    scalars = all(len(own) == 1 for own in named_parts(design.x).values())
    return audit_instruments(problem.covariance, columns, jointly=roomy and scalars)


def warn_if_units_decide(design: CurveDesign, problem: Problem, fit: Solution) -> None:
    """Regularisation shrinks a column with a small spread, which is wrong across units.

    Labels that differ only in their digits, such as "h1" and "h2", name points of one curve.
    """
    if fit.shares.min() > 0.99:
        return
    for layout, curve in {design.x: problem.x, design.z: problem.z}.items():
        if layout.kinds != ["text"] or layout.labels is None or curve.basis is not None:
            continue
        spreads = np.sqrt(np.diag(problem.cov(curve, curve)))
        ratio = spreads.max() / spreads[spreads > 0].min()
        if ratio > _SAME_UNIT and len({re.sub(r"[\d.]", "", str(x)) for x in layout.labels}) > 1:
            warn(
                f"The named columns of {layout.name} differ {ratio:.3g}-fold in spread, and count "
                f"as one vector in one unit, so regularisation favours the largest. {_REMEDY}",
                SpecificationWarning,
            )


def check_precision(problem: Problem, fit: Solution) -> None:
    """Refuse a fit that rests on directions which rounding error has blurred or erased."""
    spectrum, kept = fit.spectrum, slice(fit.n_leading)
    products = spectrum.instruments[:, kept].T @ problem.cov(problem.z, problem.x)
    products = products @ spectrum.regressors[:, kept]
    blurred = np.abs(np.diag(products) / spectrum.values[kept] - 1).max() > 1e-3
    if blurred or (spectrum.n_erased and fit.shares.min() == 1):
        raise ValueError(
            "The columns of X or Z differ too much in scale for this many components to be "
            f"computed accurately. {_REMEDY} For a curve, keep fewer components."
        )
