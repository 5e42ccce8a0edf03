"""A snapshot of a device's calibration."""

from __future__ import annotations

import dataclasses
import itertools
import math
import statistics
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import PULSE_IN_PAIR, VIRTUAL, Pulses
from qiskit_clp._errors import CLPError

DEAD = 0.5
"""A gate with at least this error is broken. Devices report 1.0 for a failed calibration."""
_NOMINAL_ERRORS = {1: 3e-4, 2: 5e-3}
"""Typical errors by a gate's width. Folding cancels an error whatever its size."""


_LEAST_OWN_SHARE = 0.25
"""The share of a reported error that stays a gate's own, however bad its qubits are said to be."""


class GateRecord(NamedTuple):
    """What the device reports of one instruction on given qubits."""

    error: float | None
    duration: float | None


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """The numbers of a ``Target`` at one moment."""

    num_qubits: int
    records: dict[str, dict[tuple[int, ...], GateRecord]]
    coherence: tuple[tuple[float | None, float | None], ...]
    """T1 and T2 of each qubit."""
    dt: float | None
    target: Target
    fingerprint: Hashable

    @classmethod
    def read(cls, backend: BackendV2 | Target) -> Calibration:
        """Read the present calibration of a backend or a target."""
        target = target_of(backend)
        size = target.num_qubits
        records: dict[str, dict[tuple[int, ...], GateRecord]] = {}
        for name in sorted(target.operation_names):
            operation = target.operation_from_name(name)
            if isinstance(operation, type) or operation.num_qubits not in (1, 2):
                continue
            records[name] = {}
            for qubits, properties in target[name].items():
                record = GateRecord(None, None)
                if properties is not None:
                    record = GateRecord(_number(properties.error), _number(properties.duration))
                if qubits is None:
                    everywhere = itertools.permutations(range(size), operation.num_qubits)
                    records[name].update(dict.fromkeys(everywhere, record))
                else:
                    records[name][qubits] = record
        coherence = tuple(
            (_number(getattr(qubit, "t1", None)), _number(getattr(qubit, "t2", None)))
            for qubit in target.qubit_properties or [None] * size
        )
        return cls(size, records, coherence, target.dt, target, _fingerprint(target))

    def is_current(self, backend: BackendV2 | Target) -> bool:
        """Tell whether the backend still reports these numbers, faster than by reading them."""
        return _fingerprint(target_of(backend)) == self.fingerprint

    def gates(self, width: int) -> list[str]:
        """Name the unitary gates on ``width`` qubits, the most widely available first."""
        operations = {name: self.target.operation_from_name(name) for name in self.records}
        names = [
            n for n, op in operations.items() if isinstance(op, Gate) and op.num_qubits == width
        ]
        return sorted(names, key=lambda name: -len(self.records[name]))

    def returned_to_mean(self, share: float) -> Calibration:
        """Move the error of each working gate, and each decay rate, towards the typical one."""

        def moved(rates: list[float | None], limit: float) -> list[float | None]:
            working = [rate for rate in rates if rate and 0 < rate < limit]
            typical = statistics.geometric_mean(working) if working else 0.0
            return [r + share * (typical - r) if r and 0 < r < limit else r for r in rates]

        def inverses(values: Iterable[float | None]) -> list[float | None]:
            return [1 / value if value else value for value in values]

        records = dict(self.records)
        for name in (*self.gates(1), *self.gates(2)):
            errors = moved([record.error for record in records[name].values()], DEAD)
            records[name] = {
                qubits: record._replace(error=error)
                for (qubits, record), error in zip(records[name].items(), errors, strict=True)
            }
        t1, t2 = (
            inverses(moved(inverses(times), math.inf))
            for times in zip(*self.coherence, strict=True)
        )
        return dataclasses.replace(self, records=records, coherence=tuple(zip(t1, t2, strict=True)))

    def without_pulse_layer(self) -> Calibration:
        """Return each two-qubit gate's own error, where it is reported as IBM does.

        IBM measures a gate between layers of one-qubit gates, and reports their error with it.
        """
        return self._with_pair_errors(lambda e, layer: float(own_error(e, layer)))

    def with_pulse_layer(self) -> Calibration:
        """Undo :meth:`without_pulse_layer`."""
        return self._with_pair_errors(lambda e, layer: min(e + layer, e / _LEAST_OWN_SHARE))

    def with_units(self, pulses: Pulses) -> Calibration:
        """Add to each gate that can be twirled the pulses that a twirl puts before it."""
        single = self.records[pulses.pulse.name]

        def unit(qubits: tuple[int, ...], record: GateRecord) -> GateRecord:
            if record.error is None or record.error >= DEAD:
                return record
            own = [single.get((qubit,), GateRecord(None, None)) for qubit in qubits]
            error = record.error + pulses.in_unit * sum(each.error or 0 for each in own)
            added = pulses.pulse_count * max(each.duration or 0 for each in own)
            return GateRecord(error, record.duration and record.duration + added)

        units = {
            name: {qubits: unit(qubits, record) for qubits, record in self.records[name].items()}
            for name in INTERCHANGEABLE
            if name in self.records
        }
        return dataclasses.replace(self, records={**self.records, **units})

    def _with_pair_errors(self, change: Callable[[float, float], float]) -> Calibration:
        name = next((name for name in ("sx", "rx", "r", "u2") if name in self.records), None)
        pulses = {} if name is None else self.records[name]
        errors = {q: r.error for (q,), r in pulses.items() if r.error and r.error < DEAD}

        def changed(qubits: tuple[int, ...], record: GateRecord) -> GateRecord:
            if not record.error or record.error >= DEAD:
                return record
            layer = PULSE_IN_PAIR * sum(errors.get(qubit, 0.0) for qubit in qubits)
            return record._replace(error=change(record.error, layer))

        pairs = {
            gate: {qubits: changed(qubits, record) for qubits, record in self.records[gate].items()}
            for gate in self.gates(2)
        }
        return dataclasses.replace(self, records={**self.records, **pairs})

    def with_nominal_errors(self) -> Calibration:
        """Give each gate that reports no error, but for dead ones, the same one everywhere.

        A device that reports an error for some working two-qubit gate is returned as it is.
        """

        def reported(name: str) -> bool:
            errors = (record.error for record in self.records[name].values())
            return any(error is not None and error < DEAD for error in errors)

        if any(map(reported, self.gates(2))):
            return self
        filled = {
            name: {
                qubits: record._replace(error=nominal) if record.error is None else record
                for qubits, record in self.records[name].items()
            }
            for width, nominal in _NOMINAL_ERRORS.items()
            for name in self.gates(width)
            if name not in VIRTUAL and not reported(name)
        }
        if all(records == self.records[name] for name, records in filled.items()):
            return self
        return dataclasses.replace(self, records={**self.records, **filled})

    def readout_errors(self) -> list[float | None]:
        """Return each qubit's reported readout error."""
        records = self.records.get("measure", {})
        return [records[q,].error if (q,) in records else None for q in range(self.num_qubits)]


