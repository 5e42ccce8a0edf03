"""A PUB's recipe as its references revise it, and what they give reason to warn of."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.readings import Reading, read
from qiskit_clp._analysis.reweighing import STALE, solved_again
from qiskit_clp._design import fitted
from qiskit_clp._design.slot_noise import DECOUPLE, IN_WAITS, NOT_INJECTED
from qiskit_clp._design.weights import sides_of
from qiskit_clp._probes.readout import LEAST_CONTRAST, Detectors
from qiskit_clp._probes.reference_fit import MeasuredNoise, ReferenceSignals, fit_references
from qiskit_clp._probes.references import UNMEASURED
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe

_FELT = 0.1
"""A term feels a slot if its noise there decays it by this share of what it does a whole string."""
_DEAD_RATIO = 10.0
"""A gate has died if both its slots are silent and its error has grown at least so many times."""
_LARGE_JUMP = 0.2
"""Jumps draw a warning if they add more than this to a term's decay on the quiet variants."""
_MOST_NAMED = 8


class ReferenceResults:
    """What the references of one PUB have found.

    Args:
        plan: The PUB's plan, which has references or injected noise.
        results: The result of each of its experiments.
        detectors: Gives the readout that was measured in the job of an experiment, by its number;
            or ``None`` if there is no readout error to undo.

    Attributes:
        measured: The noise; ``None`` if there are no references, or none has a result.
    """

    def __init__(
        self,
        plan: PubPlan,
        results: Sequence[PubResult | None],
        detectors: Callable[[int], Detectors | None],
    ) -> None:
        recipe = plan.recipe
        assert recipe.slot_noise is not None
        self._plan, self._noise, self._table = plan, recipe.slot_noise, recipe.references
        self.measured: MeasuredNoise | None = None
        self._unseen = np.zeros(len(plan.variants), dtype=bool)
        if self._table is None:
            return
        signals, rows = _signals(plan, results, detectors), _plain_rows(plan)
        self._unseen = np.isnan(signals.values[rows][..., self._table.colours != UNMEASURED]).all(
            axis=(1, 2)
        )
        if not self._unseen.all():
            self.measured = fit_references(
                self._table, signals, recipe.model, self._noise, plan.layouts, rows
            )

    def revised(self, recipe: Recipe, lost: np.ndarray) -> tuple[Recipe, list[str], list[str]]:
        """Return the recipe with each slot's noise as its features; and warnings, and notes.

        Args:
            recipe: The recipe so far, whose model is still that of the calibration's features.
            lost: Whether each variant is unusable for another reason.
        """
        # Neither a calibration nor probes tell how an error is shared between the channels.
        spread = float(np.hypot(recipe.model.usual_spread, fitted.FLIPS_SPREAD))
        model = self._noise.model(recipe.model, self._plan.layouts, spread)
        recipe = recipe.reweighed(recipe.weights, model)
        recipe = dataclasses.replace(recipe, probe_scatter=None)
        if (measured := self.measured) is None:
            if self._table is not None:
                return recipe, [f"The references failed: they have no result, or NaN. {STALE}"], []
            # Probes may have revised the noise that is there beside the injected one.
            weights = solved_again(recipe, model, np.flatnonzero((recipe.weights != 0) & ~lost))
            return recipe if weights is None else recipe.reweighed(weights, model), [], []
        jumps = np.maximum(measured.amounts - fitted.JUMP * measured.expected, 0)
        of_jumps = fitted.JUMP_SPREAD * jumps / np.maximum(measured.amounts, 1e-300)
        assert model.injection_errors is not None
        model = dataclasses.replace(
            model,
            spreads=np.hypot(fitted.SLOT_SPREAD, of_jumps),
            injection_errors=np.hypot(model.injection_errors, of_jumps),
            values=measured.amounts + self._noise.injected.reshape(measured.amounts.shape),
            referenced=True,
            measurement=measured.error,
        )
        felt = (self._noise.sensitivities.max(axis=2, initial=0) > 3 * _FELT).any(axis=0)
        # A fold that leaves no signal is only a faint variant, which the weights know to avoid.
        silent = (measured.silent & felt)[_plain_rows(self._plan, unfolded=True)]
        gone = silent.any(axis=1)
        usable = (recipe.weights != 0) & ~lost
        for kept in (usable & ~gone, usable):
            if (weights := solved_again(recipe, model, np.flatnonzero(kept))) is not None:
                break
        recipe = recipe.reweighed(recipe.weights if weights is None else weights, model)
        notes = []
        if self._unseen.any():
            notes.append("some references have no result, so their layouts count for less")
        if recipe.weights[gone].any():
            causes, remedy = self._causes(silent)
            warning = (
                f"The references find no signal left on any layout: {causes}. The values of terms "
                f"that pass through there are not to be trusted, as stds_total shows. {remedy}"
            )
            return recipe, [warning], notes
        if gone.any():
            causes = self._causes(silent)[0]
            notes.append(f"layouts on which the references find no signal get no weight: {causes}")
        return recipe, self._of_jumps(recipe, jumps), notes

    def _of_jumps(self, recipe: Recipe, jumps: np.ndarray) -> list[str]:
        """Warn if the weights cannot avoid ``[variant, feature]``, noise that nothing foresaw."""
        quiet = sides_of(recipe.weights)[:, 0]
        decay = (recipe.model.sensitivities @ (quiet @ jumps)).max(initial=0)
        if decay <= _LARGE_JUMP:
            return []
        by_slot = quiet[:, None] * jumps.reshape(len(jumps), -1, 2).sum(axis=2)
        causes, remedy = self._causes(by_slot > by_slot.max() / 3)
        return [
            f"The references find far more noise than was expected, even on the best layouts: "
            f"{causes}. It decays a term by a further exp(-{decay:.2g}), so expect a bias that "
            f"stds_total may not show in full. {remedy}"
        ]

    def edge_rows(self) -> list[dict[str, Any]]:
        """Return each edge's measured error beside its reported one, as ``measured_errors`` has."""
        if self.measured is None or self._table is None:
            return []
        table, (variants, gates, places) = self._table, self._edge_uses()
        ratios, stds = (
            self.measured.ratios[variants, gates],
            self.measured.ratio_stds[variants, gates],
        )
        precisions = 1 / (stds**2 + 1e-12)
        totals = np.bincount(places, precisions, len(table.edges))
        totals = np.where(totals > 0, totals, np.nan)
        means = np.bincount(places, precisions * ratios, len(totals)) / totals * table.expected
        # Layouts on one edge share its prior, so the best of them says how well it is known.
        least = np.full(len(totals), np.inf)
        np.minimum.at(least, places, stds)
        dead = self._dead_edges()
        return [
            {
                "qubits": edge,
                "reported": float(table.reported[n]) if np.isfinite(table.reported[n]) else None,
                "measured": float(min(means[n], 0.75)),
                "std": float(least[n] * table.expected[n]),
                "dead": tuple(edge) in dead,
            }
            for n, edge in enumerate(table.edges.tolist())
            if np.isfinite(means[n])
        ]

    def _edge_uses(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List each use of an edge: its variant, its number in ``model.gates``, and its row."""
        assert self._table is not None
        model, slots = self._plan.recipe.model, self._noise.slots
        features = np.unique(model.gates, return_index=True)[1]
        features = features[slots[features, 0] != slots[features, 1]]
        variants = np.unique(_plain_rows(self._plan, unfolded=True))
        variants = variants[~self._unseen[variants]]
        row_of = {tuple(edge): n for n, edge in enumerate(self._table.edges.tolist())}
        ends = np.sort(self._plan.layouts[variants][:, slots[features]], axis=-1).reshape(-1, 2)
        places = np.array([row_of[a, b] for a, b in ends.tolist()], dtype=int)
        return variants.repeat(len(features)), np.tile(model.gates[features], len(variants)), places

    def _dead_edges(self) -> set[tuple[int, ...]]:
        assert self.measured is not None
        assert self._table is not None
        variants, gates, places = self._edge_uses()
        edges = self._table.edges[places]
        on_edge = (self._plan.layouts[variants][..., None] == edges[:, None]).any(axis=2)
        dead = (self.measured.silent[variants] | ~on_edge).all(axis=1)
        dead &= self.measured.ratios[variants, gates] > _DEAD_RATIO
        return set(map(tuple, edges[dead].tolist()))

    def _causes(self, noisy: np.ndarray) -> tuple[str, str]:
        """Say why the slots ``[variant, slot]`` have lost their signal, and what to do about it."""
        layouts, model = self._plan.layouts, self._plan.recipe.model
        expected = self._noise.by_place(model.values).sum(axis=3)
        waiting = noisy & (expected[..., IN_WAITS:].sum(axis=2) > expected.sum(axis=2) / 2)
        if dead := sorted(self._dead_edges()):
            named = ", ".join(map(str, dead[:_MOST_NAMED]))
            return f"the gates on {named} have died since the calibration", "Refresh the backend."
        if waiting.any():
            qubits = np.unique(layouts[waiting])[:_MOST_NAMED].tolist()
            return f"the device's qubits {qubits} lose their phase in a long wait", DECOUPLE
        qubits = np.unique(layouts[noisy])[:_MOST_NAMED].tolist()
        return (
            f"the gates on the device's qubits {qubits} are too noisy",
            "Shorten the circuit, or refresh the backend.",
        )


def _plain_rows(plan: PubPlan, *, unfolded: bool = False) -> np.ndarray:
    """Return, for each variant, the one on its layout without injected noise, and maybe folds."""
    channels = plan.recipe.injected_channels
    rows = {each: n for n, each in enumerate(plan.variants) if channels[n] == NOT_INJECTED}
    return np.array([rows[each._replace(fold=1) if unfolded else each] for each in plan.variants])


def _signals(
    plan: PubPlan, results: Sequence[PubResult | None], detectors: Callable[[int], Detectors | None]
) -> ReferenceSignals:
    """Read the references, and pool those that were shared among several jobs."""
    assert plan.recipe.references is not None
    shape = len(plan.variants), plan.recipe.references.settings, plan.layouts.shape[1]
    counts, values, variances = np.zeros(shape), np.zeros(shape), np.zeros((3, *shape))
    readout = np.zeros(shape)
    for number, (experiment, result) in enumerate(zip(plan.experiments, results, strict=True)):
        if not experiment.referenced or result is None:
            continue
        held = list(experiment.referenced)
        reading = read(result, experiment, plan.shape(experiment))
        found = _undone(reading.reshaped(shape[1], len(held), -1), plan, held, detectors(number))
        seen = np.isfinite(found.values + found.variances.sum(axis=0))
        counts[held] += seen
        values[held] += np.where(seen, found.values, 0)
        variances[:, held] += np.where(seen, found.variances, 0)
        readout[held] += np.where(seen, found.readout[:, None] ** 2, 0)
    counts[counts == 0] = np.nan
    return ReferenceSignals(
        values / counts, variances / counts**2, (np.sqrt(readout) / counts)[:, 0]
    )


def _undone(
    reading: Reading, plan: PubPlan, held: list[int], found: Detectors | None
) -> ReferenceSignals:
    """Undo readout in one reference, whose reading is ``[frame, setting, copy, slot]``."""
    raw, stds = (each.swapaxes(0, 1) for each in reading.pooled())
    layouts = plan.layouts[held]
    contrasts, offsets, errors = np.ones(layouts.shape), np.zeros(layouts.shape), 0.0 * layouts
    if found is not None:
        contrasts, offsets = found.contrasts[layouts], found.offsets[layouts]
        errors = np.linalg.norm(found.errors.sum(axis=1), axis=0)[layouts]
        # Without a result of the readout probes, the calibration stands in, and may be far off.
        lost, reported = np.isnan(contrasts + offsets), plan.recipe.readout_errors[held]
        contrasts = np.where(lost, 1 - 2 * reported, contrasts)
        offsets = np.where(lost, plan.recipe.offsets[held], offsets)
        contrasts = np.where(contrasts >= LEAST_CONTRAST, contrasts, np.nan)
        errors = np.where(lost, 2 * reported, errors) / contrasts
    a, o = (np.broadcast_to(each[:, None], raw.shape) for each in (contrasts, offsets))
    # A value's own estimate of its error follows the value, so the variance is written out.
    if plan.summary.base_readout in ("raw", "twirled") and reading.precision:
        unit = reading.precision**2
        variances = unit * np.array([1 + 4 * unit - o**2, -2 * a * o, -(a**2)])
    else:
        level = float(np.mean(np.nan_to_num(stds) ** 2)) or reading.precision**2
        variances = np.array([level + 0 * a, 0 * a, 0 * a])
    return ReferenceSignals((raw - o) / a, variances / a**2, errors)
