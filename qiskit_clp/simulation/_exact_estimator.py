"""An estimator of exact expectation values under a device's noise."""

import math
import threading
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    EstimatorPubLike,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.transpiler import Target

from qiskit_clp._errors import CLPError
from qiskit_clp.simulation._arguments import check_backend, check_flags, check_seed
from qiskit_clp.simulation._assembly import Assembly
from qiskit_clp.simulation._coherent import CoherentErrors
from qiskit_clp.simulation._compiler import Compiler
from qiskit_clp.simulation._job import ExactJob
from qiskit_clp.simulation._noise import CustomNoise, DeviceNoise, NoiseLike
from qiskit_clp.simulation._planner import plan
from qiskit_clp.simulation._readout import readout_errors
from qiskit_clp.simulation._shots import Sampling
from qiskit_clp.simulation._task import Task, evaluate
from qiskit_clp.simulation._terms import Terms, distinct_rows

_SEED_LOCK = threading.Lock()
"""Guards the spawning of seeds. All estimators share it, since a lock cannot be pickled."""


class ExactEstimator(BaseEstimatorV2):
    """Exact expectation values of transpiled circuits under a device's noise.

    The noise is that of Aer's `NoiseModel.from_backend(backend, readout_error=False)`:
    depolarization and T1/T2 relaxation after each gate, and relaxation during delays. It is read
    from the target at each run. Further keywords, all off by default, add what a real device does
    besides: `idle_decay`, `heron_mix`, `crosstalk`, `coherent`, `readout` and `shot_noise`.

    Gates are fused with their noise into Pauli transfer matrices, and the network within each
    term's light cone is contracted without approximation. Circuits on up to 12 active qubits run
    at any depth, and wider ones if they are shallow or thin. The search for a contraction order is
    made once for all layouts of a circuit. Parts of a circuit that no gate joins are simulated
    apart, so these limits hold for each part.

    Args:
        backend: The device, as a backend or a target.
        noise: Channels to use in place of all the device's noise, each applied after its gate:
            a mapping `{(gate_name, physical_qubits): channel}`, or a function
            `(gate_name, physical_qubits) -> channel | None` whose answers are remembered.
            A channel is an Aer `QuantumError` or anything `SuperOp` accepts. Gates without one are
            ideal, so `{}` gives a noiseless simulator. The order of the qubits matters.
            `idle_decay` and `coherent` add to these channels.
        idle_decay: Whether qubits relax while they wait. Instructions take the target's durations
            and run as late as they can, barriers hold, and all qubits are measured together.
        heron_mix: A seed. The depolarization of each edge becomes a random Pauli channel of equal
            infidelity, which both directions of the edge share. The channels have the
            statistics that IBM's noise learner finds on Heron devices: nine tenths are errors of
            one qubit, and noisy gates are noisy mostly in Z.
        pauli_mix: A seed, in place of `heron_mix`. The 15 Pauli errors then have the same share on
            average, which is easier to mitigate than what real gates do.
        crosstalk: The extra error, as a fraction of the reported one, of a gate on a qubit that is
            coupled to an active qubit of another, unconnected part of the circuit.
        coherent: A seed. Two-qubit gates add phases and miss their angle, pulses over-rotate,
            waiting qubits are detuned, and neighbours that wait together feel static ZZ, all by as
            much as on IBM's devices. The schedule is that of `idle_decay`. As at IBM, a two-qubit
            gate's reported error then includes a layer of one-qubit gates, so its own is less.
        readout: Whether values suffer readout error, unmitigated. It comes from the backend's
            P(0|1) and P(1|0), and is symmetric where only their mean is known.
        shot_noise: Whether the noise is that of `ceil(1 / precision**2)` shots in each measurement
            basis, in place of Gaussian noise. Terms that are measured together are correlated, and
            all observables of a parameter set share their shots.
        default_precision: The precision of PUBs and runs that name none. Above 0, Gaussian noise
            of this standard deviation is added to each value, except to multiples of the identity.
        seed: Makes Gaussian and shot noise reproducible. They still differ between PUBs and runs.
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
        idle_decay: bool = False,
        heron_mix: int | None = None,
        pauli_mix: int | None = None,
        crosstalk: float = 0.0,
        coherent: int | None = None,
        readout: bool = False,
        shot_noise: bool = False,
        default_precision: float = 0.0,
        seed: int | None = None,
        executor: Executor | None = None,
        max_memory: int = 2**31,
    ) -> None:
        check_backend(backend)
        check_seed("seed", seed)
        check_seed("heron_mix", heron_mix)
        check_seed("pauli_mix", pauli_mix)
        check_seed("coherent", coherent)
        check_flags(idle_decay=idle_decay, readout=readout, shot_noise=shot_noise)
        if isinstance(crosstalk, bool) or not (
            isinstance(crosstalk, int | float | np.number) and 0 <= crosstalk < math.inf
        ):
            raise CLPError(
                f"crosstalk must be a finite number of 0 or more, but is {crosstalk!r}. "
                "Pass the extra error as a fraction of a gate's own, such as 0.5."
            )
        if heron_mix is not None and pauli_mix is not None:
            raise CLPError(
                "A gate has one mix of Pauli errors, but both heron_mix and pauli_mix are given. "
                "Keep heron_mix for the mix of real devices."
            )
        if noise is not None and (crosstalk or heron_mix is not None or pauli_mix is not None):
            raise CLPError(
                "heron_mix, pauli_mix and crosstalk change the noise of the device's gates, but "
                "noise replaces all of that. Leave out either noise or those keywords."
            )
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
        self._noise = None if noise is None else CustomNoise(noise, self._target, idle_decay)
        self._idle_decay = bool(idle_decay)
        self._heron_mix = None if heron_mix is None else int(heron_mix)
        self._pauli_mix = None if pauli_mix is None else int(pauli_mix)
        self._crosstalk = float(crosstalk)
        self._coherent = None if coherent is None else int(coherent)
        self._readout = bool(readout)
        self._shot_noise = bool(shot_noise)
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
    def idle_decay(self) -> bool:
        """Whether qubits relax while they wait."""
        return self._idle_decay

    @property
    def heron_mix(self) -> int | None:
        """The seed of the edges' Pauli channels, if they have the statistics of a Heron device."""
        return self._heron_mix

    @property
    def pauli_mix(self) -> int | None:
        """The seed of the edges' Pauli channels, if they favour no Pauli error on average."""
        return self._pauli_mix

    @property
    def crosstalk(self) -> float:
        """The extra error of a gate beside another part of the circuit, relative to its own."""
        return self._crosstalk

    @property
    def coherent(self) -> int | None:
        """The seed of the coherent errors, or `None` if there are none."""
        return self._coherent

    @property
    def readout(self) -> bool:
        """Whether values suffer readout error."""
        return self._readout

    @property
    def shot_noise(self) -> bool:
        """Whether the noise at a precision above 0 is that of real shots."""
        return self._shot_noise

    @property
    def _readout_offsets(self) -> np.ndarray:
        """P(0|1) - P(1|0) of each qubit as simulated, so 0 without `readout`."""
        if not self._readout:
            return np.zeros(self._target.num_qubits or 0)
        return readout_errors(self._backend) @ [1.0, -1.0]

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
            With `shot_noise` that is the standard error as estimated from the values.

        Raises:
            CLPError: If a circuit cannot run on the device, holds measurements or control flow,
                or would not fit in `max_memory`.
        """
        precision = self._default_precision if precision is None else _checked_precision(precision)
        target = self._target
        coherent = None if self._coherent is None else CoherentErrors(target, self._coherent)
        noise = self._noise or DeviceNoise(
            target,
            pauli_mix=self._pauli_mix,
            heron_mix=self._heron_mix,
            crosstalk=self._crosstalk,
            layered=coherent is not None,
        )
        compiler = Compiler(
            target,
            noise,
            coherent=coherent,
            idle_decay=self._idle_decay,
            crosstalk=self._crosstalk > 0,
            readout=readout_errors(self._backend) if self._readout else None,
        )
        work = [self._prepare(EstimatorPub.coerce(pub, precision), compiler) for pub in pubs]
        with _SEED_LOCK:
            seeds = (self._seeds or np.random.SeedSequence()).spawn(len(work))

        executor = ThreadPoolExecutor(1) if self._executor is None else self._executor
        futures = [[executor.submit(evaluate, task) for task in tasks] for _, tasks in work]
        if self._executor is None:
            executor.shutdown(wait=False)
        assemblies = [assembly for assembly, _ in work]

        def assemble(count: int) -> list[PrimitiveResult[PubResult]]:
            """Wait for all tasks, and return `count` results of the job with independent noise."""
            results = [
                assembly.results([future.result() for future in parts], seed, count)
                for assembly, parts, seed in zip(assemblies, futures, seeds, strict=True)
            ]
            return [
                PrimitiveResult([each[n] for each in results], metadata={"version": 2})
                for n in range(count)
            ]

        return ExactJob([future for parts in futures for future in parts], assemble)

    def _prepare(self, pub: EstimatorPub, compiler: Compiler) -> tuple[Assembly, list[Task]]:
        """Check, compile and plan one PUB. Repeated parameter sets and terms are simulated once.

        Returns:
            The assembly that turns the tasks' values into the PUB's result, and the tasks, in the
            order of the distinct parameter sets.
        """
        parameters = tuple(pub.circuit.parameters)
        bindings = pub.parameter_values
        values = np.array(bindings.as_array(parameters), float)
        values = values.reshape(bindings.size, len(parameters))
        if not np.isfinite(values).all():
            raise CLPError(
                f"Parameter values must be finite, but one is {values[~np.isfinite(values)][0]}. "
                "Correct the PUB's parameter values."
            )
        distinct, rows = distinct_rows(np.ascontiguousarray(values).view(np.uint8))
        values = distinct.view(float) if values.size else values[:1]
        precision = _checked_precision(pub.precision)
        sampled = self._shot_noise and precision > 0
        terms = Terms.of(pub.observables, paulis=sampled)
        program, outline = compiler.compile(pub.circuit, terms.qubits)
        letters, weights = terms.on_wires(program.qubits)
        sampling = Sampling(letters, weights, outline) if sampled and letters.any() else None
        assembly = Assembly(
            weights=weights,
            fluctuates=(abs(weights.copy()) @ letters.any(axis=1) > 0).reshape(
                pub.observables.shape
            ),
            rows=rows.reshape(bindings.shape),
            precision=precision,
            sampling=sampling,
            circuit_metadata=dict(pub.circuit.metadata),
        )
        needed = sampling.letters if sampling else letters
        pieces = plan(outline, needed, self._max_memory, len(values))
        names = tuple(parameter.name for parameter in parameters)
        task = Task(program, pieces, len(needed), names, values, self._max_memory)
        return assembly, list(task.divided())


def _checked_precision(precision: float) -> float:
    """Return a precision as a float, or raise `CLPError` unless it is finite and 0 or more."""
    if not (isinstance(precision, int | float | np.number) and 0 <= precision < math.inf):
        raise CLPError(
            f"A precision must be a finite number of 0 or more, but is {precision!r}. "
            "Pass 0 for exact values."
        )
    return float(precision)
