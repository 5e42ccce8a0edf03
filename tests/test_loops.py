"""Repeated, concurrent and variational use."""

import copy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import COBYLA
from scipy.optimize import minimize

from qiskit_clp import CLPEstimator
from qiskit_clp._planning import device_cache
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, device, ghz, lattice, random_observables

SMALL = device(lattice(3, 3), error=0.02)
ISING = SparsePauliOp(["ZZ", "XI", "IX"])
GROUND = -np.sqrt(5)


@pytest.fixture
def designs(monkeypatch):
    """Count how often a design is searched for."""
    calls, find = [], device_cache.candidates_for
    monkeypatch.setattr(device_cache, "candidates_for", lambda *a: calls.append(a) or find(*a))
    return calls


def test_a_vqe_by_scipy_plans_once(designs):
    estimator, circuit = (
        CLPEstimator(ExactEstimator(SMALL), options={"max_layouts": 4}),
        real_amplitudes(2, reps=1),
    )

    def data(values):
        return estimator.run([(circuit, ISING, values)]).result()[0].data

    best = minimize(lambda values: float(data(values).evs), np.ones(4), method="COBYLA", tol=1e-3)
    assert abs(best.fun - GROUND) < abs(data(best.x).evs_unmitigated - GROUND) / 5
    assert len(designs) == 1


def test_a_vqe_by_qiskit_algorithms_plans_once(designs):
    estimator = CLPEstimator(ExactEstimator(SMALL), options={"max_layouts": 4})
    vqe = VQE(estimator, real_amplitudes(2, reps=1), COBYLA(tol=1e-3), initial_point=np.ones(4))
    assert vqe.compute_minimum_eigenvalue(ISING).eigenvalue == pytest.approx(GROUND, abs=3e-3)
    assert len(designs) == 1


def test_circuits_that_differ_only_in_their_parameters_names_share_a_design(designs):
    circuits = [real_amplitudes(3, reps=1, parameter_prefix=name) for name in "abc"]
    CLPEstimator(ExactEstimator(SMALL)).plan([(each, "ZZZ", np.ones(6)) for each in circuits])
    assert len(designs) == 1


def test_a_refreshed_calibration_gives_a_new_plan():
    target = device(lattice(3, 3))
    estimator = CLPEstimator(ExactEstimator(target))
    before = estimator.plan([(ghz(2), "ZZ")]).metadata[0]["layouts"]
    a, b = before[0]
    for edge in ((a, b), (b, a)):
        target.update_instruction_properties("cz", edge, InstructionProperties(1e-7, 1.0))
    after = estimator.plan([(ghz(2), "ZZ")]).metadata[0]["layouts"]
    assert {a, b} not in map(set, after)


def test_concurrent_runs_give_what_single_ones_give():
    pubs = [(ansatz(chain(2 + n % 3), seed=n), random_observables(2 + n % 3)) for n in range(9)]
    shared, alone = (
        CLPEstimator(ExactEstimator(SMALL), options={"max_layouts": 8}) for _ in range(2)
    )
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda pub: shared.run([pub]).result()[0].data.evs, pubs))
    np.testing.assert_allclose(
        found, [alone.run([pub]).result()[0].data.evs for pub in pubs], atol=1e-12
    )


def test_inputs_are_left_alone_and_outputs_are_not_shared():
    circuit, values = real_amplitudes(2, reps=1).measure_all(inplace=False), np.ones(4)
    circuit.metadata = {"tag": 1}
    before = copy.deepcopy((circuit, ISING))
    estimator = CLPEstimator(ExactEstimator(SMALL))
    job = estimator.run([(circuit, ISING, values)])
    expected = job.result()[0].data.evs
    assert (circuit, ISING, circuit.metadata, values.tolist()) == (*before, {"tag": 1}, [1] * 4)
    assert job.result()[0].metadata["circuit_metadata"] == {"tag": 1}
    for pub in job.plan.pubs:
        pub.circuit.clear()
    job.result()[0].metadata["clp"]["layouts"].clear()
    plan = estimator.plan([(circuit, ISING, values)])
    values[:] = 0
    assert plan.combine(estimator.base_estimator.run(plan.pubs).result())[0].data.evs == expected


def test_importing_loads_no_heavy_package():
    script = "import sys; from qiskit_clp import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "qiskit_clp" in loaded
    heavy = {
        "qiskit_aer",
        "qiskit_ibm_runtime",
        "qiskit_addon_utils",
        "matplotlib",
        "qiskit_clp.simulation",
    }
    assert not loaded & heavy
