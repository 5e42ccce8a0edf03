"""Packing: several variants of a circuit side by side, so that each shot serves them all."""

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
"""The copies of a partly folded circuit take turns at so many patterns of folds."""


class Form(Protocol):
    """What a twirled copy runs in place of the user's one-qubit gates."""

    def gates(
        self, twirl: Twirled, values: np.ndarray, frames: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return ``[frame, parameter set, run, 2, 2]``, given ``[parameter set, parameter]``."""


class Packed(NamedTuple):
    """A circuit as wide as the device.

    Attributes:
        circuit: The circuit.
        twirls: The twirl of each of its copies, if we twirl them.
        forms: The form of each, if they are references or have noise injected.
    """

    circuit: QuantumCircuit
    twirls: tuple[Twirled, ...] = ()
    forms: tuple[Form, ...] = ()

    def last_angles(self, layouts: Sequence[Sequence[int]]) -> dict[int, str]:
        """Name, for each qubit that ends in a merged gate, the first of its three parameters."""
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
            names: The user's parameters.
            values: Their values, as ``[..., parameter]``.
            frames: The number of frames.
            rng: Draws them.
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
    turn: int = 0,
    *,
    bare: bool = False,
) -> Packed:
    """Return a new circuit with a copy for each ``(layout, fold factor)``.

    The copies share the user's parameters, and a barrier spans only its own copy. ``turn`` is the
    number of copies that have had their patterns of folds. ``bare`` leaves out our twirl.
    """
    qubits = [qubit for layout, _ in variants for qubit in layout]
    if not variants or len(set(qubits)) < len(qubits):
        raise ValueError(f"Packing needs one or more disjoint layouts, but has {variants}.")
    if len(variants) > 1 and (reason := why_not_packable(template)):
        raise ValueError(f"The circuit cannot be packed: {reason}.")
    copies = []
    for n, (layout, fold) in enumerate(variants, turn):
        copies.append((template.variant(layout, _folds(fold, n), bare=bare), layout))
    return side_by_side(copies, template.device)


def depth_of(
    template: Template, variant: tuple[Sequence[int], float], *, bare: bool = False
) -> int:
    """Return the depth of the circuit that ``pack`` makes of one ``(layout, fold factor)``."""
    layout, fold = variant
    return template.variant(layout, _folds(fold, 0), bare=bare).depth()


def _folds(factor: float, turn: int) -> Folds:
    return Folds(factor, 0 if factor % 2 == 1 else turn % PHASES / PHASES)


def side_by_side(
    copies: Iterable[tuple[QuantumCircuit | Twirled, Sequence[int]]], device: Device
) -> Packed:
    """Put each circuit on its qubits of the device."""
    circuit, twirls, start = None, [], 0
    for copy, qubits in copies:
        plain = copy.empty() if isinstance(copy, Twirled) else copy
        if circuit is None:
            circuit = widen(plain, device, qubits)
        else:
            circuit.compose(plain, list(qubits), inplace=True)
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
