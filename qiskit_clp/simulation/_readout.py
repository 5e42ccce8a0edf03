"""A device's two readout errors, and what they do to measured values."""

from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._errors import CLPError


class ReadoutProperties(InstructionProperties):
    """A measurement's entry in a target, which by itself has room for the mean error only.

    Attributes:
        asymmetry: P(0|1) - P(1|0) over their sum, so that both follow a change of `error`.
    """

    asymmetry: float

    @classmethod
    def of(
        cls, duration: float | None, p0_given_1: float, p1_given_0: float
    ) -> "ReadoutProperties":
        """Return the entry for a measurement with these errors."""
        total = p0_given_1 + p1_given_0
        entry = cls(duration, total / 2)
        entry.asymmetry = (p0_given_1 - p1_given_0) / total if total else 0.0
        return entry

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # The base class would leave the asymmetry out of a copy.
        return _restored, (self.duration, self.error, self.asymmetry)


def _restored(duration: float | None, error: float | None, asymmetry: float) -> ReadoutProperties:
    entry = ReadoutProperties(duration, error)
    entry.asymmetry = asymmetry
    return entry


def readout_errors(backend: BackendV2 | Target) -> np.ndarray:
    """Return P(0|1) and P(1|0) of each qubit: equal where only their mean is known, or else 0."""
    target = backend if isinstance(backend, Target) else backend.target
    entries = target.get("measure", {})
    report = backend.properties() if hasattr(backend, "properties") else None
    errors = np.zeros((target.num_qubits or 0, 2))
    for qubit in range(len(errors)):
        entry = entries.get((qubit,), entries.get(None))
        mean, asymmetry = getattr(entry, "error", None) or 0.0, getattr(entry, "asymmetry", 0.0)
        errors[qubit] = _reported(report, qubit) or (mean * (1 + asymmetry), mean * (1 - asymmetry))
        if not all(0 <= error <= 1 + 1e-12 for error in errors[qubit]):
            raise CLPError(
                f"Readout errors must lie between 0 and 1, but qubit {qubit} has "
                f"{errors[qubit].tolist()}. Correct its 'measure' in the target."
            )
    return errors


def _reported(report: Any, qubit: int) -> tuple[float, float] | None:
    """Read both errors from the properties of one of IBM's backends."""
    qubits = getattr(report, "qubits", ())
    values = {item.name: item.value for item in qubits[qubit]} if qubit < len(qubits) else {}
    if "prob_meas0_prep1" in values and "prob_meas1_prep0" in values:
        return values["prob_meas0_prep1"], values["prob_meas1_prep0"]
    return None


def misreading(p0_given_1: float, p1_given_0: float) -> np.ndarray:
    """Return the map from the values of I, X, Y and Z to those that are measured.

    Each Pauli is turned to Z before it is measured, so all three shrink and shift alike.
    """
    matrix = np.diag([1.0, *[1 - p0_given_1 - p1_given_0] * 3])
    matrix[1:, 0] = p0_given_1 - p1_given_0
    return matrix
