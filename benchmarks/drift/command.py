"""Plan on today's calibration, run on tomorrow's device, and compare errors at an equal bill.

The bill counts every shot, over all circuits, bases, probes and readout calibration. Tomorrow's
device has drifted, its readout too. It decays while it idles, and has the Pauli errors of real
gates, coherent errors and crosstalk.

Every rival corrects readout, runs with and without twirling, and is given the setting with its
least median error. "unmitigated" is the quietest layout. The others run copies side by side:
"mean" averages them, "line" and "exponential" extrapolate through their error sums, and "folding"
through two fold factors. "floor" is the shot noise of those copies on a perfect device.
All methods share their shots equally among the bases.

A "silent miss" is a run in which some value is off by over three stds_total, with no warning. A
"healthy" run has no such value, no dead gate and no long wait, and beats its unmitigated values.
"""

import dataclasses
import json
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from qiskit_ibm_runtime import fake_provider
from tqdm import tqdm

from benchmarks import _measures
from benchmarks._rivals.methods import RIVALS
from benchmarks.drift import learned, report
from benchmarks.drift.cache import Cache
from benchmarks.drift.cases import EVERYDAY, FAMILIES, QUICK, REPORTING, TUNING
from benchmarks.drift.days import on_real_days, print_statistics, real_pairs
from benchmarks.drift.methods import OURS, Study
from benchmarks.drift.results import summed_up
from benchmarks.drift.verdict import verdict
from qiskit_clp import CLPOptions

_YARDSTICKS = *RIVALS, "floor"


def _parser():
    parser = _measures.parser(__doc__)
    add = parser.add_argument
    add("--tuning", action="store_true", help="the cases to fit constants on, not to report")
    herons = parser.add_mutually_exclusive_group().add_argument
    herons("--calibrations", metavar="FOLDER", help="real consecutive days, for the Heron circuits")
    herons("--learned", metavar="FOLDER", help="Kingston's learned noise, or with --tuning Fez's")
    herons("--device", metavar="NAME", help="one fake backend for the Heron circuits, such as Fez")
    add(
        "--even-mix", action="store_true", help="gates that favour no Pauli error, unlike real ones"
    )
    add("--statistics", action="store_true", help="print only how much changes in a day")
    add("--families", nargs="+", choices=FAMILIES, default=EVERYDAY, help="the first four")
    add("--only", nargs="+", metavar="TEXT", help="cases whose name holds any of these")
    add(
        "--bills",
        nargs="+",
        type=_shots,
        metavar="SHOTS",
        help="1e5, and 1e6 for deep and real work",
    )
    add("--methods", nargs="+", choices=[*_YARDSTICKS, *OURS], help="all rivals, if none is named")
    add("--options", type=_options, default={}, metavar="JSON", help="added to both of ours")
    add("--days", type=int, default=1, help="multiplies the pairs of days on which each case runs")
    add("--draws", type=int, default=10, help="how often the shots of a simulation are drawn")
    add("--seed", type=int, default=0, help="picks days, coherent errors, mixes, frames and shots")
    add("--workers", type=int, default=2, help="the number of processes")
    add("--cache", type=Path, metavar="FILE", help="keeps the rivals' rows for later runs")
    add("--details", action="store_true", help="print each case, and each setting of the rivals")
    add("--json", type=Path, metavar="FILE", help="where to write the rows")
    add("--plot", type=Path, metavar="FILE", help="where to draw the median error against shots")
    return parser


def _shots(text):
    return int(float(text))


def _options(text):
    return dict(json.loads(text))


def _learned(arguments):
    """Return the device whose learned noise is asked for, and the file of its rates."""
    device = learned.TUNING_DEVICE if arguments.tuning else learned.REPORTING_DEVICE
    return device, learned.file_of(arguments.learned, device)


def _cases(arguments):
    """Return the cases that the command line asks for, each on each of its days."""
    listed = QUICK if arguments.quick else TUNING if arguments.tuning else REPORTING
    noise, device = "even" if arguments.even_mix else "heron", arguments.device
    if arguments.learned:
        device, path = _learned(arguments)
        noise = str(path)
    cases = [
        dataclasses.replace(case, noise=noise, day=day, run=arguments.seed)
        for case in listed
        if case.family in arguments.families
        for day in range(1 if arguments.quick else arguments.days * FAMILIES[case.family].days)
        if day == 0 or FAMILIES[case.family].bill
    ]
    if device:
        moved = (dataclasses.replace(case, device=device) for case in cases if case.on_a_heron)
        cases = list(dict.fromkeys(moved))
    if arguments.calibrations:
        cases = on_real_days(cases, arguments.calibrations)
    texts = [text.lower() for text in arguments.only or [""]]
    return [case for case in cases if any(text in case.name.lower() for text in texts)]


