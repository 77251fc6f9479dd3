"""Which input columns play which role, and how a batch of input becomes numbers.

X holds the regressor's curves, and may also hold controls and factors whose effects are absorbed.
A design is learned from the first batch of rows, and then reads every later batch the same way.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..algebra.moments import Moments
from ..algebra.rounding import rounding_variance
from ..base import Record
from ..effects.absorbing import Absorber, absorbed_columns
from ..effects.leave_out_means import controlled_factors, leave_out_repetition
from ..input.categories import learn_categories, with_dummies
from ..input.covariates import Covariates
from ..input.grids import Layout, read_layout
from ..input.numbering import read_numbering
from ..input.schema import Schema
from ..input.tables import Table
from ..messages import show
from ..typing import Data, FloatArray, IntArray
from .batch import Batch
from .named_roles import NamedRoles
from .partialling import among, recondition

#: Numbered columns such as x1, x2, x3 are regressors; it takes more than this to make a curve.
_MOST_NUMBERED_SCALARS = 5
#: Variances outside this range would underflow or overflow in the products that follow.
_SMALLEST_VARIANCE = 1e-280
_LARGEST_VARIANCE = 1e280

#: A curve over some input's columns, for each name of a variable.
NamedCurves = dict[Hashable, FloatArray]


class DesignArguments(Protocol):
    """The arguments of a model that say what its columns are."""

    controls: Data
    endogenous: Data
    absorb: Data
    x_grid: Data
    y_grid: Data
    z_grid: Data


@dataclass(frozen=True, eq=False)
class CurveDesign(Record):
    """The roles of the input columns.

    Attributes
    ----------
    schemas : list of Schema
        The columns to expect in X, y and, if there is one, Z.
    layouts : list of Layout
        The curves and grids of the same tables. That of X covers only `curve_columns`.
    curve_columns, control_columns : list of int
        Where the regressor and the controls stand in X.
    covariates : Covariates
        Encodes the controls as numbers.
    categories : Covariates or None
        Turns Z's categorical columns into dummies, which Z's layout then includes.
    conditioning : ndarray of shape (encoded controls, encoded controls) or None
        The moments are those of the encoded controls times this matrix, which keeps nearly
        collinear controls from losing digits when they are squared.
    rounding : ndarray of shape (columns of all blocks,) or None
        The variance of the error with which each column was stored, as the first batch showed it.
        Only a fit in batches with controls has it; a fit in memory reads it from all its rows.
    """

    schemas: list[Schema]
    layouts: list[Layout]
    curve_columns: list[int]
    control_columns: list[int]
    covariates: Covariates
    categories: Covariates | None = None
    conditioning: FloatArray | None = None
    rounding: FloatArray | None = None

    @classmethod
    def learn(
        cls, batch: Batch, model: DesignArguments, *, declared: bool = False
    ) -> "CurveDesign":
        """Read the design from a batch and the model's arguments.

        With `declared`, a categorical control also keeps the levels that it declares but that this
        batch lacks, since later batches may hold them.
        """
        control_columns = NamedRoles.of(model).control_columns(batch.X)
        absorbed = absorbed_columns(batch.X, model.absorb)
        curve_columns = batch.X.others([*control_columns, *absorbed])
        if not curve_columns:
            raise ValueError(
                f"{'controls and absorb name' if absorbed else 'controls names'} every column of "
                "X, which leaves no regressor. Name only the exogenous columns."
            )

        instruments = batch.Z
        categories = None
        if instruments is not None and model.z_grid is None:
            categories = learn_categories(instruments)
            instruments = with_dummies(instruments, categories)
        layouts = [
            read_layout(batch.X.take(curve_columns), model.x_grid, "x_grid"),
            read_layout(batch.y, model.y_grid, "y_grid"),
        ]
        if instruments is not None:
            layouts.append(read_layout(instruments, model.z_grid, "z_grid"))

        controls = batch.X.take(control_columns)
        covariates = Covariates.learn(controls, declared=declared, weights=batch.weights)
        if batch.X.labels is None:  # name the controls by their positions in all of X
            covariates = replace(covariates, labels=list(control_columns))
        return cls(
            schemas=[Schema.of(table) for table in batch.tables],
            layouts=layouts,
            curve_columns=curve_columns,
            control_columns=control_columns,
            covariates=covariates,
            categories=categories,
            conditioning=_conditioning(covariates, controls, batch.weights),
        )

    @property
    def x(self) -> Layout:
        return self.layouts[0]

    @property
    def y(self) -> Layout:
        return self.layouts[1]

    @property
    def z(self) -> Layout:
        """Z's layout, or X's where X instruments itself."""
        return self.layouts[2] if self.instrumented else self.x

    @property
    def instrumented(self) -> bool:
        return len(self.layouts) == 3

    def curves(self, batch: Batch, owner: object) -> tuple[list[Table], Table]:
        """Return the tables of X's curves, y and Z, and that of the controls.

        Their columns are in the design's order. `owner` is the model that errors name.
        """
        if (batch.Z is not None) != self.instrumented:
            raise ValueError(
                f"Z was {'given' if self.instrumented else 'not given'} with the earlier rows, "
                "and this batch differs. Pass Z with every batch, or with none."
            )
        X = self.schemas[0].align(batch.X, owner)
        y = self.schemas[1].align(batch.y, owner)
        curves = [X.take(self.curve_columns), y]
        if batch.Z is not None:
            Z = self.schemas[2].align(batch.Z, owner)
            curves.append(with_dummies(Z, self.categories))
        return curves, X.take(self.control_columns)

    def with_rounding(self, batch: Batch, owner: object) -> "CurveDesign":
        """Return the design with the precision in which `batch` was stored, for a fit in batches.

        `owner` is the model that errors name.
        """
        if not self.control_columns:
            return self
        blocks = self.blocks(batch, owner, check=False)
        return replace(self, rounding=np.concatenate([rounding_variance(each) for each in blocks]))

    def blocks(self, batch: Batch, owner: object, *, check: bool = True) -> list[FloatArray]:
        """Return the values of X's curves, y, Z and the encoded controls, each (rows, columns).

        `owner` is the model that errors name. With `check`, curves that are not finite are refused.
        """
        curves, controls = self.curves(batch, owner)
        encoded = self.covariates.encode(controls)
        if self.conditioning is not None:
            encoded = encoded @ self.conditioning
        return [*(table.numbers(check=check) for table in curves), encoded]


def _conditioning(
    covariates: Covariates, controls: Table, weights: FloatArray | None
) -> FloatArray | None:
    """Return a matrix that makes the encoded controls less collinear, or None if none is needed.

    It mixes only the numeric controls, since dummies are safe to square as they are.
    """
    weightless = weights is not None and not weights.any()
    if len(covariates.numeric) < 2 or weightless:
        return None
    numbers = controls.take(covariates.numeric).numbers(check=False)
    return among(~covariates.is_dummy, recondition(numbers, weights))


def column_names(layout: Layout) -> list[Hashable]:
    """Return the name of the variable behind each column of a layout."""
    names: list[Hashable] = [layout.title] * len(layout)
    for name, columns in named_parts(layout).items():
        for column in columns:
            names[column] = name
    return names


def named_parts(layout: Layout) -> dict[Hashable, IntArray]:
    """Return the columns of each variable as a user counts them.

    A curve is one variable. Columns with names such as "price" and "income" are one each.
    """
    parts: dict[Hashable, IntArray] = {}
    for name, kind, columns in zip(layout.variables, layout.kinds, layout.columns(), strict=True):
        labels = [layout.labels[column] for column in columns] if layout.labels else []
        if kind == "text" and _name_scalars(labels):
            for position, label in enumerate(labels):
                parts[label] = columns[[position]]
        else:
            parts[name] = columns
    return parts


def _name_scalars(labels: list[Hashable]) -> bool:
    """Tell whether labels name separate variables, and not a curve's points as "h1" to "h24" do."""
    if not all(isinstance(label, str) for label in labels):
        return False
    return len(labels) <= _MOST_NUMBERED_SCALARS or read_numbering(labels) is None


