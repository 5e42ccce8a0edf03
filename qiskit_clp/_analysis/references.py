"""A PUB's recipe as its references revise it, and the warnings that they give.

A *reference* is a form of the user's circuit with a known answer. It runs in a few *settings*, or
starting states, and measures two *channels* of noise on each slot: phase flips and bit flips. A
*slot* is an active qubit of the circuit, which each layout puts on a physical qubit. A *variant* is
the circuit on one layout, as it is, folded or with injected noise. A slot is *silent* if one of its
reference values has no signal left. A *jump* is the noise beyond ``fitted.JUMP`` times the expected
amount.

Two error models meet here, and their features are the :math:`x_{vf}` of equation (2) in
``docs/explanation/method.rst``:

* ``plan.recipe.model`` always has the calibration's features, the errors of gates and waits. It is
  the prior of the references' fit, and tells which edge or wait is to blame for noise.
* :meth:`ReferenceResults.revised` returns a recipe whose model has each slot's two channels
  instead, as the features ``2 * slot + channel``, with any injected noise added. The terms are
  fitted with that model. A PUB with injection and no references gets one too.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from qiskit_clp._analysis.probes import error_entry
from qiskit_clp._analysis.readings import Reading, read
from qiskit_clp._analysis.reweighing import STALE, solved_again
from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.slot_noise import DECOUPLE, IN_WAITS, NOT_INJECTED
from qiskit_clp._design.weights import sides_of
from qiskit_clp._probes.readout import LEAST_CONTRAST, Detectors
from qiskit_clp._probes.reference_fit import MeasuredNoise, ReferenceSignals, fit_references
from qiskit_clp._probes.references import UNMEASURED
from qiskit_clp._records.pub_plan import PubPlan
from qiskit_clp._records.recipe import Recipe

_LEAST_SENSITIVITY = 0.1
"""A silent slot matters only if some term's sensitivity to a channel there is above this share of
3, which is the sensitivity of a Pauli string that feels the channel in full."""
_DEAD_RATIO = 10.0
"""A gate has died if both its slots are silent and its error has grown at least so many times."""
_LARGE_JUMP = 0.2
"""Jumps draw a warning if they add more than this to a term's decay on the quiet variants."""
_MOST_LISTED = 8
"""The most edges or qubits that a warning lists."""


