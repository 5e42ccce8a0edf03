"""The rivals' choice of layouts from a calibration, and their packing."""

from collections import Counter

import numpy as np

_BAD_READOUT = 0.2
# The search keeps this many partial layouts, which is all of them up to about 8 qubits.
_BEAM = 3000


def two_qubit_gate(target):
    """Return the name of the device's two-qubit gate."""
    return next(name for name in ("cz", "ecr", "cx") if name in target)


class Layouts:
    """The layouts of a native circuit in which each qubit shares a gate with an earlier one.

    A layout's error sum adds the reported errors of its gates, and the decay while qubits wait.
    """

    def __init__(self, circuit, target):
        size = target.num_qubits
        pulse, readout = (
            np.array([getattr(target[name][q,], "error", None) for q in range(size)], float)
            for name in ("sx", "measure")
        )
        t1, t2 = np.array([(qubit.t1, qubit.t2) for qubit in target.qubit_properties], float).T
        decay = (1 / t1 + 2 / np.minimum(t2, 2 * t1)) / 6
        self._usable = (pulse < 1) & (readout <= _BAD_READOUT) & np.isfinite(decay)

        self._edges, self._neighbours = np.full((size, size), np.inf), np.zeros((size, size), bool)
        for (a, b), entry in target[two_qubit_gate(target)].items():
            self._neighbours[a, b] = self._neighbours[b, a] = True
            if entry.error < 1:
                # IBM's figure includes a layer of one-qubit gates, which are counted apart.
                own = max(entry.error - pulse[a] - pulse[b], entry.error / 4)
                self._edges[a, b] = self._edges[b, a] = own

        self._pairs, pulses, waits = _counts(circuit, target)
        self._singles = np.outer(pulses, pulse) + np.outer(waits, decay)
        self._least = self._search(self._usable, 0.0)[1]

    def packing(self, most, aim=0.0):
        """Return layouts that are one qubit apart or more, and their error sums.

        Args:
            most: The largest error sum, as a multiple of the least.
            aim: The multiple that each next layout comes closest to. 0 takes the quietest.
        """
        free, layouts, sums = self._usable.copy(), [], []
        while (found := self._search(free, aim * self._least)) and found[1] <= most * self._least:
            layouts.append(found[0])
            sums.append(found[1])
            free[found[0]] = False
            free[self._neighbours[found[0]].any(axis=0)] = False
        return np.array(layouts), np.array(sums)

    def _search(self, free, aim):
        """Grow layouts a qubit at a time. Return the one nearest the aim and its sum, if any."""
        layouts = np.flatnonzero(free)[:, None]
        sums = self._singles[0, layouts[:, 0]]
        steps, width = self._neighbours & free, len(self._singles)
        for slot in range(1, width):
            parent = max(earlier for earlier, later in self._pairs if later == slot)
            rows, qubits = steps[layouts[:, parent]].nonzero()
            layouts, sums = layouts[rows], sums[rows] + self._singles[slot, qubits]
            for (earlier, later), count in self._pairs.items():
                if later == slot:
                    sums += count * self._edges[layouts[:, earlier], qubits]
            (valid,) = (np.isfinite(sums) & (layouts != qubits[:, None]).all(axis=1)).nonzero()
            misses = np.abs(sums[valid] - aim * (slot + 1) / width)
            kept = valid[np.argsort(misses, kind="stable")[:_BEAM]]
            layouts, sums = np.column_stack([layouts[kept], qubits[kept]]), sums[kept]
        return (layouts[0], sums[0]) if len(sums) else None


def _counts(circuit, target):
    """Return the gates on each pair, and each qubit's pulses and seconds of waiting."""
    seconds = {
        name: np.median([entry.duration for entry in target[name].values() if entry.duration])
        for name in ("sx", "x", two_qubit_gate(target))
    }
    pairs, (pulses, busy, lead) = Counter(), np.zeros((3, circuit.num_qubits))
    # Gates run as late as they can, and a qubit takes no harm before its first.
    for step in reversed(circuit.data):
        if step.name != "rz":
            site = sorted(circuit.find_bit(qubit).index for qubit in step.qubits)
            lead[site] = lead[site].max() + seconds[step.name]
            busy[site] += seconds[step.name]
            if len(site) == 2:
                pairs[tuple(site)] += 1
            else:
                pulses[site] += 1
    return pairs, pulses, lead - busy
