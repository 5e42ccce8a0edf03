"""From PUBs to their plans."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.refusals import check_runnable
from qiskit_clp._base.reports import calibration_date
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.packing import Packed
from qiskit_clp._design import fitted
from qiskit_clp._design.design import Design
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks, warnings
from qiskit_clp._planning.allotment import Allotment, allot
from qiskit_clp._planning.drafts import Draft, Drafter, Work
from qiskit_clp._planning.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._planning.frames import with_frames
from qiskit_clp._planning.packing import parts_for
from qiskit_clp._planning.probing import Prober, why_not_probed
from qiskit_clp._planning.pub_plan import PubPlan, copied, usable_extrapolator
from qiskit_clp._planning.readout import asymmetry_left, readout_policy, unreadable_terms
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Schedule
from qiskit_clp._planning.scheduler import probes_alone, schedule
from qiskit_clp._planning.search import Placed, Search, Solution
from qiskit_clp._planning.summary import Summary
from qiskit_clp._planning.survey import (
    NO_WEIGHTS,
    TOO_LITTLE,
    Probing,
    compare,
    decide,
    resized,
    second_look,
)
from qiskit_clp._planning.timing import Clock
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Measurements
from qiskit_clp._version import __version__

A = TypeVar("A")
B = TypeVar("B")
_NO_PROBES = Probing(False, "")


class Planner:
    """Plans one run, for one base estimator as its options stand."""

    def __init__(self, search: Search, base: BaseTraits, backend: BackendV2 | Target) -> None:
        self._search, self._base, self._backend = search, base, backend
        self._options, self._device = search.options, search.device
        checks.check_width(self._device.num_qubits, base)
        self._readout = readout_policy(
            base, self._options, backend, self._device, measured=search.stale_readout
        )
        self._drafter = Drafter(search, base, self._readout)
        self._twirls: dict[int, Packed] = {}
        self._clock = Clock(self._device.calibration, base.rep_delay(backend))

    def plan(self, pubs: Sequence[EstimatorPub]) -> Schedule:
        """Plan every PUB, and arrange their experiments into jobs."""
        works = _each(pubs, self._drafter.prepare)
        drafts = _each(works, lambda work: self._drafter.draft(work, _NO_PROBES))
        probing = self._probing(drafts)
        if probing.on:
            drafts = _each(works, lambda work: self._drafter.draft(work, probing))
            stakes = [self._drafter.stake(d) for d in drafts if d.solution.design.size > 1]
            probing = resized(probing, stakes) if stakes else NO_WEIGHTS
        plans = _each(drafts, lambda draft: self._finish(draft, probing))
        exact = all(pub.precision == 0 for pub in pubs)
        prober = Prober(self._search, self._base, self._clock, exact=exact)
        found = schedule(plans, self._base, prober, probing)
        return with_frames(found, self._twirls | prober.twirls, self._options.seed)

    def plan_probes(self, shots: float) -> Schedule:
        """Plan the probes of the whole device, and nothing else."""
        device = self._device
        if obstacle := why_not_probed(device):
            raise CLPError(f"The device cannot be probed: {obstacle}.")
        check_runnable(self._base, QuantumCircuit(1), device.num_qubits)
        qubits = np.flatnonzero(device.alive & (device.readout < fitted.HOPELESS_READOUT)).tolist()
        working = np.triu(device.working_edges())[np.ix_(qubits, qubits)]
        edges = [(qubits[a], qubits[b]) for a, b in np.argwhere(working)]
        prober = Prober(self._search, self._base, self._clock)
        requests, survey = prober.for_sites(qubits, edges, idle=True, shots=shots, thorough=True)
        found = probes_alone(requests, survey, self._base, prober.idle_shot_seconds)
        return with_frames(found, prober.twirls, self._options.seed)

    def _probing(self, drafts: Sequence[Draft]) -> Probing:
        """Decide on the probes, given the designs that would run without them."""
        drafter, weighed = self._drafter, [draft for draft in drafts if draft.worth_weighing]
        stakes = [drafter.stake(draft.rejected or draft) for draft in weighed]
        probing = decide(stakes, self._options, self._base)
        trial = second_look(stakes) if probing is TOO_LITTLE else None
        if not (probing.on or trial):
            return probing
        if self._search.trusted and self._options.probes == "auto":
            return Probing(False, "the calibration was just measured, or is what is simulated")
        if obstacle := why_not_probed(self._device):
            if self._options.probes is True:
                raise CLPError(f"probes=True cannot be served: {obstacle}. Use probes=False.")
            return Probing(False, obstacle)
        if trial is None:
            return probing
        probed = [drafter.stake(drafter.draft(draft.work, trial)) for draft in weighed]
        return compare(list(map(drafter.stake, weighed)), probed, trial.shots)

    def _finish(self, draft: Draft, probing: Probing) -> PubPlan:
        base, (work, depth_before, solution, outlook, rejected) = self._base, draft
        pub, alarm = work.pub, [warnings.of_harm(rejected.outlook)] if rejected else []
        template, design = work.template, solution.design
        packing, unpacked = self._drafter.packing(work).outcome(design)
        if (parts := parts_for(work.measurements, design, base)) > 1:
            measurements = self._drafter.measurements(pub, template, work.axes, parts)
            values = work.axes.values.repeat(len(measurements.columns), axis=1)
            axes = dataclasses.replace(work.axes, values=values)
            work = work._replace(axes=axes, measurements=measurements)
        checks.check_size(template, design, work.axes, work.measurements)
        if design.experiments:
            checks.check_coefficients(work.measurements, base)
            check_runnable(base, template.circuit, self._device.num_qubits)
            if base.backend is not self._backend:
                checks.check_base_device(template, design, base)
        recipe = self._recipe(work, solution)
        extrapolator = usable_extrapolator(self._options.extrapolator, design.features.signed)
        allotment = allot(
            design,
            recipe,
            base,
            precision=pub.precision,
            decays=extrapolator != "linear" and design.size > 1,
            equal_shots=solution.problem.equal_shots,
            twirled=template.twirled and self._device.execution.twirl == OWN_TWIRL,
        )
        placed = self._search.place(template, design)
        channels, unreadable = self._device.channels, []
        if self._readout.noisy:
            owners = {slot: qubit for qubit, slot in template.final.items()}
            qubits = [owners.get(slot) for slot in range(design.layouts.shape[1])]
            unreadable = unreadable_terms(work.measurements.terms, design, self._device, qubits)
        summary = Summary(
            strategy=design.strategy,
            reason=design.reason,
            channels=channels.name,
            single_qubit_errors=bool(channels.qubit_channels),
            signed_rates=design.features.signed,
            qubits=list(template.initial[: design.layouts.shape[1]]),
            cycles=None if design.cycles is None else [list(cycle) for cycle in design.cycles],
            sampling_overhead=design.overhead,
            uncancelled=design.uncancelled,
            bias_bound=solution.bias_bounds[0],
            bias_bound_uniform=solution.bias_bounds[1],
            expected_error=math.hypot(outlook.mitigated, self._drafter.term_precision(work)),
            expected_error_unmitigated=math.hypot(
                outlook.unmitigated, self._drafter.term_precision(work)
            ),
            extrapolator=extrapolator,
            readout="rescale" if self._readout.rescale else "none",
            base_readout=base.readout,
            target_precision=None if pub.precision is None else float(pub.precision),
            headroom=allotment.headroom,
            settings=self._drafter.settings(work, copies=1),
            depth=placed.depth,
            depth_before=depth_before,
            packing=packing,
            probes=str(probing),
            twirl=self._search.twirl.sentence(template),
            notes=[
                *template.notes,
                *unpacked,
                *warnings.of_folds(template, design, base),
                *self._readout.notes,
                *warnings.notes(base, recipe),
            ],
            warnings=[
                *alarm,
                *warnings.of_instructions(template, base),
                *base.warnings,
                *self._search.twirl.warnings(template, folded=design.folds.max() > 1),
                *self._readout.warnings,
                *unreadable,
                *asymmetry_left(recipe, pub.precision),
                *warnings.of_noise(recipe, extrapolator),
                *warnings.of_base(base, design, pub.precision),
                *warnings.of_design(design, solution.problem, outlook),
            ],
            version=__version__,
            backend=getattr(self._backend, "name", None),
            calibration_date=calibration_date(self._backend),
            base_estimator=base.name,
            seed=self._options.seed,
        )
        return PubPlan(
            variants=design.variants,
            experiments=self._experiments(work, design, placed, allotment),
            columns=work.measurements.columns,
            guides=self._guides(work.measurements, design),
            parameters=work.parameters,
            values=work.axes.values,
            recipe=recipe,
            summary=summary,
            circuit_metadata=copied(pub.circuit.metadata),
        )

    def _recipe(self, work: Work, solution: Solution) -> Recipe:
        design, measurements = solution.design, work.measurements
        return Recipe(
            weights=design.weights,
            error_sums=design.features.error_sums,
            trends=solution.trends,
            index=work.axes.index,
            constants=measurements.constants,
            wholes=measurements.wholes,
            bounds=measurements.bounds,
            coefficients=measurements.coefficients,
            term_columns=measurements.term_columns,
            term_scales=measurements.term_scales,
            cone_shares=work.template.cone_shares(measurements.supports),
            subterms=measurements.subterms,
            model=solution.model if design.experiments else None,
            **self._readout.arrays(design, measurements.supports),
        )

    def _experiments(
        self, work: Work, design: Design, placed: Placed, allotment: Allotment
    ) -> list[Experiment]:
        given = work.pub.circuit
        measured = repr(work.measurements.columns).encode() + work.axes.values.tobytes()
        digest = hashlib.sha256(work.template.digest + measured).hexdigest()[:16]
        experiments = []
        for number, held in enumerate(design.experiments):
            circuit = placed.circuits[number].circuit
            self._twirls[id(circuit)] = placed.circuits[number]
            circuit.name = given.name
            qubits = design.layouts[list(held)].ravel().tolist()
            circuit.metadata = {**copied(given.metadata), LAYOUT_KEY: qubits, DIGEST_KEY: digest}
            experiments.append(
                Experiment(
                    circuit=circuit,
                    precision=allotment.precisions[number],
                    variants=held,
                    repeats=allotment.repeats[number],
                    settings=self._drafter.settings(work, copies=len(held)) * self._base.zne_factor,
                    shot_seconds=self._clock.shot_seconds() + placed.seconds,
                )
            )
        return experiments

    def _guides(self, measurements: Measurements, design: Design) -> list[list[Pauli]]:
        base, bases = self._base, measurements.bases
        most = max(map(len, bases), default=0)
        # An unknown base estimator may well sample, and copies must not cost it more bases.
        unknown = base.readout == "unknown" and design.copies > 1
        if most < 2 or not ((base.samples or unknown) and base.groups_terms) or base.rehearsal:
            return [[] for _ in bases] or [[]]
        return [[*group, *[group[0]] * (most - len(group))] for group in bases]


def _each(items: Sequence[A], step: Callable[[A], B]) -> list[B]:
    """Take a step for each PUB, and name the one that fails."""
    done = []
    for number, item in enumerate(items):
        try:
            done.append(step(item))
        except CLPError as error:
            if len(items) == 1:
                raise
            raise CLPError(f"PUB {number}: {error}") from error
    return done
