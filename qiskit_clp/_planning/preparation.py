"""From a PUB to the designs that it could have.

The PUB's circuit becomes a *template*: the circuit in native gates on its active qubits, which are
called *slots*. Its observables become Pauli terms on those slots. With the device and the options
they make a *problem*, which is all that a design depends on. The problem's *candidates* are the
designs that it allows, among which the *rule* in ``_design/rule.py`` later picks one.
"""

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

_QUBITS_A_TERM = 2
"""A design is made for a sample of the Pauli terms, with one pick for every so many slots."""
_FEWEST_TERMS, _MOST_TERMS = 3, 30
"""The bounds on the number of evenly spaced picks that make up a sample of terms."""


def _framed(template: Template) -> bool:
    """Tell whether we twirl the circuit ourselves, as opposed to the base estimator or nobody."""
    return template.twirled and template.device.execution.twirl == OWN_TWIRL


class Prepared(NamedTuple):
    """One PUB, with its circuit as a template and its observables on that template's slots.

    Attributes:
        pub: The user's PUB.
        noise: The standard error from shots to design for: the PUB's precision, or the least that a
            budget could buy. It is 0 for exact values, and ``None`` if it is not known.
        template: The circuit, after any routing.
        depth_before: The depth of the template before routing.
        parameters: The names of the template's parameters.
        grid: The values of those parameters, and the observables.
        measurements: The sums of Pauli terms to measure.
        flipped: Whether our twirl flips the measurements, which makes readout error symmetric. It
            does so only on a sampler.
        candidates: The designs that the PUB could have; ``None`` if every value is known without
            running it.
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
        """Whether we twirl the circuit ourselves, so that it runs in random Pauli frames."""
        return _framed(self.template)


class Preparer:
    """States each PUB of one run as a problem, which depends on no other PUB.

    Args:
        cache: The device, the options, and what earlier plans have worked out.
        base: The base estimator.
        readout: How readout error is treated.
        may_probe: Whether the run may have probes, which measure the errors of the gates.
    """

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
        """Return the PUB with its candidates, routed if its circuit fits nowhere as it is.

        Args:
            pub: The user's PUB.
            noise: The standard error from shots to design for, as in :class:`Prepared`.

        Raises:
            CLPError: If the device or the base estimator cannot run the PUB.
        """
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
        """Return what the PUB asks of the rule. An error about the PUB starts with ``name``."""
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
        """Return the PUB with its measurements adapted to the design that was chosen.

        The Pauli terms are cut into parts, if that makes the terms of all packed copies quicker to
        group. A design that leaves out our twirl cannot flip its measurements, and so may need
        sub-terms against asymmetric readout.
        """
        parts = parts_for(prepared.measurements, design.variants.copies, self._base)
        flipped = prepared.flipped and not design.without_twirl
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
        """Count the parameter sets times the circuits that the base estimator runs for each.

        It runs one circuit for each measurement basis. If it does not group terms, it runs one for
        each Pauli term of each of the packed ``copies``.
        """
        measurements, sets = prepared.measurements, len(prepared.grid.values)
        if self._base.groups_terms:
            return sets * sum(map(len, measurements.bases))
        return sets * copies * sum(map(len, measurements.paulis))

    def sensitivities(self, prepared: Prepared) -> Sensitivities:
        """Return the sensitivities to noise of all the PUB's terms, with one row for each.

        A Pauli string that occurs as several terms is carried through the circuit only once.
        """
        numbers: dict[Hashable, int] = {}
        rows = [numbers.setdefault(term, len(numbers)) for term in prepared.measurements.terms]
        distinct = tuple(dict.fromkeys(prepared.measurements.terms))
        return self._cache.sensitivities(prepared.template, distinct).take(
            np.array(rows, dtype=int)
        )

    def _measurements(
        self, noise: float | None, template: Template, grid: PubGrid, flipped: bool, parts: int = 1
    ) -> Measurements:
        """Return what to measure for the observables, with any sub-terms that readout needs.

        Args:
            noise: The standard error to design for, which sets how many sub-terms are needed.
            template: The circuit.
            grid: The observables.
            flipped: Whether the measurements are flipped, so that no sub-terms are needed.
            parts: Into how many parts to cut the terms.
        """
        # With nothing to evaluate, every qubit may as well be idle.
        final = template.final if grid.index.size else {}
        most_terms = self._base.most_terms(self._device.num_qubits)
        asymmetry = self._readout.asymmetry(noise, min(2 * most_terms // parts, most_terms))
        size, asymmetry = template.circuit.num_qubits, None if flipped else asymmetry
        return measurements_for(grid.observables, final, size, asymmetry=asymmetry, parts=parts)

    def _problem(self, prepared: Prepared, layouts: Layouts | None) -> Problem:
        """Gather all that the PUB's design depends on. ``layouts`` are any that the user named."""
        base, assumed, packing = self._base, self._cache.assumptions, self.packing(prepared)
        precision = prepared.noise
        # Where a job has one precision, experiments can still differ in their shots by repeats.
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
            or (base.most_precisions == 1 and not (base.one_precision and repeats)),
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
        """Return the designs that the problem allows, or ``None`` if the circuit must be routed."""
        # Following the terms through a circuit that must first be routed would be wasted.
        if problem.device.entangler and not may_fit(problem):
            return None
        return self._cache.candidates(prepared.template, problem, self._sampled_terms(prepared))

    def _sampled_terms(self, prepared: Prepared) -> Sensitivities:
        """Return the sensitivities of the sample of Pauli terms that the design is made for.

        A term's share is its squared coefficient over its observable's squared norm, summed over
        the observables. The terms are ordered by their first slot, and picked at even steps of
        their cumulative share. The term with the largest summed sensitivity is added, where that
        sum is scaled down for a share below 1.
        """
        measurements, all_terms = prepared.measurements, self.sensitivities(prepared)
        squares = magnitudes(measurements.coefficients, 2)
        norms = squares.sum(axis=1)
        shares = squares.T @ (1 / np.where(norms, norms, 1))
        order = np.argsort(measurements.supports.argmax(axis=1), kind="stable")
        count = int(np.clip(measurements.size // _QUBITS_A_TERM, _FEWEST_TERMS, _MOST_TERMS))
        quantiles = (np.arange(count) + 0.499) / count * shares.sum()
        rows = order[np.searchsorted(np.cumsum(shares[order]), quantiles)]
        rows = np.union1d(rows, lowest(-all_terms.values.sum(axis=1) * np.minimum(shares, 1)))
        return all_terms.take(rows)
