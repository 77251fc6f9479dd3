"""Numeric and categorical columns as one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..limits import check_memory
from ..typing import BoolArray, FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from . import labels as label_rules
from .cells import (
    AMOUNT,
    MISSING,
    missing_markers,
    read_numbers,
    refuse_dates,
    text_remedy,
    text_to_numbers,
)
from .tables import EMPTY_COLUMN, Table, brief

#: Text with up to this many values is a category in a sample of any size.
_FEW_LEVELS = 20
_GAP_REMEDY = "Fill them, or drop these rows from every input."


def _level(value: Any) -> Any:
    value = label_rules.plain(value)
    return value.strip() if isinstance(value, str) else value


def factorize(table: Table, position: int = 0) -> tuple[IntArray, list[Any]]:
    """Codes and sorted levels of a column of categories, clusters or subjects.

    A categorical keeps its own order. Stray spaces do not make a new level, nor "7" beside 7.
    """
    codes, found = pd.factorize(table.column(position), sort=True)
    if found.dtype.kind in "iuf":
        levels = found.tolist()
    else:
        cleaned = [_level(value) for value in found]
        numbers = {str(value): value for value in cleaned if type(value) is int}
        cleaned = [numbers.get(value, value) for value in cleaned]
        levels = list(dict.fromkeys(value for value in cleaned if value != ""))
        if not isinstance(found, pd.CategoricalIndex):
            levels.sort(key=lambda value: (isinstance(value, str), value))
        lookup = {value: code for code, value in enumerate(levels)}
        codes = np.array([lookup.get(value, -1) for value in cleaned] + [-1])[codes]
        _warn_of_spellings(levels, table.name if table.flat else table.where(position))
    if (codes < 0).any():
        where = "" if table.flat else f", column {table.label(position)!r}"
        raise ValueError(
            f"{table.name} has missing values (NaN) in {(codes < 0).sum()} of {len(table)} rows "
            f"(first: {table.row(int(np.argmin(codes)))!r}{where}). "
            f"{_GAP_REMEDY if levels else EMPTY_COLUMN}"
        )
    return codes.astype(np.intp), levels


def _warn_of_spellings(levels: list[Any], where: str) -> None:
    if markers := missing_markers(levels):
        warn(
            f"{where} holds {brief(markers)}, which usually marks a missing value, and counts here "
            "as a level like any other. Drop these rows from every input; if the level is meant, "
            "rename it.",
            UntidyInputWarning,
        )
    words = [level for level in levels if isinstance(level, str)]
    same = pd.Index([word.casefold() for word in words]).duplicated(keep=False)
    if twins := [words[j] for j in np.flatnonzero(same)]:
        warn(
            f"{where} has levels that differ only in case, among {brief(twins)}, and each counts "
            "by itself. Merge them with str.lower(), or rename them if they do differ.",
            UntidyInputWarning,
        )


def _holds_tiers(distinct: pd.Series, plain: FloatArray, where: str) -> bool:
    """Whether a few amounts or codes, at most half of them plain numbers, make no one number."""
    cells = distinct.astype(str).str.strip()
    markers = cells.str.fullmatch(MISSING)
    if (
        2 * np.isfinite(plain).sum() > len(cells)
        or markers.all()
        or cells.str.fullmatch(r"[\d. ]*,[\d,.]+").any()  # a file read with the wrong decimal mark
        or not (markers | cells.str.fullmatch(AMOUNT)).all()
        or np.isfinite(read_numbers(distinct)[0]).all()
    ):
        return False
    if not markers.any():  # of which `factorize` warns
        warn(
            f"{where} holds amounts such as {cells.iloc[0]!r}, whose unit or separator is in "
            "doubt, and gets a dummy for each. Convert it to numbers, or use astype('category').",
            UntidyInputWarning,
        )
    return True


def _is_categorical(column: pd.Series, where: str) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(column):
        return False
    refuse_dates(column, where)
    if not types.infer_dtype(column, skipna=True).startswith(("string", "mixed")):
        return False
    if not column.dropna().map(np.isscalar).all():
        return False  # `Table.numbers` names the offending cell
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    values, text = text_to_numbers(distinct)
    words = distinct[text].astype(str).str.strip()
    few = len(distinct) <= max(_FEW_LEVELS, len(column) / 2)
    if len(distinct) <= _FEW_LEVELS and _holds_tiers(distinct, values, where):
        return True
    if not text.any():
        if (values == np.round(values)).all() and isinstance(distinct.iloc[0], str):
            raise ValueError(
                f"{where} holds whole numbers stored as text, which may be amounts or codes. "
                "Say which: pandas.to_numeric(column), or column.astype('category')."
            )
        return False
    amounts = words[~words.str.fullmatch(MISSING)]
    if len(amounts) and amounts.str.fullmatch(AMOUNT).all():
        if few and not read_numbers(distinct)[1].any():
            warn(
                f"{where} holds formatted numbers such as {words.iloc[0]!r}, and is read as one "
                "amount. Convert it to numbers, or to a category with astype('category').",
                UntidyInputWarning,
            )
        return False
    if len(amounts) < np.isfinite(values).sum():
        raise ValueError(
            f"{where} holds numbers mixed with text, such as {words.iloc[0]!r}. "
            f"{text_remedy(words.iloc[0])} For a category, use astype('category')."
        )
    if not few:
        raise ValueError(
            f"{where} holds text with {len(distinct)} distinct values in {len(column)} rows, such "
            f"as {words.iloc[0]!r}, so it looks like a row identifier or a date. Move it to the "
            "index with set_index; if it is a category, use astype('category')."
        )
    units = words.str.extract(r"^[$€£]?-?\d[\d.,]*\s?(\D+)$", expand=False)
    if len(words) > _FEW_LEVELS / 2 and units.notna().all() and units.str.rstrip("s").nunique() < 4:
        warn(
            f"{where} holds numbers with a unit, such as {words.iloc[0]!r}, and gets a dummy for "
            "each. Convert it to numbers, or use astype('category').",
            UntidyInputWarning,
        )
    return True


def _learn_levels(
    table: Table, position: int, declared: bool, weights: FloatArray | None
) -> list[Any] | None:
    column, where = table.column(position), table.where(position)
    if not _is_categorical(column, where):
        return None
    codes, levels = factorize(table, position)
    words = [level for level in levels if isinstance(level, str)]
    if 0 < len(words) < len(levels) and not missing_markers(levels):
        warn(
            f"{where} mixes numbers with text such as {words[0]!r}, as a value label leaves it, "
            "and gets a dummy for each value. For an amount, read a Stata file with "
            "convert_categoricals=False; for a category, make every level text.",
            UntidyInputWarning,
        )
    used = levels if weights is None else [levels[code] for code in np.unique(codes[weights > 0])]
    if declared and isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(dict.fromkeys([*map(_level, column.dtype.categories), *levels]))
    first = levels.index(used[0]) if used and weights is not None and not weights.all() else 0
    return levels[first:] + levels[:first]


@dataclass(frozen=True, eq=False)
class Covariates(Record):
    """How to encode some columns: numbers as they are, a category as dummies.

    The first level of a category is the reference, and gets no dummy.
    """

    labels: list[Any]
    levels: list[list[Any] | None]  # None for a numeric column

    @classmethod
    def learn(
        cls, table: Table, *, declared: bool = False, weights: FloatArray | None = None
    ) -> "Covariates":
        """With `declared`, a categorical also keeps levels that `table` does not use.

        With `weights`, the reference is the first level that carries weight.
        """
        labels = [table.label(j) for j in range(table.n_columns)]
        dtypes = set(table.data.dtypes) if isinstance(table.data, pd.DataFrame) else ()
        if all(types.is_numeric_dtype(dtype) for dtype in dtypes):
            return cls(labels, [None] * len(labels))
        return cls(labels, [_learn_levels(table, j, declared, weights) for j in range(len(labels))])

    @property
    def sources(self) -> IntArray:
        """For each encoded column, the position of the column that it came from."""
        widths = [1 if levels is None else len(levels) - 1 for levels in self.levels]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=np.intp))

    @property
    def numeric(self) -> list[int]:
        """The positions of the columns that hold numbers."""
        return [j for j, levels in enumerate(self.levels) if levels is None]

    @property
    def is_dummy(self) -> BoolArray:
        """Which encoded columns stand for a level."""
        return ~np.isin(self.sources, self.numeric)

    def take(self, positions: Sequence[int]) -> "Covariates":
        return Covariates([self.labels[j] for j in positions], [self.levels[j] for j in positions])

    @property
    def names(self) -> list[Any]:
        """A numeric column keeps its label, and a dummy is called "label[level]"."""
        names: list[Any] = []
        for label, levels in zip(self.labels, self.levels, strict=True):
            names += [label] if levels is None else [f"{label}[{level}]" for level in levels[1:]]
        return names

    def codes(self, table: Table, position: int) -> IntArray:
        """The level number of each row of a categorical column; unseen levels are refused."""
        known = self.levels[position] or []
        lookup = {level: code for code, level in enumerate(known)}
        codes, levels = factorize(table, position)
        unseen = [level for level in levels if level not in lookup]
        if unseen:
            raise ValueError(
                f"{table.name} column {self.labels[position]!r} has the unseen category "
                f"{unseen[0]!r}; the model knows {brief(known)}. Fit on data that hold every "
                "category: in cross-validation, choose folds that mix them; for batches, declare "
                "them all in a pandas.CategoricalDtype."
            )
        return np.array([lookup[level] for level in levels], dtype=np.intp)[codes]

    def encode(self, table: Table) -> FloatArray:
        """The matrix of `names`, which may be a read-only view of the caller's data."""
        if table.n_columns == 0:
            return np.empty((len(table), 0))
        numeric = self.numeric
        if len(numeric) == table.n_columns:
            return table.numbers(remedy=_GAP_REMEDY)
        sources = self.sources
        check_memory(
            (len(table), len(sources)),
            f"Encoding the categories of {table.name}",
            "Merge rare categories, or subtract the group means beforehand.",
        )
        matrix = np.zeros((len(table), len(sources)))
        starts = np.searchsorted(sources, np.arange(table.n_columns))
        if numeric:
            matrix[:, starts[numeric]] = table.take(numeric).numbers(remedy=_GAP_REMEDY)
        for j in table.others(numeric):
            codes = self.codes(table, j)
            rows = np.flatnonzero(codes)
            matrix[rows, starts[j] + codes[rows] - 1] = 1
        return matrix
