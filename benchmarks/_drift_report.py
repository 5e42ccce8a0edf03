"""The tables and the picture of the drift benchmark, and its verdict."""

import numpy as np

from benchmarks import _measures
from benchmarks._drift_cases import GROUPS, SMALL
from benchmarks._drift_methods import OURS, PEERS

RATIO_TARGETS = (
    ("packed", "tuned", 10**4, "median", 1.5),
    ("packed", "unmitigated", 10**4, "worst", 1.0),
    ("defaults", "tuned", 10**4, "median", 1.5),
    ("defaults", "unmitigated", 10**4, "worst", 1.0),
    ("defaults", "tuned", 10**5, "median", 1.2),
    ("defaults", "unmitigated", 10**6, "median", 15.0),
    ("defaults", "unmitigated", 10**6, "worst", 7.0),
    ("folded", "tuned", 10**4, "median", 2.5),
    ("folded", "tuned", 10**5, "median", 2.0),
    ("folded", "tuned", 10**6, "median", 1.2),
)
"""Our method, a peer, the bill, a statistic of the peer's error over ours, and its least value."""

COVERAGE_TARGETS = ("packed", "defaults")
"""The methods whose ``stds_total`` must cover the truth at every bill, and not by width alone."""
_LEAST_COVERED, _LEAST_DISTANCE = 0.85, 0.25
_STATISTICS = {"median": np.median, "worst": np.min}


def _select(rows, group, method, bill):
    return {r.case: r for r in rows if (r.group, r.method, r.bill) == (group, method, bill)}


def ratios(rows, group, method, peer, bill):
    """Return the peer's RMS error over the method's, for each case that has both."""
    ours, theirs = _select(rows, group, method, bill), _select(rows, group, peer, bill)
    return [theirs[case].rms / row.rms for case, row in ours.items() if case in theirs]


def coverage(rows, group, method, bill):
    """Return the share of values within two ``stds_total``, and their median distance in it."""
    distances = [d for row in _select(rows, group, method, bill).values() for d in row.distances]
    return (np.mean(np.array(distances) <= 2), np.median(distances)) if distances else None


def print_tables(rows):
    """Print every RMS error, and for each group the ratios and the coverage."""
    bills = sorted({row.bill for row in rows})
    methods = list(dict.fromkeys(row.method for row in rows))
    errors = {}
    for row in rows:
        errors.setdefault((row.case, f"{row.bill:,}"), []).append(f"{row.rms:.4f}")
    _measures.print_table(("RMS error", "shots", *methods), [(*k, *v) for k, v in errors.items()])
    for row in rows:
        if row.failure:
            print(f"{row.case}, {row.method} at {row.bill:,} shots: {row.failure}\n")
        elif row.shots < 0.9 * row.bill:
            print(f"{row.case}, {row.method}: spent only {row.shots:,} of {row.bill:,} shots\n")
    for group in GROUPS:
        lines = []
        for method in (each for each in methods if each in OURS):
            for peer in PEERS:
                found = [ratios(rows, group, method, peer, bill) for bill in bills]
                if all(found):
                    cells = [f"{np.median(each):.2f} ({min(each):.2f})" for each in found]
                    lines.append((method, f"{peer} error / ours: median (worst)", *cells))
            found = [coverage(rows, group, method, bill) for bill in bills]
            if any(found):
                cells = [f"{each[0]:.0%} ({each[1]:.2f})" if each else "-" for each in found]
                lines.append((method, "within 2 stds_total (median distance)", *cells))
        if lines:
            count = len({row.case for row in rows if row.group == group})
            _measures.print_table((group, f"{count} case(s)", *(f"{b:,}" for b in bills)), lines)


def plot(rows, path):
    """Draw the median error of the small Heron cases against the bill, for each method."""
    from matplotlib.figure import Figure

    styles = {
        "unmitigated": ("no mitigation", "0.55", "o:"),
        "runtime": ("folding as at resilience level 2", "#d08a2e", "s--"),
        "tuned": ("tuned folding", "#b5443c", "D--"),
        "defaults": ("qiskit-clp", "#2266b5", "o-"),
        "folded": ("qiskit-clp, max_fold=3", "#12305c", "^-"),
    }
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    ax, bills = figure.subplots(), sorted({row.bill for row in rows})
    for method, (label, colour, style) in styles.items():
        found = [[row.rms for row in _select(rows, SMALL, method, b).values()] for b in bills]
        if all(found):
            ax.loglog(bills, np.median(found, axis=1), style, color=colour, label=label)
    ax.set(xlabel="shots, with all calibration included", ylabel="median RMS error")
    ax.set_title("Simulated Heron devices, a day after their calibration", fontsize="medium")
    ax.grid(alpha=0.3, which="both", linewidth=0.5)
    ax.legend(loc="lower left", fontsize="small")
    figure.savefig(path, dpi=110)


def verdict(rows):
    """Print each target that the rows bear on, and return whether all of those are met."""
    checks = []
    for method, peer, bill, statistic, least in RATIO_TARGETS:
        if found := ratios(rows, SMALL, method, peer, bill):
            value = _STATISTICS[statistic](found)
            checks.append((method, bill, f"{peer} error / ours, {statistic}", value, least))
    for method in COVERAGE_TARGETS:
        for bill in sorted({r.bill for r in rows if (r.group, r.method) == (SMALL, method)}):
            share, distance = coverage(rows, SMALL, method, bill) or (np.nan, np.nan)
            checks.append((method, bill, "share within 2 stds_total", share, _LEAST_COVERED))
            checks.append((method, bill, "median distance in it", distance, _LEAST_DISTANCE))
    lines = [
        (method, f"{bill:,}", what, f"{value:.2f}", least, "met" if value >= least else "MISSED")
        for method, bill, what, value, least in checks
    ]
    if lines:
        _measures.print_table((SMALL, "shots", "target", "found", "least", ""), lines)
    else:
        print("No target bears on this selection.")
    return all(value >= least for *_, value, least in checks)
