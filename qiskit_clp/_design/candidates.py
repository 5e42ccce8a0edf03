"""All the designs that a problem allows, and the best of them for a number of shots."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qiskit_clp._design import fitted, refusals
from qiskit_clp._design.packings import Packer
from qiskit_clp._design.problem import USUAL_OVERHEAD, Problem
from qiskit_clp._design.refusals import NoDesignError
from qiskit_clp._design.search import Search
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.slot_noise import CHANNELS
from qiskit_clp._design.ties import coarse, lowest
from qiskit_clp._design.variants import Forecast, Lever, Variants, array_sizes, modelled
from qiskit_clp._design.weights import overhead
from qiskit_clp._device.cycles import Cycle

COSTLY_OVERHEAD = 100.0
"""An overhead above this draws a warning, unless the user has set ``max_overhead``."""

_NEGLIGIBLE_ERROR = 0.005
"""A circuit of one-qubit gates with a smaller error sum is not worth the extra shots."""
_WORTH_A_CIRCUIT = 0.003
"""The share of the error that one more experiment must save."""
_WORTH_OWN_SHOTS = 1.15
"""Shots are shared out for each term's own weights if those predict this much less error."""
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
"""The numbers of packings that are tried, beside the largest."""
_FEWEST_SHOTS = 64
"""The shots that there must be for each experiment."""
_GATES, _QUBITS = 16.0, 12.0
"""A twirled design may have so many gates times ``shots**0.5``, or qubits times the cube root."""
_FINEST_GAIN = 300.0
"""Exact values are planned as if shot noise were the unmitigated bias over this."""
_BEST_FOLD = 1.3
"""Two runs measure an exponential best if the second has decayed by this much more."""
_CHOICE_BYTES = 10_000
"""About what a choice or a design holds beside its variants' arrays."""


class Protocol(NamedTuple):
    """Layouts, their weights, and the device cycles if the layouts are their rotations."""

    strategy: str
    layouts: np.ndarray
    weights: np.ndarray
    cycles: tuple[Cycle, ...] | None = None


