"""The package's own view of a test device."""

from qiskit_clp import CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device


def device_of(backend, options=None, **switches):
    return Device(Calibration.read(backend), CLPOptions(**(options or {})), **switches)
