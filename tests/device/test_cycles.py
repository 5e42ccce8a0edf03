import itertools

import numpy as np
import pytest
import rustworkx as rx

from qiskit_clp import CLPOptions
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._device.cycles import find_cycles, rotations
from qiskit_clp._device.device import Device
from qiskit_clp._device.embeddings import find_embeddings
from tests.support import PAPER_CYCLES, chain, clusters, device, fake, lattice, ring


def coupling_of(backend):
    options = CLPOptions()
    return Problem(Footprint(0, ()), Device(Calibration.read(backend), options), options).coupling


def assert_embeds(coupling, layouts, edges):
    layouts = np.array(layouts)
    assert all(len(set(row)) == len(row) for row in layouts.tolist())
    for a, b in edges:
        assert coupling.linked[layouts[:, a], layouts[:, b]].all()


def test_torino_has_ten_healthy_cycles_of_twelve_and_none_of_fourteen():
    coupling = coupling_of(fake("Torino"))
    cycles = find_cycles(coupling, 12, exact=True)
    assert len(cycles) == 10
    assert {tuple(cycle) for cycle in PAPER_CYCLES} <= set(cycles)
    assert find_cycles(coupling, 14, exact=True) == []
    assert min(map(len, find_cycles(coupling, 14, exact=False))) == 20


@pytest.mark.parametrize(("name", "length"), [("Miami", 12), ("Fez", 50), ("Fez", 90)])
def test_sampled_cycles_are_cycles_spread_over_the_device_and_repeatable(name, length):
    coupling = coupling_of(fake(name))
    cycles = find_cycles(coupling, length, exact=False)
    assert cycles == find_cycles(coupling, length, exact=False)
    for cycle in cycles:
        assert len(cycle) >= length
        assert_embeds(coupling, [cycle], ring(len(cycle)))
    assert len(set(itertools.chain(*cycles))) > 0.7 * len(coupling.qubits)


def test_chords_avoid_a_dead_gate_in_a_trap():
    target = device(clusters(1, 9))
    for edge in [(0, 1), (1, 0), (2, 5), (5, 2)]:
        target["cz"][edge].error = 1.0
    coupling = coupling_of(target)
    cycles = find_cycles(coupling, 8, exact=True, distances=[1, 3])
    assert len(cycles) > 50
    assert_embeds(coupling, cycles, [(i, (i + d) % 8) for i in range(8) for d in (1, 3)])


def test_rotation_k_puts_position_i_on_entry_i_plus_k():
    assert rotations([(5, 6, 7, 8)], [0, 1, 2])[0].tolist() == [
        [5, 6, 7],
        [6, 7, 8],
        [7, 8, 5],
        [8, 5, 6],
    ]


def test_a_small_search_finds_every_embedding():
    edges = lattice(2, 3)
    linked = {*edges, *(edge[::-1] for edge in edges)}
    expected = [p for p in itertools.permutations(range(6), 3) if {p[:2], p[1:]} <= linked]
    found = find_embeddings(coupling_of(device(edges)), graph_of(3, chain(3)), 0)
    assert found.tolist() == [list(row) for row in expected]


@pytest.mark.parametrize(
    ("name", "size", "edges"),
    [
        ("Fez", 100, chain(100)),
        ("Torino", 42, [(2 * i, 2 * i + 1) for i in range(21)]),
        ("Miami", 16, lattice(4, 4)),
        ("Miami", 12, ring(12)),
        ("Miami", 15, list(rx.generators.full_rary_tree(2, 15).edge_list())),
        ("Torino", 16, [*ring(12), (0, 12), (12, 13), (14, 15)]),
    ],
)
def test_large_patterns_are_embedded_all_over_the_device(name, size, edges):
    coupling = coupling_of(fake(name))
    found = find_embeddings(coupling, graph_of(size, edges), 0)
    assert_embeds(coupling, found, edges)
    assert len(found) > 200
    assert len(np.unique(found)) > 0.7 * len(coupling.qubits)