class Candidates:
    """The designs of one problem for some terms. Each search and each choice is made once.

    Args:
        problem: The problem.
        terms: The terms.
        layouts: The layouts that the circuit fits, at least one.
        protocol: The weights of the paper's protocol, if that was asked for.

    Attributes:
        hopeless: Whether every term has decayed too far to be restored, on every layout.
        signed: Whether some layout has a negative rate, as coherent angles can be.
        nbytes: About the memory that it holds now. It grows with each search and each choice.
    """

    def __init__(
        self,
        problem: Problem,
        terms: Sensitivities,
        layouts: np.ndarray,
        protocol: Protocol | None = None,
    ) -> None:
        self.problem, self._layouts, self.protocol = problem, layouts, protocol
        features, model = modelled(problem, layouts, np.ones(len(layouts)), terms)
        self._error_sums, self.signed = features.error_sums, features.signed
        # A term whose signal is gone on every layout must not decide for the others.
        within_reach = model.decays.min(axis=1) < fitted.LARGEST_EXPONENT[1]
        self.hopeless = not within_reach.any()
        rows = np.flatnonzero(within_reach | self.hopeless)
        self._terms = terms.take(rows)
        self._decays = model.decays[rows]
        options = problem.options
        self._shared = problem.channels_are_named or options.extrapolator == "linear"
        # Without shot noise there is nothing to save, so layouts are chosen freely, then packed.
        self._free = problem.exact and (options.max_overhead or math.inf) >= USUAL_OVERHEAD
        self._best: dict[tuple[float, float], tuple[Variants, Forecast] | NoDesignError] = {}
        self._designs: dict[tuple[float, float], tuple[Variants, np.ndarray, Forecast]] = {}
        self._searches: list[Search] = []
        self._array_sizes = array_sizes([self])
        self._measure()

    def drop_searches(self) -> None:
        """Free the searches, which hold most of the memory, and keep the choices made so far.

        A choice for other shots then searches again, from the same seed.
        """
        if self._searches:
            self._searches = []
            self._measure()

    def _measure(self, kept: Variants | None = None) -> None:
        """Bring ``nbytes`` up to date, given any variants that are kept from now on."""
        if kept is not None:
            self._array_sizes |= array_sizes(kept.records)
        self.nbytes = (
            sum(self._array_sizes.values())
            + sum(search.nbytes for search in self._searches)
            + _CHOICE_BYTES * (1 + len(self._best) + len(self._designs))
        )

    @functools.cached_property
    def alone(self) -> Variants:
        """The layout on which the terms decay least."""
        problem, layouts = self.problem, self._layouts
        costs = problem.shot_costs(layouts, self._terms.supports).mean(axis=0)
        decays = np.sqrt((self._decays**2).mean(axis=0)) + 1e-3 * self._error_sums
        best = lowest(decays + np.log(costs) / 4)
        return Variants.of(problem, self._terms, layouts[[best]], weights=np.ones(1))

    @functools.cached_property
    def needless(self) -> str | None:
        """Why the circuit needs no mitigation, if it needs none."""
        problem = self.problem
        if any(np.nansum(np.abs(problem.device.pair_table(name))) for name in problem.gates):
            return None
        least = self._error_sums.min()
        if least == 0:
            return "the circuit has no noisy gate"
        if least < _NEGLIGIBLE_ERROR and problem.options.single_qubit_errors == "auto":
            return f"the circuit has only one-qubit errors, {least:.1g} in all"
        return None

    @functools.cached_property
    def least_overhead(self) -> float:
        """About the least overhead of one copy at a time, which is quick to find."""
        problem = self.problem
        if self.needless or problem.options.max_fold > 1 or problem.injection:
            return 1.0
        if self.protocol is not None:
            return overhead(self.protocol.weights, equal_shots=False)
        sums = self._error_sums
        span = float(np.ptp(coarse(sums)))
        return (1 + 2 * sums.min() / span) ** 2 if span else math.inf

    @property
    def exact_shots(self) -> float:
        """The shots that exact values are planned for."""
        return USUAL_OVERHEAD * (_FINEST_GAIN / max(self.unmitigated(1.0).bias, 1e-6)) ** 2

    def unmitigated(self, shots: float) -> Forecast:
        """Return the forecast of the quietest layout alone."""
        found = self.alone.forecast(shots, self.problem.drift, shared=True)
        assert found is not None
        return found

    def forecast(self, shots: float, spread: float) -> Forecast:
        """Return the least error of any design that mitigates, which never grows with the shots.

        Args:
            shots: The shots of all its experiments together, for each basis and parameter set.
            spread: How far each source may be off, as a share.

        Raises:
            NoDesignError: If no design keeps within the options.
        """
        return self._chosen(shots, spread)[1]

    def solved(self, shots: float, spread: float) -> tuple[Variants, np.ndarray, Forecast]:
        """Return the design of :meth:`forecast`.

        Returns:
            Its variants, their shared weights, and the forecast that shots are shared out for.
        """
        if (shots, spread) not in self._designs:
            variants, forecast = self._chosen(shots, spread)
            shared = forecast
            if len(forecast.weights) > 1 or not (self._shared or self.protocol):
                shared = variants.forecast(shots, spread, shared=True) or forecast
                as_good = (
                    self._error_with_circuit_cost(variants, shared)
                    < _WORTH_OWN_SHOTS * forecast.error
                )
                if as_good and shared.overhead <= self._limit(forecast):
                    forecast = shared
            if self._free and not self.protocol:
                variants, forecast = _packed(self.problem, variants, forecast)
            self._designs[shots, spread] = variants, shared.weights[0], forecast
            self._measure(variants)
        return self._designs[shots, spread]

    def _limit(self, forecast: Forecast) -> float:
        return self.problem.options.max_overhead or max(
            self.problem.wanted_overhead, forecast.overhead
        )

    def _error_with_circuit_cost(self, variants: Variants, forecast: Forecast) -> float:
        return forecast.error * (1 + _WORTH_A_CIRCUIT) ** (len(variants.experiments) - 1)

    def _chosen(self, shots: float, spread: float) -> tuple[Variants, Forecast]:
        if (shots, spread) not in self._best:
            found = self._choose(shots, spread, self._sets(shots))
            if isinstance(found, NoDesignError):
                # The few layouts that so many shots can fill may be too few for any weights.
                found = self._choose(shots, spread, self._sets(math.inf))
            self._best[shots, spread] = found
            self._measure(None if isinstance(found, NoDesignError) else found[0])
        if isinstance(found := self._best[shots, spread], NoDesignError):
            raise found.with_traceback(None)
        return found

    def _choose(
        self, shots: float, spread: float, sets: Iterable[Variants]
    ) -> tuple[Variants, Forecast] | NoDesignError:
        problem = self.problem
        found = [
            (variants, forecast._replace(error=self._error_with_circuit_cost(variants, forecast)))
            for variants in sets
            if (forecast := variants.forecast(shots, spread, shared=self._shared)) is not None
        ]
        if not found:
            # A uniform device is likely the wrong one. A user who has named the layouts, or whose
            # circuit needs every qubit that there is, has no other.
            forced = problem.layouts is not None or problem.worst_readout > fitted.BAD_READOUT
            alike = refusals.all_alike(len(self._layouts))
            return refusals.no_lever(problem, alike, shortfall=forced)
        allowed = [each for each in found if each[1].overhead <= problem.overhead_limit]
        if not allowed:
            return refusals.too_costly(problem, min(each.overhead for _, each in found))
        if problem.channels_are_named:
            allowed = [each for each in allowed if each[1].cancelled] or allowed
        allowed = [
            each for each in allowed if each[1].overhead <= problem.wanted_overhead
        ] or allowed
        return allowed[lowest([forecast.error for _, forecast in allowed])]

    def _sets(self, shots: float) -> Iterator[Variants]:
        """Yield the sets of variants that so many shots can fill. More shots only add sets."""
        if self.protocol is not None:
            yield self._fixed
            return
        self._searches = self._searches or self._new_searches()
        for search in self._searches:
            most = self._most_packings(search, shots) if shots < math.inf else search.most
            if (longest := search.variants(most)) is None:
                continue
            packings = len(longest.experiments) // len(search.levers)
            counts = {count for count in _COUNTS if count <= packings}
            for count in sorted(counts | ({packings} if packings == search.most else set())):
                yield longest.first(count * len(search.levers))

    def _most_packings(self, search: Search, shots: float) -> int:
        """Bound the packings, so that each has some shots and the job is quick to submit.

        A twirled gate takes a client over a millisecond. Let that time grow more slowly than the
        device's own, though enough for a deep circuit to have a few packings.
        """
        problem = self._searched
        most = search.most if problem.exact else shots / _FEWEST_SHOTS
        if problem.device.execution.twirl and not problem.exact:
            size = problem.footprint.size
            qubits = min(size * problem.copies, max(2 * problem.device.num_qubits // 3, size))
            gates = qubits / size * sum(pair[3] for pair in problem.footprint.pairs)
            most = min(
                most, max(_GATES * shots**0.5 / max(gates, 1), _QUBITS * shots ** (1 / 3) / qubits)
            )
        return max(
            int(most / sum(lever.fold for lever in search.levers)),
            1 if problem.copies > 1 or len(search.levers) > 1 else 2,
        )

    @functools.cached_property
    def _searched(self) -> Problem:
        return dataclasses.replace(self.problem, copies=1) if self._free else self.problem

    def _new_searches(self) -> list[Search]:
        problem, most = self._searched, self.problem.options.max_fold
        sets: set[tuple[float, ...]] = set() if problem.device.assumed_uniform else {(1.0,)}
        decay = float(self.alone.model.decays.mean())
        for factor in (min(1 + _BEST_FOLD / max(decay, 1e-9), most), min(3, most)):
            # A fold takes whole layers. One that is nearly odd is better for having all alike.
            layers, odd = problem.footprint.layers, 2 * round((factor - 1) / 2) + 1
            factor = 1 + 2 * math.floor((factor - 1) / 2 * layers + 1e-9) / layers
            factor = odd if 1 < odd <= most and abs(odd - factor) < 0.15 * odd else factor
            sets |= {(1.0, float(factor))} if factor > 1 else set()
        sets |= {(1.0, 3.0, 5.0)} if most >= 5 else set()
        tried = [tuple(map(Lever, factors)) for factors in sorted(sets)]
        if problem.injection:
            # The solver can leave injected variants all but unused, so no design need lack them.
            injected = tuple(Lever(channel=number) for number in range(len(CHANNELS)))
            folded = [each + injected * (problem.injection is True) for each in tried if each[1:]]
            tried = [(Lever(), *injected), *folded]
        return [Search(problem, self._terms, self._layouts, levers) for levers in tried]

    @functools.cached_property
    def _fixed(self) -> Variants:
        assert self.protocol is not None
        problem, (_, layouts, weights, _) = self.problem, self.protocol
        experiments = tuple(Packer(layouts, problem.near, problem.copies).share_out(weights))
        return Variants.of(problem, self._terms, layouts, experiments=experiments, weights=weights)


def _packed(problem: Problem, variants: Variants, forecast: Forecast) -> tuple[Variants, Forecast]:
    """Put the variants of each lever into as few experiments as they fit."""
    if problem.copies == 1:
        return variants, forecast
    gains, experiments = np.sqrt((forecast.weights**2).mean(axis=0)), []
    levers = np.column_stack([variants.folds, variants.channels])
    for lever in np.unique(levers, axis=0):
        rows = np.flatnonzero((levers == lever).all(axis=1))
        packer = Packer(variants.layouts[rows], problem.near, problem.copies)
        experiments += [tuple(rows[list(held)].tolist()) for held in packer.share_out(gains[rows])]
    packed = dataclasses.replace(variants, experiments=tuple(experiments))
    return packed, forecast._replace(overhead=overhead(gains, problem.equal_shots, experiments))
