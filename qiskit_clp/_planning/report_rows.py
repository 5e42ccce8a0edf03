"""What a plan has to tell, as labelled rows of plain text.

The rows are made from ``plan.metadata``, which has one dictionary for each PUB.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_clp._design import fitted

WARNING = "WARNING"
"""The label of a row that holds a warning."""

_SHOWN_PUBS = 6
"""The most PUBs that get a row of their own.

It also bounds the rows under one label and the ranges of PUBs that a row names, except for
warnings.
"""

_Info = dict[str, Any]
"""The metadata of one PUB."""
_Pubs = dict[int, _Info]
"""The metadata of some PUBs, by their numbers."""
Row = tuple[str, str]
"""A label, and its text."""


class Section(NamedTuple):
    """A heading, and its rows."""

    title: str
    rows: list[Row]


def sections(metadata: Sequence[_Info], base_pubs: int, jobs: int) -> list[Section]:
    """Return a plan's report: its cost and warnings, how it is run, and a list of the PUBs.

    The list is left out unless several PUBs run.

    Args:
        metadata: What the plan says of each of the user's PUBs.
        base_pubs: The number of circuits that are submitted, probes and references included.
        jobs: The number of jobs that hold those circuits.
    """
    pubs = dict(enumerate(metadata))
    running = {number: pub for number, pub in pubs.items() if pub["experiments"]}
    title = f"CLP-ZNE plan for {counted(len(pubs), 'PUB')}"
    if metadata:
        first = metadata[0]
        title += f" on {first['backend']}" if first["backend"] else ""
        title += f", with {first['base_estimator']}"
    warnings = _grouped(WARNING, pubs, len(pubs), lambda pub: pub["warnings"], most=None)
    notes = _grouped("note", pubs, len(pubs), lambda pub: pub["notes"])
    if not running:
        why = "none: no value depends on a measurement, so nothing is run"
        return [Section(title, [("shots", why), *warnings, *notes])]

    def each(label: str, text: Callable[[_Info], str]) -> list[Row]:
        return _grouped(label, running, len(running), lambda pub: [text(pub)])

    circuits = f"{counted(base_pubs, 'circuit')} in all"
    if probes := base_pubs - sum(len(pub["experiments"]) for pub in metadata):
        circuits += f", of which {probes:,} for characterisation"
    cost = [
        ("shots", _shots(running)),
        ("QPU time", _time(running)),
        ("jobs", f"{jobs:,}, with {circuits}"),
        ("depth", _depth(running.values())),
        ("expected error", _expected_error(running.values())),
    ]
    if constant := sorted(pubs.keys() - running.keys()):
        cost.append(("not run", f"{_pub_names(constant)}: no value depends on a measurement"))
    method = [
        *each("readout error", _readout),
        *each("packing", lambda pub: pub["packing"]),
        *each("probes", lambda pub: pub["probes"]),
        *each("references", lambda pub: pub["references"]),
        *each("injection", lambda pub: pub["injection"]),
        *each("twirling", lambda pub: pub["twirl"]),
        *each("folds", _folds),
        *each("calibration", lambda pub: pub["calibration_date"] or "its date is not known"),
        *notes,
        *each("strategy", lambda pub: f"{pub['strategy']}: {pub['reason']}"),
        ("layouts", _layouts(running.values())),
        ("sampling overhead", _overhead(running.values())),
    ]
    found = [Section(title, [*cost, *warnings]), Section("How it is run", method)]
    if len(running) > 1:
        found.append(_by_pub(running))
    return found


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as ``2 jobs``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Return a time as text, in seconds, minutes or hours, whichever suits its length."""
    if seconds >= 7200:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 120 else f"{seconds:.1f} s"


def _grouped(
    label: str,
    pubs: _Pubs,
    pub_count: int,
    texts: Callable[[_Info], Iterable[str]],
    most: int | None = _SHOWN_PUBS,
) -> list[Row]:
    """Return one row for each distinct text, which names its PUBs unless it holds for all.

    Args:
        label: The label of every row.
        pubs: The PUBs to describe.
        pub_count: The number of PUBs that counts as all.
        texts: Gives the texts of one PUB.
        most: With several PUBs, the most rows to show before one that counts the rest. ``None``
            shows every row, and names every PUB.
    """
    concerned: dict[str, list[int]] = {}
    for number, pub in pubs.items():
        for text in dict.fromkeys(texts(pub)):
            concerned.setdefault(text, []).append(number)
    rows = [
        (label, text if len(numbers) == pub_count else f"{_pub_names(numbers, not most)}: {text}")
        for text, numbers in concerned.items()
    ]
    if most and len(pubs) > 1 and len(rows) > most:
        rows[most:] = [(label, f"{len(rows) - most:,} more are in plan.metadata")]
    return rows


def _pub_names(numbers: Sequence[int], in_full: bool = False) -> str:
    """Name PUBs by ranges of their rising numbers, such as ``PUBs 0-3, 7``.

    Unless ``in_full`` is set, the PUBs beyond the first few ranges are only counted.
    """
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    shown = runs if in_full else runs[:_SHOWN_PUBS]
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in shown)
    if rest := len(numbers) - sum(map(len, shown)):
        text += f" and {rest:,} more"
    return f"PUB{'s' if len(numbers) > 1 else ''} {text}"


def _span(values: Iterable[float], style: str) -> str:
    """Return ``least to largest`` in the format ``style``, or one number if both read the same."""
    ordered = sorted(values)
    low, high = format(ordered[0], style), format(ordered[-1], style)
    return low if low == high else f"{low} to {high}"


