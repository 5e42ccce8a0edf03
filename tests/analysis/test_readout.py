"""Readout error is undone, its asymmetry too, and what that adds to the error is counted."""

import itertools

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, DataBin, PubResult
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator

from qiskit_clp import CLPEstimator, CLPWarning
from qiskit_clp._demo.workloads import ising_quench
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.stand_in import StandIn
from tests.support import (
    Relay,
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    ideal,
    local,
    near_the_bound,
    on_the_stand_in,
    tilted,
    untwirled,
    without_noise,
)

pytestmark = [near_the_bound, without_noise]


def test_an_odd_term_on_asymmetric_readout():
    base = BackendEstimatorV2(backend=fake("JakartaV2"), options={"seed_simulator": 0})
    estimator = CLPEstimator(base, options={"max_layouts": 6})
    data = estimator.run([(tilted(2), "ZI")], precision=0.005).result()[0].data
    assert data.stds < 0.005
    assert data.evs == pytest.approx(np.cos(1), abs=0.012)


def misread(state, layout, observable, backend):
    """Return the mean that a sampler gives, from the probabilities and the confusion matrices."""
    total = 0.0
    for label, coefficient in observable.items():
        rotated, signs = QuantumCircuit(len(layout)), []
        for slot, qubit in enumerate(layout):
            letter = label[-1 - qubit]
            if letter == "Y":
                rotated.sdg(slot)
            if letter in "XY":
                rotated.h(slot)
            report = backend.properties().qubit_property(qubit)
            up, down = (report[f"prob_meas{a}_prep{b}"][0] for a, b in ("10", "01"))
            signs.append([1, 1] if letter == "I" else [1 - 2 * up, 2 * down - 1])
        outcomes = [np.prod(each) for each in itertools.product(*signs[::-1])]
        total += coefficient * state.evolve(rotated).probabilities() @ outcomes
    return total


def test_terms_of_every_weight_come_out_exactly():
    backend, circuit = fake("GuadalupeV2"), ansatz(chain(4), angle=0.7)
    observables = [
        SparsePauliOp(["ZZZZ", "XZYI", "IIXZ", "IZII"], [1, -2, 3, 0.5]),
        SparsePauliOp("ZIZX"),
    ]
    options = {"strategy": "random", "max_layouts": 6}
    estimator = CLPEstimator(BackendEstimatorV2(backend=backend), options=options)
    plan = estimator.plan([(circuit, observables)], 1e-6)
    state = Statevector(circuit)
    results = [
        PubResult(DataBin(evs=np.array(evs), stds=np.full(len(evs), 1e-9)))
        for pub, layout in zip(plan.pubs, plan.metadata[0]["layouts"], strict=True)
        for evs in [[misread(state, layout, each, backend) for each in pub.observables.tolist()]]
    ]
    expected = np.real([state.expectation_value(each) for each in observables])
    data = plan.combine(results, extrapolator="linear")[0].data
    assert np.abs(data.evs_layouts - expected[:, None]).max() < 1e-5
    assert np.abs(data.evs_unmitigated - expected).max() > 0.01


def test_asymmetry_that_is_too_costly_to_undo_is_named():
    estimator = CLPEstimator(
        BackendEstimatorV2(backend=fake("Torino")), options={"strategy": "random"}
    )
    with pytest.warns(CLPWarning) as caught:
        estimator.plan([(ghz(40), "Z" * 40)], 0.002)
    assert any("too many sub-terms" in str(each.message) for each in caught)


def test_an_unknown_base_is_told_that_readout_is_left_alone():
    backend = fake("JakartaV2")
    plan = CLPEstimator(Relay(BackendEstimatorV2(backend=backend)), backend).plan([(ghz(2), "ZZ")])
    assert "readout error is left alone" in plan.metadata[0]["notes"][0]
    assert "left alone" in str(plan)


def test_when_all_shots_agree_the_error_bar_scales_with_the_coefficient():
    base = BackendEstimatorV2(backend=AerSimulator())
    pub = ghz(2), [SparsePauliOp("ZZ", size) for size in (1, 1000, 1e-4)]
    data = CLPEstimator(base, fake("JakartaV2")).run([pub], 0.05).result()[0].data
    np.testing.assert_allclose(data.stds / [1, 1000, 1e-4], data.stds[0])
    assert 0 < data.stds[0] <= 0.05 + 1e-9


