"""The circuits of the drift benchmark, and the terms that are measured on them."""

import zlib
from functools import cache
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2

from benchmarks import _circuits
from benchmarks._rivals.readout import bases_of
from benchmarks.drift import real_work

# A term whose ideal value is near 0 has next to no error to mitigate.
_SIZEABLE = 0.25
_MOST_TERMS = 8
_MOST_BASES = 2
_NO_SWEEP = np.zeros((1, 0))


class Workload(NamedTuple):
    """What a user wants to know.

    Attributes:
        circuit: The circuit, which has parameters in a sweep.
        observables: What is measured on it.
        points: The parameter values, as ``[point, parameter]``. Without a sweep there is one row.
        exact: The ideal values, as ``[point, observable]``.
        variances: Their variances, if each basis gets one shot.
        bases: The number of bases that the observables need.
    """

    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    points: np.ndarray
    exact: np.ndarray
    variances: np.ndarray
    bases: int


@cache
def workload(kind, size, depth):
    """Return a workload.

    Args:
        kind: ``"ising"`` or ``"heisenberg"`` for a quench, ``"kicked"``, ``"ladder"``,
            ``"staircase"``, or the name of a circuit of MQT Bench. These run on a chain, and keep
            only their sizeable terms. Or a key of ``real_work.KINDS``, which keeps all.
        size: The number of qubits.
        depth: The Trotter steps, or the layers.
    """
    seed = zlib.crc32(repr((kind, size, depth)).encode())
    if kind in real_work.KINDS:
        return _whole(*real_work.KINDS[kind](size, depth, np.random.default_rng(seed)))
    terms = _circuits.local_terms(size)
    most = len(terms)
    if kind in ("ising", "heisenberg"):
        time = (0.2 if kind == "ising" else 0.1) * depth
        circuit = _circuits.trotter_chain(size, depth, time, kind)
    elif kind == "kicked":
        circuit, terms = _kicked(size, depth), terms[size:]
    elif kind == "staircase":
        circuit = _staircase(size, depth, seed)
    else:
        ladder = kind == "ladder"
        circuit = (
            _ladder(size, depth, seed) if ladder else _routed(_circuits.mqt_circuit(kind, size))
        )
        terms, most = _short_terms(size), _MOST_TERMS
    terms, exact, bases = _sizeable(circuit, terms, most)
    return Workload(circuit, terms, _NO_SWEEP, exact[None], 1 - exact[None] ** 2, bases)


def _whole(circuit, observables, points=_NO_SWEEP):
    """Return the workload that measures all terms of the observables."""
    bases = bases_of(observables)
    states = [Statevector(circuit.assign_parameters(point)) for point in points]

    def variance(state, observable):
        parts = [observable[[p in basis for p in observable.paulis.to_labels()]] for basis in bases]
        moments = [[state.expectation_value(each) for each in (p, p @ p)] for p in parts if len(p)]
        return sum(second - first**2 for first, second in moments)

    exact = [[state.expectation_value(each) for each in observables] for state in states]
    variances = [[variance(state, each) for each in observables] for state in states]
    return Workload(circuit, observables, points, np.real(exact), np.real(variances), len(bases))


def _kicked(size, steps):
    """Return steps of ``rx(0.3)`` on each qubit and ``rzz(0.7)`` on the even and the odd bonds."""
    circuit = QuantumCircuit(size)
    for _ in range(steps):
        circuit.rx(0.3, range(size))
        for qubit in (*range(0, size - 1, 2), *range(1, size - 1, 2)):
            circuit.rzz(0.7, qubit, qubit + 1)
    return circuit


def _staircase(size, layers, seed):
    """Return layers of random RX and RZ rotations, each followed by CZ gates down the chain."""
    circuit = QuantumCircuit(size)
    for angles in np.random.default_rng(seed).uniform(-1, 1, (layers, size, 2)):
        for qubit, (tilt, turn) in enumerate(angles):
            circuit.rx(tilt, qubit)
            circuit.rz(turn, qubit)
        circuit.cz(range(size - 1), range(1, size))
    return circuit


def _ladder(size, layers, seed):
    """Return layers of small random RY rotations, each followed by CX gates down the chain."""
    circuit = QuantumCircuit(size)
    for angles in np.random.default_rng(seed).uniform(-0.5, 0.5, (layers, size)):
        for qubit, angle in enumerate(angles):
            circuit.ry(angle, qubit)
        circuit.cx(range(size - 1), range(1, size))
    return circuit


def _routed(circuit):
    """Return a circuit routed along a chain, so that every method runs the same gates."""
    chain = CouplingMap.from_line(circuit.num_qubits)
    gates = ["cz", "rz", "sx", "x"]
    routed = transpile(circuit, coupling_map=chain, basis_gates=gates, seed_transpiler=0)
    # The terms are chosen on the routed qubits, so the transpiler's layout is left behind.
    return QuantumCircuit(circuit.num_qubits).compose(routed)


def _short_terms(size):
    """Return the Paulis on single qubits and on pairs: in a wide circuit, pairs of neighbours."""
    pairs = combinations(range(size), 2) if size <= 8 else pairwise(range(size))
    return [
        SparsePauliOp.from_sparse_list([("".join(letters), qubits, 1)], size)
        for qubits in [*((q,) for q in range(size)), *pairs]
        for letters in product("ZXY", repeat=len(qubits))
    ]


def _sizeable(circuit, terms, most):
    """Return the largest terms that a few bases can measure, their values and how many bases."""
    if circuit.num_qubits <= 12:
        state = Statevector(circuit)
        values = np.array([state.expectation_value(term).real for term in terms])
    else:
        aer = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
        values = aer.run([(circuit, terms)]).result()[0].data.evs
    bases, members = [{} for _ in range(_MOST_BASES)], [[] for _ in range(_MOST_BASES)]
    for index in np.argsort(-np.abs(values).round(9), kind="stable"):
        if abs(values[index]) < _SIZEABLE or sum(map(len, members)) == most:
            break
        ((letters, qubits, _),) = terms[index].to_sparse_list()
        wanted = dict(zip(qubits, letters, strict=True))
        for basis, chosen in zip(bases, members, strict=True):
            if all(basis.get(qubit, letter) == letter for qubit, letter in wanted.items()):
                basis.update(wanted)
                chosen.append(index)
                break
    # Listed basis by basis, the terms fall into the same bases for any greedy grouping.
    order = [index for chosen in members for index in chosen]
    return [terms[index] for index in order], values[order], sum(map(bool, members))
