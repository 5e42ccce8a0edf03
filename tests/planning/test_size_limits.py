"""What is too large to twirl or to pack."""

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes

from qiskit_clp import CLPError, CLPEstimator
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._planning import frames
from tests.stand_in import StandIn
from tests.support import (
    ansatz,
    chain,
    device,
    fake,
    few_layouts,
    lattice,
    local,
    on_the_stand_in,
    plan_of,
    untwirled,
)

pytestmark = [few_layouts, untwirled]
SMALL = device(lattice(3, 3))


def test_too_many_angles_are_refused_before_they_are_drawn(monkeypatch):
    monkeypatch.setattr(frames, "MAX_EXPANSION", 1000)
    pub = real_amplitudes(2, reps=1), "ZZ", np.ones((50, 4)) * np.arange(50)[:, None]
    with pytest.raises(CLPError, match=r"may take 4,000 angles.*Split its parameter sets"):
        plan_of(SMALL, *pub, twirl=True, max_layouts=6)


def test_terms_that_the_base_can_group_only_once_are_not_packed(monkeypatch):
    monkeypatch.setattr(BaseTraits, "most_terms", lambda *_: 5)
    info = plan_of(SMALL, ansatz(chain(3)), local(3, "Z"), None, 0.01).metadata[0]
    assert info["packing"] == "no: the base estimator cannot group two copies of 3 terms"


@on_the_stand_in
def test_a_parameter_that_is_used_too_often_for_two_copies_runs_unpacked():
    circuit, angle = QuantumCircuit(2), Parameter("a")
    for _ in range(25):
        circuit.rz(angle, [0, 1])
        circuit.sx([0, 1])
        circuit.barrier()
    circuit.cx(0, 1)
    cloud = StandIn(fake("JakartaV2"))
    base = runtime.EstimatorV2(cloud.backend)
    estimator = CLPEstimator(base, options={"twirl": False, "max_layouts": 3, "probes": False})
    job = estimator.run([(circuit, "ZZ", [0.3])], 0.05)
    assert "uses its parameters so often" in job.plan.metadata[0]["packing"]
    assert cloud.executions == job.plan.metadata[0]["total_shots"]
