"""A device's usable gates and their error rates, as tables that whole layouts can index.

A *layout* is a choice of physical qubits for a circuit. A gate's error is split into *rates*, one
for each noise *channel*, such as depolarizing, damping and dephasing. Summed over a circuit's
gates, the rates give the features ``x_lf`` of equation (1) in docs/explanation/method.rst.

Where an edge lacks a two-qubit gate in the wanted direction, a *substitute* runs in its place: a
native gate of that edge, between one-qubit gates if need be. Under a twirl, a *unit* is a two-qubit
gate together with the one-qubit pulses that the twirl puts before it.
"""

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
"""The channels that have no axis, so that one-qubit gates round a gate do not change them."""


class Device:
    """The gates of one calibration, with their errors split into one choice of channels.

    Args:
        calibration: The errors, durations and coherence times that the device reports.
        options: The estimator's options, of which ``channels`` and ``single_qubit_errors`` say
            which errors are counted.
        idle: Whether qubits decay in the gaps between gates, as they do on hardware.
        execution: How circuits are run. Under a twirl, the errors and durations of the twirled
            gates are those of their units, which include the pulses before them.
        assume_uniform: Whether to give nominal errors to the gates of a device that reports none.

    Attributes:
        calibration: The calibration in force, with any nominal errors and units.
        channels: The source of each single gate's rates.
        pair_channels: The name of each entry along the channel axis of ``pair_table``. Each channel
            with an axis comes a second time at the end, for the edges where the gate is a
            substitute between one-qubit gates.
        basis: The names of the one-qubit gates.
        unbounded_basis: The one-qubit gates whose angles, if they have any, are not bounded.
        counts_idle: Whether decay in the gaps between gates is among the features. It is if qubits
            decay there and the channels are the default ones.
        assumed_uniform: Whether the errors are nominal ones. They then tell nothing of how layouts
            differ, so noise can be cancelled only by folding the gates of one layout.
        alive: ``[qubit]``, whether the qubit's one-qubit gates work.
        readout: ``[qubit]``, the readout error, 0 where none is reported.
        entangler: The native two-qubit gate that other gates are translated to, if there is any.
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
        # The one-qubit gates round a substitute turn the axis of its noise. The turned noise has
        # another effect on the circuit, so it gets channels of its own.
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
    def with_all_channels(self) -> Device:
        """This device with the default channels, which are all that its calibration shows.

        A device that has the default channels, or the user's own rates, is returned as it is.
        """
        if self.channels.name in ("auto", "user"):
            return self
        return Device(self._bare, CLPOptions(), idle=self.idle, execution=self.execution)

    @functools.cached_property
    def pulses(self) -> Pulses:
        """The native gates in which a twirl writes any one-qubit gate, which must exist."""
        found = pulses_of(self._bare.gates(1))
        assert found is not None
        return found

    @functools.cached_property
    def distances(self) -> np.ndarray:
        """``[qubit, qubit]``, the couplers on the shortest path; infinite if there is no path.

        Couplers with a dead gate count, since they are physically still there.
        """
        records = self.calibration.records
        edges = [(a, b) for name in self.calibration.gates(2) for a, b in records[name]]
        return rx.distance_matrix(graph_of(self.num_qubits, edges), null_value=np.inf)

    def substitutes(self, name: str) -> dict[tuple[int, int], Substitute]:
        """Map each ordered pair where the gate ``name`` can run to the native gate that runs it.

        That is the gate itself where it works, and otherwise the best working substitute.
        """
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
        """List the distinct native gates and directions by which edges run the gate ``name``."""
        if name not in self._ways:
            self._ways[name] = tuple(sorted(set(self.substitutes(name).values())))
        return self._ways[name]

    def way_table(self, name: str) -> np.ndarray:
        """Return ``[first qubit, second qubit]``, the index into ``ways(name)`` of each pair.

        A pair where the gate cannot run has 0 too.
        """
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
        """Return ``[first qubit, second qubit]``, whether the entangler can run on the pair."""
        working = np.zeros((self.num_qubits,) * 2, dtype=bool)
        for pair in self.substitutes(self.entangler) if self.entangler else ():
            working[pair] = True
        return working

    def pair_table(self, name: str) -> np.ndarray:
        """Return ``[first qubit, second qubit, channel]``, the rates of a two-qubit gate.

        Rates from a calibration are average gate infidelities. They are NaN where the gate cannot
        run or its rates are unknown. ``pair_channels`` names the channels.
        """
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
                    # The native gate's qubits are swapped, and so are their damping and dephasing.
                    rates = (rates[0], *rates[3:], *rates[1:3])
                turned = [0.0] * len(self._axial)
                if not is_free(name, option):
                    turned = [rates[i] for i in self._axial]
                    rates = tuple(0.0 if i in self._axial else r for i, r in enumerate(rates))
                table[pair] = (*rates, *turned)
            self._pair_tables[name] = table
        return self._pair_tables[name]

    def qubit_table(self, name: str) -> np.ndarray:
        """Return ``[qubit, channel]``, a one-qubit instruction's rates; per second for a delay."""
        if name not in self._qubit_tables:
            table = np.zeros((self.num_qubits, len(self.channels.qubit_channels)))
            if table.size:
                table[:] = [self.channels.qubit_rates(name, q) for q in range(self.num_qubits)]
            self._qubit_tables[name] = table
        return self._qubit_tables[name]

    def typical_duration(self, name: str) -> float:
        """Return an instruction's median duration in seconds, or 0 if none is reported.

        A delay has 1, since its amount is itself counted in seconds.
        """
        if name not in self._typical_durations:
            records = self.calibration.records.get(name, {}).values()
            known = [record.duration for record in records if record.duration is not None]
            self._typical_durations[name] = statistics.median(known) if known else 0.0
        return self._typical_durations[name]

    def duration_table(self, name: str, width: int) -> np.ndarray:
        """Return an instruction's duration in seconds, as ``[qubit]`` or ``[qubit, qubit]``.

        A two-qubit gate has the duration of its substitute, without the one-qubit gates round it.
        Where no duration is reported, ``typical_duration`` stands in.

        Args:
            name: The instruction's name.
            width: Its number of qubits, 1 or 2.
        """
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
        """Tell whether a gate is a rotation about Z that has no noise and no duration here."""
        if name not in VIRTUAL:
            return False
        records = self.calibration.records[name].values()
        return not (any(r.error or r.duration for r in records) or self.qubit_table(name).any())

    def inverse(self, name: str) -> Inverse | None:
        """Return how folding, which runs ``G G^-1 G`` for a gate ``G``, writes the inverse.

        The result is ``None`` for an instruction that is not folded, and so runs once at any fold
        factor: one that is virtual, is not the device's, or has no inverse with the same noise.
        """
        if name not in self._inverses:
            folded = name in self.calibration.records and not self.is_virtual(name)
            target = self.calibration.target
            self._inverses[name] = (
                inverse_of(name, target, self.unbounded_basis) if folded else None
            )
        return self._inverses[name]

    def hosts(self, name: str) -> np.ndarray:
        """Return ``[qubit]``, whether the qubit works and has the instruction ``name``."""
        supported = np.zeros(self.num_qubits, dtype=bool)
        supported[[qubit for (qubit,) in self.calibration.records[name]]] = True
        return supported & self.alive
