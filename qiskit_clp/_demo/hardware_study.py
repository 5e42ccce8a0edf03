"""The first hardware run: its circuits, their known values, and a plan for each method.

A *method* is one of the four ways of running the circuits that the command compares.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_clp._base.reports import refresh_if_stale
from qiskit_clp._base.traits import inspect_base
from qiskit_clp._demo.baseline import Baseline, seconds_of, shots_of
from qiskit_clp._demo.workloads import ising_quench, spins
from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._estimator import CLPEstimator
from qiskit_clp._plan import CLPPlan

CHAINS = ((4, 10), (6, 6))
"""The qubits and the Trotter steps of each circuit."""
METHODS: dict[str, dict[str, Any] | None] = {
    "unmitigated": None,
    "unpacked": {"strategy": "balanced", "packing": False, "probes": False},
    "packed": {"strategy": "balanced", "packing": True, "probes": False},
    "probed": {"strategy": "balanced", "packing": True},
}
"""The options of each method, or ``None`` for the unmitigated one.

The strategy ``"balanced"`` mitigates even where that promises little, so that the methods can be
compared. ``probes=False`` trusts the calibration. "probed" is the default, which measures the noise
with references and injection where it can, and else with probes.
"""

_MOST_ROUNDS = 3
"""How often all methods are planned, each time with fewer shots, to get within the QPU time."""


def pubs() -> list[tuple[QuantumCircuit, list[SparsePauliOp]]]:
    """Return the circuits, each with Z on every qubit, which takes one measurement basis."""
    return [(ising_quench(size, steps), spins(size)) for size, steps in CHAINS]


def known_values() -> list[np.ndarray]:
    """Return, for each circuit, the noiseless value of Z on each of its qubits."""
    states = [(Statevector(circuit), observables) for circuit, observables in pubs()]
    return [np.real([state.expectation_value(each) for each in terms]) for state, terms in states]


def plan_all(
    base: BaseEstimatorV2 | BaseSamplerV2, backend: BackendV2, seconds: float
) -> dict[str, CLPPlan]:
    """Plan every method for the same budget of shots, within a QPU time for all together.

    Args:
        base: The primitive that will run the plans.
        backend: The device.
        seconds: The most estimated QPU time of all plans together.

    Returns:
        The plan of each method, in the order of ``METHODS``.

    Raises:
        CLPError: If the time is too short, or the circuits cannot be planned on this device.
    """
    refresh_if_stale(backend)
    traits, work = inspect_base(base), pubs()
    planners = {
        name: Baseline(base, backend) if options is None else CLPEstimator(base, backend, options)
        for name, options in METHODS.items()
    }
    # A trial plan gives the time of one shot: its QPU time, less the fixed cost of each job, over
    # its shots. The first budget allows each method one job and an equal share of the time.
    trial = planners["unmitigated"].plan(work, 0.01)
    shot_seconds = (seconds_of(trial) - traits.job_seconds * len(trial.batches)) / shots_of(trial)
    shots_each = (seconds / len(METHODS) - traits.job_seconds) / shot_seconds
    for _ in range(_MOST_ROUNDS):
        plans = {}
        # The probes make the last method the first to run out of shots.
        for name in reversed(METHODS):
            try:
                with warnings.catch_warnings():
                    # The report has them from the plans' metadata.
                    warnings.simplefilter("ignore", CLPWarning)
                    plans[name] = planners[name].plan(work, shots=max(int(shots_each), 1))
            except CLPError as error:
                raise CLPError(
                    f"The {name} run cannot be planned on {backend.name} with --seconds "
                    f"{seconds:g}. {error} If shots are short, raise --seconds."
                ) from error
        if (total := sum(map(seconds_of, plans.values()))) <= seconds:
            return {name: plans[name] for name in METHODS}
        shots_each = np.mean([shots_of(plan) for plan in plans.values()]) * 0.97 * seconds / total
    raise CLPError(
        f"The plans must keep to {seconds:g} s, but take {total:.1f} s. Raise --seconds."
    )
