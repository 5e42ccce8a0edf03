"""The mixed state of one connected part of a circuit, as the expectation values of all Paulis.

A state is made from blocks ``(i, j, matrix)``, each a channel on two of its qubits. It is sampled
through ``effects[qubit][row]``, the Pauli coefficients of what is finally read as Z. So all the
twirls and bases of a circuit share one state, and nothing is approximated by that.
"""

import numpy as np

_SWAP = np.eye(16).reshape(4, 4, 16).transpose(1, 0, 2).reshape(16, 16)
_ZERO = np.array([1.0, 0, 0, 1])
_CUTOFF = 1e-6
_MAX_BOND = 256


def evolve(width, blocks):
    """Return the state after the blocks, in whichever form is the quicker."""
    deep = len(blocks) > width
    return (Dense if width <= (10 if deep else 5) else Chain)(width, blocks)


def _projectors(effect):
    identity = np.array([1.0, 0, 0, 0])
    return np.stack([identity + effect, identity - effect], axis=1) / 2


class Dense:
    """All ``4**width`` values."""

    def __init__(self, width, blocks):
        values = np.ones(())
        for _ in range(width):
            values = np.multiply.outer(values, _ZERO)
        for i, j, matrix in blocks:
            order = [i, j, *(k for k in range(width) if k not in (i, j))]
            values = (matrix @ values.transpose(order).reshape(16, -1)).reshape(values.shape)
            values = values.transpose([order.index(k) for k in range(width)])
        self._values, self.size = values.ravel(), values.size

    def sample(self, effects, shots, rng):
        """Return bits of shape ``(qubit, row, shot)``."""
        outcomes = []
        step = max(1, 2**22 // self.size)
        for start in range(0, len(effects[0]), step):
            chances = self._values.reshape(1, 1, -1)
            for done, effect in enumerate(effects):
                chances = chances.reshape(len(chances), 2**done, 4, -1)
                chances = _projectors(effect[start : start + step])[:, None] @ chances
            for row in chances.reshape(len(chances), -1).clip(0).cumsum(axis=1):
                outcomes.append(np.searchsorted(row, rng.random(shots) * row[-1], side="right"))
        places = np.arange(len(effects))[::-1, None, None]
        return (np.array(outcomes) >> places & 1).astype(bool)


class Chain:
    """A matrix product, which holds shallow circuits of any width."""

    def __init__(self, width, blocks):
        self._cores, self._centre = [_ZERO.reshape(1, 4, 1)] * width, 0
        for i, j, matrix in blocks:
            if i > j:
                i, j, matrix = j, i, _SWAP @ matrix @ _SWAP
            for site in range(j - 1, i, -1):
                self._apply(site, _SWAP)
            self._apply(i, matrix)
            for site in range(i + 1, j):
                self._apply(site, _SWAP)
        self.size = sum(core.size for core in self._cores)
        self._traces = [np.ones(1)]
        for core in self._cores[:0:-1]:
            self._traces.insert(0, core[:, 0] @ self._traces[0])

    def _apply(self, site, matrix):
        cores = self._cores
        # Small singular values may be dropped only at the centre of an orthogonal form.
        for k in range(self._centre, site):
            q, r = np.linalg.qr(cores[k].reshape(-1, cores[k].shape[2]))
            cores[k], cores[k + 1] = q.reshape(-1, 4, len(r)), np.tensordot(r, cores[k + 1], 1)
        for k in range(self._centre, site + 1, -1):
            q, r = np.linalg.qr(cores[k].reshape(len(cores[k]), -1).T)
            cores[k], cores[k - 1] = q.T.reshape(len(r), 4, -1), cores[k - 1] @ r.T
        left = len(cores[site])
        pair = matrix @ np.tensordot(cores[site], cores[site + 1], 1).reshape(left, 16, -1)
        u, s, v = np.linalg.svd(pair.reshape(4 * left, -1), full_matrices=False)
        bond = np.count_nonzero(s > _CUTOFF * s[0])
        if bond > _MAX_BOND:
            raise NotImplementedError(f"{len(cores)} linked qubits are too entangled to simulate.")
        cores[site] = u[:, :bond].reshape(left, 4, bond)
        cores[site + 1] = (s[:bond, None] * v[:bond]).reshape(bond, 4, -1)
        self._centre = site + 1

    def sample(self, effects, shots, rng):
        """Return bits of shape ``(qubit, row, shot)``, each drawn given those before it."""
        rows = len(effects[0])
        given, bits = np.ones((rows, 1, shots)), []
        for core, trace, effect in zip(self._cores, self._traces, effects, strict=True):
            branches = np.tensordot(_projectors(effect), core.T, ([2], [1])) @ given[:, None]
            zero, one = np.moveaxis(trace @ branches, 1, 0)
            bit = rng.random((rows, shots)) * (zero + one) < one
            given = np.where(bit[:, None], branches[:, 1], branches[:, 0])
            given /= np.where(bit, one, zero)[:, None]
            bits.append(bit)
        return np.array(bits)
