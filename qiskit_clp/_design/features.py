"""Features: the error that each site of a circuit collects in each channel, layout by layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._design.footprint import Footprint, Pair
from qiskit_clp._device.device import Device


class Feature(NamedTuple):
    """What one feature measures: ``gate`` on ``slots`` in ``channel``.

    It has one physical source. With two slots that is the gate's own error on the edge. With one,
    it is the qubit's decay if ``gate`` is ``"delay"``, and else its one-qubit instructions.
    """

    gate: str
    slots: tuple[int, ...]
    channel: str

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
    footprint: Footprint, device: Device, layouts: np.ndarray, members: np.ndarray | None = None
) -> Features:
    """Compute the features of ``layouts``, given as ``[layout, slot]``.

    With ``members``, ``layouts`` is ``[group, member, slot]``, and the result is the mean over the
    first ``members[group]`` layouts of each group.
    """
    groups = layouts[:, None, :] if members is None else layouts
    lengths = np.ones((len(groups), 1)) if members is None else members[:, None]
    shares = (np.arange(groups.shape[1]) < lengths) / lengths
    size = device.num_qubits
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
        labels = [Feature(name, (i, j), channel) for channel in device.pair_channels]
        add(
            count * device.pair_table(name)[a, b],
            np.minimum(a, b) * size + np.maximum(a, b),
            labels,
        )
    for (name, i), counts in _single_counts(footprint, device, groups).items():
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


def _single_counts(
    footprint: Footprint, device: Device, layouts: np.ndarray
) -> dict[tuple[str, int], float | np.ndarray]:
    """Count each one-qubit instruction on each slot, for each layout where they differ."""
    counts: dict[tuple[str, int], float | np.ndarray] = {
        (name, slot): count for name, slot, count in footprint.singles
    }
    ways: dict[Pair | None, int | np.ndarray] = {None: 0}
    for turn in footprint.turns:
        if not device.qubit_table(turn.gate).any():
            continue
        for pair in (turn.before, turn.after):
            if pair is not None and pair not in ways:
                first, second = pair.slots
                ways[pair] = device.way_table(pair.gate)[layouts[..., first], layouts[..., second]]
        change = np.array(turn.changes)[ways[turn.before], ways[turn.after]]
        counts[turn.gate, turn.slot] = counts.get((turn.gate, turn.slot), 0.0) + change
    return counts
