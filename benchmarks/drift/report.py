"""The tables, the records and the picture of the drift benchmark."""

import dataclasses
import math

import numpy as np

from benchmarks import _measures
from benchmarks.drift.cases import FAMILIES

_STYLES = {
    "unmitigated": ("no mitigation", "0.55", "o:"),
    "mean": ("packed mean", "0.75", "x:"),
    "line": ("packed line", "#d8b365", "v--"),
    "exponential": ("packed exponential", "#d08a2e", "s--"),
    "folding": ("packed folding", "#b5443c", "D--"),
    "floor": ("floor", "0.2", "_-."),
    "defaults": ("qiskit-clp", "#2266b5", "o-"),
    "folded": ("qiskit-clp, max_fold=3", "#12305c", "^-"),
}


def print_summary(results):
    """Print each method's median error, its ratios to two rivals, and how our error bars fare."""
    lines, cases = [], max(map(len, results.rows.values()))
    for method in results.rows:
        share, distance = results.coverage(method)
        (silent, by_chance), alarms = results.silent_misses(method), results.false_alarms(method)
        lines.append(
            (
                method,
                results.setting(method),
                f"{results.median(method):.4f}",
                _median_and_worst(results.ratios("unmitigated", method), min),
                _median_and_worst(results.ratios(method, "folding"), max),
                _median_and_worst(results.over_forecast(method), max),
                "" if share is None else f"{share:.0%} ({distance:.2f})",
                "" if silent is None else f"{silent:.1%} ({by_chance:.1%})",
                "" if alarms is None else f"{alarms:.1%}",
            )
        )
    print(f"{results.title}, {cases} case(s)")
    if results.kept:
        least, most = min(results.kept.values()), max(results.kept.values())
        print(f"The quietest layout, twirled, keeps {least:.0%} to {most:.0%} of the signal.")
    header = "method", "best setting", "median RMS", "gain (worst)", "/ folding (worst)"
    bars = "in 2 bars (distance)", "silent misses (by chance)", "healthy runs that warn"
    _measures.print_table((*header, "/ forecast (worst)", *bars), lines)
    for row in (row for rows in results.rows.values() for row in rows.values()):
        if row.failure:
            print(f"{row.case}, {row.method}: {row.failure}\n")
        elif row.shots and row.shots < 0.9 * row.bill:
            print(f"{row.case}, {row.method}: spent only {row.shots:,} of {row.bill:,} shots\n")


def _median_and_worst(ratios, worst):
    return f"{np.median([*ratios.values()]):.2f} ({worst(ratios.values()):.2f})" if ratios else ""


def print_details(results):
    """Print each case's errors, and the median error of each setting of the rivals."""
    columns = {"kept": {case: f"{kept:.2f}" for case, kept in results.kept.items()}}
    for method, rows in results.rows.items():
        columns[method] = {case: f"{row.rms:.4f}" for case, row in rows.items()}
        if any(row.distances for row in rows.values()):
            gains, ratios = results.ratios("unmitigated", method), results.ratios(method, "folding")
            for case, gain in gains.items():
                columns[method][case] += f" gain {gain:.1f}"
            for case, ratio in ratios.items():
                columns[method][case] += f", {ratio:.2f} of folding"
            for case, row in rows.items():
                if row.distances:
                    columns[method][case] += f", {row.silent:.0%} silent, {row.warned:.0%} warn"
    lines = [(case, *(column.get(case, "") for column in columns.values())) for case in rows]
    _measures.print_table(("RMS error", *columns), lines)
    settings = [
        (method, name, f"{median:.4f}")
        for method, medians in results.medians.items()
        for name, median in medians.items()
        if name
    ]
    if settings:
        _measures.print_table(("rival", "setting", "median RMS"), settings)


def records(results):
    """Return each method's row for each case as plain JSON values, with its ratios and coverage."""
    found = []
    for method, rows in results.rows.items():
        gains, ratios = results.ratios("unmitigated", method), results.ratios(method, "folding")
        for case, row in rows.items():
            record = dataclasses.asdict(row)
            distances = np.array(record.pop("distances"))
            record |= {
                "gain": gains.get(case),
                "over_folding": ratios.get(case),
                "signal_kept": results.kept.get(case),
                "covered": float(np.mean(distances <= 2)) if distances.size else None,
                "distance": float(np.median(distances)) if distances.size else None,
            }
            found.append({name: None if v == math.inf else v for name, v in record.items()})
    return found


def plot(all_results, path):
    """Draw each method's median error against the bill, with a panel for each family."""
    from matplotlib.figure import Figure

    sampled = [results for results in all_results if results.bill]
    families = list(dict.fromkeys(results.family for results in sampled))
    figure = Figure(figsize=(max(6.4, 3.4 * len(families)), 4.4), layout="constrained")
    handles = {}
    for number, family in enumerate(families, start=1):
        ax = figure.add_subplot(1, len(families), number)
        own = [results for results in sampled if results.family == family]
        for method in own[0].rows:
            label, colour, style = _STYLES[method]
            points = [(results.bill, results.median(method)) for results in own]
            (handles[label],) = ax.loglog(*zip(*points, strict=True), style, color=colour)
        ax.set_title(FAMILIES[family].title, fontsize="medium")
        ax.set_xlabel("shots, calibration included")
        ax.grid(alpha=0.3, which="both", linewidth=0.5)
    figure.supylabel("median RMS error", fontsize="medium")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, fontsize="small")
    figure.savefig(path, dpi=110)
