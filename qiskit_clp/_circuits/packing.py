"""Packing: several variants of a circuit side by side, so that each shot serves them all.

A *variant* is the circuit on one layout at one fold factor, and a *copy* is a variant within a
packed circuit. In our twirl, a *frame* is one choice of the Pauli operators round the two-qubit
gates, and a *run* is a merged one-qubit gate, whose angles are parameters.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_clp._circuits.compaction import widen
from qiskit_clp._circuits.folding import Folds
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.twirling import Twirled, angle_name
from qiskit_clp._device.device import Device

PHASES = 8
"""The number of choices of layers that a partial fold has, each a value of ``Folds.phase``.
Successive copies take them in turn."""


class Form(Protocol):
    """What a twirled copy runs in place of the user's one-qubit gates: a reference or injection."""

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, parameter set, run, 2, 2]``, each run's unitary before it is twirled.

        Args:
            twirl: The twirled copy.
            values: ``[parameter set, parameter]``, the values of the user's parameters.
            frames: The number of frames.
            rng: Draws whatever is random in the form.
        """


class Packed(NamedTuple):
    """A circuit as wide as the device, with one or more copies side by side.

    Attributes:
        circuit: The circuit.
        twirls: The twirl of each copy, in the order of their parameters; empty unless we twirl.
        forms: The form of each copy if they are references or have noise injected, and else empty.
    """

    circuit: QuantumCircuit
    twirls: tuple[Twirled, ...] = ()
    forms: tuple[Form, ...] = ()

    def last_angles(self, layouts: Sequence[Sequence[int]]) -> dict[int, str]:
        """Map each physical qubit that ends in a run to the name of that run's first parameter.

        A sampler merges its change of measurement basis into the run's three parameters.
        ``layouts`` is ``[copy][slot]``, the physical qubits of each copy.
        """
        found, start = {}, 0
        for twirl, layout in zip(self.twirls, layouts, strict=True):
            for slot, number in twirl.last_angles.items():
                found[layout[slot]] = angle_name(start + number, twirl.prefix)
            start += twirl.size
        return found

    def angles(
        self, names: Sequence[str], values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the values of the circuit's parameters, in order, as ``[frame, ..., parameter]``.

        Args:
            names: The names of the user's parameters.
            values: Their values, as ``[..., parameter]``.
            frames: The number of frames.
            rng: Draws the frames, and the signs of any injected noise.
        """
        rows = values.reshape(math.prod(values.shape[:-1]), len(names))
        copies = [
            twirl.angles(rows, frames, rng, form.gates(twirl, rows, frames, rng) if form else None)
            for twirl, form in itertools.zip_longest(self.twirls, self.forms)
        ]
        found = np.concatenate(copies, axis=-1)
        if self.circuit.num_parameters > found.shape[-1]:
            # A parameter of a gate that is not twirled is still there.
            order = [parameter.name for parameter in self.circuit.parameters]
            ours = np.array([name.startswith(self.twirls[0].prefix) for name in order])
            merged = np.empty((*found.shape[:-1], len(order)))
            merged[..., ours] = found
            column = {name: number for number, name in enumerate(names)}
            merged[..., ~ours] = rows[:, [column[order[n]] for n in np.flatnonzero(~ours)]]
            found = merged
        return found.reshape(frames, *values.shape[:-1], -1)


def pack(
    template: Template,
    variants: Sequence[tuple[Sequence[int], float]],
    first_copy: int = 0,
    *,
    without_twirl: bool = False,
) -> Packed:
    """Return a new circuit as wide as the device, with a copy of the template for each variant.

    The copies share the user's parameters, and a barrier spans only its own copy.

    Args:
        template: The circuit.
        variants: The ``(layout, fold factor)`` of each copy. No two layouts may share a qubit.
        first_copy: The number of the first copy. Copies are numbered on from it, and each number
            picks the layers of a partial fold, so that those differ between circuits too.
        without_twirl: Whether to leave out our twirl.
    """
    qubits = [qubit for layout, _ in variants for qubit in layout]
    if not variants or len(set(qubits)) < len(qubits):
        raise ValueError(f"Packing needs one or more disjoint layouts, but has {variants}.")
    if len(variants) > 1 and (reason := why_not_packable(template)):
        raise ValueError(f"The circuit cannot be packed: {reason}.")
    copies = []
    for n, (layout, fold) in enumerate(variants, first_copy):
        copies.append(
            (template.variant(layout, _folds(fold, n), without_twirl=without_twirl), layout)
        )
    return side_by_side(copies, template.device)


def depth_of(
    template: Template, variant: tuple[Sequence[int], float], *, without_twirl: bool = False
) -> int:
    """Return the depth of the circuit that ``pack`` makes of one ``(layout, fold factor)``."""
    layout, fold = variant
    return template.variant(layout, _folds(fold, 0), without_twirl=without_twirl).depth()


def _folds(factor: float, copy: int) -> Folds:
    """Return the folds of the copy numbered ``copy``. An odd factor folds all layers alike."""
    return Folds(factor, 0 if factor % 2 == 1 else copy % PHASES / PHASES)


def side_by_side(
    copies: Iterable[tuple[QuantumCircuit | Twirled, Sequence[int]]],
    device: Device,
    *,
    share_operations: bool = False,
) -> Packed:
    """Return one circuit as wide as the device, given each copy and its physical qubits.

    Each twirled copy gets parameters of its own, numbered on from those of the copy before. With
    ``share_operations``, the result may hold the given circuits' own operation objects. That is
    much quicker, but then nobody may change them.
    """
    circuit, twirls, start = None, [], 0
    for copy, qubits in copies:
        plain = copy.empty() if isinstance(copy, Twirled) else copy
        if circuit is None:
            circuit = widen(plain, device, qubits)
        else:
            circuit.compose(plain, list(qubits), inplace=True, copy=not share_operations)
        if isinstance(copy, Twirled):
            copy.write(circuit, qubits, start)
            twirls.append(copy)
            start += copy.size
    return Packed(circuit, tuple(twirls))


def why_not_packable(template: Template) -> str | None:
    """Say why copies of the circuit cannot share one, or return ``None`` if they can."""
    if template.circuit.has_control_flow_op():
        return "it has control flow, which would hold up the other copies"
    if template.circuit.num_clbits:
        return "it writes to classical bits, which its copies would share"
    return None