def _shots(pubs: _Pubs) -> str:
    """Describe the shots, apart for the PUBs whose shots are counted, exact or not known."""
    billed = {number: pub for number, pub in pubs.items() if pub["total_shots"]}
    exact = [n for n, pub in pubs.items() if n not in billed and pub["target_precision"] == 0]
    unknown = sorted(pubs.keys() - billed.keys() - set(exact))
    parts = []
    if billed:
        total = sum(pub["total_shots"] for pub in billed.values())
        shared = sum(pub["calibration_shots"] or 0 for pub in billed.values())
        count = f"{shared:,}" if shared else "none"
        text = f"{total:,} in total, of which {count} characterise the noise"
        if precisions := [p for pub in billed.values() if (p := pub["target_precision"])]:
            text += f", for precision {_span(precisions, '.3g')}"
        parts.append((list(billed), text))
    if exact:
        parts.append((exact, "none: the values are exact"))
    if unknown:
        parts.append((unknown, "not known: give every PUB a precision to have them counted"))
    if len(parts) == 1:
        return parts[0][1]
    return "; ".join(f"{_pub_names(numbers)}: {text}" for numbers, text in parts)


def _time(pubs: _Pubs) -> str:
    """Describe the estimated QPU time of the PUBs for which it is known."""
    if all(pub["target_precision"] == 0 for pub in pubs.values()):
        return "none: exact values need a simulator"
    known = {number: pub["qpu_seconds"] for number, pub in pubs.items() if pub["qpu_seconds"]}
    if not known:
        return "not known"
    text = f"about {duration(sum(known.values()))} on a device"
    return text if len(known) == len(pubs) else f"{text}, for {_pub_names(list(known))} alone"


def _depth(pubs: Iterable[_Info]) -> str:
    """Describe the depth of the circuits before planning, and as they are submitted."""
    if not (known := [pub for pub in pubs if pub["depth"] is not None]):
        return "not recorded in this plan"
    before = _span((pub["depth_before"] for pub in known), ",")
    return f"{before} before, and up to {max(pub['depth'] for pub in known):,} as submitted"


def _expected_error(pubs: Iterable[_Info]) -> str:
    """Describe the forecast error of the observables and of a typical term, and what it omits."""
    if not (known := [pub for pub in pubs if pub["expected_error"] is not None]):
        return "not recorded in this plan"
    after = _span((pub["expected_error"] for pub in known), ".2g")
    own = _span((error for pub in known for error in _observable_errors(pub)), ".2g")
    before = _span((pub["expected_error_unmitigated"] for pub in known), ".2g")
    counts = "It leaves out readout error"
    if any(pub["target_precision"] is None and not pub["total_shots"] for pub in known):
        counts += ", and shot noise where no precision is given"
    elif any(pub["total_shots"] for pub in known):
        counts = "It includes shot noise, but not readout error"
    return (
        f"{own} for your observables, in their units. That is {after} for each Pauli term of size "
        f"{fitted.TYPICAL_TERM}, against {before} without mitigation. This is a rough "
        f"forecast. {counts}."
    )


def _observable_errors(pub: _Info) -> list[float]:
    """Return the least and the largest forecast among a PUB's observables that are not constant."""
    errors = np.ravel(pub["expected_observable_errors"])
    errors = errors[errors > 0]
    return [errors.min(), errors.max()] if errors.size else [0.0]


def _readout(pub: _Info) -> str:
    """Say who corrects a PUB's readout error, if anyone does."""
    if pub["readout"] == "rescale":
        return "corrected by qiskit-clp"
    return {
        "mitigated": "corrected by the base estimator, and checked in the same job",
        "absent": "this simulation has none, so there is nothing to correct",
        "unknown": "left alone: it stays in the values unless the base estimator corrects it",
    }.get(pub["base_readout"], "NOT corrected: it stays in the values")


def _folds(pub: _Info) -> str:
    """Say whether a PUB's gates are folded, and by which factors."""
    if (factors := sorted(set(pub["folds"]))) == [1]:
        return "no: no gate is repeated to raise its noise"
    return f"yes: gates are repeated, for noise factors of {', '.join(f'{f:.3g}' for f in factors)}"


def _layouts(pubs: Iterable[_Info]) -> str:
    """Describe how many distinct layouts each PUB runs on."""
    counts = [len(set(map(tuple, pub["layouts"]))) for pub in pubs]
    what = "placement" if max(counts) == 1 else "placements"
    return f"{_span(counts, ',')} {what} of {'the' if len(counts) == 1 else 'each'} circuit"


def _overhead(pubs: Iterable[_Info]) -> str:
    """Describe the range of the PUBs' sampling overheads."""
    figure = _span((pub["sampling_overhead"] for pub in pubs), ".3g")
    return f"{figure} times the shots of a plain run of the same precision, characterisation aside"


def _by_pub(pubs: _Pubs) -> Section:
    """Return a section with one row for each PUB, or for the few that take the most shots."""

    def cells(pub: _Info) -> Iterator[str]:
        if pub["total_shots"]:
            yield counted(pub["total_shots"], "shot")
        if pub["depth"] is not None:
            yield f"depth {pub['depth']:,}"
        if pub["expected_error"] is not None:
            yield f"error {_span(_observable_errors(pub), '.2g')}"
        yield f"overhead {pub['sampling_overhead']:.3g}"

    dearest = sorted(pubs, key=lambda number: -(pubs[number]["total_shots"] or 0))[:_SHOWN_PUBS]
    rows = [(f"PUB {number}", ", ".join(cells(pubs[number]))) for number in sorted(dearest)]
    if len(pubs) <= _SHOWN_PUBS:
        return Section("Each PUB", rows)
    rest = f"the other {len(pubs) - len(rows):,} are in plan.metadata"
    return Section(f"The {len(rows)} PUBs that take the most shots; {rest}", rows)
