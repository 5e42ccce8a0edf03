"""Which probes a run needs, and with how many shots.

A *probe* is a short circuit that measures the device, in a job of the run. A probe of gates repeats
gates, to measure their errors. A probe of readout reads qubits that are all in 0 or all in 1, and
its *role* is ``"zeros"`` or ``"ones"``. A *reference* measures the noise of a user's circuit
instead, with its one-qubit gates set to the identity. A *variant* is that circuit on one layout,
and a *slot* is one of its active qubits.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_clp._base.sampler import SAMPLER_KEY, instructions_for
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.packing import Packed
from qiskit_clp._design.error_model import UNREPORTED
from qiskit_clp._design.weights import overhead
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.frames import frames_for
from qiskit_clp._planning.timing import Clock
from qiskit_clp._probes.circuits import PAYLOAD
from qiskit_clp._probes.readout import prepared
from qiskit_clp._probes.table import ProbeTable
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._records.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment, Probe
from qiskit_clp._records.pub_plan import PubPlan

LEAST_READOUT_SHOTS = 1000.0
"""The fewest shots of a probe of readout. With fewer, dividing by its result would be biased."""

_READOUT_MARGIN = 2.0
"""Readout is measured with this many times the shots that keep its error within the precision."""
_MANY_SHOTS = 100_000.0
"""Probes with more shots than this, in all, may hold twice as many instructions."""
_IDLE_MATTERS = 0.03
"""Idle decay is probed if it makes up more than this share of some PUB's error sums."""
_READOUT_PROBE_LOAD = 0.1
"""The largest share of a job that one probe of readout may take."""
_GATE_PROBES_LOAD = 0.6
"""The largest share of a job that the probes of gates take, together with their probes of readout.

They must all fit into one job, and leave room for rounding and the base estimator's calibration.
"""


class Request(NamedTuple):
    """A probe, and the shots that it should get; 0 leaves its precision as it is."""

    probe: Probe
    shots: float


