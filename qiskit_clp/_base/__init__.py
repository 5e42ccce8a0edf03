"""What each base estimator or sampler does, refuses and bills, and how a sampler gives values.

The *base* is the Qiskit primitive that ``CLPEstimator`` wraps and sends its circuits to. *The
runtime* is the package qiskit-ibm-runtime, and *the service* is IBM's server behind it.
"""
