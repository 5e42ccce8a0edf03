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
These are equations (2) and (3) of ``docs/explanation/method.rst``.

A *variant* is the circuit on one layout: as it is, folded, or with injected noise. A *site* is an
active qubit of the circuit (a *slot*) or a pair of them with a gate. A *feature* is the error that
one site collects in one noise channel, as a sum of average gate infidelities. Its *source* is the
physical edge or qubit that causes it, and a source's *spread* is the relative standard deviation
of its true error rate about the assumed one. *Probes* measure the sources, and *references*
measure each variant's noise.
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
"""The kinds of features, as ``ErrorModel.kinds`` holds them.

Probes tell the first three apart. ``UNPROBED`` errors, such as those of measurements and resets,
are taken as the calibration reports them. ``UNREPORTED`` ones, detuning and the coherent errors of
gates, are in no calibration.
"""

_NEGLIGIBLE_SENSITIVITY = 1e-4
"""A term's covariance ignores a feature whose sensitivity is below this share of its largest."""
_LARGEST_DECAY = 20.0
"""The cap on a predicted decay ``z``. At ``exp(-20)`` of its value, a term has no signal left."""
_SPARSEST = 100
"""Integers that lie further apart than this on average are quicker to sort than to tabulate."""


class MeasurementError(NamedTuple):
    """The uncertainty of features that references have measured.

    It is written as a sum of independent causes, each of variance 1. The arrays hold how far one
    unit of each cause moves each feature.

    Attributes:
        layouts: ``[variant]``, a number that is equal for the variants on one layout.
        within: ``[variant, feature, cause]``, for causes that are independent between layouts.
        common: ``[variant, feature, cause]``, for causes that all layouts share.
    """

    layouts: np.ndarray
    within: np.ndarray
    common: np.ndarray

    def of_decays(self, sensitivities: np.ndarray) -> np.ndarray:
        """Return ``[variant, variant]``, the covariance of one term's decays.

        Args:
            sensitivities: ``[feature]``, the term's decay per unit of each feature.
        """
        within, common = sensitivities @ self.within, sensitivities @ self.common
        return within @ within.T * (self.layouts[:, None] == self.layouts) + common @ common.T


