from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, ECRGate, RXGate, RZZGate, n_local
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from benchmarks._devices import fake
from benchmarks._measures import depth
from benchmarks._rivals import circuits, fits
from benchmarks._rivals.layouts import Layouts
from benchmarks._rivals.methods import Rivals
from benchmarks._rivals.readout import Calibration, Outcomes
from qiskit_clp.simulation import ExactEstimator

TERMS = [("Z", [0]), ("XY", [0, 1]), ("ZZ", [1, 2])]
OBSERVABLES = [SparsePauliOp.from_sparse_list([(*term, 1)], 3) for term in TERMS]


def chain(gate="cz", layers=2):
    circuit = n_local(3, ["ry", "rz"], "cx", "linear", reps=layers)
    angles = np.random.default_rng(1).uniform(-1, 1, circuit.num_parameters)
    return circuits.native(circuit.assign_parameters(angles), gate)


def ideal(circuit):
    return np.array([Statevector(circuit).expectation_value(each).real for each in OBSERVABLES])


@pytest.mark.parametrize("gate", ["cz", "ecr"])
@pytest.mark.parametrize("factor", [1, 1.5, 3])
def test_folds_and_frames_keep_the_unitary_and_scale_the_gates(gate, factor):
    circuit, rng = chain(gate, layers=4), np.random.default_rng(0)
    plain = circuits.folded(circuit, factor, rng)
    twirled = circuits.twirled(circuit, factor, 4, rng)
    for form in (plain, twirled):
        assert form.circuit.count_ops()[gate] == 8 * form.factor
        assert form.factor == pytest.approx(factor, abs=0.25)
        for angles in form.angles:
            assert Operator(form.circuit.assign_parameters(angles)).equiv(circuit)
    if factor != 1.5:
        assert plain.circuit.count_ops()["sx"] == factor * circuit.count_ops()["sx"]
        assert twirled.circuit.count_ops()["sx"] == factor * 2 * (2 * 8 + 3)


def test_a_partial_fold_scales_the_depth_as_it_does_the_gates_on_every_site():
    circuit = circuits.native(n_local(5, "h", "cz", "pairwise", reps=16), "cz")
    before, after = (
        circuits.twirled(circuit, factor, 4, np.random.default_rng(0)).circuit
        for factor in (1, 1.5)
    )
    assert depth(after) == pytest.approx(1.5 * depth(before), rel=0.05)
    counts = Counter(step.qubits for step in after if step.name == "cz")
    # A fold adds two gates at a time.
    assert list(counts.values()) == pytest.approx([1.5 * 16] * 4, abs=2)


@pytest.mark.parametrize("gate", [CZGate(), ECRGate()], ids=["cz", "ecr"])
def test_a_block_of_frames_cancels_coherent_errors_at_first_order(gate):
    circuit, angle = chain(gate.name), 1e-4
    faulty = QuantumCircuit(2)
    faulty.append(RZZGate(angle), [0, 1])
    faulty.append(RXGate(angle), [0])
    faulty.rz(angle, [0, 1])
    faulty.append(gate, [0, 1])

    def error(form):
        noisy = form.circuit.copy_empty_like()
        for step in form.circuit.data:
            noisy.compose(
                faulty if len(step.qubits) == 2 else step.operation, step.qubits, inplace=True
            )
        values = np.mean([ideal(noisy.assign_parameters(each)) for each in form.angles], axis=0)
        return np.abs(values - ideal(circuit)).max()

    rng = np.random.default_rng(0)
    assert error(circuits.folded(circuit, 1, rng)) > angle / 2
    assert error(circuits.twirled(circuit, 1, 4, rng)) < 100 * angle**2


def test_readout_is_undone_and_shots_scatter_as_the_simulators_do():
    backend, layouts, rng = fake("ManilaV2"), np.array([[2, 1, 0]]), np.random.default_rng(0)
    circuit = chain("cx")
    placed = QuantumCircuit(5).compose(circuit, layouts[0].tolist())
    device = ExactEstimator(backend, noise={}, readout=True, shot_noise=True, seed=0)
    outcomes = Outcomes(
        device, placed, np.zeros((1, 0)), layouts, [TERMS[:1], TERMS[1:2], TERMS[2:]]
    )
    readout = Calibration(device, backend.target).measure(10**9, 2000, rng)
    laid_out = [each.apply_layout(layouts[0].tolist(), 5) for each in OBSERVABLES]
    raw = device.run([(placed, laid_out)], precision=0.02).result()[0].data

    values = outcomes.measure(2500, readout, rng)[0][..., 0]
    assert np.abs(raw.evs - ideal(circuit)).max() > 0.05
    assert values.mean(axis=0) == pytest.approx(ideal(circuit), abs=0.003)
    contrasts = [readout.contrast[0, layouts[0, qubits]].prod() for _, qubits in TERMS]
    assert values.std(axis=0) == pytest.approx(raw.stds / contrasts, rel=0.2)


def test_a_packing_starts_quietest_and_keeps_its_copies_apart():
    target = fake("Torino").target
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    layouts, sums = Layouts(circuit, target).packing(2.0)
    copy_of = {qubit: n for n, layout in enumerate(layouts.tolist()) for qubit in layout}
    assert len(copy_of) == layouts.size > 10
    assert all(copy_of[a] == copy_of[b] for a, b in target["cz"] if {a, b} <= copy_of.keys())
    assert all(tuple(layout) in target["cz"] for layout in layouts.tolist())
    assert sums.tolist() == sorted(sums)
    assert sums[-1] <= 2 * sums[0]


def test_copies_whose_gates_point_different_ways_all_give_the_ideal_values():
    target, circuit = fake("Brisbane").target, chain(layers=1)
    rivals = Rivals(circuit, OBSERVABLES, 2, target, ExactEstimator(target, noise={}), 0)
    for setting in rivals.settings("folding", [3], 0.1).values():
        values = rivals.run(setting, 0, 1, np.random.default_rng(0))
        # The calibration allows for the reported error of X, which this device does not have.
        assert values[0] == pytest.approx(ideal(circuit), abs=0.002)


def test_the_fits_recover_their_own_curves_and_fall_back_on_a_line():
    sums, sure = np.array([1.0, 1.5, 2.0, 3.0]), np.full(4, 1e-8)
    assert fits.line(sums, 0.7 - 0.1 * sums, sure) == pytest.approx(0.7)
    assert fits.exponential(sums, -0.7 * np.exp(-sums), sure) == pytest.approx(-0.7)
    assert fits.exponential(sums, 0.7 - 0.1 * sums, sure + 1) == pytest.approx(0.7)


def test_folding_recovers_an_exponential_and_falls_back_on_a_line():
    def unfolded(fit, plain, folded):
        return fit(1.5, *((np.array([each]), np.full((1, 2), 1e-8)) for each in (plain, folded)))[0]

    kept = np.array([0.5, 0.2])
    assert unfolded(fits.unfolded_copies, 0.8 * kept, 0.8 * kept**1.5) == pytest.approx(0.8)
    assert unfolded(fits.unfolded_means, [0.1, 0.3], [0.1, 0.1]) == pytest.approx(0.8)
    assert unfolded(fits.unfolded_means, [0.1, 0.1], [-0.1, -0.1]) == pytest.approx(0.5)
