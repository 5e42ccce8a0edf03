"""Mitiq's ZNE on the workloads of ``benchmarks.peers``. Run it with ``tox -e mitiq``.

Mitiq is under the GPL, so it has an environment of its own and is never a dependency.
"""

import functools

import numpy as np
from mitiq.zne.inference import ExpFactory, RichardsonFactory
from mitiq.zne.scaling import fold_gates_at_random
from qiskit import QuantumCircuit, transpile

from benchmarks import _measures
from benchmarks.peers.shots import compare
from qiskit_clp._circuits.compaction import active_qubits, compact


@functools.cache
def scaled(study, factor):
    """Fold with Mitiq's default method, and translate back without optimising."""
    qubits = active_qubits(study.placed)
    folded = fold_gates_at_random(compact(study.placed, qubits), factor, seed=0)
    basis = ["cz", "rz", "sx", "x"]
    native = transpile(folded, basis_gates=basis, optimization_level=0)
    return QuantumCircuit(study.target.num_qubits).compose(native, qubits)


def zne(factors, extrapolate):
    """Return a method that shares its shots equally, as Mitiq does."""

    def method(study, total):
        circuits = [scaled(study, factor) for factor in factors]
        values = study.terms_of(circuits)
        shots = [(total or 0) / len(factors)] * len(factors)
        samples = values[None] if total is None else study.sample(values, shots)[0]
        wholes = samples @ study.coefficients.T
        return np.apply_along_axis(lambda y: extrapolate(factors, y), 1, wholes), circuits[-1]

    return method


def main():
    """Print the comparison."""
    exponential = functools.partial(ExpFactory.extrapolate, asymptote=0.0)
    methods = {
        "Mitiq, default (Richardson on 1, 2, 3)": zne((1, 2, 3), RichardsonFactory.extrapolate),
        "Mitiq, exponential on 1, 3": zne((1, 3), exponential),
    }
    compare(methods, _measures.parser(__doc__).parse_args().quick)


if __name__ == "__main__":
    main()
