"""Pairs of days for the drift benchmark, drawn or real, and the statistics of their changes.

A file of real calibrations is an ``.npz``. It has ``dates`` as ``[day]`` and ``edges`` as
``[edge, 2]``; ``cz_error`` and ``cz_duration`` as ``[day, edge]``; and ``sx_error``,
``sx_duration``, ``t1``, ``t2``, ``p0_given_1`` and ``p1_given_0`` as ``[day, qubit]``. Times are in
seconds, an error of 1 is a dead gate, and NaN is missing.
"""

import dataclasses
from pathlib import Path

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from benchmarks import _devices, _measures
from benchmarks._rivals.layouts import two_qubit_gate
from benchmarks.drift.cases import DEAD_GATE
from qiskit_clp.simulation import tomorrow
from qiskit_clp.simulation._readout import ReadoutProperties, readout_errors

_HOURS_APART = 12, 48
# The clock of Heron devices, which the files leave out.
_DT = 4e-9


def days_of(case):
    """Return the targets of today and tomorrow."""
    if case.device.endswith(".npz"):
        return _real_day(case.device, case.day), _real_day(case.device, case.day + 1)
    backend = _devices.fake(case.device)
    later = tomorrow(backend, seed=case.seed("day"))
    if case.trouble == DEAD_GATE:
        _kill_the_middle_gate(later)
    return backend.target, later


def _kill_the_middle_gate(target):
    """Make the gate before the middle qubit of a line lose all signal."""
    name, middle = two_qubit_gate(target), target.num_qubits // 2
    for edge in ((middle - 1, middle), (middle, middle - 1)):
        dead = InstructionProperties(target[name][edge].duration, 0.75)
        target.update_instruction_properties(name, edge, dead)


def real_pairs(folder):
    """Return each file and day in a folder whose next calibration is about a day later."""
    pairs = []
    for path in sorted(Path(folder).glob("*.npz")):
        with np.load(path) as file:
            hours = np.diff(file["dates"].astype("datetime64[m]")) / np.timedelta64(1, "h")
        fitting = (_HOURS_APART[0] <= hours) & (hours <= _HOURS_APART[1])
        pairs += [(str(path), int(day)) for day in np.flatnonzero(fitting)]
    return pairs


def on_real_days(cases, folder):
    """Return the Heron cases, dealt out over a folder's pairs of days in an order set by the seed.

    A circuit runs on each pair at most once.
    """
    pairs, herons = real_pairs(folder), [case for case in cases if case.on_a_heron]
    moved = []
    for number, case in enumerate(herons):
        order = np.random.default_rng(abs(case.run)).permutation(len(pairs))
        path, day = pairs[order[number % len(pairs)]]
        moved.append(dataclasses.replace(case, device=path, day=day))
    return list(dict.fromkeys(moved))


def _real_day(path, day):
    """Return a calibration as a target. A missing value is the latest known one, if any is."""
    with np.load(path) as file:
        edges = [tuple(edge) for edge in file["edges"].tolist()]
        values = {
            name: [_latest(history) for history in file[name][: day + 1].T]
            for name in set(file) - {"dates", "edges"}
            if file[name].ndim == 2
        }

    def gate(name, index):
        # A gate that has never been calibrated cannot be used.
        error = values[f"{name}_error"][index]
        return InstructionProperties(
            values[f"{name}_duration"][index], 1 if error is None else error
        )

    def measurement(qubit):
        errors = values["p0_given_1"][qubit], values["p1_given_0"][qubit]
        return None if None in errors else ReadoutProperties.of(None, *errors)

    qubits = range(len(values["t1"]))
    lifetimes = [QubitProperties(values["t1"][q], values["t2"][q]) for q in qubits]
    target = Target(num_qubits=len(qubits), dt=_DT, qubit_properties=lifetimes)
    instructions = {
        "cz": {site: gate("cz", n) for n, edge in enumerate(edges) for site in (edge, edge[::-1])},
        **{name: {(q,): gate("sx", q) for q in qubits} for name in ("id", "sx", "x")},
        "rz": {(q,): InstructionProperties(0.0, 0.0) for q in qubits},
        "measure": {(q,): measurement(q) for q in qubits},
        "delay": {(q,): None for q in qubits},
    }
    for name, entries in instructions.items():
        target.add_instruction(get_standard_gate_name_mapping()[name], entries)
    return target


def _latest(history):
    known = history[np.isfinite(history)]
    return float(known[-1]) if len(known) else None


def _logarithms(target):
    """Return the logarithms of each quantity, with NaN for what is dead or unknown."""
    readout = readout_errors(target)
    t1, t2 = np.array([(qubit.t1, qubit.t2) for qubit in target.qubit_properties], float).T
    quantities = {
        "two-qubit error": [p.error for (a, b), p in sorted(target["cz"].items()) if a < b],
        "one-qubit error": [p.error for _, p in sorted(target["sx"].items())],
        "T1": t1,
        "T2": np.minimum(t2, 2 * t1),
        "readout error": readout.mean(axis=1),
        "P(0|1)": readout[:, 0],
        "P(1|0)": readout[:, 1],
    }
    arrays = {name: np.array(values, float) for name, values in quantities.items()}
    return {name: np.log(np.where((a > 0) & (a < 1), a, np.nan)) for name, a in arrays.items()}


def print_statistics(folder, draws=4):
    """Print how the logarithms change in a day: as drawn, and as they did in a folder, if given."""
    sources = {}
    for path, day in real_pairs(folder) if folder else ():
        today = _real_day(path, day)
        sources.setdefault(f"{Path(path).stem}, real", []).append((today, _real_day(path, day + 1)))
        drawn = [(today, tomorrow(today, seed=draws * day + n)) for n in range(draws)]
        sources.setdefault(f"{Path(path).stem}, drawn", []).extend(drawn)
    for name in () if folder else ("Fez", "Torino"):
        today = _devices.fake(name).target
        sources[f"{name}, drawn"] = [(today, tomorrow(today, seed=n)) for n in range(5 * draws)]
    rows = {}
    for source, pairs in sources.items():
        logs = [(_logarithms(today), _logarithms(later)) for today, later in pairs]
        for name in logs[0][0]:
            both = np.hstack([(today[name], later[name]) for today, later in logs])
            before, after = both[:, np.isfinite(both).all(axis=0)]
            change = after - before
            rows.setdefault(name, []).append(
                (
                    name,
                    source,
                    f"{change.std():.2f}",
                    f"{1.4826 * np.median(np.abs(change - np.median(change))):.2f}",
                    f"{np.mean(np.abs(change) > np.log(2)):.1%}",
                    f"{np.polyfit(before, after, 1)[0]:.2f}",
                )
            )
    header = "ln(tomorrow / today)", "days", "deviation", "robust (MAD)", "over twofold", "slope"
    _measures.print_table(header, [row for each in rows.values() for row in each])
