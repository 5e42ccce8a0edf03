"""The input of every strategy: the circuit's gate counts, the device, and how the run is made.

A *slot* is an active qubit of the circuit, and a *layout* gives the physical qubit of each slot. A
*variant* is the circuit on one layout: as it is, folded, or with injected noise. An *experiment* is
one circuit that is sent, with one or more variants side by side as its *copies*. The *overhead* of
a design is the factor by which it needs more shots than one layout for the same shot noise.
"""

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
"""The default bound on the experiments of a packed design."""
USUAL_OVERHEAD = 15.0
"""The overhead that weights keep within if any can, without a budget or ``max_overhead``."""
_REFUSED_OVERHEAD = 500.0
"""The overhead beyond which a design is refused, unless the user has set ``max_overhead``."""


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that a design depends on. Equal problems for equal terms have the same design.

    Attributes:
        footprint: The circuit's gate counts.
        device: The device's gates and their error rates.
        options: The user's options. ``device`` was made with them, so comparisons leave them out.
        exact: Whether the values are to have no shot noise, or an unknown amount.
        budgeted: Whether the total shots are given. A large overhead then raises the shot noise and
            not the shots.
        equal_shots: Whether every experiment must get the same number of shots.
        noisy_readout: Whether readout error raises the shots that a precision takes, whether it is
            corrected or not.
        worst_readout: Qubits with a larger readout error are left out.
        drift: The relative standard deviation of each gate's true error about its calibration.
        uneven: Whether each edge may have its own mix of Pauli errors.
        may_probe: Whether probes can measure the errors, if they are worth their shots.
        references: Whether references measure each variant's noise.
        injection: Whether variants may have noise injected (``"auto"``), some must (``True``), or
            none may (``False``).
        copies: The most variants in one experiment.
        most_experiments: The most experiments of a packed design.
        layouts: ``[layout][slot]``, the only layouts that may be used, if the user has named them.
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
        """Whether the features are each slot's phase flips and bit flips, as in ``slot_noise``."""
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
        """Return ``[term, layout]``, the factor by which undoing readout error raises the variance.

        A readout error ``p`` shrinks a term by ``1 - 2 p`` for each qubit that it is measured on.
        That contrast is taken to be at least 0.05, and the result is capped, to keep it finite.

        Args:
            layouts: ``[layout, slot]``, the physical qubits.
            supports: ``[term, slot]``, whether each term is measured on each slot.
        """
        contrasts = 1 - 2 * self.noisy_readout * self.device.readout[layouts]
        return np.exp(np.minimum(-2 * supports @ np.log(np.maximum(contrasts, 0.05)).T, 40))

    def spread(self, probe_shots: float) -> float:
        """Return the relative standard deviation of a typical error rate after probes.

        ``probe_shots`` is the shots of all probes together. The result is never above ``drift``.
        """
        return min(spread_after(probe_shots), self.drift)

    @property
    def gates(self) -> list[str]:
        """The names of the circuit's two-qubit gates."""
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
        """Return the problem that may use qubits with a readout error up to ``worst_readout``."""
        return dataclasses.replace(self, worst_readout=worst_readout)


def spread_after(probe_shots: float) -> float:
    """Return the relative standard deviation of a day-old error rate, once probes have measured it.

    A day's drift and the shot noise of the probes, with ``probe_shots`` in all, combine by their
    inverse variances. The difference between a gate's error in a probe and in the user's circuit is
    added in quadrature. The result is never above a day's drift.
    """
    measured = (fitted.DAILY_DRIFT**-2 + probe_shots / fitted.PROBE_VARIANCE) ** -0.5
    return min(math.hypot(measured, fitted.PROBE_TO_CIRCUIT), fitted.DAILY_DRIFT)


@functools.lru_cache(maxsize=8)
def _coupling(
    device: Device, gates: tuple[str, ...], singles: tuple[str, ...], worst_readout: float
) -> Coupling:
    """Return the graph of the qubits and edges that a circuit can use, with their errors.

    Args:
        device: The device.
        gates: The two-qubit gates that every edge must run. If there are none, the device's usual
            one stands in.
        singles: The one-qubit instructions that every qubit must have.
        worst_readout: Qubits with a larger readout error are left out.
    """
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
