"""Numeric and categorical columns as one matrix.

The levels of a category are its distinct values. A row's code is the position of its level among
them, and a dummy is the column that is 1 in the rows of one level and 0 in all others.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from ..base import Record
from ..limits import check_memory
from ..messages import show
from ..typing import BoolArray, FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from . import labels as label_rules
from .cells import missing_markers
from .column_kinds import is_categorical
from .labels import Label
from .tables import EMPTY_COLUMN, Table, brief
from .totals import adds_up, total_labels, warn_of_total

_GAP_REMEDY = "Fill them, or drop these rows from every input."
#: The code that pandas gives a missing value.
_MISSING = -1
#: Among up to this many levels, "total" or "average" may well be a grade on a scale.
_LONGEST_SCALE = 7
#: Any space but one between digits, which tells "1 11" from "11 1".
_IDLE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
#: Typographic apostrophes and dashes, and what is typed for them.
_AS_TYPED = str.maketrans("’‘‐–—−", "''----")


def _as_level(value: object) -> Label:
    """Return a cell as a built-in type, and text without its outer spaces."""
    level = label_rules.plain(value)
    return level.strip() if isinstance(level, str) else level


def _merge_spellings(codes: IntArray, values: pd.Index) -> tuple[IntArray, list[Label]]:
    """Return new codes and levels, in which labels that look the same are one, as are "7" and 7.

    `codes` is (n_rows,), and gives each row's position among the distinct `values`. Missing rows
    have the code −1, and blank ones get it too. A level keeps the first of its spellings.
    """
    spellings = [_as_level(value) for value in values]
    level_of_look: dict[Label, Label] = {str(x): x for x in spellings if type(x) is int}
    level_of_look[""] = ""
    cleaned = [level_of_look.setdefault(label_rules.as_it_looks(x), x) for x in spellings]

    levels = list(dict.fromkeys(level for level in cleaned if level != ""))
    if not isinstance(values, pd.CategoricalIndex):
        levels.sort(key=lambda level: (isinstance(level, str), level))  # numbers before text

    code_of_level = {level: code for code, level in enumerate(levels)}
    new_codes = [code_of_level.get(level, _MISSING) for level in cleaned]
    new_codes.append(_MISSING)  # where the old code −1 points
    return np.array(new_codes)[codes], levels


def _find_twins(words: list[str]) -> list[str]:
    """Return those distinct `words` that equal another but for case, spaces or typography."""
    simplified = []
    for word in words:
        if not word.isascii():
            word = unicodedata.normalize("NFKC", word).translate(_AS_TYPED)
        simplified.append(word.casefold())
    # Dropping all spaces is quick, and leaves few words for the exact comparison.
    without_spaces = pd.Index(["".join(word.split()) for word in simplified], dtype=object)
    suspects = np.flatnonzero(without_spaces.duplicated(keep=False))
    bare_words = [_IDLE_SPACE.sub("", " ".join(simplified[j].split())) for j in suspects]
    has_twin = pd.Index(bare_words, dtype=object).duplicated(keep=False)
    return [words[j] for j in suspects[has_twin]]


def _warn_of_spellings(levels: list[Label], where: str) -> None:
    """Warn of `levels` of the column `where` that mark missing values, or hardly differ."""
    markers = missing_markers(levels)
    if markers:
        warn(
            f"{where} holds {brief(markers)}, which usually marks a missing value, and counts here "
            "as a level like any other. Drop these rows from every input; if the level is meant, "
            "rename it.",
            UntidyInputWarning,
        )
    twins = _find_twins([level for level in levels if isinstance(level, str)])
    if twins:
        warn(
            f"{where} has levels that differ only in case, spaces or Unicode form, among "
            f"{brief(twins)}, and each counts by itself. Merge them, as with str.lower(), or "
            "rename them if they do differ.",
            UntidyInputWarning,
        )


def _warn_of_total_level(table: Table, codes: IntArray, levels: list[Label], where: str) -> None:
    """Warn of a level such as "Total" in the column `where`, unless it may be a grade on a scale.

    `codes` gives the position in `levels` of each row of `table`.
    """
    for label in total_labels(levels):
        if len(levels) > _LONGEST_SCALE or adds_up(table.data, codes == levels.index(label)):
            warn_of_total(label, where)
            return


def factorize(table: Table, position: int = 0) -> tuple[IntArray, list[Label]]:
    """Return each row's code, and the sorted levels, of a column of categories or clusters.

    A categorical keeps its own order. Stray spaces do not make a new level, nor does another
    encoding of an accent, nor "7" beside 7. Missing values are refused.
    """
    codes, values = pd.factorize(table.column(position), sort=True)
    if values.dtype.kind in "iuf":
        levels = values.tolist()
    else:
        codes, levels = _merge_spellings(codes, values)
        where = table.name if table.flat else table.where(position)
        _warn_of_spellings(levels, where)
        _warn_of_total_level(table, codes, levels, where)

    is_missing = codes == _MISSING
    if is_missing.any():
        first_cell = repr(table.row(int(np.argmax(is_missing))))
        if not table.flat:
            first_cell += f", column {table.label(position)!r}"
        remedy = _GAP_REMEDY if levels else EMPTY_COLUMN
        raise ValueError(
            f"{table.name} has missing values (NaN) in {is_missing.sum()} of {len(table)} rows "
            f"(first: {first_cell}). {remedy}"
        )
    return codes.astype(np.intp), levels


def _warn_of_value_labels(levels: list[Label], where: str) -> None:
    """Warn of `levels` such as 1, 2, "refused", which Stata's labels for some values leave."""
    words = [level for level in levels if isinstance(level, str)]
    if 0 < len(words) < len(levels) and not missing_markers(levels):
        warn(
            f"{where} mixes numbers with text such as {show(words[0])}, as a value label leaves "
            "it, and gets a dummy for each value. For an amount, read a Stata file with "
            "convert_categoricals=False; for a category, make every level text.",
            UntidyInputWarning,
        )


