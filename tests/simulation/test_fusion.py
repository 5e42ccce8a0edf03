"""Circuits full of parameters, as twirling makes them, however the work is batched."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qiskit_clp.simulation import _fusion, _task
from tests.simulation.test_device_effects import evs, line

LAYOUTS = [[0, 1, 2], [5, 4, 3]]
TIGHT = [
    {},
    {(_fusion, "_CHAINS_AT_ONCE"): 10, (_task, "_CACHE_MEMORY"): 1},
    {(_fusion, "_MATRICES_AT_ONCE"): 1, (_task, "_BATCH_MEMORY"): 25_000},
]


def twirled_copies():
    """Return two copies that share their parameters. Some runs are fixed, or take expressions."""
    angles = ParameterVector("p", 40)
    free = iter([*angles[:36], 2 * angles[36], angles[37] - angles[0]])
    copy = QuantumCircuit(3)
    for number, pair in enumerate([(0, 1), (1, 0), (0, 1), (2, 1), (0, 1), (1, 2), (1, 2), (0, 1)]):
        for qubit in 2 * pair:
            copy.rz(0.4 + qubit if number == 4 else next(free), qubit)
            copy.sx(qubit)
        copy.cx(*pair)
    copy.delay(500, 2)
    for qubit in [0, 2, 1, 0, 2, 1, 0, 2, 1, 0]:
        copy.rz(next(free), qubit)
        copy.sx(qubit)
    circuit = QuantumCircuit(6)
    for layout in LAYOUTS:
        circuit.compose(copy, layout, inplace=True)
    values = np.random.default_rng(0).uniform(-3, 3, (5, 1, circuit.num_parameters))
    return circuit, values


@pytest.fixture(scope="module")
def case(device, paulis, aer):
    target, (circuit, values) = device(6, "cx", line(6)), twirled_copies()
    observables = [each for layout in LAYOUTS for each in paulis(6, 0, layout, count=6)]
    expected = [aer(target, circuit.assign_parameters(row), observables) for (row,) in values]
    return target, (circuit, observables, values), np.array(expected)


@pytest.mark.parametrize("limits", TIGHT)
def test_every_frame_matches_aer(case, monkeypatch, limits):
    for (module, name), value in limits.items():
        monkeypatch.setattr(module, name, value)
    target, pub, expected = case
    assert evs(target, *pub) == pytest.approx(expected, abs=1e-8)


def test_all_effects_act_on_a_frame_as_on_its_bound_circuit(case):
    target, (circuit, observables, values), _ = case
    effects = {"idle_decay": True, "pauli_mix": 1, "crosstalk": 0.5, "coherent": 2}
    found = evs(target, circuit, observables, values, **effects)
    for row, (frame,) in zip(found, values, strict=True):
        bound = evs(target, circuit.assign_parameters(frame), observables, **effects)
        assert row == pytest.approx(bound, abs=1e-12)
