"""The package's own view of a test device."""

import numpy as np

from qiskit_clp import CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device


def device_of(backend, options=None, **switches):
    return Device(Calibration.read(backend), CLPOptions(**(options or {})), **switches)


def paths(template, count):
    """Draw layouts for a template whose slots form a chain."""
    working = template.device.working_edges()
    found = [[qubit] for qubit in range(len(working))]
    for _ in range(template.footprint.size - 1):
        found = [[*p, q] for p in found for q in np.flatnonzero(working[p[-1]]) if q not in p]
    return np.random.default_rng(0).permutation(found)[:count]
