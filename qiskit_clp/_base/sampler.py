"""Running an estimator's PUB on a sampler: its measured circuit, and the values that its bits give.

The circuit holds several *copies* of the user's circuit side by side, and a *slot* is one qubit's
position within a copy. A *column* is a sum of Pauli terms on slots. A *group* is a set of columns
with parameter values of its own, and a *sweep* is one set of the user's parameter values for every
group. A *setting* is one measurement basis of one group. A *repeat* runs all of these again. Under
our twirl each repeat is a *frame*, one random choice of Pauli operators, and frames come in
*blocks* of four.

The sampler's PUB has the shape ``[repeat, sweep, setting]``. The PUB follows from the saved plan
alone, so bits can be turned into values in any process, and by any later release.

qiskit-addon-utils does not serve here, as it averages one observable at a time, from plain bits.
Here each term has many copies, and each qubit's readout offset ``P(0|1) - P(1|0)`` is taken off
before the outcomes of a term's qubits are multiplied.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Parameter, QuantumCircuit
from qiskit.primitives import BindingsArray, BitArray, DataBin, PubResult, SamplerPub

from qiskit_clp._base.parities import column_statistics, mean_signs
from qiskit_clp._circuits.frames import BLOCK, euler_angles
from qiskit_clp._circuits.twirling import (
    free_prefix,
    native_angles,
    native_run,
    unitaries_of_angles,
)
from qiskit_clp._device.synthesis import Pulse, Pulses, product, pulses_of
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Column

SAMPLER_KEY = "clp_sampler"
"""The key under which a circuit's metadata has what :func:`instructions_for` returns."""

_FLIP = np.array([[0, 1], [1, 0]])
"""The Pauli X matrix, which flips a qubit just before its measurement."""
_BALANCED_FLIPS = np.array([[0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]], dtype=np.uint8)
"""``[pattern, frame]``: three ways to flip a qubit in two of a block's four frames.

Their opposites are the other three. Two qubits with different patterns have all four pairs of
flips in a block.
"""


def instructions_for(gates: Sequence[str], last_angles: dict[int, str] | None) -> dict[str, Any]:
    """Return what ``Sampled`` needs to add measurements to a circuit, as values that JSON can hold.

    Args:
        gates: The names of the device's one-qubit gates.
        last_angles: ``None`` unless qubits are to be flipped before they are measured. Otherwise it
            maps each physical qubit that ends in a general one-qubit gate of our twirl to the name
            of the first of that gate's three parameters.
    """
    listed = None if last_angles is None else [list(each) for each in last_angles.items()]
    return {"gates": list(gates), "last_angles": listed}


def check_gates(gates: Sequence[str], name: str) -> None:
    """Refuse a device in whose gates no change of basis can be written with parameters.

    Args:
        gates: The names of the device's one-qubit gates.
        name: The sampler's name, for the message.
    """
    if pulses_of(gates) is None:
        raise CLPError(
            f"To change the basis for {name}, the device needs sx, rx or r with a rotation about "
            f"Z, or a u gate, but has {list(gates)}. Use BackendEstimatorV2(backend=backend)."
        )


def _to_z(letter: str, pulses: Pulses) -> tuple[Pulse, ...]:
    """Return the native gates after which measuring Z measures the Pauli operator ``letter``."""
    quarter = np.pi / 2
    if letter == "Z":
        return ()
    if pulses.turn is None:
        return (Pulse(pulses.pulse.name, (quarter, 0.0, np.pi if letter == "X" else quarter)),)
    return (Pulse(pulses.turn, (quarter,)), pulses.pulse) if letter == "X" else (pulses.pulse,)


