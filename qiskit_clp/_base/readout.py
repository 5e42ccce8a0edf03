"""The readout error that a base estimator's device really has, whatever its calibration says."""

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
    """Where the truth about a device's measurements is found.

    Attributes:
        noisy: Whether they have any error.
        known: The offsets, if the simulator tells them.
        model: The noise model that simulates them.
        backend: The backend whose report they follow. With neither, they are symmetric.
        simulated: Whether they are symmetric where that report is silent.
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
    """Return the detector that a backend's jobs are measured by.

    Args:
        backend: The backend.
        rebuilt: Whether a simulator is made from its target, as ``AerSimulator.from_backend`` does,
            and run in its place. A target has no asymmetry.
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
