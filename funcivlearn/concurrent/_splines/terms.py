"""Where each column's parameters lie in the vector of all parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.typing import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Terms(Record):
    """The layout of a parameter vector.

    The vector starts with a table of shape (n_basis, varying columns), row by row, and ends with
    one number for each constant column. The parameters of one varying column are its block.

    Attributes
    ----------
    varying : ndarray of shape (n_columns,)
        Whether each column's coefficient varies with time.
    n_basis : int
        The number of basis functions, and so of parameters in a block.
    """

    varying: BoolArray
    n_basis: int

    @property
    def n_varying(self) -> int:
        """The number of columns whose coefficients vary."""
        return int(self.varying.sum())

    @property
    def n_spline(self) -> int:
        """The number of parameters that belong to varying columns."""
        return self.n_basis * self.n_varying

    @property
    def size(self) -> int:
        """The number of all parameters."""
        n_constant = len(self.varying) - self.n_varying
        return self.n_spline + n_constant

    @property
    def owners(self) -> IntArray:
        """The column that each parameter belongs to, (size,)."""
        spline_owners = np.tile(np.flatnonzero(self.varying), self.n_basis)
        constant_owners = np.flatnonzero(~self.varying)
        return np.concatenate([spline_owners, constant_owners])

    def positions(self, columns: int | Sequence[int] | IntArray) -> IntArray:
        """Return where these columns' parameters lie, ordered as if there were no other columns."""
        return np.flatnonzero(np.isin(self.owners, columns))

    def changes(self, parameters: FloatArray) -> FloatArray:
        """Return parameters, along the last axis, less the first parameter of their column.

        The basis sums to one, so this shifts each curve and keeps its shape. Subtracting two close
        numbers is exact, so the shape of a nearly flat curve keeps all the digits that it has.
        """
        owners = self.owners
        _, first_of_column = np.unique(owners, return_index=True)
        return parameters - parameters[..., first_of_column[owners]]

    def table(self, parameters: FloatArray) -> FloatArray:
        """Return the parameters as (n_basis, n_columns). A constant one fills its column."""
        table = np.empty((self.n_basis, len(self.varying)))
        table[:, self.varying] = self.by_block(parameters)
        table[:, ~self.varying] = parameters[self.n_spline :]
        return table

    def by_block(self, values: FloatArray) -> FloatArray:
        """Return the varying columns' part of one value per parameter, as (n_basis, n_varying)."""
        return values[: self.n_spline].reshape(self.n_basis, -1)

    def block_diagonal(self, block: FloatArray, factors: FloatArray) -> FloatArray:
        """Return the (size, size) matrix with factors[j]·block for varying column j, else zero."""
        matrix = np.zeros((self.size, self.size))
        positions = np.arange(self.n_spline).reshape(self.n_basis, -1)
        matrix[positions[:, None], positions] = block[:, :, None] * factors
        return matrix
