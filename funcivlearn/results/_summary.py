"""A model's report, for a terminal or a notebook."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

_WIDTH = 88


def _format(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A report that prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    sections : dict
        From a heading to a DataFrame, or to a dict of single facts.
    notes : tuple of str
        Cautions, and how to read the tables.
    """

    title: str
    sections: Mapping[str, Any]
    notes: tuple[str, ...] = ()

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
        lines = [self.title, "=" * min(len(self.title), _WIDTH)]
        for heading, table, header in self._tables():
            if header:
                body = table.astype(object).map(_format).to_string()
            else:
                pad = max(len(str(name)) for name in table.index)
                body = "\n".join(f"{k!s:<{pad}}  {_format(v)}" for k, v in table["value"].items())
            lines += ["", heading, textwrap.indent(body, "  ")]
        notes = [textwrap.fill(note, _WIDTH, initial_indent="* ", subsequent_indent="  ")
                 for note in self.notes]  # fmt: skip
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading a label such as "$ per $" as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<h3>{escape(self.title)}</h3>"]
        for heading, table, header in self._tables():
            cells = table.astype(object).map(_format)
            parts += [f"<h4>{escape(heading)}</h4>", cells.to_html(header=header, border=0)]
        return "\n".join([*parts, *(f"<p>{escape(note)}</p>" for note in self.notes), "</div>"])
