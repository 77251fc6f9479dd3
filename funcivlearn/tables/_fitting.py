"""Breaks a table's text into lines, and chooses its type size, so that the LaTeX fits a page.

TeX could scale a table to the page, but only with a package that users' preambles may lack. So
widths are estimated here, in ems of Computer Modern: an em is as wide as the type is high. A
*piece* is a part of a text that is never broken, such as a word or a number.
"""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from .._core.typing import FloatArray

#: The text width of a default article at each type size, in ems: the least under the options
#: 10pt, 11pt and 12pt. It allows for small type being broader for its height.
_TEXT_WIDTHS = {r"\normalsize": 32.4, r"\small": 35.5, r"\footnotesize": 38.8, r"\scriptsize": 42.2}
#: The space on either side of a column, in points: LaTeX's own, and the least that reads well.
USUAL_PADDING = 6
TIGHT_PADDING = 3
#: The points in an em of the smallest type.
_SMALLEST_EM = 7.9
#: The rows' names get this many ems before the type is made smaller, unless they need fewer.
_ROOM_FOR_NAMES = 7.0

#: The widths of characters in ems, rounded up.
_CHARACTERS_BY_WIDTH = {
    0.28: "il.,:;'![]|",
    0.34: " fj-",
    0.40: "rst()I",
    0.45: "cez",
    0.50: "ago0123456789*/$–{}\\_",
    0.56: "bdhknpquvxyJS",
    0.70: "EFLPZ",
    0.73: "wBCT",
    0.79: "ADGHKNOQRUVXY&+=<>×−",
    0.84: "m%#",
}
_WIDTH_OF = {char: width for width, chars in _CHARACTERS_BY_WIDTH.items() for char in chars}
#: Any other character counts as the widest, W.
_WIDEST = 1.03

#: Where a line may end: after a space, after a dash, a slash or an underscore between letters, or
#: within a name such as "RegularizedTSLS", but not before a short ending such as "IV".
_BREAK = re.compile(r"(?<= )|(?<=[A-Za-z][-–/_])(?=[A-Za-z])|(?<=[a-z]{4})(?=[A-Z][A-Za-z]{2})")
#: Spaces at which a break reads badly: within an interval, and beside a count, as in "horizon 4"
#: or "(50 clusters)". They are *tied*, which forbids the break, unless the table then overflows.
_AWKWARD_SPACE = re.compile(
    r"(?<=[\d∞],) (?=\S+\])| (?=\d{1,2}$)| (?=\+)| (?=clusters\))", re.MULTILINE
)
_TIE = "\N{WORD JOINER}"


def _tie(text: str) -> str:
    """Return `text` with a mark in place of each space at which it should not be broken."""
    return _AWKWARD_SPACE.sub(_TIE, text)


def _untie(text: str) -> str:
    """Return `text` with its spaces back."""
    return text.replace(_TIE, " ")


def text_width(text: str) -> float:
    """Return about how many ems the longest line of `text` takes, and rather more than fewer."""
    widths = []
    for line in text.split("\n"):
        widths.append(sum(_WIDTH_OF.get(char, _WIDEST) for char in _untie(line).strip()))
    return max(widths)


def _narrowest_width(text: str) -> float:
    """Return the width of the widest piece of `text`."""
    return max(text_width(piece) for piece in _BREAK.split(text))


def _wrap(text: str, width: float) -> str:
    """Return `text` with further line breaks, so that only a single piece can exceed `width`."""
    lines = []
    for given_line in text.split("\n"):
        line = ""
        for piece in _BREAK.split(given_line):
            if line and text_width(line + piece) > width:
                lines.append(line.rstrip())
                line = ""
            line += piece
        lines.append(line)
    return _untie("\n".join(lines))


def _runs(heads: pd.Index) -> Iterator[tuple[str, slice]]:
    """Yield each of the `heads` with the adjacent columns that share it, and so stand under it."""
    start = 0
    for head, run in groupby(heads):
        stop = start + len(list(run))
        yield str(head), slice(start, stop)
        start = stop


