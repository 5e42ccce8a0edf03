"""Mitigation that would do harm is not run, and doubt is named with its cause."""

import warnings

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties

from qiskit_clp import CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.support import (
    ansatz,
    chain,
    device,
    fake,
    ghz,
    ideal,
    lattice,
    local,
    mitigate,
    near_the_bound,
    plan_of,
)


@near_the_bound
def test_the_neighbours_of_a_wide_ghz_state_each_get_weights_of_their_own():
    data = mitigate(fake("Torino"), ghz(78), local(78, "ZZ")).data
    errors = np.abs(data.evs - 1)
    assert np.median(errors) < np.median(1 - data.evs_unmitigated) / 20
    assert np.mean(errors < 2 * data.stds_total) > 0.85
    assert data.stds_total.max() < 0.02


def test_a_circuit_that_fills_the_device_runs_on_its_quietest_layout():
    pub = ansatz(chain(5), gate="cx"), "Z" * 5
    with pytest.warns(CLPWarning, match="not mitigated"):
        result = mitigate(fake("ManilaV2"), *pub)
    assert result.metadata["clp"]["weights"] == [1]
    assert result.data.evs == pytest.approx(result.data.evs_unmitigated, abs=1e-12)
    assert 0.2 < abs(result.data.evs - ideal(*pub)) / result.data.stds_total < 2


def test_a_strategy_that_was_asked_for_still_runs_and_warns():
    today = fake("JakartaV2")
    options = {"strategy": "balanced", "max_layouts": 2, "max_overhead": 1000, "probes": False}
    estimator = CLPEstimator(ExactEstimator(tomorrow(today, seed=0)), today, options)
    with pytest.warns(CLPWarning, match="do harm"):
        plan = estimator.plan([(ansatz(chain(4), gate="cx"), "ZZZZ")])
    assert len(plan.pubs) > 1


def test_a_lever_too_short_to_afford_runs_one_layout():
    with pytest.warns(CLPWarning, match="not mitigated.*overhead would be"):
        plan = plan_of(device(lattice(3, 3), spread=0.01), ghz(3), "ZZZ")
    assert len(plan.pubs) == 1


@pytest.mark.parametrize("precision", [0, 0.03])
@pytest.mark.parametrize("layers", [1, 60, 400])
def test_two_qubits_are_never_told_to_use_a_larger_device(layers, precision):
    circuit = transpile(
        ansatz(chain(2), layers=layers), basis_gates=["cz", "rz", "sx"], optimization_level=1
    )
    circuit.delay(20, unit="us")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        info = plan_of(fake("Torino"), circuit, "ZZ", None, precision).metadata[0]
    assert not any("larger device" in text or "more qubits" in text for text in info["warnings"])


def test_a_slight_overshoot_draws_no_warning():
    values = [mitigate(fake(name), ghz(2), "ZZ").data.evs for name in ("Torino", "Fez", "Miami")]
    assert 1 < max(values) < 1.001


@near_the_bound
def test_rates_from_a_function_are_read_for_each_plan():
    first, second = (device(lattice(3, 3), error=0.02, seed=seed) for seed in (0, 1))
    truth = [first]

    def rates(name, qubits):
        return truth[0][name][qubits].error

    estimator = CLPEstimator(ExactEstimator(second), first, {"channels": rates})
    pub = ansatz(chain(3), layers=4, angle=0.4), "ZZZ"
    estimator.plan([pub])
    truth[0] = second
    assert estimator.run([pub]).result()[0].data.evs == pytest.approx(ideal(*pub), abs=2e-3)


def test_the_plan_names_a_dead_gate_and_gives_the_depths():
    target = device([*lattice(2, 2), (3, 4), (4, 5), (5, 6), (6, 7)])
    circuit = transpile(ansatz(lattice(2, 2)), target=target, seed_transpiler=0)
    for edge in ((0, 1), (1, 0)):
        target.update_instruction_properties("cz", edge, InstructionProperties(1e-7, 1.0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plan = plan_of(target, circuit, SparsePauliOp("ZZZZ").apply_layout(circuit.layout))
    info = plan.metadata[0]
    assert "cz on qubits (0, 1)" in " ".join(info["notes"])
    assert circuit.depth() == info["depth_before"] < info["depth"]
    assert info["depth"] == max(pub.circuit.depth() for pub in plan.pubs)


@pytest.mark.parametrize(("twirl", "framed"), [("auto", False), (True, True)])
def test_a_circuit_without_any_signal_is_twirled_only_on_request(twirl, framed):
    base = ExactEstimator(device(chain(4), error=0.02), coherent=0)
    estimator = CLPEstimator(base, options={"twirl": twirl})
    with pytest.warns(CLPWarning, match="not mitigated|too strong"):
        plan = estimator.plan([(ansatz(chain(3), layers=150), "ZZZ")], 0.01)
    assert any(pub.circuit.num_parameters for pub in plan.pubs) == framed
    assert plan.metadata[0]["twirl"].startswith("yes" if framed else "no: no term has any signal")
    assert abs(plan.combine(base.run(plan.pubs).result())[0].data.evs) < 0.05


def test_a_run_that_is_not_mitigated_takes_the_shots_of_a_plain_one():
    with pytest.warns(CLPWarning, match="not mitigated|too strong"):
        plan = plan_of(
            device(chain(4), error=0.02), ansatz(chain(3), layers=150), "ZZZ", None, 0.01
        )
    assert (plan.metadata[0]["sampling_overhead"], plan.metadata[0]["total_shots"]) == (1, 10_000)
