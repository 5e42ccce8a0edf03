"""Devices whose gates have the Pauli noise that IBM's learner found on the real ones.

A file ``learned_<device>.npz`` has ``edges`` as ``[edge, 2]``; ``edge_rates``, the Pauli-Lindblad
rates, as ``[edge, Pauli]``; ``paulis``, whose first letter acts on the edge's first qubit; and
``edge_ok``, which tells where the fit is sound. The rates are those of a whole twirled layer, with
its pulses, relaxation and crosstalk, so no other gate of such a device has incoherent noise.

The rates of idle qubits are left out. They are mostly those of the learner's decoupling pulses,
which our circuits do not have. A waiting qubit relaxes and is detuned, as on the made-up devices.
"""

import copy
from functools import cache
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import PauliLindbladError

TUNING_DEVICE, REPORTING_DEVICE = "Fez", "Kingston"


def file_of(folder, device):
    """Return the path of a device's rates."""
    return Path(folder) / f"learned_{device.lower()}.npz"


@cache
def learned_noise(path):
    """Return the channels of the sound gates, in both directions, for the argument ``noise``."""
    with np.load(path) as file:
        labels, sound = file["paulis"].tolist(), file["edge_ok"]
        edges, rates = file["edges"][sound].tolist(), file["edge_rates"][sound]
    noise = {}
    for (a, b), own in zip(edges, rates, strict=True):
        # In Qiskit, a label's last letter acts on the gate's first qubit.
        noise["cz", (b, a)] = SuperOp(PauliLindbladError(labels, own))
        noise["cz", (a, b)] = SuperOp(PauliLindbladError([label[::-1] for label in labels], own))
    return noise


def only_learned_gates(target, noise):
    """Return a copy of a target in which a CZ without a learned channel is dead, and not ideal."""
    target = copy.deepcopy(target)
    for edge, entry in list(target["cz"].items()):
        if ("cz", edge) not in noise:
            target.update_instruction_properties(
                "cz", edge, InstructionProperties(entry.duration, 1)
            )
    return target
