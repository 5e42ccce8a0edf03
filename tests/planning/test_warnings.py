"""It says when not to trust it, and only then."""

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable

from benchmarks._devices import drifted
from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.support import (
    ansatz,
    both_strategies,
    chain,
    device,
    fake,
    ghz,
    lattice,
    mitigate,
    plan_of,
    random_observables,
)

SMALL = device(lattice(4, 4))
PUB = ansatz(chain(4), layers=4, angle=0.6), ["ZZZZ", "IZZI", *random_observables(4)]


@both_strategies
@pytest.mark.parametrize(
    ("name", "precision"), [("Torino", 0.001), ("Sherbrooke", 0), ("Miami", 0.03)]
)
def test_a_sound_run_draws_none_even_with_mild_drift(name, precision, strategy):
    target = fake(name).target
    base = ExactEstimator(drifted(target, 0.1, 0), seed=0)
    result = (
        CLPEstimator(base, target, {"strategy": strategy}).run([PUB], precision=precision).result()
    )
    assert result[0].metadata["clp"]["warnings"] == []


def test_strong_noise_is_named_before_anything_is_spent():
    with pytest.warns(CLPWarning, match="too strong"):
        plan = plan_of(device(lattice(4, 4), error=0.03), ansatz(chain(4), layers=40), "ZZZZ")
    assert "too strong" in str(plan)


def test_a_wide_circuit_is_judged_by_what_its_observable_feels():
    circuit = ansatz(chain(60)[::2] + chain(60)[1::2], layers=5)
    local = SparseObservable.from_sparse_list([("Z", [30], 1)], 60)
    estimator = CLPEstimator(ExactEstimator(fake("Fez")), options={"max_overhead": 100})
    assert min(estimator.plan([(circuit, local)]).metadata[0]["error_sums"]) > 1.2
    with pytest.warns(CLPWarning, match="too strong"):
        estimator.plan([(circuit, "Z" * 60)])


def test_noise_far_stronger_than_reported_is_named():
    base = ExactEstimator(device(lattice(4, 4), error=0.15))
    with pytest.warns(CLPWarning) as caught:
        CLPEstimator(base, SMALL).run([(ansatz(chain(4), layers=5, angle=0.1), "ZZZZ")]).result()
    assert any("too strong" in str(warning.message) for warning in caught)


@both_strategies
@pytest.mark.parametrize("precision", [0, 0.0005])
def test_a_noiseless_base_is_named(precision, strategy):
    estimator = CLPEstimator(
        ExactEstimator(SMALL, noise={}, seed=0), options={"strategy": strategy}
    )
    with pytest.warns(CLPWarning, match="noiseless") as caught:
        result = estimator.run([PUB], precision=precision).result()[0]
    assert [f"PUB 0: {text}" for text in result.metadata["clp"]["warnings"]] == [
        str(w.message) for w in caught
    ]


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "cyclic"}, {"strategy": "cyclic", "channels": "infidelity"}]
)
@pytest.mark.parametrize("seed", [1, 2])
def test_another_devices_calibration_is_named(seed, options):
    base = ExactEstimator(device(lattice(4, 4), seed=seed))
    with pytest.warns(CLPWarning) as caught:
        CLPEstimator(base, SMALL, options).run([PUB]).result()
    assert any("drifted" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("observable", ["XXX", SparseObservable("000") + SparseObservable("111")])
def test_a_value_out_of_range_is_named_and_not_clipped(observable):
    # With less noise on the quiet layouts than reported, the extrapolation overshoots.
    truth = device(lattice(4, 4))
    for properties in truth["cz"].values():
        properties.error = 0.004 * (properties.error / 0.004) ** 1.3
    with pytest.warns(CLPWarning, match="outside the observable's range"):
        result = CLPEstimator(ExactEstimator(truth), SMALL).run([(ghz(3), observable)]).result()
    assert result[0].data.evs > 1


def test_rates_of_either_sign_take_the_linear_extrapolator():
    angles = dict(zip(lattice(4, 4), np.random.default_rng(0).normal(0, 0.01, 24), strict=True))
    assert (
        mitigate(SMALL, ghz(2), "ZI", noise={}, channels=angles).metadata["clp"]["extrapolator"]
        == "linear"
    )
    with pytest.raises(CLPError, match="negative"):
        plan_of(SMALL, ghz(2), "ZI", channels=angles, extrapolator="exponential")


@pytest.mark.filterwarnings("ignore:.*sampling overhead is")
@pytest.mark.parametrize(("name", "size"), [("ManilaV2", 4)])
def test_a_device_with_too_few_good_layouts_is_named(name, size):
    base = ExactEstimator(tomorrow(fake(name), seed=0))
    with pytest.warns(CLPWarning, match="too few good layouts"):
        CLPEstimator(base, fake(name)).plan([(ansatz(chain(size), gate="cx"), "Z" * size)], 0.01)


def test_shot_noise_over_a_long_sweep_at_the_bound_draws_none():
    circuit = ghz(2)
    circuit.rz(Parameter("t"), 0)
    result = (
        CLPEstimator(ExactEstimator(SMALL, seed=0))
        .run([(circuit, "ZZ", np.zeros((200, 1)))], precision=0.02)
        .result()[0]
    )
    assert (result.data.evs > 1 + 2 * result.data.stds).any()
    assert result.metadata["clp"]["warnings"] == []


def test_rates_for_too_few_pairs_are_named():
    with pytest.raises(CLPError, match="channels covers at most 3"):
        plan_of(SMALL, ghz(4), "ZZZZ", channels={(0, 1): 0.01, (1, 2): 0.02})


def test_a_precision_that_is_met_is_not_called_missed():
    half = ansatz(chain(4), layers=6)
    mirror = half.copy()
    mirror.barrier()
    mirror.compose(half.inverse(), inplace=True)
    base = ExactEstimator(fake("Torino"), shot_noise=True, seed=0)
    plan = CLPEstimator(base).plan([(mirror, ["ZZZZ", "IZII"])], 0.05)
    for results in base.run(plan.pubs)._redrawn(12):
        assert plan.combine(results)[0].data.stds.max() < 0.05


def test_a_result_shares_nothing_with_its_plan():
    circuit = ghz(2)
    circuit.metadata = {"tags": ["a"]}
    plan = plan_of(SMALL, circuit, "ZI")
    results = ExactEstimator(SMALL).run(plan.pubs).result()
    circuit.metadata["tags"].append("b")
    spoiled = plan.combine(results)[0].metadata
    spoiled["circuit_metadata"]["tags"].append("c")
    spoiled["clp"]["notes"].append("c")
    fresh = plan.combine(results)[0].metadata
    assert (fresh["circuit_metadata"], fresh["clp"]["notes"]) == ({"tags": ["a"]}, [])
