"""How the rows of a tidy table become X, in the fit and for predictions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from .._core.base import Record
from .._core.typing import Data
from ._long import LongRows
from ._terms import FormulaTerms
from ._tidy import read_tidy, take_columns


@dataclass(frozen=True, eq=False)
class FittedFormula(Record):
    """The formula of a fitted model, which the model keeps as `formula_`.

    Attributes
    ----------
    text : str
        The formula as it was written.
    parts : list of FormulaTerms
        The endogenous regressors, and the controls.
    absorbed : list of str
        The columns of the absorbed factors.
    keys : list
        A concurrent model's columns of time and subject, which X holds as they are.
    row : list
        The columns of a long table that name the curve; empty if the table is not made wide.
    point : label or None
        The column that names the point.
    curves : list of str
        The regressors that are curves.
    allow_gaps : bool
        Whether the model takes curves that lack some points.
    labels : list
        The column labels of the X that it made for the fit.
    clusters : sequence of str
        The columns by which the errors were clustered, if they had names.
    """

    text: str
    parts: list[FormulaTerms]
    absorbed: list[str]
    keys: list[Hashable]
    row: list[Hashable]
    point: Hashable
    curves: list[str]
    allow_gaps: bool
    labels: list[Hashable] = field(default_factory=list)
    clusters: Sequence[str] = ()

    def regressors(self, data: Data) -> pd.DataFrame:
        """Return the X of new tidy rows, which need neither the outcome nor the instruments.

        A long table gives a row for each curve, sorted by the curves' labels.
        """
        tidy = read_tidy(data)
        rows = LongRows.read(tidy, self.row, self.point) if self.row else None
        return self.assemble([part.evaluate(tidy) for part in self.parts], tidy, rows)

    def assemble(
        self, terms: list[pd.DataFrame], tidy: pd.DataFrame, rows: LongRows | None
    ) -> pd.DataFrame:
        """Return X from the evaluated `terms` of the table `tidy`, made wide if it has `rows`."""
        names = list(dict.fromkeys([*self.keys, *self.absorbed]))
        factors = take_columns(tidy, names, "The formula")
        X = pd.concat([*terms, factors], axis=1)
        if rows is None:
            return X
        rows.collapse(factors, "The absorbed factor")
        return rows.widen(X, self.curves, "The control", allow_gaps=self.allow_gaps)

    def __repr__(self) -> str:
        return f"FittedFormula({self.text!r})"
