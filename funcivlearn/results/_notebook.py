"""A result as HTML, which a notebook shows in place of its text."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from ._numbers import format_number

#: These classes stop a notebook from reading a label such as "$ per $" as mathematics.
OPENING_TAG = '<div class="tex2jax_ignore mathjax_ignore">'
#: A longer table shows its first and last rows. The hours of a day fit whole.
_MOST_ROWS = 30


def html_table(title: str, table: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """Return a `table` under its `title`, followed by a line for each of the `notes`."""
    # Without this, pandas would cut long text short, such as a test's hypothesis.
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(max_rows=_MOST_ROWS, float_format=format_number, border=0)
    elements = [OPENING_TAG, f"<p><strong>{escape(title)}</strong></p>", body]
    if notes:
        lines = "<br>".join(escape(note.strip()) for note in notes)
        elements.append(f"<p>{lines}</p>")
    elements.append("</div>")
    return "\n".join(elements)
