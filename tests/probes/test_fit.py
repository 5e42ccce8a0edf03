import copy
import functools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, average_gate_fidelity
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error, thermal_relaxation_error

from qiskit_clp import CLPError, CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp._probes.circuits import build_probes
from qiskit_clp._probes.fit import fit_probes
from qiskit_clp.simulation import ExactEstimator
from tests.probe_bench import KINDS, Bench, next_day, over_rotated, uneven, whole_device
from tests.support import chain, device, ring

gates = pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])


@functools.cache
def chip(gate="cz", size=12, payload=8000):
    target = device(ring(size), error=0.006, single=5e-4, t1=1e-4, gate=gate, directed=gate != "cz")
    for qubit in range(size):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(0, 0.02))
    return target, *whole_device(target, payload=payload)


@functools.cache
def bench(size=12, factor=1.0):
    target, probes, table = chip(size=size, payload=600 * size)
    return Bench(next_day(target, factor=factor), probes, table)


def with_error(target, name, qubits, error):
    result = copy.deepcopy(target)
    for key in {qubits, qubits[::-1]}:
        result.update_instruction_properties(name, key, InstructionProperties(0, error))
    return result


def run(estimator, probes, table, shots=None):
    size = probes[0].circuit.num_qubits
    zeros, ones = QuantumCircuit(size), QuantumCircuit(size)
    ones.x(range(size))
    each_z = [("Z", (qubit,)) for qubit in table.qubits]
    pubs = [
        (circuit, [SparsePauliOp.from_sparse_list([(*term, 1)], size) for term in terms])
        for circuit, terms in [*(probe[:2] for probe in probes), (zeros, each_z), (ones, each_z)]
    ]
    each = shots and shots // len(pubs)
    data = [r.data for r in estimator.run(pubs, precision=each and each**-0.5).result()]
    return fit_probes(
        table,
        np.concatenate([d.evs for d in data[:-2]]),
        np.concatenate([d.stds for d in data[:-2]]),
        readout_values=[d.evs for d in data[-2:]],
        readout_stds=[d.stds for d in data[-2:]],
        shots=each,
    )


@pytest.mark.parametrize("gate", ["cz", "ecr"])
def test_aer_with_20000_shots_gives_the_errors_to_a_tenth(gate):
    target = device(chain(5), error=0.005, single=4e-4, gate=gate, directed=gate == "ecr")
    probes, table = whole_device(target, idle=False)
    rng, model, truth = np.random.default_rng(1), NoiseModel(), []
    for (name, sites, prior), seconds in zip(
        ((gate, table.edges, table.edge_prior), ("sx", table.qubits[:, None], table.qubit_prior)),
        (1e-7, 1e-8),
        strict=True,
    ):
        for site, reported in zip(sites.tolist(), prior[:, 0], strict=True):
            labels = [a + b for a in "IXYZ" for b in ("IXYZ" if site[1:] else [""])]
            chances = reported * rng.lognormal(0, 0.5) * rng.dirichlet([0.3] * (len(labels) - 1))
            decay = thermal_relaxation_error(5e-5, 6e-5, seconds)
            error = pauli_error(list(zip(labels, [1 - chances.sum(), *chances], strict=True)))
            error = error.compose(decay.tensor(decay) if site[1:] else decay)
            model.add_quantum_error(error, name, site)
            truth.append(1 - average_gate_fidelity(error.to_quantumchannel()))
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.05, 0.95]]))
    backend = AerSimulator(noise_model=model, method="density_matrix", max_parallel_threads=1)
    estimator = BackendEstimatorV2(backend=backend, options={"seed_simulator": 5})
    found = run(estimator, probes, table, 20_000)
    for rates, true in ((found.two_qubit, truth[:4]), (found.one_qubit, truth[4:])):
        assert np.median(np.abs(rates.reported / true - 1)) > 0.2
        assert np.abs(rates.estimate / true - 1).max() < 0.1
        assert np.abs((rates.estimate - true) / rates.estimate_std).max() < 3


