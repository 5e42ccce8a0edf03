"""Zero-noise extrapolation over qubit layouts (CLP-ZNE) for Qiskit."""

from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._estimator import CLPEstimator
from qiskit_clp._job import CLPJob
from qiskit_clp._options import CLPOptions
from qiskit_clp._plan import CLPPlan
from qiskit_clp._version import __version__ as __version__

__all__ = ["CLPError", "CLPEstimator", "CLPJob", "CLPOptions", "CLPPlan", "CLPWarning"]
