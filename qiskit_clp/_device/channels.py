"""The error rates of single gates, split into noise channels.

A *channel* is a kind of noise, and a gate's *rate* in it is the part of the gate's error that is of
that kind. The option ``channels`` chooses the split. With ``"auto"`` or ``"thermal"``, T1 and T2
give the amplitude damping and pure dephasing during the gate, and the rest is depolarizing. With
another name the whole error is one channel. A mapping or a callable gives the user's own rates.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from qiskit_clp._device.calibration import Calibration
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, as_rates

Rates = tuple[float, ...]
"""One gate's rate in each channel."""


class DeviceChannels:
    """The rates that follow from a calibration, in units of average gate infidelity.

    Attributes:
        name: The option ``channels`` if that is a name, and otherwise ``"user"``.
        pair_channels: The channel of each entry of a two-qubit gate's rates. Damping and dephasing
            come twice, for the gate's first qubit and then for its second.
        qubit_channels: The channel of each entry of a one-qubit instruction's rates. It is empty if
            one-qubit errors are not counted.
        fingerprint: What ``rates_fingerprint`` gave when the rates were read.
    """

    def __init__(self, calibration: Calibration, options: CLPOptions) -> None:
        self._calibration = calibration
        self._thermal = options.channels in ("auto", "thermal")
        self._strict = options.channels == "thermal"
        self.name = options.channels if isinstance(options.channels, str) else "user"
        self.pair_channels: tuple[str, ...] = ("infidelity",)
        if self._thermal:
            self.pair_channels = ("depolarizing", "damping", "dephasing", "damping", "dephasing")
        counted = options.single_qubit_errors
        if counted == "auto":
            counted = options.channels == "auto"
        self.qubit_channels: tuple[str, ...] = self.pair_channels[:3] if counted else ()
        self.fingerprint: Hashable = None
        self._typical: dict[str, float] = {}

    def pair_rates(self, name: str, qubits: tuple[int, ...]) -> Rates | None:
        """Return the rates of a two-qubit gate, or ``None`` if they are unknown."""
        error, duration = self._calibration.records[name][qubits]
        if error is None:
            return None
        if self._strict and (
            duration is None or any(self._calibration.coherence[q][0] is None for q in qubits)
        ):
            return None
        return self._split(error, duration, qubits) if self._thermal else (error,)

    def qubit_rates(self, name: str, qubit: int) -> Rates:
        """Return the rates of a one-qubit instruction; for a delay, per second."""
        if name == "delay":
            # Short enough that the rates are linear in the time.
            instant = 1e-12
            rates = tuple(rate / instant for rate in self._split(0.0, instant, (qubit,)))
        else:
            error, duration = self._calibration.records[name].get((qubit,), (None, None))
            if error is None:
                error = self._typical_error(name)
            if name in ("measure", "reset") or not self._thermal:
                duration = None
            rates = self._split(error, duration, (qubit,))
        return rates if self._thermal else (sum(rates),)

    def missing(self) -> str:
        """Return the error message for a device on which ``pair_rates`` knows no gate's rates."""
        if self._strict:
            return (
                "channels='thermal' needs the error and duration of each two-qubit gate and T1 of "
                "its qubits, which the target lacks. Use channels='auto', or pass your own rates."
            )
        return (
            "The target reports no error for its two-qubit gates. Pass a calibrated backend, or "
            "your own rates per gate as channels; or allow max_fold=3, which needs no calibration."
        )

    def _typical_error(self, name: str) -> float:
        """Return the median reported error of the instruction ``name``, or 0 if there is none."""
        # An unreported error must not make a qubit look quieter than the rest.
        if name not in self._typical:
            records = self._calibration.records[name].values()
            known = [record.error for record in records if record.error is not None]
            self._typical[name] = statistics.median(known) if known else 0.0
        return self._typical[name]

    def _split(self, error: float, duration: float | None, qubits: tuple[int, ...]) -> Rates:
        """Split a gate's error into relaxation on each of its qubits, and a depolarizing rest.

        A qubit's damping goes at ``r = 1 / T1``, and its pure dephasing at
        ``r = 1 / T2 - 1 / (2 T1)``. In a time ``t``, each adds
        ``d / (d + 1) * (1 - exp(-r t)) / 2`` to the infidelity of a gate of dimension ``d``.

        Args:
            error: The gate's reported average infidelity.
            duration: The gate's duration in seconds. With ``None``, all error is depolarizing.
            qubits: The gate's physical qubits.

        Returns:
            The depolarizing rate, and then the damping and dephasing of each qubit. If relaxation
            alone exceeds ``error``, it is kept whole, and the depolarizing rate is 0.
        """
        dimension = 2 ** len(qubits)
        scale = dimension / (dimension + 1) / 2
        relaxation: list[float] = []
        for qubit in qubits:
            t1, t2 = self._calibration.coherence[qubit]
            damping = 1 / t1 if t1 else 0.0
            dephasing = max(1 / t2 - damping / 2, 0.0) if t2 else 0.0
            relaxation += [-scale * math.expm1(-(duration or 0) * r) for r in (damping, dephasing)]
        return (max(error - sum(relaxation), 0.0), *relaxation)


