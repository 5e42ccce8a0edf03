"""The search: adding, again and again, the experiment that lowers the predicted error most.

A *packing* is a set of layouts that fit side by side, and is run once for each *lever*: as it
is, and at each further fold factor or with each channel injected. Without packing it is one layout.

The ideal value is the unknown intercept of a regression on the variants' values, whose covariance
the model gives. Given the variants so far, let :math:`c` be the covariance of the intercept with a
layout's values, and :math:`S` that of those values with their shot noise. Adding the layout lowers
the squared error by

.. math::

    c^T S^{-1} c .

The next packing is the one whose layouts gain the most. The order does not depend on the budget, so
one search serves every budget, and a larger one only takes more of it.
"""

from __future__ import annotations

import itertools

import numpy as np

from qiskit_clp._design import fitted
from qiskit_clp._design.error_model import TermModel
from qiskit_clp._design.features import features_of
from qiskit_clp._design.packings import Packer
from qiskit_clp._design.problem import Problem
from qiskit_clp._design.sensitivities import Sensitivities
from qiskit_clp._design.ties import ranking
from qiskit_clp._design.variants import Lever, Variants, array_sizes, modelled
from qiskit_clp._design.weights import independent

_POOL = 1500
_POOL_VALUES = 300_000
"""Of a large circuit, fewer layouts are candidates, so that their features stay within this."""
_MOST_PACKED, _MOST_UNPACKED = 192, 48
"""The default bounds on the variants. A circuit that is wide or noisy gets twice the second."""
_WIDE, _NOISY = 24, 0.3
_SHOTS, _PROBE_SHOTS = 5_000, 30_000
"""The search takes each variant to have so many shots, and any probes so many in all."""
_SIGNAL_TO_NOISE = 10.0
"""For exact values, it takes a variant's noise to be the unmitigated bias over this."""