@dataclasses.dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """The errors of some variants, and the sensitivities of some terms to them. A plan stores it.

    Attributes:
        values: ``[variant, feature]``, the size of each feature, which is never negative.
        sources: ``[variant, feature]``, the number of each feature's physical source. If a source
            is off its calibration, every variant that uses it is off with it. On ``n`` qubits, the
            edge ``a < b`` is ``a n + b``, the one-qubit gates of qubit ``a`` are ``a n + a``, and
            its idling is ``n n + a``. The models of ``SlotNoise.model`` use ``2 a + channel``.
        spreads: ``[variant, feature]``, the relative standard deviation of that source's error.
        qubits: ``[variant, feature]``, for damping and dephasing, the physical qubit that relaxes.
        folds: ``[variant]``, the fold factor.
        kinds: ``[feature]``, one of ``DEPOLARIZING`` to ``UNREPORTED``.
        gates: ``[feature]``, a number that is equal for the reported channels of one instruction on
            one site.
        sites: ``[feature]``, a number that is equal for the features of one site.
        channels: ``[feature]``, a number that is equal for the features of one channel. Two-qubit
            gates, waits and one-qubit instructions count as having different channels.
        typical: ``[feature]``, the feature's size on a typical layout, without folds.
        mixes: ``[feature]``, the relative standard deviation of the feature's effect on a term that
            comes from its edge's unknown mix of Pauli errors.
        layers: ``[feature]``, roughly the number of layers of the circuit in which it acts.
        sensitivities: ``[term, feature]``, the decay per unit of each feature.
        twirled: Whether the gates are twirled.
        labels: The gate, slots and channel of each feature. Only planning needs them, so a stored
            model has none.
        injected: ``[variant, feature]``, the part of ``values`` that is added on purpose and so is
            known exactly. Only the models of ``SlotNoise.model`` have it.
        injection_errors: ``[variant, feature]``, the share by which a term's sensitivity to the
            device's own noise may differ from that to injected noise. It comes with ``injected``.
        referenced: Whether references measure the device's own noise, so that its overall level
            cannot be wrong.
        measurement: The uncertainty of that measurement, once the references' results are in.
        probe_noise: ``[source, variant * feature]``, once probes have measured the sources. It is
            how far one standard deviation of their shot noise on a source moves ``values``,
            flattened. These sources are always the calibration's, even where ``sources`` are not.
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
    probe_noise: csr_array | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        features: Features,
        layouts: np.ndarray,
        folds: np.ndarray,
        sensitivities: Sensitivities,
    ) -> ErrorModel:
        """Return the model of some variants as the calibration gives it, before any probe.

        Args:
            problem: The circuit, the device, and how far its calibration may be off.
            features: The features of the variants.
            layouts: ``[variant, slot]``, the physical qubits.
            folds: ``[variant]``, the fold factors.
            sensitivities: The Pauli terms to model.
        """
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
        """Return a model whose only feature is each variant's total error, its *error sum*.

        Args:
            error_sums: ``[variant]``, the total errors. Each is a source of its own.
            sensitivities: ``[term]``, the decay per unit of error sum.
            spread: The relative standard deviation of each error sum.
        """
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
        """Return the model of the variants with the indices ``rows``, to solve weights with.

        It has no ``probe_noise``, which only error bars need.
        """
        names = ("values", "sources", "spreads", "qubits", "folds", "injected", "injection_errors")
        arrays = {name: getattr(self, name) for name in names}
        return dataclasses.replace(
            self,
            **{name: array[rows] for name, array in arrays.items() if array is not None},
            measurement=self.measurement and MeasurementError(*(a[rows] for a in self.measurement)),
            probe_noise=None,
        )

    def scaled(self, factors: np.ndarray) -> ErrorModel:
        """Return the model with all errors of each variant times its factor, ``[variant]``."""
        if (noise := self.probe_noise) is not None:
            noise = csr_array(noise * np.repeat(factors, self.values.shape[1]))
        return dataclasses.replace(self, values=self.values * factors[:, None], probe_noise=noise)

    def for_terms(self, sensitivities: Sensitivities) -> ErrorModel:
        """Return these variants' model for other terms. It needs ``labels``, and drops them."""
        found = sensitivities.of(self.labels, twirled=self.twirled)
        return dataclasses.replace(self, sensitivities=found, labels=())

    def with_spread(self, spread: float) -> ErrorModel:
        """Return the model in which every source has the relative standard deviation ``spread``."""
        return dataclasses.replace(self, spreads=np.full(self.values.shape, spread))

    @functools.cached_property
    def error_sums(self) -> np.ndarray:
        """``[variant]``, the sum of the features of the kinds that a calibration reports."""
        return self.values @ (self.kinds != UNREPORTED)

    @functools.cached_property
    def decays(self) -> np.ndarray:
        """``[term, variant]``, the exponent ``z`` of equation (2).

        Coherent errors are part of it only under a twirl, which turns them into Pauli noise.
        """
        decaying = (self.kinds != UNREPORTED) | self.twirled
        return np.minimum(self.sensitivities * decaying @ self.values.T, _LARGEST_DECAY)

    @functools.cached_property
    def usual_spread(self) -> float:
        """The median of ``spreads``."""
        return float(np.median(self.spreads)) if self.spreads.size else 0.0

    def term(self, row: int, size: float | None = None, rate: float = 1.0) -> TermModel:
        """Return the model of one term's bias.

        Args:
            row: The index of the term.
            size: The approximate magnitude of its ideal value, from 0 to 1; by default a typical
                one.
            rate: The factor by which the term decays faster than ``decays`` predicts.
        """
        return TermModel(self, row, fitted.TYPICAL_TERM if size is None else size, rate)


