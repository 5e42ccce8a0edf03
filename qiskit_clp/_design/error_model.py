r"""The model of the bias that each variant has in each Pauli term.

A term of ideal value :math:`E` has, on the variant :math:`v`, about the value

.. math::

    E_v = e^{-z_v} (E + b_v), \qquad z_v = \sum_f \mu_f \, x_{vf},

for the variant's features :math:`x` and the term's sensitivities :math:`\mu`. The weights cancel
the *decay* :math:`z`. What is not known is in :math:`b`. It is a sum of *effects*, each a known
number for every variant times an unknown coefficient of variance 1, so that

.. math::

    K_{vu} = \langle b_v b_u \rangle = \sum_j L_{vj} L_{uj},

and weights :math:`w` leave a squared bias of :math:`w^T K w`. ``TermModel`` lists the effects.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design import fitted
from qiskit_clp._design.features import COHERENT, DETUNING, Feature, Features
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities

DEPOLARIZING, DAMPING, DEPHASING, UNPROBED, UNREPORTED = range(5)
"""The kinds of features. Probes tell the first three apart, and no calibration has the last."""

_FAINT = 1e-4
"""A term that feels a feature by less than this share of the most does not feel it."""
_LARGEST_DECAY = 20.0
_SPARSEST = 100
"""Integers that lie further apart than this are quicker to sort than to mark in a table."""


class MeasurementError(NamedTuple):
    """How far measured features may be off, as the effects of independent causes of variance 1.

    Attributes:
        layouts: ``[variant]``, a number that is equal for the variants on one layout.
        within: ``[variant, feature, cause]``, for causes that each layout has of its own.
        common: ``[variant, feature, cause]``, for causes that all share.
    """

    layouts: np.ndarray
    within: np.ndarray
    common: np.ndarray

    def of_decays(self, sensitivities: np.ndarray) -> np.ndarray:
        """Return ``[variant, variant]``, the covariance of a term's decay, given ``[feature]``."""
        within, common = sensitivities @ self.within, sensitivities @ self.common
        return within @ within.T * (self.layouts[:, None] == self.layouts) + common @ common.T


