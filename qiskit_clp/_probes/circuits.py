"""Short experiments that measure the errors of chosen qubits and edges.

A *site* is a qubit or an edge. A *run* is one site's gate sequence or wait, whose signal decays
with its length. A *probe* is one circuit that holds the runs of many sites side by side. A *pulse*
is the device's quarter turn of one qubit, such as ``sx``. Under a twirl, a *unit* is a two-qubit
gate with the pulses that the twirl puts before it.
"""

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

_DECAY = 0.6
"""The decay, as rate times length, that a long run is sized for. A decay to exp(-0.8) tells the
most per shot. Aiming below that costs 4% of the information, and keeps most of it on a device that
is twice as noisy as reported."""
_ROUND = 12
"""The pulses in a qubit's short run. Its long run has a multiple of twice as many."""
_MOST_PULSES = 1200
"""The most pulses in a qubit's long run."""
_PER_PULSE = 2.25
"""The instructions for each measured pulse: itself, its barrier, and its share of turns about Z."""
_PER_GATE = {"cz": 3.2, "cx": 3.9, "ecr": 3.9}
"""The instructions for each measured two-qubit gate without a twirl: the gate, its barrier, and its
share of the one-qubit gates that steer the pair."""
_PER_UNIT = 11.0
"""The instructions for each twirled two-qubit gate: the gate, and five on each of its qubits."""
_MOST_UNITS = 4 * CYCLE
"""The most two-qubit gates in an edge's run under a twirl."""
_FEW_COLOURS = 4
"""The edge colours of a square lattice. With more, an untwirled edge gets one long run and not two,
because each colour needs probes of its own."""
_LONGEST_WAIT, _LONGEST_WAIT_IN_PULSES = 100e-6, 1000
"""A probe of T1 or T2 waits for at most the longer of these two times: one in seconds, and one in
durations of the slowest pulse. A longer wait would add much to the time of a shot, and so to the
bill."""
_SEQUENCE_CHOICES = 2
"""The number of equally good gate sequences among which each edge draws its own."""
_USUAL_EDGE, _USUAL_PULSE, _USUAL_IDLE = 5e-3, 3e-4, 1e4
"""The rates that probes are sized for if no site reports any: the average infidelity of a two-qubit
gate, that of a pulse, and ``1 / T1`` or ``1 / T2`` in hertz."""


class GateProbe(NamedTuple):
    """One probe: a circuit with a run on each of many sites, and the terms to measure on it.

    Attributes:
        circuit: As wide as the device, in native gates and without measurements.
        terms: Pauli terms as letters and physical qubits. All letters are Z.
        twirls: The twirled run of each edge; empty unless the probe is in our own twirl.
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
        assumed: The device whose errors the plan's error model was made from, so that measured
            errors can be compared with those; by default ``device``.
        reported: The calibration as the backend gives it; by default that of ``device``.

    Returns:
        The probes, and the table that tells the fit what each of their terms measures.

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
        """Return the circuit of a run, which is built once for all sites with the same sequence."""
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
        placed = ((piece(run), run.site) for run in runs)
        packed = side_by_side(placed, device, share_operations=True)
        probes.append(GateProbe(packed.circuit, terms, packed.twirls))
    return probes, ProbeTable(**fields)


def _expectations(
    fields: dict[str, np.ndarray], device: Device, reported: Calibration
) -> dict[str, np.ndarray]:
    """Return the fields of ``ProbeTable`` that say what is assumed and reported of its sites.

    Args:
        fields: The table's other fields, of which ``qubits`` and ``edges`` are read.
        device: The device with the errors that the plan's error model assumes.
        reported: The calibration as the backend gives it.
    """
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
        # Each colour costs circuits. A bipartite graph needs only as many as its largest degree,
        # and any other graph at most one more.
        graph = graph_of(max(map(max, edges)) + 1, edges)
        bipartite = rx.is_bipartite(graph)
        best = (rx.graph_bipartite_edge_color if bipartite else rx.graph_misra_gries_edge_color)(
            graph
        )
        colours = min(colours, [best[i] for i in range(len(edges))], key=lambda c: len(set(c)))
    return np.unique(colours, return_inverse=True)[1].tolist()


class _SiteSequence(NamedTuple):
    """One run: a site's physical qubits, and the call that writes its circuit."""

    site: tuple[int, ...]
    write: functools.partial[QuantumCircuit]


