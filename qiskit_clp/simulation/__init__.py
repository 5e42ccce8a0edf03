"""Simulated devices on which to try out an experiment."""

from qiskit_clp.simulation._exact_estimator import ExactEstimator
from qiskit_clp.simulation._ncluster_backend import NClusterBackend
from qiskit_clp.simulation._tomorrow import tomorrow

__all__ = ["ExactEstimator", "NClusterBackend", "tomorrow"]
