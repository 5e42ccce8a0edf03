"""What the base estimator, the backend and the options settle for a whole run."""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design.problem import Conditions
from qiskit_clp._device.calibration import Calibration, readout_offsets
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions
from qiskit_clp._version import __version__

BAD_READOUT = 0.2
"""Qubits with a larger readout error are used only if the circuit cannot do without them."""


@dataclasses.dataclass(frozen=True)
class Setting:
    """The decisions that do not depend on the PUB.

    Attributes:
        base: The base estimator's traits.
        options: The user's options.
        backend: The device.
        rescale: Whether we correct readout error.
        offsets: Each qubit's readout asymmetry, if the base estimator leaves it in the values.
        cautions: Warnings for every PUB.
    """

    base: BaseTraits
    options: CLPOptions
    backend: BackendV2 | Target
    rescale: bool
    offsets: tuple[float, ...] | None
    cautions: tuple[str, ...]

    @classmethod
    def of(
        cls,
        base: BaseTraits,
        options: CLPOptions,
        backend: BackendV2 | Target,
        calibration: Calibration,
    ) -> Setting:
        """Decide, or raise if the three do not go together."""
        if base.max_qubits is not None and calibration.num_qubits > base.max_qubits:
            raise CLPError(
                f"The circuits are as wide as the device, {calibration.num_qubits} qubits, but "
                f"this {base.name} can run only {base.max_qubits}. Use a smaller device, or "
                "qiskit_clp.simulation.ExactEstimator(backend, noise={})."
            )
        cautions = base.cautions
        known = any(error is not None for error in calibration.readout_errors())
        rescale = options.readout == "auto" and base.readout == "raw" and known
        if options.readout == "rescale":
            rescale = True
            if base.readout == "mitigated":
                raise CLPError(
                    f"readout='rescale' would correct readout twice: {base.name} already mitigates "
                    "it. Use readout='auto', or resilience_level=0."
                )
            if not known:
                raise CLPError(
                    "readout='rescale' needs readout errors, but the target reports none. Pass a "
                    "calibrated backend, or use readout='none'."
                )
            if base.readout == "absent":
                cautions += (
                    f"readout='rescale' corrects an error that this {base.name} does not have, "
                    "which makes the values too large. Use readout='auto'.",
                )
        offsets = readout_offsets(backend) if rescale else None
        return cls(base, options, backend, rescale, offsets, cautions)

    @property
    def summary(self) -> dict[str, Any]:
        """The part of the metadata that comes from here."""
        return {
            "version": __version__,
            "backend": getattr(self.backend, "name", None),
            "base_estimator": self.base.name,
            "readout": "rescale" if self.rescale else "none",
            "seed": self.options.seed,
        }

    def conditions(self, precision: float, *, equal_shots: bool) -> Conditions:
        """Return the conditions to design for."""
        noisy = self.rescale or self.base.readout in ("raw", "mitigated")
        return Conditions(precision, equal_shots, noisy, self.offsets, BAD_READOUT)
