"""Inputs that trip up mitigation tools: without noise, each must give the statevector's value."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit
from qiskit.circuit.library import (
    PauliEvolutionGate,
    QFTGate,
    RYGate,
    UnitaryGate,
    XGate,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_unitary,
)
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    GATES,
    PAPER,
    ansatz,
    assert_ideal_everywhere,
    both_strategies,
    chain,
    device,
    fake,
    ghz,
    ideal,
    lattice,
    mitigate,
    plan_of,
    random_observables,
    ring,
    without_noise,
)

pytestmark = without_noise
TORINO = fake("Torino")
SMALL = device(lattice(3, 4), single=2e-4)


def idle_between():
    circuit = QuantumCircuit(3)
    circuit.x([0, 2])
    circuit.cx(0, 2)
    return circuit


def spectator():
    circuit = ansatz(chain(2), size=3)
    circuit.h(2)
    return circuit


def under_barrier():
    circuit = idle_between()
    circuit.barrier()
    circuit.h(0)
    return circuit


def barrier_across():
    circuit = ansatz([(0, 1), (2, 3)])
    circuit.barrier(0, 3)
    return circuit.compose(ansatz([(0, 1), (2, 3)], seed=1))


def registers():
    a, b = QuantumRegister(2, "b"), QuantumRegister(2, "a")
    circuit = QuantumCircuit(a, ClassicalRegister(3, "unused"), b, [Clbit()])
    return circuit.compose(ansatz([(0, 2), (2, 1), (1, 3)]))


def custom_gates():
    circuit = ansatz(chain(4), layers=0)
    circuit.append(ansatz(chain(2), seed=2).to_gate().control(1, ctrl_state=0), [2, 0, 1])
    circuit.append(UnitaryGate(random_unitary(4, seed=1)), [3, 1])
    circuit.append(RYGate(0.3).control(2, annotated=True), [0, 1, 3])
    circuit.append(PauliEvolutionGate(SparsePauliOp("XYZ"), 0.4), [0, 1, 2])
    return circuit


def impostor():
    inner = QuantumCircuit(2, name="cz")
    inner.cry(0.7, 1, 0)
    circuit = ansatz(chain(3))
    circuit.append(inner.to_gate(), [0, 1])
    return circuit


def permuted():
    circuit = ansatz(chain(5), layers=0)
    circuit.append(QFTGate(5), range(5))
    return circuit


@both_strategies
@pytest.mark.parametrize(
    "make",
    [
        idle_between,
        spectator,
        under_barrier,
        barrier_across,
        registers,
        custom_gates,
        impostor,
        permuted,
    ],
)
@pytest.mark.filterwarnings("ignore:.*so the sampling overhead is")
def test_abstract_circuits(make, strategy):
    circuit = make()
    size = circuit.num_qubits
    singles = [SparsePauliOp.from_sparse_list([(p, [1], 1)], size) for p in "XYZ"]
    assert_ideal_everywhere(
        SMALL, circuit, [*singles, *random_observables(size)], strategy=strategy
    )


@both_strategies
@pytest.mark.parametrize("name", ["Torino", "Sherbrooke"])
@pytest.mark.parametrize("make", [idle_between, under_barrier, permuted])
def test_transpiled_circuits(make, name, strategy):
    circuit, backend = make(), fake(name)
    observables = random_observables(circuit.num_qubits)
    isa = transpile(circuit, backend, seed_transpiler=1)
    laid_out = [observable.apply_layout(isa.layout) for observable in observables]
    expected = ideal(circuit, observables)
    assert_ideal_everywhere(backend, isa, laid_out, expected=expected, strategy=strategy)


@pytest.mark.parametrize("strategy", ["cyclic", "balanced", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_on_a_directed_device_with_two_gates(seed, strategy):
    target = device(lattice(4, 4), gate=["cx", "ecr"], directed=True, error=0.001, seed=seed)
    circuit = random_circuit(4, 3, max_operands=3, seed=seed)
    assert_ideal_everywhere(target, circuit, random_observables(4), strategy=strategy)


@both_strategies
def test_circuits_that_differ_only_in_idle_qubits_are_told_apart(strategy):
    estimator = CLPEstimator(ExactEstimator(SMALL, noise={}), options={"strategy": strategy})
    for size, (a, b) in [(3, (0, 2)), (3, (0, 1)), (3, (1, 2)), (4, (0, 2)), (3, (2, 0))]:
        circuit = QuantumCircuit(size)
        circuit.ry(0.9, a)
        circuit.cx(a, b)
        circuit.x(b)
        pub = circuit, random_observables(size)
        np.testing.assert_allclose(
            estimator.run([pub]).result()[0].data.evs, ideal(*pub), atol=1e-9
        )


def test_a_circuit_that_is_changed_between_runs_is_planned_anew():
    estimator = CLPEstimator(ExactEstimator(SMALL, noise={}))
    circuit = ghz(2)
    for angle in (0.3, 0.5):
        circuit.rx(angle, 0)
        assert estimator.run([(circuit, "ZZ")]).result()[0].data.evs == pytest.approx(
            ideal(circuit, "ZZ")
        )


@both_strategies
def test_final_measurements_are_removed_and_the_plan_says_so(strategy):
    measured = ghz(3).measure_all(inplace=False)
    result = assert_ideal_everywhere(SMALL, measured, "XXX", expected=1.0, strategy=strategy)
    assert result.metadata["clp"]["notes"] == ["final measurements were removed"]


@both_strategies
def test_native_gates_are_kept_even_where_they_cancel(strategy):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    for _ in range(2):
        circuit.cz(0, 1)
        circuit.cz(0, 1)
        circuit.x([1, 1])
        circuit.id(0)
    for pub in plan_of(TORINO, circuit, "ZZ", strategy=strategy, packing=False).pubs:
        counts = pub.circuit.count_ops()
        assert (counts["cz"], counts["x"], counts["id"]) == (4, 4, 2)


def test_twenty_one_disjoint_pairs():
    circuit = QuantumCircuit(42)
    for pair in range(21):
        circuit.ry(0.1 * pair, 2 * pair)
        circuit.cx(2 * pair, 2 * pair + 1)
    observables = [
        SparseObservable.from_sparse_list([("Z", [2 * p + 1], 1)], 42) for p in range(21)
    ]
    for strategy in ("balanced", "cyclic"):
        expected = np.cos(0.1 * np.arange(21))
        assert_ideal_everywhere(
            fake("Fez"), circuit, observables, expected=expected, strategy=strategy
        )


def test_values_that_need_no_device_submit_nothing():
    job = CLPEstimator(ExactEstimator(SMALL)).run([(idle_between(), ["III", "IZI", "ZXZ"])])
    assert job.result()[0].data.evs.tolist() == [1, 1, 0]
    assert job.base_jobs == []
    assert mitigate(SMALL, QuantumCircuit(2), ["ZZ", "XI"]).data.evs.tolist() == [1, 0]


@both_strategies
def test_projectors(strategy):
    circuit = ansatz([(0, 2)], size=3).compose(idle_between())
    observables = [SparseObservable("0+r"), SparseObservable("1Z-") * 2 + SparseObservable("IIl")]
    paulis = [SparsePauliOp.from_sparse_observable(each) for each in observables]
    expected = [Statevector(circuit).expectation_value(each).real for each in paulis]
    assert_ideal_everywhere(SMALL, circuit, observables, expected=expected, strategy=strategy)


@both_strategies
def test_reset(strategy):
    circuit = ansatz(chain(3))
    circuit.reset(1)
    circuit.compose(ansatz(chain(3), seed=1), inplace=True)
    observables = random_observables(3)
    expected = [DensityMatrix(circuit).expectation_value(each).real for each in observables]
    assert_ideal_everywhere(SMALL, circuit, observables, expected=expected, strategy=strategy)


@both_strategies
@pytest.mark.parametrize("decoupled", [False, True])
def test_scheduled_circuits(decoupled, strategy):
    measured = ghz(4).measure_all(inplace=False)
    isa = transpile(
        measured, TORINO, scheduling_method=None if decoupled else "alap", seed_transpiler=0
    )
    observables = [
        SparsePauliOp(label).apply_layout(isa.layout) for label in ("XXXX", "ZIIZ", "IIIZ")
    ]
    if decoupled:
        target = TORINO.target
        padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate()] * 2)
        isa = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(isa)
        assert isa.count_ops()["x"] >= 2
    result = assert_ideal_everywhere(
        TORINO, isa, observables, expected=[1, 1, 0], strategy=strategy
    )
    assert len(result.metadata["clp"]["layouts"][0]) == 4


@pytest.mark.filterwarnings("ignore:.*outside the observable's range")
def test_the_decay_during_a_delay_is_mitigated():
    circuit = ghz(2)
    circuit.delay(5, unit="us")
    data = mitigate(TORINO, circuit, "XX").data
    assert abs(data.evs - 1) < abs(data.evs_unmitigated - 1) / 10


@pytest.mark.parametrize("edges", [ring(12), chain(13), ring(8)], ids=["ring", "chain", "routed"])
def test_theorem_1_in_any_qubit_numbering(edges):
    size = max(map(max, edges)) + 1
    names = np.random.default_rng(0).permutation(size)
    circuit = ansatz([(names[a], names[b]) for a, b in edges], layers=1)
    result = assert_ideal_everywhere(TORINO, circuit, random_observables(size, 1), **PAPER)
    assert bool(result.metadata["clp"]["notes"]) == (size == 8)


def test_a_gate_that_few_edges_have_need_not_serve_every_pair():
    target = device(lattice(3, 3))
    target.add_instruction(GATES["rzz"], {e: InstructionProperties(1e-7, 0.003) for e in ring(2)})
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    circuit.rzz(0.4, 0, 1)
    circuit.cz([1, 2], [2, 3])
    circuit.sx(range(4))
    result = assert_ideal_everywhere(target, circuit, random_observables(4))
    assert len(result.metadata["clp"]["layouts"]) > 1


def test_a_ring_beside_a_pair_fits_no_cycle_as_it_is_and_is_routed():
    circuit = ansatz([*ring(4), (4, 5)], layers=1)
    assert_ideal_everywhere(SMALL, circuit, random_observables(6), strategy="cyclic")


@pytest.mark.parametrize("estimator", [ExactEstimator, lambda t: CLPEstimator(ExactEstimator(t))])
def test_an_infinite_coefficient_is_refused(estimator):
    circuit = QuantumCircuit(SMALL.num_qubits)
    circuit.x(0)
    infinite = SparseObservable.from_sparse_list([("Z", [0], np.inf)], circuit.num_qubits)
    with pytest.raises(CLPError, match="finite"):
        estimator(SMALL).run([(circuit, infinite)]).result()
