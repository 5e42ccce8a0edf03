"""Transpiler passes for CLP-ZNE. :class:`~qiskit_clp.CLPEstimator` runs on the same code."""

from qiskit_clp.transpiler._classify_gates import ClassifyGates
from qiskit_clp.transpiler._factory import generate_clp_pass_manager, rotated_circuits
from qiskit_clp.transpiler._move_to_cycle import MoveToCycle
from qiskit_clp.transpiler._move_to_layout import MoveToLayout
from qiskit_clp.transpiler._reflect_along_cycle import ReflectAlongCycle
from qiskit_clp.transpiler._rotate_along_cycle import RotateAlongCycle
from qiskit_clp.transpiler._select_cycles import SelectCycles

__all__ = [
    "ClassifyGates",
    "MoveToCycle",
    "MoveToLayout",
    "ReflectAlongCycle",
    "RotateAlongCycle",
    "SelectCycles",
    "generate_clp_pass_manager",
    "rotated_circuits",
]
