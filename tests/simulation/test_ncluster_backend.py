import doctest
import pickle
from itertools import combinations, permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import average_gate_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator, NClusterBackend, _ncluster_backend


def errors(backend, name):
    return np.array([entry.error for _, entry in sorted(backend.target[name].items())])


def test_clusters_are_all_to_all_and_symmetric():
    backend = NClusterBackend()
    cz = backend.target["cz"]
    assert backend.num_qubits == 27
    assert set(cz) == {p for k in range(3) for p in permutations(range(9 * k, 9 * k + 9), 2)}
    assert all(
        (p.error, p.duration) == (cz[b, a].error, cz[b, a].duration) for (a, b), p in cz.items()
    )


def test_the_seed_fixes_the_calibration_and_pickling_keeps_it():
    backend = NClusterBackend(seed=4)
    for same in (NClusterBackend(seed=4), pickle.loads(pickle.dumps(backend))):
        assert (errors(same, "cz") == errors(backend, "cz")).all()
        assert same.qubit_properties(5).t2 == backend.qubit_properties(5).t2
    assert (errors(NClusterBackend(seed=5), "cz") != errors(backend, "cz")).all()


@pytest.mark.parametrize("scale", [1, 100])
def test_values_are_physical_and_never_clipped(scale):
    backend = NClusterBackend(1, 56, noise_scales=[scale])
    qubits = backend.target.qubit_properties
    assert all(0 < qubit.t2 < 2 * qubit.t1 for qubit in qubits)
    for name, bound, distinct in [
        ("cz", 0.75, 56 * 55 // 2),
        ("sx", 0.5, 56),
        ("measure", 0.5, 56),
    ]:
        found = errors(backend, name)
        assert 0 < found.min() < found.max() < bound
        assert len(set(found)) == distinct
    for name in ("sx", "cz"):
        for site, entry in sorted(backend.target[name].items(), key=lambda e: e[1].error)[:12]:
            first, *rest = (
                thermal_relaxation_error(
                    qubits[q].t1, qubits[q].t2, entry.duration
                ).to_quantumchannel()
                for q in site
            )
            assert entry.error > 1 - average_gate_fidelity(first.expand(*rest) if rest else first)


def test_errors_follow_the_reference_without_its_dead_gates():
    real = errors(FakeTorino(), "cz")
    real, drawn = np.log(real[real < 1]), np.log(errors(NClusterBackend(1, 56), "cz"))
    assert drawn.mean() == pytest.approx(real.mean(), abs=0.1)
    assert drawn.std() == pytest.approx(real.std(), rel=0.1)


def test_a_uniform_reference_gives_its_own_values():
    target = FakeManilaV2().target
    for pair in target["cx"]:
        target.update_instruction_properties("cx", pair, InstructionProperties(2e-8, 0.02))
    backend = NClusterBackend(1, 4, reference=target)
    np.testing.assert_allclose(errors(backend, "cz"), 0.02, rtol=0.01)
    assert (backend.dt, backend.target["cz"][0, 1].duration) == (target.dt, 2e-8)


@pytest.mark.parametrize(("given", "expected"), [(None, [1, 2, 1.5]), ([1, 0.5, 4], [1, 0.5, 4])])
def test_clusters_differ_by_their_scales(given, expected):
    backend = NClusterBackend(3, 30, noise_scales=given)
    cz = backend.target["cz"]
    means = [np.mean([cz[pair].error for pair in combinations(c, 2)]) for c in backend.clusters]
    np.testing.assert_allclose(np.divide(means, means[0]), expected, rtol=0.15)


def test_a_grid_transpiles_into_one_cluster_without_swaps():
    circuit = transpile(grid_circuit(), NClusterBackend(), optimization_level=1, seed_transpiler=0)
    assert (circuit.count_ops()["cz"], circuit.count_ops()["sx"]) == (36, 72)
    assert len({qubit // 9 for qubit in circuit.layout.final_index_layout()}) == 1


def test_sampling_agrees_with_the_exact_value_and_readout_error():
    backend = NClusterBackend(2, 28, noise_scales=[1, 20])
    circuit = QuantumCircuit(56)
    circuit.sx([40, 41])
    circuit.cz(40, 41)
    circuit.delay(1, 41, unit="us")
    pub = circuit, "I" * 14 + "ZY" + "I" * 40
    exact = ExactEstimator(backend).run([pub]).result()[0].data.evs
    estimator = BackendEstimatorV2(backend=backend, options={"seed_simulator": 1})
    sampled = estimator.run([pub], precision=0.01).result()[0].data.evs
    readout = np.prod(1 - 2 * errors(backend, "measure")[[40, 41]])
    assert 0.3 < abs(exact) < 0.9
    assert sampled == pytest.approx(exact * readout, abs=0.04)


def test_run_refuses_gates_between_clusters():
    circuit = QuantumCircuit(4)
    circuit.cz(1, 2)
    with pytest.raises(CLPError, match=r"no 'cz' on qubits \(1, 2\)"):
        NClusterBackend(2, 2).run(circuit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_clusters": 0}, "num_clusters"),
        ({"cluster_size": 2.5}, "cluster_size"),
        ({"noise_scales": [1, 2]}, "3 positive"),
        ({"noise_scales": [1, 0, 2]}, "3 positive"),
        ({"noise_scales": [1, 1, 1e9]}, "decay entirely"),
        ({"reference": "torino"}, "BackendV2 or a Target"),
        ({"reference": Target(num_qubits=2)}, "must report"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(CLPError, match=message):
        NClusterBackend(**arguments)


def test_the_example_runs():
    failed, attempted = doctest.testmod(_ncluster_backend)
    assert attempted > failed == 0