def _learn_levels(
    table: Table, position: int, declared: bool, weights: FloatArray | None
) -> list[Label] | None:
    """Return the levels of a column, with the reference first; None if it holds numbers.

    Parameters
    ----------
    table : Table
    position : int
        The column.
    declared : bool
        Whether a categorical also keeps the levels that no row uses.
    weights : ndarray of shape (n_rows,) or None
        If some are zero, the reference is the first level that carries weight.
    """
    column = table.column(position)
    where = table.where(position)
    if not is_categorical(column, where):
        return None
    codes, used_levels = factorize(table, position)
    _warn_of_value_labels(used_levels, where)

    levels = used_levels
    if declared and isinstance(column.dtype, pd.CategoricalDtype):
        declared_levels = [_as_level(value) for value in column.dtype.categories]
        level_of_look: dict[Label, Label] = {}
        for level in declared_levels + used_levels:
            level_of_look.setdefault(label_rules.as_it_looks(level), level)
        levels = list(level_of_look.values())

    if weights is None or weights.all() or not (weights > 0).any():
        return levels
    reference = used_levels[codes[weights > 0].min()]
    start = label_rules.locate_levels(levels, [reference])[0]
    return levels[start:] + levels[:start]


@dataclass(frozen=True, eq=False)
class Covariates(Record):
    """How to encode some columns: numbers as they are, and a category as dummies.

    Attributes
    ----------
    labels : list
        The name of each column before encoding.
    levels : list
        For each such column its levels, or None if it holds numbers. The first level is the
        reference, and gets no dummy.
    """

    labels: list[Label]
    levels: list[list[Label] | None]

    @classmethod
    def learn(
        cls, table: Table, *, declared: bool = False, weights: FloatArray | None = None
    ) -> "Covariates":
        """Find out which columns of `table` are categories, and what their levels are.

        With `declared`, a categorical also keeps levels that `table` does not use. With `weights`,
        which are (n_rows,), the reference is the first level that carries weight.
        """
        positions = range(table.n_columns)
        labels = [table.label(j) for j in positions]
        dtypes = set(table.data.dtypes) if isinstance(table.data, pd.DataFrame) else set()
        if all(types.is_numeric_dtype(dtype) for dtype in dtypes):
            return cls(labels, [None] * len(labels))
        return cls(labels, [_learn_levels(table, j, declared, weights) for j in positions])

    @property
    def sources(self) -> IntArray:
        """For each encoded column, the position of the column that it came from."""
        widths = [1 if levels is None else len(levels) - 1 for levels in self.levels]
        return np.repeat(np.arange(len(widths)), np.array(widths, dtype=np.intp))

    @property
    def numeric(self) -> list[int]:
        """The positions, before encoding, of the columns that hold numbers."""
        return [j for j, levels in enumerate(self.levels) if levels is None]

    @property
    def is_dummy(self) -> BoolArray:
        """For each encoded column, whether it stands for a level."""
        return ~np.isin(self.sources, self.numeric)

    @property
    def names(self) -> list[Label]:
        """The name of each encoded column: a number's own label, or "label[level]" for a dummy."""
        names = []
        for label, levels in zip(self.labels, self.levels, strict=True):
            if levels is None:
                names.append(label)
            else:
                names.extend(f"{label}[{level}]" for level in levels[1:])
        return names

    def take(self, positions: Sequence[int]) -> "Covariates":
        """Return the encoding of the columns at these positions, in this order."""
        return Covariates([self.labels[j] for j in positions], [self.levels[j] for j in positions])

    def codes(self, table: Table, position: int) -> IntArray:
        """Return each row's code among the learnt levels of a column, and refuse unseen levels."""
        learnt_levels = self.levels[position] or []
        table_codes, table_levels = factorize(table, position)
        learnt_codes = label_rules.locate_levels(learnt_levels, table_levels)
        unseen = [table_levels[code] for code in np.flatnonzero(learnt_codes < 0)]
        if unseen:
            raise ValueError(
                f"{table.name} column {show(self.labels[position])} has the unseen category "
                f"{show(unseen[0])}; the model knows {brief(learnt_levels)}. Fit on data that hold "
                "every category: in cross-validation, choose folds that mix them; for batches, "
                "declare them all in a pandas.CategoricalDtype."
            )
        return learnt_codes[table_codes]

    def encode(self, table: Table) -> FloatArray:
        """Return the matrix (n_rows, len(names)). It may be a read-only view of the data."""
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
        # Where in the matrix the encoding of each column of the table begins.
        starts = np.searchsorted(sources, np.arange(table.n_columns))
        if numeric:
            matrix[:, starts[numeric]] = table.take(numeric).numbers(remedy=_GAP_REMEDY)
        for position in table.others(numeric):
            codes = self.codes(table, position)
            rows = np.flatnonzero(codes)  # the reference, whose code is 0, has no dummy
            matrix[rows, starts[position] + codes[rows] - 1] = 1
        return matrix
