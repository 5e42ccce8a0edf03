"""One workload on a simulated device, with and without mitigation, summed up on one screen."""

from __future__ import annotations

import textwrap
import warnings
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from tqdm import tqdm

from qiskit_clp._demo.baseline import Baseline, seconds_of, shots_of
from qiskit_clp._demo.workloads import ising_quench, ring_circuit, spin_glass, spins
from qiskit_clp._errors import CLPWarning
from qiskit_clp._estimator import CLPEstimator
from qiskit_clp._plan import CLPPlan
from qiskit_clp._planning.report import as_text
from qiskit_clp._planning.report_rows import WARNING, Section, counted, duration
from qiskit_clp.simulation import ExactEstimator, tomorrow

_WIDTH = 80
"""The columns of text to which the summary is wrapped."""
_SHOWN = ("packing", "references", "injection", "folds", "layouts", "sampling overhead")
"""The labels of the rows of the plan's report that the summary repeats."""
_ROUNDING = 5e-7
"""Errors below this print as 0, and have no ratio."""


class Comparison(NamedTuple):
    """The two runs of a demo.

    Attributes:
        title: What was run, and where.
        ideal: The noiseless value.
        plain_plan: The plan without mitigation.
        plain: The result without mitigation.
        plan: The plan with mitigation.
        result: The result with mitigation.
    """

    title: str
    ideal: float
    plain_plan: CLPPlan
    plain: PubResult
    plan: CLPPlan
    result: PubResult


def compare(
    backend: BackendV2,
    *,
    workload: str,
    size: int,
    seed: int,
    shots: int | None,
    drift: bool,
    max_fold: float,
) -> Comparison:
    """Plan a mitigated and an unmitigated run, and simulate both for the same budget of shots.

    Args:
        backend: The device, from whose calibration both runs are planned.
        workload: ``"ring"`` or ``"trotter"``.
        size: The number of qubits.
        seed: Picks the ring's instance, the shot noise, the drift and the simulated errors.
        shots: The budget of each run, or ``None`` for exact values.
        drift: Whether to simulate the device a day after its calibration. With ``shots``, it then
            also has idle decay, readout error, a Heron device's mix of Pauli errors and coherent
            errors.
        max_fold: The option ``max_fold`` of the mitigated run.
    """
    subject, circuit, observable = _workload(workload, size, seed)
    pubs = [(circuit, observable)]
    device = tomorrow(backend, seed=seed) if drift else backend
    effects: dict[str, Any] = {}
    if drift and shots is not None:
        effects = {"idle_decay": True, "readout": True, "heron_mix": seed, "coherent": seed}
    simulator = ExactEstimator(device, shot_noise=shots is not None, seed=seed, **effects)
    estimator = CLPEstimator(simulator, backend, {"max_fold": max_fold})
    baseline = Baseline(simulator, backend)
    with warnings.catch_warnings():
        # The summary prints them from the result's metadata.
        warnings.simplefilter("ignore", CLPWarning)
        if shots is None:
            plan, plain_plan = estimator.plan(pubs, 0), baseline.plan(pubs, 0)
        else:
            plan = estimator.plan(pubs, shots=shots)
            plain_plan = baseline.plan(pubs, shots=shots)
        plain, result = _run(simulator, plain_plan), _run(simulator, plan)
    title = (
        f"{subject} of {size} qubits on {backend.name}, seed {seed}.\n"
        f"Simulated {'exactly' if shots is None else 'with shot noise'}, "
        f"{'a day after the calibration' if drift else 'on the day of the calibration'}."
    )
    ideal = float(Statevector(circuit).expectation_value(observable).real)
    return Comparison(title, ideal, plain_plan, plain, plan, result)


