"""What a plan warns of, from its design and its base estimator.

Each public function returns a list of texts, which is empty if there is nothing to say. A *design*
is a PUB's layouts and weights. Its *forecast* bias and shot noise are those of a typical Pauli
term. A term's *decay* is the exponent ``z`` in equation (2) of ``docs/explanation/method.rst``. A
*binding* is one set of parameter values that the device is given.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.folding import unfolded
from qiskit_clp._circuits.template import Template
from qiskit_clp._design import fitted
from qiskit_clp._design.candidates import COSTLY_OVERHEAD
from qiskit_clp._design.design import Design
from qiskit_clp._design.features import DETUNING
from qiskit_clp._design.refusals import fold_advice, remedy, why_no_fold_fits
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.slot_noise import DECOUPLE
from qiskit_clp._design.variants import Variants
from qiskit_clp._design.weights import sides_of
from qiskit_clp._options import is_fixed_protocol
from qiskit_clp._records.recipe import Recipe
from qiskit_clp._records.schedule import Schedule, bindings_of

_DOUBTFUL_SHARE = 0.75
"""A design that is predicted to leave more than this share of the unmitigated bias may do harm."""
_CROWDED_SHARE = 0.25
"""A circuit on more than this share of the working qubits lacks room for its layouts to differ."""
_FEW_SHOTS_A_BINDING = 16
"""With fewer shots in a binding, setting its parameters may take the device longer than they do."""
_MISSED_PRECISION = 1.5
"""A plan warns if the random signs of injected noise leave over this many times the precision."""
_MANY_SHOTS = 2e5
"""So many shots take about a minute on a device. Fewer are not worth a warning of waste."""
_BIAS_OVER_NOISE = 20.0
"""Shots count as wasted if the forecast bias is at least this many times their shot noise."""
_ENOUGH_BIAS_OVER_NOISE = 12.0
"""The ratio of forecast bias to shot noise that the warning of waste recommends.

Both ratios leave a margin, because the forecast for a deep circuit can be eight times too large.
"""
_LONG_WAIT_DECAY = 0.3
"""A wait is long if a typical detuning adds more than this to the decay of a term.

