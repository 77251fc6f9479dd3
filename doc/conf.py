"""Sphinx settings."""

import os
import re

from docutils import nodes
from latex2mathml.converter import convert

import funcivlearn

os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")

project = "funcivlearn"
author = "The funcivlearn developers"
copyright = "2026, the funcivlearn developers"
release = funcivlearn.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "funcivlearn"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "within_subsection_order": "ExampleTitleSortKey",
    "write_computation_times": False,
    "capture_repr": (),
}


def keep_trailing_underscores(app, what, name, obj, options, lines):
    """reStructuredText would read a fitted attribute such as n_components_ as a link."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+.*?`+)|(?<=[a-z0-9])_\b", lambda m: m[1] or r"\_", line)


def drop_foreign_terms(app, what, name, obj, options, lines):
    """Docstrings that come from scikit-learn refer to its glossary, which is not here."""
    lines[:] = [line.replace(":term:`", "`") for line in lines]


def link_to_gallery(app, name, source):
    """A link to an example's script leads, in the built manual, to its page in the gallery."""
    source[0] = re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", r"](/gallery/\1.rst)", source[0])


def drop_progress_bars(app, name, source):
    """The gallery records every state of a progress bar as a line of an example's output."""
    if name.startswith("gallery/"):
        source[0] = re.sub(r"(?m)^ +[\w ]+: +\d+%\|.*\n", "", source[0])
        # An output that held nothing else is left empty, which is an error.
        empty_output = (
            r"\.\. rst-class:: sphx-glr-script-out\s+\.\. code-block:: none\s*?\n(?=\S|\Z)"
        )
        source[0] = re.sub(empty_output, "", source[0])


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so formulas need neither scripts nor a network."""
    block = isinstance(node, nodes.math_block)
    # latex2mathml keeps the backslash of an escaped underscore in text.
    formula = convert(node.astext(), display="block" if block else "inline").replace(r"\_", "_")
    if block:  # Without padding, a limit under a sum overflows and brings a scroll bar.
        formula = f'<div class="math-wrapper" style="padding: 0.6em 0">{formula}</div>\n'
    translator.body.append(formula)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", drop_foreign_terms, priority=90)
    app.connect("source-read", link_to_gallery)
    app.connect("source-read", drop_progress_bars)
    app.connect("autodoc-process-docstring", keep_trailing_underscores, priority=100)
