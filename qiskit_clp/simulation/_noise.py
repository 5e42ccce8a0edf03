"""Which noise channel follows which gate: the one that the calibration implies, or the user's.

Channels are returned as real Pauli transfer matrices `[out, in]`, as `_channels` defines them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM, SuperOp
from qiskit.transpiler import Target

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation._channels import (
    Lifetimes,
    beyond_relaxation,
    gate_noise,
    relaxation_limit,
)
from qiskit_clp.simulation._mixes import heron_shares, uniform_shares

Qubits = tuple[int, ...]
NoiseLike = Mapping[tuple[str, Qubits], Any] | Callable[[str, Qubits], Any]
"""The user's channels by gate name and physical qubits, as a mapping or as a function."""

_PULSES_IN_LAYER = 1.2
"""The mean number of pulses on each qubit whose error a two-qubit gate's reported error includes.

IBM measures a two-qubit gate together with a layer of one-qubit gates.
"""
_LEAST_OWN_SHARE = 0.25
"""The least share of its reported error that a two-qubit gate keeps, net of the pulses."""
_CPTP_TOLERANCE = 1e-6
"""How far a user's channel may be from completely positive and trace preserving.

It is not tighter because Aer's `PauliLindbladError` drops each product of errors that is less
likely than 1e-8.
"""
_ALL_BUT_DEAD = 0.375
"""The reported error from which a two-qubit gate stays depolarizing in spite of `heron_mix`.

A gate with this error loses half of every signal. Nothing is known of such gates' Pauli errors.
"""
_QUARTER_TURNS = ("sx", "rx", "r", "u2")
"""The gates that can be a device's pi/2 pulse. The first one in the target counts."""


class DeviceNoise:
    """The noise that a target's calibration implies. Make a new one to see a new calibration.

    Args:
        target: The device and its calibration.
        pauli_mix: The seed of `uniform_shares`, whose Pauli channel then takes the place of each
            two-qubit gate's depolarization.
        heron_mix: The seed of `heron_shares`, as an alternative to `pauli_mix`.
        crosstalk: The extra error of a gate beside another part of the circuit, as a fraction of
            its reported error.
        layered: Whether a two-qubit gate's reported error includes a layer of one-qubit gates,
            whose error is then subtracted.
    """

    def __init__(
        self,
        target: Target,
        *,
        pauli_mix: int | None = None,
        heron_mix: int | None = None,
        crosstalk: float = 0.0,
        layered: bool = False,
    ) -> None:
        self._target = target
        self._qubits = target.qubit_properties
        self._pauli_mix = pauli_mix
        self._heron_mix = heron_mix
        self._crosstalk = crosstalk
        self._layered = layered

    def after(self, name: str, qubits: Qubits, crowded: bool = False) -> np.ndarray | None:
        """Return the transfer matrix of the noise after an instruction, or `None` if it is ideal.

        Args:
            name: The instruction's name.
            qubits: The physical qubits on which it acts.
            crowded: Whether one of these qubits is coupled to an active qubit of another,
                unconnected part of the circuit. The gate then suffers crosstalk.
        """
        if name == "delay":
            return None
        entries = self._target[name]
        properties = entries.get(qubits, entries.get(None))
        if properties is None:
            return None
        # Aer does not depolarize a reset, whatever error is reported for it.
        error = 0.0 if name == "reset" else properties.error or 0.0
        seconds = properties.duration or 0.0
        if not (0 <= seconds < math.inf and error >= 0):
            raise CLPError(
                f"A gate needs an error and a finite duration of 0 or more, but '{name}' on qubits "
                f"{qubits} has error {error} and duration {seconds}. Correct them in the target, "
                "or set them to None."
            )
        if not (error or seconds):
            return None
        lifetimes = tuple(self.lifetimes(q) for q in qubits)
        reported = error
        if self._layered and len(qubits) == 2 and error < 1:
            layer = _PULSES_IN_LAYER * sum(map(self._pulse_error, qubits))
            error = max(error - layer, _LEAST_OWN_SHARE * error)
        if crowded and error:
            error = max(error, relaxation_limit(lifetimes, seconds)) + self._crosstalk * reported
        mix: tuple[float, ...] = ()
        if len(qubits) == 2 and self._pauli_mix is not None:
            mix = uniform_shares(self._pauli_mix, *qubits)
        elif len(qubits) == 2 and self._heron_mix is not None and 0 < reported < _ALL_BUT_DEAD:
            shares = heron_shares(self._heron_mix, *qubits, reported / self._median_error)
            mix = beyond_relaxation(lifetimes, seconds, error, shares)
        return gate_noise(lifetimes, seconds, error, mix)

    def lifetimes(self, qubit: int) -> Lifetimes:
        """Return the T1 and T2, in seconds, with which a qubit relaxes."""
        return _lifetimes(self._qubits, qubit)

    @cached_property
    def _median_error(self) -> float:
        """The median error of the two-qubit gates that are neither perfect nor dead."""
        errors = [
            entry.error
            for name, entries in self._target.items()
            for entry in entries.values()
            if entry and 0 < (entry.error or 0) < 1
            if self._target.operation_from_name(name).num_qubits == 2
        ]
        return float(np.median(errors))

    def _pulse_error(self, qubit: int) -> float:
        """Return the reported error of a pi/2 pulse on a qubit, or 0 if there is none."""
        pulse = next((name for name in _QUARTER_TURNS if name in self._target), None)
        entries = self._target.get(pulse, {})
        return getattr(entries.get((qubit,), entries.get(None)), "error", None) or 0.0


