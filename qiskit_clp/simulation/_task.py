"""The unit of work that an executor receives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_clp.simulation._fusion import Fusion
from qiskit_clp.simulation._network import tensors
from qiskit_clp.simulation._planner import Piece
from qiskit_clp.simulation._program import Program
from qiskit_clp.simulation._terms import LETTER_VECTORS

# Parameter sets go together until the blocks of one piece take this many bytes.
_BATCH_MEMORY = 2**26
# Pieces and sets are worked on together up to this many bytes; more would only spill the cache.
_CACHE_MEMORY = 2**23
# A task holds about this many seconds of work: enough to pay for sending it to another process.
_TASK_SECONDS = 1.0


@dataclass(frozen=True)
class Task:
    """The terms of one circuit, at some of its parameter sets. It holds nothing of the backend.

    Attributes:
        program: The noisy circuit.
        pieces: The plan for its terms.
        num_terms: The number of distinct terms.
        parameters: The names of the circuit's parameters.
        values: One row for each parameter set, one column for each parameter.
        max_memory: The most bytes to hold at once.
    """

    program: Program
    pieces: Sequence[Piece]
    num_terms: int
    parameters: tuple[str, ...]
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
    most = max((_bytes(task.program, piece.blocks) for piece in task.pieces), default=0)
    size = min(_BATCH_MEMORY, task.max_memory / 2) / (most + 32 * len(task.program.angles) + 1)
    return np.concatenate([_evaluate_batch(task, values) for values in _batches(task.values, size)])


def _evaluate_batch(task: Task, values: np.ndarray) -> np.ndarray:
    sets = len(values)
    fusion = Fusion(task.program, dict(zip(task.parameters, values.T, strict=True)), sets)
    limit = min(_CACHE_MEMORY, task.max_memory // 2)
    result = np.ones((sets, task.num_terms))
    for pieces, blocks in _rounds(task, limit / sets):
        matrices = fusion.blocks(blocks)
        tails = fusion.tails({wire for piece in pieces for wire in piece.wires})
        for group in _stackable(pieces, limit / sets):
            found = _contract(
                group[0],
                _joined([[matrices[index] for index in piece.blocks] for piece in group], sets),
                _joined([[tails[wire] for wire in piece.wires] for piece in group], sets),
                task.max_memory // 2,
            )
            for piece, own in zip(group, np.split(found, len(group)), strict=True):
                result[:, piece.terms] *= own[:, piece.values]
    return result


def _bytes(program: Program, blocks: Iterable[int]) -> int:
    """Return the memory that some blocks take for one parameter set."""
    return sum([8 * 16 ** len(program.blocks[index][0].qubits) for index in blocks])


def _rounds(task: Task, limit: float) -> Iterator[tuple[list[Piece], list[int]]]:
    """Yield runs of pieces with the blocks that they need, of `limit` bytes at most if possible."""
    taken: list[Piece] = []
    blocks: set[int] = set()
    held = 0
    for piece in task.pieces:
        held += _bytes(task.program, set(piece.blocks) - blocks)
        if taken and held > limit:
            yield taken, sorted(blocks)
            taken, blocks, held = [], set(), _bytes(task.program, piece.blocks)
        taken.append(piece)
        blocks.update(piece.blocks)
    yield taken, sorted(blocks)


def _stackable(pieces: list[Piece], limit: float) -> Iterator[list[Piece]]:
    """Yield pieces with one recipe, such as those of copies, that together fit in `limit` bytes."""
    alike = defaultdict(list)
    for piece in pieces:
        alike[id(piece.contraction)].append(piece)
    for group in alike.values():
        size = max(1, int(limit / group[0].contraction.memory))
        yield from (group[start : start + size] for start in range(0, len(group), size))


def _joined(pieces: list[list[np.ndarray]], sets: int) -> list[np.ndarray]:
    """Put the matrices of several pieces one after the other, as if they were more sets."""
    if len(pieces) == 1:
        return pieces[0]
    return [
        np.concatenate([each if len(each) == sets else each.repeat(sets, 0) for each in stacks])
        for stacks in zip(*pieces, strict=True)
    ]


def _contract(
    piece: Piece, matrices: list[np.ndarray], tails: list[np.ndarray], max_memory: int
) -> np.ndarray:
    """Return a piece's values, from as many sets at a time as have room in the cache."""
    recipe = piece.contraction
    letters = zip(recipe.letters, tails, strict=True)
    network = tensors(piece.outline, matrices, [LETTER_VECTORS[n] @ tail for n, tail in letters])
    size = max(1, min(_CACHE_MEMORY // recipe.scratch, max_memory // recipe.memory))
    return np.concatenate(
        [
            recipe.run([t if len(t) == 1 else t[start : start + size] for t in network])
            for start in range(0, max(map(len, network)), size)
        ]
    )


def _batches(rows: np.ndarray, size: float) -> list[np.ndarray]:
    step = max(1, int(size))
    return [rows[start : start + step] for start in range(0, len(rows), step)]