That takes about 10 microseconds.
"""
_UNMITIGATED = "Gate noise is not mitigated, and the circuit runs on its quietest layout alone."
"""The first sentence of each warning that a PUB runs without mitigation."""


def of_instructions(template: Template, base: BaseTraits) -> list[str]:
    """Warn of measurements and resets whose random outcomes a simulator leaves out of ``stds``."""
    sampled = template.names & base.trajectories
    if "reset" in sampled and not template.resets_entangled_qubit:
        sampled -= {"reset"}
    return [
        f"{base.name} simulates {name} by drawing outcomes at random and leaves that out of stds, "
        "which are then too small: a value may be that of one outcome, and not their mean. "
        "Use a base that runs on a backend, such as BackendEstimatorV2."
        for name in sorted(sampled)
    ]


def of_noise(recipe: Recipe, extrapolator: str) -> list[str]:
    """Warn if some term decays too far to be extrapolated, even on the quiet layouts.

    The quiet layouts are those of positive weight, and their decays are averaged by those weights.
    """
    decay = (recipe.model.decays @ sides_of(recipe.weights)[:, 0]).max(initial=0)
    if decay <= (limit := recipe.strongest_decay(extrapolator)):
        return []
    return [
        f"The noise is too strong for the model: a term is predicted to decay by exp(-{decay:.2g}) "
        f"even on the quiet layouts, and the {extrapolator} extrapolator holds up to about "
        f"exp(-{limit}). Expect a bias that stds do not show. Shorten the circuit or use a quieter "
        "device."
    ]


def of_waits(variants: Variants, template: Template, terms: Sensitivities) -> list[str]:
    """Warn of qubits that wait so long that a typical detuning would shrink some term much.

    Args:
        variants: The design's variants. Only the first is examined, which is not folded.
        template: The circuit, which gives the user's numbers of the qubits.
        terms: The sensitivities of all Pauli terms of the PUB.
    """
    model = variants.calibrated
    decays = terms.of(model.labels, twirled=True).max(axis=0, initial=0) * model.values[0]
    slots = [
        label.slots[0]
        for label, decay in zip(model.labels, decays, strict=True)
        if label.channel == DETUNING and decay > _LONG_WAIT_DECAY
    ]
    if not slots:
        return []
    qubits = sorted(qubit for slot in slots if (qubit := template.initial[slot]) is not None)
    return [
        f"There is a long wait on qubit(s) {qubits} of the circuit. A qubit's frequency is always "
        "a little off, so its phase turns while it waits, by an angle that differs between layouts "
        f"and that folds do not scale as they do other noise. Expect wide error bars. {DECOUPLE}"
    ]


def of_design(design: Design) -> list[str]:
    """Warn of a circuit that is not mitigated, or a design that costs much or cancels little."""
    problem, forecast = design.problem, design.forecast
    options, plain = problem.options, design.unmitigated.bias
    warnings = []
    if design.shortfall:
        warnings.append(f"{_UNMITIGATED} That is because {design.shortfall}. {remedy(problem)}")
    if (best := design.rejected) is not None:
        warnings.append(
            f"{_UNMITIGATED} No design promises a gain: the best would leave a bias of about "
            f"{best.bias:.2g} a term, against {plain:.2g} without it. {_cause(design)}"
        )
    if (
        options.max_overhead is None
        and not problem.budgeted
        and forecast.overhead > COSTLY_OVERHEAD
    ):
        warnings.append(
            f"The layouts differ little in noise, so the sampling overhead is "
            f"{forecast.overhead:.0f}. Set max_overhead to accept that, or to bound it."
            f"{fold_advice(problem)}"
        )
    # A design that saves shots draws no warning while its bias is below half its shot noise.
    bias_below_noise = forecast.overhead < 1 and forecast.bias**2 < forecast.cost / design.shots / 4
    doubtful = forecast.bias > _DOUBTFUL_SHARE * plain > 0 and not bias_below_noise
    if design.variants.size > 1 and doubtful and not is_fixed_protocol(options):
        warnings.append(
            f"Mitigation may gain little, or even do harm: it is predicted to leave a bias of "
            f"{forecast.bias:.2g} a term, against {plain:.2g} without it. {_cause(design)}"
        )
    if design.variants.injects and (asked := design.demand.precision / design.demand.scale):
        scatter = (forecast.weights**2 * design.variants.sign_scatter(design.shots)).sum(axis=1)
        if (least := float(scatter.mean()) ** 0.5) > _MISSED_PRECISION * asked:
            warnings.append(
                f"The precision {asked:.2g} will be missed, however many shots are taken: the "
                f"random signs of the injected noise leave about {least:.2g} a term. Ask for no "
                f"more than that.{fold_advice(problem)}"
            )
    if problem.channels_are_named and not forecast.cancelled:
        left = design.variants.uncancelled(design.linear_weights)
        warnings.append(
            f"The channels cannot be cancelled on every site within the bounds: "
            f"{left:.1%} of the first-order error stays. Raise max_layouts or "
            f"max_overhead, or accept this with channels='auto'.{fold_advice(problem)}"
        )
    return warnings


def _cause(design: Design) -> str:
    """Say what keeps the best design from gaining more, and what would help."""
    candidates, best = design.demand.candidates, design.rejected or design.expected
    if candidates.quietest.model.decays.mean() > fitted.STRONGEST_DECAY["auto"]:
        return "The noise is too strong to be extrapolated. Shorten the circuit."
    problem, fold = candidates.problem, fold_advice(candidates.problem)
    if why_no_fold_fits(problem):
        return fold.strip()
    size, working = problem.footprint.size, int(problem.device.alive.sum())
    if best.bias < _DOUBTFUL_SHARE * design.unmitigated.bias:
        return f"Undoing the noise would take more shots than there are. Allow more.{fold}"
    if size > _CROWDED_SHARE * working:
        return (
            f"The circuit has too few good layouts, as it takes {size} of the device's {working} "
            f"working qubits. Use a larger device, or fewer qubits.{fold}"
        )
    probed = not problem.references and candidates.forecast(design.shots, problem.spread(math.inf))
    if probed and probed.bias < best.bias / 2:
        return (
            "The layouts differ so little in noise that a day's drift of the gates can outweigh "
            f"the difference. Measure them in the same job, with probes=True.{fold}"
        )
    bounded = problem.options.max_layouts or problem.options.max_overhead
    return (
        "The circuit's error lies in places and channels that do not rise and fall together from "
        f"layout to layout.{' Raise max_layouts or max_overhead.' if bounded else ''}{fold}"
    )


def of_base(base: BaseTraits, design: Design, precision: float | None) -> list[str]:
    """Warn where the base estimator's error bars will be wrong for this design.

    A fixed seed gives every layout the same shot noise. On a wide circuit, Aer samples noise
    trajectories and leaves their scatter out.
    """
    warnings = []
    if precision and base.seed_warning and design.variants.size > 1:
        warnings.append(base.seed_warning)
    if design.variants.layouts.size and design.variants.layouts.shape[1] >= base.samples_noise_from:
        warnings.append(
            "Aer samples noise trajectories for this circuit and leaves that out of stds, which "
            "are then too small. Use method='density_matrix'."
        )
    return warnings


def of_wasted_shots(base: BaseTraits, design: Design) -> list[str]:
    """Warn if a long run on a device has far less shot noise than the bias that it will keep."""
    demand, expected = design.demand, design.expected
    on_a_device = base.hardware or (base.is_own_simulator and base.samples)
    # The forecast for one of the paper's protocols is too rough to advise on.
    if design.problem.exact or not on_a_device or is_fixed_protocol(design.problem.options):
        return []
    noise = demand.precision / demand.scale or math.sqrt(expected.cost / design.shots)
    shots = expected.cost / noise**2 * demand.settings
    if shots < _MANY_SHOTS or expected.bias < _BIAS_OVER_NOISE * noise:
        return []
    finer = expected.bias / _ENOUGH_BIAS_OVER_NOISE / noise
    fewer = f"precision={demand.precision * finer:.1g}" if demand.precision else "a smaller budget"
    return [
        f"Most of these shots buy nothing: they bring a term's shot noise down to {noise:.2g}, but "
        f"its bias is predicted to be {expected.bias:.2g}. With {finer**2:,.0f} times fewer, the "
        f"error would hardly be larger. Ask for {fewer}.{fold_advice(design.problem)}"
    ]


def of_twirls(schedule: Schedule, base: BaseTraits) -> list[str]:
    """Warn if the base estimator's own twirls cut the shots into very small bindings."""
    if base.twirls is None:
        return []
    experiments = [schedule.experiment(entry) for job in schedule.jobs for entry in job]
    least = min((base.twirls.split(each.run_shots)[1] for each in experiments), default=math.inf)
    if least >= _FEW_SHOTS_A_BINDING:
        return []
    return [
        f"The twirling options of {base.name} cut this run into {bindings_of(experiments, base):,} "
        f"bindings with as few as {least} shot(s) each. That is slow to submit, and IBM may charge "
        "more for it than is estimated. Leave twirling.num_randomizations and "
        "shots_per_randomization at 'auto', or use SamplerV2 without twirling as the base."
    ]


def of_folds(template: Template, design: Design) -> list[str]:
    """Return a note if ``max_fold`` is too small for any fold, or some gates cannot be folded."""
    if too_small := why_no_fold_fits(design.problem):
        return [f"nothing is folded: {too_small}"]
    if design.variants.folded and (names := unfolded(template.circuit, template.device)):
        return [f"what has no inverse is run once, and not folded: {', '.join(names)}"]
    return []


def notes(base: BaseTraits, recipe: Recipe) -> list[str]:
    """Return a note if the base estimator's ``stds`` ignore correlations between summed terms.

    It has that limit with or without mitigation, so this is no warning.
    """
    if (
        base.ignores_correlations
        and np.diff(recipe.measurements.coefficients.indptr).max(initial=0) > 1
    ):
        return [
            "the base estimator adds the errors of an observable's terms in quadrature, so stds "
            "are too small if terms that are measured together are positively correlated"
        ]
    return []
