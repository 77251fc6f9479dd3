"""The parts of the docstring that the curve models share."""

import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_PARAMETERS = """\
controls : list of labels or positions, optional
    The exogenous columns of X. They are never regularised, and categorical ones are encoded.
x_grid, y_grid, z_grid : array-like or list of array-like, optional
    The points of the columns (controls aside), for trapezoid weights; a list of grids for
    several curves side by side. By default the column labels give them.
cov_type : {"robust", "classical", "cluster", "cr3", "hac", "driscoll_kraay", "shift_share"}
    What standard errors and tests allow for: unequal variances (the default); nothing; dependence
    within ``fit(..., clusters=)``, by the usual sandwich or the jackknife for few or unequal
    clusters; dependence between nearby rows; across the units and nearby periods of a panel; or
    between rows with like ``fit(..., shares=)``, where Z is those shares times random shocks.
hac_lags : int, optional
    The lags of the Bartlett window of "hac" and "driscoll_kraay"; by default 1.3 times the root of
    the periods.
weight_type : {"auto", "frequency", "sampling"}, default="auto"
    Whether `sample_weight` counts repeated rows or gives their relative importance. "auto"
    takes whole numbers for counts.
absorb : label or list, optional
    Columns of X, or levels of its index, whose fixed effects are removed without dummies. A
    tuple is an interaction.
endogenous : label, position or list of them, optional
    The regressor's columns, in place of `controls`: all others are then controls. Under two-level
    labels, a variable's name stands for its whole curve."""

_ATTRIBUTES = """\
selection_path_ : dict of ndarray
    The candidates, with the ``effective_components`` and the ``criterion`` of each: the lower,
    the better.
intercept_ : ndarray of shape (n_points,) or float
    The prediction where all of X is zero. With `absorb` it is 0, and the effects hold it.
x_grid_, y_grid_ : ndarray
    The points of the kernel's columns and rows, in the order of the data's columns.
noise_gain_ : float
    How strongly the fit passes noise in y on to its coefficients, free of units.
n_features_in_ : int
    The number of X's columns, with the controls and absorbed factors.
feature_names_in_ : ndarray of str
    Their labels, if all of them are text."""


def with_shared_docs(cls: Class) -> Class:
    """Replace the lines <parameters> and <attributes> of a class's docstring by the shared text."""
    shared = {"<parameters>": _PARAMETERS, "<attributes>": _ATTRIBUTES}
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        placeholder = line.strip()
        if placeholder in shared:
            indent = line[: line.index(placeholder)]
            lines.append(textwrap.indent(shared[placeholder], indent))
        else:
            lines.append(line)
    cls.__doc__ = "\n".join(lines)
    return cls
