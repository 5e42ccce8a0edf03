"""Short experiments that measure the errors of chosen qubits and edges."""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from qiskit_clp._circuits.folding import Folds
from qiskit_clp._circuits.packing import side_by_side
from qiskit_clp._circuits.twirling import Twirled
from qiskit_clp._design import fitted
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.channels import DeviceChannels
from qiskit_clp._device.coupling import graph_of
from qiskit_clp._device.device import Device
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._device.substitution import INTERCHANGEABLE
from qiskit_clp._errors import CLPError
from qiskit_clp._options import CLPOptions
from qiskit_clp._probes.native_gates import NativeGates
from qiskit_clp._probes.sequences import CYCLE, LONGEST, pair_sequence
from qiskit_clp._probes.table import UNREAD, DriftPrior, ProbeTable

PAYLOAD = 100_000
"""About how many instructions all probes together may hold, barriers included."""

# A decay to exp(-0.8) tells the most per shot. Aiming below that costs 4% of the information, and
# keeps most of it on a device that is twice as noisy as reported.
_DECAY = 0.6
_ROUND, _MOST_PULSES = 12, 1200
# Instructions for each measured gate: the gate, its barrier, and its share of the steering.
_PER_PULSE, _PER_GATE = 2.25, {"cz": 3.2, "cx": 3.9, "ecr": 3.9}
_PER_UNIT, _MOST_UNITS = 11.0, 4 * CYCLE
# With more colours than a square lattice has, each gets one long run and not two.
_FEW_COLOURS = 4
# A longer wait would add much to the time of a shot, and so to the bill.
_LONGEST_WAIT, _LONGEST_WAIT_IN_PULSES = 100e-6, 1000
_VARIANTS = 2
# The rates that a probe is sized for where the calibration reports none; the last is in hertz.
_USUAL_EDGE, _USUAL_PULSE, _USUAL_IDLE = 5e-3, 3e-4, 1e4


class GateProbe(NamedTuple):
    """One experiment.

    Attributes:
        circuit: As wide as the device, in native gates and without measurements.
        terms: Pauli terms as letters and physical qubits. All letters are Z.
        twirls: The twirl of each pair, if we twirl them.
    """

    circuit: QuantumCircuit
    terms: list[tuple[str, tuple[int, ...]]]
    twirls: tuple[Twirled, ...]


def build_probes(
    device: Device,
    *,
    qubits: Iterable[int],
    edges: Iterable[Iterable[int]],
    idle: bool,
    seed: int | None,
    payload: int = PAYLOAD,
    width: int | None = None,
    thorough: bool = True,
    assumed: Device | None = None,
    reported: Calibration | None = None,
) -> tuple[list[GateProbe], ProbeTable]:
    """Return the probes of some qubits and edges, and the table for their fit.

    Args:
        device: The calibration, which sets the length of each sequence.
        qubits: The qubits to measure. Those of the edges are added.
        edges: The pairs to measure, in any order. A pair is measured once, in one direction.
        idle: Whether to measure T1 and T2.
        seed: Picks among equally good sequences.
        payload: About how many instructions to allow. On a large device this is what limits the
            lengths, and so the precision. The shortest sequences are kept even if they exceed it.
        width: The most qubits that one probe may use.
        thorough: Whether to measure pulses and T1 even under a twirl, which needs neither.
        assumed: The device with the errors that the variants' features have; by default ``device``.
        reported: The calibration as the backend gives it; by default that of ``device``.

    Raises:
        CLPError: If a site does not work, or the device's gates cannot express the probes.
    """
    schedule = _ProbeSchedule(device, width or device.num_qubits)
    everything = thorough or not device.execution.twirl
    fields = schedule.fill(
        qubits, edges, idle=idle, seed=seed, payload=payload, everything=everything
    )

    fields |= _expectations(fields, assumed or device, reported or device.calibration)
    pieces: dict[tuple, QuantumCircuit | Twirled] = {}

    def piece(run: _SiteSequence) -> QuantumCircuit | Twirled:
        key = (run.write.func, run.write.args, *run.write.keywords.values())
        if key not in pieces:
            ours = len(run.site) == 2 and device.execution.twirl == OWN_TWIRL
            pieces[key] = Twirled(run.write(), device, Folds()) if ours else run.write()
        return pieces[key]

    probes = []
    for runs in schedule.probes:
        terms: list[tuple[str, tuple[int, ...]]] = []
        for site, _ in runs:
            terms += [("Z", (qubit,)) for qubit in site] + [("ZZ", site)] * (len(site) - 1)
        packed = side_by_side(((piece(run), run.site) for run in runs), device)
        probes.append(GateProbe(packed.circuit, terms, packed.twirls))
    return probes, ProbeTable(**fields)


