"""Which probes a run needs, and with how many shots."""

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
"""With fewer, dividing by the measured contrast would be biased."""

_READOUT_MARGIN = 2.0
"""Readout is measured with this many times the shots that keep its error within the precision."""
_MANY_SHOTS = 100_000.0
"""From this many shots on, the probes may be twice as long."""
_IDLE_MATTERS = 0.03
"""Idle decay is probed if it is a larger share of a PUB's error."""
_MOST_OF_A_JOB = 0.1
_MOST_OF_THEIR_JOB = 0.6
"""The probes of gates share one job, and leave it room for rounding and the base's calibration."""


class Request(NamedTuple):
    """A probe, and the shots that it should get; none for exact values."""

    probe: Probe
    shots: float


class ProbeMaker:
    """Makes the probes of one run. With ``exact``, those that get no shots give exact values."""

    def __init__(
        self, cache: DeviceCache, base: BaseTraits, clock: Clock, *, exact: bool = False
    ) -> None:
        self._precision = 0.0 if exact else None
        self._cache, self._device, self._base, self._clock = cache, cache.device, base, clock

    @property
    def idle_shot_seconds(self) -> float:
        """The time of a shot without gates."""
        return self._clock.shot_seconds()

    def for_each_job(self, pubs: Sequence[PubPlan]) -> list[Probe]:
        """Return the probes that every job of these PUBs needs.

        A base estimator that mitigates readout divides all values of a job by factors from one
        calibration, whose error it leaves out of ``stds``, and which may be biased. Qubits left in
        0 are divided by the same factors. So dividing by their values cancels the factors, whatever
        they are, and leaves an error that we can size and count.

        Where we correct readout ourselves, and it may be off its calibration, both states are read.
        So they are for references, which would take readout error for noise of the circuit.
        """
        roles = ["zeros"]
        if self._base.readout != "mitigated":
            referenced = self._base.readout != "absent" and any(map(_has_references, pubs))
            if not (referenced or (self._cache.assumptions.stale_readout and _rescale(pubs))):
                return []
            roles.append("ones")
        return self._readout_probes(roles, _observed(pubs))

    def for_pubs(self, pubs: Sequence[PubPlan], shots: float) -> tuple[list[Request], ProbeTable]:
        """Return the probes of all that these PUBs run on, with about so many shots in all."""
        width, models = self._device.num_qubits, [pub.recipe.model for pub in pubs]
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
        """Give the probes of readout at least so many shots, and cut all until they fit a job."""
        raised = [
            Request(probe, shots if probe.role == "gates" else max(shots, readout_shots))
            for probe, shots in requests
        ]
        load = sum(
            self._base.load(shots * probe.experiment.settings, probe.experiment.shot_seconds)
            for probe, shots in raised
        )
        cut = max(load / _MOST_OF_THEIR_JOB, 1.0)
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
        """Return the probes of these qubits and edges, those of readout first."""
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
        """Return the shots that measuring readout needs, times the variance aimed at for a term.

        It is ``None`` if nothing is corrected with the measured readout.

        A term of size ``E`` gets the variance ``E^2 sum_q W_q^2 v_q / shots`` from it, where
        ``W_q`` is the weight of the variants that read it on qubit ``q``, and ``v_q`` the variance
        of a shot there. The term's own shot noise falls with ``E^2``, which leaves room for that.
        """
        if not (_rescale([pub]) or self._base.readout == "mitigated" or _has_references(pub)):
            return None
        layouts, recipe = pub.layouts, pub.recipe
        # Where terms have weights of their own, these are of another size than the common ones.
        common = overhead(
            recipe.weights, False, [each.variants for each in pub.experiments if each.variants]
        )
        weights = recipe.weights * min(pub.summary.sampling_overhead / common, 1) ** 0.5
        load = np.zeros((layouts.shape[1], self._device.num_qubits))
        np.add.at(load, (np.arange(layouts.shape[1]), layouts), weights[:, None])
        variances = np.maximum(1 - 2 * self._device.readout, 0.05) ** -2 - 1
        shared = float(
            recipe.measurements.worst_mean((recipe.measurements.supports @ load) ** 2 @ variances)
        )
        # Where readout shrinks the terms much, their own shot noise is the larger part anyway.
        own = recipe.measurements.worst_mean(
            np.exp(recipe.measurements.supports @ np.log1p(variances[layouts]).T)
        )
        amplified = float(np.average(own, weights=recipe.weights**2))
        balanced = math.sqrt(shared * pub.summary.sampling_overhead / amplified)
        return min(_READOUT_MARGIN * shared, balanced)

    def readout_shots(self, wanted: float) -> float:
        """Return the shots of each probe of readout in a job, given those that a PUB needs."""
        # A run that needs more is split, and each of its jobs then measures readout anew.
        share = self._base.load(1, self.idle_shot_seconds)
        most = _MOST_OF_A_JOB / share if share else math.inf
        return min(max(wanted, LEAST_READOUT_SHOTS), most)

    def _readout_probes(self, roles: Sequence[str], qubits: Sequence[int]) -> list[Probe]:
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
    return any(pub.summary.readout == "rescale" for pub in pubs)


def _has_references(pub: PubPlan) -> bool:
    return pub.recipe.references is not None


def _observed(pubs: Sequence[PubPlan]) -> list[int]:
    """List the physical qubits that are read out."""
    read = [
        pub.layouts[:, pub.recipe.measurements.supports.any(axis=0) | _has_references(pub)].ravel()
        for pub in pubs
    ]
    return np.unique(np.concatenate(read)).tolist()
