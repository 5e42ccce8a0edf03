"""How strongly Pauli terms feel the noise at each site of a circuit.

A term is carried backwards through the circuit. It becomes a sum of Pauli strings, whose squared
coefficients are a probability distribution, and depolarizing noise shrinks just those strings that
are not the identity where it acts. The distribution is kept as a product over the slots, each over
I, X, Y and Z. That is exact while the term stays one string, as it does under Clifford gates.
The products of a slot's X, Y and Z coefficients are kept too, so that it does not matter about
which axes the transpiler has happened to write the gates.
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
"""The mean over these is that over all angles, for the squared entries of a rotation."""
_RESET = np.outer([1.0, 0, 0, 0], np.ones(4))
_IDENTITY = np.eye(4)
_DUST = 1e-12
_ALL = slice(None)
_LETTERS = np.array([(0, 0), *itertools.product((1, 2, 3), repeat=2)]).T
"""The products of coefficients that are kept for a slot: I with I, and any two of X, Y and Z."""
_SQUARES = _LETTERS[0] == _LETTERS[1]
_STRINGS = (4 * _LETTERS[:, :, None] + _LETTERS[:, None, :]).reshape(2, -1)
_EXCHANGED = np.arange(16).reshape(4, 4).T.ravel()


def sensitivities(
    template: Template,
    terms: Sequence[tuple[str, Sequence[int]]],
    sites: Sequence[Site] | None = None,
) -> Sensitivities:
    """Return each term's decay per unit of infidelity at each site, averaged over its gates.

    Args:
        template: The circuit. Unbound angles are averaged over. With control flow, or very
            many gates, every term is taken to feel every site in full.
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
    """One slot, or two that have met only each other of late, and the gates undone on them.

    Those gates are multiplied before they are squared, so that the ones that undo each other do.

    Attributes:
        moments: ``[moment, term]``, mean products of two coefficients before ``transfer`` acts. The
            first is the square of the identity's.
        strings: ``[2, moment]``, the two Pauli strings of each product.
    """

    def __init__(self, slots: tuple[int, ...], moments: np.ndarray) -> None:
        self.slots, self.moments = slots, moments
        self.strings = _LETTERS if len(slots) == 1 else _STRINGS
        self.transfer = np.eye(4 ** len(slots))

    def mix(self, squares: np.ndarray) -> None:
        """Apply a map of squared coefficients, which forgets the other products."""
        left, right = self.strings
        self.moments = squares @ (self.transfer[:, left] * self.transfer[:, right]) @ self.moments
        self.strings = np.tile(np.arange(len(squares)), (2, 1))
        self.transfer = np.eye(len(squares))

    def marginal(self, slot: int, which: slice | np.ndarray = _ALL) -> np.ndarray:
        """Return the moments of one slot as they stand now, or only some."""
        rows = self.transfer.reshape(4, -1, len(self.transfer))
        if slot != self.slots[0]:
            rows = rows.swapaxes(0, 1)
        left, right = (
            rows[letters[which]].take(strings, axis=-1)
            for letters, strings in zip(_LETTERS, self.strings, strict=True)
        )
        return np.einsum("lrm,lrm->lm", left, right) @ self.moments

    def widened(self, matrix: np.ndarray, slot: int) -> np.ndarray:
        """Return a one-qubit map as one on the whole block."""
        if len(self.slots) == 1:
            return matrix
        first, second = (matrix, _IDENTITY) if slot == self.slots[0] else (_IDENTITY, matrix)
        return (first[:, None, :, None] * second[None, :, None, :]).reshape(16, 16)


