"""A set of variants, and its best weights for a number of shots.

A *variant* is the circuit on one layout: as it is, folded, or with injected noise. An *experiment*
is one circuit that is sent, with one or more variants side by side as its *copies*. A variant's
*features* are its errors at each site and in each channel, and its *error sum* is their total. A
Pauli term shrinks on it by ``exp(-z)``, where ``z`` is the term's *decay*.

The equations that are cited by number are those of ``docs/explanation/method.rst``.
"""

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
"""Every experiment gets at least about this share of the mean shots of an experiment."""

_MOST_PLANNED_DECAY = 1.2
"""The largest decay that the paper's protocols get shots for undoing.

Their weights are fixed, so they cannot avoid a very noisy layout.
"""

_SIGN_PAIRS = (0.5, 2.0)
"""The least and the most pairs of sign patterns, as multiples of the root of the shots.

They count the pairs over all variants of one injected channel. See ``Variants.sign_pairs``.
"""
_MOST_SIGN_PAIRS = 1024
"""The most pairs of sign patterns over all variants of one injected channel, whatever the shots."""

Experiments = tuple[tuple[int, ...], ...]
"""The indices of the variants that each experiment holds."""


class Variant(NamedTuple):
    """The circuit on one layout, at one fold factor."""

    layout: tuple[int, ...]
    fold: float = 1


class Lever(NamedTuple):
    """The level of noise at which a layout runs. The default is the layout as it is.

    Attributes:
        fold: The factor by which folding scales the noise.
        channel: The index in ``slot_noise.CHANNELS`` of the injected channel, or ``NOT_INJECTED``.
    """

    fold: float = 1.0
    channel: int = NOT_INJECTED