class CustomNoise:
    """The user's channels. A mapping is checked at once, a function as its answers are needed.

    Args:
        noise: The channel that follows each gate.
        target: The device, against which the keys of a mapping are checked.
        idle_decay: Whether waiting qubits relax with the target's T1 and T2, or not at all.
    """

    def __init__(self, noise: NoiseLike, target: Target, idle_decay: bool = False) -> None:
        self._qubits = target.qubit_properties if idle_decay else None
        self._matrices: dict[tuple[str, Qubits], np.ndarray | None] = {}
        self._function: Callable[[str, Qubits], Any] | None = None
        if isinstance(noise, Mapping):
            for key, channel in noise.items():
                name, qubits = _checked_key(key, target)
                self._matrices[name, qubits] = _checked_channel(channel, name, qubits)
        elif callable(noise):
            self._function = noise
        else:
            raise CLPError(
                "noise must be a mapping {(gate_name, qubits): channel} or a function "
                f"(gate_name, qubits) -> channel, but is a {type(noise).__name__}. "
                "Pass one of these, or None for the device's own noise."
            )

    def after(self, name: str, qubits: Qubits, crowded: bool = False) -> np.ndarray | None:
        """Return the transfer matrix of the user's channel after an instruction, or `None`.

        `crowded` is ignored, because the user's channels have no crosstalk.
        """
        key = name, qubits
        if self._function is not None and key not in self._matrices:
            self._matrices.setdefault(key, _checked_channel(self._function(*key), *key))
        return self._matrices.get(key)

    def lifetimes(self, qubit: int) -> Lifetimes:
        """Return the T1 and T2, in seconds, with which a waiting qubit relaxes."""
        return _lifetimes(self._qubits, qubit)


def _lifetimes(known: Sequence[QubitProperties] | None, qubit: int) -> Lifetimes:
    """Return T1 and T2 as Aer reads them: T2 is at most twice T1, and unknown is infinite."""
    properties = known[qubit] if known and qubit < len(known) else None
    t1 = math.inf if properties is None or properties.t1 is None else properties.t1
    t2 = math.inf if properties is None or properties.t2 is None else properties.t2
    if not (t1 > 0 and t2 > 0):
        raise CLPError(
            f"T1 and T2 must be positive, but qubit {qubit} has {t1} and {t2}. "
            "Correct them in the target, or set them to None."
        )
    return t1, min(t2, 2 * t1)


def _checked_key(key: Any, target: Target) -> tuple[str, Qubits]:
    """Return a key of the user's mapping as a name and qubits, if the device has such a gate."""
    match key:
        case (str(name), tuple(indices)) if all(isinstance(q, Integral) for q in indices):
            qubits = tuple(int(q) for q in indices)
        case _:
            raise CLPError(
                f"A key of noise must be a gate name and a tuple of qubits, but one is {key!r}. "
                "Write it like ('cz', (0, 1)) or ('sx', (0,))."
            )
    if name == "measure":
        raise CLPError(
            f"noise can follow gates, delays and resets, but has the key {key!r}. "
            "Remove it: noise holds no readout error, which readout=True takes from the backend."
        )
    if min(qubits, default=-1) < 0 or not target.instruction_supported(name, qubits):
        raise CLPError(
            f"A key of noise must name a gate of the device, but it has no '{name}' on qubits "
            f"{qubits}. Check the name, the physical qubits and their order against the target."
        )
    return name, qubits


def _checked_channel(channel: Any, name: str, qubits: Qubits) -> np.ndarray | None:
    """Return the transfer matrix of a user's channel, or `None` if it stands for no noise.

    Args:
        channel: Anything that `SuperOp` accepts, or `None`.
        name: The gate that the channel follows, for error messages.
        qubits: The gate's physical qubits. The channel must act on as many.
    """
    if channel is None:
        return None
    subject = f"The noise after '{name}' on qubits {qubits}"
    try:
        superop = SuperOp(channel)
    except (QiskitError, TypeError, ValueError) as error:
        raise CLPError(
            f"{subject} must be a quantum channel, but SuperOp rejects this "
            f"{type(channel).__name__} ({error}). Pass a Kraus, a SuperOp or an Aer QuantumError."
        ) from error
    dim = 2 ** len(qubits)
    # Aer turns an error that is all but absent into the identity on one qubit, whatever its width.
    if np.array_equal(superop.data, np.eye(4)):
        return None
    if superop.dim != (dim, dim):
        raise CLPError(
            f"{subject} must act on {len(qubits)} qubit(s), of dimension {dim}, but has input and "
            f"output dimensions {superop.dim}. Pass a channel as wide as the gate; wrap Kraus "
            "matrices in Kraus, since a bare matrix is read as a superoperator."
        )
    if not (np.isfinite(superop.data).all() and superop.is_cptp(atol=_CPTP_TOLERANCE, rtol=0)):
        raise CLPError(
            f"{subject} must be completely positive and trace preserving (CPTP), but is not. "
            "Check that its probabilities are not negative and add up to 1."
        )
    return np.ascontiguousarray(PTM(superop).data.real)
