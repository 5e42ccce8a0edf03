"""A snapshot of a device's calibration, and adjusted copies of it.

A gate's *error* is its average gate infidelity, and all times are in seconds. A *pulse* is a native
one-qubit gate that takes time, such as ``sx``.
"""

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
"""The errors to assume where a device reports none, by a gate's number of qubits.

They need only be typical, since folding cancels an error whatever its size.
"""


_LEAST_OWN_SHARE = 0.25
"""The least share of a two-qubit gate's reported error that counts as the gate's own.

It keeps that error positive where the one-qubit gates are reported to explain all of it.
"""


class GateRecord(NamedTuple):
    """The reported error and seconds of one instruction on given qubits; ``None`` if unreported."""

    error: float | None
    duration: float | None


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """The errors, durations and coherence times of a ``Target`` at one moment.

    Attributes:
        num_qubits: The number of physical qubits.
        records: The record of each one- or two-qubit instruction, by name and then by qubits.
        coherence: T1 and T2 of each qubit in seconds, each ``None`` if it is not reported.
        dt: The device's time step in seconds, if it has one.
        target: The target that was read. It is not a copy, so its numbers may since have changed.
        fingerprint: The target's numbers when it was read, in a form that is quick to compare.
    """

    num_qubits: int
    records: dict[str, dict[tuple[int, ...], GateRecord]]
    coherence: tuple[tuple[float | None, float | None], ...]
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
        """Tell, faster than ``read`` could, whether the backend still reports these numbers."""
        return _fingerprint(target_of(backend)) == self.fingerprint

    def gates(self, width: int) -> list[str]:
        """Name the unitary gates on ``width`` qubits, the most widely available first."""
        operations = {name: self.target.operation_from_name(name) for name in self.records}
        names = [
            n for n, op in operations.items() if isinstance(op, Gate) and op.num_qubits == width
        ]
        return sorted(names, key=lambda name: -len(self.records[name]))

    def returned_to_mean(self, share: float) -> Calibration:
        """Return a copy with each gate's error, ``1 / T1`` and ``1 / T2`` nearer the typical value.

        The gates that look best in one calibration were partly lucky, and will be worse when the
        circuit runs. The typical value is the geometric mean over the device, for each gate name on
        its own. Errors that are unreported, zero or those of dead gates stay as they are.

        Args:
            share: The share of the way to the typical value that each number goes, from 0 to 1.
        """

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
        """Return a copy in which each two-qubit gate has only its own error.

        IBM measures a two-qubit gate between layers of one-qubit gates, and reports their error
        with the gate's. The error of one pulse on each of the two qubits is taken off here.
        """
        return self._with_pair_errors(lambda e, layer: float(own_error(e, layer)))

    def with_pulse_layer(self) -> Calibration:
        """Return a copy whose two-qubit errors include a pulse on each qubit, as IBM's reports do.

        This undoes :meth:`without_pulse_layer`.
        """
        return self._with_pair_errors(lambda e, layer: min(e + layer, e / _LEAST_OWN_SHARE))

    def with_units(self, pulses: Pulses) -> Calibration:
        """Return a copy in which each CZ, ECR and CX has the error and duration of its *unit*.

        A unit is the gate together with the general one-qubit gate that a twirl puts on each of its
        qubits before it.

        Args:
            pulses: The native gates that those one-qubit gates are written in.
        """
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
        """Return a copy with ``change(error, layer)`` as the error of each working two-qubit gate.

        Here ``layer`` is what one pulse on each of the gate's qubits adds to the pair's error.
        """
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
        """Return a copy with ``_NOMINAL_ERRORS`` for the gates whose errors are not reported.

        A gate name is filled in only if none of its working gates reports an error. Dead gates stay
        dead, and virtual ones get no error. If some working two-qubit gate reports an error, or
        nothing is to be filled in, the result is this very object.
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
        """Return each qubit's reported readout error, or ``None`` where there is none."""
        records = self.records.get("measure", {})
        return [records[q,].error if (q,) in records else None for q in range(self.num_qubits)]


def own_error(measured: Any, pulses: Any) -> np.ndarray:
    """Return a two-qubit gate's own error, from a measurement that includes one-qubit pulses.

    Args:
        measured: The error of the gate and the pulses together, as a number or an array.
        pulses: What the pulses add to the error of the pair.

    Returns:
        The difference, but at least ``_LEAST_OWN_SHARE`` of ``measured``.
    """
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
    """Return a value that changes with a target's instructions, errors, durations, T1 or T2."""
    names = sorted(target.operation_names)
    instructions = [target[name] for name in names]
    given = [p for each in instructions for p in each.values()]
    numbers = [(None, None) if p is None else (p.error, p.duration) for p in given]
    numbers += [(None, None) if q is None else (q.t1, q.t2) for q in target.qubit_properties or ()]
    # As bytes, a NaN equals itself.
    data = np.array(numbers, dtype=float).tobytes()
    return target.num_qubits, target.dt, tuple(names), tuple(map(tuple, instructions)), data


def _number(value: Any) -> float | None:
    """Return a reported number, with ``None`` in place of NaN."""
    return None if value is None or math.isnan(value) else value
