"""The methods that we are compared with. They share nothing with our planner.

Each is given what we are: copies side by side, twirling if that helps, and a readout calibration,
which is on its bill. The constants here served them best on the tuning cases.
"""

import math
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks._rivals import circuits, fits
from benchmarks._rivals.layouts import Layouts, two_qubit_gate
from benchmarks._rivals.readout import Calibration, Outcomes, bases_of

RIVALS = ("unmitigated", "mean", "line", "exponential", "folding")

# The share of the bill that calibrates readout.
_READOUT_SHARE = 0.25
# A quiet copy has at most this multiple of the least error sum.
_QUIET = 2.0
# A fit through the error sums adds a packing at one of these multiples of the least.
_LEVERS = (2.0, 3.0)


class Rivals:
    """The rivals on one circuit and one day. A circuit that several need is simulated once.

    Args:
        circuit: A circuit without parameters, whose gates connect all its qubits.
        observables: What to measure.
        bases: Among how many bases the shots are shared, with those of a sweep's other points.
        today: The calibration that the rivals know.
        device: An estimator of the exact values on the device as it really is.
        seed: Picks the frames, and the gates of a partial fold.
        frames: The Pauli frames of a twirled circuit, a multiple of 4.
    """

    def __init__(self, circuit, observables, bases, today, device, seed, frames=16):
        self._gate = two_qubit_gate(today)
        circuit, ends = circuits.routed(circuit, today)
        self._circuit = circuits.native(circuit, self._gate)
        self._groups, self._coefficients, self._constants = _terms_of(observables, ends)
        self._bases, self._today, self._device, self._seed = bases, today, device, seed
        self._frames, self._calibration = frames, Calibration(device, today)
        self._form, self._layouts, self._packing, self._outcomes = map(
            cache, (self._form, self._layouts, self._packing, self._outcomes)
        )

    def settings(self, rival, factors, decay):
        """Return a rival's settings by name, as functions for :meth:`run`.

        Args:
            rival: One of ``RIVALS``.
            factors: The fold factors to try.
            decay: The terms are expected to keep ``exp(-decay)``, which tells how to share shots.
        """
        if rival == "folding":
            unfoldings = {"means": fits.unfolded_means, "each copy": fits.unfolded_copies}
            ways = {
                f", factor {factor:g}, {name}": partial(self._folding, fit, factor, decay)
                for factor in factors
                for name, fit in unfoldings.items()
            }
        elif rival in ("line", "exponential"):
            fit = getattr(fits, rival)
            ways = {f", lever {aim:g}": partial(self._through_sums, fit, aim) for aim in _LEVERS}
        else:
            ways = {"": partial(self._mean, 1 if rival == "unmitigated" else None)}
        return {
            ("twirled" if twirl else "untwirled") + name: partial(way, twirl)
            for twirl in (False, True)
            for name, way in ways.items()
        }

    def run(self, setting, bill, draws, rng):
        """Return ``[draw, observable]`` for a bill of shots; without shot noise if that is 0."""
        each = int(_READOUT_SHARE * bill / 2)
        readout = self._calibration.measure(each, draws, rng)

        def measure(share, *experiment):
            shots = int(share * (bill - 2 * each) / self._bases)
            return self._outcomes(*experiment)[0].measure(shots, readout, rng)

        return setting(measure) @ self._coefficients + self._constants

    def copies(self):
        """Return the number of quiet copies that run side by side."""
        return len(self._packing(True, 0.0)[0])

    def _mean(self, copies, twirl, measure):
        return fits.mean(*measure(1, twirl, 0.0, 1, copies))[0]

    def _through_sums(self, fit, aim, twirl, measure):
        # At a lever of n, the least variance is for shots shared n to 1.
        shares = {0.0: aim / (aim + 1), aim: 1 / (aim + 1)}
        points = [measure(share, twirl, each, 1, None) for each, share in shares.items()]
        sums = np.concatenate([self._packing(twirl, each)[1] for each in shares])
        return fit(sums, *np.concatenate(points, axis=-1))

    def _folding(self, fit, factor, decay, twirl, measure):
        # Shots go by the size of the exponential's derivative in each of the two values.
        share = factor / (factor + math.exp((factor - 1) * decay))
        plain = measure(share, twirl, 0.0, 1, None)
        folded = measure(1 - share, twirl, 0.0, factor, None)
        return fit(self._outcomes(twirl, 0.0, factor, None)[1], plain, folded)

    def _form(self, twirl, factor, directions):
        circuit = self._circuit
        if directions:
            circuit = circuits.native(circuit, self._gate, directions)
        rng = np.random.default_rng([self._seed, round(100 * factor)])
        if twirl:
            return circuits.twirled(circuit, factor, self._frames, rng, f"frame{directions}")
        return circuits.folded(circuit, factor, rng)

    def _layouts(self, twirl):
        return Layouts(self._form(twirl, 1, ()).circuit, self._today)

    def _packing(self, twirl, aim):
        return self._layouts(twirl).packing(1.5 * aim or _QUIET, aim)

    def _directions(self, layout):
        """Return the pairs of a copy's qubits that have the gate, unless it goes both ways."""
        if self._gate == "cz":
            return ()
        slot = {int(qubit): n for n, qubit in enumerate(layout)}
        pairs = (pair for pair in self._today[self._gate] if slot.keys() >= set(pair))
        return tuple(sorted((slot[a], slot[b]) for a, b in pairs))

    def _outcomes(self, twirl, aim, factor, copies):
        """Simulate the first copies of a packing. Return that, and the fold factor reached."""
        layouts = self._packing(twirl, aim)[0][:copies]
        packed, angles = QuantumCircuit(self._today.num_qubits), {}
        for layout in layouts:
            form = self._form(twirl, factor, self._directions(layout))
            packed.compose(form.circuit, layout.tolist(), inplace=True)
            angles[form.circuit.parameters[0].vector.name if twirl else ""] = form.angles
        values = np.hstack([angles[name] for name in sorted(angles)])
        return Outcomes(self._device, packed, values, layouts, self._groups), form.factor


def _terms_of(observables, ends):
    """Split observables into Pauli terms, on the qubits ``ends`` in which the circuit's own end.

    Returns:
        The groups of terms for ``Outcomes``, their coefficients as ``[term, observable]``, and each
        observable's constant. Where nothing is a sum, each term is a group, which is far quicker.
    """
    sums = [dict(each.to_list()) for each in observables]
    if all(len(each) == 1 for each in sums):
        groups = [[label] for each in sums for label in each]
    else:
        groups = bases_of(observables)

    def term(label):
        ((letters, qubits, _),) = SparsePauliOp(label).to_sparse_list()
        return letters, [ends[qubit] for qubit in qubits]

    coefficients = [[each.get(label, 0) for each in sums] for group in groups for label in group]
    constants = [each.get("I" * len(ends), 0) for each in sums]
    return [list(map(term, group)) for group in groups], np.real(coefficients), np.real(constants)
