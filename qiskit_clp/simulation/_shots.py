"""The noise of a finite number of shots, from the exact values of terms and of their products.

Each term's count of outcomes is binomial. The counts of terms that share shots are tied together
through normal variables with the terms' correlations, so the distribution of whole bit strings is
never needed.

A Pauli term is a row of *letters*, one for each *wire* (simulated qubit), with 0 for the identity.
An *experiment* here is one independent draw of the shots of one parameter set.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array, triu

from qiskit_clp.simulation._binomial import binomial_counts
from qiskit_clp.simulation._network import FusedOutline
from qiskit_clp.simulation._terms import distinct_rows


@dataclass(frozen=True)
class _Cluster:
    """Terms that are measured in one basis, and that overlapping light cones link.

    Attributes:
        terms: `[member]`, the indices of the cluster's terms among all terms, in ascending order.
        pairs: `[2, pair]`, the two members of each pair whose light cones meet.
        products: `[pair]`, the row of `Sampling.letters` that is the product of each pair.
        observables: The indices of the observables that hold more than one of the members.
        weights: `[member, observable]`, the coefficients of the members in those observables.
    """

    terms: np.ndarray
    pairs: np.ndarray
    products: np.ndarray
    observables: np.ndarray
    weights: np.ndarray

    def correlations(self, exact: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return `[set, member, member]`, the correlations of the members' outcomes in a shot.

        Args:
            exact: The exact value of each row of `Sampling.letters`, for each parameter set.
            means: `[set, term]`, the exact value of every term.
        """
        left, right = self.pairs
        means = means[:, self.terms]
        spread = np.sqrt(1 - means**2)
        covariance = exact[:, self.products] - means[:, left] * means[:, right]
        scale = spread[:, left] * spread[:, right]
        matrices = np.tile(np.eye(len(self.terms)), (len(exact), 1, 1))
        matrices[:, left, right] = matrices[:, right, left] = np.divide(
            covariance, scale, out=np.zeros_like(scale), where=scale > 1e-10
        )
        return matrices


