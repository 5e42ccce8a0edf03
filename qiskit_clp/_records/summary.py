"""What a plan has decided for one PUB, in plain values."""

from __future__ import annotations

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """The decisions behind ``metadata["clp"]``. Each field's name is its key there.

    ``docs/reference/results.rst`` describes the keys for users.

    Attributes:
        strategy: The strategy that chose the layouts, or ``"none"`` for a single layout.
        reason: Why that strategy was taken.
        channels: The name of the noise channels that are cancelled; ``"user"`` for the user's
            rates.
        single_qubit_errors: Whether those channels include the errors of one-qubit gates.
        signed_rates: Whether any of the error rates is negative, which allows only the linear
            value.
        qubits: The circuit's qubit that starts at each position of a layout; ``None`` for an
            ancilla.
        cycles: The cycles of physical qubits that the layouts go round, if any.
        sampling_overhead: The factor on the shots of an unmitigated run, after packing.
        uncancelled: The first-order error that the shared weights leave, as a share of the quietest
            layout's.
        bias_bound: The paper's bound on the second-order bias of the linear value.
        bias_bound_uniform: That bound with the largest error rate taken for every gate.
        extrapolator: ``"auto"``, ``"exponential"`` or ``"linear"``.
        readout: Our readout correction, ``"rescale"`` or ``"none"``.
        target_precision: The precision that was asked for; ``None`` under a budget.
        headroom: The factor by which the plan makes the precision finer, because undoing decay
            amplifies shot noise.
        settings: The number of parameter sets times that of measurement bases.
        notes: Remarks on what was done to the circuit, and on what is left of a budget.
        warnings: The text of each warning.
        version: The version of this package that made the plan.
        backend: The name of the backend, if it has one.
        base_estimator: The name of the base estimator or sampler.
        seed: The option ``seed``.
        base_readout: The readout error in the base estimator's values: ``"absent"``, ``"raw"``,
            ``"twirled"``, ``"mitigated"`` or ``"unknown"``.
        calibration_date: The date of the backend's calibration, if it is known.
        depth: The largest depth of a submitted circuit, in native gates.
        depth_before: The depth of the user's circuit in native gates.
        expected_error: A rough forecast of the error of a mitigated Pauli term whose size is
            ``fitted.TYPICAL_TERM``.
        expected_error_unmitigated: That forecast for a run without mitigation.
        packing: A sentence that starts with "yes" or "no", and says why layouts are packed side by
            side or not.
        probes: Such a sentence on probes, which measure the device.
        twirl: Such a sentence on our twirl of the two-qubit gates.
        references: Such a sentence on references, which measure the noise of each layout.
        injection: Such a sentence on injected noise.
    """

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
