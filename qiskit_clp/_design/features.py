"""Features: the error that each site of a circuit collects in each channel, layout by layout."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.footprint import Beat, Footprint, Pair, Turn
from qiskit_clp._design.idling import Seconds, Waits, idle_times
from qiskit_clp._device.device import Device

Count = float | np.ndarray
"""A number of gates, or one for each layout."""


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
        exposure: ``[layout, source]``, the error collected from each physical edge and qubit. If a
            source is off its calibration, every layout that uses it is off with it.
    """

    values: np.ndarray
    labels: tuple[Feature, ...]
    exposure: np.ndarray

    @property
    def error_sums(self) -> np.ndarray:
        """The total error of each layout."""
        return np.abs(self.values).sum(axis=1)

    @property
    def signed(self) -> bool:
        """Whether some rates are negative, as coherent angles can be."""
        return bool((self.values < 0).any())

    @property
    def idle(self) -> np.ndarray:
        """Whether each feature is a qubit's decay while it waits, in a delay or between gates."""
        return np.array([column.gate == "delay" for column in self.labels], dtype=bool)

    def summed(self, labels: Sequence[Hashable]) -> np.ndarray:
        """Add up the features that share a label."""
        index = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        membership = np.zeros((len(labels), len(index)))
        membership[np.arange(len(labels)), [index[label] for label in labels]] = 1
        return self.values @ membership

    @property
    def sites(self) -> list[frozenset[int]]:
        """The slots of each column of ``by_site``."""
        return list(dict.fromkeys(frozenset(column.slots) for column in self.labels))

    def by_site(self) -> np.ndarray:
        """Return the error of each pair and each qubit, over all channels."""
        return self.summed([frozenset(column.slots) for column in self.labels])

    def by_channel(self) -> np.ndarray:
        """Return the error in each channel, over all sites."""
        return self.summed([(column.on_pair, column.channel) for column in self.labels])

    def take(self, rows: np.ndarray) -> Features:
        """Return the features of some of the layouts."""
        return Features(self.values[rows], self.labels, self.exposure[rows])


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
    size = device.num_qubits
    tally = _Tally(footprint, device, groups, None if folds is None else np.asarray(folds)[:, None])
    columns: list[Feature] = []
    blocks = [np.zeros((len(groups), 0))]
    sources, amounts = [np.zeros(groups.shape[:2], dtype=int)], [np.zeros(groups.shape[:2])]

    def add(rates: np.ndarray, source: np.ndarray, labels: list[Feature]) -> None:
        columns.extend(labels)
        blocks.append(np.einsum("gmc,gm->gc", rates, shares))
        sources.append(source)
        amounts.append(np.abs(rates).sum(axis=2) * shares)

    for name, i, j, count in footprint.pairs:
        a, b = groups[..., i], groups[..., j]
        labels = [
            Feature(name, (i, j), channel, device.pair_channels[:n].count(channel) % 2)
            for n, channel in enumerate(device.pair_channels)
        ]
        add(
            np.asarray(count * tally.factor(name))[..., None] * device.pair_table(name)[a, b],
            np.minimum(a, b) * size + np.maximum(a, b),
            labels,
        )
    for (name, i, _), counts in tally.singles().items():
        a = groups[..., i]
        table = device.qubit_table(name)
        labels = [Feature(name, (i,), channel) for channel in device.channels.qubit_channels]
        add(np.asarray(counts)[..., None] * table[a], a * (size + 1), labels)

    values = np.concatenate(blocks, axis=1)
    present = (values != 0).any(axis=0)
    source = np.concatenate(sources, axis=1)
    used = np.cumsum(np.bincount(source.ravel(), minlength=1) > 0)
    cells = np.arange(len(groups))[:, None] * used[-1] + used[source] - 1
    exposure = np.bincount(
        cells.ravel(), np.concatenate(amounts, axis=1).ravel(), len(groups) * used[-1]
    )
    return Features(
        values[:, present],
        tuple(column for column, keep in zip(columns, present, strict=True) if keep),
        exposure.reshape(len(groups), used[-1]),
    )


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
            for slot, (seconds, waits) in enumerate(zip(*self._waits(), strict=True)):
                counts["delay", slot, None] = counts["delay", slot, None] + seconds
                if pulses := device.execution.decoupling:
                    counts["x", slot, None] = counts["x", slot, None] + pulses * waits
        return counts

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

    def _waits(self) -> Waits:
        footprint, execution = self._footprint, self._device.execution
        if not footprint.timeline:
            gaps = [seconds * self.factor("delay") for seconds in footprint.typical_idle]
            return Waits(gaps, [0.0] * len(gaps))
        return idle_times(
            footprint.timeline,
            footprint.size,
            self._busy,
            decoupling=execution.decoupling * self._device.typical_duration("x") or math.inf,
            from_start=execution.decouples_start,
        )

    def _busy(self, beat: Beat) -> list[Seconds]:
        times: dict[int, Seconds] = dict.fromkeys(beat.slots, 0.0)
        counts: list[tuple[str, Count]] = [(turn.gate, self._change(turn)) for turn in beat.turns]
        counts += beat.counts
        for name, count in counts:
            shared = count * self.factor(name) * self._duration(name, beat.slots)
            times = {slot: time + shared for slot, time in times.items()}
            for gate, slot, added in self._frames(name, beat.slots):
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