class Sampled:
    """One experiment, a circuit with its observables, as a sampler runs it.

    ``pub`` adds the changes of basis and the measurements, and ``values`` turns the resulting bits
    into what an estimator would have returned.

    Args:
        circuit: The circuit, without final measurements and with ``SAMPLER_KEY`` in its metadata.
        layouts: ``[copy, slot]``, the physical qubits.
        columns: ``[group][column]``, the sums of Pauli terms to measure on each copy.
        bases: ``[group][basis]``, measurement bases that cover all terms of the group's columns. A
            basis that is listed twice is measured once.
        shape: The numbers of repeats and of sweeps.
        seed: Text whose hash fixes in which frames each qubit is flipped before its measurement.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        layouts: np.ndarray,
        columns: Sequence[Sequence[Column]],
        bases: Sequence[Sequence[Pauli]],
        shape: tuple[int, int],
        seed: str,
    ) -> None:
        self._circuit, self._columns, self._seed = circuit, columns, seed
        self._bases = [list(dict.fromkeys(group)) for group in bases]
        self._slots = sorted({slot for group in bases for _, slots in group for slot in slots})
        self._qubits = layouts[:, self._slots]
        self._groups = [number for number, group in enumerate(self._bases) for _ in group]
        self._shape = *shape, len(self._groups)
        self._gates = tuple(circuit.metadata[SAMPLER_KEY]["gates"])
        self._last_angles = circuit.metadata[SAMPLER_KEY]["last_angles"]
        self._register = free_prefix((each.name for each in circuit.cregs), "clp_bits")

    def pub(self, names: tuple[str, ...], values: np.ndarray, shots: int) -> SamplerPub:
        """Return the sampler's PUB.

        Args:
            names: The names of the circuit's parameters, in order.
            values: Their values, as ``[repeat, sweep, group, parameter]``.
            shots: The shots of each setting in each repeat and sweep.
        """
        circuit, pulses = self._circuit.copy(), pulses_of(self._gates)
        assert pulses is not None
        circuit.metadata = {k: v for k, v in circuit.metadata.items() if k != SAMPLER_KEY}
        position = {name: number for number, name in enumerate(names)} if self._last_angles else {}
        starts = {qubit: position[name] for qubit, name in self._last_angles or ()}
        added: list[Parameter] = []
        prefix = free_prefix(names, "clp_basis_")

        def new_parameters(count: int) -> list[Parameter]:
            added.extend(Parameter(f"{prefix}{len(added):06d}") for _ in range(count))
            return added[-count:]

        qubits = self._qubits.ravel().tolist()
        for qubit, letters in zip(qubits, self._letters.T.tolist(), strict=True):
            if qubit in starts:
                continue
            if self._last_angles is None and len(set(letters)) == 1:
                gates = [each.gate() for each in _to_z(letters[0], pulses)]
            else:
                starts[qubit] = len(names) + len(added)
                gates = native_run(pulses, *new_parameters(3))
            for gate in gates:
                circuit.append(gate, [qubit], copy=False)
        if not (names or added) and self._shape != (1, 1, 1):
            # Samplers run a circuit without parameters once, whatever the shape of its PUB. So it
            # gets a rotation whose angle is a parameter, and is always 0.
            (angle,) = new_parameters(1)
            idle = (
                native_run(pulses, angle, 0, 0)[0]
                if pulses.turn
                else native_run(pulses, 0, 0, angle)[0]
            )
            circuit.append(idle, qubits[:1], copy=False)
        circuit.add_register(register := ClassicalRegister(len(qubits), self._register))
        circuit.measure(qubits, register)

        angles = np.zeros((*self._shape, len(names) + len(added)))
        for setting, group in enumerate(self._groups):
            angles[:, :, setting, : len(names)] = values[:, :, group]
        self._turn_to_bases(angles, starts, len(names), pulses)
        every = (*names, *(each.name for each in added))
        bindings = BindingsArray({every: angles}, self._shape) if every else BindingsArray()
        return SamplerPub(circuit, bindings, shots, validate=False)

    def values(self, result: PubResult, shape: tuple[int, ...]) -> PubResult:
        """Return the sampler's result with ``evs`` and ``stds`` in place of its bits.

        Each error bar is the larger of two: from the scatter of single shots, and from the scatter
        between the sampler's own twirls.

        Args:
            result: The sampler's result for the PUB that :meth:`pub` made.
            shape: The shape to give to ``evs`` and ``stds``, which are computed as
                ``[repeat, sweep, group, copy, column]``.

        Raises:
            CLPError: If the bits are not those of this experiment.
        """
        bits = self._bits(result)
        twirls = result.metadata.get("num_randomizations") or 1
        axes = *self._shape[:2], len(self._columns), len(self._qubits), len(self._columns[0])
        evs, of_shots, of_twirls = np.zeros((3, *axes))
        flips = np.repeat(self._flips.reshape(-1, *self._qubits.shape), self._shape[1], axis=0)
        offsets = self._offsets(bits)
        for group, (columns, bases) in enumerate(zip(self._columns, self._bases, strict=True)):
            group_bits = bits[:, :, np.equal(self._groups, group)]
            found = column_statistics(
                group_bits.reshape(-1, *group_bits.shape[2:]),
                flips,
                offsets,
                self._slots,
                columns,
                bases,
                twirls,
            )
            for array, part in zip((evs, of_shots, of_twirls), found, strict=True):
                array[:, :, group] = part.reshape(array[:, :, group].shape)
        evs, stds = evs.reshape(shape), np.sqrt(np.maximum(of_shots, of_twirls)).reshape(shape)
        data = DataBin(evs=evs, stds=stds, shape=evs.shape)
        return PubResult(data, {"circuit_metadata": result.metadata.get("circuit_metadata")})

    def _offsets(self, bits: np.ndarray) -> np.ndarray:
        """Return ``[copy, slot]``, each qubit's measured readout offset; zeros if none is flipped.

        A qubit that is flipped in half of its shots has a true mean sign of 0, so the mean that was
        read is its offset ``P(0|1) - P(1|0)``. Flips alone would cancel the offset in the mean over
        a block. They would not cancel it in each frame, whose scatter enters the error bar, nor in
        the product of two qubits that have the same pattern of flips.

        Args:
            bits: ``[repeat, sweep, setting, shot, byte]``, as they were read.
        """
        if self._last_angles is None:
            return np.zeros(self._qubits.shape)
        return mean_signs(bits, self._qubits.size).reshape(self._qubits.shape)

    def _bits(self, result: PubResult) -> np.ndarray:
        """Return the packed bits ``[repeat, sweep, setting, shot, byte]``, or refuse a misfit."""
        bits, count = getattr(result.data, self._register, None), self._qubits.size
        if not isinstance(bits, BitArray):
            found = f"the fields {list(result.data)}"
        elif bits.num_bits != count or (bits.shape or (1, 1, 1)) != self._shape:
            found = f"{bits.num_bits} in the shape {bits.shape}"
        else:
            return bits.array.reshape(*self._shape, bits.num_shots, -1)
        raise CLPError(
            f"The sampler's result for the qubits {self._qubits.ravel().tolist()} needs {count} "
            f"bits named {self._register} in the shape {self._shape}, but has {found}. Pass the "
            "results of this plan's own PUBs, in their order."
        )

    @functools.cached_property
    def _letters(self) -> np.ndarray:
        """``[setting, measured qubit]``, the Pauli letter to measure; qubits go copy after copy."""
        by_slot = [
            dict(zip(slots, letters, strict=True)) for g in self._bases for letters, slots in g
        ]
        letters = [[each.get(slot, "Z") for slot in self._slots] for each in by_slot]
        return np.tile(letters, len(self._qubits))

    @functools.cached_property
    def _flips(self) -> np.ndarray:
        """``[repeat, measured qubit]``, 1 where an X gate comes before the measurement.

        A qubit is flipped in half of each block's frames, which makes its readout error symmetric.
        A hash says which half, because a later release must find the same flips to read the bits,
        and NumPy does not promise that its random numbers stay the same.
        """
        repeats, count = self._shape[0], self._qubits.size
        if self._last_angles is None:
            return np.zeros((repeats, count), dtype=np.uint8)
        text = f"{self._seed} {self._qubits.ravel().tolist()}".encode()
        draws = np.frombuffer(hashlib.shake_256(text).digest(repeats // BLOCK * count), np.uint8)
        # Neighbours, on which most terms act, take different patterns.
        patterns = _BALANCED_FLIPS[np.arange(count) % len(_BALANCED_FLIPS)].T
        return (patterns ^ (draws.reshape(-1, 1, count) & 1)).reshape(repeats, count)

    def _turn_to_bases(
        self, angles: np.ndarray, starts: dict[int, int], given: int, pulses: Pulses
    ) -> None:
        """Put the changes of basis and the flips into the angles of each qubit's last gate.

        Args:
            angles: ``[repeat, sweep, setting, parameter]``, in radians, which is changed in place.
            starts: For each physical qubit that ends in a general one-qubit gate, the index of the
                first of that gate's three parameters.
            given: How many parameters the circuit came with. A gate among those keeps its action,
                which the change of basis follows. A gate with later parameters was added for the
                measurement, and starts from the identity.
            pulses: The native gates that a general one-qubit gate is written in.
        """
        rotations = {letter: product(_to_z(letter, pulses)) for letter in "XYZ"}
        read = [n for n, qubit in enumerate(self._qubits.flat) if qubit in starts]
        if not read:
            return
        columns = np.array([starts[self._qubits.flat[n]] for n in read])[:, None] + np.arange(3)
        turns = np.array([[rotations[each] for each in row] for row in self._letters[:, read]])
        for repeat, flipped in zip(angles, self._flips[:, read, None, None], strict=True):
            before = unitaries_of_angles(pulses, repeat[..., columns])
            before = np.where((columns[:, 0] < given)[:, None, None], before, np.eye(2))
            after = np.where(flipped, _FLIP @ turns, turns) @ before
            repeat[..., columns] = np.stack(native_angles(pulses, *euler_angles(after)), axis=-1)
