"""Small devices, random native circuits and Aer as the independent reference."""

from itertools import permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2

OPERATIONS = get_standard_gate_name_mapping()


@pytest.fixture(scope="session")
def device():
    """Make a target so noisy that any slip in the model shows. Some T2 exceed twice T1."""

    def make(size, gate="cz", edges=None, seed=0):
        rng = np.random.default_rng(seed)
        qubits = [QubitProperties(*rng.uniform([10e-6, 5e-6], [30e-6, 70e-6])) for _ in range(size)]
        target = Target(num_qubits=size, dt=1e-9, qubit_properties=qubits)
        singles = [(q,) for q in range(size)]
        for name, sites, seconds, error in [
            (gate, edges or list(permutations(range(size), 2)), 2e-7, 0.04),
            ("sx", singles, 4e-8, 0.004),
            ("x", singles, 4e-8, 0.004),
            ("rz", singles, 0.0, 0.0),
            ("reset", singles, 1e-6, 0.1),
        ]:
            entries = {site: InstructionProperties(seconds, error * rng.random()) for site in sites}
            target.add_instruction(OPERATIONS[name], entries)
        for name in ("delay", "measure"):
            target.add_instruction(OPERATIONS[name], dict.fromkeys(singles))
        return target

    return make


@pytest.fixture(scope="session")
def native_circuit():
    """Make a random circuit of a target's two-qubit gates, each after random rotations."""

    def make(target, num_gates, seed, qubits=None):
        rng = np.random.default_rng(seed)
        gates = [
            (gate, site)
            for gate, site in target.instructions
            if isinstance(gate, Gate) and gate.num_qubits == 2
            if qubits is None or set(site) <= set(qubits)
        ]
        gates.sort(key=lambda entry: (entry[0].name, entry[1]))
        circuit = QuantumCircuit(target.num_qubits)
        for index in rng.integers(len(gates), size=num_gates):
            gate, site = gates[index]
            for qubit in site:
                for _ in range(2):
                    circuit.rz(rng.uniform(-3, 3), qubit)
                    circuit.sx(qubit)
            circuit.append(gate, site)
        return circuit

    return make


@pytest.fixture(scope="session")
def paulis():
    """Make random Pauli strings of every weight on some qubits."""

    def make(width, seed, qubits=None, count=12):
        rng = np.random.default_rng(seed)
        qubits = list(range(width) if qubits is None else qubits)
        supports = [rng.permutation(qubits)[: 1 + i % len(qubits)] for i in range(count)]
        terms = [("".join(rng.choice(list("XYZ"), len(s))), s, 1.0) for s in supports]
        return [SparsePauliOp.from_sparse_list([term], width) for term in terms]

    return make


@pytest.fixture(scope="session")
def aer():
    """Evaluate a PUB with Aer's density matrix, under a noise model or a target's noise."""

    def evaluate(noise, circuit, *rest):
        if isinstance(noise, Target):
            part = Target(
                num_qubits=noise.num_qubits, dt=noise.dt, qubit_properties=noise.qubit_properties
            )
            used = {}
            for item in circuit.data:
                site = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
                if item.name != "barrier":
                    used.setdefault(item.name, {})[site] = noise[item.name][site]
            for name, entries in used.items():
                part.add_instruction(noise.operation_from_name(name), entries)
            noise = NoiseModel.from_backend(AerSimulator(target=part), readout_error=False)
        options = {"backend_options": {"method": "density_matrix", "noise_model": noise}}
        return EstimatorV2(options=options).run([(circuit, *rest)]).result()[0].data.evs

    return evaluate
