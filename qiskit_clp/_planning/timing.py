"""How long a device takes over a shot."""

from __future__ import annotations

import statistics

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from qiskit_clp._device.calibration import Calibration


class Clock:
    """The time of a shot: the circuit, the measurement, and the wait before the next.

    Args:
        calibration: The device's durations.
        rep_delay: The seconds of that wait.
    """

    def __init__(self, calibration: Calibration, rep_delay: float) -> None:
        self._target = calibration.target
        readouts = [
            record.duration or 0 for record in calibration.records.get("measure", {}).values()
        ]
        self._fixed = rep_delay + statistics.median(readouts or [0])

    def shot_seconds(self, circuit: QuantumCircuit | None = None) -> float:
        """Return the time of one shot of ``circuit``, or of one without gates."""
        return self._fixed + (0.0 if circuit is None else duration(circuit, self._target))


def duration(circuit: QuantumCircuit, target: Target) -> float:
    """Return the circuit's own time; 0 if it has none that is fixed and reported.

    Beside the wait between shots, it is a small part of the bill.
    """
    try:
        return float(circuit.estimate_duration(target))
    except QiskitError:
        return 0.0
