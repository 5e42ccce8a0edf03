"""A variant's noise as references measure it and injection adds it: two channels on each slot.

Nine tenths of a twirled gate's errors strike one qubit. So the many features that a calibration
gives are summed into each slot's *phase flips*, which are its Z errors, and its *bit flips*, which
are its X and Y errors in equal parts. The axes are those in which the two-qubit gate is a CZ. Both
are average infidelities of one qubit, which is two thirds of the rate of those errors.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import DAMPING, DEPHASING, UNREPORTED, ErrorModel
from qiskit_clp._design.features import Feature
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import EVEN_ALIGNMENT, Sensitivities

CHANNELS = "phase flips", "bit flips"
"""The channels, in the order of every axis that is called ``channel``."""
PHASE_FLIPS, BIT_FLIPS = range(2)
NOT_INJECTED = -1
"""What stands for the injected channel of a variant that runs as it is."""

AT_GATES, IN_WAITS, DETUNED = range(3)
"""The places of errors in a circuit: at each gate, in proportion to each wait, or to its square."""

DECAYS = np.array([[3.0, 0.0], [1.5, 3.0]])
"""``[channel, axis]``, the decay of a Pauli string across Z and along it, per unit of a channel."""

DECOUPLE = (
    "Shorten the wait, or switch on dynamical decoupling in the base estimator's options if it is "
    "off."
)
"""The remedy for a qubit that loses its phase while it waits."""

_EVEN = 1 / 3, 2 / 3
"""The shares of the two channels in depolarizing noise."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SlotNoise:
    """How the features of some variants fall on their slots, and what is injected there.

    Attributes:
        slots: ``[feature, side]``, the slots of each feature. One of a single slot has it twice.
        shares: ``[feature, side, channel]``, the noise there for each unit of the feature.
        places: ``[feature]``, where in the circuit it acts: ``AT_GATES``, ``IN_WAITS`` or
            ``DETUNED``.
        sensitivities: ``[term, slot, channel]``, each term's decay for a unit of noise.
        injected: ``[variant, slot, channel]``, the noise that is added on purpose.
        tilted: One flag, whether the gates are CX or ECR, so that the axes of the channels are
            not those of the qubits.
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
        """Return the noise of a model that still has its labels.

        Args:
            problem: What the variants are for.
            model: Their features, as the calibration gives them.
            terms: The terms that decide how much is injected.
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
        ).for_terms(problem, model, terms)
        if (channels == NOT_INJECTED).all():
            return found
        # Only a slot with a two-qubit gate has angles that could carry noise.
        paired = np.isin(np.arange(size), problem.footprint.edges())
        own = found.amounts(model.values) * paired[:, None]
        added = _strengths(own, found.sensitivities)[:, None, None] * own
        return dataclasses.replace(found, injected=added * (channels[:, None] == range(2))[:, None])

    def for_terms(self, problem: Problem, model: ErrorModel, terms: Sensitivities) -> SlotNoise:
        """Return the noise with the sensitivities of these terms, on a typical layout."""
        alignments = terms.alignments
        if self.tilted:
            # The terms' axes are the device's, which are not those of the channels.
            alignments = alignments.sum(axis=-1, keepdims=True) * EVEN_ALIGNMENT
        typical = self.by_place(model.typical[None])[0]
        waiting = typical[:, IN_WAITS:].sum(axis=1) / np.maximum(typical.sum(axis=1), 1e-300)
        at_gates, in_waits = np.moveaxis(alignments @ DECAYS.T, 2, 0)
        return dataclasses.replace(self, sensitivities=at_gates + waiting * (in_waits - at_gates))

    def take(self, rows: np.ndarray) -> SlotNoise:
        """Return the noise of some of the variants."""
        return dataclasses.replace(self, injected=self.injected[rows])

    @functools.cached_property
    def channels(self) -> np.ndarray:
        """``[variant]``, the channel that is injected, or ``NOT_INJECTED``."""
        sums = self.injected.sum(axis=1)
        return np.where(sums.any(axis=1), sums.argmax(axis=1), NOT_INJECTED)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """``[feature, 2 slot + channel]``, the noise for each unit of each feature."""
        found = np.zeros((len(self.slots), *self.injected.shape[1:]))
        np.add.at(found, (np.arange(len(self.slots))[:, None], self.slots), self.shares)
        return found.reshape(len(self.slots), 2 * self.injected.shape[1])

    def amounts(self, values: np.ndarray) -> np.ndarray:
        """Turn ``[variant, feature]`` into ``[variant, slot, channel]``, without any injection."""
        return (values @ self.matrix).reshape(len(values), -1, 2)

    def by_place(self, values: np.ndarray) -> np.ndarray:
        """Turn ``[variant, feature]`` into ``[variant, slot, place, channel]``."""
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
            calibrated: The model of the features that this noise was made of.
            layouts: ``[variant, slot]``, the physical qubits.
            spread: How far the device's own noise may be off, as a share.
            referenced: Whether references measure it.
        """
        count, size = layouts.shape
        slots, channels = np.divmod(np.arange(2 * size), 2)
        injected, layers = self.injected.reshape(count, -1), np.ones(size)
        np.maximum.at(layers, self.slots[:, 0], calibrated.layers)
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
            labels=tuple(Feature("noise", (s,), name) for s in range(size) for name in CHANNELS),
        )


def _shares(labels: Sequence[Feature], kinds: np.ndarray) -> np.ndarray:
    """Return ``SlotNoise.shares``."""
    of_waits = {DEPHASING: (1, 0), UNREPORTED: (1, 0), DAMPING: (0, 1)}
    shares = np.zeros((len(labels), 2, 2))
    for number, (label, kind) in enumerate(zip(labels, kinds.tolist(), strict=True)):
        if label.on_pair:
            shares[number] = fitted.FLIPS_OF_A_GATE
        else:
            shares[number, 0] = of_waits.get(kind, _EVEN) if label.gate == "delay" else _EVEN
    return shares


def _strengths(own: np.ndarray, sensitivities: np.ndarray) -> np.ndarray:
    """Return the multiple of each variant's own noise that is injected into either channel.

    Args:
        own: ``[variant, slot, channel]``, the noise that the calibration expects.
        sensitivities: ``[term, slot, channel]``.
    """
    decays = np.einsum("tsc,vsc->tv", sensitivities, own)
    # A term that hardly feels the noise must not call for so much that nothing else is left.
    decay = np.maximum(np.sqrt((decays**2).mean(axis=0)), own.sum(axis=2).max(axis=1))
    least, share = fitted.INJECTED_DECAY
    return least / np.maximum(decay, 1e-9) + share