class TermModel:
    """The covariance ``K`` of one term's bias over the variants, which is equation (3).

    A term near 1 or -1 is close to a stabilizer of the state. Its sensitivities are then right, and
    what is not known is the noise itself. A term near 0 is a sum of parts that cancel, and noise
    moves it by amounts that its size does not bound. The effects are:

    * the error of its sensitivity to each site, and to each channel there;
    * the drift of each source, the drift that all share, and each edge's mix of Pauli errors;
    * the level of the errors that no calibration reports, uncertain by its own size;
    * the second and third order of the decay, and the products of the errors at two sites;
    * without a twirl, the shift by damping, its mismatch under folds, and coherent errors;
    * under a partial fold, which layers are folded;
    * the error of what references measured, and how the device's noise differs from injected noise;
    * and for each variant on its own, whatever this list leaves out.

    ``ErrorModel.term`` makes one, and describes the arguments.

    Attributes:
        decays: ``[variant]``, the term's decay ``z``, times ``rate``.
        typical_drift: ``[variant]``, the decay that is added if every source is worse than
            reported by the usual spread of a typical error. It is alike on all layouts, so only
            folds cancel it, and it is 0 with references. It gives ``f`` in equation (6).
    """

    def __init__(self, model: ErrorModel, row: int, size: float, rate: float) -> None:
        sensitivities = rate * model.sensitivities[row]
        kept = np.flatnonzero(
            sensitivities > _NEGLIGIBLE_SENSITIVITY * sensitivities.max(initial=0)
        )
        self._model, self._kept, self._size = model, kept, size
        self.decays = rate * model.decays[row]
        # [variant, kept feature], the decay that each feature causes. The device's own part of it
        # leaves out what is injected.
        self._feature_decays = model.values[:, kept] * sensitivities[kept]
        self._sensitivities, self._device_decays = sensitivities, self._feature_decays
        if model.injected is not None:
            self._device_decays = (
                self._feature_decays - model.injected[:, kept] * sensitivities[kept]
            )
        # The features times the roots of the sensitivities. A sensitivity goes with the squared
        # amplitudes of the term's Pauli strings, but a small string moves the value by its
        # amplitude itself.
        self._root_weighted = model.values[:, kept] * np.sqrt(sensitivities[kept])
        self._sensitivity_error = fitted.SENSITIVITY_ERROR * (1 - size**2)
        # How far the value moves per unit of decay: by its size, and by its parts that cancel.
        self._amplitude = float(np.hypot(size, self._sensitivity_error))
        self._curvature = float(
            np.hypot(fitted.CURVATURE * size, fitted.PARTS_CURVATURE * self._sensitivity_error)
        )
        self._unreported = model.kinds[kept] == UNREPORTED
        self._spreads = np.where(self._unreported, fitted.COHERENT_SPREAD, model.spreads[:, kept])
        self._by_site = _summed(self._feature_decays, model.sites[kept])
        self.typical_drift = (
            (not model.referenced)
            * model.usual_spread
            * model.folds
            * (model.typical * sensitivities)[kept].sum()
        )

    def cross(self, rows: np.ndarray) -> np.ndarray:
        """Return ``K[:, rows]``, without ``unshared_variances`` and the error of references."""
        second = (self._curvature * self._by_site @ self._by_site[rows].T) ** 2
        shared = self._shared @ self._shared[rows].T
        return shared + self._by_source @ self._by_source[rows].toarray().T + 4 * second

    def paired(self, groups: int) -> np.ndarray:
        """Return the entries of ``K`` between variants at the same place in different groups.

        The variants are taken as ``groups`` groups of equal size, one after the other. In the
        search, each group is the same layouts at another level of noise.

        Returns:
            ``[group, group, i]``, the covariance of two groups' i-th variants. As in :meth:`cross`,
            it leaves out ``unshared_variances`` and the error of references.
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
    def unshared_variances(self) -> np.ndarray:
        """``[variant]``, the variance of the bias that a variant shares with no other.

        It is on the diagonal of ``K`` alone. It comes from which layers a partial fold picks, and
        from the limited accuracy of the model or of the references.
        """
        model = self._model
        folded_share = (model.folds - 1) / 2 % 1
        unfolded = self._by_site / model.folds[:, None]
        layers = np.ones(unfolded.shape[1])
        layers[np.unique(model.sites[self._kept], return_inverse=True)[1]] = model.layers[
            self._kept
        ]
        # A partial fold picks evenly spread layers, and so folds about one gate too many or too
        # few at each site.
        missed = 4 * folded_share * (1 - folded_share) * ((unfolded / layers) ** 2).sum(axis=1)
        accuracy = fitted.REFERENCE_ACCURACY if model.referenced else fitted.MODEL_ACCURACY
        return self._amplitude**2 * (missed + (accuracy * self.decays) ** 2)

    def kernel(self) -> np.ndarray:
        """Return ``[variant, variant]``, the whole covariance ``K``."""
        second = (self._curvature * self._by_site @ self._by_site.T) ** 2
        by_source = self._by_source @ self._by_source.toarray().T
        found = (
            self._shared @ self._shared.T
            + by_source
            + 4 * second
            + np.diag(self.unshared_variances)
        )
        return found + self._amplitude**2 * self._measurement

    @functools.cached_property
    def _measurement(self) -> np.ndarray | float:
        """``[variant, variant]``, the decays' covariance by the references' error, or 0."""
        error = self._model.measurement
        return 0.0 if error is None else error.of_decays(self._sensitivities)

    def feature_variance(self, weights: np.ndarray) -> float:
        """Return the variance of the weighted sum of decays that comes from measuring the features.

        It is that of the probes or of the references, and 0 without either. ``weights`` is
        ``[variant]``, the term's weights.
        """
        if (noise := self._model.probe_noise) is None:
            return max(float((np.outer(weights, weights) * self._measurement).sum()), 0.0)
        return float(((noise @ np.outer(weights, self._sensitivities).ravel()) ** 2).sum())

    def fold_error(self, weights: np.ndarray) -> float:
        """Return the error of the decay that ``weights``, ``[variant]``, cancel by folds.

        The inverse in a fold meets the term as another Pauli string than the gate does, so it
        decays the term by another share of the gate's errors. That difference is the same on all
        layouts, and averages out only over the circuit's gates. It matters in shallow circuits.
        """
        model, kept = self._model, self._kept
        added = self._device_decays * (1 - 1 / model.folds[:, None])
        by_site = _summed(added / np.sqrt(model.layers[kept]), model.sites[kept])
        return fitted.FOLDED_GATE_ERROR * float(np.linalg.norm(weights @ by_site))

    def injection_error(self, weights: np.ndarray) -> float:
        """Return the error of the decay that ``weights``, ``[variant]``, cancel by injection.

        The weighted sum of the device's own decay is cancelled by injected noise, to which the term
        responds a little differently. This error widens the error bar and is no part of ``K``.
        Where it is large, the layouts' differences are misjudged for the same reason, so weights
        that rely on those instead would gain nothing.
        """
        if (errors := self._model.injection_errors) is None:
            return 0.0
        return abs(float(weights @ (self._device_decays * errors[:, self._kept]).sum(axis=1)))

    @functools.cached_property
    def _shared(self) -> np.ndarray:
        """``[variant, effect]``, the sizes ``L`` of the effects tied to no physical source.

        Their unknown coefficients belong to a site or a channel of the circuit, or to the term as a
        whole, and so are the same on every layout.
        """
        model, kept = self._model, self._kept
        sites, channels, root_weighted = (
            model.sites[kept],
            model.channels[kept],
            self._root_weighted,
        )
        site_channels = sites * (channels.max(initial=0) + 1) + channels
        curvature = self._curvature * self.decays**2
        # In order: wrong sensitivities to a site, to one channel at a site, and to a channel
        # everywhere; common drift; the level of unreported errors; the second and third order.
        effects = [
            self._sensitivity_error * _summed(root_weighted * ~self._unreported, sites),
            fitted.CHANNEL_ERROR * self._amplitude * _summed(root_weighted, site_channels),
            fitted.CHANNEL_ERROR * self._amplitude * _summed(self._feature_decays, channels),
            (self._size * fitted.COMMON_DRIFT * self.typical_drift)[:, None],
            self._size * _summed(self._feature_decays * self._unreported, channels),
            np.column_stack([curvature, curvature * self.decays / 3]),
        ]
        if model.injected is not None:
            effects += [
                fitted.LEVER_ERROR * self._amplitude * _summed(self._device_decays, channels)
            ]
        if not model.twirled and (damps := model.kinds[kept] == DAMPING).any():
            shifts = fitted.DAMPING_SHIFT * _summed(root_weighted[:, damps], site_channels[damps])
            shifts = np.column_stack([shifts, shifts.sum(axis=1)])
            effects += [shifts, fitted.FOLD_MISMATCH * (1 - 1 / model.folds[:, None]) * shifts]
        return np.hstack(effects)

    @functools.cached_property
    def _by_source(self) -> csr_array:
        """``[variant, effect]``, the sizes ``L`` of the effects tied to a physical source.

        Each source has one effect wherever in the circuit it acts, and another for each site that
        it serves. An edge with an unknown mix of Pauli errors has two more for each site: one for
        the gates, and one for the inverses that a fold adds. A variant uses few of the device's
        sources, so the matrix is sparse.
        """
        model, kept = self._model, self._kept
        sources = 2 * model.sources[:, kept] + self._unreported
        # At the inverses that a fold adds, the term is another Pauli string than at the gate, so
        # the edge's mix of errors has an independent effect there.
        mixed = model.mixes[kept] * np.hypot(
            self._size * self._feature_decays, self._sensitivity_error * self._root_weighted
        )
        inverse_share = (1 - 1 / model.folds[:, None]) / 2
        at_site = self._sensitivity_error * self._spreads * self._device_decays
        if not model.twirled:
            # A coherent error turns the term by the root of the decay that it would give.
            turned = np.sqrt(2 * (1 - self._size**2) * self._feature_decays)
            at_site = np.where(self._unreported, turned, at_site)
        span, sources = _ranked(sources)
        source_at_site = sources + span * (1 + 3 * model.sites[kept])
        uneven = model.mixes[kept] > 0
        keys = _hstack_contiguous(
            [
                sources,
                source_at_site,
                source_at_site[:, uneven] + span,
                source_at_site[:, uneven] + 2 * span,
            ]
        )
        mixes = (1 - inverse_share) * mixed[:, uneven], inverse_share * mixed[:, uneven]
        data = _hstack_contiguous(
            [self._size * self._spreads * self._device_decays, at_site, *mixes]
        )
        width, columns = _ranked(keys)
        starts = keys.shape[1] * np.arange(len(keys) + 1)
        matrix = csr_array((data.ravel(), columns.ravel(), starts), shape=(len(keys), width))
        matrix.sum_duplicates()
        return matrix


def pooled_kernel(terms: Sequence[TermModel]) -> np.ndarray:
    """Return ``[variant, variant]``, the mean ``K`` of some terms, for weights that they share.

    Shared weights cannot cancel each term's own decay, so the decay that is left counts as bias.
    """
    size = fitted.TYPICAL_TERM
    return np.mean([t.kernel() + size**2 * np.outer(t.decays, t.decays) for t in terms], axis=0)


def _hstack_contiguous(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Return ``np.hstack(blocks)`` row by row in memory, so that flattening it copies nothing."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, dtype=blocks[0].dtype))


def _summed(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Add up the columns of ``values`` that have equal ``numbers``, in rising order of those."""
    count, index = _ranked(numbers)
    return values @ np.eye(count)[index]


