"""Features: the error that each site of a circuit collects in each channel, layout by layout.

These are the :math:`x` of equations (1) and (2) in ``docs/explanation/method.rst``. A *slot* is an
active qubit of the circuit, a *layout* gives the physical qubit of each slot, and a *site* is a
slot or a pair of slots with a gate. A feature is a gate's error rate times its count, or a qubit's
rate of decay times the seconds that it waits. Its unit is the average gate infidelity, unless the
user gives rates of their own.

A *way* is how an edge runs a two-qubit gate, such as in the other direction, and a *turn* is the
change that this makes to the one-qubit gates beside it.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.footprint import Footprint, Pair, TimelineEntry, Turn
from qiskit_clp._design.idling import Seconds, Waits, idle_times
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._device.synthesis import PULSE_IN_PAIR

Count = float | np.ndarray
"""A number of gates, or one for each layout."""

DETUNING, COHERENT = "detuning", "coherent"
"""The channels of errors that no calibration reports: of a waiting qubit, and of a gate."""

_LARGEST_PHASE = 1.4
"""The cap, in radians, on a slot's phase by detuning. A larger phase does no further harm."""


class Feature(NamedTuple):
    """The label of one feature: the error of ``gate`` on ``slots`` in ``channel``.

    A feature has one physical source. With two slots, that is the gate's own error on the edge.
    With one slot, it is the qubit's idle decay if ``gate`` is ``"delay"``, and else the error of
    its one-qubit instructions.
    """

    gate: str
    slots: tuple[int, ...]
    channel: str
    side: int = 0
    """In a channel of damping or dephasing, the index in ``slots`` of the qubit that relaxes."""

    @property
    def on_pair(self) -> bool:
        """Whether it is the error of a two-qubit gate itself."""
        return len(self.slots) == 2


@dataclasses.dataclass(frozen=True)
class Features:
    """The features of some layouts.

    Attributes:
        values: ``[layout, feature]``, the errors that the calibration reports; NaN where a layout
            has no usable gate.
        labels: The gate, slots and channel of each column of ``values``.
        unreported: ``[layout, feature]``, the infidelity to expect of coherent errors, which no
            calibration reports. It has columns of its own, and is no part of the error sums.
        unreported_labels: The gate, slots and channel of each column of ``unreported``.
    """

    values: np.ndarray
    labels: tuple[Feature, ...]
    unreported: np.ndarray
    unreported_labels: tuple[Feature, ...]

    @property
    def error_sums(self) -> np.ndarray:
        """``[layout]``, the total error: the sum of the magnitudes of the reported features."""
        return np.abs(self.values).sum(axis=1)

    @property
    def signed(self) -> bool:
        """Whether some rates are negative, as coherent angles can be."""
        return bool((self.values < 0).any())

    def summed(self, labels: Sequence[Hashable]) -> np.ndarray:
        """Add up the features that share a label, given one label for each column of ``values``.

        Returns:
            ``[layout, distinct label]``, in the order in which the labels first appear.
        """
        index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        membership = np.zeros((len(labels), len(index)))
        membership[np.arange(len(labels)), [index[label] for label in labels]] = 1
        return self.values @ membership

    def by_site(self) -> np.ndarray:
        """Return ``[layout, site]``, the error of each pair and each slot over all channels."""
        return self.summed([frozenset(column.slots) for column in self.labels])

    def by_channel(self) -> np.ndarray:
        """Return ``[layout, channel]``, summed over sites, with pairs and single slots apart."""
        return self.summed([(column.on_pair, column.channel) for column in self.labels])

    def take(self, rows: np.ndarray) -> Features:
        """Return the features of the layouts with the indices ``rows``."""
        return dataclasses.replace(self, values=self.values[rows], unreported=self.unreported[rows])

    def without_zeros(self) -> Features:
        """Leave out the features that none of these layouts has, as ``features_of`` does."""
        return Features(
            *_present(self.values, self.labels), *_present(self.unreported, self.unreported_labels)
        )


def _present(values: np.ndarray, labels: Iterable[Feature]) -> tuple[np.ndarray, tuple]:
    """Drop the columns of ``[layout, feature]`` that are 0 on every layout, and their labels."""
    present = (values != 0).any(axis=0)
    return values[:, present], tuple(itertools.compress(labels, present))


