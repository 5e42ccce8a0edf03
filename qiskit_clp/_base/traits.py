"""What planning needs to know about the *base*, the estimator or sampler that we wrap.

``inspect_base`` recognises the kind of base, and a private function for each known kind fills in
its ``BaseTraits``. *The runtime* is qiskit-ibm-runtime. A *run* is one execution of a circuit, in
one basis and with one set of parameter values, for some number of shots. A *probe* is a short
circuit that measures the device's errors. The *twirls* here are the base's own random versions of a
circuit, among which it divides the shots of a run.
"""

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
"""The most memory, in bytes, that a base may need to group one PUB's Pauli terms into bases."""
_DYNAMIC = frozenset({"measure", *CONTROL_FLOW_OP_NAMES})
"""Measurement and control flow, which ``ExactEstimator`` and statevector bases cannot run."""
_SAME_NOISE = (
    "The base estimator has an integer seed, so every layout gets the same shot noise: it does not "
    "average out, and stds are wrong. "
)
"""The start of the warning about a seeded base. Each kind of base appends its own remedy."""


@dataclasses.dataclass(frozen=True)
class BaseTraits:
    """How a base estimator or sampler behaves. The defaults are what ``BaseEstimatorV2`` promises.

    Attributes:
        name: The name of the base's class.
        backend: The device that the base exposes, if any.
        default_precision: The precision that the base uses for a PUB that names none.
        is_sampler: Whether the base is a sampler, whose bits ``_base/sampler.py`` turns into
            expectation values.
        hardware: Whether the base is a primitive of the runtime on a backend of IBM's service.
        is_own_simulator: Whether the base is ``ExactEstimator``, which accepts precision 0 even if
            it simulates shot noise.
        no_effects: Whether the base is an ``ExactEstimator`` with none of its optional effects
            (idle decay, crosstalk, readout error, shot noise, mixes of Pauli errors, coherent
            errors), and with a ``run`` that no subclass overrides.
        like_ibm: Whether gates have coherent errors, and the reported two-qubit errors include a
            layer of one-qubit gates, as on IBM's devices.
        idles: Whether qubits may decay between gates. Most simulators leave that out.
        simulates_width: Whether the base simulates all active qubits as one state, or the whole
            device, so that layouts side by side in one circuit are not free.
        groups_terms: Whether Pauli terms that commute qubit by qubit share their shots.
        samples: Whether the base is known to take ``1 / precision**2`` shots.
        most_precisions: The most distinct precisions worth sending among the base PUBs that serve
            one of the user's PUBs; ``None`` for any number.
        one_precision: Whether all PUBs of a job must have the same precision.
        max_executions: The most shots in a job, over all its circuits.
        max_seconds: The seconds of QPU time after which a job is cancelled.
        max_shots: The most shots in one run of a circuit.
        probe_width: The most qubits that a probe should use at once; ``None`` for any number.
        max_qubits: The number of qubits of the widest circuit that the base can run.
        readout: The readout error in the base's values: ``"raw"`` as the device makes it,
            ``"twirled"`` if made symmetric, ``"mitigated"`` if also corrected, ``"absent"`` if
            there is none, or ``"unknown"``.
        detector: Where :meth:`readout_offsets` looks up the asymmetry of readout.
        refuses: The names of the instructions that the base cannot run.
        trajectories: The names of the instructions that the base simulates by drawing random
            outcomes, whose scatter its ``stds`` leave out.
        samples_noise_from: The fewest active qubits at which the base simulates noise by drawing
            random trajectories too, and not with a density matrix. Infinite if it never does.
        twirls: How the base divides a run's shots among its own twirls; ``None`` without twirls.
        zne_factor: The factor by which the base's own zero-noise extrapolation multiplies shots.
        job_seconds: The seconds that a device bills for each job, beside its shots. IBM meters 1.7
            s, and rounds the total up.
        runtime: The base's resolved options, if it is a primitive of the runtime.
        ignores_correlations: Whether the base's error bar for a sum of Pauli terms treats the terms
            as independent.
        warnings: Warnings about the base's options that hold for any PUB.
        seed_warning: The warning that a fixed seed gives all layouts the same shot noise. It holds
            only at a precision above 0.
    """

    name: str
    backend: BackendV2 | Target | None = None
    default_precision: float | None = None
    is_sampler: bool = False
    hardware: bool = False
    is_own_simulator: bool = False
    no_effects: bool = False
    like_ibm: bool = False
    idles: bool = True
    simulates_width: bool = False
    groups_terms: bool = True
    samples: bool = False
    most_precisions: int | None = None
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
        """Whether the base is known to give each of several equal parameter sets its own shots."""
        return self.is_sampler or (self.runtime is not None and self.runtime.client_side)

    def most_terms(self, num_qubits: int) -> int:
        """Return the most Pauli terms that a PUB on ``num_qubits`` qubits should have.

        To group terms, Qiskit's estimators need two bytes for each qubit and each pair of terms.
        The limit keeps that memory within ``_GROUPING_BYTES``.
        """
        return int(math.sqrt(_GROUPING_BYTES / (2 * max(num_qubits, 32))))

    def billed(self, shots: int) -> int:
        """Return the shots that a run takes when ``shots`` are asked for.

        A base that twirls rounds up to equal shots for each twirl, unless its options fix both
        numbers. The count is for one basis and parameter set, without :attr:`zne_factor`.
        """
        return math.prod(self._split(shots))

    def job_shots(self, run_shots: int) -> int:
        """Return the shots that the base adds to each job to calibrate its readout mitigation.

        Args:
            run_shots: The shots of one run in that job. The calibration is divided into twirls like
                such a run, unless the base's options say otherwise.
        """
        calibration = self.runtime and self.runtime.calibration
        if not (calibration and run_shots):
            return 0
        count, each = self._split(run_shots)
        return (calibration.count or count) * (calibration.each or each)

    def load(self, shots: float, shot_seconds: float | None) -> float:
        """Return the share of one job's capacity that ``shots`` take, where 1 is a full job.

        It is the larger of the shares of the limit on shots and of the limit on QPU time.

        Args:
            shots: The shots, over all circuits.
            shot_seconds: The QPU seconds of one shot; ``None`` to ignore the limit on time.
        """
        shares = [shots / self.max_executions if self.max_executions else 0.0]
        if self.max_seconds and shot_seconds:
            usable = max(_TIME_MARGIN * self.max_seconds - self.job_seconds, 1e-9)
            shares.append(shots * shot_seconds / usable)
        return max(shares)

    def rep_delay(self, backend: BackendV2 | Target | None = None) -> float:
        """Return the seconds that the device waits between shots.

        The first that is known counts: the base's option, the default of ``backend``, the default
        of the base's own backend, and ``_REP_DELAY``.
        """
        delays = (
            self.runtime.rep_delay if self.runtime else None,
            report_of(backend).rep_delay,
            report_of(self.backend).rep_delay,
        )
        return next((delay for delay in delays if delay is not None), _REP_DELAY)

    def readout_offsets(self, num_qubits: int) -> tuple[float, ...] | None:
        """Return the ``P(0|1) - P(1|0)`` that readout adds to each qubit's Z; ``None`` if unknown.

        The offsets are 0 if the base has no readout error, or twirls or mitigates it, since
        twirling averages them out.
        """
        if self.readout in ("absent", "twirled", "mitigated"):
            return (0.0,) * num_qubits
        return None if self.detector is None else self.detector.offsets(num_qubits)

    def _split(self, shots: int) -> tuple[int, int]:
        """Return the number of the base's twirls in a run of ``shots``, and the shots of each."""
        return (1, shots) if self.twirls is None or not shots else self.twirls.split(shots)


