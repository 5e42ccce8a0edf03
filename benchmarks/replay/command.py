"""Replay recorded shots of real devices through CLPEstimator, and compare with the ideal values.

The folder holds qaoa_brisbane.npz and qaoa_marrakesh.npz, repacked from Alejandro Montanez's
LR-QAOA-QPU-Benchmarking: about 20 copies of QAOA on a chain of 5 qubits, side by side and not
twirled. The tables give three errors: of the copies' raw mean, of their plain mean after readout
correction, and ours. None of them uses a copy that the calibration calls dead or unreadable.
"""

import argparse
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks import _devices, _measures
from benchmarks.replay.recording import RecordedBackend, RecordedEstimator
from qiskit_clp import CLPError, CLPEstimator

DEVICES = "Brisbane", "Marrakesh"
_UNREADABLE = 0.45
_OPTIONS = {"packing": True, "buffer": 0, "probes": False, "readout": "rescale"}


def qaoa(couplings, depth):
    """Return QAOA with a linear ramp on a chain, and its cost over the sum of the couplings."""
    size = len(couplings) + 1
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for layer in range(1, depth + 1):
        for bond, coupling in enumerate(couplings):
            circuit.rzz(2 * layer / depth * coupling, bond, bond + 1)
        circuit.rx(-2 * (depth + 1 - layer) / depth, range(size))
    terms = [("ZZ", [n, n + 1], each / couplings.sum()) for n, each in enumerate(couplings)]
    return circuit, SparsePauliOp.from_sparse_list(terms, size)


def usable(record):
    """Tell for each copy whether its gates work and its qubits can be read."""
    readout = (record["p0_given_1"] + record["p1_given_0"]) / 2
    return (record["gate_error"] < 1).all(axis=1) & (readout < _UNREADABLE).all(axis=1)


def plain_means(record, depth):
    """Return the mean cost of the usable copies: as read, and with readout corrected."""
    chosen = usable(record)
    down, up = record["p0_given_1"][chosen], record["p1_given_0"][chosen]
    raw = 1 - 2.0 * _bits(record, depth)
    return [
        np.average(
            (spins[..., 1:] * spins[..., :-1]).mean(axis=(0, 1)), weights=record["couplings"]
        )
        for spins in (raw, (raw - (down - up)) / (1 - down - up))
    ]


def replay(record, backend, depth):
    """Return the ideal value and our result at one depth."""
    layouts, bits = record["layouts"][usable(record)], _bits(record, depth)
    circuit, cost = qaoa(record["couplings"], depth)
    base = RecordedEstimator(layouts, bits)
    estimator = CLPEstimator(base, backend, _OPTIONS | {"layouts": layouts.tolist()})
    plan = estimator.plan([(circuit, cost)], shots=len(bits))
    (result,) = plan.combine(base.run(batch).result() for batch in plan.batches)
    return Statevector(circuit).expectation_value(cost).real, result


def _bits(record, depth):
    return record["bits"][record["depths"].tolist().index(depth)][:, usable(record)]


def _print_device(device, record, depths):
    """Print the table of one device, and return its distances in error bars."""
    backend = RecordedBackend(record, _devices.fake(device).target)
    lines, distances, notes = [], [], []
    for depth in depths:
        try:
            ideal, result = replay(record, backend, depth)
        except CLPError as error:
            notes.append(f"depth {depth} is refused: {error}")
            continue
        value, bar, clp = result.data.evs, result.data.stds_total, result.metadata["clp"]
        distances.append(abs(value - ideal) / bar)
        errors = [f"{each - ideal:+.3f}" for each in (*plain_means(record, depth), value)]
        rest = f"{bar:.3f}", f"{distances[-1]:.1f}", len(clp["layouts"]), len(clp["warnings"])
        lines.append((depth, f"{ideal:.3f}", *errors, *rest))
        notes += [f"depth {depth}: {warning.split('. ')[0]}" for warning in clp["warnings"]]
    print(
        f"{device}, run on {record['date']} and calibrated on {record['calibration_date']}: "
        f"{usable(record).sum()} of {len(record['layouts'])} copies are usable"
    )
    header = "depth", "ideal", "raw mean", "plain mean", "ours", "stds_total", "bars"
    _measures.print_table((*header, "copies", "warnings"), lines)
    print(*notes, "", sep="\n")
    return distances


def main():
    """Print each value, and the share of them that lie within three error bars."""
    _measures.quiet()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the recordings are")
    parser.add_argument("--depths", nargs="+", type=int, help="all that were recorded")
    arguments = parser.parse_args()
    records = {}
    for device in DEVICES:
        if not (path := arguments.folder / f"qaoa_{device.lower()}.npz").is_file():
            parser.error(f"there is no {path}")
        with np.load(path) as file:
            records[device] = dict(file)
        if not set(arguments.depths or ()) <= set(recorded := records[device]["depths"].tolist()):
            parser.error(f"--depths must be among {recorded}")
    found = {
        device: _print_device(device, record, arguments.depths or record["depths"].tolist())
        for device, record in records.items()
    }
    found["both"] = [distance for each in found.values() for distance in each]
    for name, distances in found.items():
        within, count = sum(distance <= 3 for distance in distances), len(distances)
        print(f"{name}: {within} of {count} within three bars, or {within / max(count, 1):.0%}")