def features_of(
    footprint: Footprint,
    device: Device,
    layouts: np.ndarray,
    members: np.ndarray | None = None,
    *,
    folds: np.ndarray | None = None,
) -> Features:
    """Compute the features of some layouts. Those that are 0 on all of them are left out.

    Args:
        footprint: The circuit's gate counts.
        device: The error rates and durations.
        layouts: ``[layout, slot]``, the physical qubits; or ``[group, member, slot]`` if
            ``members`` is given.
        members: ``[group]``. If given, the result has one row for each group, the mean over its
            first ``members[group]`` layouts.
        folds: The fold factor of each row of the result. An instruction without an inverse is not
            scaled, and the one-qubit gates that an inverse needs are counted.
    """
    groups = layouts[:, None, :] if members is None else layouts
    lengths = np.ones((len(groups), 1)) if members is None else members[:, None]
    shares = (np.arange(groups.shape[1]) < lengths) / lengths
    tally = _Tally(footprint, device, groups, None if folds is None else np.asarray(folds)[:, None])

    def averaged(parts: list[tuple[np.ndarray, list[Feature]]]) -> tuple[np.ndarray, tuple]:
        """Average blocks ``[group, member, feature]`` over the members, and join them."""
        blocks = [np.einsum("gmc,gm->gc", rates, shares) for rates, _ in parts]
        values = np.concatenate([np.zeros((len(groups), 0)), *blocks], axis=1)
        return _present(values, itertools.chain.from_iterable(labels for _, labels in parts))

    reported = []
    for name, i, j, count in footprint.pairs:
        labels = [
            Feature(name, (i, j), channel, device.pair_channels[:n].count(channel) % 2)
            for n, channel in enumerate(device.pair_channels)
        ]
        rates = device.pair_table(name)[groups[..., i], groups[..., j]]
        reported.append((np.asarray(count * tally.factor(name))[..., None] * rates, labels))
    for (name, i, _), counts in tally.singles().items():
        labels = [Feature(name, (i,), channel) for channel in device.channels.qubit_channels]
        rates = device.qubit_table(name)[groups[..., i]]
        reported.append((np.asarray(counts)[..., None] * rates, labels))
    unreported = [
        (np.broadcast_to(amount, shares.shape)[..., None], [label])
        for label, amount in tally.coherent()
    ]
    return Features(*averaged(reported), *averaged(unreported))


