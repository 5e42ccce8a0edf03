"""What it costs to submit the README's job through the runtime's client, which a Session bills.

The service is the tests' stand-in. A time is that of the processor, from ``run`` until the request
is encoded. Each row has a new process, whose peak of memory it gives. It does not run on Windows.
"""

import json
import multiprocessing
import resource
import sys
import time

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import EstimatorV2, RuntimeEncoder, SamplerV2

from benchmarks import _devices, _measures
from qiskit_clp import CLPEstimator
from tests.stand_in import StandIn

PRECISION = 0.004
MOST_TIMES = 3
MOST_MEGABYTES = 650
"""What release 0.3 took through the estimator."""
MOST_REPEAT_SECONDS = 1


class Mailbox(StandIn):
    """A service that reads no request, so that all the time and memory are the client's."""

    received = 0

    def _submit(self, program_id, params, limit):
        self.received += len(json.dumps(params, cls=RuntimeEncoder))
        return {"id": f"job-{self.calls['submit']}", "backend": self.name}


def quench(field=0.3, coupling=0.6):
    """Return the README's circuit and observable."""
    circuit = QuantumCircuit(6)
    for _ in range(6):
        circuit.rx(field, range(6))
        circuit.rzz(coupling, range(5), range(1, 6))
    return circuit, SparsePauliOp("IIZZII")


def level_2(backend, precision):
    """The runtime's own mitigation. The transpiler's time is not counted."""
    circuit, observable = quench()
    placed = transpile(circuit, backend, seed_transpiler=0)
    pub = placed, observable.apply_layout(placed.layout)
    return lambda: EstimatorV2(backend, {"resilience_level": 2}).run([pub], precision=precision)


def first(backend, precision, base=SamplerV2):
    """Our first run, planning included."""
    return lambda: twirled(CLPEstimator(base(backend)).run([quench()], precision))


def on_the_estimator(backend, precision):
    """The same through the runtime's estimator."""
    return first(backend, precision, EstimatorV2)


def repeat(backend, _):
    """Our second run of a circuit with parameters, at the default precision."""
    estimator = CLPEstimator(SamplerV2(backend))
    pub = quench(Parameter("a"), Parameter("b"))
    estimator.run([(*pub, [0.3, 0.6])])
    return lambda: twirled(estimator.run([(*pub, [0.35, 0.55])]))


def twirled(job):
    """Make sure that the job is the one that the targets are about."""
    assert job.plan.metadata[0]["twirl"].startswith("yes")


def measure(prepare, device, precision):
    """Return the seconds, the peak megabytes and the megabytes sent."""
    _measures.quiet()
    cloud = Mailbox(_devices.fake(device))
    cloud.backend.target  # noqa: B018
    submit = prepare(cloud.backend, precision)
    start, before = time.process_time(), cloud.received
    submit()
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        seconds,
        peak / (1e6 if sys.platform == "darwin" else 1e3),
        (cloud.received - before) / 1e6,
    )


def main():
    """Print the table."""
    kinds = level_2, first, repeat, on_the_estimator
    if quick := _measures.parser(__doc__).parse_args().quick:
        found = [measure(kind, "LagosV2", 0.05) for kind in kinds]
    else:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            found = pool.starmap(measure, [(kind, "Fez", PRECISION) for kind in kinds], chunksize=1)
    theirs, ours, again, _ = found
    times = ours[0] / theirs[0]
    names = (
        "the runtime's level 2",
        "ours, on the sampler",
        "a repeat, at the default precision",
        "ours, on the estimator",
    )
    verdicts = (
        ("", ""),
        (
            f"<= {MOST_TIMES} times, < {MOST_MEGABYTES} MB",
            times <= MOST_TIMES and ours[1] < MOST_MEGABYTES,
        ),
        (f"< {MOST_REPEAT_SECONDS} s", again[0] < MOST_REPEAT_SECONDS),
        ("", ""),
    )
    rows = [
        (name, f"{seconds:.2f}", f"{seconds / theirs[0]:.1f}", f"{peak:.0f}", f"{sent:.1f}", *met)
        for name, (seconds, peak, sent), met in zip(names, found, verdicts, strict=True)
    ]
    header = "submission", "seconds", "times", "peak MB", "MB sent", "target", "met"
    shown = slice(-2 if quick else None)  # The targets are for a large device.
    _measures.print_table(header[shown], [row[shown] for row in rows])


if __name__ == "__main__":
    main()
