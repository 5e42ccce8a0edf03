"""The statistics of a real device's calibration, from which to draw a synthetic one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties, Target

from qiskit_clp._errors import CLPError

_MIN_SPREAD = 1e-3
"""The least standard deviation of a fitted logarithm.

A uniform device has no spread at all, which a truncated normal distribution cannot express.
"""


@dataclass(frozen=True)
class LogNormal:
    """A distribution of positive values, by the mean and standard deviation of their logarithm."""

    mean: float
    spread: float

    @classmethod
    def fit(cls, values: Iterable[float | None], what: str) -> "LogNormal":
        """Fit to the positive, finite values. `what` names the quantity in an error message."""
        logs = np.log(_reported(values, what))
        return cls(float(logs.mean()), max(float(logs.std()), _MIN_SPREAD))

    def draw(
        self, rng: np.random.Generator, scale: np.ndarray, low: ArrayLike, high: ArrayLike
    ) -> np.ndarray:
        """Draw one value for each scale factor, conditioned on lying between the bounds.

        Args:
            rng: The source of the draws.
            scale: `[value]`, the factor on the distribution's median for each value.
            low: The lower bound, for all values or for each. It may be 0.
            high: The upper bound, for all values or for each. It may be infinite.
        """
        # Importing scipy.stats takes a while, and the workers of an estimator never need it.
        from scipy.stats import truncnorm

        mean = self.mean + np.log(scale)
        with np.errstate(divide="ignore"):
            bounds = [(np.log(bound) - mean) / self.spread for bound in (low, high)]
        return np.exp(mean + self.spread * truncnorm.ppf(rng.random(len(scale)), *bounds))


@dataclass(frozen=True)
class InstructionStatistics:
    """The errors and durations of one kind of instruction.

    Attributes:
        error: The distribution of the errors.
        durations: The reported durations in seconds. Draws are taken from these and not from a fit,
            so that they stay multiples of the device's clock period.
    """

    error: LogNormal
    durations: np.ndarray

    @classmethod
    def fit(cls, entries: Sequence[InstructionProperties], what: str) -> "InstructionStatistics":
        """Fit to the entries that have an error, leaving out virtual gates and dead ones."""
        alive = [entry for entry in entries if 0 < (entry.error or 0) < 1]
        return cls(
            LogNormal.fit((entry.error for entry in alive), f"errors of working {what}"),
            _reported((entry.duration for entry in alive), f"durations of {what}"),
        )


@dataclass(frozen=True)
class DeviceStatistics:
    """What a synthetic device takes from a real one.

    Attributes:
        t1: The distribution of T1, in seconds.
        t2: The distribution of T2, in seconds.
        one_qubit: The statistics of all one-qubit gates together.
        two_qubit: The statistics of all two-qubit gates together.
        readout: The statistics of measurements.
        reset_durations: The seconds of each reset, or of each measurement if no reset has any.
    """

    t1: LogNormal
    t2: LogNormal
    one_qubit: InstructionStatistics
    two_qubit: InstructionStatistics
    readout: InstructionStatistics
    reset_durations: np.ndarray

    @classmethod
    def fit(cls, target: Target) -> "DeviceStatistics":
        """Fit to a target, whichever gates it has."""

        def entries(*names: str) -> list[InstructionProperties]:
            return [p for name in names if name in target for p in target[name].values() if p]

        def gates(width: int) -> list[InstructionProperties]:
            operations = {name: target.operation_from_name(name) for name in sorted(target)}
            return entries(
                *(
                    n
                    for n, op in operations.items()
                    if isinstance(op, Gate) and op.num_qubits == width
                )
            )

        qubits = [qubit for qubit in target.qubit_properties or [] if qubit]
        readout = InstructionStatistics.fit(entries("measure"), "measurements")
        resets = [entry.duration for entry in entries("reset") if entry.duration]
        return cls(
            LogNormal.fit((qubit.t1 for qubit in qubits), "T1 times"),
            LogNormal.fit((qubit.t2 for qubit in qubits), "T2 times"),
            InstructionStatistics.fit(gates(1), "one-qubit gates"),
            InstructionStatistics.fit(gates(2), "two-qubit gates"),
            readout,
            # A reset is a measurement and a flip, so it lasts about as long.
            np.array(resets) if resets else readout.durations,
        )


def _reported(values: Iterable[float | None], what: str) -> np.ndarray:
    """Return the positive, finite values, or raise a `CLPError` that names `what` if none is."""
    reported = [value for value in values if value is not None and 0 < value < math.inf]
    if not reported:
        raise CLPError(
            f"The reference must report {what}, but has none. "
            "Pass a calibrated backend, such as FakeTorino()."
        )
    return np.array(reported)
