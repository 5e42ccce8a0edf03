"""Sphinx configuration."""

import sys
from pathlib import Path

from qiskit_clp import __version__

# The examples for IBM hardware run on the stand-in of the tests.
sys.path.append(str(Path(__file__).resolve().parents[1]))

project = "qiskit-clp"
release = __version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
html_theme = "furo"
html_show_copyright = False

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"

# pytest runs the examples in docstrings, each with the names of its own module.
doctest_test_doctest_blocks = ""
# An example that draws a warning teaches the wrong thing. Files go to a folder of their own.
doctest_global_setup = """
import os as _os, tempfile as _tempfile, warnings as _warnings
import qiskit_clp as _clp
_warnings.simplefilter("error", _clp.CLPWarning)
_home, _scratch = _os.getcwd(), _tempfile.TemporaryDirectory()
_os.chdir(_scratch.name)
"""
doctest_global_cleanup = """
_os.chdir(_home)
_scratch.cleanup()
"""
