"""Transpiler passes for CLP-ZNE. :class:`~qiskit_clp.CLPEstimator` runs on the same code.

To move a circuit that is already transpiled, call the pass on it, or add the pass to the manager
that transpiles it. :doc:`/how-to/transpiler` shows both ways.
"""

from qiskit_clp.transpiler._classify_gates import ClassifyGates
from qiskit_clp.transpiler._factory import generate_clp_pass_manager, rotated_circuits
from qiskit_clp.transpiler._move_to_cycle import MoveToCycle
from qiskit_clp.transpiler._move_to_layout import MoveToLayout
from qiskit_clp.transpiler._reflect_along_cycle import ReflectAlongCycle
from qiskit_clp.transpiler._rotate_along_cycle import RotateAlongCycle
from qiskit_clp.transpiler._select_cycles import SelectCycles
from qiskit_clp.transpiler._select_layouts import SelectLayouts

__all__ = [
    "ClassifyGates",
    "MoveToCycle",
    "MoveToLayout",
    "ReflectAlongCycle",
    "RotateAlongCycle",
    "SelectCycles",
    "SelectLayouts",
    "generate_clp_pass_manager",
    "rotated_circuits",
]
