"""The readout error that a base estimator's device really has, whatever its calibration says.

Readout error turns a qubit's sign ``s = +1`` or ``-1`` into ``a s + o`` on average. The *offset*
``o = P(0|1) - P(1|0)`` is its asymmetry, where ``P(0|1)`` is the probability of reading 0 from the
state 1. A ``Target`` holds only the mean of the two probabilities, so offsets are looked up here.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.kinds import comes_from
from qiskit_clp._base.noise_models import model_offsets
from qiskit_clp._base.reports import report_of


@dataclasses.dataclass(frozen=True)
class Detector:
    """Whether a device's measurements have errors, and where to look up their offsets.

    The offsets come from the first of ``known``, ``model`` and ``backend`` that is given.

    Attributes:
        noisy: Whether measurements have any error.
        known: The offset of each qubit, if the simulator states them.
        model: Aer's noise model, if one simulates the measurements.
        backend: The backend whose reported properties the measurements follow.
        simulated: Whether the device is simulated. If no source gives offsets, those of a simulated
            device are 0, and those of a real one are unknown.
    """

    noisy: bool
    known: tuple[float, ...] | None = None
    model: Any = dataclasses.field(default=None, compare=False)
    backend: BackendV2 | Target | None = dataclasses.field(default=None, compare=False)
    simulated: bool = True

    def offsets(self, num_qubits: int) -> tuple[float, ...] | None:
        """Return ``P(0|1) - P(1|0)`` of each qubit, or ``None`` if that is unknown."""
        if self.known is not None:
            return (self.known + (0.0,) * num_qubits)[:num_qubits]
        if self.model is not None:
            return model_offsets(self.model, num_qubits)
        reported = report_of(self.backend).offsets
        if reported is None and not self.simulated:
            return None
        return ((reported or ()) + (0.0,) * num_qubits)[:num_qubits]


def detector_of(backend: BackendV2, *, rebuilt: bool = False) -> Detector:
    """Return the description of the readout error that a backend's jobs meet.

    Args:
        backend: The backend.
        rebuilt: Whether jobs run on a simulator that is made from the backend's target, as by
            ``AerSimulator.from_backend``. Its readout is symmetric, as a target has no offsets.
    """
    aer = comes_from(backend, "qiskit_aer")
    model = getattr(backend.options, "noise_model", None)
    if model is not None and (aer or not rebuilt):
        return Detector("measure" in model.noise_instructions, model=model)
    if aer or "measure" not in backend.target:
        return Detector(False)
    noisy = any(getattr(p, "error", None) for p in backend.target["measure"].values())
    if rebuilt or isinstance(backend, GenericBackendV2):
        return Detector(noisy)
    fake = comes_from(backend, "qiskit_ibm_runtime.fake_provider")
    return Detector(noisy, backend=backend, simulated=fake)
