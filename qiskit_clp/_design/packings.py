"""Which layouts can share a circuit.

A *layout* gives the physical qubit of each *slot*, an active qubit of the user's circuit. Several
layouts can run side by side as *copies* in one circuit. Two layouts *clash* if they overlap or come
closer than the option ``buffer`` allows.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_clp._design.ties import coarse, ranking

_STEPS_A_COPY = 24
"""The steps of annealing for each copy in the best packing that has been found."""
_HEAT = 0.06
"""The scale of the annealing's random noise at its start, as a share of a typical gain."""
_ARRAY_BYTES = 200
"""The approximate bytes that a cached array takes beyond its data."""


class Packer:
    """Chooses among a circuit's layouts sets that fit side by side.

    Its methods name a layout by its index in ``layouts``.

    Args:
        layouts: ``[layout, slot]``, the physical qubits.
        near: ``[qubit, qubit]``, whether two qubits are too close to be in different copies.
        most: The most copies in a circuit.
    """

    def __init__(self, layouts: np.ndarray, near: np.ndarray, most: int) -> None:
        self._layouts, self._near, self._most = layouts, near, most
        self._slots = np.ascontiguousarray(layouts.T)
        self._clashes: dict[int, np.ndarray] = {}

    @property
    def nbytes(self) -> int:
        """The approximate bytes of the tables that have been made so far."""
        return self._slots.nbytes + len(self._clashes) * (len(self._layouts) + _ARRAY_BYTES)

    def clashes(self, layout: int) -> np.ndarray:
        """Return ``[layout]``, whether each layout clashes with this one, itself included."""
        if layout not in self._clashes:
            blocked = self._near[self._layouts[layout]].any(axis=0)
            self._clashes[layout] = blocked.take(self._slots).any(axis=0)
        return self._clashes[layout]

    def fill(self, gains: np.ndarray, rng: np.random.Generator) -> list[int]:
        """Return the indices of layouts that fit together and have a large sum of gains.

        Each step of the annealing puts in the layout whose gain most exceeds the gains of those
        that it pushes out, give or take random noise that falls with time. The effort is counted in
        steps and not in seconds, so the result does not depend on the machine.

        Args:
            gains: ``[layout]``, the benefit of each layout. One with a gain of 0 is never taken.
            rng: The source of the noise.
        """
        gains = coarse(gains)
        if self._most == 1:
            return [int(gains.argmax())] if gains.max() > 0 else []
        size = len(gains)
        # A layout's gain less those of the chosen ones that it clashes with; -inf if it is chosen.
        surplus = np.where(gains > 0, gains, -np.inf)
        noise, scores = rng.gumbel(size=2 * size), np.empty(size)
        # The same few layouts come and go, so each one's gain, its clashes, and what it takes off
        # the others' surplus are cached.
        visited: dict[int, tuple[float, bytes, np.ndarray]] = {}
        chosen: dict[int, float] = {}
        best: list[int] = []
        starts: list[int] = []
        step, steps, best_total, typical = 0, 2 * _STEPS_A_COPY, 0.0, float(gains.max())
        while step < steps:
            if step == len(starts):
                starts += rng.integers(size, size=steps - step).tolist()
            heat = _HEAT * (1 - step / steps) * typical
            np.multiply(noise[starts[step] : starts[step] + size], heat, scores)
            scores += surplus
            if scores[new := int(scores.argmax())] == -math.inf:
                break
            if new not in visited:
                gain, row = float(gains[new]), self.clashes(new)
                visited[new] = gain, row.tobytes(), gain * row
            gain, clashes, losses = visited[new]
            leaving = [old for old in chosen if clashes[old]]
            if not leaving and len(chosen) == self._most:
                leaving = [min(chosen, key=chosen.__getitem__)]
            for old in leaving:
                surplus += visited[old][2]
                surplus[old] = chosen.pop(old)
            chosen[new] = gain
            surplus -= losses
            surplus[new] = -math.inf
            total = math.fsum(chosen.values())
            if total > best_total:
                best, best_total = sorted(chosen), total
                steps = _STEPS_A_COPY * max(len(best), 2)
            step, typical = step + 1, total / len(chosen)
        return best

    def share_out(self, weights: np.ndarray) -> list[tuple[int, ...]]:
        """Put every layout into one of few circuits, and return the layouts' indices in each.

        The layouts are taken by falling magnitude of ``weights``, ``[layout]``, and each joins the
        first circuit that has room. So layouts of similar weight, which need similar shots, tend to
        go together.
        """
        groups: list[list[int]] = []
        for layout in ranking(-np.abs(weights)).tolist():
            clashes = self.clashes(layout)
            fits = (each for each in groups if len(each) < self._most and not clashes[each].any())
            if (group := next(fits, None)) is None:
                groups.append(group := [])
            group.append(layout)
        return sorted(tuple(sorted(group)) for group in groups)
