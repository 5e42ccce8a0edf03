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
from collections.abc import Mapping

import numpy as np
from qiskit.quantum_info import SparseObservable
from scipy.sparse import csr_array

from qiskit_clp._errors import CLPError

_MAX_TERMS = 100_000

Pauli = tuple[str, tuple[int, ...]]
Column = tuple[tuple[Pauli, float], ...]


@dataclasses.dataclass(frozen=True)
class Measurements:
    """The columns to submit, and how the observables follow from them.

    Observables come in groups, one for each set of parameter values that they are zipped with.
    Columns and observables are numbered through all groups.

    Attributes:
        columns: ``[group][column]``, sums of Pauli terms on slots, equally many in each group.
        constants: The identity part of each observable.
        wholes: The column of each observable without its identity part; -1 if that is all of it.
        coefficients: ``[observable, term]``.
        bounds: ``[observable, 2]``, limits that each value cannot pass.
        terms: The Pauli terms.
        term_columns: The column of each term.
        term_scales: Its coefficient there.
    """

    columns: list[list[Column]]
    constants: np.ndarray
    wholes: np.ndarray
    coefficients: csr_array
    bounds: np.ndarray
    terms: list[Pauli]
    term_columns: np.ndarray
    term_scales: np.ndarray

    def supports(self, size: int) -> np.ndarray:
        """Return ``[term, slot]``: whether the term acts on the slot."""
        supports = np.zeros((len(self.terms), size), dtype=bool)
        rows = [row for row, (_, slots) in enumerate(self.terms) for _ in slots]
        supports[rows, [slot for _, slots in self.terms for slot in slots]] = True
        return supports

    @functools.cached_property
    def bases(self) -> int:
        """An estimate of the measurement bases, over all groups: terms are packed first fit."""
        found: dict[int, list[list[int]]] = collections.defaultdict(list)
        ranked = zip(self.terms, self.term_columns.tolist(), strict=True)
        for (letters, slots), column in sorted(ranked, key=lambda item: -len(item[0][1])):
            x = sum(1 << slot for letter, slot in zip(letters, slots, strict=True) if letter != "Z")
            z = sum(1 << slot for letter, slot in zip(letters, slots, strict=True) if letter != "X")
            group = found[column // len(self.columns[0])]
            for basis in group:
                if not ((basis[0] ^ x) | (basis[1] ^ z)) & (basis[0] | basis[1]) & (x | z):
                    basis[:] = basis[0] | x, basis[1] | z
                    break
            else:
                group.append([x, z])
        return sum(map(len, found.values()))


def measurements_for(observables: np.ndarray, final: Mapping[int, int]) -> Measurements:
    """Tabulate ``[group, observable]`` for a circuit whose active qubits end in slots ``final``."""
    reduced = [[_reduce(observable, final) for observable in group] for group in observables]
    groups = [_columns([paulis for paulis, *_ in group]) for group in reduced]
    width = max((len(columns) for columns, _ in groups), default=0)

    term_index: dict[int, int] = {}
    terms: list[Pauli] = []
    scales: list[float] = []
    wholes, indices, values, starts = [], [], [], [0]
    for number, (group, (columns, shared)) in enumerate(zip(reduced, groups, strict=True)):
        offset = number * width
        for paulis, *_ in group:
            wholes.append(offset + columns[tuple(paulis.items())] if paulis else -1)
            for pauli, coefficient in paulis.items():
                scale = shared[pauli] if len(paulis) > 1 else coefficient
                column = offset + columns[(pauli, scale),]
                if column not in term_index:
                    term_index[column] = len(terms)
                    terms.append(pauli)
                    scales.append(scale)
                indices.append(term_index[column])
                values.append(coefficient)
            starts.append(len(indices))

    # An array must be rectangular. Repeating a column costs no shots.
    spare = next((next(iter(columns)) for columns, _ in groups if columns), ())
    padded = [
        [*columns, *[next(iter(columns), spare)] * (width - len(columns))] for columns, _ in groups
    ]
    flat = [entry for group in reduced for entry in group]
    return Measurements(
        padded,
        np.array([constant for _, constant, _ in flat], dtype=float),
        np.array(wholes, dtype=int),
        csr_array(
            (np.array(values, dtype=float), np.array(indices, dtype=int), starts),
            shape=(len(flat), len(terms)),
        ),
        np.array([bounds for *_, bounds in flat], dtype=float).reshape(-1, 2),
        terms,
        np.array(list(term_index), dtype=int),
        np.array(scales, dtype=float),
    )


def _columns(group: list[dict[Pauli, float]]) -> tuple[dict[Column, int], dict[Pauli, float]]:
    """Number the distinct columns of a group, and give the scale of each term of its sums.

    A term is scaled to the norm of its observable. An estimator that takes precision as an
    absolute error then measures it as well as it would within the whole, and no better.
    """
    shared: dict[Pauli, float] = {}
    for paulis in group:
        if len(paulis) > 1:
            norm = math.hypot(*paulis.values())
            for pauli in paulis:
                shared[pauli] = max(shared.get(pauli, 0.0), norm)
    columns = [tuple(paulis.items()) for paulis in group if paulis]
    columns += [(item,) for item in shared.items()]
    return {column: index for index, column in enumerate(dict.fromkeys(columns))}, shared


def _reduce(
    observable: SparseObservable, final: Mapping[int, int]
) -> tuple[dict[Pauli, float], float, tuple[float, float]]:
    """Return the Pauli terms on slots, the constant, and bounds on the value.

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
    return {pauli: value for pauli, value in paulis.items() if value}, constant, bounds
