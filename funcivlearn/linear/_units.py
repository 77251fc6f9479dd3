"""Guards against columns whose units, not their information, would decide a fit."""

import re

import numpy as np

from .._core.warnings import DataWarning, warn
from ._design import CurveDesign
from ._problem import Problem
from ._spectrum import Solution

#: Named columns whose spreads differ by more than this factor are taken to differ in unit.
_SAME_UNIT = 30
_REMEDY = (
    "Divide each column by its standard deviation, or give each its own variable in two-level "
    "labels (variable, point)."
)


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
                DataWarning,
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
