"""A set of variants, and its best weights for a number of shots."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import ErrorModel
from qiskit_clp._design.features import Features, features_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.slot_noise import NOT_INJECTED, SlotNoise
from qiskit_clp._design.trends import trends_of
from qiskit_clp._design.weights import (
    cancels,
    independent,
    overhead,
    weights_within,
)

LEAST_SHOT_SHARE = 0.02
"""Every experiment gets at least this share of the mean shots."""

_MOST_PLANNED_DECAY = 1.2
"""A protocol cannot avoid its noisy layouts, and gets shots for undoing up to so much decay."""

_SIGN_PAIRS, _MOST_SIGN_PAIRS = (0.5, 2.0), 1024
"""The bounds on the pairs of frames that all copies have in one injected channel: as multiples of
the root of the shots, and in any case."""

Experiments = tuple[tuple[int, ...], ...]


class Variant(NamedTuple):
    """The circuit on one layout, at one fold factor."""

    layout: tuple[int, ...]
    fold: float = 1


class Lever(NamedTuple):
    """How a layout's noise is raised: by a fold factor, or by injecting one channel."""

    fold: float = 1.0
    channel: int = NOT_INJECTED


class Forecast(NamedTuple):
    """Weights, and what they promise a typical term.

    Attributes:
        weights: ``[term, variant]``, or one row if all terms share them.
        bias: Its bias.
        cost: Its variance at one shot in all, once readout and decay are undone.
        overhead: The same without those two.
        error: Its error at the shots that the weights were solved for.
        cancelled: Whether all that was asked to cancel does.
    """

    weights: np.ndarray
    bias: float
    cost: float
    overhead: float
    error: float
    cancelled: bool


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Variants:
    """The circuit on some layouts at some fold factors, and the experiments that hold those.

    Attributes:
        problem: What they are for.
        terms: The terms that they are for.
        layouts: ``[variant, slot]``, the physical qubits.
        folds: The fold factor of each.
        channels: The channel that is injected into each, or ``NOT_INJECTED``.
        experiments: The variants of each experiment.
        features: Their features, in the channels that the user has asked for.
        model: Their model, for ``terms`` and in all channels that are known.
        kernels: ``[2, term, variant, variant]``. The first plus the square of the sources' spread
            times the second is each term's ``K``.
        weights: The weights, if a protocol fixes them.
    """

    problem: Problem
    terms: Sensitivities
    layouts: np.ndarray
    folds: np.ndarray
    channels: np.ndarray
    experiments: Experiments
    features: Features
    model: ErrorModel
    kernels: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        terms: Sensitivities,
        layouts: np.ndarray,
        *,
        folds: np.ndarray | None = None,
        channels: np.ndarray | None = None,
        experiments: Experiments | None = None,
        weights: np.ndarray | None = None,
        typical: tuple[Features, ErrorModel] | None = None,
    ) -> Variants:
        """Model some layouts. By default nothing is folded, and each variant runs on its own.

        ``typical`` is their features and model, if those were made among other layouts.
        """
        folds = np.ones(len(layouts)) if folds is None else folds
        channels = np.full(len(layouts), NOT_INJECTED) if channels is None else channels
        features, model = typical or modelled(problem, layouts, folds, terms, channels)
        known, unknown = (
            np.array([each.term(row).kernel() for row in range(len(terms.supports))])
            for each in (model.with_spread(0.0), model.with_spread(1.0))
        )
        return cls(
            problem=problem,
            terms=terms,
            layouts=layouts,
            folds=folds,
            channels=channels,
            experiments=experiments or tuple((variant,) for variant in range(len(layouts))),
            features=features,
            model=model,
            kernels=np.array([known, unknown - known]),
            weights=weights,
        )

    @property
    def records(self) -> tuple[object, ...]:
        """The objects that hold its arrays, for :func:`array_sizes`."""
        return self, self.features, self.model

    @property
    def size(self) -> int:
        """The number of variants."""
        return len(self.layouts)

    @property
    def folded(self) -> bool:
        """Whether any variant is folded."""
        return bool(self.folds.max() > 1)

    @property
    def injects(self) -> bool:
        """Whether any variant has noise injected."""
        return bool((self.channels != NOT_INJECTED).any())

    @property
    def reference_ratio(self) -> float:
        """The shots of their references over their own in one basis; 0 if they have none.

        A fold cancels a layout's noise whatever it is, so there references need only check it.
        """
        measured = self.problem.references and self.size > 1
        return fitted.REFERENCE_SHOTS[self.folded] if measured else 0.0

    @property
    def copies(self) -> int:
        """The most variants that one experiment holds."""
        return max(map(len, self.experiments), default=1)

    @property
    def listed(self) -> list[Variant]:
        """The variants in plain values, in the order of the weights."""
        folds = [int(fold) if fold.is_integer() else fold for fold in self.folds.tolist()]
        return list(map(Variant, map(tuple, self.layouts.tolist()), folds))

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """``[variant, trend]``, a basis of the ways in which the calibration lets a value vary."""
        if self.problem.by_slot:
            return np.zeros((self.size, 0))
        return trends_of(self.problem, self.layouts, self.features, self.model)

    def uncancelled(self, weights: np.ndarray) -> float:
        """Return the first-order error that weights leave, as a share of the least error sum.

        It is summed without regard to sign over the sites, or over the channels if that is more.
        """
        features = self.features
        least = features.error_sums.min() or features.error_sums.max()
        views = features.by_site(), features.by_channel()
        return float(max(np.abs(weights @ v).sum() for v in views) / least) if least else 0.0

    def bias_bounds(self, weights: np.ndarray) -> tuple[float, float]:
        """Return two bounds on the weights' second-order bias, in units of ``ΔE_max``.

        Both are from Appendix C of the paper. The first uses each layout's own total error, the
        second only the largest rate: ``(d |T| q_max)**2 * sum(|w|) / 2``.
        """
        features, counts = self.features, self.problem.footprint.most_counts()
        sideless = [label._replace(side=0) for label in features.labels]
        labels = list(dict.fromkeys(sideless))
        errors = np.abs(features.summed(sideless))
        # The gates round a fold's inverse are not in the circuit itself, and count as one.
        gates = np.maximum([counts[label[:2]] for label in labels], 1.0)
        gates[[label.gate == "delay" for label in labels]] = 1
        largest = gates.sum() * (errors / gates).max(initial=0)
        sizes = np.abs(weights)
        return float(sizes @ features.error_sums**2 / 2), float(sizes.sum() * largest**2 / 2)

    def first(self, count: int) -> Variants:
        """Return the variants of the first experiments."""
        size = sum(map(len, self.experiments[:count]))
        return dataclasses.replace(
            self,
            layouts=self.layouts[:size],
            folds=self.folds[:size],
            channels=self.channels[:size],
            experiments=self.experiments[:count],
            features=self.features.take(np.arange(size)),
            model=self.model.take(np.arange(size)),
            kernels=self.kernels[..., :size, :size],
        )

    @functools.cached_property
    def readout_costs(self) -> np.ndarray:
        """``[term, variant]``, the factor by which undoing readout raises the variance."""
        return self.problem.shot_costs(self.layouts, self.terms.supports)

    @functools.cached_property
    def growth(self) -> np.ndarray:
        """``[term, variant]``, the factor by which undoing the decay does."""
        if self.weights is None:
            return np.exp(2 * self.model.decays)
        most = _MOST_PLANNED_DECAY if len(self.weights) > 1 else 0.0
        return np.exp(2 * np.minimum(self.model.decays, most))

    def forecast(self, shots: float, spread: float, *, shared: bool) -> Forecast | None:
        r"""Return the best weights, or ``None`` if the variants do not differ in their error sums.

        For each term, they minimise

        .. math::

            w^T K w + \sum_v w_v^2 \, c_v / s_v, \qquad \sum_v w_v = 1, \quad \sum_v w_v z_v = 0,

        for the variance :math:`c_v` of a shot. The shots :math:`s_v` of an experiment follow the
        norm of its weights, so the two are found in turn.

        Args:
            shots: The shots of all experiments together.
            spread: How far each source may be off, as a share.
            shared: Whether all terms take the same weights, which then cancel the error sums.
        """
        kernels, decays = self.kernels[0] + spread**2 * self.kernels[1], self.model.decays
        kernels = kernels + fitted.TYPICAL_TERM**2 * decays[:, :, None] * decays[:, None, :]
        if self.injects:
            kernels = kernels + self.sign_scatter(shots)[..., None] * np.eye(self.size)
        costs = self.readout_costs * self.growth * (1 + self.reference_ratio)
        if shared or self.weights is not None:
            kernels, costs = kernels.mean(axis=0, keepdims=True), costs.mean(axis=0, keepdims=True)
        if self.weights is not None:
            return self._judged(self.weights[None], kernels, costs, shots, cancelled=True)
        if np.ptp(self.features.error_sums) <= 1e-6 * self.features.error_sums.max():
            return None
        if not shared:
            return self._solved(kernels, costs, shots, decays[..., None])
        total = self.features.error_sums[:, None]
        if self.problem.channels_are_named:
            every = self._solved(kernels, costs, shots, self._every[None])
            if every.cancelled and every.overhead <= self.problem.overhead_limit:
                return every
            total = independent(self.features.by_channel()) if self.features.signed else total
        found = self._solved(kernels, costs, shots, total[None])
        return (
            found._replace(cancelled=not self.problem.channels_are_named)
            if found.cancelled
            else None
        )

    def sign_pairs(self, shots: float) -> float:
        """Return the pairs of frames that each injected variant gets, at so many shots in all.

        They should leave less scatter than the shots do. But each frame costs the client time,
        which is to grow only as the root of the shots.
        """
        plain = self.channels == NOT_INJECTED
        decay = float(self.model.decays[:, plain & (self.folds == 1)].mean())
        wanted = (fitted.TYPICAL_TERM * fitted.SIGN_SCATTER * decay) ** 2 * shots * self.copies
        least, most = np.multiply(_SIGN_PAIRS, shots**0.5)
        in_all = min(np.clip(wanted, least, most), _MOST_SIGN_PAIRS)
        return max(in_all / (self.channels == self.channels.max()).sum(), 2.0)

    def sign_scatter(self, shots: float) -> np.ndarray:
        """Return ``[term, variant]``, the variance that the random signs of an injection leave."""
        assert self.model.injected is not None
        added = self.model.sensitivities @ self.model.injected.T
        return (fitted.TYPICAL_TERM * fitted.SIGN_SCATTER * added) ** 2 / self.sign_pairs(shots)

    @functools.cached_property
    def _every(self) -> np.ndarray:
        return independent(self.features.values)

    @functools.cached_property
    def _owners(self) -> np.ndarray:
        """The experiment of each variant."""
        held = [variant for each in self.experiments for variant in each]
        numbers = np.repeat(np.arange(len(self.experiments)), list(map(len, self.experiments)))
        return numbers[np.argsort(held)]

    def shares(self, weights: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Return the share of all shots that each variant's experiment gets."""
        gains = np.sqrt(np.bincount(self._owners, (weights**2 * costs).mean(axis=0)))
        gains = np.maximum(gains, LEAST_SHOT_SHARE * gains.mean())
        if self.problem.equal_shots:
            gains = np.ones(len(gains))
        return (gains / gains.sum())[self._owners]

    def _solved(
        self, kernels: np.ndarray, costs: np.ndarray, shots: float, cancelled: np.ndarray
    ) -> Forecast:
        # The weights of a fold's two factors are known well enough to start the shares from.
        shares = self.shares(1 / self.folds[None], costs)

        def noise_after(weights: np.ndarray) -> np.ndarray:
            # Halfway only, or an experiment that starts with little would never get any.
            return costs / (shots * (shares + self.shares(weights, costs)) / 2)

        weights = weights_within(
            kernels,
            costs / (shots * shares),
            cancelled,
            cost=self._overhead,
            limit=self.problem.wanted_overhead,
            strict=self.problem.options.max_overhead is not None,
            noise_after=None if self.problem.equal_shots else noise_after,
        )
        met = bool(cancels(weights, cancelled).all())
        return self._judged(weights, kernels, costs, shots, cancelled=met)

    def _overhead(self, weights: np.ndarray) -> float:
        gains = np.sqrt((weights**2).mean(axis=0))
        return overhead(gains, self.problem.equal_shots, self.experiments)

    def _judged(
        self,
        weights: np.ndarray,
        kernels: np.ndarray,
        costs: np.ndarray,
        shots: float,
        *,
        cancelled: bool,
    ) -> Forecast:
        bias = float(np.abs(np.einsum("tv,tvu,tu->t", weights, kernels, weights)).mean()) ** 0.5
        # A term can lose no more than it has.
        bias = -fitted.TYPICAL_TERM * float(np.expm1(-bias / fitted.TYPICAL_TERM))
        cost = float((weights**2 * costs / self.shares(weights, costs)).sum(axis=1).mean())
        error = (bias**2 + cost / shots) ** 0.5
        return Forecast(weights, bias, cost, self._overhead(weights), error, cancelled)


def array_sizes(records: Iterable[object]) -> dict[int, int]:
    """Return the bytes of each array that the records' attributes keep alive, by its ``id``."""
    arrays = []
    for record in records:
        for value in vars(record).values():
            if isinstance(value, np.ndarray):
                arrays.append(value)
            elif isinstance(value, csr_array):
                arrays += value.data, value.indices, value.indptr
    owners = (each.base if isinstance(each.base, np.ndarray) else each for each in arrays)
    return {id(owner): owner.nbytes for owner in owners}


def modelled(
    problem: Problem,
    layouts: np.ndarray,
    folds: np.ndarray,
    sensitivities: Sensitivities,
    channels: np.ndarray | None = None,
) -> tuple[Features, ErrorModel]:
    """Return the features that weights cancel, and the model. ``channels`` are those injected."""
    features, model = as_calibrated(problem, layouts, folds, sensitivities)
    if not problem.by_slot:
        return features, model
    channels = np.full(len(layouts), NOT_INJECTED) if channels is None else channels
    model = SlotNoise.of(problem, model, sensitivities, channels).model(
        model, layouts, problem.drift, referenced=problem.references
    )
    return Features(model.values, model.labels, np.zeros((len(layouts), 0)), ()), model


def as_calibrated(
    problem: Problem, layouts: np.ndarray, folds: np.ndarray, sensitivities: Sensitivities
) -> tuple[Features, ErrorModel]:
    """Return the features in the channels that were asked for, and the model in all of them."""
    footprint, device = problem.footprint, problem.device
    features = full = features_of(footprint, device, layouts, folds=folds)
    if device.in_full is not device:
        full = features_of(footprint, device.in_full, layouts, folds=folds)
    return features, ErrorModel.of(problem, full, layouts, folds, sensitivities)
