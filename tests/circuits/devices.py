"""The package's own view of a test device."""

import numpy as np
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay

from qiskit_clp import CLPOptions
from qiskit_clp._circuits.compaction import widen
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device


def device_of(backend, options=None, **switches):
    return Device(Calibration.read(backend), CLPOptions(**(options or {})), **switches)


def placed_on(template, layout):
    """Return the template's circuit as wide as the device, with slot i on ``layout[i]``."""
    return widen(template.oriented(layout), template.device, layout)


def paths(template, count):
    """Draw layouts for a template whose slots form a chain."""
    working = template.device.working_edges()
    found = [[qubit] for qubit in range(len(working))]
    for _ in range(template.footprint.size - 1):
        found = [[*p, q] for p in found for q in np.flatnonzero(working[p[-1]]) if q not in p]
    return np.random.default_rng(0).permutation(found)[:count]


def waiting_times(placed, layout, target):
    """Return the seconds that each slot waits after its first gate, by Qiskit's scheduler."""
    passes = PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)])
    scheduled, started, seconds = passes.run(placed), set(), np.zeros(target.num_qubits)
    for step in scheduled.data:
        qubits = [scheduled.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "delay":
            seconds[qubits] += step.params[0] * target.dt * (qubits[0] in started)
        elif step.name not in ("barrier", "rz"):
            started.update(qubits)
    return seconds[layout]
