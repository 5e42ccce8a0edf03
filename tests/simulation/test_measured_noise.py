"""The Heron mix against published statistics, and learned channels on a device that idles."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM, Chi, average_gate_fidelity, pauli_basis
from qiskit_aer.noise import PauliLindbladError

from qiskit_clp.simulation import ExactEstimator
from qiskit_clp.simulation._noise import DeviceNoise
from tests.stand_in.calibrations import as_sent
from tests.stand_in.noise import Noise
from tests.support import fake

LABELS = pauli_basis(2).to_labels()[1:]
# The mean share of each Pauli error on ibm_fez and its standard deviation between gates, from IBM's
# tutorial on probabilistic error amplification.
LEARNED = {
    "IZ ZI": (0.149, 0.11),
    "ZZ": (0.043, 0.03),
    "IX IY XI YI XZ YZ ZX ZY": (0.076, 0.035),
    "XX XY YX YY": (0.012, 0.012),
}


def of_simulator(backend, seed, lifetime=np.inf):
    """Return the function that gives an edge's channel, if all qubits have this T1 and T2."""
    target = copy.deepcopy(backend.target)
    target.qubit_properties = [QubitProperties(lifetime, lifetime)] * target.num_qubits
    noise = DeviceNoise(target, heron_mix=seed)
    return lambda edge: noise.after("cz", edge)


def of_stand_in(backend, seed, lifetime=np.inf):
    calibration = as_sent(backend.properties())
    lifetimes = [{"name": name, "value": lifetime, "unit": "s"} for name in ("T1", "T2")]
    calibration["qubits"] = [lifetimes for _ in calibration["qubits"]]
    effects = {"perfect_gates": False, "perfect_readout": False}
    mixed = Noise(calibration, None, heron_mix=seed, **effects)
    ideal = Noise(calibration, None, heron_mix=None, **effects | {"perfect_gates": True})
    return lambda edge: mixed.gate("cz", edge, ()) @ ideal.gate("cz", edge, ())


def rates_of(channel):
    return Chi(PTM(channel)).data.diagonal().real[1:] / 4


@pytest.mark.parametrize("channels", [of_simulator, of_stand_in])
def test_relaxation_counts_towards_the_shares(channels):
    """Its errors, a few percent of all, take the place of others of their kind."""
    without, relaxing = (rates_of(channels(fake("Fez"), 1, t)((0, 1))) for t in (np.inf, 4e-4))
    assert relaxing == pytest.approx(without, rel=0.01)


@pytest.mark.parametrize("channels", [of_simulator, of_stand_in])
def test_the_heron_mix_has_the_learned_statistics_and_the_reported_errors(channels):
    backend, shares = fake("Fez"), []
    gates = sorted((p.error, (a, b)) for (a, b), p in backend.target["cz"].items() if a < b)
    gates = [(error, edge) for error, edge in gates if error < 0.1]
    swap = np.arange(16).reshape(4, 4).T.ravel()
    for seed in range(3):
        channel = channels(backend, seed)
        for error, edge in gates[::20]:
            assert 1 - average_gate_fidelity(PTM(channel(edge))) == pytest.approx(error)
            assert channel(edge[::-1])[np.ix_(swap, swap)] == pytest.approx(channel(edge))
        rates = np.array([rates_of(channel(edge)) for _, edge in gates])
        shares.append(rates / rates.sum(axis=1, keepdims=True))

    def of(group):
        return np.array(shares)[..., [LABELS.index(label) for label in group.split()]]

    for group, (mean, deviation) in LEARNED.items():
        assert of(group).mean() == pytest.approx(mean, rel=0.12)
        assert of(group).std() == pytest.approx(deviation, rel=0.35)
    quietest, _, noisiest = np.array_split(of("IZ ZI ZZ").sum(axis=2).mean(axis=0), 3)
    assert (quietest.mean(), noisiest.mean()) == pytest.approx((0.27, 0.43), abs=0.04)


def test_the_estimator_applies_the_heron_mix_of_its_seed():
    backend, circuit = fake("Fez"), QuantumCircuit(2)
    circuit.cz(0, 1)
    for seed in (0, 1):
        estimator = ExactEstimator(backend, heron_mix=seed)
        found = estimator.run([(circuit, ["IZ", "ZI", "ZZ"])]).result()[0].data.evs
        channel = DeviceNoise(backend.target, heron_mix=seed).after("cz", (0, 1))
        assert found == pytest.approx((channel @ np.kron(*[[1, 0, 0, 1]] * 2))[[3, 12, 15]])
        assert estimator.heron_mix == seed


def test_waits_and_coherent_errors_add_to_the_users_channels(device):
    target, circuit = device(2), QuantumCircuit(2)
    circuit.x(0)
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.delay(20, 1, unit="us")
    learned = {("cz", (0, 1)): PauliLindbladError(["IX", "ZY", "IZ"], [0.01, 0.02, 0.2])}

    def value(**keywords):
        return ExactEstimator(target, **keywords).run([(circuit, "IZ")]).result()[0].data.evs

    kept, waited = np.exp(-2 * 0.03), np.exp(-20e-6 / target.qubit_properties[0].t1)
    assert value(noise=learned) == pytest.approx(-kept)
    assert value(noise=learned, idle_decay=True) == pytest.approx(1 - (1 + kept) * waited)
    over_rotated = value(noise={}, coherent=0)
    assert -1 + 1e-7 < over_rotated < -0.999
    assert value(noise=learned, coherent=0) == pytest.approx(kept * over_rotated)
