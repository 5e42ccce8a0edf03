"""What we need to know about the base estimator. Each known kind has a function here."""

from __future__ import annotations

import dataclasses
import math
from numbers import Integral
from typing import Any, Literal

from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target

from qiskit_clp._base.kinds import comes_from, is_hardware
from qiskit_clp._base.readout import Detector, detector_of
from qiskit_clp._base.reports import report_of
from qiskit_clp._base.runtime import RuntimeSettings, Twirls, read_settings
from qiskit_clp._errors import CLPError

_REP_DELAY = 250e-6
"""The seconds between shots on a device that does not say, as on most of IBM's."""
_DEFAULT_SHOTS = 4096
"""The shots of a base estimator that takes shots and names no default, as on the runtime."""
LONGEST_JOB = 3 * 3600.0
"""The seconds of QPU time after which IBM cancels any job."""
_TIME_MARGIN = 0.8
"""The share of a limit on time that a job is planned to take, as its time is an estimate."""
_DENSE_QUBITS = 8
"""The active qubits of a probe on a dense simulator, which needs up to 4**n numbers for n."""
_GROUPING_BYTES = 7e8
_DYNAMIC = frozenset({"measure", *CONTROL_FLOW_OP_NAMES})
_SAME_NOISE = (
    "The base estimator has an integer seed, so every layout gets the same shot noise: it does not "
    "average out, and stds are wrong. "
)


