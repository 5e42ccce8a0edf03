"""Whether to pack a circuit, and how many copies a base estimator can take.

*Packing* runs several layouts side by side in one circuit, as *copies*. An *experiment* is one such
circuit with its observables. Each copy adds its own Pauli terms, and the base estimator compares
all pairs of terms to group them into bases. So the terms often bound the copies before the device
does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.packing import why_not_packable
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._design.problem import MOST_EXPERIMENTS
from qiskit_clp._options import CLPOptions, is_fixed_protocol
from qiskit_clp._pubs.bases import by_basis
from qiskit_clp._pubs.observables import Measurements

_MOST_TERMS = 12_000
"""The most Pauli terms to aim for, over all copies in all of a PUB's experiments.

Each costs the client about 0.5 ms.
"""
_PART_TERMS = 300
"""The Pauli terms to aim for in one part, over all copies.

Up to this many, comparing all pairs of terms costs the client no more than its other work.
"""
_FEWEST_EXPERIMENTS = 3
"""The bound on the terms always leaves a design at least this many experiments."""
_MANY_PARAMETERS = "the runtime cannot build a circuit that uses its parameters so often"
"""What the plan says where :func:`_copies_of_parameters` bounds the copies."""


class Packing(NamedTuple):
    """The bounds on packing one PUB.

    Attributes:
        copies: The most copies in a circuit; 1 if the PUB is not packed.
        reason: Why the PUB is packed or not, as a clause for the plan.
        wanted: Whether the options and the base estimator call for packing.
        most_experiments: The most circuits of a packed or folded design.
        limit: What keeps ``copies`` below the number that the device has room for, as a clause for
            the plan; empty if nothing does.
    """

    copies: int
    reason: str
    wanted: bool = True
    most_experiments: int = MOST_EXPERIMENTS
    limit: str = ""

    def outcome(self, design: Design) -> tuple[str, list[str]]:
        """Return what the plan says of packing, and a note if it was wanted but did not happen."""
        if design.variants.copies > 1:
            said = f"yes, up to {design.variants.copies} copies in a circuit: {self.reason}"
            limited = self.limit and design.variants.copies == self.copies
            return f"{said}. No more are packed, as {self.limit}" if limited else said, []
        if design.variants.size == 1:
            return "no: there is only one layout", []
        reason = self.reason if self.copies == 1 else "two copies do not fit side by side"
        return f"no: {reason}", [f"the circuit is not packed: {reason}"] * self.wanted


def packing_for(
    template: Template, measurements: Measurements, options: CLPOptions, base: BaseTraits
) -> Packing:
    """Decide whether a PUB is packed, and with at most how many copies and experiments.

    Args:
        template: The PUB's circuit in native gates.
        measurements: The Pauli terms that each copy measures.
        options: The user's options.
        base: The base estimator.
    """
    wanted, reason = _wanted(options, base)
    if not wanted:
        return Packing(1, reason, wanted=False)
    if obstacle := why_not_packable(template):
        return Packing(1, obstacle)
    width, terms = template.device.num_qubits, max(sum(map(len, measurements.paulis)), 1)
    terms_at_once = max(map(len, measurements.paulis), default=1)
    if _can_cut(measurements):
        terms_at_once = _widest_basis(measurements)
    room = max(width // max(measurements.size, 1), 2)
    # Each bound on the copies, under the clause that explains it to the user.
    limits = {
        "": room,
        f"the observables have {terms:,} Pauli terms, and the client takes time and memory for "
        "each term of each copy": min(
            base.most_terms(width) // max(terms_at_once, 1),
            max(_MOST_TERMS // _FEWEST_EXPERIMENTS // terms, 2),
        ),
        _MANY_PARAMETERS: _copies_of_parameters(template, options.max_fold),
    }
    limit, copies = min(limits.items(), key=lambda item: item[1])
    if limits[_MANY_PARAMETERS] < 2:
        return Packing(1, _MANY_PARAMETERS)
    if copies < 2:
        return Packing(1, f"the base estimator cannot group two copies of {terms_at_once:,} terms")
    most = int(np.clip(_MOST_TERMS // (copies * terms), _FEWEST_EXPERIMENTS, MOST_EXPERIMENTS))
    return Packing(copies, reason, most_experiments=most, limit=limit)


def parts_for(measurements: Measurements, copies: int, base: BaseTraits) -> int:
    """Return into how many parts to cut a PUB's Pauli terms, so that they are quick to group.

    Each part has whole measurement bases, and the base estimator compares terms only within a part.

    Args:
        measurements: The terms of one copy, not yet cut.
        copies: The most copies in a circuit.
        base: The base estimator.
    """
    if copies == 1 or base.is_own_simulator or base.is_sampler or not _can_cut(measurements):
        return 1
    # Parts are padded to one width, so none is worth making narrower than the largest basis.
    terms = len(measurements.paulis[0])
    parts = math.ceil(copies * terms / _PART_TERMS)
    return max(min(parts, terms // _widest_basis(measurements)), 1)


def _copies_of_parameters(template: Template, fold: float) -> int:
    """Return how many copies may share the user's parameters, at fold factors up to ``fold``.

    The runtime fails on a circuit that uses parameters more often than five times for each
    parameter plus twelve times for each qubit. The angles of a twirl are used once each, and so
    leave room to spare. Where the limit does not apply, the result is the number of the device's
    qubits.
    """
    device = template.device
    if template.twirled or not device.execution.rebuilt:
        return device.num_qubits
    uses = sum(
        len(step.params) * (1 if device.inverse(step.name) is None else math.ceil(fold))
        for step, _ in template.instructions
        if step.is_parameterized() and not step.is_control_flow()
    )
    return (5 * template.circuit.num_parameters + 12 * device.num_qubits) // max(uses, 1)


def _widest_basis(measurements: Measurements) -> int:
    """Return the most Pauli terms that one basis measures, in the first group of observables."""
    return max(map(len, by_basis(measurements.paulis[0]).values()))


def _can_cut(measurements: Measurements) -> bool:
    """Tell whether the Pauli terms can be cut into parts, which takes two bases or more.

    Parts lie along the axis of groups. Observables that are zipped with parameter values use that
    axis already, and so cannot be cut.
    """
    return len(measurements.columns) == 1 and len(measurements.bases[0]) > 1


def _wanted(options: CLPOptions, base: BaseTraits) -> tuple[bool, str]:
    """Return whether the options and the base estimator call for packing, and the reason."""
    if options.packing != "auto":
        return bool(options.packing), f"packing={options.packing} was asked for"
    if is_fixed_protocol(options):
        return False, "the strategy that was asked for runs one layout at a time"
    if base.hardware:
        return True, "a shot costs the same on any number of qubits"
    if base.is_own_simulator:
        return True, "the simulator stands in for hardware, where width is free"
    if base.simulates_width:
        return False, f"{base.name} would have to simulate the packed width"
    return False, f"it is not known whether {base.name} can run wide circuits; try packing=True"
