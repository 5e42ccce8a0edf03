"""Mitigating one instance of the paper's workload on a fake device."""

from __future__ import annotations

import argparse
import difflib
import importlib
from collections.abc import Sequence
from pathlib import Path

from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
from qiskit.quantum_info import Statevector
from tqdm import tqdm

from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp._errors import CLPError
from qiskit_clp._estimator import CLPEstimator
from qiskit_clp.simulation import ExactEstimator

_MAX_QUBITS = 24
"""The ideal value comes from a statevector."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demo, and exit with a message if it cannot be done."""
    parser = argparse.ArgumentParser(
        prog="python -m qiskit_clp",
        description="Mitigate the energy of a spin glass after a random ring circuit, the workload "
        "of arXiv:2511.02901, on a simulated device. It needs no account and no network.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument(
        "--backend", default="FakeTorino", help="a fake backend of qiskit-ibm-runtime"
    )
    parser.add_argument("--qubits", "--size", type=int, default=12, help="the size of the ring")
    parser.add_argument("--seed", type=int, default=0, help="picks the circuit and the spin glass")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the fit and the device there"
    )
    args = parser.parse_args(arguments)
    if not 2 <= args.qubits <= _MAX_QUBITS:
        parser.error(f"--qubits must be from 2 to {_MAX_QUBITS}, but is {args.qubits}")
    if not 0 <= args.seed < 2**32:
        parser.error(f"--seed must be from 0 to 2**32 - 1, but is {args.seed}")
    try:
        if args.plot:
            _check_plot(args.plot)
        _run(_fake_backend(args.backend), args.qubits, args.seed, args.plot)
    except (CLPError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")


def _run(backend: BackendV2, size: int, seed: int, plot: Path | None) -> None:
    circuit, observable = ring_circuit(size, seed), spin_glass(size, seed)
    simulator = ExactEstimator(backend)
    plan = CLPEstimator(simulator).plan([(circuit, observable)])
    print(f"A ring of {size} qubits on {backend.name}, seed {seed}, simulated exactly\n")
    print(plan, end="\n\n")
    info = plan.metadata[0]
    print(" weight   error  layout")
    for row in zip(info["weights"], info["error_sums"], info["layouts"], strict=True):
        print("{:+.4f}  {:.4f}  {}".format(*row))
    print(flush=True)
    progress = tqdm(plan.pubs, desc="layouts", unit="layout")
    result = plan.combine([simulator.run([pub]).result() for pub in progress])[0]
    ideal = Statevector(circuit).expectation_value(observable).real
    print(f"ideal        {ideal:+.6f}")
    for name, value in (
        ("unmitigated", result.data.evs_unmitigated),
        ("mitigated", result.data.evs),
    ):
        print(f"{name:<12} {value:+.6f}   error {abs(value - ideal):.6f}")
    if plot:
        _draw(result, backend, ideal, plot)
        print(f"\nWrote {plot}")


def _fake_backend(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    def short(text: str) -> str:
        return text.lower().replace("_", "").removeprefix("fake").removesuffix("v2")

    known = {
        short(key): kind
        for key, kind in vars(fake_provider).items()
        if isinstance(kind, type) and issubclass(kind, BackendV2)
    }
    if short(name) not in known:
        close = difflib.get_close_matches(short(name), known, n=3, cutoff=0)
        raise CLPError(
            f"--backend must name a fake backend, but there is no {name!r}. The closest are "
            f"{', '.join(known[key].__name__ for key in close)}."
        )
    return known[short(name)]()


def _check_plot(path: Path) -> None:
    importlib.import_module("qiskit_clp.visualization")
    from matplotlib.backend_bases import FigureCanvasBase

    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats or not path.parent.is_dir():
        raise CLPError(
            f"--plot needs a file of one of the types {formats} in an existing folder, "
            f"but is {path}."
        )


def _draw(result: PubResult, backend: BackendV2, ideal: float, path: Path) -> None:
    from matplotlib.figure import Figure

    from qiskit_clp.visualization import plot_extrapolation, plot_layouts

    figure = Figure(figsize=(12.5, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.25))
    plot_extrapolation(result, ideal=ideal, ax=left)
    plot_layouts(result, backend, ax=right)
    figure.savefig(path, dpi=130)
