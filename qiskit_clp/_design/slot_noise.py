"""A variant's noise as references measure it and injection adds it: two channels on each slot.

Nine tenths of a twirled gate's errors strike one qubit. So the many features that a calibration
gives are summed into each slot's *phase flips*, which are its Z errors, and its *bit flips*, which
are its X and Y errors in equal parts. The axes are those in which the two-qubit gate is a CZ. Both
are average infidelities of one qubit, which is two thirds of the rate of those errors.

A *slot* is an active qubit of the circuit, and a *variant* is the circuit on one layout: as it is,
folded, or with injected noise. A *feature* is the error of one gate or wait in one channel of the
calibration. A *reference* is a copy of the circuit with a known answer, which measures its noise,
and *injection* adds a known amount of noise through small random turns.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import DAMPING, DEPHASING, UNREPORTED, ErrorModel
from qiskit_clp._design.features import Feature
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import EVEN_ALIGNMENT, Sensitivities

CHANNELS = "phase flips", "bit flips"
"""The channels, in the order of every axis that is called ``channel``."""
PHASE_FLIPS, BIT_FLIPS = range(2)
"""The indices of the two channels in ``CHANNELS``."""
NOT_INJECTED = -1
"""The value that stands in for the injected channel of a variant without injection."""

AT_GATES, IN_WAITS, DETUNED = range(3)
"""Where errors act: at each gate, or in a wait, in proportion to its length or to its square."""

DECAYS = np.array([[3.0, 0.0], [1.5, 3.0]])
"""``[channel, axis]``, a Pauli string's decay per unit of a channel on one slot.

Axis 0 is for a string that is X or Y on the slot, and axis 1 for one that is Z.
"""

DECOUPLE = (
    "Shorten the wait, or switch on dynamical decoupling in the base estimator's options if it is "
    "off."
)
"""The remedy for a qubit that loses its phase while it waits."""

_EVEN = 1 / 3, 2 / 3
"""The shares of phase flips and of bit flips in depolarizing noise."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SlotNoise:
    """How the features of some variants fall on their slots, and what is injected there.

    Attributes:
        slots: ``[feature, side]``, the two slots of each feature. A feature of a single slot lists
            it on both sides.
        shares: ``[feature, side, channel]``, the noise on that side's slot per unit of the feature.
            A feature of a single slot has all of it on side 0.
        places: ``[feature]``, where in the circuit the feature acts: ``AT_GATES``, ``IN_WAITS`` or
            ``DETUNED``.
        sensitivities: ``[term, slot, channel]``, each term's decay for a unit of noise.
        injected: ``[variant, slot, channel]``, the noise that is added on purpose.
        tilted: A boolean without axes, true if the two-qubit gates are not all CZ. With CX or ECR
            gates, the axes of the channels are not the qubits' own.
    """

    slots: np.ndarray
    shares: np.ndarray
    places: np.ndarray
    sensitivities: np.ndarray
    injected: np.ndarray
    tilted: np.ndarray

    @classmethod
    def of(
        cls, problem: Problem, model: ErrorModel, terms: Sensitivities, channels: np.ndarray
    ) -> SlotNoise:
        """Sum a model's features into slots, and decide how much noise each variant has injected.

        Args:
            problem: The circuit and the device.
            model: The variants' features as the calibration gives them, with their ``labels``.
            terms: The Pauli terms whose decay decides how much is injected.
            channels: ``[variant]``, the channel to inject, or ``NOT_INJECTED``.
        """
        size, labels = problem.footprint.size, model.labels
        waits = np.array([label.gate == "delay" for label in labels], dtype=bool)
        found = cls(
            slots=np.array([(f.slots[0], f.slots[-1]) for f in labels], dtype=int).reshape(-1, 2),
            shares=_shares(labels, model.kinds),
            places=np.where(
                waits, np.where(model.kinds == UNREPORTED, DETUNED, IN_WAITS), AT_GATES
            ),
            sensitivities=np.zeros((0, size, 2)),
            injected=np.zeros((len(channels), size, 2)),
            tilted=np.array(problem.gates != ["cz"]),
        ).for_terms(model, terms)
        if (channels == NOT_INJECTED).all():
            return found
        # Only a slot with a two-qubit gate has angles that could carry noise.
        paired = np.isin(np.arange(size), problem.footprint.edges())
        device_noise = found.amounts(model.values) * paired[:, None]
        added = _strengths(device_noise, found.sensitivities)[:, None, None] * device_noise
        return dataclasses.replace(found, injected=added * (channels[:, None] == range(2))[:, None])

    def for_terms(self, model: ErrorModel, terms: Sensitivities) -> SlotNoise:
        """Return a copy whose ``sensitivities`` are those of ``terms``.

        A term's sensitivity to a slot differs between the slot's gates and its waits. The two are
        averaged by the noise that each place has on a typical layout of ``model``.
        """
        alignments = terms.alignments
        if self.tilted:
            # The alignments refer to the qubits' own axes and not to those of the channels, so a
            # term is taken to be X, Y or Z equally often.
            alignments = alignments.sum(axis=-1, keepdims=True) * EVEN_ALIGNMENT
        typical = self.by_place(model.typical[None])[0]
        waiting = typical[:, IN_WAITS:].sum(axis=1) / np.maximum(typical.sum(axis=1), 1e-300)
        at_gates, in_waits = np.moveaxis(alignments @ DECAYS.T, 2, 0)
        return dataclasses.replace(self, sensitivities=at_gates + waiting * (in_waits - at_gates))

    @functools.cached_property
    def channels(self) -> np.ndarray:
        """``[variant]``, the channel that is injected, or ``NOT_INJECTED``."""
        sums = self.injected.sum(axis=1)
        return np.where(sums.any(axis=1), sums.argmax(axis=1), NOT_INJECTED)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """``[feature, 2 * slot + channel]``, each slot's noise per unit of each feature."""
        found = np.zeros((len(self.slots), *self.injected.shape[1:]))
        np.add.at(found, (np.arange(len(self.slots))[:, None], self.slots), self.shares)
        return found.reshape(len(self.slots), 2 * self.injected.shape[1])

    def amounts(self, values: np.ndarray) -> np.ndarray:
        """Sum features, ``[variant, feature]``, into ``[variant, slot, channel]``.

        The result is the device's own noise, without what is injected.
        """
        return (values @ self.matrix).reshape(len(values), -1, 2)

    def by_place(self, values: np.ndarray) -> np.ndarray:
        """Sum features, ``[variant, feature]``, into ``[variant, slot, place, channel]``."""
        return np.stack([self.amounts(values * (self.places == n)) for n in range(3)], axis=2)

    def model(
        self,
        calibrated: ErrorModel,
        layouts: np.ndarray,
        spread: float,
        *,
        referenced: bool = False,
    ) -> ErrorModel:
        """Return the model whose features are each slot's two channels, with what is injected.

        Args:
            calibrated: The model whose features were summed into these slots.
            layouts: ``[variant, slot]``, the physical qubits.
            spread: The relative standard deviation of the device's own noise on each slot.
            referenced: Whether references measure that noise.
        """
        count, size = layouts.shape
        slots, channels = np.divmod(np.arange(2 * size), 2)
        injected, layers = self.injected.reshape(count, -1), np.ones(size)
        np.maximum.at(layers, self.slots[:, 0], calibrated.layers)
        if (probe_noise := calibrated.probe_noise) is not None:
            probe_noise = probe_noise @ kron(eye_array(count), csr_array(self.matrix), "csr")
        return ErrorModel(
            values=calibrated.values @ self.matrix + injected,
            sources=2 * layouts[:, slots] + channels,
            spreads=np.full(injected.shape, spread),
            qubits=layouts[:, slots],
            folds=calibrated.folds,
            kinds=np.where(channels == PHASE_FLIPS, DEPHASING, DAMPING),
            gates=slots,
            sites=slots,
            channels=channels,
            typical=calibrated.typical @ self.matrix,
            mixes=np.zeros(2 * size),
            layers=layers[slots],
            sensitivities=self.sensitivities.reshape(-1, 2 * size),
            twirled=True,
            injected=injected,
            injection_errors=np.full(
                injected.shape, fitted.TILTED_LEVER_ERROR if self.tilted else fitted.LEVER_ERROR
            ),
            referenced=referenced,
            probe_noise=probe_noise,
            labels=tuple(Feature("noise", (s,), name) for s in range(size) for name in CHANNELS),
        )


