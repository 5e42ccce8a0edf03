"""Sharing whole shots among experiments.

An *experiment* is one PUB of the base estimator. It holds one or more *variants*, each the circuit
on one layout, or it is a *reference*, which measures their noise. A *setting* is one parameter set
in one measurement basis. A PUB's *total* is its shots for each setting, summed over the experiments
that hold variants, if the shots could be shared ideally. References take theirs on top. A precision
gives the total, and so does a budget.

An experiment runs ``repeats`` times with a whole number of shots in each *run*, within what the
base estimator takes. If we twirl it, each run has its own *frame* of random Pauli operators, and
frames come in *blocks* of four.

The sharing minimises the shot noise in equation (4) of ``docs/explanation/method.rst``. With the
*gain* ``g = sqrt(sum_v w_v^2 c_v)`` over an experiment's variants, and its shots ``s``, a term has
the variance ``sum g^2 / s``. That is least for ``s`` in proportion to ``g``, where it is
``(sum g)^2 / total``.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._circuits.frames import BLOCK
from qiskit_clp._design.design import Design
from qiskit_clp._design.slot_noise import NOT_INJECTED
from qiskit_clp._design.ties import coarse, lowest
from qiskit_clp._design.variants import LEAST_SHOT_SHARE
from qiskit_clp._design.weights import experiment_gains
from qiskit_clp._planning.frames import frames_for
from qiskit_clp._records.experiment import Experiment
from qiskit_clp._records.pub_plan import PubPlan

_TOLERATED_MISS = 1.1
"""Undoing decay may raise the standard error by this factor before it gets extra shots."""

_FEWEST_SHOTS = 32
"""The fewest shots in a run. With fewer, the base estimator's own error bar is too rough."""

_MOST_REPEATS = 3
"""The repeats of the experiment with the most shots, where a job has one precision.

Three are enough to give the fold factors 1 and 3 their best shares. Under our twirl the number
counts blocks, and the need for frames may raise it.
"""

_AMPLE_SHOTS = 256
"""The shots that each block needs, if a twirled experiment is to get up to ``_MOST_REPEATS``."""

_FRAME_SHOTS = 64
"""The shots that each frame needs, if an experiment is to get more frames for injected noise."""

_MOST_BLOCKS = 32
"""The most blocks that injected noise may force on the experiment with the most shots.

Where a job has one precision, more frames for one experiment mean more for all, to keep their
shares.
"""
_MOST_ANGLES = 2e7
"""Injected noise gets no more frames than would give the whole PUB about this many angles."""

_HARDEST_TERM = 2.0
"""Shots are planned for the noisiest term, but for at most this many times the mean variance."""

_MOST_RUNS = 256
"""Runs are cut smaller only while a job has no more runs than this. Each costs the client time."""

_MOST_TERM_PAIRS = 2e7
"""Runs are cut smaller only while the runtime compares no more pairs of Pauli terms in one job.

Those comparisons take its client's time.
"""


