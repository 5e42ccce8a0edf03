"""Sharing whole shots among experiments.

A PUB's *total* is its shots for each setting, over all its experiments, if they could be shared
ideally. A precision gives that total, and so does a budget. An experiment then runs ``repeats``
times with a whole number of shots in each *run*, within what the base estimator takes.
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
"""A smaller miss of the precision is not worth extra shots."""

_FEWEST_SHOTS = 32
"""With fewer in a run, a sampling base estimator's own estimate of its error is too rough."""

_MOST_REPEATS = 3
"""Where a job has one precision, this many repeats give the factors 1 and 3 their best shares."""

_AMPLE_SHOTS = 256
"""A twirled experiment gets further blocks of frames only for so many shots each."""

_FRAME_SHOTS = 64
"""Injected noise gets further frames only for so many shots each."""

_MOST_BLOCKS, _MOST_ANGLES = 32, 2e7
"""Nor may those give another experiment more blocks of frames, or the whole PUB more angles."""

_HARDEST_TERM = 2.0
"""The hardest of the terms may take this many times the shots of the typical one."""

_MOST_RUNS = 256
"""Runs are cut smaller only while a job has no more than this. Each costs time on the client."""

_MOST_TERM_PAIRS = 2e7
"""The most pairs of Pauli terms that the runtime compares in one job, which bounds its time too."""


