"""The unit of work that an executor receives, and its evaluation within a bound on memory.

A *block* is a sequence of fused gates on the same qubits. A *piece* is the blocks in the light cone
of some terms, with the contraction that gives a factor of each term's value. A *set* is a parameter
set.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_clp.simulation._fusion import Fusion
from qiskit_clp.simulation._network import tensors
from qiskit_clp.simulation._planner import Piece
from qiskit_clp.simulation._program import Program
from qiskit_clp.simulation._terms import LETTER_VECTORS

_BATCH_MEMORY = 2**26
"""Parameter sets are evaluated together until the blocks of one piece take this many bytes."""
_CACHE_MEMORY = 2**23
"""The most bytes of pieces and sets to work on together. More would only spill the CPU's cache."""
_TASK_SECONDS = 1.0
"""The estimated seconds of work in a task: enough to pay for sending it to another process."""


@dataclass(frozen=True)
class Task:
    """The terms of one circuit, at some of its parameter sets. It holds nothing of the backend.

    Attributes:
        program: The noisy circuit.
        pieces: The plan for its terms.
        num_terms: The number of distinct terms.
        parameters: The names of the circuit's parameters.
        values: `[set, parameter]`, the parameter values.
        max_memory: The most bytes to hold at once.
    """

    program: Program
    pieces: Sequence[Piece]
    num_terms: int
    parameters: tuple[str, ...]
    values: np.ndarray
    max_memory: int

    def divided(self) -> Iterator["Task"]:
        """Yield tasks of about `_TASK_SECONDS` each, which share out the sets in order."""
        seconds = sum(piece.contraction.seconds for piece in self.pieces)
        for values in _batches(self.values, _TASK_SECONDS / max(seconds, 1e-6)):
            yield Task(
                self.program, self.pieces, self.num_terms, self.parameters, values, self.max_memory
            )


def evaluate(task: Task) -> np.ndarray:
    """Return `[set, term]`, the exact value of each term."""
    most = max((_bytes(task.program, piece.blocks) for piece in task.pieces), default=0)
    size = min(_BATCH_MEMORY, task.max_memory / 2) / (most + 32 * len(task.program.angles) + 1)
    return np.concatenate([_evaluate_batch(task, values) for values in _batches(task.values, size)])


def _evaluate_batch(task: Task, values: np.ndarray) -> np.ndarray:
    """Return the terms' values `[set, term]` at the parameter values `[set, parameter]`."""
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
    """Return the bytes that the transfer matrices of some blocks take for one parameter set."""
    return sum([8 * 16 ** len(program.blocks[index][0].qubits) for index in blocks])


def _rounds(task: Task, limit: float) -> Iterator[tuple[list[Piece], list[int]]]:
    """Yield groups of consecutive pieces, each with the indices of the blocks that it needs.

    A group's blocks take at most `limit` bytes for one parameter set, unless it has only one piece.
    """
    taken: list[Piece] = []
    blocks: set[int] = set()
    block_bytes = 0
    for piece in task.pieces:
        block_bytes += _bytes(task.program, set(piece.blocks) - blocks)
        if taken and block_bytes > limit:
            yield taken, sorted(blocks)
            taken, blocks, block_bytes = [], set(), _bytes(task.program, piece.blocks)
        taken.append(piece)
        blocks.update(piece.blocks)
    yield taken, sorted(blocks)


def _stackable(pieces: list[Piece], limit: float) -> Iterator[list[Piece]]:
    """Yield groups of pieces that share a contraction, and so can be contracted in one call.

    The pieces of packed copies of a circuit are such a group. A group takes at most `limit` bytes
    for one parameter set, unless it has only one piece.
    """
    alike = defaultdict(list)
    for piece in pieces:
        alike[id(piece.contraction)].append(piece)
    for group in alike.values():
        size = max(1, int(limit / group[0].contraction.memory))
        yield from (group[start : start + size] for start in range(0, len(group), size))


def _joined(pieces: list[list[np.ndarray]], sets: int) -> list[np.ndarray]:
    """Concatenate the matrices of several pieces along the axis of parameter sets.

    Args:
        pieces: For each piece, its arrays `[set, out, in]`. Their first axis has length 1 where no
            parameter affects them.
        sets: The number of parameter sets.

    Returns:
        The arrays `[piece * set, out, in]`. Those of a single piece are returned as they are.
    """
    if len(pieces) == 1:
        return pieces[0]
    return [
        np.concatenate([each if len(each) == sets else each.repeat(sets, 0) for each in stacks])
        for stacks in zip(*pieces, strict=True)
    ]


def _contract(
    piece: Piece, matrices: list[np.ndarray], tails: list[np.ndarray], max_memory: int
) -> np.ndarray:
    """Return a piece's values `[set, value]`, from as many sets at a time as fit in the cache.

    Args:
        piece: The outline and the contraction to follow.
        matrices: The transfer matrices `[set, out, in]` of each of its blocks.
        tails: For each of its wires, the matrices `[set, out, in]` of the one-qubit gates after the
            last block.
        max_memory: The most bytes for the contraction to hold at once.
    """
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
    """Split an array into consecutive batches of at most `size` rows, but at least one row each."""
    step = max(1, int(size))
    return [rows[start : start + step] for start in range(0, len(rows), step)]