def _shares(labels: Sequence[Feature], kinds: np.ndarray) -> np.ndarray:
    """Return ``[feature, side, channel]``, the noise on each slot per unit of each feature.

    A two-qubit gate gives both its slots the fitted shares. In a wait, dephasing and detuning count
    as phase flips, and damping as bit flips. All else is taken to be depolarizing.
    """
    of_waits = {DEPHASING: (1, 0), UNREPORTED: (1, 0), DAMPING: (0, 1)}
    shares = np.zeros((len(labels), 2, 2))
    for number, (label, kind) in enumerate(zip(labels, kinds.tolist(), strict=True)):
        if label.on_pair:
            shares[number] = fitted.FLIPS_OF_A_GATE
        else:
            shares[number, 0] = of_waits.get(kind, _EVEN) if label.gate == "delay" else _EVEN
    return shares


def _strengths(device_noise: np.ndarray, sensitivities: np.ndarray) -> np.ndarray:
    """Return ``[variant]``, the multiple of the device's noise in a channel that is injected.

    It is chosen so that the two channels together add the decay that ``fitted.INJECTED_DECAY`` asks
    for, given the root mean square of the terms' decays.

    Args:
        device_noise: ``[variant, slot, channel]``, the noise that the calibration expects.
        sensitivities: ``[term, slot, channel]``, the decay per unit of noise.
    """
    decays = np.einsum("tsc,vsc->tv", sensitivities, device_noise)
    # The decay counts as at least the noise of the worst slot. Otherwise, terms that hardly decay
    # would call for so much injected noise that it would swamp the circuit.
    decay = np.maximum(np.sqrt((decays**2).mean(axis=0)), device_noise.sum(axis=2).max(axis=1))
    least, share = fitted.INJECTED_DECAY
    return least / np.maximum(decay, 1e-9) + share
