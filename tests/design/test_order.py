"""The theorems: what bias is left grows with the square of the noise."""

import numpy as np
import pytest
import rustworkx as rx
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.quantum_info import Operator, Pauli, SuperOp

from tests.support import (
    ansatz,
    chain,
    clusters,
    device,
    ideal,
    lattice,
    mitigate,
    random_observables,
    ring,
)

SHUFFLED = np.random.default_rng(3).permutation(6)
GRAPHS = {
    "chain": chain(4),
    "ring": ring(5),
    "shuffled grid": [(SHUFFLED[a], SHUFFLED[b]) for a, b in lattice(3, 2)],
    "random": list(rx.undirected_gnm_random_graph(6, 9, seed=1).edge_list()),
    "halfway chords": [*ring(4), (0, 2), (3, 1)],
}
TRAPS = clusters(3, 7)
LINEAR = {"extrapolator": "linear", "max_overhead": 1e4}


def slope(circuit, setup, **options):
    """Return the exponent of the bias between two noise levels a decade apart."""
    observables = random_observables(circuit.num_qubits, 4)
    exact = ideal(circuit, observables)
    biases = []
    for scale in (0.1, 0.01):
        target, more = setup(scale)
        result = mitigate(target, circuit, observables, **LINEAR, **options, **more)
        biases.append(np.linalg.norm(result.data.evs - exact))
    return np.log10(biases[0] / biases[1])


def one_channel(scale):
    return device(TRAPS, error=0.004 * scale), {"channels": "infidelity"}


def pauli_channels(scale):
    rng = np.random.default_rng(0)
    rates, noise = {}, {}
    faults = [SuperOp(Pauli(label)).data for label in ("II", "XI", "YZ", "IZ")]
    for a, b in TRAPS:
        rates[a, b] = scale * rng.lognormal(-7, 0.8, 3)
        chances = 1 - sum(rates[a, b]), *rates[a, b]
        noise["cz", (a, b)] = noise["cz", (b, a)] = SuperOp(np.tensordot(chances, faults, 1))
    return device(TRAPS), {"channels": rates, "noise": noise}


@pytest.mark.parametrize(
    ("graph", "setup"),
    [
        *((graph, one_channel) for graph in GRAPHS),
        *((g, pauli_channels) for g in ("chain", "ring")),
    ],
)
@pytest.mark.parametrize("strategy", ["cyclic", "balanced"])
def test_the_bias_is_of_order_2(strategy, graph, setup):
    assert slope(ansatz(GRAPHS[graph]), setup, strategy=strategy) >= 1.9


@pytest.mark.parametrize(
    ("graph", "setup"),
    [("chain", pauli_channels), ("shuffled grid", one_channel), ("random", one_channel)],
)
def test_random_layouts_leave_order_1(graph, setup):
    assert slope(ansatz(GRAPHS[graph]), setup, strategy="random") == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("strategy", ["cyclic", "balanced"])
class TestOtherNoise:
    def test_relaxation(self, strategy):
        def setup(scale):
            return device(lattice(4, 4), error=0.01 * scale, spread=0.3, t1=5e-5 / scale), {}

        assert slope(ansatz(ring(4)), setup, strategy=strategy, channels="thermal") >= 1.9

    def test_one_qubit_errors_count_only_when_asked(self, strategy):
        def setup(scale):
            return device(lattice(4, 4), error=0.004 * scale, single=0.001 * scale), {}

        circuit, options = ansatz(chain(3)), {"strategy": strategy, "channels": "infidelity"}
        assert slope(circuit, setup, single_qubit_errors=True, **options) >= 1.9
        assert slope(circuit, setup, **options) < 1.7

    def test_coherent_over_rotations_of_either_sign(self, strategy):
        def setup(scale):
            edges, rng = lattice(4, 4), np.random.default_rng(0)
            angles = {edge: rng.normal(0.0005, 0.001, 2) for edge in edges}
            noise = {
                ("cz", qubits): Operator(RZZGate(zz)) & Operator(RXGate(x)).tensor(np.eye(2))
                for edge in edges
                for zz, x in [scale * angles[edge]]
                for qubits in (edge, edge[::-1])
            }
            return device(edges), {"channels": angles, "noise": noise}

        # The stated angles do not scale, so both levels get one design, and one prefactor.
        assert slope(ansatz(chain(3)), setup, strategy=strategy) >= 1.95

    def test_directed_gates_of_two_kinds(self, strategy):
        def setup(scale):
            return device(lattice(4, 4), error=0.004 * scale, gate=["cx", "ecr"], directed=True), {}

        circuit = ansatz([(0, 1), (2, 1), (2, 3)], gate="cx")
        assert slope(circuit, setup, strategy=strategy, channels="infidelity") >= 1.9

    def test_errors_that_depend_on_direction(self, strategy):
        def setup(scale):
            target, rng = device(lattice(4, 4), gate="cx"), np.random.default_rng(0)
            for qubits, old in sorted(target["cx"].items()):
                new = type(old)(old.duration, scale * rng.lognormal(-5.5, 0.6))
                target.update_instruction_properties("cx", qubits, new)
            return target, {}

        circuit = ansatz([(0, 1), (2, 1), (2, 3)], gate="cx")
        assert slope(circuit, setup, strategy=strategy, channels="infidelity") >= 1.9

    def test_a_circuit_that_must_be_routed(self, strategy):
        def setup(scale):
            return device(lattice(4, 4), error=0.002 * scale), {}

        circuit = ansatz(GRAPHS["halfway chords"], layers=1)
        assert slope(circuit, setup, strategy=strategy, channels="infidelity") >= 1.9


def test_the_gates_that_turning_adds_cancel_too():
    def setup(scale):
        errors = {"error": 0.004 * scale, "single": 0.001 * scale}
        return device(lattice(4, 4), gate="ecr", directed=True, **errors), {}

    options = {"strategy": "balanced", "channels": "infidelity", "single_qubit_errors": True}
    assert slope(ansatz(chain(3), gate="ecr"), setup, **options) >= 1.9


def test_the_bias_keeps_within_the_bound_of_appendix_c():
    circuit = ansatz(ring(4), layers=3)
    result = mitigate(device(lattice(4, 4)), circuit, "ZZXI", channels="infidelity", **LINEAR)
    info = result.metadata["clp"]
    weights, error_sums = np.abs(info["weights"]), np.array(info["error_sums"])
    assert info["bias_bound"] == pytest.approx(weights @ error_sums**2 / 2)
    assert info["bias_bound"] <= info["bias_bound_uniform"]
    # Two depolarizing faults change a Pauli term by at most (4 / 3)**2 per unit of infidelity.
    assert 0 < abs(result.data.evs - ideal(circuit, "ZZXI")) <= info["bias_bound"] * 16 / 9
