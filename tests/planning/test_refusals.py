"""Bad input gets a clear error, and no job."""

import dataclasses
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV1, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp import CLPError, CLPEstimator, CLPOptions, CLPWarning
from qiskit_clp.simulation import ExactEstimator
from tests.support import (
    GATES,
    Relay,
    ansatz,
    assert_native,
    chain,
    device,
    fake,
    ghz,
    ideal,
    lattice,
    mitigate,
    plan_of,
    random_observables,
)

SMALL = device(lattice(3, 3))


def boxed():
    circuit = ghz(2)
    with circuit.box():
        circuit.cz(0, 1)
    return circuit


def opaque():
    circuit = ghz(2)
    circuit.append(Gate("mystery", 2, []), [0, 1])
    return circuit


def with_variable():
    circuit = ghz(2)
    circuit.add_var("flag", True)
    return circuit


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ((transpile(ghz(2), target=SMALL), "ZZ"), "apply_layout"),
        ((ghz(10), "Z" * 10), "10 qubits, but the device only 9"),
        ((boxed(), "ZZ"), "box"),
        ((opaque(), "ZZ"), "mystery"),
        ((with_variable(), "ZZ"), "variables"),
        (ghz(2), "wrap it"),
        ((ghz(2), SparsePauliOp("ZZ", 1j)), "Hermitian"),
        ((ghz(2), "ZZ", None, -1), "precision"),
        ((ghz(2), "ZZ", None, float("nan")), "finite precision"),
        ((real_amplitudes(2, reps=1), "ZZ", [0, 1, 2, np.nan]), "NaN"),
        ((real_amplitudes(2, reps=1), "ZZ", {("a", "b", "c", "d"): [0, 1, 2, 3]}), "do not match"),
        (
            (real_amplitudes(2, reps=1), random_observables(2, 3), np.zeros((3_000_000, 1, 4))),
            "50,000,000",
        ),
    ],
)
def test_bad_pubs(pub, message):
    base = Relay(ExactEstimator(SMALL))
    with pytest.raises(CLPError, match=f"PUB 1.*{message}"):
        CLPEstimator(base, SMALL).run([(ghz(2), "ZZ"), pub])
    assert base.calls == []


