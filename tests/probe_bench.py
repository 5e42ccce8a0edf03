"""A drifted device that runs the probes of all its qubits, and knows its true errors."""

import copy

import numpy as np
from qiskit.providers import QubitProperties

from benchmarks import _devices
from qiskit_clp import CLPOptions
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp._probes.circuits import build_probes
from qiskit_clp._probes.fit import fit_probes
from qiskit_clp.simulation._channels import GROUND_STATE, relaxation, standard_gate
from qiskit_clp.simulation._noise import DeviceNoise

KINDS = ("two_qubit", "one_qubit", "t1_rate", "t2_rate")
# The value of ZI, IZ and ZZ for each outcome, with the first qubit as the lower bit.
PARITIES = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


def whole_device(target, *, idle=True, seed=0, **options):
    """Return the probes of every working qubit and edge, and their table."""
    device = Device(Calibration.read(target), CLPOptions())
    qubits, edges = np.flatnonzero(device.alive), np.argwhere(device.working_edges())
    return build_probes(device, qubits=qubits, edges=edges, idle=idle, seed=seed, **options)


def next_day(target, *, factor=1.0, seed=0):
    """Let the gates' errors, T1 and T2 drift by 30%."""
    result = _devices.drifted(target, 0.3, seed)
    result = _devices.with_errors(result, lambda _, old: min(old.error * factor, 0.75))
    drift = np.random.default_rng(seed + 1).lognormal(0, 0.3, (target.num_qubits, 2))
    result.qubit_properties = [
        QubitProperties(q.t1 * a, q.t2 * b) if q.t1 and q.t2 else copy.copy(q)
        for q, (a, b) in zip(target.qubit_properties, drift, strict=True)
    ]
    return result


