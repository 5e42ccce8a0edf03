"""An estimator of exact expectation values under a device's noise."""

import math
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    DataBin,
    EstimatorPubLike,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.transpiler import Target
from scipy.sparse import csr_array

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation._compiler import Compiler
from qiskit_clp.simulation._job import ExactJob
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, NoiseLike
from qiskit_clp.simulation._planner import plan
from qiskit_clp.simulation._task import Task, evaluate
from qiskit_clp.simulation._terms import Terms

# Shared by all estimators, because one that held a lock could not be pickled.
_SEED_LOCK = threading.Lock()


class ExactEstimator(BaseEstimatorV2):
    """Exact expectation values of transpiled circuits under a device's noise.

    The noise is that of Aer's `NoiseModel.from_backend(backend, readout_error=False)`:
    depolarization and T1/T2 relaxation after each gate, and relaxation during delays. It is read
    from the target at each run.

    Gates are fused with their noise into Pauli transfer matrices, and the network within each
    term's light cone is contracted without approximation. Circuits on up to 12 active qubits run
    at any depth, and wider ones if they are shallow or thin. The search for a contraction order is
    made once for all layouts of a circuit.

    Args:
        backend: The device, as a backend or a target.
        noise: Channels to use in place of all the device's noise, each applied after its gate:
            a mapping `{(gate_name, physical_qubits): channel}`, or a function
            `(gate_name, physical_qubits) -> channel | None` whose answers are remembered.
            A channel is an Aer `QuantumError` or anything `SuperOp` accepts. Gates without one are
            ideal, so `{}` gives a noiseless simulator. The order of the qubits matters.
        default_precision: The precision of PUBs and runs that name none. Above 0, Gaussian noise
            of this standard deviation is added to each value, except to multiples of the identity.
        seed: Makes that noise reproducible. It still differs between PUBs and between runs.
        executor: Where to run, such as a process pool or Dask's `client.get_executor()`. It is
            never shut down. By default each job has one thread of its own.
        max_memory: The most bytes that the tensors of one task may take. An executor may run
            several tasks at once.

    Raises:
        CLPError: If an argument is invalid.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer.noise import depolarizing_error
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_clp.simulation import ExactEstimator
        >>> circuit = QuantumCircuit(5)
        >>> _ = circuit.x(0)
        >>> noise = {("x", (0,)): depolarizing_error(0.1, 1)}
        >>> estimator = ExactEstimator(FakeManilaV2(), noise=noise)
        >>> estimator.run([(circuit, ["IIIIZ", "ZIIII"])]).result()[0].data.evs.round(6)
        array([-0.9,  1. ])
    """

    def __init__(
        self,
        backend: BackendV2 | Target,
        *,
        noise: NoiseLike | None = None,
        default_precision: float = 0.0,
        seed: int | None = None,
        executor: Executor | None = None,
        max_memory: int = 2**31,
    ) -> None:
        if not isinstance(backend, BackendV2 | Target):
            raise CLPError(
                f"backend must be a BackendV2 or a Target, but is {backend!r}. "
                "Pass an instance of either, such as FakeTorino()."
            )
        if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
            raise CLPError(f"seed must be 0 or more, but is {seed!r}. Pass an integer or None.")
        if not (executor is None or isinstance(executor, Executor)):
            raise CLPError(
                "executor must be a concurrent.futures.Executor, but is a "
                f"{type(executor).__name__}. For a Dask client, pass client.get_executor()."
            )
        if not (isinstance(max_memory, int | float | np.number) and 1 <= max_memory < math.inf):
            raise CLPError(
                f"max_memory must be positive and finite, but is {max_memory!r}. "
                "Pass a number of bytes, such as 2**31."
            )
        self._backend = backend
        self._noise = None if noise is None else CustomNoise(noise, self._target)
        self._default_precision = _checked_precision(default_precision)
        self._seeds = None if seed is None else np.random.SeedSequence(seed)
        self._executor = executor
        self._max_memory = int(max_memory)

    @property
    def backend(self) -> BackendV2 | Target:
        """The backend or target that was passed."""
        return self._backend

    @property
    def default_precision(self) -> float:
        """The precision of PUBs and runs that name none."""
        return self._default_precision

    @property
    def _target(self) -> Target:
        return self._backend if isinstance(self._backend, Target) else self._backend.target

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> BasePrimitiveJob[PrimitiveResult[PubResult], JobStatus]:
        """Check the PUBs and plan their simulation, then start it and return without waiting.

        Args:
            pubs: Circuits on the device's physical qubits and native gates, with observables as
                wide as the circuits.
            precision: The precision of PUBs that name none. `None` takes `default_precision`.

        Returns:
            A job whose results hold `evs`, and in `stds` the size of the noise added to each.

        Raises:
            CLPError: If a circuit cannot run on the device, holds measurements or control flow,
                or would not fit in `max_memory`.
        """
        precision = self._default_precision if precision is None else _checked_precision(precision)
        compiler = Compiler(self._target, self._noise or DeviceNoise(self._target))
        work = [self._prepare(EstimatorPub.coerce(pub, precision), compiler) for pub in pubs]
        with _SEED_LOCK:
            seeds = (self._seeds or np.random.SeedSequence()).spawn(len(work))

        executor = ThreadPoolExecutor(1) if self._executor is None else self._executor
        futures = [[executor.submit(evaluate, task) for task in tasks] for _, tasks in work]
        if self._executor is None:
            executor.shutdown(wait=False)
        assemblies = [assembly for assembly, _ in work]

        def assemble() -> PrimitiveResult[PubResult]:
            results = [
                assembly.result([future.result() for future in parts], seed)
                for assembly, parts, seed in zip(assemblies, futures, seeds, strict=True)
            ]
            return PrimitiveResult(results, metadata={"version": 2})

        return ExactJob([future for parts in futures for future in parts], assemble)

    def _prepare(self, pub: EstimatorPub, compiler: Compiler) -> tuple["_Assembly", list[Task]]:
        parameters = tuple(pub.circuit.parameters)
        bindings = pub.parameter_values
        values = np.array(bindings.as_array(parameters), float)
        values = values.reshape(bindings.size, len(parameters))
        if not np.isfinite(values).all():
            raise CLPError(
                f"Parameter values must be finite, but one is {values[~np.isfinite(values)][0]}. "
                "Correct the PUB's parameter values."
            )
        terms = Terms.of(pub.observables)
        program, outline = compiler.compile(pub.circuit, terms.qubits)
        letters, weights = terms.on_wires(program.qubits)
        pieces = plan(outline, letters, self._max_memory)
        task = Task(program, pieces, len(letters), parameters, values, self._max_memory)
        assembly = _Assembly(
            weights,
            (abs(weights.copy()) @ letters.any(axis=1) > 0).reshape(pub.observables.shape),
            bindings.shape,
            _checked_precision(pub.precision),
            dict(pub.circuit.metadata),
        )
        return assembly, list(task.divided())