def _expectations(
    fields: dict[str, np.ndarray], device: Device, reported: Calibration
) -> dict[str, np.ndarray]:
    """Return the fields of ``ProbeTable`` that say what is assumed and reported of its sites."""
    qubits, edges, gate = fields["qubits"], fields["edges"], device.entangler or ""
    lifetimes = [device.calibration.coherence[qubit] for qubit in qubits]
    given = [
        reported.records[device.substitutes(gate)[a, b].name].get((a, b)) for a, b in edges.tolist()
    ]
    return {
        "edge_errors": np.array([device.pair_table(gate)[a, b].sum() for a, b in edges]),
        "qubit_errors": device.qubit_table(NativeGates(device).pulse)[qubits].sum(axis=1),
        "idle_rates": np.array([[1 / t if t else 0.0 for t in each] for each in lifetimes]),
        "reported": np.array([record and record.error for record in given], dtype=float),
    }


def colour_edges(edges: list[tuple[int, int]]) -> list[int]:
    """Give each edge a colour that no edge on the same qubit has, with few colours in all."""
    if not edges:
        return []
    from qiskit_addon_utils.coloring import auto_color_edges

    greedy = auto_color_edges(edges)
    colours = [greedy[edge] for edge in edges]
    degree = max(Counter(qubit for edge in edges for qubit in edge).values())
    if max(colours) >= degree:
        # Each spare colour would cost circuits. A bipartite graph needs none, and any other one.
        graph = graph_of(max(map(max, edges)) + 1, edges)
        bipartite = rx.is_bipartite(graph)
        best = (rx.graph_bipartite_edge_color if bipartite else rx.graph_misra_gries_edge_color)(
            graph
        )
        colours = min(colours, [best[i] for i in range(len(edges))], key=lambda c: len(set(c)))
    return np.unique(colours, return_inverse=True)[1].tolist()


class _SiteSequence(NamedTuple):
    site: tuple[int, ...]
    write: functools.partial[QuantumCircuit]


