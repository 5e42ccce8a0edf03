"""Whether to correct readout error, and what the correction needs.

Readout turns a qubit's sign ``s`` into ``a s + o`` on average. The *contrast* ``a`` is 1 less twice
the readout error, and the *offset* ``o`` is ``P(0|1) - P(1|0)``. Dividing by the contrasts undoes
symmetric error. Undoing the offsets takes *sub-terms*, which are a Pauli term without some of its
qubits. A *slot* is an active qubit of the circuit, and a *variant* is the circuit on one layout.
"""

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
"""The precision for which sub-terms are chosen where the values are exact, or have none given."""
_SUBTERM_TOLERANCE = 0.2
"""Sub-terms are added until the rest move a term by at most this share of its precision."""
_NAMED_TERMS = 12
"""The most Pauli terms that a warning lists by name."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadoutPolicy:
    """The treatment of readout in a run.

    Attributes:
        noisy: Whether the values have readout error, which costs shots whether or not it is
            corrected.
        rescale: Whether we correct readout error.
        errors: ``[qubit]``, the readout error that we correct on each physical qubit; all 0 unless
            we rescale.
        offsets: ``[qubit]``, the offset that we correct; all 0 if none is known.
        unknown_offsets: Whether probes will measure offsets that the backend does not report.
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
        """Return how far the sub-terms must go, or ``None`` if readout is symmetric.

        An offset that is not yet known is taken to be as large as the qubit's readout error.

        Args:
            precision: The standard error that the values are to have.
            most_terms: The most terms and sub-terms that the base estimator should get at once.
        """
        usable = self.errors <= fitted.BAD_READOUT
        offsets = self.errors if self.unknown_offsets else self.offsets
        sizes = np.abs(offsets[usable] if usable.any() else offsets)
        tolerance = _SUBTERM_TOLERANCE * (precision or _FINEST)
        return Asymmetry(float(sizes.mean()), tolerance, most_terms) if sizes.any() else None

    def arrays(self, layouts: np.ndarray, supports: np.ndarray, *, flipped: bool) -> dict[str, Any]:
        """Return the fields of a ``Recipe`` that describe readout.

        Args:
            layouts: ``[variant, slot]``, the physical qubits.
            supports: ``[term, slot]``, whether the term acts on the slot.
            flipped: Whether our twirl flips the measurements, which makes every offset 0.

        Returns:
            By name, ``contrast`` as ``[term, variant]``, and ``readout_errors`` and ``offsets`` as
            ``[variant, slot]``.
        """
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
    """Decide whether we correct readout error, and with which errors and offsets.

    Args:
        base: The base estimator.
        options: The user's options, of which ``readout`` counts.
        backend: The device that the user has named, which may report offsets.
        device: Its calibration as arrays.
        measured: Whether probes in the same job will measure readout, if we correct it.

    Raises:
        CLPError: If ``readout="rescale"`` would correct twice, or has no errors to correct with.
    """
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
        knows_detector = base.detector is not None
        if not knows_detector or (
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
    """Warn if the sub-terms that were left out can move a term by more than the precision.

    That happens for terms on many qubits, which have more sub-terms than the base estimator takes.
    """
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
    """Warn of the terms that some layout reads on a qubit too noisy to be corrected.

    Args:
        terms: The Pauli terms, on slots.
        design: The design, which has the layouts.
        device: The device, which has the readout errors.
        qubits: The qubit of the user's circuit that ends in each slot; ``None`` if none does.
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