class ReferenceResults:
    """What the references of one PUB have found.

    Args:
        plan: The PUB's plan, which has references or injected noise.
        results: The result of each of its experiments, or ``None`` where there is none.
        detectors: Given an experiment's index, returns the readout that was measured in its job; or
            ``None`` if there is no readout error to undo.

    Attributes:
        measured: The noise on each slot; ``None`` if there are no references, or none has a result.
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
        # [variant], whether the variant's reference has no result at all.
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

    def revised(
        self, gate_model: ErrorModel, usable: np.ndarray
    ) -> tuple[Recipe, list[str], list[str]]:
        """Replace the plan's model by that of each slot's two channels, and solve the weights.

        The model is replaced in every case. Its amounts of noise are those that the references
        measured. If there are none, or they failed, the amounts follow from the features of
        ``gate_model``. Layouts with a silent slot that matters get no weight, if others can do
        without them. If the references failed, or no weights are found, the planned ones stay.

        Args:
            gate_model: The model with the calibration's features, as any probes have rescaled them.
            usable: ``[variant]``, false where a variant must get no weight for another reason.

        Returns:
            The recipe with the new model and shared weights; the warnings; and the notes.
        """
        # Neither a calibration nor probes tell how an error is shared between the channels.
        spread = float(np.hypot(gate_model.usual_spread, fitted.FLIPS_SPREAD))
        model, recipe = self._noise.model(gate_model, self._plan.layouts, spread), self._plan.recipe
        recipe, usable = recipe.reweighed(recipe.weights, model), usable & (recipe.weights != 0)
        if (measured := self.measured) is None:
            if self._table is not None:
                return recipe, [f"The references failed: they have no result, or NaN. {STALE}"], []
            weights = solved_again(recipe, model, np.flatnonzero(usable))
            return recipe if weights is None else recipe.reweighed(weights, model), [], []
        # It is not known at which of a slot's gates or waits a jump is, so a term's decay is less
        # certain by the jump's share of the slot's noise.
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
        sensitive = (self._noise.sensitivities.max(axis=2, initial=0) > 3 * _LEAST_SENSITIVITY).any(
            axis=0
        )
        # Silence is judged on each layout's unfolded variant. A fold that leaves no signal is only
        # a faint variant, which the weights know to avoid.
        silent = (measured.silent & sensitive)[_plain_rows(self._plan, unfolded=True)]
        no_signal = silent.any(axis=1)
        for kept in (usable & ~no_signal, usable):
            if (weights := solved_again(recipe, model, np.flatnonzero(kept))) is not None:
                break
        recipe = recipe.reweighed(recipe.weights if weights is None else weights, model)
        notes = []
        if self._unseen.any():
            notes.append("some references have no result, so their layouts count for less")
        if recipe.weights[no_signal].any():
            causes, remedy = self._causes(silent)
            warning = (
                f"The references find no signal left on any layout: {causes}. The values of terms "
                f"that pass through there are not to be trusted, as stds_total shows. {remedy}"
            )
            return recipe, [warning], notes
        if no_signal.any():
            causes = self._causes(silent)[0]
            notes.append(f"layouts on which the references find no signal get no weight: {causes}")
        return recipe, self._of_jumps(recipe, jumps), notes

    def _of_jumps(self, recipe: Recipe, jumps: np.ndarray) -> list[str]:
        """Return a warning, in a list, if jumps decay some term much even on the quiet variants.

        Args:
            recipe: The revised recipe, whose model has each slot's two channels. Its variants of
                positive weight are the quiet ones.
            jumps: ``[variant, 2 slot + channel]``, the size of each jump, as an average infidelity.
        """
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
        """Return the entries of ``measured_errors["two_qubit"]``, one for each measured edge.

        An edge's error is the expected one times the ratio that the references found, averaged over
        the edge's uses by their inverse variances. It is capped at 0.75, the average infidelity of
        a two-qubit gate that depolarises completely. There must be a result in ``measured``.
        """
        assert self.measured is not None
        assert self._table is not None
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
            error_entry(
                edge,
                table.reported[n],
                min(means[n], 0.75),
                least[n] * table.expected[n],
                dead=tuple(edge) in dead,
            )
            for n, edge in enumerate(table.edges.tolist())
            if np.isfinite(means[n])
        ]

    def _edge_uses(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List each use of a physical edge by a measured variant without folds or injection.

        This reads the plan's model, whose features are the calibration's and so know the gates.

        Returns:
            Three arrays ``[use]``: the variant, the gate's number in ``plan.recipe.model.gates``,
            and the edge's row in ``ReferenceTable.edges``.
        """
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
        """Return the edges with both ends silent and an error ratio over ``_DEAD_RATIO``."""
        assert self.measured is not None
        assert self._table is not None
        variants, gates, places = self._edge_uses()
        edges = self._table.edges[places]
        on_edge = (self._plan.layouts[variants][..., None] == edges[:, None]).any(axis=2)
        dead = (self.measured.silent[variants] | ~on_edge).all(axis=1)
        dead &= self.measured.ratios[variants, gates] > _DEAD_RATIO
        return set(map(tuple, edges[dead].tolist()))

    def _causes(self, noisy: np.ndarray) -> tuple[str, str]:
        """Say why some slots have lost their signal, for a warning.

        Dead gates are blamed first. Next come waits, on slots where the calibration's features put
        over half of the noise in them. Otherwise the gates are too noisy.

        Args:
            noisy: ``[variant, slot]``, whether the slot is one of those to explain.

        Returns:
            A clause that gives the cause, and a sentence that gives the remedy.
        """
        layouts, model = self._plan.layouts, self._plan.recipe.model
        expected = self._noise.by_place(model.values).sum(axis=3)
        waiting = noisy & (expected[..., IN_WAITS:].sum(axis=2) > expected.sum(axis=2) / 2)
        if dead := sorted(self._dead_edges()):
            listed = ", ".join(map(str, dead[:_MOST_LISTED]))
            return f"the gates on {listed} have died since the calibration", "Refresh the backend."
        if waiting.any():
            qubits = np.unique(layouts[waiting])[:_MOST_LISTED].tolist()
            return f"the device's qubits {qubits} lose their phase in a long wait", DECOUPLE
        qubits = np.unique(layouts[noisy])[:_MOST_LISTED].tolist()
        return (
            f"the gates on the device's qubits {qubits} are too noisy",
            "Shorten the circuit, or refresh the backend.",
        )


