"""What to measure for a PUB's observables: each of them whole, and each Pauli term on its own.

The base estimator measures a term along with the observable that holds it, so the terms cost no
shots. The whole gives the linear value and an error bar that knows how its terms are correlated;
the terms give the corrections for decay and readout.

A *column* is one observable that is submitted to the base estimator: a whole observable of the
user's, one of its terms, or a *sub-term*, which is a term without some of its qubits and serves to
undo asymmetric readout. Columns act on *slots*, the active qubits of the circuit. A *group* is the
observables that are measured with the same parameter values.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparseObservable
from scipy.sparse import csr_array, eye_array, hstack

from qiskit_clp._errors import CLPError
from qiskit_clp._pubs.bases import Pauli, bases_for, by_basis
from qiskit_clp._pubs.subterms import Asymmetry, Subterms, choose_subterms

_MAX_TERMS = 100_000
"""The most Pauli terms that the projectors of one observable may expand to."""
_ROUNDING = 1e-14
"""A coefficient up to this share of its observable's summed sizes is dropped as a rounding error.
"""

Column = tuple[tuple[Pauli, float], ...]
"""A sum of Pauli strings on slots, as pairs of a string and its coefficient."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurements:
    """The columns to submit, and how the observables follow from them.

    Observables come in groups, one for each set of parameter values that they are zipped with. A
    single group may instead be cut into *parts* with bases of their own, which are then submitted
    as groups. Columns and observables are numbered through all groups.

    Attributes:
        columns: ``[group][column]``, sums of Pauli terms on slots, equally many in each group.
        constants: ``[observable]``, the coefficient of the identity.
        observable_columns: ``[observable, part]``, the columns that add up to each observable
            without its identity part; -1 stands for no column.
        coefficients: ``[observable, term]``, the coefficient of each Pauli term.
        bounds: ``[observable, 2]``, a lower and an upper limit on the observable's value.
        term_columns: ``[term]``, the column that holds the term alone.
        term_scales: ``[term]``, the term's coefficient in that column.
        subterms: The sub-terms that undo asymmetric readout.
        supports: ``[term, slot]``, whether the term acts on the slot.
        bases: The measurement bases of each group, which only planning needs.
    """

    columns: list[list[Column]]
    constants: np.ndarray
    observable_columns: np.ndarray
    coefficients: csr_array
    bounds: np.ndarray
    term_columns: np.ndarray
    term_scales: np.ndarray
    subterms: Subterms
    supports: np.ndarray
    bases: list[tuple[Pauli, ...]] = dataclasses.field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of slots."""
        return self.supports.shape[1]

    @functools.cached_property
    def terms(self) -> list[Pauli]:
        """The Pauli string of each term. A string recurs if it has several columns of its own."""
        columns = [column for group in self.columns for column in group]
        return [columns[number][0][0] for number in self.term_columns.tolist()]

    def worst_mean(self, per_term: np.ndarray) -> np.ndarray:
        """Return the largest, over the observables, of the mean of a quantity over their terms.

        ``per_term`` is ``[term, ...]``, and the result is ``[...]``. Each term counts by its
        squared coefficient in the observable.
        """
        return mean_over_terms(self.coefficients, per_term).max(axis=0, initial=0)

    @functools.cached_property
    def paulis(self) -> list[tuple[Pauli, ...]]:
        """The distinct terms and sub-terms that each group measures."""
        return [_paulis(group) for group in self.columns]


def _paulis(columns: Iterable[Column]) -> tuple[Pauli, ...]:
    """Return the distinct Pauli strings in the columns, in the order in which they first occur."""
    return tuple(dict.fromkeys(pauli for column in columns for pauli, _ in column))


def observed_qubits(observables: np.ndarray) -> set[int]:
    """Return the qubits that any of an array of ``SparseObservable`` acts on."""
    return {qubit for each in observables.flat for qubit in np.asarray(each.indices).tolist()}


def measurements_for(
    observables: np.ndarray,
    final: Mapping[int, int],
    size: int,
    *,
    asymmetry: Asymmetry | None = None,
    parts: int = 1,
) -> Measurements:
    """Return the columns to submit for a PUB's observables, and the way back from them.

    Args:
        observables: ``[group, observable]``, each a ``SparseObservable`` on the user's qubits.
        final: The slot in which each active qubit of the user's circuit ends.
        size: The number of slots.
        asymmetry: The asymmetry of readout, if sub-terms are to undo it.
        parts: Into how many groups to cut a single group, each with bases of its own. That saves
            time, as the base estimator compares only the terms of one group with each other.
    """
    reduced = [[_reduce(observable, final) for observable in group] for group in observables]
    if parts == 1:
        return _tabulate(reduced, size, asymmetry)
    (whole,) = reduced
    terms_by_basis = by_basis(
        tuple(dict.fromkeys(pauli for paulis, *_ in whole for pauli in paulis))
    )
    ranked = sorted(terms_by_basis, key=lambda basis: -len(terms_by_basis[basis]))
    bases = [tuple(ranked[start::parts]) for start in range(min(parts, len(ranked)))]
    cut = []
    for part in bases:
        kept = {pauli for basis in part for pauli in terms_by_basis[basis]}
        cut.append(
            [
                each._replace(paulis={p: c for p, c in each.paulis.items() if p in kept})
                for each in whole
            ]
        )
    # Each part is tabulated as a group with a piece of every observable. The pieces are then added
    # up again, and the constants and bounds, which every part repeats, are kept once.
    apart, count = _tabulate(cut, size, asymmetry), len(whole)
    return dataclasses.replace(
        apart,
        constants=apart.constants[:count],
        bounds=apart.bounds[:count],
        observable_columns=apart.observable_columns.reshape(len(cut), count).T,
        coefficients=csr_array(hstack([eye_array(count)] * len(cut)) @ apart.coefficients),
        bases=bases,
    )


def _tabulate(reduced: list[list[_Sum]], size: int, asymmetry: Asymmetry | None) -> Measurements:
    """Give the observables and their terms numbered columns.

    Args:
        reduced: ``[group][observable]``, the observables on slots.
        size: The number of slots.
        asymmetry: The asymmetry of readout, if sub-terms are to undo it.
    """
    groups = [_Group([paulis for paulis, *_ in group], asymmetry) for group in reduced]
    width = max((len(group.columns) for group in groups), default=0)

    term_index: dict[int, int] = {}
    terms: list[tuple[Pauli, float]] = []
    subterms: list[tuple[int, int, float, tuple[int, ...]]] = []
    observable_columns, indices, values, starts = [], [], [], [0]
    for number, (sums, group) in enumerate(zip(reduced, groups, strict=True)):
        offset = number * width
        for paulis, *_ in sums:
            observable_columns.append(
                offset + group.columns[tuple(paulis.items())] if paulis else -1
            )
            for pauli, coefficient in paulis.items():
                scale = group.term_norms[pauli] if len(paulis) > 1 else coefficient
                column = offset + group.columns[(pauli, scale),]
                if column not in term_index:
                    term_index[column] = len(terms)
                    subterms += [(len(terms), *row) for row in group.subterms(pauli, offset)]
                    terms.append((pauli, scale))
                indices.append(term_index[column])
                values.append(coefficient)
            starts.append(len(indices))

    # The array of observables must be rectangular, so a short group repeats a column. That costs no
    # shots, but each Pauli term costs the base estimator time. So the last column is repeated,
    # which has only one term.
    listed = [list(group.columns) for group in groups]
    spare = next((columns[-1] for columns in listed if columns), ())
    flat = [entry for group in reduced for entry in group]
    padded = [[*each, *(each[-1:] or [spare]) * (width - len(each))] for each in listed]
    supports = np.zeros((len(terms), size), dtype=bool)
    for row, ((_, slots), _) in enumerate(terms):
        supports[row, slots] = True
    return Measurements(
        columns=padded,
        bases=[bases_for(_paulis(group)) for group in padded],
        constants=np.array([constant for _, constant, _ in flat], dtype=float),
        observable_columns=np.array(observable_columns, dtype=int).reshape(-1, 1),
        coefficients=csr_array(
            (np.array(values, dtype=float), np.array(indices, dtype=int), starts),
            shape=(len(flat), len(terms)),
        ),
        bounds=np.array([bounds for *_, bounds in flat], dtype=float).reshape(-1, 2),
        term_columns=np.array(list(term_index), dtype=int),
        term_scales=np.array([scale for _, scale in terms], dtype=float),
        subterms=Subterms.of(subterms, size),
        supports=supports,
    )


class _Group:
    """The distinct columns of one group: its observables, their terms, and then the sub-terms.

    A term of a sum is scaled to the norm of its observable. An estimator that takes precision as an
    absolute error then measures it as well as it would within the whole, and no better.

    Args:
        sums: For each observable, the coefficient of each of its Pauli strings.
        asymmetry: The asymmetry of readout, if sub-terms are to undo it.

    Attributes:
        columns: The number of each column within the group.
        term_norms: For each string in a sum of several, the coefficient of its own column, which is
            the largest norm among those sums.
    """

    def __init__(self, sums: list[dict[Pauli, float]], asymmetry: Asymmetry | None) -> None:
        self.term_norms: dict[Pauli, float] = {}
        sizes: dict[Pauli, float] = {}
        for paulis in sums:
            norm = math.hypot(*paulis.values())
            for pauli, coefficient in paulis.items():
                sizes[pauli] = max(sizes.get(pauli, 0.0), abs(coefficient) / norm)
                if len(paulis) > 1:
                    self.term_norms[pauli] = max(self.term_norms.get(pauli, 0.0), norm)
        columns = [tuple(paulis.items()) for paulis in sums if paulis]
        columns += [(item,) for item in self.term_norms.items()]
        self._scales = dict(column[0] for column in columns if len(column) == 1)
        self._chosen = choose_subterms(sizes, asymmetry) if asymmetry else {}
        for pauli, found in self._chosen.items():
            for subterm, _ in found:
                if subterm[0] and subterm not in self._scales:
                    self._scales[subterm] = self._scales[pauli]
                    columns.append(((subterm, self._scales[pauli]),))
        self.columns = {column: index for index, column in enumerate(dict.fromkeys(columns))}

    def subterms(self, pauli: Pauli, offset: int) -> list[tuple[int, float, tuple[int, ...]]]:
        """List the column, the scale and the dropped slots of each of a term's sub-terms.

        ``offset`` is the number of the group's first column. The identity has the column -1.
        """
        rows = []
        for subterm, dropped in self._chosen.get(pauli, ()):
            scale = self._scales.get(subterm, 1.0)
            column = offset + self.columns[(subterm, scale),] if subterm[0] else -1
            rows.append((column, scale, dropped))
        return rows


class _Sum(NamedTuple):
    """An observable: its Pauli terms on slots, its identity part, and bounds on its value."""

    paulis: dict[Pauli, float]
    constant: float
    bounds: tuple[float, float]


def _reduce(observable: SparseObservable, final: Mapping[int, int]) -> _Sum:
    """Put an observable on slots, with its projectors expanded into Pauli terms.

    ``final`` gives the slot in which each active qubit ends. Any other qubit is idle, and so in its
    ground state, where Z is 1 and X and Y are 0. Those factors need no measurement.
    """
    given = observable.to_sparse_list()
    projectors = [sum(letter not in "XYZ" for letter in letters) for letters, *_ in given]
    low, high = -math.inf, math.inf
    if any(projectors):
        if (count := sum(2**number for number in projectors)) > _MAX_TERMS:
            raise CLPError(
                f"An observable's projectors expand to {count} Pauli terms, past the limit of "
                f"{_MAX_TERMS}. Project fewer qubits, or use a sampler."
            )
        # A product of projectors lies between 0 and 1, and one with a Pauli factor within -1 and 1.
        ranges = [
            sorted((c.real, 0.0 if n == len(letters) else -c.real)) if letters else [c.real] * 2
            for (letters, _, c), n in zip(given, projectors, strict=True)
        ]
        low, high = np.sum(ranges, axis=0)
        given = observable.as_paulis().to_sparse_list()

    paulis: dict[Pauli, float] = collections.defaultdict(float)
    for letters, qubits, coefficient in given:
        if all(qubit in final for qubit in qubits):
            paulis[letters, tuple(final[qubit] for qubit in qubits)] += coefficient.real
            continue
        factors = list(zip(letters, qubits, strict=True))
        if all(letter == "Z" for letter, qubit in factors if qubit not in final):
            kept = "".join(letter for letter, qubit in factors if qubit in final)
            paulis[kept, tuple(final[q] for q in qubits if q in final)] += coefficient.real
    constant = paulis.pop(("", ()), 0.0)
    radius = sum(map(abs, paulis.values()))
    if not math.isfinite(constant + radius):
        raise CLPError("An observable has a coefficient that is NaN or infinite.")
    bounds = max(low, constant - radius), min(high, constant + radius)
    # Terms can cancel once idle qubits are taken out, and rounding then leaves a little of them.
    rounding_error = _ROUNDING * sum(abs(coefficient) for *_, coefficient in given)
    return _Sum(
        {p: value for p, value in paulis.items() if abs(value) > rounding_error}, constant, bounds
    )


def magnitudes(coefficients: csr_array, power: int = 1) -> csr_array:
    """Return the absolute value of each coefficient, raised to ``power``, as a sparse array.

    SciPy's own functions for this would sort the input's indices in place.
    """
    data = np.abs(coefficients.data) ** power
    return csr_array((data, coefficients.indices, coefficients.indptr), shape=coefficients.shape)


def sum_terms(coefficients: csr_array, per_term: np.ndarray) -> np.ndarray:
    """Sum ``[term, ...]`` with the coefficients ``[observable, term]`` to ``[observable, ...]``."""
    rest = per_term.shape[1:]
    flat = per_term.reshape(coefficients.shape[1], int(np.prod(rest)))
    return (coefficients @ flat).reshape(coefficients.shape[0], *rest)


def mean_over_terms(coefficients: csr_array, per_term: np.ndarray) -> np.ndarray:
    """Average ``[term, ...]`` to ``[observable, ...]``, by each term's squared coefficient.

    ``coefficients`` is ``[observable, term]``. An observable without terms gets 0.
    """
    squares = magnitudes(coefficients, 2)
    norms = squares.sum(axis=1).reshape(-1, *[1] * (per_term.ndim - 1))
    return sum_terms(squares, per_term) / np.where(norms, norms, 1)
