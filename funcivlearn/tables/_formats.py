"""A finished table, written so that its text stays text in each format.

Users' pickles hold the module, the name and the field of `RegressionTable`.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass
from itertools import groupby, zip_longest
from os import PathLike, fspath
from pathlib import Path
from textwrap import wrap
from typing import Any, Protocol

import pandas as pd

from ._fitting import TIGHT_PADDING, USUAL_PADDING, fit_to_page


class LaidOutTable(Protocol):
    """What we use of a `maketables.ETable`, with the last three attributes added by us."""

    df: pd.DataFrame  # the cells
    caption: str | None
    notes: str
    styles: dict[str, dict[str, Any]]  # the look of each format, as options of `make`
    row_titles: dict[str, str]  # words for a reader, in place of some rows' names
    unwrapped: dict[str, str]  # for each fact that we broke into lines, the text before that

    def make(self, kind: str, /, **styles: dict[str, Any]) -> Any:
        """Return the table as text for the `kind` "tex" or "html", or as a document for "docx"."""


#: The entries of maketables' `tex_style` that set a table's width or its font.
_LAYOUT_OPTIONS = ("tab_width", "first_col_width", "group_intro")
#: A hyphen that is a number's sign, unlike those in "1e-05" and "2020-01".
_MINUS = re.compile(r"(?<![^\s(\[])-(?=\d)")
#: Printed notes are broken at the table's width, but not below this many characters.
_LEAST_NOTES_WIDTH = 80
#: The Greek letters for which LaTeX has a command. The others look like Latin ones.
_GREEK_LETTERS = "ΓΔΘΛΞΠΣΥΦΨΩαβγδεζηθικλμνξπρστυφχψω"


def _latex_replacements() -> dict[str, str]:
    """Return the LaTeX source of each character that pdflatex would misread or refuse."""
    replacements = {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "∞": r"$\infty$",
    }
    for character in "#$%&_{}":
        replacements[character] = "\\" + character
    for letter in _GREEK_LETTERS:
        # A name in Unicode reads "GREEK SMALL LETTER BETA", and lambda is spelt without a b.
        command = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        if letter.isupper():
            command = command.capitalize()
        replacements[letter] = f"$\\{command}$"
    return replacements


_TO_LATEX = str.maketrans(_latex_replacements())


def _escape_latex(text: str) -> str:
    """Return LaTeX source that prints `text` as it is."""
    escaped = text.translate(_TO_LATEX)
    # A line follows \\, which would take a leading [ or * as its own argument.
    return re.sub(r"(?m)^(\s*)([\[*])", r"\1{}\2", escaped)


def _with_infinity_signs(cell: str) -> str:
    """Return the `cell` with the sign for infinity where an interval ends in "inf"."""
    return cell.replace("[-inf,", "[−∞,").replace(", inf]", ", ∞]")


def _fit_with_padding(cells: pd.DataFrame) -> tuple[pd.DataFrame, str, int]:
    """Return what `fit_to_page` does, and the padding: the usual one, unless the type gets tiny."""
    broken, size = fit_to_page(cells, USUAL_PADDING)
    if size != r"\scriptsize":
        return broken, size, USUAL_PADDING
    broken, size = fit_to_page(cells, TIGHT_PADDING)
    return broken, size, TIGHT_PADDING


def _distinguish_repeats(heads: pd.Index) -> list[str]:
    """Return the columns' `heads`, with invisible spaces on those that recur after another head.

    The HTML writer gathers all columns with the same head, which would reorder the models. So the
    heads a, a, b, a become a, a, b, a′, where the mark is a space of no width.
    """
    earlier_runs: Counter[Hashable] = Counter()
    distinguished = []
    for head, run in groupby(heads):
        marked = head + "\N{ZERO WIDTH SPACE}" * earlier_runs[head] if head else head
        distinguished += [marked] * len(list(run))
        earlier_runs[head] += 1
    return distinguished


def _write_if_asked(text: str, path: str | PathLike[str] | None) -> None:
    """Write `text` to `path` in UTF-8, unless `path` is None."""
    if path is not None:
        Path(path).write_text(text + "\n", encoding="utf-8")


def _with_text(table: LaidOutTable, change: Callable[[str], str]) -> LaidOutTable:
    """Return a copy of `table`, with `change` applied to its cells, labels and other text."""
    changed = copy(table)
    cells = table.df.map(change)
    changed.df = cells.rename(index=lambda label: change(str(label)), columns=change)
    if table.notes:
        changed.notes = change(table.notes)
    if table.caption:
        changed.caption = change(table.caption)
    return changed


def _without_blocks(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the `cells` as text, without the level that says "estimates", "facts" and so on."""
    return pd.DataFrame(cells.droplevel(0).rename_axis(None).astype(str))


