"""How strongly the noise at each site of a circuit makes Pauli terms decay.

This gives the sensitivities mu of equation (2) in docs/explanation/method.rst. A *slot* is an
active qubit of the circuit, and a *site* is a slot or a pair of slots with a gate. A term is
*present* on a site where its Pauli string is not the identity there.

A term is carried backwards through the circuit, in one *sweep*. It becomes a sum of Pauli strings,
whose squared coefficients are a probability distribution, and depolarizing noise shrinks just those
strings that are not the identity where it acts. The distribution is kept as a product over the
slots, each over I, X, Y and Z. That is exact while the term stays one string, as it does under
Clifford gates. The products of a slot's X, Y and Z coefficients are kept too, so that it does not
matter about which axes the transpiler has happened to write the gates. All these squares and
products are called *moments*.
"""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, pauli_basis

from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.sensitivities import EVEN_ALIGNMENT, STRENGTH, Sensitivities, Site
from qiskit_clp._device.synthesis import STANDARD_GATES, VIRTUAL

_MOST_GATES = 8000
"""Terms are not followed through more two-qubit gates than this, which would take many seconds."""
_ANGLES = tuple(4 * np.pi * np.arange(5) / 5)
"""The angles, in radians, that stand in for an unbound one. For the squared entries of a rotation's
map of Pauli strings, the mean over these five equals the mean over all angles."""
_RESET = np.outer([1.0, 0, 0, 0], np.ones(4))
"""The backward map of squared coefficients through a reset, which moves all weight to the identity:
noise before a reset does not reach the term."""
_IDENTITY = np.eye(4)
"""The map of one slot's Pauli coefficients that changes nothing."""
_ROUNDING = 1e-12
"""A moment that is no larger than this is rounding error, and is set to 0."""
_ALL = slice(None)
"""The index that selects all of a slot's moments."""
_LETTERS = np.array([(0, 0), *itertools.product((1, 2, 3), repeat=2)]).T
"""``[2, moment]``, the two Pauli operators of each of a slot's ten moments, with I, X, Y and Z as 0
to 3: I with I, and any two of X, Y and Z."""
_SQUARES = _LETTERS[0] == _LETTERS[1]
"""``[moment]``, whether a slot's moment is a square. Those are the chances of I, X, Y and Z."""
_STRINGS = (4 * _LETTERS[:, :, None] + _LETTERS[:, None, :]).reshape(2, -1)
"""``[2, moment]``, the two Pauli strings of each of a pair's 100 moments. A string is 4 times the
first slot's operator plus the second's."""
_EXCHANGED = np.arange(16).reshape(4, 4).T.ravel()
"""The permutation of the 16 strings on two slots that exchanges the slots."""


def sensitivities(
    template: Template,
    terms: Sequence[tuple[str, Sequence[int]]],
    sites: Sequence[Site] | None = None,
) -> Sensitivities:
    """Return each term's decay per unit of infidelity at each site, averaged over its gates.

    Args:
        template: The circuit. Unbound angles are averaged over. With control flow, or very
            many gates, every term is taken to be present on every site throughout.
        terms: Pauli terms, as letters and the slots that they act on.
        sites: The sites to report, by default each pair of slots with a gate, and then each slot.
    """
    footprint = template.footprint
    sites = footprint.sites() if sites is None else sites
    gates = sum(pair[3] for pair in footprint.pairs)
    supports = np.zeros((len(terms), footprint.size), dtype=bool)
    for row, (_, slots) in enumerate(terms):
        supports[row, list(slots)] = True
    if template.circuit.has_control_flow_op() or not terms or gates > _MOST_GATES:
        return Sensitivities.everywhere(supports, sites)
    sweep = _Sweep(template, terms)
    for step, slots in reversed(template.instructions):
        if step.name != "barrier" and slots:
            sweep.undo(step, slots)
    sweep.finish()
    shares = np.array([sweep.share(site) for site in sites]).reshape(len(sites), len(terms))
    values = shares.T.clip(0, 1) * [STRENGTH[len(site)] for site in sites]
    return Sensitivities(values, list(sites), sweep.alignments(), supports)


