"""Qiskit's gates and circuit families, with free parameters, run through the runtime's client.

The stand-in's gates and readout are perfect here, so a value is off by shot noise alone. Each
circuit is twirled and packed all the same: abstract ones for CZ gates, transpiled ones for CX.
"""

import functools

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter, ParameterVector, library
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_clp import CLPEstimator
from tests.stand_in import StandIn, with_cz
from tests.support import GATES, fake, on_the_stand_in

pytestmark = [on_the_stand_in, pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")]
PRECISION = 0.02
WITH_CONSTANT = SparsePauliOp(["III", "ZZI", "IZZ", "IIZ"], [1.5, 0.7, -0.4, 0.3])


def around(instructions, width):
    """Put instructions between layers that make each of them matter to the observables."""
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.7 + 0.3 * qubit, 0.4, 0.2, qubit)
    circuit.cx(0, 1)
    for instruction in instructions:
        circuit.append(instruction, range(instruction.num_qubits))
        circuit.ry(0.4, 0)
    return circuit


def standard_gates(width, *, parametrised):
    """Return one circuit with every such standard gate, each with parameters of its own."""
    gates = [
        gate.base_class(*ParameterVector(name, len(gate.params))) if gate.params else gate
        for name, gate in GATES.items()
        if isinstance(gate, Gate) and gate.num_qubits in width and bool(gate.params) == parametrised
    ]
    return around(gates, max(*width, 2))


def phase_gate():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.p(Parameter("t"), 0)
    circuit.cx(0, 1)
    return circuit


def parameter_in_the_phase_alone():
    circuit = around([], 2)
    circuit.global_phase = Parameter("t")
    return circuit


FAMILIES = {
    "phase gate": phase_gate,
    "parameter in the phase alone": parameter_in_the_phase_alone,
    "one-qubit gates with angles": lambda: standard_gates([0, 1], parametrised=True),
    "two-qubit gates with angles": lambda: standard_gates([2], parametrised=True),
    "narrow fixed gates": lambda: standard_gates([1, 2], parametrised=False),
    "wide fixed gates": lambda: standard_gates([3, 4], parametrised=False),
    "z_feature_map": lambda: library.z_feature_map(2),
    "zz_feature_map": lambda: library.zz_feature_map(3, reps=1),
    "pauli_feature_map": lambda: library.pauli_feature_map(2, reps=1, paulis=["Y", "XZ"]),
    "real_amplitudes": lambda: library.real_amplitudes(3, reps=1),
    "efficient_su2": lambda: library.efficient_su2(3, reps=1),
    "n_local": lambda: library.n_local(2, ["u", "p"], "crx", reps=1),
    "pauli_two_design": lambda: library.pauli_two_design(3, reps=1, seed=0),
    "excitation_preserving": lambda: around([library.excitation_preserving(2, "fsim", reps=1)], 2),
    "qaoa_ansatz": lambda: library.qaoa_ansatz(WITH_CONSTANT),
    "evolved_operator_ansatz": lambda: around(
        [library.evolved_operator_ansatz([WITH_CONSTANT, SparsePauliOp("IXY")])], 3
    ),
    "hamiltonian_variational_ansatz": lambda: around(
        [library.hamiltonian_variational_ansatz(SparsePauliOp(["II", "ZZ", "IX"]))], 2
    ),
    "PauliEvolutionGate": lambda: around(
        [library.PauliEvolutionGate(WITH_CONSTANT, Parameter("t"))], 3
    ),
    "fixed families": lambda: around(
        [
            library.QFTGate(3),
            library.GraphStateGate([[0, 1], [1, 0]]),
            library.DiagonalGate([1, 1j, -1, 1]),
            library.PermutationGate([2, 0, 1]),
            library.iqp([[1, 2], [2, 3]]),
            library.quantum_volume(2, seed=0),
        ],
        3,
    ),
}