def _text_rows(cells: pd.DataFrame) -> list[list[str]]:
    """Return a table as rows of one line each: the heads, then the body with its labels first.

    A cell of several lines, such as an estimate above its error, spreads over as many rows.
    """
    rows = []
    for level in range(cells.columns.nlevels):
        rows.append(["", *cells.columns.get_level_values(level)])
    for label_and_cells in cells.itertuples():
        lines_by_cell = [str(cell).split("\n") for cell in label_and_cells]
        for line in zip_longest(*lines_by_cell, fillvalue=""):
            rows.append(list(line))
    return rows


def _aligned_lines(rows: list[list[str]]) -> list[str]:
    """Return a line for each row, with its first entry to the left and the others centred."""
    widths = []
    for column in zip(*rows, strict=True):
        widths.append(max(len(text.strip()) for text in column))
    label_width, *cell_widths = widths

    lines = []
    for label, *cells in rows:
        entries = [label.ljust(label_width)]
        for cell, width in zip(cells, cell_widths, strict=True):
            entries.append(cell.strip().center(width))
        lines.append("  ".join(entries).rstrip())
    return lines


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable:
    """Models side by side, from :func:`regression_table`. It prints, and shows in a notebook.

    Attributes
    ----------
    etable : maketables.ETable
        The same table without escapes, for labels that are meant as LaTeX, and for Typst.
    """

    etable: LaidOutTable

    def to_frame(self) -> pd.DataFrame:
        """Return the cells, as text. The rows are named as in each model's ``coefficients()``."""
        return _without_blocks(self.etable.df)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """Return the LaTeX source, which is also written to `path` if that is given.

        It needs the packages booktabs, makecell, tabularx and threeparttable. Long text is broken
        into lines, and the type is made smaller if need be, to fit the text of a default article.
        """
        table = self._for_readers()
        tex_style = dict(self.etable.styles["tex_style"])
        table.df = table.df.map(lambda cell: _MINUS.sub("−", cell))
        padding = TIGHT_PADDING
        # A user who sets a width or a font has taken the layout in hand.
        if not any(tex_style.get(name) for name in _LAYOUT_OPTIONS):
            unwrapped = getattr(self.etable, "unwrapped", {})
            cells = table.df.map(lambda cell: unwrapped.get(cell, cell))
            table.df, size, padding = _fit_with_padding(cells)
            if size != r"\normalsize":  # otherwise the size around the table holds
                tex_style["group_intro"] = size
            if size == r"\scriptsize":  # notes are not to be larger than the cells
                tex_style.setdefault("notes_intro", size)
        tex_style.setdefault("tabcolsep", f"{padding}pt")
        latex: str = _with_text(table, _escape_latex).make("tex", tex_style=tex_style)
        # A name of several lines starts beside its estimate.
        latex = latex.replace(r"\makecell[l]", r"\makecell[tl]")
        # A table without a caption starts a paragraph, whose indent would push it into the margin.
        latex = latex.replace(r"\begin{threeparttable}", r"\noindent\begin{threeparttable}")
        # Make the notes as wide as the table, and not as the page.
        latex = latex.replace(
            r"\noindent\begin{minipage}{\linewidth}\smallskip",
            r"\begin{tablenotes}[flushleft]\emergencystretch=3em\item",
        )
        latex = latex.replace(r"\end{minipage}", r"\end{tablenotes}")
        _write_if_asked(latex, path)
        return latex

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Return the HTML source, which is also written to `path` if that is given."""
        table = _with_text(self._for_readers(), str)
        heads = table.df.columns
        if heads.nlevels > 1:
            levels = [heads.get_level_values(level) for level in range(heads.nlevels)]
            distinguished = [_distinguish_repeats(level) for level in levels]
            table.df.columns = pd.MultiIndex.from_arrays(distinguished)
        html: str = table.make("html", **self.etable.styles)
        # A fragment declares no encoding, and only ASCII reads the same in all of them.
        html = html.encode("ascii", "xmlcharrefreplace").decode()
        # The classes stop a notebook from reading a label such as "$ per $" as mathematics.
        html = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
        _write_if_asked(html, path)
        return html

    def to_docx(self, path: str | PathLike[str]) -> None:
        """Write a Word document that holds the table to `path`."""
        document = self._for_readers().make("docx", **self.etable.styles)
        document.save(fspath(path))

    def _titled_cells(self) -> pd.DataFrame:
        """Return the cells of `etable` as text, with the rows' titles in place of their names."""
        titles = getattr(self.etable, "row_titles", {})  # a table that was stored may have none
        return self.etable.df.astype(str).rename(index=titles, level=1)

    def _for_readers(self) -> LaidOutTable:
        """Return a copy of `etable` for a format that can show any character."""
        table = copy(self.etable)
        table.df = self._titled_cells().map(_with_infinity_signs)
        return table

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        body = _aligned_lines(_text_rows(_without_blocks(self._titled_cells())))
        width = max(_LEAST_NOTES_WIDTH, *map(len, body))
        lines = [self.etable.caption, *body]
        for paragraph in self.etable.notes.splitlines():
            lines += wrap(paragraph, width, break_long_words=False, break_on_hyphens=False)
        return "\n".join(line for line in lines if line)
