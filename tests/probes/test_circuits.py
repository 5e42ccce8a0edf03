import itertools
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp, StabilizerState
from qiskit.transpiler import InstructionProperties, Target, generate_preset_pass_manager

from qiskit_clp import CLPError, CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp._probes.circuits import build_probes, colour_edges
from tests.probe_bench import whole_device
from tests.support import (
    GATES,
    assert_native,
    chain,
    clusters,
    device,
    fake,
    lattice,
    on_the_stand_in,
    ring,
)


def seen(target):
    return Device(Calibration.read(target), CLPOptions())


def with_basis(*names, pair="cx"):
    target = Target(num_qubits=2)
    target.add_instruction(GATES[pair], {(1, 0): InstructionProperties(1e-7, 0.01)})
    for name in names:
        target.add_instruction(GATES[name], {(q,): InstructionProperties(0, 0.004) for q in (0, 1)})
    return target


def exposure(circuit, gate):
    """Count the Pauli operators that stabilize the state after each use of the gate."""
    state, counts = Clifford(QuantumCircuit(circuit.num_qubits)), Counter()
    for step in circuit.data:
        if step.name not in ("barrier", "delay"):
            state = state.compose(step.operation, [circuit.find_bit(q).index for q in step.qubits])
        if step.name == gate:
            a, b = (Pauli(label) for label in state.to_labels(mode="S"))
            counts.update(p.to_label().lstrip("-") for p in (a, b, a @ b))
    return counts, StabilizerState(state)


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("basis", ["rz sx", "rx p", "r rz", "u", "u1 u2 u3"])
def test_an_edge_exposes_all_paulis_alike_and_ends_as_the_table_says(gate, basis):
    target = with_basis(*basis.split(), pair=gate)
    probes, table = whole_device(target, idle=False)
    for probe, length, sign in zip(
        probes, table.edge_lengths[0], table.edge_signs[0], strict=False
    ):
        assert_native(probe.circuit, target)
        counts, state = exposure(probe.circuit, gate)
        assert list(counts.values()) == [length // 5] * 15
        assert [state.expectation_value(Pauli(p)) for p in ("IZ", "ZI")] == [sign, sign]


def test_a_qubit_exposes_all_axes_alike():
    probes, table = build_probes(
        seen(with_basis("rz", "sx")), qubits=[0], edges=[], idle=False, seed=0
    )
    for probe, length in zip(probes, table.qubit_lengths[0], strict=True):
        counts, state = exposure(probe.circuit, "sx")
        assert [counts["I" + axis] for axis in "XYZ"] == [length // 3] * 3
        assert state.expectation_value(Pauli("IZ")) == 1


@pytest.mark.parametrize(("name", "count"), [("Fez", 14), ("CairoV2", 14), ("Miami", 17)])
def test_a_whole_device_needs_few_and_modest_circuits(name, count):
    target = fake(name).target
    probes, table = whole_device(target)
    assert len(probes) == count
    assert sum(len(probe.circuit) for probe in probes) < 115_000
    assert [len(probe.terms) for probe in probes] == table.sizes.tolist()
    assert all(
        type(value) is np.ndarray and value.dtype != object for value in vars(table).values()
    )
    for probe in probes[::3]:
        assert_native(probe.circuit, target)
        pairs = {qubits for _, qubits in probe.terms if len(qubits) == 2}
        index = {bit: i for i, bit in enumerate(probe.circuit.qubits)}
        clock = np.zeros(target.num_qubits)
        for step in probe.circuit.data:
            qubits = tuple(index[bit] for bit in step.qubits)
            if len(qubits) == 2:
                assert qubits in pairs
                assert abs(clock[qubits[0]] - clock[qubits[1]]) < 1e-12, "one waits for the other"
            if step.name == "delay":
                assert step.params[0] % target.granularity == 0
            elif step.name != "barrier":
                clock[list(qubits)] += target[step.name][qubits].duration


def test_the_table_lists_each_site_once():
    request = {"qubits": [5], "edges": [(1, 0), (0, 1), (1, 2)], "idle": True, "seed": 3}
    chip = seen(device(chain(6), t1=1e-4, single=1e-3))
    table = build_probes(chip, **request)[1]
    assert table.qubits.tolist() == [0, 1, 2, 5]
    assert table.edges.tolist() == [[0, 1], [1, 2]]


def test_noisier_edges_get_shorter_sequences():
    table = whole_device(device(chain(12), error=0.01), idle=False)[1]
    decay = 4 / 3 * table.edge_prior[:, 0] * table.edge_lengths[:, -1]
    assert np.ptp(table.edge_lengths[:, -1]) > 30
    assert np.abs(decay - 0.6).max() < 0.15


@pytest.mark.parametrize(
    ("edges", "most"),
    [(lattice(7, 9), 4), (ring(7), 3), (clusters(2, 9), 9), (clusters(1, 14), 14)],
)
def test_colours_are_few_and_valid(edges, most):
    colours = colour_edges(edges)
    assert max(colours) < most
    for (a, first), (b, second) in itertools.combinations(zip(edges, colours, strict=True), 2):
        assert first != second or not set(a) & set(b)


def test_a_dense_graph_gets_two_circuits_a_colour():
    assert len(whole_device(device(clusters(1, 7)), idle=False, payload=5000)[0]) == 2 * 7 + 2


def test_optimization_keeps_the_gates():
    target = device(chain(2), error=0.01, single=0.003, t1=1e-4)
    manager = generate_preset_pass_manager(3, target=target, initial_layout=[0, 1])
    for probe in whole_device(target, idle=False)[0]:
        before, after = probe.circuit.count_ops(), manager.run(probe.circuit).count_ops()
        assert [after.get(name) for name in ("cz", "sx")] == [
            before.get(name) for name in ("cz", "sx")
        ]


@pytest.mark.parametrize("twirled", [False, True])
@on_the_stand_in
def test_the_runtime_keeps_the_gates(twirled):
    module = pytest.importorskip(
        "qiskit_ibm_runtime.executor_estimator.prepare", reason="needs the client-side estimator"
    )
    from qiskit_ibm_runtime import Estimator

    backend = fake("ManilaV2")
    probes, _ = whole_device(backend.target, payload=1500)
    pubs = [
        (p.circuit, [SparsePauliOp.from_sparse_list([(*term, 1)], 5) for term in p.terms])
        for p in probes
    ]
    options = Estimator(backend, options={"twirling": {"enable_gates": twirled}}).finalize_options()
    program, _ = module.prepare(pubs, options, 0.05, backend=backend)
    for probe, item in zip(probes, program.items, strict=False):
        before, after = probe.circuit.count_ops(), item.circuit.count_ops()
        assert after.get("cx") == before.get("cx")
        assert after["sx"] >= before["sx"]


@pytest.mark.parametrize(
    ("target", "wanted", "message"),
    [
        (device(chain(3)), {"edges": [(0, 2)]}, "no working gate"),
        (device(chain(3)), {"qubits": [7]}, r"\[7\] are dead or not on the device"),
        (with_basis("h", "t"), {}, "one-qubit gates are"),
        (with_basis("u", pair="iswap"), {"edges": [(0, 1)]}, "iswap"),
        (with_basis("u"), {"idle": True}, "delay"),
    ],
)
def test_refusals(target, wanted, message):
    with pytest.raises(CLPError, match=message):
        build_probes(
            seen(target), **{"qubits": [0], "edges": [], "idle": False, "seed": 0} | wanted
        )
