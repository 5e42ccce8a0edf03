"""The mix of Pauli errors on a Heron's gates, drawn without the package's help.

The statistics are those of the rates that IBM's noise learner found on ibm_fez, from IBM's tutorial
on probabilistic error amplification (CC BY-SA 4.0).
"""

import numpy as np

_LABELS = [first + second for first in "IXYZ" for second in "IXYZ"]
# Errors that are equally likely: the median of their joint weight, the standard deviation of its
# logarithm, and the power of the gate's error with which it grows.
_GROUPS = {
    "ZI": (0.11, 0.82, 0.75),
    "IZ": (0.11, 0.82, 0.75),
    "XI YI XZ YZ": (0.29, 0.56, 0),
    "IX IY ZX ZY": (0.29, 0.56, 0),
    "ZZ": (0.037, 0.58, 0),
    "XX XY YX YY": (0.042, 0.58, 0),
}


def pauli_shares(seed, qubits, relative_error):
    """Return the shares of II, IX, IY and so on, whose first letter is on the first qubit.

    ``relative_error`` is the gate's error over the device's median.
    """
    rng, weights = np.random.default_rng([seed, *sorted(qubits)]), {"II": 0.0}
    for group, (median, spread, power) in _GROUPS.items():
        labels = [label if qubits[0] < qubits[1] else label[::-1] for label in group.split()]
        weight = median * rng.lognormal(sigma=spread) * relative_error**power
        weights |= dict.fromkeys(labels, weight / len(labels))
    return np.array([weights[label] for label in _LABELS]) / sum(weights.values())
