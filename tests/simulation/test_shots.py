"""Shot noise against the statistics of real shots, and circuits of many unconnected parts."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BindingsArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from scipy.stats import binom

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator, _planner, _task

REPEATS = 20_000


def repeated(target, circuit, observables, precision):
    estimator = ExactEstimator(target, noise={}, shot_noise=True, seed=0)
    pub = circuit, observables, BindingsArray(shape=(REPEATS, 1)), precision
    return estimator.run([pub]).result()[0].data


def test_terms_of_one_basis_have_the_states_covariance_and_others_none(device, native_circuit):
    target = device(4, "cx", [(0, 1), (1, 2), (2, 3)])
    circuit = native_circuit(target, 7, seed=3)
    terms = [SparsePauliOp(label) for label in ("IIIZ", "IIZZ", "IZZI", "XIIZ", "IIXX", "IIIX")]
    basis = np.array([0, 0, 0, 0, 1, 1])
    weights = np.array([1.0, -2.0, 0.5, 1.0, 1.5, -1.0])
    whole = SparsePauliOp.sum([float(w) * term for w, term in zip(weights, terms, strict=True)])
    data = repeated(target, circuit, [*terms, whole + 3 * SparsePauliOp("IIII")], 0.01)

    state = Statevector(circuit)
    means = np.array([state.expectation_value(term).real for term in terms])
    products = np.array([[state.expectation_value(a @ b).real for a in terms] for b in terms])
    covariance = (products - np.outer(means, means)) * np.equal.outer(basis, basis)
    assert np.abs(np.triu(covariance, 1)).max() > 0.2
    assert data.evs[:, :-1].mean(axis=0) == pytest.approx(means, abs=3e-4)
    assert 1e4 * np.cov(data.evs[:, :-1].T) == pytest.approx(covariance, abs=0.04)
    assert data.evs[:, -1] == pytest.approx(data.evs[:, :-1] @ weights + 3)
    assert data.stds[:, :-1] == pytest.approx(np.sqrt(1 - data.evs[:, :-1] ** 2) / 100)
    error = np.sqrt(weights @ covariance @ weights) / 100
    assert data.stds[:, -1].mean() == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("angle", [0.0, 0.2, 1.5, 3.0])
def test_few_shots_give_binomial_counts(device, angle):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(np.pi - angle, 0)
    circuit.sx(0)
    circuit.cx(0, 1)
    data = repeated(device(2, "cx"), circuit, ["IZ", "ZI", "ZZ"], 0.15)
    counts = 45 * (1 + data.evs[:, 0]) / 2
    assert counts == pytest.approx(counts.round())
    found = np.bincount(counts.round().astype(int), minlength=46) / REPEATS
    assert found == pytest.approx(binom.pmf(range(46), 45, np.cos(angle / 2) ** 2), abs=0.012)
    assert data.evs[:, 1] == pytest.approx(data.evs[:, 0])
    assert data.evs[:, 2] == pytest.approx(1)


def test_a_projector_has_the_variance_of_its_probability(device):
    circuit = QuantumCircuit(11)
    circuit.sx([0, 1])
    data = repeated(device(11), circuit, [SparseObservable("I" * 9 + "01")], 0.01)
    assert data.evs.mean() == pytest.approx(0.25, abs=3e-4)
    assert [data.evs.std(), data.stds.mean()] == pytest.approx([0.01 * 3**0.5 / 4] * 2, rel=0.04)
    with pytest.raises(CLPError, match="projectors"):
        repeated(device(11), circuit, [SparseObservable("0" * 11)], 0.01)


def test_equal_parameter_sets_are_simulated_once_and_measured_apart(device, monkeypatch):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.rz(Parameter("a"), 0)
    batches, evaluate = [], _task._evaluate_batch
    monkeypatch.setattr(_task, "_evaluate_batch", lambda t, v: batches.append(v) or evaluate(t, v))
    angles = np.tile([2.0, -1.0, 0.3], (500, 1))
    estimator = ExactEstimator(device(2), noise={}, shot_noise=True, seed=1)
    job = estimator.run([(circuit, "X", angles[..., None])], precision=0.01)
    again = np.array([result[0].data.evs[0] for result in job._redrawn(500)])
    for evs in (job.result()[0].data.evs, again):
        assert evs.mean(axis=0) == pytest.approx(np.sin(angles[0]), abs=2e-3)
        assert evs.std(axis=0) == pytest.approx(0.01 * np.abs(np.cos(angles[0])), rel=0.12)
    assert sum(map(len, batches)) == 3


@pytest.mark.parametrize(("observable", "precision", "value"), [("II", 0.1, 1), ("IX", 0, 0)])
def test_nothing_is_drawn_for_the_identity_or_at_precision_0(device, observable, precision, value):
    data = repeated(device(2), QuantumCircuit(2), observable, precision)
    assert (data.evs == value).all()
    assert not data.stds.any()


def test_copies_side_by_side_give_their_own_values_from_one_search(device, native_circuit, paulis):
    edges = [(q, q + 1) for q in range(11)] + [(q + 1, q) for q in range(11)]
    target = device(12, edges=edges)
    template = native_circuit(device(3, edges=[(0, 1), (1, 2)]), 9, seed=5)
    layouts = [[0, 1, 2], [6, 5, 4], [9, 10, 11]]
    terms = [[term.apply_layout(layout, 12) for term in paulis(3, 1)] for layout in layouts]
    packed = QuantumCircuit(12)
    for layout in layouts:
        packed.compose(template, layout, inplace=True)
    estimator = ExactEstimator(target, idle_decay=True, pauli_mix=2, crosstalk=1.0)
    _planner._plan.cache_clear()
    together = estimator.run([(packed, terms)]).result()[0].data.evs
    assert _planner._plan.cache_info().misses == 1
    alone = [QuantumCircuit(12).compose(template, layout) for layout in layouts]
    results = estimator.run(list(zip(alone, terms, strict=True))).result()
    assert together == pytest.approx(np.array([each.data.evs for each in results]), abs=1e-12)