@dataclass(frozen=True)
class _Assembly:
    """How the values of a PUB's distinct terms make up its result."""

    weights: csr_array
    fluctuates: np.ndarray
    parameter_shape: tuple[int, ...]
    precision: float
    circuit_metadata: dict[str, Any]

    def result(self, parts: Sequence[np.ndarray], seed: np.random.SeedSequence) -> PubResult:
        sets, observables = np.broadcast_arrays(
            np.arange(math.prod(self.parameter_shape)).reshape(self.parameter_shape),
            np.arange(self.fluctuates.size).reshape(self.fluctuates.shape),
        )
        evs = np.zeros(sets.shape)
        start = 0
        for values in parts:
            here = (start <= sets) & (sets < start + len(values))
            evs[here] = (self.weights @ values.T)[observables[here], sets[here] - start]
            start += len(values)
        stds = np.zeros(sets.shape)
        stds += self.precision * self.fluctuates
        evs += stds * np.random.default_rng(seed).standard_normal(evs.shape)
        metadata = {"target_precision": self.precision, "circuit_metadata": self.circuit_metadata}
        return PubResult(DataBin(evs=evs, stds=stds, shape=evs.shape), metadata=metadata)


def _checked_precision(precision: float) -> float:
    if not (isinstance(precision, int | float | np.number) and 0 <= precision < math.inf):
        raise CLPError(
            f"A precision must be a finite number of 0 or more, but is {precision!r}. "
            "Pass 0 for exact values."
        )
    return float(precision)