@on_the_stand_in
@few_layouts
@untwirled
def test_at_level_1_the_scatter_is_the_error_bar_and_the_estimator_is_unchanged():
    base = runtime.EstimatorV2(
        StandIn(fake("GuadalupeV2"), seed=0).backend, {"resilience_level": 1}
    )
    before = repr(base.options)
    estimator = CLPEstimator(base, options={"max_layouts": 4, "probes": False, "twirl": False})
    plan = estimator.plan([(ghz(3), "XXX")], 1 / 64)
    runs = [estimator.submit(plan).result()[0].data for _ in range(40)]
    # Each layout has qubits of its own, so its value is one more sample.
    values = np.array([[data.evs, *data.evs_layouts] for data in runs])
    variances = np.mean([np.square([data.stds, *data.stds_layouts]) for data in runs], axis=0)
    ratios = values.var(axis=0, ddof=1) / variances
    assert ratios.mean() ** 0.5 == pytest.approx(1, abs=0.15)
    assert ratios[0] ** 0.5 == pytest.approx(1, abs=0.25)
    assert repr(base.options) == before


@on_the_stand_in
@untwirled
@pytest.mark.parametrize("level", [0, 1])
def test_with_perfect_gates_no_readout_bias_is_left(level):
    cloud = StandIn(fake("Torino"), seed=0, perfect_gates=True)
    estimator = CLPEstimator(
        runtime.EstimatorV2(cloud.backend, {"resilience_level": level}),
        options={"probes": False, "max_layouts": 24, "twirl": False},
    )
    pub = tilted(6), ["X" * 6, "ZZZIII"]
    (result,) = estimator.run([pub], precision=0.003).result()
    data, info = result.data, result.metadata["clp"]
    # Level 1 divides a term by its contrast, which the runtime's precision leaves out, and the
    # measured contrasts may add as much variance again.
    errors = np.array([entry.error for entry in cloud.backend.target["measure"].values()])
    contrasts = np.prod(1 - 2 * errors[info["layouts"]], axis=1) ** level
    amplified = np.average(contrasts**-2, weights=np.square(info["weights"])) ** 0.5
    assert (data.stds < 0.003 * amplified * np.sqrt(2)).all()
    assert (np.abs(data.evs - [np.sin(1), np.cos(1)]) < 3 * data.stds).all()


@pytest.mark.parametrize("probes", ["auto", False])
def test_stale_readout_is_measured_whether_or_not_gates_are(probes):
    today, pub = fake("ManilaV2"), (ising_quench(4, 3), "IZZI")
    errors, bars = [], []
    for day in range(6):
        base = ExactEstimator(tomorrow(today, seed=day), readout=True, shot_noise=True, seed=day)
        estimator = CLPEstimator(base, today, {"max_fold": 3, "probes": probes})
        data = estimator.run([pub], 0.003).result()[0].data
        errors.append(data.evs - ideal(*pub))
        bars.append(data.stds_total)
    assert np.sqrt(np.mean(np.square(errors))) < 0.006
    assert (np.abs(errors) < 3 * np.array(bars)).all()


@few_layouts
@pytest.mark.parametrize("max_fold", [1, 3])
def test_a_circuit_that_needs_an_unreadable_qubit_runs_and_its_terms_are_named(max_fold):
    target = device([*chain(4), (2, 4), (4, 5)], error=0.001)
    target["measure"][3,] = InstructionProperties(1e-6, 0.57)
    pub = ansatz([*chain(4), (2, 4), (4, 5)], angle=0.3), local(6, "Z")
    estimator = CLPEstimator(ExactEstimator(target, readout=True), options={"max_fold": max_fold})
    with pytest.warns(CLPWarning, match=r"cannot be corrected: Z3\. "):
        data = estimator.run([pub]).result()[0].data
    errors = np.abs(data.evs - ideal(*pub))
    assert np.delete(errors, 3).max() < (0.012 if max_fold == 1 else 0.001)
    assert data.stds_total[3] >= 1 > 20 * np.delete(data.stds_total, 3).max()
