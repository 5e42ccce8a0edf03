"""What a plan takes a base estimator's device to be, beyond its calibration."""

from __future__ import annotations

from typing import NamedTuple

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design import fitted
from qiskit_clp._design.problem import spread_after
from qiskit_clp._device.calibration import Calibration, target_of
from qiskit_clp._options import CLPOptions
from qiskit_clp._planning.twirl import TwirlPolicy, twirl_policy
from qiskit_clp._probes.measured_target import measured_shots


class Assumptions(NamedTuple):
    """How far the calibration can be trusted, and what the base estimator does to circuits.

    Attributes:
        stale: Whether the gates' errors are known to be off the calibration: on hardware, or on an
            ``ExactEstimator`` with another calibration. It is false if probes gave the calibration,
            or if the user gave the rates.
        stale_readout: Whether the readout errors may be off the calibration.
        simulated: Whether the base is an ``ExactEstimator`` with exactly the calibration's gate
            errors, and none of the effects that hardware adds.
        derived: Whether the base is another simulator whose noise is made from the calibration,
            though it may add readout error or more.
        measured: The shots of the probes that gave the calibration, or 0 if none did.
        idles: Whether qubits may decay between gates.
        like_ibm: Whether the gates have coherent errors, and each reported two-qubit error includes
            a layer of one-qubit gates.
        twirl: Who twirls the gates, and what else is done to circuits on their way to the device.
    """

    stale: bool
    stale_readout: bool
    simulated: bool
    derived: bool
    measured: int
    idles: bool
    like_ibm: bool
    twirl: TwirlPolicy

    @classmethod
    def of(cls, calibration: Calibration, base: BaseTraits, options: CLPOptions) -> Assumptions:
        """Compare the base estimator's device with the calibration that the plan is made from."""
        other_device = (
            base.backend is not None
            and target_of(base.backend) is not calibration.target
            and not calibration.is_current(base.backend)
        )
        measured = measured_shots(calibration.target)
        gates_differ = base.hardware or (other_device and base.is_own_simulator)
        simulator = base.is_own_simulator or base.simulates_width
        return cls(
            stale=gates_differ and not measured and isinstance(options.channels, str),
            # Nothing says that a sampler without a backend reads out as the calibration does.
            stale_readout=base.readout != "unknown"
            and (other_device or not simulator or (base.is_sampler and base.backend is None)),
            simulated=base.no_effects and not gates_differ,
            derived=base.simulates_width
            and not (base.is_own_simulator or other_device or base.backend is None),
            measured=measured,
            idles=base.idles,
            like_ibm=base.like_ibm,
            twirl=twirl_policy(base, options, calibration),
        )

    @property
    def trusted(self) -> bool:
        """Whether the calibration is so accurate that probes would only measure it again."""
        return bool(self.measured) or self.simulated

    def drift(self, *, exact: bool) -> float:
        """Return how far each true error may be off its calibration, as a share of that error.

        An ``ExactEstimator`` that takes shots and has further effects is planned for like hardware.

        Args:
            exact: Whether the values are to have no shot noise. The calibration is then taken as
                true, unless it is known to be stale.
        """
        if self.measured:
            return spread_after(self.measured)
        calibration_holds = self.simulated or self.derived or (exact and not self.stale)
        return fitted.MODEL_ACCURACY if calibration_holds else fitted.DAILY_DRIFT
