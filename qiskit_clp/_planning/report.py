"""A plan's rows, laid out for a terminal or for a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable

from qiskit_clp._planning.report_rows import WARNING, Section

_WIDTH = 100
"""The characters in a line of the report as text."""
_LABEL_WIDTH = 19
"""The characters of the column that holds the rows' labels."""


def as_text(sections: Iterable[Section], width: int = _WIDTH) -> str:
    """Return the sections as ``print(plan)`` shows them, wrapped to ``width`` characters."""
    lines = []
    for title, rows in sections:
        lines.append(title)
        for label, text in rows:
            lines += textwrap.wrap(
                text,
                width,
                initial_indent=f"  {label:<{_LABEL_WIDTH}}",
                subsequent_indent=" " * (_LABEL_WIDTH + 2),
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join(lines)


def as_html(sections: Iterable[Section]) -> str:
    """Return the sections as an HTML table, with the warnings tinted.

    Any text may come from a user or a file, so all of it is escaped.
    """
    cell = "text-align:left;vertical-align:top"
    lines = []
    for title, rows in sections:
        lines.append(
            f'<tr><th colspan="2" style="{cell};font-size:1.15em">{html.escape(title)}</th></tr>'
        )
        for label, text in rows:
            # A translucent tint shows on light and on dark themes.
            tint = ' style="background:rgba(255,150,0,0.25)"' if label == WARNING else ""
            lines.append(
                f'<tr{tint}><th style="{cell};white-space:nowrap">{html.escape(label)}</th>'
                f'<td style="{cell}">{html.escape(text)}</td></tr>'
            )
    # The classes keep MathJax from reading dollar signs as mathematics.
    return "\n".join(['<table class="tex2jax_ignore mathjax_ignore">', *lines, "</table>"])
