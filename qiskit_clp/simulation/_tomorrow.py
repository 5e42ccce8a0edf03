"""A device's next calibration, drawn as real ones drift.

The constants follow what IBM reported for ibm_fez in May 2026 and for ibm_torino from April to July
2025, as collected by SuperconducTED/superconducted-noise-engine and SteveTipp/Qwork.github.io.
"""

import copy
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from scipy.special import expit, logit

from qiskit_clp.simulation._arguments import check_backend, check_seed
from qiskit_clp.simulation._readout import ReadoutProperties, readout_errors

_PERSISTENCE = 0.845
"""The slope of the logarithm of tomorrow's error or lifetime against today's.

It is below 1 because each value moves part of the way back to the device's mean.
"""
_LIFETIME_CORRELATION = 0.4
"""The correlation between the changes of the logarithms of a qubit's T1 and T2."""


class _DailyStep(NamedTuple):
    """The change of a natural logarithm in one day: a mixture of two normal distributions.

    Attributes:
        usual: The standard deviation on an ordinary day.
        jump: The standard deviation on a day when the value jumps.
        chance: The probability of a jump.
    """

    usual: float
    jump: float
    chance: float

    def widths(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw which of `size` values jump, and return the standard deviation of each change."""
        return np.where(rng.random(size) < self.chance, self.jump, self.usual)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Return `size` independent changes."""
        return self.widths(rng, size) * rng.standard_normal(size)


_TWO_QUBIT = _DailyStep(usual=0.15, jump=1.15, chance=0.065)
"""The drift of a two-qubit gate's error."""
_ONE_QUBIT = _DailyStep(usual=0.24, jump=0.9, chance=0.1)
"""The drift of a one-qubit gate's error."""
_LIFETIME = _DailyStep(usual=0.1, jump=0.85, chance=0.08)
"""The drift of T1 and of T2, which jump together."""
_READOUT = _DailyStep(usual=0.15, jump=0.7, chance=0.18)
"""The drift of the mean of a qubit's two readout errors."""
_READOUT_RATIO = _DailyStep(usual=0.42, jump=1.2, chance=0.2)
"""The drift of the ratio P(0|1) / P(1|0) of a qubit's readout errors."""


def tomorrow(backend: BackendV2 | Target, *, seed: int | None = None) -> Target:
    """Return a device as it might be a day after its calibration.

    Gate errors, T1, T2 and both readout errors change as they do between real calibrations of
    Heron devices: most by 10 to 30%, and a few in a hundred more than twofold. Each also moves
    towards the device's mean, so the best qubits and edges tend to get worse.

    All gates on the same qubits change together. Dead gates stay dead, and durations and whatever
    is ideal or unknown stay as they are. No gate becomes worse than full depolarization, no readout
    worse than a coin, and no T2 longer than twice T1.

    Args:
        backend: The device today, which is left unchanged.
        seed: Picks the day. `None` gives another at each call.

    Returns:
        A new target. It keeps P(0|1) and P(1|0) apart for `ExactEstimator(..., readout=True)`.

    Raises:
        CLPError: If an argument is invalid.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_clp.simulation import tomorrow
        >>> today = FakeManilaV2()
        >>> later = tomorrow(today, seed=1)
        >>> later["cx"][0, 1].error == today.target["cx"][0, 1].error
        False
    """
    check_backend(backend)
    check_seed("seed", seed)
    target = copy.deepcopy(backend if isinstance(backend, Target) else backend.target)
    gates, lifetimes, readout = np.random.default_rng(seed).spawn(3)
    _drift_gates(target, gates)
    _drift_lifetimes(target, lifetimes)
    _drift_readout(target, readout_errors(backend), readout)
    return target


def _reverted(logs: np.ndarray) -> np.ndarray:
    """Shrink each logarithm's distance from the mean of the finite ones by `_PERSISTENCE`."""
    finite = np.isfinite(logs)
    return _PERSISTENCE * logs + (1 - _PERSISTENCE) * (logs[finite].mean() if finite.any() else 0)


def _drift_gates(target: Target, rng: np.random.Generator) -> None:
    """Change the gate errors of `target` in place. Gates on the same qubits share one draw."""
    changes: dict[frozenset[int] | str, float] = {}
    for name in sorted(target):
        gate = target.operation_from_name(name)
        if not isinstance(gate, Gate):
            continue
        entries = target[name]
        sites = sorted(site for site, entry in entries.items() if entry and _works(entry.error))
        drift = _ONE_QUBIT if gate.num_qubits == 1 else _TWO_QUBIT
        logs = _reverted(np.log([entries[site].error for site in sites]))
        for site, log, change in zip(sites, logs, drift.draw(rng, len(sites)), strict=True):
            old = entries[site]
            error = np.exp(log + changes.setdefault(frozenset(site) if site else name, change))
            worst = max(old.error, 1 - 0.5**gate.num_qubits)
            new = InstructionProperties(old.duration, float(min(error, worst)))
            target.update_instruction_properties(name, site, new)


def _works(error: float | None) -> bool:
    """Return whether an error can drift: it is known, and neither ideal (0) nor dead (1)."""
    return error is not None and 0 < error < 1


def _drift_lifetimes(target: Target, rng: np.random.Generator) -> None:
    """Change the known T1 and T2 of `target` in place, and keep T2 within twice T1."""
    if not target.qubit_properties:
        return
    qubits = [qubit or QubitProperties() for qubit in target.qubit_properties]
    today = np.array([(qubit.t1, qubit.t2) for qubit in qubits], float).T
    known = np.isfinite(today) & (today > 0)
    logs = np.log(np.where(known, today, np.nan))
    # A reported T2 above twice T1 counts as twice T1, today as well as tomorrow.
    logs[1] = np.fmin(logs[1], logs[0] + np.log(2))
    covariance = [[1, _LIFETIME_CORRELATION], [_LIFETIME_CORRELATION, 1]]
    normal = rng.multivariate_normal([0, 0], covariance, len(qubits), method="cholesky").T
    times = np.exp([_reverted(each) for each in logs] + _LIFETIME.widths(rng, len(qubits)) * normal)
    times[1] = np.fmin(times[1], 2 * times[0])
    target.qubit_properties = [
        QubitProperties(
            t1=float(t1) if has_t1 else qubit.t1,
            t2=float(t2) if has_t2 else qubit.t2,
            frequency=qubit.frequency,
        )
        for qubit, (t1, t2), (has_t1, has_t2) in zip(qubits, times.T, known.T, strict=True)
    ]


def _drift_readout(target: Target, errors: np.ndarray, rng: np.random.Generator) -> None:
    """Change the readout errors of `target` in place.

    Args:
        target: The copy of the device that becomes tomorrow's.
        errors: `[qubit, 2]`, today's P(0|1) and P(1|0).
        rng: The source of the drift.
    """
    entries = target.get("measure", {})
    means = errors.mean(axis=1)
    sites: list[tuple[int] | None]
    if None in entries and _works(means[0] if len(means) else None):
        # One entry for the whole device cannot tell its qubits apart.
        sites, qubits = [None], [0]
    else:
        qubits = [q for q, mean in enumerate(means) if (q,) in entries and _works(mean)]
        sites = [(qubit,) for qubit in qubits]
    today = means[qubits]
    mean = np.exp(_reverted(np.log(today)) + _READOUT.draw(rng, len(qubits)))
    total = 2 * np.minimum(mean, np.maximum(today, 0.5))
    ratio = _reverted(logit(errors[qubits, 0] / (2 * today))) + _READOUT_RATIO.draw(rng, len(today))
    first = np.clip(total * expit(ratio), total - 1, 1)
    for site, pair in zip(sites, np.column_stack([first, total - first]).tolist(), strict=True):
        entry = ReadoutProperties.of(getattr(entries[site], "duration", None), *pair)
        target.update_instruction_properties("measure", site, entry)
    # What does not drift must still be read from the new target as it was from the backend.
    for qubit in set(range(len(means))).difference(qubits):
        if entries.get((qubit,)) is not None and (entries[qubit,].error or 0.0) != means[qubit]:
            entry = ReadoutProperties.of(entries[qubit,].duration, *errors[qubit].tolist())
            target.update_instruction_properties("measure", (qubit,), entry)
