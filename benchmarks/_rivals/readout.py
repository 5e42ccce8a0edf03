"""The rivals' measurements: shots, readout calibration, and the correction of both readout errors.

A term's outcomes follow from the exact values of its sub-terms, the products of some of its
factors. So a circuit is simulated once, and then serves every rival and every bill.
"""

from itertools import compress, product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparseObservable
from scipy.linalg import hadamard

# Below this contrast a qubit tells next to nothing, and dividing by it would be wild.
_LEAST_CONTRAST = 0.05


class Readout(NamedTuple):
    """A qubit's Z is read as ``contrast * Z + offset``. Both are ``[draw, qubit]``."""

    contrast: np.ndarray
    offset: np.ndarray


def bases_of(observables):
    """Return the labels of the observables' terms but the identity, in a list for each basis."""
    labels = {
        label for each in observables for label in each.paulis.to_labels() if label.strip("I")
    }
    return [basis.to_labels() for basis in PauliList(sorted(labels)).group_qubit_wise_commuting()]


class Outcomes:
    """What the device gives for some Pauli terms on each copy in a packed circuit.

    Args:
        device: An estimator of exact, noisy values.
        circuit: The circuit on the device's qubits.
        angles: Its parameter values, as ``[frame, parameter]``.
        layouts: The qubits of each copy.
        groups: Lists of terms that share their shots, which matters to the noise of their sums.
            A term is its letters and its qubits within a copy.
    """

    def __init__(self, device, circuit, angles, layouts, groups):
        self._layouts, self._groups = layouts, []
        subterms = []
        for group in groups:
            factors = list(dict.fromkeys(f for term in group for f in zip(*term, strict=True)))
            own = [tuple(compress(factors, kept)) for kept in _subsets(len(factors))]
            subterms.append(own)
            places = {frozenset(subterm): place for place, subterm in enumerate(own)}
            self._groups.append(
                [(term[1], [places[frozenset(each)] for each in _subterms(term)]) for term in group]
            )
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
        for exact, group in zip(self._subterms, self._groups, strict=True):
            raw = _sampled(exact, shots, len(readout.offset), rng) if shots else exact.mean(axis=0)
            for qubits, places in group:
                # The product of (Z - offset) over the term's qubits, multiplied out.
                sites = self._layouts[:, qubits]
                offsets = readout.offset[:, sites][..., None, :]
                weights = np.where(_subsets(len(qubits)), 1, -offsets).prod(axis=-1)
                contrast = readout.contrast[:, sites].prod(axis=-1)
                values.append((raw[..., places] * weights).sum(axis=-1) / contrast)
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


def _subterms(term):
    return [compress(zip(*term, strict=True), kept) for kept in _subsets(len(term[1]))]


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