def _ranked(numbers: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the count of distinct integers, and an array of each entry's rank among them."""
    if not numbers.size or numbers.min() < 0 or numbers.max() > _SPARSEST * numbers.size:
        used, ranks = np.unique(numbers, return_inverse=True)
        return len(used), ranks.reshape(numbers.shape)
    present = np.zeros(numbers.max() + 1, dtype=bool)
    present[numbers] = True
    used, table = np.flatnonzero(present), np.empty(len(present), dtype=int)
    table[used] = np.arange(len(used))
    return len(used), table[numbers]


def _numbered(labels: Sequence[Hashable]) -> np.ndarray:
    """Replace each label by an integer, counting distinct labels in order of first appearance."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels], dtype=int)


def _kind(label: Feature) -> int:
    """Return the kind of a feature, one of ``DEPOLARIZING`` to ``UNREPORTED``."""
    if label.gate in ("measure", "reset"):
        return UNPROBED
    kinds = {"damping": DAMPING, "dephasing": DEPHASING, DETUNING: UNREPORTED, COHERENT: UNREPORTED}
    return kinds.get(label.channel, DEPOLARIZING)


def _sources(labels: Sequence[Feature], layouts: np.ndarray, num_qubits: int) -> np.ndarray:
    """Return ``[variant, feature]``, the sources, numbered as in ``ErrorModel.sources``."""
    first = layouts[:, [label.slots[0] for label in labels]]
    last = layouts[:, [label.slots[-1] for label in labels]]
    gates = np.minimum(first, last) * num_qubits + np.maximum(first, last)
    return np.where([label.gate == "delay" for label in labels], num_qubits**2 + first, gates)