class _SlotGroup:
    """The terms' moments on one slot, or on two whose latest two-qubit gates were with each other.

    The gates that the sweep passes are multiplied into ``transfer`` before anything is squared, so
    that gates which undo each other do so here too.

    Attributes:
        slots: The one or two slots.
        moments: ``[moment, term]``, mean products of two coefficients before ``transfer`` acts. The
            first is the square of the identity's.
        strings: ``[2, moment]``, the two Pauli strings of each product.
        transfer: ``[string, string]``, the map from those coefficients to the ones at the sweep's
            current place in the circuit.
    """

    def __init__(self, slots: tuple[int, ...], moments: np.ndarray) -> None:
        self.slots, self.moments = slots, moments
        self.strings = _LETTERS if len(slots) == 1 else _STRINGS
        self.transfer = np.eye(4 ** len(slots))

    def mix(self, squares: np.ndarray) -> None:
        """Apply ``transfer`` and then ``squares``, a map of the strings' squared coefficients.

        Only the squares are kept afterwards, and the products of different strings are lost.
        """
        left, right = self.strings
        self.moments = squares @ (self.transfer[:, left] * self.transfer[:, right]) @ self.moments
        self.strings = np.tile(np.arange(len(squares)), (2, 1))
        self.transfer = np.eye(len(squares))

    def marginal(self, slot: int, which: slice | np.ndarray = _ALL) -> np.ndarray:
        """Return ``[moment, term]``, the moments ``which`` of one slot, after ``transfer``."""
        rows = self.transfer.reshape(4, -1, len(self.transfer))
        if slot != self.slots[0]:
            rows = rows.swapaxes(0, 1)
        left, right = (
            rows[letters[which]].take(strings, axis=-1)
            for letters, strings in zip(_LETTERS, self.strings, strict=True)
        )
        return np.einsum("lrm,lrm->lm", left, right) @ self.moments

    def widened(self, matrix: np.ndarray, slot: int) -> np.ndarray:
        """Return a 4 by 4 map of one slot's Pauli operators as a map of the group's strings."""
        if len(self.slots) == 1:
            return matrix
        first, second = (matrix, _IDENTITY) if slot == self.slots[0] else (_IDENTITY, matrix)
        return (first[:, None, :, None] * second[None, :, None, :]).reshape(16, 16)


