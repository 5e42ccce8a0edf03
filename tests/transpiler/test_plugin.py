import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from qiskit_clp import CLPError
from qiskit_clp._circuits.compaction import active_qubits
from qiskit_clp.simulation import ExactEstimator, NClusterBackend
from qiskit_clp.transpiler import RotateAlongCycle
from tests.support import (
    PAPER_CYCLES,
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

levels = pytest.mark.parametrize("level", range(4))


def qft():
    circuit = ansatz(chain(5), layers=0)
    circuit.append(QFTGate(5), range(5))
    return circuit


def with_idle_qubits():
    circuit = QuantumCircuit(7).compose(ansatz([*ring(3), (2, 3)]), [6, 0, 2, 4])
    circuit.barrier()
    circuit.cry(0.4, 6, 4)
    return circuit


CIRCUITS = {
    "chain": ansatz(chain(5)),
    "ring of 8": ansatz(ring(8), layers=1),
    "qft": qft(),
    "idle": with_idle_qubits(),
}


@pytest.mark.parametrize(
    ("kind", "name", "level"),
    # Every two of a circuit, a device and a level meet once.
    [
        (kind, name, (row + column) % 4)
        for row, kind in enumerate(CIRCUITS)
        for column, name in enumerate(["Torino", "Sherbrooke", "Miami", "CairoV2"])
    ],
)
def test_the_result_lies_on_a_cycle_and_can_be_rotated(kind, name, level):
    backend, circuit = fake(name), CIRCUITS[kind]
    manager = generate_preset_pass_manager(level, backend, layout_method="clp", seed_transpiler=0)
    out = manager.run(circuit)
    cycle = manager.property_set["clp_cycle"]
    assert set(active_qubits(out)) <= set(cycle)
    (observable,) = random_observables(circuit.num_qubits, 1)
    for each in (out, RotateAlongCycle(backend, cycle, 5)(out)):
        assert_native(each, backend.target)
        pub = each, observable.apply_layout(each.layout)
        value = ExactEstimator(backend, noise={}).run([pub]).result()[0].data.evs
        assert value == pytest.approx(ideal(circuit, observable), abs=1e-7)


@levels
def test_transpile_picks_the_quietest_cycle_and_adds_no_swap(level):
    out = transpile(ansatz(ring(12)), fake("Torino"), layout_method="clp", optimization_level=level)
    assert set(active_qubits(out)) == set(PAPER_CYCLES[0])
    assert out.count_ops()["cz"] == 24


def test_a_long_cycle_that_is_barely_quieter_is_passed_over():
    manager = generate_preset_pass_manager(1, fake("Torino"), layout_method="clp")
    manager.run(ansatz(ring(8), layers=1))
    assert len(manager.property_set["clp_cycle"]) == 12


@levels
def test_a_circuit_without_gates_needs_no_cycle(level):
    out = transpile(
        QuantumCircuit(2), fake("ManilaV2"), layout_method="clp", optimization_level=level
    )
    assert (out.num_qubits, out.layout.final_index_layout()) == (5, [0, 1])


def test_the_estimator_routes_it_no_further():
    out = transpile(qft(), fake("Torino"), layout_method="clp")
    assert plan_of(fake("Torino"), out, "Z" * 133, strategy="cyclic").metadata[0]["notes"] == []


def test_a_grid_needs_no_routing_in_a_trap():
    out = transpile(ansatz(lattice(3, 3), layers=1), NClusterBackend(), layout_method="clp")
    assert out.count_ops()["cz"] == 12


@levels
@pytest.mark.parametrize(
    ("name", "layout"), [("Torino", [104, 101, 103, 102, 111]), ("ManilaV2", [4, 2, 3, 1, 0])]
)
def test_initial_layout_is_honoured(name, layout, level):
    out = transpile(
        qft(), fake(name), layout_method="clp", initial_layout=layout, optimization_level=level
    )
    assert out.layout.initial_index_layout(filter_ancillas=True) == layout
    assert_native(out, fake(name).target)


def test_measurements_stay_last_and_many_circuits_go_at_once():
    measured = qft().measure_all(inplace=False)
    for out in transpile([measured, measured], fake("Torino"), layout_method="clp"):
        assert [step.name for step in out.data[-5:]] == ["measure"] * 5
        read = {
            out.find_bit(s.clbits[0]).index: out.find_bit(s.qubits[0]).index for s in out.data[-5:]
        }
        assert [read[bit] for bit in range(5)] == out.layout.final_index_layout()


@pytest.mark.parametrize("basis", [None, ["cx", "u"]])
def test_a_bare_coupling_map_is_enough(basis):
    coupling = CouplingMap.from_grid(3, 3)
    out = transpile(ansatz(ring(6)), coupling_map=coupling, basis_gates=basis, layout_method="clp")
    layout = out.layout.final_index_layout()
    assert all(
        coupling.distance(*pair) == 1 for pair in zip(layout, np.roll(layout, 1), strict=True)
    )


@pytest.mark.parametrize("name", ["ManilaV2", "Kyoto"])
def test_a_device_without_a_usable_cycle_names_the_alternative(name):
    with pytest.raises(CLPError, match="strategy='balanced'"):
        transpile(ansatz(chain(3)), fake(name), layout_method="clp")


def test_a_given_layout_in_an_all_to_all_cluster_is_kept():
    manager = generate_preset_pass_manager(
        1, target=device(clusters(2, 5)), layout_method="clp", initial_layout=[1, 3, 4]
    )
    assert manager.run(ansatz(ring(3))).layout.final_index_layout() == [1, 3, 4]
