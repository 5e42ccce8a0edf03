"""From a PUB's design to its plan: the circuits, the recipe and the summary, but no shots yet.

A *design* is a PUB's variants and their weights. A *variant* is the circuit on one layout, as it
is, folded or with injected noise, and a *slot* is one of the circuit's active qubits. An
*experiment* is one PUB of the base estimator, which holds variants side by side as *copies*. The
*recipe* is the arrays that turn the base estimator's results into values, and the *summary* is what
the plan tells the user.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.refusals import check_runnable
from qiskit_clp._base.reports import calibration_date
from qiskit_clp._base.sampler import SAMPLER_KEY, instructions_for
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.bounds import check_fixed_angles
from qiskit_clp._circuits.packing import Packed
from qiskit_clp._design.design import Design
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.variants import Variant, Variants
from qiskit_clp._options import is_fixed_protocol
from qiskit_clp._planning import checks, warnings
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.preparation import Prepared, Preparer
from qiskit_clp._planning.readout import ReadoutPolicy, asymmetry_left, unreadable_terms
from qiskit_clp._planning.references import ReferenceMaker
from qiskit_clp._planning.timing import Clock
from qiskit_clp._probes.reference_policy import NO_WEIGHTS
from qiskit_clp._pubs.bases import Pauli
from qiskit_clp._pubs.observables import Measurements
from qiskit_clp._records.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._records.pub_plan import PubPlan, copied, usable_extrapolator
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.summary import Summary
from qiskit_clp._version import __version__


@dataclasses.dataclass(frozen=True)
class Drafter:
    """Turns the designs of one run's PUBs into plans without shots.

    Attributes:
        cache: The device, the options, and the circuits that are already built.
        base: The base estimator.
        backend: The device that the user has named.
        readout: How readout error is treated.
        preparer: What prepared the PUBs, and knows their terms and settings.
        clock: Gives the time of a shot.
    """

    cache: DeviceCache
    base: BaseTraits
    backend: BackendV2 | Target
    readout: ReadoutPolicy
    preparer: Preparer
    clock: Clock

    def constant(self, prepared: Prepared, probes: str) -> PubPlan:
        """Return the plan of a PUB whose values are all known without running it.

        ``probes`` is the summary's sentence on whether the run has probes.
        """
        recipe = self._recipe(
            prepared,
            np.zeros((1, 0), dtype=int),
            weights=np.ones(1),
            error_sums=np.zeros(1),
            trends=np.zeros((1, 0)),
            model=ErrorModel.of_sums(np.zeros(1), np.zeros(0), 0.0),
            own_weights=False,
        )
        summary = self._summary(
            prepared,
            strategy="none",
            reason="every value is known without running the circuit",
            signed_rates=False,
            qubits=[],
            cycles=None,
            sampling_overhead=1.0,
            **dict.fromkeys(("uncancelled", "bias_bound", "bias_bound_uniform"), 0.0),
            **dict.fromkeys(("expected_error", "expected_error_unmitigated"), 0.0),
            extrapolator=self.cache.options.extrapolator,
            depth=0,
            twirl=self.cache.assumptions.twirl.sentence(prepared.template),
            packing="no: there is only one layout",
            probes=probes,
            references=NO_WEIGHTS,
            injection=NO_WEIGHTS,
            notes=list(prepared.template.notes),
            warnings=[],
        )
        return self._plan(prepared, [Variant(())], [], 1, recipe, summary)

    def draft(self, prepared: Prepared, design: Design, probes: str) -> PubPlan:
        """Return a PUB's plan, as yet without shots.

        Args:
            prepared: The PUB.
            design: Its variants and weights.
            probes: The summary's sentence on whether the PUB has probes, and why.

        Raises:
            CLPError: If the base estimator could not run the plan, or the plan would be too large.
        """
        base, options = self.base, self.cache.options
        packing, unpacked = self.preparer.packing(prepared).outcome(design)
        prepared = self.preparer.for_design(prepared, design)
        template, variants = prepared.template, design.variants
        checks.check_size(template, design, prepared.grid, prepared.measurements)
        checks.check_coefficients(prepared.measurements, base)
        check_fixed_angles(template.circuit, self.cache.device)
        check_runnable(base, template.circuit, self.cache.device.num_qubits)
        if base.backend is not self.backend:
            checks.check_base_device(template, design, base)

        placed, terms = self.cache.place(template, design), self.preparer.sensitivities(prepared)
        maker = None
        if design.problem.by_slot and variants.size > 1:
            maker = ReferenceMaker(self.cache, template, variants, placed.circuits, terms)
        recipe = self._recipe(
            prepared,
            design.variants.layouts,
            weights=design.linear_weights,
            error_sums=variants.features.error_sums,
            trends=design.variants.trends,
            model=self._model(variants, terms),
            slot_noise=maker and maker.noise,
            references=maker and maker.table,
            own_weights=design.variants.size > 1
            and options.channels == "auto"
            and not is_fixed_protocol(options),
        )
        extrapolator = usable_extrapolator(options.extrapolator, design.demand.candidates.signed)
        plain, demand = design.unmitigated, design.demand
        # The forecast error of a term, with and without mitigation. At a precision, and for exact
        # values, the shot noise is the one that was asked for.
        errors = design.expected.error, plain.error
        if demand.precision or demand.candidates.problem.exact:
            noise = demand.precision / demand.scale
            errors = math.hypot(design.expected.bias, noise), math.hypot(plain.bias, noise)
        bounds = variants.bias_bounds(design.linear_weights)
        summary = self._summary(
            prepared,
            strategy=design.strategy,
            reason=design.reason,
            signed_rates=design.demand.candidates.signed,
            qubits=list(template.initial),
            cycles=None if design.cycles is None else [list(cycle) for cycle in design.cycles],
            sampling_overhead=design.forecast.overhead,
            uncancelled=variants.uncancelled(design.linear_weights),
            bias_bound=bounds[0],
            bias_bound_uniform=bounds[1],
            expected_error=errors[0],
            expected_error_unmitigated=errors[1],
            extrapolator=extrapolator,
            depth=placed.depth,
            twirl=self.cache.assumptions.twirl.sentence(
                template, without_twirl=design.without_twirl
            ),
            packing=packing,
            probes=probes,
            **self.preparer.reference_policy(prepared).sentences(design),
            notes=[
                *template.notes,
                *unpacked,
                *warnings.of_folds(template, design),
                *self.readout.notes,
                *warnings.notes(base, recipe),
            ],
            warnings=[
                *warnings.of_design(design),
                *warnings.of_waits(variants, template, terms),
                *self._warnings(prepared, design, recipe, extrapolator),
            ],
        )
        experiments = self._experiments(prepared, design, placed.circuits, placed.seconds)
        if maker is not None:
            experiments = maker.experiments(experiments, base)
        return self._plan(
            prepared, design.variants.listed, experiments, design.variants.copies, recipe, summary
        )

    def _model(self, variants: Variants, terms: Sensitivities) -> ErrorModel:
        """Return the error model that a plan stores, for all of the PUB's Pauli terms.

        The design was made for a sample of the terms. With references or injection, it also has
        each slot's phase flips and bit flips as its features, whereas the stored model keeps those
        of the calibration.
        """
        problem, model = variants.problem, variants.calibrated.for_terms(terms)
        if not problem.by_slot:
            return model
        return model.with_spread(self.cache.assumptions.drift(exact=problem.exact))

    def _warnings(
        self, prepared: Prepared, design: Design, recipe: Recipe, extrapolator: str
    ) -> list[str]:
        """Collect the warnings on the base estimator, the twirl, readout, noise and shots."""
        template, precision, unreadable = prepared.template, prepared.noise, []
        if self.readout.noisy:
            owners = {slot: qubit for qubit, slot in template.final.items()}
            qubits = [owners.get(slot) for slot in range(design.variants.layouts.shape[1])]
            terms = prepared.measurements.terms
            unreadable = unreadable_terms(terms, design, self.cache.device, qubits)
        return [
            *warnings.of_instructions(template, self.base),
            *self.base.warnings,
            *self.cache.assumptions.twirl.warnings(template, folded=design.variants.folded),
            *self.readout.warnings,
            *unreadable,
            *asymmetry_left(recipe, precision),
            *warnings.of_noise(recipe, extrapolator),
            *warnings.of_wasted_shots(self.base, design),
            *warnings.of_base(self.base, design, precision),
        ]

    def _summary(self, prepared: Prepared, **decided: Any) -> Summary:
        """Return a summary from the fields in ``decided`` and those that need no design."""
        channels, precision = self.cache.device.channels, prepared.pub.precision
        return Summary(
            channels=channels.name,
            single_qubit_errors=bool(channels.qubit_channels),
            readout="rescale" if self.readout.rescale else "none",
            base_readout=self.base.readout,
            target_precision=None if precision is None else float(precision),
            headroom=1.0,
            settings=self.preparer.settings(prepared, copies=1),
            depth_before=prepared.depth_before,
            version=__version__,
            backend=getattr(self.backend, "name", None),
            calibration_date=calibration_date(self.backend),
            base_estimator=self.base.name,
            seed=self.cache.options.seed,
            **decided,
        )

    def _recipe(self, prepared: Prepared, layouts: np.ndarray, **designed: Any) -> Recipe:
        """Return a recipe from the fields in ``designed`` and those of observables and readout.

        ``layouts`` is ``[variant, slot]``, the physical qubits. The variances and the limit on
        noise are placeholders until ``PubShots`` gives the plan its shots.
        """
        # A PUB that is not run has a layout without slots.
        supports = prepared.measurements.supports[:, : layouts.shape[1]]
        return Recipe(
            index=prepared.grid.index,
            measurements=dataclasses.replace(prepared.measurements, supports=supports, bases=[]),
            variances=np.ones(len(layouts)),
            noise_limit=1.0,
            **self.readout.arrays(layouts, supports, flipped=prepared.flipped),
            **designed,
        )

    def _plan(
        self,
        prepared: Prepared,
        variants: list[Variant],
        experiments: list[Experiment],
        copies: int,
        recipe: Recipe,
        summary: Summary,
    ) -> PubPlan:
        """Assemble a PUB's plan. ``copies`` is the most variants that one experiment holds."""
        return PubPlan(
            variants=variants,
            experiments=experiments,
            measurement_bases=self._measurement_bases(prepared.measurements, copies),
            parameters=prepared.parameters,
            values=prepared.grid.values,
            recipe=recipe,
            summary=summary,
            circuit_metadata=copied(prepared.pub.circuit.metadata),
        )

    def _experiments(
        self, prepared: Prepared, design: Design, circuits: list[Packed], seconds: float
    ) -> list[Experiment]:
        """Return the design's experiments, and write their names and metadata into the circuits.

        Args:
            prepared: The PUB.
            design: Its design.
            circuits: The circuit of each experiment.
            seconds: The duration of the deepest circuit, which is assumed of them all.
        """
        given = prepared.pub.circuit
        measured = repr(prepared.measurements.columns).encode() + prepared.grid.values.tobytes()
        digest = hashlib.sha256(prepared.template.digest + measured).hexdigest()[:16]
        experiments = []
        for packed, variant_numbers in zip(circuits, design.variants.experiments, strict=True):
            circuit = packed.circuit
            circuit.name = given.name
            qubits = design.variants.layouts[list(variant_numbers)].ravel().tolist()
            circuit.metadata = {**copied(given.metadata), LAYOUT_KEY: qubits, DIGEST_KEY: digest}
            # The user's circuit may be one of an earlier plan.
            circuit.metadata.pop(SAMPLER_KEY, None)
            if self.base.is_sampler:
                layouts = design.variants.layouts[list(variant_numbers)].tolist()
                last = packed.last_angles(layouts) if prepared.flipped else None
                circuit.metadata[SAMPLER_KEY] = instructions_for(self.cache.device.basis, last)
            experiments.append(
                Experiment(
                    circuit=circuit,
                    twirl=packed if packed.twirls else None,
                    precision=prepared.pub.precision,
                    variants=variant_numbers,
                    settings=self.preparer.settings(prepared, len(variant_numbers))
                    * self.base.zne_factor,
                    shot_seconds=self.clock.shot_seconds() + seconds,
                )
            )
        return experiments

    def _measurement_bases(self, measurements: Measurements, copies: int) -> list[list[Pauli]]:
        """Return ``[group][basis]``, the measurement bases to submit as Pauli strings.

        A sampler measures just these bases. An estimator that groups terms and takes shots gets
        them beside its observables, so that it needs no more bases than were planned. Otherwise the
        lists are empty. Each group of observables repeats its first basis until all are equally
        long.
        """
        base, bases = self.base, measurements.bases
        most = max(map(len, bases), default=0)
        # An unknown base estimator may well sample, and copies must not cost it more bases.
        unknown = base.readout == "unknown" and copies > 1
        grouped = most > 1 and (base.samples or unknown) and base.groups_terms
        if not (most and base.is_sampler) and (not grouped or base.is_own_simulator):
            return [[] for _ in bases] or [[]]
        return [[*group, *[group[0]] * (most - len(group))] for group in bases]
