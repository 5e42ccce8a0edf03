"""A plan in words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

_SHOWN_LAYOUTS = 4
_SHOWN_QUBITS = 16


def describe(pubs: Sequence[dict[str, Any]], base_pubs: int, jobs: int) -> str:
    """Return what ``print(plan)`` shows, given each PUB's metadata."""
    shots = [pub["total_shots"] for pub in pubs]
    total = "" if None in shots else f", {sum(shots):,} shots in total"
    lines = [f"CLP-ZNE plan: {len(pubs)} PUB(s) as {base_pubs} base PUB(s) in {jobs} job(s){total}"]
    for number, pub in enumerate(pubs):
        lines.append(f"PUB {number}")
        for label, text in _rows(pub):
            lines += textwrap.wrap(
                text, 100, initial_indent=f"  {label:<19}", subsequent_indent=" " * 21
            )
    return "\n".join(lines)


def _rows(pub: dict[str, Any]) -> Iterator[tuple[str, str]]:
    error_sums, weights = pub["error_sums"], pub["weights"]
    yield "strategy", f"{pub['strategy']}: {pub['reason']}"
    single = "with" if pub["single_qubit_errors"] else "without"
    rule = {
        "auto": "auto: the total error exactly; depolarizing, damping and dephasing where it pays"
    }
    yield "channels", f"{rule.get(pub['channels'], pub['channels'])}; {single} one-qubit errors"
    rule = {"auto": "auto: exponential for each Pauli term whose data support it, else linear"}
    yield "extrapolator", rule.get(pub["extrapolator"], pub["extrapolator"])
    yield "readout", _readout(pub)
    if pub["calibration_date"]:
        yield "calibration", f"of {pub['calibration_date']}"
    if pub["depth"] is not None:
        yield "depth", f"{pub['depth_before']} before, and up to {pub['depth']} as submitted"
    if pub["qpu_seconds"] is not None:
        yield "QPU time", f"about {pub['qpu_seconds']:.1f} s"
    if pub["cycles"]:
        yield "layouts", f"{len(weights)}: the rotations round {len(pub['cycles'])} cycles"
        for cycle in pub["cycles"]:
            yield "", _qubits(cycle)
    else:
        yield "layouts", f"{len(weights)}; those of most weight:" if len(weights) > 1 else "1"
        for row in sorted(range(len(weights)), key=lambda i: -abs(weights[i]))[:_SHOWN_LAYOUTS]:
            yield "", f"{weights[row]:+.3f} on {_qubits(pub['layouts'][row])}"
    yield "packing", pub["packing"]
    yield "probes", pub["probes"]
    yield "sampling overhead", f"{pub['sampling_overhead']:.3g}"
    yield "total shots", _shots(pub)
    yield "error sum", f"{min(error_sums):.3g} to {max(error_sums):.3g} a layout"
    yield "uncancelled", f"{pub['uncancelled']:.1%} of the quietest layout's first-order error"
    yield "second-order bias", f"at most {pub['bias_bound']:.2g} of the largest two-fault effect"
    yield from (("note", note) for note in pub["notes"])
    yield from (("WARNING", warning) for warning in pub["warnings"])


def _qubits(qubits: Sequence[int]) -> str:
    more = ", ..." if len(qubits) > _SHOWN_QUBITS else ""
    return f"[{', '.join(map(str, qubits[:_SHOWN_QUBITS]))}{more}]"


def _shots(pub: dict[str, Any]) -> str:
    if pub["total_shots"] is None:
        exact = pub["target_precision"] == 0
        return "none: exact values" if exact else "the base estimator's default on each layout"
    text = f"{pub['total_shots']:,} over {pub['settings']} setting(s)"
    if pub["target_precision"]:
        text += f", for precision {pub['target_precision']:.3g}"
    if pub["headroom"] > 1.005:
        text += f"; includes a factor of {pub['headroom'] ** 2:.2f} for undoing decay"
    return text


def _readout(pub: dict[str, Any]) -> str:
    if pub["readout"] == "rescale":
        return "corrected by us"
    return {
        "mitigated": "corrected by the base estimator, and checked by us in the same job",
        "absent": "the base estimator has no readout error to correct",
        "unknown": "left alone: any readout error that the base estimator leaves stays",
    }.get(pub["base_readout"], "left alone: readout error stays in the values")
