"""What to do about readout error."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.reports import report_of
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._device.device import Device
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.subterms import Asymmetry, remainder
from qiskit_clp._records.recipe import Recipe, term_contrast, usable_contrasts

_FINEST = 5e-4
"""The precision for which sub-terms are chosen where the values are exact."""
_SUBTERM_TOLERANCE = 0.2
"""Sub-terms are added until the rest move a term by at most this share of its precision."""
_NAMED_TERMS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadoutPolicy:
    """The treatment of readout in a run.

    Attributes:
        noisy: Whether readout error costs shots, corrected or not.
        rescale: Whether we correct it.
        errors: The error of each qubit that we correct.
        offsets: Its asymmetry, ``P(0|1) - P(1|0)``.
        unknown_offsets: Whether probes will find an asymmetry that is not reported.
        notes: Notes for every PUB.
        warnings: Warnings for every PUB.
    """

    noisy: bool
    rescale: bool
    errors: np.ndarray
    offsets: np.ndarray
    unknown_offsets: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def asymmetry(self, precision: float | None, most_terms: int) -> Asymmetry | None:
        """Say how far sub-terms must go, if any are needed."""
        usable = self.errors <= fitted.BAD_READOUT
        offsets = self.errors if self.unknown_offsets else self.offsets
        sizes = np.abs(offsets[usable] if usable.any() else offsets)
        tolerance = _SUBTERM_TOLERANCE * (precision or _FINEST)
        return Asymmetry(float(sizes.mean()), tolerance, most_terms) if sizes.any() else None

    def arrays(self, layouts: np.ndarray, supports: np.ndarray, *, flipped: bool) -> dict[str, Any]:
        """Return the fields of a recipe that describe readout. Flips make it symmetric."""
        errors = self.errors[layouts]
        contrasts = usable_contrasts(errors)
        return {
            "contrast": term_contrast(supports, contrasts),
            "readout_errors": errors,
            "offsets": self.offsets[layouts] * ((errors < fitted.HOPELESS_READOUT) & (not flipped)),
        }


def readout_policy(
    base: BaseTraits,
    options: CLPOptions,
    backend: BackendV2 | Target,
    device: Device,
    *,
    measured: bool,
) -> ReadoutPolicy:
    """Decide, or raise if the option does not go with the base estimator."""
    known = any(error is not None for error in device.calibration.readout_errors())
    unmitigated = base.readout in ("raw", "twirled")
    rescale = options.readout == "rescale" or (options.readout == "auto" and unmitigated and known)
    notes, warnings = [], []
    if options.readout == "rescale":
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
            warnings.append(
                f"readout='rescale' corrects an error that this {base.name} does not have, "
                "which makes the values too large. Use readout='auto'."
            )
    elif options.readout == "auto" and base.readout == "unknown":
        notes.append(
            f"readout error is left alone, since it is not known whether {base.name} corrects it; "
            "if it does not, pass readout='rescale'"
        )
    elif options.readout == "auto" and unmitigated and not known:
        warnings.append(
            f"Readout error is left in the values: {base.name} does not correct it, and the "
            "backend reports none to correct it with. Pass a calibrated backend."
        )
    offsets = None
    if rescale:
        # Where the base estimator's own device is known, the offsets are those that it really has.
        own = base.detector is not None
        if not own or (
            base.readout == "raw" and base.backend is not backend and base.is_own_simulator
        ):
            offsets = report_of(backend).offsets
        offsets = offsets or base.readout_offsets(device.num_qubits)
        if offsets is None and not measured:
            notes.append("only symmetric readout error is undone, as the backend reports no other")
    nothing = np.zeros(device.num_qubits)
    return ReadoutPolicy(
        noisy=rescale or unmitigated or base.readout == "mitigated",
        rescale=rescale,
        errors=device.readout if rescale else nothing,
        offsets=nothing if offsets is None else np.array(offsets),
        unknown_offsets=rescale and measured and offsets is None,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def asymmetry_left(recipe: Recipe, precision: float | None) -> list[str]:
    """Warn if terms have so many qubits that the sub-terms cannot undo all that matters."""
    if not recipe.offsets.any():
        return []
    sizes = np.average(np.abs(recipe.offsets), axis=0, weights=np.abs(recipe.weights))
    orders = recipe.measurements.subterms.orders(len(recipe.measurements.supports))
    bounds = [
        remainder(int(support.sum()), int(order), float(sizes[support].mean()))
        for support, order in zip(recipe.measurements.supports, orders, strict=True)
    ]
    worst = float(recipe.measurements.worst_mean(np.square(bounds))) ** 0.5
    if worst <= max(precision or 0.0, 2 * _FINEST):
        return []
    return [
        f"Asymmetric readout can move a term by up to {worst:.2g}, because undoing it would take "
        "too many sub-terms. Let the base estimator twirl its measurements, as the runtime does at "
        "resilience_level 1."
    ]


def unreadable_terms(
    terms: Sequence[Pauli], design: Design, device: Device, qubits: Sequence[int | None]
) -> list[str]:
    """Name the terms that some layout reads on a qubit whose outcome says next to nothing.

    Args:
        terms: The terms, on slots.
        design: The design.
        device: The device.
        qubits: The qubit of the user's circuit that ends in each slot.
    """
    bad = device.readout[design.variants.layouts] >= fitted.HOPELESS_READOUT
    slots = set(np.flatnonzero(bad.any(axis=0)).tolist())
    names = [
        " ".join(f"{letter}{qubits[slot]}" for letter, slot in zip(*term, strict=True))
        for term in dict.fromkeys(terms)
        if slots.intersection(term[1])
    ]
    if not names:
        return []
    more = f" and {len(names) - _NAMED_TERMS} more" if len(names) > _NAMED_TERMS else ""
    needed = np.unique(design.variants.layouts[bad]).tolist()
    return [
        f"The readout of these terms cannot be corrected: {', '.join(names[:_NAMED_TERMS])}{more}. "
        f"The circuit needs the device's qubits {needed}, whose "
        f"readout error is {fitted.HOPELESS_READOUT} or more. Those terms' values mean nothing, "
        "and stds_total says so. Leave them out, or use a narrower circuit."
    ]
