"""How strongly Pauli terms feel each feature of a circuit."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from qiskit_clp._design.features import DETUNING, Feature

Site = frozenset[int]

STRENGTH = {1: 2.0, 2: 4 / 3}
"""The depolarizing probability per unit of average gate infidelity, ``d / (d - 1)``."""
EVEN_ALIGNMENT = (2 / 3, 1 / 3)
"""How often a term that is on a qubit lies across Z and along it, if it has no preference."""
_AXIAL = {"damping": (1.5, 3.0), "dephasing": (3.0, 0.0), DETUNING: (3.0, 0.0)}
"""The decay across Z and along it, per unit of one qubit's average infidelity."""
_ONE_OF_TWO = 5 / 6
"""A qubit's average infidelity over the one that it gives a pair."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivities:
    """Where some terms are while the circuit runs.

    Attributes:
        values: ``[term, site]``. Under depolarizing noise a term shrinks, to first order, by
            ``values[term] @ errors``.
        sites: Pairs of slots with a gate, and single slots.
        alignments: ``[term, slot, when, 2]``, how often a term lies across Z and along it on a
            slot: first after its two-qubit gates, and then while it waits.
        supports: ``[term, slot]``, whether a term is read on the slot.
    """

    values: np.ndarray
    sites: list[Site]
    alignments: np.ndarray
    supports: np.ndarray

    @classmethod
    def everywhere(cls, supports: np.ndarray, sites: Sequence[Site]) -> Sensitivities:
        """Return those of terms that feel every site in full, given where they are read."""
        values = np.tile([STRENGTH[len(site)] for site in sites], (len(supports), 1))
        return cls(values, list(sites), np.tile(EVEN_ALIGNMENT, (*supports.shape, 2, 1)), supports)

    def take(self, rows: np.ndarray) -> Sensitivities:
        """Return those of some of the terms."""
        return Sensitivities(
            self.values[rows], self.sites, self.alignments[rows], self.supports[rows]
        )

    def of(self, labels: Sequence[Feature], *, twirled: bool) -> np.ndarray:
        """Return ``[term, feature]``, the decay of each term per unit of each feature."""
        column = {site: number for number, site in enumerate(self.sites)}
        found = np.empty((len(self.values), len(labels)))
        for number, label in enumerate(labels):
            alignments = self.alignments[:, label.slots[label.side], int(not label.on_pair)]
            kind = label.channel.removesuffix(" turned")
            if kind not in _AXIAL or not (label.on_pair or label.gate == "delay"):
                found[:, number] = self.values[:, column[frozenset(label.slots)]]
            elif not label.on_pair:
                found[:, number] = alignments @ _AXIAL[kind]
            else:
                # Pulses turn the axis: those of a twirl for half of a unit's time.
                turned = 1.0 if kind != label.channel else 0.5 * twirled
                mixed = (1 - turned) * alignments + turned * np.outer(
                    alignments.sum(axis=1), EVEN_ALIGNMENT
                )
                found[:, number] = _ONE_OF_TWO * mixed @ _AXIAL[kind]
        return found