@dataclasses.dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """The errors of some variants, and how some terms feel them. A plan stores it.

    Attributes:
        values: ``[variant, feature]``, the features.
        sources: ``[variant, feature]``, the physical source of each. If a source is off its
            calibration, every variant that uses it is off with it. On ``n`` qubits, the edge
            ``a < b`` is ``a n + b``, the gates of qubit ``a`` are ``a n + a``, and its idling is
            ``n n + a``.
        spreads: ``[variant, feature]``, how far that source may be off, as a share.
        qubits: ``[variant, feature]``, the qubit whose relaxation it is, if it is any.
        folds: The fold factor of each variant.
        kinds: The kind of each feature.
        gates: A number that is equal for the channels of one gate.
        sites: The number of each feature's site.
        channels: That of its channel.
        typical: Its value on a typical layout, without folds.
        mixes: How far its effect differs by its source's unknown mix of Pauli errors, as a share.
        layers: In how many layers of the circuit it acts.
        sensitivities: ``[term, feature]``.
        twirled: Whether the gates are twirled.
        labels: The meaning of each feature, which only planning needs.
        injected: If the features are those of ``slot_noise``, ``[variant, feature]``, the part of
            ``values`` that is added on purpose and so is known exactly.
        injection_errors: Beside that, ``[variant, feature]``, how far a term feels the rest
            otherwise than it does injected noise, as a share.
        referenced: Whether references measure the rest, so that it cannot be off as a whole.
        measurement: Once they have, how well.
    """

    values: np.ndarray
    sources: np.ndarray
    spreads: np.ndarray
    qubits: np.ndarray
    folds: np.ndarray
    kinds: np.ndarray
    gates: np.ndarray
    sites: np.ndarray
    channels: np.ndarray
    typical: np.ndarray
    mixes: np.ndarray
    layers: np.ndarray
    sensitivities: np.ndarray
    twirled: bool
    labels: tuple[Feature, ...] = ()
    injected: np.ndarray | None = None
    injection_errors: np.ndarray | None = None
    referenced: bool = False
    measurement: MeasurementError | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        features: Features,
        layouts: np.ndarray,
        folds: np.ndarray,
        sensitivities: Sensitivities,
    ) -> ErrorModel:
        """Return the model of variants with these features, before any probe."""
        labels = (*features.labels, *features.unreported_labels)
        values = np.abs(np.hstack([features.values, features.unreported]))
        kinds = np.array([_kind(label) for label in labels], dtype=int)
        on_pair = np.array([label.on_pair for label in labels], dtype=bool)
        twirled = bool(problem.device.execution.twirl)
        gates = np.zeros(problem.footprint.size)
        for _, i, j, count in problem.footprint.pairs:
            gates[[i, j]] = np.maximum(gates[[i, j]], count)
        return cls(
            values=values,
            sources=_sources(labels, layouts, problem.device.num_qubits),
            spreads=np.full(values.shape, problem.drift),
            qubits=layouts[:, [label.slots[label.side] for label in labels]],
            folds=np.asarray(folds, dtype=float),
            kinds=kinds,
            gates=_numbered([(*label[:2], _kind(label) == UNREPORTED) for label in labels]),
            sites=_numbered([frozenset(label.slots) for label in labels]),
            channels=_numbered([(f.on_pair, f.gate == "delay", f.channel) for f in labels]),
            typical=np.median(values / np.asarray(folds)[:, None], axis=0),
            mixes=fitted.PAULI_MIX * (problem.uneven & on_pair & (kinds == DEPOLARIZING)),
            layers=np.maximum([gates[label.slots[0]] for label in labels], 1.0),
            sensitivities=sensitivities.of(labels, twirled=twirled),
            twirled=twirled,
            labels=labels,
        )

    @classmethod
    def of_sums(
        cls, error_sums: np.ndarray, sensitivities: np.ndarray, spread: float
    ) -> ErrorModel:
        """Return the model of variants of which only the error sums are known."""
        column, one = np.ones((len(error_sums), 1), dtype=int), np.zeros(1, dtype=int)
        return cls(
            values=np.abs(error_sums[:, None]),
            sources=np.arange(len(error_sums))[:, None],
            spreads=spread * column,
            qubits=0 * column,
            folds=np.ones(len(error_sums)),
            kinds=one + UNPROBED,
            gates=one,
            sites=one,
            channels=one,
            typical=np.median(np.abs(error_sums[:, None]), axis=0),
            mixes=np.zeros(1),
            layers=np.ones(1),
            sensitivities=sensitivities[:, None],
            twirled=False,
        )

    def take(self, rows: np.ndarray) -> ErrorModel:
        """Return the model of some of the variants."""
        names = ("values", "sources", "spreads", "qubits", "folds", "injected", "injection_errors")
        arrays = {name: getattr(self, name) for name in names}
        return dataclasses.replace(
            self,
            **{name: array[rows] for name, array in arrays.items() if array is not None},
            measurement=self.measurement and MeasurementError(*(a[rows] for a in self.measurement)),
        )

    def for_terms(self, sensitivities: Sensitivities) -> ErrorModel:
        """Return the model of other terms."""
        found = sensitivities.of(self.labels, twirled=self.twirled)
        return dataclasses.replace(self, sensitivities=found, labels=())

    def with_spread(self, spread: float) -> ErrorModel:
        """Return the model in which each source is known so well."""
        return dataclasses.replace(self, spreads=np.full(self.values.shape, spread))

    @functools.cached_property
    def error_sums(self) -> np.ndarray:
        """The sum of each variant's errors, of the kinds that a calibration reports."""
        return self.values @ (self.kinds != UNREPORTED)

    @functools.cached_property
    def decays(self) -> np.ndarray:
        """``[term, variant]``, the decay. Coherent errors are part of it only once twirled."""
        decaying = (self.kinds != UNREPORTED) | self.twirled
        return np.minimum(self.sensitivities * decaying @ self.values.T, _LARGEST_DECAY)

    @functools.cached_property
    def usual_spread(self) -> float:
        """The median of ``spreads``."""
        return float(np.median(self.spreads)) if self.spreads.size else 0.0

    def term(self, row: int, size: float | None = None, rate: float = 1.0) -> TermModel:
        """Return the model of a term of about this ideal size, at a multiple of its decay."""
        return TermModel(self, row, fitted.TYPICAL_TERM if size is None else size, rate)


