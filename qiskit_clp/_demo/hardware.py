"""``python -m qiskit_clp hardware``: plan, ask, submit, wait and report."""

from __future__ import annotations

import argparse
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qiskit_clp._demo.baseline import seconds_of, shots_of
from qiskit_clp._demo.hardware_record import Record
from qiskit_clp._demo.hardware_report import overview, report
from qiskit_clp._demo.hardware_study import plan_all
from qiskit_clp._errors import CLPError, CLPWarning
from qiskit_clp._job import CLPJob
from qiskit_clp._planning.report_rows import counted, duration

_SECONDS = 60.0
"""The default of ``--seconds``, the estimated QPU time of all runs together."""
_SECONDS_RANGE = 10, 3600
"""The least and the most that ``--seconds`` may be."""


def main(arguments: Sequence[str]) -> None:
    """Run the command, and exit with a message if it stops short."""
    parser = _parser()
    args = parser.parse_args(arguments)
    least, most = _SECONDS_RANGE
    if args.seconds is not None and not least <= args.seconds <= most:
        parser.error(f"--seconds must be from {least} to {most}, but is {args.seconds:g}")
    if args.seconds is not None and args.resume:
        parser.error("--resume runs the saved plans as they are, so leave out --seconds")
    if args.arrived is not None and not args.resume:
        parser.error("--arrived needs --resume")
    folder = args.report.parent / f"{args.report.stem}-plans"
    try:
        _check_paths(args.report, folder, resume=args.resume)
    except CLPError as error:
        parser.exit(1, f"error: {error}\n")
    try:
        with warnings.catch_warnings():
            # The warnings are printed before the user is asked to spend, and listed in the report.
            warnings.simplefilter("ignore", CLPWarning)
            _run(args, folder)
    except (CLPError, OSError, KeyboardInterrupt) as error:
        message = "Interrupted." if isinstance(error, KeyboardInterrupt) else f"error: {error}"
        if folder.is_dir():
            message += (
                f"\nThe plans are in {folder}, and submitted jobs go on. To continue, repeat the "
                "command with --resume, and without --seconds."
            )
        parser.exit(1, f"{message}\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m qiskit_clp hardware",
        description="Run circuits with known values on an IBM device: unmitigated, unpacked, "
        "packed and probed. It uses your saved account, and asks before it spends QPU time.",
        # A slip of the finger must not stand for --yes.
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--backend", required=True, help="the device, such as ibm_fez")
    add("--seconds", type=float, help=f"the estimated QPU time of all runs together ({_SECONDS:g})")
    add(
        "--report",
        type=Path,
        default=Path("clp-hardware.md"),
        metavar="FILE",
        help="where to write the report; the plans go into a folder beside it (%(default)s)",
    )
    add("--yes", action="store_true", help="spend without asking")
    add("--resume", action="store_true", help="continue from the saved plans")
    add(
        "--arrived",
        nargs="*",
        metavar="ID",
        help="with --resume: the jobs that an interrupted submission became, if any",
    )
    return parser


def _check_paths(path: Path, folder: Path, *, resume: bool) -> None:
    """Refuse, before anything is spent, paths that cannot be written or would be overwritten.

    Args:
        path: The report's file.
        folder: The folder of the saved plans.
        resume: Whether an earlier run is continued. The folder must then exist. Otherwise neither
            the folder nor the report may exist.
    """
    try:
        with tempfile.TemporaryFile(dir=path.parent):
            pass
        if path.exists():
            path.open("a").close()
        else:
            path.touch(exist_ok=False)
            path.unlink()
        taken = [each for each in (folder, path) if each.exists()]
    except OSError as error:
        raise CLPError(
            f"--report must be a file that can be written, but {path} is not: {error.strerror}. "
            "Choose another."
        ) from error
    if resume and not folder.is_dir():
        raise CLPError(
            f"--resume needs the plans of an earlier run in {folder}, but there is no such folder. "
            "Pass the same --report as then."
        )
    if taken and not resume:
        raise CLPError(
            f"A new run must not overwrite anything, but {taken[0]} exists. Choose another "
            "--report, or continue an earlier run with --resume."
        )


def _run(args: argparse.Namespace, folder: Path) -> None:
    """Plan the runs or load them from ``folder``, ask, submit, wait and write the report.

    Raises:
        CLPError: If a step fails, or if some run has no result, in which case the report is written
            first.
        SystemExit: If the user does not agree to spend.
    """
    from qiskit_ibm_runtime import EstimatorV2, SamplerV2

    backend = _connect(args.backend)
    base = SamplerV2(backend)
    if args.resume:
        record = Record.load(folder, backend, args.arrived)
        if not all(plan._schedule.for_sampler for plan in record.plans.values()):
            # Plans saved by releases up to 0.3 are for the estimator, and must run on it.
            base = EstimatorV2(backend, options={"resilience_level": 1})
    else:
        print(f"Planning for {backend.name}. This spends nothing.", flush=True)
        record = Record(folder, plan_all(base, backend, args.seconds or _SECONDS))
    if unpaid := record.unpaid():
        print(_bill(record, base), flush=True)
        if not (args.yes or _agreed()):
            print("Nothing was submitted.")
            raise SystemExit(1)
        if not args.resume:
            record.create()
        for name in unpaid:
            record.submit(name, base)
    print(f"Waiting for the jobs. The plans are in {folder}, so you can stop and --resume later.")
    sys.stdout.flush()
    results, failures = {}, {}
    for name, plan in record.plans.items():
        try:
            results[name] = CLPJob(plan, record.jobs[name]).result()
        except CLPError as error:
            failures[name] = str(error.__cause__ or error)
    usage = {name: record.usage(name) for name in record.plans}
    print(overview(record.plans, results, usage))
    args.report.write_text(report(record.plans, results, failures, usage), encoding="utf-8")
    print(f"Wrote {args.report}")
    if failures:
        raise CLPError(" ".join(f"The {n} run has no result: {why}" for n, why in failures.items()))


def _connect(name: str) -> Any:
    """Return the backend of a name from the user's saved IBM account."""
    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        return QiskitRuntimeService().backend(name)
    except Exception as error:
        raise CLPError(
            f"--backend must name a device that your saved account can use, but {name!r} could not "
            f"be opened: {error!r}. Check the name, and see QiskitRuntimeService.save_account."
        ) from error


def _bill(record: Record, base: Any) -> str:
    """Return, as text, the shots, QPU time and warnings of each run that has jobs to submit."""
    lines, alarms, total = [], [], 0.0
    for name in record.unpaid():
        plan, missing = record.plans[name], record.jobs[name].count(None)
        total += seconds_of(plan)
        lines.append(
            f"  {name:<12} {shots_of(plan):>9,} shots  {duration(seconds_of(plan)):>8}  in "
            f"{counted(len(plan.batches), 'job')}, cancelled after {record.limit(name, base):.0f} s"
            + (f"; only {missing} must be sent" if missing < len(plan.batches) else "")
        )
        found = dict.fromkeys(text for pub in plan.metadata for text in pub["warnings"])
        alarms += [f"WARNING for the {name} run: {text}" for text in found]
    return "\n".join(
        [*lines, *alarms, f"QPU time: about {duration(total)} in all, by our estimate."]
    )


def _agreed() -> bool:
    """Ask on the terminal whether to spend the QPU time. Without a terminal, the answer is no."""
    if sys.stdin is None or not sys.stdin.isatty():
        print("There is no terminal to ask on. Pass --yes to spend this.")
        return False
    try:
        return input("Spend it? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
