import copy

from qiskit_clp import CLPEstimator
from qiskit_clp._planning.cache import Cache
from qiskit_clp.simulation import ExactEstimator
from tests.support import ansatz, chain, fake


def test_a_sweep_that_is_just_too_large_mostly_hits_and_keeps_the_bound():
    cache, made = Cache(100, lambda _: 1), []
    for _ in range(5):
        made.clear()
        for key in range(110):
            assert cache.get(key, lambda key=key: made.append(key) or key) == key
    assert 10 <= len(made) < 35


def test_changing_a_plans_circuits_reaches_no_other_plan():
    circuit = ansatz(chain(3))
    circuit.delay(160, 0)
    circuit.compose(ansatz(chain(3)), inplace=True)
    estimator = CLPEstimator(ExactEstimator(fake("Torino")), options={"max_layouts": 12})
    expected = [copy.deepcopy(pub.circuit) for pub in estimator.plan([(circuit, "ZZZ")]).pubs]
    estimator = CLPEstimator(ExactEstimator(fake("Torino")), options={"max_layouts": 12})
    # Circuits are first handed over as they are built, then kept, and then taken from the cache.
    for _ in range(4):
        placed = [pub.circuit for pub in estimator.plan([(circuit, "ZZZ")]).pubs]
        assert placed == expected
        for each in placed:
            for step in each.get_instructions("delay"):
                step.operation.duration = 320
            each.x(0)
