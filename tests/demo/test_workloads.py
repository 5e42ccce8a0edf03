import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPError
from qiskit_clp._demo.workloads import ising_quench, ring_circuit, spin_glass, spins


# Figures from the data published with arXiv:2511.02901.
@pytest.mark.parametrize(
    ("make", "seeds", "expected"),
    [
        (ring_circuit, (0, 0), 0.48906854),
        (ring_circuit, (1, 2), -0.47882526),
        (grid_circuit, (0, 0), 0.10103738),
        (grid_circuit, (1, 2), -0.69327409),
    ],
)
def test_ideal_values_match_the_paper(make, seeds, expected):
    circuit = make(seed=seeds[0])
    value = Statevector(circuit).expectation_value(spin_glass(circuit.num_qubits, seeds[1]))
    assert value == pytest.approx(expected, abs=1e-8)


def test_a_grid_is_numbered_row_by_row():
    circuit = grid_circuit(width=3, height=2)
    edges = [tuple(circuit.find_bit(q).index for q in i.qubits) for i in circuit if i.name == "cz"]
    assert sorted(edges) == sorted(3 * [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)])


def test_the_quench_is_trotter_steps_of_the_ising_chain():
    by_hand = QuantumCircuit(3)
    for _ in range(4):
        by_hand.rzz(2 * 0.2, [0, 1], [1, 2])
        by_hand.rx(2 * 0.2 * 0.6, range(3))
    assert Statevector(ising_quench(3, steps=4)).equiv(Statevector(by_hand))


@pytest.mark.parametrize("make", [ring_circuit, grid_circuit, spin_glass, ising_quench, spins])
def test_an_empty_workload_is_refused(make):
    with pytest.raises(CLPError, match="at least 1"):
        make(0)
