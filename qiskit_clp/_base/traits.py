"""What we need to know about the base estimator. All knowledge of particular ones is here."""

from __future__ import annotations

import dataclasses
import math
from numbers import Integral
from typing import Any, Literal

from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2, StatevectorEstimator
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_clp._errors import CLPError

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
        default_precision: The precision that it takes for ``None``.
        samples: Whether it is known to take ``1 / precision**2`` shots.
        tiers: The most distinct precisions worth sending for one PUB; ``None`` for any number.
        one_precision: Whether a job must have a single precision.
        max_executions: The most shots in a job.
        max_qubits: The widest circuit that it can run.
        readout: Whether it has readout error, and whether it mitigates it.
        refuses: Instructions that it cannot run.
        trajectories: Instructions that it simulates by sampling, without saying so in ``stds``.
        samples_noise_from: The fewest active qubits for which it does that with noise.
        twirls: Its numbers of randomizations and of shots for each, ``None`` where it chooses them.
        ignores_correlations: Whether the error of a sum is that of independent terms.
        warnings: Warnings that hold for any run.
        seed_warning: A warning that holds at a precision above 0.
    """

    name: str
    backend: BackendV2 | Target | None = None
    default_precision: float | None = None
    samples: bool = False
    tiers: int | None = None
    one_precision: bool = False
    max_executions: int | None = None
    max_qubits: int | None = None
    readout: Literal["unknown", "absent", "raw", "mitigated"] = "unknown"
    refuses: frozenset[str] = frozenset()
    trajectories: frozenset[str] = frozenset()
    samples_noise_from: float = math.inf
    twirls: tuple[int | None, int | None] | None = None
    ignores_correlations: bool = False
    warnings: tuple[str, ...] = ()
    seed_warning: str | None = None

    def effective_precision(self, precision: float) -> float:
        """Return the precision that is paid for, once shots are rounded up to whole twirls."""
        if self.twirls is None:
            return precision
        shots, (count, each) = math.ceil(precision**-2), self.twirls
        each = each or (math.ceil(shots / count) if count else max(64, math.ceil(shots / 32)))
        # Half a shot short, so that rounding errors cannot add a twirl.
        return (each * (count or math.ceil(shots / each)) - 0.5) ** -0.5


def inspect_base(base: Any) -> BaseTraits:
    """Read the traits of ``base`` as its options stand now."""
    if not isinstance(base, BaseEstimatorV2):
        old = any("V1" in kind.__name__ for kind in type(base).__mro__)
        raise CLPError(
            f"The base estimator must be an instance of BaseEstimatorV2, but is "
            f"{'a V1 primitive, ' if old else ''}{base if isinstance(base, type) else type(base)}. "
            "Use, for example, qiskit.primitives.BackendEstimatorV2(backend=backend)."
        )
    options = getattr(base, "options", None)
    default = getattr(base, "default_precision", getattr(options, "default_precision", None))
    traits = BaseTraits(
        type(base).__name__,
        _exposed_backend(base),
        default if isinstance(default, int | float) else None,
    )
    if isinstance(base, BackendEstimatorV2):
        return _backend_estimator(base, traits)
    if isinstance(base, StatevectorEstimator):
        return _statevector_estimator(base, traits)
    if _comes_from(base, "qiskit_ibm_runtime"):
        return _runtime_estimator(base, traits)
    if _comes_from(base, "qiskit_aer"):
        return _aer_estimator(base, traits)
    if _comes_from(base, "qiskit_clp.simulation"):
        return dataclasses.replace(traits, readout="absent", refuses=_DYNAMIC)
    return traits


def _comes_from(instance: object, package: str) -> bool:
    """Tell an object's kind without importing the package, which can take seconds."""
    return any(kind.__module__.startswith(f"{package}.") for kind in type(instance).__mro__)


def _exposed_backend(base: BaseEstimatorV2) -> BackendV2 | Target | None:
    for name in ("backend", "target"):
        value = getattr(base, name, None)
        value = value() if callable(value) else value
        if isinstance(value, BackendV2 | Target):
            return value
    return None