class PubShots:
    """Gives the experiments of one PUB their shots, for any total.

    Args:
        plan: The PUB's plan, whose experiments have no shots yet.
        design: Its design.
        base: The base estimator.
    """

    def __init__(self, plan: PubPlan, design: Design, base: BaseTraits) -> None:
        self.plan, self._design, self._base = plan, design, base
        variants, summary = design.variants, plan.summary
        # [term, variant]: the variance that one shot of a variant gives a mitigated term.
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
        # References serve every setting, so they take shots by the root of their number.
        self._ratio = variants.reference_ratio / math.sqrt(max(summary.settings, 1))
        if references := plan.experiments[len(self._gains) :]:
            rows = [variants.experiments.index(each.referenced) for each in references]
            shares = self._shares[rows] / self._shares[rows].sum() * self._shares.sum()
            settings = np.array([each.settings for each in references])
            self._shares = np.append(
                self._shares, self._ratio * summary.settings * shares / settings
            )
        if base.tiers is not None:
            self._shares = _in_tiers(self._shares, base.tiers)

    @property
    def shot_variance(self) -> float:
        """The variance of a mitigated term, times the total."""
        return float(self._gains.sum()) ** 2

    def total_for(self, precision: float | None) -> float | None:
        """Return the total that gives a precision; ``None`` if that is 0 or not known."""
        return (1 + self._ratio) * self.shot_variance / precision**2 if precision else None

    def shared(self, total: float | None) -> PubPlan:
        """Return the plan with about so many shots, or with none of ours if ``total`` is ``None``.

        Where the base estimator cannot share shots ideally, they are raised until the mitigated
        values are as precise as the ideal sharing would make them.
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
            return self._with(experiments, 1 / (self._design.shots * shares))
        run_shots, repeats = self._runs(total)
        variances = np.zeros(len(plan.variants))
        for held, shots in zip(variants.experiments, run_shots * repeats, strict=False):
            variances[list(held)] = 1 / shots
        fewest = _FEWEST_SHOTS if self._base.samples else 1
        experiments = [
            each.with_shots(self._base.billed(max(whole(shots), fewest)), int(count))
            for each, shots, count in zip(plan.experiments, run_shots, repeats, strict=True)
        ]
        return self._with(experiments, variances, self.shot_variance / total)

    def _runs(self, total: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each experiment's shots in a run, not yet whole, and its number of runs."""
        gains, twirled = self._gains, self.plan.experiments[0].twirled
        shares, repeats, own = self._shares, np.ones(len(self._shares)), slice(len(gains))
        by_repeats = self._base.one_precision and not self._design.problem.equal_shots
        ideal = np.append(gains, shares[len(gains) :]) * total / gains.sum()
        # No frame is worth a run of its own with fewer shots.
        least = np.minimum(self._sign_frames(total), BLOCK * (ideal // (BLOCK * _FRAME_SHOTS)))
        if by_repeats:
            # All runs of a job are of one size, so only their numbers can differ.
            largest, most = ideal[own].max(), float(_MOST_REPEATS)
            if twirled:
                most = max(
                    frames_for(largest) // BLOCK,
                    min(_MOST_REPEATS, largest // _AMPLE_SHOTS),
                    min((least / BLOCK * largest / ideal).max(), _MOST_BLOCKS),
                )
            repeats = np.maximum(np.round(coarse(most * ideal / largest)), 1)
            shares = repeats = repeats * (BLOCK if twirled else 1)
        shots = shares * (gains**2 / shares[own]).sum() * total / self.shot_variance
        if twirled and not by_repeats:
            repeats = np.maximum(least, frames_for(float(shots[own].mean())))
        return shots / repeats, repeats

    def _sign_frames(self, total: float) -> np.ndarray:
        """Return the frames that each experiment needs for the signs of its injected noise."""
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

    def _with(
        self, experiments: list[Experiment], variances: np.ndarray, aim: float | None = None
    ) -> PubPlan:
        """Return the plan, given each variant's raw variance and that aimed at for a term."""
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
    """Round shots up, but not for a rounding error."""
    return math.ceil(shots * (1 - 1e-9))


def within_cap(experiment: Experiment, base: BaseTraits) -> Experiment:
    """Cut an experiment's runs into more, if they exceed the base estimator's most shots."""
    if not base.max_shots or experiment.run_shots <= base.max_shots:
        return experiment
    cuts = math.ceil(experiment.run_shots / base.max_shots)
    return experiment.with_shots(whole(experiment.run_shots / cuts), experiment.repeats * cuts)


def in_equal_runs(
    pubs: Sequence[PubPlan], probes: Sequence[tuple[Experiment, float]], base: BaseTraits
) -> list[PubPlan]:
    """Give all experiments the largest run among them, as a job with one precision needs.

    Probes and the base estimator's own calibration take at least one such run each. Cutting every
    run into several lets those be smaller, so the cut with the least bill is taken.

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
    """Return the experiment with the shots of one of so many equal parts.

    Its runs get smaller. Where the base estimator rounds them up again, they get fewer instead.
    """
    unit, step = (
        base.billed(whole(experiment.run_shots / parts)),
        BLOCK if experiment.twirled else 1,
    )
    repeats = experiment.repeats * experiment.run_shots / parts / unit
    return experiment.with_shots(unit, step * whole(repeats / step))


def probe_runs(probe: Experiment, shots: float, unit: int, base: BaseTraits) -> list[Experiment]:
    """Return a probe with about so many shots: as one experiment, or as several equal ones.

    Args:
        probe: The probe, with its frames as its repeats.
        shots: The shots that it should get; 0 leaves its precision as it is.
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
    """Return the experiment with the fewest further runs that it can take, if it can take any."""
    if not (experiment.twirled or base.takes_repeats):
        return None
    step = BLOCK if experiment.twirled else 1
    return dataclasses.replace(experiment, repeats=experiment.repeats + step)


def _gains(variances: np.ndarray, experiments: Sequence[Sequence[int]]) -> np.ndarray:
    """Return the factor by which each experiment's shot noise enters a mitigated term.

    ``variances`` is ``[term, variant]``. The term that suffers most sets the level, as far as its
    own weights cannot do better.
    """
    hardest = variances.sum(axis=1).max() / variances.sum(axis=1).mean()
    level = min(hardest, _HARDEST_TERM)
    return experiment_gains(np.sqrt(variances.mean(axis=0) * level), experiments)


def _in_tiers(shares: np.ndarray, tiers: int) -> np.ndarray:
    """Join neighbouring shares into ``tiers`` groups, at the least cost in shots each time."""
    levels = coarse(shares)
    groups = [np.flatnonzero(levels == level) for level in np.unique(levels)]

    def cost(group: np.ndarray) -> float:
        return float(np.sqrt(len(group) * (shares[group] ** 2).sum()))

    costs = [cost(group) for group in groups]
    while len(groups) > tiers:
        joined = [np.concatenate(groups[i : i + 2]) for i in range(len(groups) - 1)]
        best = lowest([cost(each) - costs[i] - costs[i + 1] for i, each in enumerate(joined)])
        groups[best : best + 2], costs[best : best + 2] = [joined[best]], [cost(joined[best])]
    merged = np.empty_like(shares)
    for group, total in zip(groups, costs, strict=True):
        merged[group] = total / len(group)
    return merged
