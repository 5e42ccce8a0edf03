"""Simulated devices on which to rehearse an experiment."""

from qiskit_clp.simulation._exact_estimator import ExactEstimator

__all__ = ["ExactEstimator"]
