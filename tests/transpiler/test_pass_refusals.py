"""What the passes refuse."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import PassManagerConfig

from qiskit_clp import CLPError
from qiskit_clp.transpiler import (
    MoveToCycle,
    MoveToLayout,
    RotateAlongCycle,
    SelectCycles,
    rotated_circuits,
)
from qiskit_clp.transpiler._plugin import CLPLayoutPlugin
from tests.support import ansatz, chain, device, ghz, lattice, ring


def test_a_circuit_wider_than_the_device():
    with pytest.raises(CLPError, match="has 4 qubits, but the device 3"):
        MoveToLayout(device(chain(3)), [0, 1, 2])(ghz(4))


def test_a_layout_on_a_dead_qubit():
    target = device(chain(3))
    target["sx"][2,].error = 1
    with pytest.raises(CLPError, match=r"qubits \[2\] are dead"):
        MoveToLayout(target, [1, 2])(ghz(2))


def test_a_ring_cannot_move_to_a_longer_cycle():
    square = [0, 1, 4, 3]
    circuit = QuantumCircuit(6).compose(ansatz(ring(4)), square)
    with pytest.raises(CLPError, match="from a cycle of 4 to one of 6"):
        MoveToCycle(device(lattice(2, 3)), square, [0, 1, 2, 5, 4, 3])(circuit)


def test_cycles_are_selected_only_for_the_cyclic_strategy():
    with pytest.raises(CLPError, match=r"it is 'balanced'.*use SelectLayouts"):
        SelectCycles(device(ring(4)), {"strategy": "balanced"})


def test_the_plugin_without_any_device():
    with pytest.raises(CLPError, match="needs a backend, a target or a coupling map"):
        CLPLayoutPlugin().pass_manager(PassManagerConfig())


def test_a_transpiled_circuit_is_not_routed_again_to_rotate_it():
    target = device(lattice(3, 3))
    star = transpile(ansatz([(0, 1), (0, 2), (0, 3)]), target=target, seed_transpiler=0)
    with pytest.raises(CLPError, match="Route it along one first"):
        rotated_circuits(star, target)


def test_a_cycle_of_two_qubits():
    with pytest.raises(CLPError, match="it is too short"):
        RotateAlongCycle(device(ring(4)), [0, 1], 1)(ghz(2))