class _Sweep:
    """The terms on their way backwards, and how often each has been where a gate was."""

    def __init__(self, template: Template, terms: Sequence[tuple[str, Sequence[int]]]) -> None:
        self._template, size = template, template.footprint.size
        letters = np.zeros((size, len(terms)), dtype=int)
        for column, (label, slots) in enumerate(terms):
            letters[list(slots), column] = ["IXYZ".index(letter) for letter in label]
        pure = 1.0 * (_SQUARES[:, None] & (_LETTERS[0][:, None] == np.arange(4)))
        self._blocks = [_SlotGroup((slot,), pure[:, letters[slot]]) for slot in range(size)]
        self._pending = [_IDENTITY] * size
        self._noisy = [0] * size
        self._hits: dict[Site, np.ndarray] = collections.defaultdict(lambda: np.zeros(len(terms)))
        self._counts: collections.Counter[Site] = collections.Counter()
        self._seen = np.zeros((size, len(terms)))
        self._visits = np.zeros(size)
        self._before_end = np.zeros(size)
        self._alignments, self._stays = np.zeros((size, 2, 2, len(terms))), np.zeros((size, 2))

    def undo(self, step: CircuitInstruction, slots: tuple[int, ...]) -> None:
        """Carry the terms back through one instruction."""
        if len(slots) == 2:
            self._undo_pair(step, slots)
            return
        (slot,) = slots
        self._noisy[slot] += step.name not in VIRTUAL and step.name != "measure"
        if step.name == "delay":
            self._apply_pending(slot)
            self._stay(slot, gates=0, seconds=(seconds := self._template.seconds(step.operation)))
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
            self._count(slot)
        self._apply_pending(slot)
        block = self._blocks[slot]
        block.mix(block.widened(matrix, slot))

    def finish(self) -> None:
        """Count the gates at the start of the circuit."""
        for slot in range(len(self._blocks)):
            self._count(slot)

    def alignments(self) -> np.ndarray:
        """Return ``Sensitivities.alignments``. A slot that never waits counts as at its gates."""
        stays = self._stays[..., None, None]
        found = self._alignments / np.where(stays, stays, 1)
        present = np.array([self.share(frozenset({slot})) for slot in range(len(stays))])
        found[:, 0] = np.where(
            stays[:, 0], found[:, 0], present[:, None] * np.array(EVEN_ALIGNMENT)[:, None]
        )
        found[:, 1] = np.where(stays[:, 1], found[:, 1], found[:, 0])
        device, pairs = self._template.device, self._template.footprint.pairs
        if any(len(device.ways(name)) > 1 for name in {pair[0] for pair in pairs}):
            # A layout that turns a gate round changes the axes on which its qubits then wait.
            found = found.sum(axis=2, keepdims=True) * np.array(EVEN_ALIGNMENT)[:, None]
        return np.moveaxis(found, -1, 0).clip(0, 1)

    def _stay(self, slot: int, *, gates: float, seconds: float) -> np.ndarray:
        """Book where the terms lie on a slot, for gates and a wait; return their share there."""
        _, x, y, z = self._blocks[slot].marginal(slot, _SQUARES)
        self._alignments[slot] += np.multiply.outer([gates, seconds], [x + y, z])
        self._stays[slot] += gates, seconds
        return x + y + z

    def share(self, site: Site) -> np.ndarray:
        """Return the share of the site's gates that each term feels."""
        if self._counts[site] or len(site) == 2:
            return self._hits[site] / max(self._counts[site], 1)
        # A slot without noisy gates of its own can still gain some, or idle, between the others.
        (slot,) = site
        return self._seen[slot] / self._visits[slot]

    def _undo_pair(self, step: CircuitInstruction, slots: tuple[int, ...]) -> None:
        end = self._before_end[list(slots)].max()
        duration = self._template.device.typical_duration(step.name)
        for slot in slots:
            self._apply_pending(slot)
            # Gates run as late as they can, so a qubit waits right after this one. Layouts differ
            # in their durations, and may have it wait a little anywhere.
            waited = end - self._before_end[slot] + fitted.INCIDENTAL_WAIT * duration
            self._count(slot, self._stay(slot, gates=1, seconds=waited))
            self._before_end[slot] = end + duration
        a, b = slots
        block = self._blocks[a]
        if block is not self._blocks[b]:
            joint = self._alone(a)[:, None] * self._alone(b)[None]
            block = self._blocks[a] = self._blocks[b] = _SlotGroup(
                slots, joint.reshape(len(joint) ** 2, -1)
            )
        self._hits[frozenset(slots)] += 1 - block.moments[0]
        self._counts[frozenset(slots)] += 1
        matrix, exact = _backwards(step)
        if slots != block.slots:
            matrix = matrix[_EXCHANGED][:, _EXCHANGED]
        if exact:
            block.transfer = matrix @ block.transfer
        else:
            block.mix(matrix)

    def _alone(self, slot: int) -> np.ndarray:
        """Part the slot from its partner, and return its moments."""
        block = self._blocks[slot]
        for member in block.slots:
            moments = block.marginal(member)
            # A rounding error would spread as a term does, and one below 0 would grow without end.
            moments = np.where(np.abs(moments) > _DUST, moments, 0.0)
            self._blocks[member] = _SlotGroup((member,), moments / moments[_SQUARES].sum(axis=0))
        return self._blocks[slot].moments

    def _apply_pending(self, slot: int) -> None:
        if self._pending[slot] is not _IDENTITY:
            block = self._blocks[slot]
            block.transfer = block.widened(self._pending[slot], slot) @ block.transfer
            self._pending[slot] = _IDENTITY

    def _count(self, slot: int, present: np.ndarray | None = None) -> None:
        """Book the slot's latest one-qubit gates, which all find a term present or all absent."""
        if present is None:
            present = 1 - self._blocks[slot].marginal(slot, slice(1))[0]
        self._seen[slot] += present
        self._visits[slot] += 1
        if self._noisy[slot]:
            self._hits[frozenset({slot})] += self._noisy[slot] * present
            self._counts[frozenset({slot})] += self._noisy[slot]
            self._noisy[slot] = 0


def _backwards(step: CircuitInstruction) -> tuple[np.ndarray, bool]:
    """Return a map from the Pauli strings after a step to those before, and whether it is exact.

    An exact one acts on coefficients, and any other on their squares.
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
    gate = STANDARD_GATES[name].base_class
    if None not in angles:
        return _transfer(gate(*angles))
    grid = itertools.product(*(_ANGLES if angle is None else [angle] for angle in angles))
    return np.mean([_transfer(gate(*point)) ** 2 for point in grid], axis=0)


def _transfer(gate: Gate) -> np.ndarray:
    """Return ``[string before, string after]``, with the gate's first qubit as the slow index."""
    unitary = gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate).data
    paulis = _paulis(gate.num_qubits)
    moved = (unitary.conj().T @ paulis @ unitary).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ moved.T).real / len(unitary)


@functools.cache
def _paulis(width: int) -> np.ndarray:
    matrices = pauli_basis(width).to_matrix(array=True)
    return matrices[_EXCHANGED] if width == 2 else matrices
