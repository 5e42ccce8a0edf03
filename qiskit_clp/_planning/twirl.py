"""Whether a run is twirled and by whom, and what else the base estimator does to its circuits.

*Twirling* runs each two-qubit gate between random Pauli operators that leave its action unchanged.
That turns its coherent error, which no weights cancel, into Pauli noise.
"""

from __future__ import annotations

from typing import NamedTuple

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.template import Template
from qiskit_clp._circuits.twirling import untwirled
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.execution import OWN_TWIRL, Execution
from qiskit_clp._device.synthesis import pulses_of
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, is_fixed_protocol, needs_own_twirl

_STRATEGIES = ("active", "active-accum", "active-circuit", "all")
"""The values of the runtime's ``twirling.strategy``. Any other is taken as ``"active-accum"``."""
_SWITCHED_OFF = "the base estimator has twirling.enable_gates set to False"
"""The reason for not twirling where the user has switched the base estimator's twirl off."""


class TwirlPolicy(NamedTuple):
    """The decision on twirling for all PUBs of a run.

    Attributes:
        execution: Who twirls the circuits, and what else happens to them on the way to the device.
        reason: Why they are twirled or not, as a clause for the plan.
    """

    execution: Execution
    reason: str

    def sentence(self, template: Template, *, without_twirl: bool = False) -> str:
        """Return what the plan says of one PUB's twirl.

        ``without_twirl`` means that the design leaves out our twirl, as no term has signal left.
        """
        if not self.execution.twirl:
            return f"no: {self.reason}"
        if without_twirl and self.execution.twirl == OWN_TWIRL:
            return "no: no term has any signal left to gain from it"
        left = ", ".join(untwirled(template.circuit))
        if not template.twirled:
            return f"no: {left} cannot be twirled" if left else "no: there is no two-qubit gate"
        return f"yes{f', but for {left}, which cannot be' if left else ''}: {self.reason}"

    def leaves_coherent(self, template: Template) -> bool:
        """Tell whether some two-qubit gate of the circuit keeps its coherent error."""
        whole = self.execution.twirl and not untwirled(template.circuit)
        return self.execution.coherent and bool(template.footprint.pairs) and not whole

    def warnings(self, template: Template, *, folded: bool) -> list[str]:
        """Warn where coherent errors stay in the values, and the user may not expect that.

        That is so if the circuit is ``folded``, which adds those errors up, or if it is the base
        estimator's options that switch twirling off.
        """
        if not self.leaves_coherent(template) or not (folded or self.reason == _SWITCHED_OFF):
            return []
        cause, remedy = self.reason, "Pass twirl=True."
        if self.execution.twirl:
            cause = f"{', '.join(untwirled(template.circuit))} cannot be"
            remedy = "Use the backend without fractional gates, or max_fold=1."
        harm = "Folding adds up their coherent errors" if folded else "Coherent errors stay"
        return [
            f"Gates are not twirled, as {cause}. {harm}, which no weights cancel, and stds_total "
            f"allows for errors of a typical size. {remedy}"
        ]


def twirl_policy(base: BaseTraits, options: CLPOptions, calibration: Calibration) -> TwirlPolicy:
    """Decide who twirls, and read from the base estimator's options how circuits are run.

    Raises:
        CLPError: If ``twirl=True`` is set and the device's gates cannot make a twirl, or if
            references or injection are asked for and the twirl is not ours.
    """
    twirl, reason = _who_twirls(base, options)
    if twirl and pulses_of(calibration.gates(1)) is None:
        reason = f"the one-qubit gates {calibration.gates(1)} have no sx, rx, r or u to twirl with"
        if options.twirl is True:
            raise CLPError(f"twirl=True cannot be served: {reason}. Use twirl=False.")
        twirl = None
    if (name := needs_own_twirl(options)) and twirl != OWN_TWIRL:
        remedy = "Set its twirling.enable_gates to False" if twirl else f"Use {name}=False"
        raise CLPError(f"{name}=True needs our own twirl, but {reason}. {remedy}.")
    execution = Execution(twirl)
    if (settings := base.runtime) is not None and (settings.client_side or settings.hardware):
        decoupling = settings.options.dynamical_decoupling
        on = decoupling.enable is True and "x" in calibration.records
        execution = Execution(
            twirl,
            rebuilt=settings.client_side and not (base.is_sampler and settings.twirls is None),
            verbatim=settings.client_side,
            decoupling=on * (4 if decoupling.sequence_type == "XY4" else 2),
            decouples_start=on and decoupling.skip_reset_qubits is not True,
        )
    return TwirlPolicy(execution._replace(coherent=base.like_ibm), reason)


def _who_twirls(base: BaseTraits, options: CLPOptions) -> tuple[str | None, str]:
    """Return who twirls the gates, and the reason.

    The first value is ``OWN_TWIRL`` if we do, the runtime's twirling strategy if the base estimator
    does, and ``None`` if nobody does.
    """
    settings = base.runtime
    if settings and settings.twirls_gates:
        strategy = settings.options.twirling.strategy
        known = strategy if strategy in _STRATEGIES else "active-accum"
        return known, f"{base.name} twirls the gates itself, so they are not twirled again"
    if options.twirl != "auto":
        return OWN_TWIRL if options.twirl else None, f"twirl={options.twirl} was asked for"
    if name := needs_own_twirl(options):
        return OWN_TWIRL, f"{name}=True was asked for, which works through the twirl's angles"
    if is_fixed_protocol(options) or not isinstance(options.channels, str):
        return None, "the strategy or the rates that were asked for take the gates as they are"
    if settings and settings.forbids_twirl:
        return None, _SWITCHED_OFF
    if base.like_ibm:
        return OWN_TWIRL, "random Pauli frames turn coherent errors into noise that weights cancel"
    return None, f"{base.name} is not known to have coherent errors; if it has, pass twirl=True"
