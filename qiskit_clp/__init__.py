"""Zero-noise extrapolation over qubit layouts (CLP-ZNE) for Qiskit."""

import importlib as _importlib
import typing as _typing

from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from qiskit_clp._estimator import CLPEstimator
    from qiskit_clp._job import CLPJob
    from qiskit_clp._options import CLPOptions
    from qiskit_clp._plan import CLPPlan

__all__ = ["CLPError", "CLPEstimator", "CLPJob", "CLPOptions", "CLPPlan", "CLPWarning"]

# These load on first use. They need parts of Qiskit that it does not load itself, and Qiskit
# imports this package for its plugin whenever anyone transpiles.
_HOMES = {
    "CLPEstimator": "_estimator",
    "CLPJob": "_job",
    "CLPOptions": "_options",
    "CLPPlan": "_plan",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
