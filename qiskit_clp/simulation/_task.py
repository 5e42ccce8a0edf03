"""The unit of work that an executor receives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Parameter

from qiskit_clp.simulation._network import tensors
from qiskit_clp.simulation._planner import Piece
from qiskit_clp.simulation._program import Program, multiply
from qiskit_clp.simulation._terms import LETTER_VECTORS

# Parameter sets are contracted together up to this many bytes; more would only spill the cache.
_BATCH_MEMORY = 2**24
# A task holds about this many seconds of work: enough to pay for sending it to another process.
_TASK_SECONDS = 1.0


@dataclass(frozen=True)
class Task:
    """The terms of one circuit, at some of its parameter sets. It holds nothing of the backend.

    Attributes:
        program: The noisy circuit.
        pieces: The plan for its terms.
        num_terms: The number of distinct terms.
        parameters: The circuit's parameters.
        values: One row for each parameter set, one column for each parameter.
        max_memory: The most bytes to hold at once.
    """

    program: Program
    pieces: Sequence[Piece]
    num_terms: int
    parameters: tuple[Parameter, ...]
    values: np.ndarray
    max_memory: int

    def divided(self) -> Iterator["Task"]:
        """Yield tasks that share out the parameter sets, in order."""
        seconds = sum(piece.contraction.seconds for piece in self.pieces)
        for values in _batches(self.values, _TASK_SECONDS / max(seconds, 1e-6)):
            yield Task(
                self.program, self.pieces, self.num_terms, self.parameters, values, self.max_memory
            )


def evaluate(task: Task) -> np.ndarray:
    """Return the value of each term, with axes (parameter set, term)."""
    memory = max((piece.contraction.memory for piece in task.pieces), default=1)
    memory += sum(8 * 16 ** len(layers[0].qubits) for layers in task.program.blocks)
    size = min(_BATCH_MEMORY, task.max_memory) / memory
    return np.concatenate([_evaluate_batch(task, values) for values in _batches(task.values, size)])


def _evaluate_batch(task: Task, values: np.ndarray) -> np.ndarray:
    bindings = dict(zip(task.parameters, values.T, strict=True))
    needed = {index for piece in task.pieces for index in piece.blocks}
    matrices = task.program.block_matrices(needed, bindings)
    readouts = [LETTER_VECTORS @ multiply(tail, bindings) for tail in task.program.tails]
    result = np.ones((len(values), task.num_terms))
    for piece in task.pieces:
        letters = zip(piece.wires, piece.contraction.letters, strict=True)
        network = tensors(
            piece.outline,
            [matrices[index] for index in piece.blocks],
            [readouts[wire][:, used] for wire, used in letters],
        )
        result[:, piece.terms] *= piece.contraction.run(network)[:, piece.values]
    return result


def _batches(rows: np.ndarray, size: float) -> list[np.ndarray]:
    step = max(1, int(size))
    return [rows[start : start + step] for start in range(0, len(rows), step)]
