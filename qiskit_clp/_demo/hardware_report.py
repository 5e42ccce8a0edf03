"""The report of a hardware run, in Markdown.

Plans, results and usage are keyed by *method*, one of the four ways of running the circuits that
``_LEGEND`` describes. Arrays ``[observable]`` list the observables of all circuits in turn.
"""

from __future__ import annotations

import html
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_clp._demo.baseline import seconds_of, shots_of
from qiskit_clp._demo.hardware_study import CHAINS, known_values
from qiskit_clp._plan import CLPPlan
from qiskit_clp._version import __version__

_LEGEND = """\
- **unmitigated** gives all shots to the quietest layout.
- **unpacked** mitigates with one layout in each circuit.
- **packed** runs several layouts side by side in each circuit.
- **probed** is the default: packed, with some of its shots spent on measuring the noise.

Readout error is corrected in all four. The error is the RMS distance from the known values. Error
bars are `stds_total` for the mitigated values, and shot noise for the unmitigated ones. Each figure
comes from one run, so differences below the error bars mean little. The estimate is the plan's QPU
time. The usage is what IBM reports for the jobs that are listed below; `--resume` asks again."""
"""The text under the table that compares the methods."""
_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])")
"""What Markdown acts on within a line. An underscore inside a word is only text."""


class Values(NamedTuple):
    """What one method gave for the observables of all circuits.

    Attributes:
        evs: ``[observable]``, the expectation values.
        bars: ``[observable]``, their error bars, each one standard deviation.
    """

    evs: np.ndarray
    bars: np.ndarray

    @classmethod
    def of(cls, name: str, result: PrimitiveResult) -> Values:
        """Join the PUBs of a result. Unmitigated values claim no more than their shot noise."""
        fields = "evs", "stds" if name == "unmitigated" else "stds_total"
        return cls(*(np.concatenate([pub.data[field] for pub in result]) for field in fields))


def overview(
    plans: Mapping[str, CLPPlan],
    results: Mapping[str, PrimitiveResult],
    usage: Mapping[str, float | None],
) -> str:
    """Return the table that compares the methods by their error, error bars, shots and QPU time.

    Args:
        plans: The plan of every method.
        results: The result of each method that has one.
        usage: The QPU seconds that every method was charged, or ``None`` where not known.
    """
    known, rows = np.concatenate(known_values()), []
    for name, plan in plans.items():
        scores = ["no result", "", ""]
        if name in results:
            evs, bars = Values.of(name, results[name])
            covered = int((np.abs(evs - known) <= 2 * bars).sum())
            scores = [f"{_rms(evs - known):.4f}", f"{_rms(bars):.4f}", f"{covered} of {len(known)}"]
        used = "not known" if usage[name] is None else f"{usage[name]:.1f} s"
        rows.append([name, *scores, f"{shots_of(plan):,}", f"{seconds_of(plan):.1f} s", used])
    header = ["method", "error", "error bar", "within 2 bars", "shots", "QPU estimate", "QPU usage"]
    return _table(header, rows)


def report(
    plans: Mapping[str, CLPPlan],
    results: Mapping[str, PrimitiveResult],
    failures: Mapping[str, str],
    usage: Mapping[str, float | None],
) -> str:
    """Return the whole report.

    Args:
        plans: The plan of every method, with the ids of its jobs.
        results: The result of each method that has one.
        failures: Why each of the other methods has no result.
        usage: The QPU seconds that every method was charged, or ``None`` where not known.
    """
    known = np.concatenate(known_values())
    values = {name: Values.of(name, result) for name, result in results.items()}
    labels = [
        f"Z{q} of {size} qubits, {steps} steps" for size, steps in CHAINS for q in range(size)
    ]
    by_observable = [
        [label, f"{known[n]:+.4f}", *(f"{v[n]:+.4f} +/- {b[n]:.4f}" for v, b in values.values())]
        for n, label in enumerate(labels)
    ]
    jobs = [
        [
            name,
            ", ".join(filter(None, plan.job_ids)),
            plan.metadata[0]["calibration_date"] or "not known",
            ", ".join(str(len(pub["layouts"])) for pub in plan.metadata),
            ", ".join(str(max(map(len, pub["experiments"]))) for pub in plan.metadata),
            f"{sum(pub['calibration_shots'] for pub in plan.metadata):,}",
        ]
        for name, plan in plans.items()
    ]
    problems = [f"- {name} has no result: {_plain(text)}" for name, text in failures.items()]
    problems += [
        f"- {name}, {size} qubits: {_plain(text)}"
        for name, result in results.items()
        for (size, _), pub in zip(CHAINS, result, strict=True)
        for text in pub.metadata["clp"]["warnings"]
    ]
    first = next(iter(plans.values())).metadata[0]
    packages = ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-ibm-runtime"))
    header = ["method", "job ids", "calibration", "layouts", "most copies", "characterisation"]
    parts = [
        f"# qiskit-clp on {_plain(first['backend'])}",
        "The circuits are Trotterised Ising chains, and the known values come from a statevector.",
        overview(plans, results, usage),
        _LEGEND,
        "## Crosstalk between copies",
        _crosstalk(plans, values, known),
        "## Values",
        _table(["observable", "known", *values], by_observable),
        "## Warnings",
        "\n".join(problems) or "There were none.",
        "## Jobs",
        _table(header, jobs),
        f"Planned by qiskit-clp {_plain(first['version'])}. Written on "
        f"{datetime.now(timezone.utc):%Y-%m-%d at %H:%M} UTC by qiskit-clp {__version__}, with "
        f"{packages} and Python {platform.python_version()}.",
    ]
    return "\n\n".join(parts) + "\n"


