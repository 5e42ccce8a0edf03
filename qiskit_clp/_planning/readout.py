"""What to do about readout error."""

from __future__ import annotations

import dataclasses

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._device.calibration import Calibration, readout_offsets
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadoutPolicy:
    """The treatment of readout in a run.

    Attributes:
        noisy: Whether readout error costs shots, corrected or not.
        rescale: Whether we correct it.
        offsets: Each qubit's asymmetry, if the base estimator leaves it in the values.
        warnings: Warnings for every PUB.
    """

    noisy: bool
    rescale: bool
    offsets: tuple[float, ...] | None
    warnings: tuple[str, ...]


def readout_policy(
    base: BaseTraits, options: CLPOptions, backend: BackendV2 | Target, calibration: Calibration
) -> ReadoutPolicy:
    """Decide, or raise if the option does not go with the base estimator."""
    known = any(error is not None for error in calibration.readout_errors())
    rescale = options.readout == "auto" and base.readout == "raw" and known
    warnings: tuple[str, ...] = ()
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
            warnings = (
                f"readout='rescale' corrects an error that this {base.name} does not have, "
                "which makes the values too large. Use readout='auto'.",
            )
    return ReadoutPolicy(
        noisy=rescale or base.readout in ("raw", "mitigated"),
        rescale=rescale,
        offsets=readout_offsets(backend) if rescale else None,
        warnings=warnings,
    )
