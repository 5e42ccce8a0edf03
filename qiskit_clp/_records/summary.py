"""What a plan has decided for one PUB, in plain values."""

from __future__ import annotations

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """The decisions behind ``metadata["clp"]``, under the keys that the manual gives them."""

    strategy: str
    reason: str
    channels: str
    single_qubit_errors: bool
    signed_rates: bool
    qubits: list[int | None]
    cycles: list[list[int]] | None
    sampling_overhead: float
    uncancelled: float
    bias_bound: float
    bias_bound_uniform: float
    extrapolator: str
    readout: str
    target_precision: float | None
    headroom: float
    settings: int
    notes: list[str]
    warnings: list[str]
    version: str
    backend: str | None
    base_estimator: str
    seed: int
    base_readout: str
    calibration_date: str | None
    depth: int | None
    depth_before: int | None
    expected_error: float | None
    expected_error_unmitigated: float | None
    packing: str
    probes: str
    twirl: str
    references: str
    injection: str
