"""A device's usable gates and their rates, as tables that whole layouts can index."""

from __future__ import annotations

import functools
import statistics

import numpy as np
import rustworkx as rx

from qiskit_clp._device.calibration import DEAD, Calibration, GateRecord
from qiskit_clp._device.channels import channels_for
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._device.execution import Execution
from qiskit_clp._device.inverses import Inverse, inverse_of
from qiskit_clp._device.substitution import (
    INTERCHANGEABLE,
    Substitute,
    is_free,
    replacement,
    substitutes,
)
from qiskit_clp._device.synthesis import VIRTUAL, Pulses, pulses_of
from qiskit_clp._options import CLPOptions

_ISOTROPIC = ("infidelity", "depolarizing")


class Device:
    """One calibration seen through one choice of channels.

    Args:
        calibration: The device's numbers.
        options: The channels to count.
        idle: Whether qubits decay in the gaps between gates, as they do on hardware.
        execution: How circuits are run. Under a twirl, the errors and durations of the twirled
            gates are those of their units, which include the pulses before them.
        assume_uniform: Whether to give nominal errors to the gates of a device that reports none.

    Attributes:
        pair_channels: The channel of each column of ``pair_table``.
        basis: The one-qubit gates.
        unbounded_basis: Those of them that take any angle.
        counts_idle: Whether the gaps are among the features, as they are with default channels.
        assumed_uniform: Whether the errors are nominal ones. They then tell nothing of how layouts
            differ, so only the folds of one layout can cancel each other.
        alive: Whether each qubit's one-qubit gates work.
        readout: Each qubit's readout error, 0 where none is reported.
        entangler: The two-qubit gate that foreign gates are translated to.
    """

    def __init__(
        self,
        calibration: Calibration,
        options: CLPOptions,
        *,
        idle: bool = False,
        execution: Execution | None = None,
        assume_uniform: bool = False,
    ) -> None:
        reported = calibration
        if assume_uniform and isinstance(options.channels, str):
            calibration = calibration.with_nominal_errors()
        self.assumed_uniform = calibration is not reported
        self.execution, self._bare = execution or Execution(), calibration
        if self.execution.twirl:
            calibration = calibration.with_units(self.pulses)
        self.calibration = calibration
        self.num_qubits = calibration.num_qubits
        self.channels = channels_for(calibration, options)
        self.idle = idle
        self.counts_idle = idle and self.channels.name == "auto"
        self.basis = tuple(sorted(calibration.gates(1)))
        bounded = calibration.target.gate_has_angle_bounds
        self.unbounded_basis = tuple(name for name in self.basis if not bounded(name))
        self.pair_channels = self.channels.pair_channels
        # Between the one-qubit gates of a substitute, noise along an axis acts along another one,
        # so it is a feature of its own. Depolarizing noise has no axis.
        self._axial = [i for i, name in enumerate(self.pair_channels) if name not in _ISOTROPIC]
        suffix = " turned" if self.channels.name == "user" else ""
        self.pair_channels += tuple(self.pair_channels[i] + suffix for i in self._axial)
        pair_gates = calibration.gates(2)
        preferred = [name for name in pair_gates if name in INTERCHANGEABLE] or pair_gates
        self.entangler = preferred[0] if preferred else None
        self.readout = np.array([error or 0.0 for error in calibration.readout_errors()])
        # IBM leaves a qubit that it marks as not operational out of every gate.
        listed = [qubit for name in self.basis for (qubit,) in calibration.records[name]]
        self.alive = np.isin(np.arange(self.num_qubits), listed) | (not listed)
        for name in self.basis:
            for (qubit,), record in calibration.records[name].items():
                self.alive[qubit] &= (record.error or 0) < DEAD
        self._substitutes: dict[str, dict[tuple[int, int], Substitute]] = {}
        self._ways: dict[str, tuple[Substitute, ...]] = {}
        self._way_tables: dict[str, np.ndarray] = {}
        self._duration_tables: dict[str, np.ndarray] = {}
        self._typical_durations: dict[str, float] = {"delay": 1.0}
        self._inverses: dict[str, Inverse | None] = {"delay": Inverse()}
        self._pair_tables: dict[str, np.ndarray] = {}
        self._qubit_tables: dict[str, np.ndarray] = {}

    @functools.cached_property
    def in_full(self) -> Device:
        """The device with every channel that its calibration shows, or the user's own."""
        if self.channels.name in ("auto", "user"):
            return self
        return Device(self._bare, CLPOptions(), idle=self.idle, execution=self.execution)

    @functools.cached_property
    def pulses(self) -> Pulses:
        """The gates that a twirl writes any one-qubit gate with. The device must have them."""
        found = pulses_of(self._bare.gates(1))
        assert found is not None
        return found

    @functools.cached_property
    def distances(self) -> np.ndarray:
        """The number of couplers between each two qubits. Dead ones count: they are still there."""
        records = self.calibration.records
        edges = [(a, b) for name in self.calibration.gates(2) for a, b in records[name]]
        return rx.distance_matrix(graph_of(self.num_qubits, edges), null_value=np.inf)

    def substitutes(self, name: str) -> dict[tuple[int, int], Substitute]:
        """Map each ordered pair where the gate ``name`` can run to the gate that does it."""
        if name not in self._substitutes:
            found: dict[tuple[int, int], Substitute] = {}
            for option in substitutes(name):
                for qubits, record in self.calibration.records.get(option.name, {}).items():
                    a, b = qubits[::-1] if option.flipped else qubits
                    if (
                        (a, b) not in found
                        and (record.error or 0) < DEAD
                        and self.alive[a]
                        and self.alive[b]
                        and (is_free(name, option) or replacement(name, option, self.basis))
                    ):
                        found[a, b] = option
            self._substitutes[name] = found
        return self._substitutes[name]

    def ways(self, name: str) -> tuple[Substitute, ...]:
        """List the substitutes that some edge uses for the gate ``name``."""
        if name not in self._ways:
            self._ways[name] = tuple(sorted(set(self.substitutes(name).values())))
        return self._ways[name]

    def way_table(self, name: str) -> np.ndarray:
        """Return the index in ``ways`` for each ordered pair; 0 where the gate cannot run."""
        if name not in self._way_tables:
            table = np.zeros((self.num_qubits,) * 2, dtype=int)
            for pair, way in self.substitutes(name).items():
                table[pair] = self.ways(name).index(way)
            self._way_tables[name] = table
        return self._way_tables[name]

    def is_dressed(self, name: str) -> bool:
        """Tell whether the gate ``name`` needs added one-qubit gates on some edge."""
        return not all(is_free(name, way) for way in self.ways(name))

    def working_edges(self) -> np.ndarray:
        """Tell for each ordered pair whether the entangler can run there."""
        working = np.zeros((self.num_qubits,) * 2, dtype=bool)
        for pair in self.substitutes(self.entangler) if self.entangler else ():
            working[pair] = True
        return working

    def pair_table(self, name: str) -> np.ndarray:
        """Return a gate's rates as ``[first qubit, second qubit, channel]``; NaN if unusable."""
        if name not in self._pair_tables:
            size = self.num_qubits
            table = np.full((size, size, max(len(self.pair_channels), 1)), np.nan)
            for pair, option in self.substitutes(name).items():
                rates = self.channels.pair_rates(
                    option.name, pair[::-1] if option.flipped else pair
                )
                if rates is None:
                    continue
                if option.flipped and "damping" in self.pair_channels:
                    rates = (rates[0], *rates[3:], *rates[1:3])
                turned = [0.0] * len(self._axial)
                if not is_free(name, option):
                    turned = [rates[i] for i in self._axial]
                    rates = tuple(0.0 if i in self._axial else r for i, r in enumerate(rates))
                table[pair] = (*rates, *turned)
            self._pair_tables[name] = table
        return self._pair_tables[name]

    def qubit_table(self, name: str) -> np.ndarray:
        """Return the rates of a one-qubit instruction as ``[qubit, channel]``."""
        if name not in self._qubit_tables:
            table = np.zeros((self.num_qubits, len(self.channels.qubit_channels)))
            if table.size:
                table[:] = [self.channels.qubit_rates(name, q) for q in range(self.num_qubits)]
            self._qubit_tables[name] = table
        return self._qubit_tables[name]

    def typical_duration(self, name: str) -> float:
        """Return an instruction's median seconds, 0 if none are reported; 1 for a delay."""
        if name not in self._typical_durations:
            records = self.calibration.records.get(name, {}).values()
            known = [record.duration for record in records if record.duration is not None]
            self._typical_durations[name] = statistics.median(known) if known else 0.0
        return self._typical_durations[name]

    def duration_table(self, name: str, width: int) -> np.ndarray:
        """Return an instruction's seconds, with an axis for each qubit; typical where unknown."""
        if name not in self._duration_tables:
            records = self.calibration.records
            found: dict[tuple[int, ...], GateRecord] = records.get(name, {})
            if width == 2:
                found = {
                    pair: records[way.name][pair[::-1] if way.flipped else pair]
                    for pair, way in self.substitutes(name).items()
                }
            table = np.full((self.num_qubits,) * width, self.typical_duration(name))
            for qubits, record in found.items():
                if record.duration is not None and name != "delay":
                    table[qubits] = record.duration
            self._duration_tables[name] = table
        return self._duration_tables[name]

    def is_virtual(self, name: str) -> bool:
        """Tell whether the gate is a mere change of frame here, without noise or duration."""
        if name not in VIRTUAL:
            return False
        records = self.calibration.records[name].values()
        return not (any(r.error or r.duration for r in records) or self.qubit_table(name).any())

    def inverse(self, name: str) -> Inverse | None:
        """Return how folding undoes an instruction; ``None`` if it runs once at any factor."""
        if name not in self._inverses:
            folded = name in self.calibration.records and not self.is_virtual(name)
            target = self.calibration.target
            self._inverses[name] = (
                inverse_of(name, target, self.unbounded_basis) if folded else None
            )
        return self._inverses[name]

    def hosts(self, name: str) -> np.ndarray:
        """Tell for each qubit whether it works and has the one-qubit instruction ``name``."""
        supported = np.zeros(self.num_qubits, dtype=bool)
        supported[[qubit for (qubit,) in self.calibration.records[name]]] = True
        return supported & self.alive
