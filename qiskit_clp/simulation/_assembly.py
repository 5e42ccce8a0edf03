"""From the exact values of a PUB's distinct terms to its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult
from scipy.sparse import csr_array

from qiskit_clp.simulation._shots import Sampling


@dataclass(frozen=True)
class Assembly:
    """What a PUB's result needs besides the simulation.

    Attributes:
        weights: `[observable, term]`, the coefficient of each distinct term in each observable of
            the flattened array.
        fluctuates: Whether each observable is more than a multiple of the identity, and so gets
            noise. It has the shape of the PUB's observables.
        rows: The index of each parameter set among the distinct ones, which alone are simulated. It
            has the shape of the PUB's parameter values, without the axis of parameters.
        precision: The PUB's precision.
        sampling: How shots are taken, or `None` for Gaussian noise of the size of `precision`.
        circuit_metadata: The circuit's metadata.
    """

    weights: csr_array
    fluctuates: np.ndarray
    rows: np.ndarray
    precision: float
    sampling: Sampling | None
    circuit_metadata: dict[str, Any]

    def results(
        self, parts: Sequence[np.ndarray], seed: np.random.SeedSequence, count: int
    ) -> list[PubResult]:
        """Return results of the PUB that share their exact values and have independent noise.

        Args:
            parts: The exact values `[distinct set, term]` from each of the PUB's tasks, in order.
                With `sampling`, the terms are the rows of its `letters`.
            seed: The seed of the noise.
            count: How many results to return.
        """
        sets, observables = np.broadcast_arrays(
            np.arange(self.rows.size).reshape(self.rows.shape),
            np.arange(self.fluctuates.size).reshape(self.fluctuates.shape),
        )
        rng = np.random.default_rng(seed)
        metadata = {"target_precision": self.precision, "circuit_metadata": self.circuit_metadata}
        if self.sampling is not None and sets.size:
            metadata["shots"] = shots = math.ceil(1 / self.precision**2)
            rows = np.tile(self.rows.ravel(), count)
            evs, stds = (
                each.reshape(count, self.rows.size, -1)[:, sets, observables]
                for each in self.sampling.draw(np.concatenate(parts), rows, shots, rng)
            )
        else:
            stds = np.zeros((count, *sets.shape)) + self.precision * self.fluctuates
            evs = self._exact(parts, self.rows.ravel()[sets], observables)
            evs = evs + stds * rng.standard_normal(stds.shape)
        return [
            PubResult(DataBin(evs=evs[n, ...], stds=stds[n, ...], shape=sets.shape), dict(metadata))
            for n in range(count)
        ]

    def _exact(
        self, parts: Sequence[np.ndarray], rows: np.ndarray, observables: np.ndarray
    ) -> np.ndarray:
        """Return the exact expectation values, in the PUB's shape.

        Args:
            parts: The exact values `[distinct set, term]` from each of the PUB's tasks, in order.
            rows: The distinct parameter set of each value, in the PUB's shape.
            observables: The observable of each value, in the PUB's shape.
        """
        evs = np.zeros(rows.shape)
        start = 0
        for values in parts:
            here = (start <= rows) & (rows < start + len(values))
            evs[here] = (self.weights @ values.T)[observables[here], rows[here] - start]
            start += len(values)
        return evs