def crosstalk_verdict(unpacked: Values, packed: Values, known: np.ndarray) -> str:
    """Say whether packing has changed the share of the known signal that the values recover.

    That share is the slope of a least-squares line through the origin, of the measured values
    against the known ones. A change counts if it exceeds two error bars.

    Args:
        unpacked: The mitigated values with one layout in each circuit.
        packed: The mitigated values with several layouts side by side in each circuit.
        known: ``[observable]``, the noiseless values.
    """
    share = known / (known @ known)
    difference = share @ (packed.evs - unpacked.evs)
    # The values of one circuit share their shots and their drift, so their bars add in full.
    splits = np.cumsum([size for size, _ in CHAINS])[:-1]
    sums = [
        part.sum()
        for each in (unpacked, packed)
        for part in np.split(np.abs(share) * each.bars, splits)
    ]
    bar = float(np.linalg.norm(sums))
    found = (
        f"The packed values recover {share @ packed.evs:.1%} of the known signal, and the unpacked "
        f"ones {share @ unpacked.evs:.1%}. The difference is {difference:+.1%} +/- {bar:.1%}."
    )
    if abs(difference) <= 2 * bar:
        return (
            f"{found} That is within two error bars, so this run shows no harm from crosstalk. It "
            f"cannot rule out a loss of up to {2 * bar - difference:.1%} of the signal; a larger "
            "`--seconds` narrows the part of that which is shot noise."
        )
    if difference < 0:
        return (
            f"{found} That is a loss of more than two error bars, as crosstalk would cause. Repeat "
            "the run; if the loss stays, raise the option `buffer` or use `packing=False`."
        )
    return (
        f"{found} The packed values are larger by more than two error bars. Drift can do that, and "
        "so can crosstalk that falls mostly on the noisy layouts. Repeat the run."
    )


def _crosstalk(
    plans: Mapping[str, CLPPlan], values: Mapping[str, Values], known: np.ndarray
) -> str:
    """Return the report's section on crosstalk: the verdict, or why the run allows none.

    Args:
        plans: The plan of every method.
        values: The values of each method that has a result.
        known: ``[observable]``, the noiseless values.
    """
    if not {"unpacked", "packed"} <= values.keys():
        return "This needs both the unpacked and the packed result, and one is missing."
    if any(max(map(len, pub["experiments"])) == 1 for pub in plans["packed"].metadata):
        return "Not every circuit could be packed on this device, so this run does not test it."
    if any(len(pub["layouts"]) == 1 for pub in plans["unpacked"].metadata):
        return "Not every circuit could be mitigated unpacked, so there is nothing to compare with."
    return (
        "Copies that disturb each other add noise that the calibration does not report. What the "
        "weights do not cancel of it shows as a difference between packed and unpacked values. The "
        "two runs also differ in their layouts and their time, so drift can look the same.\n\n"
        + crosstalk_verdict(values["unpacked"], values["packed"], known)
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _plain(text: str) -> str:
    """Return text from a service, an error or a file as one line that Markdown shows as it is."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return html.escape(_MARKUP.sub(r"\\\g<0>", line), quote=False)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table with aligned columns, whose cells are escaped by ``_plain``."""
    cells = [list(map(_plain, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