def test_projectors_that_expand_too_far():
    with pytest.raises(CLPError, match="projectors expand"):
        plan_of(fake("Torino"), ghz(30), SparseObservable("0" * 30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stratgey": "cyclic"}, "Did you mean 'strategy'"),
        ({"strategy": "cylic"}, "Did you mean 'cyclic'"),
        ({"channels": "termal"}, "Did you mean 'thermal'"),
        ({"extrapolator": None}, "extrapolator must be"),
        ({"readout": True}, "readout must be"),
        ({"single_qubit_errors": "yes"}, "single_qubit_errors"),
        ({"max_layouts": 1}, "at least 2"),
        ({"max_layouts": 2.5}, "integer"),
        ({"max_overhead": float("nan")}, "above 1"),
        ({"seed": -1}, "seed"),
        ({"cycles": [0, 1, 4, 3]}, "list of qubit indices"),
        ({"cycles": [[0, 1]]}, "at least 3"),
        ({"cycles": [[0, 1, 4, 1]]}, "each qubit once"),
        ({"cycles": [[0, 1, 4, 3]], "strategy": "balanced"}, "needs strategy='cyclic'"),
        ({"cycles": [[0, 1, 2, 3], [4, 5, 8, 7]]}, "qubits 2 and 3 are not coupled"),
        ({"cycles": [[0, 1, 4, 30], [4, 5, 8, 7]]}, "only qubits 0 to 8"),
        ({"cycles": [[0, 1, 4, 3], [4, 5, 8, 7]]}, "5 active qubits"),
        ({"channels": "thermal"}, "T1"),
        ({"readout": "rescale"}, "reports none"),
        ("cyclic", "CLPOptions or a dict"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CLPError, match=message):
        CLPEstimator(ExactEstimator(SMALL), options=options).plan([(ghz(5), "ZZZZZ")])


def test_a_cycle_over_a_dead_gate():
    cycles = [[0, 1, 2, 3, 4, 16, 23, 22, 21, 20, 19, 15]] * 2
    with pytest.raises(CLPError, match="dead"):
        plan_of(fake("Torino"), ghz(3), "ZZZ", cycles=cycles)


def test_options_are_frozen_and_keep_their_own_copies():
    cycles = [[0, 1, 4, 3], np.array([4, 5, 8, 7])]
    options = CLPOptions(cycles=cycles)
    cycles[0].clear()
    assert options.cycles == ((0, 1, 4, 3), (4, 5, 8, 7))
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.seed = 1


def test_bad_bases_and_backends():
    class Old(BaseEstimatorV1):
        def __init__(self):
            pass

        _run = None

    with pytest.raises(CLPError, match="V1"):
        CLPEstimator(Old(), SMALL)
    with pytest.raises(CLPError, match="instance of BaseEstimatorV2"):
        CLPEstimator(StatevectorEstimator, SMALL)
    with pytest.raises(CLPError, match="does not expose"):
        CLPEstimator(StatevectorEstimator())
    with pytest.raises(CLPError, match="BackendV2 or a Target"):
        CLPEstimator(StatevectorEstimator(), "torino")
    with pytest.raises(CLPError, match="smaller device"):
        CLPEstimator(StatevectorEstimator(), fake("Torino")).plan([(ghz(2), "ZZ")])
    with pytest.raises(CLPError, match="base estimator's device"):
        CLPEstimator(ExactEstimator(fake("Torino")), SMALL).plan([(ghz(3), "ZZZ")])


@pytest.mark.parametrize(
    "name",
    [
        "Torino",
        "Kingston",
        "Sherbrooke",
        "CairoV2",
        "HanoiV2",
        "Miami",
        "Nighthawk",
        "AlmadenV2",
        "ManilaV2",
        "FractionalBackend",
    ],
)
def test_awkward_devices_give_a_better_value(name):
    size = 2 if fake(name).num_qubits == 5 else 3
    backend, pub = fake(name), (ansatz(chain(size), layers=3), random_observables(size, 10))
    job = CLPEstimator(ExactEstimator(backend)).run([pub])
    data, exact = job.result()[0].data, ideal(*pub)
    assert np.linalg.norm(data.evs - exact) < np.linalg.norm(data.evs_unmitigated - exact) / 2
    for placed in job.plan.pubs:
        assert_native(placed.circuit, backend.target)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Kyoto", {}, "all are dead"),
        ("ManilaV2", {"strategy": "cyclic"}, "strategy='balanced'"),
        ("CairoV2", {"strategy": "cyclic"}, "strategy='balanced'"),
        ("ArmonkV2", {}, "device only 1"),
    ],
)
def test_hopeless_devices_name_the_cause(name, options, message):
    with pytest.raises(CLPError, match=message):
        plan_of(fake(name), ghz(3), "ZZZ", **options)


def test_a_qubit_without_t1_is_avoided_by_thermal_channels():
    backend = fake("Kingston")
    unknown = {q for q, life in enumerate(backend.target.qubit_properties) if life.t1 is None}
    layouts = plan_of(backend, ghz(3), "ZZZ", channels="thermal").metadata[0]["layouts"]
    assert unknown
    assert not unknown & set(np.ravel(layouts))


class TestSparseTargets:
    @staticmethod
    def target(pairs):
        target = Target(num_qubits=9)
        for name in ("rz", "sx"):
            target.add_instruction(GATES[name])
        target.add_instruction(GATES["cz"], pairs)
        return target

    def test_global_one_qubit_gates_and_no_durations(self):
        pairs = {edge: InstructionProperties(error=p.error) for edge, p in SMALL["cz"].items()}
        pub = ansatz(chain(3)), random_observables(3)
        data, exact = mitigate(self.target(pairs), *pub).data, ideal(*pub)
        assert np.linalg.norm(data.evs - exact) < np.linalg.norm(data.evs_unmitigated - exact) / 5

    def test_edges_without_an_error_are_avoided(self):
        pairs = {edge: None if 4 in edge else p for edge, p in SMALL["cz"].items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CLPWarning)
            assert 4 not in np.ravel(
                plan_of(self.target(pairs), ghz(3), "ZZZ").metadata[0]["layouts"]
            )

    @pytest.mark.parametrize(
        ("pairs", "message"),
        [
            (dict.fromkeys(SMALL["cz"]), "reports no error"),
            (None, "reports no error"),
            ({None: InstructionProperties(error=0.01)}, "uniform device"),
        ],
    )
    def test_no_errors_or_one_for_all(self, pairs, message):
        with pytest.raises(CLPError, match=message):
            plan_of(self.target(pairs), ghz(3), "ZZZ")

    def test_an_instruction_that_the_device_lacks(self):
        circuit = QuantumCircuit(2)
        circuit.reset(0)
        with pytest.raises(CLPError, match="reset"):
            plan_of(self.target(dict(SMALL["cz"])), circuit, "ZZ")
