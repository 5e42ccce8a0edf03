"""What a plan says of the user's own observables."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit_ibm_runtime import SamplerV2

from benchmarks.drift.workloads import workload
from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.stand_in import StandIn
from tests.support import ansatz, chain, device, fake, on_the_stand_in

EFFECTS = {"idle_decay": True, "heron_mix": 0, "coherent": 0, "readout": True, "shot_noise": True}


@pytest.mark.parametrize("unit", [1, 27.2])
def test_the_forecast_of_an_energy_is_about_its_error_bar_in_any_unit(unit):
    circuit, (hamiltonian,), *_ = workload("H2", 4, 0)
    base = ExactEstimator(tomorrow(fake("Torino"), seed=0), seed=0, **EFFECTS)
    estimator = CLPEstimator(base, fake("Torino"), {"max_layouts": 24})
    job = estimator.run([(circuit, unit * hamiltonian)], shots=300_000)
    forecast = job.plan.metadata[0]["expected_observable_errors"]
    assert 0.5 < forecast / job.result()[0].data.stds_total < 2
    assert f"{forecast:.2g} for your observables" in str(job.plan)


@pytest.mark.parametrize("shape", [(3, 1), (3, 3), (3,)])
def test_forecasts_and_weights_follow_the_observables_through_any_broadcast(shape):
    circuit = real_amplitudes(2, reps=1)
    observables = [{"ZZ": 3.0, "XX": 4.0}, {"II": 7.0}, {"ZI": 1.0}]
    values = np.random.default_rng(0).uniform(0, 1, (*shape, circuit.num_parameters))
    job = CLPEstimator(ExactEstimator(device(chain(6)))).run([(circuit, observables, values)])
    info, data = job.plan.metadata[0], job.result()[0].data
    sizes = np.divide(info["expected_observable_errors"], info["expected_error"])
    np.testing.assert_allclose(np.broadcast_to(sizes, data.shape), np.ones(data.shape) * [5, 0, 1])
    assert data.weights_layouts.shape == data.decays_layouts.shape == data.evs_layouts.shape
    np.testing.assert_allclose(data.weights_layouts.sum(axis=-1), np.ones(data.shape) * [1, 0, 1])


@on_the_stand_in
def test_a_large_hamiltonian_is_told_why_it_gets_few_copies():
    estimator = CLPEstimator(SamplerV2(StandIn(fake("Torino")).backend), options={"twirl": False})
    large = SparsePauliOp(pauli_basis(5)[1:])
    plan = estimator.plan([(ansatz(chain(5)), each) for each in (large, "ZZZZZ")], 0.05)
    assert "up to 3 copies" in plan.metadata[0]["packing"]
    assert "have 1,023 Pauli terms" in plan.metadata[0]["packing"]
    assert "Pauli terms" not in plan.metadata[1]["packing"]
