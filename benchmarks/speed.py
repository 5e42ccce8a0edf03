"""Speed targets, each measured against its reference in the same run."""

import functools
import itertools
import statistics
import subprocess
import sys
import time
import tracemalloc

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import n_local
from qiskit.transpiler import generate_preset_pass_manager

from benchmarks import _circuits, _devices, _measures
from benchmarks._circuits import grid_circuit
from qiskit_clp import CLPEstimator
from qiskit_clp._demo.workloads import ring_circuit, spin_glass
from qiskit_clp.simulation import ExactEstimator, NClusterBackend
from qiskit_clp.transpiler import SelectCycles

PAPER = {"cycles": _devices.PAPER_CYCLES, "channels": "infidelity", "extrapolator": "linear"}


def seconds(action, repeats):
    """Return the median time of ``action``."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return statistics.median(times)


def expansion_rows(repeats, quick):
    """A PUB over the ring's 24 layouts, against transpiling it for each.

    Cold is the first plan of a new estimator, and warm is a repeated one.
    """
    backend = _devices.fake("Torino")
    estimator = CLPEstimator(ExactEstimator(backend), options=PAPER)

    def pub_of(layers=3, observables=1, sets=1):
        circuit = n_local(12, ["rx", "rz"], "cz", "circular", reps=layers)
        glasses = [[spin_glass(12, seed)] for seed in range(observables)]
        return circuit, glasses, np.ones((sets, circuit.num_parameters))

    def warm(**size):
        pub = pub_of(**size)
        estimator.plan([pub, pub])
        return seconds(lambda: estimator.plan([pub]).pubs, 5)

    def cold(layers):
        pub, fresh = pub_of(layers), CLPEstimator(ExactEstimator(backend), options=PAPER)
        return seconds(lambda: fresh.plan([pub]).pubs, 1)

    def transpile_each(circuit, observables, _):
        for layout in layouts:
            out = generate_preset_pass_manager(1, backend, initial_layout=layout).run(circuit)
            observables[0][0].apply_layout(out.layout)

    layouts = estimator.plan([pub_of()]).metadata[0]["layouts"]
    for layers in (3,) if quick else (3, 30):
        pub = pub_of(layers)
        # A machine's speed wanders, so the three take turns.
        rounds = [
            (seconds(lambda pub=pub: transpile_each(*pub), 1), cold(layers), warm(layers=layers))
            for _ in range(3 * repeats - 2)
        ]
        theirs, *times = np.median(rounds, axis=0)
        for name, ours, goal in zip(("cold", "warm"), times, (5, 10), strict=True):
            figure = (
                f"{theirs / ours:.1f} times ({1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms)"
            )
            yield f"expanding {layers} layers, {name}", figure, f">= {goal}", theirs > goal * ours
    for name, larger in (
        ("gates", {"layers": 30}),
        ("observables", {"observables": 10}),
        ("parameter sets", {"sets": 10}),
    ):
        growth = warm(**larger) / warm()
        yield f"ten times the {name}", f"{growth:.1f} times", "<= 10 times", growth <= 10


def first_plan(device, pub):
    """Plan with nothing cached."""
    CLPEstimator(ExactEstimator(_devices.fake(device).target)).plan([pub])


def planning_rows(repeats, quick):
    """The time and the peak of allocated memory of first plans."""
    cases = [("12-qubit ring", (ring_circuit(), spin_glass(12)), 1)]
    for size, most in () if quick else ((12, 1), (50, 5), (100, 20)):
        pub = _circuits.shallow_chain(size), _circuits.local_terms(size)
        cases.append((f"{size}-qubit chain", pub, most))
    for device in ("Torino",) if quick else ("Fez", "Kingston"):
        for name, pub, most in cases:
            taken = seconds(functools.partial(first_plan, device, pub), min(repeats, 3))
            tracemalloc.start()
            first_plan(device, pub)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            figure, met = f"{taken:.2f} s, {peak / 1e6:.0f} MB", taken < most and peak < 1e9
            yield f"first plan, {name} on {device}", figure, f"< {most} s, < 1 GB", met


def cycle_rows(repeats, quick):
    """Cycle searches, with nothing cached."""
    dense = QuantumCircuit(30)
    dense.cz(*zip(*itertools.combinations(range(30), 2), strict=True))
    trap = NClusterBackend(1, 56).target
    cases = (
        ("12-cycles on Miami", _devices.fake("Miami").target, ring_circuit()),
        ("5 x 6 grid in a trap of 56", trap, grid_circuit(5, 6)),
        ("all pairs of 30 in a trap of 56", trap, dense),
    )
    for name, target, circuit in cases[: 1 if quick else None]:
        select = SelectCycles(target, {"channels": "infidelity"})
        taken = seconds(lambda select=select, circuit=circuit: select(circuit), repeats)
        yield f"cycle search, {name}", f"{taken:.2f} s", "< 2 s", taken < 2


def import_rows(repeats, quick):
    """What ``import qiskit_clp`` adds to ``import qiskit``, in a new process."""

    def added(before, after):
        script = (
            "from time import process_time as now\n"
            f"a = now(); {before}; b = now(); {after}; print((now() - b) / (b - a))"
        )
        runs = [subprocess.check_output([sys.executable, "-c", script]) for _ in range(repeats)]
        return statistics.median(map(float, runs))

    share = added("import qiskit", "import qiskit_clp")
    yield "import, on top of Qiskit's", f"{share:.1%}", "< 10%", share < 0.1
    if quick:
        return
    # The estimator itself loads on first use.
    share = added("import qiskit.primitives", "from qiskit_clp import CLPEstimator")
    yield "CLPEstimator, on top of qiskit.primitives", f"{share:.1%}", "", ""


def main():
    """Print the table."""
    quick = _measures.parser(__doc__).parse_args().quick
    groups = expansion_rows, planning_rows, cycle_rows, import_rows
    rows = [row for rows in groups for row in rows(1 if quick else 5, quick)]
    _measures.print_table(("measure", "figure", "target", "met"), rows)


if __name__ == "__main__":
    main()
