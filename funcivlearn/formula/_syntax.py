"""The parts of a formula, ``outcome ~ controls | absorbed | endogenous ~ instruments``."""

import re
from typing import NamedTuple

_PATTERN = "outcome ~ controls | absorbed | endogenous ~ instruments"
#: Text in quotes or backticks, or else any single character.
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", re.DOTALL)
#: A column's name, bare or in backticks.
_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
#: Such a name, or the same in C(), which declares it a category.
_COLUMN = re.compile(rf"(?P<bare>{_NAME})|C\(\s*(?P<category>{_NAME})\s*\)")


class FormulaParts(NamedTuple):
    """The text of each part of a formula. That of a part which was left out is empty.

    Each entry of `absorbed` is one factor: the columns whose combinations are its levels.
    """

    outcome: str
    controls: str
    absorbed: list[tuple[str, ...]]
    endogenous: str
    instruments: str


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Return the pieces of `text` between the separators that are in no brackets or quotes."""
    pieces = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == separator and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def column_in(term: str) -> str | None:
    """Return the column that a term such as "month" or "C(month)" is; None for any other term."""
    match = _COLUMN.fullmatch(term)
    if match is None:
        return None
    return (match["bare"] or match["category"]).strip("`")


def _read_absorbed(text: str) -> list[tuple[str, ...]]:
    """Return the factors in a text such as "firm + region^year"."""
    if text in ("", "0", "1"):
        return []
    factors = []
    for term in split_outside_brackets(text, "+"):
        columns = [column_in(piece) for piece in split_outside_brackets(term, "^")]
        if None in columns:
            raise ValueError(
                f"The formula absorbs {term!r}, which is no column. Write columns there, and "
                "their interactions as region^year."
            )
        factors.append(tuple(map(str, columns)))
    return list(dict.fromkeys(factors))


def split_formula(formula: str) -> FormulaParts:
    """Return the parts of a formula. The absorbed factors and the instruments may be left out."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula is a {type(formula).__name__}, and must be text. Call "
            "fit_formula(model, formula, data), in this order."
        )
    sections = [split_outside_brackets(text, "~") for text in split_outside_brackets(formula, "|")]
    n_sides = [len(section) for section in sections]
    has_empty_side = any("" in section for section in sections)
    if has_empty_side or n_sides not in ([2], [2, 1], [2, 2], [2, 1, 2]):
        raise ValueError(
            f"The formula {formula!r} does not have the form {_PATTERN!r}. The last two parts may "
            "be left out, and 1 stands for no controls."
        )
    outcome, controls = sections[0]
    if "~" in controls:
        raise ValueError(
            f"The formula has a second ~ among its controls, {controls!r}. Put the instruments "
            f"last, after a bar: {_PATTERN!r}."
        )
    absorbed = ""
    first_stage = ["", ""]
    for section in sections[1:]:
        if len(section) == 1:
            absorbed = section[0]
        else:
            first_stage = section
    return FormulaParts(outcome, controls, _read_absorbed(absorbed), *first_stage)
