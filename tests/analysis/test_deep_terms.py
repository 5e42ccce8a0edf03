"""Terms that have lost most of their signal, against closed formulas and the statevector."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit

from benchmarks.drift.workloads import workload
from qiskit_clp import CLPEstimator
from qiskit_clp._analysis.extrapolation import outruns
from qiskit_clp._analysis.term_weights import slope_weights
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.support import device, ideal, lattice, local

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_clp.CLPWarning")
TODAY = device(lattice(3, 4), error=0.008, spread=0.4)
ANGLE = 0.5


def echo(gates):
    """Z on the first qubit is cos(ANGLE), and decays by the same factor at each gate."""
    circuit = QuantumCircuit(2)
    circuit.ry(ANGLE, 0)
    for _ in range(gates):
        circuit.cz(0, 1)
        circuit.barrier()
    return circuit


@pytest.mark.parametrize("day", range(3))
def test_folds_undo_each_layouts_own_decay_though_the_calibration_is_off(day):
    base = ExactEstimator(tomorrow(TODAY, seed=day))
    estimator = CLPEstimator(base, TODAY, {"max_fold": 3, "probes": False})
    data = estimator.run([(echo(120), "IZ")]).result()[0].data
    assert data.evs_unmitigated < 0.7 * np.cos(ANGLE)
    assert data.evs == pytest.approx(np.cos(ANGLE), abs=0.005)


def test_a_layout_whose_signal_is_lost_in_shot_noise_does_no_harm():
    later = copy.deepcopy(TODAY)
    options = {"probes": True, "twirl": False}
    base = ExactEstimator(TODAY, shot_noise=True)
    plan = CLPEstimator(base, TODAY, options).plan([(echo(120), "IZ")], shots=1e6)
    a, b = plan.metadata[0]["layouts"][np.argmin(plan.metadata[0]["weights"])]
    later["cz"][a, b].error = later["cz"][b, a].error = 0.06
    results = ExactEstimator(later, shot_noise=True, seed=0).run(plan.pubs).result()
    data = plan.combine(results)[0].data
    assert np.abs(data.evs_layouts).min() < 0.02
    assert abs(data.evs - np.cos(ANGLE)) < min(2 * data.stds_total, 0.05)


@pytest.mark.parametrize("max_fold", [1, 3])
def test_small_terms_of_a_deep_circuit_are_not_blown_up(max_fold):
    circuit, terms = (
        workload("kicked", 3, 30).circuit,
        [*local(3, "Y"), *local(3, "XZ"), *local(3, "YZ")],
    )
    exact = ideal(circuit, terms)
    assert (np.abs(exact) < 0.1).sum() >= 2
    base = ExactEstimator(tomorrow(TODAY, seed=0), seed=0)
    options = {"max_fold": max_fold, "probes": False, "max_layouts": 16}
    data = CLPEstimator(base, TODAY, options).run([(circuit, terms)], shots=4e6).result()[0].data
    assert np.linalg.norm(data.evs - exact) < np.linalg.norm(data.evs_unmitigated - exact)
    assert (np.abs(data.evs - exact) < 3 * data.stds_total).all()


def test_only_a_clear_fall_takes_the_models_rate():
    decays, stds = np.linspace(0.5, 2, 8), np.full(8, 0.002)
    through_zero = 0.6 * np.exp(-3 * decays) - 0.05 * np.exp(-decays / 2)
    flat, noise = np.full(8, 0.1), 0.002 * np.random.default_rng(0).normal(size=8)
    values = np.array([through_zero, -through_zero, flat, noise])
    found = outruns(values, stds, slope_weights(decays, stds**2), decays)
    assert found.tolist() == [1, 1, 0, 0]
