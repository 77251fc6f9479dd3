"""The variables from which all terms are made, computed for a slice of rows at a time.

There are three sets of terms. The *regressors* are terms of x. The *instruments* are terms of x's
prediction. The *idle* terms are bends of what the controls alone predict of x. They serve as
further controls, since otherwise a curved effect of the controls would be read as one of x.

Every term is a linear combination of the *base variables*: each function in each cell of x, for one
set after another, and then y in each of its cells. They are bent first, and only then cleared of
the controls and fixed effects.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.limits import check_memory
from ..._core.typing import FloatArray
from .._basis.bends import Bends, PooledValues
from .._basis.functions import CurveFunctions
from .._basis.terms import BLOCKS, TermSet, operator_families
from .first_stage import Prediction
from .sample import CurveSample

#: The blocks whose like terms, taken of the controls' prediction, are controls.
_IDLE_BLOCKS = ("bend", "bend nearby", "modified slope", "modified bend")
#: A slice's terms and temporaries take about this many times the memory of its base variables.
_COPIES_OF_A_SLICE = 6


class BaseValues(NamedTuple):
    """The base variables by set. The last axis has an entry for each row, or for anything else.

    Attributes
    ----------
    regressors, instruments, idle : ndarray of shape (functions, x's cells, any)
    outcome : ndarray of shape (y's cells, any)
    stacked : ndarray of shape (base variables, any)
        All of these, one below the other.
    """

    regressors: FloatArray
    instruments: FloatArray
    idle: FloatArray
    outcome: FloatArray
    stacked: FloatArray


@dataclass(frozen=True, eq=False)
class BaseVariables:
    """The three sets of terms, and the rows from which their functions are computed."""

    sample: CurveSample
    prediction: Prediction
    regressors: TermSet
    instruments: TermSet
    idle: TermSet

    @classmethod
    def of(
        cls, sample: CurveSample, prediction: Prediction, pooled_x: PooledValues, *, bent: bool
    ) -> Self:
        """Lay out the terms for a `sample`, whose x is distributed as `pooled_x`.

        `prediction` is its first stage. Unless the model is `bent`, it has no bends.
        """
        observations = sample.observations
        centre = float(observations.mean(sample.x).mean())
        spread = float(np.sqrt(observations.mean((sample.x - centre) ** 2).mean()))
        n_modifiers = sample.modifier_values.shape[1]
        modified = BLOCKS["modified bend"]
        of_x = CurveFunctions(centre, spread, None, modified.n_bends, n_modifiers)
        of_prediction = replace(of_x, n_modified_bends=modified.n_instrument_bends)
        if bent:
            levels = prediction.given + prediction.moved
            pooled_levels = PooledValues.of(levels, observations.sample_weight)
            level_bends = Bends.learn(pooled_levels, BLOCKS["bend"].n_instrument_bends)
            of_x = replace(of_x, bends=Bends.learn(pooled_x, BLOCKS["bend"].n_bends))
            of_prediction = replace(of_prediction, bends=level_bends)

        cells = (sample.x_cells, sample.y_cells)
        families = operator_families(*cells, sample.concurrent)
        in_x = {name: block.n_bends for name, block in BLOCKS.items()}
        in_z = {name: block.n_instrument_bends for name, block in BLOCKS.items()}
        in_idle = {name: in_z[name] for name in _IDLE_BLOCKS if sample.n_exogenous > 1}
        return cls(
            sample,
            prediction,
            regressors=TermSet.build(of_x, cells, families, in_x),
            instruments=TermSet.build(replace(of_prediction, centre=0.0), cells, families, in_z),
            idle=TermSet.build(of_prediction, cells, families, in_idle),
        )

    @cached_property
    def _n_functions(self) -> list[int]:
        """How many functions each set has among the base variables."""
        sets = (self.regressors, self.instruments, self.idle)
        return [len(terms.functions) if len(terms) else 0 for terms in sets]

    def __len__(self) -> int:
        return sum(self._n_functions) * len(self.sample.x_cells) + len(self.sample.y_cells)

    def split(self, values: FloatArray) -> BaseValues:
        """Return views by set of `values`, which is (base variables, any)."""
        n_outcomes = len(self.sample.y_cells)
        functions = values[:-n_outcomes].reshape(-1, len(self.sample.x_cells), values.shape[1])
        regressors, instruments, idle = np.split(functions, np.cumsum(self._n_functions)[:-1])
        return BaseValues(regressors, instruments, idle, values[-n_outcomes:], values)

    def _functions(self, rows: slice, cells: slice = slice(None)) -> list[FloatArray]:
        """Return each set's functions (functions, cells, rows), before anything is taken out."""
        sample = self.sample
        modifier = sample.modifier_values[rows]
        averages = sample.x_cells.averages[cells]
        points = averages.any(axis=0)
        of_x = self.regressors.functions.evaluate(sample.x[rows].T[points], modifier)
        if averages.shape[0] < points.sum():
            of_x = averages[:, points] @ of_x

        given = np.ascontiguousarray(self.prediction.given[rows, cells].T)
        moved = np.ascontiguousarray(self.prediction.moved[rows, cells].T)
        functions = [of_x, self.instruments.functions.evaluate(moved, modifier, given + moved)]
        if len(self.idle):
            functions.append(self.idle.functions.evaluate(given, modifier))
        return functions

    @cached_property
    def _row_slices(self) -> list[slice]:
        at_points = len(self.regressors.functions) * self.sample.x_cells.n_points
        return row_slices(len(self.sample.x), _COPIES_OF_A_SLICE * max(len(self), at_points))

    @cached_property
    def _fixed_effects(self) -> list[FloatArray]:
        """For each absorbed factor, its effects on the functions: (functions × cells, levels).

        A level's rows may lie anywhere, so this pass takes all the rows of one cell at a time.
        """
        if self.sample.absorber is None:
            return []
        effects = self.sample.absorber.effects
        shape = (sum(self._n_functions), len(self.sample.x_cells))
        check_memory((*shape, sum(effects.sizes)), "absorb", "Absorb factors with fewer levels.")
        tables = [np.empty((*shape, n_levels)) for n_levels in effects.sizes]
        for cell in range(shape[1]):
            functions = np.concatenate(self._functions(slice(None), slice(cell, cell + 1)))
            for table, solved in zip(tables, effects.solve(functions[:, 0].T), strict=True):
                table[:, cell] = np.nan_to_num(solved.T)  # a level without weight has no effect
        return [table.reshape(-1, table.shape[-1]) for table in tables]

    def _within(self, rows: slice) -> FloatArray:
        """Return the base variables (variables, rows), with the controls still in the functions."""
        outcome = self.sample.net_y[rows].T
        blocks = [each.reshape(-1, outcome.shape[1]) for each in self._functions(rows)]
        values = np.concatenate([*blocks, outcome])
        if self.sample.absorber is not None:
            all_codes = self.sample.absorber.effects.codes
            for table, codes in zip(self._fixed_effects, all_codes, strict=True):
                values[: len(table)] -= table.take(codes[rows], axis=1)
        return values

    @cached_property
    def _sums(self) -> tuple[FloatArray, FloatArray]:
        """The sums over the rows of the base variables times themselves, and times the controls.

        The controls are the orthonormal basis of `Partialler`, so the second sums are slopes.
        """
        check_memory((len(self), len(self)), "The modifier", "Merge some of its groups.")
        basis = self.sample.partialler.basis
        root_weights = np.sqrt(self.sample.observations.weights)
        products = np.zeros((len(self), len(self)))
        loadings = np.zeros((len(self), basis.shape[1]))
        for rows in self._row_slices:
            values = self._within(rows)
            values *= root_weights[rows]
            products += values @ values.T
            loadings += values @ (basis[rows] * root_weights[rows, None])
        return products, loadings

    def scatter(self) -> FloatArray:
        """Return the weighted cross-products of the base variables, net of controls and effects."""
        products, loadings = self._sums
        return products - loadings @ loadings.T

    def slices(self) -> Iterator[tuple[slice, BaseValues]]:
        """Yield some rows at a time, with their base variables net of the controls and effects."""
        _, loadings = self._sums
        for rows in self._row_slices:
            values = self._within(rows)
            values -= loadings @ self.sample.partialler.basis[rows].T
            yield rows, self.split(values)
