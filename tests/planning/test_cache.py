from qiskit_clp._planning.cache import Cache


def test_a_sweep_that_is_just_too_large_mostly_hits_and_keeps_the_bound():
    cache, made = Cache(100, lambda _: 1), []
    for _ in range(5):
        made.clear()
        for key in range(110):
            assert cache.get(key, lambda key=key: made.append(key) or key) == key
    assert 10 <= len(made) < 35