class Sampling:
    """How the Pauli terms of a PUB are grouped into bases, and how their shot noise is drawn.

    Args:
        letters: `[term, wire]`, the distinct Pauli terms.
        weights: `[observable, term]`, the coefficient of each term in each observable.
        outline: The wires of each block of gates, from which the light cones follow.

    Attributes:
        letters: `[string, wire]`, the terms and the products of correlated pairs of terms. `draw`
            needs the exact values of all these Pauli strings.
    """

    def __init__(
        self, letters: np.ndarray, weights: csr_array, outline: Sequence[FusedOutline]
    ) -> None:
        self._weights = weights.copy()
        self._weights.sum_duplicates()
        _, appearance = np.unique(weights.indices, return_index=True)
        left, right = _correlated(letters, _bases(letters, np.argsort(appearance)), outline)
        # Within a basis, two letters on a wire are equal or one is the identity.
        self.letters, places = distinct_rows(np.vstack([letters, letters[left] ^ letters[right]]))
        self._terms, products = np.split(places, [len(letters)])
        self._clusters = []
        links = csr_array((np.ones(len(left)), (left, right)), shape=(len(letters),) * 2)
        labels = csgraph.connected_components(links, directed=False)[1]
        by_term = self._weights.T.tocsr()
        for label in np.unique(labels[left]):
            terms, here = np.flatnonzero(labels == label), labels[left] == label
            rows = by_term[terms]
            observables = np.flatnonzero(np.bincount(rows.indices) > 1)
            self._clusters.append(
                _Cluster(
                    terms=terms,
                    pairs=np.searchsorted(terms, [left[here], right[here]]),
                    products=products[here],
                    observables=observables,
                    weights=rows[:, observables].toarray(),
                )
            )

    def draw(
        self, exact: np.ndarray, rows: np.ndarray, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return measured values and their standard errors, both as `[experiment, observable]`.

        Args:
            exact: `[set, string]`, the exact values of `letters` for each distinct parameter set.
            rows: `[experiment]`, the row of `exact` that each experiment measures.
            shots: The shots of each experiment in each basis.
            rng: The source of the noise.
        """
        means = exact[:, self._terms].clip(-1, 1)
        normal = rng.standard_normal((len(rows), len(self._terms)))
        correlations = [cluster.correlations(exact, means) for cluster in self._clusters]
        repeats = _repeats(rows)
        for cluster, matrices in zip(self._clusters, correlations, strict=True):
            # Unlike a Cholesky factor, this root exists for perfectly correlated terms too.
            values, vectors = np.linalg.eigh(matrices)
            roots = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
            own = normal[:, cluster.terms]
            for distinct, experiments in repeats:
                own[experiments] = own[experiments] @ roots[distinct]
            normal[:, cluster.terms] = own
        measured = 2 * binomial_counts(normal, shots, (1 + means) / 2, rows) / shots - 1
        spread = np.sqrt((1 - measured**2) / shots)
        variances = (self._weights.power(2) @ spread.T**2).T
        for cluster, matrices in zip(self._clusters, correlations, strict=True):
            own, between = spread[:, cluster.terms], matrices - np.eye(len(cluster.terms))
            for distinct, experiments in repeats:
                spreads, matrix = own[experiments], between[distinct]
                for observable, weights in zip(cluster.observables, cluster.weights.T, strict=True):
                    scaled = spreads * weights
                    variances[experiments, observable] += (scaled @ matrix * scaled).sum(2)
        return (self._weights @ measured.T).T, np.sqrt(variances.clip(0))


def _repeats(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the parameter sets by how many experiments measure each, so that they can be stacked.

    Args:
        rows: `[experiment]`, the parameter set that each experiment measures.

    Returns:
        For each group, the indices `[set]` of its sets, and those of their experiments as
        `[set, repeat]`.
    """
    counts = np.bincount(rows)
    order, starts = np.argsort(rows, kind="stable"), counts.cumsum() - counts
    groups = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    return [(group, order[starts[group, None] + np.arange(counts[group[0]])]) for group in groups]


def _bases(letters: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `[term]`, the index of the basis in which each term is measured.

    As in Qiskit's estimators, each term in turn joins the first basis that can measure it.

    Args:
        letters: `[term, wire]`, the Pauli terms.
        order: The indices of the terms, in the order in which they choose.
    """
    bases = np.zeros_like(letters)
    chosen = np.zeros(len(letters), int)
    count = 0
    for term in order:
        (wires,) = letters[term].nonzero()
        wanted, taken = letters[term, wires], bases[: count + 1, wires]
        chosen[term] = basis = ((taken == 0) | (taken == wanted)).all(axis=1).argmax()
        bases[basis, wires] = wanted
        count = max(count, basis + 1)
    return chosen


def _correlated(
    letters: np.ndarray, bases: np.ndarray, outline: Sequence[FusedOutline]
) -> tuple[np.ndarray, np.ndarray]:
    """Find the pairs of terms that share a basis and whose light cones meet.

    The outcomes of any other two terms are independent.

    Args:
        letters: `[term, wire]`, the Pauli terms.
        bases: `[term]`, the index of each term's basis.
        outline: The wires of each block of gates, in order of time.

    Returns:
        The lower and the higher index of each pair's terms, both as `[pair]`.
    """
    width = letters.shape[1]
    origins = [frozenset({wire}) for wire in range(width)]
    for block in outline:
        merged = frozenset().union(*(origins[wire] for wire in block.wires))
        for wire in block.wires:
            origins[wire] = merged
    reach = np.zeros((width, width), bool)
    for wire, origin in enumerate(origins):
        reach[wire, list(origin)] = True
    terms, wires = (csr_array(letters > 0) @ csr_array(reach)).nonzero()
    shape = len(letters), (bases.max(initial=0) + 1) * width
    cones = csr_array((np.ones(len(terms), bool), (terms, bases[terms] * width + wires)), shape)
    return triu(cones @ cones.T, k=1).nonzero()
