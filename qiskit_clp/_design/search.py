"""The search for layouts, which adds one at a time the packing that lowers the error most.

A *packing* is a set of layouts that fit side by side in one circuit, or one layout if circuits are
not packed. It is run once for each *lever*, which is a level of noise: as it is, at a fold factor,
or with one channel injected. A *variant* is one layout with one lever, and the *candidates* here
are all the variants that the search can choose from.

The ideal value is the unknown intercept of a regression on the variants' values. Their covariance
is shot noise plus the model's :math:`K`, equation (3) of ``docs/explanation/method.rst``. Given the
variants so far, let :math:`c` be the covariance of the intercept with a layout's values, one for
each lever, and :math:`S` the covariance of those values with their shot noise. Adding the layout
lowers the squared error by its *gain*,

.. math::

    c^T S^{-1} c .

The next packing is the one whose layouts gain the most, summed over the Pauli terms. The order does
not depend on the budget, so one search serves every budget, and a larger budget only takes more of
its packings.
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
"""The most candidates, counted as layouts times levers."""
_POOL_VALUES = 300_000
"""The most candidates times features, so that a large circuit has fewer candidates."""
_MOST_PACKED = 192
"""The most variants of a packed design, unless the user has set ``max_layouts``."""
_MOST_UNPACKED = 48
"""The default bound on the variants without packing. A wide or noisy circuit gets twice as many."""
_WIDE = 24
"""A circuit with more active qubits than this is wide."""
_NOISY = 0.3
"""A circuit is noisy if its terms' least decays, as exponents, are above this on average."""
_SHOTS = 5_000
"""The shots that the search assumes for each variant, since it does not know the budget."""
_PROBE_SHOTS = 30_000
"""The shots that the search assumes for all probes together, if the run may have probes."""
_SIGNAL_TO_NOISE = 10.0
"""For exact values, the search takes a variant's noise to be the unmitigated bias over this."""