class PubShots:
    """Gives the experiments of one PUB their shots, for any total.

    A PUB's references come after its other experiments, as ``ReferenceMaker.experiments`` lists
    them, and this class relies on that order. Its gains cover only the experiments that hold
    variants, so they line up with the start of every array over all experiments, and the rest of
    such an array belongs to the references.

    Args:
        plan: The PUB's plan, whose experiments have no shots yet.
        design: The PUB's variants and weights.
        base: The base estimator.
    """

    def __init__(self, plan: PubPlan, design: Design, base: BaseTraits) -> None:
        self.plan, self._design, self._base = plan, design, base
        variants, summary = design.variants, plan.summary
        # [term, variant]: the variance that one shot of a variant gives a mitigated term. It is
        # ``w_v^2 c_v`` in ``_variances``, while ``plain`` leaves out the undoing of decay.
        plain = design.forecast.weights**2
        if summary.readout == "rescale":
            plain = plain * variants.readout_costs
        self._variances = plain if summary.extrapolator == "linear" else plain * variants.growth
        # Undoing the decay amplifies noise. Unless that is within the tolerated miss, shots are
        # shared for the amplified noise, and the precision is made finer by the headroom.
        before, after = (_gains(each, variants.experiments) for each in (plain, self._variances))
        self._headroom = max(float(after.sum() / before.sum()) / _TOLERATED_MISS, 1.0)
        self._gains = after / _TOLERATED_MISS if self._headroom > 1 else before
        self._shares = np.maximum(self._gains, LEAST_SHOT_SHARE * self._gains.mean())
        # References serve every setting, so their shots grow only as the root of the number of
        # settings. This is the ratio of their shots to those of the PUB's other experiments.
        self._ratio = variants.reference_ratio / math.sqrt(max(summary.settings, 1))
        # The references come after the other experiments, so they are all those without a gain.
        # They divide their shots as the experiments that they measure do.
        if references := plan.experiments[len(self._gains) :]:
            rows = [variants.experiments.index(each.referenced) for each in references]
            shares = self._shares[rows] / self._shares[rows].sum() * self._shares.sum()
            settings = np.array([each.settings for each in references])
            self._shares = np.append(
                self._shares, self._ratio * summary.settings * shares / settings
            )
        if base.most_precisions is not None:
            self._shares = _with_few_values(self._shares, base.most_precisions)

    @property
    def shot_variance(self) -> float:
        """The variance of a mitigated term at a total of one shot, ``(sum g)^2``."""
        return float(self._gains.sum()) ** 2

    def total_for(self, precision: float | None) -> float | None:
        """Return the total that gives a precision; ``None`` if the precision is 0 or not known.

        With references, the total is raised by their ratio of shots, as the design's forecast of
        the variance is.
        """
        return (1 + self._ratio) * self.shot_variance / precision**2 if precision else None

    def shared(self, total: float | None) -> PubPlan:
        """Return the plan with about ``total`` shots for each setting, shared among experiments.

        Where the base estimator cannot share shots ideally, they are raised until the mitigated
        values are as precise as the ideal sharing would make them. If ``total`` is ``None``, the
        experiments keep the PUB's precision, and only their frames are set.
        """
        plan, variants = self.plan, self._design.variants
        if total is None:
            shares = variants.shares(self._design.forecast.weights, variants.growth)
            experiments = [
                dataclasses.replace(
                    each, repeats=int(max(frames_for(0), least)) if each.twirled else 1
                )
                for each, least in zip(
                    plan.experiments, self._sign_frames(self._design.shots), strict=True
                )
            ]
            return self._plan_with(experiments, 1 / (self._design.shots * shares))
        run_shots, repeats = self._runs(total)
        fewest = _FEWEST_SHOTS if self._base.samples else 1
        billed = [self._base.billed(max(whole(shots), fewest)) for shots in run_shots]
        # A base whose options fix the shots of a run may take fewer than are asked for. A budget is
        # to be spent, so it then buys more runs, if the base takes those.
        if self._design.problem.budgeted and self._base.takes_repeats:
            cuts = [whole(wanted / given) for wanted, given in zip(run_shots, billed, strict=True)]
            run_shots, repeats = run_shots / cuts, repeats * cuts
        taken, variances = np.minimum(run_shots, billed) * repeats, np.zeros(len(plan.variants))
        # The references come last and hold no variants, so the shorter list leaves them out.
        for variant_numbers, shots in zip(variants.experiments, taken, strict=False):
            variances[list(variant_numbers)] = 1 / shots
        experiments = [
            each.with_shots(shots, int(count))
            for each, shots, count in zip(plan.experiments, billed, repeats, strict=True)
        ]
        return self._plan_with(experiments, variances, self.shot_variance / total)

    def _runs(self, total: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each experiment's shots in a run, not yet whole, and its number of runs."""
        gains, twirled = self._gains, self.plan.experiments[0].twirled
        # The references come after the other experiments, so this slice selects all but them.
        shares, repeats, non_references = (
            self._shares,
            np.ones(len(self._shares)),
            slice(len(gains)),
        )
        by_repeats = self._base.one_precision and not self._design.problem.equal_shots
        # [experiment]: the shots for each setting under ideal sharing, the references' last.
        ideal = np.append(gains, shares[len(gains) :]) * total / gains.sum()
        # The frames that injected noise needs, as far as each can have ``_FRAME_SHOTS`` shots.
        least = np.minimum(self._sign_frames(total), BLOCK * (ideal // (BLOCK * _FRAME_SHOTS)))
        if by_repeats:
            # All runs of a job are of one size, so only their numbers can differ.
            largest, most = ideal[non_references].max(), float(_MOST_REPEATS)
            if twirled:
                most = max(
                    frames_for(largest) // BLOCK,
                    min(_MOST_REPEATS, largest // _AMPLE_SHOTS),
                    min((least / BLOCK * largest / ideal).max(), _MOST_BLOCKS),
                )
            repeats = np.maximum(np.round(coarse(most * ideal / largest)), 1)
            shares = repeats = repeats * (BLOCK if twirled else 1)
        # Scale the shares until ``sum g^2 / s`` is the variance that ideal sharing would give.
        shots = shares * (gains**2 / shares[non_references]).sum() * total / self.shot_variance
        if twirled and not by_repeats:
            repeats = np.maximum(least, frames_for(float(shots[non_references].mean())))
        return shots / repeats, repeats

    def _sign_frames(self, total: float) -> np.ndarray:
        """Return ``[experiment]``, the frames needed to average the random signs of injected noise.

        They come in whole blocks, and are 0 for an experiment without injected noise.
        """
        variants, experiments = self._design.variants, self.plan.experiments
        if not variants.injects:
            return np.zeros(len(experiments))
        injected = np.array(
            [
                bool(e.variants) and variants.channels[e.variants[0]] != NOT_INJECTED
                for e in experiments
            ]
        )
        angles = (
            sum(each.circuit.num_parameters for each in experiments) * self.plan.summary.settings
        )
        frames = min(2 * variants.sign_pairs(total), _MOST_ANGLES / max(angles, 1))
        return injected * BLOCK * np.ceil(frames / BLOCK - 1e-9)

    def _plan_with(
        self, experiments: list[Experiment], variances: np.ndarray, aim: float | None = None
    ) -> PubPlan:
        """Return the plan with these experiments, and with the noise that its weights may have.

        Args:
            experiments: The experiments, with their shots and repeats.
            variances: ``[variant]``, the variance of each raw value, taken as 1 over its shots.
            aim: The variance that is aimed at for a mitigated term; ``None`` if we set no shots.
        """
        plan, problem = self.plan, self._design.problem
        limit = max(aim or 0.0, float((self._variances @ variances).mean()))
        if problem.budgeted:
            # No precision is promised, so a term's weights may trade noise for bias freely.
            limit *= problem.overhead_limit / self._design.forecast.overhead
        return dataclasses.replace(
            plan,
            experiments=experiments,
            recipe=dataclasses.replace(plan.recipe, variances=variances, noise_limit=limit),
            summary=dataclasses.replace(plan.summary, headroom=self._headroom if aim else 1.0),
        )


def whole(shots: float) -> int:
    """Round shots up to a whole number, unless only a rounding error puts them above one."""
    return math.ceil(shots * (1 - 1e-9))


def within_cap(experiment: Experiment, base: BaseTraits) -> Experiment:
    """Cut an experiment's runs into more, if they exceed the base estimator's most shots a run."""
    if not base.max_shots or experiment.run_shots <= base.max_shots:
        return experiment
    cuts = math.ceil(experiment.run_shots / base.max_shots)
    return experiment.with_shots(whole(experiment.run_shots / cuts), experiment.repeats * cuts)


def in_equal_runs(
    pubs: Sequence[PubPlan], probes: Sequence[tuple[Experiment, float]], base: BaseTraits
) -> list[PubPlan]:
    """Give all experiments runs of one size, as a job with one precision needs.

    That size starts as the largest run among them. Probes and the base estimator's own calibration
    take at least one such run each. Cutting every run into several lets those be smaller, so the
    number of cuts that costs the fewest shots is taken.

    Args:
        pubs: The PUBs that share a job's precision.
        probes: Each probe of that job, and the shots that it should get.
        base: The base estimator.
    """
    experiments = [each for pub in pubs for each in pub.experiments]
    largest = max(each.run_shots for each in experiments)
    runs, most = sum(each.settings * each.repeats for each in experiments), 1
    if base.takes_repeats:
        pairs = sum(
            each.repeats * len(pub.values) * (len(each.variants) * pub.width) ** 2
            for pub in pubs
            for each in pub.experiments
        )
        most = max(int(min(_MOST_RUNS / runs, _MOST_TERM_PAIRS / pairs)), 1)

    def bill(cuts: int) -> float:
        """Return the job's shots if each run is cut into ``cuts``, with a penalty for each cut."""
        unit = base.billed(whole(largest / cuts))
        extra = sum(math.ceil(shots / unit) * probe.settings for probe, shots in probes)
        # A run costs the client time too, so more of them must save a hundredth of the shots.
        return (unit * (runs * cuts + extra) + base.job_shots(unit)) * (1 + cuts / 100)

    cuts = min(range(1, most + 1), key=bill)
    unit = base.billed(whole(largest / cuts))
    return [
        dataclasses.replace(
            pub,
            experiments=[each.with_shots(unit, each.repeats * cuts) for each in pub.experiments],
        )
        for pub in pubs
    ]


def part_of(experiment: Experiment, parts: int, base: BaseTraits) -> Experiment:
    """Return the experiment with its shots divided by ``parts``, so that several jobs can share it.

    Its runs get smaller. Where the base estimator would round them up again, there are fewer runs
    instead, in whole blocks if we twirl it.
    """
    unit, step = (
        base.billed(whole(experiment.run_shots / parts)),
        BLOCK if experiment.twirled else 1,
    )
    repeats = experiment.repeats * experiment.run_shots / parts / unit
    return experiment.with_shots(unit, step * whole(repeats / step))


def probe_runs(probe: Experiment, shots: float, unit: int, base: BaseTraits) -> list[Experiment]:
    """Return a probe with about ``shots`` shots: as one experiment, or as several equal ones.

    There are several if the probe needs more than one run of ``unit`` shots, is not twirled, and
    the base estimator is not known to run equal parameter sets apart.

    Args:
        probe: The probe, with its frames as its repeats.
        shots: The shots that it should get. Without a ``unit``, 0 leaves its precision as it is.
        unit: The shots of every run, if the job has one precision; otherwise 0.
        base: The base estimator.
    """
    if not unit:
        sized = probe.with_shots(whole(shots / probe.repeats), probe.repeats) if shots else probe
        return [within_cap(sized, base)]
    runs = max(math.ceil(shots / unit - 0.25), 1)
    if probe.twirled:
        return [within_cap(probe.with_shots(unit, BLOCK * math.ceil(runs / BLOCK)), base)]
    repeats = runs if base.takes_repeats else 1
    return [within_cap(probe.with_shots(unit, repeats), base)] * (runs // repeats)


def with_more_runs(experiment: Experiment, base: BaseTraits) -> Experiment | None:
    """Return the experiment with one more run, or with one more block if we twirl it.

    The result is ``None`` if it is not twirled, and the base estimator is not known to run equal
    parameter sets apart.
    """
    if not (experiment.twirled or base.takes_repeats):
        return None
    step = BLOCK if experiment.twirled else 1
    return dataclasses.replace(experiment, repeats=experiment.repeats + step)


def _gains(variances: np.ndarray, experiments: Sequence[Sequence[int]]) -> np.ndarray:
    """Return ``[experiment]``, the factor by which its shot noise enters a mitigated term.

    The gains follow the mean variance over the terms. They are scaled up to the noisiest term, but
    by at most ``_HARDEST_TERM`` in variance.

    Args:
        variances: ``[term, variant]``, the variance that one shot gives a mitigated term.
        experiments: The variants of each experiment. References are not among them.
    """
    hardest = variances.sum(axis=1).max() / variances.sum(axis=1).mean()
    level = min(hardest, _HARDEST_TERM)
    return experiment_gains(np.sqrt(variances.mean(axis=0) * level), experiments)


def _with_few_values(shares: np.ndarray, most: int) -> np.ndarray:
    """Return the shares of shots, ``[experiment]``, with at most ``most`` distinct values.

    Some base estimators start a job for each distinct number of shots. Groups of neighbouring
    values are joined one pair at a time, at the least cost in shots. Each experiment gets the root
    mean square of its group's shares.
    """
    levels = coarse(shares)
    groups = [np.flatnonzero(levels == level) for level in np.unique(levels)]

    def cost(group: np.ndarray) -> float:
        return float(np.sqrt(len(group) * (shares[group] ** 2).sum()))

    costs = [cost(group) for group in groups]
    while len(groups) > most:
        joined = [np.concatenate(groups[i : i + 2]) for i in range(len(groups) - 1)]
        best = lowest([cost(each) - costs[i] - costs[i + 1] for i, each in enumerate(joined)])
        groups[best : best + 2], costs[best : best + 2] = [joined[best]], [cost(joined[best])]
    merged = np.empty_like(shares)
    for group, total in zip(groups, costs, strict=True):
        merged[group] = total / len(group)
    return merged
