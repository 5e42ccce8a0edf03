"""All the designs that a problem allows, and the best of them for a number of shots.

A *variant* is the circuit on one layout with one *lever*: as it is, at a fold factor, or with one
channel injected. An *experiment* is one circuit that is sent. A *packing* is a set of layouts that
fit side by side, and gives one experiment for each lever. A *design* is a set of variants with
their weights and experiments.

There is one search for each set of levers, which lists packings from the most useful down. The
candidate designs are the first few packings of each search. The best is the one with the least
objective, equation (4) of ``docs/explanation/method.rst``, within the bound on the *overhead*, the
factor by which a design needs more shots than one layout.
"""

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
"""A sampling overhead above this draws a warning, unless the user has set ``max_overhead``."""

_NEGLIGIBLE_ERROR = 0.005
"""A circuit whose only errors are one-qubit ones, less than this in all, is not mitigated."""
_EXPERIMENT_PENALTY = 0.003
"""The share of the predicted error that one more experiment must save to be added."""
_LEAST_GAIN_OF_OWN_WEIGHTS = 1.15
"""Shots follow each term's own weights if shared weights predict this many times their error."""
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
"""The numbers of packings that are tried, beside the largest."""
_FEWEST_SHOTS = 64
"""The fewest shots that a design must have for each experiment, times its fold factor."""
_GATES_PER_ROOT_SHOT = 16.0
"""A twirled design may have this many two-qubit gates in all, times the root of its shots."""
_QUBITS_PER_CUBE_ROOT_SHOT = 12.0
"""Or it may have this many qubits over all its experiments, times the cube root of its shots.

Whichever of the two bounds allows more experiments applies.
"""
_FINEST_GAIN = 300.0
"""Exact values are planned as if their shot noise were the unmitigated bias over this factor."""
_BEST_FOLD = 1.3
"""Two points measure ``exp(-z)`` best if the decay ``z`` of the second is larger by this much."""
_CHOICE_BYTES = 10_000
"""The approximate bytes that a cached choice or design holds beside its variants' arrays."""


class Protocol(NamedTuple):
    """The layouts and weights that one of the paper's protocols prescribes.

    Attributes:
        strategy: The protocol's name, ``"cyclic"`` or ``"random"``.
        layouts: ``[layout, slot]``, the physical qubits.
        weights: ``[layout]``, which all terms share.
        cycles: The device cycles, if the layouts are their rotations.
    """

    strategy: str
    layouts: np.ndarray
    weights: np.ndarray
    cycles: tuple[Cycle, ...] | None = None