class Search:
    """The packings of one problem with one set of levers, found only as far as they are asked for.

    Args:
        problem: The circuit, the device and the options.
        terms: The sensitivities of the Pauli terms whose error is to be lowered.
        layouts: ``[layout, slot]``, the layouts to choose from. Of many, only a sample is used.
        levers: The levels of noise at which each packing runs.

    Attributes:
        levers: The levels of noise at which each packing runs.
        most: The most packings that a design may have. It falls to the number found, once no
            further layout can be added.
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
        # [candidate, slot]: all layouts with the first lever, then all with the second, and so on.
        self._candidates = np.tile(layouts, (len(levers), 1))
        self._folds = np.repeat([float(lever.fold) for lever in levers], len(layouts))
        self._channels = np.repeat([lever.channel for lever in levers], len(layouts))
        features, self._model = modelled(
            problem, self._candidates, self._folds, terms, self._channels
        )
        self._features = features
        self._packer = Packer(layouts, problem.near, problem.copies)

        probed = problem.may_probe and self._folds.max() == 1
        model = self._model.with_spread(problem.spread(_PROBE_SHOTS * probed))
        least_decay = float(model.decays.min(axis=1).mean()) or float(model.error_sums.min()) or 1.0
        noise = problem.shot_costs(self._candidates, terms.supports) * np.exp(2 * model.decays)
        if_exact = (fitted.TYPICAL_TERM * least_decay / _SIGNAL_TO_NOISE) ** 2
        noise *= self._folds * (if_exact if problem.exact else 1 / _SHOTS)
        feature_basis = independent(features.values) if problem.channels_are_named else None
        self._posteriors = [
            _Posterior(model.term(row), noise[row], len(levers), feature_basis)
            for row in range(len(noise))
        ]

        default_variants = _MOST_UNPACKED * (
            1 + (least_decay > _NOISY or problem.footprint.size > _WIDE)
        )
        default_variants = max(
            default_variants,
            0 if feature_basis is None else min(2 * feature_basis.shape[1], _MOST_PACKED),
        )
        packed = problem.copies > 1
        self._most_layouts = (
            problem.options.max_layouts or (_MOST_PACKED if packed else default_variants)
        ) // len(levers)
        self.most = (
            max(problem.most_experiments // len(levers), 1) if packed else self._most_layouts
        )
        self._packings: list[list[int]] = []
        self._variants: Variants | None = None

    @property
    def nbytes(self) -> int:
        """The approximate bytes that the search holds, which grow with its packings."""
        records = [self, self._features, self._model, *self._posteriors]
        records += [posterior.term for posterior in self._posteriors]
        if self._variants is not None:
            records += self._variants.records
        return sum(array_sizes(records).values()) + self._packer.nbytes

    def variants(self, count: int) -> Variants | None:
        """Return the variants of the first ``count`` packings, searching further if necessary.

        If there are fewer packings, all are used, and if there are none, the result is ``None``.
        Each packing gives one experiment for each lever.
        """
        before = len(self._packings)
        while len(self._packings) < min(count, self.most):
            if not self._grow():
                self.most = len(self._packings)
        if len(self._packings) > before:
            experiment_rows = [rows for packing in self._packings for rows in self._rows(packing)]
            ends = itertools.pairwise(np.cumsum([0, *map(len, experiment_rows)]).tolist())
            rows = np.concatenate(experiment_rows)
            self._variants = Variants.of(
                self._problem,
                self._terms,
                self._candidates[rows],
                folds=self._folds[rows],
                channels=self._channels[rows],
                experiments=tuple(tuple(range(*each)) for each in ends),
                typical=(self._features.take(rows).without_zeros(), self._model.take(rows)),
            )
        return self._variants and self._variants.first(count * len(self.levers))

    def _rows(self, packing: list[int]) -> np.ndarray:
        """Return ``[lever, copy]``, the candidates' indices, given those of a packing's layouts."""
        return np.array(packing) + len(self._layouts) * np.arange(len(self.levers))[:, None]

    def _grow(self) -> bool:
        """Add the packing of unused layouts that gains most, and tell whether there was one."""
        taken = list(itertools.chain(*self._packings))
        gains = np.sum([posterior.gains() for posterior in self._posteriors], axis=0)
        gains = np.maximum(gains, 1e-9 * gains.max() or 1.0)
        gains[taken] = 0
        found = np.array(self._packer.fill(gains, self._rng), dtype=int)
        packing = found[ranking(-gains[found])][: self._most_layouts - len(taken)].tolist()
        if packing:
            self._packings.append(packing)
            for posterior in self._posteriors:
                posterior.add(self._rows(packing).ravel())
        return bool(packing)

    def _shortlist(self, layouts: np.ndarray) -> np.ndarray:
        """Return ``[layout, slot]``, as many of ``layouts`` as the bounds on the candidates allow.

        A quarter are the quietest layouts, which get the positive weights. The others are a random
        sample of the rest.
        """
        footprint, device = self._problem.footprint, self._problem.device
        width = max(features_of(footprint, device, layouts[:50]).values.shape[1], 1)
        size = min(_POOL, _POOL_VALUES // width) // len(self.levers)
        if len(layouts) <= size:
            return layouts
        ranked = ranking(features_of(footprint, device, layouts).error_sums)
        rest = self._rng.permutation(ranked[size // 4 :])
        return layouts[np.concatenate([ranked[: size // 4], rest])[:size]]


class _Posterior:
    """One term's covariances over all candidates, conditioned on the variants taken so far.

    The term's value is regressed on a constant, whose coefficient is the intercept, and on its
    decay. The coefficients start with the covariance that the information of one variant would
    leave them, if that were spread evenly over all candidates. So the first layouts are those that
    add most to such a design.

    Args:
        term: The model of the term's bias on the candidates.
        noise: ``[candidate]``, the variance by shot noise.
        levers: The number of levers. The candidates are that many groups of the same layouts.
        feature_basis: ``[candidate, column]``, regressors that take the place of the decay if every
            feature is to cancel, and else ``None``.
    """

    def __init__(
        self, term: TermModel, noise: np.ndarray, levers: int, feature_basis: np.ndarray | None
    ) -> None:
        self.term, self._noise = term, noise + term.unshared_variances
        slopes = term.decays[:, None] if feature_basis is None else feature_basis
        design = np.column_stack([np.ones(len(noise)), slopes / (np.abs(slopes).mean() or 1.0)])
        rows = np.arange(len(noise)).reshape(levers, -1)
        blocks = term.paired(levers)
        weights = 1 / (self._noise + np.einsum("aai->ai", blocks).ravel()) / len(noise)
        information = design.T * weights @ design
        ridge = 1e-6 * information[0, 0] * np.eye(len(information))
        root = np.linalg.cholesky(np.linalg.inv(information + ridge))
        # [candidate, coefficient]. Times its transpose, it is the covariance by the coefficients.
        self._regression = design @ root
        # [candidate], the covariance of the intercept with each value.
        self._intercept = self._regression @ root[0]
        grouped = self._regression[rows]
        # [lever, lever, layout], the covariance of each layout's values, without self._noise.
        self._blocks = blocks + np.einsum("aif,bif->abi", grouped, grouped)
        # [taken variant, candidate]. Conditioning has taken factor.T @ factor off the covariance.
        self._factor = np.zeros((0, len(noise)))

    def gains(self) -> np.ndarray:
        """Return ``[layout]``, how far adding each layout would lower the term's squared error."""
        levers = len(self._blocks)
        with_intercept = self._intercept.reshape(levers, -1).T
        noise = self._noise.reshape(levers, -1).T
        if levers == 1:
            return with_intercept[:, 0] ** 2 / (np.maximum(self._blocks[0, 0], 0) + noise[:, 0])
        blocks = self._blocks.transpose(2, 0, 1) + noise[..., None] * np.eye(levers)
        return np.einsum(
            "ia,ia->i", with_intercept, np.linalg.solve(blocks, with_intercept[..., None])[..., 0]
        )

    def add(self, rows: np.ndarray) -> None:
        """Condition on the candidates with the indices ``rows``, as in a block Cholesky step."""
        columns = self.term.cross(rows) + self._regression @ self._regression[rows].T
        columns -= self._factor.T @ self._factor[:, rows]
        # Each variant is scaled by its own noise. Otherwise the huge noise of one that has decayed
        # far would drown the others' eigenvalues in rounding error.
        units = self._noise[rows, None] ** -0.5
        values, vectors = np.linalg.eigh(units * columns[rows] * units.T)
        whitening = units * vectors / np.sqrt(1 + np.maximum(values, 0))
        new = (columns @ whitening).T
        self._intercept = self._intercept - self._intercept[rows] @ whitening @ new
        grouped = new.reshape(len(rows), len(self._blocks), -1)
        self._blocks = self._blocks - np.einsum("rai,rbi->abi", grouped, grouped)
        self._factor = np.vstack([self._factor, new])
