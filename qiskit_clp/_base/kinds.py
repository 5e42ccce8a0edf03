"""Telling what kind an object is without importing its package, as an import can take seconds."""

from __future__ import annotations


def comes_from(instance: object, module: str) -> bool:
    """Return whether an object's class, or one of its bases, is from a module or a package."""
    return any(f"{kind.__module__}.".startswith(f"{module}.") for kind in type(instance).__mro__)


def is_hardware(backend: object) -> bool:
    """Return whether a backend is one of IBM's service, and not a local imitation."""
    return comes_from(backend, "qiskit_ibm_runtime.ibm_backend")
