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
    """How far the calibration can be trusted, and what happens to circuits.

    Attributes:
        stale: Whether the gates are known to be off it, as they are on hardware.
        stale_readout: Whether readout may be.
        simulated: Whether a simulator follows it to the letter.
        derived: Whether a simulator's noise is made from it, though readout or more may be added.
        measured: The shots of the probes that gave it, or 0.
        idles: Whether qubits decay between gates.
        like_ibm: As in ``BaseTraits``.
        twirl: Who twirls, and what else is done to circuits.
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
        """Compare the base estimator with the calibration."""
        other = (
            base.backend is not None
            and target_of(base.backend) is not calibration.target
            and not calibration.is_current(base.backend)
        )
        measured = measured_shots(calibration.target)
        off = base.hardware or (other and base.is_own_simulator)
        simulator = base.is_own_simulator or base.simulates_width
        return cls(
            stale=off and not measured and isinstance(options.channels, str),
            # Nothing says that a sampler without a backend reads out as the calibration does.
            stale_readout=base.readout != "unknown"
            and (other or not simulator or (base.is_sampler and base.backend is None)),
            simulated=base.plain and not off,
            derived=base.simulates_width
            and not (base.is_own_simulator or other or base.backend is None),
            measured=measured,
            idles=base.idles,
            like_ibm=base.like_ibm,
            twirl=twirl_policy(base, options, calibration),
        )

    @property
    def trusted(self) -> bool:
        """Whether probes would only find the calibration again."""
        return bool(self.measured) or self.simulated

    def drift(self, *, exact: bool) -> float:
        """Return how far each error may be off, as a share.

        An ``ExactEstimator`` that takes shots and has further effects is planned for like hardware.
        """
        if self.measured:
            return spread_after(self.measured)
        true = self.simulated or self.derived or (exact and not self.stale)
        return fitted.MODEL_ACCURACY if true else fitted.DAILY_DRIFT
