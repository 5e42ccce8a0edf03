"""The input of every strategy."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Literal

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._device.device import Device
from qiskit_clp._options import CLPOptions

MOST_EXPERIMENTS = 24
USUAL_OVERHEAD = 15.0
_REFUSED_OVERHEAD = 500.0


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that a design depends on. Equal problems for equal terms have the same design.

    Attributes:
        footprint: The circuit's gate counts.
        device: The device.
        options: The user's options, which are those that the device was made with.
        exact: Whether the values are to have no shot noise, or an unknown amount.
        budgeted: Whether the shots are given. Weights that cost much then only add to the error.
        equal_shots: Whether every experiment must get the same number of shots.
        noisy_readout: Whether readout error costs shots, corrected or not.
        worst_readout: Qubits with a larger readout error are left out.
        drift: How far each gate's true error may be off its calibration, as a share.
        uneven: Whether each edge may have its own mix of Pauli errors.
        may_probe: Whether probes can measure the errors, if they are worth their shots.
        references: Whether references measure each variant's noise.
        injection: Whether variants may have noise injected; ``True`` if some must.
        copies: The most variants in one experiment.
        most_experiments: The most experiments of a packed design.
        layouts: The only layouts that may be used, on slots, if the user has named them.
    """

    footprint: Footprint
    device: Device
    options: CLPOptions = dataclasses.field(compare=False)
    _: dataclasses.KW_ONLY
    exact: bool = True
    budgeted: bool = False
    equal_shots: bool = False
    noisy_readout: bool = False
    worst_readout: float = dataclasses.field(default_factory=lambda: fitted.BAD_READOUT)
    drift: float = dataclasses.field(default_factory=lambda: fitted.MODEL_ACCURACY)
    uneven: bool = False
    may_probe: bool = False
    references: bool = False
    injection: Literal["auto"] | bool = False
    copies: int = 1
    most_experiments: int = MOST_EXPERIMENTS
    layouts: tuple[tuple[int, ...], ...] | None = None

    @property
    def cyclic(self) -> bool:
        """Whether the options ask for the cyclic strategy."""
        return self.options.strategy == "cyclic" or self.options.cycles is not None

    @property
    def channels_are_named(self) -> bool:
        """Whether the user has named the channels, each of which is then to cancel at each site."""
        return self.options.channels != "auto"

    @property
    def by_slot(self) -> bool:
        """Whether the features are each slot's two channels, as ``slot_noise`` makes them."""
        return self.references or bool(self.injection)

    @property
    def overhead_limit(self) -> float:
        """The overhead beyond which a design is refused."""
        return self.options.max_overhead or _REFUSED_OVERHEAD

    @property
    def wanted_overhead(self) -> float:
        """The overhead that weights keep within, if any can."""
        return self.overhead_limit if self.budgeted else self.options.max_overhead or USUAL_OVERHEAD

    def shot_costs(self, layouts: np.ndarray, supports: np.ndarray) -> np.ndarray:
        """Return ``[term, layout]``, the factor by which undoing readout raises the variance."""
        contrasts = 1 - 2 * self.noisy_readout * self.device.readout[layouts]
        return np.exp(np.minimum(-2 * supports @ np.log(np.maximum(contrasts, 0.05)).T, 40))

    def spread(self, probe_shots: float) -> float:
        """Return how far a typical error may be off after probes of so many shots in all."""
        return min(spread_after(probe_shots), self.drift)

    @property
    def gates(self) -> list[str]:
        """The two-qubit gates of the circuit."""
        return sorted({name for name, *_ in self.footprint.pairs})

    @property
    def coupling(self) -> Coupling:
        """The edges that run every two-qubit gate of the circuit."""
        return self.coupling_for(self.gates)

    @property
    def near(self) -> np.ndarray:
        """``[qubit, qubit]``, whether two qubits are too close to be in different copies."""
        return self.device.distances <= self.options.buffer

    def coupling_for(self, gates: list[str]) -> Coupling:
        """Return the edges that run all of ``gates``, among the qubits that suit the circuit."""
        singles = tuple(sorted({name for name, *_ in self.footprint.singles}))
        return _coupling(self.device, tuple(gates), singles, self.worst_readout)

    def allowing(self, worst_readout: float) -> Problem:
        """Return the problem with another bound on the readout error."""
        return dataclasses.replace(self, worst_readout=worst_readout)


def spread_after(probe_shots: float) -> float:
    """Return how far a day-old error may be off, as a share, once probes have measured it."""
    measured = (fitted.DAILY_DRIFT**-2 + probe_shots / fitted.PROBE_VARIANCE) ** -0.5
    return min(math.hypot(measured, fitted.PROBE_TO_CIRCUIT), fitted.DAILY_DRIFT)


@functools.lru_cache(maxsize=8)
def _coupling(
    device: Device, gates: tuple[str, ...], singles: tuple[str, ...], worst_readout: float
) -> Coupling:
    if not gates and device.entangler is not None:
        gates = (device.entangler,)
    edges = np.full((device.num_qubits,) * 2, 0.0 if gates else np.nan)
    for name in gates:
        edges += np.abs(device.pair_table(name)).sum(axis=2)
    usable = device.alive & (device.readout <= worst_readout)
    qubits = np.zeros(device.num_qubits)
    for name in singles:
        usable &= device.hosts(name)
        if name != "delay":
            qubits += np.abs(device.qubit_table(name)).sum(axis=1)
    return Coupling(edges, np.where(usable, qubits, np.nan))
