"""Refusing, at planning, what a primitive of qiskit-ibm-runtime would fail on when it runs.

A *client-side* primitive builds its jobs on the user's machine, and adds its own twirling and
mitigation as it does so. Where a circuit might not survive that step, a job is built offline as a
trial. Nothing here submits a job.
"""

from __future__ import annotations

import copy
from collections import deque
from typing import Any

import numpy as np
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.quantum_info import Clifford

from qiskit_clp._base.kinds import comes_from
from qiskit_clp._base.noise_models import needs_amplitudes
from qiskit_clp._base.reports import report_of
from qiskit_clp._base.runtime import RuntimeSettings
from qiskit_clp._base.traits import BaseTraits
from qiskit_clp._errors import CLPError

_ALWAYS_BUILT = frozenset({"id", "x", "sx", "rz", "rx", "cx", "cz", "ecr"})
"""The instructions that need no trial build, whatever the primitive twirls."""
_BUILT_UNLESS_GATES_ARE_TWIRLED = frozenset({"barrier", "delay", "reset", "rzz"})
"""The instructions that need a trial build only if the primitive twirls gates."""
_UNCLASSIFIED = ("kerneled", "avg_kerneled")
"""The values of a sampler's ``meas_type`` that give raw readout signals in place of bits."""
_DENSE_METHODS = ("automatic", "statevector", "density_matrix")
"""Aer's simulation methods that may hold the whole state, so that memory limits their width."""
_built: deque[tuple[QuantumCircuit, Any]] = deque(maxlen=16)
"""The latest circuits and options whose trial build succeeded, so that a loop tries each once."""


def check_service_accepts(base: BaseTraits) -> None:
    """Raise if IBM's service would reject any job of the base estimator, whatever its circuits."""
    settings, backend = base.runtime, base.backend
    if settings is None or not settings.hardware or not isinstance(backend, BackendV2):
        return
    allowed, asked = report_of(backend).rep_delay_range, settings.rep_delay
    # The device states its range in microseconds, so the ends carry a rounding error.
    if allowed and asked is not None and not allowed[0] - 1e-12 <= asked <= allowed[-1] + 1e-12:
        raise CLPError(
            f"{backend.name} takes a rep_delay from {allowed[0]:g} to {allowed[-1]:g} seconds, but "
            f"the base estimator has {asked:g}. Change its options.execution.rep_delay."
        )
    if base.is_sampler and (kind := settings.options.execution.meas_type) in _UNCLASSIFIED:
        raise CLPError(
            f"Expectation values need bits, but {base.name} has execution.meas_type={kind!r}. Set "
            "it to 'classified'."
        )
    target = backend.target
    unreadable = [q for q in range(target.num_qubits) if (q,) not in target["measure"]]
    if settings.client_side and unreadable and not base.is_sampler:
        raise CLPError(
            f"The runtime's {base.name} measures every qubit of the device, but {backend.name} "
            f"marks the qubits {unreadable} as not operational, so the service would reject the "
            "job. Use the runtime's SamplerV2 as the base, which measures only what is needed."
        )


def check_runnable(base: BaseTraits, circuit: QuantumCircuit, width: int | None = None) -> None:
    """Raise if the base estimator, with its present options, cannot run a circuit on any layout.

    Args:
        base: The base estimator's traits.
        circuit: The circuit in native gates, on its active qubits. It must not be changed later,
            because a successful trial build is remembered by the circuit's identity.
        width: The number of qubits of the device that is planned for, if that is not the base
            estimator's own device.

    Raises:
        CLPError: With the cause and a remedy.
    """
    settings = base.runtime
    if settings is None:
        return
    names = set(circuit.count_ops())
    flow = ", ".join(sorted(names & CONTROL_FLOW_OP_NAMES))
    decouples = settings.options.dynamical_decoupling.enable is True
    if flow and decouples and (base.is_sampler or not settings.client_side):
        raise CLPError(
            f"{base.name} cannot add dynamical decoupling to a circuit with {flow}. Set its "
            "options.dynamical_decoupling.enable to False."
        )
    if not settings.client_side:
        return
    if flow and not base.is_sampler:
        raise CLPError(
            f"The runtime's {base.name} cannot run control flow, and the circuit has {flow}. "
            "Use its SamplerV2 as the base, or in simulation BackendEstimatorV2, which run the "
            "circuit as it is."
        )
    if "delay" in names and decouples and _has_open_delay(circuit):
        raise CLPError(
            f"{base.name} must know the length of every delay to add dynamical decoupling, but one "
            "is left open. Give it a fixed value, or set options.dynamical_decoupling.enable to "
            "False."
        )
    if base.is_sampler:
        if settings.twirls and _may_fail(circuit, names, settings):
            _check_build(base.name, circuit, names, settings)
        return
    _check_methods(base.name, settings)
    if not settings.hardware:
        _check_local_width(base, circuit, width)
    if _may_fail(circuit, names, settings):
        _check_build(base.name, circuit, names, settings)


