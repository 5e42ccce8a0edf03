"""Plan on today's calibration, run on tomorrow's device, and compare errors at an equal bill.

The bill counts every shot, over all circuits, bases and probes. Tomorrow's device also decays while
it idles, and has an uneven Pauli channel on each edge. The peers run on today's quietest layout:
no mitigation, folding as the runtime's resilience level 2 does it, and tuned folding.
"""

import dataclasses
import json
import math
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tqdm import tqdm

from benchmarks import _drift_days, _drift_report, _measures
from benchmarks._drift_cases import EAGLE, QUICK, REPORTING, TUNING
from benchmarks._drift_methods import DRAWS, OURS, PEERS, Study, measure

BILLS = (4096, 10**4, 10**5, 10**6)


def _parser():
    parser = _measures.parser(__doc__)
    add = parser.add_argument
    add("--tuning", action="store_true", help="the cases to fit constants on, not to report")
    add("--calibrations", metavar="FOLDER", help="real consecutive days, for the Heron circuits")
    add("--statistics", action="store_true", help="print only how much changes in a day")
    add("--only", nargs="+", metavar="TEXT", help="cases whose name or group holds any of these")
    add("--bills", nargs="+", type=lambda text: int(float(text)), metavar="SHOTS")
    add("--methods", nargs="+", choices=[*OURS, *PEERS], help="all peers, unless some are named")
    add("--days", type=int, default=1, help="the pairs of days on which each case runs")
    add("--draws", type=int, help=f"how often our shots are drawn; {DRAWS}")
    add("--workers", type=int, default=1, help="the number of processes")
    add("--json", type=Path, metavar="FILE", help="where to write the rows")
    add("--plot", type=Path, metavar="FILE", help="where to draw the median error against shots")
    return parser


def select_cases(arguments):
    """Return the cases that the command line asks for."""
    cases = QUICK if arguments.quick else TUNING if arguments.tuning else REPORTING
    if arguments.calibrations:
        pairs = _drift_days.real_pairs(arguments.calibrations)
        herons = [case for case in cases if case.group != EAGLE]
        days = min(arguments.days, len(pairs))
        # The circuits are spread evenly over the days, so that every device takes its share.
        chosen = [
            (case, *pairs[(n * len(pairs) // len(herons) + k * len(pairs) // days) % len(pairs)])
            for n, case in enumerate(herons)
            for k in range(days)
        ]
        cases = [dataclasses.replace(case, device=path, day=day) for case, path, day in chosen]
    else:
        cases = [dataclasses.replace(c, day=day) for c in cases for day in range(arguments.days)]
    texts = [text.lower() for text in arguments.only or [""]]
    return [c for c in cases if any(text in f"{c.name} {c.group}".lower() for text in texts)]


def run_case(case, methods, bills, draws=DRAWS):
    """Return the rows of one case."""
    _measures.quiet()
    study = Study(case)
    return [measure(study, method, bill, draws=draws) for bill in bills for method in methods]


def _record(row):
    record = dataclasses.asdict(row)
    del record["distances"]
    return {name: None if value == math.inf else value for name, value in record.items()}


def main():
    """Print the comparison, and exit with 1 if a target is missed."""
    parser = _parser()
    arguments = parser.parse_args()
    bills = sorted(set(arguments.bills or ((10**5,) if arguments.quick else BILLS)))
    draws = (3 if arguments.quick else DRAWS) if arguments.draws is None else arguments.draws
    if min(arguments.days, arguments.workers, draws) < 1 or bills[0] < 100:
        parser.error("--days, --draws and --workers must be 1 or more, and --bills 100 or more")
    if arguments.calibrations and not _drift_days.real_pairs(arguments.calibrations):
        parser.error(f"{arguments.calibrations} has no .npz file with calibrations a day apart")
    if arguments.statistics:
        _drift_days.print_statistics(arguments.calibrations)
        return
    cases = select_cases(arguments)
    if not cases:
        parser.error(f"no case has any of {arguments.only} in its name or group")
    named = arguments.methods or [*PEERS, *OURS]
    methods = [peer for peer in PEERS if peer in named] or [*PEERS]
    methods += [method for method in OURS if method in named]

    start = time.perf_counter()
    run = partial(run_case, methods=methods, bills=bills, draws=draws)
    # Forking a process whose libraries have started threads can deadlock.
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        results = (pool.map if arguments.workers > 1 else map)(run, cases)
        rows = [row for each in tqdm(results, total=len(cases), leave=False) for row in each]
    if arguments.json:
        arguments.json.write_text(json.dumps([_record(row) for row in rows], indent=1))
    if arguments.plot:
        _drift_report.plot(rows, arguments.plot)
    _drift_report.print_tables(rows)
    print(f"{len(rows)} rows in {time.perf_counter() - start:.0f} s\n")
    if not (arguments.quick or _drift_report.verdict(rows)):
        sys.exit(1)


if __name__ == "__main__":
    main()
