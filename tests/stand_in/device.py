"""Running a circuit as wide as the device, one connected part at a time."""

from collections import defaultdict

import numpy as np
from qiskit.circuit import ParameterExpression

from tests.stand_in.noise import seconds
from tests.stand_in.states import evolve
from tests.stand_in.timing import with_waits

_CACHED_VALUES = 20_000_000
_MATRICES_AT_ONCE = 2**15
_ONE = np.eye(4)


class Device:
    """A noisy device. It keeps the states that it has computed, so repeats cost only sampling."""

    def __init__(self, noise, target):
        self._noise, self._target = noise, target
        self._states, self._cached = {}, 0

    def run(self, circuit, values, shots, rng):
        """Return the bits ``(row, shot, bit)`` of each register.

        The outcome of a measurement in mid-circuit is not kept, and reads 0.

        Args:
            circuit: A circuit of the device's instructions, without control flow.
            values: A row of values of its parameters for each run.
            shots: The shots for each row.
            rng: The source of the outcomes.
        """
        steps, finals = self._read(circuit)
        columns = dict(zip((each.name for each in circuit.parameters), values.T, strict=True))
        bits = defaultdict(lambda: np.zeros((len(values), shots), dtype=bool))
        for qubits, body, tails in _split(steps, circuit.num_qubits):
            if finals.keys().isdisjoint(qubits):
                continue
            effects = np.array([self._effect(q, tails[q], columns, len(values)) for q in qubits])
            drawn = np.empty((len(qubits), len(values), shots), dtype=bool)
            if body:
                for rows, state in self._states_of(qubits, body, columns, len(values)):
                    drawn[:, rows] = state.sample(effects[:, rows], shots, rng)
            else:
                mean = effects[..., :1] + effects[..., 3:]
                drawn = rng.random(drawn.shape) < (1 - mean) / 2
            bits.update({finals[q]: drawn[k] for k, q in enumerate(qubits) if q in finals})
        return {
            register.name: np.stack([bits[bit] for bit in register], axis=-1)
            for register in circuit.cregs
            if register.size
        }

    def _read(self, circuit):
        """Return the steps ``(name, qubits, angles)``, and the bit that each qubit ends in."""
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        steps, finals, busy, checked = [], {}, set(), set()
        for instruction in reversed(circuit.data):
            name = instruction.name
            qubits = tuple([index[qubit] for qubit in instruction.qubits])
            if name == "barrier":
                steps.append((name, qubits, ()))
                continue
            if (name, qubits) not in checked:
                if instruction.is_control_flow():
                    raise NotImplementedError(f"The stand-in does not simulate {name}.")
                if not self._target.instruction_supported(name, qubits):
                    raise ValueError(f"The device has no {name} on qubits {qubits}.")
                checked.add((name, qubits))
            angles = tuple(instruction.params)
            if name == "delay":
                if qubits[0] not in busy and not self._noise.coherent:
                    continue
                if isinstance(angles[0], ParameterExpression):
                    raise NotImplementedError("The stand-in does not bind the length of a delay.")
                angles = (seconds(angles[0], instruction.operation.unit, self._target.dt),)
            if name == "measure" and qubits[0] not in busy:
                finals[qubits[0]] = instruction.clbits[0]
                name = "read"
            elif len(qubits) == 1 and qubits[0] not in busy and name != "delay":
                # No bit shows such a gate. The runtime's twirl puts them after early measurements.
                continue
            steps.append((name, qubits, angles))
            if name != "delay":
                busy.update(qubits)
        steps.reverse()
        if self._noise.coherent:
            return with_waits(steps, self._noise.duration, self._noise.coherent.static_zz), finals
        return [step for step in steps if step[0] not in ("barrier", "read")], finals

    def _effect(self, qubit, tail, columns, rows):
        effect = self._noise.readout(qubit)[None, None]
        for name, qubits, angles in reversed(tail):
            angles = tuple([_evaluate(angle, columns) for angle in angles])
            effect = effect @ self._noise.gate(name, qubits, angles)
        return np.broadcast_to(effect[:, 0], (rows, 4))

    def _states_of(self, qubits, body, columns, rows):
        """Yield the rows that give a part the same angles, and its state at those angles."""
        form, free = _free_angles(body, columns, rows)
        groups = defaultdict(list)
        for row, angles in enumerate(free.T):
            groups[angles.tobytes()].append(row)
        if self._cached > _CACHED_VALUES:
            self._states, self._cached = {}, 0
        known = self._states.setdefault((qubits, form), {})
        self._cached += 0 if known else 20 * len(body)
        keys, size = list(groups), max(1, _MATRICES_AT_ONCE // len(body))
        for batch in (keys[start : start + size] for start in range(0, len(keys), size)):
            new = {key: n for n, key in enumerate(key for key in batch if key not in known)}
            blocks = self._blocks(qubits, form, free[:, [groups[k][0] for k in new]]) if new else []
            for key in batch:
                if (state := known.get(key)) is None:
                    own = [(i, j, m if m.ndim == 2 else m[new[key]]) for i, j, m in blocks]
                    state = evolve(len(qubits), own)
                    if self._cached <= _CACHED_VALUES:
                        known[key] = state
                        self._cached += state.size + len(free)
                yield groups[key], state

    def _blocks(self, qubits, form, free):
        """Merge each run of gates on one pair into a matrix, or into one for each row of angles."""
        place = {qubit: number for number, qubit in enumerate(qubits)}
        blocks, waiting, latest = [], {}, {}
        free = iter(free)
        for name, where, angles in form:
            if None in angles:
                angles = tuple([next(free) if angle is None else angle for angle in angles])
            matrix = self._noise.gate(name, where, angles)
            if len(where) == 1:
                waiting[where[0]] = matrix @ waiting.get(where[0], _ONE)
                continue
            a, b = where
            first, second = waiting.pop(a, _ONE), waiting.pop(b, _ONE)
            both = first[..., :, None, :, None] * second[..., None, :, None, :]
            matrix = matrix @ both.reshape(*both.shape[:-4], 16, 16)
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
        return columns[angle.name]
    used = list(angle.parameters)
    rows = zip(*(columns[parameter.name].tolist() for parameter in used), strict=True)
    return np.array([float(angle.bind(dict(zip(used, row, strict=True)))) for row in rows])


def _free_angles(body, columns, rows):
    """Return the steps with ``None`` for each angle that has parameters, and those angles' rows."""
    form, free = [], []
    for name, qubits, angles in body:
        unbound = [isinstance(angle, ParameterExpression) for angle in angles]
        if any(unbound):
            pairs = list(zip(angles, unbound, strict=True))
            free += [_evaluate(angle, columns) for angle, varies in pairs if varies]
            angles = tuple([None if varies else angle for angle, varies in pairs])
        form.append((name, qubits, angles))
    values = np.empty((len(free), rows))
    for row, angle in zip(values, free, strict=True):
        row[:] = angle
    return tuple(form), values
