import itertools

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import PassManager

from qiskit_clp import CLPError
from qiskit_clp.transpiler import ClassifyGates
from tests.support import ansatz, chain, fake, lattice, ring


def classified(circuit, order=None):
    manager = PassManager([ClassifyGates(order)])
    manager.run(circuit)
    found = manager.property_set
    position = {qubit: index for index, qubit in enumerate(found["clp_order"])}
    for distance, pairs in found["clp_gate_types"].items():
        for a, b in pairs:
            assert distance in (
                (position[a] - position[b]) % len(position),
                (position[b] - position[a]) % len(position),
            )
    assert found["clp_num_gate_types"] == len(found["clp_gate_types"]) <= len(position) // 2
    return found


def shuffled(edges, seed):
    names = np.random.default_rng(seed).permutation(max(map(max, edges)) + 1)
    return ansatz([(names[a], names[b]) for a, b in edges], layers=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("edges", "name", "types"),
    [
        (chain(2), "linear", 1),
        (chain(9), "linear", 1),
        ([(0, 1), (2, 3), (3, 4)], "linear", 1),
        (ring(3), "cyclic", 1),
        (ring(10), "cyclic", 1),
        (lattice(2, 2), "cyclic", 1),
        *[
            (lattice(*shape), "square_grid", 2)
            for shape in [(2, 3), (3, 3), (7, 2), (4, 5), (9, 10)]
        ],
        (list(itertools.combinations(range(7), 2)), "arbitrary", 3),
        ([*ring(8), *((i, i + 4) for i in range(4))], "arbitrary", 2),
    ],
)
def test_shapes_are_found_in_any_numbering(edges, name, types, seed):
    found = classified(shuffled(edges, seed))
    assert (found["clp_connectivity"], found["clp_num_gate_types"]) == (name, types)
    assert sum(map(len, found["clp_gate_types"].values())) == len(edges)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_a_small_graph_is_the_best_of_all(seed):
    edges = list(rx.undirected_gnm_random_graph(7, 9, seed=seed).edge_list())
    fewest = min(
        len({min((p[a] - p[b]) % 7, (p[b] - p[a]) % 7) for a, b in edges})
        for p in itertools.permutations(range(7))
    )
    assert classified(ansatz(edges, size=7))["clp_num_gate_types"] == fewest


def test_a_given_order_is_used():
    found = classified(ansatz(ring(4)), [0, 2, 1, 3])
    assert found["clp_gate_types"] == {1: [(0, 3), (1, 2)], 2: [(0, 1), (2, 3)]}
    with pytest.raises(CLPError, match="order must list"):
        classified(ansatz(ring(4)), [0, 1, 2])


def test_barriers_are_no_gates_and_idle_qubits_have_no_position():
    circuit = QuantumCircuit(5)
    circuit.cz([0, 1], [1, 2])
    circuit.barrier(0, 2)
    circuit.barrier()
    assert classified(circuit)["clp_gate_types"] == {1: [(0, 1), (1, 2)]}
    found = classified(transpile(ansatz(ring(12)), fake("Torino"), seed_transpiler=0))
    assert (found["clp_connectivity"], len(found["clp_order"])) == ("cyclic", 12)
