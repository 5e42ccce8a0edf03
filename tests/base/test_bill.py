"""The plan's bill is what reaches the service, and its jobs keep within the service's limit."""

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from qiskit_clp import CLPEstimator
from tests.stand_in import StandIn
from tests.support import (
    ansatz,
    chain,
    fake,
    few_layouts,
    ghz,
    local,
    near_the_bound,
    on_the_stand_in,
    random_observables,
)

pytestmark = [near_the_bound, few_layouts]


def on_fez(level=1, **options):
    cloud = StandIn(fake("Fez"), seed=0)
    base = runtime.EstimatorV2(cloud.backend, {"resilience_level": level})
    return cloud, CLPEstimator(base, options=options)


@on_the_stand_in
@pytest.mark.parametrize("level", [0, 1])
def test_every_shot_and_second_is_on_the_bill(level):
    cloud, estimator = on_fez(level, max_layouts=6)
    ising = sum(local(7, "ZZ") + local(7, "X"))
    pubs = [
        (ansatz(chain(7), layers=1), ising),
        (real_amplitudes(4, reps=1), [[h] for h in random_observables(4)], np.ones((2, 8)), 0.05),
    ]
    plan = estimator.run(pubs, precision=1 / 64).plan
    assert sum(info["total_shots"] for info in plan.metadata) == cloud.executions
    seconds = sum(info["qpu_seconds"] for info in plan.metadata) - 2.2 * len(cloud.jobs)
    assert seconds / cloud.executions == pytest.approx(262e-6, rel=0.02)
    assert plan.metadata[0]["settings"] == 2
    assert plan.metadata[0]["calibration_date"][:10] in str(plan)


@on_the_stand_in
def test_split_jobs_keep_within_the_limit_with_their_calibration():
    cloud, estimator = on_fez(max_layouts=8, packing=False)
    cloud.fates.update(dict.fromkeys(range(20), "queued"))
    plan = estimator.run([(ghz(3), ["ZZZ", "XXX", "YYX"])], precision=0.0004).plan
    assert len(cloud.jobs) > 1
    assert max(job.executions for job in cloud.jobs) <= 10_000_000
    assert plan.metadata[0]["total_shots"] == cloud.executions


@pytest.mark.parametrize("grouping", [True, False])
def test_a_backend_is_asked_for_the_shots_of_the_plan(grouping):
    class Counting(AerSimulator):
        spent = 0

        def run(self, circuits, **options):
            self.spent += len(circuits) * options["shots"]
            return super().run(circuits, **options)

    base = BackendEstimatorV2(backend=Counting(), options={"abelian_grouping": grouping})
    observables = [[each] for each in random_observables(3, 4)]
    estimator = CLPEstimator(base, fake("GuadalupeV2"), {"max_layouts": 6})
    plan = estimator.plan([(real_amplitudes(3, reps=1), observables, np.ones((2, 6)))], 0.1)
    base.run(plan.pubs).result()
    assert base.backend.spent == plan.metadata[0]["total_shots"]


@on_the_stand_in
@pytest.mark.parametrize(
    "observables",
    [
        [SparsePauliOp("IZZ"), SparsePauliOp("IZZ", -1)],
        [SparsePauliOp(["IZZ", "IXX"]), SparsePauliOp(["IZZ", "IXX"], [-1, -1])],
        [SparsePauliOp(["ZZZ", "IZZ", "IXX"], [1, -1, 1])],
        [SparsePauliOp(["ZZZ", "IZZ", "IXX"], [0.3, -(0.1 + 0.2), 1])],
        [SparsePauliOp(["ZZZ", "IZZ"], [0.3, -(0.1 + 0.2)])],
    ],
)
def test_coefficients_that_cancel(observables):
    circuit = ansatz(chain(2), size=3, angle=0.5)
    circuit.data = [step for step in circuit.data if circuit.qubits[2] not in step.qubits]
    base = runtime.EstimatorV2(StandIn(fake("JakartaV2")).backend)
    estimator = CLPEstimator(
        base, options={"max_layouts": 4, "probes": False, "strategy": "balanced"}
    )
    (result,) = estimator.run([(circuit, observables)], 0.02).result()
    data = result.data
    # The last observable is 0 whatever the state, and so is not run.
    assert result.metadata["clp"]["packing"].startswith("yes") == data.stds.any()
    expected = [Statevector(circuit).expectation_value(each).real for each in observables]
    assert (np.abs(data.evs - expected) <= 4 * data.stds + 1e-12).all()
