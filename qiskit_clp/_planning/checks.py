"""Refusing, before any job goes out, what would fail or give a wrong value later."""

from __future__ import annotations

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.translation import bounded_angles
from qiskit_clp._design.design import Design
from qiskit_clp._device.calibration import target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.axes import Axes
from qiskit_clp._pubs.observables import Measurements

MAX_EXPANSION = 50_000_000
"""The most instructions, and the most values, that one PUB may expand to."""


def check_width(num_qubits: int, base: BaseTraits) -> None:
    """Refuse a device that is too wide for the base estimator."""
    if base.max_qubits is not None and num_qubits > base.max_qubits:
        raise CLPError(
            f"The circuits are as wide as the device, {num_qubits} qubits, but this {base.name} "
            f"can run only {base.max_qubits}. Use a smaller device, or "
            "qiskit_clp.simulation.ExactEstimator(backend, noise={})."
        )


def check_instructions(template: Template, base: BaseTraits) -> None:
    """Refuse what the base estimator cannot run."""
    if refused := sorted(template.names & base.refuses):
        names = ["a mid-circuit measure" if name == "measure" else name for name in refused]
        raise CLPError(
            f"{base.name} cannot run {' or '.join(names)}, which the circuit has. Use a base "
            "estimator that samples, such as BackendEstimatorV2."
        )


def check_precision(precision: float | None, base: BaseTraits) -> None:
    """Refuse exact values from an estimator that takes shots."""
    if precision == 0 and base.samples:
        raise CLPError(f"{base.name} takes shots, so it needs a precision above 0, but got 0.")


def check_angles(template: Template, values: np.ndarray) -> None:
    """Refuse parameter values that put a fractional gate out of the device's bounds."""
    target = template.device.calibration.target
    column = {parameter: i for i, parameter in enumerate(template.circuit.parameters)}
    for step in bounded_angles(template.circuit, template.device):
        used = list({p for angle in step.params for p in getattr(angle, "parameters", ())})
        rows = values[..., [column[p] for p in used]].reshape(-1, len(used))
        for row in np.unique(rows, axis=0).tolist():
            bound = dict(zip(used, row, strict=True))
            angles = [
                float(angle if isinstance(angle, float) else angle.bind(bound, True))
                for angle in step.params
            ]
            if not target.supported_angle_bound(step.name, angles):
                raise CLPError(
                    f"The device bounds the angle of {step.name}, and the parameter values give "
                    f"{angles}, which is out of bounds. Bind the values first, so that the gate "
                    "can be translated, or keep them in range."
                )


def check_size(template: Template, design: Design, axes: Axes, measurements: Measurements) -> None:
    """Refuse an expansion that would exhaust the memory."""
    sweeps, groups = axes.values.shape[:2]
    each = {
        "instructions": len(template.circuit.data),
        "values": sweeps * groups * len(measurements.columns[0]),
    }
    for what, count in each.items():
        if count * design.size > MAX_EXPANSION:
            raise CLPError(
                f"A PUB may expand to {MAX_EXPANSION:,} {what}, but this one has {count:,} on each "
                f"of {design.size} layouts. Split it, or lower max_layouts."
            )


def check_base_device(template: Template, design: Design, base: BaseTraits) -> None:
    """Refuse layouts that the base estimator's own device lacks; some would run them silently."""
    if base.backend is None:
        return
    target = target_of(base.backend)
    if target.build_coupling_map() is None:
        return
    device = template.device
    for name, i, j, _ in template.footprint.pairs:
        for pair in map(tuple, design.layouts[:, [i, j]].tolist()):
            gate, flipped = device.substitutes(name)[pair]
            if not target.instruction_supported(gate, pair[::-1] if flipped else pair):
                raise CLPError(
                    f"backend must be the base estimator's device, but that has no {gate} on "
                    f"qubits {pair}. Pass the same backend to both, or leave out ours."
                )


def check_readout(errors: np.ndarray, layouts: np.ndarray, supports: np.ndarray) -> None:
    """Refuse to rescale a qubit whose readout says nothing of its state."""
    hopeless = layouts[(errors >= 0.5) & supports.any(axis=0)]
    if hopeless.size:
        raise CLPError(
            f"Rescaling needs a readout error below 0.5, but qubit {hopeless[0]} has more. Choose "
            "cycles without it."
        )
