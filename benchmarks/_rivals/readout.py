"""The rivals' measurements: shots, readout calibration, and the correction of both readout errors.

A term's outcomes follow from the exact values of its sub-terms, the products of some of its
factors. So a circuit is simulated once, and then serves every rival and every bill.
"""

from itertools import compress, product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable
from scipy.linalg import hadamard

# Below this contrast a qubit tells next to nothing, and dividing by it would be wild.
_LEAST_CONTRAST = 0.05


class Readout(NamedTuple):
    """A qubit's Z is read as ``contrast * Z + offset``. Both are ``[draw, qubit]``."""

    contrast: np.ndarray
    offset: np.ndarray


class Outcomes:
    """What the device gives for some Pauli terms on each copy in a packed circuit.

    Args:
        device: An estimator of exact, noisy values.
        circuit: The circuit on the device's qubits.
        angles: Its parameter values, as ``[frame, parameter]``.
        layouts: The qubits of each copy.
        terms: The letters and the qubits of each term, within a copy.
    """

    def __init__(self, device, circuit, angles, layouts, terms):
        self._sites = [layouts[:, qubits] for _, qubits in terms]
        subterms = [
            [tuple(compress(zip(*term, strict=True), kept)) for kept in _subsets(len(term[1]))]
            for term in terms
        ]
        column = {each: n for n, each in enumerate(dict.fromkeys(s for t in subterms for s in t))}
        observables = [
            [[_observable(subterm, layout, circuit.num_qubits)] for layout in layouts]
            for subterm in column
        ]
        values = device.run([(circuit, observables, angles)]).result()[0].data.evs.T
        self._subterms = [values[..., [column[each] for each in own]] for own in subterms]

    def measure(self, shots, readout, rng):
        """Return corrected values, and bounds on their variances, as ``[draw, term, copy]``.

        The frames share the shots equally. ``None`` gives values without shot noise.
        """
        values, variances = [], []
        for exact, sites in zip(self._subterms, self._sites, strict=True):
            raw = _sampled(exact, shots, len(readout.offset), rng) if shots else exact.mean(axis=0)
            # The product of (Z - offset) over the term's qubits, multiplied out.
            offsets = readout.offset[:, sites][..., None, :]
            weights = np.where(_subsets(sites.shape[1]), 1, -offsets).prod(axis=-1)
            contrast = readout.contrast[:, sites].prod(axis=-1)
            values.append((raw * weights).sum(axis=-1) / contrast)
            variances.append(1 / ((shots or 1) * contrast**2))
        return np.stack(values, axis=1), np.stack(variances, axis=1)


class Calibration:
    """The device's answers to the circuits that prepare all qubits in 0, and all in 1."""

    def __init__(self, device, target):
        size = target.num_qubits
        zeros, ones = QuantumCircuit(size), QuantumCircuit(size)
        ones.x(range(size))
        spins = [_observable([("Z", 0)], [qubit], size) for qubit in range(size)]
        results = device.run([(zeros, spins), (ones, spins)]).result()
        self._exact = np.array([result.data.evs for result in results])
        # A faulty X leaves a 0 about as often as its reported error, which is no fault of readout.
        errors = np.array([target["x"][qubit,].error for qubit in range(size)])
        self._flipped = 1 - np.minimum(errors, 0.5)

    def measure(self, shots, draws, rng):
        """Return the readout that so many shots of each circuit find; for ``None``, exactly."""
        found = np.tile(self._exact, (draws, 1, 1))
        if shots:
            found = 2 * rng.binomial(shots, (1 + found.clip(-1, 1)) / 2) / shots - 1
        zeros, ones = found.swapaxes(0, 1)
        contrast = np.maximum((zeros - ones) / (2 * self._flipped), _LEAST_CONTRAST)
        return Readout(contrast, zeros - contrast)


def _subsets(size):
    return list(product((False, True), repeat=size))


def _observable(factors, layout, width):
    letters, qubits = "".join(f[0] for f in factors), [int(layout[f[1]]) for f in factors]
    return SparseObservable.from_sparse_list([(letters, qubits, 1)], width)


def _sampled(exact, shots, draws, rng):
    """From ``[frame, copy, sub-term]``, return the means of the shots, with draws for frames."""
    frames, _, outcomes = exact.shape
    signs = hadamard(outcomes)
    chances = (exact @ signs).clip(0)
    chances /= chances.sum(axis=-1, keepdims=True)
    each = max(shots // frames, 1)
    counts = rng.multinomial(each, chances, (draws, *exact.shape[:2])).sum(axis=1)
    return counts @ signs / (each * frames)