@dataclasses.dataclass(frozen=True)
class BaseTraits:
    """How a base estimator behaves. The defaults are the contract of ``BaseEstimatorV2``.

    Attributes:
        name: Its class name.
        backend: The device that it exposes.
        is_sampler: Whether it is a sampler, which ``sampler`` makes serve as an estimator.
        default_precision: The precision that it takes for ``None``.
        hardware: Whether it runs on a backend of IBM's service.
        is_own_simulator: Whether it is ``ExactEstimator``, which takes precision 0 even if it
            samples.
        plain: Whether it is that simulator with none of the effects that hardware adds.
        like_ibm: Whether its gates have coherent errors, and its reported two-qubit errors include
            a layer of one-qubit gates.
        idles: Whether qubits may decay between gates. Most simulators leave that out.
        simulates_width: Whether it simulates all active qubits together, or the whole device.
        groups_terms: Whether terms that commute qubit by qubit share their shots.
        samples: Whether it is known to take ``1 / precision**2`` shots.
        tiers: The most distinct precisions worth sending for one PUB; ``None`` for any number.
        one_precision: Whether a job must have a single precision.
        max_executions: The most shots in a job.
        max_seconds: The QPU time after which a job is cancelled.
        max_shots: The most shots in one run of a circuit.
        probe_width: The most qubits that a probe should use at once.
        max_qubits: The widest circuit that it can run.
        readout: Whether its values have readout error: ``"raw"`` as the device makes it,
            ``"twirled"`` if made symmetric, ``"mitigated"`` if also corrected.
        detector: The source of :meth:`readout_offsets`.
        refuses: Instructions that it cannot run.
        trajectories: Instructions that it simulates by sampling, without saying so in ``stds``.
        samples_noise_from: The fewest active qubits for which it does that with noise.
        twirls: How it deals out shots to twirls, if it twirls.
        zne_factor: The factor by which its own ZNE multiplies the shots.
        job_seconds: The time that a device bills for each job, beside its shots. IBM meters
            1.7 s, and rounds the total up.
        runtime: Its options, if it is one of qiskit-ibm-runtime's.
        ignores_correlations: Whether the error of a sum is that of independent terms.
        warnings: Warnings that hold for any run.
        seed_warning: A warning that holds at a precision above 0.
    """

    name: str
    backend: BackendV2 | Target | None = None
    default_precision: float | None = None
    is_sampler: bool = False
    hardware: bool = False
    is_own_simulator: bool = False
    plain: bool = False
    like_ibm: bool = False
    idles: bool = True
    simulates_width: bool = False
    groups_terms: bool = True
    samples: bool = False
    tiers: int | None = None
    one_precision: bool = False
    max_executions: int | None = None
    max_seconds: float | None = None
    max_shots: int | None = None
    probe_width: int | None = None
    max_qubits: int | None = None
    readout: Literal["unknown", "absent", "raw", "twirled", "mitigated"] = "unknown"
    detector: Detector | None = None
    refuses: frozenset[str] = frozenset()
    trajectories: frozenset[str] = frozenset()
    samples_noise_from: float = math.inf
    twirls: Twirls | None = None
    zne_factor: int = 1
    job_seconds: float = 2.2
    runtime: RuntimeSettings | None = dataclasses.field(default=None, compare=False, repr=False)
    ignores_correlations: bool = False
    warnings: tuple[str, ...] = ()
    seed_warning: str | None = None

    @property
    def takes_repeats(self) -> bool:
        """Whether it is known to run equal parameter sets apart, each with shots of its own."""
        return self.is_sampler or (self.runtime is not None and self.runtime.client_side)

    def most_terms(self, num_qubits: int) -> int:
        """Return how many Pauli terms a PUB on so many qubits should have at most.

        Qiskit's estimators group terms with two bytes for each qubit and each pair of terms.
        """
        return int(math.sqrt(_GROUPING_BYTES / (2 * max(num_qubits, 32))))

    def billed(self, shots: int) -> int:
        """Return the shots that it takes when asked for so many, which it rounds up to its twirls.

        They are those of one basis and parameter set, without :attr:`zne_factor`.
        """
        return math.prod(self._split(shots))

    def job_shots(self, run_shots: int) -> int:
        """Return the shots that it adds, to calibrate readout, to a job with runs of this size."""
        calibration = self.runtime and self.runtime.calibration
        if not (calibration and run_shots):
            return 0
        count, each = self._split(run_shots)
        return (calibration.count or count) * (calibration.each or each)

    def load(self, shots: float, shot_seconds: float | None) -> float:
        """Return the share of a job that so many shots take, by whichever limit is the nearer."""
        shares = [shots / self.max_executions if self.max_executions else 0.0]
        if self.max_seconds and shot_seconds:
            usable = max(_TIME_MARGIN * self.max_seconds - self.job_seconds, 1e-9)
            shares.append(shots * shot_seconds / usable)
        return max(shares)

    def rep_delay(self, backend: BackendV2 | Target | None = None) -> float:
        """Return the seconds between shots on ``backend``, or else on its own."""
        delays = (
            self.runtime.rep_delay if self.runtime else None,
            report_of(backend).rep_delay,
            report_of(self.backend).rep_delay,
        )
        return next((delay for delay in delays if delay is not None), _REP_DELAY)

    def readout_offsets(self, num_qubits: int) -> tuple[float, ...] | None:
        """Return the ``P(0|1) - P(1|0)`` that each qubit adds to its Z, or ``None`` if unknown.

        They are 0 unless :attr:`readout` is ``"raw"``, since twirling averages them out.
        """
        if self.readout in ("absent", "twirled", "mitigated"):
            return (0.0,) * num_qubits
        return None if self.detector is None else self.detector.offsets(num_qubits)

    def _split(self, shots: int) -> tuple[int, int]:
        return (1, shots) if self.twirls is None or not shots else self.twirls.split(shots)


def inspect_base(base: Any) -> BaseTraits:
    """Read the traits of ``base`` as its options stand now."""
    if not isinstance(base, BaseEstimatorV2 | BaseSamplerV2):
        old = any("V1" in kind.__name__ for kind in type(base).__mro__)
        raise CLPError(
            f"The base estimator must be an instance of BaseEstimatorV2 or BaseSamplerV2, but is "
            f"{'a V1 primitive, ' if old else ''}{base if isinstance(base, type) else type(base)}. "
            "Use, for example, qiskit.primitives.BackendEstimatorV2(backend=backend)."
        )
    options = getattr(base, "options", None)
    default = getattr(base, "default_precision", getattr(options, "default_precision", None))
    backend = _exposed_backend(base)
    traits = BaseTraits(
        type(base).__name__,
        backend,
        default if isinstance(default, int | float) else None,
        max_shots=_shot_cap(backend),
    )
    if isinstance(base, BaseSamplerV2):
        return _sampler(base, traits)
    if isinstance(base, BackendEstimatorV2):
        traits = dataclasses.replace(traits, groups_terms=bool(base.options.abelian_grouping))
        return _on_backend(base.backend, base.options.seed_simulator, traits)
    if isinstance(base, StatevectorEstimator):
        return _statevector(base, traits)
    if comes_from(base, "qiskit_ibm_runtime"):
        return _runtime(base, traits)
    if comes_from(base, "qiskit_aer"):
        return _aer_estimator(base, traits)
    if comes_from(base, "qiskit_clp.simulation"):
        return _exact_estimator(base, traits)
    return traits


