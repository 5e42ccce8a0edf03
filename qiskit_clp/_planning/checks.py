"""Refusing, before any job goes out, what would fail or give a wrong value later."""

from __future__ import annotations

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.translation import bounded_angles
from qiskit_clp._device.calibration import target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._planning.context import Setting
from qiskit_clp._planning.search import Placement
from qiskit_clp._pubs.axes import Axes
from qiskit_clp._pubs.observables import Measurements

MAX_EXPANSION = 50_000_000
"""The most instructions, and the most values, that one PUB may expand to."""


def check_instructions(template: Template, base: BaseTraits) -> list[str]:
    """Refuse what the base estimator cannot run; return warnings for what it runs badly."""
    if refused := sorted(template.names & base.refuses):
        names = ["a mid-circuit measure" if name == "measure" else name for name in refused]
        raise CLPError(
            f"{base.name} cannot run {' or '.join(names)}, which the circuit has. Use a base "
            "estimator that samples, such as BackendEstimatorV2."
        )
    sampled = template.names & base.trajectories
    if "reset" in sampled and not template.resets_entangled_qubit:
        sampled -= {"reset"}
    return [
        f"{base.name} simulates {name} by drawing outcomes at random and leaves that out of stds, "
        "which are then too small. Use a base estimator that samples, such as BackendEstimatorV2."
        for name in sorted(sampled)
    ]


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


def check_size(placement: Placement, folded: Axes, measurements: Measurements) -> None:
    """Refuse an expansion that would exhaust the memory."""
    sweeps, groups = folded.values.shape[:2]
    each = {
        "instructions": len(placement.template.circuit.data),
        "values": sweeps * groups * len(measurements.columns[0]),
    }
    for what, count in each.items():
        if count * placement.design.size > MAX_EXPANSION:
            raise CLPError(
                f"A PUB may expand to {MAX_EXPANSION:,} {what}, but this one has {count:,} on each "
                f"of {placement.design.size} layouts. Split it, or lower max_layouts."
            )


def check_base_device(placement: Placement, setting: Setting) -> None:
    """Refuse layouts that the base estimator's own device lacks; some would run them silently."""
    if setting.base.backend is None or setting.base.backend is setting.backend:
        return
    target = target_of(setting.base.backend)
    if target.build_coupling_map() is None:
        return
    device = placement.problem.device
    for name, i, j, _ in placement.template.footprint.pairs:
        for pair in map(tuple, placement.design.layouts[:, [i, j]].tolist()):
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
