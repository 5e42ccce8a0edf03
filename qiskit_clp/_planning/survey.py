"""Whether probing the gates is worth its shots, and what the weights need to know of the probes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._design import fitted
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp._device.probe_table import ProbeTable
from qiskit_clp._options import CLPOptions, is_fixed_protocol

_USUAL_PROBES = 12
"""About how many circuits the probes are."""


class Stake(NamedTuple):
    """What one PUB stands to gain from probes.

    Attributes:
        precision: The shot noise of a term.
        shots: Its bill without probes.
        drift: The bias of a term that they could remove.
        rest: The bias that they could not.
        grain: The fewest shots of any one circuit in its job, where the base estimator sets that.
    """

    precision: float
    shots: float
    drift: float
    rest: float
    grain: float


class Probing(NamedTuple):
    """The decision for a run.

    Attributes:
        on: Whether the gates are probed.
        reason: Why.
        shots: The shots of all probes together; 0 where the PUBs name none.
    """

    on: bool
    reason: str
    shots: float = 0.0

    @property
    def drift(self) -> float:
        """The uncertainty that each error is left with, rounded so that runs share designs."""
        left = _left(self.shots) if self.shots else 0.0
        return 2.0 ** (round(2 * math.log2(max(left, fitted.DRIFT_EFFECT))) / 2)

    def __str__(self) -> str:
        return f"{'yes' if self.on else 'no'}: {self.reason}"


NO_WEIGHTS = Probing(False, "there are no weights to solve")
TOO_LITTLE = Probing(False, "they would gain too little for their shots")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Survey:
    """The gate probes of a run.

    Attributes:
        table: What they measure.
        edge_errors: The error that the features assume of each edge of the table.
        qubit_errors: The same for a pulse on each of its qubits.
        idle_rates: ``[qubit, 2]``, the same for ``1 / T1`` and ``1 / T2``.
        reported: The error of each edge as the device reports it, which may count other pulses
            with the gate than the probes do.
    """

    table: ProbeTable
    edge_errors: np.ndarray
    qubit_errors: np.ndarray
    idle_rates: np.ndarray
    reported: np.ndarray

    @classmethod
    def of(cls, table: ProbeTable, device: Device, pulse: str, reported: Calibration) -> Survey:
        """Look up what the features of ``device`` assume of the table's sites."""
        edges = np.zeros(0)
        if len(table.edges):
            assert device.entangler is not None
            edges = device.pair_table(device.entangler).sum(axis=2)[tuple(table.edges.T)]
        lifetimes = [device.calibration.coherence[qubit] for qubit in table.qubits]
        records = reported.records
        given = [
            records[device.substitutes(device.entangler or "")[a, b].name].get((a, b))
            for a, b in table.edges.tolist()
        ]
        return cls(
            reported=np.array([record and record.error for record in given], dtype=float),
            table=table,
            edge_errors=edges,
            qubit_errors=device.qubit_table(pulse)[table.qubits].sum(axis=1),
            idle_rates=np.array([[1 / t if t else 0.0 for t in each] for each in lifetimes]),
        )


def decide(stakes: Sequence[Stake], options: CLPOptions, base: BaseTraits) -> Probing:
    """Decide on the probes of a run, given the PUBs that have weights to solve."""
    if options.probes is False:
        return Probing(False, "probes=False was asked for")
    if not stakes:
        return NO_WEIGHTS
    stakes = [stake for stake in stakes if stake.precision]
    shots, gain = _best_shots(stakes) if stakes else (0.0, 1.0)
    if options.probes is True:
        return Probing(
            True, "probes=True was asked for", shots and max(shots, fitted.ASKED_PROBE_SHOTS)
        )
    if not (base.hardware or base.rehearsal):
        return Probing(False, f"{base.name} is not known to run on hardware; try probes=True")
    if options.channels != "auto" or is_fixed_protocol(options):
        return Probing(
            False, "the weights are those of the strategy and channels that were asked for"
        )
    if not stakes:
        return Probing(False, "the values are exact, and show what the calibration alone gives")
    return _for_gain(gain, shots)


def second_look(stakes: Sequence[Stake]) -> Probing | None:
    """Return probes that are worth designing for, where :func:`decide` may have undervalued them.

    It judges a design that was made for a stale calibration. Such a design gives up cancelling what
    drift would undo anyway, so probes can also remove much of what counts there as the rest.
    """
    stakes = [
        s._replace(drift=math.hypot(s.drift, s.rest), rest=0.0) for s in stakes if s.precision
    ]
    if not any(s.drift > s.precision <= fitted.COARSE_PRECISION for s in stakes):
        return None
    shots, gain = _best_shots(stakes)
    return Probing(True, "", shots) if gain >= fitted.WORTH_PROBING else None


def compare(plain: Sequence[Stake], probed: Sequence[Stake], shots: float) -> Probing:
    """Decide between the designs that were made without probes and for probes of so many shots."""
    without, within = np.array(plain).T, np.array(probed).T
    noise, share = np.mean(without[0] ** 2), without[1].sum() / (within[1].sum() + shots)
    before, after = ((each[2:4] ** 2).sum(axis=0).mean() for each in (without, within))
    return _for_gain(math.sqrt((noise * share + before) / (noise + after)), shots)


def resized(probing: Probing, probed: Sequence[Stake]) -> Probing:
    """Give the probes more shots if the designs that were made for them call for that.

    Those lean harder on the measured errors than designs for a stale calibration, and their bill
    may be many times larger.
    """
    scale = fitted.DAILY_DRIFT / probing.drift
    if not (stakes := [s._replace(drift=s.drift * scale) for s in probed if s.precision]):
        return probing
    return probing._replace(shots=max(_best_shots(stakes)[0], probing.shots))


def _for_gain(gain: float, shots: float) -> Probing:
    if gain < fitted.WORTH_PROBING:
        return TOO_LITTLE
    return Probing(
        True, f"they are predicted to cut the error {gain:.2g} times at equal shots", shots
    )


def _left(shots: float | np.ndarray) -> float:
    """Return the relative uncertainty of a typical error after probes of so many shots."""
    return (fitted.DAILY_DRIFT**-2 + shots / fitted.PROBE_VARIANCE) ** -0.5


def _best_shots(stakes: Sequence[Stake]) -> tuple[float, float]:
    """Return the best shots for the probes, and how far they cut the error at an equal bill."""
    precisions, bills, drifts, rests, grains = np.array(stakes).T
    bill, noise = bills.sum(), np.mean(precisions**2)
    drift, rest = np.mean(drifts**2), np.mean(rests**2)
    # A run at a coarse precision is meant to be cheap, so probes may add only a little to it.
    coarse = precisions.min() > fitted.COARSE_PRECISION
    most = min(bill * (fitted.SLIGHT_PROBE_SHARE if coarse else 1.0), fitted.MOST_PROBE_SHOTS)
    least = max(fitted.LEAST_PROBE_SHOTS, _USUAL_PROBES * grains.min())
    if (coarse and most < least) or most < fitted.LEAST_PROBE_SHOTS:
        return fitted.LEAST_PROBE_SHOTS, 1.0
    shots = np.geomspace(fitted.LEAST_PROBE_SHOTS, most, 200)
    probed = noise + rest + drift * (_left(shots) / fitted.DAILY_DRIFT) ** 2
    # Without probes, their shots would go to the PUBs.
    unprobed = noise * bill / (bill + shots) + rest + drift
    best = int(np.argmin(probed + noise * shots / bill))
    return float(shots[best]), float(np.sqrt(unprobed[best] / probed[best]))
