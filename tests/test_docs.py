"""Every code block in the README and the manual runs, and prints what is shown under it.

Every example of the gallery runs too.
"""

import re
import runpy
import sys
from decimal import Decimal

import pytest
import sklearn

from scripts.pictures import PAGES, ROOT, read_blocks, run_blocks

# The tests draw off screen, where plt.show() has nothing to open.
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    with sklearn.config_context():
        yield


NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[+-]?\d+)?")


def assert_same_output(printed, shown):
    """The words must agree, and the numbers up to the last digit that rounding could change."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        found, expected = (Decimal(text.replace(",", "")) for text in (found, expected))
        exponent = expected.as_tuple().exponent
        is_count = exponent == 0 and abs(expected) < 100
        assert abs(found - expected) <= (0 if is_count else Decimal(10) ** exponent), shown


def test_output_that_differs_beyond_rounding_is_noticed():
    assert_same_output("slope  1.234 (p = 1.2e-05)", "slope 1.235 (p = 1.3e-05)")
    for stale in ("slope 1.25 of 3", "slope 1.23 of 4", "error 1.23 of 3"):
        with pytest.raises(AssertionError):
            assert_same_output("slope 1.23 of 3", stale)


@pytest.mark.parametrize("page", list(filter(read_blocks, PAGES)), ids=lambda page: page.stem)
def test_code_blocks_run_and_draw_their_pictures(page):
    for block, figures, printed in run_blocks(page):
        if block.output is not None:
            assert_same_output(printed, block.output)
        assert figures or not block.picture, f"The code above {block.picture.name} draws nothing."


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run_and_draw(script):
    from matplotlib import pyplot

    runpy.run_path(str(script), run_name="__main__")
    assert pyplot.get_fignums()