class ProbeMaker:
    """Makes the probes of one run.

    Args:
        cache: The device, and the probe circuits that are already built.
        base: The base estimator.
        clock: Gives the time of a shot.
        exact: Whether a probe that is given no shots asks for exact values. Otherwise it has the
            base estimator's default precision.
    """

    def __init__(
        self, cache: DeviceCache, base: BaseTraits, clock: Clock, *, exact: bool = False
    ) -> None:
        self._precision = 0.0 if exact else None
        self._cache, self._device, self._base, self._clock = cache, cache.device, base, clock

    @property
    def idle_shot_seconds(self) -> float:
        """The seconds that one shot of a circuit without gates takes."""
        return self._clock.shot_seconds()

    def for_each_job(self, pubs: Sequence[PubPlan]) -> list[Probe]:
        """Return the probes of readout that every job of these PUBs needs, if any.

        A base estimator that mitigates readout divides all values of a job by factors from one
        calibration, whose error it leaves out of ``stds``, and which may be biased. Qubits left in
        0 are divided by the same factors. So dividing by their values cancels the factors, whatever
        they are, and leaves an error that we can size and count.

        Where we correct readout ourselves, and it may be off its calibration, qubits are read both
        in 0 and in 1. Both states are also read for references, which would otherwise take readout
        error for noise of the circuit.
        """
        roles = ["zeros"]
        if self._base.readout != "mitigated":
            referenced = self._base.readout != "absent" and any(map(_has_references, pubs))
            if not (referenced or (self._cache.assumptions.stale_readout and _rescale(pubs))):
                return []
            roles.append("ones")
        return self._readout_probes(roles, _observed(pubs))

    def for_pubs(self, pubs: Sequence[PubPlan], shots: float) -> tuple[list[Request], ProbeTable]:
        """Return the probes of the qubits and edges that these PUBs use, and their table.

        The probes get about ``shots`` shots in all.
        """
        width, models = self._device.num_qubits, [pub.recipe.model for pub in pubs]
        # ``ErrorModel.sources`` numbers the gates on qubits a and b as ``a * width + b``, with a =
        # b for one qubit, and the idling of each qubit from ``width**2`` on.
        sources = np.unique(np.concatenate([m.sources.ravel() for m in models]))
        first, second = np.divmod(sources[sources < width**2], width)
        idling = max(
            (m.values * (m.kinds != UNREPORTED))[m.sources >= width**2].sum()
            / (m.error_sums.sum() or 1)
            for m in models
        )
        return self.for_sites(
            np.unique(np.concatenate([pub.layouts.ravel() for pub in pubs])).tolist(),
            [(a, b) for a, b in zip(first.tolist(), second.tolist(), strict=True) if a != b],
            idle=idling > _IDLE_MATTERS,
            shots=shots,
            thorough=False,
        )

    def within_a_job(self, requests: Sequence[Request], readout_shots: float) -> list[Request]:
        """Raise each probe of readout to ``readout_shots``, then scale all down to fit a job."""
        raised = [
            Request(probe, shots if probe.role == "gates" else max(shots, readout_shots))
            for probe, shots in requests
        ]
        load = sum(
            self._base.load(shots * probe.experiment.settings, probe.experiment.shot_seconds)
            for probe, shots in raised
        )
        cut = max(load / _GATE_PROBES_LOAD, 1.0)
        return [Request(probe, shots / cut) for probe, shots in raised]

    def for_sites(
        self,
        qubits: Sequence[int],
        edges: Sequence[tuple[int, int]],
        *,
        idle: bool,
        shots: float,
        thorough: bool,
    ) -> tuple[list[Request], ProbeTable]:
        """Return the probes of some qubits and edges.

        Args:
            qubits: The physical qubits to measure.
            edges: The pairs of physical qubits to measure.
            idle: Whether to measure idle decay, if the device has delays.
            shots: The shots of all probes together, which they share equally.
            thorough: Whether to measure pulses and T1 even under a twirl, which needs neither.

        Returns:
            Each probe with its shots, those of readout first, and the table that their fit needs.
        """
        # Longer sequences tell more in a shot, and a large bill is worth the larger upload.
        payload = PAYLOAD * (2 if shots > _MANY_SHOTS else 1)
        if self._device.execution.twirl and not thorough:
            payload //= 2
        idle = bool(idle and "delay" in self._device.calibration.records)
        found, probe_table = self._cache.probes(
            tuple(qubits),
            tuple(edges),
            idle=idle,
            payload=payload,
            width=self._base.probe_width,
            thorough=thorough,
        )
        read = probe_table.qubits.tolist()
        probes = self._readout_probes(("zeros", "ones"), read)
        for number, (given, terms, twirls) in enumerate(found):
            circuit = given.copy(f"clp_probe_{number}")
            probe = self._probe("gates", circuit, terms)
            if twirls:
                frames, twirl = frames_for(shots / (len(found) + 2)), Packed(circuit, twirls)
                experiment = dataclasses.replace(probe.experiment, repeats=frames, twirl=twirl)
                probe = dataclasses.replace(probe, experiment=experiment)
            probes.append(probe)
        return [Request(probe, shots / len(probes)) for probe in probes], probe_table

    def readout_cost(self, pub: PubPlan) -> float | None:
        """Return the shots that a probe of readout needs, times the variance aimed at for a term.

        The result is ``None`` if nothing in the PUB is corrected with the measured readout.

        Measured readout gives a term of size ``E`` the variance ``E^2 sum_q W_q^2 v_q / shots``.
        Here ``W_q`` is the summed weight of the variants that read the term on qubit ``q``, and
        ``v_q = 1 / (1 - 2 error_q)^2 - 1`` is the relative variance of one shot there. The variance
        of the term's own shots falls as ``E^2`` rises, which leaves room for this one.
        """
        if not (_rescale([pub]) or self._base.readout == "mitigated" or _has_references(pub)):
            return None
        layouts, recipe = pub.layouts, pub.recipe
        # Where each term has weights of its own, those may be smaller than the shared ones in the
        # recipe. The shared ones are then scaled down to the overhead that the plan forecasts.
        common = overhead(
            recipe.weights, False, [each.variants for each in pub.experiments if each.variants]
        )
        weights = recipe.weights * min(pub.summary.sampling_overhead / common, 1) ** 0.5
        # [slot, qubit]: the summed weight of the variants that put the slot on the qubit.
        qubit_weights = np.zeros((layouts.shape[1], self._device.num_qubits))
        np.add.at(qubit_weights, (np.arange(layouts.shape[1]), layouts), weights[:, None])
        variances = np.maximum(1 - 2 * self._device.readout, 0.05) ** -2 - 1
        probe_variance = float(
            recipe.measurements.worst_mean(
                (recipe.measurements.supports @ qubit_weights) ** 2 @ variances
            )
        )
        # Where readout shrinks the terms much, their own shot noise is the larger part anyway.
        growth = recipe.measurements.worst_mean(
            np.exp(recipe.measurements.supports @ np.log1p(variances[layouts]).T)
        )
        amplified = float(np.average(growth, weights=recipe.weights**2))
        balanced = math.sqrt(probe_variance * pub.summary.sampling_overhead / amplified)
        return min(_READOUT_MARGIN * probe_variance, balanced)

    def readout_shots(self, wanted: float) -> float:
        """Return the shots of each probe of readout in a job: ``wanted``, within their bounds."""
        # A run that needs more is split, and each of its jobs then measures readout anew.
        share = self._base.load(1, self.idle_shot_seconds)
        most = _READOUT_PROBE_LOAD / share if share else math.inf
        return min(max(wanted, LEAST_READOUT_SHOTS), most)

    def _readout_probes(self, roles: Sequence[str], qubits: Sequence[int]) -> list[Probe]:
        """Return probes that read Z on each physical qubit, for each role's state.

        Each role takes one circuit, or several if the base estimator bounds the width of a probe.
        """
        width = self._base.probe_width or max(len(qubits), 1)
        return [
            self._probe(
                role,
                prepared(self._device, some if role == "ones" else ()),
                [("Z", (qubit,)) for qubit in some],
            )
            for role in roles
            for start in range(0, len(qubits), width)
            for some in [qubits[start : start + width]]
        ]

    def _probe(self, role: Any, circuit: QuantumCircuit, terms: list[Pauli]) -> Probe:
        """Return a probe of ``terms``, as yet without shots, and replace the circuit's metadata."""
        digest = hashlib.sha256(repr((role, circuit.name, len(circuit), terms)).encode())
        circuit.metadata = {
            LAYOUT_KEY: sorted({qubit for _, qubits in terms for qubit in qubits}),
            DIGEST_KEY: digest.hexdigest()[:16],
            "clp_probe": role,
        }
        if self._base.is_sampler:
            circuit.metadata[SAMPLER_KEY] = instructions_for(self._device.basis, None)
        experiment = Experiment(
            circuit=circuit,
            precision=self._precision,
            settings=self._base.zne_factor * (1 if self._base.groups_terms else len(terms)),
            shot_seconds=self._clock.shot_seconds(circuit),
        )
        return Probe(role=role, terms=terms, experiment=experiment)


def _rescale(pubs: Sequence[PubPlan]) -> bool:
    """Tell whether we correct the readout error of any of the PUBs."""
    return any(pub.summary.readout == "rescale" for pub in pubs)


def _has_references(pub: PubPlan) -> bool:
    return pub.recipe.references is not None


def _observed(pubs: Sequence[PubPlan]) -> list[int]:
    """List the physical qubits that are read out: those of the terms, or all with references."""
    read = [
        pub.layouts[:, pub.recipe.measurements.supports.any(axis=0) | _has_references(pub)].ravel()
        for pub in pubs
    ]
    return np.unique(np.concatenate(read)).tolist()
