"""The options that are in force on a primitive of qiskit-ibm-runtime, of either generation.

The *client-side* primitives build their jobs on the user's machine. The deprecated ones send their
PUBs and options to IBM's server, which builds the jobs. In *local mode*, either kind runs on a
simulator. A *twirl* here is one of the random versions of a circuit that the primitive makes, which
the runtime calls a randomization.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BaseSamplerV2

from qiskit_clp._base.kinds import comes_from, is_hardware

_NOISE_FACTORS = 3
"""The documented number of noise factors of the runtime's ZNE, if the user lists none."""
_SERVER_CALIBRATION_TWIRLS = 32
"""The documented number of twirls in the server's readout calibration, if the user sets none."""


@dataclasses.dataclass(frozen=True)
class Twirls:
    """How a primitive divides the shots of a circuit among its twirls.

    Attributes:
        count: The number of twirls, its option ``num_randomizations``; ``None`` for ``"auto"``.
        each: The shots of each twirl, ``shots_per_randomization``; ``None`` for ``"auto"``.
    """

    count: int | None = None
    each: int | None = None

    def split(self, shots: int) -> tuple[int, int]:
        """Return the number of twirls, and the shots of each, when ``shots`` are asked for.

        Their product is at least ``shots``, unless both are fixed. If neither is, there are at most
        32 twirls of at least 64 shots.
        """
        share = math.ceil(shots / self.count) if self.count else max(64, math.ceil(shots / 32))
        each = self.each or share
        return self.count or math.ceil(shots / each), each


@dataclasses.dataclass(frozen=True)
class RuntimeSettings:
    """What a runtime primitive will do. The defaults mean no twirling and no mitigation.

    Attributes:
        options: The primitive's options; a finalised copy if it is client-side.
        client_side: Whether the primitive builds its jobs on this machine, and not on the server.
        hardware: Whether the primitive reaches IBM's service, and is not in local mode.
        twirls_gates: Whether the primitive twirls gates.
        forbids_twirl: Whether the user has explicitly switched the twirling of gates off.
        twirls_readout: Whether the primitive twirls measurements.
        twirls: How shots are divided among twirls, if gates or measurements are twirled.
        calibration: The twirls of the readout calibration in each job, if the primitive mitigates
            readout. A field that is ``None`` takes the number that the job's PUBs have.
        methods: Which of ``"ZNE"`` (zero-noise extrapolation) and ``"PEC"`` (probabilistic error
            cancellation) the primitive runs.
        noise_factors: How many times its ZNE runs each circuit; 1 without ZNE.
        rep_delay: The seconds between shots, if the user has set them.
        max_seconds: The user's limit on the QPU time of a job, in seconds.
    """

    options: Any
    client_side: bool
    hardware: bool
    twirls_gates: bool = False
    forbids_twirl: bool = False
    twirls_readout: bool = False
    twirls: Twirls | None = None
    calibration: Twirls | None = None
    methods: tuple[str, ...] = ()
    noise_factors: int = 1
    rep_delay: float | None = None
    max_seconds: int | None = None


def read_settings(base: Any) -> RuntimeSettings:
    """Return what a runtime primitive will do, without changing the primitive.

    An estimator's options that are left open take the defaults of its ``resilience_level``.
    """
    client_side = not comes_from(base, "qiskit_ibm_runtime.base_primitive")
    options = base.finalize_options() if hasattr(base, "finalize_options") else base.options
    plain = RuntimeSettings(
        options,
        client_side=client_side,
        hardware=is_hardware(base.backend()),
        rep_delay=_given(options.execution.rep_delay, int | float),
        max_seconds=_given(options.max_execution_time, int)
        or _given(getattr(options.environment, "max_execution_time", None), int),
    )
    if not (client_side or plain.hardware):
        # With no server, the deprecated estimator hands its PUBs to a BackendEstimatorV2.
        return plain
    twirling = options.twirling
    if isinstance(base, BaseSamplerV2):
        gates, readout = twirling.enable_gates is True, twirling.enable_measure is True
        return dataclasses.replace(
            plain,
            twirls_gates=gates,
            forbids_twirl=base.options.twirling.enable_gates is False,
            twirls_readout=readout,
            twirls=_twirls(twirling) if gates or readout else None,
        )
    resilience = options.resilience
    level = _given(options.resilience_level, int, 1)
    mitigates = _given(resilience.measure_mitigation, bool, level >= 1)
    zne = _given(resilience.zne_mitigation, bool, level >= 2)
    pec = _given(resilience.pec_mitigation, bool, False)
    gates = pec or _given(twirling.enable_gates, bool, level >= 2)
    readout = mitigates or _given(twirling.enable_measure, bool, level >= 1)
    calibration = _twirls(resilience.measure_noise_learning)
    if not client_side and calibration.count is None:
        calibration = dataclasses.replace(calibration, count=_SERVER_CALIBRATION_TWIRLS)
    factors = resilience.zne.noise_factors
    listed = isinstance(factors, Sequence) and not isinstance(factors, str)
    return dataclasses.replace(
        plain,
        twirls_gates=gates,
        forbids_twirl=not gates and base.options.twirling.enable_gates is False,
        twirls_readout=readout,
        twirls=_twirls(twirling) if gates or readout else None,
        calibration=calibration if mitigates else None,
        methods=tuple(name for name, on in (("ZNE", zne), ("PEC", pec)) if on),
        noise_factors=(len(factors) if listed else _NOISE_FACTORS) if zne else 1,
    )


def with_time_limit(base: Any, seconds: int) -> Any:
    """Return a copy of a runtime primitive that limits each job to ``seconds`` of QPU time."""
    options = copy.deepcopy(base.options)
    options.max_execution_time = seconds
    if comes_from(base, "qiskit_ibm_runtime.base_primitive"):
        # The deprecated primitives take their options only when they are made.
        return type(base)(base.mode or base.backend(), options=options)
    limited = copy.copy(base)
    limited.options = options
    return limited


def _twirls(options: Any) -> Twirls:
    """Read the number of twirls and their shots from twirling or noise-learning options."""
    each = getattr(options, "shots_per_randomization", None)
    return Twirls(_given(options.num_randomizations, int), _given(each, int))


def _given(value: Any, kind: Any, default: Any = None) -> Any:
    """Return an option's ``value`` if it is of the type ``kind``, and otherwise ``default``.

    The type tells whether the user has set the option, since one that is left open can be ``None``,
    ``"auto"`` or ``Unset``.
    """
    return value if isinstance(value, kind) else default
