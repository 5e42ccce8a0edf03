"""Which layouts can share a circuit."""

from __future__ import annotations

import numpy as np

from qiskit_clp._design.ties import coarse, ranking

_STEPS_A_COPY = 24
_HEAT = 0.06
"""The noise of the search at its start, as a share of a typical gain."""


class Packer:
    """The layouts of a circuit, and the distance that copies must keep.

    Args:
        layouts: ``[layout, slot]``.
        near: ``[qubit, qubit]``, whether two qubits are too close to be in different copies.
        most: The most copies in a circuit.
    """

    def __init__(self, layouts: np.ndarray, near: np.ndarray, most: int) -> None:
        self._layouts, self._near, self._most = layouts, near, most
        self._slots = np.ascontiguousarray(layouts.T)
        self._clashes: dict[int, np.ndarray] = {}

    def clashes(self, layout: int) -> np.ndarray:
        """Tell of each layout whether it is too close to this one, as this one is to itself."""
        if layout not in self._clashes:
            blocked = self._near[self._layouts[layout]].any(axis=0)
            self._clashes[layout] = blocked[self._slots].any(axis=0)
        return self._clashes[layout]

    def fill(self, gains: np.ndarray, rng: np.random.Generator) -> list[int]:
        """Return layouts that fit together, with a large sum of gains. A gain of 0 is never taken.

        Each step of the annealing puts in the layout that gains most beyond those that it pushes
        out. Its effort is a fixed number of steps, so the result does not depend on the machine.
        """
        gains = coarse(gains)
        if self._most == 1:
            return [int(gains.argmax())] if gains.max() > 0 else []
        surplus = np.where(gains > 0, gains, -np.inf)
        noise = rng.gumbel(size=2 * len(gains))
        chosen: list[int] = []
        best: list[int] = []
        step = 0
        while step < (steps := _STEPS_A_COPY * max(len(best), 2)):
            start = rng.integers(len(gains))
            heat = _HEAT * (1 - step / steps) * (gains[chosen].mean() if chosen else gains.max())
            scores = surplus + heat * noise[start : start + len(gains)]
            scores[chosen] = -np.inf
            if scores[new := int(scores.argmax())] == -np.inf:
                break
            leaving = [old for old in chosen if self.clashes(new)[old]]
            if not leaving and len(chosen) == self._most:
                leaving = [min(chosen, key=gains.__getitem__)]
            for old in leaving:
                chosen.remove(old)
                surplus += gains[old] * self.clashes(old)
            chosen.append(new)
            surplus -= gains[new] * self.clashes(new)
            if gains[chosen].sum() > gains[best].sum():
                best = sorted(chosen)
            step += 1
        return best

    def share_out(self, weights: np.ndarray) -> list[tuple[int, ...]]:
        """Put every layout into one of few circuits. Those of like weight go together."""
        groups: list[list[int]] = []
        for layout in ranking(-np.abs(weights)).tolist():
            clashes = self.clashes(layout)
            fits = (each for each in groups if len(each) < self._most and not clashes[each].any())
            if (group := next(fits, None)) is None:
                groups.append(group := [])
            group.append(layout)
        return sorted(tuple(sorted(group)) for group in groups)
