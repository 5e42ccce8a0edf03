"""The skeleton of a twirled circuit: its two-qubit gates and waits, as each run finds them.

A *run* is the merged one-qubit gate of ``twirling``, whose angles are parameters. References and
injection change only those angles, and the skeleton tells them what lies between the runs.

A *slot* is an active qubit. The run before a twirled gate *opens* the gate's frame with a random
Pauli operator, and the run after it *closes* the frame with the operator that undoes the first.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from qiskit.circuit import CircuitInstruction

from qiskit_clp._circuits.compaction import PASSIVE
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.twirling import Twirled, untwirled
from qiskit_clp._design.idling import LateSchedule
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import STANDARD_GATES

NO_GATE = -1
"""What stands for the partner of a run that has no two-qubit gate on that side."""

_I, _H, _S, _X = (STANDARD_GATES[name].to_matrix() for name in ("id", "h", "s", "x"))
_AROUND_CZ = {
    "cz": ((_I, _I), (_I, _I)),
    "cx": ((_I, _I), (_H, _H)),
    "ecr": ((_I, _X @ _S), (_H, _H @ _S)),
}
"""``[gate][qubit][before, after]``, the one-qubit unitaries round a CZ that make it that gate."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Skeleton:
    """The two-qubit gates, waits and fixed one-qubit gates on either side of each run.

    The second axis of ``partners`` and ``turns`` is the side: before the run, and after it.

    Attributes:
        slots: ``[run]``, the slot of each run.
        partners: ``[run, 2]``, the other slot of the two-qubit gate whose frame the run closes, and
            of the one whose frame it opens; or ``NO_GATE``.
        turns: ``[run, 2, 2, 2]``. With each two-qubit gate written as a CZ between one-qubit
            unitaries, the unitary that the earlier gate has after its CZ on this slot, and the one
            that the later gate has before its CZ.
        waits: ``[run]``, the seconds for which the slot has waited since its previous run.
        fixed: For each run, two lists of one-qubit gates that are part of no run: those between the
            slot's previous run and this one, and those after this one if it is the slot's last.
    """

    slots: np.ndarray
    partners: np.ndarray
    turns: np.ndarray
    waits: np.ndarray
    fixed: list[tuple[list[CircuitInstruction], list[CircuitInstruction]]]

    @classmethod
    def of(cls, twirl: Twirled, template: Template) -> Skeleton:
        """Return the skeleton of ``twirl``, the template twirled for one layout and fold."""
        slots = np.array(twirl.run_slots, dtype=int)
        partners = np.full((len(slots), 2), NO_GATE)
        turns = np.tile(_I, (len(slots), 2, 1, 1))
        fixed: list[tuple[list, list]] = [([], []) for _ in slots]
        latest: dict[int, int] = {}
        closing: dict[int, tuple[int, np.ndarray]] = {}
        unmerged: dict[int, list[CircuitInstruction]] = {}
        for step, on in twirl.steps():
            if isinstance(step, int):
                partners[step, 0], turns[step, 0] = closing.pop(on[0], (NO_GATE, _I))
                fixed[step][0].extend(unmerged.pop(on[0], ()))
                latest[on[0]] = step
            elif step.name in INTERCHANGEABLE:
                for slot, other, around in zip(on, on[::-1], _AROUND_CZ[step.name], strict=True):
                    partners[latest[slot], 1], turns[latest[slot], 1] = other, around[0]
                    closing[slot] = other, around[1]
            elif step.name not in PASSIVE:
                unmerged.setdefault(on[0], []).append(step)
        for slot, run in latest.items():
            fixed[run][1].extend(unmerged.get(slot, ()))
        waits = _waits(twirl, template)
        return cls(slots=slots, partners=partners, turns=turns, waits=waits, fixed=fixed)

    def spread(self, noise: np.ndarray) -> np.ndarray:
        """Share each slot's noise among the two ends of its runs, as a device does.

        A gate's errors fall half before it and half after it, and those of a wait before the run
        that ends the wait.

        Args:
            noise: ``[slot, place, channel]``, average infidelities. The places are those of
                ``slot_noise``: at gates, in proportion to each wait, and to its square.

        Returns:
            ``[run, 2, channel]``, the noise at the start and at the end of each run.
        """

        def shares(weights: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
            """Scale ``[run, 2]`` to a sum of 1 on each slot, or give ``otherwise`` if all are 0."""
            totals = np.bincount(self.slots, weights.sum(axis=1))[self.slots, None]
            return np.where(totals > 0, weights / np.maximum(totals, 1e-300), otherwise)

        at_gates = shares(1.0 * (self.partners != NO_GATE), 0.0)
        waits = np.column_stack([self.waits, 0 * self.waits])
        patterns = np.array([at_gates, shares(waits, at_gates), shares(waits**2, at_gates)])
        return np.einsum("pre,rpc->rec", patterns, noise[self.slots])


def why_no_skeleton(template: Template) -> str | None:
    """Say why a circuit can have no references or injection, or return ``None`` if it can.

    Both need a circuit of twirled two-qubit gates, one-qubit gates and waits of a fixed length.
    """
    if not template.twirled:
        return "the circuit has no gate that can be twirled"
    if left := untwirled(template.circuit):
        return f"{', '.join(left)} cannot be twirled"
    steps = (step for step, _ in template.instructions if step.name not in PASSIVE)
    if others := sorted({step.name for step in steps if not step.is_standard_gate()}):
        return f"the circuit has {' and '.join(others)}, which no angles can undo"
    if template.open_delays:
        return "a delay has a parameter, so each parameter set meets other noise"
    return None


def _waits(twirl: Twirled, template: Template) -> np.ndarray:
    """Return ``[run]``, the seconds for which each run's slot has waited since its previous run.

    Each gate is taken to last its typical time, and to run as late as it can.
    """
    device = template.device
    run_seconds = device.typical_duration(device.pulses.pulse.name)
    run_seconds *= 1 if device.pulses.turn is None else 2
    waits, schedule = np.zeros(len(twirl.run_slots)), LateSchedule(template.footprint.size)
    next_run: dict[int, int] = {}
    # A wait counts once an earlier gate is found, as nothing decays in the ground state.
    pending = [0.0] * template.footprint.size
    for step, on in reversed([(step, on) for step, on in twirl.steps() if on]):
        name = "" if isinstance(step, int) else step.name
        if isinstance(step, int):
            seconds = run_seconds
        elif name == "delay":
            seconds = template.seconds(step.operation)
        else:
            seconds = device.typical_duration(name)
        for slot, gap in zip(on, schedule.prepend(on, [seconds] * len(on)), strict=True):
            pending[slot] += float(gap) + seconds * (name == "delay")
            if name not in PASSIVE:
                if slot in next_run:
                    waits[next_run[slot]] += pending[slot]
                pending[slot] = 0.0
        if isinstance(step, int):
            next_run[on[0]] = step
    # Rounding errors must not pass for waits.
    return np.round(waits, 15)
