import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.transpiler import (
    MoveToCycle,
    MoveToLayout,
    ReflectAlongCycle,
    RotateAlongCycle,
    SelectCycles,
    generate_clp_pass_manager,
    rotated_circuits,
)
from tests.support import (
    PAPER,
    ansatz,
    assert_native,
    chain,
    clusters,
    device,
    fake,
    ideal,
    lattice,
    plan_of,
    random_observables,
    ring,
)

LEFT, RIGHT, ROUND = [0, 1, 4, 3], [1, 2, 5, 4], [0, 1, 2, 5, 4, 3]
TARGETS = {
    "cz": device(lattice(2, 3)),
    "ecr": device(lattice(2, 3), gate="ecr", directed=True),
    "mixed": device(lattice(2, 3), gate=["cx", "ecr"], directed=True),
}


def assert_same_operator(out, circuit, target):
    """The layout, the routing permutation and the global phase must all be right."""
    assert_native(out, target)
    padded = QuantumCircuit(target.num_qubits).compose(circuit, range(circuit.num_qubits))
    assert Operator.from_circuit(out) == Operator(padded)
    assert len(out.layout.final_index_layout()) == circuit.num_qubits


def moves(target):
    return {
        "rotate": (RotateAlongCycle(target, LEFT, 3), [3, 0, 1, 4]),
        "reflect": (ReflectAlongCycle(target, LEFT), [0, 3, 4, 1]),
        "cycle": (MoveToCycle(target, LEFT, RIGHT), RIGHT),
        "layout": (MoveToLayout(target, [5, 4, 1, 2]), [5, 4, 1, 2]),
    }


@pytest.mark.parametrize("gate", TARGETS)
@pytest.mark.parametrize("name", ["rotate", "reflect", "cycle", "layout"])
class TestEachPass:
    def test_alone_on_an_abstract_circuit(self, name, gate):
        target, circuit = TARGETS[gate], ansatz(ring(4), gate="cx", layers=1)
        circuit.global_phase = 0.3
        move, expected = moves(target)[name]
        out = PassManager([move]).run(circuit)
        assert out.layout.final_index_layout() == expected
        assert_same_operator(out, circuit, target)

    def test_after_routing(self, name, gate):
        target, circuit = TARGETS[gate], ansatz(clusters(1, 4), gate="cx", layers=1)
        move, expected = moves(target)[name]
        manager = generate_preset_pass_manager(
            1, target=target, initial_layout=LEFT, layout_method="clp", seed_transpiler=0
        )
        routed = manager.run(circuit)
        assert routed.layout.final_index_layout() != LEFT
        manager.post_optimization = PassManager([move])
        for out in (manager.run(circuit), move(routed)):
            assert out.layout.initial_index_layout(filter_ancillas=True) == expected
            assert_same_operator(out, circuit, target)


def test_alone_on_a_transpiled_circuit_the_layout_maps_its_physical_qubits():
    target = TARGETS["ecr"]
    isa = transpile(ansatz(ring(4)), target=target, initial_layout=LEFT)
    assert_same_operator(
        PassManager([RotateAlongCycle(target, LEFT)]).run(isa),
        QuantumCircuit(6).compose(isa),
        target,
    )


def test_passes_chain_and_a_full_turn_comes_home():
    target, circuit = TARGETS["cz"], ansatz(ring(4))
    out = PassManager([RotateAlongCycle(target, LEFT) for _ in range(4)]).run(circuit)
    assert out.layout.final_index_layout() == LEFT
    assert_same_operator(out, circuit, target)


@pytest.mark.parametrize("steps", range(6))
def test_a_chain_moves_between_cycles_of_different_lengths(steps):
    target, circuit = TARGETS["cz"], ansatz(chain(4))
    there = MoveToCycle(target, ROUND, RIGHT)(RotateAlongCycle(target, ROUND, steps)(circuit))
    assert there.layout.final_index_layout() == RIGHT
    back = MoveToCycle(target, RIGHT, ROUND)(RotateAlongCycle(target, RIGHT, steps)(there))
    assert_same_operator(back, circuit, target)


def test_moves_that_cannot_be_made_are_refused():
    target, circuit = TARGETS["cz"], ansatz(ring(4))
    on_the_left = RotateAlongCycle(target, LEFT, 0)(circuit)
    for attempt, message in [
        (lambda: RotateAlongCycle(target, [0, 1, 2, 3]), "not coupled"),
        (lambda: RotateAlongCycle(target, RIGHT)(on_the_left), "must lie on the cycle"),
        (lambda: RotateAlongCycle(target, ROUND, 2)(circuit), "not coupled"),
        (lambda: RotateAlongCycle(target, LEFT)(ansatz(chain(5))), "longer cycle"),
        (lambda: MoveToLayout(target, [0, 1])(circuit), "leaves out"),
        (lambda: MoveToLayout(target, [0, 1, 4, 9])(circuit), "0 to 5"),
        (lambda: SelectCycles(target)(ansatz(clusters(1, 4))), "layout_method='clp'"),
    ]:
        with pytest.raises(CLPError, match=message):
            attempt()


def test_the_pass_selects_what_the_estimator_selects():
    backend, circuit = fake("Torino"), ansatz(ring(12))
    manager = PassManager([SelectCycles(backend, PAPER)])
    manager.run(circuit)
    found, info = manager.property_set, plan_of(backend, circuit, "Z" * 12, **PAPER).metadata[0]
    assert (found["clp_cycles"], found["clp_weights"]) == (info["cycles"], info["weights"])
    assert [[layout[q] for q in circuit.qubits] for layout in found["clp_layouts"]] == info[
        "layouts"
    ]


@pytest.mark.parametrize(
    ("transpiled", "edges"), [(True, chain(4)), (False, clusters(1, 4))], ids=["fits", "routed"]
)
def test_rotated_circuits_mitigate_by_hand(transpiled, edges):
    backend, circuit, observables = fake("Sherbrooke"), ansatz(edges), random_observables(4, 10)
    source = generate_clp_pass_manager(backend=backend).run(circuit) if transpiled else circuit
    rotated = rotated_circuits(source, backend)
    pubs = [(each, [h.apply_layout(each.layout) for h in observables]) for each in rotated]
    clean, noisy = (
        np.array(
            [result.data.evs for result in ExactEstimator(backend, noise=noise).run(pubs).result()]
        )
        for noise in ({}, None)
    )
    exact = ideal(circuit, observables)
    assert np.abs(clean - exact).max() < 1e-9
    mitigated = [each.metadata["clp_weight"] for each in rotated] @ noisy
    assert np.linalg.norm(mitigated - exact) < np.linalg.norm(noisy - exact, axis=1).min() / 1.5


def test_added_gates_count_in_the_total_error():
    target = device(lattice(3, 3), gate="ecr", directed=True, single=3e-4)
    options = {"channels": "infidelity", "single_qubit_errors": True, "max_overhead": 1e4}
    circuit = ansatz(ring(4), gate="ecr")
    circuit.ecr(0, 1)  # no gates follow it that the added ones could merge with
    rotated = rotated_circuits(circuit, target, options)
    assert len({each.count_ops()["sx"] for each in rotated}) > 1
    for each in rotated:
        gates = [(s.name, tuple(each.find_bit(q).index for q in s.qubits)) for s in each.data]
        total = sum(target[name][qubits].error for name, qubits in gates if name != "rz")
        assert each.metadata["clp_error_sum"] == pytest.approx(total)
