import copy

from qiskit_clp import CLPEstimator
from qiskit_clp._design.search import Search
from qiskit_clp._planning import device_cache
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


def test_values_that_have_grown_are_shrunk_before_any_is_dropped():
    cache = Cache(10, sum)
    values = [cache.get(key, lambda: [1]) for key in range(4)]
    for value in values:
        value.append(3)
    cache.trim(list.pop)
    assert [cache.get(key, list) for key in range(4)] == [[1], [1], [1, 3], [1, 3]]
    values[-1].append(20)
    cache.trim(lambda _: None)
    assert cache.get(3, list) is values[-1]
    assert cache.get(0, list) == []


def test_choices_outlive_the_searches_that_there_is_no_room_for(monkeypatch):
    pubs = [(ansatz(chain(3), layers=layers), "ZZZ") for layers in range(1, 5)]
    expected = CLPEstimator(ExactEstimator(fake("Torino"))).plan(pubs, 0.003).metadata
    monkeypatch.setattr(device_cache, "_CACHE_BYTES", 3e6)
    estimator, searches, start = CLPEstimator(ExactEstimator(fake("Torino"))), [], Search.__init__
    estimator.plan(pubs, 0.02)
    monkeypatch.setattr(Search, "__init__", lambda *given: searches.append(1) or start(*given))
    estimator.plan(pubs, 0.02)
    assert not searches
    found = estimator.plan(pubs, 0.003).metadata
    assert searches
    assert [each["layouts"] for each in found] == [each["layouts"] for each in expected]
