"""Readout error that only the base knows of, as in a noise model among its run options."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qiskit_clp import CLPError, CLPEstimator, CLPWarning
from qiskit_clp._base.noise_models import model_offsets
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    Relay,
    chain,
    device,
    fake,
    few_layouts,
    ghz,
    near_the_bound,
    without_noise,
)

pytestmark = [few_layouts, without_noise, near_the_bound]


@pytest.mark.parametrize("noisy", [True, False])
def test_readout_is_corrected_just_if_the_model_has_its_errors(noisy):
    target, model = device(chain(4), spread=1), NoiseModel()
    for qubit in range(4):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(0, 0.1))
    if noisy:
        model.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.18, 0.82]]))
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cz(0, 1)
    sampler = SamplerV2(seed=0, options={"run_options": {"noise_model": model}})
    estimator = CLPEstimator(sampler, target, {"max_layouts": 3})
    (result,) = estimator.run([(circuit, ["IZ", "ZI"])], 0.025).result()
    assert result.metadata["clp"]["readout"] == ("rescale" if noisy else "none")
    # Without the asymmetry, which only the model knows, both would be too high by 0.2.
    assert result.data.evs == pytest.approx([-1, 1], abs=0.08)


def test_readout_error_that_the_backend_does_not_report_is_warned_of():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    sampler = SamplerV2(seed=0, options={"run_options": {"noise_model": model}})
    with pytest.warns(CLPWarning, match="Readout error is left in the values"):
        plan = CLPEstimator(sampler, device(chain(6))).plan([(ghz(2), "ZZ")], 0.05)
    assert plan.metadata[0]["readout"] == "none"


def test_a_plan_that_leaves_readout_alone_is_not_sent_to_a_base_with_readout_error():
    target = fake("ManilaV2")
    plan = CLPEstimator(Relay(ExactEstimator(target)), target).plan([(ghz(2), "ZZ")], 0.05)
    with pytest.raises(CLPError, match=r"does not correct readout error.*unknown.*it is raw"):
        CLPEstimator(ExactEstimator(target, readout=True)).submit(plan)
    (result,) = CLPEstimator(ExactEstimator(target, seed=0)).submit(plan).result()
    assert result.data.evs == pytest.approx(1, abs=0.2)


def test_a_joint_readout_error_of_two_qubits_gives_no_offsets_of_single_ones():
    model = NoiseModel()
    model.add_readout_error(ReadoutError(0.9 * np.eye(4) + 0.025), [0, 1])
    assert model_offsets(model, 2) is None