class Forecast(NamedTuple):
    """Weights, and the error that they are predicted to leave in a Pauli term of typical size.

    Attributes:
        weights: ``[term, variant]``, or one row if all terms share them.
        bias: The root mean square of the terms' bias.
        cost: The variance of a term's mitigated value times the total shots. It includes undoing
            readout error and decay, and the shots of any references.
        overhead: The factor by which the weighted sum alone needs more shots than one layout.
            Packing can take it below 1.
        error: ``sqrt(bias**2 + cost / shots)``, at the shots that the weights were solved for.
        cancelled: Whether the weights cancel everything that they were asked to cancel.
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
        problem: The circuit, the device and the options.
        terms: The sensitivities of the Pauli terms to design for.
        layouts: ``[variant, slot]``, the physical qubits.
        folds: ``[variant]``, the fold factors.
        channels: ``[variant]``, the injected channel, or ``NOT_INJECTED``.
        experiments: The indices of the variants in each experiment.
        features: The features that shared weights cancel, in the channels that the user has asked
            for.
        model: The model of the terms' decay and bias, in all channels that are known.
        kernels: ``[2, term, variant, variant]``. If each error rate has the relative standard
            deviation ``spread``, each term's covariance ``K`` of equation (3) is
            ``kernels[0] + spread**2 * kernels[1]``.
        weights: ``[variant]``, the weights if they are fixed, as by one of the paper's protocols.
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
        """Compute the features, the model and the covariances of some variants.

        Args:
            problem: The circuit, the device and the options.
            terms: The sensitivities of the Pauli terms to design for.
            layouts: ``[variant, slot]``, the physical qubits.
            folds: ``[variant]``, the fold factors. By default nothing is folded.
            channels: ``[variant]``, the injected channels. By default nothing is injected.
            experiments: The indices of the variants in each experiment. By default each variant
                runs on its own.
            weights: ``[variant]``, the weights if they are fixed.
            typical: The variants' features and model, if they were already computed as part of a
                larger set of layouts. The model then keeps that set's typical errors.
        """
        folds = np.ones(len(layouts)) if folds is None else folds
        channels = np.full(len(layouts), NOT_INJECTED) if channels is None else channels
        features, model = typical or modelled(problem, layouts, folds, terms, channels)
        without_drift, with_unit_drift = (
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
            kernels=np.array([without_drift, with_unit_drift - without_drift]),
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
        """The shots of the references over those of the variants in one basis; 0 without any.

        References are circuits with a known answer, which measure each variant's noise. A fold
        cancels a layout's noise whatever its size, so with folds they need only check it, and get
        fewer shots.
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
    def calibrated(self) -> ErrorModel:
        """The model whose features are the calibration's: the errors of gates and waits.

        It is ``model`` itself, unless references or injection have summed those into each slot's
        phase flips and bit flips.
        """
        if not self.problem.by_slot:
            return self.model
        return _as_calibrated(self.problem, self.layouts, self.folds, self.terms)[1]

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """``[variant, trend]``, a basis of the ways in which the calibration lets a value vary."""
        if self.problem.by_slot:
            return np.zeros((self.size, 0))
        return trends_of(self.problem, self.layouts, self.features, self.model)

    def uncancelled(self, weights: np.ndarray) -> float:
        """Return the first-order error that ``weights``, ``[variant]``, leave in equation (1).

        The weighted features are added up at each site, and the magnitudes of those sums are added.
        The same is done by channel, and the larger total is returned as a share of the least error
        sum.
        """
        features = self.features
        least = features.error_sums.min() or features.error_sums.max()
        views = features.by_site(), features.by_channel()
        return float(max(np.abs(weights @ v).sum() for v in views) / least) if least else 0.0

    def bias_bounds(self, weights: np.ndarray) -> tuple[float, float]:
        """Return two bounds on the second-order bias of ``weights``, ``[variant]``.

        Both are from Appendix C of the paper. Their unit is ``ΔE_max``, the largest change of the
        value that faults on two gates make together.

        Returns:
            ``sum(|w| Q**2) / 2``, from each variant's own error sum ``Q``; and
            ``sum(|w|) (d |T| q_max)**2 / 2``, in which each of ``|T|`` gates has the largest rate
            ``q_max`` in each of ``d`` channels.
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
        """Return the variants of the first ``count`` experiments. They must be listed first."""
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
        """``[term, variant]``, the factor ``exp(2 z)`` by which undoing decay raises the variance.

        For a protocol's fixed weights, ``z`` is capped. A single unmitigated layout undoes no
        decay, so its factor is 1.
        """
        if self.weights is None:
            return np.exp(2 * self.model.decays)
        most = _MOST_PLANNED_DECAY if len(self.weights) > 1 else 0.0
        return np.exp(2 * np.minimum(self.model.decays, most))

    def forecast(self, shots: float, spread: float, *, shared: bool) -> Forecast | None:
        r"""Solve for the best weights, or take the fixed ones, and predict their error.

        For each term, the best weights minimise equation (4),

        .. math::

            w^T K w + \sum_v w_v^2 \, c_v / s_v, \qquad \sum_v w_v = 1, \quad \sum_v w_v z_v = 0,

        for the variance :math:`c_v` of a shot. The shots :math:`s_v` of an experiment follow the
        norm of its weights, so the two are found in turn. Any decay that the weights leave counts
        as bias.

        Args:
            shots: The shots of all experiments together.
            spread: The relative standard deviation of each error rate.
            shared: Whether all terms take the same weights, which then cancel the error sums in
                place of the decays. If the user has named channels, they cancel every feature,
                provided that is possible within the limit on the overhead.

        Returns:
            The forecast, or ``None`` if the variants do not differ in their error sums, or no
            shared weights cancel those.
        """
        kernels, decays = self.kernels[0] + spread**2 * self.kernels[1], self.model.decays
        kernels = kernels + fitted.TYPICAL_TERM**2 * decays[:, :, None] * decays[:, None, :]
        if self.injects:
            kernels = kernels + self.sign_scatter(shots)[..., None] * np.eye(self.size)
        costs = self.readout_costs * self.growth * (1 + self.reference_ratio)
        if shared or self.weights is not None:
            kernels, costs = kernels.mean(axis=0, keepdims=True), costs.mean(axis=0, keepdims=True)
        if self.weights is not None:
            return self._forecast_of(self.weights[None], kernels, costs, shots, cancelled=True)
        if np.ptp(self.features.error_sums) <= 1e-6 * self.features.error_sums.max():
            return None
        if not shared:
            return self._solved(kernels, costs, shots, decays[..., None])
        total = self.features.error_sums[:, None]
        if self.problem.channels_are_named:
            every = self._solved(kernels, costs, shots, self._feature_basis[None])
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
        """Return the pairs of sign patterns that each injected variant gets, at ``shots`` in all.

        Injection adds small rotations of random sign. Each pattern of signs is one parameter set, a
        *frame*, and is paired with its opposite. There should be enough pairs to leave less scatter
        than the shots do. But each frame costs the client time, which is to grow only as the root
        of the shots. The result is at least 2, and is not rounded.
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
    def _feature_basis(self) -> np.ndarray:
        """``[variant, column]``, independent columns whose cancelling cancels every feature."""
        return independent(self.features.values)

    @functools.cached_property
    def _owners(self) -> np.ndarray:
        """``[variant]``, the index of the experiment that holds each variant."""
        members = [variant for each in self.experiments for variant in each]
        numbers = np.repeat(np.arange(len(self.experiments)), list(map(len, self.experiments)))
        return numbers[np.argsort(members)]

    def shares(self, weights: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Return ``[variant]``, the share of all shots that each variant's experiment gets.

        Unless all must get equal shots, an experiment's share is in proportion to the standard
        deviation that one of its shots gives the weighted sum, which makes the variance least.

        Args:
            weights: ``[term, variant]``, or one row for all terms.
            costs: ``[term, variant]``, the variance of one shot.
        """
        gains = np.sqrt(np.bincount(self._owners, (weights**2 * costs).mean(axis=0)))
        gains = np.maximum(gains, LEAST_SHOT_SHARE * gains.mean())
        if self.problem.equal_shots:
            gains = np.ones(len(gains))
        return (gains / gains.sum())[self._owners]

    def _solved(
        self, kernels: np.ndarray, costs: np.ndarray, shots: float, cancelled: np.ndarray
    ) -> Forecast:
        """Minimise equation (4) within the wanted overhead, and return the forecast.

        The axis ``term`` has length 1 for shared weights.

        Args:
            kernels: ``[term, variant, variant]``, the covariance of the bias.
            costs: ``[term, variant]``, the variance of one shot.
            shots: The shots of all experiments together.
            cancelled: ``[term, variant, feature]``, the quantities whose weighted sums are to be 0.
        """
        # A line through two fold factors weighs each in inverse proportion to its factor, which is
        # close enough to start the shares from.
        shares = self.shares(1 / self.folds[None], costs)

        def noise_after(weights: np.ndarray) -> np.ndarray:
            # The shares move only halfway to those of the weights. Otherwise an experiment with a
            # small first weight would get few shots, and so could never gain weight.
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
        return self._forecast_of(weights, kernels, costs, shots, cancelled=met)

    def _overhead(self, weights: np.ndarray) -> float:
        """Return the overhead of ``[term, variant]`` weights, by their root mean square."""
        gains = np.sqrt((weights**2).mean(axis=0))
        return overhead(gains, self.problem.equal_shots, self.experiments)

    def _forecast_of(
        self,
        weights: np.ndarray,
        kernels: np.ndarray,
        costs: np.ndarray,
        shots: float,
        *,
        cancelled: bool,
    ) -> Forecast:
        """Predict the bias, the cost and the error of given weights.

        Args:
            weights: ``[term, variant]``.
            kernels: ``[term, variant, variant]``, the covariance of the bias.
            costs: ``[term, variant]``, the variance of one shot.
            shots: The shots of all experiments together.
            cancelled: Whether the weights cancel all that they were asked to.
        """
        bias = float(np.abs(np.einsum("tv,tvu,tu->t", weights, kernels, weights)).mean()) ** 0.5
        # Noise cannot take more than a term's whole value, so the bias saturates at that size.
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
    """Return the features that shared weights cancel, and the model of the terms' bias.

    With references or injection, both have each slot's phase flips and bit flips as their features.
    Otherwise they are those of the calibration.

    Args:
        problem: The circuit, the device and the options.
        layouts: ``[variant, slot]``, the physical qubits.
        folds: ``[variant]``, the fold factors.
        sensitivities: The Pauli terms to model.
        channels: ``[variant]``, the injected channel or ``NOT_INJECTED``, which is the default.
    """
    features, model = _as_calibrated(problem, layouts, folds, sensitivities)
    if not problem.by_slot:
        return features, model
    channels = np.full(len(layouts), NOT_INJECTED) if channels is None else channels
    model = SlotNoise.of(problem, model, sensitivities, channels).model(
        model, layouts, problem.drift, referenced=problem.references
    )
    return Features(model.values, model.labels, np.zeros((len(layouts), 0)), ()), model


def _as_calibrated(
    problem: Problem, layouts: np.ndarray, folds: np.ndarray, sensitivities: Sensitivities
) -> tuple[Features, ErrorModel]:
    """Return the features and the model of some variants, in the channels of the calibration.

    Args:
        problem: The circuit, the device and the options.
        layouts: ``[variant, slot]``, the physical qubits.
        folds: ``[variant]``, the fold factors.
        sensitivities: The Pauli terms to model.

    Returns:
        The features in the channels that the user has asked for, and the model in all channels that
        are known.
    """
    footprint, device = problem.footprint, problem.device
    features = full = features_of(footprint, device, layouts, folds=folds)
    if device.with_all_channels is not device:
        full = features_of(footprint, device.with_all_channels, layouts, folds=folds)
    return features, ErrorModel.of(problem, full, layouts, folds, sensitivities)
