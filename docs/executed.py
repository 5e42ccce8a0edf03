"""The ``executed`` directive: code that runs when its page is written, and shows what it gives.

The blocks of a page share their names and a temporary working directory. What a block prints is
shown below it. So is a matplotlib figure that is its last expression, which ``:alt:`` describes.
``:hide:`` leaves a block off the page. An exception or a ``CLPWarning`` stops the build.
"""

from __future__ import annotations

import ast
import base64
import contextlib
import io
import os
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from matplotlib.figure import Figure
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util.docutils import SphinxDirective

from qiskit_clp import CLPWarning


class Executed(SphinxDirective):
    """Marks a block of code. It runs only when pages are written, so the doctest build skips it."""

    has_content = True
    option_spec: ClassVar = {"alt": directives.unchanged_required, "hide": directives.flag}

    def run(self) -> list[nodes.Node]:
        """Return the code as a literal block that carries the options."""
        self.assert_has_content()
        # The output depends on the package, whose changes Sphinx does not see.
        self.env.note_reread()
        code = "\n".join(self.content)
        block = nodes.literal_block(code, code, language="python", executed=dict(self.options))
        self.set_source_info(block)
        return [block]


def _run_page(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    blocks = [block for block in doctree.findall(nodes.literal_block) if "executed" in block]
    names: dict[str, Any] = {"__name__": "__main__"}
    with _scratch_directory(), warnings.catch_warnings():
        warnings.simplefilter("error", CLPWarning)
        for block in blocks:
            options = block.attributes.pop("executed")
            try:
                shown = _outputs(block.astext(), names, options.get("alt"))
            except Exception as error:
                raise ExtensionError(
                    f"The example at {docname}:{block.line} failed", error
                ) from error
            if "hide" in options:
                block.parent.remove(block)
            else:
                block.parent.insert(block.parent.index(block) + 1, shown)


def _outputs(code: str, names: dict[str, Any], alt: str | None) -> list[nodes.Node]:
    """Run a block, and return its printed text and its figure."""
    tree, value = ast.parse(code), None
    if isinstance(last := tree.body[-1], ast.Expr):
        tree.body.pop()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, "<example>", "exec"), names)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), "<example>", "eval"), names)
    shown: list[nodes.Node] = []
    if text := printed.getvalue().rstrip():
        shown.append(nodes.literal_block(text, text, language="none"))
    if isinstance(value, Figure) != (alt is not None):
        raise ValueError("A block needs :alt: if it ends on a figure, and only then.")
    if isinstance(value, Figure):
        picture = io.BytesIO()
        value.savefig(picture, format="png", dpi=130, bbox_inches="tight")
        uri = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        shown.append(nodes.image(uri=uri, alt=alt, align="center", candidates={"?": uri}))
    return shown


@contextlib.contextmanager
def _scratch_directory() -> Iterator[None]:
    home = os.getcwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        try:
            yield
        finally:
            os.chdir(home)


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the directive."""
    app.add_directive("executed", Executed)
    app.connect("doctree-resolved", _run_page)
    return {"parallel_read_safe": True}
