"""The input of every strategy."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design.footprint import Footprint
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._device.device import Device
from qiskit_clp._options import CLPOptions


@dataclasses.dataclass(frozen=True)
class Conditions:
    """How the layouts will be measured.

    Attributes:
        precision: The shot noise of the mitigated value of one Pauli term.
        equal_shots: Whether every layout must get the same number of shots.
        noisy_readout: Whether readout error costs shots, corrected or not.
        readout_offsets: Each qubit's readout asymmetry, if it stays in the values.
        worst_readout: Qubits with a larger readout error are left out.
    """

    precision: float = 0.0
    equal_shots: bool = False
    noisy_readout: bool = False
    readout_offsets: tuple[float, ...] | None = None
    worst_readout: float = 1.0


@dataclasses.dataclass(frozen=True)
class Problem:
    """A circuit's footprint, the device that it is to run on, and the user's wishes."""

    footprint: Footprint
    device: Device
    options: CLPOptions
    conditions: Conditions = dataclasses.field(default_factory=Conditions)

    @property
    def gates(self) -> list[str]:
        """The two-qubit gates of the circuit."""
        return sorted({name for name, *_ in self.footprint.pairs})

    @functools.cached_property
    def coupling(self) -> Coupling:
        """The edges that run every two-qubit gate of the circuit."""
        return self.coupling_for(self.gates)

    def coupling_for(self, gates: list[str]) -> Coupling:
        """Return the edges that run all of ``gates``, among the qubits that suit the circuit."""
        device = self.device
        if not gates and device.entangler is not None:
            gates = [device.entangler]
        edges = np.full((device.num_qubits,) * 2, 0.0 if gates else np.nan)
        for name in gates:
            edges += np.abs(device.pair_table(name)).sum(axis=2)
        usable = device.alive & (device.readout <= self.conditions.worst_readout)
        qubits = np.zeros(device.num_qubits)
        for name in sorted({name for name, *_ in self.footprint.singles}):
            usable &= device.hosts(name)
            if name != "delay":
                qubits += np.abs(device.qubit_table(name)).sum(axis=1)
        return Coupling(edges, np.where(usable, qubits, np.nan))