class _Sweep:
    """The terms on their way backwards, and how often each has been present at each site's gates.

    Call ``undo`` for each instruction from the last to the first, and then ``finish``.
    """

    def __init__(self, template: Template, terms: Sequence[tuple[str, Sequence[int]]]) -> None:
        self._template, size = template, template.footprint.size
        letters = np.zeros((size, len(terms)), dtype=int)
        for column, (label, slots) in enumerate(terms):
            letters[list(slots), column] = ["IXYZ".index(letter) for letter in label]
        pure = 1.0 * (_SQUARES[:, None] & (_LETTERS[0][:, None] == np.arange(4)))
        self._groups = [_SlotGroup((slot,), pure[:, letters[slot]]) for slot in range(size)]
        # For each slot, the product of the one-qubit maps that its group has yet to take in.
        self._pending = [_IDENTITY] * size
        # For each slot, the noisy one-qubit instructions that are passed but not yet recorded.
        self._unrecorded = [0] * size
        # For each site, the terms' presence summed over its noisy gates, and the number of those.
        self._presence_at_gates: dict[Site, np.ndarray] = collections.defaultdict(
            lambda: np.zeros(len(terms))
        )
        self._gate_counts: collections.Counter[Site] = collections.Counter()
        # For each slot, the terms' presence summed over the places where it was recorded, with or
        # without noisy gates, and the number of those places.
        self._presence_at_records = np.zeros((size, len(terms)))
        self._record_counts = np.zeros(size)
        # For each slot, the seconds from the sweep's current place to the end of the circuit.
        self._before_end = np.zeros(size)
        # [slot, when, across Z or along it, term] and [slot, when]: weighted sums, and the sums of
        # their weights. "When" is at two-qubit gates, by their number, or in waits, by seconds.
        self._alignments = np.zeros((size, 2, 2, len(terms)))
        self._alignment_weights = np.zeros((size, 2))

    def undo(self, step: CircuitInstruction, slots: tuple[int, ...]) -> None:
        """Carry the terms back through one instruction."""
        if len(slots) == 2:
            self._undo_pair(step, slots)
            return
        (slot,) = slots
        self._unrecorded[slot] += step.name not in VIRTUAL and step.name != "measure"
        if step.name == "delay":
            self._apply_pending(slot)
            self._record_alignment(
                slot, gates=0, seconds=(seconds := self._template.seconds(step.operation))
            )
            self._before_end[slot] += seconds
        elif not self._template.twirled:
            self._before_end[slot] += self._template.device.typical_duration(step.name)
        if step.name in ("delay", "measure"):
            return
        matrix, exact = _backwards(step)
        if exact:
            self._pending[slot] = matrix @ self._pending[slot]
            return
        if step.name == "reset":
            self._record_presence(slot)
        self._apply_pending(slot)
        group = self._groups[slot]
        group.mix(group.widened(matrix, slot))

    def finish(self) -> None:
        """Record the one-qubit gates that come before each slot's first two-qubit gate."""
        for slot in range(len(self._groups)):
            self._record_presence(slot)

    def alignments(self) -> np.ndarray:
        """Return ``[term, slot, when, 2]``, how often a term lies across Z and along it on a slot.

        "When" is first at the slot's two-qubit gates, and then in its waits. A slot that never
        waits gets its values at the gates for both.
        """
        weights = self._alignment_weights[..., None, None]
        found = self._alignments / np.where(weights, weights, 1)
        present = np.array([self.share(frozenset({slot})) for slot in range(len(weights))])
        found[:, 0] = np.where(
            weights[:, 0], found[:, 0], present[:, None] * np.array(EVEN_ALIGNMENT)[:, None]
        )
        found[:, 1] = np.where(weights[:, 1], found[:, 1], found[:, 0])
        device, pairs = self._template.device, self._template.footprint.pairs
        if any(len(device.ways(name)) > 1 for name in {pair[0] for pair in pairs}):
            # A layout that turns a gate round changes the axes on which its qubits then wait.
            found = found.sum(axis=2, keepdims=True) * np.array(EVEN_ALIGNMENT)[:, None]
        return np.moveaxis(found, -1, 0).clip(0, 1)

    def _record_alignment(self, slot: int, *, gates: float, seconds: float) -> np.ndarray:
        """Record whether the terms now lie across Z or along it on a slot.

        Args:
            slot: The slot.
            gates: The weight of this record in the mean over two-qubit gates.
            seconds: Its weight in the mean over waits.

        Returns:
            ``[term]``, the chance that each term is present on the slot.
        """
        _, x, y, z = self._groups[slot].marginal(slot, _SQUARES)
        self._alignments[slot] += np.multiply.outer([gates, seconds], [x + y, z])
        self._alignment_weights[slot] += gates, seconds
        return x + y + z

    def share(self, site: Site) -> np.ndarray:
        """Return ``[term]``, the chance that a term is present, averaged over the site's gates."""
        if self._gate_counts[site] or len(site) == 2:
            return self._presence_at_gates[site] / max(self._gate_counts[site], 1)
        # A slot without noisy gates of its own can still gain some, or idle, between the others.
        (slot,) = site
        return self._presence_at_records[slot] / self._record_counts[slot]

    def _undo_pair(self, step: CircuitInstruction, slots: tuple[int, ...]) -> None:
        """Record the terms at a two-qubit gate and in the waits after it, and carry them back."""
        end = self._before_end[list(slots)].max()
        duration = self._template.device.typical_duration(step.name)
        for slot in slots:
            self._apply_pending(slot)
            # Gates run as late as they can, so a qubit waits right after this one. Layouts differ
            # in their durations, and may have it wait a little anywhere.
            waited = end - self._before_end[slot] + fitted.INCIDENTAL_WAIT * duration
            self._record_presence(slot, self._record_alignment(slot, gates=1, seconds=waited))
            self._before_end[slot] = end + duration
        a, b = slots
        group = self._groups[a]
        if group is not self._groups[b]:
            joint = self._separate(a)[:, None] * self._separate(b)[None]
            group = self._groups[a] = self._groups[b] = _SlotGroup(
                slots, joint.reshape(len(joint) ** 2, -1)
            )
        self._presence_at_gates[frozenset(slots)] += 1 - group.moments[0]
        self._gate_counts[frozenset(slots)] += 1
        matrix, exact = _backwards(step)
        if slots != group.slots:
            matrix = matrix[_EXCHANGED][:, _EXCHANGED]
        if exact:
            group.transfer = matrix @ group.transfer
        else:
            group.mix(matrix)

    def _separate(self, slot: int) -> np.ndarray:
        """Split the slot's group into single slots, and return this slot's ``[moment, term]``.

        Correlations between the two slots are lost.
        """
        group = self._groups[slot]
        for member in group.slots:
            moments = group.marginal(member)
            # A rounding error would spread as a term does, and one below 0 would grow without end.
            moments = np.where(np.abs(moments) > _ROUNDING, moments, 0.0)
            self._groups[member] = _SlotGroup((member,), moments / moments[_SQUARES].sum(axis=0))
        return self._groups[slot].moments

    def _apply_pending(self, slot: int) -> None:
        """Multiply the one-qubit gates that were passed on a slot into its group's ``transfer``."""
        if self._pending[slot] is not _IDENTITY:
            group = self._groups[slot]
            group.transfer = group.widened(self._pending[slot], slot) @ group.transfer
            self._pending[slot] = _IDENTITY

    def _record_presence(self, slot: int, present: np.ndarray | None = None) -> None:
        """Record the terms' presence at the one-qubit gates on a slot since its last record.

        One-qubit gates do not change whether a term is present, so one chance serves them all.
        ``present`` is that chance as ``[term]``, if the caller has it already.
        """
        if present is None:
            present = 1 - self._groups[slot].marginal(slot, slice(1))[0]
        self._presence_at_records[slot] += present
        self._record_counts[slot] += 1
        if self._unrecorded[slot]:
            self._presence_at_gates[frozenset({slot})] += self._unrecorded[slot] * present
            self._gate_counts[frozenset({slot})] += self._unrecorded[slot]
            self._unrecorded[slot] = 0


