"""From the base results of a run to the results of the user's PUBs."""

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
from qiskit_clp._pubs.observables import magnitudes
from qiskit_clp._records.pub_plan import PubPlan, copied, usable_extrapolator
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import Entry, Schedule
from qiskit_clp._version import __version__


def results_of(
    schedule: Schedule, base_results: Sequence[PubResult | None], extrapolator: str | None
) -> list[PubResult]:
    """Return the result of each of the user's PUBs, with any warnings listed in its metadata."""
    entries = [entry for job in schedule.jobs for entry in job]
    pairs = zip(entries, base_results, strict=True)
    found = {entry: schedule.values_of(entry, result) for entry, result in pairs}
    probed = ProbeResults(schedule, found)
    results = []
    for pub, (plan, clp) in enumerate(zip(schedule.pubs, schedule.metadata(), strict=True)):
        own = [found[Entry(pub, number)] for number in range(len(plan.experiments))]
        readings = Readings(plan, own)
        recipe, correction = revise(schedule, probed, pub, own, clp)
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
    recipe, readings, correction = fitter.recipe, fitter.readings, fitter.correction
    stale_readout = correction.drifting(plan.recipe.model.spreads.max(initial=0))
    fields, diagnostics, every = _Fields(plan), Diagnostics(recipe, plan.summary), fitter.fit()
    for band in bands(recipe, len(plan.values)):
        mismatch = sum(band.read(recipe, readings, s).excess_mismatch() for s in band.sweeps)
        constants = recipe.measurements.constants[band.rows, None]
        for sweeps in band.sweeps:
            block = band.read(recipe, readings, sweeps)
            fits = every.take(band.terms, sweeps)
            combined = combine(
                block,
                fits,
                weights=recipe.weights,
                contrast=correction.contrast[band.terms],
                shifts=correction.shifts(block),
                same_shots=np.asarray(mismatch) <= 0,
                extrapolator=fitter.extrapolator,
            )
            stds = np.sqrt(combined.stds**2 + correction.variance(block, band.terms, combined))
            of_variants = correction.variant_variance(block, band.terms, combined)
            stds = np.sqrt(stds**2 + variance_of(block, combined, fits.of_probes))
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
    per_term = {"weights_layouts": every.weights, "decays_layouts": recipe.model.decays}
    extra = {name: _by_entry(recipe, each) for name, each in per_term.items()}
    return DataBin(**fields.arrays(), **extra, shape=recipe.index.shape), diagnostics


def _by_entry(recipe: Recipe, per_term: np.ndarray) -> np.ndarray:
    """Turn ``[term, variant]`` into the PUB's shape with a last axis of variants.

    An observable gets the mean over its terms, by their squared coefficients. The result is a
    read-only view, which takes no memory for further parameter sets.
    """
    squares = magnitudes(recipe.measurements.coefficients, 2)
    norms = squares.sum(axis=1)[:, None]
    means = squares @ per_term / np.where(norms, norms, 1)
    return np.broadcast_to(
        means[recipe.observable_index], (*recipe.index.shape, len(recipe.weights))
    )


class _Fields:
    """The result's arrays, which blocks are written straight into, so that none is copied."""

    def __init__(self, plan: PubPlan) -> None:
        self._index = plan.recipe.index
        shape = len(plan.values), len(plan.recipe.measurements.constants)
        size = shape[0] * shape[1]
        # Otherwise some entries of the PUB share a value, as for a parameter without effect.
        self._in_place = self._index.size == size
        places = np.argsort(self._index, axis=None) if self._in_place else np.arange(size)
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
        for name, block in blocks.items():
            self._arrays[name][self._places[rows, sweeps]] = block

    def arrays(self) -> dict[str, np.ndarray]:
        shape = self._index.shape
        return {
            name: flat.reshape(shape + flat.shape[1:])
            if self._in_place
            else np.asarray(flat[self._index])
            for name, flat in self._arrays.items()
        }
