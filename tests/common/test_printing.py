"""All that we print survives cp1252, the encoding of redirected output on Windows.

Results also share one way of writing figures, adjustments and verdicts.
"""

import ast
from pathlib import Path

import numpy as np
import pytest

import funcivlearn
from funcivlearn.results import CurveEstimate, Estimate, HypothesisTest, Summary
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


@pytest.mark.parametrize(
    ("value", "text"),
    [(33812.4, "33,812"), (-9692.2, "-9,692"), (999.96, "1,000"), (77.871, "77.87")],
)
def test_every_result_writes_a_figure_by_one_rule(value, text):
    curve = CurveEstimate(np.zeros(1), *np.full((6, 1), value))
    number = Estimate(value, 1.0, value, value, 0.5)
    summary = Summary("title", {"facts": {"slope": value}})
    for result in (curve, number, summary):
        assert text in str(result).split()
        assert f">{text}<" in result._repr_html_()


def test_adjustments_that_round_to_one_share_a_line_and_stay_in_the_data():
    factors = {"leverage": 1.001, "bends": 1.2, "shapes": 1.004}
    number = Estimate(1.0, 1.0, 0.0, 2.0, 0.5, adjustments=factors)
    summary = Summary("title", {"widened": {name: f"× {x:.2f}" for name, x in factors.items()}})
    for text in (str(number), number._repr_html_(), str(summary), summary._repr_html_()):
        assert "negligible: leverage; shapes" in text
        assert "× 1.20" in text
        assert "× 1.00" not in text
    assert list(summary.to_frame()["row"]) == list(factors)


@pytest.mark.parametrize(
    ("p_value", "verdict"),
    [
        (0.01, "p = 0.01, so the data reject"),
        (0.2, "p = 0.2, so the data do not reject"),
        (np.nan, "no verdict"),
    ],
)
def test_a_test_leads_with_its_verdict_and_ends_with_its_distribution(p_value, verdict):
    lines = str(HypothesisTest("Wald", 3.0, p_value, "no effect", "chi2(2)")).splitlines()
    assert verdict in lines[0]
    assert lines[-1].endswith("chi2(2)")
