import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import PassManager

from qiskit_clp import CLPError
from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.transpiler import MoveToLayout, SelectLayouts
from tests.support import ansatz, chain, fake, ideal, ring

TORINO = fake("Torino")


def test_the_default_design_by_hand_mitigates():
    circuit, observable = ansatz(chain(4), angle=0.6), SparsePauliOp("ZZZZ")
    manager = PassManager([SelectLayouts(TORINO)])
    manager.run(circuit)
    found = manager.property_set
    moved = [MoveToLayout(TORINO, layout)(circuit) for layout in found["clp_layouts"]]
    results = ExactEstimator(TORINO).run([(c, observable.apply_layout(c.layout)) for c in moved])
    errors = np.array([result.data.evs for result in results.result()]) - ideal(circuit, observable)
    assert abs(errors @ found["clp_weights"]) < abs(errors[np.argmin(found["clp_error_sums"])]) / 10


def test_a_circuit_that_needs_routing_is_refused():
    with pytest.raises(CLPError, match="after routing"):
        SelectLayouts(TORINO)(ansatz(ring(5)))
