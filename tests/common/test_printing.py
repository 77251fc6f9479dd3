"""All that we print survives cp1252, the encoding of redirected output on Windows."""

import ast
from pathlib import Path

import pytest

import funcivlearn
from tests.common.record import open_stored
from tests.common.record_results import STORED

PACKAGE = Path(funcivlearn.__file__).parent
#: Text that is searched for, or that goes only into a picture or a file in UTF-8, by its module
NEVER_PRINTED = {
    "_core/input/cells.py": "₹−",
    "_core/input/covariates.py": "‐−",
    "_core/input/labels.py": "−\u200b\u200e\u200f\u2060\ufeff",
    "_core/input/numbering.py": "−",
    "_core/input/totals.py": "合計计",
    "plotting/_canvas.py": "\u200b",
    "results/_hypothesis.py": "χ",
    "tables/_fitting.py": "−∞\u2060",
    "tables/_formats.py": "−∞\u200bΓΔΘΛΞΠΣΥΦΨΩαβγδεζηθικλμνξπρστυφχψω",
}


def unprintable(text):
    return {char for char in text if not char.encode("cp1252", "ignore")}


def strings_of(source):
    """Every string in the source, apart from the docstrings."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant)]
    return [n.value for n in constants if isinstance(n.value, str) and n not in docstrings]


def test_no_message_or_label_in_the_source_has_a_character_outside_cp1252():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if not (unprintable(set(source)) or "\\u" in source or "\\N" in source):
            continue
        module = path.relative_to(PACKAGE).as_posix()
        characters = unprintable(set("".join(strings_of(source))))
        characters -= set(NEVER_PRINTED.get(module, ""))
        if characters:
            found[module] = characters
    assert not found


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/results/[A-Z]*.pickle")), ids=lambda p: p.stem
)
def test_every_type_of_result_prints_also_if_a_release_stored_it(path):
    assert not unprintable(repr(open_stored(path)))
