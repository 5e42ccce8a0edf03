"""Sphinx configuration."""

import logging
import sys
from pathlib import Path

import matplotlib

from qiskit_clp import __version__

# The extension `executed` lies here, and the examples for IBM hardware need the tests' stand-in.
sys.path += map(str, Path(__file__).resolve().parents[:2])

# Plots must not open a window.
matplotlib.use("agg")
# The theme's highlighter would turn on INFO messages, and Qiskit and Dask give thousands.
_handler = logging.StreamHandler()
_handler.setLevel(logging.WARNING)
logging.basicConfig(handlers=[_handler], level=logging.WARNING, force=True)

project = "qiskit-clp"
release = __version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon", "executed"]
exclude_patterns = ["_build"]
default_role = "code"
html_theme = "furo"
# Lines of 100 characters, such as a plan's, must fit without scrolling.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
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
