"""The primitive's contract: PUBs, refusals, shot noise, jobs and executors."""

import doctest
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.providers import JobStatus
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import Target

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator, _exact_estimator, _task

A, B = Parameter("a"), Parameter("b")
IDEAL = Target.from_configuration(["h", "rx", "rz", "u", "cx", "rzz", "crx", "ccx"], num_qubits=4)
OBSERVABLES = [SparsePauliOp(["IXYZ", "IIII", "ZIZI"], [0.5, 2, -1]), "IIIX", "IZYI", "IYXX"]


def parametric():
    circuit = QuantumCircuit(4, metadata={"tag": 1})
    circuit.h([0, 1, 2])
    circuit.rzz(B, 2, 0)
    circuit.rx(A * B + 0.3, 0)
    circuit.cx(0, 2)
    circuit.u(A, 0.2, B.sin(), 1)
    circuit.ccx(2, 0, 1)
    circuit.crx(2 * A, 1, 2)
    circuit.u(0.4, 0.5, 0.6, 2)
    circuit.rz(A, 0)
    return circuit


@pytest.fixture(scope="module")
def noisy(device, native_circuit, paulis):
    target = device(4)
    circuit = native_circuit(target, 6, 0)
    circuit.rz(2 * A, 0)
    circuit.sx(0)
    return target, [(circuit, paulis(4, 0), np.linspace(0, k, 3)[:, None, None]) for k in (1, 2)]


def values(estimator, pubs, **options):
    return np.array([result.data.evs for result in estimator.run(pubs, **options).result()])


@pytest.mark.parametrize(
    ("observables", "sets"),
    [((), ()), ((4,), ()), ((), (3,)), ((4,), (4,)), ((1, 4), (3, 1)), ((2, 2), (3, 2, 1))],
)
def test_broadcasting_matches_the_statevector_estimator(observables, sets):
    array = np.empty(4, object)
    for i, observable in enumerate(OBSERVABLES):
        array[i] = observable
    pub = (
        parametric(),
        array.reshape(observables).tolist() if observables else OBSERVABLES[0],
        np.random.default_rng(0).normal(size=(*sets, 2)),
    )
    found, expected = (
        e.run([pub]).result()[0] for e in (ExactEstimator(IDEAL), StatevectorEstimator())
    )
    assert found.data.shape == found.data.evs.shape == found.data.stds.shape == expected.data.shape
    assert isinstance(found.data.evs, np.ndarray)
    assert found.metadata == {"target_precision": 0.0, "circuit_metadata": {"tag": 1}}
    np.testing.assert_allclose(found.data.evs, expected.data.evs, atol=1e-12)
    assert not found.data.stds.any()


def test_parameters_bind_by_name_across_tasks(monkeypatch):
    monkeypatch.setattr(_task, "_TASK_SECONDS", 1e-9)
    a, b = np.random.default_rng(0).normal(size=(2, 5, 1, 1))
    found = values(ExactEstimator(IDEAL), [(parametric(), OBSERVABLES, {("b",): b, ("a",): a})])
    pub = parametric(), OBSERVABLES, np.concatenate([a, b], axis=-1)
    np.testing.assert_allclose(found, values(StatevectorEstimator(), [pub]), atol=1e-12)


def test_projectors_match_their_pauli_expansions():
    circuit = parametric().assign_parameters([0.3, 0.8])
    projectors = [SparseObservable(label) for label in ("0+r1", "Il-Z", "1III", "+0IX")]
    expanded = [SparsePauliOp.from_sparse_observable(p) for p in projectors]
    np.testing.assert_allclose(
        values(ExactEstimator(IDEAL), [(circuit, projectors)]),
        values(StatevectorEstimator(), [(circuit, expanded)]),
        atol=1e-12,
    )


def test_empty_jobs_circuits_and_arrays():
    estimator = ExactEstimator(IDEAL)
    assert estimator.run([]).done()
    assert len(estimator.run([]).result()) == 0
    assert values(estimator, [(QuantumCircuit(2), ["ZZ", "XI", "II"])]).tolist() == [[1, 0, 1]]
    assert values(estimator, [(QuantumCircuit(2), "II")], precision=0.1).tolist() == [1]
    assert values(estimator, [(parametric(), "ZZZZ", np.zeros((0, 2)))]).shape == (1, 0)


def box(circuit):
    with circuit.box():
        circuit.x(0)


