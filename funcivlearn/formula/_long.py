"""A long table, with a row for each curve and point, turned into a row for each curve."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point, plain
from .._core.input.tables import brief
from .._core.limits import check_memory
from .._core.running.pipelines import column_index
from .._core.typing import BoolArray, IntArray
from ._tidy import name_rows, take_columns


def _sorted_codes(columns: pd.DataFrame) -> tuple[IntArray, pd.Index]:
    """Return each row's position among the sorted distinct rows of `columns`, and those rows."""
    plain_rows = columns.reset_index(drop=True)
    groups = plain_rows.groupby(list(columns), sort=True, observed=True)
    return groups.ngroup().to_numpy(), groups.size().index


@dataclass(frozen=True, eq=False)
class LongRows:
    """Which curve and which point each row of a long table holds.

    Attributes
    ----------
    curves, points : Index
        Their sorted labels.
    curve_of_row, point_of_row : ndarray of shape (rows,)
        Each row's position among those.
    """

    curves: pd.Index
    points: pd.Index
    curve_of_row: IntArray
    point_of_row: IntArray

    @classmethod
    def read(cls, data: pd.DataFrame, row: Sequence[Hashable], point: Hashable) -> Self:
        """Read the columns `row`, which name the curve, and `point`. No pair may repeat."""
        keys = take_columns(data, [*row, point], "curves")
        is_repeated = keys.duplicated(keep=False).to_numpy()
        if is_repeated.any():
            first = keys.iloc[int(is_repeated.argmax())]
            pair = ", ".join(f"{name}={describe_point(plain(first[name]))}" for name in keys)
            raise ValueError(
                f"data repeats a curve's point in {name_rows(data, is_repeated)} (first: {pair}). "
                "Average or drop the repeats. If they are different curves, add the column that "
                "tells them apart: curves=([unit, date], point)."
            )
        curve_of_row, curves = _sorted_codes(keys[list(row)])
        point_of_row, points = _sorted_codes(keys[[point]])
        return cls(curves, points, curve_of_row, point_of_row)

    @property
    def _first_rows(self) -> IntArray:
        """The position of each curve's first row."""
        return np.unique(self.curve_of_row, return_index=True)[1]

    def _departures(self, values: pd.Series) -> BoolArray:
        """Return a mask of the rows whose value is not that of their curve's first row."""
        if values.dtype.kind == "f":
            numbers = values.to_numpy(dtype=float)
            # A matrix product, as in poly(x), may round equal values differently in each row.
            rounding = 1e-14 * np.abs(numbers).max()
            return np.asarray(
                abs(numbers - numbers[self._first_rows][self.curve_of_row]) > rounding
            )
        codes = pd.factorize(values)[0]
        return np.asarray(codes != codes[self._first_rows][self.curve_of_row])

    def varying(self, terms: pd.DataFrame) -> list[str]:
        """Return the names of the columns that vary within some curve, and so are curves."""
        return [str(name) for name, values in terms.items() if self._departures(values).any()]

    def _name_curves(self, positions: IntArray) -> str:
        """Return words for the curves at these positions, with the first few labels."""
        labels = [describe_point(plain(label)) for label in self.curves[positions]]
        names = ", ".join(map(str, self.curves.names))
        return f"{len(labels)} of {len(self.curves)} curves, with {names} {brief(labels)}"

    def collapse(self, terms: pd.DataFrame, role: str) -> pd.DataFrame:
        """Return the one value that each column has in each curve. Errors call a column `role`."""
        for name, values in terms.items():
            departs = self._departures(values)
            if departs.any():
                curves = self._name_curves(np.unique(self.curve_of_row[departs]))
                raise ValueError(
                    f"{role} {name!r} varies within {curves}, and must be constant within a curve. "
                    "Give each curve one value, such as its mean or its first."
                )
        return terms.iloc[self._first_rows].set_axis(self.curves)

    def _refuse_gaps(self, name: str) -> None:
        """Refuse a table in which the curve `name` lacks some of the points."""
        n_points = np.bincount(self.curve_of_row)
        incomplete = np.flatnonzero(n_points < len(self.points))
        if len(incomplete) == 0:
            return
        present = self.point_of_row[self.curve_of_row == incomplete[0]]
        absent = [plain(point) for point in self.points.delete(present)]
        raise ValueError(
            f"data has missing points of {name!r} in {self._name_curves(incomplete)}: the first "
            f"has no row for {self.points.name} {brief(absent)}. Drop these curves, or fill the "
            "gaps: give TransformedIV a CurveInterpolator() for each input that is a curve."
        )

    def widen(
        self, terms: pd.DataFrame, curves: Collection[str], role: str, *, allow_gaps: bool
    ) -> pd.DataFrame:
        """Return the terms with a row for each curve.

        Parameters
        ----------
        terms : DataFrame
            A column for each variable, and the long table's rows.
        curves : collection of str
            The variables that get a column for each point, labelled (variable, point). The others
            keep one column and their name.
        role : str
            What errors call a variable, such as "The instrument".
        allow_gaps : bool
            Whether a point without a row becomes NaN, and is not refused.
        """
        shape = (len(self.curves), len(self.points))
        blocks = []
        labels: list[Hashable] = []
        for name, values in terms.items():
            if name not in curves:
                blocks.append(self.collapse(terms[[name]], role))
                labels.append(name)
                continue
            if not pd.api.types.is_numeric_dtype(values):
                raise ValueError(
                    f"{role} {name!r} varies within a curve, but holds no numbers. Convert it to "
                    "numbers, or give each curve one value."
                )
            if not allow_gaps:
                self._refuse_gaps(str(name))
            check_memory(shape, f"The curves of {name!r}", "Round the points to a common grid.")
            wide = np.full(shape, np.nan)
            wide[self.curve_of_row, self.point_of_row] = values.to_numpy(dtype=float)
            blocks.append(pd.DataFrame(wide, index=self.curves))
            labels += [(name, point) for point in self.points]
        table = pd.concat(blocks, axis=1, ignore_index=True)
        return table.set_axis(column_index(labels, self.points.name), axis=1)