class TermModel:
    """The covariance ``K`` of one term's bias over the variants.

    A term near 1 or -1 is close to a stabilizer of the state. Its sensitivities are then right, and
    what is not known is the noise itself. A term near 0 is a sum of parts that cancel, and noise
    moves it by amounts that its size does not bound. The effects are:

    * the error of its sensitivity to each site, and to each channel there;
    * each source's being off, all sources' being off alike, and each edge's mix of Pauli errors;
    * the level of the errors that no calibration reports, which is as doubtful as it is large;
    * the second and third order of the decay, and the products of the errors at two sites;
    * without a twirl, the shift by damping, its mismatch under folds, and coherent errors;
    * under a partial fold, which layers are folded;
    * the error of what references measured, and how the device's noise differs from injected noise;
    * and for each variant on its own, whatever this list leaves out.

    Attributes:
        decays: The decay on each variant.
        floors: What it gains there if every source is off by its spread, whatever was reported.
    """

    def __init__(self, model: ErrorModel, row: int, size: float, rate: float) -> None:
        felt = rate * model.sensitivities[row]
        kept = np.flatnonzero(felt > _FAINT * felt.max(initial=0))
        self._model, self._kept, self._size = model, kept, size
        self.decays = rate * model.decays[row]
        self._exact = model.values[:, kept] * felt[kept]
        self._felt, self._native = felt, self._exact
        if model.injected is not None:
            self._native = self._exact - model.injected[:, kept] * felt[kept]
        # A small part of a term moves its value by its amplitude, and not by its probability.
        self._loose = model.values[:, kept] * np.sqrt(felt[kept])
        self._unknown = fitted.SENSITIVITY_ERROR * (1 - size**2)
        self._amplitude = float(np.hypot(size, self._unknown))
        self._curvature = float(
            np.hypot(fitted.CURVATURE * size, fitted.PARTS_CURVATURE * self._unknown)
        )
        self._unreported = model.kinds[kept] == UNREPORTED
        self._spreads = np.where(self._unreported, fitted.COHERENT_SPREAD, model.spreads[:, kept])
        self._by_site = _summed(self._exact, model.sites[kept])
        self.floors = (
            (not model.referenced)
            * model.usual_spread
            * model.folds
            * (model.typical * felt)[kept].sum()
        )

    def cross(self, rows: np.ndarray) -> np.ndarray:
        """Return ``K[:, rows]``, without the part ``own`` that only its diagonal has."""
        second = (self._curvature * self._by_site @ self._by_site[rows].T) ** 2
        shared = self._shared @ self._shared[rows].T
        return shared + self._by_source @ self._by_source[rows].toarray().T + 4 * second

    def paired(self, groups: int) -> np.ndarray:
        """Return ``[group, group, i]``: ``K`` without ``own``, between two groups' i-th variants.

        The variants are taken as so many groups of equal size, one after the other.
        """
        size = len(self.decays) // groups
        rows = [slice(group * size, (group + 1) * size) for group in range(groups)]
        by_source = [self._by_source[each] for each in rows] if groups > 1 else [self._by_source]
        found = np.empty((groups, groups, size))
        for a, b in itertools.combinations_with_replacement(range(groups), 2):
            sites = np.einsum("ij,ij->i", self._by_site[rows[a]], self._by_site[rows[b]])
            found[a, b] = found[b, a] = (
                np.einsum("ij,ij->i", self._shared[rows[a]], self._shared[rows[b]])
                + (by_source[a] * by_source[b]).sum(axis=1)
                + 4 * (self._curvature * sites) ** 2
            )
        return found

    @functools.cached_property
    def own(self) -> np.ndarray:
        """The variance that each variant has for itself."""
        model = self._model
        part = (model.folds - 1) / 2 % 1
        once = self._by_site / model.folds[:, None]
        layers = np.ones(once.shape[1])
        layers[np.unique(model.sites[self._kept], return_inverse=True)[1]] = model.layers[
            self._kept
        ]
        # Evenly spread layers miss each site's share by about one gate.
        missed = 4 * part * (1 - part) * ((once / layers) ** 2).sum(axis=1)
        accuracy = fitted.REFERENCE_ACCURACY if model.referenced else fitted.MODEL_ACCURACY
        return self._amplitude**2 * (missed + (accuracy * self.decays) ** 2)

    def kernel(self) -> np.ndarray:
        """Return ``K``."""
        second = (self._curvature * self._by_site @ self._by_site.T) ** 2
        by_source = self._by_source @ self._by_source.toarray().T
        found = self._shared @ self._shared.T + by_source + 4 * second + np.diag(self.own)
        return found + self._amplitude**2 * self._measurement

    @functools.cached_property
    def _measurement(self) -> np.ndarray | float:
        """The covariance that the error of references gives the decays."""
        error = self._model.measurement
        return 0.0 if error is None else error.of_decays(self._felt)

    def moved(self, weights: np.ndarray, scatter: np.ndarray | None) -> float:
        """Return the variance that measuring the features has given the weighted decay.

        ``scatter`` is ``[variant, feature]``, the share by which probes of gates may be off.
        """
        if scatter is None:
            return max(float((np.outer(weights, weights) * self._measurement).sum()), 0.0)
        amounts = weights[:, None] * self._exact * scatter[:, self._kept]
        sources = np.unique(self._model.sources[:, self._kept], return_inverse=True)[1]
        return float((np.bincount(sources.ravel(), amounts.ravel()) ** 2).sum())

    def injection_error(self, weights: np.ndarray) -> float:
        """Return the error of the decay that the weights leave for injected noise to cancel.

        It widens the error bar and is no part of ``K``. Where it is large, the layouts' differences
        are misjudged for the same reason, so weights that turn to those gain nothing.
        """
        if (errors := self._model.injection_errors) is None:
            return 0.0
        return abs(float(weights @ (self._native * errors[:, self._kept]).sum(axis=1)))

    @functools.cached_property
    def _shared(self) -> np.ndarray:
        """``[variant, effect]`` of the effects that depend on the site alone."""
        model, kept = self._model, self._kept
        sites, channels, loose = model.sites[kept], model.channels[kept], self._loose
        detail = sites * (channels.max(initial=0) + 1) + channels
        curvature = self._curvature * self.decays**2
        effects = [
            self._unknown * _summed(loose * ~self._unreported, sites),
            fitted.CHANNEL_ERROR * self._amplitude * _summed(loose, detail),
            fitted.CHANNEL_ERROR * self._amplitude * _summed(self._exact, channels),
            (self._size * fitted.COMMON_DRIFT * self.floors)[:, None],
            self._size * _summed(self._exact * self._unreported, channels),
            np.column_stack([curvature, curvature * self.decays / 3]),
        ]
        if model.injected is not None:
            effects += [fitted.LEVER_ERROR * self._amplitude * _summed(self._native, channels)]
        if not model.twirled and (damps := model.kinds[kept] == DAMPING).any():
            shifts = fitted.DAMPING_SHIFT * _summed(loose[:, damps], detail[damps])
            shifts = np.column_stack([shifts, shifts.sum(axis=1)])
            effects += [shifts, fitted.FOLD_MISMATCH * (1 - 1 / model.folds[:, None]) * shifts]
        return np.hstack(effects)

    @functools.cached_property
    def _by_source(self) -> csr_array:
        """``[variant, effect]`` of those that depend on the source: anywhere, or at one site."""
        model, kept = self._model, self._kept
        sources = 2 * model.sources[:, kept] + self._unreported
        # The inverses of a fold meet the term as another Pauli string than the gate does.
        mixed = model.mixes[kept] * np.hypot(self._size * self._exact, self._unknown * self._loose)
        inner = (1 - 1 / model.folds[:, None]) / 2
        at_site = self._unknown * self._spreads * self._native
        if not model.twirled:
            # A coherent error turns the term by the root of the decay that it would give.
            turned = np.sqrt(2 * (1 - self._size**2) * self._exact)
            at_site = np.where(self._unreported, turned, at_site)
        span, sources = _ranked(sources)
        placed = sources + span * (1 + 3 * model.sites[kept])
        uneven = model.mixes[kept] > 0
        keys = _beside([sources, placed, placed[:, uneven] + span, placed[:, uneven] + 2 * span])
        mixes = (1 - inner) * mixed[:, uneven], inner * mixed[:, uneven]
        data = _beside([self._size * self._spreads * self._native, at_site, *mixes])
        width, columns = _ranked(keys)
        starts = keys.shape[1] * np.arange(len(keys) + 1)
        matrix = csr_array((data.ravel(), columns.ravel(), starts), shape=(len(keys), width))
        matrix.sum_duplicates()
        return matrix