def _column_widths(cells: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    """Return the width of each column with every possible line break, and without any new one.

    Both have an entry for the rows' names, and then one for each column of `cells`.
    """
    names = [str(name) for name in cells.index.get_level_values(-1)]
    texts_by_column = [names, *cells.to_numpy().T]
    results = []
    for measure in (_narrowest_width, text_width):
        widths = np.array([max(measure(text) for text in texts) for texts in texts_by_column])
        of_cells = widths[1:]  # a view, which is changed in place
        for level in range(cells.columns.nlevels):
            for head, span in _runs(cells.columns.get_level_values(level)):
                # TeX gives what a head lacks to the last of its columns.
                of_cells[span.stop - 1] += max(measure(head) - of_cells[span].sum(), 0)
        results.append(widths)
    narrowest, natural = results
    narrowest[0] = max(narrowest[0], min(natural[0], _ROOM_FOR_NAMES))
    return narrowest, np.maximum(natural, narrowest)


def _share_out(room: float, narrowest: FloatArray, natural: FloatArray) -> FloatArray:
    """Return widths between each column's `narrowest` and its `natural` one that fill the `room`.

    Each column gets the same share of what it lacks. If even the narrowest overflow, those stand.
    """
    lacking = natural - narrowest
    if natural.sum() <= room or not lacking.any():
        return natural
    share = max(room - narrowest.sum(), 0) / lacking.sum()
    return narrowest + share * lacking


def _wrap_heads(heads: pd.Index, widths: FloatArray) -> pd.Index:
    """Return the `heads`, each wrapped to the sum of the `widths` of the columns under it."""
    levels = []
    for level in range(heads.nlevels):
        wrapped = []
        for head, span in _runs(heads.get_level_values(level)):
            wrapped += [_wrap(head, widths[span].sum())] * (span.stop - span.start)
        levels.append(wrapped)
    return pd.MultiIndex.from_arrays(levels) if heads.nlevels > 1 else pd.Index(levels[0])


def _type_size(narrowest: float, natural: float) -> str:
    """Return the type size for a table of this `narrowest` and this `natural` width, in ems."""
    # A word on each line is harder to read than small type, so the usual sizes must leave the
    # table a third of the way from its narrowest width to its natural one.
    comfortable = narrowest + (natural - narrowest) / 3
    for size in (r"\normalsize", r"\small"):
        if comfortable <= _TEXT_WIDTHS[size]:
            return size
    if narrowest <= _TEXT_WIDTHS[r"\footnotesize"]:
        return r"\footnotesize"
    return r"\scriptsize"


def fit_to_page(cells: pd.DataFrame, padding: float = TIGHT_PADDING) -> tuple[pd.DataFrame, str]:
    """Return the `cells` broken into lines, and LaTeX's command for the largest type that fits.

    `cells` holds unescaped text, and its rows are labelled (block, name). A table that is too wide
    even in the smallest type gets that type. Each column has `padding` points on either side.
    """
    gap = 2 * padding / _SMALLEST_EM
    gaps = gap * (cells.shape[1] + 0.5)  # the last column has half a gap on its right
    tied = cells.map(_tie).rename(index=lambda label: _tie(str(label)))
    narrowest, natural = _column_widths(tied)
    if narrowest.sum() + gaps <= _TEXT_WIDTHS[r"\footnotesize"]:
        cells = tied
    else:
        narrowest, natural = _column_widths(cells)
    size = _type_size(narrowest.sum() + gaps, natural.sum() + gaps)
    if narrowest.sum() + gaps > _TEXT_WIDTHS[size]:  # the names give up their room last
        names = cells.index.get_level_values(-1)
        narrowest[0] = max(_narrowest_width(str(name)) for name in names)
    name_width, *cell_widths = _share_out(_TEXT_WIDTHS[size] - gaps, narrowest, natural)

    rows = []
    for row in cells.to_numpy():
        rows.append([_wrap(text, width) for text, width in zip(row, cell_widths, strict=True)])
    labels = [(block, _wrap(str(name), name_width)) for block, name in cells.index]
    heads = _wrap_heads(cells.columns, np.array(cell_widths))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(labels), heads), size
