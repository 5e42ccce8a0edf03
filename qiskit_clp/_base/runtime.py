"""The options that are in force on a primitive of qiskit-ibm-runtime, of either generation."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BaseSamplerV2

from qiskit_clp._base.kinds import comes_from, is_hardware

# What the runtime documents for options that are left to it.
_NOISE_FACTORS = 3
_SERVER_CALIBRATION_TWIRLS = 32


@dataclasses.dataclass(frozen=True)
class Twirls:
    """How shots are dealt out to random twirls. ``None`` stands for ``"auto"``."""

    count: int | None = None
    each: int | None = None

    def split(self, shots: int) -> tuple[int, int]:
        """Return the number of twirls, and the shots of each, that make at least so many shots."""
        share = math.ceil(shots / self.count) if self.count else max(64, math.ceil(shots / 32))
        each = self.each or share
        return self.count or math.ceil(shots / each), each


@dataclasses.dataclass(frozen=True)
class RuntimeSettings:
    """What a runtime primitive will do. The defaults are those of one that only takes shots.

    Attributes:
        options: Its options; a finalized copy if it is client-side.
        client_side: Whether it builds its jobs here. The deprecated one leaves that to the server.
        hardware: Whether it reaches IBM's service, and is not in local mode.
        twirls_gates: Whether it twirls gates.
        forbids_twirl: Whether the user has switched that off.
        twirls_readout: Whether it twirls measurements.
        twirls: Its twirls, if it has either kind.
        calibration: The twirls of the readout calibration in each job, if it mitigates readout.
            A number that is ``None`` is that of the PUBs.
        methods: Which of ``"ZNE"`` and ``"PEC"`` it runs.
        noise_factors: How many times its ZNE runs each circuit.
        rep_delay: The seconds between shots, if the user has set them.
        max_seconds: The user's limit on the QPU time of a job.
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
    """Resolve the options of ``base``, and leave it as it is."""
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
    """Return a primitive like ``base`` whose jobs are cancelled after so much QPU time."""
    options = copy.deepcopy(base.options)
    options.max_execution_time = seconds
    if comes_from(base, "qiskit_ibm_runtime.base_primitive"):
        # The deprecated primitives take their options only when they are made.
        return type(base)(base.mode or base.backend(), options=options)
    limited = copy.copy(base)
    limited.options = options
    return limited


def _twirls(options: Any) -> Twirls:
    each = getattr(options, "shots_per_randomization", None)
    return Twirls(_given(options.num_randomizations, int), _given(each, int))


def _given(value: Any, kind: Any, default: Any = None) -> Any:
    """An option that is left open is ``None``, ``"auto"`` or ``Unset``."""
    return value if isinstance(value, kind) else default
