"""Devices, circuits and references that the tests share."""

import functools
import itertools
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BaseEstimatorV2, EstimatorPub, StatevectorEstimator
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_ibm_runtime import fake_provider

from qiskit_clp import CLPEstimator
from qiskit_clp.simulation import ExactEstimator
from tests.stand_in import AVAILABLE, REQUIREMENT

GATES = get_standard_gate_name_mapping()
PAPER = {"strategy": "cyclic", "channels": "infidelity", "extrapolator": "linear"}
ONE_BY_ONE = {"packing": False, "probes": False}
"""The options under which each base PUB is one layout."""
PAPER_CYCLES = [
    [29, 30, 31, 32, 33, 37, 52, 51, 50, 49, 48, 36],
    [101, 102, 103, 104, 105, 112, 124, 123, 122, 121, 120, 111],
]

without_noise = pytest.mark.filterwarnings("ignore:.*do not follow the calibration")
near_the_bound = pytest.mark.filterwarnings("ignore:.*outside the observable's range")
few_layouts = pytest.mark.filterwarnings("ignore:.*(may gain little|is not mitigated)")
untwirled = pytest.mark.filterwarnings("ignore:.*Gates are not twirled")
both_strategies = pytest.mark.parametrize("strategy", ["cyclic", "balanced"])
newest_qpy = pytest.mark.skipif(qpy.QPY_VERSION < 18, reason="the fixture has QPY of version 18")
on_the_stand_in = pytest.mark.skipif(not AVAILABLE, reason=REQUIREMENT)


@functools.cache
def fake(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(fake_provider, f"Fake{name}")()


def lattice(rows, columns):
    return sorted(CouplingMap.from_grid(rows, columns, bidirectional=False).get_edges())


def clusters(count, size):
    pairs = list(itertools.combinations(range(size), 2))
    return [(a + size * k, b + size * k) for k in range(count) for a, b in pairs]


def chain(size):
    return [(i, i + 1) for i in range(size - 1)]


def ring(size):
    return [*chain(size), (size - 1, 0)]


def device(
    edges, *, error=0.004, spread=0.6, single=0.0, t1=None, gate="cz", directed=False, seed=0
):
    """Make a target with log-normal errors. ``gate`` may list gates, which the edges alternate."""
    rng = np.random.default_rng(seed)
    size = max(map(max, edges)) + 1
    lives = None
    if t1 is not None:
        lives = [
            QubitProperties(*(t1 * rng.lognormal(0, 0.4) * rng.uniform([1, 0.5], [1, 1.5])))
            for _ in range(size)
        ]
    target = Target(num_qubits=size, dt=1e-9, qubit_properties=lives)
    names = [gate] if isinstance(gate, str) else gate
    pairs = {name: {} for name in names}
    for index, (a, b) in enumerate(edges):
        properties = InstructionProperties(1e-7, error * rng.lognormal(0, spread))
        forward = (a, b) if rng.random() < 0.5 else (b, a)
        for qubits in [forward] if directed else [(a, b), (b, a)]:
            pairs[names[index % len(names)]][qubits] = properties
    for name, properties in pairs.items():
        target.add_instruction(GATES[name], properties)
    errors = single * rng.lognormal(0, spread, size)
    for name in ("sx", "x"):
        target.add_instruction(
            GATES[name], {(q,): InstructionProperties(0, errors[q]) for q in range(size)}
        )
    for name in ("rz", "reset", "delay", "measure"):
        target.add_instruction(GATES[name], {(q,): None for q in range(size)})
    return target


def ansatz(edges, *, seed=0, layers=2, gate="cz", size=None, angle=np.pi):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(size or max(map(max, edges)) + 1)
    for layer in range(layers + 1):
        for a, b in edges if layer else ():
            circuit.append(GATES[gate], [int(a), int(b)])
        for qubit in circuit.qubits:
            circuit.ry(rng.uniform(-angle, angle), qubit)
            circuit.rz(rng.uniform(-angle, angle), qubit)
    return circuit


def ghz(size):
    circuit = QuantumCircuit(size)
    circuit.h(0)
    for a, b in chain(size):
        circuit.cx(a, b)
    return circuit


def tilted(size, angle=1.0):
    """A GHZ state of unequal halves: each Z is cos(angle), and X on all is sin(angle)."""
    circuit = QuantumCircuit(size)
    circuit.ry(angle, 0)
    for a, b in chain(size):
        circuit.cx(a, b)
    return circuit


def local(size, letters):
    """List the term with these letters on each run of neighbouring qubits."""
    width = len(letters)
    return [
        SparsePauliOp.from_sparse_list([(letters, range(first, first + width), 1)], size)
        for first in range(size - width + 1)
    ]


def random_observables(size, count=3, seed=0):
    rng = np.random.default_rng(seed)

    def term():
        qubits = rng.choice(size, min(size, rng.integers(1, 3)), replace=False)
        return "".join(rng.choice(list("XYZ"), len(qubits))), qubits.tolist(), rng.normal()

    return [SparsePauliOp.from_sparse_list([term() for _ in range(6)], size) for _ in range(count)]


def ideal(*pub):
    return StatevectorEstimator().run([pub]).result()[0].data.evs


def mitigate(target, *pub, noise=None, **options):
    estimator = CLPEstimator(ExactEstimator(target, noise=noise), options=options)
    return estimator.run([pub]).result()[0]


def plan_of(target, *pub, **options):
    return CLPEstimator(ExactEstimator(target), options=options).plan([pub])


def assert_native(circuit, target):
    assert circuit.num_qubits == target.num_qubits
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert step.name == "barrier" or target.instruction_supported(step.name, qubits), step


def assert_ideal_everywhere(target, *pub, expected=None, **options):
    """Without noise, every layout and their combination must give the statevector's value.

    Every circuit must also be native to the device.
    """
    expected, base = ideal(*pub) if expected is None else expected, ExactEstimator(target, noise={})
    job = CLPEstimator(base, options=options).run([pub])
    for each in job.plan.pubs:
        assert_native(each.circuit, getattr(target, "target", target))
    (result,) = job.result()
    assert result.data.evs.shape == np.shape(expected)
    np.testing.assert_allclose(result.data.evs, expected, atol=1e-9)
    assert np.abs(result.data.evs_layouts - np.asarray(expected)[..., None]).max() < 1e-9
    return result


def raising(error):
    """Return a function that raises this error, whatever it is called with."""

    def fail(*_):
        raise error

    return fail


class Relay(BaseEstimatorV2):
    """An estimator of no known kind. It records its jobs, and ``fault`` may spoil one."""

    def __init__(self, inner, fault=None):
        self.inner, self.fault, self.calls = inner, fault, []

    def run(self, pubs, *, precision=None):
        pubs = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        self.calls.append(pubs)
        spoiled = self.fault and self.fault(len(self.calls) - 1, pubs)
        return spoiled or self.inner.run(pubs)
