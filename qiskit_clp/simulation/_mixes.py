"""How the error of a two-qubit gate is shared among the 15 Pauli errors.

Shares are listed in Qiskit's order, IX, IY, IZ, XI and so on, whose right letter acts on the gate's
first qubit. They add up to 1, and an edge has the same errors in both directions.
"""

from functools import lru_cache

import numpy as np

# The statistics of `heron_shares` are those of the rates that IBM's noise learner found on 151
# gates of ibm_fez, as published in IBM's tutorial on probabilistic error amplification
# (CC BY-SA 4.0). Each of the next four constants describes a group of Pauli errors by two numbers:
# its median weight on a gate of the median error, and the standard deviation of the weight's
# logarithm between gates.
_PHASE_FLIP = 0.11, 0.82
"""Z on one qubit alone. It is drawn for each of the two qubits."""
_BIT_FLIP = 0.29, 0.56
"""X or Y on one qubit, with I or Z on the other. It is drawn for each of the two qubits."""
_TWO_PHASE_FLIPS = 0.037, 0.58
"""Z on both qubits."""
_TWO_BIT_FLIPS = 0.042, 0.58
"""X or Y on both qubits."""
_PHASE_FLIP_POWER = 0.75
"""The weight of `_PHASE_FLIP` grows as this power of the gate's error over the median error.

Noisy gates are noisy mostly in Z.
"""


@lru_cache(maxsize=4096)
def uniform_shares(seed: int, first: int, second: int) -> tuple[float, ...]:
    """Return an edge's 15 shares, drawn uniformly from all that add up to 1.

    Args:
        seed: With the edge, it fixes the draw.
        first: The gate's first qubit.
        second: Its second qubit.
    """
    rng = np.random.default_rng([seed, *sorted((first, second))])
    return _listed(np.append(0.0, rng.dirichlet(np.ones(15))).reshape(4, 4), first, second)


@lru_cache(maxsize=4096)
def heron_shares(seed: int, first: int, second: int, relative_error: float) -> tuple[float, ...]:
    """Return an edge's shares, drawn as they are spread over the CZ gates of a Heron device.

    Nine tenths of the errors strike one qubit, before or after the gate. An X or Y before a CZ
    comes out with a Z on the other qubit, so XI, YI, XZ and YZ are equally likely.

    Args:
        seed: With the edge, it fixes the draw.
        first: The gate's first qubit.
        second: Its second qubit.
        relative_error: The gate's error over the median of the device's two-qubit gates.
    """
    rng = np.random.default_rng([seed, *sorted((first, second))])

    def weight(group: tuple[float, float]) -> float:
        return group[0] * rng.lognormal(sigma=group[1])

    flips, others, z = [1, 2], [0, 3], 3
    weights = np.zeros((4, 4))
    for one_way in (weights, weights.T):
        one_way[z, 0] = weight(_PHASE_FLIP) * relative_error**_PHASE_FLIP_POWER
        one_way[np.ix_(flips, others)] = weight(_BIT_FLIP) / 4
    weights[z, z] = weight(_TWO_PHASE_FLIPS)
    weights[np.ix_(flips, flips)] = weight(_TWO_BIT_FLIPS) / 4
    return _listed(weights / weights.sum(), first, second)


def _listed(shares: np.ndarray, first: int, second: int) -> tuple[float, ...]:
    """Return the 15 shares in Qiskit's order, for a gate on the qubits `first` and `second`.

    `shares` has the axes `[Pauli on the higher qubit, Pauli on the lower qubit]`.
    """
    return tuple((shares if first < second else shares.T).ravel()[1:].tolist())