def pooled_kernel(terms: Sequence[TermModel]) -> np.ndarray:
    """Return ``K`` for weights that all terms share, which cannot cancel each one's own decay."""
    size = fitted.TYPICAL_TERM
    return np.mean([t.kernel() + size**2 * np.outer(t.decays, t.decays) for t in terms], axis=0)


def _beside(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Return ``np.hstack(blocks)`` row by row in memory, so that flattening it copies nothing."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, dtype=blocks[0].dtype))


def _summed(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Add up the columns that share a number."""
    count, index = _ranked(numbers)
    return values @ np.eye(count)[index]


def _ranked(numbers: np.ndarray) -> tuple[int, np.ndarray]:
    """Return how many different integers there are, and the rank of each among those."""
    if not numbers.size or numbers.min() < 0 or numbers.max() > _SPARSEST * numbers.size:
        used, ranks = np.unique(numbers, return_inverse=True)
        return len(used), ranks.reshape(numbers.shape)
    present = np.zeros(numbers.max() + 1, dtype=bool)
    present[numbers] = True
    used, table = np.flatnonzero(present), np.empty(len(present), dtype=int)
    table[used] = np.arange(len(used))
    return len(used), table[numbers]


def _numbered(labels: Sequence[Hashable]) -> np.ndarray:
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels], dtype=int)


def _kind(label: Feature) -> int:
    if label.gate in ("measure", "reset"):
        return UNPROBED
    kinds = {"damping": DAMPING, "dephasing": DEPHASING, DETUNING: UNREPORTED, COHERENT: UNREPORTED}
    return kinds.get(label.channel, DEPOLARIZING)


def _sources(labels: Sequence[Feature], layouts: np.ndarray, num_qubits: int) -> np.ndarray:
    first = layouts[:, [label.slots[0] for label in labels]]
    last = layouts[:, [label.slots[-1] for label in labels]]
    gates = np.minimum(first, last) * num_qubits + np.maximum(first, last)
    return np.where([label.gate == "delay" for label in labels], num_qubits**2 + first, gates)