def _has_readout_error(backend: BackendV2) -> bool:
    """A simulator has it only if its noise model does, whatever its target reports."""
    model = getattr(backend.options, "noise_model", None)
    if model is not None:
        return "measure" in model.noise_instructions
    if _comes_from(backend, "qiskit_aer") or "measure" not in backend.target:
        return False
    return any(getattr(p, "error", None) for p in backend.target["measure"].values())


def _backend_estimator(base: BackendEstimatorV2, traits: BaseTraits) -> BaseTraits:
    # It starts one backend job for each distinct number of shots, and gives all of them the same
    # seed. So a few tiers keep the jobs few, and a seed allows just one.
    seeded = base.options.seed_simulator is not None
    return dataclasses.replace(
        traits,
        samples=True,
        tiers=1 if seeded else 4,
        max_qubits=base.backend.num_qubits,
        readout="raw" if _has_readout_error(base.backend) else "absent",
    )


def _statevector_estimator(base: StatevectorEstimator, traits: BaseTraits) -> BaseTraits:
    seeded = isinstance(base.seed, Integral)
    return dataclasses.replace(
        traits,
        max_qubits=30,
        readout="absent",
        refuses=_DYNAMIC,
        trajectories=frozenset({"reset"}),
        seed_warning=f"{_SAME_NOISE}Pass seed=numpy.random.default_rng(n)." if seeded else None,
    )


def _aer_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    settings = {**base.options.backend_options, **base.options.run_options}
    seeded = isinstance(base.options.run_options.get("seed_simulator"), Integral)
    method = settings.get("method", "automatic")
    sampled = 0.0
    if settings.get("noise_model") is None or method == "density_matrix":
        sampled = math.inf
    elif method == "automatic":
        # It takes a density matrix only while that has fewer rows than there are shots.
        sampled = math.log2(settings.get("shots") or 1024)
    return dataclasses.replace(
        traits,
        readout="absent",
        trajectories=frozenset({"measure"} if method == "density_matrix" else {"measure", "reset"}),
        samples_noise_from=sampled,
        seed_warning=f"{_SAME_NOISE}Leave out seed_simulator." if seeded else None,
    )


def _runtime_estimator(base: Any, traits: BaseTraits) -> BaseTraits:
    # The older estimator has no finalize_options, and leaves what the server decides unset.
    options = base.finalize_options() if hasattr(base, "finalize_options") else base.options
    level = options.resilience_level if isinstance(options.resilience_level, int) else 1

    def enabled(name: str, by_level: bool) -> bool:
        value = getattr(options.resilience, f"{name}_mitigation")
        return value if isinstance(value, bool) else by_level

    warnings = tuple(
        f"The base estimator already runs {name.upper()}, so its values no longer follow the "
        "calibration, and both methods' overheads are paid. Use resilience_level 0 or 1 without it."
        for name, by_level in (("zne", level >= 2), ("pec", False))
        if enabled(name, by_level)
    )
    default = traits.default_precision or 0.015625
    if isinstance(options.default_shots, int) and options.default_shots:
        default = options.default_shots**-0.5
    readout: Literal["absent", "raw", "mitigated"] = "mitigated"
    if not enabled("measure", level >= 1):
        readout = "raw" if _has_readout_error(base.backend()) else "absent"
    seeded = isinstance(options.simulator.seed_simulator, int)
    twirling = options.twirling
    count, each = (
        value if isinstance(value, int) else None
        for value in (twirling.num_randomizations, twirling.shots_per_randomization)
    )
    twirled = readout == "mitigated" or True in (twirling.enable_gates, twirling.enable_measure)
    if twirled and count and each:
        warnings += (
            f"The base estimator's twirling options fix the shots of every layout at {count * each}"
            ", whatever precision is asked for. Leave one of its two numbers at 'auto'.",
        )
    return dataclasses.replace(
        traits,
        default_precision=default,
        samples=True,
        tiers=1,
        one_precision=True,
        max_executions=10_000_000,
        readout=readout,
        twirls=(count, each) if twirled else None,
        ignores_correlations=True,
        warnings=warnings,
        seed_warning=f"{_SAME_NOISE}Leave out simulator.seed_simulator." if seeded else None,
    )
