"""The options of the estimator and of the passes."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Callable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

from qiskit_clp._errors import CLPError

Strategy = Literal["auto", "cyclic", "balanced", "random"]
NamedChannels = Literal["auto", "infidelity", "thermal"]
Extrapolator = Literal["auto", "linear", "exponential"]
Readout = Literal["auto", "rescale", "none"]
RatesLike = float | Sequence[float]
UserRates = Mapping[tuple[Any, ...], RatesLike] | Callable[[str, tuple[int, ...]], RatesLike | None]

INJECTED_VARIANTS = 3
"""Injection runs a layout as it is, and with noise added to each of two channels."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CLPOptions:
    """Options of :class:`CLPEstimator`, checked when they are made.

    Args:
        strategy: How layouts are chosen. ``"balanced"`` searches the embeddings of the circuit's
            own graph for the least predicted error. ``"auto"`` does the same, but runs the
            quietest layout alone, with a warning, if no design would beat it. ``"cyclic"`` rotates
            the circuit round device cycles, as the paper does, and ``"random"`` is its baseline.
        cycles: Device cycles to use, as lists of physical qubits. Rotation ``k`` puts position
            ``i`` of the circuit on ``cycle[(i + k) % len(cycle)]``. Implies ``"cyclic"``.
        channels: The noise to cancel. ``"infidelity"`` is the reported gate error. ``"thermal"``
            splits it into depolarizing, damping and dephasing. ``"auto"`` cancels each Pauli
            term's predicted decay, and each thermal channel as far as that pays. Your own rates
            are a mapping from ``(gate_name, qubits)`` or ``qubits`` to one rate or a sequence of
            them, or a function of ``(gate_name, qubits)`` that returns them.
        single_qubit_errors: Whether one-qubit gates and delays count. ``"auto"`` means yes when
            ``channels`` is ``"auto"``, or a mapping that has one-qubit entries.
        extrapolator: ``"linear"`` is the weighted sum. ``"exponential"`` also undoes each Pauli
            term's measured decay. ``"auto"`` does that as far as the data support it.
        readout: ``"rescale"`` corrects readout error, as measured in the same job or else as
            calibrated. ``"auto"`` does so when the base estimator is known to suffer readout
            error without mitigating it.
        max_layouts: The most layouts for one PUB, where one that runs again folded or with injected
            noise counts again. ``None`` gives ``"balanced"`` up to 48 (96 for a
            wide or noisy circuit, 192 if packed), ``"random"`` two a qubit and at
            least 24, and ``"cyclic"`` what its cycles need, up to 2000.
        max_overhead: The largest sampling overhead. ``None`` stays within 15 if any weights
            can, warns above 100, and refuses above 500. Under a budget, only the last holds.
        packing: Whether several layouts run side by side in one circuit, so that each shot serves
            them all. ``"auto"`` packs on real hardware and on ``ExactEstimator``, unless the
            strategy is ``"cyclic"`` or ``"random"``. ``True`` packs for any base and strategy.
        buffer: The fewest unused qubits between two packed copies.
        probes: Whether short experiments in the same job measure the qubits and edges in use, so
            that the weights need not trust the calibration. ``"auto"`` probes on real hardware,
            once the predicted gain is worth the shots. So it does on an ``ExactEstimator`` that
            stands in for hardware, with another day's device or with any of its further effects.
        max_fold: The largest factor by which folding may multiply the gates and their noise, any
            number from 1 up. 1 never folds. With more, the plan takes whatever factor and mix of
            layouts predicts the least error.
        twirl: Whether each two-qubit gate runs in random Pauli frames, which turns coherent errors
            into noise that the weights cancel. ``"auto"`` twirls on real hardware, and on an
            ``ExactEstimator`` with coherent errors, unless the strategy is ``"cyclic"`` or
            ``"random"`` or the rates are your own. ``True`` works with any base estimator.
        layouts: The only layouts that may be used, each the physical qubit of every qubit of the
            circuit. For a transpiled circuit, list just its active qubits, in the order that they
            had before. The circuit must fit each layout as it is, and is never routed.
        references: Whether each circuit also runs in forms whose answer is known, which measure
            its noise on every qubit of every layout. ``"auto"`` runs them wherever we twirl, unless
            ``probes`` is set or the backend comes from :meth:`CLPEstimator.calibrate`. ``True``
            works with any base estimator, and implies ``twirl=True``.
        injection: Whether each circuit also runs with known noise added through its angles, which
            shows how each term responds to noise at no further depth. ``"auto"`` injects where
            references run, unless folds promise as much. ``True`` works with any base
            estimator, and implies ``twirl=True``.
        seed: Seed of every search. The same input always gives the same plan.

    Example:
        >>> CLPOptions(strategy="cyclic", channels="infidelity", extrapolator="linear").seed
        0
    """

    strategy: Strategy = "auto"
    cycles: Sequence[Sequence[int]] | None = None
    channels: NamedChannels | UserRates = "auto"
    single_qubit_errors: Literal["auto"] | bool = "auto"
    extrapolator: Extrapolator = "auto"
    readout: Readout = "auto"
    max_layouts: int | None = None
    max_overhead: float | None = None
    packing: Literal["auto"] | bool = "auto"
    buffer: int = 1
    probes: Literal["auto"] | bool = "auto"
    max_fold: float = 1
    twirl: Literal["auto"] | bool = "auto"
    layouts: Sequence[Sequence[int]] | None = None
    seed: int = 0
    references: Literal["auto"] | bool = "auto"
    injection: Literal["auto"] | bool = "auto"

    def __post_init__(self) -> None:
        check_choice("strategy", self.strategy, Strategy)
        check_choice("extrapolator", self.extrapolator, Extrapolator)
        check_choice("readout", self.readout, Readout)
        if isinstance(self.channels, Mapping):
            object.__setattr__(self, "channels", _copy_rates(self.channels))
        elif not callable(self.channels):
            check_choice("channels", self.channels, NamedChannels, ", or your own rates per gate")
        for name in (
            "single_qubit_errors",
            "packing",
            "probes",
            "twirl",
            "references",
            "injection",
        ):
            if not isinstance(value := getattr(self, name), bool) and value != "auto":
                raise CLPError(f"{name} must be 'auto', True or False, but is {value!r}.")
        object.__setattr__(self, "buffer", _integer("buffer", self.buffer, 0))
        fold = self.max_fold
        if isinstance(fold, bool) or not isinstance(fold, Real) or not 1 <= float(fold) < math.inf:
            raise CLPError(f"max_fold must be a number of at least 1, but is {fold!r}.")
        object.__setattr__(self, "max_fold", int(fold) if fold % 1 == 0 else float(fold))
        if self.max_fold > 1 and is_fixed_protocol(self):
            raise CLPError(
                "max_fold needs strategy='auto' or 'balanced', and no cycles: the other strategies "
                "are fixed protocols without folds. Leave out one of the two."
            )
        if self.probes is True and not isinstance(self.channels, str):
            raise CLPError(
                "probes=True measures the gates' infidelities, but channels gives rates of your "
                "own, which they cannot update. Leave out one of the two."
            )
        if self.cycles is not None:
            object.__setattr__(self, "cycles", _copy_cycles(self.cycles))
            if self.strategy not in ("auto", "cyclic"):
                raise CLPError(
                    f"cycles needs strategy='cyclic', but strategy is {self.strategy!r}. "
                    "Leave out one of the two."
                )
        if self.layouts is not None:
            object.__setattr__(self, "layouts", _copy_layouts(self.layouts))
            if self.strategy == "cyclic" or self.cycles is not None:
                raise CLPError(
                    "layouts names the only layouts to use, but the cyclic strategy makes its own "
                    "from cycles. Leave out one of the two."
                )
        if self.max_layouts is not None:
            object.__setattr__(self, "max_layouts", _integer("max_layouts", self.max_layouts, 2))
        if self.max_overhead is not None and not (
            isinstance(self.max_overhead, Real) and self.max_overhead > 1
        ):
            raise CLPError(f"max_overhead must be a number above 1, but is {self.max_overhead!r}.")
        self._check_measuring()
        object.__setattr__(self, "seed", _integer("seed", self.seed, 0))

    def _check_measuring(self) -> None:
        """Refuse ``references=True`` or ``injection=True`` beside an option that rules it out."""
        if not (name := needs_own_twirl(self)):
            return
        if self.twirl is False:
            conflict = "changes the angles of our twirl, but twirl is False"
        elif is_fixed_protocol(self):
            conflict = "needs strategy='auto' or 'balanced', and no cycles, as the others are fixed"
        elif self.channels != "auto":
            conflict = "has channels of its own, but channels names others"
        elif self.injection is True and (self.max_layouts or math.inf) < INJECTED_VARIANTS:
            name, conflict = (
                "injection",
                f"runs a layout {INJECTED_VARIANTS} times, but max_layouts is less",
            )
        elif self.references is True and self.probes is True:
            conflict = "measures the noise in place of probes, but probes is True"
        else:
            return
        raise CLPError(f"{name}=True {conflict}. Leave out one of the two.")