def inspect_base(base: Any) -> BaseTraits:
    """Return the traits of an estimator or a sampler, with its options as they are at this call.

    A base of an unknown kind gets the default traits, with the backend, the default precision and
    the limit on shots that it exposes.

    Raises:
        CLPError: If ``base`` is not a V2 estimator or sampler.
    """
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
    """Return the device that the base gives by an attribute or method ``backend`` or ``target``."""
    for name in ("backend", "target"):
        value = getattr(base, name, None)
        value = value() if callable(value) else value
        if isinstance(value, BackendV2 | Target):
            return value
    return None


def _is_simulator(backend: BackendV2) -> bool:
    """Return whether a backend is one of Qiskit's or Aer's simulators, or a fake IBM device."""
    modules = ("qiskit_aer", "qiskit_ibm_runtime.fake_provider", "qiskit.providers.basic_provider")
    return isinstance(backend, GenericBackendV2) or any(comes_from(backend, m) for m in modules)


def _shot_cap(backend: BackendV2 | Target | None) -> int | None:
    """Return the most shots that a backend allows in one run, or ``None`` if it states no limit.

    Qiskit has no one name for this limit, so those that vendors use are tried, and the least
    counts.
    """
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
    """Return the most active qubits of a probe under a simulation method; ``None`` for no limit."""
    return None if method in ("matrix_product_state", "stabilizer") else _DENSE_QUBITS


