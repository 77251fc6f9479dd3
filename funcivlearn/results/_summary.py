"""A model's report, for a terminal or a notebook.

A report has sections, each a table or a list of single facts. A long run of dummies would bury the
rest of a table, so its rows are *folded*: one line of text stands for them all.
"""

import textwrap
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._notebook import OPENING_TAG
from ._numbers import NEGLIGIBLE_FACTOR, format_number, negligible_line
from ._stored import StoredResult

#: The width of the printed report, which is that of a usual terminal.
_WIDTH = 80
#: What stands before every line of a section.
_INDENT = "  "
#: The spaces between two columns of figures.
_COLUMN_GAP = 2
#: A table of strength is split rather than leave less room than this for its labels.
_MIN_LABEL_WIDTH = 12
#: What describes an estimate's uncertainty, in the order in which it is printed.
_UNCERTAINTY_COLUMNS = ("std_error", "lower", "upper", "p_value", "prior_share")


class _Section(NamedTuple):
    """One section of a report."""

    heading: str
    table: pd.DataFrame  # single facts have a row each, and the one column "value"
    holds_facts: bool  # if so, the name of that column is not shown


def _format(value: object) -> str:
    """Return a cell as text: a float by the rule of all results, and anything else as it is."""
    return format_number(value) if isinstance(value, float) else str(value)


def _wrap(text: str, prefix: str = "") -> list[str]:
    """Return `text` in lines that fit the report: the first after `prefix`, the rest under it."""
    return textwrap.wrap(text, _WIDTH, initial_indent=prefix, subsequent_indent=" " * len(prefix))


def _label(name: Hashable) -> str:
    """Return a row's label as text, with commas between its levels if it has several."""
    if isinstance(name, tuple):
        return ", ".join(str(level) for level in name)
    return str(name)


