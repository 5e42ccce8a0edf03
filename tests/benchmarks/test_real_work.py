"""The workloads that keep all terms, the rivals on them, learned noise, and the count of misses."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks._devices import fake
from benchmarks._rivals.methods import Rivals
from benchmarks._rivals.readout import Outcomes, Readout
from benchmarks.drift import molecules
from benchmarks.drift.cases import DEAD_GATE, REPORTING, TUNING, Case
from benchmarks.drift.days import days_of
from benchmarks.drift.learned import learned_noise, only_learned_gates
from benchmarks.drift.methods import Row, Study, shares_of_runs
from benchmarks.drift.results import Results
from benchmarks.drift.workloads import workload
from qiskit_clp.simulation import ExactEstimator


@pytest.mark.parametrize("name", molecules.MOLECULES)
def test_a_molecule_has_pyscfs_energy_and_its_circuit_comes_close(name):
    work, energy = workload(name, 0, 0), molecules.MOLECULES[name]["ground_energy"]
    matrix = work.observables[0].to_matrix()
    two_electrons = [state for state in range(len(matrix)) if state.bit_count() == 2]
    lowest = np.linalg.eigvalsh(matrix[np.ix_(two_electrons, two_electrons)])[0]
    assert lowest == pytest.approx(energy, abs=1e-6)
    assert energy - 1e-6 < work.exact.item() < energy + 0.005


def test_tuning_and_reporting_share_no_circuit():
    tuning, reporting = ({(c.kind, c.size, c.depth) for c in each} for each in (TUNING, REPORTING))
    assert not tuning & reporting


@pytest.mark.parametrize("case", [("H2", 4, 0), ("maxcut", 5, 1), ("hadamard_test", 3, 2)])
def test_without_noise_the_rivals_give_sums_and_routed_circuits_their_ideal_values(case):
    work, target = workload(*case), fake("Torino").target
    device = ExactEstimator(target, noise={})
    rivals = Rivals(work.circuit, work.observables, work.bases, target, device, 0)
    for setting in rivals.settings("unmitigated", [3], 0.1).values():
        values = rivals.run(setting, 0, 1, np.random.default_rng(0))
        # The calibration allows for the reported error of X, which this device does not have.
        assert values == pytest.approx(work.exact, abs=0.001)


def test_the_rivals_terms_of_one_basis_share_their_shots():
    circuit = QuantumCircuit(5)
    circuit.sx(0)
    circuit.cx(0, 1)
    device, terms = ExactEstimator(fake("ManilaV2"), noise={}), [("Z", [0]), ("Z", [1])]
    outcomes = Outcomes(device, circuit, np.zeros((1, 0)), np.array([[0, 1]]), [terms])
    perfect = Readout(np.ones((500, 5)), np.zeros((500, 5)))
    first, second = outcomes.measure(100, perfect, np.random.default_rng(0))[0][..., 0].T
    assert first.std() == pytest.approx(0.1, rel=0.1)
    assert first == pytest.approx(second)


def test_learned_rates_act_on_the_right_qubit_and_no_other_gate_is_used(tmp_path):
    path, target = tmp_path / "learned.npz", fake("Fez").target
    rates = {"paulis": ["XI", "IY", "ZZ"], "edge_rates": [[0.01, 0.03, 0.1]] * 2}
    np.savez(path, edges=[[0, 1], [1, 2]], edge_ok=[True, False], **rates)
    noise = learned_noise(path)
    for edge in ((0, 1), (1, 0)):
        circuit = QuantumCircuit(2)
        circuit.cz(*edge)
        pub = circuit, [SparsePauliOp("IZ"), SparsePauliOp("ZI")]
        found = ExactEstimator(target, noise=noise).run([pub]).result()[0].data.evs
        assert found == pytest.approx(np.exp([-0.02, -0.06]))
    gates = only_learned_gates(target, noise)["cz"]
    assert {edge for edge, entry in gates.items() if entry.error < 1} == {(0, 1), (1, 0)}


def test_a_gate_dies_after_its_calibration():
    case = Case("real", "ManilaV2", "middle_bond", 4, 3, DEAD_GATE)
    assert max(entry.error for entry in days_of(case)[0]["cx"].values()) < 0.02
    circuit = QuantumCircuit(5)
    circuit.cx([1, 3], [2, 4])
    (result,) = Study(case, 1).device().run([(circuit, ["IIZZI", "IIIZI", "ZZIII"])]).result()
    assert result.data.evs == pytest.approx([0, 0, 0.9], abs=0.09)


def test_the_known_failures_have_their_ideal_values_and_small_terms_are_small():
    known = {("hadamard_test", 5, 25): 0.128, ("small_term", 6, 3): 0.015}
    for case, value in (known | {("middle_bond", 4, 3): 0.848}).items():
        assert workload(*case).exact.item() == pytest.approx(value, abs=5e-4)
    (small,) = (case for case in REPORTING if case.kind == "hubbard")
    assert np.abs(workload(small.kind, small.size, small.depth).exact).max() < 0.06


def test_silent_misses_are_shares_of_all_runs_and_false_alarms_of_the_healthy_ones():
    distances = np.array([[0.5, 3.5], [4.0, 0.5], [2.9, 1.0], [1.0, 1.0], [0.0, 0.0]])
    warned = np.array([False, True, True, False, False])

    def row(case, troubled):
        shares = shares_of_runs(distances, warned, np.full(5, not troubled))
        return Row(case, "real", 4, 1, "defaults", distances=[1.0], **shares)

    results = Results([row("sound", False), row("troubled", True)])
    assert results.silent_misses("defaults") == pytest.approx((1 / 5, 1 - 0.9973**2), rel=1e-3)
    assert results.false_alarms("defaults") == pytest.approx(1 / 3)
    assert Results([row("troubled", True)]).false_alarms("defaults") is None
