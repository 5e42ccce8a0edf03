"""A device's two readout errors, and what they do to measured values.

P(0|1) is the probability of reading 0 from a qubit in |1>, and P(1|0) that of reading 1 from |0>.
"""

from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._errors import CLPError


class ReadoutProperties(InstructionProperties):
    """A measurement's entry in a target that keeps both readout errors, not just their mean.

    Attributes:
        asymmetry: (P(0|1) - P(1|0)) / (P(0|1) + P(1|0)). It is a ratio so that both errors follow a
            change of their mean, `error`.
    """

    asymmetry: float

    @classmethod
    def of(
        cls, duration: float | None, p0_given_1: float, p1_given_0: float
    ) -> "ReadoutProperties":
        """Return the entry for a measurement of `duration` seconds with these two errors."""
        total = p0_given_1 + p1_given_0
        entry = cls(duration, total / 2)
        entry.asymmetry = (p0_given_1 - p1_given_0) / total if total else 0.0
        return entry

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # The base class would leave the asymmetry out of a copy.
        return _restored, (self.duration, self.error, self.asymmetry)


def _restored(duration: float | None, error: float | None, asymmetry: float) -> ReadoutProperties:
    """Rebuild an entry that was copied or pickled."""
    entry = ReadoutProperties(duration, error)
    entry.asymmetry = asymmetry
    return entry


def readout_errors(backend: BackendV2 | Target) -> np.ndarray:
    """Return `[qubit, 2]`, P(0|1) and P(1|0) of each qubit.

    They come from the backend's properties if it has them, and otherwise from the target. The two
    are equal where only their mean is known, and 0 where nothing is.
    """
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
    """Return a qubit's P(0|1) and P(1|0) from an IBM backend's properties, or `None` if absent."""
    qubits = getattr(report, "qubits", ())
    values = {item.name: item.value for item in qubits[qubit]} if qubit < len(qubits) else {}
    if "prob_meas0_prep1" in values and "prob_meas1_prep0" in values:
        return values["prob_meas0_prep1"], values["prob_meas1_prep0"]
    return None


def misreading(p0_given_1: float, p1_given_0: float) -> np.ndarray:
    """Return the 4 x 4 matrix that takes the true values of I, X, Y and Z to the measured ones.

    Each Pauli is turned to Z before it is measured, so all three shrink and shift alike.
    """
    matrix = np.diag([1.0, *[1 - p0_given_1 - p1_given_0] * 3])
    matrix[1:, 0] = p0_given_1 - p1_given_0
    return matrix
