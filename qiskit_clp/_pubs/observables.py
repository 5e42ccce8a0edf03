"""What to measure for a PUB's observables: each of them whole, and each Pauli term on its own.

The base estimator measures a term along with the observable that holds it, so the terms cost no
shots. The whole gives the linear value and an error bar that knows how its terms are correlated;
the terms give the corrections for decay and readout.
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
_ROUNDING = 1e-14

Column = tuple[tuple[Pauli, float], ...]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurements:
    """The columns to submit, and how the observables follow from them.

    Observables come in groups, one for each set of parameter values that they are zipped with.
    Columns and observables are numbered through all groups.

    Attributes:
        columns: ``[group][column]``, sums of Pauli terms on slots, equally many in each group.
        constants: The identity part of each observable.
        observable_columns: ``[observable, part]``, the columns that add up to each observable
            without its identity part; -1 stands for nothing.
        coefficients: ``[observable, term]``.
        bounds: ``[observable, 2]``, limits that each value cannot pass.
        term_columns: The column of each term.
        term_scales: Its coefficient there.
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
        """The Pauli terms."""
        columns = [column for group in self.columns for column in group]
        return [columns[number][0][0] for number in self.term_columns.tolist()]

    def worst_mean(self, per_term: np.ndarray) -> np.ndarray:
        """Average ``[term, ...]`` by each observable's squared coefficients; return the largest."""
        squares = magnitudes(self.coefficients, 2)
        norms = sum_terms(squares, np.ones_like(per_term))
        return (sum_terms(squares, per_term) / np.where(norms, norms, 1)).max(axis=0, initial=0)

    @functools.cached_property
    def paulis(self) -> list[tuple[Pauli, ...]]:
        """The distinct terms and sub-terms that each group measures."""
        return [_paulis(group) for group in self.columns]


def _paulis(columns: Iterable[Column]) -> tuple[Pauli, ...]:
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
    """Tabulate what to measure.

    Args:
        observables: ``[group, observable]``.
        final: The slot in which each active qubit ends.
        size: The number of slots.
        asymmetry: The asymmetry of readout, if sub-terms are to undo it.
        parts: Into how many groups to cut a single one, each with bases of its own. The base
            estimator compares only the terms of one group with each other.
    """
    reduced = [[_reduce(observable, final) for observable in group] for group in observables]
    if parts == 1:
        return _tabulate(reduced, size, asymmetry)
    (whole,) = reduced
    held = by_basis(tuple(dict.fromkeys(pauli for paulis, *_ in whole for pauli in paulis)))
    ranked = sorted(held, key=lambda basis: -len(held[basis]))
    bases = [tuple(ranked[start::parts]) for start in range(min(parts, len(ranked)))]
    cut = []
    for part in bases:
        kept = {pauli for basis in part for pauli in held[basis]}
        cut.append(
            [
                each._replace(paulis={p: c for p, c in each.paulis.items() if p in kept})
                for each in whole
            ]
        )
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
                scale = group.shared[pauli] if len(paulis) > 1 else coefficient
                column = offset + group.columns[(pauli, scale),]
                if column not in term_index:
                    term_index[column] = len(terms)
                    subterms += [(len(terms), *row) for row in group.subterms(pauli, offset)]
                    terms.append((pauli, scale))
                indices.append(term_index[column])
                values.append(coefficient)
            starts.append(len(indices))

    # An array must be rectangular. Repeating a column costs no shots, but each of its terms costs
    # the base estimator time, so it is the last one, which has only one.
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
    """The distinct columns of one group.

    A term of a sum is scaled to the norm of its observable. An estimator that takes precision as an
    absolute error then measures it as well as it would within the whole, and no better.

    Attributes:
        columns: The number of each column.
        shared: The scale of each term of a sum.
    """

    def __init__(self, sums: list[dict[Pauli, float]], asymmetry: Asymmetry | None) -> None:
        self.shared: dict[Pauli, float] = {}
        sizes: dict[Pauli, float] = {}
        for paulis in sums:
            norm = math.hypot(*paulis.values())
            for pauli, coefficient in paulis.items():
                sizes[pauli] = max(sizes.get(pauli, 0.0), abs(coefficient) / norm)
                if len(paulis) > 1:
                    self.shared[pauli] = max(self.shared.get(pauli, 0.0), norm)
        columns = [tuple(paulis.items()) for paulis in sums if paulis]
        columns += [(item,) for item in self.shared.items()]
        self._scales = dict(column[0] for column in columns if len(column) == 1)
        self._chosen = choose_subterms(sizes, asymmetry) if asymmetry else {}
        for pauli, found in self._chosen.items():
            for subterm, _ in found:
                if subterm[0] and subterm not in self._scales:
                    self._scales[subterm] = self._scales[pauli]
                    columns.append(((subterm, self._scales[pauli]),))
        self.columns = {column: index for index, column in enumerate(dict.fromkeys(columns))}

    def subterms(self, pauli: Pauli, offset: int) -> list[tuple[int, float, tuple[int, ...]]]:
        """List the column, scale and dropped slots of a term's sub-terms."""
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
    """Put an observable on slots.

    An idle qubit is in its ground state, where Z is 1 and X and Y are 0. That needs no device.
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
    dust = _ROUNDING * sum(abs(coefficient) for *_, coefficient in given)
    return _Sum({p: value for p, value in paulis.items() if abs(value) > dust}, constant, bounds)


def magnitudes(coefficients: csr_array, power: int = 1) -> csr_array:
    """Return a power of the coefficients' sizes. SciPy's own would sort the input in place."""
    data = np.abs(coefficients.data) ** power
    return csr_array((data, coefficients.indices, coefficients.indptr), shape=coefficients.shape)


def sum_terms(coefficients: csr_array, per_term: np.ndarray) -> np.ndarray:
    """Turn ``[term, ...]`` into ``[observable, ...]``."""
    rest = per_term.shape[1:]
    flat = per_term.reshape(coefficients.shape[1], int(np.prod(rest)))
    return (coefficients @ flat).reshape(coefficients.shape[0], *rest)