def _exposed_backend(base: Any) -> BackendV2 | Target | None:
    for name in ("backend", "target"):
        value = getattr(base, name, None)
        value = value() if callable(value) else value
        if isinstance(value, BackendV2 | Target):
            return value
    return None


def _is_simulator(backend: BackendV2) -> bool:
    modules = ("qiskit_aer", "qiskit_ibm_runtime.fake_provider", "qiskit.providers.basic_provider")
    return isinstance(backend, GenericBackendV2) or any(comes_from(backend, m) for m in modules)


def _shot_cap(backend: BackendV2 | Target | None) -> int | None:
    """Qiskit has no one name for a backend's most shots, so try those that vendors use."""
    if not isinstance(backend, BackendV2):
        return None
    # A fake backend passes the limits of the real one on by __getattr__, but does not keep to them.
    caps = [getattr(backend, name) for name in ("MAX_SHOTS", "max_shots") if name in dir(backend)]
    bounds = getattr(backend.options, "validator", {}).get("shots")
    caps += bounds[1:] if isinstance(bounds, tuple) else []
    if hasattr(backend, "configuration") and not _is_simulator(backend):
        caps.append(getattr(backend.configuration(), "max_shots", None))
    return min((cap for cap in caps if isinstance(cap, int) and cap > 0), default=None)


def _probe_width(method: str | None) -> int | None:
    return None if method in ("matrix_product_state", "stabilizer") else _DENSE_QUBITS


def _exact_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    effects = base.idle_decay, base.crosstalk, base.readout, base.shot_noise
    seeds = base.heron_mix, base.pauli_mix, base.coherent
    own_run = type(base).run.__module__.startswith("qiskit_clp.")
    return dataclasses.replace(
        traits,
        is_own_simulator=True,
        plain=own_run and set(seeds) == {None} and not any(effects),
        like_ibm=base.coherent is not None,
        idles=base.idle_decay or not own_run,
        samples=base.shot_noise,
        max_shots=None,
        readout="raw" if base.readout else "absent",
        detector=Detector(
            base.readout, known=tuple(base._readout_offsets) if base.readout else None
        ),
        refuses=_DYNAMIC,
    )


def _sampler(base: Any, traits: BaseTraits) -> BaseTraits:
    default = getattr(base, "default_shots", None)
    default = default or getattr(getattr(base, "options", None), "default_shots", None)
    traits = dataclasses.replace(
        traits,
        is_sampler=True,
        default_precision=(default if isinstance(default, int) else _DEFAULT_SHOTS) ** -0.5,
        samples=True,
        # Bits are taken to be as they were read. If they are not, the probes of readout show it.
        readout="raw",
    )
    if isinstance(base, BackendSamplerV2):
        return _on_backend(base.backend, base.options.seed_simulator, traits)
    if isinstance(base, StatevectorSampler):
        return _statevector(base, traits)
    if comes_from(base, "qiskit_ibm_runtime"):
        return _runtime(base, traits)
    if comes_from(base, "qiskit_aer"):
        run_options, simulator = base.options.run_options, _aer_simulator(base)
        seed = run_options.get("seed_simulator") if base.seed is None else base.seed
        traits = dataclasses.replace(_on_backend(simulator, seed, traits), max_qubits=None)
        if (model := run_options.get("noise_model")) is None:
            return traits
        detector = Detector("measure" in model.noise_instructions, model=model)
        return dataclasses.replace(
            traits, detector=detector, readout="raw" if detector.noisy else "absent"
        )
    return traits


def _on_backend(backend: BackendV2, seed: int | None, traits: BaseTraits) -> BaseTraits:
    # Such a primitive starts one backend job for each distinct number of shots, and gives all of
    # them the same seed. So a few tiers keep the jobs few, and a seed allows just one.
    seeded = seed is not None
    detector, simulated = detector_of(backend), _is_simulator(backend)
    method = getattr(backend.options, "method", None)
    return dataclasses.replace(
        traits,
        like_ibm=is_hardware(backend),
        idles=not simulated,
        simulates_width=simulated,
        probe_width=_probe_width(method) if simulated else None,
        samples=True,
        tiers=1 if seeded else 4,
        max_qubits=backend.num_qubits,
        readout="raw" if detector.noisy else "absent",
        detector=detector,
    )