def _plain_rows(plan: PubPlan, *, unfolded: bool = False) -> np.ndarray:
    """Return ``[variant]``, the index of the variant on the same layout and fold, not injected.

    That is the variant whose reference measures its noise. With ``unfolded``, the index is that of
    the layout's variant with neither injection nor folds.
    """
    channels = plan.recipe.injected_channels
    rows = {each: n for n, each in enumerate(plan.variants) if channels[n] == NOT_INJECTED}
    return np.array([rows[each._replace(fold=1) if unfolded else each] for each in plan.variants])


def _signals(
    plan: PubPlan, results: Sequence[PubResult | None], detectors: Callable[[int], Detectors | None]
) -> ReferenceSignals:
    """Read the references with readout undone, and pool those that were shared among several jobs.

    The arguments are those of :class:`ReferenceResults`. Values are NaN where there is no result,
    as on the injected variants, which have no references of their own.
    """
    assert plan.recipe.references is not None
    shape = len(plan.variants), plan.recipe.references.settings, plan.layouts.shape[1]
    counts, values, variances = np.zeros(shape), np.zeros(shape), np.zeros((3, *shape))
    readout = np.zeros(shape)
    for number, (experiment, result) in enumerate(zip(plan.experiments, results, strict=True)):
        if not experiment.referenced or result is None:
            continue
        variants = list(experiment.referenced)
        reading = read(result, experiment, plan.shape(experiment))
        found = _undone(
            reading.reshaped(shape[1], len(variants), -1), plan, variants, detectors(number)
        )
        seen = np.isfinite(found.values + found.variances.sum(axis=0))
        counts[variants] += seen
        values[variants] += np.where(seen, found.values, 0)
        variances[:, variants] += np.where(seen, found.variances, 0)
        readout[variants] += np.where(seen, found.readout[:, None] ** 2, 0)
    counts[counts == 0] = np.nan
    return ReferenceSignals(
        values / counts, variances / counts**2, (np.sqrt(readout) / counts)[:, 0]
    )


def _undone(
    reading: Reading, plan: PubPlan, variants: list[int], detectors: Detectors | None
) -> ReferenceSignals:
    """Undo readout error in one reference experiment.

    Args:
        reading: Its result, as ``[frame, setting, copy, slot]``. A *frame* is one choice of the
            twirl, and a *copy* one of the layouts that run side by side.
        plan: The PUB's plan.
        variants: The index of the variant that each copy measures.
        detectors: The readout that was measured for its job, or ``None`` to undo nothing.

    Returns:
        The signals, with the copies as their axis of variants. They are NaN on qubits whose readout
        is too poor to be undone.
    """
    raw, stds = (each.swapaxes(0, 1) for each in reading.pooled())
    layouts = plan.layouts[variants]
    contrasts, offsets, errors = np.ones(layouts.shape), np.zeros(layouts.shape), 0.0 * layouts
    if detectors is not None:
        contrasts, offsets = detectors.contrasts[layouts], detectors.offsets[layouts]
        errors = np.linalg.norm(detectors.errors.sum(axis=1), axis=0)[layouts]
        # Without a result of the readout probes, the calibration stands in, and may be far off.
        missing, reported = np.isnan(contrasts + offsets), plan.recipe.readout_errors[variants]
        contrasts = np.where(missing, 1 - 2 * reported, contrasts)
        offsets = np.where(missing, plan.recipe.offsets[variants], offsets)
        contrasts = np.where(contrasts >= LEAST_CONTRAST, contrasts, np.nan)
        errors = np.where(missing, 2 * reported, errors) / contrasts
    a, o = (np.broadcast_to(each[:, None], raw.shape) for each in (contrasts, offsets))
    # A value's reported error is correlated with the value, so the variance is given as a
    # polynomial in the true value r. One shot of a sign with the mean a r + o has the variance 1 -
    # (a r + o)^2. Where that law is not known to hold, all values get the mean variance.
    if plan.summary.base_readout in ("raw", "twirled") and reading.precision:
        unit = reading.precision**2
        variances = unit * np.array([1 + 4 * unit - o**2, -2 * a * o, -(a**2)])
    else:
        level = float(np.mean(np.nan_to_num(stds) ** 2)) or reading.precision**2
        variances = np.array([level + 0 * a, 0 * a, 0 * a])
    return ReferenceSignals((raw - o) / a, variances / a**2, errors)