def test_exact_values_give_the_errors_of_a_mixed_device():
    target = device(chain(4), error=0.01, single=2e-3, t1=1e-4, gate=["cx", "ecr"], directed=True)
    probes, table = whole_device(target, payload=2000)
    later = next_day(target)
    found = run(ExactEstimator(later), probes, table)
    errors = [later["ecr" if i == 1 else "cx"][tuple(e)].error for i, e in enumerate(table.edges)]
    np.testing.assert_allclose(found.two_qubit.mean, errors, rtol=0.015)
    np.testing.assert_allclose(
        found.one_qubit.mean, [p.error for p in later["sx"].values()], rtol=0.01
    )
    lives = later.qubit_properties
    np.testing.assert_allclose(1 / found.t1_rate.mean, [q.t1 for q in lives], rtol=0.02)
    np.testing.assert_allclose(
        1 / found.t2_rate.mean, [min(q.t2, 2 * q.t1) for q in lives], rtol=0.02
    )


@gates
@pytest.mark.parametrize("fault", [{"noise": uneven()}, {"preparation": 0.03}])
def test_uneven_noise_and_bad_preparation_leave_no_bias(gate, fault):
    target, probes, table = chip(gate)
    faulty = Bench(next_day(target), probes, table, **fault)
    found, truth = faulty.fit(), faulty.truth()
    for kind in KINDS[:2]:
        errors = np.abs(getattr(found, kind).estimate / truth[kind] - 1)
        assert np.median(errors) < 0.007
        # The pulses within an edge's probe meet the axes of their own noise unevenly.
        assert errors.max() < 0.05


@gates
def test_over_rotation_is_not_amplified(gate):
    # Plain repetition would multiply its share by the number of gates, some 50 or more.
    target, probes, table = chip(gate)
    turned = Bench(target, probes, table, noise=over_rotated(0.2))
    found, truth = turned.fit(), turned.truth()
    for kind in KINDS[:2]:
        ratios = getattr(found, kind).estimate / truth[kind]
        assert 0.8 < ratios.min() <= ratios.max() < 1.1


def test_rescaled_readout_changes_nothing():
    data, table = bench().data(), bench().table
    factors = np.linspace(1.0, 1.3, 12)
    scale = np.ones(len(data["values"]))
    scale[table.qubit_terms] = scale[table.idle_terms] = factors[:, None]
    a, b = factors[table.edges.T]
    scale[table.edge_terms] = np.column_stack([a, b, a * b])[:, None]
    data |= {"values": data["values"] * scale, "readout_values": data["readout_values"] * factors}
    found, plain = fit_probes(table, **data), bench().fit()
    for kind in KINDS:
        np.testing.assert_allclose(getattr(found, kind).mean, getattr(plain, kind).mean, rtol=3e-3)


@pytest.mark.parametrize("noise", ["shots", "gaussian", "unreported"])
def test_standard_errors_match_the_scatter(noise):
    rng, exact, fits = np.random.default_rng(0), bench().fit(), []
    for _ in range(60):
        data = bench().data(20_000 if noise == "shots" else None, rng)
        if noise != "shots":
            for values, stds in (("values", "stds"), ("readout_values", "readout_stds")):
                data[values] = rng.normal(data[values], 0.01)
                data[stds] += 0.01 * (noise == "gaussian")
            data["shots"] = 10_000
        fits.append(fit_probes(bench().table, **data))
    for kind in KINDS:
        rates = [getattr(fit, kind) for fit in fits]
        scores = np.array(
            [(r.estimate - getattr(exact, kind).estimate) / r.estimate_std for r in rates]
        )
        assert 0.82 < scores.std() < 1.1
        assert abs(scores.mean()) < 0.15


@pytest.mark.parametrize("factor", [0.5, 1.0, 2.0])
def test_the_posterior_is_right_on_average_for_quiet_and_noisy_sites(factor):
    rng, large = np.random.default_rng(0), bench(60, factor)
    fits, truth = [large.fit(10_000, rng) for _ in range(10)], large.truth()
    for kind, tolerance in (("two_qubit", 0.025), ("one_qubit", 0.1)):
        rates = [getattr(fit, kind) for fit in fits]
        mean, std, own = (
            np.array([getattr(r, f) for r in rates]) for f in ("mean", "std", "estimate")
        )
        for third in np.array_split(np.argsort(rates[0].reported), 3):
            assert abs(np.mean(mean[:, third] / truth[kind][third]) - 1) < tolerance
        assert np.mean(np.abs(mean - truth[kind]) < 2 * std) > 0.87
        assert np.std(mean / truth[kind]) < 1.02 * np.std(own / truth[kind])
        assert np.mean([r.factor for r in rates]) == pytest.approx(factor, rel=0.15)
    assert not any(fit.noiseless or fit.two_qubit.dead.any() for fit in fits)


