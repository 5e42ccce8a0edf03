"""Refusing, before any job goes out, what would fail or give a wrong value later."""

from __future__ import annotations

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._device.calibration import target_of
from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.grid import PubGrid
from qiskit_clp._pubs.observables import Measurements, magnitudes

_SMALLEST_COEFFICIENT = 1e-8
"""The runtime's estimator drops a Pauli term whose coefficient is of this size or less."""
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
    """Refuse a circuit with instructions that the base estimator cannot run."""
    if refused := sorted(template.names & base.refuses):
        names = ["a mid-circuit measure" if name == "measure" else name for name in refused]
        raise CLPError(
            f"{base.name} cannot run {' or '.join(names)}, which the circuit has. Use a base "
            "that runs on a backend, such as BackendEstimatorV2."
        )


def check_precision(precision: float | None, base: BaseTraits) -> None:
    """Refuse precision 0, which asks for exact values, if the base estimator must take shots."""
    if precision == 0 and base.samples and not base.is_own_simulator:
        raise CLPError(f"{base.name} takes shots, so it needs a precision above 0, but got 0.")


def check_coefficients(measurements: Measurements, base: BaseTraits) -> None:
    """Refuse an observable of which the runtime's estimator would drop more than a millionth.

    The share is that of the summed sizes of the observable's Pauli coefficients.
    """
    if base.runtime is None or base.is_sampler or not measurements.terms:
        return
    sizes = magnitudes(measurements.coefficients)
    total = sizes.sum(axis=1)
    sizes.data[sizes.data > _SMALLEST_COEFFICIENT] = 0
    if (sizes.sum(axis=1) > 1e-6 * total).any():
        raise CLPError(
            f"{base.name} drops coefficients of {_SMALLEST_COEFFICIENT} or less, and an observable "
            "comes down to such Pauli terms. Multiply it by a large number."
        )


def check_size(
    template: Template, design: Design, grid: PubGrid, measurements: Measurements
) -> None:
    """Refuse a PUB whose instructions or values, over all variants, would exhaust the memory.

    Args:
        template: The circuit in native gates.
        design: The design, each of whose variants takes one copy of the circuit and of its values.
        grid: The PUB's parameter sets.
        measurements: What is measured for each parameter set.
    """
    sweeps, groups = grid.values.shape[:2]
    each = {
        "instructions": len(template.circuit.data),
        "values": sweeps * groups * max(map(len, measurements.columns), default=0),
    }
    for what, count in each.items():
        if count * design.variants.size > MAX_EXPANSION:
            raise CLPError(
                f"A PUB may expand to {MAX_EXPANSION:,} {what}, but this one has {count:,} on each "
                f"of {design.variants.size} layouts. Split it, or lower max_layouts."
            )


def check_base_device(template: Template, design: Design, base: BaseTraits) -> None:
    """Refuse layouts with a two-qubit gate that the base estimator's own device lacks.

    Some base estimators would run such a gate without complaint.
    """
    if base.backend is None:
        return
    target = target_of(base.backend)
    if target.build_coupling_map() is None:
        return
    device = template.device
    for name, i, j, _ in template.footprint.pairs:
        for pair in map(tuple, design.variants.layouts[:, [i, j]].tolist()):
            gate, flipped = device.substitutes(name)[pair]
            if not target.instruction_supported(gate, pair[::-1] if flipped else pair):
                raise CLPError(
                    f"backend must be the base estimator's device, but that has no {gate} on "
                    f"qubits {pair}. Pass the same backend to both, or leave out ours."
                )
