"""A plan's rows, laid out for a terminal or for a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable

from qiskit_clp._planning.report_rows import WARNING, Section

_WIDTH = 100
_LABEL_WIDTH = 19


def as_text(sections: Iterable[Section], width: int = _WIDTH) -> str:
    """Return what ``print(plan)`` shows."""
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
    """Return the same as a table. Any text may come from a user or a file, so all is escaped."""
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