def _check_methods(name: str, settings: RuntimeSettings) -> None:
    """Raise if the estimator ``name`` asks for both ZNE and PEC, or lacks their noise model.

    Probabilistic error cancellation (PEC) and ZNE by probabilistic error amplification (PEA) both
    need ``resilience.layer_noise_model``.
    """
    resilience = settings.options.resilience
    if len(settings.methods) > 1:
        raise CLPError(
            f"{name} cannot run ZNE and PEC together, and its options ask for both. Use "
            "resilience_level 0 or 1 without them."
        )
    amplifies = "ZNE" in settings.methods and resilience.zne.amplifier == "pea"
    if ("PEC" in settings.methods or amplifies) and (
        getattr(resilience, "layer_noise_model", ()) is None
    ):
        raise CLPError(
            f"{name} needs resilience.layer_noise_model for {'PEA' if amplifies else 'PEC'}, but "
            "has none. Use resilience_level 0 or 1 without that method."
        )


def _check_local_width(base: BaseTraits, circuit: QuantumCircuit, width: int | None) -> None:
    """Raise if a client-side estimator in local mode would simulate more qubits than fit in memory.

    Such an estimator measures every qubit of the device, so no idle qubit drops out of the
    simulation. A circuit that Aer may run by its stabilizer method is let through.

    Args:
        base: The base estimator's traits.
        circuit: The circuit in native gates, on its active qubits.
        width: The number of qubits of the device, or ``None`` to take it from the base's backend.
    """
    from qiskit_aer import AerSimulator

    backend: Any = base.backend
    aer = comes_from(backend, "qiskit_aer")
    if width is None:
        # A simulator that models no device is as wide as the circuits that it is given.
        width = circuit.num_qubits if aer and backend.coupling_map is None else backend.num_qubits
    method = backend.options.method if aer else "automatic"
    if method not in _DENSE_METHODS:
        return
    most = AerSimulator(method=method).num_qubits
    if width <= most:
        return
    if aer and method == "automatic" and _may_be_clifford(circuit):
        model = backend.options.noise_model
        if model is None or not needs_amplitudes(model):
            return
    raise CLPError(
        f"In local mode {base.name} simulates all {width} qubits of the device, "
        f"but this machine's memory holds {most}. Use BackendEstimatorV2(backend=backend) or "
        "qiskit_clp.simulation.ExactEstimator(backend), which leave out idle qubits, or give it "
        "AerSimulator.from_backend(backend, method='matrix_product_state')."
    )


def _may_be_clifford(circuit: QuantumCircuit) -> bool:
    """Return whether all of a circuit's standard gates with fixed angles are Clifford gates."""
    for step in circuit.data:
        if step.is_standard_gate() and not step.is_parameterized():
            try:
                Clifford(step.operation)
            except QiskitError:
                return False
    return True


def _may_fail(circuit: QuantumCircuit, names: set[str], settings: RuntimeSettings) -> bool:
    """Return whether building a job might fail, so that a trial build is needed.

    Args:
        circuit: The circuit. Classical registers, variables and stretches all call for a trial.
        names: The names of its instructions.
        settings: The primitive's resolved options. Its own ZNE or PEC calls for a trial.
    """
    safe = _ALWAYS_BUILT | (set() if settings.twirls_gates else _BUILT_UNLESS_GATES_ARE_TWIRLED)
    return bool(names - safe or settings.methods or circuit.cregs or circuit.num_identifiers)


