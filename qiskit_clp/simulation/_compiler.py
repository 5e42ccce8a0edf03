"""Fusing a circuit with its noise and its waits into a program.

A *layer* is a multi-qubit gate with the one-qubit gates before it, and a *block* is a sequence of
layers on the same qubits, which becomes one tensor. A program's *outline* keeps only the wires of
each block and whether it can be cut in two, which is all that planning a contraction needs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation import _channels
from qiskit_clp.simulation._coherent import CoherentErrors
from qiskit_clp.simulation._network import FusedOutline
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, Qubits
from qiskit_clp.simulation._overlaps import Overlap, with_overlaps
from qiskit_clp.simulation._program import Chain, Layer, Program, extend
from qiskit_clp.simulation._reading import CircuitSteps, Reader
from qiskit_clp.simulation._readout import misreading
from qiskit_clp.simulation._schedule import schedule
from qiskit_clp.simulation._steps import BARRIER, Steps

_MAX_BOND = 8
"""The largest Schmidt rank of a gate that may be cut in two. Above it, a cut saves too little."""


class Compiler:
    """Turns the circuits of one job into programs.

    Args:
        target: The device.
        noise: The channels that follow its gates.
        coherent: Its coherent errors, if it has any.
        idle_decay: Whether qubits relax while they wait.
        crosstalk: Whether the noise depends on what runs beside a gate.
        readout: `[qubit, 2]`, P(0|1) and P(1|0) of each qubit, or `None` for perfect measurements.
    """

    def __init__(
        self,
        target: Target,
        noise: DeviceNoise | CustomNoise,
        *,
        coherent: CoherentErrors | None = None,
        idle_decay: bool = False,
        crosstalk: bool = False,
        readout: np.ndarray | None = None,
    ) -> None:
        self._target = target
        self._static_zz = coherent is not None
        self._readout = readout
        pairs = (target.qargs or ()) if crosstalk or coherent else ()
        edges = sorted({(min(q), max(q)) for q in pairs if q and len(q) == 2})
        self._steps = Steps(target, noise, coherent, idle_decay)
        self._reader = Reader(self._steps, edges, crosstalk)

    def compile(
        self, circuit: QuantumCircuit, observed: Iterable[int]
    ) -> tuple[Program, tuple[FusedOutline, ...]]:
        """Return a circuit's program, and the outline of its blocks from which to plan.

        Args:
            circuit: A circuit on the device's physical qubits.
            observed: The qubits on which some observable acts.
        """
        width = self._target.num_qubits
        if width and circuit.num_qubits > width:
            raise CLPError(
                f"A circuit must fit the device's {width} qubits, but has {circuit.num_qubits}. "
                "Transpile it for this backend, or use a larger one."
            )
        reading = self._reader.read(circuit)
        pending: dict[int, Chain] = defaultdict(list)
        history: dict[int, list[int]] = {qubit: [] for qubit in observed}
        blocks: list[list[Layer]] = []
        for qubits, factors in self._maps(reading):
            if len(qubits) == 1:
                extend(pending[qubits[0]], factors)
            else:
                wires = qubits[::-1]
                layer = Layer(wires, tuple([pending.pop(q, []) for q in wires]), factors)
                _add_layer(layer, blocks, history)
        if self._readout is not None:
            for qubit in history.keys() & range(len(self._readout)):
                extend(pending[qubit], [misreading(*self._readout[qubit])])
        # Ordering qubits by the blocks they meet gives every layout of a circuit one outline.
        order = tuple(sorted(history, key=history.__getitem__))
        program = Program(order, tuple(blocks), tuple(pending[q] for q in order), reading.angles)
        return program, _outline(program)

    def _maps(self, reading: CircuitSteps) -> Iterator[tuple[Qubits, Chain]]:
        """Yield the qubits and the transfer matrices of each step and each wait, in acting order.

        Barriers yield nothing. A wait on two qubits is the static ZZ of neighbours that both idle.
        """
        sites, steps = reading.sites, reading.steps
        order: Iterable[int | Overlap] = range(len(steps))
        gaps: dict[int, dict[int, float]] = {}
        if self._steps.timed:
            times = schedule(sites, [step.seconds for step in steps])
            gaps = times.gaps
        if self._static_zz:
            delays = {n: step.seconds or 0.0 for n, step in enumerate(steps) if step.waits}
            acting = [() if s is BARRIER else q for q, s in zip(sites, steps, strict=True)]
            order = with_overlaps(acting, times, delays, reading.neighbours)
        for entry in order:
            if isinstance(entry, Overlap):
                yield entry.edge, self._steps.wait(*entry)
            elif steps[entry] is not BARRIER:
                yield sites[entry], steps[entry].factors
                if entry in gaps:
                    for qubit, seconds in gaps[entry].items():
                        yield (qubit,), self._steps.wait((qubit,), seconds)


def _add_layer(layer: Layer, blocks: list[list[Layer]], history: dict[int, list[int]]) -> None:
    """Append a layer to the latest block on its qubits if that acts on just those, or start one.

    Args:
        layer: The next multi-qubit gate, with the one-qubit gates before it.
        blocks: The blocks so far, which are changed in place.
        history: The indices of the blocks on each physical qubit, also changed in place.
    """
    met = [history.setdefault(qubit, []) for qubit in layer.qubits]
    latest = max([each[-1] if each else -1 for each in met])
    if latest >= 0 and set(blocks[latest][0].qubits) == set(layer.qubits):
        blocks[latest].append(layer)
        return
    for each in met:
        each.append(len(blocks))
    blocks.append([layer])


def _outline(program: Program) -> tuple[FusedOutline, ...]:
    """Return the wires of each block, and the size of its bond if it can be cut in two."""
    wire = {qubit: i for i, qubit in enumerate(program.qubits)}
    ranks = [_rank(layers) for layers in program.blocks]
    # One bond size for all gates keeps the outline the same when some edges are a little simpler.
    bond = max((rank for rank in ranks if rank), default=0)
    return tuple(
        FusedOutline(tuple(sorted(wire[q] for q in layers[0].qubits)), bond if rank else 0)
        for layers, rank in zip(program.blocks, ranks, strict=True)
    )


def _rank(layers: list[Layer]) -> int:
    """Return the Schmidt rank of a block worth cutting in two, and 0 for any other.

    Such a block has a single two-qubit gate, with no unbound parameter and a rank of at most
    `_MAX_BOND`.
    """
    gate = layers[0].gate[0]
    if len(layers) > 1 or not isinstance(gate, np.ndarray) or gate.shape != (16, 16):
        return 0
    rank = _channels.schmidt_rank(gate)
    return rank if rank <= _MAX_BOND else 0
