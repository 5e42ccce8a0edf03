"""The targets of the drift benchmark, and whether a run meets them.

A gain is the error without mitigation over ours. Ratios are taken case by case.
"""

import math

import numpy as np

from benchmarks import _measures
from benchmarks.drift.cases import EVERYDAY, FAMILIES
from benchmarks.drift.methods import OURS


def _ratio(statistic, above, below, cases=lambda results, case: True):
    def find(results):
        ratios = [r for case, r in results.ratios(above, below).items() if cases(results, case)]
        return statistic(ratios) if ratios else None

    return find


def _gain(statistic, *cases):
    return _ratio(statistic, "unmitigated", "defaults", *cases)


def _largest(field, cases=lambda results, case: True):
    def find(results):
        rows = results.rows.get("defaults", {}).values()
        found = (getattr(row, field) for row in rows if cases(results, row.case))
        return max((value for value in found if value is not None), default=None)

    return find


def _coverage(method, which):
    return lambda results: results.coverage(method)[which]


def _up_to_20(results, case):
    return results.rows["defaults"][case].qubits <= 20


def _above_20(results, case):
    return not _up_to_20(results, case)


def _keeping_a_quarter(results, case):
    return results.kept[case] >= 0.25


def _silent_misses(method):
    return lambda results: results.silent_misses(method)[0]


def _false_alarms(method):
    return lambda results: results.false_alarms(method)


def _over_folding(method):
    return _ratio(np.median, method, "folding")


_ANY = math.inf
_TARGETS = (
    ("small", "defaults: gain, median", _gain(np.median), 12, _ANY),
    ("small", "defaults: error over folding, median", _over_folding("defaults"), 0, 2),
    ("small", "defaults: seconds to plan, worst", _largest("plan_seconds"), 0, 3),
    ("wide", "defaults: gain up to 20 qubits, median", _gain(np.median, _up_to_20), 6, _ANY),
    ("wide", "defaults: error over folding, median", _over_folding("defaults"), 0, 2),
    ("wide", "defaults: seconds to plan up to 20", _largest("plan_seconds", _up_to_20), 0, 3),
    ("wide", "defaults: seconds to plan above 20", _largest("plan_seconds", _above_20), 0, 10),
    ("deep", "defaults: gain, median", _gain(np.median), 15, _ANY),
    ("deep", "defaults: gain if a quarter is kept, worst", _gain(min, _keeping_a_quarter), 5, _ANY),
    ("deep", "folded: error over folding, worst", _ratio(max, "folded", "folding"), 0, 1.25),
    ("deep", "folded: error over defaults, worst", _ratio(max, "folded", "defaults"), 0, 1.2),
    ("calibrated", "defaults: gain, median", _gain(np.median), 8, _ANY),
    ("calibrated", "defaults: gain, worst", _gain(min), 4, _ANY),
    ("calibrated", "defaults: sampling overhead, worst", _largest("overhead"), 0, 25),
    *((f, "folded: error over folding, median", _over_folding("folded"), 0, 1) for f in EVERYDAY),
    *(
        target
        for family in EVERYDAY
        for method in OURS
        for target in (
            (family, f"{method}: share within two bars", _coverage(method, 0), 0.85, 0.98),
            (family, f"{method}: median distance in bars", _coverage(method, 1), 0.4, 0.9),
            (family, f"{method}: share of silent misses", _silent_misses(method), 0, 0.02),
            (family, f"{method}: share of healthy runs that warn", _false_alarms(method), 0, 0.05),
        )
    ),
)
"""A family, what is measured at its everyday bill, how, and the least and most that it may be."""


def verdict(all_results):
    """Print each target that the results bear on, and return whether all of those are met."""
    lines = []
    for results in (each for each in all_results if each.bill == FAMILIES[each.family].bill):
        for family, what, find, least, most in _TARGETS:
            if family == results.family and (value := find(results)) is not None:
                state = "met" if least <= value <= most else "MISSED"
                lines.append((family, what, f"{value:.2f}", _in_words(least, most), state))
    if lines:
        _measures.print_table(("family", "target", "found", "wanted", ""), lines)
    if len(lines) < len(_TARGETS):
        print(f"{len(_TARGETS) - len(lines)} targets need other families, methods or bills.")
    return all(line[-1] == "met" for line in lines)


def _in_words(least, most):
    if most == _ANY:
        return f"at least {least}"
    return f"{least} to {most}" if least else f"at most {most}"
