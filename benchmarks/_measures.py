"""What the benchmarks measure, and against what."""

import argparse
import warnings

import numpy as np
from qiskit.primitives import ObservablesArray

from qiskit_clp import CLPOptions, CLPWarning
from qiskit_clp._circuits.compaction import widen
from qiskit_clp._circuits.template import Template
from qiskit_clp._design.features import features_of
from qiskit_clp._design.layouts import embeddings_of
from qiskit_clp._design.problem import Problem
from qiskit_clp._device.calibration import Calibration
from qiskit_clp._device.device import Device
from qiskit_clp.simulation import ExactEstimator


def quiet():
    """Silence our warnings: the benchmarks know the right answers, and report the errors."""
    warnings.simplefilter("ignore", CLPWarning)


def parser(description):
    """Return a command line with ``--quick``."""
    quiet()
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--quick", action="store_true", help="a small size, for a check that it runs"
    )
    return result


def quietest(circuit, observables, target, options=None):
    """Return the PUB on the least noisy layout of the whole device, whatever a plan would use."""
    options = options or CLPOptions()
    device = Device(Calibration.read(target), options)
    template = Template.of(circuit, device)
    problem = Problem(template.footprint, device, options, worst_readout=1.0)
    layouts = embeddings_of(problem, template.home)
    best = layouts[features_of(template.footprint, device, layouts).error_sums.argmin()].tolist()
    spare = (qubit for qubit in range(target.num_qubits) if qubit not in best)
    homes = [
        best[template.final[q]] if q in template.final else next(spare)
        for q in range(circuit.num_qubits)
    ]
    placed = widen(template.oriented(best), device, best)
    return placed, ObservablesArray(observables).apply_layout(homes, target.num_qubits)


def values(estimator, pubs):
    """Return the PUBs' values as one array."""
    return np.array([result.data.evs for result in estimator.run(pubs).result()])


def ideal(target, pubs):
    """Return the noiseless values of PUBs that fit the device."""
    return values(ExactEstimator(target, noise={}), pubs)


def suppression(noisy, mitigated, exact):
    """Return ``|E_noisy - E_0| / |E_mit - E_0|``, flat, for the values that noise changes."""
    before, after = np.abs(noisy - exact), np.abs(mitigated - exact)
    return (before / np.maximum(after, 1e-15))[before > 1e-9]


def depth(circuit):
    """Return the depth in gates that take time."""
    return circuit.depth(lambda step: step.name not in ("rz", "barrier"))


def quartiles(ratios):
    """Return ``median [Q1-Q3]``."""
    low, median, high = np.percentile(ratios, [25, 50, 75])
    return f"{median:.1f} [{low:.1f}-{high:.1f}]"


def print_table(header, rows):
    """Print rows of cells in aligned columns."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    print()
