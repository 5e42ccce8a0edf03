"""Turning what the user passes into PUBs."""

from __future__ import annotations

import math
from collections.abc import Iterable

from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub, EstimatorPubLike, ObservablesArray

from qiskit_clp._errors import CLPError


def coerce_pubs(pubs: Iterable[EstimatorPubLike], precision: float | None) -> list[EstimatorPub]:
    """Return the PUBs as ``EstimatorPub``, with ``precision`` for those that have none.

    Raises:
        CLPError: If a PUB is not valid, or its precision is not finite. The error names the PUB.
    """
    coerced = []
    for number, pub in enumerate(pubs):
        try:
            coerced.append(EstimatorPub.coerce(pub, precision))
        except (TypeError, ValueError, AttributeError) as error:
            raise CLPError(f"PUB {number} is not valid: {error}{_layout_hint(pub)}") from error
        if not math.isfinite(coerced[-1].precision or 0):
            raise CLPError(f"PUB {number} needs a finite precision, not {coerced[-1].precision}.")
    return coerced


def _layout_hint(pub: EstimatorPubLike) -> str:
    """Return advice for an error if the circuit and observables differ in width, or else ``""``."""
    try:
        circuit, width = pub[0], ObservablesArray.coerce(pub[1]).num_qubits
    except (TypeError, ValueError, LookupError):
        return ""
    if not isinstance(circuit, QuantumCircuit) or circuit.num_qubits == width:
        return ""
    return (
        " A transpiled circuit needs observable.apply_layout(circuit.layout); an abstract one "
        "needs observables of its own width."
    )
