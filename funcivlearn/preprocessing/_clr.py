"""The centred log-ratio transform between densities and unconstrained curves.

A row may hold several densities side by side. The layout says which columns belong to each, and
its `block` gives the number of each column's density.
"""

from typing import Self

import numpy as np
from sklearn.utils import Tags

from .._core.input.grids import Layout, read_layout, trapezoid_weights
from .._core.input.tables import Table, read_table
from .._core.messages import show
from .._core.parameters import check_number
from .._core.typing import BoolArray, Data, FloatArray
from .._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from ._curves import CurveTransformer

#: It is reported if the floor binds for more than this share of the values. Tails that are empty in
#: some rows are usual; beyond a third, the floor sets much of the mean that centres each curve.
_NOTABLE_FLOORED_SHARE = 1 / 3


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
        The points of the densities.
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

    def __init__(self, floor: float = 1e-6, *, grid: Data = None) -> None:
        self.floor = floor
        self.grid = grid

    def fit(self, X: Data, y: Data = None) -> Self:
        """Read the grid of X, a table with a density in each row; y is ignored."""
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        for variable, columns in zip(layout.variables, layout.columns(), strict=True):
            if len(columns) == 1:
                raise ValueError(
                    f"X has 1 feature(s) for {show(variable)}, and a density needs two points or "
                    "more. Pass only the densities' columns."
                )
        heights = _relative_heights(table, layout, self.floor)
        floored_share = float(np.mean(heights < self.floor))
        if floored_share > _NOTABLE_FLOORED_SHARE:
            warn(
                f"{floored_share:.0%} of the values in X lie below floor={self.floor:g}, so the "
                "floor shapes the curves and any effect fitted to them. Use a narrower grid or "
                "more smoothing, compare results under other floors, or use QuantileCurves.",
                SpecificationWarning,
            )
        self.floored_share_ = floored_share
        self._mass_rule = _mass_weights(table.numbers(), layout)
        self._remember(table, layout)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Return the centred log-ratios of the densities in X. Each integrates to 0."""
        heights = _relative_heights(self._read_new(X), self._layout, self.floor)
        logs = np.log(np.maximum(heights, self.floor))
        return logs - _mean_heights(logs, self._layout)

    def inverse_transform(self, X: Data) -> FloatArray:
        """Return the density exp(x) / ∫exp(x) of each curve x in X."""
        curves = self._read_output(X).numbers()
        # A curve's level cancels, and taking out its peak keeps exp from overflowing.
        peaks = [curves[:, columns].max(axis=1) for columns in self._layout.columns()]
        return self._normalise(np.exp(curves - _by_column(peaks, self._layout)))

    def _normalise(self, curves: FloatArray) -> FloatArray:
        """Return each curve divided by its mass. An empty one stays empty."""
        layout = self._layout
        masses = [curves[:, columns] @ self._mass_rule[columns] for columns in layout.columns()]
        divisors = _by_column(masses, layout)
        return curves / np.where(divisors > 0, divisors, 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def _by_column(values: list[FloatArray], layout: Layout) -> FloatArray:
    """Repeat each density's `values`, one per row, over its columns, as (n_rows, n_columns)."""
    return np.column_stack(values)[:, layout.block]


def _mean_heights(curves: FloatArray, layout: Layout) -> FloatArray:
    """Return, in each cell of `curves`, the mean height of the curve that the cell belongs to."""
    means = []
    for columns in layout.columns():
        weights = layout.weights[columns]
        means.append(curves[:, columns] @ weights / weights.sum())
    return _by_column(means, layout)


def _name_first_cell(table: Table, cells: BoolArray) -> str:
    """Return the row and column of the first marked cell of the table, for a message."""
    row, column = np.argwhere(cells)[0]
    return f"row {table.row(row)!r} (column {table.label(column)!r})"


def _relative_heights(table: Table, layout: Layout, floor: float) -> FloatArray:
    """Return the table's densities as multiples of their mean heights.

    Values are refused if they would have no logarithm even after being raised to `floor`.
    """
    if check_number(floor, "floor") >= 1:
        raise ValueError(
            f"floor={show(floor)} is not valid. It is a share of the mean height: use a number "
            "from 0 to below 1."
        )
    densities = table.numbers()
    if densities.min() < 0:
        cell = _name_first_cell(table, densities < 0)
        raise ValueError(
            f"Negative values in data: X has a negative density in {cell}. Pass densities; clip "
            "rounding error at 0."
        )
    if floor == 0 and densities.min() == 0:
        cell = _name_first_cell(table, densities == 0)
        raise ValueError(
            f"X has a density of zero in {cell}, which has no logarithm. Set floor above 0."
        )
    mean_heights = _mean_heights(densities, layout)
    if mean_heights.min() == 0:
        cell = _name_first_cell(table, mean_heights == 0)
        warn(
            f"X is zero everywhere in {cell}, so the floor turns that row into the uniform "
            "density. Drop empty rows from every input.",
            UntidyInputWarning,
        )
    return densities / np.where(mean_heights > 0, mean_heights, 1)


def _mass_weights(densities: FloatArray, layout: Layout) -> FloatArray:
    """Return a weight for each column, under which the `densities` of `fit` integrate to 1.

    These are the layout's weights, unless those are all 1. Then the plain sum or the trapezoid
    rule is taken, if either gives every row the mass 1. A bare array has lost its grid, so there
    it is enough that all rows have the same mass, which gives the grid's step.
    """
    weights = layout.weights.copy()
    for kind, columns in zip(layout.kinds, layout.columns(), strict=True):
        if (weights[columns] != 1).any():
            continue
        rules = np.array([weights[columns], trapezoid_weights(layout.grid[columns])])
        masses = densities[:, columns] @ rules.T  # rows × rules
        step_is_unknown = kind == "position" and len(masses) > 1 and masses.min() > 0
        usual_masses = np.median(masses, axis=0) if step_is_unknown else np.ones(len(rules))
        errors = np.abs(masses / usual_masses - 1).max(axis=0)
        best = errors.argmin()
        if errors[best] < 1e-9:  # up to rounding: masses that are merely close prove no grid
            weights[columns] = rules[best] / usual_masses[best]
    return weights
