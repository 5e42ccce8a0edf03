r"""How fast each Pauli term decays with each error of a circuit.

These are the sensitivities :math:`\mu_f` in equation (2) of ``docs/explanation/method.rst``. A
*slot* is an active qubit of the circuit, and a *site* is a slot or a pair of slots with a gate. A
*feature* is the error that one site collects in one noise channel, as an average gate infidelity.

Carried backwards through the circuit, a term is a sum of Pauli strings. On a slot, a string lies
*across Z* if it is X or Y there, and *along Z* if it is Z. Damping and dephasing tell the two
apart, while depolarizing noise does not.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from qiskit_clp._design.features import DETUNING, Feature

Site = frozenset[int]
"""One slot, or two that share a gate."""

STRENGTH = {1: 2.0, 2: 4 / 3}
"""The depolarizing probability per unit of average gate infidelity, by the number of qubits.

It is ``d / (d - 1)`` for the dimension ``d``.
"""
EVEN_ALIGNMENT = (2 / 3, 1 / 3)
"""The probabilities of lying across Z and along Z, if X, Y and Z are equally likely."""
_AXIAL = {"damping": (1.5, 3.0), "dephasing": (3.0, 0.0), DETUNING: (3.0, 0.0)}
"""For channels with an axis, the decay across Z and along Z per unit of one-qubit infidelity."""
_QUBIT_PER_PAIR_INFIDELITY = 5 / 6
"""The average infidelity of an error on one qubit, over that of the same error within a pair."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivities:
    """How exposed some Pauli terms are to the noise at each site, averaged over the circuit.

    Attributes:
        values: ``[term, site]``, the decay per unit of infidelity under depolarizing noise. To
            first order, a term shrinks by the share ``values[term] @ errors``.
        sites: The site of each column of ``values``.
        alignments: ``[term, slot, when, 2]``, the probabilities that a term lies across Z and along
            Z on a slot. ``when`` is 0 just after the slot's two-qubit gates, and 1 while it waits.
            The two add up to less than 1 where the term may be the identity.
        supports: ``[term, slot]``, whether the term is measured on the slot.
    """

    values: np.ndarray
    sites: list[Site]
    alignments: np.ndarray
    supports: np.ndarray

    @classmethod
    def everywhere(cls, supports: np.ndarray, sites: Sequence[Site]) -> Sensitivities:
        """Return the sensitivities of terms that every error strikes in full, with no light cone.

        Args:
            supports: ``[term, slot]``, whether each term is measured on each slot.
            sites: The sites of the circuit.
        """
        values = np.tile([STRENGTH[len(site)] for site in sites], (len(supports), 1))
        return cls(values, list(sites), np.tile(EVEN_ALIGNMENT, (*supports.shape, 2, 1)), supports)

    def take(self, rows: np.ndarray) -> Sensitivities:
        """Return the sensitivities of the terms with the indices ``rows``."""
        return Sensitivities(
            self.values[rows], self.sites, self.alignments[rows], self.supports[rows]
        )

    def of(self, labels: Sequence[Feature], *, twirled: bool) -> np.ndarray:
        """Return ``[term, feature]``, the decay of each term per unit of each feature.

        Damping, dephasing and detuning in a wait or a two-qubit gate go by the term's alignment.
        Every other feature is taken to act as depolarizing noise.

        Args:
            labels: The gate, slots and channel of each feature.
            twirled: Whether the two-qubit gates are twirled.
        """
        column = {site: number for number, site in enumerate(self.sites)}
        found = np.empty((len(self.values), len(labels)))
        for number, label in enumerate(labels):
            alignments = self.alignments[:, label.slots[label.side], int(not label.on_pair)]
            kind = label.channel
            if kind not in _AXIAL or not (label.on_pair or label.gate == "delay"):
                found[:, number] = self.values[:, column[frozenset(label.slots)]]
            elif not label.on_pair:
                found[:, number] = alignments @ _AXIAL[kind]
            else:
                # One-qubit pulses turn the noise's axis, so a share `turned` of it has no preferred
                # axis. Under a twirl that is half of the time of a gate with its pulses.
                turned = 0.5 * twirled
                mixed = (1 - turned) * alignments + turned * np.outer(
                    alignments.sum(axis=1), EVEN_ALIGNMENT
                )
                found[:, number] = _QUBIT_PER_PAIR_INFIDELITY * mixed @ _AXIAL[kind]
        return found
