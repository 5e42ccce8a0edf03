"""Jobs keep to the limits of the service, of the user and of the base estimator."""

import importlib
import warnings

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp._base.runtime import with_time_limit
from qiskit_clp._circuits.compaction import active_qubits
from qiskit_clp._demo.workloads import ising_quench
from qiskit_clp.simulation import ExactEstimator, tomorrow
from tests.stand_in import StandIn
from tests.support import Relay, fake, few_layouts, on_the_stand_in, tilted

pytestmark = few_layouts


def on_hardware(name, options=None, **ours):
    return CLPEstimator(runtime.EstimatorV2(StandIn(fake(name)).backend, options), options=ours)


def waits(plan, rep_delay):
    """Return the least seconds of each job: the wait between its shots."""
    return [
        rep_delay * sum(pub.parameter_values.size / pub.precision**2 for pub in batch)
        for batch in plan.batches
    ]


@on_the_stand_in
def test_no_job_nears_the_three_hours_after_which_it_is_cancelled():
    plan = on_hardware("Miami", max_fold=3).plan([(ising_quench(4, 6), "IZZI")], 0.0002)
    assert sum(waits(plan, 4e-3)) > 3 * 3600
    assert max(waits(plan, 4e-3)) < 0.8 * 3 * 3600


@on_the_stand_in
def test_the_users_own_limit_splits_jobs_or_is_named():
    pubs = [(ising_quench(4, 6), "IZZI")]
    unlimited = on_hardware("GuadalupeV2", probes=True).plan(pubs, 0.004)
    limited = on_hardware("GuadalupeV2", {"max_execution_time": 60}, probes=True)
    assert max(waits(unlimited, 250e-6)) > 60
    assert max(waits(limited.plan(pubs, 0.004), 250e-6)) < 48
    with pytest.raises(CLPError, match=r"60 s of QPU time.*Plan again"):
        limited.submit(unlimited)
    with pytest.raises(CLPError, match="raise max_execution_time"):
        limited.plan(pubs, 0.0002)


@on_the_stand_in
@pytest.mark.filterwarnings("ignore:.*shots buy nothing")
def test_barriers_that_the_runtime_drops_cost_nothing():
    estimator = on_hardware("GuadalupeV2", probes=False)
    step = transpile(ising_quench(4, 1), basis_gates=["cx", "rz", "sx"], seed_transpiler=0)
    plain, fenced = step.copy(), step.copy()
    for _ in range(3):
        fenced.barrier()
        for circuit in (plain, fenced):
            circuit.compose(step, inplace=True)
    first, second = (estimator.plan([(c, "IZZI")], 0.004).metadata[0] for c in (plain, fenced))
    assert second["error_sums"] == pytest.approx(first["error_sums"])
    assert second["total_shots"] == first["total_shots"]


class Capped(AerSimulator):
    MAX_SHOTS = 2000
    spent = 0

    def run(self, circuits, **options):
        assert options["shots"] <= self.MAX_SHOTS
        self.spent += len(circuits) * options["shots"]
        return super().run(circuits, **options)


@pytest.mark.filterwarnings("ignore:.*do not follow the calibration")
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_cap_on_shots_is_kept_and_every_shot_counts(wrapped):
    backend = Capped(seed_simulator=0)
    base = BackendEstimatorV2(backend=backend)
    if wrapped:
        base = Relay(base)
        base.backend = backend
    estimator = CLPEstimator(base, fake("GuadalupeV2"), {"max_layouts": 4})
    (result,) = estimator.run([(tilted(2), "ZI")], 0.01).result()
    assert result.metadata["clp"]["total_shots"] == backend.spent > 4 * backend.MAX_SHOTS
    assert result.data.stds == pytest.approx(0.01 * np.sin(1), rel=0.2)
    assert result.data.evs == pytest.approx(np.cos(1), abs=0.03)


def test_probes_are_as_narrow_as_a_density_matrix_needs():
    backend, sent = fake("GuadalupeV2"), []

    class Watched(EstimatorV2):
        def run(self, pubs, **options):
            sent.extend(len(active_qubits(pub.circuit)) for pub in pubs)
            assert max(sent) <= 8
            return super().run(pubs, **options)

    noise = NoiseModel.from_backend(backend, readout_error=False)
    base = Watched(options={"backend_options": {"method": "density_matrix", "noise_model": noise}})
    measured = CLPEstimator(base, tomorrow(backend, seed=0)).calibrate(10**6)
    ratios = [measured["cx"][q].error / true.error for q, true in backend.target["cx"].items()]
    assert np.median(np.abs(np.array(ratios) - 1)) < 0.1


@on_the_stand_in
def test_options_that_would_waste_or_spoil_the_job_are_named():
    pubs = [(tilted(2), "ZZ")]
    plan = on_hardware("JakartaV2", {"execution": {"rep_delay": 500e-6}}).plan(pubs)
    too_slow = on_hardware("JakartaV2", {"execution": {"rep_delay": 0.1}})
    for call, argument in ((too_slow.plan, pubs), (too_slow.submit, plan)):
        with pytest.raises(CLPError, match=r"rep_delay from 0 to 0\.0005 seconds.* 0\.1\."):
            call(argument)
    with pytest.warns(CLPWarning, match="init_qubits=False"):
        on_hardware("JakartaV2", {"execution": {"init_qubits": False}}).plan(pubs)


