"""A drawn next day against the statistics of real ones.

The ranges are those of IBM's calibrations of ibm_fez and ibm_torino, as collected by
SuperconducTED/superconducted-noise-engine and SteveTipp/Qwork.github.io.
"""

import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, Measure
from qiskit.transpiler import InstructionProperties, Target
from qiskit_ibm_runtime import fake_provider

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator, tomorrow

QUANTITIES = {
    "cz": lambda target: [p.error for (a, b), p in sorted(target["cz"].items()) if a < b],
    "sx": lambda target: [p.error for _, p in sorted(target["sx"].items())],
    "t1": lambda target: [qubit.t1 for qubit in target.qubit_properties],
    "t2": lambda target: [min(qubit.t2, 2 * qubit.t1) for qubit in target.qubit_properties],
    "readout": lambda target: [p.error for _, p in sorted(target["measure"].items())],
}


@pytest.fixture(scope="module")
def days():
    backend = fake_provider.FakeFez()
    return backend.target, [tomorrow(backend, seed=seed) for seed in range(40)]


def logarithms(days, name):
    today = np.array(QUANTITIES[name](days[0]))
    later = np.array([QUANTITIES[name](day) for day in days[1]])
    return np.log(today[today < 1]), np.log(later[:, today < 1])


@pytest.mark.parametrize(
    ("name", "deviation", "robust", "twofold"),
    [
        ("cz", (0.31, 0.37), (0.15, 0.21), (0.03, 0.04)),
        ("sx", (0.30, 0.45), (0.24, 0.31), (0.03, 0.08)),
        ("t1", (0.23, 0.35), (0.09, 0.18), (0.02, 0.05)),
        ("t2", (0.23, 0.35), (0.09, 0.18), (0.02, 0.05)),
        ("readout", (0.28, 0.40), (0.12, 0.28), (0.05, 0.09)),
    ],
)
def test_changes_have_the_width_and_the_tails_of_real_ones(days, name, deviation, robust, twofold):
    today, later = logarithms(days, name)
    change = later - today
    assert deviation[0] < change.std() < deviation[1]
    assert robust[0] < 1.4826 * np.median(np.abs(change - np.median(change))) < robust[1]
    assert twofold[0] < np.mean(np.abs(change) > np.log(2)) < twofold[1]


def test_errors_return_to_the_mean(days):
    today, later = logarithms(days, "cz")
    assert 0.83 < np.polyfit(today, later.mean(axis=0), 1)[0] < 0.86
    assert later.mean() == pytest.approx(today.mean(), abs=0.015)


@pytest.mark.parametrize("name", ["Torino", "Kingston", "Kyoto", "CairoV2", "AlmadenV2"])
def test_any_device_stays_physical_and_its_dead_gates_dead(name):
    backend = getattr(fake_provider, f"Fake{name}")()
    before = copy.deepcopy(backend.target)
    later = tomorrow(tomorrow(backend, seed=0), seed=1)
    for gate in set(before) - {"measure"}:
        for site, old in before[gate].items():
            if old is not None:
                new = later[gate][site]
                assert backend.target[gate][site].error == old.error
                assert new.duration == old.duration
                assert new.error == old.error if old.error in (None, 0, 1) else 0 < new.error < 1
    for old, new in zip(before.qubit_properties, later.qubit_properties, strict=True):
        assert (new.t1 is None, new.t2 is None) == (old.t1 is None, old.t2 is None)
        assert new.t1 is None or 0 < new.t2 <= 2 * new.t1
    assert np.abs(ExactEstimator(later, readout=True)._readout_offsets).max() <= 1


def test_a_seed_gives_one_day_on_which_an_edge_has_one_error(days):
    again = tomorrow(fake_provider.FakeFez(), seed=3)
    for quantity in QUANTITIES.values():
        assert quantity(again) == quantity(days[1][3]) != quantity(days[1][4])
    assert all(p.error == again["cz"][b, a].error for (a, b), p in again["cz"].items())
    assert [again["x"][q,].error for q in range(156)] == QUANTITIES["sx"](again)


def test_readout_stays_asymmetric_even_in_a_copy(days):
    today = ExactEstimator(fake_provider.FakeFez(), readout=True)._readout_offsets
    offsets = [ExactEstimator(day, readout=True)._readout_offsets for day in days[1]]
    assert np.corrcoef(today, np.mean(offsets, axis=0))[0, 1] > 0.9
    for target in (copy.deepcopy(days[1][0]), pickle.loads(pickle.dumps(days[1][0]))):
        job = ExactEstimator(target, readout=True).run([(QuantumCircuit(1), ["X", "Z"])])
        offset, error = offsets[0][0], target["measure"][0,].error
        assert job.result()[0].data.evs == pytest.approx([offset, 1 - 2 * error + offset])


def test_a_target_with_one_entry_for_all_qubits_or_none_drifts_too():
    target = Target(num_qubits=2)
    target.add_instruction(CZGate(), {None: InstructionProperties(error=0.01)})
    assert "measure" not in tomorrow(target, seed=0)
    target.add_instruction(Measure(), {None: InstructionProperties(error=0.01)})
    later = tomorrow(target, seed=0)
    assert all(1e-4 < abs(later[name][None].error - 0.01) < 0.05 for name in target)


def test_bad_arguments_are_refused():
    with pytest.raises(CLPError, match="BackendV2 or a Target"):
        tomorrow(fake_provider.FakeFez)
    with pytest.raises(CLPError, match="seed"):
        tomorrow(Target(), seed=-1)