def unit_shocks(layout: Layout) -> NamedCurves:
    """Return, for each variable of `layout`, a rise of 1 at all its points and at no others."""
    shocks = {}
    for name, columns in named_parts(layout).items():
        shocks[name] = np.isin(np.arange(len(layout)), columns).astype(float)
    return shocks


def unit_means(layout: Layout) -> NamedCurves:
    """Return, for each variable of `layout`, the weights that give its mean over the grid."""
    means = {}
    for name, indicator in unit_shocks(layout).items():
        means[name] = indicator * layout.weights / (indicator @ layout.weights)
    return means


def remove_effects(
    blocks: list[FloatArray], design: CurveDesign, absorber: Absorber
) -> list[FloatArray]:
    """Return the blocks (X's curves, y, Z, controls) net of the fixed effects.

    A variable that the effects explain fully is refused if the fit cannot do without it. A control,
    or one instrument among others, gets a warning.
    """
    edges = np.cumsum([block.shape[1] for block in blocks])[:-1]
    demeaned, explained = absorber.demean(np.hstack(blocks))
    net_blocks = np.split(demeaned, edges, axis=1)
    explained_blocks = np.split(explained, edges)

    for at, layout in enumerate(design.layouts):
        role = ("regressor", "outcome", "instruments")[at]
        net = net_blocks[at]
        names = []
        for name, columns in named_parts(layout).items():
            if explained_blocks[at][columns].any() and not net[:, columns].any():
                names.append(name)
        if role == "instruments" and net.any():
            absorber.warn_of_explained(role, names)
        else:
            absorber.refuse_explained(role, names)

    controls = design.covariates.names
    explained_controls = [controls[column] for column in np.flatnonzero(explained_blocks[-1])]
    absorber.warn_of_explained("controls", explained_controls)
    return net_blocks


