"""The physical source of each feature: an edge, a qubit's gates, or a qubit's idling.

If a source is off its calibration, every variant that uses it is off with it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_clp._design.features import Feature


def sources_of(labels: Sequence[Feature], layouts: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return ``[variant, feature]``, a number for each source.

    On ``n`` qubits, the edge ``a < b`` is ``a n + b``, the gates of qubit ``a`` are ``a n + a``,
    and its idling is ``n n + a``.
    """
    first = layouts[:, [label.slots[0] for label in labels]]
    last = layouts[:, [label.slots[-1] for label in labels]]
    gates = np.minimum(first, last) * num_qubits + np.maximum(first, last)
    return np.where([label.gate == "delay" for label in labels], num_qubits**2 + first, gates)


def by_source(values: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up ``[row, column]`` within each row by source; return that, and the sources used."""
    used, index = np.unique(sources, return_inverse=True)
    cells = np.arange(len(values))[:, None] * len(used) + index.reshape(sources.shape)
    sums = np.bincount(cells.ravel(), values.ravel(), len(values) * len(used))
    return sums.reshape(len(values), len(used)), used