class _Tally:
    """The counts and times of the instructions that really run on each of some layouts.

    They differ from the footprint's by folds, turned gates, waits and dynamical decoupling.

    Args:
        footprint: The circuit's gate counts.
        device: The device.
        layouts: ``[..., slot]``, the physical qubits.
        folds: The fold factors, in a shape that broadcasts to the leading axes of ``layouts``.
    """

    def __init__(
        self, footprint: Footprint, device: Device, layouts: np.ndarray, folds: np.ndarray | None
    ) -> None:
        self._footprint, self._device = footprint, device
        self._folds = folds if folds is not None and (folds != 1).any() else None
        self._qubits = np.ascontiguousarray(np.moveaxis(layouts, -1, 0))
        self._ways: dict[Pair | None, int | np.ndarray] = {None: 0}

    def factor(self, name: str) -> Count:
        """Return the factor by which folds multiply an instruction's count; 1 if never folded."""
        return 1 if self._folds is None or self._device.inverse(name) is None else self._folds

    def singles(self) -> dict[tuple[str, int, Turn | None], Count]:
        """Count each one-qubit instruction on each slot. Gaps count as delays, in seconds.

        The gates that a turn adds lie elsewhere in the circuit than the slot's other gates. So
        where named channels are to cancel exactly, the gates of each turn are counted apart.

        Returns:
            The counts by ``(instruction, slot, turn)``. The turn is ``None`` for all gates that are
            not counted apart.
        """
        footprint, device = self._footprint, self._device
        given: list[tuple[str, tuple[int, ...], Count, Turn | None]] = [
            *((name, (slot,), count, None) for name, slot, count in footprint.singles),
            *((name, (i, j), count, None) for name, i, j, count in footprint.pairs),
        ]
        for turn in footprint.turns:
            least, count_apart = min(map(min, turn.changes)), device.channels.name != "auto"
            given.append((turn.gate, (turn.slot,), least, None))
            given.append(
                (turn.gate, (turn.slot,), self._change(turn) - least, turn if count_apart else None)
            )
        counts: dict[tuple[str, int, Turn | None], Count] = collections.defaultdict(float)
        for name, slots, count, place in given:
            runs = [(name, slots[0], self.factor(name))] if len(slots) == 1 else []
            for gate, slot, times in (*runs, *self._gates_round_inverse(name, slots)):
                counts[gate, slot, place] = counts[gate, slot, place] + count * times
        if device.counts_idle and device.qubit_table("delay").any():
            for slot, (seconds, waits, _) in enumerate(zip(*self._waits, strict=True)):
                counts["delay", slot, None] = counts["delay", slot, None] + seconds
                if pulses := device.execution.decoupling:
                    counts["x", slot, None] = counts["x", slot, None] + pulses * waits
        return counts

    def coherent(self) -> Iterator[tuple[Feature, Count]]:
        """Yield the label and expected infidelity of each coherent error, if the device has any.

        A rotation by a small angle has the infidelity ``angle**2 / 6``. Angles add up within a
        wait, and within a fold unless it is twirled. A twirled gate yields nothing here, because
        its coherent error has become Pauli noise, which is part of what probes measure.
        """
        execution = self._device.execution
        if not execution.coherent:
            return
        for slot, squares in enumerate(self._waits.squares if self._device.idle else ()):
            phases = np.minimum(fitted.DETUNING**2 * squares, _LARGEST_PHASE**2)
            yield Feature("delay", (slot,), DETUNING), phases / 6
        for name, i, j, count in self._footprint.pairs:
            if not (execution.twirl and name in INTERCHANGEABLE):
                each = 2 * PULSE_IN_PAIR * (fitted.GATE_ANGLE * self.factor(name)) ** 2 / 6
                yield Feature(name, (i, j), COHERENT), count * each

    def _gates_round_inverse(
        self, name: str, slots: tuple[int, ...]
    ) -> Iterator[tuple[str, int, Count]]:
        """Yield the one-qubit gates that folding adds round the inverses of one gate.

        Yields:
            The name of each added gate, its slot, and its count for each time that the circuit has
            the gate ``name`` on ``slots``.
        """
        if self._folds is None or (inverse := self._device.inverse(name)) is None:
            return
        sides: list[tuple[int, Count]] = [(slots[inverse.side], 1)]
        if len(slots) == 2 and inverse.frame:
            flips = np.array([way.flipped for way in self._device.ways(name)])
            flipped = flips[self._way(Pair(name, slots))]
            sides = [(slots[inverse.side], ~flipped), (slots[1 - inverse.side], flipped)]
        for pulse in inverse.frame:
            for slot, share in sides:
                yield pulse.name, slot, (self._folds - 1) * share

    @functools.cached_property
    def _waits(self) -> Waits:
        """Each slot's waits on each layout; the typical ones if the footprint has no timeline."""
        footprint, execution = self._footprint, self._device.execution
        if not footprint.timeline:
            gaps = [seconds * self.factor("delay") for seconds in footprint.typical_idle]
            return Waits(gaps, [0.0] * len(gaps), [0.0] * len(gaps))
        return idle_times(
            footprint.timeline,
            footprint.size,
            self._busy,
            decoupling=execution.decoupling * self._device.typical_duration("x") or math.inf,
            from_start=execution.decouples_start,
        )

    def _busy(self, entry: TimelineEntry) -> list[Seconds]:
        """Return the seconds for which a step of the timeline, with its folds, takes each slot."""
        times: dict[int, Seconds] = dict.fromkeys(entry.slots, 0.0)
        counts: list[tuple[str, Count]] = [(turn.gate, self._change(turn)) for turn in entry.turns]
        counts += entry.counts
        for name, count in counts:
            shared = count * self.factor(name) * self._duration(name, entry.slots)
            times = {slot: time + shared for slot, time in times.items()}
            for gate, slot, added in self._gates_round_inverse(name, entry.slots):
                times[slot] = times[slot] + count * added * self._duration(gate, (slot,))
        return list(times.values())

    def _duration(self, name: str, slots: tuple[int, ...]) -> np.ndarray:
        """Return the seconds of an instruction on ``slots``, on each layout; 1 for a delay."""
        table = self._device.duration_table(name, len(slots))
        return table[tuple(self._qubits[slot] for slot in slots)]

    def _change(self, turn: Turn) -> np.ndarray:
        """Return the number of one-qubit gates that a turn adds, or removes, on each layout."""
        return np.array(turn.changes)[self._way(turn.before), self._way(turn.after)]

    def _way(self, pair: Pair | None) -> int | np.ndarray:
        """Return the index in ``Device.ways`` of how each layout runs a gate; 0 for ``None``."""
        if pair is not None and pair not in self._ways:
            first, second = (self._qubits[slot] for slot in pair.slots)
            self._ways[pair] = self._device.way_table(pair.gate)[first, second]
        return self._ways[pair]
