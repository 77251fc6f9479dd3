"""Renew the manual's pictures and printed output: python scripts/pictures.py [page.md ...]

Two things may stand directly under a block of Python, in this order. A ``text`` block holds what
the code prints, and a test compares the two. A line ``![...](pictures/name.png)`` shows the figures
that it opens, side by side. Each picture holds its code, so a test can tell when it is out of date.
"""

import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib
import sklearn
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("doc/*.md")), *sorted(ROOT.glob("doc/[!_]*/*.md"))]
_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>(?:[\w.]+/)*pictures/[\w-]+\.png)\))?",
    re.DOTALL | re.MULTILINE,
)


class Block(NamedTuple):
    code: str
    picture: Path | None
    output: str | None


def read_blocks(page: Path) -> list[Block]:
    """The Python blocks of a page, each with the picture and the output under it, if it has any."""
    blocks = []
    for match in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        picture = (page.parent / match["picture"]).resolve() if match["picture"] else None
        blocks.append(Block(match["code"], picture, match["output"]))
    return blocks


def run_blocks(page: Path) -> Iterator[tuple[Block, list[Figure], str]]:
    """Run a page's blocks in one namespace, and yield each with its figures and what it printed."""
    namespace: dict[str, object] = {}
    for block in read_blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block.code, str(page), "exec"), namespace)
        yield block, [pyplot.figure(number) for number in pyplot.get_fignums()], printed.getvalue()
        pyplot.close("all")


def _write_outputs(page: Path, outputs: list[str]) -> None:
    """Put what each block of a page printed into its ``text`` block, if it has one."""
    text = page.read_text(encoding="utf-8")
    for match, output in reversed(list(zip(_BLOCK.finditer(text), outputs, strict=True))):
        if match["output"] is not None:
            lines = "".join(line.rstrip() + "\n" for line in output.splitlines())
            text = text[: match.start("output")] + lines + text[match.end("output") :]
    page.write_text(text, encoding="utf-8")


def drawn_by(picture: Path) -> str | None:
    """The code that drew a picture."""
    with Image.open(picture) as image:
        return image.info.get("Source")


def _render(figure: Figure) -> Image.Image:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=85, bbox_inches="tight")
    return Image.open(buffer)


def _save(block: Block, figures: list[Figure]) -> None:
    if not figures:
        raise SystemExit(f"The code above {block.picture} opens no figure.")
    images = [_render(figure) for figure in figures]
    size = sum(image.width for image in images), max(image.height for image in images)
    row, left = Image.new("RGB", size, "white"), 0
    for image in images:
        row.paste(image, (left, 0))
        left += image.width
    source = PngImagePlugin.PngInfo()
    source.add_text("Source", block.code)
    block.picture.parent.mkdir(exist_ok=True)
    # A palette makes the file a third of the size.
    row.quantize(method=Image.Quantize.MAXCOVERAGE).save(
        block.picture, optimize=True, pnginfo=source
    )
    print(block.picture.relative_to(ROOT), file=sys.stderr)


def main(pages: list[Path]) -> None:
    matplotlib.use("Agg")
    matplotlib.rcParams["figure.figsize"] = 5.8, 4.4
    for page in pages:
        if not any(block.picture or block.output is not None for block in read_blocks(page)):
            continue
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.chdir(scratch),
            sklearn.config_context(),
        ):
            outputs = []
            for block, figures, printed in run_blocks(page):
                outputs.append(printed)
                if block.picture:
                    _save(block, figures)
        _write_outputs(page, outputs)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or PAGES)