@on_the_stand_in
def test_a_qubit_that_is_not_operational_is_named_or_avoided():
    cloud, pubs = StandIn(fake("JakartaV2")), [(tilted(2), "ZZ")]
    flag = {**cloud.calibration["qubits"][6][0], "name": "operational", "unit": "", "value": 0}
    cloud.calibration["qubits"][6].append(flag)
    cloud.backend.refresh()
    base = runtime.EstimatorV2(cloud.backend)
    with pytest.raises(CLPError, match=r"qubits \[6\] as not operational"):
        CLPEstimator(base).run(pubs)
    assert cloud.jobs == []
    base.run([(QuantumCircuit(7), "IIIIIIZ")], precision=0.1)
    assert cloud.jobs[0].program.items[0].circuit.count_ops()["measure"] == 7
    measured = CLPEstimator(ExactEstimator(cloud.backend.target)).calibrate()
    assert (6,) not in measured["sx"]


@on_the_stand_in
@pytest.mark.parametrize("kind", [runtime.EstimatorV2, runtime.SamplerV2])
def test_a_budget_limits_the_jobs_time_and_leaves_the_users_object_alone(kind):
    cloud, pubs = StandIn(fake("JakartaV2")), [(tilted(2), "ZZ")]
    base = kind(cloud.backend)
    estimator = CLPEstimator(base, options={"max_layouts": 4, "probes": False})
    plan = estimator.run(pubs, seconds=30).plan
    estimator.run(pubs, shots=100_000)
    estimator.submit(plan)
    for job in cloud.jobs:
        assert 2 * job.seconds < job.max_execution_time < 3 * job.seconds
    assert base.options.max_execution_time is None
    estimator.run(pubs, 0.01)
    assert cloud.jobs[-1].max_execution_time is None
    for own, sent in ((45, 45), (1000, cloud.jobs[0].max_execution_time)):
        base.options.max_execution_time = own
        estimator.run(pubs, seconds=30)
        assert (cloud.jobs[-1].max_execution_time, base.options.max_execution_time) == (sent, own)


@on_the_stand_in
def test_a_job_that_ran_into_our_limit_is_resumed_with_a_higher_one(monkeypatch):
    cloud = StandIn(fake("JakartaV2"))
    monkeypatch.setattr(cloud, "_seconds", lambda program: 50.0)
    estimator = CLPEstimator(runtime.SamplerV2(cloud.backend), options={"max_layouts": 4})
    with pytest.raises(CLPError, match=r"ran out of QPU time.*doubles") as lost:
        estimator.run([(tilted(2), "ZZ")], seconds=10).result()
    (result,) = estimator.resume(lost.value).result()
    assert result.metadata["clp"]["metered_seconds"] == pytest.approx(50)


@on_the_stand_in
def test_the_limit_allows_for_a_delay_whose_length_is_a_parameter():
    cloud, circuit = StandIn(fake("JakartaV2")), tilted(2)
    circuit.delay(Parameter("t"), 0, unit="s")
    circuit.x(0)
    estimator = CLPEstimator(runtime.SamplerV2(cloud.backend), options={"layouts": [[0, 1]]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CLPWarning)
        info = estimator.plan([(circuit, "ZZ", [2e-3])], seconds=20).metadata[0]
    assert (info["total_shots"] - info["calibration_shots"]) * 2e-3 < 20


@on_the_stand_in
def test_the_estimate_holds_where_the_wait_between_shots_is_short():
    cloud = StandIn(fake("JakartaV2"))
    base = runtime.SamplerV2(cloud.backend, {"execution": {"rep_delay": 1e-6}})
    CLPEstimator(base, options={"max_layouts": 4, "probes": False}).run(
        [(tilted(2), "ZZ")], seconds=10
    )
    assert 9 < sum(job.seconds for job in cloud.jobs) <= 10


@on_the_stand_in
def test_twirling_options_that_leave_a_binding_few_shots_draw_a_warning():
    estimator = on_hardware("JakartaV2", {"twirling": {"num_randomizations": 300}}, max_layouts=4)
    with pytest.warns(CLPWarning, match=r"as few as \d shot"):
        estimator.plan([(tilted(2), "ZZ")], seconds=4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_deprecated_primitives_are_limited_as_copies():
    module = importlib.import_module("qiskit_ibm_runtime.sampler")
    with runtime.Batch(fake("JakartaV2")) as batch:
        base = module.SamplerV2(batch, {"default_shots": 77})
        limited = with_time_limit(base, 12)
    assert (limited.options.max_execution_time, limited.options.default_shots) == (12, 77)
    assert limited.mode is batch
    assert not base.options.max_execution_time
