"""Every route through the tensor network gives the same, right values."""

import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import n_local
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import Target
from qiskit_aer.noise import depolarizing_error

from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPError
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator, _paths, _planner

ANYWHERE = Target.from_configuration(["h", "rx", "ry", "rz", "cx", "cz"], num_qubits=100)


def evs(target, *pub, **options):
    return ExactEstimator(target, **options).run([pub]).result()[0].data.evs


def layered(size, entanglement, reps):
    circuit = n_local(size, "ry", "cx", entanglement, reps=reps)
    return circuit.assign_parameters(np.random.default_rng(0).normal(size=circuit.num_parameters))


def ising_terms(size):
    terms = [("ZZ", [q, q + 1], 1) for q in range(size - 1)] + [("X", [q], 1) for q in range(size)]
    return list(SparsePauliOp.from_sparse_list(terms, size))


@pytest.fixture
def forget_plans():
    def forget():
        _planner._plan.cache_clear()
        _planner._fastest.cache_clear()

    forget()
    yield forget
    forget()


def test_every_path_matches_aer(device, native_circuit, paulis, aer, monkeypatch, forget_plans):
    target = device(6, "ecr", edges=[(0, 1), (2, 1), (2, 3), (3, 4), (4, 0), (5, 2)])
    pub = native_circuit(target, 14, 3), paulis(6, 0, count=40)
    expected = aer(target, *pub)
    for choice in range(7):

        def only(*outline, choice=choice):
            found = list(_paths.candidates(*outline))
            return [found[choice % len(found)]]

        forget_plans()
        monkeypatch.setattr(_planner, "candidates", only)
        np.testing.assert_allclose(evs(target, *pub), expected, atol=1e-7)


@pytest.mark.parametrize(
    "circuit",
    [grid_circuit(), ring_circuit(10), layered(8, "full", 6), layered(14, "pairwise", 3)],
    ids=["grid", "ring", "deep", "chain"],
)
def test_noiseless_values_match_the_statevector(circuit):
    terms = list(spin_glass(circuit.num_qubits))
    state = Statevector(circuit)
    expected = [state.expectation_value(term).real for term in terms]
    np.testing.assert_allclose(evs(ANYWHERE, circuit, terms), expected, atol=1e-10)


def test_twelve_densely_coupled_qubits_fit():
    circuit = layered(12, [(q, (q + step) % 12) for step in (1, 5, 3) for q in range(12)], 1)
    observable = SparsePauliOp(["Z" * 12, "X" * 12])
    expected = Statevector(circuit).expectation_value(observable).real
    assert evs(ANYWHERE, circuit, observable, max_memory=25 * 4**12) == pytest.approx(expected)


def test_a_hundred_qubit_chain_matches_a_matrix_product_state():
    from qiskit_aer.primitives import EstimatorV2

    pub = layered(100, "pairwise", 4), ising_terms(100)
    reference = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    expected = reference.run([pub]).result()[0].data.evs
    np.testing.assert_allclose(evs(ANYWHERE, *pub), expected, atol=1e-6)


def test_global_terms_on_a_wide_noisy_ghz_state():
    circuit = QuantumCircuit(30)
    circuit.h(0)
    circuit.cx(range(29), range(1, 30))
    noise = {("cx", (q, q + 1)): depolarizing_error(0.01, 2) for q in range(29)}
    assert evs(ANYWHERE, circuit, "X" * 30, noise=noise) == pytest.approx(0.99**29)
    assert evs(ANYWHERE, circuit, SparseObservable("0" * 30)) == pytest.approx(0.5)


def test_disjoint_pairs_factorize():
    angles = np.linspace(1.0, 2.0, 21)
    circuit = QuantumCircuit(42)
    for pair, angle in enumerate(angles):
        circuit.ry(angle, 2 * pair)
        circuit.cx(2 * pair, 2 * pair + 1)
    values = evs(ANYWHERE, circuit, ["X" * 42, "I" * 41 + "Z"])
    np.testing.assert_allclose(values, [np.sin(angles).prod(), np.cos(angles[0])])


def test_terms_that_do_not_fit_together_are_divided():
    circuit = layered(7, "full", 3)
    labels = ["".join(row) for row in np.random.default_rng(0).choice(list("01+-rl"), (200, 7))]
    observables = [SparseObservable(label) for label in labels]
    state = Statevector(circuit)
    expected = [abs(Statevector.from_label(label).inner(state)) ** 2 for label in labels]
    values = evs(ANYWHERE, circuit, observables, max_memory=36 * 4**7)
    np.testing.assert_allclose(values, expected, atol=1e-12)


def test_max_memory_is_kept():
    pub, limit = (layered(9, "full", 2), ising_terms(9)), 26 * 4**9
    evs(ANYWHERE, *pub, max_memory=limit)
    tracemalloc.start()
    try:
        evs(ANYWHERE, *pub, max_memory=limit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * limit


def test_what_cannot_fit_is_refused_by_run():
    with pytest.raises(CLPError, match=r"max_memory=2,147,483,648 bytes.* 20 qubits"):
        ExactEstimator(ANYWHERE).run([(layered(20, "full", 3), "Z" * 20)])


def test_layouts_share_one_plan(device, native_circuit, paulis, forget_plans):
    target = device(6)
    circuit, observables = native_circuit(target, 10, 0), paulis(6, 0)
    layouts = [np.roll(range(6), k).tolist() for k in range(6)]
    pubs = [
        (QuantumCircuit(6).compose(circuit, layout), [o.apply_layout(layout) for o in observables])
        for layout in layouts
    ]
    results = ExactEstimator(target, noise={}).run(pubs).result()
    assert _planner._plan.cache_info().misses == 1
    expected = [Statevector(circuit).expectation_value(o).real for o in observables]
    for result in results:
        np.testing.assert_allclose(result.data.evs, expected, atol=1e-12)