class Candidates:
    """The designs of one problem for some terms. Each search and each choice is made once.

    Args:
        problem: The circuit, the device and the options.
        terms: The sensitivities of the Pauli terms to design for.
        layouts: ``[layout, slot]``, the layouts that the circuit fits, at least one.
        protocol: The layouts and weights of the paper's protocol, if that was asked for. They are
            then the only design.

    Attributes:
        hopeless: Whether every term has decayed too far to be restored, on every layout.
        signed: Whether some layout has a negative rate, as coherent angles can be.
        nbytes: The approximate bytes that this object holds. They grow with each search and choice.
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
        self._pack_afterwards = (
            problem.exact and (options.max_overhead or math.inf) >= USUAL_OVERHEAD
        )
        self._best: dict[tuple[float, float], tuple[Variants, Forecast] | NoDesignError] = {}
        self._designs: dict[tuple[float, float], tuple[Variants, np.ndarray, Forecast]] = {}
        self._searches: list[Search] = []
        self._array_sizes = array_sizes([self])
        self._update_nbytes()

    def drop_searches(self) -> None:
        """Free the searches, which hold most of the memory, and keep the choices made so far.

        A choice for other shots then searches again, from the same seed.
        """
        if self._searches:
            self._searches = []
            self._update_nbytes()

    def _update_nbytes(self, *kept: object) -> None:
        """Bring ``nbytes`` up to date, adding the arrays of the newly cached records ``kept``."""
        self._array_sizes |= array_sizes(kept)
        self.nbytes = (
            sum(self._array_sizes.values())
            + sum(search.nbytes for search in self._searches)
            + _CHOICE_BYTES * (1 + len(self._best) + len(self._designs))
        )

    @functools.cached_property
    def quietest(self) -> Variants:
        """The one variant that an unmitigated run uses: the layout on which the terms decay least.

        The shots that its readout error costs count against a layout too, and the total error
        breaks ties.
        """
        problem, layouts = self.problem, self._layouts
        costs = problem.shot_costs(layouts, self._terms.supports).mean(axis=0)
        decays = np.sqrt((self._decays**2).mean(axis=0)) + 1e-3 * self._error_sums
        best = lowest(decays + np.log(costs) / 4)
        return Variants.of(problem, self._terms, layouts[[best]], weights=np.ones(1))

    @functools.cached_property
    def needless(self) -> str | None:
        """The reason why the circuit needs no mitigation, or ``None`` if it does need it."""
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
        """A quick estimate of the least sampling overhead without packing.

        For layouts alone, it is that of a line through the quietest and the noisiest one, and
        infinite if all are alike. With folds or injection it is taken to be 1.
        """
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
        """The nominal shots that exact values are planned for, since the objective needs some."""
        return USUAL_OVERHEAD * (_FINEST_GAIN / max(self.unmitigated(1.0).bias, 1e-6)) ** 2

    def unmitigated(self, shots: float) -> Forecast:
        """Return the forecast of the quietest layout alone, with all of ``shots``."""
        found = self.quietest.forecast(shots, self.problem.drift, shared=True)
        assert found is not None
        return found

    def forecast(self, shots: float, spread: float) -> Forecast:
        """Return the forecast of the best design that mitigates. More shots never raise its error.

        That error includes a small penalty for each experiment beyond the first.

        Args:
            shots: The shots of all experiments together, for each basis and parameter set.
            spread: The relative standard deviation of each error rate.

        Raises:
            NoDesignError: If no design keeps within the options.
        """
        return self._chosen(shots, spread)[1]

    def solved(self, shots: float, spread: float) -> tuple[Variants, np.ndarray, Forecast]:
        """Return the design that :meth:`forecast` describes for the same arguments.

        Returns:
            Its variants; ``[variant]``, the weights that all terms share in the linear value; and
            the forecast by whose weights the experiments share the shots. That is the forecast of
            the shared weights, unless each term's own are clearly better or the shared ones cost
            too much.
        """
        if (shots, spread) not in self._designs:
            variants, forecast = self._chosen(shots, spread)
            shared = forecast
            if len(forecast.weights) > 1 or not (self._shared or self.protocol):
                shared = variants.forecast(shots, spread, shared=True) or forecast
                as_good = (
                    self._error_with_circuit_cost(variants, shared)
                    < _LEAST_GAIN_OF_OWN_WEIGHTS * forecast.error
                )
                if as_good and shared.overhead <= self._overhead_allowed_beside(forecast):
                    forecast = shared
            if self._pack_afterwards and not self.protocol:
                variants, forecast = _packed(self.problem, variants, forecast)
            self._designs[shots, spread] = variants, shared.weights[0], forecast
            self._update_nbytes(*variants.records, variants.calibrated)
        return self._designs[shots, spread]

    def _overhead_allowed_beside(self, forecast: Forecast) -> float:
        """Return the most overhead that shared weights may have if they replace ``forecast``."""
        return self.problem.options.max_overhead or max(
            self.problem.wanted_overhead, forecast.overhead
        )

    def _error_with_circuit_cost(self, variants: Variants, forecast: Forecast) -> float:
        """Return the predicted error, raised by a penalty for each experiment beyond the first."""
        return forecast.error * (1 + _EXPERIMENT_PENALTY) ** (len(variants.experiments) - 1)

    def _chosen(self, shots: float, spread: float) -> tuple[Variants, Forecast]:
        """Return the best variants and their forecast. The result, or the refusal, is cached."""
        if (shots, spread) not in self._best:
            found = self._choose(shots, spread, self._sets(shots))
            if isinstance(found, NoDesignError):
                # The few layouts that so many shots can fill may be too few for any weights.
                found = self._choose(shots, spread, self._sets(math.inf))
            self._best[shots, spread] = found
            self._update_nbytes(*() if isinstance(found, NoDesignError) else found[0].records)
        if isinstance(found := self._best[shots, spread], NoDesignError):
            raise found.with_traceback(None)
        return found

    def _choose(
        self, shots: float, spread: float, sets: Iterable[Variants]
    ) -> tuple[Variants, Forecast] | NoDesignError:
        """Return the set of variants with the least predicted error, and its forecast.

        A set beyond the limit on the overhead is never taken. Of the others, those that cancel all
        named channels come first, and then those within the wanted overhead. If no set serves, the
        error is returned and not raised, so that it can be cached.

        Args:
            shots: The shots of all experiments together, for each basis and parameter set.
            spread: The relative standard deviation of each error rate.
            sets: The sets of variants to compare.
        """
        problem = self.problem
        found = [
            (variants, forecast._replace(error=self._error_with_circuit_cost(variants, forecast)))
            for variants in sets
            if (forecast := variants.forecast(shots, spread, shared=self._shared)) is not None
        ]
        if not found:
            # Layouts that are all alike suggest that the wrong device was passed, which is refused.
            # The circuit may still run unmitigated if the user has named the layouts, or if it is
            # so large that it needs the qubits with bad readout.
            forced = problem.layouts is not None or problem.worst_readout > fitted.BAD_READOUT
            alike = refusals.all_alike(len(self._layouts))
            most = problem.options.max_layouts
            if most and most < len(self._layouts) and np.ptp(coarse(self._error_sums)):
                # The search may begin with a layout and its mirror image, which are equally noisy.
                alike = f"the first {most} found do not, though others do, so raise max_layouts"
            return refusals.no_lever(problem, alike, shortfall=forced)
        allowed = [each for each in found if each[1].overhead <= problem.overhead_limit]
        if not allowed:
            return refusals.too_costly(problem, min(each.overhead for _, each in found))
        if problem.channels_are_named:
            allowed = [each for each in allowed if each[1].cancelled] or allowed
        allowed = [
            each for each in allowed if each[1].overhead <= problem.wanted_overhead
        ] or allowed
        errors = [
            forecast.error * (fitted.INJECTION_HANDICAP if variants.injects else 1)
            for variants, forecast in allowed
        ]
        return allowed[lowest(errors)]

    def _sets(self, shots: float) -> Iterator[Variants]:
        """Yield the sets of variants that so many shots can fill. More shots only add sets."""
        if self.protocol is not None:
            yield self._protocol_variants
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
        """Return the most packings of ``search`` that a design with so many shots may have.

        Each experiment must get some shots, and the job must be quick to submit. A twirled gate
        takes the client over a millisecond, so the number of gates grows more slowly than the shots
        do. The bound on the qubits lets a deep circuit have a few packings all the same.
        """
        problem = self._search_problem
        most = search.most if problem.exact else shots / _FEWEST_SHOTS
        if problem.device.execution.twirl and not problem.exact:
            size = problem.footprint.size
            qubits = min(size * problem.copies, max(2 * problem.device.num_qubits // 3, size))
            gates = qubits / size * sum(pair[3] for pair in problem.footprint.pairs)
            most = min(
                most,
                max(
                    _GATES_PER_ROOT_SHOT * shots**0.5 / max(gates, 1),
                    _QUBITS_PER_CUBE_ROOT_SHOT * shots ** (1 / 3) / qubits,
                ),
            )
        return max(
            int(most / sum(lever.fold for lever in search.levers)),
            1 if problem.copies > 1 or len(search.levers) > 1 else 2,
        )

    @functools.cached_property
    def _search_problem(self) -> Problem:
        """The problem that the searches get. It has no packing if layouts are packed afterwards."""
        return (
            dataclasses.replace(self.problem, copies=1) if self._pack_afterwards else self.problem
        )

    def _new_searches(self) -> list[Search]:
        """Start one search for each set of levers that the options allow.

        The sets are the layouts as they are; those with a fold at the best factor for the circuit's
        decay, or at 3, as far as ``max_fold`` allows; and those with folds at both 3 and 5. With
        injection, the unfolded set also gets each injected channel, and so do the folded sets if
        injection is required.
        """
        problem, most = self._search_problem, self.problem.options.max_fold
        sets: set[tuple[float, ...]] = set() if problem.device.assumed_uniform else {(1.0,)}
        decay = float(self.quietest.model.decays.mean())
        for factor in (min(1 + _BEST_FOLD / max(decay, 1e-9), most), min(3, most)):
            # A fold repeats whole layers, so the factor is rounded down to fit. A factor near an
            # odd integer becomes that integer, which folds every layer alike.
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
    def _protocol_variants(self) -> Variants:
        """The protocol's layouts with its fixed weights, packed into few experiments."""
        assert self.protocol is not None
        problem, (_, layouts, weights, _) = self.problem, self.protocol
        experiments = tuple(Packer(layouts, problem.near, problem.copies).share_out(weights))
        return Variants.of(problem, self._terms, layouts, experiments=experiments, weights=weights)


def _packed(problem: Problem, variants: Variants, forecast: Forecast) -> tuple[Variants, Forecast]:
    """Pack variants that were chosen without packing into few experiments.

    Only variants with the same fold factor and injected channel share an experiment.

    Returns:
        The variants with their new experiments, and the forecast with the overhead of those.
    """
    if problem.copies == 1:
        return variants, forecast
    gains, experiments = np.sqrt((forecast.weights**2).mean(axis=0)), []
    levers = np.column_stack([variants.folds, variants.channels])
    for lever in np.unique(levers, axis=0):
        rows = np.flatnonzero((levers == lever).all(axis=1))
        packer = Packer(variants.layouts[rows], problem.near, problem.copies)
        experiments += [
            tuple(rows[list(members)].tolist()) for members in packer.share_out(gains[rows])
        ]
    packed = dataclasses.replace(variants, experiments=tuple(experiments))
    return packed, forecast._replace(overhead=overhead(gains, problem.equal_shots, experiments))
