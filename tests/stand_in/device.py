"""Running a circuit as wide as the device, one connected part at a time."""

from collections import defaultdict

import numpy as np
from qiskit.circuit import ParameterExpression

from tests.stand_in.noise import seconds
from tests.stand_in.states import evolve

_CACHED_VALUES = 20_000_000
_ONE = np.eye(4)


class Device:
    """A noisy device. It keeps the states that it has computed, so repeats cost only sampling."""

    def __init__(self, noise, target):
        self._noise, self._target = noise, target
        self._states, self._cached = {}, 0

    def run(self, circuit, values, shots, rng):
        """Return the bits ``(row, shot, bit)`` of each register that is measured at the end.

        Args:
            circuit: A circuit of the device's instructions, without control flow.
            values: A row of values of its parameters for each run.
            shots: The shots for each row.
            rng: The source of the outcomes.
        """
        steps, finals = self._read(circuit)
        columns = dict(zip(circuit.parameters, values.T, strict=True))
        bits = {}
        for qubits, body, tails in _split(steps, circuit.num_qubits):
            if finals.keys().isdisjoint(qubits):
                continue
            effects = np.array([self._effect(q, tails[q], columns, len(values)) for q in qubits])
            drawn = np.empty((len(qubits), len(values), shots), dtype=bool)
            if body:
                for rows, bound in _bindings(body, columns, len(values)):
                    state = self._state(qubits, bound)
                    drawn[:, rows] = state.sample(effects[:, rows], shots, rng)
            else:
                mean = effects[..., :1] + effects[..., 3:]
                drawn = rng.random(drawn.shape) < (1 - mean) / 2
            bits.update({finals[q]: drawn[k] for k, q in enumerate(qubits) if q in finals})
        return {
            register.name: np.stack([bits[bit] for bit in register], axis=-1)
            for register in circuit.cregs
            if all(bit in bits for bit in register)
        }

    def _read(self, circuit):
        """Return the steps ``(name, qubits, angles)``, and the bit that each qubit ends in."""
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        steps, finals, busy, checked = [], {}, set(), set()
        for instruction in reversed(circuit.data):
            name = instruction.name
            if name == "barrier":
                continue
            qubits = tuple([index[qubit] for qubit in instruction.qubits])
            if (name, qubits) not in checked:
                if instruction.is_control_flow():
                    raise NotImplementedError(f"The stand-in does not simulate {name}.")
                if not self._target.instruction_supported(name, qubits):
                    raise ValueError(f"The device has no {name} on qubits {qubits}.")
                checked.add((name, qubits))
            angles = tuple(instruction.params)
            if name == "delay":
                if qubits[0] not in busy:
                    continue
                if isinstance(angles[0], ParameterExpression):
                    raise NotImplementedError("The stand-in does not bind the length of a delay.")
                angles = (seconds(angles[0], instruction.operation.unit, self._target.dt),)
            if name == "measure" and qubits[0] not in busy:
                finals[qubits[0]] = instruction.clbits[0]
            else:
                steps.append((name, qubits, angles))
            busy.update(qubits)
        return steps[::-1], finals

    def _effect(self, qubit, tail, columns, rows):
        effect = self._noise.readout(qubit)[None, None]
        for name, qubits, angles in reversed(tail):
            angles = tuple([_evaluate(angle, columns) for angle in angles])
            effect = effect @ self._noise.gate(name, qubits, angles)
        return np.broadcast_to(effect[:, 0], (rows, 4))

    def _state(self, qubits, body):
        key = (qubits, body)
        if (state := self._states.get(key)) is None:
            if self._cached > _CACHED_VALUES:
                self._states, self._cached = {}, 0
            state = self._states[key] = evolve(len(qubits), self._blocks(qubits, body))
            self._cached += state.size + 20 * len(body)
        return state

    def _blocks(self, qubits, body):
        """Merge each run of gates on one pair into a single matrix."""
        place = {qubit: number for number, qubit in enumerate(qubits)}
        blocks, waiting, latest = [], {}, {}
        for name, where, angles in body:
            matrix = self._noise.gate(name, where, angles)
            if len(where) == 1:
                waiting[where[0]] = matrix @ waiting.get(where[0], _ONE)
                continue
            a, b = where
            first, second = waiting.pop(a, _ONE), waiting.pop(b, _ONE)
            matrix = matrix @ (first[:, None, :, None] * second[:, None]).reshape(16, 16)
            block = latest.get(a)
            if block is not None and block is latest.get(b) and block[0] == place[a]:
                block[2] = matrix @ block[2]
            else:
                latest[a] = latest[b] = [place[a], place[b], matrix]
                blocks.append(latest[a])
        return blocks


def _split(steps, width):
    """Yield each part's qubits, its steps, and the steps after each qubit's last two-qubit gate."""
    neighbours, tails, body = defaultdict(set), defaultdict(list), []
    for step in reversed(steps):
        qubits = step[1]
        if len(qubits) == 2:
            neighbours[qubits[0]].add(qubits[1])
            neighbours[qubits[1]].add(qubits[0])
        (body if qubits[0] in neighbours else tails[qubits[0]]).append(step)
    parts, owner = [], {}
    # A walk that starts at an end lists a chain in its own order.
    for start in sorted(range(width), key=lambda qubit: len(neighbours[qubit])):
        part, stack = ([], []), [start]
        while stack:
            if (qubit := stack.pop()) not in owner:
                owner[qubit] = part
                part[0].append(qubit)
                stack += sorted(neighbours[qubit])
        if part[0]:
            parts.append(part)
    for step in reversed(body):
        owner[step[1][0]][1].append(step)
    for qubits, own in parts:
        yield tuple(qubits), own, {qubit: tails[qubit][::-1] for qubit in qubits}


def _evaluate(angle, columns):
    if not isinstance(angle, ParameterExpression):
        return angle
    if angle.is_symbol():
        return columns[angle]
    used = list(angle.parameters)
    rows = zip(*(columns[parameter].tolist() for parameter in used), strict=True)
    return np.array([float(angle.bind(dict(zip(used, row, strict=True)))) for row in rows])


def _bindings(body, columns, rows):
    """Yield the rows that give the steps the same angles, and the steps with those angles."""
    free = {
        number: [np.broadcast_to(_evaluate(angle, columns), rows) for angle in angles]
        for number, (_, _, angles) in enumerate(body)
        if angles and any(isinstance(angle, ParameterExpression) for angle in angles)
    }
    if not free:
        yield slice(None), tuple(body)
        return
    groups = defaultdict(list)
    for row, angles in enumerate(np.concatenate(list(free.values())).T):
        groups[angles.tobytes()].append(row)
    for members in groups.values():
        bound = list(body)
        for number, angles in free.items():
            bound[number] = (*body[number][:2], tuple(float(a[members[0]]) for a in angles))
        yield members, tuple(bound)
