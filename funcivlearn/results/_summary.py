"""A model's report, for a terminal or a notebook."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ._stored import StoredResult

_WIDTH = 80
#: A table of strength is split before a label this long has to take a line of its own.
_SHORT_LABEL = 12


def _format(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def _wrap(text: str, first: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))


def _label(name: Any) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """The cells as text. An error stands beside the figure that it belongs to."""
    if "std_error" in table:
        order = ["std_error", "lower", "upper", "p_value", "prior_share"]
        order = ["refit", *order, "estimate"] if "refit" in table else ["estimate", *order]
        table = table[[column for column in order if column in table]]
    if "effective_f" in table:
        same = [name for name in table if np.allclose(table[name], table["effective_f"], atol=0)]
        rest = table.drop(columns=[*same, "weak"])
        table = pd.concat([table["effective_f"], rest, table["weak"]], axis=1)
    return table.drop(columns="distribution", errors="ignore").astype(object).map(_format)


def _fact_lines(facts: pd.Series) -> list[str]:
    pad = max(map(len, map(str, facts.index)))
    return [line for k, v in facts.items() for line in _wrap(_format(v), f"  {k!s:<{pad}}  ")]


def _table_lines(table: pd.DataFrame, folds: Mapping[Any, str]) -> list[str]:
    """Every column stays in sight: a long label, or a test's null, takes a line of its own."""
    cells = table.drop(columns="null", errors="ignore")
    shown = cells[[name not in folds for name in table.index]]
    widths = [max(map(len, [str(column), *shown[column]])) + 2 for column in cells]
    room = _WIDTH - 2 - _SHORT_LABEL * ("effective_f" in table)
    if sum(widths) > room and len(widths) > 1:
        half = len(widths) // 2
        return _table_lines(table.iloc[:, :half], folds) + _table_lines(table.iloc[:, half:], folds)
    corner = _label(tuple(name for name in table.index.names if name is not None))
    pad = min(max(map(len, [corner, *map(_label, shown.index)])), _WIDTH - 2 - sum(widths))

    def row(label: str, values: Any) -> list[str]:
        figures = "".join(
            f"{value!s:>{width}}" for value, width in zip(values, widths, strict=True)
        )
        above = _wrap(label, "  ") if len(label) > pad else []
        return [*above, f"  {'' if above else label:<{pad}}{figures}"]

    lines = row(corner, cells.columns) if len(shown) else []
    for j, (name, values) in enumerate(zip(table.index, cells.to_numpy(), strict=True)):
        new = [f"  {folds[name]}"] if name in folds else row(_label(name), values)
        lines += new * (new != lines[-1:] or name not in folds)
        lines += _wrap(table["null"].iloc[j], "    null: ") if "null" in table else []
    return lines


@dataclass(frozen=True, eq=False, repr=False)
class Summary(StoredResult):
    """A report that prints as text, 80 columns wide, and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    sections : dict
        From a heading to a DataFrame, or to a dict of single facts.
    notes : tuple of str
        Cautions, and how to read the tables.
    folded : dict
        From the rows of a long run of dummies to the one line that is shown for them.
    """

    title: str
    sections: Mapping[str, Any]
    notes: tuple[str, ...] = ()
    folded: Mapping[Any, str] = field(default_factory=dict)

    def _tables(self) -> list[tuple[str, pd.DataFrame, bool]]:
        """Each section as a table, and whether its column names are worth showing."""
        return [
            (heading, content, True)
            if isinstance(content, pd.DataFrame)
            else (heading, pd.Series(content, dtype=object).to_frame("value"), False)
            for heading, content in self.sections.items()
        ]

    def to_frame(self) -> pd.DataFrame:
        """Every figure in long form: section, row, column, value."""
        cells = [
            (heading, row, column, value)
            for heading, table, _ in self._tables()
            for row, values in table.astype(object).iterrows()
            for column, value in values.items()
        ]
        return pd.DataFrame(cells, columns=["section", "row", "column", "value"])

    def __repr__(self) -> str:
        lines = [*_wrap(self.title, ""), "=" * min(len(self.title), _WIDTH)]
        for heading, table, header in self._tables():
            body = (
                _table_lines(_shown(table), self.folded) if header else _fact_lines(table["value"])
            )
            lines += ["", *_wrap(heading, ""), *body]
        notes = [line for note in self.notes for line in _wrap(note, "* ")]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading a label such as "$ per $" as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<h3>{escape(self.title)}</h3>"]
        for heading, table, header in self._tables():
            cells = _shown(table[[name not in self.folded for name in table.index]])
            folds = dict.fromkeys(self.folded[name] for name in table.index if name in self.folded)
            html = cells.to_html(header=header, border=0)
            parts += [f"<h4>{escape(heading)}</h4>", html, *(f"<p>{escape(x)}</p>" for x in folds)]
        return "\n".join([*parts, *(f"<p>{escape(note)}</p>" for note in self.notes), "</div>"])
