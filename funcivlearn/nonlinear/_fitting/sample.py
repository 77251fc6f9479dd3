"""The rows of a fit as numbers, and the removal of the controls and fixed effects from them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from ..._core.algebra.moments import compute_moments
from ..._core.algebra.rounding import rounding_variance, warn_if_swamped
from ..._core.effects.absorbing import Absorber, absorbed_columns
from ..._core.input.grids import Layout
from ..._core.input.tables import brief
from ..._core.messages import show
from ..._core.parameters import check_choice
from ..._core.study.batch import Batch
from ..._core.study.design import (
    CurveDesign,
    check_finite,
    leave_out_cautions,
    named_parts,
    remove_effects,
)
from ..._core.study.named_roles import NamedRoles
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.typing import BoolArray, Data, FloatArray
from .._basis.cells import GridCells
from .._basis.modifier import EffectModifier, locate_modifier


class NonlinearArguments(Protocol):
    """The arguments of `NonlinearIV` that say how to read the data."""

    concurrent: bool | None
    modifier: Hashable
    absorb: Data
    x_grid: Data
    y_grid: Data
    z_grid: Data


@dataclass
class _ColumnArguments:
    """What `CurveDesign` reads of a model, with the modifier among the controls."""

    controls: Data
    absorb: Data
    x_grid: Data
    y_grid: Data
    z_grid: Data
    endogenous: Data = None


def _learn_design(batch: Batch, model: NonlinearArguments, modifier: int | None) -> CurveDesign:
    """Return the roles of the columns. The `modifier` is a control, unless it is absorbed."""
    X = batch.X
    roles = NamedRoles.of(model)
    controls = roles.control_columns(X)
    if modifier is not None and modifier not in [*controls, *absorbed_columns(X, model.absorb)]:
        if roles.endogenous is not None:
            raise ValueError(
                f"modifier={show(model.modifier)} is the endogenous regressor. Name an exogenous "
                "column: the bends already let the effect vary with the regressor itself."
            )
        controls.append(modifier)
    labels = [X.label(position) for position in controls]
    arguments = _ColumnArguments(labels, model.absorb, model.x_grid, model.y_grid, model.z_grid)
    design = CurveDesign.learn(batch, arguments)

    _require_one_variable(design.x, "regressor", "Name the others in controls=.")
    _require_one_variable(design.y, "outcome", "Fit a model to each.")
    # `Partialler` reconditions the controls by itself.
    return replace(design, conditioning=None)


def _require_one_variable(layout: Layout, role: str, remedy: str) -> None:
    """Refuse a `layout` with several variables in this `role`, and tell the user the `remedy`."""
    names = list(named_parts(layout))
    if len(names) > 1:
        raise ValueError(
            f"NonlinearIV takes one {role}, a curve or a scalar, and {layout.name} holds "
            f"{brief(names)}. {remedy} If they are the points of one curve, give its grid in "
            f"{layout.name.lower()}_grid=."
        )


def _is_concurrent(choice: bool | None, x: Layout, y: Layout) -> bool:
    """Return whether x acts on y at its own point. Without a `choice`, their grids decide."""
    check_choice(choice, "concurrent", (None, True, False))
    if choice is None:
        return len(x) == len(y) > 1 and np.array_equal(x.grid[x.order], y.grid[y.order])
    if choice and len(x) != len(y):
        raise ValueError(
            f"concurrent=True pairs each point of y with one of X, but y has {len(y)} and X has "
            f"{len(x)}. Put both on one grid with CurveInterpolator, or set concurrent=False."
        )
    return bool(choice) and len(x) > 1


@dataclass(frozen=True, eq=False)
class CurveSample:
    """The data of one fit.

    Attributes
    ----------
    design : CurveDesign
    observations : Observations
    absorber : Absorber or None
    partialler : Partialler
        The projection on the constant and on the controls, which are net of any fixed effects.
    x, y : ndarray of shape (rows, points)
        As the user gave them, with the points sorted.
    z : ndarray of shape (rows, instruments) or None
        As the user gave them.
    controls : ndarray of shape (rows, encoded controls)
        As the user gave them.
    control_variances : ndarray of shape (encoded controls,)
        Net of any fixed effects.
    modifier_values : ndarray of shape (rows, modifier's columns)
        Standardised. Without a modifier there are no columns.
    modifier : EffectModifier or None
    concurrent : bool
        Whether x acts on y at its own point.
    leave_out_cautions : tuple of str
        A message if Z is a leave-out mean of x within a factor that the model controls for.
    """

    design: CurveDesign
    observations: Observations
    absorber: Absorber | None
    partialler: Partialler
    x: FloatArray
    y: FloatArray
    z: FloatArray | None
    controls: FloatArray
    control_variances: FloatArray
    modifier_values: FloatArray
    modifier: EffectModifier | None = None
    concurrent: bool = False
    leave_out_cautions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        design: CurveDesign,
        blocks: list[FloatArray],
        net_controls: FloatArray,
        observations: Observations,
        absorber: Absorber | None,
    ) -> Self:
        """Return a sample without a modifier.

        Parameters
        ----------
        design : CurveDesign
        blocks : list of ndarray
            X's curves, y, Z and the controls, as `design.blocks` returns them.
        net_controls : ndarray of shape (rows, encoded controls)
            The controls, net of any fixed effects.
        observations : Observations
        absorber : Absorber or None
        """
        *curves, controls = blocks
        rounding = rounding_variance(controls, observations.sample_weight)
        centred, _ = observations.centre(net_controls)
        return cls(
            design=design,
            observations=observations,
            absorber=absorber,
            partialler=Partialler.learn(net_controls, observations, rounding),
            x=curves[0].take(design.x.order, axis=1),
            y=curves[1].take(design.y.order, axis=1),
            z=curves[2] if design.instrumented else None,
            controls=controls,
            control_variances=observations.mean(centred**2),
            modifier_values=np.empty((len(controls), 0)),
        )

    @classmethod
    def read(
        cls,
        batch: Batch,
        model: NonlinearArguments,
        observations: Observations,
        absorber: Absorber | None,
    ) -> Self:
        """Read a `batch` as the `model`'s arguments say.

        `observations` and `absorber` are what `Batch.observe` returned for it.
        """
        position = locate_modifier(batch.X, model.modifier)
        design = _learn_design(batch, model, position)
        *curves, controls = design.blocks(batch, model)
        # Each table's row means show a range that cannot be squared, at little cost.
        row_means = [values.mean(axis=1, keepdims=True) for values in curves]
        check_finite(compute_moments([*row_means, controls])[0], design, batch, model)

        net_controls = controls
        if absorber is not None:
            checked = _without_absorbed_modifier(controls, design, position, absorber)
            # The copy lets go of the demeaned curves, which share its memory.
            net_controls = remove_effects([*curves, checked], design, absorber)[-1].copy()
        blocks = [*curves, controls]
        sample = replace(
            cls.of(design, blocks, net_controls, observations, absorber),
            concurrent=_is_concurrent(model.concurrent, design.x, design.y),
            leave_out_cautions=leave_out_cautions(blocks, design, absorber),
        )
        if position is None:
            return sample
        modifier = EffectModifier.learn(batch.X, position, observations)
        return replace(sample, modifier=modifier, modifier_values=modifier.of_rows(batch.X))

    @cached_property
    def y_cells(self) -> GridCells:
        return GridCells.of(self.design.y)

    @cached_property
    def x_cells(self) -> GridCells:
        """The cells of x, which in a concurrent model are those of y."""
        return self.y_cells if self.concurrent else GridCells.of(self.design.x)

    @cached_property
    def net_x(self) -> FloatArray:
        """The means of x in its cells (rows, cells), net of the controls and fixed effects."""
        return self.net_or_zero(self.x_cells.average(self.x.T).T)

    @cached_property
    def net_y(self) -> FloatArray:
        """The same of y."""
        return self.net_or_zero(self.y_cells.average(self.y.T).T)

    @cached_property
    def n_exogenous(self) -> int:
        """The number of parameters in the constant, the controls and the fixed effects."""
        if self.absorber is None:
            return self.partialler.n_parameters
        return self.partialler.n_parameters - 1 + self.absorber.effects.n_parameters()

    def net(self, values: FloatArray) -> FloatArray:
        """Return what the constant, controls and effects leave of `values` (rows, columns)."""
        if self.absorber is None:
            return self.partialler.residuals(self.observations.centre(values)[0])
        return self.partialler.residuals(self.absorber.effects.demean(values))

    def net_or_zero(self, values: FloatArray) -> FloatArray:
        """Return the same, with exact zeros in the columns of which only rounding error is left."""
        weights = self.observations.sample_weight
        within = values if self.absorber is None else self.absorber.effects.demean(values)
        centred, _ = self.observations.centre(within)
        loadings = self.partialler.loadings(centred)
        net = centred - self.partialler.basis @ loadings
        left = self.observations.mean(net**2)
        whole = self.observations.mean(centred**2)
        explained = self.partialler.explains(
            loadings, left, whole, rounding_variance(values, weights)
        )
        warn_if_swamped(values[:, explained], weights)
        net[:, explained] = 0
        return net

    def variances(self, values: FloatArray) -> FloatArray:
        """Return the variance of each column of `values` (rows, columns)."""
        centred, _ = self.observations.centre(values)
        return self.observations.mean(centred**2)


def modifier_mask(design: CurveDesign, position: int | None) -> BoolArray:
    """Return a mask of the encoded controls that come from the modifier at `position` in X."""
    columns_in_x = np.array(design.control_columns, dtype=np.intp)[design.covariates.sources]
    return np.asarray(columns_in_x == position)


def _without_absorbed_modifier(
    controls: FloatArray, design: CurveDesign, position: int | None, absorber: Absorber
) -> FloatArray:
    """Return the encoded `controls`, with zeros for a modifier that the fixed effects explain.

    The modifier is at `position` in the X of this `design`, and `absorber` has the effects. A trait
    of the units is a fine modifier, and must not be reported as a control to drop.
    """
    columns = np.flatnonzero(modifier_mask(design, position))
    if not len(columns):
        return controls
    _, explained = absorber.demean(controls[:, columns])
    controls = controls.copy()
    controls[:, columns[explained]] = 0
    return controls
