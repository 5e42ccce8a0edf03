"""The command line: the demo on a fake device, or the first run on hardware."""

from __future__ import annotations

import argparse
import difflib
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path

from qiskit.primitives import PubResult
from qiskit.providers import BackendV2

from qiskit_clp._demo import hardware
from qiskit_clp._demo.simulated import compare, layout_table, summary
from qiskit_clp._errors import CLPError

_MAX_QUBITS = 24
"""The largest ``--qubits``, which is bounded because the ideal value comes from a statevector."""
_SHOTS = 1000, 10**12
"""The least and the most that ``--shots`` may be."""
_SHOWCASE = "--backend FakeFez --workload trotter --qubits 6 --shots 1e5 --drift"
"""The flags with which the demo runs if it is given none."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with a message if it cannot be done."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if arguments[:1] == ["hardware"]:
        hardware.main(arguments[1:])
        return
    parser = _parser()
    args = parser.parse_args(arguments or _SHOWCASE.split())
    if not 2 <= args.qubits <= _MAX_QUBITS:
        parser.error(f"--qubits must be from 2 to {_MAX_QUBITS}, but is {args.qubits}")
    if not 0 <= args.seed < 2**32:
        parser.error(f"--seed must be from 0 to 2**32 - 1, but is {args.seed}")
    if args.shots is not None and not (
        _SHOTS[0] <= args.shots <= _SHOTS[1] and args.shots % 1 == 0
    ):
        parser.error(f"--shots must be a whole number from 1000 to 1e12, but is {args.shots:g}")
    if not 1 <= args.max_fold < float("inf"):
        parser.error(f"--max-fold must be at least 1, but is {args.max_fold}")
    try:
        _demo(args)
    except (CLPError, ImportError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m qiskit_clp",
        description="Compare a value with and without mitigation on a simulated device. It needs "
        f"no account and no network. Without any flag it runs as with {_SHOWCASE}.",
        epilog="For a first run on a real device, see: python -m qiskit_clp hardware --help",
    )
    add = parser.add_argument
    add("--backend", default="FakeTorino", help="a fake backend of qiskit-ibm-runtime (FakeTorino)")
    add(
        "--workload",
        choices=("ring", "trotter"),
        default="ring",
        help="the energy of a spin glass after a random ring circuit, as in arXiv:2511.02901, or "
        "the magnetisation of an Ising chain after six Trotter steps (ring)",
    )
    add("--qubits", "--size", type=int, default=12, help="the size of the ring or chain (12)")
    add(
        "--seed", type=int, default=0, help="picks the ring's instance, the shots and the drift (0)"
    )
    add("--shots", type=float, help="the total shots of each run, such as 1e6 (exact values)")
    add(
        "--drift",
        action="store_true",
        help="plan on the calibration, and run a day later; with --shots, also with idle decay, "
        "coherent errors and readout error",
    )
    add("--max-fold", type=float, default=1, help="the largest noise factor by folding (1)")
    add("--layouts", action="store_true", help="first print the whole plan and every layout")
    add("--plot", type=Path, metavar="FILE", help="draw the fit and the device there")
    return parser


def _demo(args: argparse.Namespace) -> None:
    """Run the comparison that the parsed flags ask for, print it, and draw any plot."""
    if args.plot:
        _check_plot(args.plot)
    backend = _fake_backend(args.backend)
    run = compare(
        backend,
        workload=args.workload,
        size=args.qubits,
        seed=args.seed,
        shots=None if args.shots is None else int(args.shots),
        drift=args.drift,
        max_fold=args.max_fold,
    )
    if args.layouts:
        print(run.plan, layout_table(run.plan), sep="\n\n", end="\n\n")
    try:
        if args.plot:
            _draw(run.result, backend, run.ideal, args.plot)
            print(f"Wrote {args.plot}")
    finally:
        print(summary(run))


def _fake_backend(name: str) -> BackendV2:
    """Return the fake backend of a name. Case, underscores, "Fake" and "V2" do not matter."""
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
    """Raise before the simulation if matplotlib, the file's format or its folder is missing."""
    importlib.import_module("qiskit_clp.visualization")
    from matplotlib.backend_bases import FigureCanvasBase

    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats or not path.parent.is_dir():
        raise CLPError(
            f"--plot needs a file of one of the types {formats} in an existing folder, "
            f"but is {path}."
        )


def _draw(result: PubResult, backend: BackendV2, ideal: float, path: Path) -> None:
    """Save a figure with the extrapolation on the left and the device's layouts on the right."""
    from matplotlib.figure import Figure

    from qiskit_clp.visualization import plot_extrapolation, plot_layouts

    figure = Figure(figsize=(13, 5.2), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(1, 1.55))
    left, right = (figure.add_subfigure(grid[column]).subplots() for column in range(2))
    plot_extrapolation(result, ideal=ideal, ax=left)
    plot_layouts(result, backend, ax=right)
    figure.savefig(path, dpi=110)