def needs_own_twirl(options: CLPOptions) -> str | None:
    """Name an option that was asked for and works only through our twirl, if there is one."""
    return next((n for n in ("references", "injection") if getattr(options, n) is True), None)


def is_fixed_protocol(options: CLPOptions) -> bool:
    """Tell whether the options name the cyclic or the random strategy, which run as they are."""
    return options.strategy in ("cyclic", "random") or options.cycles is not None


def coerce_options(options: CLPOptions | Mapping[str, Any] | None) -> CLPOptions:
    """Return ``options`` as :class:`CLPOptions`."""
    if isinstance(options, CLPOptions):
        return options
    if options is None:
        return CLPOptions()
    if not isinstance(options, Mapping):
        raise CLPError(f"options must be a CLPOptions or a dict, but is {type(options).__name__}.")
    names = [field.name for field in dataclasses.fields(CLPOptions)]
    for name in options:
        if name not in names:
            raise CLPError(f"There is no option {name!r}.{_hint(name, names)} Options: {names}.")
    return CLPOptions(**options)


def check_choice(name: str, value: object, literal: Any, otherwise: str = "") -> None:
    """Raise unless ``value`` is one of the strings of ``literal``."""
    choices = get_args(literal)
    if not isinstance(value, str) or value not in choices:
        raise CLPError(
            f"{name} must be one of {choices}{otherwise}, but is {value!r}.{_hint(value, choices)}"
        )


