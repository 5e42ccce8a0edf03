"""From PUBs to their plans."""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Sequence

import numpy as np
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.shots import decay_headroom, expected_rates, layout_precisions
from qiskit_clp._errors import CLPError
from qiskit_clp._planning import checks, warnings
from qiskit_clp._planning.experiment import DIGEST_KEY, LAYOUT_KEY, Experiment
from qiskit_clp._planning.pub_plan import PubPlan, usable_extrapolator
from qiskit_clp._planning.readout import readout_policy
from qiskit_clp._planning.recipe import Recipe
from qiskit_clp._planning.schedule import Schedule, schedule
from qiskit_clp._planning.search import Search, Solution
from qiskit_clp._planning.summary import Summary
from qiskit_clp._pubs.axes import Axes, axes_of
from qiskit_clp._pubs.observables import Measurements, measurements_for
from qiskit_clp._version import __version__

_FEWEST_SHOTS = 32
"""With fewer, an experiment's own estimate of its error is too rough."""


class Planner:
    """Plans one run, for one base estimator as its options stand."""

    def __init__(self, search: Search, base: BaseTraits, backend: BackendV2 | Target) -> None:
        self._search, self._base, self._backend = search, base, backend
        self._options = search.options
        checks.check_width(search.device.num_qubits, base)
        self._readout = readout_policy(base, self._options, backend, search.device.calibration)

    def plan(self, pubs: Sequence[EstimatorPub]) -> Schedule:
        """Plan every PUB, and arrange their experiments into jobs."""
        plans = []
        for number, pub in enumerate(pubs):
            try:
                plans.append(self._plan_pub(pub))
            except CLPError as error:
                if len(pubs) == 1:
                    raise
                raise CLPError(f"PUB {number}: {error}") from error
        return schedule(plans, self._base)

    def _plan_pub(self, pub: EstimatorPub) -> PubPlan:
        base, search = self._base, self._search
        template = given = search.template(pub.circuit)
        checks.check_instructions(template, base)
        checks.check_precision(pub.precision, base)
        parameters = [parameter.name for parameter in template.circuit.parameters]
        axes = axes_of(pub, parameters)
        checks.check_angles(template, axes.values)
        # With nothing to evaluate, every qubit may as well be idle.
        measurements = measurements_for(axes.observables, template.final if axes.index.size else {})
        solution = search.nowhere
        if measurements.terms:
            problem = self._problem(template, pub.precision, measurements)
            template, solution = search.solve(template, problem)
            if template is not given:
                measurements = measurements_for(axes.observables, template.final)
            checks.check_size(template, solution.design, axes, measurements)
            if base.backend is not self._backend:
                checks.check_base_device(template, solution.design, base)

        design = solution.design
        supports = measurements.supports(template.circuit.num_qubits)
        recipe = self._recipe(template, solution, axes, measurements)
        extrapolator = usable_extrapolator(self._options.extrapolator, design.features.signed)
        headroom = 1.0
        if extrapolator != "linear" and pub.precision:
            rates = expected_rates(supports, recipe.cone_shares)
            headroom = decay_headroom(recipe.weights, recipe.worst_mean(rates) * recipe.error_sums)

        contents = template.digest + repr(measurements.columns).encode() + axes.values.tobytes()
        digest = hashlib.sha256(contents).hexdigest()[:16]
        variants, experiments = design.variants, []
        for held, shared, precision in zip(
            design.experiments,
            search.circuits(template, design),
            self._precisions(recipe, pub.precision, headroom) if design.experiments else [],
            strict=True,
        ):
            circuit = shared.copy(pub.circuit.name)
            qubits = [qubit for variant in held for qubit in variants[variant].layout]
            circuit.metadata = {**pub.circuit.metadata, LAYOUT_KEY: qubits, DIGEST_KEY: digest}
            experiments.append(Experiment(circuit, held, precision))

        channels = search.device.channels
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
            extrapolator=extrapolator,
            readout="rescale" if self._readout.rescale else "none",
            target_precision=None if pub.precision is None else float(pub.precision),
            headroom=headroom,
            settings=len(axes.values) * measurements.bases,
            notes=[*template.notes, *warnings.notes(base, recipe)],
            warnings=[
                *warnings.of_instructions(template, base),
                *base.warnings,
                *self._readout.warnings,
                *warnings.of_noise(recipe, extrapolator),
                *warnings.of_base(base, design, pub.precision),
                *warnings.of_design(design, self._options),
            ],
            version=__version__,
            backend=getattr(self._backend, "name", None),
            base_estimator=base.name,
            seed=self._options.seed,
        )
        return PubPlan(
            variants=variants,
            experiments=experiments,
            columns=measurements.columns,
            parameters=tuple(parameters),
            values=axes.values,
            recipe=recipe,
            summary=summary,
            circuit_metadata=copy.copy(pub.circuit.metadata),
        )

    def _problem(
        self, template: Template, precision: float | None, measurements: Measurements
    ) -> Problem:
        per_term = precision or 0.0
        if not self._base.samples:
            per_term /= np.abs(measurements.term_scales).max()
        if self._options.channels != "auto":
            per_term = 0.0
        return Problem(
            template.footprint,
            self._search.device,
            self._options,
            # Rounded, so that similar PUBs share a design.
            precision=2.0 ** round(math.log2(per_term)) if per_term else 0.0,
            equal_shots=self._base.tiers == 1 or precision is None,
            noisy_readout=self._readout.noisy,
            readout_offsets=self._readout.offsets,
        )

    def _recipe(
        self, template: Template, solution: Solution, axes: Axes, measurements: Measurements
    ) -> Recipe:
        design = solution.design
        supports = measurements.supports(template.circuit.num_qubits)
        contrast = np.ones((len(supports), design.size))
        if self._readout.rescale and design.experiments:
            errors = self._search.device.readout[design.layouts]
            checks.check_readout(errors, design.layouts, supports)
            contrast = np.exp(supports @ np.log(np.maximum(1 - 2 * errors, 1e-9)).T)
        return Recipe(
            weights=design.weights,
            error_sums=design.features.error_sums,
            trends=solution.trends,
            index=axes.index,
            constants=measurements.constants,
            wholes=measurements.wholes,
            bounds=measurements.bounds,
            coefficients=measurements.coefficients,
            term_columns=measurements.term_columns,
            term_scales=measurements.term_scales,
            cone_shares=template.cone_shares(supports),
            contrast=contrast,
        )

    def _precisions(
        self, recipe: Recipe, precision: float | None, headroom: float
    ) -> Sequence[float | None]:
        if precision is None:
            return [None] * len(recipe.weights)
        gains = recipe.weights * headroom
        if self._readout.rescale:
            # Rescaling amplifies shot noise too. The observable that suffers most sets the shots.
            gains = gains * np.sqrt(recipe.worst_mean(recipe.contrast**-2))
        precisions = layout_precisions(gains, float(precision), self._base.tiers)
        if self._base.samples:
            precisions = np.minimum(precisions, _FEWEST_SHOTS**-0.5)
        return [self._base.effective_precision(each) for each in precisions.tolist()]
