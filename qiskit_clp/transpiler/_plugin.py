"""The entry point behind ``layout_method="clp"``."""

from __future__ import annotations

from qiskit.passmanager import ConditionalController
from qiskit.transpiler import PassManager, PassManagerConfig, PropertySet, Target
from qiskit.transpiler.passes import BarrierBeforeFinalMeasurements, FilterOpNodes, SetLayout
from qiskit.transpiler.preset_passmanagers import generate_embed_passmanager
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._errors import CLPError
from qiskit_clp.transpiler._move_to_layout import MoveToLayout
from qiskit_clp.transpiler._place_on_cycle import PlaceOnCycle
from qiskit_clp.transpiler._route_along_cycle import RouteAlongCycle

_GUARD = "qiskit_clp.final_measurements"
"""The label of the barrier that keeps swaps ahead of final measurements, and is then removed."""


class CLPLayoutPlugin(PassManagerStagePlugin):
    """Lay the circuit out on a quiet cycle, and route it along that cycle if it must be.

    Routing here leaves the routing stage nothing to do, so no second entry point is needed.
    """

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the layout stage."""
        config = pass_manager_config
        target = config.target
        if target is None or not target.operation_names or target.build_coupling_map() is None:
            if config.coupling_map is not None:
                target = Target.from_configuration(["u", "cx"], coupling_map=config.coupling_map)
            elif target is None or not target.num_qubits:
                raise CLPError("layout_method='clp' needs a backend, a target or a coupling map.")
        seed = config.seed_transpiler or 0
        stage = PassManager([SetLayout(config.initial_layout), PlaceOnCycle(target, seed)])
        stage += generate_embed_passmanager(target)
        if config.routing_method != "none":
            # Without the barrier, a swap could follow a final measurement.
            stage.append(BarrierBeforeFinalMeasurements(label=_GUARD))
            stage.append(RouteAlongCycle(seed))
            stage.append(FilterOpNodes(_is_not_guard))
            if _gates_differ_by_edge(target):
                # On such a device, Qiskit's own translation fails whenever a gate's direction must
                # be reversed. A move that leaves every qubit in place translates the circuit.
                stay = MoveToLayout(target, range(target.num_qubits))
                stage.append(ConditionalController(stay, condition=_is_on_a_cycle))
        return stage


def _gates_differ_by_edge(target: Target) -> bool:
    """Return whether the device has several of CZ, ECR and CX, and not all on the same edges."""
    edges = {
        frozenset(frozenset(qubits or ()) for qubits in target[name])
        for name in INTERCHANGEABLE
        if name in target
    }
    return len(edges) > 1


def _is_on_a_cycle(property_set: PropertySet) -> bool:
    """Return whether ``PlaceOnCycle`` has found a cycle for the circuit."""
    return property_set["clp_cycle"] is not None


def _is_not_guard(node: object) -> bool:
    """Return whether a node is anything but the temporary barrier before final measurements."""
    return getattr(node, "label", None) != _GUARD
