"""Ready-made combinations of the passes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, StagedPassManager, Target, generate_preset_pass_manager

from qiskit_clp._device.calibration import target_of
from qiskit_clp._options import CLPOptions, coerce_options
from qiskit_clp.transpiler._move_to_layout import MoveToLayout
from qiskit_clp.transpiler._select_cycles import NeedsRouting, SelectCycles


def generate_clp_pass_manager(
    *,
    backend: BackendV2 | Target,
    options: CLPOptions | Mapping[str, Any] | None = None,
    optimization_level: int = 1,
) -> StagedPassManager:
    """Return a pass manager that transpiles a circuit onto a quiet cycle and lists its rotations.

    It is the preset one with ``layout_method="clp"``, followed by :class:`SelectCycles`, whose
    keys are in its ``property_set`` after a run.

    Args:
        backend: The device, as a backend or a target.
        options: As for :class:`SelectCycles`. ``seed`` also seeds the transpiler.
        optimization_level: The preset pass manager's level, 0 to 3.
    """
    options = coerce_options(options)
    manager = generate_preset_pass_manager(
        optimization_level,
        target=target_of(backend),
        layout_method="clp",
        seed_transpiler=options.seed,
    )
    manager.post_scheduling = PassManager([SelectCycles(backend, options)])
    return manager


def rotated_circuits(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target,
    options: CLPOptions | Mapping[str, Any] | None = None,
) -> list[QuantumCircuit]:
    """Return the circuit on every rotation of the selected cycles.

    Each is native to the device, with its own ``layout``. Its ``metadata["clp_weight"]`` is its
    weight in the mitigated value, and ``metadata["clp_error_sum"]`` the sum of its gate errors.

    Args:
        circuit: An abstract circuit, which is routed if it must be; or one that was transpiled
            with ``layout_method="clp"``, or otherwise fits a cycle.
        backend: The device, as a backend or a target.
        options: As for :class:`SelectCycles`.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeMelbourneV2
        >>> circuit = QuantumCircuit(4)
        >>> _ = circuit.cx([0, 1, 2, 3], [1, 2, 3, 0])
        >>> rotated = rotated_circuits(circuit, FakeMelbourneV2(), {"channels": "infidelity"})
        >>> len(rotated), round(sum(each.metadata["clp_weight"] for each in rotated), 9)
        (8, 1.0)
    """
    found: dict[str, Any] = {}
    select = SelectCycles(backend, options)
    try:
        select(circuit, found)
    except NeedsRouting:
        if circuit.layout is not None:
            raise
        manager = generate_clp_pass_manager(backend=backend, options=options, optimization_level=0)
        circuit = manager.run(circuit)
        found = manager.property_set
    rotated = []
    for layout, weight, total in zip(
        found["clp_layouts"], found["clp_weights"], found["clp_error_sums"], strict=True
    ):
        moved = MoveToLayout(backend, layout)(circuit)
        moved.metadata = {**circuit.metadata, "clp_weight": weight, "clp_error_sum": total}
        rotated.append(moved)
    return rotated
