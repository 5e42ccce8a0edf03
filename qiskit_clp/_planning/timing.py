"""How long a device takes over a shot."""

from __future__ import annotations

import statistics

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from qiskit_clp._circuits.template import Template
from qiskit_clp._device.calibration import Calibration

_METERED_EXTRA = 9e-6
"""The seconds that IBM meters for each shot beyond all that its devices report.

Published jobs show 5 to 9 microseconds. The larger keeps a budget from being exceeded.
"""


class Clock:
    """The time of a shot: the circuit, the measurement, and the wait before the next shot.

    Args:
        calibration: The durations of the device's instructions. A measurement is taken to last the
            median over the qubits.
        rep_delay: The seconds that the device waits between shots.
    """

    def __init__(self, calibration: Calibration, rep_delay: float) -> None:
        self._target = calibration.target
        readouts = [
            record.duration or 0 for record in calibration.records.get("measure", {}).values()
        ]
        self._fixed = rep_delay + _METERED_EXTRA + statistics.median(readouts or [0])

    def shot_seconds(self, circuit: QuantumCircuit | None = None) -> float:
        """Return the seconds of one shot of ``circuit``, or by default of one without gates."""
        return self._fixed + (0.0 if circuit is None else duration(circuit, self._target))


def duration(circuit: QuantumCircuit, target: Target) -> float:
    """Return the circuit's duration in seconds, or 0 if the target does not give it a fixed one."""
    try:
        return float(circuit.estimate_duration(target))
    except QiskitError:
        return 0.0


def rough_duration(template: Template) -> float:
    """Return the seconds of a circuit that has no fixed time, at typical gate durations.

    A delay with a parameter counts at its longest, and every branch of control flow counts.
    """
    device, ends = template.device, [0.0] * template.circuit.num_qubits
    for name, slots, count in template.steps:
        end = max(ends[slot] for slot in slots) + count * device.typical_duration(name)
        for slot in slots:
            ends[slot] = end
    return max(ends, default=0.0)
