"""Vary each fitted constant, and show how far that moves the tuning cases of the drift benchmark.

Each constant is divided and then multiplied by a factor. The table gives the error over that of the
unchanged constants, as a geometric mean over the cases, and the share of values within two
stds_total. The row "another seed" draws other frames and shots on the same devices, which is the
benchmark's noise. A constant that moves neither figure by more than that has not earned its place.

Every row runs all chosen cases twice, so name the constants and narrow the cases. The constants of
probes act only with --options '{"references": false}'.
"""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np

from benchmarks import _measures
from benchmarks.drift.cases import EVERYDAY, FAMILIES, QUICK, TUNING
from benchmarks.drift.methods import OURS, Study
from qiskit_clp._design import fitted

NAMES = [name for name in vars(fitted) if name.isupper()]


def scaled(value, factor):
    """Return a number, or each number of a tuple or a dictionary, times a factor."""
    if isinstance(value, dict):
        return {key: each * factor for key, each in value.items()}
    return tuple(each * factor for each in value) if isinstance(value, tuple) else value * factor


def measured(cases, options, name=None, factor=1.0, seed=0):
    """Return ``[2, case]``: the RMS error, and the share of values within two ``stds_total``.

    Args:
        cases: The cases to run.
        options: Our estimator's options.
        name: The constant to vary, if any.
        factor: The factor on it.
        seed: Picks the frames and the shots.
    """
    _measures.quiet()
    varied = {name: scaled(getattr(fitted, name), factor)} if name else {}
    with mock.patch.dict(vars(fitted), varied):
        rows = [
            Study(case, draws=4).ours(seed, FAMILIES[case.family].bill, options | {"seed": seed})
            for case in cases
        ]
    return np.array(
        [(row.rms, np.mean(np.less_equal(row.distances or [np.inf], 2))) for row in rows]
    ).T


def _parser():
    parser = _measures.parser(__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="constants of fitted.py; all by default")
    add("--factor", type=float, default=1.5, help="divides and multiplies each")
    add("--families", nargs="+", choices=EVERYDAY, default=["small"], help="small, by default")
    add("--only", nargs="+", metavar="TEXT", default=[""], help="cases whose name holds any")
    add("--method", choices=OURS, default="defaults", help="with or without folds")
    add("--options", type=json.loads, default={}, metavar="JSON", help="added to that method's")
    add("--workers", type=int, default=2, help="the number of processes")
    return parser


def main():
    """Print a row for each constant."""
    parser = _parser()
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(NAMES)):
        parser.error(f"fitted.py has no {', '.join(unknown)}. It has {', '.join(NAMES)}.")
    if arguments.factor <= 1 or arguments.workers < 1:
        parser.error("--factor must be above 1, and --workers 1 or more")
    cases = [
        case
        for case in (QUICK if arguments.quick else TUNING)
        if case.family in arguments.families
        and any(text.lower() in case.name.lower() for text in arguments.only)
    ]
    if not cases:
        parser.error("no case fits --families and --only")
    names = arguments.names or (["INJECTED_DECAY"] if arguments.quick else NAMES)
    options = OURS[arguments.method] | arguments.options
    factors = 1 / arguments.factor, arguments.factor
    runs = [(None, 1.0, 0), (None, 1.0, 1), *((name, f, 0) for name in names for f in factors)]
    # Forking a process whose libraries have started threads can deadlock.
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        mapped = map if arguments.quick or arguments.workers == 1 else pool.map
        found = list(mapped(measured, *zip(*((cases, options, *run) for run in runs), strict=True)))
    cells = [
        f"{np.exp(np.log(errors / found[0][0]).mean()):.2f}, {within.mean():.0%}"
        for errors, within in found
    ]
    rows = [("as they are", "", cells[0], ""), ("another seed", "", cells[1], "")]
    rows += zip(names, (getattr(fitted, n) for n in names), cells[2::2], cells[3::2], strict=True)
    _measures.print_table(("constant", "value", "divided: error, in 2 bars", "multiplied"), rows)


if __name__ == "__main__":
    main()
