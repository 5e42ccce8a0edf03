"""Reading a circuit as steps, with each unbroken run of one-qubit gates as a single step.

A *step* holds the transfer matrices of an instruction and its noise. A *run* is a sequence of
standard one-qubit gates on one qubit, with nothing else on that qubit between them.

A twirled circuit has many thousand instructions but few kinds of run, since many runs differ only
in the parameters that they take. So each kind of run is multiplied out once, and an instruction
costs little more than a look-up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, QuantumCircuit

from qiskit_clp.simulation._noise import Qubits
from qiskit_clp.simulation._overlaps import Edge, active_edges
from qiskit_clp.simulation._program import Turns
from qiskit_clp.simulation._steps import BARRIER, Step, Steps


@dataclass(frozen=True)
class CircuitSteps:
    """A circuit as steps.

    Attributes:
        sites: The qubits of each step.
        steps: The steps, in an order in which they can act.
        angles: The distinct unbound angles of one-qubit rotations, which `Turns.columns` indexes.
        neighbours: The edges within the circuit's connected parts on which static ZZ acts.
    """

    sites: list[Qubits]
    steps: list[Step]
    angles: list[ParameterExpression]
    neighbours: list[Edge]


class Reader:
    """Reads the circuits of one job.

    Args:
        steps: The source of each instruction's step.
        edges: The device's edges, or none if it does not matter which qubits are neighbours.
        crosstalk: Whether the noise depends on what runs beside a gate.
    """

    def __init__(self, steps: Steps, edges: Sequence[Edge], crosstalk: bool) -> None:
        self._steps = steps
        self._edges = edges
        self._crosstalk = crosstalk
        self._runs: dict[tuple[Step, ...], Step] = {}

    def read(self, circuit: QuantumCircuit) -> CircuitSteps:
        """Return a circuit's steps."""
        instructions = list(circuit.data)
        seen: dict[tuple, int] = {}
        numbers = [seen.setdefault((each.name, each.qubits), len(seen)) for each in instructions]
        place = {qubit: i for i, qubit in enumerate(circuit.qubits)}.__getitem__
        distinct = [(name, tuple(map(place, qubits))) for name, qubits in seen]
        gates = (qubits for name, qubits in distinct if name not in ("barrier", "delay"))
        within, between = active_edges(gates, self._edges) if self._edges else ([], [])
        crowded = {qubit for edge in between for qubit in edge} if self._crosstalk else set()
        kinds = [
            _InstructionKind(name, qubits, not crowded.isdisjoint(qubits))
            for name, qubits in distinct
        ]
        reading = CircuitSteps([], [], [], within)
        self._fill(reading, instructions, [kinds[number] for number in numbers], circuit.num_qubits)
        return reading

    def _fill(
        self,
        reading: CircuitSteps,
        instructions: list[CircuitInstruction],
        kinds: list["_InstructionKind"],
        width: int,
    ) -> None:
        """Append the instructions' steps, with their qubits and unbound angles, to `reading`.

        Args:
            reading: The result, whose `sites`, `steps` and `angles` are empty so far.
            instructions: The circuit's instructions.
            kinds: The kind of each instruction. Steps that can be used again are stored in it.
            width: The circuit's number of qubits.
        """
        runs: list[list[Step]] = [[] for _ in range(width)]
        columns: list[list[int]] = [[] for _ in range(width)]
        column_of: dict[str | ParameterExpression, int] = {}

        def close_run(qubit: int) -> None:
            """End the run that is open on a qubit, and append it as one step."""
            reading.sites.append((qubit,))
            reading.steps.append(self._joined(tuple(runs[qubit]), tuple(columns[qubit])))
            runs[qubit].clear()
            columns[qubit].clear()

        for instruction, kind in zip(instructions, kinds, strict=True):
            qubits, standard = kind.qubits, instruction.is_standard_gate()
            step = kind.plain if standard else None
            if step is None:
                unbound = instruction.is_parameterized()
                if standard and unbound:
                    step = kind.turn = kind.turn or self._steps.turn(
                        instruction, qubits, kind.crowded
                    )
                if step is not None:
                    (angle,) = instruction.params
                    # A name is unique in its circuit, and far quicker to compare.
                    key = angle.name if isinstance(angle, Parameter) else angle
                    column = column_of.setdefault(key, len(column_of))
                    if column == len(reading.angles):
                        reading.angles.append(angle)
                    columns[qubits[0]].append(column)
                elif kind.name in ("barrier", "global_phase"):
                    step = BARRIER
                else:
                    step = self._steps.of(instruction, qubits, kind.crowded)
                    standard = standard and not unbound
                    if standard and not instruction.params:
                        kind.plain = step
            if standard and len(qubits) == 1:
                runs[qubits[0]].append(step)
                continue
            for qubit in qubits:
                if runs[qubit]:
                    close_run(qubit)
            reading.sites.append(qubits)
            reading.steps.append(step)
        for qubit in range(width):
            if runs[qubit]:
                close_run(qubit)

    def _joined(self, run: tuple[Step, ...], columns: tuple[int, ...]) -> Step:
        """Return a run as one step. `columns` indexes the angle of each unbound rotation."""
        step = self._runs.get(run)
        if step is None:
            step = self._runs[run] = _multiplied(run)
        if not columns:
            return step
        return Step([Turns(cast(np.ndarray, step.factors[0]), columns)], step.seconds)


@dataclass(slots=True)
class _InstructionKind:
    """What instructions with one name on the same qubits share.

    Attributes:
        name: The instructions' name.
        qubits: Their physical qubits.
        crowded: Whether they suffer crosstalk from another part of the circuit beside them.
        plain: The step of a standard gate that takes no angle, once it is known.
        turn: The step of a one-qubit rotation by an unbound angle, once it is known.
    """

    name: str
    qubits: Qubits
    crowded: bool
    plain: Step | None = None
    turn: Step | None = None


def _multiplied(run: tuple[Step, ...]) -> Step:
    """Multiply out a run of one-qubit steps into a step with a single factor.

    The factor is a matrix `[out, in]`. If the run has rotations by unbound angles, it is the array
    `[rotation, harmonic, out, in]` that `Turns.harmonics` holds.
    """
    product, *matrices = cast(list[np.ndarray], [step.factors[0] for step in run])
    turns = []
    for matrix in matrices:
        if matrix.ndim == product.ndim == 3:
            turns.append(product)
            product = matrix
        else:
            product = matrix @ product
    factor = np.array([*turns, product]) if product.ndim == 3 else product
    return Step([factor], sum([step.seconds or 0.0 for step in run]))
