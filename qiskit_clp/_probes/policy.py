"""Whether a run's gates may be probed, and what its plan says of that.

*Probes* are short circuits that run with the user's, and measure the errors of the qubits and edges
in use. This module settles what the options, the base estimator and the device allow. The rule in
``_design/rule.py`` then decides whether probes are worth their shots.
"""

from __future__ import annotations

from typing import NamedTuple

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design.rule import LEAST_PROBE_SHOTS, Choice, Probing
from qiskit_clp._device.device import Device
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions, is_fixed_protocol
from qiskit_clp._probes.native_gates import NativeGates

_TRUSTED = "the calibration was just measured, or is what is simulated"
"""The reason for no probes if the calibration cannot be stale."""
REFERENCED = "references measure the noise in their place"
"""The reason for no probes that the plan gives for a PUB with references."""
_TOO_LITTLE = "they would gain too little for their shots"
"""The reason for no probes if the rule has found that they do not pay."""


class ProbePolicy(NamedTuple):
    """Whether the rule that spends the budget may add probes.

    Attributes:
        probes: ``"never"``, ``"always"``, or ``"if worthwhile"`` to leave it to the rule.
        reason: Why, in words for the plan; empty if it is left to the rule.
    """

    probes: Probing
    reason: str = ""

    def sentence(self, choice: Choice) -> str:
        """Return the plan's line on probes, "yes" or "no" and why, given the rule's ``choice``."""
        if choice.probe_shots is not None:
            gain = f"they are predicted to cut the error {choice.gain:.2g} times at equal shots"
            return f"yes: {self.reason or gain}"
        if self.probes == "never" and self.reason != _TRUSTED:
            return f"no: {self.reason}"
        if not any(design.mitigates for design in choice.designs):
            return "no: there are no weights to solve"
        if all(design.problem.exact for design in choice.designs):
            return "no: the values are exact, and show what the calibration alone gives"
        shots = sum(each.shots * each.demand.settings for each in choice.designs)
        return f"no: {self.reason if self.reason and shots > LEAST_PROBE_SHOTS else _TOO_LITTLE}"


def probe_policy(
    options: CLPOptions, device: Device, base: BaseTraits, *, trusted: bool
) -> ProbePolicy:
    """Return whether probes must run, may run if worthwhile, or must not run.

    Args:
        options: The user's options.
        device: The device to probe.
        base: What is known of the base estimator or sampler.
        trusted: Whether the calibration was just measured, or is what a simulator follows.

    Raises:
        CLPError: If ``probes=True`` was asked for, and the device cannot be probed.
    """
    if options.probes is False:
        return ProbePolicy("never", "probes=False was asked for")
    if options.probes is True:
        if obstacle := why_not_probed(device):
            raise CLPError(f"probes=True cannot be served: {obstacle}. Use probes=False.")
        return ProbePolicy("always", "probes=True was asked for")
    if not (base.hardware or base.is_own_simulator):
        return ProbePolicy("never", f"{base.name} is not known to run on hardware; try probes=True")
    if options.channels != "auto" or is_fixed_protocol(options):
        reason = "the weights are those of the strategy and channels that were asked for"
        return ProbePolicy("never", reason)
    if trusted:
        return ProbePolicy("never", _TRUSTED)
    obstacle = why_not_probed(device)
    return ProbePolicy("never", obstacle) if obstacle else ProbePolicy("if worthwhile")


def why_not_probed(device: Device) -> str | None:
    """Say why the device's gates cannot be probed, or return ``None`` if they can."""
    if device.assumed_uniform:
        return "the device reports no errors to start from"
    if device.entangler not in (*INTERCHANGEABLE, None):
        return (
            f"probes need one of the gates {INTERCHANGEABLE}, and the device has {device.entangler}"
        )
    try:
        NativeGates(device)
    except CLPError as error:
        return str(error).rstrip(".")
    return None
