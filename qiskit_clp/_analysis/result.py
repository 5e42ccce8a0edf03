"""From the base results of a run to the results of the user's PUBs.

A *variant* is the circuit on one layout, as it is, folded or with injected noise. A *sweep* is one
set of parameter values. Equations are numbered as in ``docs/explanation/method.rst``.

Each PUB has two recipes here. ``plan.recipe`` is as planned, and its model has the calibration's
features. ``recipe`` is what ``revise`` makes of that, and the values are combined with it. With
references or injection, its model has each slot's two channels as features instead, where a *slot*
is an active qubit of the circuit.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from qiskit.primitives import DataBin, PubResult

from qiskit_clp._analysis.blocks import bands
from qiskit_clp._analysis.combination import combine, variance_of
from qiskit_clp._analysis.diagnostics import Diagnostics
from qiskit_clp._analysis.jumps import without_jumps
from qiskit_clp._analysis.probes import ProbeResults
from qiskit_clp._analysis.readings import Readings
from qiskit_clp._analysis.revision import revise
from qiskit_clp._analysis.term_fits import TermFitter
from qiskit_clp._design.ties import lowest
from qiskit_clp._pubs.observables import mean_over_terms
from qiskit_clp._records.pub_plan import PubPlan, copied, usable_extrapolator
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import Entry, Schedule
from qiskit_clp._version import __version__


def results_of(
    schedule: Schedule, base_results: Sequence[PubResult | None], extrapolator: str | None
) -> list[PubResult]:
    """Return the result of each of the user's PUBs, with any warnings listed in its metadata.

    Args:
        schedule: The plan of the run.
        base_results: The result of each base PUB, job after job; ``None`` where there is none.
        extrapolator: The extrapolator to use, or ``None`` for the one that each PUB was planned
            with.
    """
    entries = [entry for job in schedule.jobs for entry in job]
    pairs = zip(entries, base_results, strict=True)
    found = {entry: schedule.values_of(entry, result) for entry, result in pairs}
    probed = ProbeResults(schedule, found)
    results = []
    for pub, (plan, clp) in enumerate(zip(schedule.pubs, schedule.metadata(), strict=True)):
        pub_results = [found[Entry(pub, number)] for number in range(len(plan.experiments))]
        readings = Readings(plan, pub_results)
        recipe, correction = revise(schedule, probed, pub, pub_results, clp)
        clp["extrapolator"] = usable_extrapolator(
            extrapolator or plan.summary.extrapolator, plan.summary.signed_rates
        )
        fitter = TermFitter(
            recipe=recipe,
            readings=readings,
            correction=correction,
            extrapolator=clp["extrapolator"],
        )
        folded = any(variant.fold > 1 for variant in plan.variants)
        # Where no references have measured the noise, only the values can show that it has jumped.
        unchecked = folded and recipe.model.measurement is None
        if unchecked and clp["extrapolator"] != "linear" and plan.summary.channels == "auto":
            recipe, jumps = without_jumps(plan, recipe, fitter.read)
            fitter = dataclasses.replace(fitter, recipe=recipe)
            clp["warnings"] += jumps
        clp["planned_weights"], clp["weights"] = clp["weights"], recipe.weights.tolist()
        clp["error_sums"] = recipe.error_sums.tolist()
        data, diagnostics = _combine(plan, fitter)
        clp["exponential_share"] = diagnostics.exponential_share
        clp["combined_by"], clp["metered_seconds"] = __version__, None
        clp["warnings"] += diagnostics.warnings(plan.summary, clp["extrapolator"])
        metadata = {
            "clp": clp,
            "target_precision": plan.summary.target_precision,
            "circuit_metadata": copied(plan.circuit_metadata),
        }
        results.append(PubResult(data, metadata))
    return results


def _combine(plan: PubPlan, fitter: TermFitter) -> tuple[DataBin, Diagnostics]:
    """Fit a PUB's terms, and add them up to its observables, block by block.

    Returns:
        The data of the PUB's result, and the diagnostics that have seen all its blocks.
    """
    recipe, readings, correction = fitter.recipe, fitter.readings, fitter.correction
    # Readout that no probe measured may have drifted as far as the calibration's gate errors.
    stale_readout = correction.drifting(plan.recipe.model.spreads.max(initial=0))
    fields, diagnostics, all_fits = _Fields(plan), Diagnostics(recipe, plan.summary), fitter.fit()
    for band in bands(recipe, len(plan.values)):
        # Whether an observable shares its shots with its terms is decided once, over all sweeps.
        mismatch = sum(band.read(recipe, readings, s).excess_mismatch() for s in band.sweeps)
        constants = recipe.measurements.constants[band.rows, None]
        for sweeps in band.sweeps:
            block = band.read(recipe, readings, sweeps)
            fits = all_fits.take(band.terms, sweeps)
            combined = combine(
                block,
                fits,
                weights=recipe.weights,
                contrast=correction.contrast[band.terms],
                shifts=correction.shifts(block),
                same_shots=np.asarray(mismatch) <= 0,
                extrapolator=fitter.extrapolator,
            )
            # `stds` has the shots of the variants, of the readout probes, and of the references or
            # probes that measured the features.
            stds = np.sqrt(combined.stds**2 + correction.variance(block, band.terms, combined))
            of_variants = correction.variant_variance(block, band.terms, combined)
            stds = np.sqrt(stds**2 + variance_of(block, combined, fits.feature_stds))
            # `stds_total` adds B^2 of equation (6), and the bias of unmeasured or hopeless readout.
            systematic = variance_of(block, combined, fits.biases)
            systematic += stale_readout.variance(block, band.terms, combined)
            systematic += correction.blind_variance(block, band.terms, fits.weights)
            diagnostics.add(band, fits, combined, stds)
            fields.write(
                band.rows,
                sweeps,
                evs=constants + combined.evs,
                stds=stds,
                stds_total=np.sqrt(stds**2 + systematic),
                evs_layouts=constants[..., None] + combined.evs_layouts,
                stds_layouts=np.sqrt(combined.stds_layouts**2 + of_variants),
                evs_unmitigated=constants + block.observables[..., lowest(plan.recipe.error_sums)],
            )
    per_term = {"weights_layouts": all_fits.weights, "decays_layouts": recipe.model.decays}
    extra = {name: _by_entry(recipe, each) for name, each in per_term.items()}
    return DataBin(**fields.arrays(), **extra, shape=recipe.index.shape), diagnostics


def _by_entry(recipe: Recipe, per_term: np.ndarray) -> np.ndarray:
    """Turn ``[term, variant]`` into the PUB's shape with a last axis of variants.

    An observable gets the mean over its terms, by their squared coefficients. The result is a
    read-only view, which takes no memory for further parameter sets.
    """
    means = mean_over_terms(recipe.measurements.coefficients, per_term)
    return np.broadcast_to(
        means[recipe.observable_index], (*recipe.index.shape, len(recipe.weights))
    )


class _Fields:
    """The arrays of a PUB's result, which blocks are written straight into, to avoid copies."""

    def __init__(self, plan: PubPlan) -> None:
        self._index = plan.recipe.index
        shape = len(plan.values), len(plan.recipe.measurements.constants)
        size = shape[0] * shape[1]
        # Values go straight to their place in the PUB's shape, if each is one entry of the PUB.
        # Otherwise some entries share a value, as for a parameter without effect.
        self._in_place = self._index.size == size
        places = np.argsort(self._index, axis=None) if self._in_place else np.arange(size)
        # [observable, sweep], the position of each value in the flat arrays.
        self._places = places.reshape(shape).T
        per_variant = size, len(plan.variants)
        self._arrays = {
            "evs": np.empty(size),
            "stds": np.empty(size),
            "evs_layouts": np.empty(per_variant),
            "stds_layouts": np.empty(per_variant),
            "evs_unmitigated": np.empty(size),
            "stds_total": np.empty(size),
        }

    def write(self, rows: slice, sweeps: slice, **blocks: np.ndarray) -> None:
        """Store a block of each named field, given as ``[observable, sweep, ...]``."""
        for name, block in blocks.items():
            self._arrays[name][self._places[rows, sweeps]] = block

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the fields in the PUB's shape. Those of each variant have a further last axis."""
        shape = self._index.shape
        return {
            name: flat.reshape(shape + flat.shape[1:])
            if self._in_place
            else np.asarray(flat[self._index])
            for name, flat in self._arrays.items()
        }