def layout_table(plan: CLPPlan) -> str:
    """Return a table of the weight, error sum, fold factor, circuit and layout of each variant.

    A variant is the circuit on one layout, as it is, folded or with injected noise.
    """
    info = plan.metadata[0]
    circuit_of = {
        variant: n for n, variants in enumerate(info["experiments"]) for variant in variants
    }
    rows = zip(info["weights"], info["error_sums"], info["folds"], info["layouts"], strict=True)
    lines = [
        f"{weight:+.4f}  {error:.4f}  {fold:4.3g}  {circuit_of[variant]:7}  {layout}"
        for variant, (weight, error, fold, layout) in enumerate(rows)
    ]
    return "\n".join([" weight   error  fold  circuit  layout", *lines])


def summary(run: Comparison) -> str:
    """Return the demo's text: the plan in brief, any warnings, the values, gain and cost."""
    rows = [row for section in run.plan._sections() for row in section.rows if row[0] in _SHOWN]
    rows += [(WARNING, text) for text in run.result.metadata["clp"]["warnings"]]
    lines = [as_text([Section(run.title, rows)], _WIDTH), "", f"ideal        {run.ideal:+.6f}"]
    errors = []
    for name, data, remark in (
        ("unmitigated", run.plain.data, "   on the quietest layout"),
        ("mitigated", run.result.data, ""),
    ):
        errors.append(abs(float(data.evs) - run.ideal))
        spread = data.stds_total if name == "mitigated" else data.stds
        bar = f" +/- {spread:.6f}" if shots_of(run.plan) else ""
        lines.append(f"{name:<12} {data.evs:+.6f}{bar}   error {errors[-1]:.6f}{remark}")
    gain = _gain(errors[0], errors[1], sampled=shots_of(run.plan) > 0)
    for name, text in (("gain", gain), ("cost", _cost(run))):
        lines += textwrap.wrap(
            text, _WIDTH, initial_indent=f"{name:<13}", subsequent_indent=" " * 13
        )
    return "\n".join(lines)


def _workload(name: str, size: int, seed: int) -> tuple[str, QuantumCircuit, SparsePauliOp]:
    """Return the title, the circuit and the observable of ``"ring"`` or ``"trotter"``."""
    if name == "ring":
        return "Spin-glass energy after a ring", ring_circuit(size, seed), spin_glass(size, seed)
    magnetisation = SparsePauliOp.sum(spins(size)) / size
    return "Magnetisation of an Ising chain", ising_quench(size), magnetisation


def _run(simulator: ExactEstimator, plan: CLPPlan) -> PubResult:
    """Simulate a plan's circuits one by one, and return the result of its only PUB."""
    # The bar shows only on a terminal and only in a long run, and is wiped at the end.
    progress = tqdm(plan.pubs, unit="circuit", leave=False, disable=None, delay=2)
    return plan.combine([simulator.run([pub]).result() for pub in progress])[0]


def _gain(before: float, after: float, *, sampled: bool) -> str:
    """Say in words what mitigation did to the error.

    Args:
        before: The distance of the unmitigated value from the ideal one.
        after: The distance of the mitigated value from the ideal one.
        sampled: Whether the values have shot noise, so that the gain holds for one draw only.
    """
    draw = ", in this draw of the shots" if sampled else ""
    if abs(before - after) < _ROUNDING:
        return "none: the error is the same"
    if after > before:
        return f"none: the error is larger{draw}"
    if after < _ROUNDING:
        return f"the error is gone{draw}"
    return f"the error is {before / after:.1f} times smaller{draw}"


def _cost(run: Comparison) -> str:
    """Say in words what mitigation costs in shots, circuits, depth and any QPU time."""
    info, plain = run.plan.metadata[0], run.plain_plan.metadata[0]
    depth = f"depth {info['depth']} against {plain['depth']}"
    circuits = counted(len(run.plan.pubs), "circuit")
    if not (shots := shots_of(run.plan)):
        return f"{info['sampling_overhead']:.3g} times the shots, in {circuits}; {depth}"
    return (
        f"{shots:,} shots ({info['calibration_shots']:,} characterise) against "
        f"{shots_of(run.plain_plan):,}, in {circuits}; about {duration(seconds_of(run.plan))} of "
        f"QPU time; {depth}"
    )