class Search:
    """The packings of one problem with some levers, found as far as they are asked for.

    Attributes:
        most: The most packings that a design may have.
    """

    def __init__(
        self,
        problem: Problem,
        terms: Sensitivities,
        layouts: np.ndarray,
        levers: tuple[Lever, ...],
    ) -> None:
        self._problem, self._terms, self.levers = problem, terms, levers
        self._rng = np.random.default_rng(problem.options.seed)
        self._layouts = layouts = self._shortlist(layouts)
        self._every = np.tile(layouts, (len(levers), 1))
        self._folds = np.repeat([float(lever.fold) for lever in levers], len(layouts))
        self._channels = np.repeat([lever.channel for lever in levers], len(layouts))
        features, self._model = modelled(problem, self._every, self._folds, terms, self._channels)
        self._features = features
        self._packer = Packer(layouts, problem.near, problem.copies)

        probed = problem.may_probe and self._folds.max() == 1
        model = self._model.with_spread(problem.spread(_PROBE_SHOTS * probed))
        least = float(model.decays.min(axis=1).mean()) or float(model.error_sums.min()) or 1.0
        noise = problem.shot_costs(self._every, terms.supports) * np.exp(2 * model.decays)
        if_exact = (fitted.TYPICAL_TERM * least / _SIGNAL_TO_NOISE) ** 2
        noise *= self._folds * (if_exact if problem.exact else 1 / _SHOTS)
        exact = independent(features.values) if problem.channels_are_named else None
        self._posteriors = [
            _Posterior(model.term(row), noise[row], len(levers), exact) for row in range(len(noise))
        ]

        usual = _MOST_UNPACKED * (1 + (least > _NOISY or problem.footprint.size > _WIDE))
        usual = max(usual, 0 if exact is None else min(2 * exact.shape[1], _MOST_PACKED))
        packed = problem.copies > 1
        self._room = (problem.options.max_layouts or (_MOST_PACKED if packed else usual)) // len(
            levers
        )
        self.most = max(problem.most_experiments // len(levers), 1) if packed else self._room
        self._packings: list[list[int]] = []
        self._variants: Variants | None = None

    @property
    def nbytes(self) -> int:
        """About the memory that it holds now, which grows with its packings."""
        records = [self, self._features, self._model, *self._posteriors]
        records += [posterior.term for posterior in self._posteriors]
        if self._variants is not None:
            records += self._variants.records
        return sum(array_sizes(records).values()) + self._packer.nbytes

    def variants(self, count: int) -> Variants | None:
        """Return the variants of the first packings, or of all if there are not so many."""
        before = len(self._packings)
        while len(self._packings) < min(count, self.most):
            if not self._grow():
                self.most = len(self._packings)
        if len(self._packings) > before:
            runs = [rows for packing in self._packings for rows in self._rows(packing)]
            ends = itertools.pairwise(np.cumsum([0, *map(len, runs)]).tolist())
            rows = np.concatenate(runs)
            self._variants = Variants.of(
                self._problem,
                self._terms,
                self._every[rows],
                folds=self._folds[rows],
                channels=self._channels[rows],
                experiments=tuple(tuple(range(*each)) for each in ends),
                typical=(self._features.take(rows).without_zeros(), self._model.take(rows)),
            )
        return self._variants and self._variants.first(count * len(self.levers))

    def _rows(self, packing: list[int]) -> np.ndarray:
        """Return ``[lever, copy]``, the candidates that a packing holds."""
        return np.array(packing) + len(self._layouts) * np.arange(len(self.levers))[:, None]

    def _grow(self) -> bool:
        taken = list(itertools.chain(*self._packings))
        gains = np.sum([posterior.gains() for posterior in self._posteriors], axis=0)
        gains = np.maximum(gains, 1e-9 * gains.max() or 1.0)
        gains[taken] = 0
        found = np.array(self._packer.fill(gains, self._rng), dtype=int)
        packing = found[ranking(-gains[found])][: self._room - len(taken)].tolist()
        if packing:
            self._packings.append(packing)
            for posterior in self._posteriors:
                posterior.add(self._rows(packing).ravel())
        return bool(packing)

    def _shortlist(self, layouts: np.ndarray) -> np.ndarray:
        """Keep the quietest layouts, which get the positive weights, and a sample of the rest."""
        footprint, device = self._problem.footprint, self._problem.device
        width = max(features_of(footprint, device, layouts[:50]).values.shape[1], 1)
        size = min(_POOL, _POOL_VALUES // width) // len(self.levers)
        if len(layouts) <= size:
            return layouts
        ranked = ranking(features_of(footprint, device, layouts).error_sums)
        rest = self._rng.permutation(ranked[size // 4 :])
        return layouts[np.concatenate([ranked[: size // 4], rest])[:size]]


class _Posterior:
    """One term's covariances over all candidates, given the variants so far.

    The intercept and the slopes of the regression start with the covariance that one typical
    variant would leave them if it were spread over all candidates. So the first layouts are those
    that add most to such a design.
    """

    def __init__(
        self, term: TermModel, noise: np.ndarray, levers: int, exact: np.ndarray | None
    ) -> None:
        self.term, self._noise = term, noise + term.own
        slopes = term.decays[:, None] if exact is None else exact
        design = np.column_stack([np.ones(len(noise)), slopes / (np.abs(slopes).mean() or 1.0)])
        rows = np.arange(len(noise)).reshape(levers, -1)
        blocks = term.paired(levers)
        weights = 1 / (self._noise + np.einsum("aai->ai", blocks).ravel()) / len(noise)
        information = design.T * weights @ design
        ridge = 1e-6 * information[0, 0] * np.eye(len(information))
        root = np.linalg.cholesky(np.linalg.inv(information + ridge))
        self._regression = design @ root
        self._intercept = self._regression @ root[0]
        grouped = self._regression[rows]
        self._blocks = blocks + np.einsum("aif,bif->abi", grouped, grouped)
        self._factor = np.zeros((0, len(noise)))

    def gains(self) -> np.ndarray:
        """Return how far each layout would lower the squared error."""
        levers = len(self._blocks)
        shared = self._intercept.reshape(levers, -1).T
        own = self._noise.reshape(levers, -1).T
        if levers == 1:
            return shared[:, 0] ** 2 / (np.maximum(self._blocks[0, 0], 0) + own[:, 0])
        blocks = self._blocks.transpose(2, 0, 1) + own[..., None] * np.eye(levers)
        return np.einsum("ia,ia->i", shared, np.linalg.solve(blocks, shared[..., None])[..., 0])

    def add(self, rows: np.ndarray) -> None:
        """Take in some variants, as further rows of a Cholesky factor."""
        columns = self.term.cross(rows) + self._regression @ self._regression[rows].T
        columns -= self._factor.T @ self._factor[:, rows]
        # In common units, the noise of a variant that has decayed far would round away the rest.
        units = self._noise[rows, None] ** -0.5
        values, vectors = np.linalg.eigh(units * columns[rows] * units.T)
        whitening = units * vectors / np.sqrt(1 + np.maximum(values, 0))
        new = (columns @ whitening).T
        self._intercept = self._intercept - self._intercept[rows] @ whitening @ new
        grouped = new.reshape(len(rows), len(self._blocks), -1)
        self._blocks = self._blocks - np.einsum("rai,rbi->abi", grouped, grouped)
        self._factor = np.vstack([self._factor, new])
