"""An experiment: what is submitted as one base PUB."""

from __future__ import annotations

import dataclasses
import math

from qiskit import QuantumCircuit

LAYOUT_KEY = "clp_layout"
"""The key under which the metadata of an experiment's circuit names its qubits."""
DIGEST_KEY = "clp_digest"
"""The key of a hash of its gates, observables and values, for PUBs may share their layouts."""


@dataclasses.dataclass(frozen=True)
class Experiment:
    """One circuit with its shots.

    Attributes:
        circuit: The circuit, as wide as the device.
        variants: The variants that it holds, as indices into its PUB's.
        precision: Its precision, or ``None`` to leave that to the base estimator.
    """

    circuit: QuantumCircuit
    variants: tuple[int, ...]
    precision: float | None

    @property
    def shots(self) -> int | None:
        """The shots of each setting, if the precision says."""
        return math.ceil(self.precision**-2) if self.precision else None
