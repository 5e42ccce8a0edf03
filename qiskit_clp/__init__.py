"""Zero-noise extrapolation over qubit layouts (CLP-ZNE) for Qiskit."""

from qiskit_clp._errors import CLPError, CLPWarning

__all__ = ["CLPError", "CLPWarning"]