def _exact_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    """Fill in the traits of ``qiskit_clp.simulation.ExactEstimator``, or of a subclass."""
    effects = base.idle_decay, base.crosstalk, base.readout, base.shot_noise
    seeds = base.heron_mix, base.pauli_mix, base.coherent
    own_run = type(base).run.__module__.startswith("qiskit_clp.")
    return dataclasses.replace(
        traits,
        is_own_simulator=True,
        no_effects=own_run and set(seeds) == {None} and not any(effects),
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
    """Fill in the traits that all samplers share, and then those of the known kinds."""
    default = getattr(base, "default_shots", None)
    default = default or getattr(getattr(base, "options", None), "default_shots", None)
    traits = dataclasses.replace(
        traits,
        is_sampler=True,
        default_precision=(default if isinstance(default, int) else _DEFAULT_SHOTS) ** -0.5,
        samples=True,
        # A sampler's bits are taken to be uncorrected. If not, the probes of readout show it.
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
    """Fill in the traits of a primitive that runs on a backend, such as ``BackendEstimatorV2``.

    Args:
        backend: The backend that runs the circuits.
        seed: The simulator's seed that the primitive passes on, if any.
        traits: The traits that are known so far.
    """
    # Such a primitive starts one backend job for each distinct number of shots, and gives all of
    # them the same seed. So a few distinct precisions keep the jobs few. With a seed, those
    # jobs would share their random numbers, so just one precision is allowed.
    has_seed = seed is not None
    detector, simulated = detector_of(backend), _is_simulator(backend)
    method = getattr(backend.options, "method", None)
    return dataclasses.replace(
        traits,
        like_ibm=is_hardware(backend),
        idles=not simulated,
        simulates_width=simulated,
        probe_width=_probe_width(method) if simulated else None,
        samples=True,
        most_precisions=1 if has_seed else 4,
        max_qubits=backend.num_qubits,
        readout="raw" if detector.noisy else "absent",
        detector=detector,
    )


def _statevector(base: StatevectorEstimator | StatevectorSampler, traits: BaseTraits) -> BaseTraits:
    """Fill in the traits of Qiskit's ``StatevectorEstimator`` or ``StatevectorSampler``."""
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
    """Return the ``AerSimulator`` inside one of Aer's primitives, or ``None``."""
    # An Aer primitive made by from_backend keeps its simulator, and so its noise, only in this
    # private attribute, and not in its options.
    return getattr(base, "_backend", None)


def _aer_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    """Fill in the traits of Aer's ``EstimatorV2``."""
    simulator = _aer_simulator(base)
    fixed = base.options.backend_options if simulator is None else dict(simulator.options.items())
    settings = {**fixed, **base.options.run_options}
    seeded = isinstance(base.options.run_options.get("seed_simulator"), Integral)
    method = settings.get("method") or "automatic"
    sampled_from = 0.0
    if settings.get("noise_model") is None or method == "density_matrix":
        sampled_from = math.inf
    elif method == "automatic":
        # Aer uses a density matrix only while its 2**n rows are fewer than the shots.
        sampled_from = math.log2(settings.get("shots") or 1024)
    return dataclasses.replace(
        traits,
        idles=False,
        simulates_width=True,
        readout="absent",
        trajectories=frozenset({"measure"} if method == "density_matrix" else {"measure", "reset"}),
        samples_noise_from=sampled_from,
        probe_width=_probe_width(method),
        seed_warning=f"{_SAME_NOISE}Leave out seed_simulator." if seeded else None,
    )


def _runtime(base: Any, traits: BaseTraits) -> BaseTraits:
    """Fill in the traits of a runtime estimator or sampler, on hardware or in local mode."""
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
        most_precisions=1,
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
