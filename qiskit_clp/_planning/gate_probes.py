"""What the probes of gates measure, and what the features assume of the same sites."""

from __future__ import annotations

import dataclasses

import numpy as np

from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp._device.probe_table import ProbeTable


@dataclasses.dataclass(frozen=True, kw_only=True)
class GateProbes:
    """The gate probes of a run.

    Attributes:
        table: What they measure.
        edge_errors: The error that the features assume of each edge of the table.
        qubit_errors: The same for a pulse on each of its qubits.
        idle_rates: ``[qubit, 2]``, the same for ``1 / T1`` and ``1 / T2``.
        reported: The error of each edge as the device reports it, which may count other pulses
            with the gate than the probes do.
    """

    table: ProbeTable
    edge_errors: np.ndarray
    qubit_errors: np.ndarray
    idle_rates: np.ndarray
    reported: np.ndarray

    @classmethod
    def of(cls, table: ProbeTable, device: Device, pulse: str, reported: Calibration) -> GateProbes:
        """Look up what the features of ``device`` assume of the table's sites."""
        edges = np.zeros(0)
        if len(table.edges):
            assert device.entangler is not None
            edges = device.pair_table(device.entangler).sum(axis=2)[tuple(table.edges.T)]
        lifetimes = [device.calibration.coherence[qubit] for qubit in table.qubits]
        records = reported.records
        given = [
            records[device.substitutes(device.entangler or "")[a, b].name].get((a, b))
            for a, b in table.edges.tolist()
        ]
        return cls(
            reported=np.array([record and record.error for record in given], dtype=float),
            table=table,
            edge_errors=edges,
            qubit_errors=device.qubit_table(pulse)[table.qubits].sum(axis=1),
            idle_rates=np.array([[1 / t if t else 0.0 for t in each] for each in lifetimes]),
        )