def _statevector(base: StatevectorEstimator | StatevectorSampler, traits: BaseTraits) -> BaseTraits:
    seeded = isinstance(base.seed, Integral)
    return dataclasses.replace(
        traits,
        idles=False,
        simulates_width=True,
        max_qubits=30,
        readout="absent",
        refuses=_DYNAMIC,
        trajectories=frozenset({"reset"}),
        seed_warning=f"{_SAME_NOISE}Pass seed=numpy.random.default_rng(n)." if seeded else None,
    )


def _aer_simulator(base: Any) -> Any:
    # from_backend keeps its simulator, and so its noise, out of the options and under this name.
    return getattr(base, "_backend", None)


def _aer_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    simulator = _aer_simulator(base)
    fixed = base.options.backend_options if simulator is None else dict(simulator.options.items())
    settings = {**fixed, **base.options.run_options}
    seeded = isinstance(base.options.run_options.get("seed_simulator"), Integral)
    method = settings.get("method") or "automatic"
    sampled = 0.0
    if settings.get("noise_model") is None or method == "density_matrix":
        sampled = math.inf
    elif method == "automatic":
        # It takes a density matrix only while that has fewer rows than there are shots.
        sampled = math.log2(settings.get("shots") or 1024)
    return dataclasses.replace(
        traits,
        idles=False,
        simulates_width=True,
        readout="absent",
        trajectories=frozenset({"measure"} if method == "density_matrix" else {"measure", "reset"}),
        samples_noise_from=sampled,
        probe_width=_probe_width(method),
        seed_warning=f"{_SAME_NOISE}Leave out seed_simulator." if seeded else None,
    )


def _runtime(base: Any, traits: BaseTraits) -> BaseTraits:
    settings = read_settings(base)
    options, twirls = settings.options, settings.twirls
    warnings = tuple(
        f"The base estimator already runs {name}, so its values no longer follow the "
        "calibration, and both methods' overheads are paid. Use resilience_level 0 or 1 without it."
        for name in settings.methods
    )
    if twirls and twirls.count and twirls.each:
        warnings += (
            "The base estimator's twirling options fix the shots of every layout at "
            f"{twirls.count * twirls.each}, whatever precision is asked for. Leave one of its two "
            "numbers at 'auto'.",
        )
    if settings.hardware and options.execution.init_qubits is False:
        warnings += (
            "The base estimator has execution.init_qubits=False, so a qubit that has not relaxed "
            "since the last shot does not start in 0. No weights cancel that error, it misleads "
            "the probes, and stds_total leaves it out. Set execution.init_qubits to True.",
        )
    default = traits.default_precision or _DEFAULT_SHOTS**-0.5
    if isinstance(options.default_shots, int) and options.default_shots:
        default = options.default_shots**-0.5
    simulates_itself = settings.client_side and not settings.hardware
    detector = detector_of(base.backend(), rebuilt=simulates_itself)
    readout: Literal["absent", "raw", "twirled", "mitigated"] = "absent"
    if settings.calibration:
        readout = "mitigated"
    elif detector.noisy:
        readout = "twirled" if settings.twirls_readout else "raw"
    seeded = simulates_itself and isinstance(options.simulator.seed_simulator, int)
    return dataclasses.replace(
        traits,
        default_precision=default,
        hardware=settings.hardware,
        like_ibm=settings.hardware,
        idles=settings.hardware,
        simulates_width=not settings.hardware,
        samples=True,
        tiers=1,
        one_precision=True,
        max_executions=10_000_000,
        max_seconds=min(settings.max_seconds or LONGEST_JOB, LONGEST_JOB)
        if settings.hardware
        else None,
        max_shots=traits.max_shots if traits.is_sampler else None,
        probe_width=_DENSE_QUBITS if traits.is_sampler and not settings.hardware else None,
        readout=readout,
        detector=detector,
        twirls=twirls,
        zne_factor=settings.noise_factors,
        runtime=settings,
        ignores_correlations=(settings.client_side or settings.hardware) and not traits.is_sampler,
        warnings=warnings,
        seed_warning=f"{_SAME_NOISE}Leave out simulator.seed_simulator." if seeded else None,
    )
