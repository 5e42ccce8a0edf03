"""Whether a circuit gets references and injection, and what its plan says of that."""

from __future__ import annotations

from typing import Literal, NamedTuple

from qiskit_clp._circuits.skeleton import why_no_skeleton
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.design import Design
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._errors import CLPError
from qiskit_clp._options import INJECTED_VARIANTS, CLPOptions, is_fixed_protocol, needs_own_twirl

_INJECTED = "known noise, added through the angles, shows how each term responds to noise"
NO_WEIGHTS = "no: there are no weights to solve"


class ReferencePolicy(NamedTuple):
    """The decision for one circuit.

    Attributes:
        references: Whether its variants get references.
        injection: Whether they may have noise injected; ``True`` if some must.
        reasons: Why it gets references or none, and why injection or none if that is settled.
    """

    references: bool
    injection: Literal["auto"] | bool
    reasons: tuple[str, str]

    def sentences(self, design: Design) -> dict[str, str]:
        """Return what the plan says of both."""
        if design.variants.size == 1:
            return {"references": NO_WEIGHTS, "injection": NO_WEIGHTS}
        injects, reason = design.variants.injects, self.reasons[1]
        if not reason:
            reason = _INJECTED if injects else "folds predict less error"
        return {
            "references": f"{'yes' if self.references else 'no'}: {self.reasons[0]}",
            "injection": f"{'yes' if injects else 'no'}: {reason}",
        }


def reference_policy(template: Template, options: CLPOptions, *, measured: bool) -> ReferencePolicy:
    """Decide, or raise if either was asked for and the circuit cannot have it.

    Args:
        template: The circuit.
        options: The user's options.
        measured: Whether the calibration is one that ``calibrate`` has just measured.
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
    if options.probes != "auto":
        return f"probes={options.probes} was asked for"
    if options.channels != "auto" or is_fixed_protocol(options):
        return "the weights are those of the strategy and channels that were asked for"
    return "the calibration was just measured" if measured else None