def as_rates(key: object, value: Any) -> tuple[float, ...]:
    """Return the user's rates of one gate as a tuple of finite numbers."""
    try:
        rates = tuple(float(rate) for rate in np.atleast_1d(value))
    except (TypeError, ValueError):
        rates = ()
    if not rates or not all(map(math.isfinite, rates)):
        raise CLPError(f"channels needs finite numbers for {key}, but has {value!r}.")
    return rates


def as_qubits(name: str, qubits: Any) -> tuple[int, ...]:
    """Return ``qubits`` as a tuple of distinct indices."""
    try:
        if isinstance(qubits, Mapping | Set):
            raise TypeError
        indices = tuple(qubits)
    except TypeError:
        raise CLPError(f"{name} must be a list of qubit indices, but is {qubits!r}.") from None
    indices = tuple(_integer(f"A qubit in {name}", qubit, 0) for qubit in indices)
    if len(set(indices)) != len(indices):
        raise CLPError(f"{name} must name each qubit once, but is {list(indices)}.")
    return indices


def _hint(word: object, choices: Sequence[str]) -> str:
    """Return a sentence that suggests the choice nearest to a misspelt word, or nothing."""
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def _integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise CLPError(f"{name} must be an integer of at least {least}, but is {value!r}.")
    return int(value)


def _copy_cycles(cycles: Any) -> tuple[tuple[int, ...], ...]:
    if not hasattr(cycles, "__iter__"):
        raise CLPError(f"cycles must be lists of physical qubits, but is {cycles!r}.")
    copied = tuple(as_qubits("each of cycles", cycle) for cycle in cycles)
    if not copied or min(map(len, copied)) < 3:
        raise CLPError(f"cycles must be lists of at least 3 physical qubits, but is {cycles!r}.")
    return copied


def _copy_layouts(layouts: Any) -> tuple[tuple[int, ...], ...]:
    listed = list(layouts) if hasattr(layouts, "__iter__") else []
    if not listed:
        raise CLPError(f"layouts must be one or more lists of physical qubits, but is {layouts!r}.")
    return tuple(as_qubits(f"layouts[{n}]", layout) for n, layout in enumerate(listed))


def _copy_rates(rates: Mapping[Any, Any]) -> dict[tuple[Any, ...], tuple[float, ...]]:
    """Check the user's error rates, and copy them under keys ``qubits`` or ``(gate, qubits)``."""
    copied = {}
    for key, value in rates.items():
        named = isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], str)
        qubits = as_qubits("the qubits of a key of channels", key[1] if named else key)
        copied[(key[0], qubits) if named else qubits] = as_rates(key, value)
    return copied
