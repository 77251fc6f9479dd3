"""Sphinx settings."""

import os
import re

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


def setup(app):
    app.connect("autodoc-process-docstring", keep_trailing_underscores, priority=100)