def _arrange_estimates(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a table of estimates, with the error beside the figure it belongs to.

    That figure is the less regularised refit if there is one, and the tuned estimate then is last.
    """
    if "refit" in table:
        order = ["refit", *_UNCERTAINTY_COLUMNS, "estimate"]
    else:
        order = ["estimate", *_UNCERTAINTY_COLUMNS]
    return table[[column for column in order if column in table]]


def _arrange_strength(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of first-stage strength with the effective F first and the verdict last.

    A column that only repeats the effective F is left out.
    """
    effective_f = table["effective_f"]
    repeats = [column for column in table if np.allclose(table[column], effective_f, atol=0)]
    others = table.drop(columns=[*repeats, "weak"])
    return pd.concat([effective_f, others, table["weak"]], axis=1)


def _cells_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a table that are worth showing, in order, with their cells as text."""
    if "std_error" in table:
        table = _arrange_estimates(table)
    if "effective_f" in table:
        table = _arrange_strength(table)
    table = table.drop(columns="distribution", errors="ignore")
    return table.astype(object).map(_format)


def _unfolded_rows(table: pd.DataFrame, folded: Mapping[Any, str]) -> pd.DataFrame:
    """Return the rows of `table` whose labels are not in `folded`."""
    is_shown = [name not in folded for name in table.index]
    return table[is_shown]


def _gather_negligible(section: _Section) -> tuple[pd.DataFrame, list[str]]:
    """Return a section's table without the adjustments that round to 1, and any line for them."""
    table = section.table
    if not section.holds_facts:
        return table, []
    is_negligible = np.array([str(value) == NEGLIGIBLE_FACTOR for value in table["value"]], bool)
    names = [str(name) for name in table.index[is_negligible]]
    return table[~is_negligible], [negligible_line(names)] if names else []


def _fact_lines(facts: pd.Series) -> list[str]:
    """Return the lines of a list of facts, with their values aligned after their names."""
    name_width = max((len(str(name)) for name in facts.index), default=0)
    lines = []
    for name, value in facts.items():
        lines += _wrap(_format(value), prefix=f"{_INDENT}{name!s:<{name_width}}  ")
    return lines


def _row_lines(
    label: str, label_width: int, cells: Iterable[object], cell_widths: list[int]
) -> list[str]:
    """Return the lines of one row: its `label`, then its `cells` flush right in `cell_widths`.

    A label that is longer than `label_width` goes above the figures.
    """
    figures = ""
    for cell, width in zip(cells, cell_widths, strict=True):
        figures += str(cell).rjust(width)
    if len(label) <= label_width:
        return [_INDENT + label.ljust(label_width) + figures]
    return [*_wrap(label, _INDENT), _INDENT + " " * label_width + figures]


def _table_lines(table: pd.DataFrame, folded: Mapping[Any, str]) -> list[str]:
    """Return the lines of a `table` of text, with every column in sight.

    A table that is too wide is printed as two, one above the other. A test's hypothesis, in the
    column "null", goes under its row. `folded` maps the labels of hidden rows to the line that
    stands for them.
    """
    cells = table.drop(columns="null", errors="ignore")
    shown = _unfolded_rows(cells, folded)
    cell_widths = []
    for column in cells.columns:
        longest = max(len(text) for text in [str(column), *shown[column]])
        cell_widths.append(longest + _COLUMN_GAP)

    room_for_labels = _WIDTH - len(_INDENT) - sum(cell_widths)
    least_room = _MIN_LABEL_WIDTH if "effective_f" in table else 0
    if room_for_labels < least_room and len(cell_widths) > 1:
        half = len(cell_widths) // 2
        left = _table_lines(table.iloc[:, :half], folded)
        right = _table_lines(table.iloc[:, half:], folded)
        return left + right

    index_title = _label(tuple(name for name in table.index.names if name is not None))
    labels = [index_title, *(_label(name) for name in shown.index)]
    label_width = min(max(len(label) for label in labels), room_for_labels)

    lines = []
    if len(shown) > 0:
        lines += _row_lines(index_title, label_width, cells.columns, cell_widths)
    for position, (name, row) in enumerate(zip(table.index, cells.to_numpy(), strict=True)):
        if name in folded:
            stand_in = _INDENT + folded[name]
            if not lines or lines[-1] != stand_in:  # once for the whole run
                lines.append(stand_in)
        else:
            lines += _row_lines(_label(name), label_width, row, cell_widths)
        if "null" in table:
            lines += _wrap(table["null"].iloc[position], prefix="    null: ")
    return lines


@dataclass(frozen=True, eq=False, repr=False)
class Summary(StoredResult):
    """A report that prints as text, 80 columns wide, and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
        The first line, which names the model.
    sections : dict
        From a heading to a DataFrame, or to a dict of single facts.
    notes : tuple of str
        Cautions, and how to read the tables.
    folded : dict
        From the rows of a long run of dummies to the one line that is shown for them.
    headline : str
        The main result in one sentence, which is printed first.
    explanations : dict
        From a heading to the sentences that explain the terms of that section.
    """

    title: str
    sections: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    folded: Mapping[Any, str] = field(default_factory=dict)
    headline: str = ""
    explanations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def _as_tables(self) -> list[_Section]:
        """Return the sections, with each dict of facts as a table of one column."""
        sections = []
        for heading, content in self.sections.items():
            if isinstance(content, pd.DataFrame):
                sections.append(_Section(heading, content, holds_facts=False))
            else:
                table = pd.Series(content, dtype=object).to_frame("value")
                sections.append(_Section(heading, table, holds_facts=True))
        return sections

    def to_frame(self) -> pd.DataFrame:
        """Return every figure in long form, in the columns section, row, column and value."""
        cells = []
        for section in self._as_tables():
            # As objects, whole numbers and flags keep their types beside floats.
            for row, values in section.table.astype(object).iterrows():
                for column, value in values.items():
                    cells.append((section.heading, row, column, value))
        return pd.DataFrame(cells, columns=["section", "row", "column", "value"])

    def __repr__(self) -> str:
        lines = _wrap(self.title)
        lines.append("=" * min(len(self.title), _WIDTH))
        lines += _wrap(self.headline)
        for section in self._as_tables():
            lines.append("")
            lines += _wrap(section.heading)
            table, gathered = _gather_negligible(section)
            if section.holds_facts:
                lines += _fact_lines(table["value"])
            else:
                lines += _table_lines(_cells_as_text(table), self.folded)
            for line in gathered:
                lines += _wrap(line, _INDENT)
            for sentence in self.explanations.get(section.heading, ()):
                lines += _wrap(sentence, prefix=f"{_INDENT}- ")
        if self.notes:
            lines.append("")
        for note in self.notes:
            lines += _wrap(note, prefix="* ")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        """Return the report as HTML, which a notebook shows."""
        elements = [OPENING_TAG, f"<h3>{escape(self.title)}</h3>"]
        if self.headline:
            elements.append(f"<p><strong>{escape(self.headline)}</strong></p>")
        for section in self._as_tables():
            elements.append(f"<h4>{escape(section.heading)}</h4>")
            table, gathered = _gather_negligible(section)
            cells = _cells_as_text(_unfolded_rows(table, self.folded))
            elements.append(cells.to_html(header=not section.holds_facts, border=0))
            stand_ins = [self.folded[name] for name in section.table.index if name in self.folded]
            for stand_in in [*dict.fromkeys(stand_ins), *gathered]:
                elements.append(f"<p>{escape(stand_in)}</p>")
            for sentence in self.explanations.get(section.heading, ()):
                elements.append(f"<p><small>{escape(sentence)}</small></p>")
        for note in self.notes:
            elements.append(f"<p>{escape(note)}</p>")
        elements.append("</div>")
        return "\n".join(elements)