@functools.cache
def backend_of(gate):
    device = fake("GuadalupeV2") if gate == "cx" else with_cz(fake("GuadalupeV2"))
    return StandIn(device, perfect_gates=True, perfect_readout=True).backend


@pytest.mark.parametrize("transpiled", [False, True], ids=["abstract", "transpiled"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gives_the_statevectors_values(family, transpiled):
    backend, circuit = backend_of("cx" if transpiled else "cz"), FAMILIES[family]()
    width, rng = circuit.num_qubits, np.random.default_rng(0)
    values = dict(zip(circuit.parameters, rng.uniform(0.3, 1.2, 99).tolist(), strict=False))
    state = Statevector(circuit.assign_parameters(values))
    # The largest terms, since a term near 0 is also what a broken circuit gives.
    terms = [SparsePauliOp(a + "I" * (width - 2) + b) for a in "IXYZ" for b in "XYZ"]
    terms = sorted(terms, key=lambda term: -round(abs(state.expectation_value(term)), 6))[:2]
    expected = [state.expectation_value(term).real for term in terms]
    if transpiled:
        circuit = transpile(circuit, backend, seed_transpiler=0)
        terms = [term.apply_layout(circuit.layout) for term in terms]
    options = {"strategy": "balanced", "max_fold": 3, "max_layouts": 4, "probes": False}
    base = runtime.SamplerV2 if transpiled else runtime.EstimatorV2
    estimator = CLPEstimator(base(backend), options=options)
    given = {parameter: values[parameter] for parameter in circuit.parameters}
    job = estimator.run([(circuit, terms, given)], precision=PRECISION)
    info, data = job.plan.metadata[0], job.result()[0].data
    if family != "z_feature_map":  # It has no two-qubit gate.
        assert (info["twirl"][:3], info["packing"][:3]) == ("yes", "yes")
    assert abs(expected[0]) > 8 * PRECISION
    np.testing.assert_allclose(data.evs, expected, atol=4 * PRECISION)


def test_a_phase_gate_with_default_options():
    base = runtime.EstimatorV2(backend_of("cz"))
    job = CLPEstimator(base).run([(phase_gate(), "XX", [0.6])], 0.01)
    assert job.plan.metadata[0]["twirl"].startswith("yes")
    assert job.result()[0].data.evs == pytest.approx(np.cos(0.6), abs=0.03)


def test_packed_copies_do_not_add_up_a_phase_with_parameters():
    circuit = transpile(
        library.zz_feature_map(3, reps=1, entanglement="linear"),
        fake("GuadalupeV2"),
        seed_transpiler=0,
    )
    assert circuit.global_phase.parameters
    base = runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend)
    observable = SparsePauliOp("XXX").apply_layout(circuit.layout)
    plan = CLPEstimator(base, options={"twirl": False}).plan([(circuit, observable, [1, 2, 3])])
    assert plan.metadata[0]["packing"].startswith("yes")
    assert all(isinstance(pub.circuit.global_phase, float) for pub in plan.pubs)


def test_a_neural_network_on_a_feature_map():
    networks = pytest.importorskip("qiskit_machine_learning.neural_networks")
    features, ansatz = library.zz_feature_map(2, reps=1), library.real_amplitudes(2, reps=1)
    circuit = features.compose(ansatz)
    inputs, weights = np.array([[0.3, 1.1], [2.0, 0.4]]), np.array([0.2, -0.5, 0.9, 0.4])
    network = networks.EstimatorQNN(
        circuit=circuit,
        estimator=CLPEstimator(runtime.EstimatorV2(StandIn(fake("GuadalupeV2")).backend)),
        input_params=features.parameters,
        weight_params=ansatz.parameters,
        default_precision=0.01,
    )
    states = [Statevector(circuit.assign_parameters([*row, *weights])) for row in inputs]
    expected = [state.expectation_value(SparsePauliOp("ZZ")).real for state in states]
    np.testing.assert_allclose(network.forward(inputs, weights)[:, 0], expected, atol=0.04)