def _run_case(case, known, *, rivals, ours, bills, draws):
    """Return the rivals' rows of one case, of which some may be known already, and our rows."""
    _measures.quiet()
    study, everyday = Study(case, draws), FAMILIES[case.family].bill
    theirs, own = [], []
    for bill in bills if bills and everyday else [everyday]:
        for method in rivals:
            kept = [row for row in known if (row.method, row.bill) == (method, bill)]
            theirs += kept or study.rival(method, bill)
        own += [study.ours(method, bill, options) for method, options in ours.items()]
    return theirs, own


def _run(cases, cache, workers, **settings):
    """Return the rows of all the cases."""
    rows = []
    # Deep cases take longest, and no worker should be left alone with one at the end.
    cases = sorted(cases, key=lambda case: case.family != "deep")
    # Forking a process whose libraries have started threads can deadlock.
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        mapped = pool.map if workers > 1 else map
        found = mapped(partial(_run_case, **settings), cases, map(cache.rows, cases))
        for case, (theirs, own) in zip(tqdm(cases, leave=False), found, strict=True):
            cache.add(case, theirs)
            rows += theirs + own
    return rows


def _check(parser, arguments):
    """Refuse what would otherwise fail only after minutes of work."""
    if min(arguments.days, arguments.workers, arguments.draws) < 1:
        parser.error("--days, --draws and --workers must be 1 or more")
    if min(arguments.bills or [1000]) < 1000:
        parser.error("--bills must be 1000 or more, so that every frame gets shots")
    if arguments.calibrations and not real_pairs(arguments.calibrations):
        parser.error(f"{arguments.calibrations} has no .npz file with calibrations a day apart")
    if arguments.learned and not (path := _learned(arguments)[1]).is_file():
        parser.error(f"--learned needs the file {path}")
    if arguments.learned and (arguments.even_mix or "calibrated" in arguments.families):
        parser.error(
            "--learned replaces the gates' noise, so --even-mix and calibrated cannot apply"
        )
    if arguments.device and not hasattr(fake_provider, f"Fake{arguments.device}"):
        parser.error(f"--device needs a fake backend, but there is no Fake{arguments.device}")
    for path in (arguments.cache, arguments.json, arguments.plot):
        if path and not path.parent.is_dir():
            parser.error(f"there is no folder {path.parent} to write {path.name} in")
    try:
        CLPOptions(**arguments.options)
    except (TypeError, ValueError) as error:
        parser.error(f"--options: {error}")


def main():
    """Print the comparison, and exit with 1 if a target is missed."""
    parser = _parser()
    arguments = parser.parse_args()
    _check(parser, arguments)
    if arguments.statistics:
        print_statistics(arguments.calibrations)
        return
    if not (cases := _cases(arguments)):
        parser.error("no case fits --families and --only")
    draws = min(arguments.draws, 2) if arguments.quick else arguments.draws
    try:
        cache = Cache(arguments.cache, draws)
    except (OSError, ValueError) as error:
        parser.error(f"{arguments.cache} is no cache of this benchmark: {error}")
    named = arguments.methods or OURS

    start = time.perf_counter()
    rows = _run(
        cases,
        cache,
        min(arguments.workers, len(cases)),
        rivals=[method for method in _YARDSTICKS if method in named] or _YARDSTICKS,
        ours={method: OURS[method] | arguments.options for method in OURS if method in named},
        bills=sorted(set(arguments.bills or ())),
        draws=draws,
    )
    all_results = summed_up(rows)
    for results in all_results:
        report.print_summary(results)
        if arguments.details:
            report.print_details(results)
    print(f"{len(cases)} case(s) in {time.perf_counter() - start:.0f} s\n")
    if arguments.json:
        records = [record for each in all_results for record in report.records(each)]
        arguments.json.write_text(json.dumps(records, indent=1))
    if arguments.plot:
        report.plot(all_results, arguments.plot)
    if not (verdict(all_results) or arguments.quick):
        sys.exit(1)
