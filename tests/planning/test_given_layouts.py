"""The option that names the only layouts to use."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

from qiskit_clp import CLPError, CLPOptions, CLPWarning
from qiskit_clp.transpiler import SelectLayouts
from tests.support import ansatz, chain, device, ideal, lattice, mitigate, plan_of

TARGET = device(lattice(4, 4), error=0.008)
ROWS = [[first, first + 1, first + 2] for first in (0, 1, 4, 5, 8, 9, 12, 13)]
LAYOUTS = [*ROWS, *(row[::-1] for row in ROWS)]
PUB = ansatz(chain(3), layers=4, angle=0.4), "ZZI"


@pytest.mark.parametrize(
    "options", [{}, {"packing": False}, {"max_fold": 3}, {"strategy": "random"}, {"probes": True}]
)
def test_nothing_else_is_used(options):
    result = mitigate(TARGET, *PUB, layouts=np.array(LAYOUTS), **options)
    assert all(layout in LAYOUTS for layout in result.metadata["clp"]["layouts"])
    assert abs(result.data.evs - ideal(*PUB)) < abs(result.data.evs_unmitigated - ideal(*PUB)) / 4
    for pub in plan_of(TARGET, *PUB, layouts=LAYOUTS[2:8], **options | {"max_fold": 1}).pubs:
        assert {pub.circuit.find_bit(q).index for s in pub.circuit for q in s.qubits} <= set(
            range(4, 16)
        )


def test_a_layout_may_list_idle_qubits_or_leave_them_out():
    padded = QuantumCircuit(4).compose(PUB[0], [0, 2, 3])
    placed = transpile(PUB[0], target=TARGET, initial_layout=[6, 5, 4], optimization_level=1)
    for pub, layouts in [
        ((padded, "ZZII"), [[a, 15, b, c] for a, b, c in ROWS[:6]]),
        ((placed, SparsePauliOp("ZZI").apply_layout(placed.layout)), ROWS[:6]),
    ]:
        result = mitigate(TARGET, *pub, layouts=layouts, max_fold=3)
        assert all(layout in ROWS for layout in result.metadata["clp"]["layouts"])
        assert result.data.evs == pytest.approx(ideal(*PUB), abs=0.002)


def test_a_single_layout_is_folded_or_said_to_be_unmitigated():
    assert plan_of(TARGET, *PUB, layouts=ROWS[:1], max_fold=3).metadata[0]["folds"] == [1, 3]
    with pytest.warns(CLPWarning, match="not mitigated"):
        assert plan_of(TARGET, *PUB, layouts=ROWS[:1]).metadata[0]["layouts"] == ROWS[:1]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ([0, 1], "but has 2"),
        ([0, 1, 1], "each qubit once"),
        ([0, 1, -2], "at least 0"),
        ([0, 1, 2.5], "integer"),
        (7, "list of qubit indices"),
        ({0, 1, 2}, "list of qubit indices"),
        ([14, 15, 16], "qubit 16 is not one"),
        ([0, 1, 3], r"\(1, 3\) are not coupled"),
        ([3, 7, 11], r"\(7, 11\) is dead"),
        ([13, 14, 15], "qubit 15 is dead"),
    ],
)
def test_a_bad_layout_is_refused_by_its_index(layout, message):
    target = device(lattice(4, 4))
    target["cz"][7, 11].error = target["cz"][11, 7].error = target["sx"][15,].error = 1.0
    with pytest.raises(CLPError, match=rf"layouts\[2\].*{message}"):
        plan_of(target, *PUB, layouts=[*ROWS[:2], layout])


@pytest.mark.parametrize("options", [{"layouts": []}, {"layouts": ROWS, "strategy": "cyclic"}])
def test_what_leaves_nothing_to_choose_from_is_refused(options):
    with pytest.raises(CLPError, match="layouts"):
        CLPOptions(**options)


def test_the_pass_keeps_to_them():
    found = {}
    SelectLayouts(TARGET, {"layouts": LAYOUTS})(PUB[0], found)
    assert all([each[q] for q in PUB[0].qubits] in LAYOUTS for each in found["clp_layouts"])
