"""Features: the error that each site of a circuit collects in each channel, layout by layout."""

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
"""Beyond this many radians, a phase has done all the harm that it can."""


class Feature(NamedTuple):
    """What one feature measures: ``gate`` on ``slots`` in ``channel``.

    It has one physical source. With two slots that is the gate's own error on the edge. With one,
    it is the qubit's decay if ``gate`` is ``"delay"``, and else its one-qubit instructions.
    """

    gate: str
    slots: tuple[int, ...]
    channel: str
    side: int = 0
    """Which of the slots relaxes, in a channel of damping or dephasing."""

    @property
    def on_pair(self) -> bool:
        """Whether it is the error of a two-qubit gate itself."""
        return len(self.slots) == 2


@dataclasses.dataclass(frozen=True)
class Features:
    """The features of some layouts.

    Attributes:
        values: ``[layout, feature]``; NaN where a layout has no usable gate.
        labels: The meaning of each feature.
        unreported: ``[layout, feature]``, the infidelity to expect of coherent errors. It is no
            part of the error sums.
        unreported_labels: The meaning of those.
    """

    values: np.ndarray
    labels: tuple[Feature, ...]
    unreported: np.ndarray
    unreported_labels: tuple[Feature, ...]

    @property
    def error_sums(self) -> np.ndarray:
        """The total error of each layout."""
        return np.abs(self.values).sum(axis=1)

    @property
    def signed(self) -> bool:
        """Whether some rates are negative, as coherent angles can be."""
        return bool((self.values < 0).any())

    def summed(self, labels: Sequence[Hashable]) -> np.ndarray:
        """Add up the features that share a label."""
        index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        membership = np.zeros((len(labels), len(index)))
        membership[np.arange(len(labels)), [index[label] for label in labels]] = 1
        return self.values @ membership

    def by_site(self) -> np.ndarray:
        """Return the error of each pair and each qubit, over all channels."""
        return self.summed([frozenset(column.slots) for column in self.labels])

    def by_channel(self) -> np.ndarray:
        """Return the error in each channel, over all sites."""
        return self.summed([(column.on_pair, column.channel) for column in self.labels])

    def take(self, rows: np.ndarray) -> Features:
        """Return the features of some of the layouts."""
        return dataclasses.replace(self, values=self.values[rows], unreported=self.unreported[rows])

    def without_zeros(self) -> Features:
        """Leave out the features that none of these layouts has, as ``features_of`` does."""
        return Features(
            *_present(self.values, self.labels), *_present(self.unreported, self.unreported_labels)
        )


def _present(values: np.ndarray, labels: Iterable[Feature]) -> tuple[np.ndarray, tuple]:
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
    """Compute the features of ``layouts``, given as ``[layout, slot]``.

    With ``members``, ``layouts`` is ``[group, member, slot]``, and the result is the mean over the
    first ``members[group]`` layouts of each group.

    ``folds`` is the fold factor of each row. What has no inverse is not scaled, and the gates
    that an inverse adds are counted.
    """
    groups = layouts[:, None, :] if members is None else layouts
    lengths = np.ones((len(groups), 1)) if members is None else members[:, None]
    shares = (np.arange(groups.shape[1]) < lengths) / lengths
    tally = _Tally(footprint, device, groups, None if folds is None else np.asarray(folds)[:, None])

    def averaged(parts: list[tuple[np.ndarray, list[Feature]]]) -> tuple[np.ndarray, tuple]:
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
    """Counts and times what each of some layouts, given as ``[..., slot]``, really runs."""

    def __init__(
        self, footprint: Footprint, device: Device, layouts: np.ndarray, folds: np.ndarray | None
    ) -> None:
        self._footprint, self._device = footprint, device
        self._folds = folds if folds is not None and (folds != 1).any() else None
        self._qubits = np.ascontiguousarray(np.moveaxis(layouts, -1, 0))
        self._ways: dict[Pair | None, int | np.ndarray] = {None: 0}

    def factor(self, name: str) -> Count:
        """Return how often an instruction runs for each time that the circuit has it."""
        return 1 if self._folds is None or self._device.inverse(name) is None else self._folds

    def singles(self) -> dict[tuple[str, int, Turn | None], Count]:
        """Count each one-qubit instruction on each slot. Gaps count as delays.

        The gates that turning adds lie elsewhere in the circuit than the slot's others. So where
        named channels are to cancel exactly, those of each turn are counted apart.
        """
        footprint, device = self._footprint, self._device
        given: list[tuple[str, tuple[int, ...], Count, Turn | None]] = [
            *((name, (slot,), count, None) for name, slot, count in footprint.singles),
            *((name, (i, j), count, None) for name, i, j, count in footprint.pairs),
        ]
        for turn in footprint.turns:
            least, apart = min(map(min, turn.changes)), device.channels.name != "auto"
            given.append((turn.gate, (turn.slot,), least, None))
            given.append(
                (turn.gate, (turn.slot,), self._change(turn) - least, turn if apart else None)
            )
        counts: dict[tuple[str, int, Turn | None], Count] = collections.defaultdict(float)
        for name, slots, count, place in given:
            runs = [(name, slots[0], self.factor(name))] if len(slots) == 1 else []
            for gate, slot, times in (*runs, *self._frames(name, slots)):
                counts[gate, slot, place] = counts[gate, slot, place] + count * times
        if device.counts_idle and device.qubit_table("delay").any():
            for slot, (seconds, waits, _) in enumerate(zip(*self._waits, strict=True)):
                counts["delay", slot, None] = counts["delay", slot, None] + seconds
                if pulses := device.execution.decoupling:
                    counts["x", slot, None] = counts["x", slot, None] + pulses * waits
        return counts

    def coherent(self) -> Iterator[tuple[Feature, Count]]:
        """Yield the infidelity to expect of coherent errors, if the device has any.

        A turn by a small angle has the infidelity ``angle**2 / 6``. Angles add up within a wait,
        and within a fold unless it is twirled. The twirled error of a gate is in what probes find.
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

    def _frames(self, name: str, slots: tuple[int, ...]) -> Iterator[tuple[str, int, Count]]:
        """Yield the name, slot and count of the gates that folding one gate adds round it."""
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
        times: dict[int, Seconds] = dict.fromkeys(entry.slots, 0.0)
        counts: list[tuple[str, Count]] = [(turn.gate, self._change(turn)) for turn in entry.turns]
        counts += entry.counts
        for name, count in counts:
            shared = count * self.factor(name) * self._duration(name, entry.slots)
            times = {slot: time + shared for slot, time in times.items()}
            for gate, slot, added in self._frames(name, entry.slots):
                times[slot] = times[slot] + count * added * self._duration(gate, (slot,))
        return list(times.values())

    def _duration(self, name: str, slots: tuple[int, ...]) -> np.ndarray:
        table = self._device.duration_table(name, len(slots))
        return table[tuple(self._qubits[slot] for slot in slots)]

    def _change(self, turn: Turn) -> np.ndarray:
        return np.array(turn.changes)[self._way(turn.before), self._way(turn.after)]

    def _way(self, pair: Pair | None) -> int | np.ndarray:
        if pair is not None and pair not in self._ways:
            first, second = (self._qubits[slot] for slot in pair.slots)
            self._ways[pair] = self._device.way_table(pair.gate)[first, second]
        return self._ways[pair]