class _ProbeSchedule:
    """Decides which run goes on which site, in which probe.

    Args:
        device: The device, whose calibration sets the length of each run.
        width: The most qubits that one probe may use.

    Attributes:
        probes: The runs of each probe.
    """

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
        """Add the probes, and return the fields of ``ProbeTable`` that describe them.

        The arguments are those of ``build_probes``. Without ``everything``, pulses and T1 are not
        probed.
        """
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
        """Add probes for runs that may go side by side, and return the indices of their terms.

        The runs are all on qubits, with one term each, or all on edges, with three each.
        """
        start = sum(self._sizes)
        step = self._width // len(runs[0].site) if runs else 1
        for first in range(0, len(runs), step):
            self.probes.append(runs[first : first + step])
            self._sizes.append(sum(2 ** len(run.site) - 1 for run in self.probes[-1]))
        return np.arange(start, sum(self._sizes))

    def _add_edges(
        self, pairs: list[tuple[int, ...]], payload: float, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], float]:
        """Add the probes of two-qubit gates. Edges of one colour share no qubit, and run together.

        Args:
            pairs: The physical qubits of each edge.
            payload: About how many instructions these probes may hold.
            rng: Draws each edge's sequence.

        Returns:
            The fields of ``ProbeTable`` for edges, and about how many instructions the probes hold.
        """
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
        # A two-qubit gate of average infidelity e makes the signal decay by 4 e / 3.
        wanted = _DECAY / (4 / 3 * prior[:, 1])
        if twirled := bool(self._device.execution.twirl):
            # The twirl cancels relaxation's bias towards 0, so no run with the opposite sign is
            # needed. All runs are equally long, because the runtime would go on twirling an edge
            # whose run has ended. They are short enough to tell a dead edge without a second run.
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
        sequence_choices = rng.integers(_SEQUENCE_CHOICES, size=len(edges)).tolist()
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
                        seed=sequence_choices[index],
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
        """Return the name of a pair's native two-qubit gate, and its qubits in the gate's order."""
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
        """Add a short and a long run of pulses on each qubit; return their ``ProbeTable`` fields.

        ``payload`` is about how many instructions they may hold. With ``None`` no probe is added,
        and the fields give each qubit one run that is marked ``UNREAD``.
        """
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
        """Add the waits that measure T2, and T1 if ``t1``; return their ``ProbeTable`` fields."""
        calibration = self._device.calibration
        if lacking := [q for q in qubits if (q,) not in calibration.records.get("delay", {})]:
            raise CLPError(
                f"Probes of T1 and T2 need the delay instruction, which qubits {lacking} lack. "
                "Add it to the target, or set probes=False."
            )
        coherence_times = np.array([calibration.coherence[q] for q in qubits], dtype=float).reshape(
            -1, 2
        )
        rates = 1 / np.where(coherence_times > 0, coherence_times, np.nan)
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
            # All waits are made equal. A qubit with a shorter one would idle before it, get
            # decoupling pulses there, and so start with an error.
            seconds[:] = np.quantile(seconds, 0.25, axis=0)
        if tick := 8 * self._native.tick:
            seconds = np.ceil(seconds / tick) * tick
        # Neighbours on the equator dephase each other. So T2 is probed on one half of the qubits
        # at a time, while the other half stays in 0.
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
    """Return the run on ``site`` whose circuit is ``write(*args, **keywords)``."""
    return _SiteSequence(site, functools.partial(write, *args, **keywords))


def _prior(reported: Iterable, expected: Iterable, *, usual: float, drift: float) -> np.ndarray:
    """Return ``[site, 3]``, a field of ``ProbeTable`` that ends in ``_prior``.

    Args:
        reported: Each site's rate in the calibration; ``None`` or NaN if it has none.
        expected: Each site's rate if nothing has drifted. Where that is not positive, the median of
            the other sites takes its place.
        usual: The rate to expect if no site has a positive one.
        drift: The scale by which the logarithm of a reported rate drifts. A site without a report
            gets ``fitted.GUESS_SCALE``.
    """
    given, centre = np.array(list(reported), dtype=float), np.array(list(expected), dtype=float)
    known = centre > 0
    centre[~known] = np.median(centre[known]) if known.any() else usual
    return np.column_stack([given, centre, np.where(given > 0, drift, fitted.GUESS_SCALE)])


def _lengths(
    wanted: np.ndarray, costs: np.ndarray, payload: float, *, unit: int, most: int
) -> np.ndarray:
    """Return ``[site]``, the gates in each run, with the longest cut until all fit the payload.

    Args:
        wanted: ``[site]``, the number of gates that would measure each site best.
        costs: ``[site]``, the instructions that each of those gates takes.
        payload: The instructions that all runs together may hold.
        unit: Each length is a multiple of this, and at least this even if the payload is exceeded.
        most: The greatest length.
    """
    units = np.maximum(np.round(np.minimum(wanted, most) / unit), 1).astype(int)
    caps = np.arange(1, most // unit + 1)
    fitting = caps[unit * np.minimum(units, caps[:, None]) @ costs <= payload]
    return unit * np.minimum(units, fitting.max(initial=1))
