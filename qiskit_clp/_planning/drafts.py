"""From a PUB to its design."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.primitives import EstimatorPub

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.given_layouts import Layouts, given_layouts
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.strategy import may_run_alone
from qiskit_clp._device.updating import measured_shots
from qiskit_clp._planning import checks
from qiskit_clp._planning.packing import Packing, packing_for
from qiskit_clp._planning.prospects import Prospects, prospects
from qiskit_clp._planning.readout import ReadoutPolicy
from qiskit_clp._planning.search import Search, Solution
from qiskit_clp._planning.survey import Probing, Stake
from qiskit_clp._pubs.axes import Axes, axes_of
from qiskit_clp._pubs.observables import Measurements, measurements_for, observed_qubits

_FINE_STEPS = 8
"""Into how many steps a halving of the precision is cut for a packed or folded design."""


class Work(NamedTuple):
    """One PUB, with its circuit as a template and its observables on that template's slots."""

    pub: EstimatorPub
    template: Template
    parameters: tuple[str, ...]
    axes: Axes
    measurements: Measurements
    layouts: Layouts | None


class Draft(NamedTuple):
    """A PUB's design, before it is turned into experiments.

    Attributes:
        work: The PUB, after any routing.
        depth_before: The depth of its circuit before that.
        solution: The design.
        outlook: What it promises.
        rejected: The draft that was given up for the quietest layout alone, if one was.
    """

    work: Work
    depth_before: int
    solution: Solution
    outlook: Prospects
    rejected: Draft | None = None

    @property
    def worth_weighing(self) -> bool:
        """Whether there are weights, or would be with a better calibration."""
        return (self.rejected or self).solution.design.size > 1


class Drafter:
    """States each PUB as a problem for the search, and judges the design that comes back."""

    def __init__(self, search: Search, base: BaseTraits, readout: ReadoutPolicy) -> None:
        self._search, self._base, self._readout = search, base, readout
        self._options, self._device = search.options, search.device

    def prepare(self, pub: EstimatorPub) -> Work:
        """Return the PUB with its template and its measurements, or raise if it cannot run."""
        observed = observed_qubits(pub.observables.sparse_observables_array())
        whole = self._search.template(pub.circuit)
        template = whole.observing(observed)
        checks.check_instructions(template, self._base)
        checks.check_precision(pub.precision, self._base)
        parameters = tuple(parameter.name for parameter in template.circuit.parameters)
        axes = axes_of(pub, list(parameters))
        template = template.decomposing(template.out_of_bounds(axes.values)).waiting(axes.values)
        layouts = given_layouts(
            self._options.layouts, template, width=pub.circuit.num_qubits, active=whole.initial
        )
        measurements = self.measurements(pub, template, axes)
        return Work(pub, template, parameters, axes, measurements, layouts)

    def draft(self, given: Work, probing: Probing) -> Draft:
        """Design, and fall back on the quietest layout if the design would do harm."""

        def judged(*, alone: bool = False, thrifty: bool = True) -> Draft:
            if given.measurements.terms:
                work, solution = self._solve(given, probing, alone=alone, thrifty=thrifty)
            else:
                work, solution = given, self._search.nowhere
            outlook = prospects(self._search, work.template, solution, work.measurements)
            return Draft(work, given.template.depth, solution, outlook)

        draft = judged()
        if draft.worth_weighing and may_run_alone(self._options) and draft.outlook.harmful:
            # A dearer design may still remove a bias that stands well clear of the shot noise.
            glaring = draft.outlook.unmitigated > fitted.LEAST_GAIN * self.term_precision(given)
            if glaring and draft.solution.problem.thrifty:
                draft = judged(thrifty=False)
                if not draft.outlook.harmful:
                    return draft
            return judged(alone=True)._replace(rejected=draft)
        return draft

    def stake(self, draft: Draft) -> Stake:
        """Return what the PUB stands to gain from probes."""
        work, _, solution, outlook, _ = draft
        precision = work.pub.precision or 0.0
        shots = precision and solution.design.overhead * self.settings(work, 1) / precision**2
        grain = 0.0
        if self._base.one_precision and not self._base.takes_repeats:
            grain = shots / (len(solution.design.experiments) * self.settings(work, 1))
        return Stake(self.term_precision(work), shots, outlook.drift, outlook.rest, grain)

    def measurements(
        self, pub: EstimatorPub, template: Template, axes: Axes, parts: int = 1
    ) -> Measurements:
        """Return what to measure on the template, with the terms cut into so many parts."""
        # With nothing to evaluate, every qubit may as well be idle.
        final = template.final if axes.index.size else {}
        most_terms = self._base.most_terms(self._device.num_qubits)
        asymmetry = self._readout.asymmetry(pub.precision, min(2 * most_terms // parts, most_terms))
        size = template.circuit.num_qubits
        return measurements_for(axes.observables, final, size, asymmetry=asymmetry, parts=parts)

    def _solve(
        self, work: Work, probing: Probing, *, alone: bool, thrifty: bool
    ) -> tuple[Work, Solution]:
        """Return the design, and the work as it is after any routing."""
        precision = work.pub.precision
        per_term = self.term_precision(work) if self._options.channels == "auto" else 0.0
        drift = fitted.DAILY_DRIFT if self._search.stale or precision != 0 else fitted.DRIFT_EFFECT
        fine = per_term <= fitted.COARSE_PRECISION
        if self._search.trusted and fine:
            shots = measured_shots(self._search.reported.target) or fitted.ASKED_PROBE_SHOTS
            drift = min(drift, Probing(True, "", shots).drift)
        repeated = self._options.max_fold > 1 and self._base.takes_repeats
        packing, stale = self.packing(work), self._search.stale
        # Precisions are rounded, so that similar PUBs share a design. The overhead of a packed or
        # folded one follows the precision closely, and coarse steps would make its bill jump.
        steps = _FINE_STEPS if packing.copies > 1 or self._options.max_fold > 1 else 1
        problem = Problem(
            work.template.footprint,
            self._device,
            self._options,
            precision=2.0 ** (round(steps * math.log2(per_term)) / steps) if per_term else 0.0,
            equal_shots=(self._base.tiers == 1 and not repeated) or precision is None,
            noisy_readout=self._readout.noisy,
            term_weight=work.measurements.typical_weight if self._readout.noisy else 2,
            drift=min(drift, probing.drift) if probing.on else drift,
            stale=stale,
            probed=probing.on,
            thrifty=thrifty
            and bool(precision)
            and not (fine and (probing.on or self._search.trusted)),
            copies=packing.copies,
            most_experiments=packing.most_experiments,
            layouts=work.layouts,
            alone=alone,
        )
        template, solution = self._search.solve(work.template, problem)
        if template is not work.template:
            measurements = self.measurements(work.pub, template, work.axes)
            work = work._replace(template=template, measurements=measurements)
        return work, solution

    def term_precision(self, work: Work) -> float:
        """Return the shot noise of one Pauli term. Without shots, precision is that of the sum."""
        scale = 1.0 if self._base.samples else np.abs(work.measurements.term_scales).max(initial=0)
        return float((work.pub.precision or 0.0) / (scale or 1.0))

    def packing(self, work: Work) -> Packing:
        """Return how far the PUB may be packed."""
        return packing_for(work.template, work.measurements, self._options, self._base)

    def settings(self, work: Work, copies: int) -> int:
        """Count the parameter sets times the circuits that the base estimator runs for each."""
        if self._base.groups_terms:
            return len(work.axes.values) * sum(map(len, work.measurements.bases))
        return len(work.axes.values) * copies * sum(map(len, work.measurements.paulis))
