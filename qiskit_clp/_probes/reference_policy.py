"""Whether a circuit gets references and injection, and what its plan says of that.

*References* are copies of the circuit with a known answer, which measure its noise. *Injection*
adds known noise, to measure how each Pauli term responds. Both work by changing the angles of the
one-qubit gates in our own twirl, and so need that twirl.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from qiskit_clp._circuits.skeleton import why_no_skeleton
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._errors import CLPError
from qiskit_clp._options import INJECTED_VARIANTS, CLPOptions, is_fixed_protocol, needs_own_twirl

_INJECTED = "known noise, added through the angles, shows how each term responds to noise"
"""The reason that the plan gives if it has chosen injection itself."""
NO_WEIGHTS = "no: there are no weights to solve"
"""What the plan says of references and injection for a PUB with at most one variant."""


class ReferencePolicy(NamedTuple):
    """Whether one circuit gets references, and whether it may get injection.

    Attributes:
        references: Whether its variants, the circuit on each layout, get references.
        injection: ``True`` if some variants must have noise injected, ``False`` if none may, and
            ``"auto"`` if the design decides by the predicted error.
        reasons: The reason for ``references``, and that for ``injection``, which is empty with
            ``"auto"``.
    """

    references: bool
    injection: Literal["auto"] | bool
    reasons: tuple[str, str]

    def sentences(self, design: Design) -> dict[str, str]:
        """Return the plan's lines on references and injection: "yes" or "no", and why."""
        if design.variants.size == 1:
            return {"references": NO_WEIGHTS, "injection": NO_WEIGHTS}
        injects, reason = design.variants.injects, self.reasons[1]
        if not reason:
            reason = _INJECTED if injects else "folds promise as much"
        return {
            "references": f"{'yes' if self.references else 'no'}: {self.reasons[0]}",
            "injection": f"{'yes' if injects else 'no'}: {reason}",
        }


def reference_policy(template: Template, options: CLPOptions, *, measured: bool) -> ReferencePolicy:
    """Return whether a circuit gets references and may get injection.

    Args:
        template: The circuit.
        options: The user's options.
        measured: Whether the calibration is one that ``calibrate`` has just measured.

    Raises:
        CLPError: If references or injection were asked for, and a circuit with two-qubit gates
            cannot have them.
    """
    obstacle = why_no_skeleton(template)
    if template.device.execution.twirl != OWN_TWIRL:
        obstacle = "the gates are not in our own twirl, whose angles this needs"
    # A circuit of one-qubit gates has no noise to speak of, and must not fail a whole run.
    if obstacle and template.footprint.pairs and (name := needs_own_twirl(options)):
        raise CLPError(f"{name}=True cannot be served: {obstacle}. Use {name}='auto'.")
    if obstacle:
        return ReferencePolicy(False, False, (obstacle, obstacle))

    references, reason = False, _why_not_by_default(options, measured)
    if options.references != "auto":
        references, reason = options.references, f"references={options.references} was asked for"
    elif reason is None:
        references, reason = True, "forms of the circuit with a known answer measure its noise"
    if options.injection != "auto":
        asked = f"injection={options.injection} was asked for"
        return ReferencePolicy(references, options.injection, (reason, asked))
    if references and (options.max_layouts or INJECTED_VARIANTS) < INJECTED_VARIANTS:
        few = f"it takes max_layouts={INJECTED_VARIANTS} or more"
        return ReferencePolicy(True, False, (reason, few))
    if references:
        return ReferencePolicy(True, "auto", (reason, ""))
    return ReferencePolicy(False, False, (reason, "it goes with references, and there are none"))


def _why_not_by_default(options: CLPOptions, measured: bool) -> str | None:
    """Say why ``references="auto"`` gives no references, or return ``None`` if it gives some."""
    if options.probes != "auto":
        return f"probes={options.probes} was asked for"
    if options.channels != "auto" or is_fixed_protocol(options):
        return "the weights are those of the strategy and channels that were asked for"
    return "the calibration was just measured" if measured else None
