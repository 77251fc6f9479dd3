"""The centred log-ratio transform between densities and unconstrained curves."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from .._core.input.grids import Layout, read_layout, trapezoid_weights
from .._core.input.tables import Table, read_table
from .._core.parameters import check_number
from .._core.typing import BoolArray, Data, FloatArray
from .._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from ._curves import CurveTransformer

#: It is reported if the floor binds for more than this share of the values. Tails that are empty in
#: some rows are usual; beyond a third, the floor sets much of the mean that centres each curve.
_NOTABLE_SHARE = 1 / 3


def _average(curves: FloatArray, layout: Layout) -> FloatArray:
    """In each column, the mean height of the curve that the column belongs to."""
    means = [curves[:, c] @ layout.weights[c] / layout.weights[c].sum() for c in layout.columns()]
    return np.column_stack(means)[:, layout.block]


def _first(table: Table, cells: BoolArray) -> str:
    row, column = np.argwhere(cells)[0]
    return f"row {table.row(row)!r} (column {table.label(column)!r})"


def _heights(table: Table, layout: Layout, floor: float) -> FloatArray:
    """The densities as multiples of their mean height, checked for the logarithm."""
    if check_number(floor, "floor") >= 1:
        raise ValueError(
            f"floor={floor!r} is not valid. It is a share of the mean height: use a number from "
            "0 to below 1."
        )
    densities = table.numbers()
    if densities.min() < 0:
        raise ValueError(
            f"Negative values in data: X has a negative density in {_first(table, densities < 0)}. "
            "Pass densities; clip rounding error at 0."
        )
    if floor == 0 and densities.min() == 0:
        raise ValueError(
            f"X has a density of zero in {_first(table, densities == 0)}, which has no "
            "logarithm. Set floor above 0."
        )
    height = _average(densities, layout)
    if height.min() == 0:
        warn(
            f"X is zero everywhere in {_first(table, height == 0)}, so the floor turns that row "
            "into the uniform density. Drop empty rows from every input.",
            UntidyInputWarning,
        )
    return densities / np.where(height > 0, height, 1)


def _mass_rule(densities: FloatArray, layout: Layout) -> FloatArray:
    """Weights under which the densities integrate to 1.

    A bare array has lost its grid. If its rows share one sum or one trapezoid sum, they are
    densities on an even grid, and that total gives the step.
    """
    rule = layout.weights.copy()
    for kind, columns in zip(layout.kinds, layout.columns(), strict=True):
        if (rule[columns] != 1).any():
            continue
        candidates = np.array([rule[columns], trapezoid_weights(layout.grid[columns])])
        masses = densities[:, columns] @ candidates.T
        free = kind == "position" and len(masses) > 1 and masses.min() > 0
        totals = np.median(masses, axis=0) if free else np.ones(2)
        errors = np.abs(masses / totals - 1).max(axis=0)
        if errors.min() < 1e-9:  # up to rounding: totals that are merely close prove no grid
            rule[columns] = (candidates / totals[:, None])[errors.argmin()]
    return rule


class CLRTransformer(CurveTransformer):
    """Map densities to curves that a linear model can handle, and back.

    The centred log-ratio of a density is its logarithm minus the logarithm's mean over the grid
    (Egozcue, Díaz-Barrero & Pawlowsky-Glahn 2006). Any curve maps back to a true density.

    Parameters
    ----------
    floor : float, default=1e-6
        Before the logarithm, a density is raised to at least this share of its mean height (the
        uniform density on the grid). Where the floor binds, it is the floor and not the data
        that sets the curve: see ``floored_share_``. With 0, a density of zero is refused. The
        default adds at most a millionth of the mass, and keeps the logarithm above −14.
    grid : array-like or list of array-like, optional
        The points of the columns, if the labels do not give them.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
    floored_share_ : float
        The share of the values in `fit` that lay below the floor.

    Warns
    -----
    DataWarning
        If that share is over a third.

    Notes
    -----
    Rows need not integrate to 1, as their scale cancels. Without a grid or labels the inverse
    sums to 1, unless the rows in `fit` all had the same total: it then keeps that total, so
    densities that arrive as a bare array come back as densities.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import CLRTransformer
    >>> clr = CLRTransformer(grid=[0, 0.5, 1])
    >>> curves = clr.fit_transform([[0.5, 1, 1.5]])
    >>> curves.round(2)
    array([[-0.62,  0.07,  0.48]])
    >>> clr.inverse_transform(curves)
    array([[0.5, 1. , 1.5]])
    """

    def __init__(self, floor: float = 1e-6, *, grid: Any = None) -> None:
        self.floor = floor
        self.grid = grid

    def fit(self, X: Data, y: Data = None) -> Self:
        """Read the grid of X, a table with a density in each row; y is ignored."""
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        for variable, columns in zip(layout.variables, layout.columns(), strict=True):
            if len(columns) == 1:
                raise ValueError(
                    f"X has 1 feature(s) for {variable!r}, and a density needs two points or "
                    "more. Pass only the densities' columns."
                )
        floored = float(np.mean(_heights(table, layout, self.floor) < self.floor))
        if floored > _NOTABLE_SHARE:
            warn(
                f"{floored:.0%} of the values in X lie below floor={self.floor:g}, so the floor "
                "shapes the curves and any effect fitted to them. Use a narrower grid or more "
                "smoothing, compare results under other floors, or use QuantileCurves.",
                SpecificationWarning,
            )
        self.floored_share_ = floored
        self._mass_rule = _mass_rule(table.numbers(), layout)
        self._remember(table, layout)
        return self

    def transform(self, X: Data) -> FloatArray:
        """The centred log-ratio curves, each of which integrates to 0."""
        heights = _heights(self._read_new(X), self._layout, self.floor)
        logs = np.log(np.maximum(heights, self.floor))
        return logs - _average(logs, self._layout)

    def inverse_transform(self, X: Data) -> FloatArray:
        """The densities exp(x) / ∫exp(x) of any curves x."""
        curves = self._read_output(X).numbers()
        peaks = np.column_stack([curves[:, c].max(axis=1) for c in self._layout.columns()])
        return self._normalise(np.exp(curves - peaks[:, self._layout.block]))

    def _normalise(self, curves: FloatArray) -> FloatArray:
        """Each curve divided by its mass; an empty one stays empty."""
        parts = [curves[:, c] @ self._mass_rule[c] for c in self._layout.columns()]
        masses = np.column_stack(parts)[:, self._layout.block]
        return curves / np.where(masses > 0, masses, 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags
