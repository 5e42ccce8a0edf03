"""The input of every strategy."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.footprint import Footprint
from qiskit_clp._device.coupling import Coupling
from qiskit_clp._device.device import Device
from qiskit_clp._options import CLPOptions


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that a design depends on. Equal problems have the same design.

    Attributes:
        footprint: The circuit's gate counts.
        device: The device.
        options: The user's options, which are those that the device was made with.
        precision: The shot noise of the mitigated value of one Pauli term.
        equal_shots: Whether every experiment must get the same number of shots.
        noisy_readout: Whether readout error costs shots, corrected or not.
        term_weight: The typical number of qubits in a term, where readout error costs shots.
        worst_readout: Qubits with a larger readout error are left out.
        drift: How far each gate's true error may be off its calibration, as a share.
        stale: Whether it is known that they can be off. A simulator's may not be.
        probed: Whether probes will bring the uncertainty down to ``drift``.
        copies: The most variants in one experiment.
        most_experiments: The most experiments of a packed or folded design.
        thrifty: Whether a packed design keeps to a small overhead, as drift would undo what more
            buys.
        layouts: The only layouts that may be used, on slots, if the user has named them.
        alone: Whether to run the quietest layout alone.
    """

    footprint: Footprint
    device: Device
    options: CLPOptions = dataclasses.field(compare=False)
    _: dataclasses.KW_ONLY
    precision: float = 0.0
    equal_shots: bool = False
    noisy_readout: bool = False
    term_weight: int = 2
    worst_readout: float = fitted.BAD_READOUT
    drift: float = 0.0
    stale: bool = False
    probed: bool = False
    copies: int = 1
    most_experiments: int = fitted.MOST_EXPERIMENTS
    thrifty: bool = True
    layouts: tuple[tuple[int, ...], ...] | None = None
    alone: bool = False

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