class Bench:
    """A device that runs probes exactly, a pair or a qubit at a time, and then draws shots.

    Args:
        target: The true errors.
        noise: Gives the transfer matrix after a gate, from its name, its qubits and the target's.
        preparation: The chance that a qubit starts in 1.
    """

    def __init__(self, target, probes, table, *, noise=None, preparation=0.0):
        self.target, self.table, self._device = target, table, DeviceNoise(target)
        self._noise, self._matrices = noise or (lambda name, qubits, matrix: matrix), {}
        self._start = GROUND_STATE * [1, 1, 1, 1 - 2 * preparation]
        self.pulse = next(name for name in ("sx", "u2", "u") if name in target.operation_names)
        readout = Calibration.read(target).readout_errors()
        # A qubit decays while it is read, so a 1 is lost more often than a 0.
        flips = np.minimum(np.outer([error or 0 for error in readout], [0.5, 1.5]), 1.0)
        self._readout = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in flips]
        self._outcomes = [chances for probe in probes for chances in self._run(probe)]
        qubits = table.qubits.tolist()
        self._outcomes += [self._read(q, self._start) for q in qubits]
        flipped = standard_gate("x") @ self._start
        self._outcomes += [self._read(q, self.channel(self.pulse, (q,)) @ flipped) for q in qubits]
        self._outcomes = np.maximum(self._outcomes, 0)
        pairs = [len(site) == 2 for probe in probes for site in _sites(probe)]
        pairs += [False] * (2 * len(table.qubits))
        self._terms = np.column_stack([np.ones(len(pairs), dtype=bool), pairs, pairs])

    def channel(self, name, qubits):
        """Return the noise of a gate."""
        matrix = self._device.after(name, qubits)
        return self._noise(name, qubits, np.eye(4 ** len(qubits)) if matrix is None else matrix)

    def truth(self):
        """Return the true rates of each kind, the gates' from the trace of their channels."""
        names = [name for name in ("cz", "ecr", "cx") if name in self.target.operation_names]
        edges = [
            next(self.channel(name, edge) for name in names if edge in self.target[name])
            for edge in map(tuple, self.table.edges.tolist())
        ]
        qubits = self.table.qubits.tolist()
        lives = np.array([self._device.lifetimes(q) for q in qubits])[: len(self.table.idle_terms)]
        return {
            "two_qubit": np.array([(16 - np.trace(matrix)) / 20 for matrix in edges]),
            "one_qubit": np.array(
                [(4 - np.trace(self.channel(self.pulse, (q,)))) / 6 for q in qubits]
            ),
            "t1_rate": 1 / lives[:, 0],
            "t2_rate": 1 / lives[:, 1],
        }

    def data(self, shots=None, rng=None):
        """Return the arguments of the fit for so many shots in all, or for exact values."""
        each = shots and shots // (len(self.table.sizes) + 2)
        chances = self._outcomes / self._outcomes.sum(axis=1, keepdims=True)
        values = ((rng.multinomial(each, chances) / each if shots else chances) @ PARITIES.T)[
            self._terms
        ]
        stds = np.sqrt(np.maximum(1 - values**2, 0) / (each or np.inf))
        split = self.table.sizes.sum()
        return {
            "values": values[:split],
            "stds": stds[:split],
            "readout_values": values[split:].reshape(2, -1),
            "readout_stds": stds[split:].reshape(2, -1),
            "shots": each,
        }

    def fit(self, shots=None, rng=None):
        """Draw shots and fit them."""
        return fit_probes(self.table, **self.data(shots, rng))

    def _run(self, probe):
        sites = _sites(probe)
        home = {qubit: site for site in sites for qubit in site}
        states = {
            site: np.kron(self._start, self._start) if site[1:] else self._start for site in sites
        }
        index = {bit: qubit for qubit, bit in enumerate(probe.circuit.qubits)}
        for step in probe.circuit.data:
            if step.name != "barrier":
                qubits = tuple(index[bit] for bit in step.qubits)
                site = home[qubits[0]]
                key = step.name, qubits, site, *step.params
                if key not in self._matrices:
                    self._matrices[key] = self._matrix(step, qubits, site)
                states[site] = self._matrices[key] @ states[site]
        for site, state in states.items():
            if site[1:]:
                chances = (1 + state[[3, 12, 15]] @ PARITIES) / 4
                yield np.kron(self._readout[site[1]], self._readout[site[0]]) @ chances
            else:
                yield self._read(site[0], state)

    def _read(self, qubit, state):
        return np.pad(self._readout[qubit] @ [1 + state[3], 1 - state[3]] / 2, (0, 2))

    def _matrix(self, step, qubits, site):
        if step.name == "delay":
            seconds = step.params[0] * (self.target.dt if step.operation.unit == "dt" else 1)
            return relaxation(self._device.lifetimes(qubits[0]), seconds)
        matrix = self.channel(step.name, qubits) @ standard_gate(step.name, *step.params)
        if qubits == site:
            return matrix
        return np.kron(np.eye(4), matrix) if qubits[0] == site[0] else np.kron(matrix, np.eye(4))


def _sites(probe):
    pairs = {qubit: qubits for _, qubits in probe.terms for qubit in qubits}
    return list(dict.fromkeys(pairs.values()))


def uneven(seed=0):
    """Return noise that adds a few Pauli errors to each gate, as strong as all its other noise."""

    def noise(name, qubits, matrix):
        size = len(matrix)
        rng = np.random.default_rng([seed, *qubits])
        chances = rng.dirichlet(np.full(size - 1, 0.2)) * min(1 - np.trace(matrix) / size, 0.1)
        signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
        signs = np.kron(signs, signs) if size == 16 else signs
        return np.diag(signs @ np.append(1 - chances.sum(), chances)) @ matrix

    return noise


def over_rotated(share):
    """Return noise that turns each gate too far, which adds ``share`` to its infidelity."""

    def noise(name, qubits, matrix):
        angle = 2 * np.sqrt(share * (1 - np.trace(matrix) / len(matrix)))
        if name == "cz":
            return standard_gate("cp", angle * 2 / np.sqrt(3)) @ matrix
        return standard_gate("rzx" if qubits[1:] else "rx", angle) @ matrix

    return noise