@pytest.mark.parametrize("shots", [None, 5000])
def test_dead_sites_are_flagged_and_noisy_ones_measured(shots):
    target, probes, table = chip()
    later = with_error(with_error(target, "cz", (0, 1), 1.0), "cz", (3, 4), 0.08)
    later = with_error(with_error(later, "sx", (6,), 1.0), "measure", (9,), 0.5)
    found = Bench(later, probes, table).fit(shots, np.random.default_rng(0))
    assert found.qubits[found.one_qubit.dead].tolist() == [6, 9]
    assert found.edges[found.two_qubit.dead].tolist() == [[0, 1], [5, 6], [6, 7], [8, 9], [9, 10]]
    assert (found.two_qubit.mean[found.two_qubit.dead] == 1).all()
    assert found.two_qubit.mean[found.edges.tolist().index([3, 4])] == pytest.approx(0.08, rel=0.2)
    assert found.two_qubit.factor == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("shots", [None, 10_000])
@pytest.mark.parametrize("readout", [False, True])
def test_a_device_without_noise_is_flagged(shots, readout):
    _, probes, table = chip()
    ideal = device(ring(12), error=0.0)
    for qubit in range(12 * readout):
        ideal = with_error(ideal, "measure", (qubit,), 0.02)
    rng = np.random.default_rng(0)
    found = Bench(ideal, probes, table).fit(shots, rng)
    assert found.noiseless
    assert not any(getattr(found, kind).mean.any() for kind in KINDS)
    found = Bench(with_error(ideal, "cz", (0, 1), 0.01), probes, table).fit(shots, rng)
    assert not found.noiseless
    assert found.two_qubit.mean[0] == pytest.approx(0.01, rel=0.2)
    assert found.two_qubit.mean[1:].max() < 0.001
    assert not found.one_qubit.mean.any()


def test_few_shots_prove_neither_death_nor_silence():
    rng = np.random.default_rng(0)
    for shots in [100, 300, 1000] * 10:
        found = bench().fit(shots, rng)
        assert not any([found.noiseless, *found.two_qubit.dead, *found.one_qubit.dead])
        assert all((getattr(found, kind).mean > 0).all() for kind in KINDS)


def test_missing_values_fall_back_on_the_prior():
    table, data, truth = bench().table, bench().data(), bench().truth()["two_qubit"]
    data["values"][table.edge_terms[0]] = data["values"][table.edge_terms[1, 1]] = np.nan
    rates = fit_probes(table, **data).two_qubit
    assert np.isnan(rates.estimate).tolist() == [True] + [False] * 11
    assert rates.mean[0] == pytest.approx(rates.reported[0], rel=0.3)
    assert rates.std[0] > 0.25 * rates.mean[0]
    assert rates.mean[1] == pytest.approx(truth[1], rel=0.05)

    data["values"][:] = np.nan
    found = fit_probes(table, **data)
    assert not found.noiseless
    assert not found.two_qubit.dead.any()
    logs = np.log([found.two_qubit.reported, found.two_qubit.mean])
    assert np.polyfit(*logs, 1)[0] == pytest.approx(0.85, abs=0.02)


def test_a_target_without_errors_can_be_probed():
    blank = device(ring(12), error=0.0)
    probes, table = whole_device(blank, payload=7000)
    truth = Bench(chip()[0], probes, table)
    found = truth.fit(50_000, np.random.default_rng(0))
    np.testing.assert_allclose(found.two_qubit.mean, truth.truth()["two_qubit"], rtol=0.15)


def test_qubits_can_be_probed_without_edges():
    target = chip()[0]
    request = {"qubits": [2, 7], "edges": [], "idle": False, "seed": 0}
    probes, table = build_probes(Device(Calibration.read(target), CLPOptions()), **request)
    found = Bench(target, probes, table).fit()
    np.testing.assert_allclose(found.one_qubit.mean, found.one_qubit.reported, rtol=0.01)
    assert Bench(device(ring(12), error=0.0), probes, table).fit().noiseless


def test_values_of_other_probes_are_refused():
    with pytest.raises(CLPError, match="values of shape"):
        fit_probes(bench().table, **bench().data() | {"values": [1.0]})