def branch(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(0)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.h(0), r"found 'h' on qubits \(0,\)"),
        (lambda c: c.ecr(0, 2), r"no 'ecr' on qubits \(0, 2\)"),
        (lambda c: c.ecr(1, 0), r"no 'ecr' on qubits \(1, 0\)"),
        (lambda c: c.measure(0, 0), "'measure'"),
        (lambda c: c.rz(np.nan, 0), "must be finite"),
        (lambda c: c.delay(c.add_stretch("s"), 0), "numeric duration"),
        (box, "'box'"),
        (branch, "'if_else'"),
    ],
)
def test_run_refuses_instructions_by_name(device, add, message):
    circuit = QuantumCircuit(3, 1)
    add(circuit)
    with pytest.raises(CLPError, match=message):
        ExactEstimator(device(3, "ecr", edges=[(0, 1), (1, 2)])).run([(circuit, "ZII")])


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ((QuantumCircuit(5), "ZIIII"), "4 qubits, but has 5"),
        ((parametric(), "ZIII", [0.0, np.inf]), "must be finite"),
        ((QuantumCircuit(1), "Z", None, np.nan), "precision"),
    ],
)
def test_run_refuses_bad_pubs(pub, message):
    with pytest.raises(CLPError, match=message):
        ExactEstimator(IDEAL).run([pub])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("backend", "torino"),
        ("seed", -1),
        ("executor", 2),
        ("max_memory", 0),
        ("default_precision", -1),
    ],
)
def test_bad_arguments_are_refused(name, value):
    with pytest.raises(CLPError, match=name.removeprefix("default_")):
        ExactEstimator(**{"backend": IDEAL, name: value})


def test_shot_noise_is_gaussian_and_independent():
    circuit = QuantumCircuit(1)
    circuit.rx(A, 0)
    pub = circuit, [["Z"], ["I"]], np.ones((4000, 1))
    estimator = ExactEstimator(IDEAL, default_precision=0.1, seed=5)
    results = [*estimator.run([pub, pub, (*pub, 0.3)]).result(), *estimator.run([pub]).result()]
    draws = []
    for result, precision in zip(results, [0.1, 0.1, 0.3, 0.1], strict=True):
        assert (result.data.stds == [[precision], [0]]).all()
        assert (result.data.evs[1] == 1).all()
        draws.append((result.data.evs[0] - np.cos(1)) / precision)
    np.testing.assert_allclose(np.mean(draws, axis=1), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(draws), np.eye(4), atol=0.09)


def test_a_pickled_estimator_continues_its_seeded_stream(noisy):
    target, pubs = noisy
    estimator = ExactEstimator(
        target, noise={("sx", (0,)): np.eye(4)}, default_precision=0.1, seed=1
    )
    first = values(estimator, pubs)
    clone = pickle.loads(pickle.dumps(estimator))
    second = values(estimator, pubs)
    assert (estimator.backend, clone.default_precision) == (target, 0.1)
    assert (values(clone, pubs) == second).all()
    assert (first != second).all()


def test_concurrent_runs_agree(noisy):
    target, pubs = noisy
    estimator = ExactEstimator(target)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: values(estimator, pubs), range(8)))
    assert (np.array(found) == values(estimator, pubs)).all()


def test_run_does_not_wait_and_keeps_its_own_copy(noisy):
    target, pubs = noisy
    expected = values(ExactEstimator(target), pubs[:1])[0]
    circuit, observables, angles = pubs[0][0].copy(), pubs[0][1], pubs[0][2].copy()
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 30)
        estimator = ExactEstimator(target, executor=pool)
        kept, dropped = estimator.run([(circuit, observables, angles)]), estimator.run(pubs)
        waiting = kept.running(), kept.in_final_state(), dropped.cancel()
        circuit.clear()
        angles[:] = 0
        release.set()
    assert waiting == (True, False, True)
    assert (kept.result()[0].data.evs == expected).all()
    assert kept.result() is kept.result()
    assert (kept.done(), kept.cancel(), dropped.cancelled()) == (True, False, True)
    with pytest.raises(CancelledError):
        dropped.result()


def test_a_failure_shows_in_the_job():
    circuit = QuantumCircuit(1)
    circuit.rz(A**0.5, 0)
    job = ExactEstimator(IDEAL).run([(circuit, "Z", [-1.0])])
    with pytest.raises(CLPError, match="real and finite"):
        job.result()
    assert job.status() is JobStatus.ERROR


def assert_same_as_without(executor, target, pubs):
    found, expected = (
        values(ExactEstimator(target, seed=3, executor=e), pubs, precision=0.01)
        for e in (executor, None)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


def test_a_process_pool_gives_the_same_values(noisy):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_as_without(pool, *noisy)
        assert_same_as_without(pool, IDEAL, [(parametric(), OBSERVABLES, [0.1, 0.2])])


def test_a_dask_cluster_gives_the_same_values(noisy):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_without(client.get_executor(), *noisy)


def test_tasks_do_not_grow_with_the_device(device):
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            sizes.append(len(pickle.dumps((function, arguments))))
            return super().submit(function, *arguments)

    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    with Weighing(1) as pool:
        for size in (2, 30):
            ExactEstimator(device(size), executor=pool).run([(circuit, "ZZ")])
    assert sizes[0] == sizes[1] < 10_000


def test_imports_are_lazy():
    script = """
import sys, qiskit_clp
print("qiskit_clp.simulation" in sys.modules)
import qiskit_clp.simulation
print("qiskit_aer" in sys.modules, "qiskit_ibm_runtime" in sys.modules)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False"] * 3
    )


def test_the_example_runs():
    failed, attempted = doctest.testmod(_exact_estimator)
    assert attempted > failed == 0