def _backwards(step: CircuitInstruction) -> tuple[np.ndarray, bool]:
    """Return a map from the Pauli strings after a step to those before, and whether it is exact.

    The map is ``[string before, string after]``. An exact one acts on coefficients. That of a
    reset, or of a gate with an unbound angle or without a matrix, acts on their squares.
    """
    if step.name == "reset":
        return _RESET, False
    if step.is_standard_gate():
        angles = [
            None if isinstance(angle, ParameterExpression) and angle.parameters else float(angle)
            for angle in step.params
        ]
        return _standard(step.name, tuple(angles)), None not in angles
    try:
        return _transfer(step.operation), True
    except (QiskitError, TypeError):
        # Of a gate without a matrix, assume that it scrambles whatever it touches.
        size = 4 ** len(step.qubits)
        scrambling = np.eye(size)
        scrambling[1:, 1:] = 1 / (size - 1)
        return scrambling, False


@functools.lru_cache(maxsize=1 << 12)
def _standard(name: str, angles: tuple[float | None, ...]) -> np.ndarray:
    """Return the backward map of a standard gate, with ``None`` for each unbound angle.

    If there is any, the map's entries are squared and averaged over those angles.
    """
    gate = STANDARD_GATES[name].base_class
    if None not in angles:
        return _transfer(gate(*angles))
    grid = itertools.product(*(_ANGLES if angle is None else [angle] for angle in angles))
    return np.mean([_transfer(gate(*point)) ** 2 for point in grid], axis=0)


def _transfer(gate: Gate) -> np.ndarray:
    """Return the Pauli transfer matrix of ``P -> U^-1 P U``, as ``[string before, string after]``.

    The gate's first qubit is the slow index of a string.
    """
    unitary = gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate).data
    paulis = _paulis(gate.num_qubits)
    moved = (unitary.conj().T @ paulis @ unitary).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ moved.T).real / len(unitary)


@functools.cache
def _paulis(width: int) -> np.ndarray:
    """Return ``[string, row, column]``, the Pauli matrices, the first qubit as the slow index."""
    matrices = pauli_basis(width).to_matrix(array=True)
    return matrices[_EXCHANGED] if width == 2 else matrices