def own_error(measured: Any, pulses: Any) -> np.ndarray:
    """Return a two-qubit gate's error, given that of it and some pulses together, and theirs."""
    return np.maximum(measured - pulses, _LEAST_OWN_SHARE * measured)


def target_of(backend: BackendV2 | Target) -> Target:
    """Return the target of ``backend``, which may itself be one."""
    target = backend.target if isinstance(backend, BackendV2) else backend
    if not isinstance(target, Target):
        raise CLPError(f"backend must be a BackendV2 or a Target, but is {type(backend).__name__}.")
    if not target.num_qubits:
        raise CLPError("The target has no qubits. Pass a real or fake device, or its Target.")
    return target


def _fingerprint(target: Target) -> Hashable:
    names = sorted(target.operation_names)
    instructions = [target[name] for name in names]
    given = [p for each in instructions for p in each.values()]
    numbers = [(None, None) if p is None else (p.error, p.duration) for p in given]
    numbers += [(None, None) if q is None else (q.t1, q.t2) for q in target.qubit_properties or ()]
    # As bytes, a NaN equals itself.
    data = np.array(numbers, dtype=float).tobytes()
    return target.num_qubits, target.dt, tuple(names), tuple(map(tuple, instructions)), data


def _number(value: Any) -> float | None:
    return None if value is None or math.isnan(value) else value
