"""A model of the error of weighted variants, on a device that is off its calibration.

As in ``risk``, each effect is a known number for each variant times an unknown coefficient. This
model is made for hundreds of variants of any fold factor. It is all arrays, and a plan with probes
stores it, because the weights are solved from it again once the errors are measured. So a change of
its formulas would change the values of saved plans: add a term with a size of its own instead.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_clp._design import fitted
from qiskit_clp._design.features import Feature, Features
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.risk import detail_effects, fold_mismatches, shot_cost
from qiskit_clp._design.sources import sources_of

DEPOLARIZING, DAMPING, DEPHASING, UNPROBED = range(4)
"""The kinds of features, as far as probes tell them apart."""


class Sizes(NamedTuple):
    """The sizes of the effects. ``fitted`` has their meanings, and ``Footprint`` the first's."""

    felt_share: float
    mean: float
    site: float
    channel: float
    fading: float
    curvature: float
    own_curvature: float
    breakdown: float
    hotspot: float
    pessimism: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """The errors of some variants.

    Attributes:
        values: ``[variant, feature]``, the features.
        sources: ``[variant, feature]``, the physical source of each.
        spreads: ``[variant, feature]``, how far that source may be off, as a share.
        floors: How far each variant's error sum may be off, if all sources are off alike.
        qubits: ``[variant, feature]``, the qubit whose relaxation it is, if it is any.
        kinds: The kind of each feature.
        gates: A number that is equal for the channels of one gate.
        sites: The number of each feature's site.
        channels: That of its channel.
        details: How far its effect differs from its site's.
        mixes: How far its effect differs by its source's unknown mix of Pauli errors, as a share.
        mismatches: How far the effect of its folded copies differs from that of the original.
        folds: The fold factor of each variant.
        readout_costs: The factor by which readout raises each variant's variance.
        sizes: The sizes of the effects.
    """

    values: np.ndarray
    sources: np.ndarray
    spreads: np.ndarray
    floors: np.ndarray
    qubits: np.ndarray
    kinds: np.ndarray
    gates: np.ndarray
    sites: np.ndarray
    channels: np.ndarray
    details: np.ndarray
    mixes: np.ndarray
    mismatches: np.ndarray
    folds: np.ndarray
    readout_costs: np.ndarray
    sizes: Sizes

    @classmethod
    def of(
        cls, problem: Problem, features: Features, layouts: np.ndarray, folds: np.ndarray
    ) -> Model:
        """Return the model of variants with these features."""
        labels, values = features.labels, np.abs(features.values)
        sources = sources_of(labels, layouts, problem.device.num_qubits)
        typical = np.median(features.error_sums / folds)
        off = problem.drift > fitted.DRIFT_EFFECT or problem.stale
        mix = fitted.MIX_EFFECT * off
        hotspot = fitted.DRIFTED_HOTSPOT if off else fitted.OWN_HOTSPOT
        # Folds scale all sites of one layout alike, so a term's own rate undoes a noisy site too.
        undone = (layouts == layouts[0]).all() and problem.options.extrapolator != "linear"
        return cls(
            values=values,
            sources=sources,
            spreads=np.full(values.shape, problem.drift),
            floors=fitted.COMMON_DRIFT * problem.drift * typical * folds,
            qubits=layouts[:, [label.slots[label.side] for label in labels]],
            kinds=np.array([_kind(label) for label in labels], dtype=int),
            gates=_numbered([label[:2] for label in labels]),
            sites=_numbered([frozenset(label.slots) for label in labels]),
            channels=_numbered([(label.on_pair, label.channel) for label in labels]),
            details=detail_effects(features),
            mixes=mix * np.array([f.on_pair and _kind(f) == DEPOLARIZING for f in labels]),
            mismatches=fold_mismatches(features),
            folds=np.asarray(folds),
            readout_costs=shot_cost(problem, layouts),
            sizes=Sizes(
                felt_share=problem.footprint.felt_share,
                mean=fitted.MEAN_EFFECT,
                site=fitted.SITE_EFFECT,
                channel=fitted.CHANNEL_EFFECT,
                fading=fitted.JOINT_FADING,
                curvature=fitted.SHARED_CURVATURE,
                own_curvature=fitted.OWN_CURVATURE,
                breakdown=fitted.BREAKDOWN,
                hotspot=0.0 if undone else hotspot,
                pessimism=fitted.JOINT_PESSIMISM,
            ),
        )

    def take(self, rows: np.ndarray) -> Model:
        """Return the model of some of the variants."""
        names = ("values", "sources", "spreads", "floors", "qubits", "folds", "readout_costs")
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in names})

    @functools.cached_property
    def error_sums(self) -> np.ndarray:
        """The sum of each variant's errors."""
        return self.values.sum(axis=1)

    @functools.cached_property
    def shot_costs(self) -> np.ndarray:
        """The variance of a shot on each variant, once readout and decay are undone."""
        exponents = self.sizes.mean * self.sizes.felt_share * self.error_sums
        return self.readout_costs * np.exp(2 * np.minimum(exponents, 20))

    @functools.cached_property
    def drift(self) -> csr_array:
        """``[variant, effect]`` of the sources' being off: on any site, and on each site apart."""
        sizes, (count, width) = self.sizes, self.values.shape
        span = int(self.sources.max(initial=0)) + 1
        keys = np.concatenate([self.sources, self.sources + span * (1 + self.sites)], axis=1)
        used = np.cumsum(np.bincount(keys.ravel(), minlength=1) > 0)
        amounts = self.values * np.sqrt(sizes.felt_share)
        data = np.concatenate(
            [
                sizes.mean * self.spreads * amounts,
                sizes.site * np.hypot(self.spreads, self.mixes) * amounts,
            ],
            axis=1,
        )
        starts = 2 * width * np.arange(count + 1)
        matrix = csr_array((data.ravel(), used[keys.ravel()] - 1, starts), shape=(count, used[-1]))
        matrix.sum_duplicates()
        return matrix

    @functools.cached_property
    def shared(self) -> np.ndarray:
        """``[variant, effect]`` of the effects that all variants have in common."""
        sizes, share = self.sizes, self.sizes.felt_share
        felt = share * self.error_sums[:, None]
        uneven = np.concatenate(
            [
                sizes.channel * share * self._summed(self.channels),
                sizes.site * np.sqrt(share) * self._summed(self.sites),
                np.sqrt(share) * self.values * self.details,
            ],
            axis=1,
        )
        higher = sizes.curvature * felt**2
        return np.concatenate(
            [
                uneven,
                sizes.fading * felt * uneven,
                sizes.mean * share * self.floors[:, None],
                higher,
                higher * felt,
                self.misfolded,
            ],
            axis=1,
        )

    @functools.cached_property
    def misfolded(self) -> np.ndarray:
        """``[variant, effect]`` of the folded gates' not repeating the noise of the originals."""
        added = np.sqrt(self.sizes.felt_share) * (1 - 1 / self.folds[:, None])
        some = (self.mismatches > 0) & (self.folds > 1).any()
        return added * self.values[:, some] * self.mismatches[some]

    @functools.cached_property
    def own(self) -> np.ndarray:
        """The variance of the higher orders that each variant has for itself."""
        sizes = self.sizes
        felt = sizes.felt_share * self.error_sums
        curvature = sizes.own_curvature * felt**2 * (1 + (felt / sizes.breakdown) ** 2)
        hotspots = sizes.hotspot**2 * sizes.felt_share * (self._summed(self.sites) ** 4).sum(axis=1)
        return curvature**2 + hotspots

    def cross(self, rows: np.ndarray) -> np.ndarray:
        """Return ``[variant, row]``, the covariance of the shared effects and the drift."""
        return self.shared @ self.shared[rows].T + self.drift @ self.drift[rows].toarray().T

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the same covariance for each pair ``first[i]``, ``second[i]``."""
        shared = np.einsum("ij,ij->i", self.shared[first], self.shared[second])
        return shared + (self.drift[first] * self.drift[second]).sum(axis=1)

    def kernel(self) -> np.ndarray:
        """Return the matrix ``K`` for which ``w @ K @ w`` is the expected squared bias."""
        return self.cross(np.arange(len(self.values))) + np.diag(self.own)

    def _summed(self, numbers: np.ndarray) -> np.ndarray:
        return self.values @ np.eye(numbers.max(initial=0) + 1)[numbers]


def _numbered(labels: list) -> np.ndarray:
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[label] for label in labels], dtype=int)


def _kind(label: Feature) -> int:
    if label.gate in ("measure", "reset"):
        return UNPROBED
    return {"damping": DAMPING, "dephasing": DEPHASING}.get(label.channel, DEPOLARIZING)