def leave_out_cautions(
    blocks: list[FloatArray], design: CurveDesign, absorber: Absorber | None
) -> tuple[str, ...]:
    """Return a caution if Z is a leave-out mean of X within a factor that the model controls for.

    `blocks` holds X's curves, y, Z and the controls, with the `absorber`'s effects still in them.
    """
    if not design.instrumented:
        return ()
    x, _, z, controls = blocks
    factors = controlled_factors(absorber, controls, design.covariates.names)
    if not factors:
        return ()
    message = leave_out_repetition(x, z, factors, column_names(design.x), column_names(design.z))
    return () if message is None else (message,)


def check_finite(moments: Moments, design: CurveDesign, batch: Batch, owner: object) -> None:
    """Refuse values that are missing, or too large or too small to square.

    Bad values show in the `moments`, so clean data need no pass of their own. Only otherwise does
    the `design` read the `batch` again, to name the cause. `owner` is the model that errors name.
    """
    variances = np.diag(moments.covariance)
    in_range = (variances > _SMALLEST_VARIANCE) & (variances < _LARGEST_VARIANCE)
    if (in_range | (variances == 0)).all():
        return

    curves = design.blocks(batch, owner)[:-1]  # this refuses missing and infinite values
    # A range exceeds the standard deviation, so leave a wide margin.
    smallest_range = _SMALLEST_VARIANCE**0.5 * 1e3
    largest_range = _LARGEST_VARIANCE**0.5 / 1e3
    for name, values in zip("XyZ", curves, strict=False):
        spread = np.ptp(values)
        if spread > 0 and not smallest_range < spread < largest_range:
            raise ValueError(
                f"{name} has a range of {spread:.1e}, whose square a float cannot hold. "
                "Express it in other units."
            )
    if not np.isfinite(moments.scatter).all():
        raise ValueError("The controls or the weights are too large to square. Rescale them.")


def refuse_unseen_levels(covariates: Covariates, controls: Table, means: FloatArray) -> None:
    """Refuse a level of a categorical control that was declared, but in no fitted row.

    `controls` holds new rows, which `covariates` encodes. `means` has the mean of each encoded
    column in the fitted rows.
    """
    for column, levels in enumerate(covariates.levels):
        if levels is None:
            continue
        # A dummy's mean is its level's share of the rows. The first level has the rest.
        shares = means[covariates.sources == column]
        unseen = np.append(shares.sum() > 1 - 1e-13, shares == 0)
        if not unseen.any():
            continue
        codes = covariates.codes(controls, column)
        unseen_codes = codes[unseen[codes]]
        if len(unseen_codes):
            raise ValueError(
                f"X column {show(covariates.labels[column])} has the unseen category "
                f"{show(levels[unseen_codes[0]])}, so its effect is unknown. Fit on "
                "rows that hold it."
            )
