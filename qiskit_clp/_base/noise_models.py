"""Reading Aer's noise models.

Their public ``to_dict`` takes seconds, so their private attributes are read instead.
"""

from __future__ import annotations

from typing import Any


def model_offsets(model: Any, num_qubits: int) -> tuple[float, ...] | None:
    """Return the readout asymmetry ``P(0|1) - P(1|0)`` of each qubit in a noise model.

    The result is ``None`` if the model attaches a quantum error to measurements, or has a readout
    error on several qubits together. One-qubit readout errors then do not tell the asymmetry.
    """
    if "measure" in model._local_quantum_errors or "measure" in model._default_quantum_errors:
        return None
    local = model._local_readout_errors
    if any(len(qubits) > 1 for qubits in local):
        return None
    errors = (local.get((qubit,), model._default_readout_error) for qubit in range(num_qubits))
    return tuple(
        0.0 if error is None else float(error.probabilities[1, 0] - error.probabilities[0, 1])
        for error in errors
    )


def needs_amplitudes(model: Any) -> bool:
    """Return whether a noise model has a Kraus channel, which rules out Aer's stabilizer method."""
    errors = list(model._default_quantum_errors.values())
    errors += [error for each in model._local_quantum_errors.values() for error in each.values()]
    return any(
        step.name == "kraus"
        for error in errors
        for circuit in getattr(error, "circuits", ())
        for step in circuit.data
    )