class _ProbeSchedule:
    """Which sequence runs where, in which probe."""

    def __init__(self, device: Device, width: int) -> None:
        self._device, self._native, self._width = device, NativeGates(device), width
        self._channels = DeviceChannels(device.calibration, CLPOptions())
        self.probes: list[list[_SiteSequence]] = []
        self._sizes: list[int] = []

    def fill(
        self,
        qubits: Iterable[int],
        edges: Iterable[Iterable[int]],
        *,
        idle: bool,
        seed: int | None,
        payload: int,
        everything: bool,
    ) -> dict[str, np.ndarray]:
        """Add the probes, and return the fields of their table that describe them."""
        device = self._device
        pairs = sorted({tuple(sorted(map(int, edge))) for edge in edges})
        self._qubits = sorted({*map(int, qubits), *(qubit for pair in pairs for qubit in pair)})
        working = np.flatnonzero(device.hosts(self._native.pulse))
        if broken := sorted(set(self._qubits) - set(working.tolist())):
            raise CLPError(
                f"Probes need working qubits, but {broken} are dead or not on the device. "
                "Leave them out."
            )
        fields, spent = self._add_edges(
            pairs, fitted.PROBE_EDGE_SHARE * payload, np.random.default_rng(seed)
        )
        fields |= self._add_qubits(payload - spent if everything else None)
        fields |= self._add_idling(self._qubits if idle else [], t1=everything)
        return fields | {
            "flipped_waits": np.array(True),
            "sizes": np.array(self._sizes, dtype=int),
            "qubits": np.array(self._qubits, dtype=int),
            "contrast": 1 - 2 * device.readout[self._qubits],
            "drift": np.array(dataclasses.astuple(DriftPrior.as_fitted())),
        }

    def _add(self, runs: list[_SiteSequence]) -> np.ndarray:
        """Add the probes of some like sites, and return the indices of their terms."""
        start = sum(self._sizes)
        step = self._width // len(runs[0].site) if runs else 1
        for first in range(0, len(runs), step):
            self.probes.append(runs[first : first + step])
            self._sizes.append(sum(2 ** len(run.site) - 1 for run in self.probes[-1]))
        return np.arange(start, sum(self._sizes))

    def _add_edges(
        self, pairs: list[tuple[int, ...]], payload: float, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], float]:
        gates = [self._native_gate(pair) for pair in pairs]
        edges = [edge for _, edge in gates]
        records = self._device.calibration.records
        prior = _prior(
            [records[name][edge].error for name, edge in gates],
            [sum(self._channels.pair_rates(name, edge) or ()) for name, edge in gates],
            usual=_USUAL_EDGE,
            drift=fitted.GATE_DRIFT_SCALE,
        )
        colours = np.array(colour_edges(edges), dtype=int)
        count = colours.max(initial=-1) + 1
        wanted = _DECAY / (4 / 3 * prior[:, 1])
        if twirled := bool(self._device.execution.twirl):
            # The frames cancel the pull of relaxation. All edges take equally long, as the
            # runtime would twirl those that have ended, and are short enough to tell a dead one.
            costs = np.full(len(edges), _PER_UNIT)
            signs: tuple[int, ...] = (1,)
            typical = np.full(len(edges), np.median(wanted) if len(edges) else 0.0)
            lengths = _lengths(typical, costs, payload, unit=CYCLE, most=_MOST_UNITS)[:, None]
        else:
            costs = np.array([_PER_GATE[name] for name, _ in gates])
            signs = (1, 1, -1) if count <= _FEW_COLOURS else (1, 1)
            # The short run tells a dead edge from a much noisier one, so it must keep its signal.
            short = np.where(wanted < CYCLE, 2, CYCLE)
            left = payload - max(_PER_GATE.values()) * short.sum()
            long = _lengths(wanted, costs * (len(signs) - 1), left, unit=CYCLE, most=LONGEST)
            lengths = np.column_stack([short, *[long] * (len(signs) - 1)])

        terms, pulses = np.zeros((*lengths.shape, 3), dtype=int), np.zeros_like(lengths)
        variants = rng.integers(_VARIANTS, size=len(edges)).tolist()
        for colour in range(count):
            members = np.flatnonzero(colours == colour)
            for column, sign in enumerate(signs):
                runs = []
                for index in members:
                    name, edge = gates[index]
                    layers = pair_sequence(
                        name,
                        int(lengths[index, column]),
                        sign=sign,
                        variant=variants[index],
                        virtual=self._native.turn is not None,
                    )
                    pulses[index, column] = 0 if twirled else sum(each[0].pulse for each in layers)
                    runs.append(_run(edge, self._native.pair_circuit, name, layers))
                terms[members, column] = self._add(runs).reshape(-1, 3)
        fields = {
            "edges": np.array(edges, dtype=int).reshape(-1, 2),
            "edge_terms": terms,
            "edge_lengths": lengths,
            "edge_pulses": pulses,
            "edge_signs": np.tile(signs, (len(edges), 1)),
            "edge_prior": prior,
        }
        return fields, float(costs @ lengths.sum(axis=1))

    def _native_gate(self, pair: tuple[int, ...]) -> tuple[str, tuple[int, int]]:
        entangler = self._device.entangler
        if entangler not in INTERCHANGEABLE:
            raise CLPError(
                f"Probes need one of the gates {list(INTERCHANGEABLE)}, but the device's two-qubit "
                f"gates are {self._device.calibration.gates(2)}. Set probes=False."
            )
        a, b = pair
        option = self._device.substitutes(entangler).get((a, b))
        if option is None:
            raise CLPError(
                f"Probes need working edges, but qubits {pair} have no working gate between them. "
                "Leave the pair out."
            )
        return option.name, (b, a) if option.flipped else (a, b)

    def _add_qubits(self, payload: float | None) -> dict[str, np.ndarray]:
        pulse, qubits = self._native.pulse, self._qubits
        records = self._device.calibration.records[pulse]
        prior = _prior(
            [records[qubit,].error for qubit in qubits],
            [sum(self._channels.qubit_rates(pulse, qubit)) for qubit in qubits],
            usual=_USUAL_PULSE,
            drift=fitted.GATE_DRIFT_SCALE,
        )
        if payload is None:
            ones = np.ones((len(qubits), 1), dtype=int)
            return {"qubit_terms": UNREAD * ones, "qubit_lengths": ones, "qubit_prior": prior}
        costs = np.full(len(qubits), _PER_PULSE)
        long = _lengths(
            _DECAY / (2 * prior[:, 1]),
            costs,
            payload - _ROUND * costs.sum(),
            unit=2 * _ROUND,
            most=_MOST_PULSES,
        )
        lengths = np.column_stack([np.full(len(qubits), _ROUND), long])
        write = self._native.qubit_circuit
        terms = [
            self._add([_run((q,), write, n) for q, n in zip(qubits, column, strict=True)])
            for column in lengths.T.tolist()
        ]
        return {
            "qubit_terms": np.column_stack(terms),
            "qubit_lengths": lengths,
            "qubit_prior": prior,
        }

    def _add_idling(self, qubits: list[int], *, t1: bool) -> dict[str, np.ndarray]:
        calibration = self._device.calibration
        if lacking := [q for q in qubits if (q,) not in calibration.records.get("delay", {})]:
            raise CLPError(
                f"Probes of T1 and T2 need the delay instruction, which qubits {lacking} lack. "
                "Add it to the target, or set probes=False."
            )
        lives = np.array([calibration.coherence[q] for q in qubits], dtype=float).reshape(-1, 2)
        rates = 1 / np.where(lives > 0, lives, np.nan)
        # No qubit has a T2 above twice its T1, whatever is reported.
        expected = rates[:, 0], np.fmax(rates[:, 1], rates[:, 0] / 2)
        priors = [
            _prior(rates[:, i], expected[i], usual=_USUAL_IDLE, drift=fitted.IDLE_DRIFT_SCALE)
            for i in (0, 1)
        ]
        pulse = max(r.duration or 0 for r in calibration.records[self._native.pulse].values())
        longest = max(_LONGEST_WAIT, _LONGEST_WAIT_IN_PULSES * pulse)
        seconds = np.minimum(_DECAY / np.column_stack([p[:, 1] for p in priors]), longest)
        if qubits and self._device.execution.decouples_start:
            # A qubit with a shorter wait would be flipped about before it, and so start in error.
            seconds[:] = np.quantile(seconds, 0.25, axis=0)
        if tick := 8 * self._native.tick:
            seconds = np.ceil(seconds / tick) * tick
        # Neighbours on the equator dephase each other, so they take turns and wait in 0.
        graph = graph_of(
            self._device.num_qubits,
            [(a, b) for a, b in np.argwhere(self._device.working_edges()).tolist()],
        )
        sides = rx.two_color(graph) or rx.graph_greedy_color(graph)
        side = np.array([sides[qubit] % 2 for qubit in qubits], dtype=int)
        terms = np.full((len(qubits), 2), UNREAD)
        for column, chosen in ((0, (side >= 0) & t1), (1, side == 0), (1, side == 1)):
            write = self._native.idle_circuit
            terms[chosen, column] = self._add(
                [
                    _run((qubits[i],), write, float(seconds[i, column]), equator=bool(column))
                    for i in np.flatnonzero(chosen)
                ]
            )
        return {
            "idle_terms": terms,
            "idle_seconds": seconds,
            "t1_prior": priors[0],
            "t2_prior": priors[1],
        }


def _run(
    site: tuple[int, ...], write: Callable[..., QuantumCircuit], *args: object, **keywords: object
) -> _SiteSequence:
    return _SiteSequence(site, functools.partial(write, *args, **keywords))


def _prior(reported: Iterable, expected: Iterable, *, usual: float, drift: float) -> np.ndarray:
    """Return the columns of a prior. A site without a report is taken to be like the others."""
    given, centre = np.array(list(reported), dtype=float), np.array(list(expected), dtype=float)
    known = centre > 0
    centre[~known] = np.median(centre[known]) if known.any() else usual
    return np.column_stack([given, centre, np.where(given > 0, drift, fitted.GUESS_SCALE)])


def _lengths(
    wanted: np.ndarray, costs: np.ndarray, payload: float, *, unit: int, most: int
) -> np.ndarray:
    """Round the wanted lengths to units, and cut the longest until all fit the payload."""
    units = np.maximum(np.round(np.minimum(wanted, most) / unit), 1).astype(int)
    caps = np.arange(1, most // unit + 1)
    fitting = caps[unit * np.minimum(units, caps[:, None]) @ costs <= payload]
    return unit * np.minimum(units, fitting.max(initial=1))