class UserChannels(DeviceChannels):
    """The user's own rates, from a mapping or a callable.

    If the user gives no rates for one-qubit gates, those that are counted come from the
    calibration.
    """

    def __init__(self, calibration: Calibration, options: CLPOptions) -> None:
        super().__init__(calibration, options)
        source = options.channels
        wanted = options.single_qubit_errors
        if isinstance(source, Mapping):
            self._rates = {key: as_rates(key, value) for key, value in source.items()}
            self._check_keys()
        else:
            assert callable(source)
            self._rates = _ask(source, calibration, options)
            self.fingerprint = tuple(self._rates.items())
        self.pair_channels = tuple(f"rate {index}" for index in range(self._count(2)))
        self._own_qubit_rates = wanted is not False and self._count(1) > 0
        if self._own_qubit_rates:
            self.qubit_channels = tuple(f"rate {index}" for index in range(self._count(1)))

    def pair_rates(self, name: str, qubits: tuple[int, ...]) -> Rates | None:
        """Return the user's rates for a two-qubit gate, or ``None`` if there are none.

        The key ``(name, qubits)`` is tried first, then ``qubits`` alone, and then both with the
        qubits reversed.
        """
        keys = ((name, qubits), qubits, (name, qubits[::-1]), qubits[::-1])
        return next((self._rates[key] for key in keys if key in self._rates), None)

    def qubit_rates(self, name: str, qubit: int) -> Rates:
        """Return the rates of a one-qubit instruction, which are zeros if the user's omit it.

        A key without a gate name covers all instructions of its qubit, except for virtual rotations
        about Z, delays, measurements and resets.
        """
        if not self._own_qubit_rates:
            return super().qubit_rates(name, qubit)
        none = (0.0,) * len(self.qubit_channels)
        virtual = name in ("rz", "p", "u1", "delay", "measure", "reset")
        unnamed = none if virtual else self._rates.get((qubit,), none)
        return self._rates.get((name, (qubit,)), unnamed)

    def missing(self) -> str:
        """Return the error message for rates that cover no two-qubit gate."""
        return "channels has no rates for the two-qubit gates. Give one entry a coupled pair."

    def _count(self, width: int) -> int:
        """Return the number of rates for each gate on ``width`` qubits, or raise if it varies."""
        lengths = {len(r) for key, r in self._rates.items() if len(_qubits(key)) == width}
        if len(lengths) > 1:
            raise CLPError(
                f"channels needs the same number of rates for every {width}-qubit gate, but has "
                f"{sorted(lengths)}. Fill in zeros for channels that a gate lacks."
            )
        return lengths.pop() if lengths else 0

    def _check_keys(self) -> None:
        """Raise if a key of the user's rates names no gate of the device, in either direction."""
        records = self._calibration.records
        for key in self._rates:
            qubits = _qubits(key)
            names = [key[0]] if qubits is not key else records
            if not any(q in records.get(n, ()) for n in names for q in (qubits, qubits[::-1])):
                raise CLPError(
                    f"channels has rates for {key}, which is no gate of the device. Keys are "
                    "(gate_name, physical_qubits) or physical_qubits."
                )


def channels_for(calibration: Calibration, options: CLPOptions) -> DeviceChannels:
    """Return the channels that ``options`` ask for."""
    kind = DeviceChannels if isinstance(options.channels, str) else UserChannels
    return kind(calibration, options)


def rates_fingerprint(calibration: Calibration, options: CLPOptions) -> Hashable:
    """Return the rates that a callable ``channels`` gives at this call, to notice when they change.

    For any other kind of ``channels`` the result is ``None``, since its rates change only with the
    calibration.
    """
    if not callable(options.channels):
        return None
    return tuple(_ask(options.channels, calibration, options).items())


def _ask(
    source: Callable[[str, tuple[int, ...]], Any], calibration: Calibration, options: CLPOptions
) -> dict[Any, Rates]:
    """Call the user's function for each gate of the device, and return ``{(name, qubits): rates}``.

    One-qubit gates are asked about only with ``single_qubit_errors=True``. A gate for which the
    function returns ``None`` is left out.
    """
    widths = (1, 2) if options.single_qubit_errors is True else (2,)
    gates = [name for width in widths for name in calibration.gates(width)]
    keys = [(name, qubits) for name in gates for qubits in calibration.records[name]]
    given = {key: source(*key) for key in keys}
    return {key: as_rates(key, value) for key, value in given.items() if value is not None}


def _qubits(key: tuple) -> tuple[int, ...]:
    """Return the physical qubits of a key, which is ``(gate name, qubits)`` or the qubits alone."""
    return key[1] if key and isinstance(key[0], str) else key
