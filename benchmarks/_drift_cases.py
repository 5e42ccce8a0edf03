"""The circuits and devices of the drift benchmark: one set to tune on, and one to report on."""

import zlib
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2

from benchmarks import _circuits
from qiskit_clp._demo.workloads import ring_circuit

GROUPS = SMALL, LARGE, EAGLE = "Heron, up to 8 qubits", "Heron, larger", "Eagle"
_EAGLES = ("Brisbane", "Kawasaki", "Osaka", "Sherbrooke", "Strasbourg")
# A term whose ideal value is near 0 has next to no error to mitigate.
_SIZEABLE = 0.25
_MOST_TERMS = 8
_MOST_BASES = 2


@dataclass(frozen=True)
class Case:
    """A circuit on a device, and the day on which it runs.

    Attributes:
        device: A fake backend without its ``Fake``, or the path of a file of real calibrations.
        family: ``"ising"``, ``"heisenberg"``, ``"ladder"``, ``"ring"``, or a name of MQT Bench.
        size: The number of qubits.
        depth: The Trotter steps, or the layers of a ladder.
        day: Which tomorrow is drawn; in a file, the calibration that is today's.
    """

    device: str
    family: str
    size: int
    depth: int = 0
    day: int = 0

    @property
    def name(self):
        """What the tables call it, and what ``--only`` searches."""
        depth = f"x{self.depth}" if self.depth else ""
        device = self.device.replace("\\", "/").rpartition("/")[2]
        return f"{self.family}-{self.size}{depth} {device} day {self.day}"

    @property
    def group(self):
        """The one of ``GROUPS`` that it counts towards."""
        return EAGLE if self.device in _EAGLES else SMALL if self.size <= 8 else LARGE

    def seed(self, *purpose):
        """Return a seed that depends on this case and the purpose alone."""
        return zlib.crc32(repr((self.name, *purpose)).encode())

    def workload(self):
        """Return the circuit, its Pauli terms, their ideal values and their number of bases."""
        seed = zlib.crc32(repr((self.family, self.size, self.depth)).encode())
        if self.family in ("ising", "heisenberg"):
            time = (0.2 if self.family == "ising" else 0.1) * self.depth
            circuit = _circuits.trotter_chain(self.size, self.depth, time, self.family)
            terms = _circuits.local_terms(self.size)
            return circuit, *_sizeable(circuit, terms, most=len(terms))
        if self.family == "ladder":
            circuit = _ladder(self.size, self.depth, seed)
        elif self.family == "ring":
            circuit = ring_circuit(self.size, zlib.crc32(self.device.encode()))
        else:
            circuit = _routed(_circuits.mqt_circuit(self.family, self.size))
        return circuit, *_sizeable(circuit, _short_terms(self.size), most=_MOST_TERMS)


REPORTING = (
    Case("Fez", "ising", 4, 6),
    Case("Kingston", "ising", 8, 4),
    Case("Pittsburgh", "heisenberg", 6, 4),
    Case("Aachen", "ladder", 5, 6),
    Case("Fez", "ladder", 7, 4),
    Case("Boston", "qaoa", 5),
    Case("Kingston", "qpeinexact", 4),
    Case("Aachen", "wstate", 6),
    Case("Fez", "ring", 12),
    Case("Kingston", "ladder", 14, 2),
    Case("Pittsburgh", "ising", 20, 3),
    Case("Sherbrooke", "ising", 6, 3),
    Case("Osaka", "ladder", 4, 4),
    Case("Strasbourg", "vqe_real_amp", 5),
    Case("Kawasaki", "ising", 12, 2),
)
TUNING = (
    Case("Torino", "ising", 5, 5),
    Case("Marrakesh", "ising", 7, 6),
    Case("Torino", "heisenberg", 4, 5),
    Case("Marrakesh", "ladder", 6, 5),
    Case("Torino", "ladder", 8, 3),
    Case("Marrakesh", "ae", 4),
    Case("Torino", "qft", 5),
    Case("Marrakesh", "vqe_su2", 6),
    Case("Torino", "ring", 12),
    Case("Marrakesh", "ising", 16, 3),
    Case("Brisbane", "ising", 5, 4),
    Case("Brisbane", "ladder", 10, 2),
    Case("Brisbane", "qpeexact", 4),
)
QUICK = (Case("Torino", "ladder", 4, 3),)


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
