"""The paper's protocol on cycles that the user names."""

import pytest

from qiskit_clp import CLPError
from tests.support import (
    PAPER,
    ansatz,
    assert_ideal_everywhere,
    device,
    lattice,
    plan_of,
    random_observables,
    ring,
    without_noise,
)

GRID = device(lattice(3, 4))
HEXAGONS = [[0, 1, 2, 6, 5, 4], [5, 6, 7, 11, 10, 9]]


@without_noise
@pytest.mark.filterwarnings("ignore:.*so the sampling overhead is")
def test_a_circuit_with_a_chord_is_routed_along_them():
    circuit = ansatz([*ring(6), (0, 2)], layers=1)
    result = assert_ideal_everywhere(GRID, circuit, random_observables(6), cycles=HEXAGONS, **PAPER)
    layouts = result.metadata["clp"]["layouts"]
    assert {frozenset(each) for each in layouts} == set(map(frozenset, HEXAGONS))


def test_cycles_that_are_all_alike_are_refused():
    with pytest.raises(CLPError, match="are the same"):
        plan_of(device(lattice(3, 4), spread=0), ansatz(ring(6)), "Z" * 6, cycles=HEXAGONS, **PAPER)
