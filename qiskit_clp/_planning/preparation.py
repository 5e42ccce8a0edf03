"""From a PUB to the designs that it could have."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from qiskit.primitives import EstimatorPub

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.given_layouts import Layouts, given_layouts
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.candidates import Candidates
from qiskit_clp._design.design import Demand, Design
from qiskit_clp._design.layouts import may_fit
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.ties import lowest
from qiskit_clp._device.execution import OWN_TWIRL
from qiskit_clp._planning import checks
from qiskit_clp._planning.device_cache import DeviceCache
from qiskit_clp._planning.packing import Packing, packing_for, parts_for
from qiskit_clp._planning.readout import ReadoutPolicy
from qiskit_clp._planning.routing import no_room
from qiskit_clp._probes.reference_policy import ReferencePolicy, reference_policy
from qiskit_clp._pubs.grid import PubGrid, grid_of
from qiskit_clp._pubs.observables import Measurements, magnitudes, measurements_for, observed_qubits

_QUBITS_A_TERM, _FEWEST_TERMS, _MOST_TERMS = 2, 3, 30
"""A design is made for a term for every two qubits, within these bounds."""


def _framed(template: Template) -> bool:
    return template.twirled and template.device.execution.twirl == OWN_TWIRL


class Prepared(NamedTuple):
    """One PUB, with its circuit as a template and its observables on that template's slots.

    Attributes:
        pub: The PUB.
        noise: The shot noise to design for: its precision, or the least that a budget could buy.
        template: Its circuit, after any routing.
        depth_before: Its depth before that.
        parameters: The names of the template's parameters.
        grid: Their values, and the observables.
        measurements: What to measure.
        flipped: Whether we flip its measurements, which makes their error symmetric.
        candidates: Its designs; ``None`` if every value is known without running it.
    """

    pub: EstimatorPub
    noise: float | None
    template: Template
    depth_before: int
    parameters: tuple[str, ...]
    grid: PubGrid
    measurements: Measurements
    flipped: bool
    candidates: Candidates | None = None

    @property
    def framed(self) -> bool:
        """Whether we twirl it."""
        return _framed(self.template)


class Preparer:
    """States each PUB of one run as a problem, which depends on no other PUB."""

    def __init__(
        self,
        cache: DeviceCache,
        base: BaseTraits,
        readout: ReadoutPolicy,
        *,
        may_probe: bool,
    ) -> None:
        self._cache, self._base, self._readout, self._may_probe = cache, base, readout, may_probe
        self._options, self._device = cache.options, cache.device

    def prepare(self, pub: EstimatorPub, noise: float | None) -> Prepared:
        """Return the PUB with its designs for about this shot noise, or raise if it cannot run."""
        whole = self._cache.template(pub.circuit)
        template = whole.observing(observed_qubits(pub.observables.sparse_observables_array()))
        checks.check_instructions(template, self._base)
        checks.check_precision(pub.precision, self._base)
        parameters = tuple(parameter.name for parameter in template.circuit.parameters)
        grid = grid_of(pub, list(parameters))
        template = template.decomposing(template.out_of_bounds(grid.values)).waiting(grid.values)
        layouts = given_layouts(
            self._options.layouts, template, width=pub.circuit.num_qubits, active=whole.initial
        )
        flipped = self._base.is_sampler and _framed(template)
        measurements = self._measurements(noise, template, grid, flipped)
        found = Prepared(
            pub, noise, template, template.depth, parameters, grid, measurements, flipped
        )
        if not measurements.terms:
            return found
        problem = self._problem(found, layouts)
        if (candidates := self._candidates(found, problem)) is None:
            template = self._cache.routed(template, problem)
            flipped = self._base.is_sampler and _framed(template)
            measurements = self._measurements(noise, template, grid, flipped)
            found = found._replace(template=template, measurements=measurements, flipped=flipped)
            problem = self._problem(found, layouts)
            if (candidates := self._candidates(found, problem)) is None:
                raise no_room(problem)
        return found._replace(candidates=candidates)

    def demand(self, prepared: Prepared, name: str) -> Demand:
        """Return what the PUB asks of the rule."""
        assert prepared.candidates is not None
        scales = np.abs(prepared.measurements.term_scales)
        return Demand(
            prepared.candidates,
            self.settings(prepared, copies=1) * self._base.zne_factor,
            float(prepared.pub.precision or 0.0),
            1.0 if self._base.samples else float(scales.max(initial=0) or 1.0),
            name,
        )

    def for_design(self, prepared: Prepared, design: Design) -> Prepared:
        """Return the PUB with what its design has to measure.

        Its terms are cut into parts, if that makes the copies of them quicker to group. A design
        that leaves out our twirl has no flips either.
        """
        parts = parts_for(prepared.measurements, design.variants.copies, self._base)
        flipped = prepared.flipped and not design.bare
        if parts == 1 and flipped == prepared.flipped:
            return prepared
        grid = prepared.grid
        measurements = self._measurements(prepared.noise, prepared.template, grid, flipped, parts)
        if parts > 1:
            values = grid.values.repeat(len(measurements.columns), axis=1)
            grid = dataclasses.replace(grid, values=values)
        return prepared._replace(grid=grid, measurements=measurements, flipped=flipped)

    def packing(self, prepared: Prepared) -> Packing:
        """Return how far the PUB may be packed."""
        return packing_for(prepared.template, prepared.measurements, self._options, self._base)

    def reference_policy(self, prepared: Prepared) -> ReferencePolicy:
        """Return whether the PUB gets references and injection."""
        measured = bool(self._cache.assumptions.measured)
        return reference_policy(prepared.template, self._options, measured=measured)

    def settings(self, prepared: Prepared, copies: int) -> int:
        """Count the parameter sets times the circuits that the base estimator runs for each."""
        measurements, sets = prepared.measurements, len(prepared.grid.values)
        if self._base.groups_terms:
            return sets * sum(map(len, measurements.bases))
        return sets * copies * sum(map(len, measurements.paulis))

    def sensitivities(self, prepared: Prepared) -> Sensitivities:
        """Return those of each of the PUB's terms."""
        numbers: dict[Hashable, int] = {}
        rows = [numbers.setdefault(term, len(numbers)) for term in prepared.measurements.terms]
        distinct = tuple(dict.fromkeys(prepared.measurements.terms))
        return self._cache.sensitivities(prepared.template, distinct).take(
            np.array(rows, dtype=int)
        )

    def _measurements(
        self, noise: float | None, template: Template, grid: PubGrid, flipped: bool, parts: int = 1
    ) -> Measurements:
        # With nothing to evaluate, every qubit may as well be idle.
        final = template.final if grid.index.size else {}
        most_terms = self._base.most_terms(self._device.num_qubits)
        asymmetry = self._readout.asymmetry(noise, min(2 * most_terms // parts, most_terms))
        size, asymmetry = template.circuit.num_qubits, None if flipped else asymmetry
        return measurements_for(grid.observables, final, size, asymmetry=asymmetry, parts=parts)

    def _problem(self, prepared: Prepared, layouts: Layouts | None) -> Problem:
        base, assumed, packing = self._base, self._cache.assumptions, self.packing(prepared)
        precision = prepared.noise
        repeats = prepared.framed or (self._options.max_fold > 1 and base.takes_repeats)
        policy = self.reference_policy(prepared)
        drift = fitted.SLOT_SPREAD if policy.references else assumed.drift(exact=precision == 0)
        return Problem(
            prepared.template.footprint,
            self._device,
            self._options,
            exact=not precision,
            budgeted=prepared.pub.precision is None and precision is not None,
            equal_shots=precision is None
            or (base.tiers == 1 and not (base.one_precision and repeats)),
            noisy_readout=self._readout.noisy,
            drift=drift,
            uneven=self._device.execution.coherent
            or (not assumed.simulated and (assumed.stale or assumed.like_ibm or precision != 0)),
            may_probe=self._may_probe and not policy.references,
            references=policy.references,
            injection=policy.injection,
            copies=packing.copies,
            most_experiments=packing.most_experiments,
            layouts=layouts,
        )

    def _candidates(self, prepared: Prepared, problem: Problem) -> Candidates | None:
        # Following the terms through a circuit that must first be routed would be wasted.
        if problem.device.entangler and not may_fit(problem):
            return None
        return self._cache.candidates(prepared.template, problem, self._sample(prepared))

    def _sample(self, prepared: Prepared) -> Sensitivities:
        """Pick terms evenly, by how far they count in their observables, and the most fragile."""
        measurements, felt = prepared.measurements, self.sensitivities(prepared)
        squares = magnitudes(measurements.coefficients, 2)
        norms = squares.sum(axis=1)
        shares = squares.T @ (1 / np.where(norms, norms, 1))
        order = np.argsort(measurements.supports.argmax(axis=1), kind="stable")
        count = int(np.clip(measurements.size // _QUBITS_A_TERM, _FEWEST_TERMS, _MOST_TERMS))
        marks = (np.arange(count) + 0.499) / count * shares.sum()
        rows = order[np.searchsorted(np.cumsum(shares[order]), marks)]
        rows = np.union1d(rows, lowest(-felt.values.sum(axis=1) * np.minimum(shares, 1)))
        return felt.take(rows)