def _has_open_delay(circuit: QuantumCircuit) -> bool:
    """Return whether the length of some delay is an expression, and not a number."""
    return any(
        step.name == "delay" and not isinstance(step.params[0], int | float)
        for step in circuit.data
    )


def _check_build(
    name: str, circuit: QuantumCircuit, names: set[str], settings: RuntimeSettings
) -> None:
    """Build a job from the circuit offline, and raise with a remedy if that fails.

    What the runtime can twirl depends on the order of gates and on its release, so a trial takes
    the place of a rule.

    Args:
        name: The primitive's class name, for the message.
        circuit: The circuit in native gates, on its active qubits.
        names: The names of its instructions.
        settings: The primitive's resolved options.
    """
    if any(old is circuit and options == settings.options for old, options in tuple(_built)):
        return
    error = _build_error(circuit, settings.options)
    if error is None:
        _built.append((circuit, settings.options))
        return
    raise CLPError(
        f"{name} cannot build a job from this circuit with its present options: {error!r}. "
        f"{_remedy(circuit, names, settings)}"
    ) from error


def _remedy(circuit: QuantumCircuit, names: set[str], settings: RuntimeSettings) -> str:
    """Return advice on a circuit, with the instructions ``names``, from which no job can be built.

    The primitive's features are switched off one after another, on a copy of its options, and the
    one whose removal lets the job build is named as the cause.
    """
    options = copy.deepcopy(settings.options)
    if settings.twirls_gates and "rzz" in names:
        options.twirling.group = "local_pauli"
        if _build_error(circuit, options) is None:
            return (
                "Its gate twirling cannot pass through rzz. Set twirling.group to 'local_pauli' or "
                "twirling.enable_gates to False, or use the backend without fractional gates."
            )
    if not hasattr(options, "resilience"):
        return "The cause is its own twirl. Leave twirling.enable_gates and enable_measure unset."
    options.resilience.zne_mitigation = options.resilience.pec_mitigation = False
    if settings.methods and _build_error(circuit, options) is None:
        return (
            f"The cause is its own {settings.methods[0]}. Use resilience_level 0 or 1 without it."
        )
    options.twirling.enable_gates = False
    if settings.twirls_gates and _build_error(circuit, options) is None:
        return "The cause is gate twirling. Set twirling.enable_gates to False."
    options.twirling.enable_measure = options.resilience.measure_mitigation = False
    if settings.twirls_readout and _build_error(circuit, options) is None:
        return (
            "The cause is the twirl of a mid-circuit measurement, which cannot pass through what "
            "follows it. Use resilience_level 0 without twirling."
        )
    if circuit.num_identifiers:
        return "It takes no classical variables or stretches. Replace them by fixed values."
    return "Give each measurement its own bit, name no register '_meas', and use only native gates."


def _build_error(circuit: QuantumCircuit, options: Any) -> Exception | None:
    """Build a job offline with a primitive's options, and return the error that the circuit causes.

    The runtime has no public function for this, so its private ``prepare`` is used. The result is
    ``None`` if the job builds, and also if that function is missing or fails on any circuit.
    """
    try:
        from qiskit_ibm_runtime.executor_estimator.prepare import prepare
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare as prepare_sampling
    except ImportError:
        return None
    # Dynamical decoupling, PEC and PEA are switched off for the trial. They need physical qubits,
    # and add no limit on the circuit beyond that of their twirls.
    options, is_estimator = copy.deepcopy(options), hasattr(options, "resilience")
    options.dynamical_decoupling.enable = False
    if is_estimator:
        options.resilience.pec_mitigation = False
        if options.resilience.zne.amplifier == "pea":
            options.resilience.zne_mitigation = False

    def attempt(trial: QuantumCircuit, options: Any) -> Exception | None:
        values = np.ones(trial.num_parameters)
        try:
            if is_estimator:
                prepare([(trial, "Z" * trial.num_qubits, values)], options, 0.1)
            else:
                prepare_sampling([(trial.measure_all(inplace=False), values)], options, 100)
        except Exception as error:
            return error
        return None

    error = attempt(circuit, options)
    # If even an empty circuit fails, the function has changed, and the circuit is not to blame.
    return None if error is None or attempt(QuantumCircuit(1), type(options)()) else error
