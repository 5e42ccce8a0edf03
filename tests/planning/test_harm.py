"""Mitigation that would do harm is not run, and doubt is named with its cause."""

import re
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


@pytest.mark.parametrize(
    ("size", "layers", "cause"),
    [(2, 150, "too strong to be extrapolated. Shorten"), (8, 2, "Use a larger device")],
)
def test_only_a_circuit_that_crowds_the_device_is_told_to_use_a_larger_one(size, layers, cause):
    target = device(chain(9), error=0.03, spread=0.3)
    native = {"basis_gates": ["cz", "rz", "sx"], "optimization_level": 1}
    circuit = transpile(ansatz(chain(size), layers=layers), **native)
    with pytest.warns(CLPWarning) as caught:
        plan_of(target, circuit, "Z" * size, max_overhead=1e4)
    said = " ".join(str(each.message) for each in caught)
    assert cause in said
    assert ("larger device" in said) == (size == 8)


@pytest.mark.parametrize(("value", "warns"), [(1.0005, False), (1.01, True)])
def test_only_an_overshoot_that_matters_draws_a_warning(value, warns):
    plan = plan_of(fake("Torino"), ghz(2), "ZZ", extrapolator="linear")
    results = ExactEstimator(fake("Torino")).run(plan.pubs).result()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CLPWarning)
        factor = value / plan.combine(results)[0].data.evs
        for result in results:
            result.data.evs[...] *= factor
        (result,) = plan.combine(results)
    assert result.data.evs == pytest.approx(value, abs=1e-9)
    assert any("outside" in text for text in result.metadata["clp"]["warnings"]) == warns


def test_shots_that_buy_nothing_against_the_bias_are_warned_of():
    base = ExactEstimator(device(chain(6), error=0.01), coherent=0, shot_noise=True)
    estimator = CLPEstimator(base, options={"max_fold": 3, "injection": False})
    pub = ansatz(chain(3), layers=30, angle=0.4), "ZZZ"
    with pytest.warns(CLPWarning, match="shots buy nothing") as caught:
        fine = estimator.plan([pub], 0.0005).metadata[0]
    advised = float(re.search(r"precision=([\d.e-]*\d)", str(caught[0].message))[1])
    coarse = estimator.plan([pub], advised).metadata[0]
    assert coarse["total_shots"] < fine["total_shots"] / 8
    assert coarse["expected_error"] < 1.3 * fine["expected_error"]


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
